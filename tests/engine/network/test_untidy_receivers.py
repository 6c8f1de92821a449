"""A receiver's habits leave the delays as they are; what cannot be solved is left out with the reason."""

from dataclasses import replace

import numpy as np
import pytest

from engine.core.errors import InputError
from engine.formats.gnss.sp3 import write_sp3
from engine.formats.rinex.writing import write_observations
from engine.geodesy.constants import LIGHT_SPEED
from engine.gnss.orbits import PreciseOrbits
from engine.gnss.systems import CONSTELLATIONS
from tests.support import rinex
from tests.support.reading import content
from tests.support.simulated import START, run, small_files, small_result

NAME = "S00200SIM_U_20241041000_MO.rnx"


def with_station(change):
    own = content(small_files()[NAME])
    return small_files() | {NAME: write_observations(change(own), "simulated")}


def clock_ahead(own, seconds, phase_too=True):
    """The same instants under a clock that is that far ahead at each epoch."""
    hertz = np.array([CONSTELLATIONS[name[0]].frequencies_hz for name in own.satellites])
    ahead = (seconds + 0 * own.times)[:, None, None]
    phase = own.phase_cycles + phase_too * hertz * ahead
    return replace(own, times=own.times + seconds, code_m=own.code_m + LIGHT_SPEED * ahead, phase_cycles=phase)


def slipping(own, flagged):
    for number, column in enumerate(np.flatnonzero(own.complete.all(axis=0))[:5]):
        own.phase_cycles[40 + 30 * number :, column] += [(1, 1), (9, 7), (-1, 0), (77, 60), (5000, -3)][number]
        own.lost_lock[40 + 30 * number, column] = flagged
    return own


HABITS = {
    "epochs off the second": lambda own: clock_ahead(own, 0.0025),
    "clock jumps": lambda own: clock_ahead(own, 0.001 * (np.arange(len(own.times)) // 70)),
    "clock jumps in the code alone": lambda own: clock_ahead(own, 0.001 * (np.arange(len(own.times)) // 70), False),
    "flagged slips": lambda own: slipping(own, True),
    "unflagged slips": lambda own: slipping(own, False),
    "position of zeros": lambda own: replace(own, position=np.zeros(3)),
    "position 40 m off": lambda own: replace(own, position=own.position + 23),
}


@pytest.mark.parametrize("habit", HABITS)
def test_the_delays_are_the_same(habit):
    result = run(with_station(HABITS[habit]))
    assert result.series.ztd_m == pytest.approx(small_result().series.ztd_m, abs=5e-4)  # a tenth of their sigma
    assert (
        result.summary["ambiguities"]["fixed_fraction"] > 0.99 * small_result().summary["ambiguities"]["fixed_fraction"]
    )


def test_a_raised_antenna_is_followed():
    """Told of a higher antenna over the same phases, the adjustment lowers the marker."""
    header, epochs = rinex.split(small_files()[NAME].decode())
    event = f">{'':30}4  1\n" + rinex.line(f"{0.27:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA H/E/N")
    told = run(small_files() | {NAME: "".join([header, epochs[0], event, *epochs[1:]])})
    heights = [
        result.summary["stations"][1]["height"] - result.summary["stations"][0]["height"]
        for result in (told, small_result())
    ]
    assert heights[0] - heights[1] == pytest.approx(-0.02, abs=0.002)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda own: replace(own, phase_cycles=own.phase_cycles * [1, np.nan]), "two frequencies"),
        (lambda own: own.between(START, START + 2400), "under an hour"),
    ],
)
def test_a_station_that_cannot_be_used_is_left_out_with_the_reason(change, reason):
    summary = run(with_station(change)).summary
    assert [station["name"] for station in summary["stations"]] == ["S001", "S003", "S004"]
    assert any(warning.startswith("S002") and reason in warning for warning in summary["warnings"])


def test_one_station_gives_a_series_and_says_that_a_map_needs_more():
    result = run({name: data for name, data in small_files().items() if name == NAME or not name.endswith("MO.rnx")})
    assert len(result.series) == 9
    assert "A map needs more stations" in " ".join(result.summary["warnings"])
    assert not any(result.summary["validation"].values())


def test_orbits_for_another_day_are_refused_with_the_file_to_get():
    files = small_files(without="broadcast.rnx")
    files["orbits.sp3"] = files["orbits.sp3"].replace(b"2024  4 13", b"2024  4 11")
    with pytest.raises(InputError, match=r"no orbits for 2024-04-13.*IGS0OPSFIN_20241040000_01D_15M_ORB\.SP3\.gz"):
        run(files)


def test_minutes_past_the_orbits_are_left_out():
    own = content(small_files()["orbits.sp3"])
    early = PreciseOrbits(own.times[:-16], own.satellites, own.positions[:-16], own.clocks)
    summary = run(small_files() | {"orbits.sp3": write_sp3(early, "simulated")}).summary
    assert "the orbits end at 11:40 on 2024-04-13, the observations at 12:00" in summary["warnings"][0]
    assert "The last 20 minutes were left out" in summary["warnings"][0]


def test_broadcast_orbits_run_and_offer_no_point_positioning():
    summary = run(small_files(without=(".sp3", ".csv"))).summary
    assert summary["anchor"] == "model"
    assert summary["ambiguities"]["fixed_fraction"] > 0.9
    assert "only broadcast orbits" in summary["warnings"][0]
    with pytest.raises(InputError, match="needs SP3 orbits"):
        run(small_files(without=".sp3"), anchor="ppp")


def test_an_unknown_antenna_is_named_on_its_station_and_widens_its_sigma():
    result = run(with_station(lambda own: replace(own, setups=[replace(own.setups[0], antenna="HOMEMADE")])))
    assert ["HOMEMADE" in station["antenna_fallback"] for station in result.summary["stations"]] == [
        False,
        True,
        False,
        False,
    ]
    own = result.series.station == "S002"
    assert (result.series.ztd_sigma_m[own] > small_result().series.ztd_sigma_m[own] + 0.004).all()
    assert "no antenna file" in " ".join(run(small_files(without=".atx")).summary["warnings"])
