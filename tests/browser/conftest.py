"""A real server with simulated data, and Chromium. Screenshots go to screenshots/."""

import pytest
from playwright.sync_api import sync_playwright

from engine.simulation.network import scattered
from tests.browser.pages import MARKUP
from tests.support.archives import Archive
from tests.support.processes import ROOT, Installation
from tests.support.real import program
from tests.support.simulated import small_files, zenith_table

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


@pytest.fixture(scope="package")
def mirror():
    """It stands in for every archive."""
    with Archive() as server:
        yield server


@pytest.fixture(scope="package")
def site(tmp_path_factory, mirror):
    with Installation(tmp_path_factory.mktemp("site"), TROPNET_ARCHIVE_MIRROR=mirror.url) as own:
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


@pytest.fixture(scope="package")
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
