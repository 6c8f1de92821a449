"""A table's cells by role, still as text: without its notes and sums, and with the units that it states set apart."""

import re
import unicodedata
from functools import cached_property

import numpy as np

from engine.core.arrays import Texts
from engine.core.errors import InputError, listed, quoted
from engine.formats.cells import Row, thousands_mark
from engine.formats.columns import Body, Column
from engine.formats.document import Document
from engine.formats.tables.quantities import QUANTITIES, squeezed, unit_name
from engine.formats.tables.sheet import TIME_ROLES, Sheet, column_roles

_MOST_NAME_CHARACTERS = 100_000_000
_NAME_HEADINGS = ("stationname", "sitename", "name")
_LONGEST_SITE_NAME = 80
_NOTES = ("#", "```")
_SUMMARIES = ("Total", "TOTAL", "Sum", "Mean", "Average", "AVERAGE")
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d]+|°[CF])")
#: Their values lie on both sides of a thousand, so their size does not tell 1,012 from 1.012.
_GROUPED_ROLES = ("height", "altitude", "pressure", "sea_level_pressure", "altimeter")


class TextTable:
    """Columns by role, as named in `QUANTITIES`. It keeps track of those that were asked for."""

    def __init__(self, document: Document, heading: Row, rows: list[Row], sheet: Sheet | None = None) -> None:
        """Take the heading and the rows. Their `sheet`, if it is given, adds what it knows of their meaning."""
        self.document = document
        self.heading_line, self.headings = heading
        while self.headings and not self.headings[-1]:
            self.headings = self.headings[:-1]
        self._sheet = sheet or Sheet(heading, rows)

        roles = column_roles(document, self.headings, self._sheet.meanings)
        self._columns = {role: index for role, (index, _) in roles.items()}
        #: The units that the file or the user states, by role.
        self._stated = {role: unit for role, (_, unit) in roles.items() if unit}
        self._read = set[int]()

        width = max(len(self.headings), 1)
        body = Body.of(rows, width) if self._sheet.body is None else self._sheet.body.narrowed(width)
        self._body = self._data_rows(body)
        self._sheet.body = None  # frees what was left out
        self.lines = self._body.lines
        self._above = self._columns_from_above()

        for role in self._columns:
            self._take_unit_from_cells(role)
            if role in _GROUPED_ROLES:
                self._ungroup_thousands(role)
        for role in QUANTITIES:
            if hint := document.hints.get(f"{role}_unit"):
                self._stated[role] = unit_name(hint) or hint

    @cached_property
    def rows(self) -> list[list[str]]:
        """The cells of each row."""
        return [list(cells) for cells in zip(*(column.cells() for column in self._body.columns), strict=True)]

    def row(self, row: int) -> list[str]:
        return self._body.row(row)

    def _data_rows(self, body: Body) -> Body:
        """Drop blank rows, notes, repeated headings and sums. Rows of units are noted, and dropped too."""
        is_note = body.columns[0].where(lambda text: text.startswith(_NOTES))
        body = body[~(body.is_blank | is_note | body.repeats(self.headings or [""]))]

        end = len(body)
        while end and body.columns[0].cell(end - 1) in _SUMMARIES:
            end -= 1
            self.document.left_out([body.lines[end]], "row", "that sums up the others")

        has_units = end > 0 and _is_units_row(body.row(0))
        if has_units:
            units = body.row(0)
            for role, index in self._columns.items():
                if unit := unit_name(units[index]):
                    self._stated[role] = unit
        if has_units or end < len(body):
            body = body[int(has_units) : end]

        if body.overflows.any():
            raise self.document.error(
                f"The row has more cells than the header's {len(self.headings)}.",
                "Put quotation marks around cells that hold the delimiter, such as numbers with a decimal comma.",
                int(body.lines[body.overflows][0]),
            )
        return body

    def _columns_from_above(self) -> dict[str, Column]:
        """Make columns for the roles that have none, from the lines above the table."""
        has_place_columns = bool(self._columns.keys() & {"latitude", "x"})
        station = self._columns.get("station")
        names = Column([""], np.zeros(len(self), np.int32)) if station is None else self._body.columns[station]

        above = {}
        for role, (unit, by_site) in self._sheet.above.items():
            if role in self._columns or (has_place_columns and role not in ("zone", "station")):
                continue
            cells = [by_site.get(name, by_site.get("", "")) for name in names.texts]
            written = _WITH_UNIT.fullmatch(next(iter(cells), ""))
            if written and unit_name(written[2]) and role not in ("zone", "station"):
                unit = unit_name(written[2])
                cells = [cell.removesuffix(written[2]) for cell in cells]

            # Above a table, an elevation is the ground's.
            role = "altitude" if role == "elevation" else role
            above[role] = Column(cells, names.codes)
            self._stated[role] = unit
        return above

    def _take_unit_from_cells(self, role: str) -> None:
        """If the first number of a column is written with its unit, as `45.6 m`, take that as the column's unit."""
        column = self._columns[role]
        first_number = next((text for text in self._body.columns[column].texts if re.search(r"\d", text)), "")
        written = _WITH_UNIT.fullmatch(first_number)
        if not written or unit_name(written[2]) not in QUANTITIES[role].units:
            return

        unit = unit_name(written[2])
        if self._stated.setdefault(role, unit) != unit:
            raise self.error(
                f"The heading {quoted(self.headings[column])} gives another unit than its cell {quoted(written[0])}.",
                "Remove the one that is wrong.",
            )
        self._body.columns[column] = self._body.columns[column].changed(lambda text: text.removesuffix(written[2]))

    def _ungroup_thousands(self, role: str) -> None:
        column = self._columns[role]
        cells = self._body.columns[column].texts
        mark = thousands_mark(cells, (text for other in self._body.columns for text in other.texts))
        if not mark:
            return

        example = next(cell for cell in cells if mark in cell)
        self.document.warn(
            f"Under {quoted(self.headings[column])}, {example} was read as {example.replace(mark, '')}, "
            "since none of the table's other numbers marks its decimals so."
        )
        self._body.columns[column] = self._body.columns[column].changed(lambda text: text.replace(mark, ""))

    def __len__(self) -> int:
        return len(self._body)

    def has(self, *roles: str) -> bool:
        return all(role in self._columns or role in self._above for role in roles)

    @property
    def has_times(self) -> bool:
        return any(map(self.has, TIME_ROLES))

    def heading(self, role: str) -> str:
        """Return the heading of a role's column, as the file spells it."""
        return self.headings[self._columns[role]] if role in self._columns else role

    @property
    def is_from_a_service(self) -> bool:
        """Whether the layout is a weather service's, whose columns mean what its documentation says."""
        return self._sheet.meanings is not None

    def cells(self, role: str) -> list[str]:
        """Return the column's texts. It counts as used from then on."""
        return self.column(role).cells()

    def column(self, role: str) -> Column:
        """Return a role's cells as a `Column`, which stores each text once."""
        if role not in self._columns:
            return self._above[role]
        return self._column_at(self._columns[role])

    def _column_at(self, index: int) -> Column:
        self._read.add(index)
        return self._body.columns[index]

    def unused_headings(self) -> list[str]:
        """Return the headings of the columns that hold anything and were never asked for."""
        unused = []
        for index, heading in enumerate(self.headings):
            is_passed_over = index not in self._read and heading not in self._sheet.spent
            if heading and is_passed_over and any(self._body.columns[index].texts):
                unused.append(heading)
        return unused

    def error(self, cause: str, remedy: str) -> InputError:
        return self.document.error(cause, remedy, self.heading_line)

    def require(self, *roles: str) -> None:
        if missing := [role for role in roles if not self.has(role)]:
            raise self.error(
                f"The table has no column for {listed(QUANTITIES[role].label for role in missing)}.",
                f"Head it {missing[0]}, or say which it is with the hint {missing[0]}_column.",
            )

    def sites(self) -> Texts:
        return self.site_column().as_array()

    def site_names(self) -> list[str]:
        """Read each row's full site name, from a column beside that of the site's code; else empty."""
        for index, heading in enumerate(self.headings):
            if squeezed(heading) in _NAME_HEADINGS and index != self._columns.get("station"):
                return self._column_at(index).changed(lambda name: name[:_LONGEST_SITE_NAME]).cells()
        return [""] * len(self)

    def site_column(self) -> Column:
        """Return each row's site.

        In a series, a row with no name belongs to the site of the row above, as merged cells leave it.
        """
        names = self.column("station") if self.has("station") else None
        if names is None or "site" in self.document.hints:
            return Column([self.document.site], np.zeros(len(self), np.int32))

        # An array of texts gives every row the room of the longest.
        longest = max(names.texts, key=len, default="")
        if len(longest) * len(self) > _MOST_NAME_CHARACTERS:
            raise self.error(f"The name {quoted(longest)} is too long for a table of this size.", "Shorten it.")

        # macOS stores an accent apart from its letter, which would make two sites of one name.
        names = names.changed(lambda name: unicodedata.normalize("NFC", name))
        return names.filled_down(is_gap=~names.where(bool)) if self.has_times else names


def _is_units_row(cells: list[str]) -> bool:
    """Tell whether a row holds units, or is a rule under the headings."""
    is_rule = not "".join(cells).strip("-:= ")
    has_numbers = any(re.search(r"\d\d", cell) for cell in cells)
    return (is_rule or any(map(unit_name, cells))) and not has_numbers
