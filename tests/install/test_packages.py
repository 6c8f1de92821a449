"""A wheel, and an install from git, each serve the demonstration outside the checkout."""

import re
import subprocess
import sys

import pytest

from tests.support.processes import ROOT, Installation


@pytest.fixture(scope="module")
def pip(tmp_path_factory):
    """Of a new environment that has the pinned requirements and nothing else."""
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin/pip", "install", "--quiet", "-r", ROOT / "requirements.txt"], check=True)
    return folder / "bin/pip"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_serves_the_demonstration(pip, source, tmp_path):
    target = f"git+file://{ROOT}"
    if source == "wheel":
        # From a clone: a build leaves files behind, which would go into every later wheel.
        subprocess.run(["git", "clone", "--quiet", ROOT, clone := tmp_path / "clone"], check=True)
        subprocess.run([pip, "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, clone], check=True)
        (target,) = tmp_path.glob("*.whl")
    subprocess.run([pip, "uninstall", "--quiet", "--yes", "tropnet"], check=True)
    subprocess.run([pip, "install", "--quiet", target], check=True)
    with Installation(tmp_path / "site", [pip.with_name("tropnet")], cwd=tmp_path) as site:
        site.serve("--demo")
        del site.http.headers["Authorization"]
        page = site.http.get(site.url).text
        assert "Southern Norway" in page
        assets = re.findall(r'"(/static/[^"]+)"', page + site.http.get(f"{site.url}/api/v1/docs/").text)
        assert len(assets) > 6
        assert all(site.http.get(site.url + asset).ok for asset in [*assets, "/static/dashboard/templates/weather.csv"])
        assert 0.02 < site.api("runs/1/map/")["values_m"][30][20] < 0.3
        assert site.api("weather/")["count"] > 0
        assert site.api("wvr/")["count"] > 0
