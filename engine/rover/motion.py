"""Tell from a rover's track when it stood still."""

import numpy as np

from engine.core.arrays import Bools, Floats

#: A rover has moved if a coordinate changes by more than this many sigmas, and by more than a pole sways.
_MOVED_SIGMAS = 4.0
_SWAY_M = np.array([0.03, 0.03, 0.05])
#: A stop lasts at least this long, and this share of its epochs must lie at its place.
_SHORTEST_STOP_S = 10.0
_LEAST_SHARE_AT_PLACE = 0.95
#: Beyond this sigma a step between two epochs says nothing.
_UNKNOWN_STEP_M = 1.0


def is_at_one_place(track_m: Floats, sigma_m: Floats) -> Bools:
    """Flag the epochs that lie where most of the precise ones do. Both arguments are east, north and up."""
    is_precise = sigma_m[:, 2] <= 2 * np.median(sigma_m[:, 2])
    place_m = np.median(track_m[is_precise], axis=0)
    return (abs(track_m - place_m) <= np.maximum(_MOVED_SIGMAS * sigma_m, _SWAY_M)).all(axis=1)


def find_stops(times: Floats, track_m: Floats, sigma_m: Floats, step_m: Floats, step_sigma_m: Floats) -> list[slice]:
    """Find the runs of epochs in which the rover stood still. A static rover has one, of all epochs.

    The track may be unsure by a metre, but the steps from the epoch before are from the phases, and good to a
    centimetre. So the steps say when the rover moved, and the track shows whether it crept, or moved while blind.
    """
    is_known = step_sigma_m.max(axis=1) < _UNKNOWN_STEP_M
    has_moved = is_known & (abs(step_m) > np.maximum(_MOVED_SIGMAS * step_sigma_m, _SWAY_M)).any(axis=1)

    def is_one_stop(epochs: slice) -> bool:
        is_still = is_at_one_place(track_m[epochs], sigma_m[epochs]) & ~has_moved[epochs]
        return bool(is_still[1:].sum() >= _LEAST_SHARE_AT_PLACE * (len(is_still) - 1))

    whole = slice(0, len(times))
    if is_one_stop(whole):
        return [whole]

    stops: list[slice] = []
    starts = np.union1d([0], np.flatnonzero(has_moved | ~is_known)).tolist()
    for start, end in zip(starts, [*starts[1:], len(times)], strict=True):
        run = slice(start, end)
        if times[end - 1] - times[start] < _SHORTEST_STOP_S or not is_one_stop(run):
            continue

        # A false alarm, or a moment without signals, does not split a stop in two.
        if stops and _is_same_place(stops[-1], run, track_m, sigma_m):
            run = slice(stops.pop().start, end)
        stops.append(run)
    return stops


def _is_same_place(earlier: slice, later: slice, track_m: Floats, sigma_m: Floats) -> bool:
    both = slice(earlier.start, later.stop)
    is_there = is_at_one_place(track_m[both], sigma_m[both])
    in_earlier, between, in_later = np.split(is_there, [earlier.stop - both.start, later.start - both.start])
    are_stops_there = all(stop.sum() >= _LEAST_SHARE_AT_PLACE * len(stop) for stop in (in_earlier, in_later))
    return are_stops_there and bool(between.all())
