"""What a browser shows while the site is busy."""

import pytest
from playwright.sync_api import expect

from tests.support.processes import ROOT, Installation
from tests.support.simulated import small_files
from webapp.operations.heavy.places import take_place

pytestmark = pytest.mark.long

BUSY = {"status": 429, "headers": {"Retry-After": "1"}, "json": {"error": {"message": "Busy.", "remedy": "Wait."}}}


def test_a_refused_download_and_a_refused_map_come_by_themselves(context, site, settings):
    run = site.when(site.start_run(site.upload(small_files())), "done")["id"]
    settings.DATA_DIR = site.folder / "data"
    with context.new_page() as page:
        with page.expect_download() as download, take_place(-1), take_place(-2):
            assert page.goto(f"/api/v1/runs/{run}/export/geotiff/?cells=330").status == 429
            expect(page.get_by_role("heading", level=1)).to_contain_text("The site is busy")
            page.screenshot(path=ROOT / "screenshots" / "busy.png")
        assert download.value.path().stat().st_size

        page.route("**/api/v1/runs/*/what-if/*", lambda route: route.fulfill(**BUSY), times=2)
        page.goto(f"/runs/{run}/what-if/")
        page.get_by_text("The best site for the next station is").wait_for()


def test_a_waiting_run_moves_up_on_its_page(browser, tmp_path):
    with Installation(tmp_path, TROPNET_WORKERS="0") as site:
        site.serve()
        dataset = site.upload(small_files())
        first, second = site.start_run(dataset), site.start_run(dataset)

        with browser.new_page(base_url=site.url, viewport={"width": 390, "height": 800}) as page:
            page.goto(site.link)
            page.goto("/account/")
            expect(page.get_by_text("Jobs waiting or running: 2 of at most 1,000.")).to_be_visible()
            page.screenshot(path=ROOT / "screenshots" / "account_use.png")

            page.goto(f"/runs/{second}/")
            expect(page.get_by_text("It is number 2 in the queue.")).to_be_visible()
            page.screenshot(path=ROOT / "screenshots" / "queue_place.png")
            site.api(f"runs/{first}/cancel/", "POST")
            page.get_by_text("It is next in the queue.").wait_for()
