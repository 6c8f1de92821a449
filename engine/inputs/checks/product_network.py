"""Test a product's hydrostatic delays across its stations. They are a table of the shape (epochs, stations)."""

import numpy as np

from engine.atmosphere.model import average_atmosphere
from engine.atmosphere.zenith_delays import DELAY_PER_HPA_M
from engine.core.arrays import Bools, Floats, Texts, groups
from engine.core.errors import Warn, listed
from engine.geodesy.time import DAY, HOUR
from engine.inputs.checks.neighbours import Neighbours, is_outvoted
from engine.inputs.checks.product_rows import pressure_remark

#: A climatology moves by less than this in a day. The air's tide alone moves a barometer further.
_STILL_M = 0.0007
#: What weather explains between two stations' departures from the average pressure: a barometer's error,
#: a gale's gradient, and a column of air that is 30 K colder or warmer than the average.
_SLACK_HPA, _SLACK_HPA_PER_KM, _SLACK_HPA_PER_M = 4.0, 0.05, 0.012
#: The fall of pressure with height, near the ground.
_HPA_PER_M = 0.115


def checked_hydrostatic(names: Texts, positions: Floats, epochs: Floats, hydrostatic_m: Floats, warn: Warn) -> Floats:
    """Blank the hydrostatic delays that the neighbours contradict, and name the stations that have a climatology."""
    if not np.isfinite(hydrostatic_m).any():
        return hydrostatic_m

    climatology = is_climatology(epochs, hydrostatic_m)
    if climatology.any():
        warn(
            f"{listed(names[climatology].tolist(), 4)}: the hydrostatic delay stands still, as a "
            "climatology does, so it is not taken for a barometer. Add pressures for an exact wet delay."
        )

    barometers = np.flatnonzero(np.isfinite(hydrostatic_m).any(axis=0) & ~climatology)
    if len(barometers) < 3:
        return hydrostatic_m

    departure_hpa = _departure_hpa(positions[barometers], epochs, hydrostatic_m[:, barometers])
    neighbours = Neighbours.of(positions[barometers])
    if _ignores_height(departure_hpa, neighbours):
        wrong = np.isfinite(departure_hpa)
        cause = "It does not fall with height from station to station, so it seems reduced to sea level."
    else:
        wrong = _contradicted(departure_hpa, neighbours)
        cause = "The neighbours contradict it: check the barometer, its height, and that it is not for sea level."

    epoch, barometer = np.nonzero(wrong)
    if not len(epoch):
        return hydrostatic_m

    warn(pressure_remark(names[barometers[barometer]], cause))
    checked_m = hydrostatic_m.copy()
    checked_m[epoch, barometers[barometer]] = np.nan
    return checked_m


def is_climatology(epochs: Floats, hydrostatic_m: Floats) -> Bools:
    """Mark the stations whose hydrostatic delay is constant on every day that is long enough to tell."""
    has_long_day = np.zeros(hydrostatic_m.shape[1], bool)
    moves = np.zeros(hydrostatic_m.shape[1], bool)
    for day in groups((epochs - epochs[:1]) // DAY):
        times = np.where(np.isfinite(hydrostatic_m[day]), epochs[day, None], np.nan)
        has_long_day |= (_range(times) >= 12 * HOUR) & (np.isfinite(times).sum(axis=0) >= 4)
        moves |= _range(hydrostatic_m[day]) >= _STILL_M

    # Fewer samples are enough if the whole network stands still.
    is_long = len(epochs) > 0 and np.ptp(epochs) >= 12 * HOUR
    if is_long and not (_range(hydrostatic_m) >= _STILL_M).any():
        return np.isfinite(_range(hydrostatic_m))
    return has_long_day & ~moves


def _departure_hpa(positions: Floats, epochs: Floats, hydrostatic_m: Floats) -> Floats:
    """Each hydrostatic delay minus the average atmosphere's, as a pressure."""
    epoch, station = np.nonzero(np.isfinite(hydrostatic_m))
    usual_m = average_atmosphere(positions[station], epochs[epoch]).hydrostatic_m

    departure_hpa = np.full(hydrostatic_m.shape, np.nan)
    departure_hpa[epoch, station] = (hydrostatic_m[epoch, station] - usual_m) / DELAY_PER_HPA_M
    return departure_hpa


def _ignores_height(departure_hpa: Floats, neighbours: Neighbours) -> bool:
    """Whether the departures grow with height as fast as pressure should fall, between nearly all near stations."""
    fall_hpa = _HPA_PER_M * neighbours.climb_m
    is_telling = fall_hpa > _SLACK_HPA + 2 * _SLACK_HPA_PER_KM * neighbours.distance_m / 1000
    lower, _ = np.nonzero(is_telling)
    upper = neighbours.site[is_telling]

    sample_hpa = departure_hpa[:: len(departure_hpa) // 100 + 1]
    rise_hpa = _finite_median((sample_hpa[:, upper] - sample_hpa[:, lower]).T)
    share = rise_hpa / fall_hpa[is_telling]
    known = np.isfinite(share)

    # One wrong barometer at the top or the bottom would be in every pair.
    if min(len(set(lower[known])), len(set(upper[known]))) < 2:
        return False
    return bool(np.mean(share[known] > 0.6) > 0.8)


def _contradicted(departure_hpa: Floats, neighbours: Neighbours) -> Bools:
    """Find the samples that the neighbours outvote at their epoch."""
    distance_km = neighbours.distance_m / 1000
    limit_hpa = _SLACK_HPA + _SLACK_HPA_PER_KM * distance_km + _SLACK_HPA_PER_M * abs(neighbours.climb_m)

    wrong = np.zeros(departure_hpa.shape, bool)
    for station, others in enumerate(neighbours.site):
        excess_hpa = departure_hpa[:, [station]] - departure_hpa[:, others]  # (epochs, neighbours)
        outvoted = is_outvoted(excess_hpa, limit_hpa[station])
        judged = np.isfinite(excess_hpa).sum(axis=1) >= 2

        # A barometer that is mostly wrong is not believed at other times either.
        is_broken = outvoted.sum() > judged.sum() / 2
        wrong[:, station] = np.isfinite(departure_hpa[:, station]) if is_broken else outvoted
    return wrong


def _range(values: Floats) -> Floats:
    """The largest minus the smallest finite value of each column. NaN where it has none."""
    return np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0)


def _finite_median(values: Floats) -> Floats:
    """The median of the finite values along the last axis. NaN where there is none."""
    ordered = np.sort(values, axis=-1)  # NaN sorts last
    count = np.isfinite(values).sum(axis=-1, keepdims=True)
    lower = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis=-1)
    upper = np.take_along_axis(ordered, count // 2, axis=-1)
    return (lower[..., 0] + upper[..., 0]) / 2
