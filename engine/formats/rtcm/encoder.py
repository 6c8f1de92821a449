"""Observations as RTCM 3 multiple signal messages. `stations` and `ephemerides` encode the other messages."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats, Ints, group_median, groups, labels
from engine.core.checkpoints import checkpoint
from engine.formats.rtcm import stations
from engine.formats.rtcm.cells import GLONASS_AHEAD_OF_UTC_S, LOWEST_CHANNEL, MILLISECOND_M
from engine.formats.rtcm.ephemerides import encode_ephemerides
from engine.formats.rtcm.frames import BitWriter
from engine.formats.rtcm.msm import BASE_NUMBERS, LEVELS, MOST_CELLS, SIGNAL_NAMES
from engine.geodesy.frames import local_axes
from engine.geodesy.time import DAY, WEEK, gps_to_utc
from engine.gnss.broadcast import BEIDOU_BEHIND_S, VALID_S, BroadcastOrbits
from engine.gnss.observations import Observations, Setup
from engine.gnss.signals import HALF_CYCLE, LOST_LOCK, NO_CHANNEL, Signals
from engine.gnss.systems import SYSTEMS

#: A phase's field reaches 1171 m from the rough range, and that lies within 150 m of the code.
_FURTHEST_PHASE_M = 900.0
#: The station's messages are repeated this often, for a listener who joins late.
STATION_STEP_S = 30.0
#: An ephemeris is sent this long before its time.
_EPHEMERIS_LEAD_S = 3600.0
_UNKNOWN_CHANNEL = 15
_MOST_SLOTS = 64
_MOST_SIGNALS = 32
_LONGEST_RANGE_M = 250 * MILLISECOND_M


@dataclass
class _Fields:
    """The integers of the messages, for each row of a table of signals."""

    slot: Ints
    signal: Ints
    rough: Ints
    channel: Ints
    code: Ints
    phase: Ints
    lock: Ints
    half_cycle: Ints
    strength: Ints


class Encoder:
    """Encodes one station's stream. It remembers each signal's lock time, so epochs may be given in several calls.

    A phase too far from its code for the message's field is moved by whole cycles, once for each arc. A signal whose
    strength is not known gets `strength_dbhz`, where 0 says that it is unknown.
    """

    def __init__(self, station: int = 0, level: int = 7, strength_dbhz: int = 0) -> None:
        self.station = station
        self._level_number = level
        self._level = LEVELS[level]
        self._fallback_dbhz = strength_dbhz
        #: For each `Signals.key`: the start of its arc, and the whole cycles that are taken off it.
        self._arcs: dict[int, tuple[float, float]] = {}

    def epochs(self, signals: Signals) -> Iterator[tuple[float, bytes]]:
        """Yield each epoch's GPS time and frames, in order. Signals that MSM has no place for are left out."""
        place = _PLACES[signals.satellite // 100, signals.band, signals.mode]
        fits_mask = (place > 0) & (signals.satellite % 100 <= _MOST_SLOTS)
        fits_range = (signals.code_m > 0) & (signals.code_m < _LONGEST_RANGE_M)
        order = np.flatnonzero(fits_mask & fits_range)
        order = order[np.lexsort((place[order], signals.satellite[order], signals.time[order]))]
        signals = signals[order]
        if not len(signals):
            return

        fields = self._fields(signals, place[order])
        for rows in groups(signals.time):
            time = float(signals.time[rows[0]])

            # Each system takes one message or more.
            parts = []
            for of_system in groups(signals.satellite[rows] // 100):
                parts += _fitting(fields, rows[of_system])

            frames = []
            for part in parts:
                system = SYSTEMS[signals.satellite[part[0]] // 100]
                frames.append(self._message(system, time, fields, part, more=part is not parts[-1]))
            yield time, b"".join(frames)

    def _fields(self, signals: Signals, place: Ints) -> _Fields:
        level = self._level

        # A satellite's rough range at an epoch is its median code, in 2⁻¹⁰ ms.
        ray = labels(signals.time, signals.satellite)
        median_code_m = group_median(ray, signals.code_m, ray.max() + 1)
        rough = np.rint(1024 * median_code_m / MILLISECOND_M)[ray]

        phase_m, lock_s = self._phases(signals)
        stated_channel = np.where(signals.channel == NO_CHANNEL, _UNKNOWN_CHANNEL, signals.channel - LOWEST_CHANNEL)
        return _Fields(
            slot=signals.satellite % 100,
            signal=place,
            rough=rough.astype(int),
            channel=np.where(signals.satellite // 100 == SYSTEMS.index("R"), stated_channel, 0),
            code=_fine(signals.code_m / MILLISECOND_M - rough / 1024, level.code, level.code_unit_ms),
            phase=_fine(phase_m / MILLISECOND_M - rough / 1024, level.phase, level.phase_unit_ms),
            lock=np.searchsorted(level.lock_times_s, lock_s, "right") - 1,
            half_cycle=(signals.flags & HALF_CYCLE != 0).astype(int),
            strength=self._strengths(signals),
        )

    def _strengths(self, signals: Signals) -> Ints:
        """Each strength in the field's unit. One that is known stays above zero, which would mark it as missing."""
        level = self._level
        is_known = np.isfinite(signals.strength_dbhz)
        units = np.rint(np.where(is_known, signals.strength_dbhz, self._fallback_dbhz) / level.strength_unit_dbhz)
        return np.clip(units, is_known, 2**level.strength - 1).astype(int)

    def _phases(self, signals: Signals) -> tuple[Floats, Floats]:
        """Each phase as a range near its code, and for how long it has been unbroken."""
        wavelength_m = signals.wavelength_m
        beyond_code = signals.phase_cycles - signals.code_m / wavelength_m
        lost_lock = signals.flags & LOST_LOCK != 0
        removed = np.zeros(len(signals))
        lock_s = np.zeros(len(signals))

        keys = signals.key
        for rows in groups(keys):
            key = int(keys[rows[0]])
            since, cycles = self._arcs.get(key, (np.nan, 0.0))

            # Each pass takes one arc, up to the next loss of lock or to where the phase has left its field.
            while len(rows):
                first = rows[0]
                off_m = abs(beyond_code[first] - cycles) * wavelength_m[first]
                if np.isnan(since) or lost_lock[first] or off_m > _FURTHEST_PHASE_M:
                    since = signals.time[first]
                    if off_m > _FURTHEST_PHASE_M / 2:
                        cycles = np.rint(beyond_code[first])

                has_left_field = abs(beyond_code[rows] - cycles) * wavelength_m[rows] > _FURTHEST_PHASE_M
                is_break = lost_lock[rows] | has_left_field
                arc_length = 1 + np.append(is_break[1:], True).argmax()
                arc, rows = np.split(rows, [arc_length])
                removed[arc] = cycles
                lock_s[arc] = signals.time[arc] - since
            self._arcs[key] = (since, cycles)
        return (signals.phase_cycles - removed) * wavelength_m, lock_s

    def _message(self, system: str, time: float, fields: _Fields, rows: Ints, more: bool) -> bytes:
        """Encode one message.

        `rows` are in order of satellite and signal. `more` says that other messages of this epoch follow.
        """
        level = self._level
        slots, first = np.unique(fields.slot[rows], return_index=True)
        places = np.unique(fields.signal[rows])
        cell = np.searchsorted(slots, fields.slot[rows]) * len(places) + np.searchsorted(places, fields.signal[rows])
        rough = fields.rough[rows[first]]

        writer = BitWriter(BASE_NUMBERS[system] + self._level_number)
        writer.add(12, self.station)
        writer.add(30, _epoch_field(system, time))
        writer.add(1, more)
        writer.add(10, 0)  # the issue of the station's data, and reserved bits
        writer.add(2, 2)  # whether the clock is steered is not known
        writer.add(2, 3)  # nor whether it is external
        writer.add(4, 0)  # no smoothing

        writer.add(_MOST_SLOTS, _mask(slots - 1, _MOST_SLOTS))
        writer.add(_MOST_SIGNALS, _mask(places - 1, _MOST_SIGNALS))
        cell_count = len(slots) * len(places)
        writer.add(cell_count, _mask(cell, cell_count))

        # The fields of each satellite come first, and then those of each cell. The rates are not known.
        writer.add(8, *(rough >> 10).tolist())
        writer.add(level.information, *fields.channel[rows[first]].tolist())
        writer.add(10, *(rough % 1024).tolist())
        writer.add(level.rough_rate, *[_missing(level.rough_rate)] * len(slots))

        writer.add(level.code, *fields.code[rows].tolist())
        writer.add(level.phase, *fields.phase[rows].tolist())
        writer.add(level.lock, *fields.lock[rows].tolist())
        writer.add(1, *fields.half_cycle[rows].tolist())
        writer.add(level.strength, *fields.strength[rows].tolist())
        writer.add(level.fine_rate, *[_missing(level.fine_rate)] * len(rows))
        return writer.frame()


def _mask(members: Ints, width: int) -> int:
    """Make a mask with a bit set for each member, counted from the highest bit."""
    return sum(1 << (width - 1 - member) for member in members.tolist())


def _missing(width: int) -> int:
    """The lowest value of a signed field stands for what is missing or does not fit."""
    return -(1 << width) // 2


def _fine(difference_ms: Floats, width: int, unit_ms: float) -> Ints:
    units = np.rint(difference_ms / unit_ms)
    fits = abs(units) < 1 << (width - 1)
    return np.where(fits, units, _missing(width)).astype(int)


def _fitting(fields: _Fields, rows: Ints) -> list[Ints]:
    """Split one system's rows at one epoch by satellite, so that each part's cells fit the mask."""
    satellites_in_each = MOST_CELLS // len(np.unique(fields.signal[rows]))
    _, rank = np.unique(fields.slot[rows], return_inverse=True)
    return [rows[part] for part in groups(rank // satellites_in_each)]


def _epoch_field(system: str, time: float) -> int:
    if system == "R":
        moscow_ms = round(1000 * (float(gps_to_utc(time)) + GLONASS_AHEAD_OF_UTC_S))
        day, millisecond = divmod(moscow_ms, round(1000 * DAY))
        return ((day % 7) << 27) | millisecond

    system_time = time - BEIDOU_BEHIND_S if system == "C" else time
    return round(1000 * system_time) % round(1000 * WEEK)


def station_messages(station: int, marker: Floats, setup: Setup, virtual: bool = False) -> bytes:
    """The antenna's position and the equipment."""
    antenna_position = marker + np.array(setup.eccentricity) @ local_axes(marker)
    position = stations.encode_position(station, antenna_position, max(setup.eccentricity[2], 0.0), virtual)
    return position + stations.encode_equipment(station, setup.antenna, setup.serial, setup.receiver)


def ephemerides_between(orbits: BroadcastOrbits | None, since: float, time: float) -> bytes:
    """Encode the ephemerides that the satellites began to send after `since` and by `time`, and that still hold."""
    if not orbits:
        return b""
    sent = orbits.clock_time - _EPHEMERIS_LEAD_S
    is_due = (sent > since) & (sent <= time) & (orbits.clock_time > time - VALID_S)
    return encode_ephemerides(orbits[is_due]) if is_due.any() else b""


def write_rtcm(
    observations: Observations,
    orbits: BroadcastOrbits | None = None,
    comment: str = "",
    encoder: Encoder | None = None,
    virtual: bool = False,
) -> bytes:
    """Write a whole stream of `observations.all_signals`, with the first set-up. Each ephemeris is sent once."""
    encoder = encoder or Encoder()
    station = encoder.station
    about_station = station_messages(station, observations.position, observations.setups[0], virtual)

    frames = [stations.encode_text(station, float(observations.times[0]), comment)] if comment else []
    previous = -np.inf
    announced = -np.inf
    for time, epoch_frames in encoder.epochs(observations.all_signals or observations.table_signals()):
        checkpoint()
        if time - announced >= STATION_STEP_S:
            frames += [stations.encode_date(station, time), about_station]
            announced = time
        frames.append(ephemerides_between(orbits, previous, time))
        frames.append(epoch_frames)
        previous = time
    return b"".join(frames)


def _places() -> Ints:
    """Each signal's place in the mask, by system, band and mode; 0 if it has none."""
    table = np.zeros((len(SYSTEMS), 10, 128), int)
    for system, names in SIGNAL_NAMES.items():
        for place, name in names.items():
            table[SYSTEMS.index(system), int(name[0]), ord(name[1])] = place
    return table


_PLACES = _places()
