"""Two runs side by side: the page names what differs, and shows both on one footing."""

import pytest
from playwright.sync_api import expect

from engine.simulation.network import scattered
from tests.browser.pages import assert_accessible, settle
from tests.support.simulated import zenith_table

pytestmark = pytest.mark.long


def test_a_station_that_was_left_out_is_named_and_counts_in_neither_score(page, site):
    dataset = site.upload({"compared.csv": zenith_table(scattered(7), 8, offsets={"S004": 0.02})[0]})
    whole = site.start_run(dataset)
    site.when(whole, "done")

    stations = site.api(f"stations/?dataset={dataset}")["results"]
    (station,) = [station for station in stations if station["code"] == "S004"]
    site.api(f"stations/{station['id']}/", "PATCH", json={"left_out": True})
    without = site.start_run(dataset)
    site.when(without, "done")

    page.goto(f"/runs/compare/?run={whole}&run={without}")
    settle(page)
    expect(page.locator("[data-differences]")).to_have_text(f"Only run {whole} has the station S004.")

    # Six stations at eight epochs, in both tables and both rows of bars.
    for run in (whole, without):
        scores = page.get_by_role("region", name=f"Scores of run {run}")
        expect(scores.locator("tbody td").first).to_have_text("48")
    plots = page.locator("[data-plot]")
    first_names, second_names = plots.nth(2).evaluate("plot => plot.data.map((bars) => bars.x)")
    assert first_names == second_names
    assert "S004" not in first_names

    # The scale that each map was drawn with.
    scale = "plot => plot._fullData.filter((one) => one.type == 'heatmap').map((map) => [map.zmin, map.zmax])"
    assert plots.nth(0).evaluate(scale) == plots.nth(1).evaluate(scale) != []
    assert_accessible(page)
