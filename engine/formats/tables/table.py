"""The one reader of tables: it gives each column's values by role, in the engine's units."""

import re

import numpy as np

from engine.core.arrays import Bools, Floats
from engine.core.errors import listed, quoted
from engine.formats.cells import to_numbers
from engine.formats.columns import distinct_rows
from engine.formats.document import Document
from engine.formats.tables.quantities import QUANTITIES, squeezed
from engine.formats.tables.services import find_service_sheet
from engine.formats.tables.sheet import CHANNEL, TIME_ROLES, find_sheet
from engine.formats.tables.text_table import TextTable
from engine.formats.tables.times import TimeColumns, read_time_columns
from engine.geodesy.frames import to_cartesian
from engine.geodesy.geoid import from_sea_level

_MISSING = (-999.9, -999.0, -9999.0, -99.9, -99.99, -9999.9, -999.99, 9999.9, 99999.0, -99999.0)
#: These are possible pressures, but no temperature or humidity in any unit.
_MISSING_BUT_FOR_PRESSURE = (999.0, 999.9, 9999.0)
#: This marks a missing value too, but is a real latitude or height, and a real temperature on a cold day.
_DOUBTFUL_MARK = -9.9
#: A temperature that equals a mark for a missing value is real if the rows around it are this near to it.
_NEAR_THE_MARK = 5
_TEMPERATURES = ("temperature", "dew_point", "wet_bulb")
_POSITION_ROLES = ("latitude", "longitude", "height", "altitude", "x", "y", "z")


class Table(TextTable):
    """A table whose columns are read as quantities, in the engine's units."""

    @classmethod
    def find(cls, document: Document) -> "Table | None":
        """Return a weather service's table; else that under the line that names the most known columns; else None."""
        sheet = find_service_sheet(document) or find_sheet(document)
        return cls(document, sheet.heading, sheet.rows, sheet) if sheet else None

    def values(self, role: str, like: str = "", count: bool = True) -> Floats:
        """Read a column in the engine's unit, with NaN for an absent column and for missing or impossible values.

        `like` is a role whose unit this column shares, unless its own header or magnitude says otherwise. Without
        `count`, gaps are expected, and the warning names only the cells that hold digits and are no number.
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
        else:
            lines = self.lines[self._unreadable(role)].tolist()
            self.document.left_out(lines, "value", f"of {quantity.label} that cannot be read as a number")

        flagged = self._flagged(role) & np.isfinite(values)
        self.document.left_out(self.lines[flagged].tolist(), "value", f"of {quantity.label} that the file flags as bad")
        return np.where(flagged, np.nan, values)

    def _unreadable(self, role: str) -> Bools:
        column = self.column(role)
        is_no_number = np.isnan(column.numbers(angles="deg" in QUANTITIES[role].units))
        if not is_no_number.any():
            return is_no_number
        return is_no_number & column.where(lambda text: any(map(str.isdigit, text)))

    def _flagged(self, role: str) -> Bools:
        """Find the values that ARM's flags call bad. Their column has `qc_` before the heading, and zero is good."""
        wanted = "qc" + squeezed(re.sub(r"[(\[].*", "", self.heading(role)))
        for index, heading in enumerate(self.headings):
            if squeezed(re.sub(r"[(\[].*", "", heading)) == wanted:
                return self._column_at(index).numbers() > 0
        return np.zeros(len(self), bool)

    def states_unit(self, role: str) -> bool:
        """Tell whether the file or the user names the column's unit, so that it is no guess."""
        return bool(self._stated.get(role)) or f"{role}_scale" in self.document.hints

    def unit(self, role: str, like: str = "") -> str:
        """Choose a column's unit: the stated one, else the one that fits the values, else that of the role `like`."""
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
        fitting = []
        for guess in quantity.guesses:
            factor, offset = quantity.units[guess]
            if low <= large * factor + offset <= high:
                fitting.append(guess)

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
        """Return °F or tenths, where the table's other columns or the numbers themselves show it; else empty."""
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
        """Return a column's numbers as written, times any hinted scale, with NaN for the marks of a missing value."""
        column = self.column(role)

        # A row that leaves out its site's name may leave out its place too.
        if role in _POSITION_ROLES and self.has("station") and self.has_times and not all(column.texts):
            column = column.filled_down(is_gap=~column.where(bool) & ~self.column("station").where(bool))

        numbers = column.numbers(angles="deg" in QUANTITIES[role].units)
        scale = self._scale(role)
        is_missing = _marks_of_missing(numbers, role, is_scaled=scale != 1)
        return np.where(is_missing, np.nan, numbers) * scale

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
        """Return the frequencies in GHz of columns headed like `Tb23.8`, and their values."""
        frequencies, columns = [], []
        for index, heading in enumerate(self.headings):
            if not self.is_from_a_service and (channel := CHANNEL.fullmatch(heading)):
                frequencies.append(float(re.sub("[_,]", ".", channel[1])))
                columns.append(self._column_at(index).numbers())
        return np.array(frequencies), np.transpose(columns)

    def times(self) -> Floats:
        """Return the GPS time of each row; NaN where it cannot be read."""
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
        """Read Earth-fixed positions; NaN where the table gives none. `height` replaces the table's own."""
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
        """Read the heights: above the ellipsoid if the table has the role `height`, and else above sea level."""
        # With no other height and no azimuth, an elevation is the ground's and not a beam's.
        if self.has("elevation") and not (self.has("height") or self.has("altitude") or self.has("azimuth")):
            self._columns["altitude"] = self._columns.pop("elevation")
            self._stated["altitude"] = self._stated.get("elevation", "")
        if not self.has("altitude"):
            self.require("height")
        return self.values("height" if self.has("height") else "altitude")


def _marks_of_missing(numbers: Floats, role: str, is_scaled: bool) -> Bools:
    """Mark those of a column's numbers, as they are written, that stand for no value."""
    if role in ("x", "y", "z", "longitude"):
        return np.zeros(len(numbers), bool)

    is_mark = (numbers == _DOUBTFUL_MARK) & (role not in ("latitude", "height", "altitude"))
    if role in _TEMPERATURES and is_mark.any():
        real_rows = np.flatnonzero(~is_mark & (numbers > -99))
        if len(real_rows):
            around = np.interp(np.arange(len(numbers)), real_rows, numbers[real_rows])
            is_mark &= abs(around - _DOUBTFUL_MARK) > _NEAR_THE_MARK

    is_suspect = (numbers < -99) | (numbers > 9999)
    is_mark[is_suspect] |= np.isin(numbers[is_suspect], _MISSING)

    if role in (*_TEMPERATURES, "humidity") and not is_scaled:
        is_mark |= np.isin(numbers, _MISSING_BUT_FOR_PRESSURE)
    return is_mark
