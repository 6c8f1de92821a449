"""`serve` on SQLite, as real processes."""

import os
import signal
import socket
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from engine.simulation.network import scattered
from tests.support.processes import Installation, kill, wait_for, workers_of
from tests.support.simulated import WHEN, WHERE, small_files, small_result, zenith_table


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Installation(tmp_path_factory.mktemp("site"), TROPNET_LEASE_S="2") as own:
        own.server = own.serve()
        own.dataset = own.upload(small_files())
        yield own


def attempts(site, run):
    with closing(sqlite3.connect(site.folder / "data" / "tropnet.sqlite3")) as database:
        return database.execute("SELECT max(attempts) FROM runs_task WHERE run_id = ?", [run]).fetchone()[0]


def test_the_answer_to_head_has_no_body(site):
    for route in ("runs/", f"files/{site.api('files/')['results'][0]['id']}/download/"):
        request = f"HEAD /api/v1/{route} HTTP/1.0\r\nHost: localhost\r\nAuthorization: Bearer {site.token}\r\n\r\n"
        with socket.create_connection(("127.0.0.1", int(site.url.rpartition(":")[2]))) as connection:
            connection.sendall(request.encode())
            head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
        assert (head.split()[1], body) == (b"200", b"")


@pytest.mark.long
def test_a_run_is_taken_up_again_after_the_server_is_killed(site):
    run = site.start_run(site.dataset)
    site.when(run, "running")
    kill(site.server)
    site.server = site.serve()
    assert site.when(run, "done")["validation"] == small_result().summary["validation"]
    assert site.api(f"runs/{run}/zenith/")["count"] == len(small_result().series)


@pytest.mark.long
def test_a_run_that_kills_its_worker_every_time_ends_as_failed(site):
    run = site.start_run(site.dataset)
    for attempt in (1, 2, 3):
        wait_for(lambda attempt=attempt: attempts(site, run) == attempt, f"try {attempt}")
        for pid in workers_of(site.server):
            with suppress(ProcessLookupError):  # an earlier test's worker may just be ending
                os.kill(pid, signal.SIGKILL)
    assert "died on each of 3 tries" in site.when(run, "failed")["error"]


def test_a_running_run_can_be_cancelled_and_repeated(site):
    run = site.start_run(site.dataset)
    site.when(run, "running")
    site.api(f"runs/{run}/cancel/", "POST")
    site.when(site.api(f"runs/{run}/repeat/", "POST")["id"], "done")
    assert (site.api(f"runs/{run}/")["status"], site.api(f"runs/{run}/stations/")["count"]) == ("cancelled", 0)


def test_a_cut_upload_leaves_no_dataset(site):
    before = site.api("datasets/")["count"]
    head = f"POST /api/v1/datasets/ HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {site.token}\r\n"
    head += "Content-Type: multipart/form-data; boundary=b\r\nContent-Length: 900000\r\n\r\n"
    head += '--b\r\nContent-Disposition: form-data; name="files"; filename="o.sp3"\r\n\r\n'
    with socket.create_connection(("127.0.0.1", int(site.url.rsplit(":", 1)[1]))) as connection:
        connection.sendall(head.encode() + small_files()["orbits.sp3"])
        connection.shutdown(socket.SHUT_WR)
        assert b" 201 " not in connection.recv(100)
    assert site.api("datasets/")["count"] == before


@pytest.mark.long
def test_uploads_runs_and_readers_at_once_never_find_the_database_locked(site):
    def user(seed):
        run = site.start_run(site.upload({"z": zenith_table(scattered(30), 24, seed)[0]}))
        wait_for(
            lambda: site.api("stations/") and site.api("runs/") and site.api(f"runs/{run}/")["status"] == "done",
            "the run",
        )
        return site.api(f"runs/{run}/predict/", params={"time": WHEN, **WHERE})["ztd_m"]

    with ThreadPoolExecutor(4) as users:
        assert len(set(users.map(user, range(4)))) == 4
    assert "locked" not in site.server.log.read_text()


def test_a_command_fails_with_a_message_and_no_traceback(site):
    done = site.command("process", __file__, check=False)
    assert (done.returncode, done.stdout, "Traceback" in done.stderr) == (1, "", False)
    assert "Add RINEX observation files" in done.stderr


@pytest.mark.long
def test_a_back_up_from_sqlite_restores_into_postgresql(site, tmp_path):
    run = site.when(site.start_run(site.dataset), "done")["id"]
    site.command("backup", tmp_path / "all.zip")
    with Installation(tmp_path / "new").with_postgres() as new:
        new.command("restore", tmp_path / "all.zip")
        assert "already has" in new.command("restore", tmp_path / "all.zip", check=False).stderr
        new.serve()
        point = {"params": {"time": WHEN, **WHERE}}
        for route in ("files/", "weather/", f"runs/{run}/zenith/", f"runs/{run}/predict/"):
            assert new.api(route, **point) | {"next": None} == site.api(route, **point) | {"next": None}
        assert new.api(f"runs/{run}/")["validation"] == site.api(f"runs/{run}/")["validation"]
        assert new.when(new.start_run(site.dataset), "done")["id"] > run
