"""The observation model: what a receiver at a known place should measure, to the millimetre.

    code  = |r_s − r_r| + Shapiro + satellite clock + troposphere + satellite antenna + receiver antenna
    phase = code + wind-up + ambiguity

Both are ionosphere-free, in metres, and without the receiver's clock.

    r_r = marker + eccentricity + ocean loading + solid tide
    r_s = the satellite one light time before reception, turned by the Earth's rotation during that time

Each term has one function here, which returns what is to be added. `model_rays` adds them up.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Floats, Ints, dot, groups, unit
from engine.geodesy.constants import EARTH_GM, EARTH_ROTATION, LIGHT_SPEED
from engine.geodesy.frames import local_axes
from engine.geodesy.loading import ocean_loading
from engine.geodesy.tides import solid_tide
from engine.gnss.antennas import Antennas, receiver_correction, satellite_correction
from engine.gnss.observations import Setup
from engine.station.combinations import NARROW_LANE_M, pair_numbers
from engine.station.sky import Sky, of_rays

#: Each pass divides the range's error by 100,000, and the first guess is within a kilometre.
_LIGHT_TIME_PASSES = 2
#: Lower rays are mapped as if they were at this elevation.
_LOWEST_MAPPED = np.radians(1)
#: An epoch may lie this much before the time tag from which a setup holds, and still be that epoch.
_TIME_TAG_SLACK_S = 0.5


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


class SlantDelay(NamedTuple):
    """The a-priori troposphere along each ray."""

    delay_m: Floats
    wet_mapping: Floats


def model_rays(
    sky: Sky,
    epoch: Ints,
    link: Ints,
    late_s: Floats,
    marker: Floats,
    setups: list[Setup],
    antennas: Antennas,
    atmosphere: Model,
    loading: Floats | None = None,
) -> ModelledRays:
    """Model the rays from these satellites at these epochs, which must be in order of time.

    `epoch` and `link` index the sky, and `late_s` is the true time of reception less the epoch; all have the
    shape (rays,). `marker` is one position, or for a moving receiver one for each epoch of the sky. `loading` is the
    station's block of a BLQ file.
    """
    # Where the antenna's reference point is at each epoch of the sky, shape (times, 3).
    track = np.broadcast_to(marker, (len(sky.times), 3))
    axes = local_axes(track)
    eccentricity_enu = antenna_eccentricity(setups, sky.times)
    loading_enu = ocean_loading_displacement(loading, sky.times)
    tide = solid_tide_displacement(track, sky)
    mean_antenna = track + np.vecmat(eccentricity_enu, axes)
    displaced_antenna = track + np.vecmat(eccentricity_enu + loading_enu, axes) + tide

    # The geometry of each ray, in Fortran's order like that of `of_rays`.
    receiver = displaced_antenna.T.take(epoch, axis=-1).T
    receiver_axes = axes.T.take(epoch, axis=-1).T
    line_of_sight = to_satellite(sky, epoch, link, receiver, late_s)
    toward_satellite = unit(line_of_sight)
    azimuth, elevation = _look_angles(toward_satellite, receiver_axes)
    body_axes = of_rays(sky.body_axes, epoch, link)
    in_body = np.ascontiguousarray(-dot(body_axes, toward_satellite[:, None]))

    troposphere = tropospheric_delay(
        atmosphere,
        sky.times,
        epoch,
        elevation,
        antenna=mean_antenna,
        mapped_at=marker if marker.ndim == 1 else receiver,
    )

    range_m = geometric_range(line_of_sight)
    range_m += shapiro_delay(receiver, line_of_sight)
    range_m += satellite_clock(sky, epoch, link)
    range_m += troposphere.delay_m
    range_m += satellite_antenna(sky, link, in_body)
    range_m += receiver_antenna(sky, epoch, link, setups, antennas, azimuth=azimuth, elevation=elevation)

    return ModelledRays(
        range_m=range_m,
        delay_m=troposphere.delay_m,
        wind_up_m=_wind_up_m(sky, link, _dipole_angle(-toward_satellite, body_axes, receiver_axes)),
        azimuth=azimuth,
        elevation=elevation,
        wet_mapping=troposphere.wet_mapping,
        in_body=in_body,
    )


# Where the receiver is


def antenna_eccentricity(setups: list[Setup], times: Floats) -> Floats:
    """Give the antenna reference point's offset from the marker: east, north and up in metres, shape (times, 3)."""
    eccentricities = np.array([setup.eccentricity for setup in setups])
    return eccentricities[setup_in_use(setups, times)]


def ocean_loading_displacement(loading: Floats | None, times: Floats) -> Floats:
    """The ground's yielding to the ocean tide: east, north and up in metres, shape (times, 3).

        Δ = Σₖ Aₖ cos(χₖ(t) − φₖ)        IERS Conventions 2010, chapter 7

    It is some centimetres on a coast, and taken as zero for a station without coefficients.
    """
    if loading is None:
        return np.zeros((len(times), 3))
    return ocean_loading(loading, times)


def solid_tide_displacement(track: Floats, sky: Sky) -> Floats:
    """The solid Earth tide, some decimetres: Earth-fixed, shape (times, 3). IERS Conventions 2010, 7.5 and 7.6."""
    return solid_tide(track, sky.times, sky.sun, sky.moon)


# Where the satellite was


def to_satellite(sky: Sky, epoch: Ints, link: Ints, receiver: Floats, late_s: Floats) -> Floats:
    """Compute the vectors from the receiver to the satellites at transmission, in the frame at reception; (rays, 3).

    The light time τ solves, by iteration,

        c τ = |R₃(ω τ) r_s(t − τ) − r_r|

    `late_s` is the true time of reception t less the sky's epoch: under a second.
    """
    position = of_rays(sky.states.position, epoch, link)
    velocity = of_rays(sky.states.velocity, epoch, link)
    acceleration = of_rays(sky.states.acceleration, epoch, link)

    receiver = np.asfortranarray(receiver)
    line_of_sight = position - receiver
    for _ in range(_LIGHT_TIME_PASSES):
        light_time_s = geometric_range(line_of_sight) / LIGHT_SPEED
        since_epoch_s = (late_s - light_time_s)[:, None]
        at_transmission = position + since_epoch_s * (velocity + since_epoch_s * acceleration / 2)
        line_of_sight = earth_rotation(at_transmission, light_time_s) - receiver
    return line_of_sight


def earth_rotation(position: Floats, light_time_s: Floats) -> Floats:
    """R₃(ω τ) r: a position of the time of transmission, in the Earth-fixed frame of the time of reception.

    This is the Sagnac effect, which changes a range by up to 40 m. The angle is about 10⁻⁵, so two terms of the
    series give its sine and cosine to the last digit.
    """
    angle = EARTH_ROTATION * light_time_s
    half_square = angle**2 / 2
    cos = 1 - half_square
    sin = angle * (1 - half_square / 3)

    x, y, z = np.moveaxis(position, -1, 0)
    return np.moveaxis(np.array([cos * x + sin * y, cos * y - sin * x, z]), 0, -1)


# The terms of the range, each in metres and of shape (rays,)


def geometric_range(line_of_sight: Floats) -> Floats:
    """ρ = |r_s − r_r|."""
    return np.sqrt(dot(line_of_sight, line_of_sight))


def shapiro_delay(receiver: Floats, line_of_sight: Floats) -> Floats:
    """The signal's delay in the Earth's gravity: for GPS, 13 mm at the zenith and 19 mm at the horizon.

    Δρ = (2 GM / c²) ln((r_r + r_s + ρ) / (r_r + r_s − ρ))        IERS Conventions 2010, chapter 11
    """
    receiver_radius_m = np.sqrt(dot(receiver, receiver))
    satellite = receiver + line_of_sight
    satellite_radius_m = np.sqrt(dot(satellite, satellite))
    radii_m = receiver_radius_m + satellite_radius_m
    range_m = geometric_range(line_of_sight)
    return 2 * EARTH_GM / LIGHT_SPEED**2 * np.log((radii_m + range_m) / (radii_m - range_m))


def satellite_clock(sky: Sky, epoch: Ints, link: Ints) -> Floats:
    """−c δt: a clock that is ahead shortens the range. The sky's δt includes the relativistic −2 r·v / c²."""
    return -LIGHT_SPEED * of_rays(sky.states.clock_s, epoch, link)


def tropospheric_delay(
    atmosphere: Model,
    times: Floats,
    epoch: Ints,
    elevation: Floats,
    *,
    antenna: Floats,
    mapped_at: Floats,
) -> SlantDelay:
    """The a-priori delay m_h(E) ZHD + m_w(E) ZWD.

    The zenith delays are those at `antenna`, shape (times, 3). The mapping functions hardly depend on the place, so
    `mapped_at` may be one position for all rays.
    """
    zenith = atmosphere.zenith(antenna, times)
    mapped_elevation = np.maximum(elevation, _LOWEST_MAPPED)
    hydrostatic_mapping, wet_mapping = atmosphere.mapping(mapped_at, times[epoch], mapped_elevation)

    hydrostatic_m = hydrostatic_mapping * zenith.hydrostatic_m[epoch]
    wet_m = wet_mapping * zenith.wet_m[epoch]
    return SlantDelay(delay_m=hydrostatic_m + wet_m, wet_mapping=wet_mapping)


def satellite_antenna(sky: Sky, link: Ints, in_body: Floats) -> Floats:
    """PCV − e · PCO, with e the direction to the receiver in the body frame (the convention of ANTEX)."""
    correction_m = np.zeros(len(link))
    for rows in groups(link):
        column = link[rows[0]]
        correction_m[rows] = satellite_correction(sky.antennas[column], sky.links[column], in_body.take(rows, axis=0))
    return correction_m


def receiver_antenna(
    sky: Sky,
    epoch: Ints,
    link: Ints,
    setups: list[Setup],
    antennas: Antennas,
    *,
    azimuth: Floats,
    elevation: Floats,
) -> Floats:
    """PCV − e · PCO, with e the direction to the satellite, for the antenna that was mounted at each epoch."""
    setup_of_ray = setup_in_use(setups, sky.times)[epoch]
    pair_of_ray = pair_numbers(sky.links)[link]

    correction_m = np.zeros(len(epoch))
    for rows in groups(pair_of_ray * len(setups) + setup_of_ray):
        setup = setups[setup_of_ray[rows[0]]]
        link_name = sky.links[link[rows[0]]]
        calibration = antennas.receiver(setup.antenna, setup.serial).antenna
        correction_m[rows] = receiver_correction(calibration, link_name, azimuth[rows], elevation[rows])
    return correction_m


def phase_wind_up(sky: Sky, epoch: Ints, link: Ints, toward_satellite: Floats, receiver_axes: Floats) -> Floats:
    """What the antennas' turning about the ray adds to the phase of a circularly polarised signal.

    One turn is one cycle on both carriers, and so one narrow lane in the ionosphere-free phase. Whole turns are
    counted from each satellite's first ray.
    """
    return _wind_up_m(sky, link, _dipole_angle(-toward_satellite, of_rays(sky.body_axes, epoch, link), receiver_axes))


def _wind_up_m(sky: Sky, link: Ints, angle: Floats) -> Floats:
    """Count the whole turns of each link's angle, and give the sum in narrow lanes."""
    turns = angle / (2 * np.pi)
    for rows in groups(link):
        turns[rows[1:]] -= np.rint(np.diff(turns[rows])).cumsum()
    return turns * NARROW_LANE_M[pair_numbers(sky.links)][link]


def _dipole_angle(along: Floats, body_axes: Floats, receiver_axes: Floats) -> Floats:
    """The angle about the ray k from the satellite's effective dipole D′ to the receiver's D (Wu et al. 1993).

        D′ = x′ − k (k · x′) − k × y′        x′, y′: the satellite's body axes
        D  = x  − k (k · x)  + k × y         x, y: north and west at the receiver

    `along` is k, from the satellite to the receiver.
    """
    body_x = body_axes[:, 0]
    body_y = body_axes[:, 1]
    transmitting = body_x - along * dot(along, body_x)[:, None] - _cross(along, body_y)

    north = receiver_axes[:, 1]
    west = -receiver_axes[:, 0]
    receiving = north - along * dot(along, north)[:, None] + _cross(along, west)

    sine = dot(along, _cross(transmitting, receiving))
    cosine = dot(transmitting, receiving)
    return np.arctan2(sine, cosine)


def _cross(a: Floats, b: Floats) -> Floats:
    """Compute a × b for shapes (rays, 3), in Fortran's order."""
    (ax, ay, az), (bx, by, bz) = a.T, b.T
    return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx]).T


def _look_angles(direction: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """Azimuth and elevation of Earth-fixed unit vectors, shape (rays, 3), in local axes that are already at hand."""
    east, north, up = dot(axes, direction[:, None]).T
    azimuth = np.arctan2(east, north)
    azimuth += 2 * np.pi * (azimuth < 0)
    elevation = np.arcsin(np.clip(up, -1, 1))
    return azimuth, elevation


def setup_in_use(setups: list[Setup], times: Floats) -> Ints:
    """Find the index in `setups` of the equipment that is on the marker at each time."""
    changes = [setup.since - _TIME_TAG_SLACK_S for setup in setups[1:]]
    return np.searchsorted(changes, times)
