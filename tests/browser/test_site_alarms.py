"""An operator asks for alarms, and is told of the simulated stations that a replay sends with faults."""

import re
import sys

import pytest
from playwright.sync_api import expect

from tests.browser.conftest import _signed_in, _watched_page
from tests.browser.pages import assert_accessible, assert_nothing_is_off_the_edge
from tests.support.processes import ROOT, Installation, wait_for
from tests.support.receivers import SECRET, HookServer


def look_at(page, name):
    assert_accessible(page)
    for width in (390, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert_nothing_is_off_the_edge(page)
        page.screenshot(path=ROOT / "screenshots" / f"{name}_{width}.png", full_page=True)


@pytest.mark.long
def test_from_a_webhook_to_the_news_of_mistimed_stations(browser, tmp_path):
    with HookServer() as hook, Installation(tmp_path, TROPNET_ALARM_DELAY_S="2") as site:
        site.serve()
        replay = site.start(sys.executable, "-m", "tests.support.faulty_streams", "120")
        with _signed_in(browser, site) as context, _watched_page(context, site, "alarms") as page:
            page.goto("/alarms/")
            page.get_by_label("Name", exact=True).fill("Operations")
            page.get_by_label("Address", exact=True).fill(hook.url)
            page.get_by_role("button", name="Enter").click()

            page.get_by_label("By mail").check()
            page.get_by_role("button", name="Save").click()
            expect(page.get_by_role("alert")).to_contain_text("Mail is not set up")
            page.get_by_label("By mail").uncheck()
            page.get_by_label("Webhook Operations").check()
            page.get_by_role("button", name="Send a test").click()
            expect(page.locator(".tag.done")).to_have_text("Sent", timeout=90_000)

            address = wait_for(lambda: re.search(r"ntrip://\S+", replay.log.read_text()), "replay")[0]
            site.api("live/", "POST", json={"addresses": [address]})
            for words in ("its week is wrong", "looks like utc in place of gps time"):
                wait_for(lambda words=words: any(words in body["text"].lower() for body in hook.received), words, 240)

            page.goto("/live/")
            expect(page.locator(".streams")).to_contain_text("Its epochs are 18 s behind GPS time")
            look_at(page, "live_health")
            page.goto("/alarms/")
            expect(page.get_by_role("link", name=re.compile("S004 is"))).not_to_have_count(0)
            assert SECRET not in page.content()
            look_at(page, "alarms")
