"""The strongest sign decides what a file is. UBX and SBF are converted, and other known kinds are called by name."""

import gzip
import json
import re
import subprocess
import tempfile
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from engine.formats.identify import read_files
from engine.formats.rinex.writing import write_signals
from engine.formats.rtcm.frames import framed
from engine.gnss.signals import LOST_LOCK
from tests.support import raw_logs
from tests.support.reading import assert_same, read, readings, refusal
from tests.support.rtcm_samples import START, ephemerides, made_up, messages, stream, without
from tests.support.samples import damaged
from tests.support.stream_samples import (
    base_frames,
    damaged_inside,
    interleaved,
    low_cost,
    other_log,
    sbf_log,
    ubx_log,
)

LOGS = {"ubx": ubx_log, "sbf": sbf_log}
STATUS = raw_logs.ubx(0x01, 0x07, bytes(92))
each_log = pytest.mark.parametrize("kind", LOGS)


def in_order(signals):
    return signals[np.lexsort((signals.time, signals.key))]


def own_frames():
    return [framed(message) for _, message in messages(stream())]


def assert_is_the_rovers(reading):
    found, logged = in_order(reading.contents[0].all_signals), in_order(low_cost())
    assert_same(found, logged, atol=0.002, but=("flags", "strength_dbhz"))


@pytest.fixture
def fake_convbin(tmp_path, monkeypatch):
    """Put a script in the place of convbin; or with no script, take convbin away."""

    def install(script=None):
        monkeypatch.setenv("PATH", str(tmp_path))
        if script:
            (tmp_path / "convbin").write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / "convbin").chmod(0o755)

    return install


@each_log
def test_a_log_gives_its_own_observations_and_ephemerides_whatever_its_name(kind):
    reading = read(gzip.compress(LOGS[kind]()), "-x base.rtcm3.gz")
    observations, orbits = reading.contents
    assert (reading.kind, reading.format[-3:]) == ("observations", kind.upper())
    assert_is_the_rovers(reading)
    assert observations.all_signals.at(np.array([START + 90])).flags.max() & LOST_LOCK

    sent, received = (table.states(observations.times, ["G05"]).position for table in (ephemerides(), orbits))
    assert np.isfinite(sent).all()
    assert_same(received, sent, atol=0.1)


def test_an_sbf_log_names_its_marker_and_its_antenna_and_a_change_of_it():
    first = made_up().setups[0]
    second = replace(first, since=START + 120, eccentricity=(0.0, 0.0, 1.5))
    reading = read(sbf_log() + raw_logs.sbf_setup(second.since, "S001", second))
    assert (reading.contents[0].marker, reading.contents[0].setups, reading.warnings) == ("S001", [first, second], [])


@each_log
def test_without_convbin_the_message_gives_a_command_that_works(kind, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(tmp_path))
        message = refusal(LOGS[kind](), f"my rover.{kind}")
    assert f"raw data ({'u-blox UBX' if kind == 'ubx' else 'Septentrio SBF'})" in message

    (tmp_path / f"my rover.{kind}").write_bytes(LOGS[kind]())
    subprocess.run(message[message.index("convbin -r") :], shell=True, cwd=tmp_path, check=True, capture_output=True)
    observations, navigation = read_files(tmp_path / "my rover.obs", tmp_path / "my rover.nav")
    assert_is_the_rovers(observations)
    assert navigation.kind == "navigation"


def test_corrections_between_a_rovers_messages_are_not_its_observations(fake_convbin):
    log = interleaved(raw_logs.ubx_epochs(low_cost()), base_frames())
    reading = read(log)
    assert_is_the_rovers(reading)
    assert any("Not used: the RTCM 3" in warning for warning in reading.warnings)

    fake_convbin()
    assert "convbin -r ubx" in refusal(log)


@pytest.mark.parametrize(
    "sign",
    [
        raw_logs.ubx(0x02, 0x32, bytes(8)),
        raw_logs.ubx(0x01, 0x07, bytes(21) + b"\x83" + bytes(70)),
        raw_logs.nmea("GNGGA,235800.00,4900.000,N,01100.000,E,4,12,0.6,350.0,M,47.0,M,1.0,0000"),
    ],
    ids=["RXM-RTCM", "NAV-PVT", "GGA"],
)
def test_a_rovers_log_with_no_measurements_is_not_read_as_its_base(sign):
    assert "corrections that it was sent" in refusal(interleaved([sign] * 8, base_frames()))


def test_sbf_with_garbled_measurements_around_corrections_is_refused_as_raw_data():
    random = np.random.default_rng(0)
    epochs = [raw_logs.sbf(4027, START + 30 * step, random.bytes(600)) for step in range(30)]
    corrections = [raw_logs.sbf_corrections(START, frame) for frame in base_frames()]
    assert re.search("raw data .Septentrio SBF.* RINEX", refusal(interleaved(epochs, corrections)))
    assert "no measurements of its own" in refusal(b"".join(corrections))


@pytest.mark.parametrize("beside", ["status", "measurements", "measurements off the second", "NMEA"])
def test_a_bases_own_rtcm_is_read_among_its_other_messages(beside, fake_convbin):
    signals = low_cost()
    moved = replace(signals, time=signals.time + 0.004, code_m=signals.code_m + 1.2e6 + signals.satellite / 50)
    others = {
        "status": [STATUS] * 200,
        "measurements": raw_logs.ubx_epochs(signals),
        "measurements off the second": raw_logs.ubx_epochs(moved),
        "NMEA": [raw_logs.nmea("GNGGA,235800.00,4900.000,N,01100.000,E,7,12,0.6,350.0,M,47.0,M,,")] * 200,
    }
    fake_convbin()
    reading = read(interleaved(others[beside], own_frames()))
    assert reading.format == "RTCM 3"
    assert_same(reading.contents, read(stream()).contents)


def test_a_bases_own_rtcm_takes_its_week_from_the_log():
    undated = [framed(message) for _, message in messages(without(stream(), 1013, 1019, 1045))]
    assert read(interleaved(raw_logs.ubx_epochs(low_cost()), undated)).span[0] == START


@each_log
def test_each_signal_of_a_log_is_either_converted_or_named(kind):
    """Which they are depends on convbin's version. Debian's 2.4.3 loses some of either format."""
    reading = read(LOGS[kind](made_up().all_signals))
    signals = reading.contents[0].all_signals
    warning = next((warning for warning in reading.warnings if "does not convert" in warning), "")
    for system, satellite, names in [("GPS", 5, "5Q"), ("Galileo", 111, "5Q 7Q"), ("BeiDou", 227, "1P 5P 6I")]:
        for name in names.split():
            is_converted = ((signals.satellite == satellite) & (signals.band == int(name[0]))).any()
            assert is_converted != bool(re.search(rf"convbin \S*\d.*{system}[^;]* {name}", warning))
    assert not any("on the second frequency are left out: C27" in warning for warning in reading.warnings)


def test_a_missing_phase_in_sbf_stays_missing():
    signals = low_cost()
    is_missing = (signals.time == START + 60) & (signals.band == 1)
    found = read(sbf_log(replace(signals, phase_cycles=np.where(is_missing, np.nan, signals.phase_cycles)))).contents[0]
    assert np.isnan(found.phase_cycles[2, :, 0]).all()
    assert np.isnan(found.all_signals.phase_cycles).sum() == 2


def test_damage_time_marks_and_unconverted_messages_are_named():
    epochs = raw_logs.ubx_epochs(low_cost())
    epochs[2] = epochs[2][:40] + epochs[2][50:]
    reading = read(b"".join(epochs) + raw_logs.ubx(0x0D, 0x03, bytes(28)) + raw_logs.ubx(0x02, 0x13, bytes(48)))
    assert reading.records == 7
    for words in ("1 message of u-blox UBX for being cut", "1 time mark", "made no ephemeris"):
        assert any(words in warning for warning in reading.warnings)


def test_a_convbin_that_lacks_a_format_is_named_with_its_version():
    log = b"".join(raw_logs.sbf(4109, START + step, bytes(40)) for step in range(5))
    assert re.search(r"convbin \S*\d\S*.* does not convert the Meas3", refusal(log))


@pytest.mark.parametrize(
    ("script", "words"),
    [("exec /bin/sleep 600", "took over"), ("kill -SEGV $$", "crashed"), ("echo junk > obs", "converted it, but")],
)
def test_a_convbin_that_fails_gives_a_refusal_and_leaves_no_file(script, words, fake_convbin, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    if "sleep" in script:
        monkeypatch.setattr("engine.formats.raw.convbin._START_S", 0.2)
    fake_convbin(script)
    assert words in refusal(ubx_log())
    assert not list(scratch.iterdir())


def test_convbins_output_is_limited(monkeypatch):
    monkeypatch.setattr("engine.formats.raw.convbin.MOST_BYTES", 2000)
    assert "Split it" in refusal(ubx_log())


@pytest.mark.parametrize("maker", [maker for maker in raw_logs.OTHER_FRAMES if maker != "CMR"])
def test_another_makers_log_with_rtcm_inside_is_called_by_its_name(maker):
    message = refusal(other_log(maker)[77:], "rover.bin")
    assert re.search(rf"raw data \({maker}.* corrections.* RINEX", message)


@pytest.mark.parametrize(("maker", "words"), [("CMR", "Trimble's CMR"), ("NovAtel", "convbin -r nov")])
def test_the_remedy_fits_the_kind(maker, words):
    assert words in refusal(raw_logs.OTHER_FRAMES[maker](bytes(range(200))) * 5)


def test_rtcm_in_an_unknown_log_is_refused_and_a_damaged_stream_is_not():
    random = np.random.default_rng(0)
    unknown = [b"\x07" + random.bytes(300) for _ in range(30)]
    assert "amid binary data of no known format" in refusal(interleaved(unknown, base_frames()))
    assert "amid binary data" in refusal(random.bytes(20_000) + b"".join(base_frames()[:5]) + random.bytes(20_000))

    frames = [frame[:-1] if index % 3 and index > 6 else frame for index, frame in enumerate(own_frames())]
    assert read(b"".join(frames)).kind == "observations"


@pytest.mark.parametrize("ending", [b"", b"\r\n"])
@pytest.mark.parametrize("start", [0, 13])
def test_rtcm_2_is_called_by_its_name(ending, start):
    message = refusal(raw_logs.rtcm_2(ending=ending)[start:])
    assert "This is RTCM 2" in message
    assert "column" not in message


def test_convbin_reads_the_simulated_rtcm_2_by_the_command_in_the_message(tmp_path):
    (tmp_path / "old.bin").write_bytes(raw_logs.rtcm_2())
    message = refusal(raw_logs.rtcm_2(), "old.bin")
    command = message[message.index("convbin -r") :].replace("YYYY/MM/DD", "2024/04/13")
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "old.obs").read_text().count("\nG05") == 12


@pytest.mark.parametrize("start", [b"$@", b"\xb5b\xff\x7f", b"\x55", b"\xd3\x03"])
def test_a_file_of_nothing_but_start_marks_is_refused(start):
    assert refusal(b"\x01" + start * 30_000)


def test_a_name_that_suggests_a_note_does_not_outweigh_the_content():
    assert read(write_signals(made_up(), ""), "SOURCE_2024.rnx").kind == "observations"
    assert read(stream(), "source.rtcm3").kind == "observations"
    assert read("time,pressure\n2024-04-13T10:00Z,971\n", "SOURCE.txt").kind == "skipped"


def test_a_saved_source_table_is_called_by_its_name():
    row = "STR;FARM1;Farm;RTCM 3.2;1077(1);2;GPS;SNIP;DEU;49.0;11.0;1;0;sNTRIP;none;N;N;0;\r\n"
    assert "source table" in refusal(f"SOURCETABLE 200 OK\r\n\r\n{row * 3}ENDSOURCETABLE\r\n")


@each_log
def test_damage_behind_a_right_checksum_is_a_reading_or_a_refusal(kind):
    random = Random(0)
    for _ in range(12):
        (reading,) = readings(damaged_inside(LOGS[kind](), random, damaged))
        assert reading.kind in ("observations", "navigation", "refused")
        json.dumps(reading.summary(), allow_nan=False)
