"""A network's daily coordinates as east, north and up, with realistic sigmas and with their jumps.

Each day's datum moves all stations together: by millimetres with precise orbits, and by a metre with broadcast ones.
That common mode is the median of the stations' offsets. Jumps are sought in what is left without it.

    σ² = (k σ_relative)² + σ_datum² + σ_lasting²

k ≥ 1 is the station's own day-to-day scatter over its relative sigma. σ_lasting is what the datum's formal error lacks.
"""

from dataclasses import dataclass

import numpy as np

from engine.analysis.jumps import Jump, find_jumps, is_large_enough
from engine.analysis.station_days import CODE_DATUM_SIGMA_M, StationDays
from engine.core.arrays import Bools, Floats, Ints, group_median, groups, labels
from engine.geodesy.frames import local_axes
from engine.geodesy.time import DAY

#: It takes this many stations to tell which one has moved against the others.
_FEWEST_STATIONS = 3
_POLISH_PASSES = 4
#: East, north and up: an allowance for errors that last a whole session, such as those of the orbits and of loading.
#: It serves until there are this many pairs of days, no further apart than this, whose scatter shows the true size.
_LASTING_SIGMA_M = np.array([0.002, 0.002, 0.004])
_FEWEST_PAIRS = 10
_FURTHEST_PAIR_S = 7.5 * DAY
#: A station's scatter is measured from this many pairs of days. With fewer, a jump would pass for scatter.
_FEWEST_STATION_PAIRS = 3
_CLIP_SIGMAS = 4.0
#: The sessions on either side that show whether a step is that of the common mode.
_SESSIONS_AROUND = 5


@dataclass
class CoordinateSeries:
    """The coordinates of the rows of `days`, which come by station and time. Lengths have the shape (rows, 3)."""

    days: StationDays
    #: East, north and up from the station's median position, in the orbits' frame; and the whole error of that.
    offset_m: Floats
    sigma_m: Floats
    #: The same without the common mode; NaN in a session with too few stations to show it.
    relative_m: Floats
    relative_sigma_m: Floats
    is_outlier: Bools
    #: By the row of the first day after each. Their `before` and `after` are rows of `days` too.
    jumps: dict[int, Jump]

    @classmethod
    def of(cls, days: StationDays) -> "CoordinateSeries":
        """Analyse the days, given by station and time. Those of a zenith-delay product are left out."""
        days = days[np.isfinite(days.position[:, 0])]
        if not len(days):
            nothing = np.zeros((0, 3))
            return cls(days, nothing, nothing, nothing, nothing, np.zeros(0, bool), {})

        station = labels(days.station)
        session = labels(days.time, days.run)
        usual = _medians(station, days.position)
        offset_m = np.einsum("nij,nj->ni", local_axes(usual)[station], days.position - usual[station])

        common_m = _common_mode(offset_m, station, session)
        datum_sigma_m = np.hypot(days.datum_sigma_m, _lasting_sigma_m(days, session, common_m))

        # A session with few stations keeps its datum's error, and takes the plate's motion from the other sessions.
        station_count = np.bincount(session)[session]
        has_network = station_count >= _FEWEST_STATIONS
        residual_m = offset_m - _bridged(common_m[session], days.time, has_network)
        tested_sigma_m = np.where(
            has_network[:, None], days.relative_sigma_m, np.hypot(days.relative_sigma_m, datum_sigma_m)
        )

        # The common mode absorbs one degree of freedom, so the residuals understate the scatter.
        redundancy = np.where(has_network, 1 - 1 / station_count, 1)
        for rows in groups(labels(station, has_network)):
            expected_m = tested_sigma_m[rows] * np.sqrt(redundancy[rows, None])
            tested_sigma_m[rows] *= _scatter_scale(residual_m[rows], expected_m)
        sigma_m = np.where(has_network[:, None], np.hypot(tested_sigma_m, datum_sigma_m), tested_sigma_m)

        # In a small network the median itself may step, when a station moves or falls silent. The others then seem to.
        jumps, is_outlier = _search(days.time, station, residual_m, tested_sigma_m)
        shared_m = _shared_steps(residual_m, station, session, np.unique(session[list(jumps)]))
        if shared_m.any():
            residual_m = residual_m - shared_m
            jumps, is_outlier = _search(days.time, station, residual_m, tested_sigma_m)

        relative_m = residual_m - _medians(station, residual_m)[station]
        return cls(
            days=days,
            offset_m=offset_m,
            sigma_m=sigma_m,
            relative_m=np.where(has_network[:, None], relative_m, np.nan),
            relative_sigma_m=np.where(has_network[:, None], tested_sigma_m, np.nan),
            is_outlier=is_outlier,
            jumps=jumps,
        )


def _medians(label: Ints, values: Floats, count: int = 0) -> Floats:
    """Take the median of the rows under each label, column by column; NaN for a label with no row."""
    return np.column_stack([group_median(label, column, count or label.max() + 1) for column in values.T])


def _common_mode(offset_m: Floats, station: Ints, session: Ints) -> Floats:
    """Estimate the shift that each session's stations share, by median polish; shape (sessions, 3)."""
    common_m = _medians(session, offset_m)
    for _ in range(_POLISH_PASSES):
        level_m = _medians(station, offset_m - common_m[session])
        common_m = _medians(session, offset_m - level_m[station])
    return common_m


def _bridged(common_m: Floats, time: Floats, is_known: Bools) -> Floats:
    """Interpolate the common mode of each row from the rows at which it is known. With none, it is zero."""
    if not is_known.any():
        return np.zeros(common_m.shape)

    known_times, first = np.unique(time[is_known], return_index=True)
    return np.column_stack([np.interp(time, known_times, column[first]) for column in common_m[is_known].T])


def _lasting_sigma_m(days: StationDays, session: Ints, common_m: Floats) -> Floats:
    """Estimate by how much the datum's day-to-day scatter exceeds its formal error: east, north and up."""
    _, first = np.unique(session, return_index=True)
    has_ppp = (days.datum_sigma_m[first] < CODE_DATUM_SIGMA_M).all(axis=1)
    is_near = np.diff(days.time[first][has_ppp]) <= _FURTHEST_PAIR_S
    if is_near.sum() < _FEWEST_PAIRS:
        return _LASTING_SIGMA_M

    scatter_m = _scatter(np.diff(common_m[has_ppp], axis=0)[is_near]) / np.sqrt(2)
    formal_m = np.median(days.datum_sigma_m[first][has_ppp], axis=0)
    return np.sqrt(np.maximum(scatter_m**2 - formal_m**2, 0))


def _scatter_scale(residual_m: Floats, sigma_m: Floats) -> Floats:
    """Compute by what factor one station's sigmas fall short of its changes from day to day; at least 1."""
    if len(residual_m) <= _FEWEST_STATION_PAIRS:
        return np.ones(3)
    change_m = np.diff(residual_m, axis=0)
    change_sigma_m = np.hypot(sigma_m[1:], sigma_m[:-1])
    return np.maximum(_scatter(change_m / change_sigma_m), 1)


def _scatter(values: Floats) -> Floats:
    """Give each column's RMS without its outliers, which jumps and bad days make."""
    robust_sigma = 1.4826 * np.median(abs(values), axis=0)
    return np.sqrt(np.mean(values**2, axis=0, where=abs(values) <= _CLIP_SIGMAS * robust_sigma))


def _search(time: Floats, station: Ints, residual_m: Floats, sigma_m: Floats) -> tuple[dict[int, Jump], Bools]:
    jumps = {}
    is_outlier = np.zeros(len(time), bool)
    for rows in groups(station):
        found, is_outlier[rows] = find_jumps(time[rows], residual_m[rows], sigma_m[rows])
        for jump in found:
            before = int(rows[jump.before])
            after = int(rows[jump.after])
            jumps[after] = jump._replace(before=before, after=after)
    return jumps, is_outlier


def _shared_steps(residual_m: Floats, station: Ints, session: Ints, suspects: Ints) -> Floats:
    """Sum for each row the steps that most stations take together at the start of the suspect sessions."""
    shared_m = np.zeros(residual_m.shape)
    for first in suspects:
        sides_m = []
        for start in (first - _SESSIONS_AROUND, first):
            rows = np.flatnonzero((session >= start) & (session < start + _SESSIONS_AROUND))
            sides_m.append(_medians(station[rows], residual_m[rows] - shared_m[rows], station.max() + 1))

        steps_m = sides_m[1] - sides_m[0]  # (stations, 3)
        steps_m = steps_m[np.isfinite(steps_m[:, 0])]
        if len(steps_m) >= _FEWEST_STATIONS and is_large_enough(step_m := np.median(steps_m, axis=0)):
            shared_m[session >= first] += step_m
    return shared_m
