"""Observed less modelled, for each ray that a station tracked."""

from dataclasses import dataclass

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Bools, Columns, Floats, Ints, group_median, nearest
from engine.geodesy.constants import LIGHT_SPEED
from engine.gnss.antennas import Antennas
from engine.gnss.stations import Station
from engine.gnss.systems import CONSTELLATIONS
from engine.network.arcs import Tracks
from engine.network.observation_model import model_rays, to_satellite
from engine.network.sky import Sky

#: Over this time a satellite's clock wanders by about a millimetre.
SAME_EPOCH_S = 0.6
#: Errors stay alike for minutes, so closer epochs add time to an adjustment and little else.
ADJUSTMENT_STEP_S = 180.0
#: What averaging over that time leaves of the code's multipath, in wide-lane cycles.
_WIDE_LANE_MULTIPATH = 0.1


@dataclass
class Rays(Columns):
    """Indices refer to a sky's times and satellites, and to a list of stations."""

    epoch: Ints
    station: Ints
    satellite: Ints
    system: Ints  # in the order of CONSTELLATIONS
    arc: Ints  # within its station
    azimuth: Floats
    elevation: Floats
    wet_mapping: Floats
    in_body: Floats
    #: Ionosphere-free phase less the model and less most of the receiver's clock.
    misclosure_m: Floats
    ionosphere_m: Floats
    wide_lane_cycles: Floats
    wide_lane_sigma: Floats
    fixable: Bools

    @property
    def direction(self) -> Floats:
        """Unit vectors to the satellites: east, north, up."""
        flat = np.cos(self.elevation)
        return np.column_stack([flat * np.sin(self.azimuth), flat * np.cos(self.azimuth), np.sin(self.elevation)])


@dataclass
class Samples:
    """The entries of a receiver's tracks that fall on a sky's epochs and have an orbit."""

    epoch: Ints
    satellite: Ints
    row: Ints
    column: Ints

    @classmethod
    def match(cls, tracks: Tracks, sky: Sky, most_epochs: int | None = None) -> "Samples":
        rows = nearest(tracks.times, sky.times)
        columns = np.array([tracks.satellites.index(s) if s in tracks.satellites else -1 for s in sky.satellites])
        present = (tracks.arc[np.ix_(rows, columns)] >= 0) & (columns >= 0) & np.isfinite(sky.states.clock_s)
        present &= (abs(tracks.times[rows] - sky.times) < SAME_EPOCH_S)[:, None]
        if most_epochs:
            held = present.any(axis=1)
            present[np.cumsum(held) % (1 + held.sum() // most_epochs) != 0] = False
        epoch, satellite = np.nonzero(present)
        return cls(epoch, satellite, rows[epoch], columns[satellite])


def code_residuals(tracks: Tracks, sky: Sky, samples: Samples, position: Floats) -> tuple[Floats, Floats, Floats]:
    """Code less range and clocks, the lines of sight, and how late each true reception is."""
    epoch, satellite = samples.epoch, samples.satellite
    code = tracks.code_m[samples.row, samples.column] + LIGHT_SPEED * sky.states.clock_s[epoch, satellite]
    tag_s = late_s = tracks.times[samples.row] - sky.times[epoch]
    for _ in range(2):
        line = to_satellite(sky, epoch, satellite, position, late_s)
        residual = code - np.linalg.norm(line, axis=1)
        clock_m = group_median(epoch, residual, len(sky.times))[epoch]
        late_s = tag_s - clock_m / LIGHT_SPEED
    return residual - clock_m, line, late_s


def observe(station: Station, tracks: Tracks, position: Floats, sky: Sky, antennas: Antennas, model: Model) -> Rays:
    """The rays of one station, whose marker is within a few metres of `position`."""
    samples = Samples.match(tracks, sky)
    epoch = samples.epoch
    satellite = samples.satellite
    at = (samples.row, samples.column)
    late_s = code_residuals(tracks, sky, samples, position)[2]
    setups = station.observations.setups
    modelled = model_rays(sky, epoch, satellite, late_s, position, setups, antennas, model, station.loading)
    misclosure = tracks.phase_m[at] - modelled.range_m - modelled.wind_up_m
    system = np.array([list(CONSTELLATIONS).index(letter) for letter in sky.system])[satellite]
    misclosure -= group_median(epoch, misclosure, len(sky.times))[epoch]
    return Rays(
        epoch,
        np.zeros(len(epoch), int),
        satellite,
        system,
        tracks.arc[at],
        modelled.azimuth,
        modelled.elevation,
        modelled.wet_mapping,
        modelled.in_body,
        misclosure,
        tracks.ionosphere_m[at],
        *_wide_lane_near(tracks, samples),
        station.observations.fixable[samples.column],
    )


def _wide_lane_near(tracks: Tracks, samples: Samples) -> tuple[Floats, Floats]:
    """The wide lane averaged over the samples of the same arc that lie around each epoch, and its error."""
    interval_s = np.median(np.diff(tracks.times)) if len(tracks.times) > 1 else 1.0
    count = int(np.clip(round(ADJUSTMENT_STEP_S / interval_s), 1, 20))
    rows = np.clip(samples.row[:, None] + np.arange(count) - count // 2, 0, len(tracks.times) - 1)
    at = (rows, samples.column[:, None])
    same = tracks.arc[at] == tracks.arc[samples.row, samples.column][:, None]
    mean = np.where(same, tracks.wide_lane_cycles[at], 0).sum(axis=1) / same.sum(axis=1)
    noise = tracks.wide_lane_noise[samples.row, samples.column] / np.sqrt(same.sum(axis=1))
    return mean, np.hypot(noise, _WIDE_LANE_MULTIPATH)
