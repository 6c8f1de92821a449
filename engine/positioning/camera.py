"""Where a camera was at each photograph: the track at the shutter's time, and the offset from the antenna."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, Texts
from engine.formats.identify import Reading, contents_of
from engine.geodesy.frames import local_axes
from engine.gnss.observations import EXTERNAL_EVENT, Observations
from engine.gnss.shutters import Shutters
from engine.positioning.solution import Track

__all__ = ["Cameras", "Shutters", "cameras_of", "gaps", "interpolated", "shutters_of"]

#: A step of more than so many sampling intervals is a gap, unless it is as short as those of a track at 1 Hz.
_GAP_INTERVALS = 1.5
_NO_GAP_S = 1.001
#: A cubic goes through four epochs.
_STENCIL = np.arange(4)
_IS_DIAGONAL = np.eye(4, dtype=bool)
#: The motion's roughness is measured in the stencils that start so many epochs before and after the event's.
_NEIGHBOURS = np.arange(-2, 3)
#: An interpolation that is worse than half a wavelength costs as much as a wrong integer, so it is not called fixed.
_WORST_FIXED_M = 0.1


class Cameras(NamedTuple):
    #: The camera's positions, for the shutters whose reason is empty.
    track: Track
    #: For each shutter, why it has no position; or "".
    reason: Texts
    #: For each position, the part of its sigma that is the interpolation's, over all three axes.
    interpolation_sigma_m: Floats


def shutters_of(readings: Iterable[Reading]) -> Shutters | None:
    """Collect the camera events of a rover's files: those of DJI's .MRK files, or else RINEX's external events."""
    readings = list(readings)
    if marks := contents_of(readings, Shutters):
        shutters = Shutters.join(marks)
        return shutters[np.unique(shutters.time, return_index=True)[1]]

    events = [observed.events for observed in contents_of(readings, Observations) if observed.events]
    time = np.unique(np.concatenate([[], *(table.time[table.flag == EXTERNAL_EVENT] for table in events)]))
    if not len(time):
        return None
    count = len(time)
    return Shutters(
        time=time, number=np.arange(1, count + 1), offset_m=np.full((count, 3), np.nan), image=np.full(count, "")
    )


def cameras_of(track: Track, shutters: Shutters, antenna_height_m: float) -> Cameras:
    """Place the camera at each shutter. One that has no offset is placed at the marker."""
    cameras, reason, interpolation_sigma_m = interpolated(track, shutters.time)

    # The offsets start at the antenna, which is above the marker.
    offset_m = np.nan_to_num(shutters.offset_m[reason == ""] + [0.0, 0.0, antenna_height_m])
    cameras.position = cameras.position + np.einsum("nij,ni->nj", local_axes(cameras.position), offset_m)
    return Cameras(cameras, reason, interpolation_sigma_m)


def interpolated(track: Track, time: Floats) -> Cameras:
    """Interpolate a track by the cubic through the four nearest epochs, and never across a gap.

    The covariance is that of the two epochs around the time, whose errors are nearly the same, and the error of the
    interpolation. That follows from a model of the acceleration as white noise, as strong as the track shows it there.
    """
    before, first, last, reason = _runs(track.time, time)
    is_placed = reason == ""
    if not is_placed.any():
        return Cameras(Track.none(), reason, np.zeros(0))
    time, before, first, last = time[is_placed], before[is_placed], first[is_placed], last[is_placed]

    # Lagrange's weights, shape (events, 4).
    start = np.clip(before - 1, first, last - 3)
    rows = start[:, None] + _STENCIL
    lag_s = track.time[rows] - time[:, None]
    numerators = np.where(_IS_DIAGONAL, 1.0, -lag_s[:, None, :]).prod(axis=2)
    weights = numerators * _divided_difference(lag_s)
    origin = track.position[before]
    position = origin + np.einsum("nk,nki->ni", weights, track.position[rows] - origin[:, None])

    # The error is the weighted epochs less the truth, which is at lag zero.
    error_weights = np.column_stack([weights, np.full(len(time), -1.0)])
    unit_variance = _unit_variance(error_weights, np.column_stack([lag_s, np.zeros(len(time))]))
    starts = np.clip(start[:, None] + _NEIGHBOURS, first[:, None], last[:, None] - 3)
    variance = unit_variance[:, None] * _acceleration_density(track, starts, local_axes(position))

    after = np.where(time == track.time[before], before, before + 1)
    step_s = np.where(after > before, track.time[after] - track.time[before], 1.0)
    share = (time - track.time[before]) / step_s
    covariance = track.covariance[before] + share[:, None, None] * (track.covariance[after] - track.covariance[before])
    covariance += variance[:, :, None] * np.eye(3)

    interpolation_sigma_m = np.sqrt(variance.sum(axis=1))
    fixed = track.fixed[before] & track.fixed[after] & (interpolation_sigma_m <= _WORST_FIXED_M)
    satellites = np.minimum(track.satellites[before], track.satellites[after])
    return Cameras(Track(time, position, covariance, fixed, satellites), reason, interpolation_sigma_m)


def gaps(epochs: Floats) -> Bools:
    """Tell which of the steps from one epoch to the next are gaps, shape (epochs - 1,)."""
    steps_s = np.diff(epochs)
    return steps_s > max(_GAP_INTERVALS * np.median(steps_s) if len(steps_s) else 0.0, _NO_GAP_S)


def _runs(epochs: Floats, time: Floats) -> tuple[Ints, Ints, Ints, Texts]:
    """Find for each time the epoch before it, the first and last of its run without gaps, and any fault."""
    run = np.cumsum(np.append(False, gaps(epochs)))

    before = np.maximum(np.searchsorted(epochs, time, "right") - 1, 0)
    first = np.searchsorted(run, run[before])
    last = np.searchsorted(run, run[before], "right") - 1
    reason = np.select(
        [time < epochs[0], time > epochs[-1], time > epochs[last], last - first < 3],
        ["before the track", "after the track", "in a gap of the track", "among too few solved epochs"],
        "",
    )
    return before, first, last, reason


def _divided_difference(time: Floats) -> Floats:
    """Give the weights 1 / ∏ (tᵢ - tⱼ) of the third divided difference, shape (..., 4)."""
    differences = time[..., :, None] - time[..., None, :]
    return 1 / np.where(_IS_DIAGONAL, 1.0, differences).prod(axis=-1)


def _unit_variance(weights: Floats, time: Floats) -> Floats:
    """Give the variance of a sum of positions that cancels a steady motion, for an acceleration of unit density.

    It is ∑ wᵢ wⱼ |tᵢ - tⱼ|³ / 12.
    """
    lags_s = np.abs(time[..., :, None] - time[..., None, :])
    return np.maximum(np.einsum("...i,...j,...ij->...", weights, weights, lags_s**3) / 12, 0.0)


def _acceleration_density(track: Track, starts: Ints, axes: Floats) -> Floats:
    """Estimate the acceleration's spectral density in m²/s³ from third differences, shape (events, 3).

    `starts` has the first epoch of each stencil, shape (events, stencils). East and north share one estimate.
    """
    rows = starts[..., None] + _STENCIL
    time = track.time[rows] - track.time[starts][..., None]
    weights = _divided_difference(time)

    moved = track.position[rows] - track.position[starts][..., None, :]
    difference = np.einsum("nij,nsk,nskj->nsi", axes, weights, moved)
    density = (difference**2 / _unit_variance(weights, time)[..., None]).mean(axis=1)
    density[:, :2] = density[:, :2].mean(axis=1, keepdims=True)
    return density
