"""The manual under Help, the links to it, and the terms that pages explain from it."""

import re
from urllib.parse import urlsplit

import pytest

from engine.studies import STUDIES
from tests.support.processes import ROOT
from tests.support.site import body
from webapp.dashboard import manual, scores
from webapp.dashboard.tags import linked

#: The pages of release 0.3.0, whose addresses must keep answering.
RELEASED_PAGES = """accuracy api architecture archives bad-data contributing conventions deployment formats glossary
live maps method papers performance products python signals studies test-data tutorial virtual-stations
weather-models"""
#: The ways in which the code names a page and its anchor: in a message, as an address, and in a template.
LINKS_IN_CODE = (
    r"\bdocs/([a-z-]+)\.md(?:#([\w-]+))?",
    r"/help/([a-z-]+)/(?:#([\w-]+))?",
    r"'help-page' '([a-z-]+)' %}(?:#([\w-]+))?",
)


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


def test_every_page_and_anchor_that_the_code_names_exists():
    links = {("studies", kind, "parts/paper.html") for kind in STUDIES}
    for folder in ("engine", "tropnet", "webapp", "docker"):
        for path in (ROOT / folder).rglob("*"):
            if path.suffix in (".py", ".html", ".toml", ".yaml", ".js") and "vendor" not in path.parts:
                text = path.read_text("utf-8")
                links |= {(*link, path.name) for form in LINKS_IN_CODE for link in re.findall(form, text)}
    links.discard(("attribution", "", "archives.toml"))  # a page of another project

    anchors = {name: ["", *(section.anchor for section in page.sections)] for name, page in manual.pages().items()}
    assert {("formats", "hints"), ("api", "repeating-a-post"), ("frames", "grids")} <= {link[:2] for link in links}
    assert [(name, anchor, file) for name, anchor, file in links if anchor not in anchors.get(name, [])] == []


def test_the_released_pages_still_answer(client):
    assert [name for name in RELEASED_PAGES.split() if client.get(f"/help/{name}/").status_code != 200] == []


def test_the_contents_are_in_the_readmes_order():
    readme = (ROOT / "README.md").read_text("utf-8").partition("## Manual")[2]
    contents = manual.contents()
    assert list(contents) == ["Guides", "Reference", "Method and figures", "The code"]
    assert [page.name for pages in contents.values() for page in pages] == re.findall(r"docs/([a-z-]+)\.md", readme)


@pytest.mark.parametrize(
    ("american", "british"),
    [("water vapor", "water vapour"), ("Meters", "metres"), ("recognized", "recognised"), ("backup", "back-up")],
)
def test_a_search_takes_either_spelling(american, british):
    assert manual.search(american) == manual.search(british) != []


def test_a_search_is_for_plain_words_and_puts_titles_first():
    assert manual.search("water vapor")[0].page.name == "water-vapour"
    assert manual.search(".* (") == []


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
