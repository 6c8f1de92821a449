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
_TEMPERATURE: Units = {"k": (1, 0), "c": (1, ZERO_CELSIUS), "f": (5 / 9, 459.67 * 5 / 9), "0.1c": (0.1, ZERO_CELSIUS)}
_PRESSURE: Units = {
    "hpa": (1, 0), "pa": (0.01, 0), "kpa": (10, 0), "0.1hpa": (0.1, 0),
    "bar": (1000, 0), "mmhg": (1.333224, 0), "inhg": (33.86389, 0), "psi": (68.94757, 0),
}  # fmt: skip
_SPELLINGS = {
    "m": "meter meters metre metres mamsl masl", "mm": "kgm2 millimeters millimetres", "cm": "gcm2", "ft": "feet",
    "deg": "degree degrees degn dege degreesnorth degreeseast degreen degreee dd north east", "rad": "radians",
    "k": "kelvin degk", "c": "degc celsius degreec degreesc degreecelsius degreescelsius",
    "f": "degf fahrenheit degreef degreesf degreesfahrenheit",
    "hpa": "mb mbar millibar millibars", "0.1hpa": "01hpa", "0.1c": "01c", "inhg": "inchesofmercury incheshg",
    "%": "pct percent %rh", "fraction": "frac 01",
}  # fmt: skip
_UNIT_NAMES = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_ALL_UNITS = {*_LENGTH, *_ANGLE, *_TEMPERATURE, *_PRESSURE, "%", "fraction", "utc", "gps", "s"}
_SCALED = re.compile(r"(?i)(?:in )?(0?[.,]0*1|1/10+|10+|tenths?|hundredths?)(?: of)?(?: an?)?[ *x]*(\D.*)")
_SCALE_WORDS = {"tenth": 0.1, "hundredth": 0.01}
#: Words around a name that say how or where it was measured, and not what.
_QUALIFIERS = re.compile(r"^(hourly|outdoor|outside|ambient|air)|(2m|at2m|mean|avg|average|out|outdoor|inst|value)$")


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

    def conversion(self, unit: str) -> tuple[float, float] | None:
        """Find the factor and the offset of a unit such as `hpa`, `0.01 inHg` or `tenths of °C`; None if unknown."""
        if unit in self.units:
            return self.units[unit]

        scale = 1.0
        if scaled := _SCALED.fullmatch(unit.strip()):
            number = scaled[1].lower().removesuffix("s").replace(",", ".")
            scale = 1 / float(number[2:]) if "/" in number else _SCALE_WORDS.get(number) or float(number)
            unit = scaled[2]

        # American barometers say just "in".
        name = "inhg" if squeezed(unit) in ("in", "inches") else unit_name(unit)
        if name not in self.units:
            return None
        factor, offset = self.units[name]
        return scale * factor, offset


def _delay(label: str, names: str, possible: tuple[float, float], typical: tuple[float, float]) -> Quantity:
    return Quantity(label, names, _LENGTH, possible, ("m", "cm", "mm"), typical)


def _pressure(label: str, names: str, possible: tuple[float, float]) -> Quantity:
    return Quantity(label, names, _PRESSURE, possible, ("hpa", "pa", "kpa", "0.1hpa", "inhg"), (450, 1100))


def _temperature(label: str, names: str) -> Quantity:
    return Quantity(label, names, _TEMPERATURE, (150, 335), ("k", "c"), (185, 330))


def _metres(label: str, names: str, low: float, high: float) -> Quantity:
    return Quantity(label, names, _LENGTH, (low, high), ("m",))


def _degrees(label: str, names: str, low: float, high: float) -> Quantity:
    return Quantity(label, names, _ANGLE, (np.radians(low), np.radians(high)), ("deg",))


#: Names of pressure that say it is the barometer's own, and not reduced to sea level.
_AT_SENSOR = (
    "stationpressure stationlevelpressure pressurestation stnpress stnpressure surfacepressure absolutepressure "
    "pressureabsolute abspressure baromabsin atmospressure qfe psfc"
)
#: The quantities by role. Names are compared in lower case, with only their letters and digits; earlier ones go first.
QUANTITIES = {
    "station": Quantity(
        "station",
        "station site stationid siteid stationname sitename wmoid wmo icao code marker name id stn sta point "
        "locationid",
    ),
    "time": Quantity(
        "time",
        "time datetime timestamp epoch utc timeutc gpstime gpst validtime valid observationtime obstime times "
        "timeofday sod hhmm zeit uhrzeit localtime timelocal datetimelocal localdatetime",
    ),
    "date": Quantity("date", "date datum yyyymmdd"),
    "year": Quantity("year", "year yyyy yr"),
    "month": Quantity("month", "month mon"),
    "day": Quantity("day", "day dd"),
    "doy": Quantity("day of year", "doy dayofyear yday"),
    "hour": Quantity("hour", "hour hh hr"),
    "minute": Quantity("minute", "minute min"),
    "second": Quantity("second", "second seconds sec ss"),
    "mjd": Quantity("modified Julian date", "mjd"),
    "zone": Quantity(
        "time zone",
        "utcoffsetseconds utcoffsetminutes utcoffsetmin utcoffsethours utcoffset gmtoffset tzoffset timezoneoffset "
        "offsetfromutc timezone tz timezoneabbreviation zeitzone",
    ),
    "latitude": _degrees("latitude", "latitude lat phi", -90, 90),
    "longitude": _degrees("longitude", "longitude lon long lng lambda", -180, 360),
    "height": _metres("height", "height ellipsoidalheight ellipsoidheight ellheight hell hgt hae ht h", -600, 60_000),
    "altitude": _metres(
        "height above sea level",
        "altitude alt orthometricheight geopotentialheight sealevelheight heightmsl hmsl msl gph hght "
        "stationelevation barometerelevation", -600, 60_000,
    ),
    "x": _metres("X", "x ecefx xecef stax", -6.5e6, 6.5e6),
    "y": _metres("Y", "y ecefy yecef stay", -6.5e6, 6.5e6),
    "z": _metres("Z", "z ecefz zecef staz", -6.5e6, 6.5e6),
    "satellite": Quantity("satellite", "satellite sat prn sv"),
    "azimuth": _degrees("azimuth", "azimuth az azi azact", -360, 360),
    "elevation": _degrees("elevation", "elevation elevationangle elev ele el elact", -90, 180),
    "pressure": _pressure(
        "pressure",
        f"{_AT_SENSOR} pressure airpressure atmosphericpressure barometricpressure barometer luftdruck pression "
        "presion pressao press pres pr baro bp p",
        (0.5, 1100),
    ),
    "sea_level_pressure": _pressure(
        "sea-level pressure",
        "sealevelpressure meansealevelpressure pressuremsl mslpressure pressuresealevel pressureatsealevel "
        "relativepressure pressurerelative baromrelin mslp slp pmsl prmsl qff",
        (850, 1100),
    ),
    "altimeter": _pressure("altimeter setting", "altimetersetting altimeter altim alti qnh", (850, 1100)),
    "temperature": _temperature(
        "temperature",
        "temperature airtemperature drybulbtemperature drybulb temperatur lufttemperatur temperatura temp tmpc tmpf "
        "airtc tair tamb tdry t2m ta t",
    ),
    "dew_point": _temperature(
        "dew point", "dewpoint dewpointtemperature dewpointtemp taupunkt dewpt dwpt dwpc dwpf dewp tdew d2m dew td"
    ),
    "wet_bulb": _temperature("wet bulb", "wetbulb wetbulbtemperature twet twb tw"),
    "humidity": Quantity(
        "relative humidity",
        "relativehumidity humidity relhumidity relativefeuchte luftfeuchte luftfeuchtigkeit humidite humedad umidade "
        "relhum relh rhum hum rh",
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
    "sigma": _delay(
        "sigma",
        "ztdsigma sigmaztd sigztd ztdsig ztdstd ztdstddev stdztd ztdsd ztderror ztderr ztduncertainty ztdrms "
        "trototstddev stddev stdev sigma sig std sd uncertainty formalerror",
        (0, np.inf), (2e-4, 0.019),
    ),
    "gradient_east": _delay("east gradient", "gradienteast eastgradient tgetot ge", (-0.05, 0.05), (1e-4, 0.009)),
    "gradient_north": _delay("north gradient", "gradientnorth northgradient tgntot gn", (-0.05, 0.05), (1e-4, 0.009)),
    "water": Quantity(
        "water vapour", "pwv iwv ipw ipwv pw precipitablewater watervapour watervapor intvapor vint vap",
        _LENGTH, (0, 0.3), ("mm", "cm"), (0.001, 0.085),
    ),
    "rain": Quantity("rain", "rain rainflag raining rainrate wetwindow"),
    "quality": Quantity("quality flag", "qualityflag qcflag qualityflags flag flags qc"),
}  # fmt: skip
#: The first four make a table one of weather; the others are forms of humidity.
WEATHER_ROLES = (
    "pressure", "sea_level_pressure", "altimeter", "temperature",
    "dew_point", "wet_bulb", "humidity", "vapour_pressure",
)  # fmt: skip
_ROLES = {name: (role, rank) for role, q in QUANTITIES.items() for rank, name in enumerate(q.names.split())}
#: Names that carry their unit, or their zone, within them.
_IMPLIED_UNITS = {
    "tmpf": "f", "dwpf": "f", "tmpc": "c", "dwpc": "c", "airtc": "c", "gpstime": "gps", "gpst": "gps",
    "localtime": "local time", "timelocal": "local time", "datetimelocal": "local time", "localdatetime": "local time",
}  # fmt: skip
#: A name that is known only without its qualifiers ranks below all that are known whole.
_QUALIFIED_RANK = 100


def squeezed(text: str) -> str:
    """Reduce a name to lower case, with only letters, digits and the per cent sign."""
    return re.sub(r"[^a-z0-9%]", "", unicodedata.normalize("NFKD", text).lower())


def unit_name(text: str) -> str:
    """Return the unit that the text spells; empty if it spells none."""
    word = "deg" if text.strip() == "°" else squeezed(text.replace("º", ""))
    unit = _UNIT_NAMES.get(word, word)
    return unit if unit in _ALL_UNITS else ""


def says_at_sensor(heading: str) -> bool:
    """Tell whether a heading of pressure rules out a reduction to sea level."""
    role, rank, _ = understand(heading)
    return role == "pressure" and rank % _QUALIFIED_RANK < len(_AT_SENSOR.split())


def understand(heading: str) -> tuple[str, int, str]:
    """Return the role of a heading such as `Hgt_m` or `Temp (°C)`, its rank among the role's names, and its unit.

    A unit in brackets that is not known comes back as it was written.
    """
    if bracket := re.fullmatch(r"(.+?)[(\[]([^(\[]*)[)\]]\W*", heading.strip()):
        # The brackets may hold part of the name, as in `Pressure (sea level)`.
        if not unit_name(bracket[2]) and squeezed(heading) in _ROLES:
            return *_ROLES[squeezed(heading)], ""
        readings = [(bracket[1], unit_name(bracket[2]) or bracket[2].strip())]
    else:
        readings = [(heading, "")]

    # Otherwise the unit may follow the name, after a separator or as a capital.
    name, unit = readings[0]
    if not unit:
        for cut in re.finditer(r"[_\s/,°%]|(?<=[a-z])[A-Z]", name):
            if tail := unit_name(name[cut.start() :]):
                readings.append((name[: cut.start()], tail))

    for name, stated in readings:
        if known := _role_of(squeezed(name), has_unit=bool(stated)):
            return *known, _IMPLIED_UNITS.get(squeezed(name), "") if not stated else _zone_or(stated, name)
    return "", 0, unit


def _zone_or(unit: str, name: str) -> str:
    """Return the unit, or `gps` for a heading such as `gps_time (s)`, which is in GPS time whatever its unit."""
    return "gps" if "gps" in squeezed(name) else unit


def _role_of(name: str, has_unit: bool) -> tuple[str, int] | None:
    """Find a squeezed name's role and rank.

    The name may end in the `in` of `height in m`, or have qualifiers as `temperature_2m` does.
    """
    for bare in (name, name.removesuffix("in") if has_unit else name):
        if bare in _ROLES:
            return _ROLES[bare]

    # Only the weather's names are looked for without qualifiers: `air_time` is no time.
    role, rank = _ROLES.get(_QUALIFIERS.sub("", _QUALIFIERS.sub("", name)), ("", 0))
    if role in WEATHER_ROLES:
        return role, rank + _QUALIFIED_RANK
    return None
