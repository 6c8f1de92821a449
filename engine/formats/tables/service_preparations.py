"""Prepare each weather service's table for reading: split packed cells, drop suspect values, and find the time zone."""

import re

import numpy as np
from scipy.ndimage import median_filter

from engine.core.arrays import nearest
from engine.formats import dates
from engine.formats.cells import to_numbers
from engine.formats.document import Document
from engine.formats.tables import reports
from engine.formats.tables.sheet import Sheet
from engine.geodesy.time import DAY


def prepare_isd(document: Document, sheet: Sheet) -> None:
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


def prepare_abbreviated_isd(document: Document, sheet: Sheet) -> None:
    """Name the stations of ISD's abbreviated table. One that has no USAF number has nines there, and a WBAN number."""
    assert sheet.meanings is not None

    def numbers(heading: str, digits: int) -> list[str]:
        """Restore the leading zeros that spreadsheets drop, and remove the decimal that pandas adds."""
        return [cell and cell.removesuffix(".0").zfill(digits) for cell in sheet.column(heading)]

    both = zip(numbers("USAF", 6), numbers("WBAN", 5), strict=True)
    sheet.put("station", [wban if usaf == "999999" else usaf for usaf, wban in both])
    sheet.meanings["station"] = ("station", "")
    sheet.spent |= {"USAF", "WBAN"}


def prepare_ghcnh(document: Document, sheet: Sheet) -> None:
    for heading in sheet.headings:
        name, _, aspect = heading.upper().partition("_QUALITY_")
        if aspect and name in sheet.headings:
            reports.drop_suspect(document, sheet, name, codes=sheet.column(heading))

    # Each quantity comes with five columns about its source.
    about = re.compile(r"(?i).*_(code|report_type|source_station_id)")
    sheet.spent |= set(filter(about.fullmatch, sheet.headings))


def prepare_lcd(document: Document, sheet: Sheet) -> None:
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


def prepare_iem(document: Document, sheet: Sheet) -> None:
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


def prepare_dwd(document: Document, sheet: Sheet) -> None:
    """Prepare a DWD table. The ten-minute values from before the year 2000 are in Central European Time."""
    assert sheet.meanings is not None
    if "TT_10" in sheet.headings:
        sheet.put("utc_offset", ["+01:00" if stamp < "2000" else "UTC" for stamp in sheet.column("MESS_DATUM")])
        sheet.meanings["utc_offset"] = ("zone", "")


def prepare_dwd_places(document: Document, sheet: Sheet) -> None:
    """Prepare the DWD's table of places. It has a row for each place where the station has stood, in order of time."""
    latest = dict(zip(sheet.column("STATIONS_ID"), sheet.rows, strict=True))
    if len(latest) < len(sheet.rows):
        since = sheet.column("von_datum")[-1]
        document.warn(f"The station's latest place, since {since}, is used. For earlier data give the hint position.")
    sheet.rows = list(latest.values())
    sheet.spent |= set(sheet.headings)


def prepare_knmi(document: Document, sheet: Sheet) -> None:
    """Read KNMI's stations, which stand above the table as `# 260  5.180  52.100  1.90  De Bilt`."""
    number = r"[\s,;]+(-?\d+\.\d+)"
    stations = re.findall(rf"^\W*(\d{{3}}):?{number * 3}", "\n".join(document.lines[: sheet.heading[0]]), re.MULTILINE)
    if stations:
        for place, role in enumerate(("longitude", "latitude", "altitude"), 1):
            sheet.above[role] = ("", {station[0]: station[place] for station in stations})


def prepare_ndbc(document: Document, sheet: Sheet) -> None:
    sheet.rows = [row for row in sheet.rows if row[1][0].isdigit()]  # not the row of units
