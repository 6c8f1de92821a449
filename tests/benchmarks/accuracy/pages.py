"""The marked blocks of the manual, and the functions that fill them."""

import importlib
import pkgutil
import re
from pathlib import Path

ROOT = Path(__file__).parents[3]
_BLOCKS = {}


def block(measure):
    """Mark a function that returns the text of the block with its name."""
    _BLOCKS[measure.__name__] = measure
    return measure


def all_blocks():
    """The functions of every module in this package, by name."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if module.name != "__main__":
            importlib.import_module(f"{__package__}.{module.name}")
    return _BLOCKS


def table(header, rows):
    """In Markdown, with floats to one place."""
    lines = []
    for cells in [header, ["---"] * len(header), *rows]:
        texts = [f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells]
        lines.append(f"| {' | '.join(texts)} |")
    return "\n".join(lines)


def published(name):
    """The block's text as it stands in the manual."""
    _, found = _find(name)
    return found[0]


def publish(name, text):
    page, found = _find(name)
    whole = found.string
    page.write_text(f"{whole[: found.start()]}{text}\n{whole[found.end() :]}", "utf-8")


def _find(name):
    between_markers = re.compile(rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        found = between_markers.search(page.read_text("utf-8"))
        if found:
            return page, found
    raise LookupError(f"No page has the markers <!-- {name} --> and <!-- /{name} -->.")
