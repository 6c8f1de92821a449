"""Observed less modelled, for each ray that a station tracked."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Bools, Columns, Floats, Ints, group_median, nearest
from engine.atmosphere.model import Model
from engine.geodesy.constants import CONSTELLATIONS, LIGHT_SPEED
from engine.network.antennas import Antennas
from engine.network.arcs import Tracks
from engine.network.model import model_rays, to_satellite
from engine.network.sky import Sky
from engine.network.stations import Station

#: Over this time a satellite's clock wanders by about a millimetre.
SAME_EPOCH_S = 0.6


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
    #: Ionosphere-free phase less the model and less the receiver's clock as the code gives it.
    misclosure_m: Floats
    wide_lane_cycles: Floats
    fixable: Bools

    @property
    def direction(self) -> Floats:
        """Unit vectors to the satellites: east, north, up."""
        flat = np.cos(self.elevation)
        return np.column_stack(
            [flat * np.sin(self.azimuth), flat * np.cos(self.azimuth), np.sin(self.elevation)]
        )


@dataclass
class Samples:
    """The entries of a receiver's tracks that fall on a sky's epochs and have an orbit."""

    epoch: Ints
    satellite: Ints
    row: Ints
    column: Ints

    @classmethod
    def match(cls, tracks: Tracks, sky: Sky) -> "Samples":
        rows = nearest(tracks.times, sky.times)
        columns = np.array(
            [tracks.satellites.index(s) if s in tracks.satellites else -1 for s in sky.satellites]
        )
        present = (tracks.arc[np.ix_(rows, columns)] >= 0) & (columns >= 0) & np.isfinite(sky.states.clock_s)
        epoch, satellite = np.nonzero(present & (abs(tracks.times[rows] - sky.times) < SAME_EPOCH_S)[:, None])
        return cls(epoch, satellite, rows[epoch], columns[satellite])


def code_residuals(
    tracks: Tracks, sky: Sky, samples: Samples, position: Floats
) -> tuple[Floats, Floats, Floats]:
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


def observe(
    number: int,
    station: Station,
    tracks: Tracks,
    position: Floats,
    sky: Sky,
    antennas: Antennas,
    model: Model,
) -> Rays:
    """The rays of one station, whose marker is within a few metres of `position`."""
    samples = Samples.match(tracks, sky)
    epoch, satellite, at = samples.epoch, samples.satellite, (samples.row, samples.column)
    late_s = code_residuals(tracks, sky, samples, position)[2]
    setups = station.observations.setups
    modelled = model_rays(sky, epoch, satellite, late_s, position, setups, antennas, model, station.loading)
    misclosure = tracks.phase_m[at] - modelled.range_m - modelled.wind_up_m
    system = np.array([list(CONSTELLATIONS).index(letter) for letter in sky.system])[satellite]
    clock = epoch * len(CONSTELLATIONS) + system
    misclosure -= group_median(clock, misclosure, len(sky.times) * len(CONSTELLATIONS))[clock]
    return Rays(
        epoch,
        np.full(len(epoch), number),
        satellite,
        system,
        tracks.arc[at],
        modelled.azimuth,
        modelled.elevation,
        modelled.wet_mapping,
        modelled.in_body,
        misclosure,
        _wide_lane_near(tracks, samples, sky.times[1] - sky.times[0] if len(sky.times) > 1 else 0.0),
        station.observations.fixable[samples.column],
    )


def _wide_lane_near(tracks: Tracks, samples: Samples, span_s: float) -> Floats:
    """The wide lane averaged over the samples of the same arc that lie around each epoch."""
    interval_s = np.median(np.diff(tracks.times)) if len(tracks.times) > 1 else 1.0
    count = int(np.clip(round(span_s / interval_s), 1, 20))
    rows = np.clip(samples.row[:, None] + np.arange(count) - count // 2, 0, len(tracks.times) - 1)
    at = (rows, samples.column[:, None])
    same = tracks.arc[at] == tracks.arc[samples.row, samples.column][:, None]
    return np.where(same, tracks.wide_lane_cycles[at], 0).sum(axis=1) / same.sum(axis=1)
