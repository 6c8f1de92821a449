"""Time functions and commands, write their figures as rows, and keep simulated inputs between runs."""

import compileall
import io
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from engine.simulation.network import Scenario, Simulation, scattered
from tests.support import rinex
from tests.support.processes import ROOT, Installation
from tests.support.simulated import START

CACHE = Path(tempfile.gettempdir()) / "tropnet-benchmarks"
#: The commit of version 0.3.0.
RELEASE = "768688d782acf2b841125143b08e76699ec6300d"


class Cost(NamedTuple):
    seconds: float
    megabytes: float


COLUMNS = ("Work", "TropNet", "Beside", "Its figure", "Ratio")


def figure(value, unit):
    """Write a count in full, and a measurement to about three significant digits."""
    if isinstance(value, int) or value >= 100:
        return f"{value:,.0f} {unit}".strip()
    return f"{value:.3g} {unit}".strip()


def row(work, ours, unit, beside="", theirs=None):
    """Make a row of `COLUMNS`, with one figure to a cell. `theirs` is the figure of `beside`, in the same unit."""
    if theirs is None:
        return work, figure(ours, unit), "", "", ""

    if unit not in ("s", "ms"):
        ratio = figure(ours / theirs, "times the size")
    elif ours < theirs:
        ratio = figure(theirs / ours, "times as fast")
    else:
        ratio = figure(ours / theirs, "times the time")
    return work, figure(ours, unit), beside, figure(theirs, unit), ratio


def cost_rows(work, ours, beside, theirs):
    """Make a row for the time of two `Cost`s, and one for their memory."""
    yield row(work, ours.seconds, "s", beside, theirs.seconds)
    yield row("its memory", ours.megabytes, "MB", beside, theirs.megabytes)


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


def release():
    """A checkout of the last release, which runs on the same libraries."""
    folder = CACHE / f"release-{RELEASE[:7]}"
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
    return folder


def command_cost(*words, times=1, checkout=ROOT):
    """In an installation whose database is set up, start-up included. Two rows that need one figure share it."""
    return _command_cost(words, times, checkout)


@cache
def _command_cost(words, times, checkout):
    tropnet = (sys.executable, checkout / "manage.py")
    with tempfile.TemporaryDirectory() as folder, Installation(folder, tropnet, cwd=checkout) as site:
        site.command("token")

        # An installed package has its bytecode, so neither side is timed while it compiles.
        for package in ("engine", "webapp"):
            compileall.compile_dir(checkout / package, quiet=2)
        environment = site.environment | {"PYTHONPATH": str(checkout)}
        return min(cost(*tropnet, *words, environment=environment) for _ in range(times))


def process_cost(*words, times=1, checkout=ROOT):
    return command_cost("process", *words, times=times, checkout=checkout)


def beside_release(name, *words, times=1):
    """Make the rows for one command here and in the release."""
    theirs = command_cost(*words, times=times, checkout=release())
    ours = command_cost(*words, times=times)
    return cost_rows(name, ours, "version 0.3.0", theirs)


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
