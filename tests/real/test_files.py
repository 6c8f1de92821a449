"""Every real file is read with the right values, or refused with a true reason."""

import gzip
from functools import cache

import hatanaka
import metpy.calc as metpy
import numpy as np
import pytest
import sidereon
from metpy.units import units

from engine.atmosphere.humidity import dew_point_k
from engine.formats.identify import read_files
from engine.geodesy.time import from_calendar
from tests.support.reading import content, samples
from tests.support.real import data

FOLDERS = ("formats", "weather", "radiometers", "soundings", "zenith", "antennas")
#: By a part of the reason.
REFUSED = {
    "no ephemeris": "blank.10n blank1st.10n blank3.10n blank3_1st.10n demo_nav3.10n minimal3.10n",
    "no whole epoch": "blank.10o blank1st.10o blank3.10o blank3_1st.10o",
    "no satellite position": "header.sp3",
    "no satellite clock": "example3.txt",
    "ionosphere maps": "CKMG0080.09I.gz jplg0010.17i.gz igrg3380.10i",
    "liquid water": "21020600.LWP 21020601.LWP 21060300.LWP 21060301.LWP",
    "a retrieval's coefficients": "IWV_NN_MA_FI_Hyytiala_v110_v00110_n01.00.ret",
    "no series of water vapour": "hatpro_mwr.nc",
    "lines that name its columns are missing": "MWR_0-20000-0-10393_A202209140100_lv1.csv",
    "no sample of water vapour": "MWR_0-20000-0-10393_A202209260000_lv1.csv",
    "no pair for water vapour": "MWR_0-20000-0-06620_A202305182358.BRT MWR_0-20008-0-IZO_A202303241200.BRT "
    "MWR_1C01_0-20000-0-06620_A202305182358.nc MWR_1C01_0-20008-0-IZO_A202303241200.nc",
    "housekeeping": "MWR_0-20000-0-06620_A202305182358.HKD 230501_210918_zen.hkd",
    "boundary-layer scans": "230501_210918_zen.bls",
    "infrared": "230501_210918_zen.irt",
    "without temperature and humidity": "ASM00094703-data.txt",
    "no format that TropNet reads": "igra2-data-format.txt igra2-derived-format.txt",
}


@cache
def everything():
    return [reading for folder in FOLDERS for reading in read_files(data(folder))]


def one(*parts):
    return read_files(data(*parts))[0]


def plain(path):
    raw = path.read_bytes()
    return gzip.decompress(raw) if path.suffix == ".gz" else raw


@pytest.mark.long
def test_only_the_listed_files_are_refused_and_for_the_listed_reason():
    reasons = {name: reason for reason, names in REFUSED.items() for name in names.split()}
    refused = {r.name.split("/")[-1]: r.error.cause for r in everything() if r.error}
    assert refused.keys() == reasons.keys()
    assert [name for name, cause in refused.items() if reasons[name] not in cause] == []


@pytest.mark.long
def test_only_notes_are_skipped():
    skipped = {r.name.split("/")[-1] for r in everything() if r.kind == "skipped"}
    assert skipped == {"SOURCE.txt"}


def test_each_hatanaka_file_equals_its_plain_twin():
    twins = {path.name.lower()[:-1].removesuffix("rn"): path for path in data("formats/nav-solutions/OBS").rglob("*.*")}
    packed = {
        path.name.lower()[:-1].removesuffix("cr"): path for path in data("formats/nav-solutions/CRNX").rglob("*.*")
    }
    names = twins.keys() & packed.keys()
    assert len(names) >= 12
    for name in names:
        a, b = (samples(content(files[name].read_bytes())) for files in (twins, packed))
        assert all(b[key] == value for key, value in a.items()), name  # some twins hold only the first epochs


def test_observations_agree_with_sidereon():
    compared = 0
    for path in [
        *data("formats").rglob("*.[0-9][0-9][oO]"),
        *data("formats").rglob("*MO.*rx"),
        *data("formats").rglob("*MO.rnx"),
    ]:
        text = hatanaka.decompress(path.read_bytes()) if path.suffix == ".crx" else path.read_bytes()
        (reading,) = read_files(path)
        try:
            theirs = sidereon.parse_rinex_obs(text.decode("latin-1"))
        except sidereon.RinexObsParseError:
            continue
        if reading.error or reading.time_scale != "GPS":
            continue
        ours, version_2 = reading.contents[0], text.split()[0] < b"3"
        for index, epoch in enumerate(theirs.epochs[:40]):
            t = epoch.epoch
            rows = (
                np.flatnonzero(
                    abs(ours.times - from_calendar(t.year, t.month, t.day, t.hour, t.minute, t.second)) < 1e-4
                )
                if t and epoch.flag < 2
                else []
            )
            values = theirs.observation_values(index)
            table = {}
            for name, code, value in zip(values.satellites, values.codes, values.values, strict=True):
                table.setdefault((name, code[1] if version_2 else code), []).append(value)
            for row in rows:
                for column in np.flatnonzero(ours.complete[row]):
                    own = (*ours.phase_cycles[row, column], *ours.code_m[row, column])
                    for signal, value in zip(ours.signals[column].split(), own, strict=True):
                        # It renames the types of RINEX 2, so there only the band is matched.
                        assert np.isclose(
                            table[ours.satellites[column], signal[1] if version_2 else signal], value, rtol=0, atol=1e-6
                        ).any(), path.name
                        compared += 1
    assert compared > 20_000


@pytest.mark.parametrize(
    "name",
    [
        "networks/netherlands/igs21385.sp3",
        "networks/esbjerg/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz",
        "formats/nav-solutions/SP3/D/Sta21114.sp3.gz",
    ],
)
def test_orbits_agree_with_sidereon(name):
    ours, theirs = one(name).contents[0], sidereon.load_sp3(plain(data(name)))
    assert ours.times - from_calendar(2000, 1, 1, 12) == pytest.approx(theirs.epochs_j2000_seconds, abs=1e-6)
    between = ours.times[10:-10] + 311
    for satellite in ("G05", "G30"):
        column, state = ours.satellites.index(satellite), theirs.state(satellite, 7)
        assert ours.positions[7, column] == pytest.approx(state.position_m, abs=1e-6)
        assert ours.clocks.clock_s[7, column] == pytest.approx(state.clock_s, abs=1e-15)
        expected = theirs.interpolate(satellite, between - from_calendar(2000, 1, 1, 12)).position_m
        assert ours.states(between, [satellite]).position[:, 0] == pytest.approx(expected, abs=0.003)  # other degrees


def test_broadcast_orbits_are_within_metres_of_the_precise_ones():
    broadcast, precise = (
        one("networks/esbjerg", name).contents[0]
        for name in ("ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz")
    )
    for names in (["G05", "G12", "G30"], ["E01", "E11", "E24"]):
        a, b = (orbits.states(precise.times, names) for orbits in (broadcast, precise))
        assert np.nanmedian(np.linalg.norm(a.position - b.position, axis=2)) < 2  # with the antenna's offset of a metre
        assert np.nanmedian(abs(a.clock_s - b.clock_s)) < 1e-8


@pytest.mark.parametrize(
    "name", ["single/igs14_small.atx.gz", "single/ROULAR25.24__LEIT_2020_09_24.atx", "igs-mixed.atx.gz"]
)
def test_antennas_agree_with_sidereon(name):
    ours = one("antennas", name).contents
    theirs = sidereon.load_antex(plain(data("antennas", name))).antenna_blocks
    assert len(ours) == len(theirs)
    for own, other in list(zip(ours, theirs, strict=True))[:: 1 + len(ours) // 40]:
        for code, pattern in own.patterns.items():
            assert pattern.offset_m == pytest.approx(other.pco(code), abs=1e-9)
            assert pattern.variation(np.radians([133.0]), np.radians([8.5]))[0] == pytest.approx(
                other.pcv(code, 8.5, 133.0), abs=1e-9
            )


@pytest.mark.parametrize("name", ["20100926_0005.los", "20131220_1319.los", "20140106_1126.los"])
def test_the_retrieval_reproduces_the_delay_column_of_los_files(name):
    path = data("radiometers/cloudnet-radiometrics", name)
    column = [float(line.split()[7]) / 100 for line in path.read_text().splitlines() if line[2:3] == "/"]
    ours = one(path).contents[0].wet_m
    assert len(ours) >= len(column) - 1  # one sample has a brightness below zero
    assert abs(ours[:, None] - column).min(axis=1).max() < 2e-4  # both columns are rounded to 0.01


def test_a_radiometers_own_file_agrees_with_the_netcdf_made_from_it():
    own, converted = (
        one("radiometers/meteoswiss-radiometrics-lv1", name).contents[0]
        for name in ("MWR_0-20000-0-10393_A202101310004_lv1.csv", "MWR_1C01_0-20000-0-10393_A202101310004.nc")
    )
    _, a, b = np.intersect1d(own.time, converted.time, return_indices=True)
    assert len(a) > 0.9 * len(own)
    assert own.brightness_k[a] == pytest.approx(converted.brightness_k[b], abs=1e-3)


def test_water_vapour_from_soundings_agrees_with_metpy():
    soundings = [s for reading in everything() if reading.kind == "soundings" for s in reading.contents]
    soundings = [s for s in soundings if (s.vapour_hpa > 0).sum() > 25][::8]  # MetPy is linear between levels
    assert len(soundings) > 50
    for sounding in soundings:
        known = sounding.vapour_hpa > 0
        water = metpy.precipitable_water(
            sounding.pressure_hpa[known] * units.hPa, dew_point_k(sounding.vapour_hpa[known]) * units.K
        )
        # MetPy takes the mixing ratio for the specific humidity (1 to 2 %), and its straight lines
        # lie above the exponential between levels (2 %).
        assert sounding.column.water_m == pytest.approx(water.m_as("m"), rel=0.04)


def test_every_value_read_is_physically_possible():
    for reading in everything():
        for own in reading.contents:
            if reading.kind == "weather":
                assert np.nan_to_num(abs(own.pressure_hpa - 900)).max() < 160, reading.name
                assert np.median(np.nan_to_num(own.vapour_hpa)) < 40, reading.name
            if reading.kind == "zenith":
                assert 1.4 < own.total_m.min() <= own.total_m.max() < 2.8, reading.name
            if reading.kind == "soundings":
                assert 5.8 < own.column.wet_m / own.column.water_m < 7.3, reading.name
