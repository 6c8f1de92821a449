"""What a map shows, its label and what it saves agree, and its errors stay. Requests are failed or held on purpose."""

import csv
import io
import re

import numpy as np
import pytest
import rasterio
from playwright.sync_api import expect

from engine.formats.document import SIMULATED
from engine.formats.weather_models.vmf import Orography, VmfGrid, write_orography, write_vmf
from engine.simulation.network import scattered
from tests.browser.pages import assert_accessible, on_map, settle
from tests.support.simulated import small_files, zenith_table
from tests.support.weather_model_samples import TIME

pytestmark = pytest.mark.long

LEVELS = "**/levels/**"
#: S003 has no data then.
IN_OUTAGE = "2024-04-13T16:00:00Z"


@pytest.fixture(scope="module")
def hourly(site):
    """A run of twelve hourly epochs, in which S003 is silent from 15:00 to 17:00."""
    lines = zenith_table(scattered(6), hours=12)[0].splitlines()
    table = "\n".join(line for line in lines if not re.match(r"S003,\S+T1[567]:", line))
    dataset = site.upload({"hourly.csv": table})
    return {"dataset": dataset, "run": site.when(site.start_run(dataset), "done")["id"]}


@pytest.fixture
def page(context):
    """The browser logs each failed request as an error, so only those of the page's scripts count here."""
    faults = []
    with context.new_page() as opened:
        opened.on("pageerror", lambda error: faults.append(str(error)))
        yield opened
        opened.unroute_all(behavior="ignoreErrors")
    assert faults == []


@pytest.fixture(params=["runs/{run}/", "datasets/{dataset}/"])
def any_map(page, hourly, request):
    return opened(page, request.param.format(**hourly))


def opened(page, route):
    page.goto(f"/{route}")
    settle(page)
    return page


def choose_layer(page, name):
    page.locator("[data-layer]").select_option(name)


def save(page, button):
    page.get_by_text("Save", exact=True).click()
    page.get_by_role("button", name=button).click()


def is_blank(page):
    return page.locator("[data-sheet=colours]").evaluate(
        "sheet => !sheet.getContext('2d').getImageData(0, 0, sheet.width, sheet.height).data.some(Boolean)"
    )


def pixel_of(page, latitude, longitude):
    left, top = page.locator("[data-map]").evaluate(
        "({page}, place) => page.map.view.pixelOf(...place)", [latitude, longitude]
    )
    return {"x": left, "y": top}


def marks(page, name):
    """Count the marks of one kind."""
    return page.locator("[data-sheet=marks]").evaluate(
        "(sheet, name) => sheet.data.filter((trace) => trace.name === name).flatMap((trace) => trace.x).length", name
    )


def test_a_failed_draw_leaves_nothing_to_show_or_save_under_the_new_name(any_map):
    page = any_map
    downloads = []
    page.on("download", lambda download: downloads.append(download))
    wet_mm = on_map(page)

    page.route(LEVELS, lambda route: route.abort())
    choose_layer(page, "ztd")
    expect(page.locator("[data-state=failed]")).to_be_attached()
    assert is_blank(page)
    assert page.locator("[data-legend]").inner_text() == ""
    for button, noun in (("as CSV", "CSV file"), ("as a picture", "picture"), ("as a video", "video")):
        save(page, button)
        expect(page.locator("[data-trouble]")).to_contain_text(f"The {noun} was not saved")
    assert downloads == []

    page.unroute(LEVELS)
    with page.expect_download() as download:
        save(page, "as CSV")
    assert "-ztd-2024-04-13T" in download.value.suggested_filename
    rows = csv.DictReader(io.StringIO(download.value.path().read_text()))
    assert min(float(row["ztd_mm"]) for row in rows) > 5 * wet_mm


def test_an_overtaken_layer_is_never_drawn_under_the_next_ones_name(page, hourly):
    opened(page, f"runs/{hourly['run']}/")
    held = {}
    page.route("**/levels/?layer=ztd*", lambda route: held.setdefault("ztd", route))
    page.route("**/levels/?layer=pwv*quick", lambda route: held.setdefault("pwv", route))
    with page.expect_request("**/levels/?layer=ztd*"):
        choose_layer(page, "ztd")
    assert is_blank(page)

    choose_layer(page, "pwv")
    with page.expect_request("**/levels/?layer=pwv*"):
        held["ztd"].continue_()
    assert is_blank(page)
    held["pwv"].continue_()
    expect(page.locator("[data-about]")).to_contain_text("Precipitable water at")


def test_the_pointers_note_follows_the_layer_and_the_time(page, hourly):
    opened(page, f"runs/{hourly['run']}/?time=2024-04-13T14:00:00Z")
    note = page.locator("[data-readout]")
    station = page.locator("[data-map]").evaluate("({page}) => page.stations.find(({name}) => name === 'S003')")
    page.locator("[data-canvas]").hover(position=pixel_of(page, station["latitude"], station["longitude"]))
    expect(note).to_contain_text(re.compile(r"S003: \d+\.\d mm"))

    choose_layer(page, "ztd")
    expect(note).to_contain_text(re.compile(r"S003: 2,\d{3}\.\d mm"))
    page.get_by_role("button", name="One step later").press("Enter")
    expect(note).to_contain_text("S003: no data at this time")
    expect(note).to_be_visible()


def test_an_error_stays_until_its_own_map_is_drawn_or_it_is_dismissed(page, hourly):
    opened(page, f"datasets/{hourly['dataset']}/")
    trouble = page.locator("[data-trouble]")
    page.route("**/levels/?layer=pwv*", lambda route: route.abort())
    choose_layer(page, "pwv")
    expect(trouble).to_be_visible()

    choose_layer(page, "ztd")
    expect(page.locator("[data-about]")).to_contain_text("Zenith total delay at")
    page.get_by_role("button", name="Zoom in").click()
    settle(page)
    assert "“Precipitable water” at 2024-04-13 21:00 UTC could not be drawn" in trouble.inner_text()
    assert_accessible(page)
    page.get_by_role("button", name="Dismiss").click()
    expect(trouble).to_be_hidden()

    choose_layer(page, "pwv")
    expect(trouble).to_be_visible()
    page.unroute("**/levels/?layer=pwv*")
    page.get_by_role("button", name="Zoom out").click()
    expect(trouble).to_be_hidden()
    assert not is_blank(page)


@pytest.mark.parametrize("route", ["runs/{run}/", "runs/{run}/what-if/", "runs/{run}/export/"])
def test_a_base_map_that_failed_says_so_once_and_can_be_tried_again(page, hourly, route):
    page.route("**/base-map/**", lambda request: request.abort())
    page.goto("/" + route.format(**hourly))
    expect(page.locator("[data-trouble]")).to_contain_text("The base map could not be drawn")
    expect(page.locator("[data-state=drawing]")).to_have_count(0)

    page.unroute("**/base-map/**")
    page.get_by_role("button", name="Try again").click()
    settle(page)
    expect(page.locator("[data-trouble]")).to_be_hidden()


def test_a_video_outlasts_gestures_another_layer_and_a_failed_frame(page, hourly):
    page.set_viewport_size({"width": 780, "height": 620})
    opened(page, f"runs/{hourly['run']}/")
    page.get_by_label("Speed").select_option("16")
    frames, held = [], []

    def hold_the_fourth(route):
        frames.append(route.request.url)
        return held.append(route) if len(frames) == 4 else route.continue_()

    page.route("**/levels/?*fit=run*", hold_the_fourth)
    save(page, "as a video")
    expect(page.locator("[data-filming]")).to_contain_text("frame 4 of 12")
    page.locator("[data-canvas]").hover(position={"x": 600, "y": 200})
    page.mouse.wheel(0, -200)
    page.wait_for_url(re.compile("bounds="))
    choose_layer(page, "pwv")
    expect(page.locator("[data-about]")).to_contain_text("Precipitable water at")

    held[0].abort()
    expect(page.locator("[data-trouble]")).to_contain_text("3 of its 12 frames are drawn")
    with page.expect_download() as download:
        page.get_by_role("button", name="Try again").click()
    assert "-zwd-" in download.value.suggested_filename
    assert download.value.path().stat().st_size > 20_000
    assert (len(frames), len(set(frames))) == (13, 12)
    assert len({re.sub(r"time=[^&]+", "", address) for address in frames}) == 1


@pytest.mark.parametrize(("layer", "clock"), [("departure", "14:00"), ("pwv_sigma", "23:00")])
def test_an_export_has_the_maps_layer_and_time_also_in_a_forecast(page, hourly, layer, clock):
    opened(page, f"datasets/{hourly['dataset']}/?layer={layer}&forecast=true&time=2024-04-13T{clock}:00Z&height=400")
    shown_mm = on_map(page)
    page.locator("[data-map]").get_by_role("link", name="Export this map").click()
    settle(page)
    assert_accessible(page)

    page.get_by_label("Format").select_option("insar-stack")
    expect(page.get_by_text("This format holds the total delay, and not the map's layer")).to_be_visible()
    page.get_by_label("Format").select_option("geotiff")
    page.get_by_label("Pixel size").fill("5000")
    with page.expect_download() as download:
        page.get_by_role("button", name="Export", exact=True).click()

    with rasterio.open(download.value.path()) as file:
        assert (file.descriptions[0], file.tags()["TIME"]) == (layer, f"2024-04-13T{clock}:00Z")
        assert ("FORECAST" in file.tags()) == (clock == "23:00") == ("forecast" in download.value.suggested_filename)
        assert 1000 * file.read(1)[file.height // 2, file.width // 2] == pytest.approx(shown_mm, abs=0.5)
    assert abs(shown_mm) > 1


def test_a_click_answers_with_the_shown_layer(page, site):
    run = site.when(site.start_run(site.upload(small_files())), "done")["id"]
    opened(page, f"runs/{run}/?layer=rover&height=400")
    value = page.locator("[data-series-value]")
    page.locator("[data-canvas]").press("Enter")
    expect(value).to_contain_text("mm")
    assert re.match("(Likely|Possible|Unlikely): ", value.inner_text())

    for layer in page.locator("[data-layer] option").all()[::-1]:
        choose_layer(page, layer.get_attribute("value"))
        expect(page.locator("[data-about]")).to_contain_text(layer.text_content())
        expect(value).to_contain_text("mm")
        assert layer.text_content() in page.locator("[data-series-time]").inner_text()
        card_mm = re.search(r"−?[\d,]+\.\d", value.inner_text())[0].replace("−", "-").replace(",", "")
        assert float(card_mm) == pytest.approx(on_map(page), abs=1.0)  # the map's lattice is good to about that


def test_what_if_crosses_out_a_silent_station_and_gives_an_added_site_back(page, hourly):
    opened(page, f"runs/{hourly['run']}/what-if/?time={IN_OUTAGE}")
    effect = page.locator("[data-effect]")
    assert (marks(page, "Stations"), marks(page, "Stations with no data")) == (5, 1)
    assert "S003 has no data at this time" in effect.inner_text()

    site = page.locator("[data-map]").evaluate("({page}) => page.shown.answer.suggestion")
    page.get_by_role("button", name="Add the suggested site").click()
    expect(effect).to_contain_text("goes from")
    page.locator("[data-canvas]").click(position=pixel_of(page, site["latitude"], site["longitude"]))
    expect(effect).to_contain_text("the sigma is")
    assert marks(page, "Added") == 0

    page.get_by_role("button", name="Add the suggested site").click()
    expect(effect).to_contain_text("goes from")
    assert_accessible(page)
    page.get_by_role("button", name="Take away").click()
    expect(effect).to_contain_text("the sigma is")


def test_an_open_home_page_stays_with_its_network(page_with_own_clock, site, tmp_path):
    page = page_with_own_clock
    names = ("First network", "Second network")
    datasets = [site.upload({"delays.csv": zenith_table(scattered(4), hours=3, seed=seed)[0]}) for seed in (2, 3)]

    def make_live(dataset, name):
        site.when(site.start_run(dataset), "done")
        script = f"""
from django.db.models import F
from webapp.catalog.models import Dataset
from webapp.live.models import Feed
Dataset.objects.filter(pk={dataset}).update(name={name!r})
Feed.objects.create(dataset_id={dataset}, folder={str(tmp_path)!r}).dataset.runs.update(live_until=F("end"))
"""
        site.command("shell", "-c", script)

    try:
        make_live(datasets[0], names[0])
        opened(page, "")
        make_live(datasets[1], names[1])

        # The second poll begins only once the first has been taken in.
        for _ in range(2):
            with page.expect_response(lambda response: "/api/" not in response.url):
                page.clock.fast_forward(6000)
        expect(page.get_by_role("heading", level=1)).to_contain_text(names[0])
        assert names[0] in page.locator("[data-follow=wall]").text_content()
        assert page.locator(f"[data-follow=age] a[href$='#feed-{datasets[0]}']").count() == 1
        assert np.isfinite(on_map(page))
    finally:
        page.goto("/help/")
        for dataset in datasets:
            site.http.delete(f"{site.url}/api/v1/datasets/{dataset}/")


def test_a_global_weather_model_opens_on_the_continents_at_its_own_time_and_warns_once(page, site):
    latitudes, longitudes = np.arange(87.5, -90, -5), np.arange(2.5, 360, 5)
    values = np.broadcast_to([0.00124, 0.00055, 2.2, 0.12], (len(latitudes), len(longitudes), 4))
    model = write_vmf(VmfGrid("vmf3", np.array([TIME]), latitudes, longitudes, values), SIMULATED)
    ground = write_orography(Orography(latitudes, longitudes, np.zeros(values.shape[:2])), SIMULATED)
    dataset = site.upload({"VMF3_20240413.H12": model, "orography_ell": ground})
    site.when(site.start_run(dataset), "done")
    opened(page, f"datasets/{dataset}/")
    assert page.locator("main").inner_text().count("Nothing tested them") == 1
    assert "2024-04-13 12:00 UTC" in page.locator("[data-about]").inner_text()

    _, _, south, north = page.locator("[data-map]").evaluate("({page}) => page.map.view.bounds")
    assert -75 < south < -45
    assert north > 60
