"""The tables of weather services, whose headings mean what the service says and not what they seem to.

KNMI's `RH` is rain and its `P` is reduced to sea level; the DWD's `P0` is the barometer's own; NOAA packs a value and
its quality code into one cell. Each layout is known by a few headings that no other table has together.
"""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.ndimage import median_filter

from engine.core.arrays import nearest
from engine.core.errors import listed
from engine.formats import dates
from engine.formats.cells import DELIMITERS, Row, is_spreadsheet, spreadsheet_rows, text_rows, to_numbers
from engine.formats.document import Document
from engine.formats.tables import reports
from engine.formats.tables.quantities import WEATHER_ROLES, squeezed
from engine.formats.tables.sheet import Meaning, Sheet
from engine.geodesy.time import DAY

#: KNMI lists its stations and explains its columns first.
_MOST_TITLE_LINES = 200
_NOAA_PLACE: dict[str, Meaning] = {
    "STATION": ("station", ""),
    "DATE": ("time", ""),
    "LATITUDE": ("latitude", "deg"),
    "LONGITUDE": ("longitude", "deg"),
    "ELEVATION": ("altitude", "m"),
}


@dataclass(frozen=True)
class _Layout:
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
            for layout in _LAYOUTS:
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


def _sheet(document: Document, layout: _Layout, rows: list[Row], at: int) -> Sheet:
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


def _prepare_isd(document: Document, sheet: Sheet) -> None:
    """Split ISD's cells, which are `value,code`.

    MA1 has two such pairs: the altimeter setting and the station pressure.
    """
    assert sheet.meanings is not None
    for heading, source, place, meaning in (
        ("TMP", "TMP", 0, ("temperature", "0.1c")),
        ("DEW", "DEW", 0, ("dew_point", "0.1c")),
        ("SLP", "SLP", 0, ("sea_level_pressure", "0.1hpa")),
        ("MA1 station pressure", "MA1", 2, ("pressure", "0.1hpa")),
        ("MA1", "MA1", 0, ("altimeter", "0.1hpa")),
    ):
        if source in sheet.headings:
            pairs = [[*cell.split(",")[place:], "", ""] for cell in sheet.column(source)]
            sheet.put(heading, [pair[0] for pair in pairs])
            reports.drop_suspect(document, sheet, heading, codes=[pair[1] for pair in pairs])
            sheet.meanings[heading] = meaning


def _prepare_abbreviated_isd(document: Document, sheet: Sheet) -> None:
    """Name the stations of ISD's abbreviated table. One that has no USAF number has nines there, and a WBAN number."""
    assert sheet.meanings is not None

    def numbers(heading: str, digits: int) -> list[str]:
        """Spreadsheets drop the leading zeros, and pandas adds a decimal."""
        return [cell and cell.removesuffix(".0").zfill(digits) for cell in sheet.column(heading)]

    both = zip(numbers("USAF", 6), numbers("WBAN", 5), strict=True)
    sheet.put("station", [wban if usaf == "999999" else usaf for usaf, wban in both])
    sheet.meanings["station"] = ("station", "")
    sheet.spent |= {"USAF", "WBAN"}


def _prepare_ghcnh(document: Document, sheet: Sheet) -> None:
    for heading in sheet.headings:
        name, _, aspect = heading.upper().partition("_QUALITY_")
        if aspect and name in sheet.headings:
            reports.drop_suspect(document, sheet, name, codes=sheet.column(heading))

    # Each quantity comes with five columns about its source.
    about = re.compile(r"(?i).*_(code|report_type|source_station_id)")
    sheet.spent |= set(filter(about.fullmatch, sheet.headings))


def _prepare_lcd(document: Document, sheet: Sheet) -> None:
    """Prepare Local Climatological Data.

    Times are local standard time. The first edition is in °F and inches, the second in °C and hPa.
    """
    assert sheet.meanings is not None
    measured = [heading for heading in sheet.meanings if heading.startswith("HOURLY")]
    is_hourly = np.any([np.array(sheet.column(heading), str) != "" for heading in measured], axis=0)
    sheet.rows = [row for row, hourly in zip(sheet.rows, is_hourly, strict=True) if hourly]

    # An `s` after a value marks it as suspect.
    for heading in measured:
        codes = ["2" if cell.endswith("s") else "" for cell in sheet.column(heading)]
        reports.drop_suspect(document, sheet, heading, codes)

    pressures = [heading for heading in measured if "PRESSURE" in heading or "ALTIMETER" in heading]
    numbers = to_numbers([cell for heading in pressures for cell in sheet.column(heading)])
    if np.isfinite(numbers).any():
        unit = "f" if np.nanmedian(numbers) < 40 else "c"
        sheet.meanings |= {h: (sheet.meanings[h][0], unit) for h in measured if h.endswith("TEMPERATURE")}

    sheet.meanings["DATE"] = ("time", "local standard time")
    _zone_from_reports(document, sheet, time_heading="DATE", report_heading="REM")


def _prepare_iem(document: Document, sheet: Sheet) -> None:
    """Find the time zone of an Iowa Environmental Mesonet file.

    The user chooses it at download, and the file does not say which.
    """
    _zone_from_reports(document, sheet, time_heading="VALID", report_heading="metar")


def _zone_from_reports(document: Document, sheet: Sheet, time_heading: str, report_heading: str) -> None:
    """Find each row's time zone from its METAR, which has its own time in UTC.

    A row without one keeps its neighbour's.
    """
    stamps = sheet.column(time_heading)
    seconds, _ = dates.read_times(document, stamps, [number for number, _ in sheet.rows])
    of_day = np.array([reports.metar_time_of_day(text) for text in sheet.column(report_heading)])
    day = np.array([reports.metar_day(text) for text in sheet.column(report_heading)])
    known = np.flatnonzero(np.isfinite(seconds + of_day))
    if not len(known):
        return

    # The lead over UTC to a quarter of an hour. The day of the month settles leads near twelve hours.
    lead_s = (seconds[known] - of_day[known] + DAY / 2) % DAY - DAY / 2
    is_right_day = dates.day_of_month(seconds[known] - lead_s) == day[known]
    lead_s = np.where(is_right_day | (lead_s > -10 * 3600), lead_s, lead_s + DAY)
    lead_s = np.rint(lead_s / 900) * 900

    # A few reports are corrections with another time, so each row takes the median of those around it.
    lead_s = median_filter(lead_s, 5, mode="mirror")
    leads = lead_s[nearest(known.astype(float), np.arange(len(stamps), dtype=float))]
    sheet.put("utc_offset", [dates.offset_text(lead) for lead in leads])
    sheet.spent.add(report_heading)
    assert sheet.meanings is not None
    sheet.meanings["utc_offset"] = ("zone", "")


def _prepare_dwd(document: Document, sheet: Sheet) -> None:
    """Prepare a DWD table. The ten-minute values from before the year 2000 are in Central European Time."""
    assert sheet.meanings is not None
    if "TT_10" in sheet.headings:
        sheet.put("utc_offset", ["+01:00" if stamp < "2000" else "UTC" for stamp in sheet.column("MESS_DATUM")])
        sheet.meanings["utc_offset"] = ("zone", "")


def _prepare_dwd_places(document: Document, sheet: Sheet) -> None:
    """Prepare the DWD's table of places. It has a row for each place where the station has stood, in order of time."""
    latest = dict(zip(sheet.column("STATIONS_ID"), sheet.rows, strict=True))
    if len(latest) < len(sheet.rows):
        since = sheet.column("von_datum")[-1]
        document.warn(f"The station's latest place, since {since}, is used. For earlier data give the hint position.")
    sheet.rows = list(latest.values())
    sheet.spent |= set(sheet.headings)


def _prepare_knmi(document: Document, sheet: Sheet) -> None:
    """Read KNMI's stations, which stand above the table as `# 260  5.180  52.100  1.90  De Bilt`."""
    number = r"[\s,;]+(-?\d+\.\d+)"
    stations = re.findall(rf"^\W*(\d{{3}}):?{number * 3}", "\n".join(document.lines[: sheet.heading[0]]), re.MULTILINE)
    if stations:
        for place, role in enumerate(("longitude", "latitude", "altitude"), 1):
            sheet.above[role] = ("", {station[0]: station[place] for station in stations})


def _prepare_ndbc(document: Document, sheet: Sheet) -> None:
    sheet.rows = [row for row in sheet.rows if row[1][0].isdigit()]  # not the row of units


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


_LAYOUTS = [
    _Layout("NOAA's Integrated Surface Database", ("STATION", "DATE", "TMP", "DEW"), _NOAA_PLACE, _prepare_isd),
    _Layout(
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
        _prepare_abbreviated_isd,
        further_headings=("USAF", "WBAN"),
    ),
    _Layout(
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
        _prepare_ghcnh,
    ),
    _Layout(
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
        _prepare_lcd,
        further_headings=("REM",),
    ),
    _Layout(
        "NOAA's Global Summary of the Day",
        ("DATE", "TEMP", "DEWP", "STP", "FRSHTT"),
        {},
        remedy="Download the station's GHCN-hourly or Global Hourly file.",
    ),
    _Layout(
        "NOAA's GHCN-daily",
        ("STATION", "DATE", "TMAX", "TMIN"),
        {},
        remedy="Download the station's GHCN-hourly or Global Hourly file.",
    ),
    _Layout(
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
        _prepare_ndbc,
    ),
    _Layout(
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
        _prepare_dwd,
        remedy="Download the hourly pressure and air_temperature, or the 10-minute air_temperature.",
    ),
    _Layout(
        "the DWD's history of a station's places",
        ("STATIONS_ID", "STATIONSHOEHE", "GEOGR.BREITE"),
        {
            "STATIONS_ID": ("station", ""),
            "GEOGR.BREITE": ("latitude", "deg"),
            "GEOGR.LAENGE": ("longitude", "deg"),
            "STATIONSHOEHE": ("altitude", "m"),
        },
        _prepare_dwd_places,
    ),
    _Layout(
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
        _prepare_knmi,
        remedy="Download the hourly values (uurgegevens) with T, U and P.",
    ),
    *(
        _Layout(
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
            _prepare_iem,
            further_headings=("metar",),
        )
        for telling in ("TMPF", "TMPC", "ALTI")
    ),
    _Layout(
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
