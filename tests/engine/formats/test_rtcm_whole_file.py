"""What one RTCM message tells serves the whole file, and what is not used is named."""

import hashlib
import io
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from pyrtcm import RTCMReader

from engine.formats.rtcm.encoder import write_rtcm
from engine.formats.rtcm.ephemerides import encode_ephemerides
from engine.formats.rtcm.frames import BitWriter, framed
from engine.formats.rtcm.monitor import Monitor
from engine.formats.rtcm.stations import encode_equipment, encode_position
from engine.gnss import glonass
from engine.gnss.nominal import nominal_orbits
from engine.gnss.observations import join_observations
from engine.gnss.signals import LOST_LOCK
from tests.support.raw_logs import chunked
from tests.support.reading import assert_same, content, read, refusal
from tests.support.rtcm_samples import START, made_up, messages, stream, without
from tests.support.stream_samples import base_frames, interleaved, legacy_glonass, stream_of, with_signals

ANTENNA = made_up().setups[0].antenna
OTHER_ANTENNA = "TRM59800.00     NONE"


def frames_of(data, *numbers):
    return [framed(message) for number, message in messages(data) if number in numbers or not numbers]


def glonass_phases(observations):
    signals = observations.all_signals
    of_r02 = signals[signals.satellite == 302]
    return of_r02.phase_cycles[np.lexsort((of_r02.time, of_r02.key))]


def glonass_ephemeris():
    orbits = nominal_orbits(START, START, "R")
    record = orbits[orbits.satellite == "R02"][:1]
    record.elements[0, glonass.ELEMENTS.index("channel")] = -4
    return encode_ephemerides(record)


def has_warning(reading, words):
    return any(words in warning for warning in reading.warnings)


TELLERS = {
    **{str(number): lambda station, number=number: legacy_glonass(number, station) for number in range(1009, 1013)},
    "1020": lambda station: glonass_ephemeris(),
    "MSM 5": lambda station: frames_of(stream_of(station, level=5), 1085)[-1],
    "MSM 7": lambda station: frames_of(stream_of(station), 1087)[-1],
}


@pytest.mark.parametrize("teller", TELLERS)
@pytest.mark.parametrize(("station", "chunk_bytes"), [(7, 2**21), (7, 500), (99, 500)])
def test_a_channel_in_the_last_message_serves_every_phase(teller, station, chunk_bytes, monkeypatch):
    monkeypatch.setattr("engine.formats.rtcm.files._CHUNK_BYTES", chunk_bytes)
    reading = read(stream(4) + TELLERS[teller](station))
    assert_same(glonass_phases(reading.contents[0]), glonass_phases(made_up()), atol=0.004)
    assert not has_warning(reading, "channels")


@pytest.mark.parametrize("number", range(1009, 1013))
def test_pyrtcm_finds_the_same_channels_in_the_made_up_legacy_messages(number):
    [(_, parsed)] = RTCMReader(io.BytesIO(legacy_glonass(number)))
    assert (parsed.DF038_02, parsed.DF040_02) == (2, -4 + 7)


def test_phases_that_lack_only_their_channel_are_not_called_absent():
    [warning] = read(stream(4)).warnings
    assert "the phases of R02. Nothing in the file gives their channels" in warning


def test_two_levels_of_msm_side_by_side_lose_no_lock():
    both = content(interleaved(frames_of(stream(4)), frames_of(stream(7))))
    assert_same(both.all_signals.flags, content(stream(7)).all_signals.flags)


def test_the_messages_may_come_in_any_order():
    frames = frames_of(stream())
    Random(0).shuffle(frames)
    shuffled = content(b"".join(frames))
    assert_same(shuffled, content(stream()))
    assert np.count_nonzero(shuffled.all_signals.flags & LOST_LOCK) == 4


@pytest.mark.parametrize("numbers", [(1033,), (1006,), (1006, 1033)])
def test_an_antenna_or_a_position_under_another_number_serves_from_the_start(numbers):
    reading = read(without(stream(), *numbers) + b"".join(frames_of(stream_of(0), *numbers)[: len(numbers)]))
    assert_same(reading.contents[0], content(stream()))
    assert not reading.warnings


def test_the_stations_own_messages_go_before_those_of_another_number():
    far = encode_position(0, made_up().position + 5000, 1.5)
    reading = read(encode_equipment(0, OTHER_ANTENNA) + far + stream())
    assert_same(reading.contents[0], content(stream()))
    assert has_warning(reading, "Not used: the station messages under the number 0")


@pytest.mark.parametrize("station", [7, 0])
def test_a_change_of_antenna_holds_from_its_message_on(station):
    frames = frames_of(without(stream(), 1033))
    after_fifth_epoch = [index for index, frame in enumerate(frames) if messages(frame)[0][0] == 1077][4] + 1
    frames.insert(after_fifth_epoch, encode_equipment(station, OTHER_ANTENNA))
    frames.insert(8, encode_equipment(station, ANTENNA))
    setups = content(b"".join(frames)).setups
    assert [(setup.since - START, setup.antenna) for setup in setups] == [(0, ANTENNA), (120, OTHER_ANTENNA)]


def test_a_null_antenna_that_is_injected_between_the_real_ones_is_no_change():
    reading = read(interleaved([encode_equipment(7, "ADVNULLANTENNA")] * 20, frames_of(stream())))
    assert reading.contents[0].setups == made_up().setups
    assert has_warning(reading, '"ADVNULLANTENNA" in turn')


def test_a_receiver_that_is_renumbered_is_read_whole():
    signals = made_up().all_signals
    is_early = signals.time < START + 100
    reading = read(stream_of(1, signals[is_early]) + stream_of(2, signals[~is_early]))
    assert_same(reading.contents[0].phase_cycles, made_up().phase_cycles, atol=0.001)
    assert reading.warnings == ["The station numbers 1 and 2 are of one receiver, and were read together."]


def test_one_system_under_its_own_number_is_read_with_the_rest():
    data = without(stream_of(7), 1097) + b"".join(frames_of(stream_of(8), 1097))
    assert_same(content(data), content(stream()))


def test_two_stations_stay_two_and_keep_their_own_antennas():
    base = b"".join(base_frames()[:-1])
    reading = read(without(stream(), 1033) + base + encode_equipment(55, OTHER_ANTENNA))
    assert_same(reading.contents[0].all_signals, content(stream()).all_signals)
    assert reading.contents[0].setups[0].antenna == ""
    assert has_warning(reading, "Number 7 was read, and 0 left out")
    assert has_warning(reading, "number 55, which may be of another station")


def test_a_stream_that_passes_to_another_station_is_not_joined_in_silence():
    signals = made_up().all_signals
    is_early = signals.time < START + 130
    later = write_rtcm(replace(with_signals(signals[~is_early]), position=made_up().position + np.array([0, 900, 0])))
    reading = read(stream_of(1, signals[is_early]) + later)
    assert reading.records == 5
    assert has_warning(reading, "several stations")
    assert has_warning(read(stream_of(0, signals[is_early]) + later), "900 m apart")


def test_each_hour_of_a_live_recording_is_served_by_its_last_messages():
    """The stream runs across midnight. Its channels and its antenna come once an hour, late, under the number 0."""
    frames = frames_of(without(stream(4), 1033))
    extra = encode_equipment(0, ANTENNA, "123", "MADE UP") + legacy_glonass(1009, station=0)
    frames.insert([index for index, frame in enumerate(frames) if messages(frame)[0][0] == 1074][3], extra)

    monitor = Monitor()
    hours = {}
    for frame in [*frames, extra]:
        for stretch in monitor.feed(frame, now=START):
            hour = monitor.newest and monitor.newest // 3600
            hours[hour or START // 3600] = hours.get(hour or START // 3600, b"") + stretch.data

    parts = [content(data) for data in hours.values()]
    assert [(len(part.times), part.setups[0].antenna) for part in parts] == [(4, ANTENNA)] * 2
    assert_same(glonass_phases(join_observations(parts)), glonass_phases(made_up()), atol=0.004)


def with_qzss_l1_in_place(place):
    """The stream with L1 of QZSS moved from place 2 of the mask of signals, which is bit 138 of the message."""
    frames = []
    for number, message in messages(stream()):
        if number == 1117:
            flipped = sum(1 << (8 * len(message) - 137 - own) for own in (2, place))
            message = (int.from_bytes(message) ^ flipped).to_bytes(len(message))
        frames.append(framed(message))
    return b"".join(frames)


def test_qzss_l1cb_is_read_from_place_3():
    reading = read(with_qzss_l1_in_place(3))
    link, usual = (observations.on_links(["J02"]) for observations in (reading.contents[0], content(stream())))
    assert (link.signals[0], reading.warnings) == ("L1E L2L C1E C2L", [])
    assert_same(link.phase_cycles, usual.phase_cycles)


def test_an_unknown_signal_is_named_and_not_called_absent():
    assert read(with_qzss_l1_in_place(5)).warnings == [
        "Not used: the signals that TropNet does not support (QZSS MSM signal 5).",
        "QZSS is not used: its 1 satellite came with L2 and L5 and unsupported signals, "
        "and TropNet needs phase and code in both the upper and the lower L band.",
    ]


def test_unknown_messages_are_named_also_where_there_is_nothing_else():
    unknown = b"".join(BitWriter(number).frame() for number in (1073, 1137, 1041, 4094))
    names = "1041 (NavIC's ephemeris), 1073 (GPS MSM 3), 1137 (NavIC MSM 7) and 4094"
    assert read(stream() + unknown).warnings == [f"Not used: the messages of type {names}."]
    assert f"messages of type {names}, which TropNet does not use" in refusal(unknown)


HEADER = b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\ntransfer-encoding: chunked\r\n\r\n"
SAVED = {
    "with its header": lambda data: chunked(data),
    "in one chunk, and ended": lambda data: chunked(data, size=10**6) + b"0\r\n\r\n",
    "in tiny chunks": lambda data: chunked(data, size=5),
    "without a header": lambda data: chunked(data, header=b""),
    "from the middle of a chunk": lambda data: chunked(data, header=b"")[4:],
    "with the header alone": lambda data: HEADER + data,
    "after a redirect": lambda data: b"HTTP/1.1 302 Found\r\nLocation: /B\r\n\r\n" + chunked(data),
    "connected again within a chunk": lambda data: chunked(data[:1150])[:-52] + chunked(data[1100:], header=HEADER),
    "cut within a chunk": lambda data: chunked(data + bytes(9), size=3000)[:-11],
}


@pytest.mark.parametrize("form", SAVED)
def test_a_stream_that_was_saved_with_http_is_read_whole(form):
    saved = SAVED[form](stream())
    reading = read(saved)
    assert_same(reading.contents, read(stream()).contents)
    assert (reading.warnings, reading.sha256) == ([], hashlib.sha256(saved).hexdigest())


def test_a_saved_refusal_is_named():
    assert '"401 Unauthorized"' in refusal(b"HTTP/1.1 401 Unauthorized\r\nServer: caster\r\n\r\n")


@pytest.mark.parametrize(
    ("status", "remedy"),
    [(302, "redirects"), (400, "did not accept"), (401, "login"), (404, "mount point"), (429, "later"), (503, "later")],
)
def test_the_remedy_for_a_saved_answer_fits_its_status(status, remedy):
    error = refusal(f"HTTP/1.1 {status} Words\r\nServer: caster\r\n\r\n".encode())
    assert remedy in error
    assert ("login" in error) == (status == 401)
