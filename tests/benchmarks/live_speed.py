"""`live` with simulated streams on the loopback: how soon they reach the map, and what it survives."""

import os
import re
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from engine.formats.document import SIMULATED
from engine.formats.rtcm.playback import Playback
from engine.geodesy.time import DAY, HOUR, from_datetime
from engine.simulation.network import Scenario, Simulation, scattered
from engine.station.sky import Sky
from tests.benchmarks.measuring import row, simulated
from tests.benchmarks.service_speed import SERVICES, cluster, start_worker
from tests.support.casters import Caster, mount_of
from tests.support.processes import Installation, kill, wait_for
from tests.support.simulated import START


class Streams:
    """A simulated network behind a caster, whose clock the benchmark moves."""

    def __init__(self, simulation):
        self.playbacks = {
            name: Playback(simulation.record(name).observations, simulation.broadcast, SIMULATED)
            for name in simulation.scenario.stations
        }
        self.connections = defaultdict(list)
        self.time = START
        self.lock = threading.Lock()

    def answer(self, request, connection):
        name = mount_of(request)
        with self.lock:
            connection.sendall(b"ICY 200 OK\r\n" + self.playbacks[name].greeting(self.time))
            self.connections[name].append(connection)
        while connection.recv(100):
            pass

    def send(self, data_by_name):
        with self.lock:
            for name, data in data_by_name.items():
                for connection in self.connections[name]:
                    with suppress(OSError):
                        connection.sendall(data)

    def encoded_until(self, time):
        with self.lock:
            self.time = time
            return {name: playback.until(time) for name, playback in self.playbacks.items()}

    def cut(self):
        with self.lock:
            for connection in (one for own in self.connections.values() for one in own):
                with suppress(OSError):
                    connection.shutdown(2)
            self.connections.clear()

    def connect(self, site, caster, antex):
        dataset = site.upload({"antennas.atx": antex})
        addresses = [f"ntrip://127.0.0.1:{caster.port}/{name}" for name in self.playbacks]
        site.api("live/", "POST", json={"addresses": addresses, "dataset": dataset})
        wait_for(lambda: all(self.connections[name] for name in self.playbacks), "the streams")
        return dataset


def start_service(site, name):
    """As the compose file does."""
    program, *words = SERVICES[name]["command"]
    return site.start(*(site.tropnet if program == "tropnet" else [program]), *words)


def map_time(site, dataset):
    """In GPS seconds; 0 before the first map."""
    text = site.api(f"live/{dataset}/")["time"]
    return round(from_datetime(datetime.fromisoformat(text))) if text else 0


def live_latency():
    """The costliest case: a whole window, an hour's file that is nearly full, and no full day to start from."""
    simulation = Simulation(Scenario(scattered(30), hours=7, start=START))

    # A solution reads one epoch in 30 s, so only the hour that is stored again and again needs all of them.
    simulation.times = START + np.append(np.arange(0, 6 * HOUR, 30.0), np.arange(6 * HOUR, 7 * HOUR))
    simulation.sky = Sky(simulation.times, simulation.sky.links, simulation.precise, simulation.antennas)
    streams = Streams(simulation)

    with cluster() as site, Caster(streams.answer) as caster:
        start_worker(site, "a")
        live = start_service(site, "live")
        dataset = streams.connect(site, caster, simulation.antex)

        durations_s = []
        busy_s = []
        for minute in (45, 50, 55):
            moment = START + 6 * HOUR + 60 * minute
            streams.send(streams.encoded_until(moment - 11))
            wait_for(lambda moment=moment: map_time(site, dataset) == moment - 300, "the map before", 600)

            for second in range(-10, 1):
                data = streams.encoded_until(moment + second)
                time.sleep(1)
                streams.send(data)
            sent = time.perf_counter()
            while map_time(site, dataset) != moment:
                time.sleep(0.25)
            run = site.api(f"live/{dataset}/")["run"]
            drawn = site.api(f"runs/{run}/levels/")
            durations_s.append(time.perf_counter() - sent)
            busy_s.append(processor_seconds(live))
            assert len(drawn["stations"]["name"]) == 30

        work = "30 simulated streams at 1 Hz, from an epoch to its map; the slowest of three"
        yield row(work, max(durations_s), "s")
        yield row("the memory of `live`", megabytes(live), "MB")
        yield row("its processor time in five minutes", np.diff(busy_s).max(), "s")


def processor_seconds(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def megabytes(process):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024


def live_days():
    """A day takes two minutes, and recordings are kept for a day and a quarter of the data's time."""
    folder = simulated(4, 73)
    with tempfile.TemporaryDirectory() as place, Installation(place, TROPNET_KEEP_DAYS=str(150 / DAY)) as site:
        replay = site.start(*site.tropnet, "replay", folder, "--port", "0", "--speed", "720")
        address = wait_for(lambda: re.search(r"ntrip://\S+", replay.log.read_text()), "replay")[0]
        live = site.start(*site.tropnet, "live", address, "--with", folder / "antennas.atx")
        wait_for(lambda: "has the map" in live.log.read_text(), "the first map")
        site.gunicorn(*SERVICES["web"]["command"])

        memory_mb = []
        disk_mb = []
        for day in (1, 2, 3):
            end = START // DAY * DAY + day * DAY
            while map_time(site, 1) < end:
                time.sleep(1)
            memory_mb.append(megabytes(live))
            disk_mb.append(sum(file.stat().st_size for file in Path(place).glob("data/files/*/*/uploads/*")) / 2**20)

        wait_for(lambda: site.api("runs/?live=false&status=done")["count"] == 3, "the full days", 300)
        assert site.api("live/1/")["failed"] == 0

    yield row("`live` after three simulated days of 4 streams", memory_mb[2], "MB", "after one day", memory_mb[0])
    yield row("its recordings after three days", disk_mb[2], "MB", "after two days", disk_mb[1])


def stored_bytes(site, dataset):
    """By the file's name: the longest copy in the spools and in the dataset."""
    copies = []
    for path in site.folder.glob("data/live/*/*.rtcm3"):
        with suppress(FileNotFoundError):  # it has gone into the dataset, which is read next
            copies.append((path.name, path.read_bytes()))
    for file in site.api(f"files/?dataset={dataset}&page_size=1000")["results"]:
        response = site.http.get(f"{site.url}/api/v1/files/{file['id']}/download/")
        if response.ok:
            copies.append((file["name"], response.content))
    return dict(sorted(copies, key=lambda copy: len(copy[1])))


def live_failures():
    """Processes that are killed are started again, as the compose file does. Nothing else is done for them."""
    simulation = Simulation(Scenario(scattered(4), hours=12, start=START))
    streams = Streams(simulation)
    stopping = threading.Event()

    def play():
        streams.send(streams.encoded_until(START + HOUR))
        while not stopping.wait(0.5):
            streams.send(streams.encoded_until(streams.time + 30))

    with cluster() as site, Caster(streams.answer) as caster:
        processes = {name: start_service(site, name) for name in ("live", "worker", "beat")}
        dataset = streams.connect(site, caster, simulation.antex)
        threading.Thread(target=play, daemon=True).start()
        wait_for(lambda: map_time(site, dataset), "the first map")

        def restart(name):
            wait_for(lambda: site.api("runs/?status=running")["count"], "a solution to be under way")
            kill(processes[name])
            time.sleep(8)
            processes[name] = start_service(site, name)

        def restart_redis():
            kill(site.broker)
            time.sleep(8)
            site.start_redis()

        garbage = np.random.default_rng(0).bytes(200_000)
        faults = {
            "streams cut": streams.cut,
            "garbage": lambda: streams.send(dict.fromkeys(streams.playbacks, garbage)),
            "`live` killed": lambda: restart("live"),
            "a worker killed": lambda: restart("worker"),
            "Redis killed": restart_redis,
        }

        earlier = []
        recoveries = []
        for name, cause in faults.items():
            earlier.append(stored_bytes(site, dataset))
            cause()
            began, data_time = time.perf_counter(), streams.time
            wait_for(lambda data_time=data_time: map_time(site, dataset) > data_time, f"a map after {name}", 240)
            recoveries.append(row(f"a new live map after a failure: {name}", time.perf_counter() - began, "s"))

        stopping.set()
        time.sleep(15)
        at_last = stored_bytes(site, dataset)
        lost = [
            name for files in earlier for name, data in files.items() if not at_last.get(name, b"").startswith(data)
        ]
        assert not lost, lost
        compared = sum(len(data) for data in earlier[-1].values())

    yield from recoveries
    yield row("the data stored before the failures, of which none was lost", compared, "bytes")
