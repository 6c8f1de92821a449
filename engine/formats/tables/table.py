"""The one reader of tables: it gives each column's values by role, in the engine's units."""

import re
import unicodedata
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats, Texts
from engine.core.errors import InputError, listed, quoted
from engine.formats.cells import Row, thousands_mark, to_numbers
from engine.formats.columns import Body, Column, distinct_rows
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
_MOST_NAME_CHARACTERS = 100_000_000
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

    @classmethod
    def find(cls, document: Document) -> "Table | None":
        """A weather service's table; else that under the line that names the most known columns; else None."""
        sheet = find_service_sheet(document) or find_sheet(document)
        return cls(document, sheet.heading, sheet.rows, sheet) if sheet else None

    @cached_property
    def rows(self) -> list[list[str]]:
        """The cells of each row."""
        return [list(cells) for cells in zip(*(column.cells() for column in self._body.columns), strict=True)]

    def row(self, row: int) -> list[str]:
        return self._body.row(row)

    def _data_rows(self, body: Body) -> Body:
        """Without blank rows, notes, repeated headings, sums, and the rows of units, which are taken note of."""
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
        """What the lines above the table say, for each row, of the roles that have no column."""
        has_own_place = bool(self._columns.keys() & {"latitude", "x"})
        station = self._columns.get("station")
        names = Column([""], np.zeros(len(self), np.int32)) if station is None else self._body.columns[station]

        above = {}
        for role, (unit, by_site) in self._sheet.above.items():
            if role in self._columns or (has_own_place and role not in ("zone", "station")):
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
        """Where the first number of a column is written with its unit, as `45.6 m`, that is the column's."""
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
            "since the table's other numbers mark their decimals otherwise."
        )
        self._body.columns[column] = self._body.columns[column].changed(lambda text: text.replace(mark, ""))

    def __len__(self) -> int:
        return len(self._body)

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
        return self.column(role).cells()

    def column(self, role: str) -> Column:
        """As `cells`, with each text once."""
        if role not in self._columns:
            return self._above[role]
        return self._column_at(self._columns[role])

    def _column_at(self, index: int) -> Column:
        self._read.add(index)
        return self._body.columns[index]

    def unused_headings(self) -> list[str]:
        """Of the columns that hold anything and were never asked for."""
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

    def site_column(self) -> Column:
        """In a series, a row with no name belongs to the site of the row above, as merged cells leave it."""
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
                return self._column_at(index).numbers() > 0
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
        column = self.column(role)

        # A row that leaves out its site's name may leave out its place too.
        if role in _POSITION_ROLES and self.has("station") and self.has_times and not all(column.texts):
            column = column.filled_down(is_gap=~column.where(bool) & ~self.column("station").where(bool))

        numbers = column.numbers(angles="deg" in QUANTITIES[role].units)
        if role in ("x", "y", "z", "longitude"):
            return numbers * self._scale(role)

        # -9.9 marks a missing value too, but is a real latitude, and a real temperature on a cold day.
        marked = (numbers == -9.9) & (role not in ("latitude", "height", "altitude"))
        if marked.any() and role in _TEMPERATURES and len(others := np.flatnonzero(~marked & (numbers > -99))):
            around = np.interp(np.arange(len(numbers)), others, numbers[others])
            marked &= abs(around + 9.9) > 5

        is_suspect = (numbers < -99) | (numbers > 9999)
        marked[is_suspect] |= np.isin(numbers[is_suspect], _MISSING)
        if role in (*_TEMPERATURES, "humidity") and self._scale(role) == 1:
            marked |= np.isin(numbers, _MISSING_BUT_FOR_PRESSURE)
        return np.where(marked, np.nan, numbers) * self._scale(role)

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
                columns.append(self._column_at(index).numbers())
        return np.array(frequencies), np.transpose(columns)

    @property
    def has_times(self) -> bool:
        return any(map(self.has, TIME_ROLES))

    def times(self) -> Floats:
        """GPS time of each row; NaN where it cannot be read."""
        if not (self.has("mjd") or self.has("date") or self.has("year", "doy") or self.has("year", "month", "day")):
            self.require("time")

        roles = (*TIME_ROLES, "month", "day", "doy", "hour", "minute", "second", "zone")
        by_role = {role: self.column(role) for role in roles if self.has(role)}
        if "zone" in by_role:  # one that is written once holds on
            by_role["zone"] = by_role["zone"].filled_down(is_gap=~by_role["zone"].where(bool))

        # Each spelling of a time is read once, at its first row.
        first_rows, spelling = distinct_rows(list(by_role.values()))
        columns = TimeColumns(
            cells={role: column[first_rows].cells() for role, column in by_role.items()},
            headings={role: self.heading(role) for role in by_role},
            stated=self._stated,
            lines=self.lines[first_rows].tolist(),
            heading_line=self.heading_line,
        )
        return read_time_columns(self.document, columns)[spelling]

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


def _is_units_row(cells: list[str]) -> bool:
    """Or a rule under the headings."""
    is_rule = not "".join(cells).strip("-:= ")
    has_numbers = any(re.search(r"\d\d", cell) for cell in cells)
    return (is_rule or any(map(unit_name, cells))) and not has_numbers
