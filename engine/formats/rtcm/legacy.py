"""The observation messages from before MSM: 1002 and 1004 of GPS, and 1010 and 1012 of GLONASS.

Each satellite has its L1 code, and the other three values as differences from that. The messages 1001, 1003, 1009
and 1011 lack the code's whole milliseconds, so only their GLONASS channels are read.
"""

import numpy as np

from engine.core.arrays import Bools, Floats, Ints
from engine.formats.rtcm.cells import LOWEST_CHANNEL, MILLISECOND_M, Cells, expanded, scaled, strength_of
from engine.formats.rtcm.frames import Messages
from engine.gnss.signals import NO_CHANNEL
from engine.gnss.systems import GLONASS_CHANNELS, SYSTEMS

#: The system of each type of message, and whether it has the second carrier.
TYPES = {1002: ("G", False), 1004: ("G", True), 1010: ("R", False), 1012: ("R", True)}
#: The GLONASS messages that give channels and no usable observations, with the bits that each satellite takes.
CHANNEL_TYPES = {1009: 64, 1011: 107}
#: The width of the epoch's field.
TIME_BITS = {"G": 30, "R": 27}
#: A phase that drifts too far from the code is moved back by this many cycles.
ROLLOVER_CYCLES = 1500

_FIRST_CARRIER = {
    "G": {"slot": 6, "mode": 1, "code": 24, "phase": 20, "lock": 7, "whole": 8, "strength": 8},
    "R": {"slot": 6, "mode": 1, "channel": 5, "code": 25, "phase": 20, "lock": 7, "whole": 7, "strength": 8},
}
_SECOND_CARRIER = {"mode_2": 2, "code_2": 14, "phase_2": 20, "lock_2": 7, "strength_2": 8}
_SIGNED = ("phase", "code_2", "phase_2")
#: The tracking code that each value of a carrier's indicator stands for.
_MODES = {"G1": b"CP", "G2": b"XPDW", "R1": b"CP", "R2": b"CPPP"}
_CODE_UNIT_M = 0.02
_PHASE_UNIT_M = 0.0005
_STRENGTH_UNIT_DBHZ = 0.25
_WHOLE_UNIT_M = {"G": MILLISECOND_M, "R": 2 * MILLISECOND_M}
#: Higher numbers are those of SBAS.
_LAST_SLOT = 32


def decode_legacy(messages: Messages, number: int) -> tuple[Cells, Bools]:
    """The cells of messages that are all of one type, and which messages are as long as their counts say."""
    system, has_second = TYPES[number]
    widths = _FIRST_CARRIER[system] | (_SECOND_CARRIER if has_second else {})
    satellite_bits = sum(widths.values())

    message, bit, is_sound = _satellite_blocks(messages, system, satellite_bits)
    field = {}
    for name, width in widths.items():
        read = messages.bits.signed if name in _SIGNED else messages.bits.unsigned
        field[name] = read(bit, width)
        bit = bit + width

    code_m = field["code"] * _CODE_UNIT_M + field["whole"] * _WHOLE_UNIT_M[system]
    channel = np.zeros(len(message), int)
    if system == "R":
        stated = field["channel"] + LOWEST_CHANNEL
        channel = np.where(stated <= GLONASS_CHANNELS[-1], stated, NO_CHANNEL)

    def carrier(band: int, mode: Ints, band_code_m: Floats, phase: Ints, lock: Ints, strength: Ints) -> Cells:
        return Cells(
            message=message,
            satellite=100 * SYSTEMS.index(system) + field["slot"],
            band=np.full(len(message), band, np.uint8),
            mode=np.frombuffer(_MODES[f"{system}{band}"], np.uint8)[mode],
            channel=channel,
            code_m=band_code_m,
            phase_m=code_m + scaled(phase, widths["phase"], _PHASE_UNIT_M),
            least_lock_s=_LOCK_TIMES_S[lock],
            most_lock_s=_LOCK_TIMES_S[lock + 1],
            half_cycle=np.zeros(len(message), bool),
            strength_dbhz=strength_of(strength, _STRENGTH_UNIT_DBHZ),
        )

    carriers = [carrier(1, field["mode"], code_m, field["phase"], field["lock"], field["strength"])]
    if has_second:
        second_code_m = code_m + scaled(field["code_2"], widths["code_2"], _CODE_UNIT_M)
        carriers.append(
            carrier(2, field["mode_2"], second_code_m, field["phase_2"], field["lock_2"], field["strength_2"])
        )

    cells = Cells.join(carriers)
    slot = cells.satellite % 100
    return cells[(slot >= 1) & (slot <= _LAST_SLOT)], is_sound


def stated_channels(messages: Messages, number: int) -> tuple[Ints, Ints]:
    """Read the satellites' numbers and their channels from messages that are all of one of `CHANNEL_TYPES`."""
    _, bit, _ = _satellite_blocks(messages, "R", CHANNEL_TYPES[number])
    slot = messages.bits.unsigned(bit, 6)
    channel = messages.bits.unsigned(bit + 7, 5) + LOWEST_CHANNEL
    is_possible = (slot >= 1) & (slot <= _LAST_SLOT) & (channel <= GLONASS_CHANNELS[-1])
    return 100 * SYSTEMS.index("R") + slot[is_possible], channel[is_possible]


def _satellite_blocks(messages: Messages, system: str, satellite_bits: int) -> tuple[Ints, Ints, Bools]:
    """Find each satellite's message and first bit, and which messages are as long as their counts say."""
    # The header: type, station, epoch, a flag, the count of satellites, and four bits about smoothing.
    count_at = messages.start + 24 + TIME_BITS[system] + 1
    count = messages.bits.unsigned(count_at, 5)
    data = count_at + 5 + 4
    is_sound = data + count * satellite_bits <= messages.end

    message, rank = expanded(count * is_sound)
    return message, data[message] + rank * satellite_bits, is_sound


def _lock_times_s() -> Floats:
    """The least lock time for each indicator: 24 steps of a second, 24 of two, and so on, up to 937 s."""
    steps_s = 2.0 ** (np.arange(126) // 24)
    return np.concatenate([[0], np.cumsum(steps_s), [937, np.inf]])


_LOCK_TIMES_S = _lock_times_s()
