"""COST-716, the format in which E-GVAP exchanges zenith delays."""

import re

import numpy as np

from engine.atmosphere.zenith_delays import ZenithDelays
from engine.formats.cells import to_numbers
from engine.formats.dates import read_times
from engine.formats.document import Document
from engine.formats.products.rows import zenith_delays
from engine.geodesy.frames import to_cartesian
from engine.geodesy.time import DAY, HOUR, utc_to_gps

_SAMPLE = re.compile(r"([ \d]{2}\d)([ \d]{2}\d)([ \d]{2}\d) [0-9A-Fa-f ]{8}(.{14,})")
_HEADER_LINES = 9


def is_cost716(document: Document) -> bool:
    return bool(re.search(r"^COST-716 V", document.head[:400], re.MULTILINE))


def read_cost716(document: Document) -> ZenithDelays:
    """Samples carry only the time of day, so the date moves on where that falls back."""
    document.time_scale = "UTC"
    lines, rows, garbled = document.lines, [], []
    starts = [row for row, line in enumerate(lines) if line.startswith("COST-716 V")]
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        header = lines[start : start + _HEADER_LINES] + [""] * _HEADER_LINES
        latitude, longitude, height = to_numbers([header[3][i : i + 12].strip() for i in (0, 12, 24)])
        previous = read_times(document, [header[4][:20]], [start + 5])[0][0]
        if np.isnan(previous) or not (abs(latitude) <= 90 and abs(longitude) <= 360 and abs(height) < 9000):
            garbled.append(start + 1)
            continue
        position = to_cartesian(np.radians(latitude), np.radians(longitude), height)
        for row in range(start + _HEADER_LINES, end):
            if sample := _SAMPLE.match(lines[row]):
                hour, minute, second = to_numbers(sample.groups()[:3])
                time = previous // DAY * DAY + hour * HOUR + minute * 60 + second
                time += DAY * (time < previous - HOUR)
                previous = time if np.isfinite(time) else previous
                values = to_numbers([sample[4][i : i + 7].strip() for i in range(0, 63, 7)])
                rows.append((row + 1, header[1][:4].strip(), time, position, values))
    document.left_out(garbled, "station", "whose header is cut or garbled")
    total, sigma, wet, *_, north, east = np.reshape([row[4] for row in rows], (-1, 9)).T / 1000
    return zenith_delays(
        document,
        [row[0] for row in rows],
        [row[1] for row in rows],
        utc_to_gps(np.array([row[2] for row in rows])),
        position=np.reshape([row[3] for row in rows], (-1, 3)),
        total_m=total,
        sigma_m=sigma,
        hydrostatic_m=np.where(wet >= 0, total - wet, np.nan),
        gradient_m=np.column_stack([east, north]),
    )
