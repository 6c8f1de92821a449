"""What TropNet itself reads of UBX and SBF: which messages a log has, and enough of them to check a conversion.

The layouts are those of u-blox's interface description of the ZED-F9P and of Septentrio's reference guide, as the
libraries pyubx2 and pysbf2 and RTKLIB give them.
"""

import struct
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from engine.formats.raw.protocols import SBF, UBX, Protocol
from engine.geodesy.time import WEEK
from engine.gnss.observations import Setup


class Range(NamedTuple):
    """One pseudorange of the main antenna."""

    time: float
    #: RINEX's letter, or a question mark.
    system: str
    slot: int
    #: As RINEX 3 names it, or its number in the log.
    signal: str
    code_m: float


class Dialect(NamedTuple):
    protocol: Protocol
    #: A frame's type of message.
    type_of: Callable[[bytes], int]
    #: The message that `ranges` reads, and the bytes of it that hold its time.
    measurement: int
    time_bytes: slice
    #: Raises ValueError or struct.error if the message's parts do not fit together.
    ranges: Callable[[bytes], Iterator[Range]]
    #: Other messages with measurements, by type, with their names.
    other_measurements: Mapping[int, str]
    ephemerides: frozenset[int]
    #: The time marks of a camera or another instrument.
    events: frozenset[int]
    #: Whether a frame shows that the receiver was sent corrections.
    is_corrected: Callable[[bytes], bool]
    #: The messages to log, for a remedy.
    wanted: str


_UBX_SYSTEMS = dict(enumerate("GSEC?JRI"))
_UBX_SIGNALS = {
    "G": {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    "E": {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C"},
    "C": {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D"},
    "J": {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"},
    "R": {0: "1C", 2: "2C"},
}
_UBX_NAV_PVT = 0x0107
#: RXM-RTCM, RXM-SPARTN and RXM-COR report each correction that came in.
_UBX_CORRECTION_REPORTS = (0x0232, 0x0233, 0x0234)


def _ubx_type(frame: bytes) -> int:
    return int.from_bytes(frame[2:4])


def _ubx_ranges(frame: bytes) -> Iterator[Range]:
    """Read RXM-RAWX: 16 bytes about the epoch, and 32 for each signal."""
    second, week, count = struct.unpack_from("<dHxB", frame, 6)
    if len(frame) != 24 + 32 * count or not 0 <= second <= WEEK + 1:
        raise ValueError("no epoch")

    for code_m, system_id, slot, signal, status in struct.iter_unpack("<d12x3B7xBx", frame[22:-2]):
        system = _UBX_SYSTEMS.get(system_id, "?")
        if status & 1 and 0 < code_m < 1e9:
            name = _UBX_SIGNALS.get(system, {}).get(signal, f"signal {signal}")
            yield Range(week * WEEK + second, system, slot, name, code_m)


def _ubx_is_corrected(frame: bytes) -> bool:
    # The two highest bits of NAV-PVT's flags tell of a float or a fixed solution.
    has_rtk_solution = _ubx_type(frame) == _UBX_NAV_PVT and frame[27:28] >= b"\x40"
    return has_rtk_solution or _ubx_type(frame) in _UBX_CORRECTION_REPORTS


#: Each range of SBF's satellite numbers: its first and its last, the system, and what to subtract for the slot.
_SBF_SATELLITES = (
    (1, 37, "G", 0), (38, 61, "R", 37), (63, 68, "R", 38), (71, 106, "E", 70), (120, 140, "S", 100),
    (141, 180, "C", 140), (181, 190, "J", 180), (191, 197, "I", 190), (198, 215, "S", 157), (216, 222, "I", 208),
    (223, 245, "C", 182),
)  # fmt: skip
_SBF_SIGNALS = {
    0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L", 6: "1C", 7: "2L", 8: "1C", 9: "1P", 10: "2P", 11: "2C",
    12: "3Q", 13: "1P", 14: "5P", 17: "1C", 19: "6C", 20: "5Q", 21: "7Q", 22: "8Q", 26: "5Q", 28: "2I", 29: "7I",
    30: "6I", 32: "1L", 33: "1Z", 34: "7D", 38: "1E", 39: "5P",
}  # fmt: skip
_SBF_CORRECTION_IN = 5919
_SBF_SETUP = 5902
_SBF_NO_OFFSET_MM = -4 * 2**16
#: The phase less the code that stands for a missing phase.
SBF_NO_PHASE_CYCLES = -128 * 2**16 / 1000


def _sbf_type(frame: bytes) -> int:
    """The three highest bits are the revision."""
    return int.from_bytes(frame[4:6], "little") % 2**13


def _sbf_ranges(frame: bytes) -> Iterator[Range]:
    """Read MeasEpoch: a sub-block for each satellite's first signal, each followed by shorter ones for its others."""
    millisecond, week, count, first_bytes, other_bytes = struct.unpack_from("<IH3B", frame, 8)
    if count and (first_bytes < 20 or other_bytes < 12):
        raise ValueError("no epoch")
    time = week * WEEK + millisecond / 1000

    position = 20
    for _ in range(count):
        kind, number, high, low, information, other_count = struct.unpack_from("<x3BI10x2B", frame, position)
        position += first_bytes
        first_mm = (high % 16 << 32) + low
        signals = [(kind, information, 0)]

        for _ in range(other_count):
            kind, high, information, low = struct.unpack_from("<B2xBxBH", frame, position)
            position += other_bytes
            signed_high = (high + 4) % 8 - 4
            signals.append((kind, information, signed_high * 2**16 + low))

        fitting = ((letter, number - base) for first, last, letter, base in _SBF_SATELLITES if first <= number <= last)
        system, slot = next(fitting, ("?", 0))
        for kind, information, offset_mm in signals:
            antenna, signal = divmod(kind, 32)
            signal = 32 + (information >> 3) if signal == 31 else signal
            if first_mm and not antenna and offset_mm != _SBF_NO_OFFSET_MM:
                name = _SBF_SIGNALS.get(signal, f"signal {signal}")
                yield Range(time, system, slot, name, (first_mm + offset_mm) / 1000)

    if position > len(frame):
        raise ValueError("the block is too short")


def sbf_setup(frame: bytes) -> tuple[str, Setup] | None:
    """Read the marker's name and the equipment, if the block is a whole ReceiverSetup."""
    layout = struct.Struct("<8xIH2x60s100x20s20x20s20s3f")
    if _sbf_type(frame) != _SBF_SETUP or len(frame) < layout.size:
        return None

    millisecond, week, *fields, up, east, north = layout.unpack_from(frame)
    marker, receiver, serial, antenna = (_text(field) for field in fields)
    if not all(abs(value) < 1000 for value in (east, north, up)):
        return None
    eccentricity = (round(east, 4), round(north, 4), round(up, 4))
    return marker, Setup(week * WEEK + millisecond / 1000, receiver, antenna, eccentricity, serial)


def _text(field: bytes) -> str:
    """Read a text that is padded with zeros. The receiver's own defaults count as empty."""
    characters = field.partition(b"\0")[0].decode("latin-1")
    text = "".join(character if character.isprintable() else " " for character in characters).strip()
    return "" if text in ("Unknown", "SEPT") else text


DIALECTS = {
    UBX: Dialect(
        protocol=UBX,
        type_of=_ubx_type,
        measurement=0x0215,
        time_bytes=slice(6, 16),
        ranges=_ubx_ranges,
        other_measurements={0x0210: "RXM-RAW", 0x0310: "TRK-MEAS"},
        ephemerides=frozenset({0x0211, 0x0213}),
        events=frozenset({0x0D03}),
        is_corrected=_ubx_is_corrected,
        wanted="RXM-RAWX and RXM-SFRBX",
    ),
    SBF: Dialect(
        protocol=SBF,
        type_of=_sbf_type,
        measurement=4027,
        time_bytes=slice(8, 14),
        ranges=_sbf_ranges,
        other_measurements={4109: "Meas3"},
        ephemerides=frozenset({4017, 4022, 4023, 4026, 4047, 4066, 4002, 4004, 4081, 4095, 5891}),
        events=frozenset({5924}),
        is_corrected=lambda frame: _sbf_type(frame) == _SBF_CORRECTION_IN,
        wanted="MeasEpoch and EndOfMeas, and the navigation blocks",
    ),
}
