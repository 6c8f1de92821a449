"""The joint adjustment of a few neighbouring stations: float, then fixed."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.network import parameters
from engine.network.adjustment import Adjustment, adjust, phase_sigma, screened
from engine.network.ambiguities import FixedAmbiguities, cut_weak_links, differenced, fix, wrongly_fixed
from engine.network.combinations import ionospheric_delay
from engine.network.normals import ClockElimination
from engine.network.parameters import FLOAT_AMBIGUITY_SIGMA_M, ParameterGroup
from engine.network.rays import Rays

_REJECTION_PASSES = 4


@dataclass
class StationPriors:
    """What is known beforehand, with the stations along the first axis."""

    shift_m: Floats  # (stations, 3): east, north, up, from where the rays were modelled
    shift_sigma_m: Floats
    zenith_m: Floats  # (stations, knots): delay beyond the a-priori model
    zenith_sigma_m: Floats  # infinite where nothing is known


@dataclass
class ClusterSolution:
    #: The rays that enter double differences, with their final arcs.
    rays: Rays
    integers: FixedAmbiguities
    #: The adjustment with those integers held.
    fit: Adjustment
    #: Arcs that failed the 4σ test and were left float.
    rejected: int

    @property
    def ambiguity_m(self) -> Floats:
        """Each ray's ionosphere-free ambiguity; NaN unless it is in a double difference of fixed rays."""
        ambiguity_m = self.integers.metres[self.rays.arc]
        in_fixed_difference = differenced(self.rays, usable=np.isfinite(ambiguity_m))
        return np.where(in_fixed_difference, ambiguity_m, np.nan)

    @property
    def ionosphere_ambiguity_m(self) -> Floats:
        """The same for the geometry-free phase."""
        first_carrier = self.integers.first_carrier
        second_carrier = first_carrier - self.integers.wide_lane
        cycles = np.column_stack([first_carrier, second_carrier])[self.rays.arc]

        in_fixed_difference = np.isfinite(self.ambiguity_m)
        return np.where(in_fixed_difference, ionospheric_delay(cycles, self.rays.system), np.nan)


def solve_cluster(rays: Rays, times: Floats, priors: StationPriors) -> ClusterSolution | None:
    """Coordinates, delays and integers; None if the rays form no double difference."""
    rays = rays[differenced(rays)]
    if not len(rays):
        return None
    rays = cut_weak_links(rays)

    elimination = ClockElimination(rays, phase_sigma(rays.elevation))
    station_groups = _station_groups(rays, times, priors)

    # The float solution. Its ambiguities come last, where their covariance is cheapest.
    def adjust_float(rays: Rays) -> Adjustment:
        ambiguities = parameters.ambiguities(rays.arc, rays.arc.max() + 1, FLOAT_AMBIGUITY_SIGMA_M)
        return adjust(elimination, rays.misclosure_m, {**station_groups, "ambiguities": ambiguities})

    rays, float_solution = screened(rays, adjust_float)

    # The integers.
    epoch_times = times[np.unique(rays.epoch)]
    step_s = np.diff(epoch_times).min(initial=np.inf)
    integers = fix(rays, float_solution, step_s)

    # The fixed solution, again and again without the integers that its residuals speak against.
    rejected = 0
    for _ in range(_REJECTION_PASSES):
        fixed_solution = _adjust_fixed(rays, integers, elimination, station_groups)
        wrong = wrongly_fixed(rays, np.isfinite(integers.metres), fixed_solution)
        if not wrong.any():
            break
        integers.release(wrong)
        rejected += int(wrong.sum())

    return ClusterSolution(rays=rays, integers=integers, fit=fixed_solution, rejected=rejected)


def _station_groups(rays: Rays, times: Floats, priors: StationPriors) -> dict[str, ParameterGroup]:
    """The unknowns that the float and the fixed solution share."""
    station_count = len(priors.shift_m)
    zenith = parameters.zenith_delays(rays, times, station_count)
    return {
        "zenith": zenith.observed(priors.zenith_m, priors.zenith_sigma_m),
        "gradients": parameters.gradients(rays, times, station_count),
        "coordinates": parameters.coordinates(rays, sigma=priors.shift_sigma_m, mean=priors.shift_m),
    }


def _adjust_fixed(
    rays: Rays,
    integers: FixedAmbiguities,
    elimination: ClockElimination,
    station_groups: dict[str, ParameterGroup],
) -> Adjustment:
    """Take the fixed ambiguities off the misclosures, and estimate only the others."""
    is_float = np.isnan(integers.metres)
    fixed_m = np.where(is_float, 0.0, integers.metres)
    observed_m = rays.misclosure_m - fixed_m[rays.arc]

    float_number = np.where(is_float, np.cumsum(is_float) - 1, -1)
    ambiguities = parameters.ambiguities(float_number[rays.arc], int(is_float.sum()), FLOAT_AMBIGUITY_SIGMA_M)
    return adjust(elimination, observed_m, {"ambiguities": ambiguities, **station_groups})
