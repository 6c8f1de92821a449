"""What the browser tests ask of any page."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

expect.set_options(timeout=90_000)
MARKUP = "<img src=x onerror=alert(1)>"
_AXE_SCRIPT = Axe().axe_script


def settle(page):
    """Until every figure and map on the page is drawn."""
    for stage in page.locator("[data-map]").all():
        expect(stage.locator("[data-sheet=marks]")).to_be_attached()
    for figure in page.locator("[data-plot], [data-sheet=names], [data-sheet=marks]").all():
        expect(figure.locator(".main-svg").first).to_be_attached()
    expect(page.locator("[data-state=drawing], [data-state=failed], [data-time][aria-busy=true]")).to_have_count(0)


def assert_accessible(page):
    if not page.evaluate("'axe' in window"):
        page.evaluate(_AXE_SCRIPT)
    violations = page.evaluate("axe.run({resultTypes: ['violations'], preload: false}).then((all) => all.violations)")
    assert not violations, [(found["id"], found["nodes"][0]["html"][:120]) for found in violations]


def on_map(page):
    """The value in millimetres that is painted in the middle of the map."""
    return page.locator("[data-map]").evaluate(
        "({page: {shown: {draped}}}) => draped.values[(draped.rows >> 1) * draped.columns + (draped.columns >> 1)]"
    )


def assert_nothing_is_off_the_edge(page):
    """The page fits the window's width, and every table fits its frame."""
    expect(page.locator("html")).to_have_js_property("scrollWidth", page.viewport_size["width"])
    for frame in page.locator(":has(> table):visible").all():
        page.wait_for_function(
            "frame => !frame.isConnected || frame.scrollWidth <= frame.clientWidth", arg=frame.element_handle()
        )
