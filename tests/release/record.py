"""Record what a release offers, for the tests in this folder to hold.

    python -m tests.release.record CHECKOUT

CHECKOUT is a folder with the release's source. The records go to tests/release/VERSION/, and are never edited.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent

#: Run in the checkout, so that `engine` and `webapp` are the release's.
_LIST = """
import sys
from pathlib import Path

import django

django.setup()
sys.path.append(sys.argv[1])
import engine, python_names, service_names

folder = Path(sys.argv[1], engine.__version__)
folder.mkdir(exist_ok=True)
(folder / "python.txt").write_text(python_names.listing(Path.cwd()), "utf-8")
(folder / "service.txt").write_text(service_names.listing(), "utf-8")
print(folder)
"""


def record_listings(checkout):
    """Gives the release's folder of records."""
    with tempfile.TemporaryDirectory() as data:
        environment = os.environ | {
            "DJANGO_SETTINGS_MODULE": "webapp.settings",
            "TROPNET_DATA_DIR": data,
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        printed = subprocess.check_output([sys.executable, "-c", _LIST, HERE], cwd=checkout, env=environment, text=True)
    return Path(printed.strip())


if __name__ == "__main__":
    print("Wrote", record_listings(Path(sys.argv[1]).resolve()))
