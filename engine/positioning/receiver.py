"""One receiver's signals as the rover solver takes them: a few carriers of each satellite, observed less modelled."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.atmosphere.ionosphere import thin_shell_mapping
from engine.atmosphere.model import Model
from engine.core.arrays import Bools, Floats, Ints, group_median, groups, labels
from engine.geodesy.constants import EARTH_RADIUS, LIGHT_SPEED
from engine.geodesy.frames import local_axes, to_geodetic
from engine.gnss.antennas import Antennas
from engine.gnss.code_position import CodeRays, line_of_sight, moving_positions, states_at
from engine.gnss.generations import renumbered_beidou
from engine.gnss.observations import Observations
from engine.gnss.orbits import Orbits
from engine.gnss.signals import COVERAGE, LOST_LOCK, NOT_WHOLE, UNALIGNED, Signals
from engine.gnss.systems import (
    CARRIERS,
    FAMILIES,
    FAMILY_BANDS,
    SYSTEMS,
    carriers_of,
    clock_group,
    first_link,
    satellite_label,
)
from engine.rover.rays import NO_ARC, RoverRays
from engine.rtk.ionosphere.antennas import CarrierPatterns
from engine.station.observation_model import antenna_eccentricity, model_rays, setup_in_use
from engine.station.rays import directions
from engine.station.sky import Sky

_MOST_CARRIERS = 3
#: A carrier is used if it has this share of the signals of its family's commonest.
_LEAST_SHARE = 0.1

#: One receiver's noise and fast multipath at the zenith.
_PHASE_SIGMA_M = 0.0008
_CODE_SIGMA_M = 0.25
#: What a receiver delays the code of one GLONASS channel by, against the others.
_GLONASS_BIAS_M = 1.0
#: A signal's usual strength high in the sky is this quantile of its strengths, less this margin.
_STRONG_QUANTILE = 0.9
_STRONG_MARGIN_DB = 3.0

#: A track from the code is solved at epochs this far apart. It serves only to model the rays from.
_ROUGH_STEP_S = 5.0
#: The median of this many epochs ignores an obstructed stretch.
_EPOCHS_FOR_PLACE = 20
_HEIGHT_LIMITS_M = (-2000.0, 30_000.0)


@dataclass
class Models:
    """What both ends of a baseline are modelled with."""

    orbits: Orbits
    #: For the systems that `orbits` lack.
    fallback: Orbits | None
    antennas: Antennas
    patterns: CarrierPatterns
    atmosphere: Model
    #: The BeiDou-3 satellites that have a number of BeiDou-2.
    renumbered: frozenset[int] = frozenset()

    def for_receivers(self, receivers: Sequence[Observations]) -> "Models":
        """Decide the generations of BeiDou's satellites, from what these receivers track."""
        signals = (observations.all_signals for observations in receivers)
        return replace(self, renumbered=renumbered_beidou(signals, self.antennas))

    def sky(self, times: Floats, satellites: Ints) -> Sky:
        links = [first_link(number, self.renumbered) for number in satellites.tolist()]
        return Sky(times, links, self.orbits, self.antennas, self.fallback)


@dataclass
class SeenRays(RoverRays):
    """Rays with what the model knows of each. Of single differences, these are the rover's."""

    azimuth: Floats
    elevation: Floats
    wet_mapping: Floats
    #: The a-priori troposphere that was taken off.
    delay_m: Floats


class _Carriers(NamedTuple):
    """A receiver's signals by ray, in order of epoch and satellite. The signals have a column for each band."""

    epoch: Ints
    satellite: Ints
    wavelength_m: Floats
    phase_cycles: Floats
    code_m: Floats
    #: How far the signal's C/N₀ lies below what is usual for it high in the sky.
    weakness_db: Floats
    lost_lock: Bools
    fixable: Bools


def signals_of(observations: Observations) -> Signals:
    signals = (observations.all_signals or observations.table_signals()).at(observations.times)
    return signals[np.isfinite(signals.wavelength_m)]


def thinned(observations: Observations, count: int) -> Observations:
    """Keep about `count` epochs from first to last. The losses of lock between them are left to the slip tests."""
    rows = slice(None, None, 1 + len(observations.times) // count)
    return replace(
        observations,
        times=observations.times[rows],
        phase_cycles=observations.phase_cycles[rows],
        code_m=observations.code_m[rows],
        lost_lock=observations.lost_lock[rows],
    )


def choose_bands(
    receivers: Sequence[Observations], most: int = _MOST_CARRIERS, renumbered: Collection[int] = ()
) -> Ints:
    """Choose each family's bands among those that all receivers track; shape (families, carriers), and 0 for none."""
    shares = []
    for observations in receivers:
        signals = signals_of(observations)
        usable = signals[signals.usable]
        group = clock_group(usable.satellite, renumbered)
        counts = np.bincount(10 * group + usable.band, minlength=10 * len(FAMILIES))
        shares.append(counts.reshape(-1, 10) / len(observations.times))
    common = np.min(shares, axis=0)  # (families, band digits)

    bands = np.zeros((len(FAMILIES), most), int)
    for row, family in enumerate(FAMILIES):
        wanted = [int(band) for band in dict.fromkeys("".join(FAMILY_BANDS[family]))]
        chosen = [band for band in wanted if common[row, band] > _LEAST_SHARE * common[row].max()][:most]
        bands[row, : len(chosen)] = chosen
    return bands[:, : max(np.count_nonzero(bands, axis=1).max(), 1)]


def rough_track(observations: Observations, orbits: Orbits, fallback: Orbits | None = None) -> Floats | None:
    """Position the antenna at each epoch to some metres, from one carrier's code. None if no epoch has enough."""
    times = observations.times
    renumbered = renumbered_beidou([observations.all_signals])
    bands = choose_bands([observations], most=1, renumbered=renumbered)
    carriers = _carriers(signals_of(observations), times, bands, renumbered)
    _, sampled = np.unique(times // _ROUGH_STEP_S, return_index=True)
    rows = np.flatnonzero(np.isin(carriers.epoch, sampled) & np.isfinite(carriers.code_m[:, 0]))
    if not len(rows):
        return None

    satellites, column = np.unique(carriers.satellite[rows], return_inverse=True)
    names = [satellite_label(number) for number in satellites.tolist()]
    sky = Sky(times[sampled], names, orbits, Antennas(), fallback)
    epoch = np.searchsorted(sampled, carriers.epoch[rows])

    # The systems' clocks differ by tens of metres at most, so one clock serves them all.
    is_used = np.isfinite(sky.states.clock_s[epoch, column])
    is_used &= np.bincount(epoch, is_used)[epoch] >= 4
    if not is_used.any():
        return None
    epoch, column, rows = epoch[is_used], column[is_used], rows[is_used]
    rays = CodeRays(
        code_m=carriers.code_m[rows, 0],
        satellites=states_at(sky.states, epoch, column),
        tag_late_s=np.zeros(len(rows)),
        clock=labels(epoch),
    )
    solved = moving_positions(rays, epoch=labels(epoch))

    is_sound = abs(np.linalg.norm(solved, axis=1) - EARTH_RADIUS) < EARTH_RADIUS / 10
    height_m = to_geodetic(solved[is_sound]).height
    is_sound[is_sound] = (height_m > _HEIGHT_LIMITS_M[0]) & (height_m < _HEIGHT_LIMITS_M[1])
    if not is_sound.any():
        return None
    solved_times = sky.times[np.unique(epoch)][is_sound]
    return np.column_stack([np.interp(times, solved_times, coordinate) for coordinate in solved[is_sound].T])


def rough_place(observations: Observations, orbits: Sequence[Orbits]) -> Floats | None:
    """Find the median of a receiver's rough track, with the first of the orbits that give one. None if none do."""
    sample = thinned(observations, _EPOCHS_FOR_PLACE)
    for source in orbits:
        if (track := rough_track(sample, source)) is not None:
            return np.median(track, axis=0)
    return None


def observe(
    observations: Observations, markers: Floats, bands: Ints, models: Models, mask: float, loading: Floats | None = None
) -> SeenRays:
    """Model a receiver's rays above the mask from `markers`, one position or one for each epoch, and take that off.

    The sigmas of the atmosphere are for one metre at the zenith. The arcs end only where the receiver lost its lock.
    """
    times = observations.times
    track = np.broadcast_to(markers, (len(times), 3))
    carriers = _carriers(signals_of(observations), times, bands, models.renumbered)
    arc = _tracked_arcs(carriers)

    satellites, column = np.unique(carriers.satellite, return_inverse=True)
    sky = models.sky(times, satellites)
    late_s = -_clock_s(carriers, sky, column, track)[carriers.epoch]
    rows = np.flatnonzero(np.isfinite(sky.states.clock_s[carriers.epoch, column] + late_s))
    epoch, column, satellite = carriers.epoch[rows], column[rows], carriers.satellite[rows]

    # The receiver's antenna is left out of the model, since each carrier has a different pattern.
    setups = observations.setups
    modelled = model_rays(sky, epoch, column, late_s[rows], markers, setups, Antennas(), models.atmosphere, loading)
    elevation = np.maximum(modelled.elevation, mask / 2)
    group = clock_group(satellite, models.renumbered)
    band = bands[group]
    antenna_m = np.zeros(band.shape)
    setup = setup_in_use(setups, times)[epoch]
    for alike in groups(labels(group, setup)):
        system = SYSTEMS[satellite[alike[0]] // 100]
        equipment = setups[setup[alike[0]]]
        bands_in_use = band[alike[0]]
        for carrier in np.flatnonzero(bands_in_use):
            antenna_m[alike, carrier] = models.patterns.on_carrier_m(
                equipment, system, str(bands_in_use[carrier]), modelled.azimuth[alike], elevation[alike]
            )

    range_m = modelled.range_m[:, None] + antenna_m
    turns = modelled.wind_up_m / np.array([carriers_of(name).narrow_lane_m for name in sky.links])[column]
    wavelength_m = carriers.wavelength_m[rows]

    # A shift upward shortens the range, and also the delay, as there is less air above.
    antenna = track + np.vecmat(antenna_eccentricity(setups, times), local_axes(track))
    zenith_m = models.atmosphere.zenith(antenna, times).total_m
    higher_m = models.atmosphere.zenith(antenna + local_axes(track)[:, 2], times).total_m
    by_shift = -directions(modelled.azimuth, modelled.elevation)
    by_shift[:, 2] += modelled.delay_m * (higher_m / zenith_m - 1)[epoch]

    # The noise grows toward the horizon, or with a signal's weakness where that says more: a tracking loop's variance
    # is inverse to C/N₀. So a signal that comes through leaves, or by reflection, counts less.
    by_elevation = 0.5 + 0.5 / np.sin(elevation[:, None]) ** 2
    growth = np.sqrt(np.fmax(by_elevation, 10 ** (carriers.weakness_db[rows] / 10)))
    is_glonass = satellite[:, None] // 100 == SYSTEMS.index("R")
    rays = SeenRays(
        epoch=epoch,
        satellite=satellite,
        by_shift=by_shift,
        by_delay_m=modelled.wet_mapping[:, None],
        wavelength_m=wavelength_m,
        phase_m=(carriers.phase_cycles[rows] - turns[:, None]) * wavelength_m - range_m,
        code_m=carriers.code_m[rows] - range_m,
        phase_sigma_m=_PHASE_SIGMA_M * growth,
        code_sigma_m=np.hypot(_CODE_SIGMA_M * growth, _GLONASS_BIAS_M * is_glonass),
        arc=arc[rows],
        fixable=carriers.fixable[rows] & ~is_glonass,
        ionosphere_sigma_m=thin_shell_mapping(elevation),
        slant_sigma_m=modelled.wet_mapping,
        stretch=np.zeros(len(rows), int),
        clock_sigma_m=np.zeros(len(rows)),
        clock_group=group,
        azimuth=modelled.azimuth,
        elevation=modelled.elevation,
        wet_mapping=modelled.wet_mapping,
        delay_m=modelled.delay_m,
    )
    return rays[modelled.elevation >= mask]


def _carriers(signals: Signals, times: Floats, bands: Ints, renumbered: Collection[int]) -> _Carriers:
    """Take for each satellite and band the most wanted signal that was tracked well."""
    is_band = bands[clock_group(signals.satellite, renumbered)] == signals.band[:, None]  # (signals, carriers)
    signals, carrier = signals[is_band.any(axis=1)], is_band.argmax(axis=1)[is_band.any(axis=1)]

    is_chosen = np.zeros(len(signals), bool)
    is_usable = signals.usable
    for rows in groups(signals.satellite * 10 + signals.band):
        system = SYSTEMS[signals.satellite[rows[0]] // 100]
        wanted = list(CARRIERS[f"{system}{signals.band[rows[0]]}"].tracking.encode())
        counts = np.bincount(signals.mode[rows], is_usable[rows], 128)[wanted]
        is_chosen[rows] = signals.mode[rows] == wanted[np.argmax(counts >= COVERAGE * counts.max())]
    signals, carrier, is_usable = signals[is_chosen], carrier[is_chosen], is_usable[is_chosen]

    # A phase on another signal than its neighbours' may be a quarter of a cycle off, unless both are aligned.
    fixable = signals.flags & NOT_WHOLE == 0
    group = clock_group(signals.satellite, renumbered)
    for rows in groups(group * 10 + signals.band):
        is_usual = signals.mode[rows] == np.bincount(signals.mode[rows]).argmax()
        is_aligned = signals.flags[rows] & UNALIGNED == 0
        fixable[rows] &= is_usual | (is_aligned & is_aligned[is_usual].all())

    satellite_count = 100 * len(SYSTEMS)
    keys, ray = np.unique(signals.rows_in(times)[0] * satellite_count + signals.satellite, return_inverse=True)
    epoch, satellite = np.divmod(keys, satellite_count)

    def by_ray(values: np.ndarray, missing: float | bool) -> np.ndarray:
        table = np.full((len(keys), bands.shape[1]), missing)
        table[ray, carrier] = values
        return table

    return _Carriers(
        epoch=epoch,
        satellite=satellite,
        wavelength_m=by_ray(signals.wavelength_m, 1.0),
        phase_cycles=by_ray(np.where(is_usable, signals.phase_cycles, np.nan), np.nan),
        code_m=by_ray(signals.code_m, np.nan),
        weakness_db=by_ray(_weakness_db(signals, group), np.nan),
        lost_lock=by_ray(signals.flags & LOST_LOCK != 0, False),
        fixable=by_ray(fixable, False),
    )


def _tracked_arcs(carriers: _Carriers) -> Ints:
    """Number the arcs in which the receiver kept its lock on each carrier; shape (rays, carriers)."""
    order = np.lexsort((carriers.epoch, carriers.satellite))
    has_phase = np.isfinite(carriers.phase_cycles)
    is_next_epoch = np.diff(carriers.epoch[order], prepend=-2) == 1
    is_same_satellite = np.diff(carriers.satellite[order], prepend=-1) == 0
    follows = is_next_epoch & is_same_satellite
    goes_on = follows[:, None] & np.roll(has_phase[order], 1, axis=0) & ~carriers.lost_lock[order]

    arc = np.zeros(has_phase.shape, int)
    arc[order] = np.cumsum(~goes_on.T).reshape(has_phase.shape[::-1]).T
    return np.where(has_phase, arc, NO_ARC)


def _clock_s(carriers: _Carriers, sky: Sky, column: Ints, track: Floats) -> Floats:
    """Estimate how far the receiver's clock leads at each epoch, from the codes; NaN where there are none."""
    code_m = np.fmin.reduce(carriers.code_m, axis=1) + LIGHT_SPEED * sky.states.clock_s[carriers.epoch, column]
    rows = np.flatnonzero(np.isfinite(code_m))
    epoch = carriers.epoch[rows]

    # A clock that is a millisecond off puts the range a metre off, which is only 3 ns.
    line = line_of_sight(states_at(sky.states, epoch, column[rows]), track[epoch], np.zeros(len(rows)))
    return group_median(epoch, code_m[rows] - np.linalg.norm(line, axis=1), len(sky.times)) / LIGHT_SPEED


def _weakness_db(signals: Signals, group: Ints) -> Floats:
    """Measure how far each signal lies below the usual strength of its kind high in the sky; NaN if unknown."""
    weakness_db = np.full(len(signals), np.nan)
    for rows in groups(labels(group, signals.band, signals.mode)):
        strength_dbhz = signals.strength_dbhz[rows]
        if np.isnan(strength_dbhz).all():
            continue
        below_db = np.nanquantile(strength_dbhz, _STRONG_QUANTILE) - strength_dbhz

        # Tracking the encrypted code squares the signal, so its C/N₀ falls twice as fast. L1 steers its loop.
        is_squared = signals.satellite[rows[0]] // 100 == SYSTEMS.index("G") and chr(signals.mode[rows[0]]) in "WPYD"
        weakness_db[rows] = below_db / (2 if is_squared else 1) - _STRONG_MARGIN_DB
    return weakness_db
