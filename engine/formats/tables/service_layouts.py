"""The layouts of weather services' tables, whose headings do not always mean what they seem to.

KNMI's `RH` is rain and its `P` is reduced to sea level; the DWD's `P0` is the barometer's own; NOAA packs a value and
its quality code into one cell. Each layout is known by a few headings that no other table has together.
"""

from collections.abc import Callable
from dataclasses import dataclass

from engine.formats.document import Document
from engine.formats.tables import service_preparations as preparations
from engine.formats.tables.sheet import Meaning, Sheet

_NOAA_PLACE: dict[str, Meaning] = {
    "STATION": ("station", ""),
    "DATE": ("time", ""),
    "LATITUDE": ("latitude", "deg"),
    "LONGITUDE": ("longitude", "deg"),
    "ELEVATION": ("altitude", "m"),
}


@dataclass(frozen=True)
class Layout:
    name: str
    #: Headings that tell the layout, in capitals.
    signature: tuple[str, ...]
    #: The columns' meanings by heading, in capitals unless the case matters. Of two for one role, the first is taken.
    meanings: dict[str, Meaning]
    #: Whatever else the sheet needs before it is read.
    prepare: Callable[[Document, Sheet], None] = lambda document, sheet: None
    #: What to download in its place, if the file turns out to hold no weather.
    remedy: str = "Download it with pressure, temperature and humidity."
    #: The columns without a meaning that `prepare` reads.
    further_headings: tuple[str, ...] = ()


LAYOUTS = [
    Layout(
        "NOAA's Integrated Surface Database", ("STATION", "DATE", "TMP", "DEW"), _NOAA_PLACE, preparations.prepare_isd
    ),
    Layout(
        "the abbreviated table of NOAA's Integrated Surface Database",
        ("YR--MODAHRMN",),
        {
            "YR--MODAHRMN": ("time", "utc"),
            "TEMP": ("temperature", "f"),
            "DEWP": ("dew_point", "f"),
            "STP": ("pressure", "hpa"),
            "ALT": ("altimeter", "inhg"),
            "SLP": ("sea_level_pressure", "hpa"),
        },
        preparations.prepare_abbreviated_isd,
        further_headings=("USAF", "WBAN"),
    ),
    Layout(
        "NOAA's GHCN-hourly",
        ("TEMPERATURE", "TEMPERATURE_QUALITY_CODE"),
        {
            **_NOAA_PLACE,
            "STATION_ID": ("station", ""),
            **{role.upper(): (role, "") for role in ("year", "month", "day", "hour", "minute")},
            "TEMPERATURE": ("temperature", "c"),
            "DEW_POINT_TEMPERATURE": ("dew_point", "c"),
            "RELATIVE_HUMIDITY": ("humidity", "%"),
            "STATION_LEVEL_PRESSURE": ("pressure", "hpa"),
            "SEA_LEVEL_PRESSURE": ("sea_level_pressure", "hpa"),
            "ALTIMETER": ("altimeter", "hpa"),
        },
        preparations.prepare_ghcnh,
    ),
    Layout(
        "NOAA's Local Climatological Data",
        ("DATE", "HOURLYDRYBULBTEMPERATURE"),
        {
            **_NOAA_PLACE,
            "HOURLYDRYBULBTEMPERATURE": ("temperature", ""),
            "HOURLYDEWPOINTTEMPERATURE": ("dew_point", ""),
            "HOURLYRELATIVEHUMIDITY": ("humidity", "%"),
            "HOURLYSTATIONPRESSURE": ("pressure", ""),
            "HOURLYSEALEVELPRESSURE": ("sea_level_pressure", ""),
            "HOURLYALTIMETERSETTING": ("altimeter", ""),
        },
        preparations.prepare_lcd,
        further_headings=("REM",),
    ),
    Layout(
        "NOAA's Global Summary of the Day",
        ("DATE", "TEMP", "DEWP", "STP", "FRSHTT"),
        {},
        remedy="Download the station's GHCN-hourly or Global Hourly file.",
    ),
    Layout(
        "NOAA's GHCN-daily",
        ("STATION", "DATE", "TMAX", "TMIN"),
        {},
        remedy="Download the station's GHCN-hourly or Global Hourly file.",
    ),
    Layout(
        "a file of NOAA's National Data Buoy Center",
        ("YY", "DD", "WDIR", "PRES", "ATMP"),
        {
            "YY": ("year", ""),
            "MM": ("month", ""),
            "DD": ("day", ""),
            "hh": ("hour", ""),
            "mm": ("minute", ""),
            "PRES": ("sea_level_pressure", "hpa"),
            "ATMP": ("temperature", "c"),
            "DEWP": ("dew_point", "c"),
        },
        preparations.prepare_ndbc,
    ),
    Layout(
        "a product of the DWD's Climate Data Center",
        ("STATIONS_ID", "MESS_DATUM"),
        {
            "STATIONS_ID": ("station", ""),
            "MESS_DATUM": ("time", "utc"),
            **dict.fromkeys(("P0", "PP_10", "P_STD", "PP_TER"), ("pressure", "hpa")),
            "P": ("sea_level_pressure", "hpa"),
            **dict.fromkeys(("TT_TU", "TT_10", "TT_STD", "TT", "TT_TER"), ("temperature", "c")),
            **dict.fromkeys(("RF_TU", "RF_10", "RF_STD", "RF_TER"), ("humidity", "%")),
            **dict.fromkeys(("TD", "TD_10", "TD_STD"), ("dew_point", "c")),
            "VP_STD": ("vapour_pressure", "hpa"),
        },
        preparations.prepare_dwd,
        remedy="Download the hourly pressure and air_temperature, or the 10-minute air_temperature.",
    ),
    Layout(
        "the DWD's history of a station's places",
        ("STATIONS_ID", "STATIONSHOEHE", "GEOGR.BREITE"),
        {
            "STATIONS_ID": ("station", ""),
            "GEOGR.BREITE": ("latitude", "deg"),
            "GEOGR.LAENGE": ("longitude", "deg"),
            "STATIONSHOEHE": ("altitude", "m"),
        },
        preparations.prepare_dwd_places,
    ),
    Layout(
        "a file of KNMI",
        ("STN", "YYYYMMDD"),
        {
            "STN": ("station", ""),
            "YYYYMMDD": ("date", "utc"),
            **dict.fromkeys(("HH", "H"), ("hour", "")),
            "T": ("temperature", "0.1c"),
            "TD": ("dew_point", "0.1c"),
            "U": ("humidity", "%"),
            "P": ("sea_level_pressure", "0.1hpa"),
        },
        preparations.prepare_knmi,
        remedy="Download the hourly values (uurgegevens) with T, U and P.",
    ),
    *(
        Layout(
            "the Iowa Environmental Mesonet's METAR archive",
            ("STATION", "VALID", telling),
            {
                "STATION": ("station", ""),
                "VALID": ("time", ""),
                "LAT": ("latitude", "deg"),
                "LON": ("longitude", "deg"),
                "ELEVATION": ("altitude", "m"),
                "TMPF": ("temperature", "f"),
                "TMPC": ("temperature", "c"),
                "DWPF": ("dew_point", "f"),
                "DWPC": ("dew_point", "c"),
                "RELH": ("humidity", "%"),
                "ALTI": ("altimeter", "inhg"),
                "MSLP": ("sea_level_pressure", "hpa"),
            },
            preparations.prepare_iem,
            further_headings=("metar",),
        )
        for telling in ("TMPF", "TMPC", "ALTI")
    ),
    Layout(
        "a file of Meteostat",
        ("TEMP", "RHUM", "PRES", "WPGT"),
        {
            **{role.upper(): (role, "") for role in ("station", "time", "date", "year", "month", "day", "hour")},
            **{role.upper(): (role, "deg") for role in ("latitude", "longitude")},
            "ELEVATION": ("altitude", "m"),
            "TEMP": ("temperature", ""),
            "DWPT": ("dew_point", ""),
            "RHUM": ("humidity", "%"),
            "PRES": ("sea_level_pressure", ""),
        },
    ),
]
