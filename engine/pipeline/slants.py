"""The observed slant delays of a run or a record, one session at a time."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.analysis.slants import ObservedSlants, observed_slants
from engine.core.arrays import Bools, Floats, groups
from engine.core.errors import InputError
from engine.geodesy.time import gps_to_utc, utc_to_gps
from engine.pipeline.record import Record
from engine.pipeline.result import Result
from engine.pipeline.round_times import ROUNDING_S, usual_step_s
from engine.station.unknowns import ZENITH_KNOT_S


class _Source(NamedTuple):
    """A session of a run, and the first and the last epoch that it gives."""

    run: int
    session: int
    first: float
    last: float


def slant_chunks(
    result: Result, start: float | None = None, end: float | None = None, step_s: float | None = None
) -> Iterator[ObservedSlants]:
    """Yield the slant delays from `start` to `end` in order of time, with no epoch twice and no chunk empty.

    A ray keeps the time at which it was observed. A step keeps the epoch nearest to each of its round times in UTC.
    """
    start = -np.inf if start is None else start
    end = np.inf if end is None else end
    sources = _sources(result, start - ZENITH_KNOT_S, end + ZENITH_KNOT_S)

    newest = -np.inf
    for source, following in pairwise([*sources, _Source(0, 0, np.inf, np.inf)]):
        run = _result_of(result, source.run)
        if not has_observations(run):
            continue
        field = run.field_of(source.session)
        epochs = field.zenith.data.epochs
        slants = observed_slants(field, run.series_between(epochs[0], epochs[-1]))
        if slants is None:
            continue

        # A ray between two sessions' epochs comes from the earlier session, if that has it.
        time = slants.time
        is_wanted = (time > newest) & (time >= source.first - ZENITH_KNOT_S)
        is_wanted &= time < min(source.last + ZENITH_KNOT_S, following.first - ROUNDING_S)
        is_wanted &= _is_at_step(time, start, end, step_s) if step_s else (time >= start) & (time <= end)

        if is_wanted.any():
            newest = time[is_wanted][-1]
            yield slants[is_wanted]


def check_slants(
    result: Result, start: float | None = None, end: float | None = None, step_s: float | None = None
) -> None:
    """Raise InputError if a span has no observed slant delay."""
    if next(slant_chunks(result, start, end, step_s), None) is not None:
        return
    if not has_observations(result):
        raise InputError(
            f"The {result.noun} was made from zenith-delay products, which hold no slant delays.",
            "Export it without them, or add the stations' observations and run again.",
        )
    raise InputError(
        f"The {result.noun} has no fixed phases at those times, so it has no observed slant delays.",
        "They need the observations of two or more stations. Export without them, or give another span.",
    )


def has_observations(result: Result) -> bool:
    """Whether any of its stations was solved from observations, and not taken from a product."""
    return any(row["fixed_fraction"] is not None for row in result.summary["stations"])


def _result_of(result: Result, run: int) -> Result:
    return result.result_of(run) if isinstance(result, Record) else result


def _sources(result: Result, start: float, end: float) -> list[_Source]:
    """List the sessions that give the epochs of a span, in order of time."""
    parts = result.parts(start, end) if isinstance(result, Record) else [(result.run, start, end)]

    sources = []
    for run, first, last in parts:
        index = _result_of(result, run).index
        is_inside = (index.epochs >= first - ROUNDING_S) & (index.epochs <= last + ROUNDING_S)
        epochs = index.epochs[is_inside]
        session = index.session[is_inside]
        for rows in groups(session):
            span = epochs[rows[0]], epochs[rows[-1]]
            sources.append(_Source(run, session[rows[0]], *span))
    return sources


def _is_at_step(time: Floats, start: float, end: float, step_s: float) -> Bools:
    """Mark the rays whose epoch is the nearest to one of the span's multiples of the step in UTC."""
    half_interval_s = usual_step_s(np.unique(time)) / 2 or ROUNDING_S

    # The last round time that is no later than half an interval after the ray.
    latest_utc = gps_to_utc(np.minimum(time + half_interval_s, end))
    round_time = utc_to_gps(latest_utc // step_s * step_s)
    return (round_time > time - half_interval_s) & (round_time >= start)
