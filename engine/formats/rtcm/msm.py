"""Multiple signal messages, MSM 4 to 7.

After the header come a mask of 64 satellites, one of 32 signals, and one of the cells that they span. Then each field
is given for all satellites in turn, and then each field for all cells. A range is its satellite's rough range, to
2⁻¹⁰ ms, plus the cell's fine part.
"""

from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats, Ints
from engine.formats.rtcm.cells import LOWEST_CHANNEL, MILLISECOND_M, Cells, expanded, scaled, strength_of
from engine.formats.rtcm.frames import Bits, Messages
from engine.gnss.signals import NO_CHANNEL
from engine.gnss.systems import GLONASS_CHANNELS, SYSTEMS

#: A message's type is its system's number here, plus its level.
BASE_NUMBERS = {"G": 1070, "R": 1080, "E": 1090, "J": 1110, "C": 1120}
MOST_CELLS = 64
#: RINEX 3's name for each place in the mask of signals, counted from 1. QZSS's L1C/B is where Trimble's and
#: Septentrio's receivers send it, and where RTKLIB-EX reads it.
SIGNAL_NAMES = {
    "G": {2: "1C", 3: "1P", 4: "1W", 8: "2C", 9: "2P", 10: "2W", 15: "2S", 16: "2L", 17: "2X",
          22: "5I", 23: "5Q", 24: "5X", 30: "1S", 31: "1L", 32: "1X"},
    "R": {2: "1C", 3: "1P", 8: "2C", 9: "2P"},
    "E": {2: "1C", 3: "1A", 4: "1B", 5: "1X", 6: "1Z", 8: "6C", 9: "6A", 10: "6B", 11: "6X", 12: "6Z",
          14: "7I", 15: "7Q", 16: "7X", 18: "8I", 19: "8Q", 20: "8X", 22: "5I", 23: "5Q", 24: "5X"},
    "J": {2: "1C", 3: "1E", 9: "6S", 10: "6L", 11: "6X", 15: "2S", 16: "2L", 17: "2X",
          22: "5I", 23: "5Q", 24: "5X", 30: "1S", 31: "1L", 32: "1X"},
    "C": {2: "2I", 3: "2Q", 4: "2X", 8: "6I", 9: "6Q", 10: "6X", 14: "7I", 15: "7Q", 16: "7X",
          22: "5D", 23: "5P", 24: "5X", 25: "7D", 30: "1D", 31: "1P", 32: "1X"},
}  # fmt: skip

# Where the masks start, in bits.
_SATELLITE_MASK = 73
_SIGNAL_MASK = 137
_CELL_MASK = 169
_NO_RANGE = 255


class Level(NamedTuple):
    """The widths of one level's fields in bits; 0 for those that it lacks. They are in the order of the message."""

    # The widths of each satellite's fields, between and after the two parts of its rough range.
    information: int
    rough_rate: int
    # The widths of each cell's fields. One bit for the half cycle follows the lock time.
    code: int
    phase: int
    lock: int
    strength: int
    fine_rate: int

    @property
    def code_unit_ms(self) -> float:
        return 2.0 ** -(self.code + 9)

    @property
    def phase_unit_ms(self) -> float:
        return 2.0 ** -(self.phase + 7)

    @property
    def strength_unit_dbhz(self) -> float:
        """Six bits hold the whole decibels."""
        return 2.0 ** (6 - self.strength)

    @property
    def satellite_bits(self) -> int:
        return 8 + self.information + 10 + self.rough_rate

    @property
    def cell_bits(self) -> int:
        return self.code + self.phase + self.lock + 1 + self.strength + self.fine_rate

    @property
    def lock_times_s(self) -> Floats:
        """The least lock time that each value of the indicator stands for."""
        if self.lock == 4:
            return np.append(0, 2.0 ** np.arange(5, 20)) / 1000

        # Steps of a millisecond up to 64, and then 32 steps to each doubling.
        indicator = np.arange(705)
        doublings = np.maximum(indicator // 32 - 1, 0)
        return 2.0**doublings * (indicator - 32 * doublings) / 1000


LEVELS = {
    4: Level(information=0, rough_rate=0, code=15, phase=22, lock=4, strength=6, fine_rate=0),
    5: Level(information=4, rough_rate=14, code=15, phase=22, lock=4, strength=6, fine_rate=15),
    6: Level(information=0, rough_rate=0, code=20, phase=24, lock=10, strength=10, fine_rate=0),
    7: Level(information=4, rough_rate=14, code=20, phase=24, lock=10, strength=10, fine_rate=15),
}
#: The system and the level of each type of message.
TYPES = {base + level: (system, level) for system, base in BASE_NUMBERS.items() for level in LEVELS}


def decode_msm(messages: Messages, number: int) -> tuple[Cells, Bools]:
    """The cells of messages that are all of one type, and which messages are as long as their masks say."""
    system, level_number = TYPES[number]
    level = LEVELS[level_number]
    bits = messages.bits

    # The masks.
    has_satellite = _mask(bits, messages.start + _SATELLITE_MASK, 64)
    has_signal = _mask(bits, messages.start + _SIGNAL_MASK, 32)
    satellite_count = has_satellite.sum(axis=1)
    signal_count = has_signal.sum(axis=1)
    mask_size = satellite_count * signal_count
    has_cell = _mask(bits, messages.start + _CELL_MASK, MOST_CELLS) & (np.arange(MOST_CELLS) < mask_size[:, None])
    cell_count = has_cell.sum(axis=1)

    satellite_data = messages.start + _CELL_MASK + mask_size
    cell_data = satellite_data + satellite_count * level.satellite_bits
    is_sound = (mask_size <= MOST_CELLS) & (cell_data + cell_count * level.cell_bits <= messages.end)

    # Each satellite's fields.
    owner, rank = expanded(satellite_count)
    first, count = satellite_data[owner], satellite_count[owner]
    whole_ms = bits.unsigned(first + 8 * rank, 8)
    part_ms = bits.unsigned(first + (8 + level.information) * count + 10 * rank, 10) / 1024
    rough_ms = np.where(whole_ms == _NO_RANGE, np.nan, whole_ms + part_ms)

    channel = np.full(len(owner), NO_CHANNEL if system == "R" else 0)
    if system == "R" and level.information:
        stated = bits.unsigned(first + 8 * count + 4 * rank, 4) + LOWEST_CHANNEL
        channel = np.where(stated <= GLONASS_CHANNELS[-1], stated, NO_CHANNEL)

    # Each cell's satellite and signal, as rows of the lists of all messages.
    message, place = np.nonzero(has_cell & is_sound[:, None])
    _, rank = expanded(cell_count * is_sound)
    satellite_rank, signal_rank = np.divmod(place, signal_count[message])
    satellite = (np.cumsum(satellite_count) - satellite_count)[message] + satellite_rank
    signal = (np.cumsum(signal_count) - signal_count)[message] + signal_rank
    band, mode = _signal_table(system)[:, np.nonzero(has_signal)[1][signal]]

    # Each cell's fields.
    first, count = cell_data[message], cell_count[message]
    code = bits.signed(first + level.code * rank, level.code)
    first = first + level.code * count
    phase = bits.signed(first + level.phase * rank, level.phase)
    first = first + level.phase * count
    lock = bits.unsigned(first + level.lock * rank, level.lock)
    first = first + level.lock * count
    half_cycle = bits.unsigned(first + rank, 1) == 1
    first = first + count
    strength = bits.unsigned(first + level.strength * rank, level.strength)

    lock_times_s = np.append(level.lock_times_s, np.inf)
    lock = np.minimum(lock, len(lock_times_s) - 2)
    cells = Cells(
        message=message,
        satellite=100 * SYSTEMS.index(system) + 1 + np.nonzero(has_satellite)[1][satellite],
        band=band,
        mode=mode,
        channel=channel[satellite],
        code_m=(rough_ms[satellite] + scaled(code, level.code, level.code_unit_ms)) * MILLISECOND_M,
        phase_m=(rough_ms[satellite] + scaled(phase, level.phase, level.phase_unit_ms)) * MILLISECOND_M,
        least_lock_s=lock_times_s[lock],
        most_lock_s=lock_times_s[lock + 1],
        half_cycle=half_cycle,
        strength_dbhz=strength_of(strength, level.strength_unit_dbhz),
    )
    return cells if band.all() else cells[band != 0], is_sound


def unknown_places(messages: Messages, number: int) -> list[int]:
    """List the places in the mask of signals, counted from 1, that these messages fill and that have no name here."""
    system, _ = TYPES[number]
    is_filled = _mask(messages.bits, messages.start + _SIGNAL_MASK, 32).any(axis=0)
    return [place for place in (np.flatnonzero(is_filled) + 1).tolist() if place not in SIGNAL_NAMES[system]]


def _mask(bits: Bits, start: Ints, width: int) -> Bools:
    """Read each message's mask, shape (messages, width)."""
    words = bits.unsigned(start[:, None] + np.arange(0, width, 32), 32)
    return np.unpackbits(words.astype(">u4").view(np.uint8), axis=1).view(bool)


def _signal_table(system: str) -> Ints:
    """The band and the mode of each place in the mask, shape (2, 32); zeros for those that are reserved."""
    table = np.zeros((2, 32), np.uint8)
    for place, name in SIGNAL_NAMES[system].items():
        table[:, place - 1] = int(name[0]), ord(name[1])
    return table
