"""The site on a phone, upright and sideways, and finding a place on the map."""

import base64

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.pages import MARKUP, assert_accessible, assert_nothing_is_off_the_edge, settle
from tests.browser.test_site import PAGES

pytestmark = pytest.mark.long

UPRIGHT = {"width": 390, "height": 844}
SIDEWAYS = {"width": 844, "height": 390}
DESKTOP = {"width": 1280, "height": 800}
#: test_site.py has axe look at its own pages at both widths.
MORE_PAGES = """/alarms/ /archives/ /positions/ /exports/ /more/ /datasets/public/ /datasets/{dataset}/stations/
/datasets/{dataset}/stations/S001/ /datasets/{dataset}/scores/ /datasets/{dataset}/export/ /runs/{run}/export/"""


def overlap(one, other):
    """Whether two bounding boxes share more than a pixel's rim."""
    return all(
        min(one[start] + one[size], other[start] + other[size]) - max(one[start], other[start]) > 1
        for start, size in (("x", "width"), ("y", "height"))
    )


def open_on(page, screen, address):
    page.set_viewport_size(screen)
    assert page.goto(address).ok
    settle(page)


def enter_full_screen(page):
    page.get_by_role("button", name="Full screen").click()
    expect(page.locator(":fullscreen")).to_have_count(1)


def find(page, name):
    page.get_by_role("button", name="Find a place").click()
    page.get_by_label("Place to find").fill(name)


@pytest.mark.parametrize("address", PAGES.split() + MORE_PAGES.split())
def test_no_table_is_cut_off_and_no_toolbar_covers_a_figure(page, ids, address):
    open_on(page, UPRIGHT, address.format(**ids))
    page.locator("main details:has(table)").evaluate_all("folded => folded.forEach((one) => (one.open = true))")
    assert_nothing_is_off_the_edge(page)

    for figure in page.locator("[data-plot]:visible").all():
        toolbar = figure.locator(".modebar").bounding_box()
        assert not overlap(toolbar, figure.locator(".main-svg").first.bounding_box())
        assert not overlap(toolbar, figure.locator("xpath=../figcaption").bounding_box())

    if address in MORE_PAGES.split():
        assert_accessible(page)
        page.set_viewport_size(DESKTOP)
        assert_accessible(page)


@pytest.mark.parametrize("address", ["/account/", "/studies/budget/", "/studies/tec/", "/positions/", "/live/"])
def test_a_long_name_in_a_menu_does_not_widen_the_page(page, ids, address):
    open_on(page, UPRIGHT, address)
    page.locator("main details").evaluate_all("folded => folded.forEach((one) => (one.open = true))")
    page.locator("main select").evaluate_all(
        "menus => menus.forEach((menu) => menu.add(new Option('name '.repeat(40))))"
    )
    assert_nothing_is_off_the_edge(page)


def test_a_stacked_row_is_labelled_and_can_be_sorted_and_is_a_row_again_on_a_desktop(page, ids):
    open_on(page, UPRIGHT, "/runs/")
    table = page.get_by_role("region", name="Runs").locator("table")
    status = table.locator("td[data-label=Status]").first
    assert status.evaluate("cell => getComputedStyle(cell, '::before').content").startswith('"Status: "')

    table.get_by_role("link", name="Status").click()
    expect(table.locator("[aria-sort=ascending]")).to_contain_text("Status")
    page.set_viewport_size(DESKTOP)
    expect(table).to_have_css("display", "table")


def test_a_table_that_a_script_replaces_keeps_its_fit_its_order_and_its_search(page, ids):
    open_on(page, UPRIGHT, f"/studies/{ids['repeatability']}/")
    table = page.locator("table[data-whole]").first
    table.get_by_role("button", name="Height (mm)").click()
    page.get_by_placeholder("Search the table").first.fill("a")
    before = table.locator("tbody tr:visible").all_inner_texts()

    page.evaluate(
        """async () => {
            const fresh = new DOMParser().parseFromString(await (await fetch(location.href)).text(), "text/html");
            document.querySelector("main").replaceChildren(...fresh.querySelector("main").childNodes);
        }"""
    )
    assert table.locator("tbody tr:visible").all_inner_texts() == before
    expect(page.get_by_placeholder("Search the table").first).to_have_value("a")
    assert_nothing_is_off_the_edge(page)


@pytest.mark.parametrize("screen", [UPRIGHT, SIDEWAYS], ids=["upright", "sideways"])
@pytest.mark.parametrize("address", ["/runs/{run}/", "/datasets/{dataset}/", "/runs/{run}/export/"])
def test_full_screen_does_not_shrink_the_map_and_a_tap_leaves_it_alone(page, ids, address, screen):
    open_on(page, screen, address.format(**ids))
    canvas = page.locator("[data-canvas]")
    small = canvas.bounding_box()
    enter_full_screen(page)
    large = canvas.bounding_box()
    assert large["width"] >= small["width"]
    assert large["height"] >= max(small["height"], 0.85 * screen["height"])
    settle(page)

    canvas.click()
    if "export" not in address:
        expect(page.locator("[data-series-value]")).to_contain_text("mm")
        expect(page.locator("[data-series-value]")).to_be_in_viewport(ratio=1)
    assert canvas.bounding_box() == large


@pytest.mark.parametrize("address", ["/runs/{run}/?latitude=49&longitude=11", "/runs/{run}/what-if/", "/"])
def test_held_sideways_the_panels_stand_beside_the_map(page, ids, address):
    open_on(page, SIDEWAYS, address.format(**ids))
    canvas = page.locator("[data-canvas]").bounding_box()
    assert canvas["width"] > 0.6 * SIDEWAYS["width"]
    assert canvas["height"] <= SIDEWAYS["height"]

    panels = page.locator(":is(.map-key, .map-choices, .time-bar, .map-point):visible").all()
    assert len(panels) >= 3
    assert not any(overlap(panel.bounding_box(), canvas) for panel in panels)
    assert_nothing_is_off_the_edge(page)
    assert_accessible(page)


@pytest.mark.parametrize("screen", [UPRIGHT, SIDEWAYS], ids=["upright", "sideways"])
def test_the_base_stations_answer_is_in_view(page, ids, screen):
    open_on(page, screen, f"/runs/{ids['run']}/base-station/")
    for label, value in {"Latitude": "49", "Longitude": "11", "Height": "400"}.items():
        page.get_by_label(label).fill(value)
    page.get_by_role("button", name="See what to expect").click()
    expect(page.locator(".answer h2")).to_be_in_viewport(ratio=1)


def test_a_town_is_found_without_its_accents_and_its_delay_is_shown(page, ids):
    open_on(page, UPRIGHT, f"/runs/{ids['run']}/")
    find(page, "no such town")
    expect(page.get_by_text("No station or town is called")).to_be_visible()

    page.get_by_label("Place to find").fill("NURNB")
    match = page.get_by_role("button", name="Nürnberg Bayern, Germany")
    expect(match).to_be_visible()
    assert_accessible(page)
    match.click()
    expect(page.locator("[data-series-about]")).to_contain_text("At 49.45")
    settle(page)
    expect(page.locator("[data-sheet=names]").get_by_text("Nürnberg")).to_have_css("font-weight", "700")


def test_a_station_is_found_and_its_name_stays_text(page, ids):
    open_on(page, DESKTOP, f"/runs/{ids['other']}/")
    find(page, "IMG SRC")
    expect(page.get_by_role("button", name=f"{MARKUP} Station")).to_be_visible()
    page.keyboard.press("Enter")
    expect(page.locator("[data-station]")).to_contain_text(MARKUP)


def test_a_capital_is_labelled_among_crowded_stations(page, ids):
    open_on(page, DESKTOP, f"/runs/{ids['run']}/?bounds=5,33,42,52")
    page.locator("[data-map]").evaluate(
        """({page: {map}}) => {
            const station = (n) => ({name: `N${n}`, latitude: 46.9 + 0.3 * (n % 5), longitude: 17.9 + 0.6 * ~~(n / 5)});
            map.stations = Array.from({length: 25}, (_, n) => station(n));
            map.rest();
            return map.ground.then(() => null);
        }"""
    )
    names = page.locator("[data-sheet=names] text").all_text_contents()
    assert {"Budapest", "Vienna", "N0"} <= set(names)


@pytest.mark.parametrize("bounds", ["0,36,41,52", "176,184,-20,-15", "10.99,11.01,48.99,49.01"])
def test_the_packed_base_map_unpacks_to_what_the_plain_routes_give(page, site, bounds):
    page.goto("/help/")
    relief, geography = page.evaluate(
        """async (query) => {
            const { unpackBaseMap } = await import("/static/dashboard/map/unpack.js");
            const { relief, geography } = await unpackBaseMap(await fetch(`/api/v1/base-map/?${query}`));
            return [{heights: [...relief.heights], shading: [...relief.shading]}, geography];
        }""",
        f"bounds={bounds}&columns=120&rows=75&pixels=400",
    )

    plain = site.api(f"relief/?bounds={bounds}&columns=120&rows=75")
    assert relief["heights"] == np.frombuffer(base64.b64decode(plain["heights_m"]), "<i2").tolist()
    shading = np.frombuffer(base64.b64decode(plain["shading"]), "i1")
    assert abs(relief["shading"] - shading).reshape(75, 120)[::2, ::2].max() <= 1

    west, east = map(float, bounds.split(",")[:2])
    lines = site.api(f"geography/?bounds={bounds}&pixels=400")
    for kind in ("land", "lakes", "borders", "provinces", "rivers"):
        for axis in ("longitude", "latitude"):
            packed, exact = (np.array(answer[kind][axis], float) for answer in (geography, lines))
            np.testing.assert_allclose(packed, exact, rtol=0, atol=max((east - west) / 400 / 8, 0.001) + 1e-9)
