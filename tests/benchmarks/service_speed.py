"""The site under load, on PostgreSQL, gunicorn and Celery. All traffic stays on 127.0.0.1 and ends by itself."""

import http.client
import json
import os
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import psycopg
import yaml
from playwright.sync_api import sync_playwright

from tests.benchmarks.engine_speed import _rtklib
from tests.benchmarks.measuring import cost, cost_rows, daily, fastest, row, simulated
from tests.support import real
from tests.support.processes import ROOT, Installation, kill, wait_for
from tests.support.simulated import WHEN, WHERE

SERVICES = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]


@contextmanager
def cluster(**settings):
    with (
        tempfile.TemporaryDirectory() as folder,
        Installation(folder, C_FORCE_ROOT="1", **settings).with_postgres() as site,
    ):
        site.broker = site.start_redis()
        site.web = site.gunicorn(*SERVICES["web"]["command"])
        yield site


def start_worker(site, name):
    site.environment["TROPNET_LOG_LEVEL"] = "INFO"
    worker = site.start(*SERVICES["worker"]["command"], "-n", name)
    wait_for(lambda: "ready" in worker.log.read_text(), "the worker")
    return worker


def send(site, connection, route, body=None):
    headers = {"Authorization": f"Bearer {site.token}", "Content-Type": "application/json"}
    connection.request("POST" if body else "GET", route, body, headers)
    response = connection.getresponse()
    response.read()
    return response.status


def connect(site):
    return http.client.HTTPConnection(site.url.removeprefix("http://"))


def load(site, route, seconds):
    """The 95th percentile in ms, the requests and the errors of eight clients."""

    def client(_):
        connection, rows, deadline = connect(site), [], time.monotonic() + seconds
        while (started := time.monotonic()) < deadline:
            rows.append((send(site, connection, route) != 200, time.monotonic() - started))
        return rows

    with ThreadPoolExecutor(8) as clients:
        errors, durations = np.concatenate(list(clients.map(client, range(8)))).T
    return 1000 * np.quantile(durations, 0.95), len(errors), int(errors.sum())


def queries():
    with cluster() as site:
        run = site.process(simulated(10, 24))
        route = f"/api/v1/runs/{run['id']}/predict/"
        one = f"{route}?{urlencode({'time': WHEN, **WHERE})}"
        load(site, one, 3)
        trivial, quiet = load(site, "/api/v1/", 15)[0], load(site, one, 60)
        yield row("a point query, 8 clients, 95th percentile", quiet[0], "ms", "the API's root", trivial)
        yield row("its requests in a minute", quiet[1], "")
        yield row("its errors", quiet[2], "")

        places = np.random.default_rng(0).uniform([48.3, 10, 100], [49.7, 12, 900], (10_000, 3)).round(4).tolist()
        bodies = [
            json.dumps({"points": [{"time": WHEN, **dict(zip(WHERE, place, strict=True))} for place in own]})
            for own in (places[:1], places)
        ]
        connection = connect(site)
        single, many = (fastest(lambda body=body: send(site, connection, route, body), 12) for body in bodies)
        yield row("10,000 points in one request", 1000 * many, "ms", "one point", 1000 * single)

        start_worker(site, "a")
        for _ in range(4):
            last = site.start_run(run["dataset"])
        trivial, busy = load(site, "/api/v1/", 10)[0], load(site, one, 60)
        assert site.api(f"runs/{last}/")["status"] != "done"
        yield row("a point query while a run executes", busy[0], "ms", "the API's root", trivial)
        yield row("its requests in a minute", busy[1], "")
        yield row("its errors", busy[2], "")


def workers():
    with cluster(TROPNET_THREADS="1") as site:
        dataset = site.upload({path.name: path.read_bytes() for path in daily(simulated(4, 240)).iterdir()})
        seconds = []
        for name in "ab":
            start_worker(site, name)
            seconds.append(fastest(lambda: site.when(site.start_run(dataset), "done", seconds=1200), 1))
    yield row("10 days on two Celery workers of one thread", seconds[1], "s", "one worker", seconds[0])


def _peak_megabytes(worker):
    """Of the process that does its tasks."""
    return max(
        int(line.split()[1]) / 1024
        for child in Path(f"/proc/{worker.pid}/task/{worker.pid}/children").read_text().split()
        for line in Path(f"/proc/{child}/status").read_text().splitlines()
        if line.startswith("VmHWM")
    )


def country(receivers=None):
    """Two workers go first, so that they have no gain from a warm disk. RECEIVERS=100 makes the network smaller."""
    receivers = receivers or int(os.environ.get("RECEIVERS", "500"))
    with cluster(TROPNET_THREADS="1") as site:
        paths = sorted(simulated(receivers, 24).iterdir())
        dataset = site.upload({path.name: path.read_bytes() for path in paths})
        pair = [start_worker(site, name) for name in "ab"]
        runs = []

        def solve():
            runs.append(site.start_run(dataset))
            wait_for(lambda: time.sleep(0.5) or site.api(f"runs/{runs[-1]}/")["finished"], "the run", 3600)

        two_s = fastest(solve, 1)
        megabytes = sorted(_peak_megabytes(worker) for worker in pair)
        kill(pair[1])
        one_s = fastest(solve, 1)

        shared, alone = (site.when(run, "done") for run in runs)
        assert shared["validation"] == alone["validation"]
    work = f"a day of {receivers} simulated receivers on two Celery workers of one thread"
    yield row(work, two_s, "s", "one worker", one_s)
    yield row("the larger worker's memory", megabytes[1], "MB", "the other worker", megabytes[0])


def lost_helper(receivers=40):
    """The worker that helps is killed while it holds a subtask. The day's own worker does that subtask instead."""
    with (
        cluster(TROPNET_THREADS="1") as site,
        psycopg.connect(site.environment["DATABASE_URL"], autocommit=True) as database,
    ):
        dataset = site.upload({path.name: path.read_bytes() for path in sorted(simulated(receivers, 24).iterdir())})
        start_worker(site, "a")
        started = time.perf_counter()
        alone = site.when(site.start_run(dataset), "done", seconds=1200)
        alone_s = time.perf_counter() - started

        def is_running(kind):
            query = "SELECT count(*) FROM runs_task WHERE kind = %s AND status = 'running'"
            return database.execute(query, [kind]).fetchone()[0]

        started = time.perf_counter()
        run = site.start_run(dataset)
        wait_for(lambda: is_running("window"), "the first worker to take the day")
        helper = start_worker(site, "b")
        wait_for(lambda: is_running("piece"), "the second worker to take a subtask")
        kill(helper)
        was_holding = is_running("piece")
        disturbed = site.when(run, "done", seconds=1200)
        disturbed_s = time.perf_counter() - started

        assert was_holding
        assert disturbed["validation"] == alone["validation"]
    work = f"a day of {receivers} simulated receivers, with its second worker killed in a subtask"
    yield row(work, disturbed_s, "s", "one worker", alone_s)


def _browser(playwright):
    path = shutil.which("chromium-headless-shell") or real.program("chromium")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
    return playwright.chromium.launch(executable_path=path, args=flags)


def _page(site, browser, run):
    """Seconds to the first map, megabytes of data before it, and seconds for a move of the slider."""
    page, responses = browser.new_page(), []
    page.request.get(site.link)
    page.on("response", lambda response: responses.append(response))

    def show():
        page.goto(f"{site.url}/runs/{run}/")
        page.wait_for_function("() => document.querySelector('[data-about]').textContent")

    def move():
        before = page.locator("[data-about]").text_content()
        page.get_by_label("Time", exact=True).press("ArrowRight")
        page.wait_for_function("text => document.querySelector('[data-about]').textContent !== text", arg=before)

    show()
    page.wait_for_load_state("networkidle")
    size = sum(len(response.body()) for response in responses if "/static/" not in response.url)
    return fastest(show, 4), size / 1e6, np.median([fastest(move, 1) for _ in range(7)])


def pages():
    with tempfile.TemporaryDirectory() as folder, Installation(folder) as site, sync_playwright() as playwright:
        hungary = site.process(*real.paths("hungary"))["id"]
        site.serve("--demo")
        browser = _browser(playwright)
        (a, size, b), (c, _, d) = (_page(site, browser, run) for run in (hungary, hungary + 1))
    yield row("hungary's page, to the first map", a, "s", "the demonstration", c)
    yield row("its data", size, "MB")
    yield row("a move of its time slider", b, "s", "the demonstration", d)


def _upload_to_map(site, page, paths):
    """Seconds from choosing the files to the first map, and to the scores. The run starts when its button appears."""
    page.goto(f"{site.url}/datasets/new/")
    started = time.perf_counter()
    page.set_input_files("#files", paths)
    page.get_by_role("button", name="Run", exact=True).click()
    page.locator("[data-state=drawn]").wait_for()
    map_s = time.perf_counter() - started

    page.get_by_role("link", name="The improvement for each baseline").wait_for()
    return map_s, time.perf_counter() - started


def first_map():
    """With all systems, on a server that is already running, as a user does it."""
    with tempfile.TemporaryDirectory() as folder:
        theirs_s = fastest(lambda: _rtklib(Path(folder)), 2)

    paths = [file for path in real.paths("sao-paulo") for file in [path, *sorted(path.rglob("*"))] if file.is_file()]
    tries = []
    with sync_playwright() as playwright:
        browser = _browser(playwright)
        for _ in range(3):
            # Each try has a new site and an empty browser cache, so that it gains nothing from the one before.
            with tempfile.TemporaryDirectory() as folder, Installation(folder) as site, browser.new_page() as page:
                site.serve()
                page.set_default_timeout(300_000)
                page.goto(site.link, wait_until="networkidle")
                tries.append(_upload_to_map(site, page, paths))

    map_s, scores_s = min(tries)
    for end, seconds in (("the first map", map_s), ("the scores", scores_s)):
        yield row(f"sao-paulo, all systems, files to {end} in the browser", seconds, "s", "RTKLIB", theirs_s)


def insar():
    """Across the Sierra Nevada, on the bundled terrain."""
    scene = ["--bounds", "-120", "-117.2", "35.5", "37.75", "--pixel-m", "90"]
    dates = ["2016-01-01", "2016-01-25", "2016-02-18", "2016-03-13", "2016-04-06", "2016-04-30"]
    with tempfile.TemporaryDirectory() as folder, Installation(folder) as site:
        site.process(*real.paths("western-us"))
        command = [sys.executable, "manage.py", "export", "latest", "insar-stack", f"{folder}/stack.zip", *scene]
        one, six = (cost(*command, "--times", *own, environment=site.environment) for own in (dates[:1], dates))
    yield from cost_rows("an InSAR stack of 250 km at 90 m from western-us, 6 dates", six, "one date", one)


def _copy(database, table, changes, copies):
    names = [
        row[0]
        for row in database.execute(
            "SELECT column_name FROM information_schema.columns WHERE table_name = %s AND column_name <> 'id'", [table]
        )
    ]
    columns, values = (", ".join(own.get(name, f'"{name}"') for name in names) for own in ({}, changes))
    database.execute(f"INSERT INTO {table} ({columns}) SELECT {values} FROM {table}, generate_series(1, {copies}) n")


def large_tables():
    with cluster() as site, psycopg.connect(site.environment["DATABASE_URL"], autocommit=True) as database:
        site.process(simulated(4, 24))
        routes = ["/", "/runs/", "/datasets/", "/datasets/1/", "/datasets/1/instruments/", "/runs/1/stations/"]
        routes += [
            f"/api/v1/{route}"
            for route in (
                "runs/",
                "weather/",
                "weather/?dataset=1&site=S001",
                "runs/1/zenith/",
                f"delay/?{urlencode({'time': WHEN, **WHERE})}",
            )
        ]
        database.execute("UPDATE catalog_dataset SET visibility = 'public'")

        def slowest():
            connection = connect(site)
            assert {send(site, connection, route) for route in routes} == {200}
            return max((fastest(lambda route=route: send(site, connection, route)), route) for route in routes)

        before = slowest()
        _copy(database, "runs_predictionrun", {}, 999)
        for table, changes in (
            ("runs_zenithdelay", {"run_id": "2 + n % 999"}),
            ("catalog_weathersample", {"site": "site || n % 50"}),
        ):
            rows = database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
            _copy(database, table, changes | {"time": "time + n / 50 * interval '1 day'"}, 5_000_000 // rows)
        database.execute("VACUUM ANALYZE")
        after = slowest()
    work = f"the slowest page or list (`{after[1]}`) with 1,000 runs and 10 million rows"
    yield row(work, after[0], "s", "one run", before[0])
