"""Weather that comes as coded reports with no headings, made into tables: METARs, and NOAA's ISD and ISD-Lite."""

import re
from collections.abc import Sequence

from engine.formats.document import Document
from engine.formats.tables.sheet import Meaning, Sheet

#: NOAA's quality codes for a suspect and an erroneous value, from its own checks and from its sources'.
_SUSPECT = ("2", "3", "6", "7")
_METAR_TIME = re.compile(r"\b([A-Z][A-Z0-9]{3}) (\d\d)(\d\d)(\d\d)Z\b")
#: The date that an archive puts before a report: Ogimet's two forms, and NOAA's on the line above.
_ARCHIVE_TIME = re.compile(r"\b((?:19|20)\d\d)[-/,]?(\d\d)[-/,]?(\d\d)[ T,]?(\d\d)[:,]?(\d\d)")
_ISD = re.compile(r"\d{4}\w{6}\d{5}(?:19|20)\d{10}.[-+]\d{5}[-+]\d{6}")
_ISD_LITE = re.compile(r"(?:19|20)\d\d \d\d \d\d \d\d(?:[ \d-]{5}\d){8}$")


def find_reports(document: Document) -> Sheet | None:
    """Read a file of weather reports as a sheet, or return None if it holds none."""
    first_line = document.head.split("\n", 1)[0].rstrip()
    if _ISD.match(first_line):
        return _isd(document)
    if _ISD_LITE.match(first_line):
        return _isd_lite(document)

    # A table that has the reports in one column among many is read by its headings.
    lines = [line for line in document.head.split("\n")[:60] if _METAR_TIME.search(line) and "KT" in line]
    if lines and len(re.findall(r"[,;\t|]", lines[0])) in (0, 1, 2, 6) and not re.search(r"\d\.\d+[,;\t]", lines[0]):
        return _metars(document)
    return None


def drop_suspect(document: Document, sheet: Sheet, heading: str, codes: Sequence[str]) -> None:
    """Empty the cells of a column whose NOAA quality code calls them suspect or wrong."""
    cells = sheet.column(heading)
    is_suspect = [code in _SUSPECT for code in codes]
    sheet.put(heading, ["" if suspect else cell for cell, suspect in zip(cells, is_suspect, strict=True)])
    lines = [number for (number, _), suspect in zip(sheet.rows, is_suspect, strict=True) if suspect]
    document.left_out(lines, "value", f"of {heading} that the file flags as suspect")


def metar_day(text: str) -> float:
    """Return the day of the month in a report's own time; NaN if the text has no report."""
    found = _METAR_TIME.search(text)
    return float(found[2]) if found else float("nan")


def metar_time_of_day(text: str) -> float:
    """Return a report's time of day in seconds of UTC; NaN if the text has no report."""
    found = _METAR_TIME.search(text)
    return 3600.0 * int(found[3]) + 60 * int(found[4]) if found else float("nan")


def _table(meanings: dict[str, Meaning], rows: list[tuple[int, list[str]]]) -> Sheet:
    return Sheet((1, list(meanings)), rows, meanings)


def _metars(document: Document) -> Sheet:
    """Read METAR reports.

    A report has no month or year, so it needs the archive's stamp on its line or the one above.
    """
    # A long report goes on in indented lines.
    reports: list[tuple[int, str, str]] = []
    above = ""
    for number, line in enumerate(document.lines, 1):
        if found := _METAR_TIME.search(line):
            is_forecast = "TAF" in line[: found.start()]
            reports.append((number, f"{line[: found.start()]} {above}", "" if is_forecast else line[found.start() :]))
        elif reports and line.startswith(" "):
            start, before, text = reports.pop()
            reports.append((start, before, f"{text} {line.strip()}" if text else ""))
        above = "" if found else line

    rows, undated = [], []
    for number, before, text in reports:
        stamp = _ARCHIVE_TIME.search(before)
        if text and stamp:
            rows.append((number, [text[:4], "{}-{}-{} {}:{}".format(*stamp.groups()), *_metar_values(text)]))
        elif text:
            undated.append(number)
    if not rows:
        raise document.error(
            "These are METAR reports with no month or year.",
            "Download them with their dates, as the archives of Ogimet and the Iowa Environmental Mesonet give them.",
        )

    document.left_out(undated, "report", "with no date")
    document.note("Not used: the reports' wind, visibility, weather and clouds.")
    meanings = {
        "station": ("station", ""),
        "time": ("time", "utc"),
        "temperature": ("temperature", "c"),
        "dew point": ("dew_point", "c"),
        "QNH": ("altimeter", "hpa"),
    }
    return _table(meanings, rows)


def _metar_values(text: str) -> list[str]:
    """Return the temperature and dew point in °C, and the altimeter setting in hPa; empty where the report has none."""
    body, _, remarks = text.partition(" RMK ")
    temperature = dew_point = setting = ""
    if tenths := re.search(r"\bT([01])(\d{3})([01])(\d{3})\b", remarks):
        temperature, dew_point = (str((-0.1 if tenths[k] == "1" else 0.1) * int(tenths[k + 1])) for k in (1, 3))
    elif whole := re.search(r" (M?\d\d)/(M?\d\d)?(?=[ =/]|$)", body):
        temperature, dew_point = ((part or "").replace("M", "-") for part in whole.groups())

    # A QNH in hectopascals is rounded down.
    if hectopascals := re.search(r"\bQ(\d{4})\b", body):
        setting = str(int(hectopascals[1]) + 0.5)
    elif hundredths := re.search(r"\bA(\d{4})\b", body):
        setting = str(int(hundredths[1]) * 0.3386389)
    return [temperature, dew_point, setting]


def _isd(document: Document) -> Sheet:
    """Read ISD's fixed-width records.

    The control and mandatory sections stand in fixed columns, and the pressures of MA1 somewhere after them.
    """
    rows, codes, garbled = [], [], []
    for number, line in enumerate(document.lines, 1):
        if not (_ISD.match(line) and len(line) >= 105):
            garbled += [number] if line.strip() else []
            continue
        pressures = re.search(r"MA1(\d{5})(\w)(\d{5})(\w)", line[105:].split("REM")[0])
        setting, setting_code, station_pressure, station_code = pressures.groups() if pressures else ("", "", "", "")
        place = [line[4:15], line[15:27], str(int(line[28:34]) / 1000), str(int(line[34:41]) / 1000)]
        altitude = "" if line[46:51] == "+9999" else line[46:51]
        temperature = line[87:92]
        dew_point = line[93:98]
        sea_level_pressure = line[99:104]
        rows.append((number, [*place, altitude, temperature, dew_point, sea_level_pressure, setting, station_pressure]))
        codes.append([line[92], line[98], line[104], setting_code, station_code])
    document.left_out(garbled, "record", "for being cut or garbled")

    meanings = {
        "station": ("station", ""),
        "time": ("time", "utc"),
        "latitude": ("latitude", "deg"),
        "longitude": ("longitude", "deg"),
        "elevation": ("altitude", "m"),
        "temperature": ("temperature", "0.1c"),
        "dew point": ("dew_point", "0.1c"),
        "sea-level pressure": ("sea_level_pressure", "0.1hpa"),
        "altimeter setting": ("altimeter", "0.1hpa"),
        "station pressure": ("pressure", "0.1hpa"),
    }
    sheet = _table(meanings, rows)
    for index, heading in enumerate(sheet.headings[5:]):
        drop_suspect(document, sheet, heading, [row[index] for row in codes])
    document.note("Not used: the records' wind, visibility, clouds and precipitation.")
    return sheet


def _isd_lite(document: Document) -> Sheet:
    meanings = {role: (role, "") for role in ("year", "month", "day", "hour")} | {
        "temperature": ("temperature", "0.1c"),
        "dew point": ("dew_point", "0.1c"),
        "sea-level pressure": ("sea_level_pressure", "0.1hpa"),
    }
    rows = [(number, line.split()[:7]) for number, line in enumerate(document.lines, 1)]
    document.note("Not used: the records' wind, clouds and precipitation.")
    return _table(meanings, rows)
