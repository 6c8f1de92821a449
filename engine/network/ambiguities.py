"""Integer double-difference ambiguities: wide lane, then narrow lane, by bootstrapping.

The arcs of a spanning tree are the datum (`arc_graph`), and every other arc's ambiguity is a double difference.

Each arc has two integers. The Melbourne-Wübbena combination measures the wide lane N_w = N₁ − N₂. With that, the
ionosphere-free ambiguity B of the float adjustment measures the narrow lane:

    N₁ = (B − c f₂ / (f₁² − f₂²) N_w) / λ_n

Stations that stand within a few kilometres share their ionosphere. There the geometry-free phase measures the two
integers a third time, and far better than the code does, so that even arcs of one epoch can be fixed. It also
shows much of the carriers' noise, which the ionosphere-free phase triples; so that much is taken off the latter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats, Ints
from engine.estimation.adjustment import Adjustment, adjust
from engine.estimation.conditioning import ConditionalGaussian
from engine.estimation.integer_search import LARGEST_MISFIT, SMALLEST_MARGIN
from engine.network.arc_graph import spanning_tree
from engine.station import unknowns
from engine.station.combinations import NARROW_LANE_M, PER_WIDE_LANE_M, ionosphere_free_ambiguity, ionospheric_delay
from engine.station.noise import phase_sigma, sigma_scale
from engine.station.rays import Rays, first_ray_of_each_arc
from engine.station.strength import fading_factor
from engine.station.unknowns import ClockElimination

#: Errors that no length of arc averages away: code biases in the wide lane; orbits and antennas in the narrow lane.
_WIDE_LANE_FLOOR_CYCLES = 0.08
_NARROW_LANE_FLOOR_M = 0.005
#: The prior of a wide lane, loose enough to leave it free.
_WIDE_LANE_SIGMA_CYCLES = 30.0
#: The pairs that are tried for each arc: the three nearest wide lanes, each with the narrow lanes below and above.
_WIDE_LANES_TRIED = np.array([-1.0, 0.0, 1.0])[:, None]
_NARROW_LANES_TRIED = np.array([0.0, 1.0])[:, None, None]

#: Up to this extent of a network, the geometry-free phase helps. What two stations' ionospheres and antennas put
#: into it, in delay on the first carrier, is a floor and a part for each kilometre that allows for an active day.
_SHARED_IONOSPHERE_KM = 5.0
_IONOSPHERE_FLOOR_M = 0.008
_IONOSPHERE_PER_KM_M = 0.004
#: In such a network the code's wide lane gets this loose floor, which allows for multipath at an obstructed site.
_CLOSE_WIDE_LANE_FLOOR_CYCLES = 1.0

#: A fixed arc is wrong if its mean residual exceeds this many sigmas, and implies an offset of this size.
_WRONG_SIGMAS = 4
_WRONG_OFFSET_M = NARROW_LANE_M[0] / 3
#: The share of a residual's variance that lasts throughout its arc, and so does not average away.
_LASTING_SHARE = 0.25
#: Keeps an arc without any redundancy from dividing by zero.
_LEAST_ARC_REDUNDANCY = 1e-3


@dataclass
class FixedAmbiguities:
    """One entry for each arc; NaN where it is not fixed."""

    #: N_w and N₁, in cycles.
    wide_lane: Floats
    first_carrier: Floats
    #: The ionosphere-free ambiguity that the two give.
    metres: Floats

    def release(self, arcs: Bools) -> None:
        """Let these arcs be float again."""
        self.wide_lane[arcs] = np.nan
        self.first_carrier[arcs] = np.nan
        self.metres[arcs] = np.nan


class _SurestArc(NamedTuple):
    """The arc whose likeliest integers beat the next pair by the largest χ². That `margin` is zero if none fit."""

    #: Its place among the waiting arcs.
    place: int
    wide_lane: float
    first_carrier: float
    margin: float


def shares_ionosphere(extent_km: float) -> bool:
    """Tell whether a network is so small that its double differences hold next to no ionosphere."""
    return extent_km <= _SHARED_IONOSPHERE_KM


def fix(
    rays: Rays,
    floating: Adjustment,
    step_s: float,
    extent_km: float = np.inf,
    adjust_float: Callable[[Rays], Adjustment] | None = None,
) -> FixedAmbiguities:
    """Bootstrapping: fix the surest arc, condition the rest on it, and go on while any is sure enough.

    This is rounding in the sequential conditional least squares of Teunissen (1995). `floating` is the adjustment
    with the arcs' group of `ambiguities`, `step_s` the time between its epochs, and `extent_km` the longest
    baseline. `adjust_float` repeats that adjustment for other misclosures.
    """
    first_ray = first_ray_of_each_arc(rays.arc)
    pair = rays.pair[first_ray]
    fixable = rays.fixable[first_ray]
    wide_lane_fit = _adjust_wide_lanes(rays, step_s)
    is_close = shares_ionosphere(extent_km)

    # The datum's arcs simply take their nearest integers.
    datum = spanning_tree(rays, fixable)
    wide_lane = np.where(datum, np.rint(wide_lane_fit.values["wide_lanes"]), np.nan)
    first_carrier = np.rint(_float_narrow_lane(floating.values["ambiguities"], wide_lane, pair))

    # Conditioned on those, the other arcs' ambiguities are double differences.
    others = np.flatnonzero(fixable & ~datum)
    float_wide_lanes = ConditionalGaussian.from_adjustment(
        wide_lane_fit,
        "wide_lanes",
        floor=_CLOSE_WIDE_LANE_FLOOR_CYCLES if is_close else _WIDE_LANE_FLOOR_CYCLES,
        datum=wide_lane,
        rest=others,
    )

    float_ionosphere = None
    share = 0.0
    floor_m = _IONOSPHERE_FLOOR_M + _IONOSPHERE_PER_KM_M * min(extent_km, _SHARED_IONOSPHERE_KM)
    if is_close:
        geometry_free_fit = _adjust_geometry_free(rays, step_s)
        float_ionosphere = ConditionalGaussian.from_adjustment(
            geometry_free_fit,
            "geometry_free",
            floor=floor_m,
            datum=_geometry_free_ambiguity(first_carrier, wide_lane, pair),
            rest=others,
        )
        if adjust_float:
            share = _share_of_noise(floating, geometry_free_fit, floor_m)
            floating = adjust_float(replace(rays, misclosure_m=rays.misclosure_m - share * rays.ionosphere_m))

    float_metres = ConditionalGaussian.from_adjustment(
        floating,
        "ambiguities",
        floor=np.hypot(_NARROW_LANE_FLOOR_M, share * floor_m),
        datum=_range_ambiguity(first_carrier, wide_lane, pair, share),
        rest=others,
    )

    waiting = np.arange(len(others))  # places in `others`
    while len(waiting):
        surest = _surest_arc(float_wide_lanes, float_metres, waiting, pair[others[waiting]], float_ionosphere, share)
        if surest.margin < SMALLEST_MARGIN:
            break

        place = waiting[surest.place]
        arc = others[place]
        wide_lane[arc] = surest.wide_lane
        first_carrier[arc] = surest.first_carrier
        fixed_m = _range_ambiguity(first_carrier[arc], wide_lane[arc], pair[arc], share)

        float_wide_lanes.set(place, wide_lane[arc])
        float_metres.set(place, float(fixed_m))
        if float_ionosphere:
            float_ionosphere.set(place, float(_geometry_free_ambiguity(first_carrier[arc], wide_lane[arc], pair[arc])))
        waiting = waiting[waiting != place]

    metres = ionosphere_free_ambiguity(first_carrier, wide_lane, pair)
    return FixedAmbiguities(wide_lane=wide_lane, first_carrier=first_carrier, metres=metres)


def _adjust_wide_lanes(rays: Rays, step_s: float) -> Adjustment:
    """Estimate each arc's float wide lane. Receivers' and satellites' biases are eliminated like clocks."""
    wide_lanes = unknowns.ambiguities(rays.arc, rays.arc.max() + 1, _WIDE_LANE_SIGMA_CYCLES)
    elimination = ClockElimination(rays, rays.wide_lane_sigma * fading_factor(rays.fading_db))
    return adjust(elimination, rays.wide_lane_cycles, {"wide_lanes": wide_lanes}, sigma_scale(step_s))


def _adjust_geometry_free(rays: Rays, step_s: float) -> Adjustment:
    """Estimate the geometry-free phase's constant for each arc, as if the double differences held no ionosphere."""
    constants = unknowns.ambiguities(rays.arc, rays.arc.max() + 1, unknowns.FLOAT_AMBIGUITY_SIGMA_M)
    elimination = ClockElimination(rays, phase_sigma(rays.elevation) * fading_factor(rays.fading_db))
    return adjust(elimination, rays.ionosphere_m, {"geometry_free": constants}, sigma_scale(step_s))


def _share_of_noise(ionosphere_free: Adjustment, geometry_free: Adjustment, floor_m: float) -> float:
    """Find the k that leaves the least error in L − k I, from the residuals of both: cov(L, I) / (var(I) + floor²).

    It is near zero for quiet receivers. For noisy ones it is about 1.3, which makes L − k I the mean of the carriers.
    """
    is_usual = abs(geometry_free.standardised) < _WRONG_SIGMAS * geometry_free.scatter
    covariance_m2 = np.mean((ionosphere_free.residuals * geometry_free.residuals)[is_usual])
    variance_m2 = np.mean(geometry_free.residuals[is_usual] ** 2) + floor_m**2 * geometry_free.redundancy.mean()
    return float(max(covariance_m2 / variance_m2, 0.0))


def _range_ambiguity(first_carrier: Floats, wide_lane: Floats, pair: Ints, share: float) -> Floats:
    """Compute the ambiguity of L − k I in metres, where k is the `share`."""
    ambiguity_m = ionosphere_free_ambiguity(first_carrier, wide_lane, pair)
    return ambiguity_m - share * _geometry_free_ambiguity(first_carrier, wide_lane, pair) if share else ambiguity_m


def _geometry_free_ambiguity(first_carrier: Floats, wide_lane: Floats, pair: Ints) -> Floats:
    """Compute the geometry-free phase's ambiguity, as ionospheric delay on the first carrier, in metres."""
    return ionospheric_delay(np.stack([first_carrier, first_carrier - wide_lane], axis=-1), pair)


def _float_narrow_lane(ambiguity_m: Floats, wide_lane: Floats, pair: Ints) -> Floats:
    """Compute N₁ in cycles, from the ionosphere-free ambiguity and the wide lane."""
    return (ambiguity_m - PER_WIDE_LANE_M[pair] * wide_lane) / NARROW_LANE_M[pair]


def _surest_arc(
    float_wide_lanes: ConditionalGaussian,
    float_metres: ConditionalGaussian,
    waiting: Ints,
    pair: Ints,
    float_ionosphere: ConditionalGaussian | None = None,
    share: float = 0.0,
) -> _SurestArc:
    """Find the surest arc and its pair of integers. Where two wide lanes are possible, their narrow lanes decide.

    χ² = (N_w − N̂_w)² / σ_w² + (B(N₁, N_w) − B̂)² / σ_B², and the like term of the geometry-free phase if it helps
    """
    # The candidates, shape (2 narrow lanes, 3 wide lanes, arcs).
    float_wide_lane = float_wide_lanes.mean[waiting]
    likeliest = float_wide_lane
    if float_ionosphere:
        likeliest = _wide_lane_of_all(float_wide_lanes, float_metres, float_ionosphere, waiting, pair, share)
    wide_lane = np.rint(likeliest) + _WIDE_LANES_TRIED
    at_no_cycle_m = _range_ambiguity(np.zeros(wide_lane.shape), wide_lane, pair, share)
    cycle_m = _range_ambiguity(np.ones(len(pair)), np.zeros(len(pair)), pair, share)
    float_first = (float_metres.mean[waiting] - at_no_cycle_m) / cycle_m
    first_carrier = np.floor(float_first) + _NARROW_LANES_TRIED

    wide_lane_misfit = (wide_lane - float_wide_lane) ** 2 / float_wide_lanes.variance[waiting]
    narrow_lane_error_m = (first_carrier - float_first) * cycle_m
    misfit = wide_lane_misfit + narrow_lane_error_m**2 / float_metres.variance[waiting]
    if float_ionosphere:
        error_m = _geometry_free_ambiguity(first_carrier, wide_lane, pair) - float_ionosphere.mean[waiting]
        misfit += error_m**2 / float_ionosphere.variance[waiting]

    # The second least χ² is a wide lane's worse candidate, or the middle one of the three better candidates.
    below, nearest, above = np.minimum(*misfit)
    outer_least = np.minimum(below, above)
    least = np.minimum(nearest, outer_least)
    middle = np.maximum(outer_least, np.minimum(nearest, np.maximum(below, above)))
    second_least = np.minimum(middle, np.maximum(*misfit).min(axis=0))
    margin = np.where(least < LARGEST_MISFIT, second_least - least, 0)

    place = int(margin.argmax())
    narrow, wide = divmod(int(misfit[..., place].argmin()), len(_WIDE_LANES_TRIED))
    return _SurestArc(place, wide_lane[wide, place], first_carrier[narrow, wide, place], margin[place])


def _wide_lane_of_all(
    float_wide_lanes: ConditionalGaussian,
    float_metres: ConditionalGaussian,
    float_ionosphere: ConditionalGaussian,
    waiting: Ints,
    pair: Ints,
    share: float,
) -> Floats:
    """Estimate the float wide lane from all three measures. The code alone may be cycles off, from multipath.

    Each measure is a N₁ + b N_w. This is their least-squares solution, with N₁ eliminated.
    """
    one = np.ones(len(pair))
    zero = np.zeros(len(pair))

    def measures_of(first_carrier: Floats, wide_lane: Floats) -> Floats:
        range_m = _range_ambiguity(first_carrier, wide_lane, pair, share)
        ionosphere_m = _geometry_free_ambiguity(first_carrier, wide_lane, pair)
        return np.array([wide_lane, range_m, ionosphere_m])

    # The three equations in units of their sigmas, shape (3, arcs).
    floats = (float_wide_lanes, float_metres, float_ionosphere)
    sigma = np.sqrt([measure.variance[waiting] for measure in floats])
    observed = np.array([measure.mean[waiting] for measure in floats]) / sigma
    per_first_cycle = measures_of(first_carrier=one, wide_lane=zero) / sigma  # a
    per_wide_cycle = measures_of(first_carrier=zero, wide_lane=one) / sigma  # b

    # Take from b what N₁ could stand in for: b − a (aᵀb) / (aᵀa).
    overlap = (per_first_cycle * per_wide_cycle).sum(axis=0)
    reduced = per_wide_cycle - per_first_cycle * overlap / (per_first_cycle**2).sum(axis=0)
    return (reduced * observed).sum(axis=0) / (reduced**2).sum(axis=0)


def wrongly_fixed(rays: Rays, fixed: Bools, fit: Adjustment) -> Bools:
    """The 4σ test of Zhang (1999, chapter 5), for each arc: a wrong integer leaves all its residuals to one side."""
    # The arc's mean residual, in units of its standard error.
    ray_count = np.bincount(rays.arc)
    mean = np.bincount(rays.arc, fit.standardised) / ray_count / fit.scatter
    standard_error = np.sqrt(_LASTING_SHARE + (1 - _LASTING_SHARE) / ray_count)

    # The error in the ambiguity that would leave such residuals must be a good part of a cycle.
    redundancy = np.maximum(np.bincount(rays.arc, fit.redundancy), _LEAST_ARC_REDUNDANCY)
    offset_m = np.bincount(rays.arc, fit.residuals) / redundancy
    suspect = fixed & (abs(offset_m) > _WRONG_OFFSET_M)
    score = np.where(suspect, abs(mean) / standard_error, 0)

    # Only the worst arc of each satellite fails at once, since the others mirror its error.
    satellite = rays.link[first_ray_of_each_arc(rays.arc)]
    worst_score = np.zeros(satellite.max() + 1)
    np.maximum.at(worst_score, satellite, score)
    return (score > _WRONG_SIGMAS) & (score == worst_score[satellite])
