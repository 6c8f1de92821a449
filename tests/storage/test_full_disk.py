"""Real processes on a simulated disk that fills. The data are simulated."""

import json
import re
import sys

import pytest
import requests

from engine.exports import FORMATS
from engine.exports.virtual.files import VIRTUAL_FORMATS
from engine.simulation.network import scattered
from tests.storage.small_disk import SmallDisk
from tests.support.processes import Installation, wait_for
from tests.support.simulated import WHEN, WHERE, small_folder, zenith_table


@pytest.mark.long
@pytest.mark.parametrize("work", ["exports", "runs", "other_jobs", "uploads_and_fetches"])
def test_work_that_meets_a_full_disk_at_any_step_says_so_and_succeeds_once_there_is_room(tmp_path, work):
    with Installation(tmp_path, tropnet=(sys.executable, "-X", "faulthandler", "-m")) as site:
        SmallDisk.under(site)
        done = site.command("tests.storage.each_step", work, check=False)

    assert done.returncode == 0, done.stderr[-5000:]
    failures = json.loads(done.stdout)
    assert all(failures.values()), failures
    if work == "exports":
        assert {name.split()[0] for name in failures} >= {*FORMATS, *VIRTUAL_FORMATS}


def _assert_full(response):
    assert response.status_code == 507, response.text[:300]
    assert "The disk is full" in response.text


@pytest.mark.long
def test_a_site_on_a_full_disk_says_so_can_be_read_and_tidied_and_recovers(tmp_path):
    table = zenith_table(scattered(5), 3)[0]
    with Installation(tmp_path) as site:
        disk = SmallDisk.under(site)
        server = site.serve()
        dataset, unwanted = site.upload({"z": table}), site.upload({"z": table})
        run = site.when(site.start_run(dataset), "done")["id"]
        replay = site.start(*site.tropnet, "replay", small_folder() / "files", "--port", "0", "--speed", "30")
        address = wait_for(lambda: re.search(r"ntrip://\S+", replay.log.read_text()), "replay")[0]
        feed = site.api("live/", "POST", json={"addresses": [f"{address}/S001"]})["id"]

        def recorded_bytes():
            return sum(path.stat().st_size for path in tmp_path.glob("disk/data/live/*/*"))

        wait_for(recorded_bytes, "a recording")
        browser = requests.Session()
        browser.trust_env = False
        browser.get(site.link.strip())
        browser.get(f"{site.url}/datasets/new/")
        form = {"csrfmiddlewaretoken": browser.cookies["csrftoken"]}

        disk.fill()
        ready = site.http.get(f"{site.url}/readyz")
        assert (ready.status_code, ready.json()["database"]) == (503, True)
        assert "full in the data folder and the temporary folder" in ready.json()["message"]
        assert site.http.get(f"{site.url}/healthz").ok

        def assert_refused(content):
            _assert_full(site.http.post(f"{site.url}/api/v1/datasets/", files={"files": ("z", content)}))
            _assert_full(browser.post(f"{site.url}/datasets/new/", form, files={"files": ("z", content)}))

        assert_refused(table)
        assert "The disk is full" in site.when(site.start_run(dataset), "failed")["error"]
        wait_for(lambda: "cannot be written to disk" in site.http.get(f"{site.url}/api/v1/live/").text, "its error")

        assert 2 < site.api(f"runs/{run}/predict/", params={"time": WHEN, **WHERE})["ztd_m"] < 2.6
        assert browser.get(f"{site.url}/datasets/{dataset}/").ok
        assert site.http.delete(f"{site.url}/api/v1/datasets/{unwanted}/").status_code == 204
        site.command("backup", tmp_path / "elsewhere.zip")

        # This one fails already in the server's own buffer, before the site has the request.
        assert_refused(table * 8000)

        before = recorded_bytes()
        disk.make_room()
        assert site.http.get(f"{site.url}/readyz").ok
        site.when(site.start_run(site.upload({"z": table})), "done")
        wait_for(lambda: recorded_bytes() > before, "the recording to go on")

        # Its recorder writes on for a moment after the dataset has gone.
        site.http.delete(f"{site.url}/api/v1/datasets/{feed}/")
        replay.terminate()
        wait_for(lambda: not list(tmp_path.glob("disk/data/live/*")), "the spools to go")
        assert server.poll() is None


@pytest.mark.long
def test_a_full_temporary_folder_is_named_and_large_answers_still_arrive(tmp_path):
    with Installation(tmp_path) as site:
        disk = SmallDisk.under(site, "temporary")
        site.serve()
        run = site.when(site.start_run(site.upload({"z": zenith_table(scattered(5), 3)[0]})), "done")["id"]

        disk.fill()
        ready = site.http.get(f"{site.url}/readyz").json()
        assert (ready["room_in_data_folder"], ready["room_in_temporary_folder"]) == (True, False)

        query = {"time": WHEN, "cells": 600}
        plain = {"Accept-Encoding": "identity"}
        assert len(site.http.get(f"{site.url}/api/v1/runs/{run}/map/", params=query, headers=plain).content) > 2**20
