"""Find a table in a file: the line that heads it, its rows, and what the lines above it say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from engine.formats.cells import DELIMITERS, Row, is_spreadsheet, spreadsheet_rows, text_rows, to_numbers
from engine.formats.columns import Body, first_lines, first_rows, read_body
from engine.formats.document import Document
from engine.formats.tables.quantities import QUANTITIES, squeezed, understand
from engine.geodesy.frames import is_near_surface

TITLE_LINES = 60
#: One of this many rows under a heading must hold data.
_ROWS_UNDER_HEADING = 4
TIME_ROLES = ("time", "date", "mjd", "year")
#: A radiometer's channel, such as Tb23.8.
CHANNEL = re.compile(r"(?i)(?:tb|tbsky|bt|ch|brightness)\D{0,14}(\d\d(?:[._,]\d+)?)\D*")
#: A column's role and its unit, which may be empty.
Meaning = tuple[str, str]
_PLACE_ROLES = ("latitude", "longitude", "height", "altitude", "elevation")
_KEY_AND_VALUE = re.compile(r"([^\W\d][^:=,;\t]*?) *[:=\t]\s*([^,;\t]*[^,;\t ])")


@dataclass
class Sheet:
    """A table as text, before any cell is understood."""

    heading: Row
    rows: list[Row]
    #: The columns' meanings by heading, for a weather service's own layout. No other column is then read, whatever its
    #: name.
    meanings: dict[str, Meaning] | None = None
    #: Columns that the file gives once, above the table: by role, the unit and each site's value ("" for all).
    above: dict[str, tuple[str, dict[str, str]]] = field(default_factory=dict)
    #: Headings that need not be named as unused: padding, and flags that were applied.
    spent: set[str] = field(default_factory=set)
    #: A table that may be large has this in place of `rows`.
    body: Body | None = None

    @property
    def headings(self) -> list[str]:
        return self.heading[1]

    def column(self, heading: str) -> list[str]:
        """Return the cells under a heading. They are empty for a short row or a missing heading."""
        index = self.headings.index(heading) if heading in self.headings else None
        return [cells[index] if index is not None and index < len(cells) else "" for _, cells in self.rows]

    def put(self, heading: str, cells: Sequence[str]) -> None:
        """Replace a column, or add one."""
        if heading not in self.headings:
            self.headings.append(heading)
        index = self.headings.index(heading)
        for (_, row), cell in zip(self.rows, cells, strict=True):
            row += [""] * (index + 1 - len(row))
            row[index] = cell


def find_sheet(document: Document) -> Sheet | None:
    """Return the table under the line that names the most known columns; None if none names two."""
    if is_spreadsheet(document):
        pages = list(spreadsheet_rows(document))
    else:
        starts = [text_rows(document, delimiter, TITLE_LINES) for delimiter in DELIMITERS]
        scores = [_likeliest_heading(document, start)[0] for start in starts]
        if not max(scores):
            return _bare_coordinates(document, starts)
        delimiter = DELIMITERS[scores.index(max(scores))]
        pages = [first_rows(document, delimiter, TITLE_LINES + _ROWS_UNDER_HEADING)]

    rows = max(pages, key=lambda page: _likeliest_heading(document, page)[0], default=[])
    score, at = _likeliest_heading(document, rows)
    if not score:
        return None

    heading = rows[at]
    if is_spreadsheet(document):
        body = Body.of(rows[at + 1 :], width=len(heading[1]))
    else:
        body = read_body(document, delimiter, heading)

    sheet = Sheet(heading, [], body=body)
    if any(role in column_roles(document, sheet.headings) for role in TIME_ROLES):
        titles = ["\t".join(cells) for _, cells in rows[:at]]
        if not is_spreadsheet(document):
            titles = first_lines(document, heading[0] - 1)
        sheet.above = _keys_above(titles) | _block_above(document, rows[:at])
        sheet.body = _up_to_the_next_table(body, sheet.headings, document)
    return sheet


def column_roles(
    document: Document, headings: Sequence[str], meanings: dict[str, Meaning] | None = None
) -> dict[str, tuple[int, str]]:
    """Return the column of each role, and the unit that its heading states. The user's hints go first."""
    if meanings is None:
        understood = [understand(heading) for heading in headings]
    else:
        ranks = {heading: rank for rank, heading in enumerate(meanings)}
        understood = [(meanings[h][0], ranks[h], meanings[h][1]) if h in meanings else ("", 0, "") for h in headings]

    plain = [squeezed(heading) for heading in headings]
    hints = {role: squeezed(document.hints.get(f"{role}_column", "")) for role in QUANTITIES}
    hinted = {role: plain.index(name) for role, name in hints.items() if name and name in plain}

    # If two columns have one role, the better name wins, and between equal names the later column.
    columns = {}
    for index in sorted(range(len(headings)), key=lambda index: -understood[index][1]):
        role = understood[index][0]
        if role and index not in hinted.values() and hints[role] != "none":
            columns[role] = index
    return {role: (index, understood[index][2]) for role, index in (columns | hinted).items()}


def _likeliest_heading(document: Document, rows: list[Row]) -> tuple[int, int]:
    """Return the number of known columns in the likeliest header, and its place; zeros if there is none."""
    candidates = []
    for at, (_, cells) in enumerate(rows[:TITLE_LINES]):
        cells = [cell for cell in cells[:300] if cell and len(cell) < 80]
        roles = column_roles(document, cells)
        known = len(roles) + sum(bool(CHANNEL.fullmatch(cell)) for cell in cells)
        is_enough = known >= max(2, len(cells) / 8) or known >= 5
        if is_enough and any(_is_data(below) for _, below in rows[at + 1 :][:_ROWS_UNDER_HEADING]):
            candidates.append((known, at, any(role in roles for role in TIME_ROLES)))
    if not candidates:
        return 0, 0

    # A table of places above a series describes that series.
    known, at, has_times = max(candidates, key=lambda candidate: candidate[0])
    series_below = [candidate for candidate in candidates if candidate[1] > at and candidate[2]]
    if series_below and not has_times:
        known, at, _ = max(series_below, key=lambda candidate: candidate[0])
    return known, at


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(re.match(r"\W*\d", cell)) for cell in filled)
    return len(filled) > 1 and (2 * numbers >= len(filled) or numbers >= 4)


def _block_above(document: Document, rows: list[Row]) -> dict[str, tuple[str, dict[str, str]]]:
    """Read the sites' details from a small table with a row for each, as Open-Meteo puts above its series."""
    for at, (_, headings) in enumerate(rows):
        roles = column_roles(document, headings)
        sites = [cells for _, cells in rows[at + 1 :] if len(cells) >= len(headings) and _is_data(cells)]
        if not (sites and {"latitude", "longitude"} <= roles.keys()):
            continue

        is_keyed = len(sites) > 1 and "station" in roles
        names = [cells[roles["station"][0]] if is_keyed else "" for cells in sites]
        above = {}
        for role, (index, unit) in roles.items():
            if role in (*_PLACE_ROLES, "zone", "station"):
                unit = headings[index] if role == "zone" else unit
                above[role] = (unit, {name: cells[index] for name, cells in zip(names, sites, strict=True)})
        return above
    return {}


def _keys_above(lines: list[str]) -> dict[str, tuple[str, dict[str, str]]]:
    """Read the site's details from lines such as `Station: NORD`, `Latitude = 49.3` and `Time zone,CET`."""
    above = {}
    for line in lines:
        cells = [cell.strip(' "') for cell in re.split(r"[,;\t]", line.rstrip(",;\t "), maxsplit=1)]
        pairs = _KEY_AND_VALUE.findall(line)
        if len(cells) == 2 and understand(cells[0])[0]:
            pairs = [(cells[0], cells[1])]
        for key, value in pairs:
            role, _, unit = understand(key)
            names_a_site = role == "station" and squeezed(key).startswith(("station", "site"))
            if role in (*_PLACE_ROLES, "zone") or names_a_site:
                above[role] = (key if role == "zone" else unit, {"": value})

    # Half a position is none, and beside a height above sea level, "height" is that of the mast.
    if {"altitude", "elevation"} & above.keys():
        above.pop("height", None)
    if not ({"latitude", "longitude"} <= above.keys() and len(above.keys() & set(_PLACE_ROLES)) >= 3):
        return {role: value for role, value in above.items() if role not in _PLACE_ROLES}
    return above


def _up_to_the_next_table(body: Body, headings: list[str], document: Document) -> Body:
    """Cut the rows at a blank line and other headings, which start another table such as daily values."""
    is_blank = body.is_blank
    for row in (np.flatnonzero(is_blank[:-1] & ~is_blank[1:]) + 1).tolist():
        cells = body.row(row)
        if cells == headings or _is_data(cells) or not any(cells[1:]):
            continue
        if any(role in column_roles(document, cells) for role in TIME_ROLES):
            document.warn(f"Not used: the second table, from line {body.lines[row]} on.")
            return body[: row - 1]
    return body


def _bare_coordinates(document: Document, starts: list[list[Row]]) -> Sheet | None:
    """Recognise rows of a name and X, Y, Z by the numbers' size. They need no header."""
    for delimiter, start in zip(DELIMITERS, starts, strict=True):
        first = next((cells for _, cells in start if any(cells) and not cells[0].startswith("#")), [])
        if len(first) == 4 and is_near_surface(np.nan_to_num(to_numbers(first[1:]))):
            return Sheet((1, ["station", "x", "y", "z"]), text_rows(document, delimiter))
    return None


def likely_headings(document: Document) -> list[str]:
    """Guess the headings of a table that may have no known column: the cells of its fullest line before the numbers."""
    lines = []
    for delimiter in DELIMITERS:
        for (_, cells), (_, below) in pairwise(text_rows(document, delimiter, TITLE_LINES)):
            if len(cells) == len(below) and _is_data(below) and not _is_data(cells):
                lines.append(cells)

    # A line with a time column beats the heading of a table of places above it.
    def merit(cells: list[str]) -> tuple[bool, int]:
        return any(role in column_roles(document, cells) for role in TIME_ROLES), len(cells)

    return [cell for cell in max(lines, key=merit, default=[]) if cell]
