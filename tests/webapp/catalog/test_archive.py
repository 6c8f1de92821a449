"""Downloads, from a server that the test runs on 127.0.0.1."""

import gzip
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from engine.core.errors import InputError
from engine.geodesy.time import from_calendar
from engine.inputs.checks import orbit_file_names
from tests.support.simulated import small_files
from tests.support.site import dataset_of, run_of
from webapp.runs import execution, jobs
from webapp.sources import archives

FINAL, _, RAPID, _ = (f"/2309/{name}" for name in orbit_file_names(from_calendar(2024, 4, 13)))


@pytest.fixture
def server(settings, monkeypatch, tmp_path):
    """`replies` has, by path, what to answer at each try: a status, a pause in seconds, or a body."""
    state = SimpleNamespace(replies={}, asked=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            reply = (state.replies.get(self.path) or [404]).pop(0)
            if isinstance(reply, float):
                return time.sleep(reply)
            self.send_response(reply if isinstance(reply, int) else 200)
            self.end_headers()
            return self.wfile.write(b"" if isinstance(reply, int) else reply)

    own = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=own.serve_forever, daemon=True).start()
    base = f"http://127.0.0.1:{own.server_port}"
    settings.ORBIT_URL, settings.ANTEX_URL = base + "/{week}/{name}", base + "/igs20.atx"
    monkeypatch.setattr(archives, "PAUSE_S", 0)
    monkeypatch.setattr(archives, "TIMEOUT_S", 1.0)
    yield state
    own.shutdown()


def bare(world):
    return dataset_of(world.bob, small_files(without=(".sp3", "broadcast.rnx", ".atx")))


def test_nothing_is_downloaded_by_default(world):
    with pytest.raises(InputError, match="no orbits"):
        jobs.start_run(bare(world))


def test_rapid_orbits_follow_final_ones_with_retries_and_a_cache(world, server):
    server.replies = {
        FINAL: [b"<html>Sign in</html>"],
        RAPID: [503, 1.5, gzip.compress(small_files()["orbits.sp3"])],
        "/igs20.atx": [small_files()["antennas.atx"]],
    }
    assert run_of(bare(world)).anchor == "ppp"
    assert server.asked == [FINAL, "/2309/igs23096.sp3.Z", RAPID, RAPID, RAPID, "/igs20.atx"]
    server.asked.clear()
    archives.complete(again := bare(world))
    assert set(again.files.values_list("kind", flat=True)) > {"orbits", "antennas"}
    assert server.asked == [FINAL, "/2309/igs23096.sp3.Z"]


def test_an_archive_that_has_nothing_fails_the_run_with_the_file_to_get(world, server):
    execution.finish(run := jobs.start_run(bare(world)))
    assert "IGS0OPSFIN_20241040000_01D_15M_ORB.SP3.gz" in run.error
