"""An administrator chooses stations from a large caster by a box on the map."""

import pytest
from playwright.sync_api import expect

from tests.browser.pages import assert_accessible, assert_nothing_is_off_the_edge, settle
from tests.support.casters import Caster, serving, table_line
from tests.support.processes import ROOT, wait_for

#: 15 by 10 made-up stations a degree apart, on both sides of 180°, with longitudes from 0 to 360.
TABLE = [table_line(f"P{east}S{south}", -south, east) for east in range(172, 187) for south in range(12, 22)]
TABLE += [table_line("NOWHERE", 0, 0), table_line("NEAR", -17, 179, solution=1)]


@pytest.mark.long
def test_a_box_across_180_degrees_chooses_from_a_large_table(page, site):
    with Caster(serving(*TABLE, login="me:hunter-2")) as caster:
        page.goto("/live/")
        page.get_by_label("Addresses").fill(f"ntrip://me:hunter-2@127.0.0.1:{caster.port}")
        page.get_by_label("Dataset", exact=True).fill("Fiji")
        page.get_by_role("button", name="Add", exact=True).click()
        expect(page.get_by_text("The map shows the 150 stations")).to_be_visible()
        settle(page)
        assert "hunter" not in page.url + page.content()
        expect(page.locator("[data-size]")).to_have_text("Draw a box, or enter its four edges.")

        page.get_by_role("button", name="Draw on the map").click()
        corner = page.locator("[data-canvas]").bounding_box()
        pixels = page.evaluate("""() => [[-15.5, 178.5], [-17.5, 181.5]].map(
            (place) => document.querySelector("[data-map]").page.map.view.pixelOf(...place))""")
        (left, top), (right, bottom) = ((corner["x"] + x, corner["y"] + y) for x, y in pixels)
        page.mouse.move(left, top)
        page.mouse.down()
        page.mouse.move(right, bottom, steps=4)
        page.mouse.up()
        expect(page.locator("[data-count]")).to_have_text("The box holds 6 of the 150 stations.")

        # A station on an edge counts on the page as it does on the server.
        page.get_by_label("East").fill("-178")
        expect(page.locator("[data-count]")).to_have_text("The box holds 8 of the 150 stations.")
        settle(page)
        assert_accessible(page)
        page.screenshot(path=ROOT / "screenshots" / "choose_stations.png")

        page.get_by_role("button", name="Add these stations").click()
        expect(page.locator(".note.success")).to_contain_text("Added 8 streams: P179S16, P179S17")
        (feed,) = (feed for feed in site.api("live/")["results"] if feed["name"] == "Fiji")
        try:
            assert len(feed["streams"]) == 8
            assert_accessible(page)
        finally:
            page.goto("/help/live/")
            site.http.delete(f"{site.url}/api/v1/datasets/{feed['id']}/")


@pytest.mark.long
def test_each_streams_state_reason_and_button_are_in_view(page, site):
    mounts = ["S002_RTCM31", "DELF00NLD0", "A_VERY_LONG_NAME_OF_A_MOUNT_POINT_IN_RTCM32_MSM7"]
    with Caster(serving(login="me:hunter-2")) as caster:
        page.goto("/live/")
        page.get_by_label("Addresses").fill("\n".join(f"ntrip://127.0.0.1:{caster.port}/{mount}" for mount in mounts))
        page.get_by_label("Dataset", exact=True).fill("No login")
        page.get_by_role("button", name="Add", exact=True).click()
        expect(page.locator(".note.success")).to_contain_text("Added 3 streams")
        (feed,) = (feed for feed in site.api("live/")["results"] if feed["name"] == "No login")
        try:
            wait_for(lambda: all(one["error"] for one in site.api(f"live/{feed['id']}/")["streams"]), "the refusals")
            page.reload()
            frame = page.get_by_role("region", name=f"Streams of dataset {feed['id']}")
            for width in (1280, 1101, 390):
                page.set_viewport_size({"width": width, "height": 900})
                expect(frame.get_by_text("to mend all its streams")).to_have_count(3)
                page.screenshot(path=ROOT / "screenshots" / f"streams_{width}.png", full_page=True)
                assert_nothing_is_off_the_edge(page)
                assert_accessible(page)
        finally:
            page.goto("/help/live/")
            site.http.delete(f"{site.url}/api/v1/datasets/{feed['id']}/")
