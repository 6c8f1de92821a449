"""The columns that tables may have: their usual names, units and possible values."""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from engine.atmosphere.humidity import ZERO_CELSIUS
from engine.atmosphere.zenith_delays import TOTAL_DELAY_RANGE_M

Units = dict[str, tuple[float, float]]  # factor and offset to the engine's unit

_LENGTH: Units = {"m": (1, 0), "cm": (1e-2, 0), "mm": (1e-3, 0), "km": (1e3, 0), "ft": (0.3048, 0)}
_ANGLE: Units = {"deg": (np.pi / 180, 0), "rad": (1, 0)}
_TEMPERATURE: Units = {"k": (1, 0), "c": (1, ZERO_CELSIUS), "f": (5 / 9, 459.67 * 5 / 9)}
_PRESSURE: Units = {
    "hpa": (1, 0), "pa": (0.01, 0), "kpa": (10, 0), "0.1hpa": (0.1, 0),
    "bar": (1000, 0), "mmhg": (1.333224, 0), "inhg": (33.86389, 0),
}  # fmt: skip
_SPELLINGS = {
    "m": "meter meters metre metres", "mm": "kgm2 millimeters millimetres", "cm": "gcm2", "ft": "feet",
    "deg": "degree degrees degn dege degreesnorth degreeseast dd", "rad": "radians",
    "k": "kelvin degk", "c": "degc celsius", "f": "degf fahrenheit",
    "hpa": "mb mbar millibar", "0.1hpa": "01hpa", "%": "pct percent", "fraction": "frac 01",
}  # fmt: skip
_UNIT_NAMES = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_ALL_UNITS = {*_LENGTH, *_ANGLE, *_TEMPERATURE, *_PRESSURE, "%", "fraction", "utc", "gps", "s"}


@dataclass(frozen=True)
class Quantity:
    label: str
    names: str
    units: Units = field(default_factory=dict)
    possible: tuple[float, float] = (-np.inf, np.inf)
    #: The units to try where the header names none. With several, magnitude decides: the column's
    #: large values must fall in `typical` under exactly one of them.
    guesses: tuple[str, ...] = ()
    typical: tuple[float, float] = (-np.inf, np.inf)


def _delay(label: str, names: str, possible: tuple[float, float], typical: tuple[float, float]) -> Quantity:
    return Quantity(label, names, _LENGTH, possible, ("m", "cm", "mm"), typical)


def _temperature(label: str, names: str) -> Quantity:
    return Quantity(label, names, _TEMPERATURE, (150, 335), ("k", "c"), (185, 330))


def _metres(label: str, names: str, low: float, high: float) -> Quantity:
    return Quantity(label, names, _LENGTH, (low, high), ("m",))


def _degrees(label: str, names: str, low: float, high: float) -> Quantity:
    return Quantity(label, names, _ANGLE, (np.radians(low), np.radians(high)), ("deg",))


#: By role. Names are compared in lower case, with only their letters and digits; earlier ones go first.
QUANTITIES = {
    "station": Quantity(
        "station", "station site stationid siteid stationname sitename wmoid wmo code marker name id stn sta point"
    ),
    "time": Quantity("time", "time datetime timestamp epoch utc timeutc gpstime gpst validtime times timeofday sod"),
    "date": Quantity("date", "date datum yyyymmdd"),
    "year": Quantity("year", "year yyyy yr"),
    "month": Quantity("month", "month mon"),
    "day": Quantity("day", "day dd"),
    "doy": Quantity("day of year", "doy dayofyear yday"),
    "hour": Quantity("hour", "hour hh hr"),
    "minute": Quantity("minute", "minute min"),
    "second": Quantity("second", "second seconds sec ss"),
    "mjd": Quantity("modified Julian date", "mjd"),
    "latitude": _degrees("latitude", "latitude lat phi", -90, 90),
    "longitude": _degrees("longitude", "longitude lon long lng lambda", -180, 360),
    "height": _metres("height", "height ellipsoidalheight ellipsoidheight ellheight hell hgt hae ht h", -600, 60_000),
    "altitude": _metres(
        "height above sea level",
        "altitude alt orthometricheight geopotentialheight sealevelheight heightmsl hmsl msl gph hght", -600, 60_000,
    ),
    "x": _metres("X", "x ecefx xecef stax", -6.5e6, 6.5e6),
    "y": _metres("Y", "y ecefy yecef stay", -6.5e6, 6.5e6),
    "z": _metres("Z", "z ecefz zecef staz", -6.5e6, 6.5e6),
    "satellite": Quantity("satellite", "satellite sat prn sv"),
    "azimuth": _degrees("azimuth", "azimuth az azi azact", -360, 360),
    "elevation": _degrees("elevation", "elevation elevationangle elev ele el elact", -90, 180),
    "pressure": Quantity(
        "pressure", "pressure airpressure stationpressure surfacepressure press pres pr qfe baro p",
        _PRESSURE, (0.5, 1100), ("hpa", "pa", "kpa", "0.1hpa"), (450, 1100),
    ),
    "sea_level_pressure": Quantity("sea-level pressure", "sealevelpressure pressuremsl mslp slp pmsl qnh qff"),
    "temperature": _temperature("temperature", "temperature airtemperature drybulb temp tair tamb tdry ta t"),
    "dew_point": _temperature("dew point", "dewpoint dewpointtemperature dewpt dwpt tdew dew td"),
    "wet_bulb": _temperature("wet bulb", "wetbulb wetbulbtemperature twet twb tw"),
    "humidity": Quantity(
        "relative humidity", "relativehumidity humidity relhum relh rhum hum rh",
        {"%": (1, 0), "fraction": (100, 0)}, (0, 105), ("%", "fraction"), (1.06, 105),
    ),
    "vapour_pressure": Quantity("vapour pressure", "vapourpressure vaporpressure", _PRESSURE, (0, 80), ("hpa",)),
    "ztd": _delay(
        "zenith total delay", "ztd zenithtotaldelay totaldelay zenithdelay trotot zpd",
        TOTAL_DELAY_RANGE_M, TOTAL_DELAY_RANGE_M,
    ),
    "zhd": _delay(
        "hydrostatic delay", "zhd hydrostaticdelay zenithhydrostaticdelay drydelay trodry", (0.9, 2.6), (0.9, 2.6)
    ),
    "zwd": _delay("wet delay", "zwd wetdelay zenithwetdelay trowet wetpathdelay", (0, 2), (0.007, 0.6)),
    "sigma": _delay("sigma", "ztdsigma sigmaztd sigztd ztdstd ztderror stddev sigma std", (0, 3), (2e-4, 0.019)),
    "gradient_east": _delay("east gradient", "gradienteast eastgradient tgetot ge", (-0.05, 0.05), (1e-4, 0.009)),
    "gradient_north": _delay("north gradient", "gradientnorth northgradient tgntot gn", (-0.05, 0.05), (1e-4, 0.009)),
    "water": Quantity(
        "water vapour", "pwv iwv ipw ipwv pw precipitablewater watervapour watervapor intvapor vint vap",
        _LENGTH, (0, 0.3), ("mm", "cm"), (0.001, 0.085),
    ),
    "rain": Quantity("rain", "rain rainflag raining rainrate"),
}  # fmt: skip
_ROLES = {name: (role, rank) for role, q in QUANTITIES.items() for rank, name in enumerate(q.names.split())}


def squeezed(text: str) -> str:
    """Lower case, with only letters, digits and the per cent sign."""
    return re.sub(r"[^a-z0-9%]", "", unicodedata.normalize("NFKD", text).lower())


def unit_name(text: str) -> str:
    """The unit that the text spells; empty if it spells none."""
    word = "deg" if text.strip() == "°" else squeezed(text)
    unit = _UNIT_NAMES.get(word, word)
    return unit if unit in _ALL_UNITS else ""


def understand(heading: str) -> tuple[str, int, str]:
    """The role of a heading such as `Hgt_m` or `Temp (°C)`, its rank among the role's names, and its unit.

    A unit in brackets that is not known comes back as it was written.
    """
    bracket = re.fullmatch(r"(.+?)[(\[](.*)[)\]]\W*", heading.strip())
    name, unit = (bracket[1], unit_name(bracket[2]) or bracket[2].strip()) if bracket else (heading, "")
    cuts = [m.start() for m in re.finditer(r"[_\s/,°%]|(?<=[a-z])[A-Z]", name)] if not unit else []
    for head, tail in [(name, unit), *((name[:cut], unit_name(name[cut:])) for cut in cuts)]:
        if (tail or head is name) and (known := _ROLES.get(squeezed(head).removesuffix("in" if tail else ""))):
            return *known, "gps" if "gps" in squeezed(head) else tail
    return "", 0, unit
