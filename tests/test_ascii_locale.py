"""The commands in the ASCII locale of cron and of bare containers."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.products_samples import tro

MANAGE = Path(__file__).parents[1] / "manage.py"
ASCII = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONIOENCODING": ""}


@pytest.mark.long
def test_names_beyond_ascii_are_printed_as_utf8(tmp_path):
    environment = os.environ | ASCII | {"TROPNET_DATA_DIR": str(tmp_path / "data")}
    for inherited in ("DATABASE_URL", "DJANGO_SETTINGS_MODULE"):
        environment.pop(inherited, None)

    def command(*words):
        done = subprocess.run([sys.executable, MANAGE, *words], env=environment, cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode("utf-8")

    (tmp_path / "Győr.tro").write_bytes(tro("TROTOT", ["2310.4"] * 3, station="GYŐR").encode())
    (tmp_path / "points.csv").write_bytes("name,time,lat,lon,height\nZürich,2024-04-09T00:05Z,49.3,11,400\n".encode())
    assert "Read one file as an upload would" in command("--help")
    assert "Győr.tro" in command("identify", "Győr.tro")
    command("process", "Győr.tro")
    assert "Zürich" in command("predict", "latest", "points.csv")
