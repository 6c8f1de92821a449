"""Small simulated files of what receivers log and casters send, and damage that gets past their checksums."""

from dataclasses import replace
from functools import cache

import numpy as np

from engine.formats.raw.protocols import RTCM_3, SBF, UBX, frames_in
from engine.formats.rtcm.encoder import Encoder, write_rtcm
from engine.formats.rtcm.frames import BitWriter, framed
from engine.formats.rtcm.stations import encode_equipment
from engine.geodesy.time import DAY, WEEK, gps_to_utc
from engine.gnss.nominal import nominal_orbits
from engine.gnss.systems import satellite_number
from tests.support import modern_records, raw_logs
from tests.support.rtcm_samples import START, ephemerides, made_up, messages, stream, without


def with_signals(signals):
    return replace(made_up(), all_signals=signals)


@cache
def low_cost():
    """The made-up signals that every convbin converts, from UBX and from SBF."""
    signals = made_up().all_signals
    is_gps = (signals.satellite == 5) & np.isin(signals.mode, list(b"CL"))
    return signals[is_gps | ((signals.satellite == satellite_number("E11")) & (signals.band != 5))]


@cache
def base_frames():
    """The stream of a base whose ranges, and whose noise, are not those of `made_up`."""
    signals = made_up().all_signals
    noise_m = np.random.default_rng(1).normal(3, 0.5, len(signals))
    data = write_rtcm(with_signals(replace(signals, code_m=signals.code_m + noise_m)))
    return [framed(message) for _, message in messages(data)]


def interleaved(first, second):
    """Spread two lists of frames evenly among each other."""
    places = [(index / len(frames), frame) for frames in (first, second) for index, frame in enumerate(frames)]
    return b"".join(frame for _, frame in sorted(places, key=lambda place: place[0]))


def ubx_log(signals=None):
    return b"".join(raw_logs.ubx_epochs(signals or low_cost())) + raw_logs.ubx_ephemerides(ephemerides())


def sbf_log(signals=None):
    """A rover's log, with the corrections that it was sent."""
    corrections = [raw_logs.sbf_corrections(START, frame) for frame in base_frames()]
    epochs = interleaved(raw_logs.sbf_epochs(signals or low_cost()), corrections)
    return raw_logs.sbf_setup(START, "S001", made_up().setups[0]) + epochs + raw_logs.sbf_ephemerides(ephemerides())


def other_log(maker):
    """Frames of random content, with a base's RTCM inside and between them."""
    random = np.random.default_rng(0)
    payloads = [(frame + random.bytes(200))[:200] for frame in base_frames()]
    return interleaved(list(map(raw_logs.OTHER_FRAMES[maker], payloads)), base_frames())


def legacy_glonass(number, station=7, slot=2, channel=-4):
    """Message 1009 to 1012 of two satellites, R01 and this one, at the first epoch. The ranges are arbitrary."""
    writer = BitWriter(number)
    moscow_ms = round(1000 * ((gps_to_utc(START) + 3 * 3600) % DAY))
    for width, value in [(12, station), (27, moscow_ms), (1, 0), (5, 2), (4, 0)]:
        writer.add(width, value)
    for satellite, frequency in ((1, 1), (slot, channel)):
        first = [(6, satellite), (1, 0), (5, frequency + 7), (25, 1000), (20, 0), (7, 100)]
        whole = [(7, 35), (8, 160)] * (number in (1010, 1012))
        second = [(2, 1), (14, 0), (20, 0), (7, 100)] * (number > 1010) + [(8, 160)] * (number == 1012)
        for width, value in [*first, *whole, *second]:
            writer.add(width, value)
    return writer.frame()


def stream_of(station, signals=None, level=7):
    return write_rtcm(with_signals(signals or made_up().all_signals), encoder=Encoder(station=station, level=level))


def modern_navigation():
    orbits = nominal_orbits(START, START, "GCJ")
    kinds = [("G", "LNAV"), ("G", "CNAV"), ("G", "CNV2"), ("J", "CNAV"), ("C", "CNV1"), ("C", "CNV2"), ("C", "CNV3")]
    last_rows = {name[0]: row for row, name in enumerate(orbits.satellite.tolist())}
    records = (
        modern_records.record(orbits, last_rows[system], message, modern_records.RATES) for system, message in kinds
    )
    return modern_records.HEADER + "".join(records)


def valid_files():
    return {
        "UBX": ubx_log(),
        "SBF": sbf_log(),
        "RTCM in chunks": raw_logs.chunked(stream()),
        "RTCM under two numbers": without(stream(4), 1033) + encode_equipment(0, "TRM59800.00") + legacy_glonass(1011),
        "RINEX 4 navigation": modern_navigation(),
    }


def further_files():
    """Files that are refused, or read in part, for the fuzzer."""
    own_rtcm = [framed(message) for _, message in messages(stream())]
    ascent = "".join(f"2024-04-13T12:{k:02d}Z,49,11,{300 * k},{1000 - 32 * k},{15 - 2 * k},70\n" for k in range(9))
    return {
        **{maker: other_log(maker) for maker in raw_logs.OTHER_FRAMES},
        "RTCM 2": raw_logs.rtcm_2(),
        "RTCM of two stations": stream() + b"".join(base_frames()),
        "UBX with its own RTCM": interleaved(raw_logs.ubx_epochs(low_cost()), own_rtcm),
        "UBX with corrections": interleaved(raw_logs.ubx_epochs(made_up().all_signals), base_frames()),
        "short ascent": f"time,lat,lon,altitude,pressure,temp,rh\n{ascent}".encode(),
    }


def damaged_inside(data, random, damage):
    """Damage some frames' contents and give them right checksums again, since other damage rarely gets past those."""
    frames = []
    for protocol, start, end in frames_in(data, [RTCM_3, UBX, SBF]):
        frame = data[start:end]
        if random.random() > 0.3:
            frames.append(frame)
        elif protocol is RTCM_3:
            frames.append(framed(damage(frame[3:-3], random)[:1023]))
        elif protocol is UBX:
            frames.append(raw_logs.ubx(frame[2], frame[3], damage(frame[6:-2], random)))
        else:
            time = int.from_bytes(frame[12:14], "little") * WEEK + int.from_bytes(frame[8:12], "little") / 1000
            frames.append(raw_logs.sbf(int.from_bytes(frame[4:6], "little"), time, damage(frame[14:], random)))
    return b"".join(frames)
