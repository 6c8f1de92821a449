"""The data folder may have any name, and holds the database."""

import os
import subprocess
import sys

import pytest

from tests.support.processes import ROOT


def database_of(folder):
    code = "from webapp.settings import DATABASES; print(DATABASES['default']['NAME'])"
    environment = os.environ | {"TROPNET_DATA_DIR": str(folder), "DATABASE_URL": ""}
    return subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment, text=True).rstrip("\n")


@pytest.mark.long
def test_a_command_keeps_everything_inside_a_folder_with_the_signs_of_an_address(tmp_path):
    folder = tmp_path / "gnss+met #2 100%41?"
    environment = os.environ | {"TROPNET_DATA_DIR": str(folder), "DATABASE_URL": ""}
    subprocess.run([sys.executable, ROOT / "manage.py", "token"], env=environment, check=True, capture_output=True)

    assert list(tmp_path.iterdir()) == [folder]
    assert (folder / "tropnet.sqlite3").stat().st_size > 0


def test_a_database_that_an_earlier_release_made_outside_its_folder_is_still_found(tmp_path):
    outside = tmp_path / "site"
    outside.write_bytes(b"SQLite format 3\0")
    (tmp_path / "site#1" / "files").mkdir(parents=True)
    assert database_of(tmp_path / "site#1") == str(outside)

    # A new folder beside it is another installation.
    assert database_of(tmp_path / "site#2") == str(tmp_path / "site#2" / "tropnet.sqlite3")

    outside.rename(tmp_path / "site#1" / "tropnet.sqlite3")
    assert database_of(tmp_path / "site#1") == str(tmp_path / "site#1" / "tropnet.sqlite3")
