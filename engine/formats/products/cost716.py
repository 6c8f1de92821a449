"""COST-716, the format in which E-GVAP exchanges zenith delays."""

import re
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats
from engine.formats.cells import to_numbers
from engine.formats.dates import read_times
from engine.formats.document import Document
from engine.formats.products.rows import OVERFLOWN_SIGMA_M, not_used, zenith_delays
from engine.geodesy.frames import to_cartesian
from engine.geodesy.time import DAY, HOUR, utc_to_gps
from engine.gnss.equipment import TALLEST_MAST_M, Equipment

_HEADER_LINES = 9
#: Hour, minute, second, the confidence word in hexadecimal, and the values.
_SAMPLE = re.compile(r"([ \d]{2}\d)([ \d]{2}\d)([ \d]{2}\d) ([0-9A-Fa-f ]{8})(.{14,})")
_SLANT = re.compile(r"[A-Z][ \d]{3}[ \d]{5}\.")
#: The width of each value of a sample.
_WIDTHS = (7,) * 11 + (8,)
#: Bits of a sample's confidence word.
_POOR_DELAY, _WORD_IS_MISSING = 1 << 6, 1 << 31
#: Ginan writes its gradients as delays at 30°, by the mapping of Chen and Herring (1997).
_GINAN_GRADIENT_SCALE = 1 / (np.sin(np.radians(30)) * np.tan(np.radians(30)) + 0.0032)


class _Sample(NamedTuple):
    line: int
    station: str
    utc: float
    position: Floats
    is_poor: bool
    is_ginan: bool
    values: Floats
    #: The lines of its block's header.
    header: list[str]


def is_cost716(document: Document) -> bool:
    return bool(re.search(r"^COST-716 V", document.head[:400], re.MULTILINE))


def read_cost716(document: Document) -> ZenithDelays:
    """The samples of every station's block, less those that their confidence word calls poor."""
    return _delays(document, _samples(document))


def read_with_equipment(document: Document) -> list[Any]:
    """The zenith delays, and then the equipment that each block's header states."""
    samples = _samples(document)
    delays = _delays(document, samples)

    dated = (sample for sample in samples if np.isfinite(sample.utc))
    return [delays, *(_equipment(list(block)) for _, block in groupby(dated, lambda sample: sample.header))]


def _equipment(block: list[_Sample]) -> Equipment:
    """Read a block's equipment. An antenna height of zero is also what writers give for an unknown one."""
    header = block[0].header
    (up_m,) = to_numbers([header[3][48:60].strip()]).tolist()
    return Equipment.stated(
        block[0].station,
        start=float(utc_to_gps(block[0].utc)),
        end=float(utc_to_gps(block[-1].utc)),
        receiver=header[2][:20],
        antenna=header[2][25:45],
        eccentricity=(0.0, 0.0, up_m) if 0 < abs(up_m) < TALLEST_MAST_M else None,
    )


def _delays(document: Document, samples: list[_Sample]) -> ZenithDelays:
    document.time_scale = "UTC"
    poor = [sample.line for sample in samples if sample.is_poor]
    if poor and len(poor) == len(samples):
        raise document.error("Every sample is flagged as poor by its producer.", "Use another product for that time.")
    document.left_out(poor, "sample", "that the confidence word calls poor")
    samples = [sample for sample in samples if not sample.is_poor]

    # Lengths are in millimetres. A missing value is -9.9; a missing gradient is 999.99, or -9.99 from Ginan.
    values = np.reshape([sample.values for sample in samples], (-1, len(_WIDTHS)))
    scalars = np.where(values[:, :7] > -9.85, values[:, :7], np.nan)
    total_mm, sigma_mm, wet_mm, water_mm, pressure_hpa, temperature_k, humidity = scalars.T
    north_mm, east_mm, north_sigma_mm, east_sigma_mm, electrons = values[:, 7:].T

    gradient_mm = np.column_stack([east_mm, north_mm])
    gradient_sigma_mm = np.column_stack([east_sigma_mm, north_sigma_mm])
    is_ginans_mark = (gradient_mm == -9.99) & ~(gradient_sigma_mm > 0)
    gradient_mm[(gradient_mm > 999) | is_ginans_mark] = np.nan

    by_ginan = np.array([sample.is_ginan for sample in samples], bool)
    if np.isfinite(gradient_mm[by_ginan]).any():
        document.note("Ginan gives its gradients as delays at 30° of elevation; they were brought to the usual scale.")
        gradient_mm[by_ginan] /= _GINAN_GRADIENT_SCALE

    delays = zenith_delays(
        document,
        [sample.line for sample in samples],
        [sample.station for sample in samples],
        utc_to_gps(np.array([sample.utc for sample in samples])),
        position=np.reshape([sample.position for sample in samples], (-1, 3)),
        total_m=total_mm / 1000,
        sigma_m=sigma_mm / 1000,
        hydrostatic_m=total_mm / 1000 - wet_mm / 1000,
        gradient_m=gradient_mm / 1000,
        gradient_sigma_m=gradient_sigma_mm / 1000,
        pressure_hpa=pressure_hpa,
        temperature_k=temperature_k,
        water_m=water_mm / 1000,
    )
    unused = {"relative humidity": humidity, "electron content": electrons}
    not_used(document, "column", (name for name, column in unused.items() if (column >= 0).any()))
    return delays


def _samples(document: Document) -> list[_Sample]:
    lines = document.lines
    starts = [row for row, line in enumerate(lines) if line.startswith("COST-716 V")]
    samples: list[_Sample] = []
    bad_headers, bad_rows, unused_in_headers = [], [], []
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        header = (lines[start : start + _HEADER_LINES] + [""] * _HEADER_LINES)[:_HEADER_LINES]
        latitude, longitude, height = to_numbers([header[3][at : at + 12].strip() for at in (0, 12, 24)])
        previous = read_times(document, [header[4][:20]], [start + 5])[0][0]
        if np.isnan(previous) or not (abs(latitude) <= 90 and abs(longitude) <= 360 and abs(height) < 9000):
            bad_headers.append(start + 1)
            continue
        station = header[1][:4].strip()
        position = to_cartesian(np.radians(latitude), np.radians(longitude), height)
        is_ginan = "GINAN" in header[5].upper()
        unused_in_headers += _unused_in(header)

        for row in range(start + _HEADER_LINES, end):
            line = lines[row]
            if match := _SAMPLE.match(line):
                utc = _next_time(previous, *to_numbers(match.group(1, 2, 3)))
                if np.isfinite(utc):
                    previous = utc
                is_poor = _is_poor(match[4])
                samples.append(_Sample(row + 1, station, utc, position, is_poor, is_ginan, _values(match[5]), header))
            elif _SLANT.match(line):
                document.note("Not used: the slant delays.")
            elif len(line.strip("- ")) > 4:  # shorter lines count the slant delays
                bad_rows.append(row + 1)

    document.left_out(bad_headers, "station", "whose header is cut or garbled")
    document.left_out(bad_rows, "row", "for being cut or garbled")
    not_used(document, "header value", unused_in_headers)
    return samples


def _unused_in(header: list[str]) -> list[str]:
    """What a station's header states of its processing."""
    stated = {
        "orbit type": header[5][50:70],
        "source of weather": header[5][75:95],
        "confidence word": header[7],
    }
    absent = ("", "UNKNOWN", "NONE", "FFFFFFFF", f"{_WORD_IS_MISSING:08X}")
    return [name for name, text in stated.items() if text.strip().upper() not in absent]


def _next_time(previous: float, hour: float, minute: float, second: float) -> float:
    """Date a sample. It carries only the time of day, so the date advances where that falls back."""
    time = previous // DAY * DAY + hour * HOUR + minute * 60 + second
    return time + DAY if time < previous - HOUR else time


def _is_poor(word: str) -> bool:
    bits = int(word.replace(" ", "0"), 16)
    return bool(bits & _POOR_DELAY) and not bits & _WORD_IS_MISSING


def _values(text: str) -> Floats:
    cells = [text[7 * column : 7 * column + width].strip() for column, width in enumerate(_WIDTHS)]
    values = to_numbers(cells)
    if cells[1].startswith("*"):
        values[1] = 1000 * OVERFLOWN_SIGMA_M
    return values
