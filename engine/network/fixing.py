"""The joint adjustment of a few neighbouring stations: float, then fixed."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.gnss.systems import CONSTELLATIONS
from engine.network import parameters
from engine.network.adjustment import Adjustment, adjust, phase_sigma, screened
from engine.network.ambiguities import FixedAmbiguities, cut_weak_links, differenced, fix, wrongly_fixed
from engine.network.normals import ClockElimination
from engine.network.rays import Rays

_REJECTION_PASSES = 4


@dataclass
class StationPriors:
    """What is known beforehand, with the stations along the first axis."""

    shift_m: Floats  # (stations, 3): east, north, up, from where the rays were modelled
    shift_sigma_m: Floats
    zenith_m: Floats  # (stations, knots)
    zenith_sigma_m: Floats


@dataclass
class ClusterSolution:
    #: The rays that enter double differences, with their final arcs.
    rays: Rays
    integers: FixedAmbiguities
    fit: Adjustment
    #: Arcs that failed the 4σ test and were left float.
    rejected: int

    @property
    def ambiguity_m(self) -> Floats:
        """For each ray; NaN unless it is in a double difference of fixed rays."""
        metres = self.integers.metres[self.rays.arc]
        return np.where(differenced(self.rays, np.isfinite(metres)), metres, np.nan)

    @property
    def ionosphere_ambiguity_m(self) -> Floats:
        """The same for the geometry-free phase."""
        first = self.integers.first_carrier[self.rays.arc]
        wide = self.integers.wide_lane[self.rays.arc]
        factors = np.array([system.ionosphere_per_cycle for system in CONSTELLATIONS.values()])[self.rays.system]
        return first * factors[:, 0] + (first - wide) * factors[:, 1] + 0 * self.ambiguity_m


def solve_cluster(rays: Rays, times: Floats, priors: StationPriors) -> ClusterSolution | None:
    """Coordinates, delays and integers; None if the rays form no double difference."""
    rays = rays[differenced(rays)]
    if not len(rays):
        return None
    rays, stations = cut_weak_links(rays), len(priors.shift_m)
    clock_free = ClockElimination(rays, phase_sigma(rays.elevation))
    shared = {
        "zenith": parameters.zenith_delays(rays, times, stations).observed(priors.zenith_m, priors.zenith_sigma_m),
        "gradients": parameters.gradients(rays, times, stations),
        "coordinates": parameters.coordinates(rays, priors.shift_sigma_m, priors.shift_m),
    }

    def solve_float(rays: Rays) -> Adjustment:
        arcs = parameters.ambiguities(rays.arc, rays.arc.max() + 1, 100.0)
        return adjust(clock_free, rays.misclosure_m, {**shared, "ambiguities": arcs})

    rays, floating = screened(rays, solve_float)
    step_s = np.diff(times[np.unique(rays.epoch)]).min(initial=np.inf)
    integers, rejected = fix(rays, floating, step_s), 0
    for remaining in reversed(range(_REJECTION_PASSES)):
        fixed = np.isfinite(integers.metres)
        loose = np.where(fixed, -1, np.cumsum(~fixed) - 1)
        arcs = parameters.ambiguities(loose[rays.arc], int((~fixed).sum()), 100.0)
        observed = rays.misclosure_m - np.nan_to_num(integers.metres)[rays.arc]
        fit = adjust(clock_free, observed, {"ambiguities": arcs, **shared})
        wrong = wrongly_fixed(rays, fixed, fit)
        integers.metres[wrong] = integers.wide_lane[wrong] = integers.first_carrier[wrong] = np.nan
        rejected += int(wrong.sum())
        if not (wrong.any() and remaining):
            break
    return ClusterSolution(rays, integers, fit, rejected)
