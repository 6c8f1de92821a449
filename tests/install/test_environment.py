"""`make run` recovers from a .venv that cannot work. The list of packages is empty here, so nothing is downloaded."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.processes import ROOT


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a+b #c"
    (folder / "scripts").mkdir(parents=True)
    shutil.copy(ROOT / "Makefile", folder)
    shutil.copy(ROOT / "scripts" / "environment.py", folder / "scripts")
    (folder / "requirements.txt").write_text("pip\n")
    (folder / "manage.py").write_text("import sys, pip; print('serving from', sys.prefix)")
    return folder


def make_run(checkout):
    command = ["make", "run", f"PYTHON={sys.executable}"]
    done = subprocess.run(command, cwd=checkout, capture_output=True, text=True, env=os.environ | {"PIP_NO_INDEX": "1"})
    assert f"serving from {checkout / '.venv'}" in done.stdout, done.stdout + done.stderr
    return done.stdout


def test_an_environment_without_pip_gets_it(checkout):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", checkout / ".venv"], check=True)
    assert "Installing" in make_run(checkout)
    assert "Installing" not in make_run(checkout)


@pytest.mark.parametrize("fault", ["too old", "gone"])
def test_an_environment_whose_python_cannot_serve_is_made_anew(checkout, fault):
    python = checkout / ".venv" / "bin" / "python"
    python.parent.mkdir(parents=True)
    shutil.copy(checkout / "requirements.txt", checkout / ".venv")
    if fault == "gone":
        python.symlink_to(checkout / "removed by an upgrade")
    else:
        code = "import sys; sys.version_info = (3, 9, 18); exec(sys.argv[2])"
        python.write_text(f'#!/bin/sh\nexec {sys.executable} -c "{code}" "$@"\n')
        python.chmod(0o755)

    assert "made anew" in make_run(checkout)
