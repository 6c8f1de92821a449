"""Forms in the browser: each action is answered in sight, twice is once, and what was typed stays."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser.pages import assert_accessible
from tests.support.simulated import small_files

pytestmark = pytest.mark.long
PHONE = {"width": 390, "height": 800}
DOUBTFUL = "time,pressure\n03/04/2024 10:00,971\n"


def table(name, pressure_hpa):
    text = f"time,pressure\n2024-04-13 10:00,{pressure_hpa}\n"
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def drop(page, selector, files):
    transfer = page.evaluate_handle(
        "files => files.reduce((all, [name, text]) => (all.items.add(new File([text], name)), all), "
        "new DataTransfer())",
        list(files.items()),
    )
    page.locator(selector).first.dispatch_event("drop", {"dataTransfer": transfer})


def answer(page, words):
    return page.locator("[data-answer]", has_text=words)


def release(page, held):
    """Let the one request go on that a route holds, once the route has it."""
    while not held:
        page.wait_for_timeout(20)
    held.pop().continue_()


def test_each_action_is_answered_in_sight(page, site):
    dataset = site.upload(small_files())
    page.set_viewport_size(PHONE)
    page.goto(f"/datasets/{dataset}/files/")
    drop(page, ".drop", {"one.csv": DOUBTFUL, "two.txt": "nothing to read"})
    expect(answer(page, "2 files were refused.")).to_be_in_viewport()
    expect(page.get_by_text("It can run, but without the refused files.")).to_be_visible()
    assert_accessible(page)

    page.get_by_role("link", name="Open its page").first.click()
    page.get_by_label("Date order").select_option("dmy")
    page.get_by_role("button", name="Read it again").click()
    expect(answer(page, "The file was read again")).to_be_in_viewport()
    expect(page.get_by_role("cell", name="2024-04-03 10:00")).to_be_attached()
    assert_accessible(page)

    page.goto(f"/datasets/{dataset}/files/")
    page.get_by_role("link", name="Edit S001").click()
    page.get_by_role("button", name="Save").click()
    expect(answer(page, "S001 is saved")).to_be_in_viewport()


def test_deleting_a_dataset_is_not_overtaken_by_the_pages_own_reload(browser, site):
    dataset = site.upload({"met.csv": DOUBTFUL})
    with browser.new_context(base_url=site.url) as context:
        context.request.get(site.link)
        page, held = context.new_page(), []
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(f"/datasets/{dataset}/files/")

        # The dataset goes while its page follows a run, and the page learns of that before the answer comes.
        page.route("**/delete/", lambda route: held.append(route))
        script = """() => {
            const box = document.querySelector("[data-fragment]");
            document.querySelector("form[data-confirm] button").click();
            setTimeout(async () => {
                box.innerHTML = "<p data-at-work></p>";
                await loadFragment(box);
                console.log("refreshed");
            });
        }"""
        with page.expect_console_message(lambda message: message.text == "refreshed"):
            page.evaluate(script)
        release(page, held)
        expect(answer(page, "are deleted")).to_be_visible()


def test_a_double_click_and_a_reload_make_one_token(page):
    page.goto("/account/")
    page.get_by_label("What it is for").first.fill("Clicked twice")
    page.get_by_role("button", name="Make a token").evaluate(
        "(button) => (button.click(), setTimeout(() => button.click()))"
    )
    expect(page.locator("#secret")).to_be_in_viewport()

    page.reload()
    expect(answer(page, "nothing was done twice")).to_be_visible()
    expect(page.get_by_role("cell", name="Clicked twice")).to_have_count(1)


def test_files_that_come_during_an_upload_join_its_dataset_and_are_stored_once(page, site):
    count = site.api("datasets/")["count"]
    page.goto("/datasets/new/")
    held = []
    page.route("**/datasets/new/", lambda route: held.append(route))
    with page.expect_request("**/datasets/new/"):
        page.set_input_files("#files", table("first.csv", 971))
    page.set_input_files("#files", [table("first.csv", 971), table("second.csv", 972)])
    release(page, held)

    expect(answer(page, "2 files were added.")).to_be_visible()
    expect(answer(page, "1 file was already in the dataset")).to_be_visible()
    expect(page.locator("#file-list tbody tr")).to_have_count(2)
    assert site.api("datasets/")["count"] == count + 1


def test_a_refused_form_keeps_what_was_typed_and_shows_the_wrong_field(page, site):
    dataset = site.upload(small_files())
    page.set_viewport_size(PHONE)
    page.goto(f"/datasets/{dataset}/files/")
    page.get_by_text("Options for experts").click()
    page.get_by_label("Elevation mask").fill("12")
    page.get_by_label("End", exact=True).fill("yesterday")
    page.get_by_role("button", name="Run this span").click()

    expect(answer(page, 'The end cannot be "yesterday"')).to_be_in_viewport()
    expect(page.get_by_label("End", exact=True)).to_be_focused()
    expect(page.get_by_label("End", exact=True)).to_have_value("yesterday")
    expect(page.get_by_label("Elevation mask")).to_have_value("12")
    assert_accessible(page)

    page.goto("/alarms/")
    form = page.locator("form[action$='/webhooks/']")
    form.get_by_label("Name").fill("Chat")
    form.get_by_label("Address").fill("http://127.0.0.1:9/secret")
    form.get_by_label("Offer it to these users").fill("nobody")
    form.get_by_role("button", name="Enter").click()
    expect(answer(page, "nobody")).to_be_in_viewport()
    expect(form.get_by_label("Name")).to_have_value("Chat")
    expect(form.get_by_label("Address")).to_have_value("")


def test_a_box_with_swapped_edges_is_refused_at_its_field(page):
    page.set_viewport_size(PHONE)
    page.goto("/datasets/public/")
    for edge, degrees in {"West": "12", "East": "10", "South": "48", "North": "50"}.items():
        page.get_by_label(edge, exact=True).fill(degrees)
    page.get_by_role("button", name="Find stations").click()

    expect(page.get_by_text("East must be greater than west")).to_be_in_viewport()
    expect(page.get_by_text("The edges make no box.")).to_be_visible()
    expect(page.get_by_label("East", exact=True)).to_have_value("10")


def test_every_card_that_asks_for_a_file_takes_a_drop(page, site):
    page.goto("/positions/")
    drop(page, "#files-help", {"base.obs": "base"})
    expect(page.locator("#files")).to_have_value(re.compile("base.obs"))

    page.goto("/datasets/public/scene/")
    drop(page, "form.card button", {"one.tif": "1", "two.tif": "2"})
    expect(page.get_by_text("This takes one file, and 2 were dropped.")).to_be_visible()
    drop(page, "form.card button", {"geometry.h5": "heights"})
    expect(page.get_by_label("Geometry")).to_have_value(re.compile("geometry.h5"))


def test_the_live_form_offers_the_datasets(page, site):
    name = site.api(f"datasets/{site.upload({'offered.csv': DOUBTFUL})}/")["name"]
    page.goto("/live/")
    page.get_by_label("Or choose one of yours").select_option(name)
    expect(page.locator("#name")).to_have_value(name)
