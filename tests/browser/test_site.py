import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from engine.simulation.network import scattered
from tests.support.simulated import small_files, small_folder, zenith_table

expect.set_options(timeout=90_000)
MARKUP = "<img src=x onerror=alert(1)>"


def settle(page):
    """Until every figure and map on the page is drawn."""
    for figure in page.locator("[data-plot], [data-canvas], [data-series]").all():
        expect(figure.locator(".main-svg").first).to_be_attached()


def assert_accessible(page):
    violations = Axe().run(page, options={"resultTypes": ["violations"], "preload": False}).response["violations"]
    assert [(found["id"], found["nodes"][0]["html"][:120]) for found in violations] == []


def drawn(page):
    return page.locator("[data-canvas]").evaluate("map => map.data[0].z[20][20]")


def test_the_empty_home_page_shows_the_way(page):
    page.goto("/")
    expect(page.get_by_role("link", name="Bring your own data")).to_be_visible()
    assert_accessible(page)


def test_from_upload_to_map_with_no_setting(page):
    page.goto("/")
    page.get_by_role("link", name="Bring your own data").click()
    files = sorted((small_folder() / "files").iterdir())
    page.set_input_files("#files", [file for file in files if file.name.startswith("S00")])
    expect(page.get_by_text("There are no orbits for 2024-04-13")).to_be_visible()
    page.wait_for_load_state()
    dropped = page.evaluate_handle(
        "files => files.reduce((all, [name, text]) => (all.items.add(new File([text], name)), all), "
        "new DataTransfer())",
        [(file.name, file.read_text()) for file in files if not file.name.startswith("S00")],
    )
    page.dispatch_event(".drop", "drop", {"dataTransfer": dropped})
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator("progress")).to_be_visible()
    expect(page.get_by_text("The corrections help")).to_be_visible()
    settle(page)
    assert 30 < drawn(page) < 200
    page.get_by_role("link", name="The improvement for each baseline").click()
    expect(page.locator("#baselines tbody tr")).to_have_count(12)
    settle(page)


@pytest.fixture(scope="module")
def ids(site):
    dataset = site.upload(small_files() | {"doubtful.csv": "time,pressure\n03/04/2024 10:00,971\n"})
    hostile = site.upload({MARKUP: zenith_table(scattered(9), 18)[0].replace("S005", MARKUP)})
    found = {"dataset": dataset, "run": site.start_run(dataset), "other": site.start_run(hostile)}
    found["failed"] = site.start_run(dataset, model="gpt3")
    site.when(found["run"], "done")
    for kind, options in {"repeatability": {"session_hours": 1}, "kinematic": {"rover": "S002"}, "tec": {}}.items():
        found[kind] = site.api("studies/", "POST", json={"kind": kind, "dataset": dataset, "options": options})["id"]
    for kind in ("repeatability", "kinematic", "tec"):
        site.when(found[kind], "done", route="studies")
    found["file"] = site.api(f"files/?dataset={dataset}&kind=refused")["results"][0]["id"]
    found["station"] = site.api(f"stations/?dataset={dataset}")["results"][0]["id"]
    return found


PAGES = """/ /sign-in/ /account/ /account/password/ /datasets/ /datasets/new/ /datasets/{dataset}/
/datasets/{dataset}/instruments/ /datasets/{dataset}/settings/ /files/{file}/ /stations/{station}/ /runs/
/runs/compare/?run={run}&run={other} /runs/{run}/ /runs/{run}/validation/ /runs/{run}/stations/ /runs/{run}/instruments/
/runs/{run}/what-if/ /runs/{other}/diagnostics/ /runs/{run}/details/ /runs/{run}/report/ /runs/{other}/validation/
/runs/{failed}/ /studies/ /studies/budget/ /studies/bias/ /studies/models/ /studies/kinematic/
/studies/{repeatability}/ /studies/{kinematic}/ /studies/{tec}/"""


@pytest.mark.parametrize("address", PAGES.split())
def test_each_page_is_accessible_and_fits_a_phone_in_the_dark(page, ids, address):
    assert page.goto(address.format(**ids)).ok
    settle(page)
    assert_accessible(page)
    page.set_viewport_size({"width": 390, "height": 800})
    page.emulate_media(color_scheme="dark")
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
    assert_accessible(page)


def test_the_map_works_by_keyboard_and_its_address_brings_the_view_back(page, ids):
    page.goto(f"/runs/{ids['run']}/")
    settle(page)
    first = drawn(page)
    page.get_by_label("Time").press("End")
    expect(page.locator("[data-about]")).to_contain_text("11:59:42")
    page.get_by_label("Height (m)").fill("1500")
    page.keyboard.press("Tab")
    expect(page.locator("[data-about]")).to_contain_text("1,500 m")
    page.get_by_label("Latitude").fill("49.1")
    page.get_by_label("Longitude").fill("11.2")
    page.keyboard.press("Enter")
    expect(page.locator("[data-series-about]")).to_contain_text("At 49.1°, 11.2°, 1500 m")
    changed = drawn(page)
    page.reload()
    settle(page)
    assert drawn(page) == changed < first
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the data").press("Enter")
    assert download.value.path().read_text().count("\n") > 1000


def test_a_click_adds_a_station_and_the_sigma_falls(page, ids):
    page.goto(f"/runs/{ids['other']}/what-if/")
    settle(page)
    box = page.locator("[data-canvas] .nsewdrag").bounding_box()
    page.mouse.click(box["x"] + 0.36 * box["width"], box["y"] + 0.36 * box["height"], delay=50)
    expect(page.locator("[data-effect]")).to_contain_text("goes from")
    before, after = map(float, re.findall(r"\d+\.\d+", page.locator("[data-effect]").inner_text())[:2])
    assert after < before


def test_a_stations_name_stays_text_in_a_figure(page, ids):
    page.goto(f"/runs/{ids['other']}/validation/")
    expect(page.locator(".textpoint", has_text=MARKUP)).to_be_attached()


def test_the_saved_report_draws_without_the_server(page, site, ids, tmp_path):
    (saved := tmp_path / "report.html").write_bytes(page.request.get(f"/runs/{ids['run']}/report/?save").body())
    asked = []
    page.on("request", lambda sent: asked.append(sent.url))
    page.goto(saved.as_uri())
    settle(page)
    assert not any(url.startswith("http") for url in asked)
    page.pdf(path=tmp_path / "report.pdf")


def test_swagger_works_offline(page):
    page.goto("/api/v1/docs/")
    expect(page.get_by_text("/api/v1/delay/")).to_be_visible()
