"""What an operator sees: a study's form, the map on the wall, and What if on a phone."""

import pytest
from playwright.sync_api import expect

from engine.simulation.network import scattered
from tests.browser.pages import settle
from tests.support.processes import ROOT
from tests.support.simulated import zenith_table

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def network(site):
    dataset = site.upload({"operator.csv": zenith_table(scattered(6), 8)[0]})
    run = site.start_run(dataset)
    site.when(run, "done")
    return {"dataset": dataset, "run": run}


def test_a_study_starts_with_what_its_form_shows(page, site, network):
    page.goto("/studies/budget/")
    page.locator("[name=spacing_km]").fill("40")
    page.locator("[name=spacing_km]").press("Enter")
    expect(page.locator(".lead")).to_contain_text("40 km apart")
    assert "csrf" not in page.url
    page.screenshot(path=ROOT / "screenshots" / "budget_form.png")

    page.locator("[name=spacing_km]").fill("30")
    page.get_by_text("Change the assumptions").click()
    page.locator("[name=combination]").select_option("L3")
    page.locator("[name=dataset]").select_option(str(network["dataset"]))
    page.get_by_role("button", name="Start the study").click()
    page.wait_for_url(lambda url: "budget" not in url)

    options = site.api(f"studies/{page.url.split('/')[4]}/")["options"]
    assert (options["spacing_km"], options["combination"]) == (30, "L3")


def test_the_wall_has_a_name_a_whole_caption_and_a_way_to_the_verdict(page, site, network):
    page.goto(f"/?dataset={network['dataset']}")
    settle(page)
    page.get_by_role("button", name="Full screen").click()
    expect(page.locator(".atlas-wall")).to_be_visible()
    expect(page.locator(".atlas-wall")).to_have_text(site.api(f"datasets/{network['dataset']}/")["name"])
    settle(page)

    caption = page.locator("[data-about]")
    caption.evaluate("words => words.append(document.createElement('br'), 'A second line.')")
    expect(caption).to_be_in_viewport(ratio=1)
    page.screenshot(path=ROOT / "screenshots" / "wall_of_files.png")

    page.get_by_role("link", name="How good is this map?").click()
    page.wait_for_function("() => !document.fullscreenElement")
    expect(page.locator(".map-after > *").first).to_be_in_viewport()


@pytest.mark.parametrize(("width", "height"), [(390, 664), (844, 390)])
def test_what_if_answers_on_a_phone_s_first_screen(page, network, width, height):
    page.set_viewport_size({"width": width, "height": height})
    page.goto(f"/runs/{network['run']}/what-if/")
    settle(page)
    page.screenshot(path=ROOT / "screenshots" / f"what_if_{width}.png")
    for part in (page.locator("[data-effect]"), page.get_by_text("Tap or click"), page.locator("[data-reset]")):
        expect(part).to_be_in_viewport(ratio=1)


def test_what_if_says_that_a_site_is_too_far_away(page, network):
    page.goto(f"/runs/{network['run']}/what-if/?add=10,60&add=49,11")
    effect = page.locator("[data-effect]")
    expect(effect).to_contain_text("The site at 10.00°, 60.00° is 6,")
    expect(effect).not_to_contain_text("The site at 49")


def test_the_banner_catches_up_with_a_map_that_has_found_a_newer_solution(page, site, tmp_path):
    datasets = [site.upload({"delays.csv": zenith_table(scattered(4), hours, seed=5)[0]}) for hours in (3, 4)]
    runs = [site.when(site.start_run(dataset), "done")["id"] for dataset in datasets]

    def publish(run):
        script = f"""
from django.db.models import F
from webapp.live.models import Feed
from webapp.runs.models import PredictionRun, Stretch
Feed.objects.get_or_create(dataset_id={datasets[0]}, folder={str(tmp_path)!r})
Stretch.objects.filter(run={run}).update(dataset={datasets[0]})
PredictionRun.objects.filter(pk={run}).update(dataset={datasets[0]}, live_until=F("end"))
"""
        site.command("shell", "-c", script)

    def publish_the_next_first(route):
        publish(runs[1])
        route.continue_()

    # The page's regular question would hide the fault after five seconds.
    page.add_init_script("{ const later = setTimeout; setTimeout = (f, ms, ...a) => ms == 5000 || later(f, ms, ...a) }")
    page.route("**/timeline/*", publish_the_next_first, times=1)
    try:
        publish(runs[0])
        page.goto(f"/?dataset={datasets[0]}")
        expect(page.locator("[data-about]")).to_contain_text("2024-04-13 13:00 UTC")
        expect(page.locator("[data-follow=age]")).to_contain_text("2024-04-13 13:00 UTC")
        settle(page)
    finally:
        page.goto("/help/")
        for dataset in datasets:
            site.http.delete(f"{site.url}/api/v1/datasets/{dataset}/")
