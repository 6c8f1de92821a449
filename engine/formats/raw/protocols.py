"""The protocols that receivers log, each told by its frames' checksums, and how much of a file each explains.

A file is scanned from the front, and a whole frame is passed over. So what one protocol carries inside its frames, as
a rover's log carries the corrections that it received, counts for the outer protocol alone.
"""

import binascii
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import accumulate
from operator import xor
from typing import NamedTuple

from engine.formats.raw.rtcm_2 import rtcm_2_frames
from engine.formats.rtcm.frames import LONGEST_MESSAGE, crc24q

#: A large file is judged by this many windows, spread from its start to its end.
_WINDOWS = 4
_WINDOW_BYTES = 2**14
#: A scan ends when its false frames add up to this many times the data, as in a file of nothing but start marks.
_MOST_WASTE = 64
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x1a]")


class Protocol(NamedTuple):
    #: What a user would call a file of it.
    name: str
    #: A regular expression for a frame's header, with no groups.
    header: bytes
    #: The size of the whole frame, from its header.
    size: Callable[[bytes], int]
    #: Whether a frame has the right checksum.
    is_whole: Callable[[bytes], bool]
    #: Its name in convbin's option -r; empty if Debian's convbin has none.
    convbin: str = ""


def _little(field: bytes) -> int:
    return int.from_bytes(field, "little")


def _has_ubx_checksum(frame: bytes) -> bool:
    """Test the 8-bit Fletcher checksum."""
    body = frame[2:-2]
    return sum(body) % 256 == frame[-2] and sum(accumulate(body)) % 256 == frame[-1]


def _has_crc32(frame: bytes) -> bool:
    """Test NovAtel's CRC-32, which is zlib's without the inversions at its start and its end."""
    return zlib.crc32(frame[:-4], 0xFFFFFFFF) ^ 0xFFFFFFFF == _little(frame[-4:])


def _has_trimble_checksum(frame: bytes) -> bool:
    return frame[-1] == 3 and sum(frame[1:-2]) % 256 == frame[-2]


def _has_greis_checksum(frame: bytes) -> bool:
    """Test Javad's checksum, which turns left by two bits after each byte. A line feed follows it."""
    if frame[-1] not in b"\r\n":
        return False
    checksum = 0
    for byte in frame[:-2]:
        checksum ^= byte
        checksum = (checksum << 2 | checksum >> 6) % 256
    return checksum == frame[-2]


def _has_nmea_checksum(frame: bytes) -> bool:
    sentence, _, checksum = frame[1:].rpartition(b"*")
    return reduce(xor, sentence) == int(checksum, 16)


RTCM_3 = Protocol(
    "RTCM 3",
    rb"\xd3[\0-\x03].",
    size=lambda header: 6 + int.from_bytes(header[1:]),
    is_whole=lambda frame: crc24q(frame) == 0,
    convbin="rtcm3",
)
UBX = Protocol("u-blox UBX", rb"\xb5b....", lambda header: 8 + _little(header[4:]), _has_ubx_checksum, convbin="ubx")
SBF = Protocol(
    "Septentrio SBF",
    rb"\$@......",
    size=lambda header: max(_little(header[6:]), 16),
    is_whole=lambda frame: len(frame) % 4 == 0 and binascii.crc_hqx(frame[4:], 0) == _little(frame[2:4]),
    convbin="sbf",
)
NMEA = Protocol("NMEA", rb"\$[A-Z]{3,8},[ -#%-)+-~]{1,400}\*[0-9A-F]{2}\r?\n?", len, _has_nmea_checksum)
CMR = Protocol("Trimble CMR", rb"\x02.[\x93\x94\x98][^\0]", lambda header: 6 + header[3], _has_trimble_checksum)
#: Its frames are not aligned to bytes, and have a search of their own.
RTCM_2 = Protocol("RTCM 2", rb"(?!)", len, bool, convbin="rtcm2")
_PROTOCOLS = (
    RTCM_3,
    UBX,
    SBF,
    NMEA,
    CMR,
    Protocol("Trimble RT17 or RT27", rb"\x02.[\x55\x57][^\0]", CMR.size, _has_trimble_checksum, convbin="rt17"),
    Protocol("NovAtel OEM", rb"\xaaD\x12.{7}", lambda header: 4 + header[3] + _little(header[8:]), _has_crc32, "nov"),
    Protocol("Unicore", rb"\xaaD\xb5.{5}", lambda header: 28 + _little(header[6:]), _has_crc32),
    Protocol(
        "Hemisphere",
        rb"\$BIN....",
        size=lambda header: 12 + _little(header[6:]),
        is_whole=lambda frame: sum(frame[8:-4]) % 2**16 == _little(frame[-4:-2]),
        convbin="hemis",
    ),
    Protocol(
        "SkyTraq",
        rb"\xa0\xa1[\0-\x0f].",
        size=lambda header: 7 + int.from_bytes(header[2:]),
        is_whole=lambda frame: frame.endswith(b"\r\n") and reduce(xor, frame[4:-2]) == 0,
        convbin="stq",
    ),
    Protocol(
        "Swift SBP",
        rb"\x55....[^\0]",
        size=lambda header: 8 + header[5],
        is_whole=lambda frame: binascii.crc_hqx(frame[1:-2], 0) == _little(frame[-2:]),
    ),
    Protocol(
        "BINEX",  # Only its big-endian records of 128 to 4095 bytes, which have a CRC-16, and hold the observations.
        rb"\xe2[\0-\x7f][\x81-\x9f][\0-\x7f]",
        size=lambda header: 6 + 128 * (header[2] - 128) + header[3],
        is_whole=lambda frame: binascii.crc_hqx(frame[1:], 0) == 0,
        convbin="binex",
    ),
    Protocol(
        "Javad or Topcon GREIS",
        rb"[0-~]{2}[0-3][0-9A-F]{2}",
        size=lambda header: 6 + int(header[2:], 16),
        is_whole=_has_greis_checksum,
        convbin="javad",
    ),
)


def frames_in(data: bytes, protocols: Sequence[Protocol]) -> Iterator[tuple[Protocol, int, int]]:
    """Yield each outermost whole frame's protocol, its first byte, and the byte after its last."""
    headers = [re.compile(protocol.header, re.DOTALL) for protocol in protocols]
    any_header = re.compile(b"|".join(protocol.header for protocol in protocols), re.DOTALL)

    position = 0
    allowance = _MOST_WASTE * max(len(data), _WINDOW_BYTES)
    while allowance > 0 and (candidate := any_header.search(data, position)):
        start = candidate.start()
        position = start + 1
        for protocol, pattern in zip(protocols, headers, strict=True):
            header = pattern.match(data, start)
            if not header or (end := start + protocol.size(header[0])) > len(data):
                continue
            if protocol.is_whole(data[start:end]):
                yield protocol, start, end
                position = end
                break
            allowance -= end - start


@dataclass
class Survey:
    """What explains a file's bytes, or those of some windows on it."""

    size: int = 0
    frames: Counter[Protocol] = field(default_factory=Counter)
    explained_bytes: Counter[Protocol] = field(default_factory=Counter)
    #: The sizes of the stretches of binary data that are of no known protocol, nor a damaged frame of RTCM 3.
    foreign_bytes: list[int] = field(default_factory=list)
    #: Whether an NMEA sentence has an RTK solution, which only a receiver that is sent corrections can have.
    has_rtk_solution: bool = False

    def add(self, window: bytes) -> None:
        self.size += len(window)
        if not (_BINARY.search(window) or b"\0" in window):
            frame_count, byte_count = rtcm_2_frames(window)
            self.frames[RTCM_2] += frame_count
            self.explained_bytes[RTCM_2] += byte_count
            return

        reached = 0
        for protocol, start, end in frames_in(window, _PROTOCOLS):
            self.frames[protocol] += 1
            self.explained_bytes[protocol] += end - start
            self._add_gap(window[reached:start], is_first=not reached)
            reached = end
            if protocol is NMEA and re.match(rb"\$..GGA,([^,]*,){5}[45],", window[start:end]):
                self.has_rtk_solution = True
        self._add_gap(window[reached:], is_first=not reached)

    def _add_gap(self, gap: bytes, is_first: bool) -> None:
        if not _BINARY.search(gap):
            return
        frame_count, byte_count = rtcm_2_frames(gap)
        self.frames[RTCM_2] += frame_count
        self.explained_bytes[RTCM_2] += byte_count

        # A window may begin in the middle of a frame.
        is_cut_frame = is_first and len(gap) <= LONGEST_MESSAGE
        is_damaged_frame = re.match(RTCM_3.header, gap, re.DOTALL) and len(gap) < _WINDOW_BYTES / 2
        if not (is_cut_frame or is_damaged_frame):
            self.foreign_bytes.append(len(gap) - byte_count)


def survey(data: bytes) -> Survey:
    found = Survey()
    if len(data) <= _WINDOWS * _WINDOW_BYTES:
        found.add(data)
        return found

    for number in range(_WINDOWS):
        start = number * (len(data) - _WINDOW_BYTES) // (_WINDOWS - 1)
        found.add(data[start : start + _WINDOW_BYTES])
    return found
