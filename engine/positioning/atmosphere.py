"""The atmosphere along a rover's rays: what a network predicts of it, and how large the rest may be."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.atmosphere.ionosphere import thin_shell_mapping
from engine.core.arrays import Floats, Ints, groups, labels, nearest
from engine.geodesy.frames import look_angles, to_geodetic
from engine.gnss.orbits import PreciseOrbits
from engine.gnss.points import HEIGHT_RANGE_M, Points
from engine.positioning.differences import CLOCK_WANDER
from engine.positioning.receiver import Models, SeenRays
from engine.prediction.field import Field
from engine.rover.screening import with_measured_ionosphere
from engine.rover.unknowns import IONOSPHERE_MEMORY_S
from engine.rtk.ionosphere.field import IonosphereField
from engine.station.sky import Sky

#: Against one base, the vertical ionosphere differs by this share of the distance on a quiet day.
_IONOSPHERE_PER_M = 1e-6
#: Slow multipath and unlike antennas: what looks like ionosphere, and what all carriers share; at the zenith.
_SITE_IONOSPHERE_M = 0.003
_SITE_SLANT_M = 0.002
#: Turbulence along one ray, at the zenith, grows with the root of the distance in km.
_TURBULENCE_M = 0.0003
#: Air that leaves the zenith delay unsure also tilts it: by this share of that sigma, up to a whole gradient's size.
_GRADIENT_SHARE = 0.05
_LARGEST_GRADIENT_M = 0.001
#: A broadcast orbit's error across the ray, as an angle from the ground.
_BROADCAST_ORBIT_ANGLE = 1.0 / 20_000_000

#: Alone, the ionosphere and the wet delay are all but unknown, and the satellite's errors do not cancel.
_WHOLE_IONOSPHERE_M = 10.0
_WHOLE_DELAY_M = 0.1
_PRECISE_RANGE_M = 0.015
_BROADCAST_RANGE_M = 0.7
_SATELLITE_CODE_BIAS_M = 0.3
#: Without its calibration, a satellite's antenna lies decimetres off the line to its centre. A ray sees a part of that.
_SATELLITE_ANTENNA_M = 0.1
#: The time in which that wet delay fades. It is a random walk of 8 mm/√h.
WHOLE_DELAY_MEMORY_S = 2 * 3600 * (_WHOLE_DELAY_M / 0.008) ** 2

#: The troposphere's covariance changes slowly, and is computed at times this far apart.
_COVARIANCE_STEP_S = 1200.0
_LOWEST_PREDICTED = np.radians(4.0)


class Network(NamedTuple):
    """One session's predicted atmosphere, and the number of the base among its stations."""

    troposphere: Field
    ionosphere: IonosphereField
    base: int


def expected_delay_m(markers: Floats, base: Floats) -> Floats:
    """Estimate how far a model may miss the zenith delay at each of the rover's places, against the base's.

    The error has a floor, a part that grows with the root of the distance, and the vapour below an aircraft.
    """
    distance_km = np.linalg.norm(markers - base, axis=1) / 1000
    climb_m = abs(to_geodetic(markers).height - to_geodetic(base).height)
    share_of_vapour = -np.expm1(-climb_m / 2500)
    return 0.001 + 0.0015 * np.sqrt(distance_km) + 0.15 * share_of_vapour


def against_base(rays: SeenRays, times: Floats, markers: Floats, base: Floats, models: Models) -> SeenRays:
    """Give single differences the sigmas of an atmosphere that nothing predicts: they grow with the distance."""
    distance_m = np.linalg.norm(markers - base, axis=1)[rays.epoch]
    vertical_m = np.hypot(_SITE_IONOSPHERE_M, _IONOSPHERE_PER_M * distance_m)
    zenith_m = np.hypot(_SITE_SLANT_M, _TURBULENCE_M * np.sqrt(distance_m / 1000))
    sky, column = _rough_sky(rays, times, models)
    orbit_m = _BROADCAST_ORBIT_ANGLE * distance_m * ~sky.is_precise[column]
    return replace(
        rays,
        by_delay_m=_by_delays_m(rays, expected_delay_m(markers, base)[rays.epoch]),
        ionosphere_sigma_m=thin_shell_mapping(rays.elevation) * vertical_m,
        slant_sigma_m=np.hypot(rays.wet_mapping * zenith_m, orbit_m),
        stretch=_passes(rays, times),
    )


def alone(rays: SeenRays, times: Floats, models: Models) -> SeenRays:
    """Give undifferenced rays their sigmas. The satellites' phase biases stay in them, so nothing can be fixed."""
    precise_m = _PRECISE_RANGE_M
    if isinstance(models.orbits, PreciseOrbits):
        # Between its entries a clock wanders as a Brownian bridge, whose mean variance is q² Δt / 6.
        clock_step_s = np.median(np.diff(models.orbits.clocks.times))
        precise_m = np.hypot(precise_m, CLOCK_WANDER * np.sqrt(clock_step_s / 6))

    sky, column = _rough_sky(rays, times, models)
    lacks_antenna = np.array([antenna is None for antenna in sky.antennas])
    range_m = np.where(sky.is_precise, np.hypot(precise_m, _SATELLITE_ANTENNA_M * lacks_antenna), _BROADCAST_RANGE_M)

    return replace(
        rays,
        by_delay_m=_by_delays_m(rays, np.full(len(rays), _WHOLE_DELAY_M)),
        ionosphere_sigma_m=_WHOLE_IONOSPHERE_M * thin_shell_mapping(rays.elevation),
        slant_sigma_m=range_m[column],
        code_sigma_m=np.hypot(rays.code_sigma_m, _SATELLITE_CODE_BIAS_M),
        stretch=_passes(rays, times),
        fixable=np.zeros(rays.fixable.shape, bool),
    )


def _by_delays_m(rays: SeenRays, zenith_sigma_m: Floats) -> Floats:
    """Compute what one sigma of the zenith delay, and of its gradients east and north, adds to each ray.

    ΔL = m(E) (Z + cot E (G_e sin A + G_n cos A))
    """
    gradient_m = np.minimum(_GRADIENT_SHARE * zenith_sigma_m, _LARGEST_GRADIENT_M) / np.tan(rays.elevation)
    at_zenith_m = [zenith_sigma_m, gradient_m * np.sin(rays.azimuth), gradient_m * np.cos(rays.azimuth)]
    return rays.wet_mapping[:, None] * np.column_stack(at_zenith_m)


def _rough_sky(rays: SeenRays, times: Floats, models: Models) -> tuple[Sky, Ints]:
    """Make the sky of a few epochs, to tell what is known of each satellite. Returns each ray's column in it too."""
    satellites, column = np.unique(rays.satellite, return_inverse=True)
    return models.sky(times[:: 1 + len(times) // 20], satellites), column


def _passes(rays: SeenRays, times: Floats) -> Ints:
    """Number each satellite's passes. A pass ends at a gap over which the ionosphere decorrelates."""
    order = np.lexsort((rays.epoch, rays.satellite))
    is_new = np.diff(rays.satellite[order], prepend=-1) != 0
    is_new |= np.diff(times[rays.epoch[order]], prepend=0) > IONOSPHERE_MEMORY_S

    number = np.zeros(len(rays), int)
    number[order] = np.cumsum(is_new)
    return number


def predicted(rays: SeenRays, times: Floats, antennas: Floats, network: Network, models: Models) -> SeenRays:
    """Subtract the network's predictions from single differences, and reduce their sigmas from `against_base`.

    `antennas` are the rover's, shape (epochs, 3). The ionosphere of a satellite that the network did not fix stays.
    """
    at_rover, at_base = _knots(rays, times, antennas, network, models)
    ionosphere = network.ionosphere.predict(at_rover, base=at_base)
    beyond_model_m = _beyond_model_m(network.troposphere, Points.join([at_rover, at_base]))
    troposphere_m = np.subtract(*np.split(beyond_model_m, 2))

    def along_rays(values: Floats) -> Floats:
        """Interpolate between the two knots around each ray, or hold the one that has a value."""
        result = np.full(len(rays), np.nan)
        for rows in groups(rays.satellite):
            knots = np.flatnonzero((at_rover.satellite == rays.satellite[rows[0]]) & np.isfinite(values))
            if len(knots):
                time, knot_time = times[rays.epoch[rows]], at_rover.time[knots]
                is_near = abs(knot_time[nearest(knot_time, time)] - time) < network.ionosphere.rays.step_s
                result[rows[is_near]] = np.interp(time[is_near], knot_time, values[knots])
        return result

    # Subtract the predicted troposphere.
    slant_m = along_rays(troposphere_m)
    if np.isfinite(slant_m).any():
        zenith_sigma_m, ray_sigma_m = _troposphere_sigmas(network.troposphere, at_rover, at_base, times)
        rays = replace(
            rays.less(np.nan_to_num(slant_m)),
            by_delay_m=_by_delays_m(rays, zenith_sigma_m[rays.epoch]),
            slant_sigma_m=np.where(
                np.isfinite(slant_m), rays.wet_mapping * ray_sigma_m[rays.epoch], rays.slant_sigma_m
            ),
        )

    # Subtract the ionosphere. Its remaining error starts afresh where a prediction begins or ends.
    on_l1_m = along_rays(ionosphere.delay_m)
    is_predicted = np.isfinite(on_l1_m)
    delay_m = rays.dispersion * np.nan_to_num(on_l1_m)[:, None]
    sigma_m = np.hypot(along_rays(ionosphere.sigma_m), _SITE_IONOSPHERE_M * thin_shell_mapping(rays.elevation))
    rays = replace(
        rays,
        phase_m=rays.phase_m + delay_m,
        code_m=rays.code_m - delay_m,
        ionosphere_sigma_m=np.where(is_predicted, sigma_m, rays.ionosphere_sigma_m),
        stretch=labels(rays.stretch, is_predicted),
    )
    rays.ionosphere_sigma_m[is_predicted] = with_measured_ionosphere(rays[is_predicted], times).ionosphere_sigma_m
    return rays


def _knots(rays: SeenRays, times: Floats, antennas: Floats, network: Network, models: Models) -> tuple[Points, Points]:
    """Make the rays of both ends at the network's own epochs, for the satellites that are above both."""
    epochs, step_s = network.ionosphere.rays.epochs, network.ionosphere.rays.step_s
    knot_times = epochs[abs(times[nearest(times, epochs)] - epochs) < step_s]
    satellites = np.unique(rays.satellite)
    satellite_position = models.sky(np.append(knot_times, times[0]), satellites).states.position[:-1]
    knot, column = np.nonzero(np.isfinite(satellite_position[..., 0]))

    track = np.column_stack([np.interp(knot_times, times, coordinate) for coordinate in antennas.T])
    ends = []
    for position in (track[knot], np.tile(network.ionosphere.stations[network.base], (len(knot), 1))):
        azimuth, elevation = look_angles(position, satellite_position[knot, column])
        ends.append(Points(knot_times[knot], position, satellites[column], azimuth, elevation))

    at_rover, at_base = ends
    height_m = to_geodetic(at_rover.position).height
    is_used = (height_m > HEIGHT_RANGE_M[0]) & (height_m < HEIGHT_RANGE_M[1])
    is_used &= np.minimum(at_rover.elevation, at_base.elevation) >= _LOWEST_PREDICTED
    return at_rover[is_used], at_base[is_used]


def _beyond_model_m(field: Field, rays: Points) -> Floats:
    """Predict the slant delays, less the a-priori model's, which follows the rover's height at every epoch."""
    if not len(rays):
        return np.zeros(0)
    zenith = field.model.zenith(rays.position, rays.time)
    hydrostatic_mapping, wet_mapping = field.model.mapping(rays.position, rays.time, rays.elevation)
    return field.predict(rays).slant_m - hydrostatic_mapping * zenith.hydrostatic_m - wet_mapping * zenith.wet_m


def _troposphere_sigmas(field: Field, at_rover: Points, at_base: Points, times: Floats) -> tuple[Floats, Floats]:
    """Split the covariance of the predicted single differences into a zenith delay's sigma, and one for each ray.

    A clock and a zenith delay are fitted to the errors e by G e. The delay's variance is in G C Gᵀ, and what the fit
    leaves is the rays' own. Both sigmas are at the zenith, for each of `times`.
    """
    source = field.slant or field.zenith
    by_knot = [rows for rows in groups(at_rover.time) if len(rows) > 2]
    _, chosen = np.unique([at_rover.time[rows[0]] // _COVARIANCE_STEP_S for rows in by_knot], return_index=True)

    samples = []
    for rows in (by_knot[number] for number in chosen):
        rover = at_rover[rows]
        difference = np.hstack([np.eye(len(rows)), -np.eye(len(rows))])
        covariance = difference @ source.covariance(Points.join([rover, at_base[rows]])) @ difference.T

        # Divide by each ray's mapping value, so that low rays count less.
        _, mapping = field.model.mapping(rover.position, rover.time, rover.elevation)
        covariance /= np.outer(mapping, mapping)
        partials = np.column_stack([1 / mapping, np.ones(len(rows))])
        gain = np.linalg.pinv(partials)
        leftover = np.eye(len(rows)) - partials @ gain

        ray_variance = np.trace(leftover @ covariance) / (len(rows) - 2)
        samples.append((rover.time[0], gain[1] @ covariance @ gain[1], ray_variance))

    time, zenith_variance, ray_variance = np.array(samples).T
    ray_sigma_m = np.sqrt(np.maximum(np.interp(times, time, ray_variance), _SITE_SLANT_M**2))
    return np.sqrt(np.interp(times, time, zenith_variance)), ray_sigma_m
