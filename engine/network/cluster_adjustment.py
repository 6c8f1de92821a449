"""The joint adjustment of a few neighbouring stations: float, then fixed."""

from dataclasses import dataclass, replace

import numpy as np

from engine.core.arrays import Bools, Floats
from engine.estimation.adjustment import Adjustment, adjust
from engine.estimation.parameters import ParameterGroup
from engine.network.ambiguities import FixedAmbiguities, fix, shares_ionosphere, wrongly_fixed
from engine.network.arc_graph import cut_weak_links, differenced
from engine.network.shared_air import SharedAir
from engine.station import unknowns
from engine.station.combinations import WAVELENGTHS_M, ionospheric_delay
from engine.station.noise import excess_noise, noise_factors, phase_sigma, sigma_scale
from engine.station.rays import Rays
from engine.station.screening import screened
from engine.station.strength import fading_factor
from engine.station.unknowns import FLOAT_AMBIGUITY_SIGMA_M, ClockElimination

#: Some errors outlast the correlation time, such as those of antennas, orbits and the mapping function. They hardly
#: show in the residuals, but they bend the coordinates, whose true errors are this many times the formal ones. The
#: priors that settle a short session's coordinates are divided by it, so that they keep their share of the weight.
_COORDINATE_SIGMA_SCALE = 2.0


@dataclass
class StationPriors:
    """The priors of a cluster's stations, which lie along the first axis."""

    shift_m: Floats  # (stations, 3): east, north, up, from where the rays were modelled
    shift_sigma_m: Floats
    zenith_m: Floats  # (stations, knots): delay beyond the a-priori model
    zenith_sigma_m: Floats  # infinite where nothing is known
    #: Whether a station's coordinates are from an earlier session, and so have a realistic sigma, not a formal one.
    is_earlier: Bools | None = None
    air: SharedAir | None = None
    #: The longest distance between two of the stations.
    extent_km: float = np.inf


@dataclass
class ClusterSolution:
    #: The rays that enter double differences, with their final arcs.
    rays: Rays
    integers: FixedAmbiguities
    #: The adjustment with those integers held.
    fit: Adjustment
    #: Arcs that failed the 4σ test and were left float.
    rejected: int
    #: By how much the coordinates' formal errors are too small.
    sigma_scale: float = 1.0
    #: Each ray's noise in excess of that of the best system's strong rays.
    excess_sigma_m: Floats | float = 0.0

    def coordinate_sigma_m(self) -> Floats:
        """Estimate each station's realistic error against its neighbours: east, north and up; shape (stations, 3).

        The shift that all share does not count, since double differences hardly feel it. So it comes from the
        baselines, whose variance is σᵢ² + σⱼ² if the stations' errors are independent. The two ends of the best
        baseline share its variance, and each other station has what its own best baseline adds.
        """
        covariance = self.fit.scaled_covariance("coordinates") * self.sigma_scale**2
        station_count = len(covariance) // 3

        # The baselines' variances, shape (stations, stations, 3).
        between = np.einsum("iaja->ija", covariance.reshape(station_count, 3, station_count, 3))
        variance = np.einsum("iia->ia", between)
        baseline = variance[:, None] + variance[None] - 2 * between
        baseline[np.diag_indices(station_count)] = np.inf

        best_of_station = baseline.min(axis=1)
        return np.sqrt(best_of_station - best_of_station.min(axis=0) / 2)

    @property
    def ambiguity_m(self) -> Floats:
        """Each ray's ionosphere-free ambiguity; NaN unless it is in a double difference of fixed rays."""
        ambiguity_m = self.integers.metres[self.rays.arc]
        in_fixed_difference = differenced(self.rays, usable=np.isfinite(ambiguity_m))
        return np.where(in_fixed_difference, ambiguity_m, np.nan)

    @property
    def ionosphere_ambiguity_m(self) -> Floats:
        """Each ray's ambiguity of the geometry-free phase, with NaN in the same places."""
        first_carrier = self.integers.first_carrier
        second_carrier = first_carrier - self.integers.wide_lane
        cycles = np.column_stack([first_carrier, second_carrier])[self.rays.arc]

        in_fixed_difference = np.isfinite(self.ambiguity_m)
        return np.where(in_fixed_difference, ionospheric_delay(cycles, self.rays.pair), np.nan)


def solve_cluster(rays: Rays, times: Floats, priors: StationPriors) -> ClusterSolution | None:
    """Estimate coordinates and delays, and fix the integers. Returns None if the rays form no double difference."""
    rays = rays[differenced(rays)]
    if not len(rays):
        return None
    rays = cut_weak_links(rays)

    epoch_times = times[np.unique(rays.epoch)]
    step_s = np.diff(epoch_times).min(initial=np.inf)

    sigma_m = phase_sigma(rays.elevation)
    elimination = ClockElimination(rays, sigma_m)
    station_groups = _station_groups(rays, times, priors)

    # The float solution.
    def adjust_float(rays: Rays) -> Adjustment:
        ambiguities = unknowns.ambiguities(rays.arc, rays.arc.max() + 1, FLOAT_AMBIGUITY_SIGMA_M)
        return adjust(
            elimination, rays.misclosure_m, {**station_groups, "ambiguities": ambiguities}, sigma_scale(step_s)
        )

    rays, float_solution = screened(rays, adjust_float)
    noise = noise_factors(rays, float_solution)

    # Where even the best system is noisy, the sky is obstructed, and the rays are weighted by their strength.
    # Under open sky that gains nothing.
    is_obstructed = noise.common > 1
    if not is_obstructed:
        rays = replace(rays, fading_db=np.zeros_like(rays.fading_db))
    fading_sigma_m = sigma_m * np.sqrt(fading_factor(rays.fading_db) ** 2 - 1)

    if is_obstructed:
        sigma_m = np.hypot(sigma_m, fading_sigma_m)
        elimination = ClockElimination(rays, sigma_m)

        # The noise hides slips of a cycle on both carriers. Close stations can look for them in a quieter phase.
        if shares_ionosphere(priors.extent_km):
            rays, _ = screened(rays, lambda rays: adjust_float(replace(rays, misclosure_m=_mean_of_carriers_m(rays))))
        float_solution = adjust_float(rays)
        noise = noise_factors(rays, float_solution)

    # A system that proves noisier than the best gets less weight.
    noise_factor = noise.relative * noise.common
    if noise_factor.max() > 1:
        elimination = ClockElimination(rays, sigma_m * noise_factor)
        float_solution = adjust_float(rays)

    # The integers.
    integers = fix(rays, float_solution, step_s, priors.extent_km, adjust_float)

    # The fixed solution. Arcs that fail the 4σ test are released and the fit is repeated, until all pass.
    rejected = 0
    while True:
        fixed_solution = _adjust_fixed(rays, integers, elimination, station_groups, step_s)
        wrong = wrongly_fixed(rays, np.isfinite(integers.metres), fixed_solution)
        if not wrong.any():
            break
        integers.release(wrong)
        rejected += int(wrong.sum())

    is_fixed = np.isfinite(integers.metres)[rays.arc]
    pair_sigma_m = sigma_m * excess_noise(rays, fixed_solution, noise_factor, among=is_fixed)
    return ClusterSolution(
        rays=rays,
        integers=integers,
        fit=fixed_solution,
        rejected=rejected,
        sigma_scale=_COORDINATE_SIGMA_SCALE,
        excess_sigma_m=np.hypot(pair_sigma_m, fading_sigma_m),
    )


def _mean_of_carriers_m(rays: Rays) -> Floats:
    """Compute the misclosure of (L₁ + L₂) / 2, from L₁ = L − I and L₂ = L − (λ₂ / λ₁)² I.

    It has under a quarter of the noise of the ionosphere-free phase L, and a cycle on both carriers moves it by 0.2 m.
    """
    first_m, second_m = WAVELENGTHS_M[rays.pair].T
    return rays.misclosure_m - (1 + (second_m / first_m) ** 2) / 2 * rays.ionosphere_m


def _station_groups(rays: Rays, times: Floats, priors: StationPriors) -> dict[str, ParameterGroup]:
    """Set up the unknowns that the float and the fixed solution share."""
    station_count = len(priors.shift_m)
    zenith = unknowns.zenith_delays(rays, times, station_count)
    gradients = unknowns.gradients(rays, times, station_count)
    if priors.air:
        zenith = priors.air.constrain_zenith(zenith, _COORDINATE_SIGMA_SCALE)
        gradients = priors.air.constrain_gradients(gradients, _COORDINATE_SIGMA_SCALE)

    return {
        "zenith": zenith.observed(priors.zenith_m, priors.zenith_sigma_m),
        "gradients": gradients,
        "coordinates": _coordinates(rays, priors),
    }


def _coordinates(rays: Rays, priors: StationPriors) -> ParameterGroup:
    """Set up the stations' shifts, with their priors and a constraint on the frame."""
    # An earlier session's sigma has been scaled already. It enters as a formal one, or it would grow from day to day.
    sigma_m = priors.shift_sigma_m
    if priors.is_earlier is not None:
        sigma_m = np.where(priors.is_earlier[:, None], sigma_m / _COORDINATE_SIGMA_SCALE, sigma_m)
    group = unknowns.coordinates(rays, sigma=sigma_m, mean=priors.shift_m)

    # Hold the frame. A shift of the whole network by a metre changes a double difference over 20 km by a millimetre,
    # so a few millimetres of error would otherwise move it by metres. The weighted mean of the priors is observed.
    weight = priors.shift_sigma_m**-2.0  # (stations, 3)
    share = weight / weight.sum(axis=0)
    frame_of_shifts = np.hstack([np.diag(station_share) for station_share in share])  # (3, 3 × stations)
    return group.constrained(
        combinations=frame_of_shifts,
        value=frame_of_shifts @ priors.shift_m.ravel(),
        sigma=weight.sum(axis=0) ** -0.5,
    )


def _adjust_fixed(
    rays: Rays,
    integers: FixedAmbiguities,
    elimination: ClockElimination,
    station_groups: dict[str, ParameterGroup],
    step_s: float,
) -> Adjustment:
    """Take the fixed ambiguities off the misclosures, and estimate only the others."""
    is_float = np.isnan(integers.metres)
    fixed_m = np.where(is_float, 0.0, integers.metres)
    observed_m = rays.misclosure_m - fixed_m[rays.arc]

    float_number = np.where(is_float, np.cumsum(is_float) - 1, -1)
    ambiguities = unknowns.ambiguities(float_number[rays.arc], int(is_float.sum()), FLOAT_AMBIGUITY_SIGMA_M)
    return adjust(elimination, observed_m, {"ambiguities": ambiguities, **station_groups}, sigma_scale(step_s))
