"""Bias-SINEX 1.00: the satellites' code and phase biases."""

from typing import NamedTuple

import numpy as np

from engine.core.errors import counted
from engine.formats.document import Document
from engine.formats.rinex.header import satellite_name
from engine.geodesy.constants import LIGHT_SPEED
from engine.geodesy.time import DAY, from_calendar, full_year, to_calendar
from engine.gnss.biases import Biases
from engine.gnss.systems import CARRIERS, SYSTEMS

_NANOSECOND_M = LIGHT_SPEED * 1e-9
#: No satellite's bias is near this.
_LARGEST_M = 300.0


class _Entry(NamedTuple):
    satellite: str
    observable: str
    time: float
    until: float
    bias_m: float


def is_bias_sinex(document: Document) -> bool:
    return document.head.startswith("%=BIA")


def read_bias_sinex(document: Document) -> Biases:
    """Read observable-specific biases (OSB), and differential ones (DSB) between two signals of one band."""
    entries: list[_Entry] = []
    differences: list[tuple[_Entry, str]] = []
    garbled = []
    of_receivers = 0
    between_bands = 0

    for number, line in enumerate(document.lines, 1):
        kind, other = line[:5].strip(), line[30:34].strip()
        if kind not in ("OSB", "DSB", "DCB", "ISB") or not line[35:37].isdigit():
            continue
        if line[15:24].strip():
            of_receivers += 1
            continue
        if line[11] not in SYSTEMS:
            continue

        try:
            entry = _entry(line)
        except (ValueError, KeyError):
            garbled.append(number)
            continue
        if kind == "OSB":
            entries.append(entry)
        elif other[:2] == entry.observable[:2]:
            differences.append((entry, other))
        else:
            between_bands += 1

    document.left_out(garbled, "bias record", "for being cut or garbled")
    if of_receivers:
        document.note(f"Not used: {counted(of_receivers, 'record')} of receivers, whose clocks absorb their biases.")
    if between_bands:
        document.note(f"Not used: {counted(between_bands, 'difference')} between bands, which cancel between stations.")

    entries += _from_differences(differences)
    return Biases(
        satellite=np.array([entry.satellite for entry in entries], "U3"),
        observable=np.array([entry.observable for entry in entries], "U3"),
        time=np.array([entry.time for entry in entries], float),
        until=np.array([entry.until for entry in entries], float),
        bias_m=np.array([entry.bias_m for entry in entries], float),
    )


def _entry(line: str) -> _Entry:
    satellite, observable = satellite_name(line[11:14]), line[25:29].strip()
    start, end, unit, value, *_ = line[35:].split()

    metres_per_unit = _NANOSECOND_M
    if unit == "cyc":
        metres_per_unit = LIGHT_SPEED / CARRIERS[satellite[0] + observable[1:2]].frequency_hz
    bias_m = float(value.replace("D", "E")) * metres_per_unit
    if unit not in ("ns", "cyc") or len(observable) != 3 or not abs(bias_m) < _LARGEST_M:
        raise ValueError("no bias")

    return _Entry(satellite, observable, _time(start) or 0.0, _time(end) or np.inf, bias_m)


def _time(text: str) -> float | None:
    """Parse year, day of the year and second. Zeros leave the time open, and give None."""
    year, day, second = map(int, text.split(":"))
    if not (0 <= day <= 366 and 0 <= second < 2 * DAY):
        raise ValueError("no time")
    return from_calendar(full_year(year), 1, 1) + (day - 1) * DAY + second if day else None


def _from_differences(differences: list[tuple[_Entry, str]]) -> list[_Entry]:
    """Biases for the first signal less the second. On each band, the first signal that is met is the zero."""
    known: dict[tuple[str, str, float], dict[str, _Entry]] = {}
    for entry, other in differences:
        band = known.setdefault((entry.satellite, other[:2], entry.time), {})
        if other not in band:
            first_m = band[entry.observable].bias_m if entry.observable in band else entry.bias_m
            band[other] = entry._replace(observable=other, bias_m=first_m - entry.bias_m)
        band.setdefault(entry.observable, entry._replace(bias_m=band[other].bias_m + entry.bias_m))
    return [entry for band in known.values() for entry in band.values()]


def write_bias_sinex(biases: Biases, comment: str) -> str:
    def stamp(time: float) -> str:
        return f"{to_calendar(time):%Y:%j}:{time % DAY:05.0f}"

    span = f"{stamp(biases.time.min())} {stamp(biases.until.max())}"
    lines = [f"%=BIA 1.00 TRN {stamp(biases.time.min())} TRN {span} A {len(biases):08d}", f"* {comment}"]
    lines.append("+BIAS/SOLUTION")
    for satellite, observable, time, until, bias_m in zip(*biases.columns().values(), strict=True):
        names = f" OSB  {'':4} {satellite} {'':9} {observable:4} {'':4}"
        lines.append(f"{names} {stamp(time)} {stamp(until)} ns   {bias_m / _NANOSECOND_M:21.4f} {0:11.4f}")
    return "\n".join([*lines, "-BIAS/SOLUTION", "%=ENDBIA", ""])
