import pytest
from playwright.sync_api import expect

from tests.browser.pages import MARKUP, assert_accessible, on_map, settle
from tests.support.simulated import small_folder


def test_the_empty_home_page_shows_the_way(page_of_new_site):
    page = page_of_new_site
    page.goto("/")
    assert page.locator("h1").inner_text() == "Tropospheric delay anywhere in your GNSS network"
    assert page.locator("[data-map]").count() == 0
    expect(page.get_by_text("There is no finished run that you may read yet.")).to_be_visible()
    expect(page.get_by_role("link", name="planning tools")).to_be_visible()
    expect(page.get_by_role("link", name="start from a public network")).to_be_visible()
    expect(page.get_by_role("link", name="Bring your own data")).to_be_visible()
    assert_accessible(page)


def test_from_upload_to_map_with_no_setting(page):
    page.goto("/")
    page.get_by_role("link", name="Bring your own data").click()
    files = sorted((small_folder() / "files").iterdir())
    page.set_input_files("#files", [file for file in files if file.name.startswith("S00")])
    expect(page.get_by_text("There are no orbits for 2024-04-13")).to_be_visible()
    expect(page.locator("h1")).to_contain_text("4 stations, 2024-04-13")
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
/datasets/{dataset}/files/
/datasets/{dataset}/instruments/ /datasets/{dataset}/settings/ /files/{file}/ /stations/{station}/ /runs/
/runs/compare/?run={run}&run={other} /runs/{run}/ /runs/{run}/validation/ /runs/{run}/stations/ /runs/{run}/instruments/
/runs/{run}/what-if/ /runs/{other}/diagnostics/ /runs/{run}/details/ /runs/{run}/report/ /runs/{other}/validation/
/runs/{failed}/ /runs/{run}/base-station/?latitude=49&longitude=11&height=400
/studies/ /studies/budget/ /studies/bias/ /studies/models/ /studies/kinematic/
/studies/{repeatability}/ /studies/{kinematic}/ /studies/{tec}/ /live/ /help/ /help/formats/"""


@pytest.mark.parametrize("address", PAGES.split())
def test_each_page_is_accessible_and_fits_a_phone_in_the_dark(page, ids, address):
    assert page.goto(address.format(**ids)).ok
    settle(page)
    assert_accessible(page)
    page.set_viewport_size({"width": 390, "height": 800})
    page.emulate_media(color_scheme="dark")
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
    assert_accessible(page)


def test_the_apis_page_fits_a_phone_and_is_accessible_but_for_swaggers_own_panel(page):
    page.goto("/api/v1/docs/")
    expect(page.locator(".opblock").first).to_be_visible()
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
    page.locator("#swagger-ui").evaluate("(panel) => panel.remove()")
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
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


def test_a_term_is_explained_where_it_stands(page, ids):
    page.goto(f"/runs/{ids['run']}/details/")
    meaning = page.get_by_text("model that sets the absolute level")
    expect(meaning).to_be_hidden()
    page.get_by_role("button", name="Level set by").press("Enter")
    expect(meaning).to_be_visible()


def test_a_table_that_the_page_holds_whole_is_sorted_and_searched(page, ids):
    page.goto(f"/studies/{ids['repeatability']}/")
    table = page.locator("table[data-whole]").first
    table.get_by_role("button", name="Height (mm)").click()
    column = table.locator("[aria-sort=ascending]").evaluate("heading => heading.cellIndex") + 1
    heights = [float(text.replace(",", "")) for text in table.locator(f"td:nth-child({column})").all_inner_texts()]
    assert heights == sorted(heights)

    page.get_by_placeholder("Search the table").first.fill("random WALK")
    expect(table.locator("tbody tr:visible")).to_have_count(1)


def test_the_api_can_be_tried_offline_by_a_user_who_is_signed_in(page, ids):
    page.goto("/api/v1/docs/")
    expect(page.get_by_role("heading", name="Quick start")).to_be_visible()
    page.get_by_text("List runs", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"verdict"')
