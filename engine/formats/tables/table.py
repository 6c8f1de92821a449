"""The one reader of tables: it finds the header, the columns' roles and units, and the missing values."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from engine.core.arrays import Floats, Texts
from engine.core.errors import InputError, listed, quoted
from engine.formats import dates
from engine.formats.cells import DELIMITERS, Row, is_spreadsheet, spreadsheet_rows, text_rows, to_numbers
from engine.formats.document import Document
from engine.formats.tables.quantities import QUANTITIES, squeezed, understand, unit_name
from engine.geodesy.frames import is_near_surface, to_cartesian
from engine.geodesy.geoid import from_sea_level
from engine.geodesy.time import DAY, HOUR

_TITLE_LINES = 60
_MISSING = (-999.9, -999.0, -9999.0, -99.9, -99.99, -9999.9, -999.99, 9999.9, 99999.0)
_NOTES = ("#", "```")
_SUMMARIES = ("Total", "TOTAL", "Sum", "Mean", "Average", "AVERAGE")
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d]+|°[CF])")
_CHANNEL = re.compile(r"(?i)(?:tb|tbsky|bt|ch|brightness)\D{0,14}(\d\d(?:[._,]\d+)?)\D*")


class Table:
    """Columns by role, as named in `QUANTITIES`. Values come in the engine's units."""

    def __init__(self, document: Document, heading: Row, rows: list[Row]) -> None:
        self.document, (self.heading_line, headings) = document, heading
        while headings and not headings[-1]:
            headings = headings[:-1]
        self.headings = headings
        rows = [(n, c) for n, c in rows if any(c) and c[: len(headings)] != headings and not c[0].startswith(_NOTES)]
        while rows and rows[-1][1][0] in _SUMMARIES:
            document.left_out([rows.pop()[0]], "row", "that sums up the others")
        self._columns, self._stated = _roles(document, headings)
        if rows and _is_units_row(rows[0][1]):
            units = rows.pop(0)[1]
            self._stated |= {r: u for r, i in self._columns.items() if i < len(units) and (u := unit_name(units[i]))}
        if long := next((n for n, cells in rows if any(cells[len(headings) :])), None):
            raise document.error(
                f"The row has more cells than the header's {len(headings)}.",
                "Put quotation marks around cells that hold the delimiter, such as numbers with a decimal comma.",
                long,
            )
        self.lines = np.array([number for number, _ in rows], int)
        self.rows = [cells[: len(headings)] + [""] * (len(headings) - len(cells)) for _, cells in rows]
        for role in self._columns:
            self._take_unit_from_cells(role)
        self._stated |= {r: unit_name(h) or h for r in QUANTITIES if (h := document.hints.get(f"{r}_unit"))}

    def _take_unit_from_cells(self, role: str) -> None:
        """Where the first number of a column is written with its unit, as `45.6 m`, that is the column's."""
        column = self._columns[role]
        first = _WITH_UNIT.fullmatch(next((row[column] for row in self.rows if re.search(r"\d", row[column])), ""))
        if not (first and (unit := unit_name(first[2])) in QUANTITIES[role].units):
            return
        if self._stated.setdefault(role, unit) != unit:
            raise self.error(
                f"The heading {quoted(self.headings[column])} gives another unit than its cell {quoted(first[0])}.",
                "Remove the one that is wrong.",
            )
        for row in self.rows:
            row[column] = row[column].removesuffix(first[2])

    @classmethod
    def find(cls, document: Document) -> "Table | None":
        """The table under the line that names the most known columns; None if none names two."""
        if is_spreadsheet(document):
            sheets = list(spreadsheet_rows(document))
        else:
            starts = [text_rows(document, delimiter, _TITLE_LINES) for delimiter in DELIMITERS]
            best = max(range(len(starts)), key=lambda i: _heading(document, starts[i])[0])
            if not _heading(document, starts[best])[0]:
                return _bare_coordinates(document, starts)
            sheets = [text_rows(document, DELIMITERS[best])]
        rows = max(sheets, key=lambda sheet: _heading(document, sheet)[0], default=[])
        score, at = _heading(document, rows)
        return cls(document, rows[at], rows[at + 1 :]) if score else None

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, *roles: str) -> bool:
        return all(role in self._columns for role in roles)

    def cells(self, role: str) -> list[str]:
        return [row[self._columns[role]] for row in self.rows]

    def error(self, cause: str, remedy: str) -> InputError:
        return self.document.error(cause, remedy, self.heading_line)

    def require(self, *roles: str) -> None:
        if missing := [role for role in roles if not self.has(role)]:
            raise self.error(
                f"The table has no column for {listed(QUANTITIES[role].label for role in missing)}.",
                f"Head it {missing[0]}, or say which it is with the hint {missing[0]}_column.",
            )

    def sites(self) -> Texts:
        named = self.has("station") and "site" not in self.document.hints
        return np.array(self.cells("station") if named else [self.document.site] * len(self), str)

    def values(self, role: str, like: str = "", count: bool = True) -> Floats:
        """NaN for an absent column and for missing or impossible values.

        `like` is a role whose unit this column shares, unless its own header or magnitude says otherwise.
        """
        if not self.has(role):
            return np.full(len(self), np.nan)
        quantity = QUANTITIES[role]
        factor, offset = quantity.units.get(self.unit(role, like), (1.0, 0.0))
        values = self._numbers(role) * factor + offset
        values[(values < quantity.possible[0] - 1e-12) | (values > quantity.possible[1] + 1e-12)] = np.nan
        if count:
            self.document.left_out(
                self.lines[np.isnan(values)].tolist(), "value", f"of {quantity.label} as missing or impossible"
            )
        return values

    def unit(self, role: str, like: str = "") -> str:
        quantity, stated = QUANTITIES[role], self._stated.get(role, "")
        numbers = self._numbers(role)
        numbers = numbers[np.isfinite(numbers)]
        if not (quantity.units and len(numbers)):
            return ""
        heading = quoted(self.headings[self._columns[role]])
        remedy = f"Put the unit in the header, as in {role}_{quantity.guesses[0]}, or give the hint {role}_unit."
        if stated and stated not in quantity.units:
            raise self.error(f"The unit {quoted(stated)} of {heading} is none of {listed(quantity.units)}.", remedy)
        if stated or len(quantity.guesses) == 1:
            return stated or quantity.guesses[0]
        large = np.quantile(numbers, 0.9, method="higher")
        low, high = quantity.typical
        fitting = [u for u in quantity.guesses if low <= large * quantity.units[u][0] + quantity.units[u][1] <= high]
        if len(fitting) != 1 and self.has(like):
            return self.unit(like)
        if len(fitting) != 1:
            doubt = f"could be in {' or '.join(fitting)}" if fitting else f"fit no usual unit of {quantity.label}"
            raise self.error(f"Values such as {large:g} under {heading} {doubt}.", remedy)
        return fitting[0]

    def _numbers(self, role: str) -> Floats:
        numbers = to_numbers(self.cells(role), angles="deg" in QUANTITIES[role].units)
        if role in ("x", "y", "z", "longitude"):
            return numbers
        # -9.9 marks a missing value too, but is a real latitude, and a real temperature on a cold day.
        marked = (numbers == -9.9) & (role not in ("latitude", "height", "altitude"))
        others = np.flatnonzero(~marked & (numbers > -99))
        if marked.any() and len(others) and "k" in QUANTITIES[role].units:
            marked &= abs(np.interp(np.arange(len(numbers)), others, numbers[others]) + 9.9) > 5
        return np.where(marked | np.isin(numbers, _MISSING), np.nan, numbers)

    def channels(self) -> tuple[Floats, Floats]:
        """The frequencies in GHz of columns headed like `Tb23.8`, and their values."""
        found = [(i, match[1]) for i, text in enumerate(self.headings) if (match := _CHANNEL.fullmatch(text))]
        columns = [to_numbers([row[i] for row in self.rows]) for i, _ in found]
        return np.array([float(re.sub("[_,]", ".", text)) for _, text in found]), np.transpose(columns)

    @property
    def has_times(self) -> bool:
        return any(map(self.has, ("time", "date", "mjd", "year")))

    def times(self) -> Floats:
        """GPS time of each row; NaN where it cannot be read."""
        offsets, hours = np.full(len(self), np.nan), self.has("hour")
        clock = self.cells("time") if self.has("time") else [""] * len(self)
        whole = sum(len(text) > 11 and not np.isfinite(dates.clock_seconds(text)) for text in clock[:20])
        if self.has("mjd"):
            seconds = np.round(dates.MJD_ZERO + to_numbers(self.cells("mjd")) * DAY, 0)
        elif self.has("date") or (self.has("year", "doy") or self.has("year", "month", "day")):
            days, of_day = self._days(), to_numbers(clock)
            texts = clock if whole else [f"{d} {c}" if ":" in c else d for d, c in zip(days, clock, strict=True)]
            texts = [re.sub(r"T00:00:00 ", " ", text) for text in texts]  # a spreadsheet's date
            seconds, offsets = dates.read_times(self.document, texts, self.lines.tolist())
            if self.has("time") and not whole:
                seconds += np.where([":" in text for text in clock], 0, of_day * self._clock_unit(of_day))
            elif self.has("doy"):
                seconds += np.round(to_numbers(self.cells("doy")) % 1 * DAY, 0)
            for role, length in (("hour", HOUR), ("minute", 60), ("second", 1)):
                if hours and self.has(role) and not self.has("time"):
                    seconds += length * to_numbers(self.cells(role))
        else:
            self.require("time")
            seconds, offsets = dates.read_times(self.document, clock, self.lines.tolist())
        stated = next((self._stated[r] for r in ("time", "date") if self._stated.get(r, "s") != "s"), "")
        zone = self.document.hints.get("time_zone") or (
            stated if re.match("(?i)gps|utc|gmt|[a-z]+/[a-z]", stated) else ""
        )
        if stated and not zone and not re.search(r"(?i)yy|hh|iso", stated) and np.isnan(offsets).any():
            raise self.error(f"The times are in {quoted(stated)}, which is no known zone.", "Give the hint time_zone.")
        times = dates.to_gps(self.document, seconds, offsets, zone)
        if len(times) and np.isnan(times).all():
            raise self.document.error(
                "No row's date and time can be read.", "Write them as 2024-04-03T12:00:00Z.", self.lines[0]
            )
        return times

    def _days(self) -> list[str]:
        if self.has("date"):
            return self.cells("date")
        roles = ("year", "month", "day") if self.has("month", "day") else ("year", "doy")
        parts = np.nan_to_num([to_numbers(self.cells(role)) for role in roles]).astype(int).T.tolist()
        return ["{:04d}-{}-{}".format(*p) if len(p) == 3 else "{:02d}-{:03d}".format(*p) for p in parts]

    def _clock_unit(self, numbers: Floats) -> float:
        """A number for the time of day is seconds, unless all are small enough to be hours."""
        if np.nanmax(numbers, initial=0) > 24 or np.nanmax(numbers, initial=0) == 0 or self._stated.get("time") == "s":
            return 1.0
        raise self.error("The times of day could be hours or seconds.", "Head the column hour, or write them as 13:30.")

    def positions(self, sea_level: bool = False, height: Floats | None = None) -> Floats:
        """Earth-fixed; NaN where the table gives none. `height` replaces the table's own."""
        if self.has("x", "y", "z"):
            position = np.column_stack([self.values(axis) for axis in "xyz"])
            return np.where((abs(np.linalg.norm(position, axis=1) - 6.37e6) < 4e4)[:, None], position, np.nan)
        if not self.has("latitude", "longitude"):
            return np.full((len(self), 3), np.nan)
        north = abs(self._numbers("latitude"))
        east = abs(self._numbers("longitude"))
        if (swapped := (north > 90) & (north <= 360) & (east <= 90)).any():
            raise self.document.error(
                "The latitude is beyond 90°, so latitude and longitude seem swapped.",
                "Exchange the two headings.",
                self.lines[swapped][0],
            )
        latitude = self.values("latitude")
        longitude = self.values("longitude")
        if height is None:
            sea_level |= not self.has("height")
            height = self.heights()
        return (from_sea_level if sea_level else to_cartesian)(latitude, longitude, height)

    def heights(self) -> Floats:
        if not (self.has("height") or self.has("altitude") or self.has("azimuth")) and self.has("elevation"):
            self._columns["altitude"] = self._columns.pop("elevation")  # of the ground, not of a beam
            self._stated["altitude"] = self._stated.get("elevation", "")
        if not self.has("altitude"):
            self.require("height")
        return self.values("height" if self.has("height") else "altitude")


def _roles(document: Document, headings: Sequence[str]) -> tuple[dict[str, int], dict[str, str]]:
    """The column of each role, and the unit that its heading states."""
    understood = [understand(heading) for heading in headings]
    plain = [squeezed(heading) for heading in headings]
    hinted = {
        r: plain.index(squeezed(h))
        for r in QUANTITIES
        if (h := document.hints.get(f"{r}_column")) and squeezed(h) in plain
    }
    # Of two columns for one role the better name wins, and of two alike the later.
    ranked = sorted(range(len(headings)), key=lambda i: -understood[i][1])
    columns = {understood[i][0]: i for i in ranked if understood[i][0] and i not in hinted.values()} | hinted
    return columns, {role: understood[i][2] for role, i in columns.items() if understood[i][2]}


def _heading(document: Document, rows: list[Row]) -> tuple[int, int]:
    """The number of known columns in the likeliest header, and its place."""
    best = (0, 0)
    for at, (_, cells) in enumerate(rows[:_TITLE_LINES]):
        cells = [cell for cell in cells[:300] if cell and len(cell) < 80]
        known = len(_roles(document, cells)[0]) + sum(bool(_CHANNEL.fullmatch(cell)) for cell in cells)
        if known >= max(2, len(cells) / 8, best[0] + 1) and any(_is_data(c) for _, c in rows[at + 1 : at + 5]):
            best = (known, at)
    return best


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and 2 * sum(bool(re.match(r"\W*\d", cell)) for cell in filled) >= len(filled)


def _is_units_row(cells: list[str]) -> bool:
    named = any(map(unit_name, cells)) or not "".join(cells).strip("-:= ")
    return named and not any(re.search(r"\d\d", cell) for cell in cells)


def _bare_coordinates(document: Document, starts: list[list[Row]]) -> Table | None:
    """Rows of a name and X, Y, Z need no header: their size tells what they are."""
    for delimiter, start in zip(DELIMITERS, starts, strict=True):
        first = next((cells for _, cells in start if any(cells) and not cells[0].startswith("#")), [])
        if len(first) == 4 and is_near_surface(np.nan_to_num(to_numbers(first[1:]))):
            return Table(document, (1, ["station", "x", "y", "z"]), text_rows(document, delimiter))
    return None


def likely_headings(document: Document) -> list[str]:
    """Of a table whose columns may have no known name: the cells of its fullest line before the numbers."""
    tables = (text_rows(document, delimiter, _TITLE_LINES) for delimiter in DELIMITERS)
    lines = [
        cells
        for rows in tables
        for (_, cells), (_, below) in pairwise(rows)
        if len(cells) == len(below) and _is_data(below) and not _is_data(cells)
    ]
    return [cell for cell in max(lines, key=len, default=[]) if cell]
