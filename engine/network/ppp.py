"""One station on its own: a rough position from code, then precise point positioning."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats, robust_sigma, unit
from engine.geodesy.frames import is_near_surface, local_axes
from engine.network import parameters
from engine.network.adjustment import Adjustment, adjust, phase_sigma, screened
from engine.network.arcs import Tracks
from engine.network.normals import ClockElimination
from engine.network.parameters import ZENITH_KNOT_S, ParameterGroup, knots
from engine.network.rays import Rays, Samples, code_residuals
from engine.network.sky import Sky

#: What precise orbits and clocks add to each ray's error.
_PRODUCT_SIGMA_M = 0.006
_FEWEST_EPOCHS = 4
#: The code of a receiver that stands still fits one position far better than this.
_STILL_M = 10.0


def code_position(tracks: Tracks, sky: Sky) -> Floats | None:
    """The antenna's position to a metre or two, starting from nothing; None if the code gives none."""
    samples = Samples.match(tracks, sky, most_epochs=300)
    if len(samples.epoch) < 4 + 2 * len(np.unique(samples.epoch)):
        return None
    # The satellites in view lie above the station, on average.
    position = 6.37e6 * unit(sky.states.position[samples.epoch, samples.satellite].mean(axis=0))
    block = np.unique(samples.epoch * 256 + sky.system[samples.satellite].view(np.int32), return_inverse=True)[1]
    for _ in range(12):
        residual, line, _ = code_residuals(tracks, sky, samples, position)
        up = np.clip(unit(line) @ unit(position), 0.05, 1)
        above_sea = np.clip(np.linalg.norm(position) - 6.378e6 + 21_400 * unit(position)[2] ** 2, -500, 9000)
        residual -= 2.4 * np.exp(-above_sea / 7500) / up
        weight = up**2 / (1 + (residual * up / (4 * robust_sigma(residual * up) + 1)) ** 2) ** 2
        table = np.column_stack([-unit(line), residual])
        clocks = np.column_stack([np.bincount(block, weight * column) for column in table.T])
        table = (table - (clocks / np.bincount(block, weight)[:, None])[block]) * np.sqrt(weight)[:, None]
        step = np.linalg.lstsq(table[:, :3], table[:, 3])[0]
        position = position + step
        if np.linalg.norm(step) < 0.05:
            return position if is_near_surface(position) and robust_sigma(residual * up) < _STILL_M else None
    return None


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
    """Static positioning with float ambiguities, from rays at epochs that have precise clocks."""
    if len(np.unique(rays.epoch)) < _FEWEST_EPOCHS:
        return None
    clock_free = ClockElimination(rays, np.hypot(phase_sigma(rays.elevation), _PRODUCT_SIGMA_M), satellite_clocks=False)
    # A satellite that the ANTEX file lacks has its antenna's x and z offsets estimated.
    unknown = np.array([antenna is None for antenna in sky.antennas])[rays.satellite]
    offsets = ParameterGroup.of(
        2 * rays.satellite[:, None] + np.arange(2),
        (np.array([0.0, 1.0]) - rays.in_body[:, [0, 2]]) * unknown[:, None],
        np.tile([0.3, 0.7], len(sky.satellites)),
        np.tile([0.0, 1.0], len(sky.satellites)),
    )
    shared = {
        "coordinates": parameters.coordinates(rays, np.full((1, 3), 5.0)),
        "gradients": parameters.gradients(rays, sky.times, 1),
        "zenith": parameters.zenith_delays(rays, sky.times, 1),
    }

    def solve(rays: Rays) -> Adjustment:
        arcs = parameters.ambiguities(rays.arc, rays.arc.max() + 1, 100.0)
        return adjust(clock_free, rays.misclosure_m, {"ambiguities": arcs, "offsets": offsets, **shared})

    fit = screened(rays, solve)[1]
    sigma = {name: np.sqrt(fit.covariance(name).diagonal()) * max(fit.scatter, 1.0) for name in shared}
    times = knots(sky.times, ZENITH_KNOT_S)
    seen = sky.times[np.unique(rays.epoch)]
    observed = abs(times[:, None] - seen).min(axis=1) < ZENITH_KNOT_S
    return PppSolution(
        position + fit.values["coordinates"] @ local_axes(position),
        sigma["coordinates"],
        times,
        fit.values["zenith"],
        np.where(observed, sigma["zenith"], np.inf),
        parameters.gradients_at(times, sky.times, fit.values["gradients"])[:, 0],
        parameters.gradients_at(times, sky.times, sigma["gradients"])[:, 0],
    )
