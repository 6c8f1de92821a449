"""One user floods the site with runs and heavy requests for a minute. What does another notice?

It runs on PostgreSQL, Redis, gunicorn, two Celery workers, beat and `live`, with simulated data on 127.0.0.1.
"""

import http.client
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from types import SimpleNamespace
from urllib.parse import urlencode

import numpy as np
import psycopg

from engine.geodesy.time import HOUR
from engine.pipeline.live import STEP_S
from engine.simulation.network import Scenario, Simulation, scattered
from tests.benchmarks.live_speed import Streams, map_time, processor_seconds, start_service
from tests.benchmarks.measuring import row, simulated
from tests.benchmarks.service_speed import SERVICES, cluster, start_worker
from tests.support.casters import Caster
from tests.support.processes import wait_for, workers_of
from tests.support.simulated import START, WHEN, WHERE, small_files

FLOOD_S = 60
FLOOD_RUNS = 87
#: A live solution is due this often, in place of every five minutes.
LIVE_STEP_S = 15
#: A flooding client leaves after this long without an answer, and asks again at once, as it does after a 429.
CLIENT_PATIENCE_S = 20


def status_of(site, route, token=None, timeout_s=60):
    """On a new connection, so that the requests spread over gunicorn's processes."""
    with closing(http.client.HTTPConnection(site.url.removeprefix("http://"), timeout=timeout_s)) as connection:
        try:
            connection.request("GET", route, headers={"Authorization": f"Bearer {token}"} if token else {})
            response = connection.getresponse()
            response.read()
        except TimeoutError:
            return "left"
    return response.status


def probe(site, routes, token, seconds):
    """Ask each route in turn, and return the median and the 95th percentile of each in ms."""
    durations_s = {route: [] for route in routes}
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for route in routes:
            started = time.perf_counter()
            assert status_of(site, route, token) == 200
            durations_s[route].append(time.perf_counter() - started)
            time.sleep(0.05)
    return [1000 * np.quantile(durations_s[route], [0.5, 0.95]) for route in routes]


def heavy_requests(site, run):
    """Twelve anonymous cubes, and the flooding user's own virtual stations and what-if maps."""
    cube = (f"/api/v1/runs/{run}/export/netcdf/?cells=530&step=30", None)
    virtual_station = (f"/api/v1/runs/{run}/export/vrs-rinex/?{urlencode(WHERE)}", site.token)
    what_if = (f"/api/v1/runs/{run}/what-if/?cells=500", site.token)
    return [cube] * 12 + [virtual_station, what_if] * 2


def keep_asking(site, route, token, deadline):
    statuses = Counter()
    while (left_s := deadline - time.monotonic()) > 0:
        statuses[status_of(site, route, token, min(CLIENT_PATIENCE_S, left_s))] += 1
    return statuses


def keep_streaming(streams, first_moment):
    """Return the last moment that was sent."""
    moments = first_moment + STEP_S * np.arange(1, FLOOD_S // LIVE_STEP_S + 1)
    for moment in moments:
        streams.send(streams.encoded_until(moment))
        time.sleep(LIVE_STEP_S)
    return moments[-1]


def most_messages(site, stopping):
    most = 0
    while not stopping.wait(0.1):
        most = max(most, site.redis.llen("celery"))
    return most


def small_run(other, dataset):
    time.sleep(FLOOD_S / 6)
    return other.start_run(dataset)


def seconds_until_idle(web):
    """Until gunicorn's processes together use under a tenth of a core."""
    processes = [SimpleNamespace(pid=pid) for pid in workers_of(web)]
    started = time.perf_counter()
    while True:
        before_s, waited_s = sum(map(processor_seconds, processes)), time.perf_counter() - started
        time.sleep(0.3)
        if sum(map(processor_seconds, processes)) - before_s < 0.03:
            return waited_s


def flood():
    simulation = Simulation(Scenario(scattered(4), hours=2.5, start=START))
    streams = Streams(simulation)

    with (
        cluster(TROPNET_THREADS="1") as site,
        Caster(streams.answer) as caster,
        psycopg.connect(site.environment["DATABASE_URL"], autocommit=True) as database,
    ):
        run = site.process(simulated(6, 24))
        database.execute("UPDATE catalog_dataset SET visibility = 'public'")
        other = site.another_user("other")
        small_dataset = other.upload(small_files())
        probed = ["/healthz", f"/api/v1/runs/{run['id']}/predict/?{urlencode({'time': WHEN, **WHERE})}"]

        # The first live map is made before anything is timed.
        start_worker(site, "a")
        site.start(*SERVICES["beat"]["command"])
        start_service(site, "live")
        live_dataset = streams.connect(site, caster, simulation.antex)
        first_moment = START + 1.5 * HOUR
        streams.send(streams.encoded_until(first_moment))
        wait_for(lambda: map_time(site, live_dataset) == first_moment, "the first map")
        probe(site, probed, other.token, 2)
        live_before = site.api(f"live/{live_dataset}/")

        # Beside one running job: there is only one worker so far.
        flood_runs = [site.start_run(run["dataset"]) for _ in range(FLOOD_RUNS)]
        usual = probe(site, probed, other.token, 20)

        start_worker(site, "b")
        wait_for(lambda: site.api("runs/?status=running")["count"] == 2, "the second worker's run")
        beside_two = probe(site, probed, other.token, 10)

        stopping = threading.Event()
        deadline = time.monotonic() + FLOOD_S
        with ThreadPoolExecutor(32) as threads:
            clients = [threads.submit(keep_asking, site, *asked, deadline) for asked in heavy_requests(site, run["id"])]
            last_moment = threads.submit(keep_streaming, streams, first_moment)
            messages = threads.submit(most_messages, site, stopping)
            small = threads.submit(small_run, other, small_dataset)
            try:
                flooded = probe(site, probed, other.token, FLOOD_S)
                statuses = sum((client.result() for client in clients), Counter())
                idle_after_s = seconds_until_idle(site.web)
            finally:
                stopping.set()

        wait_for(lambda: map_time(site, live_dataset) == last_moment.result(), "the last map")
        wait_for(lambda: site.api(f"runs/?dataset={live_dataset}&status=running")["count"] == 0, "its end")
        time.sleep(2)  # `live` counts a solution at its next step
        live = site.api(f"live/{live_dataset}/")
        small = other.when(small.result(), "done")
        queued, started = (datetime.fromisoformat(small[key]) for key in ("created", "started"))
        query = "SELECT count(*) FROM runs_predictionrun WHERE id = ANY(%s) AND started BETWEEN %s AND %s"
        (passed_by,) = database.execute(query, [flood_runs, queued, started]).fetchone()
        assert site.api(f"runs/{flood_runs[-1]}/")["status"] == "queued"

    for name, usual_ms, flooded_ms, two_ms in zip(
        ("`/healthz`", "a point query"), usual, flooded, beside_two, strict=True
    ):
        yield row(f"{name} during the flood, median", flooded_ms[0], "ms", "one running job", usual_ms[0])
        yield row("its 95th percentile", flooded_ms[1], "ms", "one running job", usual_ms[1])
        yield row("its median beside two jobs and no heavy request", two_ms[0], "ms", "one running job", usual_ms[0])

    yield row(
        f"the wait of another user's small run, behind {FLOOD_RUNS} runs", (started - queued).total_seconds(), "s"
    )
    yield row("the flood's runs that started meanwhile", passed_by, "")
    for key in ("solved", "skipped"):
        yield row(f"live solutions {key}, with one due every {LIVE_STEP_S} s", live[key] - live_before[key], "")
    yield row("the most messages waiting in Redis", messages.result(), "")

    assert set(statuses) <= {200, 429, "left"}, statuses
    for status, outcome in {200: "answered", 429: "refused", "left": "given up"}.items():
        yield row(f"heavy requests of 16 clients, {outcome}", statuses[status], "")
    yield row("until gunicorn is idle, after the last client has left", idle_after_s, "s")
