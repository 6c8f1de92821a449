"""The observation model: what a receiver at a known place should measure, to the millimetre."""

from dataclasses import dataclass

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Floats, Ints, dot, unit
from engine.geodesy.constants import EARTH_GM, EARTH_ROTATION, LIGHT_SPEED
from engine.geodesy.frames import local_axes, turned
from engine.geodesy.loading import ocean_loading
from engine.geodesy.tides import solid_tide
from engine.gnss.antennas import Antennas, receiver_correction, satellite_correction
from engine.gnss.observations import Setup
from engine.gnss.systems import CONSTELLATIONS
from engine.network.sky import Sky


@dataclass
class ModelledRays:
    """One row for each ray."""

    #: The code less the receiver's clock: range, satellite clock, antennas and a-priori delay.
    range_m: Floats
    #: The a-priori delay's part of that.
    delay_m: Floats
    #: What the ionosphere-free phase has on top of that, from the antennas' turning.
    wind_up_m: Floats
    azimuth: Floats
    elevation: Floats
    wet_mapping: Floats
    #: The direction to the receiver in the satellite's body frame, shape (rays, 3).
    in_body: Floats


def to_satellite(sky: Sky, epoch: Ints, satellite: Ints, receiver: Floats, late_s: Floats) -> Floats:
    """From the receiver to where each satellite sent the signal, in the frame of its arrival.

    `late_s` is the true time of reception less the sky's epoch: under a second.
    """
    at = (epoch, satellite)
    position = sky.states.position[at]
    velocity = sky.states.velocity[at]
    acceleration = sky.states.acceleration[at]
    line = position - receiver
    for _ in range(3):  # each pass divides the error by 100,000
        flight_s = np.sqrt(dot(line, line)) / LIGHT_SPEED
        step = (late_s - flight_s)[:, None]
        line = turned(position + step * (velocity + step * acceleration / 2), EARTH_ROTATION * flight_s) - receiver
    return line


def model_rays(
    sky: Sky,
    epoch: Ints,
    satellite: Ints,
    late_s: Floats,
    marker: Floats,
    setups: list[Setup],
    antennas: Antennas,
    atmosphere: Model,
    loading: Floats | None = None,
) -> ModelledRays:
    """Model the rays from these satellites at these epochs, which must be in order of time.

    `marker` is one position, or for a moving receiver one for each epoch of the sky.
    """
    track = np.broadcast_to(marker, (len(sky.times), 3))
    axes = local_axes(track)
    setup = np.searchsorted([s.since - 0.5 for s in setups[1:]], sky.times)
    offset = np.array([s.eccentricity for s in setups])[setup]
    zenith = atmosphere.zenith(track + np.vecmat(offset, axes), sky.times)
    if loading is not None:
        offset = offset + ocean_loading(loading, sky.times)
    antenna = (track + np.vecmat(offset, axes) + solid_tide(track, sky.times, sky.sun, sky.moon))[epoch]
    axes = axes[epoch]
    line = to_satellite(sky, epoch, satellite, antenna, late_s)
    distance, toward = np.sqrt(dot(line, line)), unit(line)
    east, north, up = np.matvec(axes, toward).T
    azimuth = np.arctan2(east, north) % (2 * np.pi)
    elevation = np.arcsin(np.clip(up, -1, 1))
    hydrostatic, wet = atmosphere.mapping(
        marker if marker.ndim == 1 else antenna, sky.times[epoch], np.maximum(elevation, np.radians(1))
    )
    radii = np.linalg.norm(antenna, axis=1) + np.linalg.norm(antenna + line, axis=1)
    shapiro = 2 * EARTH_GM / LIGHT_SPEED**2 * np.log((radii + distance) / (radii - distance))
    range_m = distance + shapiro - LIGHT_SPEED * sky.states.clock_s[epoch, satellite]
    delay_m = hydrostatic * zenith.hydrostatic_m[epoch] + wet * zenith.wet_m[epoch]
    range_m += delay_m
    body = sky.body_axes[epoch, satellite]
    in_body = -np.einsum("nij,nj->ni", body, toward)
    wind_up = _wind_up(-toward, body, axes)
    for column in np.unique(satellite):
        rows, system = np.flatnonzero(satellite == column), sky.system[column]
        range_m[rows] += satellite_correction(sky.antennas[column], system, in_body[rows])
        wind_up[rows] = np.unwrap(wind_up[rows]) / (2 * np.pi) * CONSTELLATIONS[system].narrow_lane_m
    for number, equipment in enumerate(setups):
        calibration = antennas.receiver(equipment.antenna).antenna
        for system in CONSTELLATIONS:
            used = (setup[epoch] == number) & (sky.system[satellite] == system)
            range_m[used] += receiver_correction(calibration, system, azimuth[used], elevation[used])
    return ModelledRays(range_m, delay_m, wind_up, azimuth, elevation, wet, in_body)


def _wind_up(along: Floats, body: Floats, axes: Floats) -> Floats:
    """The angle between the two antennas' effective dipoles (Wu et al. 1993)."""
    north, west = axes[:, 1], -axes[:, 0]
    sent = body[:, 0] - along * dot(along, body[:, 0])[:, None] - np.cross(along, body[:, 1])
    received = north - along * dot(along, north)[:, None] + np.cross(along, west)
    return np.arctan2(dot(along, np.cross(sent, received)), dot(sent, received))
