"""Two mount points that send the same bytes."""

import pytest

from tests.support.casters import playback
from tests.support.simulated import START
from tests.webapp.live.test_health import judged
from webapp.live import feeds
from webapp.sources.streams.recorder import Recorder
from webapp.sources.streams.spool import Spool


def add_twin(network, mount, minutes):
    """Add a copy of S002 that begins so long after it."""
    feeds.add(network.dataset, [f"ntrip://127.0.0.1:9/{mount}"])
    source = playback(1)
    if minutes:
        network.play(minutes)
        source.until(START + 60 * minutes)
    address = network.feed.streams.get(mount=mount).address
    network.recorders.append(Recorder(address, Spool(network.feed.spool_folder, mount)))
    network.sources.append(source)
    network.sent.append(b"")


@pytest.mark.long
@pytest.mark.parametrize(("mount", "minutes"), [("S002_RTCM31", 0), ("S002_RTCM31", 30), ("ROOF", 30)])
def test_a_twin_is_named_and_carries_on_the_station(network, mount, minutes):
    add_twin(network, mount, minutes)
    run = network.solve(100)
    network.report()

    stations = judged(network)
    assert stations[mount].health == "unused"
    assert "the same data as S002," in stations[mount].reason
    assert [one.health for name, one in stations.items() if name != mount] == ["good"] * 4
    assert mount not in " ".join(run.warnings)
    assert network.dataset.stations.count() == 4

    feeds.remove_stream(network.feed, "S002")
    del network.sources[1], network.recorders[1], network.sent[1]
    run = network.solve(115)
    network.report()
    assert {name: one.health for name, one in judged(network).items()} == {f"S00{n}": "good" for n in range(1, 5)}
    assert judged(network)["S002"].mount == mount
    assert run.stations.get(name="S002").flags == []
