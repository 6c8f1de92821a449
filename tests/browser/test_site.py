import pytest
from playwright.sync_api import expect

from tests.browser.pages import MARKUP, assert_accessible, on_map, settle
from tests.support.simulated import small_folder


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
    assert 30 < on_map(page) < 200
    page.get_by_role("link", name="The improvement for each baseline").click()
    expect(page.locator("#baselines tbody tr")).to_have_count(12)
    settle(page)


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
