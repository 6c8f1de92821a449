"""A session ends while its page is open, and a wall display's link is opened and revoked."""

import re

import pytest
from playwright.sync_api import expect

from engine.simulation.network import scattered
from tests.browser.pages import assert_accessible, assert_nothing_is_off_the_edge, settle
from tests.support.processes import ROOT
from tests.support.simulated import zenith_table

pytestmark = pytest.mark.long
PASSWORD = "a long password for a test"


def in_shell(site, *lines):
    site.command("shell", "-c", "\n".join(lines))


@pytest.fixture(scope="module")
def dataset(site):
    """A private dataset with a run, and Ada, who may change it."""
    dataset = site.upload({"delays.csv": zenith_table(scattered(6), 4)[0]})
    in_shell(site, f"User.objects.create_superuser('ada', password={PASSWORD!r})")
    site.when(site.start_run(dataset), "done")
    yield dataset
    in_shell(site, f"Dataset.objects.get(pk={dataset}).delete()")


@pytest.fixture
def tab(browser, site, dataset, request):
    """A page of a browser with cookies of its own, in which Ada is signed in."""
    with browser.new_context(base_url=site.url, viewport={"width": 1280, "height": 800}) as context:
        context.set_default_timeout(90_000)
        page, script_errors = context.new_page(), []
        page.on("pageerror", lambda error: script_errors.append(str(error)))
        page.goto("/sign-in/?next=/more/")
        sign_in(page)
        yield page
        page.screenshot(path=ROOT / "screenshots" / f"{request.node.name}.png", full_page=True)
        assert script_errors == []


def sign_in(page):
    page.get_by_label("Username").fill("ada")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()
    expect(page.get_by_role("link", name="Account")).to_be_visible()
    page.wait_for_load_state()


def sign_in_again(page):
    expect(page.get_by_role("alert")).to_contain_text("You are not signed in")
    sign_in(page)


@pytest.mark.parametrize("lost", ["sessionid", re.compile(".")], ids=["session", "all-cookies"])
def test_a_button_leads_to_sign_in_and_back_with_what_was_typed(tab, site, dataset, lost):
    tab.goto(f"/datasets/{dataset}/files/")
    tab.get_by_text("Options for experts").click()
    tab.locator("[name=mask_deg]").fill("17")
    tab.context.clear_cookies(name=lost)
    tab.get_by_role("button", name="Run everything again").click()

    sign_in_again(tab)
    expect(tab).to_have_url(f"/datasets/{dataset}/files/")
    expect(tab.locator("[name=mask_deg]")).to_have_value("17")
    assert site.api(f"runs/?dataset={dataset}")["count"] == 1


def test_a_drop_leads_to_sign_in_and_back(tab):
    tab.goto("/datasets/new/")
    tab.get_by_label("Name").fill("Typed before the drop")
    tab.context.clear_cookies()
    tab.locator("[type=file]").set_input_files({"name": "a.csv", "mimeType": "text/csv", "buffer": b"a,b"})

    sign_in_again(tab)
    expect(tab).to_have_url("/datasets/new/")
    expect(tab.get_by_label("Name")).to_have_value("Typed before the drop")


def test_a_map_leads_to_sign_in_and_back_to_the_same_view(tab, dataset):
    tab.goto(f"/datasets/{dataset}/?layer=ztd")
    settle(tab)
    tab.wait_for_load_state("networkidle")
    tab.context.clear_cookies(name="sessionid")
    stage = tab.locator("[data-map]").bounding_box()
    tab.mouse.click(stage["x"] + stage["width"] / 2, stage["y"] + stage["height"] / 2)

    sign_in_again(tab)
    expect(tab).to_have_url(re.compile(rf"/datasets/{dataset}/\?.*layer=ztd"))
    settle(tab)


def test_a_form_still_works_after_signing_in_again_in_another_tab(tab):
    tab.goto("/account/")
    other = tab.context.new_page()
    other.goto("/account/")
    other.get_by_role("button", name="Sign out").click()
    other.get_by_role("link", name="Sign in").click()
    sign_in(other)

    tab.get_by_label("What it is for").fill("Another tab")
    tab.get_by_role("button", name="Make a token").click()
    expect(tab.locator("#secret")).to_be_visible()


def test_a_wall_display_shows_its_map_until_its_link_is_revoked_and_then_says_so(tab, site, dataset):
    in_shell(site, f"Feed.objects.create(dataset_id={dataset})")  # so that its page keeps itself fresh
    tab.set_viewport_size({"width": 390, "height": 800})
    tab.goto("/account/")
    tab.get_by_label("Dataset to show").select_option(str(dataset))
    tab.get_by_role("button", name="Make a display link").click()
    link = tab.locator("#display-link").inner_text()
    assert_accessible(tab)
    assert_nothing_is_off_the_edge(tab)

    tab.set_viewport_size({"width": 1280, "height": 800})
    tab.goto(link)
    settle(tab)
    expect(tab.get_by_text("Wall display")).to_be_visible()
    assert "/sign-in/" in tab.request.get("/account/").url

    in_shell(site, "DisplayLink.objects.all().delete()")
    expect(tab.get_by_role("alert")).to_contain_text("This display is not signed in")
    expect(tab.locator("[data-map]")).to_have_count(0)
    assert_accessible(tab)


def test_a_figure_has_round_times_and_its_csv_exact_ones(tab, dataset):
    tab.goto(f"/datasets/{dataset}/stations/S001/")
    settle(tab)
    drawn, saved = tab.evaluate(
        """async () => {
          const plot = document.querySelector("[data-plot]");
          await Plots.draw(plot, [{ name: "a", x: ["2024-04-12T23:59:42Z", "2024-04-13T00:14:42Z"], y: [1, 2] }], {});
          Plotly.Fx.hover(plot, [{ curveNumber: 0, pointNumber: 0 }]);
          return [plot.querySelector(".hovertext").textContent, Plots.csv(plot)];
        }"""
    )
    assert ("2024-04-13 00:00" in drawn, "2024-04-12T23:59:42Z" in saved) == (True, True)
