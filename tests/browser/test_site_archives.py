"""From observations alone, and from a box and two dates, against a mirror on 127.0.0.1."""

import shutil
import zipfile
from datetime import date

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.pages import settle
from tests.browser.test_site_maps import saved
from tests.support.archives import ngl, observations, products, simulated_on, terrain_tile
from tests.support.processes import ROOT
from tests.support.terrain_samples import geotiff, grid_around

TILE = "/s3.amazonaws.com/elevation-tiles-prod/skadi/N49/N49E011.hgt.gz"


@pytest.fixture(autouse=True)
def _empty_cache(site):
    """The site keeps what the mirror gave or lacked in earlier tests, and would not ask for that again."""
    for name in ("archive", "archive-absent"):
        shutil.rmtree(site.folder / "data" / "files" / name, ignore_errors=True)


def test_observations_alone_reach_a_map_with_one_button(page, site, mirror):
    mirror.files = products() | {TILE: terrain_tile()}
    page.goto(f"/datasets/{site.upload(observations())}/")
    page.get_by_text("Links to the missing files").click()
    expect(page.get_by_role("link", name="igs20.atx")).to_be_visible()
    page.screenshot(path=ROOT / "screenshots" / "observations_alone.png")

    page.get_by_role("button", name="Fetch what is missing and run").click()
    page.get_by_role("navigation", name="Pages of this run").wait_for()  # a preview has a map, and no tabs
    page.locator("[data-map]").wait_for()
    expect(page.get_by_text("Data: CODE")).to_be_visible()
    expect(page.locator("[data-credit]")).to_contain_text("Mapzen Terrain Tiles")

    # The saved picture carries the terrain's whole credit.
    settle(page)
    page.evaluate("""() => {
        const fillText = CanvasRenderingContext2D.prototype.fillText;
        window.written = [];
        CanvasRenderingContext2D.prototype.fillText = function (...given) {
            written.push(given[0]);
            fillText.apply(this, given);
        };
    }""")
    saved(page, "as a picture").save_as(ROOT / "screenshots" / "picture_with_credit.png")
    assert "courtesy of the U.S. Geological Survey" in " ".join(page.evaluate("written"))


@pytest.mark.long
def test_a_failed_download_is_offered_again_and_a_day_that_no_archive_has_is_not(page, site, mirror, monkeypatch):
    def look(name):
        page.screenshot(path=ROOT / "screenshots" / f"{name}.png", full_page=True)
        size = page.viewport_size
        page.set_viewport_size({"width": 390, "height": 700})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 390")  # a chart shrinks a moment later
        page.screenshot(path=ROOT / "screenshots" / f"{name}_phone.png", full_page=True)
        page.set_viewport_size(size)

    # A refusal takes one try, where a busy archive would be waited for.
    mirror.files = {}
    monkeypatch.setattr(mirror, "otherwise", 403)
    page.goto(f"/datasets/{site.upload(simulated_on(date(2010, 7, 1))[0])}/")
    page.get_by_role("button", name="Fetch what is missing and run").click()
    page.get_by_text("The download failed").wait_for()
    look("download_failed")

    monkeypatch.setattr(mirror, "otherwise", 404)
    mirror.files = {TILE: terrain_tile()}
    page.get_by_role("button", name="Try again").click()
    page.get_by_text("none will be added for a day that old").first.wait_for()
    expect(page.get_by_role("button", name="Try again")).to_have_count(0)
    look("download_not_available")

    page.get_by_role("link", name="Back to the dataset").click()
    expect(page.get_by_role("button", name="Ask the archives again")).to_be_visible()
    look("dataset_after_download")


@pytest.mark.long
def test_a_box_and_two_dates_reach_a_map_and_an_insar_stack(page, mirror):
    mirror.files = ngl()
    page.goto("/datasets/")
    page.get_by_role("link", name="Start from a public network").click()
    page.wait_for_function("() => document.querySelector('[data-map]')?.page")
    page.get_by_role("button", name="Draw on the map").click()

    # Central Europe, by where the first view of the world has it.
    corner = page.locator("[data-canvas]").bounding_box()
    pixels = page.evaluate("""() => [[55, 2], [43, 20]].map(
        (place) => document.querySelector("[data-map]").page.map.view.pixelOf(...place))""")
    (left, top), (right, bottom) = ((corner["x"] + x, corner["y"] + y) for x, y in pixels)
    page.mouse.move(left, top)
    page.mouse.down()
    page.mouse.move(right, bottom, steps=4)
    page.mouse.up()

    page.get_by_label("First day").fill("2024-04-13")
    page.get_by_label("Last day").fill("2024-04-14")
    page.get_by_role("button", name="Find stations").click()
    expect(page.get_by_label("What was found")).to_contain_text("9 stations for 2 days: about")
    page.locator("[data-sheet=marks] .point").first.wait_for()
    page.screenshot(path=ROOT / "screenshots" / "public_network.png")

    page.get_by_role("button", name="Run", exact=True).click()
    page.get_by_role("navigation", name="Pages of this run").wait_for()  # a preview has a map, and no tabs
    page.locator("[data-map=delay]").wait_for()
    expect(page.get_by_text("Data: Nevada Geodetic Laboratory")).to_be_visible()

    page.goto(page.url.split("?")[0].split("#")[0] + "export/")
    page.get_by_label("Dates", exact=True).fill("20240413_20240414")
    page.get_by_label("Time of day").fill("05:30:00")
    page.get_by_label("Pixel size").fill("5000")
    page.get_by_role("button", name="Export").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download run-").click()
    assert {"20240413.ztd", "20240414.ztd.rsc"} <= set(zipfile.ZipFile(download.value.path()).namelist())


@pytest.mark.long
def test_a_geometry_and_dates_reach_the_delays_and_their_verdict(page, mirror):
    mirror.files = ngl()
    transform = grid_around(49, 11, "EPSG:32632", 2000, (40, 50))[0]
    dem = geotiff(np.full((40, 50), 400, "f4"), "EPSG:32632", transform)

    page.goto("/datasets/")
    page.get_by_role("link", name="Correct an InSAR scene").click()
    page.get_by_label("Dates", exact=True).fill("20240413_20240414 20240414_20240415 20240425")
    page.get_by_label("Time of day").fill("17:00")
    page.get_by_label("Leave out dates without data").check()

    def send():
        page.get_by_label("Geometry").set_input_files({"name": "dem.tif", "mimeType": "image/tiff", "buffer": dem})
        page.get_by_role("button", name="Get the delays").click()

    send()
    expect(page.get_by_role("alert")).to_contain_text("no incidence angles")
    page.screenshot(path=ROOT / "screenshots" / "scene_order.png", full_page=True)
    page.get_by_label("Incidence").fill("39")
    send()

    verdict = page.get_by_label("The verdict for each date")
    verdict.wait_for()
    expect(verdict.get_by_role("row")).to_have_count(5)
    page.screenshot(path=ROOT / "screenshots" / "scene_verdict.png", full_page=True)

    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.screenshot(path=ROOT / "screenshots" / "scene_verdict_phone.png", full_page=True)
