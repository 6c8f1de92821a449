"""A record of half a year: zenith/alps, added day by day or month by month."""

import gzip
import json
import shutil
import statistics
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache, partial
from itertools import groupby

from tests.benchmarks.measuring import CACHE, cost, cost_rows, row
from tests.support import real
from tests.support.processes import ROOT, Installation

HALF_YEAR, TENTH = 180, 18
PLACE = "latitude=45.8&longitude=9.5&height=500"
#: Both the short and the long record have this time.
TIME = "2011-01-10T12:00:00Z"

#: This adds each file in turn, in one process.
_ADD_EACH = """import io, sys
from django.core.management import call_command
stations, first, *others = sys.argv[1:]
call_command("process", stations, first, stdout=io.StringIO())
for path in others:
    call_command("process", path, "--dataset", "1", stdout=io.StringIO())"""


@cache
def daily_files():
    folder = CACHE / "alps-days"
    folder.mkdir(exist_ok=True)
    for month in monthly_files():
        header, *rows = gzip.decompress(month.read_bytes()).decode().splitlines(keepends=True)
        for day, own in groupby(sorted(rows, key=day_of), day_of):
            (folder / f"{day}.csv").write_text("".join([header, *own]))
    return sorted(folder.iterdir())


def day_of(row):
    return row.split(",")[1][:10]


def monthly_files():
    return sorted(real.data("zenith", "alps").glob("*.csv.gz"))


def stations_file():
    return real.data("zenith", "alps", "stations.csv")


def store(name, files):
    """The folder of an installation whose dataset 1 got these files one by one, with a run after each."""
    folder = CACHE / f"record-{name}"
    if not (folder / "done").exists():
        shutil.rmtree(folder, ignore_errors=True)
        with Installation(folder, DJANGO_SETTINGS_MODULE="webapp.settings") as site:
            script = f"import django\ndjango.setup()\n{_ADD_EACH}"
            cost(sys.executable, "-c", script, stations_file(), *files, environment=site.environment)
        (folder / "done").touch()
    return folder


def by_day(days):
    return store(f"{days}-days", daily_files()[:days])


def by_month():
    return store("months", monthly_files())


def command_cost(site, *words):
    return cost(sys.executable, ROOT / "manage.py", *words, environment=site.environment)


@contextmanager
def served(folder):
    """A new server, which has opened no result."""
    with Installation(folder) as site:
        site.serve()
        site.http.get(f"{site.url}/api/v1/datasets/")
        yield site


def seconds_of(site, route):
    started = time.perf_counter()
    response = site.http.get(f"{site.url}/{route}")
    assert response.ok, response.text
    return time.perf_counter() - started, response


def adding_a_day():
    def once(half_year):
        with tempfile.TemporaryDirectory() as folder, Installation(folder) as site:
            if half_year:
                shutil.copytree(half_year / "data", site.folder / "data")
                return command_cost(site, "process", daily_files()[HALF_YEAR], "--dataset", "1")
            site.command("token")
            return command_cost(site, "process", stations_file(), daily_files()[HALF_YEAR])

    added, alone = (min(once(folder) for _ in range(3)) for folder in (by_day(HALF_YEAR), None))
    yield from cost_rows("adding a day of alps to 180 days", added, "that day alone", alone)


def series():
    routes = {
        "a point's series": f"api/v1/datasets/1/series/?{PLACE}",
        "a station's series": "api/v1/datasets/1/zenith/?station=COMO&page_size=10000",
    }
    for work, route in routes.items():
        figures = []
        for folder in (by_month(), by_day(HALF_YEAR)):
            tries = []
            for _ in range(3):
                with served(folder) as site:
                    seconds_of(site, f"api/v1/datasets/1/series/?{PLACE}&time={TIME}")  # it loads the code and terrain
                    seconds, response = seconds_of(site, route)
                    tries.append(seconds)
            answer = json.loads(response.text)
            assert len(answer.get("time") or answer["results"]) > 2000
            figures.append(min(tries))
        yield row(f"{work} over half a year of monthly runs", figures[0], "s", "daily runs", figures[1])


def growth():
    def first_map(days):
        with served(by_day(days)) as site:
            site.api("datasets/1/", "PATCH", json={"visibility": "public"})
            page_s, _ = seconds_of(site, "datasets/1/")
            map_s, _ = seconds_of(site, f"api/v1/datasets/1/levels/?time={TIME}")
            return page_s + map_s

    def point_query(days, route):
        with served(by_day(days)) as site:
            return statistics.median(seconds_of(site, f"{route}{PLACE}&time={TIME}")[0] for _ in range(300))

    works = {
        "the page and its first map": first_map,
        "a point query": partial(point_query, route="api/v1/datasets/1/predict/?"),
        "a point query that names no dataset": partial(point_query, route="api/v1/delay/?"),
    }
    for work, measure in works.items():
        tries = [(measure(HALF_YEAR), measure(TENTH)) for _ in range(3)]
        long_s, short_s = map(min, zip(*tries, strict=True))
        yield row(f"{work}, on {HALF_YEAR} days", 1000 * long_s, "ms", f"{TENTH} days", 1000 * short_s)


def export_memory():
    formats = {"zenith-csv": [], "zenith-netcdf": [], "sinex-tro": [], "cost716": [], "netcdf": ["--cells", "30"]}
    with tempfile.TemporaryDirectory() as folder, Installation(by_day(HALF_YEAR)) as site:
        for name, flags in formats.items():
            export = partial(command_cost, site, "export", "dataset:1", name, f"{folder}/file", *flags)
            tenth, third, whole = export("--end", "2011-01-18T23:59"), export("--end", "2011-03-01T23:59"), export()
            yield from cost_rows(f"exporting {HALF_YEAR} days as {name}", whole, f"{TENTH} days", tenth)
            yield row("its memory", whole.megabytes, "MB", "60 days", third.megabytes)


def record():
    for benchmark in (adding_a_day, series, growth, export_memory):
        yield from benchmark()
