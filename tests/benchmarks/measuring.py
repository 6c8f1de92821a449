"""Time functions and commands, and keep simulated inputs between runs."""

import subprocess
import sys
import tempfile
import time
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from engine.simulation.network import Scenario, Simulation, scattered
from tests.support import rinex
from tests.support.processes import ROOT, Installation
from tests.support.simulated import START

CACHE = Path(tempfile.gettempdir()) / "tropnet-benchmarks"


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def fastest(work, times=3):
    """The least of some tries, which is the one that other work on the machine disturbed least."""
    durations = []
    for _ in range(times):
        started = time.perf_counter()
        work()
        durations.append(time.perf_counter() - started)
    return min(durations)


_METER = """import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"""


def cost(*words, environment=None):
    """The time and the peak memory of a command. A small process starts it: a child inherits its parent's peak."""
    done = subprocess.run([sys.executable, "-c", _METER, *words], cwd=ROOT, env=environment, capture_output=True)
    assert not done.returncode, done.stderr[-2000:].decode()
    return Cost(*map(float, done.stdout.split()))


def process_cost(*paths, times=1):
    """Of `process` in an installation whose database is set up, start-up included."""
    with tempfile.TemporaryDirectory() as folder, Installation(folder) as site:
        site.command("token")
        return min(
            cost(sys.executable, "manage.py", "process", *paths, environment=site.environment) for _ in range(times)
        )


def simulated(stations, hours, interval_s=30.0):
    """The files of a simulated network with GPS and Galileo, from midnight on."""
    folder = CACHE / f"{stations}-{hours}-{interval_s:g}"
    if not (folder / "truth" / "points.csv").exists():
        Simulation(Scenario(scattered(stations), hours - 0.01, start=START - 36_000, interval_s=interval_s)).write(
            folder
        )
    return folder / "files"


def daily(folder):
    """The same files, with the observations cut into days as an archive has them."""
    target = folder.with_name("daily")
    target.mkdir(exist_ok=True)
    for path in folder.iterdir():
        if path.name.endswith("MO.rnx"):
            header, epochs = rinex.split(path.read_text())
            for day, own in groupby(epochs, lambda epoch: epoch[2:12].replace(" ", "-")):
                (target / f"{path.name[:4]}-{day}.rnx").write_text("".join([header, *own]))
        else:
            (target / path.name).write_bytes(path.read_bytes())
    return target
