"""Whole runs on simulated stations that bring UBX or SBF logs, QZSS L1C/B, or only modern ephemerides."""

from functools import cache

import pytest

from engine.formats.rinex.writing import write_signals
from engine.formats.rtcm.encoder import write_rtcm
from engine.gnss.signals import UNALIGNED
from engine.simulation.network import Scenario, positions_of
from tests.support import modern_records, raw_logs
from tests.support.reading import assert_same, content
from tests.support.simulated import START, files_in, run, write

pytestmark = pytest.mark.long
PLACES = {"S001": (35.6, 139.2, 150.0), "S002": (35.9, 139.5, 90.0), "S003": (35.5, 139.7, 60.0)}


@cache
def network():
    """Three stations in Japan, with broadcast orbits."""
    scenario = Scenario(positions_of(PLACES), hours=1.5, seed=1, start=START, systems="GJ", receivers=["low-cost"])
    files = files_in(write(scenario))
    return {name: data for name, data in files.items() if name.endswith(("MO.rnx", "broadcast.rnx"))}


def with_observations(rewrite):
    return {name: rewrite(content(data)) if "MO" in name else data for name, data in network().items()}


@cache
def usual():
    return run(network())


def rays(result, system):
    return [station["by_system"][system]["observations"] for station in result.summary["stations"]]


@pytest.mark.parametrize("writer", [write_rtcm, lambda observations: write_signals(observations, "")])
def test_qzss_on_l1cb_gives_the_same_rays_and_delays(writer):
    def on_l1cb(observations):
        signals = observations.all_signals
        is_l1 = (signals.satellite // 100 == 4) & (signals.band == 1)
        signals.mode[is_l1] = ord("E")
        signals.flags[is_l1] |= UNALIGNED
        return writer(observations)

    result = run(with_observations(on_l1cb))
    assert min(rays(usual(), "J")) > 100
    assert rays(result, "J") == rays(usual(), "J")
    assert_same(result.series.ztd_m, usual().series.ztd_m, atol=0.002)


def test_modern_ephemerides_alone_give_the_same_delays():
    orbits = content(network()["broadcast.rnx"])
    records = "".join(modern_records.record(orbits, row, "CNAV") for row in range(len(orbits)))
    result = run(network() | {"broadcast.rnx": modern_records.HEADER + records})
    assert_same(result.series.ztd_m, usual().series.ztd_m, atol=1e-4)


def test_logs_with_their_own_ephemerides_are_all_that_a_run_needs():
    """Both runs are of GPS alone, since the simulated logs have only its ephemerides."""
    orbits = content(network()["broadcast.rnx"])
    logs = {}
    for name in PLACES:
        observations = next(content(data) for file, data in network().items() if file.startswith(name))
        if name == "S001":
            logs[f"{name}.ubx"] = b"".join(raw_logs.ubx_epochs(observations.all_signals))
        else:
            epochs = raw_logs.sbf_epochs(observations.all_signals)
            logs[f"{name}.sbf"] = b"".join(epochs) + raw_logs.sbf_ephemerides(orbits)

    result, expected = run(logs, systems="G"), run(network(), systems="G")
    assert [station["name"] for station in result.summary["stations"]] == list(PLACES)
    assert rays(result, "G") == rays(expected, "G")
    assert_same(result.series.ztd_m, expected.series.ztd_m, atol=0.002)
