"""What is written reads back, and no damage to a file gives anything but a reading or a refusal."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from engine.formats.fixed_width import decimals, formatted
from engine.formats.rinex.writing import write_navigation, write_observations
from tests.support import rinex
from tests.support.reading import assert_same, content, read, readings, samples
from tests.support.samples import damaged, valid_files
from tests.support.simulated import gather


@given(arrays(np.int64, 20, elements=st.integers(-999_999_999_999, 9_999_999_999_999)))
def test_fixed_width_numbers_read_back(thousandths):
    block = formatted(thousandths / 1000, 14, 3)
    assert [row.tobytes().decode() for row in block] == [f"{value / 1000:14.3f}" for value in thousandths]
    np.testing.assert_array_equal(decimals(block, 3), thousandths / 1000)


@given(st.integers(0, 2**32), st.floats(0, 0.6))
def test_observations_read_back_in_both_versions(seed, gaps):
    random, base = np.random.default_rng(seed), content(valid_files()["RINEX 3"])
    phase, code = random.uniform(-9e8, 9e9, (2, *base.phase_cycles.shape)).round(3)
    phase[random.random(phase.shape) < gaps] = np.nan
    own = replace(base, phase_cycles=phase, code_m=code, lost_lock=random.random(base.lost_lock.shape) < 0.2)
    assert samples(content(write_observations(own, ""))) == samples(own)
    assert samples(content(rinex.version_2(own))) == samples(own)


def test_navigation_reads_back():
    own = content(valid_files()["navigation"])
    assert_same(content(write_navigation(own, "")), own)


def test_every_sample_file_is_read_with_no_warning_but_of_what_it_lacks_or_has_in_excess():
    warnings = {name: read(data, name).warnings for name, data in valid_files().items()}
    assert {name: own[0].partition(":")[0].partition(",")[0] for name, own in warnings.items() if own} == {
        **dict.fromkeys(("SINEX_TRO", "COST-716", "TRP", "CRD", "zenith table", "RTCM MSM 4"), "Not used"),
        "RTCM legacy": "The stream names no antenna",
        "RTCM under two numbers": "Not used",
        "UBX": "The log names no antenna. Give it",
    }


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.long
def test_damage_gives_a_reading_or_a_refusal(seed, monkeypatch):
    monkeypatch.setattr("engine.formats.netcdf._START_S", 5.0)  # some damage makes HDF5 hang
    random = Random(seed)
    for name, data in valid_files().items():
        for _ in range(12):
            broken = damaged(data, random)
            for reading in readings(broken, name):
                assert reading.summary()["records"] or reading.error or reading.kind == "skipped"
            gather({name: broken})


def test_a_radiometers_sample_with_a_time_before_its_clocks_start_is_left_out():
    data = valid_files()["BRT"]
    (reading,) = readings(data[:40] + (-(2**31)).to_bytes(4, "little", signed=True) + data[44:])
    assert reading.summary()["kind"] == "refused"


def test_a_bias_with_an_impossible_second_is_left_out():
    data = valid_files()["Bias-SINEX"]
    reading = read(data.replace(b":00000 2024:105:00000 ns", b":00000 2024:105:999999999999999 ns", 1))
    assert reading.summary()["records"]
    assert "Left out 1 bias record" in reading.warnings[0]


def test_a_netcdf_file_on_which_hdf5_never_returns_is_refused(monkeypatch):
    monkeypatch.setattr("engine.formats.netcdf._START_S", 3.0)
    data = valid_files()["netCDF"]
    heap = data.index(b"GCOL") + 16
    (reading,) = readings(data[:heap] + bytes(16) + data[heap + 16 :])  # an object of no length
    assert "The netCDF file is damaged" in str(reading.error)
