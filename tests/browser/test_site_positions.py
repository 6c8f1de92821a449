"""A surveyor's pages, with simulated data: positions, base stations and tokens."""

import re
import zipfile

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.pages import MARKUP, assert_accessible, assert_nothing_is_off_the_edge, settle
from tests.support.reading import read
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
    page.get_by_label("Coordinate system").fill("Dutch grid")
    page.get_by_label("Antenna height").fill("1,85")
    page.get_by_role("button", name="Position it").click()

    # Each slip is shown at its field, and none costs the chosen file.
    expect(page.locator(".errorlist")).to_contain_text(["Dutch grid", "height cannot be"])
    for label in ("Coordinate system", "Antenna height"):
        expect(page.get_by_label(label)).to_have_attribute("aria-invalid", "true")
        page.get_by_label(label).fill("")
    assert_accessible(page)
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


@pytest.mark.long
def test_a_base_station_is_downloaded_as_its_form_shows_it(page, ids):
    page.goto(f"/runs/{ids['run']}/base-station/?latitude=49&longitude=11&height=400")
    page.get_by_label("Interval").fill("300")
    page.get_by_label("From, in UTC").fill("2024-04-13T11:00")
    expect(page.get_by_text("The form has changed.")).to_be_visible()

    held = []
    page.route("**/export/vrs-rinex/**", lambda route: held.append(route))
    with page.expect_request("**/export/vrs-rinex/**"):
        page.get_by_role("link", name="Download RINEX").click()
    expect(page.get_by_text("The file is being made.")).to_be_visible()
    with page.expect_download() as started:
        page.unroute_all()  # which lets the request go on
    expect(page.get_by_text("is downloaded.")).to_be_visible()

    archive = zipfile.ZipFile(started.value.path())
    times = read(archive.read(archive.namelist()[0])).contents[0].times
    assert (set(np.diff(times)), times[0] % 86_400) == ({300}, 11 * 3600 + 300)
    assert_accessible(page)


@pytest.mark.long
@pytest.mark.parametrize(("button", "shown"), [("Make a token", "#secret"), ("Make a display link", "#display-link")])
def test_a_new_secret_is_in_view_on_a_phone_and_can_be_copied(page, ids, button, shown):
    page.set_viewport_size({"width": 390, "height": 500})
    page.goto("/account/")
    page.get_by_label("What it is for").fill("Phone")
    page.get_by_role("button", name=button).click()
    expect(page.locator(shown)).to_be_in_viewport(ratio=1)

    page.get_by_role("button", name="Copy").click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    page.get_by_label("Where it hangs").press("Control+V")
    expect(page.get_by_label("Where it hangs")).to_have_value(page.locator(shown).inner_text()[:100])
    assert_nothing_is_off_the_edge(page)
    assert_accessible(page)
