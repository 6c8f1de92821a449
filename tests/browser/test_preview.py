"""A run's page shows its map first, and its scores when they are there."""

import pytest
from playwright.sync_api import expect

from tests.browser.pages import assert_accessible, on_map, settle
from tests.support.processes import ROOT, wait_for
from tests.support.simulated import small_files

#: A worker that starts a run, and does each of its fitting and its validation only once a file of that name exists.
_HELD_WORKER = """
import pathlib, time
from django.db import transaction
from engine.pipeline import job
from webapp.catalog.models import Dataset
from webapp.runs import execution, jobs
from webapp.runs.queue.leases import Lease

def hold(name):
    stage = getattr(job, name)
    def held(*arguments):
        while not pathlib.Path({folder!r}, name).exists():
            time.sleep(0.05)
        return stage(*arguments)
    setattr(job, name, held)

hold("fit_field")
hold("validate_field")
with transaction.atomic():
    lease = Lease.take(jobs.start_run(Dataset.objects.get(pk={dataset})).tasks.get().pk)
execution._execute_leased(lease)
"""


@pytest.mark.long
def test_the_page_goes_from_progress_to_the_map_and_then_to_the_scores(page, site, tmp_path):
    dataset = site.upload(small_files())
    site.start(*site.tropnet, "shell", "-c", _HELD_WORKER.format(folder=str(tmp_path), dataset=dataset))
    (run,) = wait_for(lambda: site.api(f"runs/?dataset={dataset}")["results"], "the run")
    page.goto(f"/runs/{run['id']}/")
    expect(page.locator("progress")).to_be_visible()
    expect(page.locator("[data-map]")).to_have_count(0)

    (tmp_path / "fit_field").touch()
    expect(page.get_by_text("The scores are still coming.")).to_be_visible()
    settle(page)
    page.get_by_label("Layer").select_option("ztd_sigma")
    settle(page)
    assert on_map(page) > 0
    expect(page.get_by_text("no validation has tested these delays")).to_be_visible()
    expect(page.locator("a[href*=export]")).to_have_count(0)
    assert_accessible(page)
    page.screenshot(path=ROOT / "screenshots" / "preview.png", full_page=True)
    page.set_viewport_size({"width": 390, "height": 800})
    expect(page.get_by_text("The scores are still coming.")).to_be_in_viewport()
    settle(page)
    page.screenshot(path=ROOT / "screenshots" / "preview_on_a_phone.png", full_page=True)

    (tmp_path / "validate_field").touch()
    expect(page.get_by_role("link", name="The improvement for each baseline")).to_be_visible()
    settle(page)
    expect(page.get_by_text("The scores are still coming.")).to_have_count(0)
    expect(page.get_by_label("Layer")).to_have_value("ztd_sigma")
