"""Back-ups of a site whose `live` takes in a fast replay of simulated streams."""

import json
import re
import sys
import zipfile

import pytest

from tests.support.processes import ROOT, Installation, wait_for
from tests.support.simulated import small_folder

#: Backs up until the file `stop` appears. Its storage is slow, so that `live` deletes files during each back-up.
BACK_UP_AGAIN_AND_AGAIN = """
import itertools, time
from pathlib import Path
from django.core.files.storage import FileSystemStorage
from django.core.management import call_command

open_at_once = FileSystemStorage._open
FileSystemStorage._open = lambda *arguments: time.sleep(0.15) or open_at_once(*arguments)

folder = Path({folder!r})
for number in itertools.count():
    is_last = (folder / "stop").exists()
    call_command("backup", folder / f"{{number:03}}.zip")
    if is_last:
        break
    time.sleep(0.3)
"""
RESTORE_AND_RUN_EACH = """
import shutil
from pathlib import Path
from django.conf import settings
from django.core.management import call_command
from webapp.catalog.cleaning import referenced_files, stored_files
from webapp.catalog.models import Dataset
from webapp.runs import execution, jobs

have_run = set()
for path in sorted(Path({folder!r}).glob("*.zip")):
    call_command("restore", path)
    assert referenced_files() == set(stored_files()), path

    # A run needs an hour of observations. One run serves the back-ups that hold the same files.
    dataset = Dataset.objects.get()
    files = frozenset(dataset.uploads.values_list("file", "decoded"))
    if files not in have_run and dataset.runs.exists():
        run = jobs.start_run(dataset, send=False)
        execution.finish(run)
        assert run.status == "done", (path, run.error)
        have_run.add(files)

    call_command("flush", interactive=False)
    for name in ("files", "live"):
        shutil.rmtree(settings.DATA_DIR / name, ignore_errors=True)
assert have_run
"""


def _recordings(back_up):
    rows = map(json.loads, zipfile.ZipFile(back_up).read("rows.jsonl").splitlines())
    return frozenset(row["fields"]["file"] for row in rows if row["model"] == "catalog.upload")


@pytest.mark.long
@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_back_ups_taken_again_and_again_during_a_fast_replay_all_restore_and_run(tmp_path, database):
    def installation(name):
        site = Installation(tmp_path / name)
        return site.with_postgres() if database == "postgresql" else site

    (folder := tmp_path / "back-ups").mkdir()
    with installation("old") as site:
        site.serve()
        replay = site.start(*site.tropnet, "replay", small_folder() / "files", "--port", "0", "--speed", "300")
        address = wait_for(lambda: re.search(r"ntrip://\S+", replay.log.read_text()), "replay")[0]
        feed = site.api("live/", "POST", json={"addresses": [address]})["id"]

        program = BACK_UP_AGAIN_AND_AGAIN.format(folder=str(folder))
        backing_up = site.start(sys.executable, ROOT / "manage.py", "shell", "-c", program)
        wait_for(lambda: site.api(f"live/{feed}/")["time"] == "2024-04-13T11:59:42Z", "the last map", seconds=300)
        (folder / "stop").touch()
        assert backing_up.wait(120) == 0, backing_up.log.read_text()
    assert len({_recordings(path) for path in folder.glob("*.zip")}) > 1

    with installation("new") as site:
        site.command("migrate")
        site.command("shell", "-c", RESTORE_AND_RUN_EACH.format(folder=str(folder)))
