"""Precise point positioning (PPP): one station alone, with precise orbits and clocks.

Double differences tell the stations' delays only against each other. PPP gives their absolute level.
"""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.geodesy.frames import local_axes
from engine.network import parameters
from engine.network.adjustment import Adjustment, adjust, phase_sigma, screened
from engine.network.normals import ClockElimination
from engine.network.parameters import FLOAT_AMBIGUITY_SIGMA_M, ZENITH_KNOT_S, ParameterGroup
from engine.network.rays import Rays
from engine.network.sky import Sky

#: What precise orbits and clocks add to each ray's error.
_PRODUCT_SIGMA_M = 0.006
#: The prior of the position, which comes from the code.
_POSITION_SIGMA_M = 5.0
#: The prior of an uncalibrated satellite antenna's offsets along the body's x and z.
_SATELLITE_OFFSET_M = (0.0, 1.0)
_SATELLITE_OFFSET_SIGMA_M = (0.3, 0.7)
_FEWEST_EPOCHS = 4


@dataclass
class PppSolution:
    """Coordinates in the orbits' frame, and the absolute delay beyond the a-priori model."""

    position: Floats
    position_sigma_m: Floats  # east, north, up
    #: At the zenith knots of the sky's epochs; the sigma is infinite where nothing was observed.
    times: Floats
    zenith_m: Floats
    zenith_sigma_m: Floats
    gradient_m: Floats  # (times, 2): east, north
    gradient_sigma_m: Floats


def solve_ppp(rays: Rays, sky: Sky, position: Floats) -> PppSolution | None:
    """Static positioning with float ambiguities; None if there are too few epochs.

    The rays were modelled from `position`, and are at epochs that have precise clocks.
    """
    observed_times = sky.times[np.unique(rays.epoch)]
    if len(observed_times) < _FEWEST_EPOCHS:
        return None

    sigma_m = np.hypot(phase_sigma(rays.elevation), _PRODUCT_SIGMA_M)
    elimination = ClockElimination(rays, sigma_m, satellite_clocks=False)
    groups = {
        "satellite_offsets": _satellite_antenna_offsets(rays, sky),
        "coordinates": parameters.coordinates(rays, sigma=np.full((1, 3), _POSITION_SIGMA_M)),
        "gradients": parameters.gradients(rays, sky.times, stations=1),
        "zenith": parameters.zenith_delays(rays, sky.times, stations=1),
    }

    def adjust_float(rays: Rays) -> Adjustment:
        ambiguities = parameters.ambiguities(rays.arc, rays.arc.max() + 1, FLOAT_AMBIGUITY_SIGMA_M)
        return adjust(elimination, rays.misclosure_m, {"ambiguities": ambiguities, **groups})

    adjustment = screened(rays, adjust_float).adjustment

    # Give delays and gradients at the same knots.
    knot_times = parameters.knots(sky.times, ZENITH_KNOT_S)
    has_data = parameters.has_data(knot_times, observed_times)
    gradient_m = parameters.gradients_at(knot_times, sky.times, adjustment.values["gradients"])
    gradient_sigma_m = parameters.gradients_at(knot_times, sky.times, adjustment.sigma("gradients"))

    return PppSolution(
        position=position + adjustment.values["coordinates"] @ local_axes(position),
        position_sigma_m=adjustment.sigma("coordinates"),
        times=knot_times,
        zenith_m=adjustment.values["zenith"],
        zenith_sigma_m=np.where(has_data, adjustment.sigma("zenith"), np.inf),
        gradient_m=gradient_m[:, 0],
        gradient_sigma_m=gradient_sigma_m[:, 0],
    )


def _satellite_antenna_offsets(rays: Rays, sky: Sky) -> ParameterGroup:
    """The x and z offsets of the antennas that the ANTEX file lacks, shape (satellites, 2).

    An offset changes the range by −e · offset, with e the direction to the receiver in the body frame. The ambiguity
    absorbs what is constant, so the partials are counted from the nadir's e = (0, 0, 1).
    """
    uncalibrated = np.array([antenna is None for antenna in sky.antennas])[rays.satellite]
    by_x = -rays.in_body[:, 0]
    by_z = 1.0 - rays.in_body[:, 2]
    partials = np.where(uncalibrated[:, None], np.column_stack([by_x, by_z]), 0.0)

    return ParameterGroup.of(
        columns=2 * rays.satellite[:, None] + np.arange(2),
        partials=partials,
        sigma=np.tile(_SATELLITE_OFFSET_SIGMA_M, len(sky.satellites)),
        mean=np.tile(_SATELLITE_OFFSET_M, len(sky.satellites)),
    )
