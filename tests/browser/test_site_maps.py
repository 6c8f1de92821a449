"""The map pages, by mouse, touch and keyboard."""

import csv
import io
import re
import zipfile

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.browser.pages import MARKUP, assert_accessible, on_map, settle
from tests.support.terrain_samples import geotiff, grid_around


def view(page):
    """The middle's longitude and Mercator ordinate, and the degrees to a pixel."""
    return page.locator("[data-map]").evaluate("({page: {map: {view}}}) => [view.x, view.y, view.scale]")


def legend(page):
    return page.locator("[data-legend]").get_attribute("aria-label")


def saved(page, button):
    page.get_by_text("Save", exact=True).click()
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return download.value


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


@pytest.fixture
def delay_map(page, ids):
    page.goto(f"/runs/{ids['run']}/")
    settle(page)
    return page


def test_the_map_fills_the_page_and_follows_mouse_keyboard_and_fingers(delay_map):
    page = delay_map
    canvas = page.locator("[data-canvas]")
    assert canvas.bounding_box()["width"] == 1280
    expect(canvas.get_by_text("S002")).to_be_attached()
    expect(canvas.get_by_text("Nürnberg")).to_be_attached()
    x, y, scale = home = view(page)

    drag(page, (800, 400), (700, 400))
    assert view(page) == pytest.approx([x + 100 * scale, y, scale])
    page.mouse.wheel(0, -200)
    page.wait_for_url(re.compile("bounds="))
    page.wait_for_function("scale => document.querySelector('[data-map]').page.map.view.scale < scale", arg=scale)
    canvas.press("Home")
    assert view(page) == home
    canvas.press("ArrowUp")
    assert view(page)[1] > y
    canvas.press("Home")

    # Two fingers that end twice as far apart.
    touch = page.context.new_cdp_session(page)
    for kind, lefts in (("touchStart", (600, 700)), ("touchMove", (550, 750)), ("touchEnd", ())):
        fingers = [{"x": left, "y": 400, "id": number} for number, left in enumerate(lefts)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert view(page)[2] == pytest.approx(scale / 2)

    page.set_viewport_size({"width": 390, "height": 800})
    box = canvas.bounding_box()
    assert box["width"] == 390
    assert box["y"] < page.locator("h1").bounding_box()["y"]


def test_the_time_bar_reads_whole_minutes_and_the_address_brings_the_view_back(delay_map):
    page = delay_map
    about = page.locator("[data-about]")
    expect(about).to_contain_text("Surface: the ground")
    on_ground = on_map(page)

    page.get_by_label("Time", exact=True).press("End")
    expect(about).to_contain_text("2024-04-13 12:00 UTC")
    page.get_by_label("Date in UTC").fill("11:00")
    page.keyboard.press("Enter")
    expect(about).to_contain_text("2024-04-13 11:00 UTC")

    page.get_by_label("Surface").select_option("level")
    page.get_by_label("Height (m)").fill("1500")
    page.keyboard.press("Tab")
    expect(about).to_contain_text("1,500 m")
    page.locator("[data-canvas]").press("Enter")
    page.get_by_label("Latitude").fill("49.1")
    page.get_by_label("Longitude").fill("11.2")
    page.keyboard.press("Enter")
    expect(page.locator("[data-series-about]")).to_contain_text("At 49.1°, 11.2°, 1500 m")
    assert_accessible(page)

    aloft = on_map(page)
    page.reload()
    settle(page)
    assert on_map(page) == pytest.approx(aloft, abs=0.5)  # a quick map and a fine one differ by less
    assert aloft < 0.8 * on_ground


def test_the_colours_of_the_whole_run_stay_as_time_goes_on(page, ids):
    page.goto(f"/runs/{ids['run']}/?layer=departure&fit=run")
    settle(page)
    colours, value = legend(page), on_map(page)
    page.get_by_label("Time", exact=True).press("End")
    expect(page.locator("[data-about]")).to_contain_text("12:00")
    assert legend(page) == colours
    assert on_map(page) != value
    page.get_by_label("Colours fit").select_option("moment")
    expect(page.locator("[data-legend]")).not_to_have_attribute("aria-label", colours)


def test_what_is_saved_is_what_the_api_predicts(page, site, ids):
    page.set_viewport_size({"width": 780, "height": 620})
    page.goto(f"/runs/{ids['run']}/")
    settle(page)

    picture = Image.open(saved(page, "as a picture").path())
    assert picture.width == 2 * 780
    red, _, blue = np.asarray(picture.convert("RGB"), int)[:900].transpose(2, 0, 1)
    assert (abs(red - blue) > 40).mean() > 0.1  # the base map is grey

    rows = csv.DictReader(io.StringIO(saved(page, "as CSV").path().read_text()))
    supported = [row for row in rows if row["support"] == "1.00"]
    time = page.locator("[data-map]").evaluate("root => root.page.timeBar.time")
    for row in supported[:: len(supported) // 3]:
        place = f"latitude={row['latitude']}&longitude={row['longitude']}"
        series = site.api(f"runs/{ids['run']}/series/?{place}&surface=terrain")
        predicted_mm = 1000 * series["zwd_m"][series["time"].index(time)]
        assert float(row["zwd_mm"]) == pytest.approx(predicted_mm, abs=1.0)  # what the lattice is laid out for


def test_the_animation_is_saved_as_a_video(page, ids):
    page.set_viewport_size({"width": 780, "height": 620})
    page.goto(f"/runs/{ids['other']}/")
    settle(page)
    page.get_by_label("Speed").select_option("16")
    page.locator("[data-map]").evaluate(
        """({page}) => {
            const captionOf = page.saveMenu.captionOf.bind(page.saveMenu);
            window.scales = [];
            page.saveMenu.captionOf = (frame) => (scales.push(frame.scale.high), captionOf(frame));
        }"""
    )
    video = saved(page, "as a video")
    scales = page.evaluate("scales")
    assert len(scales) > 1
    assert len(set(scales)) == 1
    start = video.path().read_bytes()
    assert start.startswith(b"\x1a\x45\xdf\xa3") if video.suggested_filename.endswith("webm") else b"ftyp" in start[:8]
    assert len(start) > 20_000


def test_an_export_starts_from_the_view_and_takes_a_drawn_box(delay_map):
    page = delay_map
    view_bounds = page.locator("[data-map]").evaluate("root => root.page.map.view.bounds")
    page.get_by_role("link", name="Export for InSAR").click()
    settle(page)
    assert float(page.get_by_label("West").input_value()) == pytest.approx(view_bounds[0], abs=1e-3)
    assert_accessible(page)

    page.get_by_role("button", name="Draw on the map").click()
    box = page.locator("[data-canvas]").bounding_box()
    left, top = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    drag(page, (left - 20, top - 20), (left + 20, top + 20))
    west = float(page.get_by_label("West").input_value())
    assert west > view_bounds[0] + 1
    expect(page.get_by_label("Pixel size")).to_have_value("90")
    page.get_by_label("Pixel size").fill("1000")
    page.get_by_label("West").fill(str(west))
    expect(page.get_by_label("Pixel size")).to_have_value("1000")
    page.get_by_role("button", name="Export", exact=True).click()

    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    header = zipfile.ZipFile(download.value.path()).read("20240413.ztd.rsc").decode()
    assert float(re.search(r"X_FIRST\s+(\S+)", header)[1]) == pytest.approx(west)


def test_the_export_form_shows_the_fields_of_its_format(page, ids):
    page.goto(f"/datasets/{ids['dataset']}/export/?start=2024-04-13T11:00:00Z")
    expect(page.get_by_label("Start")).to_be_hidden()
    page.get_by_label("Format").select_option("sinex-tro")
    expect(page.get_by_label("West")).to_be_hidden()
    page.get_by_label("With the observed slant delays").check()
    assert_accessible(page)

    with page.expect_download() as download:
        page.get_by_role("button", name="Export", exact=True).click()
    text = download.value.path().read_text()
    assert (text.split()[5], "+SLANT/SOLUTION" in text) == ("2024:104:39600", True)


def test_a_scenes_geometry_gives_its_delays_also_on_a_phone(page, ids, tmp_path):
    transform = grid_around(49, 11, "EPSG:32632", 5000, (6, 8))[0]
    (dem := tmp_path / "dem.tif").write_bytes(geotiff(np.full((6, 8), 400, "i2"), "EPSG:32632", transform))
    page.set_viewport_size({"width": 375, "height": 800})
    page.goto(f"/datasets/{ids['dataset']}/export/?format=insar-delay")
    expect(page.get_by_label("West")).to_be_hidden()
    page.get_by_label("Geometry").set_input_files(dem)
    page.get_by_role("button", name="Export", exact=True).click()

    expect(page.get_by_role("alert")).to_contain_text("no incidence angles")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert_accessible(page)
    page.get_by_label("Geometry").set_input_files(dem)
    page.get_by_label("Incidence").fill("39")
    page.get_by_role("button", name="Export", exact=True).click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    assert "20240413.tif" in zipfile.ZipFile(download.value.path()).namelist()


def test_a_click_adds_a_station_and_the_sigma_falls(page, ids):
    page.goto(f"/runs/{ids['other']}/what-if/")
    settle(page)
    expect(page.locator("[data-sheet=names]").get_by_text(MARKUP)).to_be_attached()
    box = page.locator("[data-canvas]").bounding_box()
    page.mouse.click(box["x"] + 0.47 * box["width"], box["y"] + 0.36 * box["height"])
    expect(page.locator("[data-effect]")).to_contain_text("goes from")
    before, after = map(float, re.findall(r"\d+\.\d+", page.locator("[data-effect]").inner_text())[:2])
    assert after < before


def test_from_the_map_of_chances_to_a_base_station(page, ids):
    page.goto(f"/runs/{ids['run']}/?layer=rover")
    settle(page)
    expect(page.locator("[data-legend]")).to_contain_text("unlikely")
    box = page.locator("[data-canvas]").bounding_box()
    page.mouse.click(box["x"] + 0.5 * box["width"], box["y"] + 0.5 * box["height"])
    link = page.get_by_role("link", name="A base station here")
    expect(link).to_have_attribute("href", re.compile("latitude"))

    link.click()
    expect(page.get_by_role("heading", name=re.compile("^A rover"))).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download RTCM 3 MSM").click()
    assert download.value.path().read_bytes()[0] == 0xD3  # the first byte of every frame


def test_the_arrow_points_where_the_weather_drifts_and_only_if_that_is_clear(page, ids):
    def drifting(route):
        answer = route.fetch().json()
        answer["drift"] |= {"speed_km_h": 42.4, "azimuth_deg": 225, "toward": "south-west", "is_clear": True}
        answer["drift"]["sigma_km_h"] = 4.2
        route.fulfill(json=answer)

    badge = page.locator("[data-drift]")
    page.goto(f"/runs/{ids['run']}/")
    settle(page)
    expect(badge).to_have_text("No clear drift of the weather")
    expect(badge.locator("svg")).to_be_hidden()

    page.route("**/levels/**", drifting)
    page.reload()
    settle(page)
    expect(badge).to_have_text("Drifting south-west at 42 ± 4 km/h")
    expect(badge.locator("svg")).to_have_css("rotate", "225deg")
    page.unroute_all(behavior="wait")
