"""What every reader of zenith delays does with its rows: cut them into numbers, check them, and say what it drops."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engine.atmosphere.humidity import delay_per_water
from engine.atmosphere.zenith_delays import DELAY_PER_HPA_M, TOTAL_DELAY_RANGE_M, ZenithDelays
from engine.core.arrays import Bools, Floats, Ints, Values
from engine.core.errors import counted, listed
from engine.formats.cells import to_numbers
from engine.formats.document import Document
from engine.formats.rinex.header import station_code
from engine.inputs.checks.product_rows import believable_delays, contradicts_the_water

#: A line's number and its text.
Line = tuple[int, str]

#: Stands for a sigma that is too large for its field, which Fortran then fills with asterisks.
OVERFLOWN_SIGMA_M = 1.0
#: Gradients are of a millimetre, and reach a centimetre beside a storm.
_LARGEST_GRADIENT_M = 0.05
_USUAL_MEAN_TEMPERATURE_K = 275.0
_SIGN_AFTER_DIGIT = re.compile(r"(?<=[\d*])-(?=[\d.])")


def words_of(line: str) -> list[str]:
    """Split a line at blanks, and also where a minus sign has used up the blank between two fields."""
    return _SIGN_AFTER_DIGIT.sub(" -", line).split()


def numeric_rows(document: Document, lines: Iterable[Line], columns: int) -> tuple[Ints, Floats]:
    """The numbers of the lines that have this many fields, and their values with the shape (rows, columns)."""
    numbers, cells, garbled = [], [], []
    for number, line in lines:
        words = words_of(line)
        if len(words) == columns:
            numbers.append(number)
            cells += words
        elif words:
            garbled.append(number)
    document.left_out(garbled, "row", "for being cut or garbled")
    return np.array(numbers, int), to_numbers(cells).reshape(-1, columns)


def times_of(fields: Floats, to_seconds: Callable[..., float]) -> Floats:
    """The time of each row of fields; NaN where `to_seconds` raises ValueError for them."""
    times = np.full(len(fields), np.nan)
    for row, values in enumerate(fields.tolist()):
        try:
            times[row] = to_seconds(*values)
        except (ValueError, OverflowError):
            continue
    return times


def site_of(document: Document, stated: str = "") -> str:
    """The station of a file that holds one: the user's hint, else the name it states, else that in its file name."""
    if hinted := document.hints.get("site"):
        return hinted
    return (stated or station_code("", document.base_name)).upper()


def not_used(document: Document, noun: str, names: Iterable[str]) -> None:
    """Name the columns, blocks or header values that a reader passes over."""
    distinct = list(dict.fromkeys(name[:40] for name in names))
    if distinct:
        plural = "s" if len(distinct) > 1 else ""
        document.note(f"Not used: the {noun}{plural} {listed(distinct, 30)}.")


def zenith_delays(
    document: Document, lines: Sequence[int] | Ints, station: Any, time: Floats, **given: Values
) -> ZenithDelays:
    """The rows whose delays are possible. What is left out is counted on the document.

    `given` holds columns of `ZenithDelays` by name, each for all rows or for each. It may also hold the product's
    water vapour `water_m`, as a depth of liquid, and the `mean_temperature_k` with which that was made.
    """

    def column(name: str, *shape: int) -> Floats:
        values = given.pop(name, np.nan)  # so that a large table is not held twice
        return np.broadcast_to(values, (len(time), *shape)).astype(float)

    delays = ZenithDelays(
        station=np.asarray(station, str),
        time=time,
        position=column("position", 3),
        total_m=column("total_m"),
        sigma_m=column("sigma_m"),
        hydrostatic_m=column("hydrostatic_m"),
        gradient_m=column("gradient_m", 2),
        margin_s=np.zeros(len(time)),
        gradient_sigma_m=column("gradient_sigma_m", 2),
        pressure_hpa=column("pressure_hpa"),
        temperature_k=column("temperature_k"),
    )
    numbers = np.array(lines, int)
    sound = _sound_rows(document, numbers, delays)
    if not sound.all():
        delays, numbers = delays[sound], numbers[sound]
    delays.margin_s = np.minimum(delays.time - delays.time.min(), delays.time.max() - delays.time)

    _check_sigmas(document, numbers, delays)
    check_gradients(document, numbers, delays)
    if "water_m" in given:
        _use_water(document, delays, column("water_m")[sound], column("mean_temperature_k")[sound])

    # A hint replaces the file's positions later, so they are nothing to judge by.
    judged = delays
    if "position" in document.hints:
        judged = replace(delays, position=np.full_like(delays.position, np.nan))
    return replace(believable_delays(judged, document.warn), position=delays.position)


def _sound_rows(document: Document, numbers: Ints, delays: ZenithDelays) -> Bools:
    named = np.isfinite(delays.time) & (delays.station != "")
    low, high = TOTAL_DELAY_RANGE_M
    possible = (delays.total_m > low) & (delays.total_m < high)
    document.left_out(numbers[~possible].tolist(), "row", "with a missing or impossible zenith delay")
    document.left_out(numbers[possible & ~named].tolist(), "row", "without a station or a time that can be read")

    # Some extracts of NGL's files repeat one number in every column.
    repeated = named & possible & (delays.sigma_m == delays.total_m)
    document.left_out(numbers[repeated].tolist(), "row", "with a delay in the place of its sigma")

    sound = named & possible & ~repeated
    if not sound.any():
        raise document.error(
            "The file holds no zenith delay between 1 and 3 m.", "Check its units and that it is whole."
        )
    return sound


def _check_sigmas(document: Document, numbers: Ints, delays: ZenithDelays) -> None:
    """Blank sigmas of zero and below, which programs write for none. Any other sigma stays, to weight its row."""
    lacking = delays.sigma_m <= 0
    if lacking.any():
        document.warn(
            f"The sigma is zero or negative in {counted(int(lacking.sum()), 'row')} (the first at line "
            f"{numbers[lacking].min()}). The station's usual sigma stands in, and 2 mm at least."
        )
    delays.sigma_m[lacking] = np.nan


def check_gradients(document: Document, numbers: Ints, delays: ZenithDelays) -> None:
    """Blank the gradients that are impossible, and the sigmas that belong to none."""
    impossible = abs(delays.gradient_m) >= _LARGEST_GRADIENT_M
    document.left_out(numbers[impossible.any(axis=1)].tolist(), "gradient", "of over 5 cm")
    delays.gradient_m[impossible] = np.nan
    has_sigma = np.isfinite(delays.gradient_m) & (delays.gradient_sigma_m > 0)
    delays.gradient_sigma_m[~has_sigma] = np.nan


def _use_water(document: Document, delays: ZenithDelays, water_m: Floats, mean_temperature_k: Floats) -> None:
    """Check the wet delay against the water vapour. With no pressure, derive it from that and the mean temperature."""
    if np.isnan(water_m).all():
        return
    has_temperature = (mean_temperature_k > 200) & (mean_temperature_k < 320)
    factor = delay_per_water(np.where(has_temperature, mean_temperature_k, _USUAL_MEAN_TEMPERATURE_K))
    wet_of_water_m = water_m * factor

    is_stated = np.isfinite(delays.hydrostatic_m)
    hydrostatic_m = np.where(is_stated, delays.hydrostatic_m, delays.pressure_hpa * DELAY_PER_HPA_M)
    wet_m = delays.total_m - hydrostatic_m

    disagrees = contradicts_the_water(delays.station, wet_m, wet_of_water_m, document.warn)
    delays.hydrostatic_m[disagrees] = np.nan
    delays.pressure_hpa[disagrees] = np.nan

    from_water = np.isnan(hydrostatic_m) & has_temperature
    delays.hydrostatic_m[from_water] = (delays.total_m - wet_of_water_m)[from_water]
    if np.isnan(hydrostatic_m).all() and not from_water.any():
        document.note("Not used: the water vapour, since no pressure or mean temperature comes with it.")
