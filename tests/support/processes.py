"""An installation of TropNet as real processes, with a folder, a database and a broker of its own."""

import copy
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

import psycopg
import pytest
import redis
import requests

from tests.support.real import program
from tests.support.simulated import as_bytes

ROOT = Path(__file__).parents[2]
POSTGRES = os.environ.get("TROPNET_TEST_POSTGRES", "postgres://postgres@127.0.0.1/postgres")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=120):
    """The condition's first true value. The time only ends a test that would otherwise hang."""
    deadline = time.monotonic() + seconds
    pause_s = 0.02
    while time.monotonic() < deadline:
        with suppress(requests.ConnectionError, redis.ConnectionError):
            if value := condition():
                return value

        # Each question takes processor time from the work that is awaited.
        time.sleep(pause_s)
        pause_s = min(1.5 * pause_s, 0.2)
    raise AssertionError(f"Waited in vain for {what}.")


class Installation(ExitStack):
    def __init__(self, folder, tropnet=(sys.executable, ROOT / "manage.py"), cwd=ROOT, **environment):
        super().__init__()
        self.folder = Path(folder)
        self.tropnet = list(tropnet)
        self.cwd = cwd
        self.url = ""
        self.http = requests.Session()
        self.folder.mkdir(parents=True, exist_ok=True)
        # Every archive is behind a port that is ours and refuses, unless the test brings a mirror.
        refusing = self.enter_context(socket.socket())
        refusing.bind(("127.0.0.1", 0))
        own = {
            "TROPNET_ARCHIVE_MIRROR": f"http://127.0.0.1:{refusing.getsockname()[1]}",
            "TROPNET_DATA_DIR": str(self.folder / "data"),
            "DATABASE_URL": "",
            "CELERY_BROKER_URL": "",
            "NO_PROXY": "127.0.0.1",
        }
        self.environment = (
            os.environ | own | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"} | environment
        )
        self.http.trust_env = False

    def with_postgres(self):
        try:
            server = self.enter_context(psycopg.connect(POSTGRES, autocommit=True))
        except psycopg.OperationalError:
            pytest.skip(f"PostgreSQL does not answer at {POSTGRES}; set TROPNET_TEST_POSTGRES.")
        name = f"tropnet_test_{uuid.uuid4().hex}"
        server.execute(f"CREATE DATABASE {name}")
        self.callback(server.execute, f"DROP DATABASE {name} WITH (FORCE)")
        self.environment["DATABASE_URL"] = f"{POSTGRES.rsplit('/', 1)[0]}/{name}"
        return self

    def start_redis(self):
        """A server of its own, which a test may stop or empty."""
        url = self.environment["CELERY_BROKER_URL"] = (
            self.environment["CELERY_BROKER_URL"] or f"redis://127.0.0.1:{free_port()}/0"
        )
        port = re.search(r":(\d+)/", url)[1]
        process = self.start(
            program("redis-server"), "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", self.folder
        )
        self.redis = redis.Redis.from_url(url)
        wait_for(self.redis.ping, "Redis")
        return process

    def start(self, *words):
        """In a process group of its own, with its output in `process.log`."""
        log = self.folder / f"{Path(words[0]).name}-{uuid.uuid4().hex[:6]}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [*map(str, words)], cwd=self.cwd, env=self.environment, stdout=file, stderr=file, start_new_session=True
            )
        process.log = log
        self.callback(kill, process)
        return process

    def command(self, *words, check=True):
        done = subprocess.run(
            [*map(str, [*self.tropnet, *words])],
            cwd=self.cwd,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=1500,
        )
        assert not (check and done.returncode), done.stderr
        return done

    def process(self, *words):
        return json.loads(self.command("process", *words, "--json").stdout)

    def serve(self, *flags):
        process = self.start(*self.tropnet, "serve", "--port", "0", *flags)

        def link():
            assert process.poll() is None, process.log.read_text()
            return re.search(r"(http://127.0.0.1:\d+)\S+token=(\S+)\n", process.log.read_text())

        self.link, self.url, self.token = wait_for(link, "the link").group(0, 1, 2)
        self.http.headers["Authorization"] = f"Bearer {self.token}"
        return process

    def gunicorn(self, *words):
        self.token, address = self.command("token").stdout.strip(), f"127.0.0.1:{free_port()}"
        process = self.start(*(address if word == "0.0.0.0:8000" else word for word in words))
        self.url, self.http.headers["Authorization"] = f"http://{address}", f"Bearer {self.token}"
        wait_for(lambda: self.http.get(f"{self.url}/readyz").ok, "gunicorn")
        return process

    def another_user(self, name):
        """The same site with the token of a new account that is no superuser."""
        self.command("shell", "-c", f"from django.contrib.auth.models import User; User.objects.create_user({name!r})")
        other = copy.copy(self)
        other.token = self.command("token", "--user", name).stdout.strip()
        other.http = requests.Session()
        other.http.trust_env = False
        other.http.headers["Authorization"] = f"Bearer {other.token}"
        return other

    def api(self, route, method="GET", **request):
        response = self.http.request(method, f"{self.url}/api/v1/{route}", timeout=600, **request)
        assert response.ok, response.text
        return response.json()

    def upload(self, files):
        return self.api("datasets/", "POST", files=[("files", (name, as_bytes(data))) for name, data in files.items()])[
            "id"
        ]

    def start_run(self, dataset, **options):
        return self.api("runs/", "POST", json={"dataset": dataset, "options": options})["id"]

    def when(self, run, *statuses, route="runs", seconds=120):
        def reached():
            job = self.api(f"{route}/{run}/")
            assert job["status"] in (*statuses, "queued", "running"), job
            return job["status"] in statuses and job

        return wait_for(reached, f"{route} {run} to be {statuses}", seconds)


def kill(process):
    """The process and all that it started, without warning."""
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def workers_of(process):
    """The ids of the processes that a server or a Celery worker has started to do its tasks."""
    children = [pid for file in Path(f"/proc/{process.pid}/task").glob("*/children") for pid in _read(file).split()]
    return [
        int(pid) for pid in children if (line := _read(Path(f"/proc/{pid}/cmdline"))) and "resource_tracker" not in line
    ]


def _read(path):
    with suppress(OSError):
        return path.read_text()
    return ""
