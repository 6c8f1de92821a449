"""The one reader of tables: it gives each column's values by role, in the engine's units."""

import re
import unicodedata

import numpy as np

from engine.core.arrays import Floats, Texts
from engine.core.errors import InputError, listed, quoted
from engine.formats.cells import Row, thousands_mark, to_numbers
from engine.formats.document import Document
from engine.formats.tables.quantities import QUANTITIES, squeezed, unit_name
from engine.formats.tables.services import find_service_sheet
from engine.formats.tables.sheet import CHANNEL, TIME_ROLES, Sheet, column_roles, find_sheet
from engine.formats.tables.times import TimeColumns, read_time_columns
from engine.geodesy.frames import to_cartesian
from engine.geodesy.geoid import from_sea_level

_MISSING = (-999.9, -999.0, -9999.0, -99.9, -99.99, -9999.9, -999.99, 9999.9, 99999.0, -99999.0)
#: These are possible pressures, but no temperature or humidity in any unit.
_MISSING_BUT_FOR_PRESSURE = (999.0, 999.9, 9999.0)
_NOTES = ("#", "```")
_SUMMARIES = ("Total", "TOTAL", "Sum", "Mean", "Average", "AVERAGE")
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d]+|°[CF])")
_TEMPERATURES = ("temperature", "dew_point", "wet_bulb")
_POSITION_ROLES = ("latitude", "longitude", "height", "altitude", "x", "y", "z")
#: Their values lie on both sides of a thousand, so their size does not tell 1,012 from 1.012.
_GROUPED_ROLES = ("height", "altitude", "pressure", "sea_level_pressure", "altimeter")


class Table:
    """Columns by role, as named in `QUANTITIES`. Values come in the engine's units."""

    def __init__(self, document: Document, heading: Row, rows: list[Row], sheet: Sheet | None = None) -> None:
        """`sheet` is the one that the heading and the rows are from, if it knows more about them."""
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

        rows = self._data_rows(rows)
        self.lines = np.array([number for number, _ in rows], int)
        width = len(self.headings)
        self.rows = [cells[:width] + [""] * (width - len(cells)) for _, cells in rows]
        self._above = self._columns_from_above()

        for role in self._columns:
            self._take_unit_from_cells(role)
            if role in _GROUPED_ROLES:
                self._ungroup_thousands(role)
        for role in QUANTITIES:
            if hint := document.hints.get(f"{role}_unit"):
                self._stated[role] = unit_name(hint) or hint

    @classmethod
    def find(cls, document: Document) -> "Table | None":
        """A weather service's table; else that under the line that names the most known columns; else None."""
        sheet = find_service_sheet(document) or find_sheet(document)
        return cls(document, sheet.heading, sheet.rows, sheet) if sheet else None

    def _data_rows(self, rows: list[Row]) -> list[Row]:
        """Without blank rows, notes, repeated headings, sums, and the rows of units, which are taken note of."""
        width = len(self.headings)
        rows = [(number, cells) for number, cells in rows if any(cells) and cells[:width] != self.headings]
        rows = [(number, cells) for number, cells in rows if not cells[0].startswith(_NOTES)]

        while rows and rows[-1][1][0] in _SUMMARIES:
            self.document.left_out([rows.pop()[0]], "row", "that sums up the others")

        if rows and _is_units_row(rows[0][1]):
            _, units = rows.pop(0)
            for role, index in self._columns.items():
                if index < len(units) and (unit := unit_name(units[index])):
                    self._stated[role] = unit

        for number, cells in rows:
            if any(cells[width:]):
                raise self.document.error(
                    f"The row has more cells than the header's {width}.",
                    "Put quotation marks around cells that hold the delimiter, such as numbers with a decimal comma.",
                    number,
                )
        return rows

    def _columns_from_above(self) -> dict[str, list[str]]:
        """What the lines above the table say, for each row, of the roles that have no column."""
        has_own_place = bool(self._columns.keys() & {"latitude", "x"})
        station = self._columns.get("station")
        names = [row[station] if station is not None else "" for row in self.rows]

        above = {}
        for role, (unit, by_site) in self._sheet.above.items():
            if role in self._columns or (has_own_place and role not in ("zone", "station")):
                continue
            cells = [by_site.get(name, by_site.get("", "")) for name in names]
            written = _WITH_UNIT.fullmatch(next(iter(cells), ""))
            if written and unit_name(written[2]) and role not in ("zone", "station"):
                unit = unit_name(written[2])
                cells = [cell.removesuffix(written[2]) for cell in cells]

            # Above a table, an elevation is the ground's.
            role = "altitude" if role == "elevation" else role
            above[role] = cells
            self._stated[role] = unit
        return above

    def _take_unit_from_cells(self, role: str) -> None:
        """Where the first number of a column is written with its unit, as `45.6 m`, that is the column's."""
        column = self._columns[role]
        first_number = next((row[column] for row in self.rows if re.search(r"\d", row[column])), "")
        written = _WITH_UNIT.fullmatch(first_number)
        if not written or unit_name(written[2]) not in QUANTITIES[role].units:
            return

        unit = unit_name(written[2])
        if self._stated.setdefault(role, unit) != unit:
            raise self.error(
                f"The heading {quoted(self.headings[column])} gives another unit than its cell {quoted(written[0])}.",
                "Remove the one that is wrong.",
            )
        for row in self.rows:
            row[column] = row[column].removesuffix(written[2])

    def _ungroup_thousands(self, role: str) -> None:
        column = self._columns[role]
        cells = [row[column] for row in self.rows]
        mark = thousands_mark(cells, (cell for row in self.rows for cell in row))
        if not mark:
            return

        example = next(cell for cell in cells if mark in cell)
        self.document.warn(
            f"Under {quoted(self.headings[column])}, {example} was read as {example.replace(mark, '')}, "
            "since the table's other numbers mark their decimals otherwise."
        )
        for row in self.rows:
            row[column] = row[column].replace(mark, "")

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, *roles: str) -> bool:
        return all(role in self._columns or role in self._above for role in roles)

    def heading(self, role: str) -> str:
        """As the file has it."""
        return self.headings[self._columns[role]] if role in self._columns else role

    @property
    def is_from_a_service(self) -> bool:
        """Whether the layout is a weather service's, whose columns mean what its documentation says."""
        return self._sheet.meanings is not None

    def cells(self, role: str) -> list[str]:
        """The column's texts. It counts as used from then on."""
        if role not in self._columns:
            return self._above[role]
        return self._cells_at(self._columns[role])

    def _cells_at(self, index: int) -> list[str]:
        self._read.add(index)
        return [row[index] for row in self.rows]

    def unused_headings(self) -> list[str]:
        """Of the columns that hold anything and were never asked for."""
        unused = []
        for index, heading in enumerate(self.headings):
            is_passed_over = index not in self._read and heading not in self._sheet.spent
            if heading and is_passed_over and any(row[index] for row in self.rows):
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
        """In a series, a row with no name belongs to the site of the row above, as merged cells leave it."""
        if not self.has("station"):
            return np.full(len(self), self.document.site)

        # macOS stores an accent apart from its letter, which would make two sites of one name.
        names = [unicodedata.normalize("NFC", name) for name in self.cells("station")]
        if "site" in self.document.hints:
            return np.full(len(self), self.document.site)
        return np.array(_filled_down(names) if self.has_times else names, str)

    def values(self, role: str, like: str = "", count: bool = True) -> Floats:
        """NaN for an absent column and for missing or impossible values.

        `like` is a role whose unit this column shares, unless its own header or magnitude says otherwise.
        """
        if not self.has(role):
            return np.full(len(self), np.nan)

        quantity = QUANTITIES[role]
        factor, offset = quantity.conversion(self.unit(role, like)) or (1.0, 0.0)
        values = self._numbers(role) * factor + offset
        low, high = quantity.possible
        values[(values < low - 1e-12) | (values > high + 1e-12)] = np.nan
        if count:
            lines = self.lines[np.isnan(values)].tolist()
            self.document.left_out(lines, "value", f"of {quantity.label} as missing or impossible")

        flagged = self._flagged(role) & np.isfinite(values)
        self.document.left_out(self.lines[flagged].tolist(), "value", f"of {quantity.label} that the file flags as bad")
        return np.where(flagged, np.nan, values)

    def _flagged(self, role: str) -> np.ndarray:
        """By the column's own flags, as ARM has them: `qc_` before its heading, and zero for a good value."""
        wanted = "qc" + squeezed(re.sub(r"[(\[].*", "", self.heading(role)))
        for index, heading in enumerate(self.headings):
            if squeezed(re.sub(r"[(\[].*", "", heading)) == wanted:
                return to_numbers(self._cells_at(index)) > 0
        return np.zeros(len(self), bool)

    def states_unit(self, role: str) -> bool:
        """Whether the file or the user names the column's unit, so that it is no guess."""
        return bool(self._stated.get(role)) or f"{role}_scale" in self.document.hints

    def unit(self, role: str, like: str = "") -> str:
        """As stated; else the one that the values' size allows; else that of the role `like`."""
        quantity = QUANTITIES[role]
        numbers = self._numbers(role)
        numbers = numbers[np.isfinite(numbers)]
        if not (quantity.units and len(numbers)):
            return ""

        heading = quoted(self.heading(role))
        remedy = (
            f"Put the unit in the header, as in {role}_{quantity.guesses[0]}, or give the hint {role}_unit: "
            f"{', '.join(quantity.units)}."
        )
        if stated := self._stated.get(role, ""):
            if not quantity.conversion(stated):
                raise self.error(f"The unit {quoted(stated)} of {heading} is none of {listed(quantity.units)}.", remedy)
            return stated
        if len(quantity.guesses) == 1:
            return quantity.guesses[0]

        large = float(np.quantile(numbers, 0.9, method="higher"))
        if role in _TEMPERATURES and (unit := self._temperature_unit(role, numbers, large)):
            return unit

        low, high = quantity.typical
        fitting = [u for u in quantity.guesses if low <= large * quantity.units[u][0] + quantity.units[u][1] <= high]
        if len(fitting) == 1:
            return fitting[0]
        if self.has(like):
            return self.unit(like)

        if fitting:
            doubt = f"could be in {' or '.join(fitting)}"
        elif role in _TEMPERATURES:
            doubt = "are neither °C nor K, and could be °F or tenths of °C"
        else:
            doubt = f"fit no usual unit of {quantity.label}"
        raise self.error(f"Values such as {large:g} under {heading} {doubt}.", remedy)

    def _temperature_unit(self, role: str, numbers: Floats, large: float) -> str:
        """°F or tenths, where the table's other columns or the numbers themselves show it; else empty."""
        if role != "temperature":
            unit = self.unit("temperature") if self.has("temperature") else ""
            return "" if unit in ("k", "c") else unit

        pressures = [other for other in ("pressure", "sea_level_pressure", "altimeter") if self.has(other)]
        pressure_unit = self.unit(pressures[0]) if pressures else ""
        is_whole = bool((numbers == np.rint(numbers)).all())
        is_too_hot_for_celsius = 57 < large < 135

        if is_whole and pressure_unit == "0.1hpa" and not self.states_unit(pressures[0]):
            self.document.warn("Its temperatures were taken as tenths of °C, since its pressures are in tenths.")
            return "0.1c"
        if is_too_hot_for_celsius and (pressure_unit == "inhg" or not is_whole):
            self.document.warn(f"Its temperatures were taken as °F, since {large:g} °C is no weather.")
            return "f"
        return ""

    def _numbers(self, role: str) -> Floats:
        """As written, times any hinted scale, with NaN for the marks of a missing value."""
        cells = self.cells(role)
        if role in _POSITION_ROLES and self.has("station") and self.has_times:
            cells = self._with_place_of_row_above(cells)

        numbers = to_numbers(cells, angles="deg" in QUANTITIES[role].units)
        if role in ("x", "y", "z", "longitude"):
            return numbers * self._scale(role)

        # -9.9 marks a missing value too, but is a real latitude, and a real temperature on a cold day.
        marked = (numbers == -9.9) & (role not in ("latitude", "height", "altitude"))
        others = np.flatnonzero(~marked & (numbers > -99))
        if marked.any() and len(others) and role in _TEMPERATURES:
            around = np.interp(np.arange(len(numbers)), others, numbers[others])
            marked &= abs(around + 9.9) > 5

        marked |= np.isin(numbers, _MISSING)
        if role in (*_TEMPERATURES, "humidity") and self._scale(role) == 1:
            marked |= np.isin(numbers, _MISSING_BUT_FOR_PRESSURE)
        return np.where(marked, np.nan, numbers) * self._scale(role)

    def _with_place_of_row_above(self, cells: list[str]) -> list[str]:
        """A row that leaves out its site's name may leave out its place too."""
        filled = list(cells)
        for row, name in enumerate(self.cells("station")):
            if row and not name and not filled[row]:
                filled[row] = filled[row - 1]
        return filled

    def _scale(self, role: str) -> float:
        hint = self.document.hints.get(f"{role}_scale")
        if not hint:
            return 1.0
        numerator, _, denominator = hint.partition("/")
        above, below = to_numbers([numerator, denominator or "1"])
        if not (abs(above) > 0 and below > 0):
            raise self.error(f"The hint {role}_scale is no number.", "Give what to multiply by, as 0.1 for tenths.")
        return float(above / below)

    def channels(self) -> tuple[Floats, Floats]:
        """The frequencies in GHz of columns headed like `Tb23.8`, and their values."""
        frequencies, columns = [], []
        for index, heading in enumerate(self.headings):
            if not self.is_from_a_service and (channel := CHANNEL.fullmatch(heading)):
                frequencies.append(float(re.sub("[_,]", ".", channel[1])))
                columns.append(to_numbers(self._cells_at(index)))
        return np.array(frequencies), np.transpose(columns)

    @property
    def has_times(self) -> bool:
        return any(map(self.has, TIME_ROLES))

    def times(self) -> Floats:
        """GPS time of each row; NaN where it cannot be read."""
        if not (self.has("mjd") or self.has("date") or self.has("year", "doy") or self.has("year", "month", "day")):
            self.require("time")

        roles = (*TIME_ROLES, "month", "day", "doy", "hour", "minute", "second", "zone")
        columns = TimeColumns(
            cells={role: self.cells(role) for role in roles if self.has(role)},
            headings={role: self.heading(role) for role in roles if self.has(role)},
            stated=self._stated,
            lines=self.lines.tolist(),
            heading_line=self.heading_line,
        )
        return read_time_columns(self.document, columns)

    def positions(self, sea_level: bool = False, height: Floats | None = None) -> Floats:
        """Earth-fixed; NaN where the table gives none. `height` replaces the table's own."""
        if self.has("x", "y", "z"):
            position = np.column_stack([self.values(axis) for axis in "xyz"])
            is_near_surface = abs(np.linalg.norm(position, axis=1) - 6.37e6) < 4e4
            return np.where(is_near_surface[:, None], position, np.nan)
        if not self.has("latitude", "longitude"):
            return np.full((len(self), 3), np.nan)

        north = abs(self._numbers("latitude"))
        east = abs(self._numbers("longitude"))
        swapped = (north > 90) & (north <= 360) & (east <= 90)
        if swapped.any():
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
        if sea_level:
            return from_sea_level(latitude, longitude, height)
        return to_cartesian(latitude, longitude, height)

    def heights(self) -> Floats:
        """Above the ellipsoid if the table has the role `height`, and else above sea level."""
        # With no other height and no azimuth, an elevation is the ground's and not a beam's.
        if self.has("elevation") and not (self.has("height") or self.has("altitude") or self.has("azimuth")):
            self._columns["altitude"] = self._columns.pop("elevation")
            self._stated["altitude"] = self._stated.get("elevation", "")
        if not self.has("altitude"):
            self.require("height")
        return self.values("height" if self.has("height") else "altitude")


def _filled_down(cells: list[str]) -> list[str]:
    filled: list[str] = []
    for cell in cells:
        filled.append(cell or (filled[-1] if filled else ""))
    return filled


def _is_units_row(cells: list[str]) -> bool:
    """Or a rule under the headings."""
    is_rule = not "".join(cells).strip("-:= ")
    has_numbers = any(re.search(r"\d\d", cell) for cell in cells)
    return (is_rule or any(map(unit_name, cells))) and not has_numbers
