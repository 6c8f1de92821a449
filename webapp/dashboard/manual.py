"""The manual under Help: the Markdown pages of docs/, as HTML."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from django.urls import reverse
from django.utils.safestring import SafeString, mark_safe
from markdown_it import MarkdownIt
from markdown_it.renderer import RendererHTML
from markdown_it.token import Token

#: The order of the contents, as in the README. A page that is not named here joins the group `_OTHERS`.
_GROUPS = {
    "Guides": (
        "tutorial",
        "monitoring",
        "water-vapour",
        "insar",
        "positions",
        "corrections",
        "planning",
        "deployment",
    ),
    "Reference": (
        "formats",
        "products",
        "signals",
        "weather-models",
        "archives",
        "record",
        "maps",
        "exports",
        "live",
        "alarms",
        "rovers",
        "frames",
        "virtual-stations",
        "studies",
        "api",
        "edr",
        "python",
        "settings",
        "conventions",
        "glossary",
    ),
    "Method and figures": ("method", "accuracy", "rover-accuracy", "bad-data", "performance", "papers", "test-data"),
    "The code": ("architecture", "contributing"),
}
_OTHERS = "Reference"
#: Where British and American spelling differ. Each pattern matches both, so a search finds either with either.
_SPELLINGS = (
    r"(?<=\w{3})ou?r",  # vapour, vapor
    r"(?<=\wt)(?:ere|er|re)",  # metre, meter; centred, centered
    r"(?<=\w{3}[iy])[sz](?=[aei])",  # recognise, recognize; analyse, analyze
    r"(?<=\w{3}e)ll?(?=ed|ing)",  # modelled, modeled
    r"(?<=\w{3}en)[cs](?=e)",  # licence, license
    r"(?<=gr)[ae](?=y)",  # grey, gray
    r"(?<=back)-?up",  # back-up, backup
)
_EXCERPT_CHARACTERS = 220
#: A line that `make accuracy` finds a table by.
_BLOCK_MARKER = re.compile(r"^<!-- /?\w+ -->$", re.MULTILINE)


@dataclass
class Section:
    """The text from one heading to the next."""

    title: str
    anchor: str
    #: 1 for the page's own title.
    level: int
    text: str = ""


@dataclass
class Page:
    name: str
    html: SafeString
    sections: list[Section]

    @property
    def title(self) -> str:
        return self.sections[0].title

    @property
    def chapters(self) -> list[Section]:
        return [section for section in self.sections if section.level == 2]


@dataclass
class Hit:
    page: Page
    section: Section
    excerpt: str


@cache
def folder() -> Path:
    """Find the manual: docs/ in a checkout, or share/tropnet/docs where a wheel installed it."""
    root = Path(__file__).resolve().parents[2]
    if (root / "manage.py").exists():
        return root / "docs"

    for file in metadata.files("tropnet") or []:
        if file.match("share/tropnet/docs/tutorial.md"):
            return Path(str(file.locate())).resolve().parent
    return root / "docs"


@cache
def pages() -> dict[str, Page]:
    """The manual's pages, by the file's name without `.md`."""
    return {path.stem: _read_page(path) for path in sorted(folder().glob("*.md"))}


def pictures() -> dict[str, Path]:
    return {path.name: path for path in folder().glob("*.png")}


def contents() -> dict[str, list[Page]]:
    """The pages by group."""
    groups = {title: [pages()[name] for name in names if name in pages()] for title, names in _GROUPS.items()}

    named = {name for names in _GROUPS.values() for name in names}
    groups[_OTHERS] += [page for name, page in pages().items() if name not in named]
    return groups


def search(query: str) -> list[Hit]:
    """Find the sections that have every word, in either spelling. Those with more words in their title come first."""
    words = [_either_spelling(word) for word in query.lower().split()]
    if not words:
        return []

    hits = []
    for group in contents().values():
        for page in group:
            for section in page.sections:
                searched = f"{section.title} {section.text}"
                if all(word.search(searched) for word in words):
                    hits.append(Hit(page, section, _excerpt(section.text, words[0])))
    return sorted(hits, key=lambda hit: -sum(bool(word.search(hit.section.title)) for word in words))


def _either_spelling(word: str) -> re.Pattern[str]:
    """Make a pattern that matches the word in British and in American spelling."""
    variants = "|".join(f"({spelling})" for spelling in _SPELLINGS)

    def pattern_of(part: re.Match[str]) -> str:
        return _SPELLINGS[part.lastindex - 1] if part.lastindex else re.escape(part[0])

    return re.compile(re.sub(f"{variants}|.", pattern_of, word), re.IGNORECASE)


def _excerpt(text: str, word: re.Pattern[str]) -> str:
    """Cut out the whole words around the first match."""
    found = word.search(text)
    start = max(found.start() - _EXCERPT_CHARACTERS // 3, 0) if found else 0
    end = start + _EXCERPT_CHARACTERS

    excerpt = text[start:end]
    if start > 0:
        excerpt = "… " + excerpt.partition(" ")[2]
    if end < len(text):
        excerpt = excerpt.rpartition(" ")[0] + " …"
    return excerpt


@cache
def glossary() -> dict[str, SafeString]:
    """What each term of glossary.md means, as HTML."""
    path = folder() / "glossary.md"
    if not path.exists():
        return {}

    rows = re.findall(r"^\| (.+?) \| (.+) \|$", path.read_text("utf-8"), re.MULTILINE)
    return {term: mark_safe(_markdown().renderInline(meaning)) for term, meaning in rows[1:]}


def _read_page(path: Path) -> Page:
    markdown = _markdown()
    tokens = markdown.parse(_BLOCK_MARKER.sub("", path.read_text("utf-8")))

    sections: list[Section] = []
    for token, following in zip(tokens, [*tokens[1:], None], strict=True):
        if token.type == "heading_open" and following:
            title = _plain_text(following)
            anchor = _anchor(title, taken=[section.anchor for section in sections])
            token.attrSet("id", anchor)
            sections.append(Section(title, anchor, level=int(token.tag[1])))
        elif token.type in ("inline", "fence") and sections:
            sections[-1].text += _plain_text(token) + " "

    # Each text began with its own heading.
    for section in sections:
        section.text = section.text.removeprefix(section.title).strip()

    html = markdown.renderer.render(tokens, markdown.options, {})
    html = html.replace("<pre>", '<pre tabindex="0">')  # so that the keyboard can scroll it
    html = re.sub(r"<th( [^>]*)?></th>", "<td></td>", html)  # an empty corner heads nothing
    return Page(path.stem, mark_safe(html), sections or [Section(path.stem, "", level=1)])


def _plain_text(token: Token) -> str:
    if not token.children:
        return token.content
    return "".join(" " if child.type == "softbreak" else child.content for child in token.children)


def _anchor(title: str, taken: Sequence[str]) -> str:
    """Make a heading's anchor as GitHub does, so that the same links work there and here."""
    stem = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
    anchor = stem
    repeats = 0
    while anchor in taken:
        repeats += 1
        anchor = f"{stem}-{repeats}"
    return anchor


def _address(target: str) -> str:
    """Convert the target of a link in docs/ to its address on the site."""
    parts = urlsplit(target)
    name = parts.path
    if parts.scheme or not name:
        return target
    if "/" in name:  # outside docs/, and so not served
        return reverse("help")
    if not name.endswith(".md"):
        return reverse("help-picture", args=[name])

    address = reverse("help-page", args=[name.removesuffix(".md")])
    return f"{address}#{parts.fragment}" if parts.fragment else address


class _Renderer(RendererHTML):
    """Renders the manual's Markdown. Its methods are named after the tokens that they write."""

    def link_open(self, tokens: Sequence[Token], index: int, options: Any, env: Any) -> str:
        tokens[index].attrSet("href", _address(str(tokens[index].attrs["href"])))
        return self.renderToken(tokens, index, options, env)

    def image(self, tokens: Sequence[Token], idx: int, options: Any, env: Any) -> str:
        tokens[idx].attrSet("src", _address(str(tokens[idx].attrs["src"])))
        return super().image(tokens, idx, options, env)

    def table_open(self, *_: Any) -> str:
        return '<div class="scroll" tabindex="0" role="group" aria-label="Table"><table>'

    def table_close(self, *_: Any) -> str:
        return "</table></div>"


@cache
def _markdown() -> MarkdownIt:
    """The Markdown parser: CommonMark with tables. HTML in a page stays text."""
    return MarkdownIt("commonmark", {"html": False}, renderer_cls=_Renderer).enable("table")
