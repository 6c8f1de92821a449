"""The export form keeps what it was given and says what it does, and the map's tables have their sigmas."""

import csv
import io
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from engine.simulation.network import scattered
from tests.browser.pages import assert_accessible, settle
from tests.support.simulated import zenith_table
from tests.support.terrain_samples import geotiff, grid_around

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def run(site):
    """A run of twelve hourly epochs, from 10:00 on 2024-04-13."""
    dataset = site.upload({"twelve.csv": zenith_table(scattered(7), hours=12)[0]})
    return site.when(site.start_run(dataset), "done")["id"]


def export(page):
    page.get_by_role("button", name="Export", exact=True).click()


def saved_rows(page, click):
    with page.expect_download() as download:
        click()
    return list(csv.DictReader(io.StringIO(download.value.path().read_text())))


def test_the_form_outlasts_an_error_back_and_another_export(page, run, tmp_path):
    transform = grid_around(49, 11, "EPSG:32632", 5000, (6, 8))[0]
    (dem := tmp_path / "dem.tif").write_bytes(geotiff(np.full((6, 8), 400, "i2"), "EPSG:32632", transform))
    page.goto(f"/runs/{run}/export/")
    settle(page)
    page.get_by_label("Format").select_option("insar-delay")
    page.get_by_label("Geometry").set_input_files(dem)
    page.get_by_label("Dates", exact=True).fill("13.04.2024")
    page.get_by_label("Time of day").fill("16:42")
    export(page)
    expect(page.get_by_label("Dates", exact=True)).to_have_attribute("aria-invalid", "true")
    assert_accessible(page)

    page.get_by_label("Dates", exact=True).fill("2024-04-13")
    export(page)
    expect(page.get_by_role("alert")).to_contain_text("no incidence angles")
    page.get_by_label("Incidence").fill("39")
    export(page)
    page.wait_for_url(re.compile(r"/exports/\d+/"))
    job_page = page.url

    def assert_is_as_sent():
        settle(page)
        expect(page.get_by_label("Format")).to_have_value("insar-delay")
        expect(page.get_by_label("Time of day")).to_have_value(re.compile("^16:42"))
        expect(page.get_by_label("Incidence")).to_have_value(re.compile("^39"))
        expect(page.get_by_label("West")).to_be_hidden()

    page.get_by_role("link", name="Download").wait_for()
    page.go_back()
    assert_is_as_sent()
    page.goto(job_page)
    page.get_by_role("link", name="Make another export").click()
    assert_is_as_sent()
    expect(page.get_by_role("listitem").filter(has_text="On the grid of dem.tif")).to_contain_text("2024-04-13")


def test_a_cube_s_estimate_counts_its_times_and_a_download_gets_a_message(page, run):
    page.goto(f"/runs/{run}/export/?format=netcdf&bounds=10.4,11.6,48.7,49.3")
    size = page.locator("[data-size]")
    expect(size).to_contain_text(re.compile(r"With 12 times, that is about \d\d MB"))
    coarse_m = float(page.get_by_label("Pixel size").input_value())
    page.get_by_label("End").fill("2024-04-13 11:00")
    expect(size).to_contain_text("With 2 times")
    assert float(page.get_by_label("Pixel size").input_value()) < coarse_m

    page.get_by_label("Format").select_option("zenith-csv")
    assert len(saved_rows(page, lambda: export(page))) == 2 * 7
    expect(page.locator("[data-sent]")).to_contain_text(re.compile(r"zenith.*\.csv \(.+ kB\) is in your downloads"))


def test_a_refusal_of_the_api_is_shown_in_the_form(context, run):
    refusal = {"error": {"message": "The site is busy.", "remedy": "Wait a minute."}}
    with context.new_page() as page:  # the browser logs the refusal, which the usual page would take for a fault
        page.goto(f"/runs/{run}/export/?format=zenith-csv")
        settle(page)
        page.route(f"**/runs/{run}/export/**", lambda route: route.fulfill(status=429, json=refusal))
        export(page)
        expect(page.get_by_role("alert")).to_have_text("Nothing was exported. The site is busy. Wait a minute.")


def test_a_place_s_series_and_the_view_are_saved_with_their_sigma(page, site, run):
    page.goto(f"/runs/{run}/?latitude=49&longitude=11&height=400&layer=pwv")
    settle(page)
    series = site.api(f"runs/{run}/series/?latitude=49&longitude=11&height=400")
    sigma_mm = 1000 * np.array(series["pwv_sigma_m"])

    rows = saved_rows(page, page.get_by_role("button", name="Save the series").click)
    assert [float(row["pwv_sigma_mm"]) for row in rows] == pytest.approx(sigma_mm, abs=0.01)
    assert rows[0]["time"] == "2024-04-13T10:00:00Z"
    assert_accessible(page)

    page.locator("[data-save] summary").click()
    cells = saved_rows(page, page.locator("[data-save-table]").click)
    nearest = min(cells, key=lambda cell: np.hypot(float(cell["latitude"]) - 49, float(cell["longitude"]) - 11))
    assert float(nearest["pwv_sigma_mm"]) == pytest.approx(np.median(sigma_mm), rel=0.1)


def test_on_a_phone_the_time_line_s_labels_stay_above_its_title(page, site, run):
    page.set_viewport_size({"width": 390, "height": 844})
    page.goto(f"/datasets/{site.api(f'runs/{run}/')['dataset']}/files/")
    settle(page)
    figure = page.locator("[data-plot]").first
    expect(figure.locator(".xtitle")).to_be_attached()
    labels = [label.bounding_box() for label in figure.locator(".xtick text").all()]
    assert max(label["y"] + label["height"] for label in labels) <= figure.locator(".xtitle").bounding_box()["y"] + 1


def test_neighbouring_capitals_are_not_written_in_each_other_s_place(page, run):
    page.goto(f"/runs/{run}/")
    settle(page)
    positions = page.locator("[data-map]").evaluate(
        """async () => {
          const base = document.querySelector("script[type=module]").src;
          const { nameTraces } = await import(new URL("map/geography.js", base));
          const pixelOf = (_, east) => [east, 200];
          const view = { width: 400, height: 400, beside: (east) => east, pixelOf, shows: () => true };
          const towns = [["West", 200], ["East", 204]]
            .map(([name, longitude]) => ({ name, longitude, latitude: 48, is_capital: true }));
          const names = nameTraces(view, { towns, stations: [] }, []).find(({ name }) => name === "Capital names");
          return Object.fromEntries(names.text.map((name, index) => [name, names.textposition[index]]));
        }"""
    )
    assert positions == {"West": "middle left", "East": "middle right"}
