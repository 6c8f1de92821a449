"""The page "Position a file", with a simulated rover."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser.pages import MARKUP, assert_accessible, assert_nothing_is_off_the_edge, settle
from tests.support.small_rover import rover_text


def drawn(page):
    """How many marks of each kind the map has."""
    settle(page)
    traces = page.locator("[data-sheet=marks]").evaluate("(sheet) => sheet.data.map((one) => [one.name, one.x.length])")
    return dict(traces)


@pytest.mark.long
def test_from_a_rovers_file_to_a_report_on_one_sheet(page, ids):
    page.goto("/help/")
    page.get_by_role("link", name="Positions", exact=True).click()
    assert_accessible(page)
    text = rover_text().replace("ROVR".ljust(len(MARKUP)), MARKUP)
    page.set_input_files("#rover", {"name": "rover.obs", "mimeType": "text/plain", "buffer": text.encode()})
    page.get_by_text("Choices, which can all be changed later").click()
    page.get_by_label("Antenna height").fill("1,85")
    page.get_by_role("button", name="Position it").click()

    # The slip does not cost the chosen file.
    expect(page.get_by_role("alert")).to_contain_text("height cannot be")
    page.get_by_label("Antenna height").fill("")
    page.get_by_role("button", name="Position it").click()

    expect(page.get_by_text("It was solved as one static point.")).to_be_visible()
    assert drawn(page)["Bases"] == 1
    assert_accessible(page)
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))) == 1

    page.get_by_label("Motion").select_option("kinematic")
    page.get_by_role("button", name="Position it again").click()
    expect(page.get_by_text("It was solved as a track")).to_be_visible()
    marks = drawn(page)
    assert marks["Fixed"] + marks["Float"] == marks["Track"] > 15

    page.set_viewport_size({"width": 390, "height": 800})
    page.emulate_media(color_scheme="dark")
    assert_nothing_is_off_the_edge(page)
    assert_accessible(page)
