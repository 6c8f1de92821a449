"""The manual's examples run, and what it names exists."""

import os
import re
import subprocess
import sys
from dataclasses import fields

import pytest

from engine.exports import FORMATS
from engine.pipeline.options import Options
from engine.studies import STUDIES
from tests.support.processes import ROOT, Installation
from webapp.runs.positions.choices import PositionChoices


def page(name):
    return (ROOT / name).read_text()


@pytest.mark.long
def test_the_examples_run_as_they_are_written(tmp_path):
    (shim := tmp_path / "tropnet").write_text(f'#!/bin/sh\nexec "{sys.executable}" "{ROOT / "manage.py"}" "$@"\n')
    shim.chmod(0o755)
    with Installation(tmp_path) as site:
        site.serve()
        more = {
            "PATH": f"{tmp_path}:{site.environment['PATH']}",
            "PYTHONPATH": os.pathsep.join([str(ROOT), os.environ["PYTHONPATH"]]),
            "URL": site.url,
            "TOKEN": site.token,
        }
        printed = ""
        pages = ("tutorial", "../README", "water-vapour", "python", "corrections", "edr", "planning", "positions")
        for name in (f"docs/{name}.md" for name in pages):
            for language, code in re.findall(r"```(sh|python)\n(?!make )(.*?)```", page(name), re.DOTALL):
                words = ["bash", "-euo", "pipefail", "-c", code] if language == "sh" else [sys.executable, "-c", code]
                done = subprocess.run(words, cwd=tmp_path, env=site.environment | more, capture_output=True, text=True)
                assert done.returncode == 0, f"{name}: {done.stdout[-500:]}{done.stderr[-2000:]}"
                printed += re.sub(" +", " ", done.stdout)
    assert all(
        words in printed
        for words in ("slant_sigma_m", "Simulated record of 4", "pwv_sigma_m", '"ztd_m":2.', "False ppp", "No model")
    )
    assert "Precipitable water (simulated data)" in (tmp_path / "map.html").read_text()
    assert (tmp_path / "delays.tro").read_text().startswith("%=TRO 2.00")


def test_every_option_format_and_setting_is_in_the_manual():
    named = {
        "docs/record.md": [field.name for field in fields(Options)],
        "docs/studies.md": [field.name for study in STUDIES.values() for field in fields(study.choices)],
        "docs/rovers.md": [field.name for field in fields(PositionChoices)],
        "docs/exports.md": FORMATS,
    }
    assert [(name, word) for name, words in named.items() for word in words if f"`{word}`" not in page(name)] == []

    settings = re.findall(r'"(TROPNET_[A-Z_]+)"', page("webapp/settings.py"))
    reference = "".join(page(f"docs/{name}.md") for name in ("settings", "archives", "alarms", "live"))
    assert [name for name in settings if not re.search(rf"`{name}\b", reference)] == []


def test_links_and_the_papers_table_lead_somewhere():
    for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        assert [
            link for link in re.findall(r"\]\(([^)#]+)", path.read_text()) if not (path.parent / link).exists()
        ] == []
    for code, test in re.findall(r"\| `(\S+)` \| `(\S+)` \|", page("docs/papers.md")):
        assert (ROOT / "engine" / code).exists()
        assert (ROOT / "tests" / test).exists()
