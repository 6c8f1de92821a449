"""One station's zenith series over a span of its dataset's record, with its gaps, and thinned for a figure."""

from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats, Ints, groups
from engine.pipeline.record import Record
from engine.prediction.stations import StationSeries


class Gap(NamedTuple):
    #: The epochs on both sides of it in GPS seconds. At an end of the span, one of them is the record's there.
    start: float
    end: float


class StationSpan(NamedTuple):
    series: StationSeries
    #: For each row, the number of its stretch. There is a gap between two stretches.
    stretch: Ints
    gaps: list[Gap]


def station_span(record: Record, name: str, start: float | None, end: float | None) -> StationSpan:
    """Read the station's rows. It has a gap wherever the record has one, or has an epoch without the station."""
    series = record.series_between(start, end, stations=[name])
    if not len(series):
        return StationSpan(series, np.zeros(0, int), [])

    epoch = record.epochs.searchsorted(series.time)
    is_gap = (np.diff(epoch) > 1) | ~record.is_unbroken[epoch[:-1]]
    before_gaps = series.time[:-1][is_gap].tolist()
    after_gaps = series.time[1:][is_gap].tolist()
    gaps = list(map(Gap, before_gaps, after_gaps))

    first, last = record.times(start, end)[[0, -1]].tolist()
    if series.time[0] > first:
        gaps.insert(0, Gap(first, float(series.time[0])))
    if series.time[-1] < last:
        gaps.append(Gap(float(series.time[-1]), last))
    return StationSpan(series, np.append(0, np.cumsum(is_gap)), gaps)


def thinned(values: Floats, stretch: Ints, most: int) -> Ints:
    """Choose about `most` rows to draw: the lowest and the highest of each few, and both ends of each stretch.

    So every peak and every gap stays, and each point that is drawn is a value at its own time.
    """
    if len(values) <= most:
        return np.arange(len(values))

    is_kept = np.diff(stretch, prepend=-1).astype(bool) | np.diff(stretch, append=-1).astype(bool)
    for rows in groups(np.arange(len(values)) * (most // 2) // len(values)):
        is_kept[rows[[values[rows].argmin(), values[rows].argmax()]]] = True
    return np.flatnonzero(is_kept)
