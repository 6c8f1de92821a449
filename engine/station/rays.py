"""Observed less modelled, for each ray that a station tracked."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Bools, Columns, Floats, Ints, group_median, nearest
from engine.geodesy.constants import LIGHT_SPEED
from engine.gnss.antennas import Antennas
from engine.gnss.stations import Station
from engine.station.arcs import Tracks
from engine.station.combinations import CLOCK_OF_PAIR, NARROW_LANE_M, ionospheric_delay, pair_numbers
from engine.station.observation_model import geometric_range, model_rays, satellite_clock, to_satellite
from engine.station.sky import Sky, of_rays
from engine.station.strength import fading_db

#: Over this time a satellite's clock wanders by about a millimetre.
SAME_EPOCH_S = 0.6
#: Errors stay alike for minutes, so closer epochs add time to an adjustment and little else.
ADJUSTMENT_STEP_S = 180.0
#: What averaging over that time leaves of the code's multipath, and the most samples that are averaged.
_WIDE_LANE_MULTIPATH_CYCLES = 0.1
_MOST_WIDE_LANE_SAMPLES = 20


@dataclass
class Rays(Columns):
    """One row for each epoch, station and link. These index a sky's times, a list of stations, and the sky's links."""

    epoch: Ints
    station: Ints
    link: Ints
    pair: Ints  # the link's carrier pair, as an index into PAIRS
    arc: Ints  # within its station
    azimuth: Floats
    elevation: Floats
    wet_mapping: Floats
    #: The direction to the receiver in the satellite's body frame, shape (rays, 3).
    in_body: Floats
    #: Ionosphere-free phase less the model and less most of the receiver's clock.
    misclosure_m: Floats
    #: The geometry-free phase less the wind-up, as ionospheric delay on the first carrier.
    ionosphere_m: Floats
    #: The Melbourne-Wübbena combination averaged around the epoch, and its error in cycles.
    wide_lane_cycles: Floats
    wide_lane_sigma: Floats
    #: Whether the phase counts whole cycles, so that its double differences have integer ambiguities.
    fixable: Bools
    #: How much weaker the signal is than under open sky, in dB. If it is left out, it is 0 throughout.
    fading_db: Floats = field(default_factory=lambda: np.zeros(0, np.float32))

    def __post_init__(self) -> None:
        if not np.size(self.fading_db):
            self.fading_db = np.zeros(np.shape(self.epoch), np.float32)

    @property
    def clock(self) -> Ints:
        """Which of its receiver's clocks each ray is on."""
        return CLOCK_OF_PAIR[self.pair.astype(int, copy=False)]

    @property
    def direction(self) -> Floats:
        """Unit vectors to the satellites: east, north, up."""
        return directions(self.azimuth, self.elevation)


@dataclass
class Samples:
    """The entries of a receiver's tracks that fall on a sky's epochs and have an orbit."""

    #: Where each is in the sky.
    epoch: Ints
    link: Ints
    #: Where each is in the tracks.
    row: Ints
    column: Ints

    @classmethod
    def match(cls, tracks: Tracks, sky: Sky, most_epochs: int | None = None) -> "Samples":
        """Find the tracks' entries in the sky. With `most_epochs`, the epochs are thinned evenly to that many."""
        rows = nearest(tracks.times, sky.times)
        on_epoch = abs(tracks.times[rows] - sky.times) < SAME_EPOCH_S

        column_of = {name: column for column, name in enumerate(tracks.satellites)}
        columns = np.array([column_of.get(name, -1) for name in sky.links])

        # Shape (the sky's times, the sky's links).
        tracked = (columns >= 0) & ((tracks.arc >= 0).take(rows, axis=0).take(columns, axis=1))
        has_orbit = np.isfinite(sky.states.clock_s)
        present = tracked & has_orbit & on_epoch[:, None]

        if most_epochs:
            has_data = present.any(axis=1)
            stride = 1 + has_data.sum() // most_epochs
            skipped = np.cumsum(has_data) % stride != 0
            present[skipped] = False

        epoch, link = np.nonzero(present)
        return cls(epoch=epoch, link=link, row=rows[epoch], column=columns[link])


class CodeResiduals(NamedTuple):
    """One row for each sample."""

    #: Ionosphere-free code less the range and both clocks. The troposphere is still in it.
    residual_m: Floats
    #: From the receiver to the satellite, shape (samples, 3).
    line_of_sight: Floats
    #: The true time of reception less the sky's epoch.
    late_s: Floats


class _WideLaneMeans(NamedTuple):
    cycles: Floats
    sigma: Floats


def code_residuals(tracks: Tracks, sky: Sky, samples: Samples, position: Floats) -> CodeResiduals:
    """Estimate the receiver's clock from the code, and with it the true times of reception.

    `position` is one for all samples, or one for each.
    """
    epoch = samples.epoch
    link = samples.link
    code_m = of_rays(tracks.code_m, samples.row, samples.column) - satellite_clock(sky, epoch, link)
    tag_late_s = tracks.times[samples.row] - sky.times[epoch]

    # The range to the satellite's place at the epoch is within some hundreds of metres. That gives the receiver's
    # clock to a microsecond, in which a satellite's range changes by under a millimetre.
    rough_range_m = geometric_range(of_rays(sky.states.position, epoch, link) - np.asfortranarray(position))
    rough_clock_m = group_median(epoch, code_m - rough_range_m, len(sky.times))[epoch]

    line_of_sight = to_satellite(sky, epoch, link, position, tag_late_s - rough_clock_m / LIGHT_SPEED)
    code_less_range_m = code_m - geometric_range(line_of_sight)
    receiver_clock_m = group_median(epoch, code_less_range_m, len(sky.times))[epoch]

    return CodeResiduals(
        residual_m=code_less_range_m - receiver_clock_m,
        line_of_sight=line_of_sight,
        late_s=tag_late_s - receiver_clock_m / LIGHT_SPEED,
    )


def observe(station: Station, tracks: Tracks, position: Floats, sky: Sky, antennas: Antennas, model: Model) -> Rays:
    """Model the rays of one station, whose marker is within a few metres of `position`."""
    samples = Samples.match(tracks, sky)
    in_tracks = (samples.row, samples.column)

    modelled = model_rays(
        sky,
        samples.epoch,
        samples.link,
        late_s=code_residuals(tracks, sky, samples, position).late_s,
        marker=position,
        setups=station.observations.setups,
        antennas=antennas,
        atmosphere=model,
        loading=station.loading,
    )
    misclosure_m = of_rays(tracks.phase_m, *in_tracks) - modelled.range_m - modelled.wind_up_m

    # Each epoch's median is most of the receiver's clock. The adjustment eliminates the rest.
    misclosure_m -= group_median(samples.epoch, misclosure_m, len(sky.times))[samples.epoch]

    # The wind-up comes off the geometry-free phase too. Each station counts whole turns from its own first ray, and
    # its integers absorb that count, so both combinations must have the same one.
    pair = pair_numbers(sky.links)[samples.link]
    turns = modelled.wind_up_m / NARROW_LANE_M[pair]
    wind_up_cycles = np.column_stack([turns, turns])  # on both carriers
    ionosphere_m = of_rays(tracks.ionosphere_m, *in_tracks) - ionospheric_delay(wind_up_cycles, pair)

    wide_lane = _wide_lane_means(tracks, samples)
    strength_dbhz = of_rays(station.observations.strength_dbhz(), *in_tracks)
    return Rays(
        epoch=samples.epoch,
        station=np.zeros(len(samples.epoch), int),
        link=samples.link,
        pair=pair,
        arc=of_rays(tracks.arc, *in_tracks),
        azimuth=modelled.azimuth,
        elevation=modelled.elevation,
        wet_mapping=modelled.wet_mapping,
        in_body=modelled.in_body,
        misclosure_m=misclosure_m,
        ionosphere_m=ionosphere_m,
        wide_lane_cycles=wide_lane.cycles,
        wide_lane_sigma=wide_lane.sigma,
        fixable=station.observations.fixable[samples.column],
        fading_db=fading_db(strength_dbhz, modelled.elevation, CLOCK_OF_PAIR[pair]),
    )


def directions(azimuth: Floats, elevation: Floats) -> Floats:
    """Turn look angles into unit vectors east, north and up; shape (rays, 3)."""
    horizontal = np.cos(elevation)
    east = horizontal * np.sin(azimuth)
    north = horizontal * np.cos(azimuth)
    up = np.sin(elevation)
    return np.column_stack([east, north, up])


def first_ray_of_each_arc(arc: Ints) -> Ints:
    """Find the row at which each arc first appears. The arcs are numbered from zero."""
    _, first_rows = np.unique(arc, return_index=True)
    return first_rows


def _wide_lane_means(tracks: Tracks, samples: Samples) -> _WideLaneMeans:
    """Average the wide lane over the same arc's samples around each epoch, and give the mean's sigma."""
    interval_s = np.median(np.diff(tracks.times)) if len(tracks.times) > 1 else 1.0
    width = int(np.clip(round(ADJUSTMENT_STEP_S / interval_s), 1, _MOST_WIDE_LANE_SAMPLES))

    # Add up the neighbours of each sample.
    arc = of_rays(tracks.arc, samples.row, samples.column)
    count = np.zeros(len(arc))
    total = np.zeros(len(arc))
    for offset in np.arange(width) - width // 2:
        row = np.clip(samples.row + offset, 0, len(tracks.times) - 1)
        same_arc = of_rays(tracks.arc, row, samples.column) == arc
        count += same_arc
        total += np.where(same_arc, of_rays(tracks.wide_lane_cycles, row, samples.column), 0)

    mean = total / count
    noise = of_rays(tracks.wide_lane_noise, samples.row, samples.column) / np.sqrt(count)
    return _WideLaneMeans(cycles=mean, sigma=np.hypot(noise, _WIDE_LANE_MULTIPATH_CYCLES))
