"""A real server with simulated data, and Chromium. Screenshots go to screenshots/."""

import pytest
from playwright.sync_api import sync_playwright

from tests.support.processes import ROOT, Installation
from tests.support.real import program

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    with Installation(tmp_path_factory.mktemp("site")) as own:
        own.serve()
        yield own


@pytest.fixture(scope="package")
def context(site):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=_QUIET)
        own = browser.new_context(base_url=site.url, viewport={"width": 1280, "height": 800})
        own.set_default_timeout(90_000)
        own.request.get(site.link)
        yield own
        browser.close()


@pytest.fixture
def page(context, site, request):
    """It fails its test on a console error, a dialog or a request to another host."""
    own, faults = context.new_page(), []
    own.on("console", lambda message: message.type == "error" and faults.append(message.text))
    own.on("pageerror", lambda error: faults.append(str(error)))
    own.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    own.on(
        "request", lambda sent: sent.url.startswith((site.url, "data:", "blob:", "file:")) or faults.append(sent.url)
    )
    yield own
    own.screenshot(path=ROOT / "screenshots" / f"{request.node.name.replace('/', '_')}.png", full_page=True)
    own.close()
    assert faults == []
