"""Simulated logs of receivers, written from the makers' descriptions of their formats."""

import binascii
import struct
import zlib
from functools import reduce
from operator import xor

import numpy as np

from engine.core.arrays import groups
from engine.formats.rtcm.ephemerides import encode_ephemerides
from engine.formats.rtcm.frames import BitReader
from engine.geodesy.time import WEEK
from engine.gnss.broadcast import ELEMENTS
from engine.gnss.signals import LOST_LOCK
from engine.gnss.systems import satellite_label

UBX_SYSTEMS = {"G": 0, "E": 2, "C": 3, "J": 5, "R": 6}
UBX_SIGNALS = {
    "G1C": 0, "G2L": 3, "G5Q": 7, "E1C": 0, "E5Q": 4, "E7Q": 6, "C2I": 0, "C7I": 2, "C6I": 4, "C1P": 5, "C5P": 7,
    "J1C": 0, "J2L": 5, "J5Q": 9, "R1C": 0, "R2C": 2,
}  # fmt: skip
SBF_OFFSETS = {"G": 0, "R": 37, "E": 70, "C": 140, "J": 180}
SBF_SIGNALS = {
    "G1C": 0, "G2W": 2, "G2L": 3, "G5Q": 4, "J1C": 6, "J2L": 7, "R1C": 8, "R2P": 10, "R2C": 11, "C1P": 13, "C5P": 14,
    "E1C": 17, "E5Q": 20, "E7Q": 21, "J5Q": 26, "C2I": 28, "C7I": 29, "C6I": 30, "J1E": 38,
}  # fmt: skip


def ubx(message_class, identifier, payload):
    body = struct.pack("<BBH", message_class, identifier, len(payload)) + payload
    sums = np.cumsum(np.frombuffer(body, np.uint8), dtype=np.int64)
    return b"\xb5b" + body + bytes([sums[-1] % 256, sums.sum() % 256])


def sbf(number, time, payload):
    week, second = divmod(time, WEEK)
    payload = struct.pack("<IH", round(1000 * second), int(week)) + payload
    payload += bytes(-len(payload) % 4)
    body = struct.pack("<HH", number, 8 + len(payload)) + payload
    return b"$@" + struct.pack("<H", binascii.crc_hqx(body, 0)) + body


def nmea(sentence):
    return f"${sentence}*{reduce(xor, sentence.encode()):02X}\r\n".encode()


def _rows(signals, known):
    """Yield each epoch's time, and its rows that the format has a signal for: (satellite, signal, row, lock in s)."""
    since = {}
    for rows in groups(signals.time):
        time = float(signals.time[rows[0]])
        found = []
        for row in rows.tolist():
            satellite = satellite_label(int(signals.satellite[row]))
            name = f"{satellite[0]}{signals.band[row]}{chr(signals.mode[row])}"
            if signals.flags[row] & LOST_LOCK:
                since[satellite, name] = time
            if name in known and np.isfinite(signals.code_m[row]):
                found.append((satellite, known[name], row, time - since.setdefault((satellite, name), time - 100)))
        yield time, found


def ubx_epochs(signals):
    """RXM-RAWX for each epoch."""
    messages = []
    for time, rows in _rows(signals, UBX_SIGNALS):
        payload = struct.pack("<dHbBBB2x", time % WEEK, int(time // WEEK), 18, len(rows), 1, 1)
        for satellite, signal, row, lock_s in rows:
            phase = signals.phase_cycles[row]
            status = 0b111 if np.isfinite(phase) else 0b001
            channel = int(signals.channel[row]) + 7 if satellite[0] == "R" else 0
            payload += struct.pack("<ddf", signals.code_m[row], np.nan_to_num(phase), 0.0)
            payload += bytes([UBX_SYSTEMS[satellite[0]], int(satellite[1:]), signal, channel])
            payload += struct.pack("<H6B", min(round(1000 * lock_s), 64_500), 45, 1, 1, 1, status, 0)
        messages.append(ubx(0x02, 0x15, payload))
    return messages


def sbf_epochs(signals):
    """MeasEpoch and EndOfMeas for each epoch."""
    wavelength_m = signals.wavelength_m
    removed = {}
    messages = []
    for time, rows in _rows(signals, SBF_SIGNALS):
        by_satellite = {}
        for satellite, *rest in rows:
            by_satellite.setdefault(satellite, []).append(rest)

        payload = bytes([len(by_satellite), 20, 12, 0, 0, 0])
        for satellite, tracked in by_satellite.items():
            first_mm = round(1000 * signals.code_m[tracked[0][1]])
            for place, (signal, row, lock_s) in enumerate(tracked):
                code_mm = round(1000 * signals.code_m[row])
                beyond_code = signals.phase_cycles[row] - code_mm / 1000 / wavelength_m[row]

                # The field reaches 8388 cycles, so whole ones are taken off where it would not.
                if abs(beyond_code - removed.get((satellite, signal), 0)) > 8000:
                    removed[satellite, signal] = round(beyond_code)
                beyond_code -= removed.get((satellite, signal), 0)
                high, low = divmod(round(1000 * beyond_code), 2**16) if np.isfinite(beyond_code) else (-128, 0)
                extra = int(signals.channel[row]) + 8 if satellite[0] == "R" and not place else max(signal - 32, 0)
                kind = min(signal, 31)
                if place:
                    offset_high, offset_low = divmod(code_mm - first_mm, 2**16)
                    fields = (kind, min(round(lock_s), 254), 140, offset_high & 7, high, extra << 3, offset_low, low, 0)
                    payload += struct.pack("<4BbB3H", *fields)
                else:
                    payload += bytes([1, kind, SBF_OFFSETS[satellite[0]] + int(satellite[1:]), code_mm >> 32])
                    fields = (code_mm % 2**32, 0, low, high, 140, round(lock_s), extra << 3, len(tracked) - 1)
                    payload += struct.pack("<IiHbBHBB", *fields)
        messages.append(sbf(4027, time, payload) + sbf(5922, time, b""))
    return messages


def _subframes(record):
    """The 10 words of 24 bits in each of GPS's first three subframes (IS-GPS-200, figure 20-1)."""
    reader = BitReader(encode_ephemerides(record)[3:-3])
    names = "type slot week ura l2 idot iode toc af2 af1 af0 iodc crs dn m0 cuc e cus a toe cic node cis i0 crc w"
    widths = [
        12,
        6,
        10,
        4,
        2,
        14,
        8,
        16,
        8,
        16,
        22,
        10,
        16,
        16,
        32,
        16,
        32,
        16,
        32,
        16,
        16,
        32,
        16,
        32,
        16,
        32,
        24,
        8,
        6,
    ]
    names = [*names.split(), "rate", "tgd", "health"]
    bits = {name: f"{reader.unsigned(width):0{width}b}" for name, width in zip(names, widths, strict=True)}
    layouts = [
        f"week l2 ura health 00 {'0' * 88} tgd iode toc af2 af1 af0 00",
        "iode crs dn m0 cuc e cus a toe 00000000",
        "cic node cis i0 crc w rate iode idot 00",
    ]
    for number, layout in enumerate(layouts, 1):
        count = int(record.clock_time[0] % WEEK // 6)
        text = f"10001011{0:016b}{count:017b}00{number:03b}00" + "".join(
            bits.get(word, word) for word in layout.split()
        )
        yield [int(text[start : start + 24], 2) for start in range(0, 240, 24)]


def _gps_words(orbits):
    """Yield the satellite, the time and the packed words of each subframe. A receiver has checked the parity."""
    for row in np.flatnonzero(np.strings.startswith(orbits.satellite, "G")):
        for words in _subframes(orbits[row : row + 1]):
            packed = struct.pack("<10I", *(word << 6 for word in words))
            yield int(orbits.satellite[row][1:]), float(orbits.clock_time[row]), packed


def ubx_ephemerides(orbits):
    """RXM-SFRBX of the GPS records."""
    return b"".join(
        ubx(0x02, 0x13, bytes([0, slot, 0, 0, 10, 1, 2, 0]) + words) for slot, _, words in _gps_words(orbits)
    )


def sbf_subframes(orbits):
    """GPSRawCA of the GPS records."""
    return b"".join(sbf(4017, time, bytes([slot, 1, 0, 0, 0, 1]) + words) for slot, time, words in _gps_words(orbits))


def sbf_ephemerides(orbits):
    """GPSNav of the GPS records. Its angles are in semicircles."""
    blocks = []
    for row in np.flatnonzero(np.strings.startswith(orbits.satellite, "G")):
        value = dict(zip(ELEMENTS, orbits.elements[row].tolist(), strict=True))
        for angle in ("delta_n", "m0", "omega0", "i0", "omega", "omega_dot", "i_dot"):
            value[angle] /= np.pi
        value["toe"] = int(value["toe"])
        week = int(value["week"]) % 1024
        issue = 1 + row % 200

        names = "toe af2 af1 af0 crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot i_dot"
        payload = struct.pack("<BxH4xH2B2x4x", int(orbits.satellite[row][1:]), week, issue, issue, issue)
        payload += struct.pack("<I5fdfdfdIfdfdfd2f2H", *(value[name] for name in names.split()), week, week)
        blocks.append(sbf(5891, float(orbits.clock_time[row]), payload))
    return b"".join(blocks)


def sbf_setup(time, marker, setup):
    """ReceiverSetup."""
    texts = (marker, "", "", "", "", setup.receiver, "", setup.serial, setup.antenna)
    east, north, up = setup.eccentricity
    return sbf(5902, time, struct.pack("<2x60s20s20s40s20s20s20s20s20s3f", *map(str.encode, texts), up, east, north))


def sbf_corrections(time, frame):
    """DiffCorrIn, with an RTCM 3 frame that the receiver was sent."""
    return sbf(5919, time, bytes([2, 0]) + frame)


def _with_crc32(frame):
    return frame + struct.pack("<I", zlib.crc32(frame, 0xFFFFFFFF) ^ 0xFFFFFFFF)


def _trimble(payload, kind=0x57):
    body = bytes([0, kind, len(payload)]) + payload
    return b"\x02" + body + bytes([sum(body) % 256, 3])


def _swift(payload):
    body = struct.pack("<HHB", 0x4A, 1, len(payload)) + payload
    return b"\x55" + body + struct.pack("<H", binascii.crc_hqx(body, 0))


def _greis(payload):
    frame = b"rc" + b"%03X" % (len(payload) + 1) + payload
    checksum = 0
    for byte in frame:
        checksum = ((checksum << 2 | checksum >> 6) % 256) ^ byte
    return frame + bytes([(checksum << 2 | checksum >> 6) % 256]) + b"\n"


def _binex(payload):
    body = bytes([0x7F, 0x80 | len(payload) >> 7, len(payload) % 128]) + payload
    return b"\xe2" + body + struct.pack(">H", binascii.crc_hqx(body, 0))


#: By a word of its name: how each other format frames a payload of 128 to 250 bytes.
OTHER_FRAMES = {
    "NovAtel": lambda data: _with_crc32(b"\xaaD\x12" + struct.pack("<BH2xH18x", 28, 140, len(data)) + data),
    "Unicore": lambda data: _with_crc32(b"\xaaD\xb5" + struct.pack("<BHH16x", 0, 12, len(data)) + data),
    "Hemisphere": lambda data: (
        b"$BIN" + struct.pack("<HH", 96, len(data)) + data + struct.pack("<H", sum(data)) + b"\r\n"
    ),
    "SkyTraq": lambda data: b"\xa0\xa1" + struct.pack(">H", len(data)) + data + bytes([reduce(xor, data)]) + b"\r\n",
    "Trimble": _trimble,
    "CMR": lambda data: _trimble(data, kind=0x93),
    "Swift": _swift,
    "Javad": _greis,
    "BINEX": _binex,
}

#: The data bits, counted from 1, and the earlier word's last or last but one, in each parity bit (IS-GPS-200, 20-XIV).
_PARITY = [
    (-2, [1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23]),
    (-1, [2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24]),
    (-2, [1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22]),
    (-1, [2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23]),
    (-1, [1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24]),
    (-2, [3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24]),
]


def rtcm_2(count=12, ending=b""):
    """Messages of type 18 with one satellite's phase each."""
    sent = [0, 0]
    frames = []
    for number in range(count):
        text = f"01100110{18:06b}{7:010b}{50 * number:013b}{number % 8:03b}{3:05b}000"
        text += f"{0:024b}000{5:05b}{0:08b}{123_456 * number:032b}"
        for start in range(0, len(text), 24):
            data = [int(bit) for bit in text[start : start + 24]]
            parity = [(sent[earlier] + sum(data[place - 1] for place in places)) % 2 for earlier, places in _PARITY]
            sent += [bit ^ sent[-1] for bit in data] + parity

        # Each byte carries six bits, the first in its lowest place.
        sixes = np.reshape(sent[-150:], (-1, 6))
        frames.append(bytes((0x40 + sixes @ 2 ** np.arange(6)).tolist()) + ending)
    return b"".join(frames)


def chunked(data, size=200, header=b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"):
    """A stream as a caster of NTRIP 2 sends it."""
    pieces = (data[start : start + size] for start in range(0, len(data), size))
    return header + b"".join(b"%X\r\n%s\r\n" % (len(piece), piece) for piece in pieces)
