"""Simulated streams with the faults of real receivers. `python -m` serves them on the loopback."""

import asyncio
import socket
import sys
from dataclasses import replace
from functools import cache

from engine.formats.document import SIMULATED
from engine.formats.rtcm.playback import Playback
from engine.geodesy.time import WEEK
from engine.simulation.network import scattered
from tests.support import simulated

#: GPS time less UTC since 2017, and the time after which GPS's count of weeks repeats.
LEAP_S = 18.0
ROLLOVER_S = 1024 * WEEK


def stamped(observations, error_s):
    """The same measurements under epochs that are wrong by so much."""
    signals = observations.all_signals
    return replace(
        observations,
        times=observations.times + error_s,
        last=observations.last + error_s,
        all_signals=signals and replace(signals, time=signals.time + error_s),
    )


class Mistimed(Playback):
    """Sends each epoch at its true time, under a wrong one."""

    def __init__(self, observations, error_s):
        super().__init__(stamped(observations, error_s), None, SIMULATED)
        self._error_s = error_s

    def until(self, time):
        return super().until(time + self._error_s)

    def greeting(self, time):
        return super().greeting(time + self._error_s)


def joining(observations, minutes):
    """A sound stream that begins so long after the others."""
    return Playback(observations.between(simulated.START + 60 * minutes, float("inf")), None, SIMULATED)


@cache
def six_stations():
    scenario = simulated.varied(stations=scattered(6, seed=1), hours=3)
    return simulated.gather(simulated.files_in(simulated.write(scenario)))


def _serve(speed):
    """S004 has UTC for GPS time, S005 the week of before the rollover, and S006 joins after 100 minutes."""
    from webapp.sources.streams.replay import Replay

    inputs = six_stations()
    replay = Replay(inputs, speed)
    replay.mounts["S004"].playback = Mistimed(inputs.stations[3].observations, -LEAP_S)
    replay.mounts["S005"].playback = Mistimed(inputs.stations[4].observations, -ROLLOVER_S)
    replay.mounts["S006"].playback = joining(inputs.stations[5].observations, 100)

    listening = socket.create_server(("127.0.0.1", 0))
    print(f"ntrip://127.0.0.1:{listening.getsockname()[1]}", flush=True)
    asyncio.run(replay.serve(listening))


if __name__ == "__main__":
    _serve(float(sys.argv[1]))
