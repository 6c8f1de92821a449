"""The manual under Help, the links to it, and the terms that pages explain from it."""

import re
from urllib.parse import urlsplit

from tests.support.processes import ROOT
from tests.support.site import body
from webapp.dashboard import manual, scores
from webapp.dashboard.tags import linked


def test_every_page_of_the_manual_is_listed_and_its_links_lead_somewhere(client):
    index = body(client.get("/help/")).decode()
    for path in (ROOT / "docs").glob("*.md"):
        assert f'href="/help/{path.stem}/"' in index

    broken = []
    for page in manual.pages().values():
        assert page.html in body(client.get(f"/help/{page.name}/")).decode()
        for address in re.findall(r'(?:href|src)="((?:/help/|#)[^"]+)"', page.html):
            target = urlsplit(address)
            if target.path.startswith("/help/pictures/"):
                is_there = bool(body(client.get(address)))
            else:
                other = manual.pages().get(target.path.split("/")[2]) if target.path else page
                is_there = other and target.fragment in ["", *(section.anchor for section in other.sections)]
            if not is_there:
                broken.append(f"docs/{page.name}.md links to {address}")
    assert broken == []


def test_only_the_manual_is_served(client):
    for address in ("/help/nothing/", "/help/pictures/tutorial.md"):
        assert client.get(address).status_code == 404


def test_a_search_leads_to_the_section(client):
    assert b'href="/help/formats/#hints"' in body(client.get("/help/", {"find": "HINTS"}))
    assert b"is in 0 sections" in body(client.get("/help/", {"find": "hints zzzz"}))


def test_a_message_links_to_the_manual_and_stays_text():
    assert linked("<b>: see docs/formats.md#hints, not docs/none.md.") == (
        '&lt;b&gt;: see <a href="/help/formats/#hints">Help: Formats</a>, not docs/none.md.'
    )


def test_the_glossary_has_every_term_that_a_page_explains(world):
    templates = "".join(path.read_text() for path in (ROOT / "webapp/dashboard/templates").rglob("*.html"))
    terms = set(re.findall(r'\bterm[ =]"([^"]+)"', templates))
    terms |= {method.title for method in scores.score_table(world.run).methods}
    assert {"Anchor", "Zhang's constants"} <= terms
    assert terms - set(manual.glossary()) == set(), "Add a row for each to docs/glossary.md."


def test_the_markers_around_measured_tables_are_not_shown(client):
    page = client.get("/help/accuracy/").content
    assert b"<table" in page
    assert b"&lt;!--" not in page
