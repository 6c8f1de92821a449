"""Recognise a weather service's table by its layout, and make a sheet of it."""

import json
from collections.abc import Callable, Iterator
from itertools import islice

from engine.core.errors import listed
from engine.formats.cells import DELIMITERS, Row, is_spreadsheet, spreadsheet_rows, text_rows
from engine.formats.document import Document
from engine.formats.tables import reports
from engine.formats.tables.quantities import WEATHER_ROLES, squeezed
from engine.formats.tables.service_layouts import LAYOUTS, Layout
from engine.formats.tables.sheet import Sheet

#: KNMI lists its stations and explains its columns first.
_MOST_TITLE_LINES = 200


def find_service_sheet(document: Document) -> Sheet | None:
    """Read a weather service's table, or return None if the file is in no service's layout.

    Raises InputError if it is in one and cannot be used.
    """
    if not is_spreadsheet(document) and (sheet := reports.find_reports(document) or _open_meteo_json(document)):
        return sheet

    for start, all_rows in _pages(document):
        for at, (_, cells) in enumerate(start):
            in_capitals = {_bare(cell).upper() for cell in cells}
            loosely = set(map(squeezed, in_capitals))
            for layout in LAYOUTS:
                # A layout that is only there to be refused must match exactly: a user's T_max is not NOAA's TMAX.
                is_respelt = bool(layout.meanings) and loosely.issuperset(map(squeezed, layout.signature))
                if is_respelt or in_capitals.issuperset(layout.signature):
                    return _sheet(document, layout, all_rows(), at)
    return None


def _pages(document: Document) -> Iterator[tuple[list[Row], Callable[[], list[Row]]]]:
    """Yield each way to cut the file into cells: its first rows, and a function that gives all of them."""
    if is_spreadsheet(document):
        for number, first_rows in enumerate(spreadsheet_rows(document, _MOST_TITLE_LINES)):

            def whole_sheet(number: int = number) -> list[Row]:
                return next(islice(spreadsheet_rows(document), number, None))

            yield first_rows, whole_sheet
        return

    for delimiter in DELIMITERS:

        def all_rows(delimiter: str = delimiter) -> list[Row]:
            return text_rows(document, delimiter)

        yield text_rows(document, delimiter, _MOST_TITLE_LINES), all_rows


def _bare(heading: str) -> str:
    return heading.strip("# ")


def _sheet(document: Document, layout: Layout, rows: list[Row], at: int) -> Sheet:
    number, cells = rows[at]
    headings = [_bare(cell) for cell in cells]
    while not headings[-1]:
        headings.pop()

    # From here on the sheet spells each known heading as the layout does.
    known = [*layout.meanings, *layout.further_headings]
    spelling = {squeezed(heading): heading for heading in reversed(known)}
    headings = [heading if heading in known else spelling.get(squeezed(heading), heading) for heading in headings]
    meanings = {heading: meaning for heading, meaning in layout.meanings.items() if heading in headings}
    body = [(n, row) for n, row in rows[at + 1 :] if any(row) and row != cells and not row[0].startswith("#")]
    sheet = Sheet((number, headings), body, meanings, spent={"eor"})
    layout.prepare(document, sheet)

    roles = {role for role, _ in meanings.values()}
    is_hinted = any(f"{role}_column" in document.hints for role in WEATHER_ROLES)
    is_series = bool(roles & {"time", "date", "year"})
    if (is_series or not roles) and not (roles & set(WEATHER_ROLES[:4]) or is_hinted):
        raise document.error(
            f"This is {layout.name}, with no pressure or temperature by the hour: it has {listed(headings)}.",
            layout.remedy,
            number,
        )
    return sheet


def _open_meteo_json(document: Document) -> Sheet | None:
    """Read Open-Meteo's hourly or quarter-hourly series of one place, with units in the headings as its CSV has."""
    if not (document.head.lstrip().startswith("{") and '"utc_offset_seconds"' in document.head):
        return None
    try:
        answer = json.loads("\n".join(document.lines))
        block = next(name for name in ("minutely_15", "hourly") if name in answer)
        units = answer.get(f"{block}_units", {})
        headings = [f"{name} ({units[name]})" if name in units else name for name in answer[block]]
        values = zip(*answer[block].values(), strict=True)
        rows = [(1, ["" if value is None else str(value) for value in row]) for row in values]
        above = {role: ("", {"": str(answer[role])}) for role in ("latitude", "longitude", "elevation")}
        above["zone"] = ("seconds", {"": str(answer["utc_offset_seconds"])})
    except (ValueError, KeyError, TypeError, AttributeError, StopIteration, RecursionError) as error:
        raise document.error(
            "This is an answer of Open-Meteo that is cut short or has no hourly values.",
            "Ask for the hourly surface_pressure, temperature_2m and relative_humidity_2m.",
        ) from error
    return Sheet((1, headings), rows, above=above)
