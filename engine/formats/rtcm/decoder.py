"""Bytes of an RTCM 3 stream in, events out. It reads no clock and touches no socket.

>>> from engine.formats.rtcm.stations import encode_equipment
>>> stream = encode_equipment(7, "LEIAR25.R4      LEIT")
>>> decoder = Decoder(near=1.4e9)
>>> decoder.feed(stream[:10])
[]
>>> decoder.feed(stream[10:])[0].antenna
'LEIAR25.R4      LEIT'
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, groups
from engine.formats.rinex.navigation import is_sound
from engine.formats.rtcm import ephemerides, legacy, msm, stations
from engine.formats.rtcm.cells import GLONASS_AHEAD_OF_UTC_S, Cells
from engine.formats.rtcm.frames import Framer, Messages
from engine.formats.rtcm.stations import Equipment, Position
from engine.geodesy.time import DAY, WEEK, utc_to_gps
from engine.gnss import glonass
from engine.gnss.broadcast import BEIDOU_BEHIND_S, BroadcastOrbits
from engine.gnss.signals import HALF_CYCLE, LOST_LOCK, NO_CHANNEL, UNALIGNED, Signals
from engine.gnss.systems import CARRIERS, GLONASS_CHANNELS, SYSTEMS, satellite_number

OBSERVATION_TYPES = {number: system for number, (system, _) in (msm.TYPES | legacy.TYPES).items()}
_OTHER_TYPES = (*ephemerides.TYPES, *stations.POSITION_TYPES, *stations.EQUIPMENT_TYPES)
#: A GLONASS epoch has this in place of the day of the week, if that is unknown.
_UNKNOWN_DAY = 7
_SATELLITE_NUMBERS = 100 * len(SYSTEMS)
#: The most stations whose signals are followed, and the most ephemerides that are remembered as sent already.
_MOST_STATIONS = 64
_MOST_REMEMBERED = 2000


@dataclass
class Measurements:
    """The observations in one chunk of the stream. An epoch's may be spread over two chunks."""

    station: int
    #: Times are in GPS time. A GLONASS phase is NaN until a message has given its satellite's channel.
    signals: Signals
    #: Whether they are from the messages before MSM. Some streams have both.
    is_legacy: bool


Event = Measurements | Position | Equipment | BroadcastOrbits


class Decoder:
    """Decodes one stream.

    Messages have only the time of the week, so `near` gives the GPS time of its start, to within three days.
    A stream of nothing but GLONASS's legacy messages has only the time of day, and needs it to half a day.
    """

    def __init__(self, near: float) -> None:
        #: The GPS time of the latest observations.
        self.time = near
        #: The messages so far by type: those that were read, those that TropNet does not use, and those that
        #: have a right checksum and an impossible content.
        self.read = Counter[int]()
        self.unused = Counter[int]()
        self.garbled = Counter[int]()
        #: By system, the places in the mask of signals that were filled and have no name in `msm.SIGNAL_NAMES`.
        self.unknown_signals: dict[str, set[int]] = {}

        self.framer = Framer()
        #: The frequency channels, by satellite number. Any station's message tells them for all.
        self.channels = np.where(np.arange(_SATELLITE_NUMBERS) // 100 == SYSTEMS.index("R"), NO_CHANNEL, 0)
        self._tracking: dict[tuple[int, bool], _Tracking] = {}
        self._ephemerides_seen: set[bytes] = set()

    def feed(self, chunk: bytes) -> list[Event]:
        """The events of all messages that end in this chunk: observations last, and the others in their order.

        An ephemeris that is sent again gives no event.
        """
        messages = self.framer.feed(chunk)
        is_observation = np.isin(messages.number, list(OBSERVATION_TYPES))
        is_other = np.isin(messages.number, _OTHER_TYPES)
        self.read.update(messages.number[is_observation | is_other].tolist())
        self.unused.update(messages.number[~(is_observation | is_other)].tolist())

        for number in self.unused.keys() & legacy.CHANNEL_TYPES.keys():
            satellites, channels = legacy.stated_channels(messages[messages.number == number], number)
            self.channels[satellites] = channels

        observations = messages[is_observation]
        times = epochs_near(observations, self.time)
        is_timed = np.isfinite(times)
        self.garbled.update(observations.number[~is_timed].tolist())
        observations, times = observations[is_timed], times[is_timed]

        # Any other message has the time of the observations before it.
        others = messages[is_other]
        start_time = times[0] if len(times) else self.time
        other_times = np.append(start_time, times)[np.searchsorted(observations.start, others.start)]
        if len(times):
            self.time = float(times[-1])

        return [*self._other_events(others, other_times), *self._measurements(observations, times)]

    def _other_events(self, messages: Messages, times: Floats) -> list[Event]:
        events: list[Event] = []
        for index, (number, time) in enumerate(zip(messages.number.tolist(), times.tolist(), strict=True)):
            message = messages.payload(index)
            try:
                if number in stations.POSITION_TYPES:
                    events.append(stations.decode_position(message, time))
                elif number in stations.EQUIPMENT_TYPES:
                    events.append(stations.decode_equipment(message, time))
                elif message not in self._ephemerides_seen:
                    events.append(self._ephemeris(message, time))
            except ValueError:
                self.garbled[number] += 1
        return events

    def _ephemeris(self, message: bytes, time: float) -> BroadcastOrbits:
        record = ephemerides.decode_ephemeris(message, time)
        if not is_sound(record).all():
            raise ValueError("no orbit")

        if len(self._ephemerides_seen) >= _MOST_REMEMBERED:
            self._ephemerides_seen.clear()
        self._ephemerides_seen.add(message)

        name = str(record.satellite[0])
        channel = int(record.elements[0, glonass.ELEMENTS.index("channel")])
        if name[0] == "R" and channel in GLONASS_CHANNELS:
            self.channels[satellite_number(name)] = channel
        return record

    def _measurements(self, messages: Messages, times: Floats) -> list[Measurements]:
        station = messages.bits.unsigned(messages.start + 12, 12)
        is_legacy = np.isin(messages.number, list(legacy.TYPES))

        # All messages are decoded first, since any of them may tell the channels of another.
        sources = groups(2 * station + is_legacy)
        tables = [self._cells(messages[rows]) for rows in sources]

        found = []
        for rows, cells in zip(sources, tables, strict=True):
            number = int(station[rows[0]])
            in_legacy = bool(is_legacy[rows[0]])
            source = (number, in_legacy)
            if source not in self._tracking and len(self._tracking) >= _MOST_STATIONS:
                oldest = next(iter(self._tracking))
                del self._tracking[oldest]
            tracking = self._tracking.setdefault(source, _Tracking(in_legacy))

            is_untold = cells.channel == NO_CHANNEL
            cells.channel[is_untold] = self.channels[cells.satellite[is_untold]]
            if len(cells):
                found.append(Measurements(number, tracking.signals(cells, times[rows]), in_legacy))
        return found

    def _cells(self, messages: Messages) -> Cells:
        tables = []
        for rows in groups(messages.number):
            number = int(messages.number[rows[0]])
            decode = msm.decode_msm if number in msm.TYPES else legacy.decode_legacy
            cells, is_whole = decode(messages[rows], number)
            self.garbled.update(messages.number[rows[~is_whole]].tolist())

            cells.message = rows[cells.message]
            if OBSERVATION_TYPES[number] == "R":
                stated = cells.channel != NO_CHANNEL
                self.channels[cells.satellite[stated]] = cells.channel[stated]
            if number in msm.TYPES and (places := msm.unknown_places(messages[rows[is_whole]], number)):
                self.unknown_signals.setdefault(OBSERVATION_TYPES[number], set()).update(places)
            tables.append(cells)
        return Cells.join(tables)


def seconds_of_week(messages: Messages) -> tuple[Floats, Bools, Bools]:
    """Read each observation message's second, whether that is in UTC and not GPS time, and whether only of the day."""
    system = np.array([OBSERVATION_TYPES[number] for number in messages.number.tolist()], "U1")
    is_legacy = np.isin(messages.number, list(legacy.TYPES))
    field = messages.bits.unsigned(messages.start + 24, 30)

    # GLONASS has the day of the week in three bits, but not in its legacy messages, and then the time of day.
    is_glonass = system == "R"
    day = np.where(is_legacy, _UNKNOWN_DAY, field >> 27)
    second_of_day = np.where(is_legacy, field >> 3, field % 2**27) / 1000
    glonass_second = day * DAY + second_of_day - GLONASS_AHEAD_OF_UTC_S

    # In the 14 s by which BeiDou's week ends later than that of GPS, some receivers write a negative time.
    is_negative = (system == "C") & (field >= 2**30 - 1000 * BEIDOU_BEHIND_S)
    field = np.where(is_negative, field - 2**30, field)

    second = field / 1000 + np.where(system == "C", BEIDOU_BEHIND_S, 0.0)
    is_possible = np.where(is_glonass, second_of_day < DAY + 1, field < 1000 * WEEK)
    second = np.where(is_possible, np.where(is_glonass, glonass_second, second), np.nan)
    return second, is_glonass, is_glonass & (day == _UNKNOWN_DAY)


def epochs_near(messages: Messages, near: float) -> Floats:
    """The GPS time of each observation message, each taken to be near the one before; NaN if it has none."""
    second, is_utc, is_of_day = seconds_of_week(messages)
    is_possible = np.isfinite(second)
    times = np.full(len(second), np.nan)

    has_week = is_possible & ~is_of_day
    times[has_week] = _following(second[has_week], WEEK, near)

    # A time of day takes its day from the last message that has one, or else from the next.
    of_day = is_possible & is_of_day
    if has_week.any():
        last_with_week = np.maximum(np.cumsum(has_week) - 1, 0)
        before = times[has_week][last_with_week[of_day]]
        times[of_day] = second[of_day] + DAY * np.rint((before - second[of_day]) / DAY)
    else:
        times[of_day] = _following(second[of_day], DAY, near)

    times[is_utc] = utc_to_gps(times[is_utc])
    return np.rint(1000 * times) / 1000


def _following(second: Floats, period_s: float, near: float) -> Floats:
    """The times that have these seconds of a period, where no step from `near` on is over half of it."""
    periods = np.cumsum(np.rint(np.diff(second, prepend=near) / period_s))
    return second - period_s * periods


class _Tracking:
    """What one station's earlier messages said of each signal."""

    def __init__(self, is_legacy: bool) -> None:
        self._is_legacy = is_legacy
        #: For each `Signals.key`: the time of its last phase, its least lock time then, and its cycles beyond the code.
        self._last: dict[int, tuple[float, float, float]] = {}

    def signals(self, cells: Cells, times: Floats) -> Signals:
        """Convert cells to signals, with phases in cycles and a flag where the lock time shows a break.

        `times` are by message.
        """
        signals = Signals.of(
            time=times[cells.message],
            satellite=cells.satellite,
            band=cells.band,
            mode=cells.mode,
            channel=cells.channel,
            phase_cycles=np.nan,
            code_m=cells.code_m,
            flags=np.where(cells.half_cycle, HALF_CYCLE, 0),
            strength_dbhz=cells.strength_dbhz,
        )
        signals.phase_cycles = cells.phase_m / signals.wavelength_m
        is_reference = _REFERENCE_MODES[signals.satellite // 100, signals.band] == signals.mode
        signals.flags[~is_reference] |= UNALIGNED

        key = signals.key
        has_phase = np.flatnonzero(np.isfinite(signals.phase_cycles))
        for places in groups(key[has_phase]):
            rows = has_phase[places]
            rows = rows[np.lexsort((cells.message[rows], signals.time[rows]))]
            self._follow(int(key[rows[0]]), signals, cells, rows)
        return signals

    def _follow(self, key: int, signals: Signals, cells: Cells, rows: Ints) -> None:
        """Follow one signal of one satellite through its lock times and the roll-overs of its phase."""
        time = signals.time[rows]
        least_lock_s = cells.least_lock_s[rows]
        last_time, last_lock_s, last_offset = self._last.get(key, (time[0], 0.0, np.nan))

        # Lock was lost if its time has fallen, or is shorter than the time since the phase before. Bounds are
        # compared, because one signal may come in two levels of MSM, which round its lock time differently.
        has_fallen = cells.most_lock_s[rows] <= np.append(last_lock_s, least_lock_s[:-1])
        is_too_short = cells.most_lock_s[rows] < np.diff(time, prepend=last_time)
        signals.flags[rows[has_fallen | is_too_short]] |= LOST_LOCK

        # A legacy phase rolls over, which shows as a step in its cycles beyond the code.
        if self._is_legacy:
            offset = signals.phase_cycles[rows] * (1 - signals.code_m[rows] / cells.phase_m[rows])
            has_code = np.isfinite(offset)
            steps = np.zeros(len(rows))
            steps[has_code] = np.nan_to_num(np.diff(offset[has_code], prepend=last_offset))

            rollovers = np.cumsum(np.rint(steps / legacy.ROLLOVER_CYCLES))
            rolled_cycles = legacy.ROLLOVER_CYCLES * rollovers
            signals.phase_cycles[rows] -= rolled_cycles
            if has_code.any():
                last_offset = (offset - rolled_cycles)[has_code][-1]

        self._last[key] = (time[-1], least_lock_s[-1], last_offset)


def _reference_modes() -> Ints:
    """Tabulate the reference modes by system and band.

    A stream does not say whether its other signals are aligned with these.
    """
    table = np.zeros((len(SYSTEMS), 10), np.uint8)
    for name, carrier in CARRIERS.items():
        table[SYSTEMS.index(name[0]), int(name[1])] = ord(carrier.reference)
    return table


_REFERENCE_MODES = _reference_modes()
