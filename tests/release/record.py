"""Record what a release offers and what it stores, for the tests in this folder to hold.

    python -m tests.release.record CHECKOUT

CHECKOUT is a folder with the release's source. PostgreSQL must answer, and `pg_dump` be installed.
The records go to tests/release/VERSION/, and are never edited.
"""

import re
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

from tests.support.processes import Installation

HERE = Path(__file__).resolve().parent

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

_ABOUT = """A store that a release of TropNet wrote. All its data are simulated.

tropnet.sqlite3   its database
backup.zip        what `backup` made of it; files/ in there is the store's own folder of uploads and array files
postgres.sql      a dump of the PostgreSQL database into which `restore` put that back-up
answers.json      what the release answered from it
"""


def installation_of(checkout, folder):
    """Its commands are Python's, with the checkout's `engine` and `webapp`."""
    settings = {"DJANGO_SETTINGS_MODULE": "webapp.settings", "PYTHONPATH": str(checkout)}
    return Installation(folder, tropnet=[sys.executable], cwd=checkout, **settings)


def write_store(checkout, store, scratch):
    with installation_of(checkout, scratch / "sqlite") as site:
        site.command("manage.py", "migrate")
        site.command(HERE / "fill_store.py", store / "answers.json")
        site.command("manage.py", "backup", store / "backup.zip")

        data = site.folder / "data"
        _check_files(data, store / "backup.zip")
        with closing(sqlite3.connect(data / "tropnet.sqlite3")) as database:
            database.execute("VACUUM INTO ?", [str(store / "tropnet.sqlite3")])

    with installation_of(checkout, scratch / "postgres").with_postgres() as site:
        site.command("manage.py", "restore", store / "backup.zip")
        flags = ["--inserts", "--rows-per-insert=500", "--no-owner", "--no-privileges"]
        dump = subprocess.check_output(["pg_dump", *flags, site.environment["DATABASE_URL"]], text=True)

    # Plain SQL for any server: no commands of psql, and no settings of one version.
    plain_sql = re.sub(r"(?m)^(\\(un)?restrict \w+|SET \w+ = .*;|-- Dumped .*)\n", "", dump)
    (store / "postgres.sql").write_text(plain_sql, "utf-8")
    (store / "README").write_text(_ABOUT)


def _check_files(data, backup):
    """The stored files are kept only once, in the back-up, which must therefore have each of them unchanged."""
    with zipfile.ZipFile(backup) as archive:
        for path in filter(Path.is_file, (data / "files").rglob("*")):
            assert archive.read(path.relative_to(data).as_posix()) == path.read_bytes(), path


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def record(checkout, scratch):
    with installation_of(checkout, scratch / "listing") as site:
        folder = Path(site.command("-c", _LIST, HERE).stdout.strip())

    store = scratch / "store"
    store.mkdir()
    write_store(checkout, store, scratch)
    with tarfile.open(folder / "simulated-store.tar.xz", "w:xz") as archive:
        archive.add(store, ".", filter=_anonymous)
    return folder


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("Wrote", record(Path(sys.argv[1]).resolve(), Path(scratch)))
