"""Join what headers, site logs, products and the user say of a station's equipment into one history."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from engine.geodesy.time import HOUR
from engine.gnss.calibrations import antenna_name
from engine.gnss.equipment import Equipment
from engine.gnss.stations import SiteLog
from engine.inputs.stations import Correction

#: Delays are estimated at round times, which may lie this far before a file's first epoch or after its last.
_MARGIN_S = HOUR
_UNKNOWN = Equipment("", -np.inf, np.inf)


def equipment_history(
    station: str,
    headers: Iterable[Equipment] = (),
    products: Iterable[Equipment] = (),
    log: SiteLog | None = None,
    correction: Correction | None = None,
) -> list[Equipment]:
    """List a station's equipment in order of time, with a new period at each change.

    The antenna is the one that a run takes: the user's correction goes before the site log, and that before the
    header. A product's delays were made with the antenna that the product names, so it goes before the log.
    The receiver is the header's, the product's or the log's, in that order.
    """
    correction = correction or Correction()
    corrected = replace(_UNKNOWN, antenna=antenna_name(correction.antenna))

    sources = [
        _held(headers),
        _held(products),
        Equipment.of_setups(station, log.setups, -np.inf, np.inf) if log else [],
        _logged_receivers(log) if log else [],
    ]
    changes = {time for source in sources for period in source for time in (period.start, period.end)}

    periods = []
    for start, end in pairwise(sorted({-np.inf, *changes, np.inf})):
        header, product, logged, logged_receiver = (_at(source, start) for source in sources)
        is_observed = header is not _UNKNOWN
        ranked = [corrected, logged, header, product] if is_observed else [corrected, product, logged]

        antenna = next((one.antenna for one in ranked if one.antenna), "")
        eccentricity = next((one.eccentricity for one in ranked if one.eccentricity), None)
        if correction.eccentricity:
            eccentricity = correction.eccentricity_over(eccentricity or (0.0, 0.0, 0.0))

        # A product's position is the marker's, raised by the antenna height that the product itself states.
        position_offset = None
        if eccentricity and not is_observed:
            raised_m = product.eccentricity[2] if product.eccentricity and not correction.position else 0.0
            position_offset = (0.0, 0.0, raised_m)

        periods.append(
            Equipment(
                station,
                start,
                end,
                receiver=header.receiver or product.receiver or logged_receiver.receiver,
                antenna=antenna,
                serial=next((one.serial for one in ranked if one.serial and one.antenna == antenna), ""),
                eccentricity=eccentricity,
                position_offset=position_offset,
            )
        )
    return [period for period in without_repeats(periods) if not _is_alike(period, _UNKNOWN)]


def without_repeats(periods: Iterable[Equipment]) -> list[Equipment]:
    """Sort one station's periods by time, and join each to the one before if the equipment is the same."""
    joined: list[Equipment] = []
    for period in sorted(periods, key=lambda period: period.start):
        if joined and _is_alike(joined[-1], period):
            joined[-1] = replace(joined[-1], end=max(joined[-1].end, period.end))
        else:
            joined.append(period)
    return joined


def _is_alike(one: Equipment, other: Equipment) -> bool:
    return replace(one, station=other.station, start=other.start, end=other.end) == other


def _held(statements: Iterable[Equipment]) -> list[Equipment]:
    """Let what a file states hold until a later file states something else, and a margin beyond all the files."""
    periods = without_repeats(statements)
    if not periods:
        return []

    starts = [periods[0].start - _MARGIN_S, *(period.start for period in periods[1:])]
    ends = [*starts[1:], max(period.end for period in periods) + _MARGIN_S]
    return [replace(period, start=start, end=end) for period, start, end in zip(periods, starts, ends, strict=True)]


def _logged_receivers(log: SiteLog) -> list[Equipment]:
    changes = pairwise([*log.receivers, (np.inf, "")])
    return [Equipment.stated(log.name, since, until, receiver=receiver) for (since, receiver), (until, _) in changes]


def _at(periods: Sequence[Equipment], time: float) -> Equipment:
    """Find the period that holds a time, among periods that are in order and do not overlap."""
    index = bisect_right(periods, time, key=lambda period: period.start) - 1
    return periods[index] if index >= 0 and time < periods[index].end else _UNKNOWN
