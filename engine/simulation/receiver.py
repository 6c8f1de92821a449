"""What a receiver would record under a known sky and atmosphere."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from engine.atmosphere.ionosphere import DELAY_PER_TEC, pierce
from engine.atmosphere.model import Model
from engine.core.arrays import Floats
from engine.geodesy.constants import LIGHT_SPEED
from engine.geodesy.frames import local_axes, look_angles, to_geodetic
from engine.geodesy.time import DAY
from engine.gnss.antennas import Antennas
from engine.gnss.observations import Observations, Setup
from engine.gnss.systems import CONSTELLATIONS
from engine.network.observation_model import model_rays
from engine.network.sky import Sky
from engine.simulation.atmosphere import Truth

_HORIZON = np.radians(4.0)
_MULTIPATH_S = 120.0


@dataclass(frozen=True)
class Flaws:
    """The noise is that of the ionosphere-free phase and of each code, at the zenith; both grow as 1 / sin E."""

    phase_m: float = 0.002
    code_m: float = 0.2
    #: Half of them are flagged.
    slips_per_hour: float = 1.0


@dataclass
class Recording:
    observations: Observations
    #: The true ambiguities on both carriers, shape (times, satellites, 2).
    cycles: Floats


def record(
    random: np.random.Generator,
    name: str,
    marker: Floats,
    setup: Setup,
    sky: Sky,
    antennas: Antennas,
    truth: Truth,
    flaws: Flaws,
) -> Recording:
    """`marker` is one position, or one for each epoch of the sky."""
    shape = (len(sky.times), len(sky.satellites))
    track = np.broadcast_to(marker, (len(sky.times), 3))
    epoch, satellite = np.nonzero(look_angles(track[:, None], sky.states.position)[1] > _HORIZON)
    time, model = sky.times[epoch], Model()
    clock_s = random.uniform(-4e-4, 4e-4) + np.cumsum(random.normal(0, 3e-9, len(sky.times)))
    rays = model_rays(sky, epoch, satellite, -clock_s[epoch], marker, [setup], antennas, model)
    antenna = (track + np.array(setup.eccentricity) @ local_axes(track))[epoch]
    delay_m = truth.slant(antenna, time, rays.azimuth, rays.elevation)
    range_m = (rays.range_m - rays.delay_m + delay_m + LIGHT_SPEED * clock_s[epoch])[:, None]
    systems = [CONSTELLATIONS[letter] for letter in sky.system]
    wavelength, factors = (
        np.array([getattr(s, key) for s in systems])[satellite] for key in ("wavelengths_m", "ionosphere_free")
    )
    ionosphere_m = (
        DELAY_PER_TEC
        * slant_tec(antenna, time, rays.azimuth, rays.elevation)[:, None]
        * (wavelength / LIGHT_SPEED) ** 2
    )
    step_s = sky.times[1] - sky.times[0]
    keep = np.exp(-step_s / _MULTIPATH_S)

    def noise(size: Floats | float) -> Floats:
        """Half white, half multipath."""
        white = random.standard_normal((2, *shape, 2), np.float32)
        mixed = (white[0] + lfilter([np.sqrt(1 - keep**2)], [1, -keep], white[1], axis=0)) / np.sqrt(2)
        return mixed[epoch, satellite] * size / np.sin(rays.elevation)[:, None]

    slipped = random.random(shape) < flaws.slips_per_hour * step_s / 3600 * len(sky.times) / len(epoch)
    cycles = random.integers(-1_000_000, 1_000_000, (shape[1], 2)) + np.cumsum(
        slipped[..., None] * random.integers(-9, 10, (*shape, 2)), axis=0
    )
    turns = rays.wind_up_m / np.array([s.narrow_lane_m for s in systems])[satellite]
    phase, code = np.full((2, *shape, 2), np.nan)
    phase_noise = noise(flaws.phase_m / np.linalg.norm(factors, axis=1, keepdims=True))
    phase[epoch, satellite] = (
        (range_m - ionosphere_m + phase_noise) / wavelength
        + cycles[epoch, satellite]
        + turns[:, None]
        + random.random(2)
    )
    code[epoch, satellite] = range_m + ionosphere_m + noise(flaws.code_m) + random.normal(0, 0.5, 2)
    signals = np.full(shape[1], "")
    flagged = slipped & (random.random(shape) < 0.5)
    header = track[0] + random.normal(0, 2, 3)
    observations = Observations(
        name,
        header,
        [setup],
        sky.times,
        sky.satellites,
        phase,
        code,
        flagged,
        signals,
        signals == "",
        shape[0],
        sky.times[-1],
    )
    return Recording(observations, cycles)


def vertical_tec(latitude: Floats, longitude: Floats, time: Floats) -> Floats:
    """In TEC units: a daily wave that grows toward the equator, with a travelling disturbance on it."""
    daylight = 1 + 0.6 * np.cos(2 * np.pi * (time / DAY - 14 / 24) + longitude)
    return (6 + 20 * np.cos(latitude) ** 2) * daylight + 0.3 * np.sin(
        60 * latitude + 25 * longitude - 2 * np.pi * time / 2400
    )


def slant_tec(position: Floats, time: Floats, azimuth: Floats, elevation: Floats) -> Floats:
    latitude, longitude, _ = to_geodetic(position)
    pierced = pierce(latitude, longitude, azimuth, elevation)
    return vertical_tec(pierced.latitude, pierced.longitude, time) * pierced.mapping
