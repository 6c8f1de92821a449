"""One user floods a real site, and another is still served. tests/benchmarks/load_speed.py measures the times."""

import os
import select
import signal
import socket
import sqlite3
from contextlib import ExitStack, closing
from itertools import pairwise

import pytest
import requests

from tests.service.test_cluster import SERVICES, logged
from tests.support.processes import Installation, kill, wait_for, workers_of
from tests.support.simulated import START, WHEN, WHERE, small_files
from webapp.runs.queue.broker import MOST_NUDGES

pytestmark = pytest.mark.long

SETTINGS = {"TROPNET_LOG_LEVEL": "INFO", "TROPNET_THREADS": "1", "TROPNET_WORKERS": "1", "C_FORCE_ROOT": "1"}
FLOOD_RUNS = 20
QUEUE_LIVE = """
from webapp.catalog.models import Dataset
from webapp.runs import jobs
dataset = Dataset.objects.get(pk={dataset})
print(jobs.start_live(dataset, {{}}, {end}, dataset.files.all()).pk)
"""


@pytest.fixture(scope="module", params=["cluster", "serve"])
def site(request, tmp_path_factory):
    """With one worker, a public run, and a second user who has a dataset."""
    with Installation(tmp_path_factory.mktemp("load"), **SETTINGS) as own:
        if request.param == "serve":
            own.web = own.worker = own.serve()
        else:
            own.with_postgres().start_redis()
            own.web = own.gunicorn(*SERVICES["web"]["command"])
            own.worker = own.start(*SERVICES["worker"]["command"])
            own.start(*own.tropnet, "live")

        own.dataset = own.upload(small_files())
        own.api(f"datasets/{own.dataset}/", "PATCH", json={"visibility": "public"})
        own.run = own.start_run(own.dataset)
        own.other = own.another_user("other")
        own.when(own.run, "done")
        yield own


def freeze_workers(site, thawing):
    # A worker that was frozen while it wrote to SQLite would lock everybody out.
    with closing(sqlite3.connect(site.folder / "data" / "tropnet.sqlite3", timeout=120)) as database:
        database.execute("BEGIN IMMEDIATE")
        for pid in workers_of(site.worker):
            os.kill(pid, signal.SIGSTOP)
            thawing.callback(os.kill, pid, signal.SIGCONT)


def test_behind_a_flood_of_runs_live_goes_on_and_another_user_is_next(site):
    flood = [site.start_run(site.dataset) for _ in range(FLOOD_RUNS)]

    # The one worker is frozen in its task, as if that took hours.
    wait_for(lambda: site.api("runs/?status=running")["count"], "a run of the flood")
    with ExitStack() as thawing:
        freeze_workers(site, thawing)

        small = site.other.api("studies/", "POST", json={"kind": "budget"})
        assert small["queue_place"] == 1

        code = QUEUE_LIVE.format(dataset=site.dataset, end=START + 5400)
        site.when(site.command("shell", "-c", code).stdout.split()[-1], "done")
        if hasattr(site, "redis"):
            assert site.redis.llen("celery") <= MOST_NUDGES

    small = site.other.when(small["id"], "done", route="studies")
    starts = [site.api(f"runs/{run}/cancel/", "POST")["started"] for run in reversed(flood)]
    assert not [start for start in starts if start and small["created"] < start < small["started"]]


def ask_without_waiting(site, route):
    connection = socket.create_connection(("127.0.0.1", int(site.url.rpartition(":")[2])))
    connection.sendall(f"GET /api/v1/{route} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    return connection


def flood_with_cubes(site, connections):
    """Ask for twelve large cubes with no token. All but one must be refused; that one's connection is returned."""
    route = f"runs/{site.run}/export/netcdf/?cells=800"
    waiting = {connections.enter_context(ask_without_waiting(site, route)) for _ in range(12)}
    while len(waiting) > 1:
        answered, _, _ = select.select(waiting, [], [], 120)
        assert answered
        for connection in answered:
            head = connection.recv(4096)
            assert head.startswith(b"HTTP/1.1 429") and b"Retry-After" in head, head
            waiting.remove(connection)
    return waiting.pop()


def anonymous_map(site):
    """Just large enough to need a place."""
    with requests.Session() as http:
        http.trust_env = False
        return http.get(f"{site.url}/api/v1/runs/{site.run}/map/?cells=320", timeout=120)


def test_a_flood_of_heavy_requests_is_refused_and_stops_when_its_clients_leave(site):
    with ExitStack() as connections:
        flood_with_cubes(site, connections)

        assert site.http.get(f"{site.url}/healthz").ok
        assert site.other.api(f"runs/{site.run}/predict/", params={"time": WHEN, **WHERE})["ztd_m"]
        assert site.other.api(f"runs/{site.run}/map/?cells=320")["values_m"]

    def cube_statuses():
        return [line["status"] for line in logged(site.web, "tropnet.request") if "/export/" in line["path"]]

    wait_for(lambda: len(cube_statuses()) == 12, "the last cube to end")
    assert sorted(cube_statuses()) == [429] * 11 + [499]
    assert anonymous_map(site).json()["values_m"]


def test_a_place_is_free_again_when_its_process_is_killed(site):
    with ExitStack() as connections:
        flood_with_cubes(site, connections)
        kill(site.web)

    if site.worker is site.web:
        site.web = site.worker = site.serve()
    else:
        site.web = site.gunicorn(*SERVICES["web"]["command"])
    assert anonymous_map(site).ok


def test_messages_do_not_pile_up_while_no_worker_runs_and_all_workers_then_get_work(tmp_path):
    with Installation(tmp_path, **SETTINGS, TROPNET_LEASE_S="3").with_postgres() as site:
        site.start_redis()
        site.gunicorn(*SERVICES["web"]["command"])
        site.start(*SERVICES["beat"]["command"])
        for _ in range(MOST_NUDGES + 2):
            site.api("studies/", "POST", json={"kind": "budget"})

        def looks_at_the_queue():
            return site.redis.info("commandstats")["cmdstat_llen"]["calls"]

        assert MOST_NUDGES <= site.redis.llen("celery") <= MOST_NUDGES + 1  # beat may add a sweep at the same moment

        # Redis loses the nudges. Kombu asks for four lengths in each look, and only beat looks now.
        looks_before = looks_at_the_queue()
        site.redis.delete("celery")
        wait_for(lambda: looks_at_the_queue() >= looks_before + 4 * 5, "five of beat's sweeps")
        assert site.redis.llen("celery") == 1

        # That one sweep is all that is left in the broker.
        site.start("celery", "-A", "webapp.celery", "worker", "--concurrency", "2")
        wait_for(lambda: site.api("studies/?status=done")["count"] == MOST_NUDGES + 2, "the studies")
        spans = sorted((study["started"], study["finished"]) for study in site.api("studies/")["results"])
        assert any(later_start < earlier_end for (_, earlier_end), (later_start, _) in pairwise(spans))


def test_celerys_workers_give_way_to_the_web_processes(site):
    def niceness(pid):
        return os.getpriority(os.PRIO_PROCESS, pid) - os.nice(0)

    assert niceness(site.web.pid) == 0
    if site.worker is not site.web:
        assert {niceness(pid) for pid in workers_of(site.worker)} == {6}
