"""BeiDou-3 satellites on the numbers of BeiDou-2: the signs of a generation, and the solutions that rest on it."""

import numpy as np
import pytest

from engine.core.arrays import rms
from engine.geodesy.time import from_calendar
from engine.gnss.antennas import Antennas
from engine.gnss.attitude import may_not_yaw
from engine.gnss.calibrations import Antenna
from engine.gnss.generations import renumbered_beidou
from engine.gnss.nominal import nominal_orbits
from engine.gnss.orbits import Clocks, PreciseOrbits
from engine.gnss.signals import Signals
from engine.gnss.systems import FAMILIES, satellite_number
from engine.pipeline.options import Options
from engine.pipeline.sessions import GnssData, plan, spans
from engine.pipeline.solve import solve_session
from engine.simulation.network import positions_of
from engine.station.sky import Sky
from tests.support.simulated import files_in, gather, varied, write

BEFORE = from_calendar(2024, 4, 13, 10)
AFTER = from_calendar(2026, 5, 4, 10)
BEIDOU_3 = FAMILIES.index("C3")


def tracking(time, **signals_by_satellite):
    rows = [
        Signals.of([time], satellite_number(satellite), int(signal[0]), ord(signal[1]), 1e8, 2e7)
        for satellite, signals in signals_by_satellite.items()
        for signal in signals.split()
    ]
    return Signals.join(rows)


def calibration(block, satellite):
    return Antenna(name=block, serial=satellite, valid=(0.0, np.inf), text="", file="simulated.atx", line=1)


@pytest.mark.parametrize(
    ("receivers", "expected"),
    [
        ([tracking(BEFORE, C06="2I 6I", C20="2I 6I")], set()),
        ([tracking(AFTER, C06="2I 6I", C09="2I 6I", C20="2I 6I")], {206}),
        ([tracking(from_calendar(2026, 4, 14, 0), C06="2I 6I", C07="2I 6I")], {206}),
        # A number that no table knows of. One receiver's B2a serves the other, which tracks only the old signals.
        ([tracking(BEFORE, C09="2I 6I"), tracking(BEFORE, C09="2I 5P")], {209}),
        ([tracking(BEFORE, C09="2I 7D", C10="2I 7I")], {209}),
        ([tracking(AFTER, C06="2I 7I", C20="2I")], set()),
        # This receiver writes B2b as 7I, as C20 shows.
        ([tracking(AFTER, C06="2I 7I", C20="2I 7I")], {206}),
        ([None, tracking(AFTER, G06="1C 5Q", E06="1C 5Q")], set()),
    ],
)
def test_the_strongest_sign_decides(receivers, expected):
    assert renumbered_beidou(receivers) == expected


def test_an_antenna_file_tells_of_the_third_generation_and_an_old_one_does_not_deny_it():
    antennas = Antennas([calibration("BEIDOU-3M-CAST", "C09"), calibration("BEIDOU-2I", "C06")])
    assert renumbered_beidou([tracking(AFTER, C06="2I 6I", C09="2I 6I", C10="2I 6I")], antennas) == {206, 209}


def test_a_renumbered_satellite_does_not_get_the_antenna_of_the_one_before():
    times = AFTER + 900.0 * np.arange(-12, 13)
    states = nominal_orbits(times[0], times[-1], "C").states(times, ["C06"])
    orbits = PreciseOrbits(times, ["C06"], states.position, Clocks(times, ["C06"], states.clock_s))
    antennas = Antennas([calibration("BEIDOU-2I", "C06")])

    earlier, renumbered = Sky(times[12:13], ["C06", "C06/3:15"], orbits, antennas).antennas
    assert earlier.name == "BEIDOU-2I"
    assert renumbered is None


def test_the_attitude_follows_the_satellite_and_not_its_number():
    """The Sun stands 2° from every orbit's plane."""
    links = ["C06", "C06/3", "C20", "J01", "J01", "J01"]
    antennas = [None, None, None, None, calibration("QZSS", "J01"), calibration("QZSS-2A", "J01")]
    normal = np.tile([0.0, 0.0, 1.0], (1, len(links), 1))
    sun = np.array([[np.cos(np.radians(2)), 0.0, np.sin(np.radians(2))]])
    assert may_not_yaw(links, normal, sun, antennas).tolist() == [[True, False, False, True, True, False]]


def test_receivers_with_only_b1i_and_b3i_are_solved_by_the_date():
    """The simulated receivers delay the generations differently, so a satellite on the wrong clock cannot be fixed."""
    stations = positions_of({"A": (30.0, 114.0, 50), "B": (30.1, 114.05, 80), "C": (29.97, 114.12, 30)})
    inputs = gather(files_in(write(varied(stations=stations, hours=1, systems="C", receivers=("dual",), start=AFTER))))
    [session] = plan(spans(inputs))
    network = solve_session(GnssData.of(inputs), session, inputs.model(), Options(), lambda message: None).network
    rays = network.misclosures

    is_low = rays.satellite < 219
    assert {207, 208} <= set(rays.satellite[is_low & (rays.clock_group == BEIDOU_3)].tolist())
    assert min(station.fixed / station.observed for station in network.stations) > 0.9

    # Without the clocks, the air between stations 15 km apart is left. A wrong clock would leave a part of 11 cm.
    assert rms(rays.value_m * np.sin(rays.elevation)) < 0.008
