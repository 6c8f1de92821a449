"""The stations' zenith delays as COST-716 version 2.2a, in UTC.

A sample carries only its time of day, and a block's header names one receiver and one antenna. So a station gets a
new block at each midnight and at each change of equipment, and when a block is full.
"""

import io
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import IO, Any

import numpy as np

from engine.core.arrays import Floats, Ints, groups, labels
from engine.exports.products.spool import temporary_spool, write_lines
from engine.exports.products.stations import (
    Station,
    chunks_with_progress,
    is_operational,
    lengths_mm,
    printable,
    stations_of,
)
from engine.exports.request import Progress, Request
from engine.geodesy.frames import to_geodetic
from engine.geodesy.geoid import above_sea_level
from engine.geodesy.time import DAY, HOUR, gps_to_utc, to_calendar
from engine.pipeline.progress import ignore
from engine.pipeline.result import Result
from engine.prediction.stations import StationSeries

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905 (not by locale)
_RULE = "-" * 100
#: A block holds at most this many samples, which are one day's at five minutes.
_MOST_SAMPLES = 288
#: The header's confidence word with the one bit that says "not given". Readers that take it for decimal can read it.
_NO_CONFIDENCE = "80000000"
#: A sample's confidence word: not given; or the bit for a poor delay (0x40), with 31 for an unknown number of
#: satellites.
_ORDINARY_SAMPLE = "FFFFFFFF"
_POOR_SAMPLE = "0000005F"
#: The time of day and the confidence word; the total delay, its sigma, the wet delay and the water vapour; no weather;
#: the gradients and their sigmas; no electron content. A second line says that no slant delays follow.
_SAMPLE = "{:3d}{:3d}{:3d} {}" + "{:7.1f}" * 4 + "   -9.9" * 3 + "{:7.2f}" * 4 + " -99.999\n   0"


def cost716(request: Request) -> str:
    """Return the whole file. `stream_cost716` needs less memory."""
    file = io.BytesIO()
    stream_cost716(request, file)
    return file.getvalue().decode()


def stream_cost716(request: Request, target: IO[bytes], progress: Progress = ignore) -> None:
    request.check_span()
    _write(request, _in_whole_days(chunks_with_progress(request, progress)), _stamps, target)


def cost716_of_hour(result: Result, start: float, **choices: Any) -> str:
    """Write COST-716 for the hour from `start`, a whole hour of GPS time, as weather services take it.

    Its samples are stamped with the round times of UTC, which come some leap seconds later, and its closing one
    with minute 59. So all lie inside that hour of UTC. The choices are fields of `Request`, such as `centre`.
    """
    request = Request(result, start=start, end=start + HOUR, **choices)
    file = io.BytesIO()
    _write(request, request.series_chunks(), lambda times: np.minimum(times, start + HOUR - 60), file)
    return file.getvalue().decode()


def _write(
    request: Request, chunks: Iterable[StationSeries], stamps: Callable[[Floats], Floats], target: IO[bytes]
) -> None:
    """Write the chunks, none of which shares a day with another. `stamps` gives a station's times in UTC."""
    stations = stations_of(request, code_width=4)
    headers = _Headers(request)

    with temporary_spool() as spool:
        for chunk in chunks:
            for rows in groups(chunk.station):
                series = chunk[rows]
                name = str(series.station[0])
                utc = stamps(series.time)

                lines = []
                for block in _blocks(utc, stations[name].periods_at(series.time)):
                    lines += [_RULE, *headers.lines(stations[name], series[block], utc[block[0]])]
                    lines += _samples(series[block], utc[block])
                spool.add(name, lines)
        spool.copy_to(target)
    write_lines(target, [_RULE])


def _in_whole_days(chunks: Iterator[StationSeries]) -> Iterator[StationSeries]:
    """Cut the chunks anew, so that each day of UTC lies in one of them."""
    waiting = next(chunks, StationSeries.none())
    for chunk in chunks:
        is_over = gps_to_utc(waiting.time) // DAY < gps_to_utc(chunk.time.min()) // DAY
        yield waiting[is_over]
        waiting = StationSeries.join([waiting[~is_over], chunk])
    yield waiting


def _blocks(utc: Floats, period: Ints) -> Iterator[Ints]:
    """Yield the rows of each of a station's blocks, from its stamps and the numbers of its periods of equipment."""
    changes_so_far = np.cumsum(np.diff(period, prepend=period[0]) != 0)
    for rows in groups(labels(utc // DAY, changes_so_far)):
        yield from np.split(rows, range(_MOST_SAMPLES, len(rows), _MOST_SAMPLES))


def _stamps(times: Floats) -> Floats:
    """Convert a station's times to UTC time stamps.

    GPS midnight is some seconds before UTC's. A series that starts then is stamped from 00:00:00, since that sample
    would be a day's block of its own, and readers such as midgard keep one block for each station.
    """
    utc = np.rint(gps_to_utc(times))
    midnight = np.ceil(utc / DAY) * DAY
    starts_day = np.append(True, np.diff(utc // DAY) > 0)
    day_follows = np.append((utc[1:] > midnight[:-1]) & (utc[1:] < midnight[:-1] + DAY), False)
    is_gps_midnight = np.rint(times) % DAY == 0
    return np.where(is_gps_midnight & starts_day & day_follows, midnight, utc)


class _Headers:
    """Formats the blocks' headers. What they share is worked out once."""

    def __init__(self, request: Request) -> None:
        self._result = request.result
        self._status = "OPER" if is_operational(request) else "TEST"
        self._centre = request.centre.ljust(4, "_")
        self._software = request.remarks[0]
        self._created = _date(datetime.now(UTC))
        self._sources = lru_cache(64)(self._find_sources)

    def lines(self, station: Station, series: StationSeries, first_utc: float) -> list[str]:
        about, background = self._sources(float(series.time[0]))
        equipment = station.equipment_at(series.time[0])
        receiver = printable(equipment.receiver) or "UNKNOWN"
        antenna = printable(equipment.antenna) or "UNKNOWN"

        # The place is the antenna's. The last height is the antenna's above the marker, and 0 if that is unknown.
        _, position = station.marker_and_antenna(series[:1])
        latitude, longitude, height = to_geodetic(position)
        above_marker_m = equipment.eccentricity[2] if equipment.eccentricity else 0.0
        angles = f"{np.degrees(latitude):12.6f}{np.degrees(longitude) % 360:12.6f}"
        heights = f"{height:12.3f}{above_sea_level(position):12.3f}{above_marker_m:12.3f}"

        step_min = int(np.median(np.diff(series.time)) // 60) if len(series) > 1 else -99
        return [
            f"{'COST-716 V2.2a':<25}{'E-GVAP':<25}{self._status:<25}",
            f"{station.code} {'XXXXXXXXX':<20}{station.name:.20} ({about})",
            f"{receiver:<25.20}{antenna:.20}",
            angles + heights,
            f"{_date(to_calendar(first_utc)):<25}{self._created}",
            f"{self._centre:<25}{self._software:<25.20}{'UNKNOWN':<25}{background:.20}",  # the orbits are unknown
            f"{step_min:5d}{-99:5d}{-99:5d}",
            _NO_CONFIDENCE,
            f"{len(series):4d}",
        ]

    def _find_sources(self, time: float) -> tuple[str, str]:
        """Describe the anchor and the background at a time."""
        (anchor,) = self._result.anchors(np.array([time]))
        (background,) = self._result.backgrounds(np.array([time]))
        simulated = "simulated; " if self._result.summary["simulated"] else ""
        return f"{simulated}anchor {anchor}", f"Background {background}"


def _date(moment: datetime) -> str:
    return f"{moment:%d}-{_MONTHS[moment.month - 1]}-{moment:%Y %H:%M:%S}"


def _samples(series: StationSeries, utc: Floats) -> list[str]:
    """Format the samples. One that the field weighted down is flagged as poor."""
    second_of_day = (utc % DAY).astype(int)
    clocks = np.column_stack([second_of_day // 3600, second_of_day // 60 % 60, second_of_day % 60])
    words = np.where(series.downweighted, _POOR_SAMPLE, _ORDINARY_SAMPLE)

    north_east_mm = np.nan_to_num(1000 * series.gradient_m[:, ::-1], nan=999.99)
    sigmas_mm = np.nan_to_num(np.minimum(1000 * series.gradient_sigma_m[:, ::-1], 999.99), nan=-9.99)
    values = np.hstack([lengths_mm(series), north_east_mm, sigmas_mm])

    rows = zip(clocks.tolist(), words.tolist(), values.tolist(), strict=True)
    return [_SAMPLE.format(*clock, word, *numbers) for clock, word, numbers in rows]
