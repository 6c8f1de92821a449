"""A simulated store that a release wrote opens whole after the upgrade, and gives the release's answers."""

import json
import re
import shutil
import tarfile
import zipfile
from pathlib import Path

import psycopg
import pytest

from tests.release.answers import differences
from tests.release.record import HERE, installation_of
from tests.support.processes import ROOT

STORES = sorted(HERE.glob("*/simulated-store.tar.xz"))

#: COST-716 now states the antenna's height above the marker, the last number of the position. It was given as zero.
ANTENNA_HEIGHTS = (r" api \S+/cost716/\S* has lost the line \[(-?[\d.]+, ){4}0\.0\]",)

#: By release, the answers that were wrong and have been corrected, each with its reason. Nothing else may change.
CORRECTED = {
    "0.1.0": (
        # Without uploaded terrain it was a level slice, which readers of GACOS take for the ground. Run 2 has terrain.
        r" api runs/1/export/gacos/\S+ delays\[",
        # The caption spoke of sea level beside the uploaded terrain, where the bundled terrain now is.
        r" api runs/2/map/\S+ surface was 'the terrain, and sea level",
        *ANTENNA_HEIGHTS,
    ),
    "0.3.0": ANTENNA_HEIGHTS,
}


@pytest.fixture(scope="module", params=STORES, ids=lambda path: path.parent.name)
def store(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("store") / request.param.parent.name
    with tarfile.open(request.param) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def site(tmp_path):
    with installation_of(ROOT, tmp_path) as installation:
        yield installation


def recorded(store):
    return json.loads(Path(store, "answers.json").read_text())


def put_files(site, store):
    """The uploads, decoded files and array files, where the release had them."""
    with zipfile.ZipFile(store / "backup.zip") as archive:
        archive.extractall(site.folder / "data", [name for name in archive.namelist() if name.startswith("files/")])


def same_answers(site, store, *flags):
    """Upgrade the installation, and fail unless it answers as the release did."""
    today = json.loads(site.command(HERE / "visitor.py", store / "answers.json", "--records", *flags).stdout)
    corrected = CORRECTED.get(store.name, ())
    changes = differences(recorded(store), today)
    changes = [change for change in changes if not any(re.match(pattern, change) for pattern in corrected)]
    if changes:
        remedy = "What a release stored must answer as it did. Migrate it, or read it as it was written."
        pytest.fail("\n".join([f"{len(changes)} answers have changed:", *changes[:40], "", remedy]), pytrace=False)

    assert len(today["records"]) >= 2
    for record in today["records"].values():
        check_record(record)
    return today


def check_record(record):
    """A dataset's record needs no new run: it holds each station and time once, with the value of a stored run."""
    rows = record["rows"]
    assert len({(row["station"], row["time"]) for row in rows}) == len(rows) > 0
    assert all(row["time"].endswith(":00Z") and row["pwv_sigma_m"] > 0 for row in rows)

    stored = {(row["run"], row["station"], row["ztd_m"]) for row in record["of runs"]}
    assert {(row["run"], row["station"], row["ztd_m"]) for row in rows} <= stored
    assert record["first station"]["results"] == [row for row in rows if row["station"] == rows[0]["station"]]
    assert (record["map"]["time"], record["map"]["run"]) == (rows[-1]["time"], rows[-1]["run"])

    # No file has changed since. A live feed's day is still being recorded.
    assert {day["state"] for day in record["days"]} in ({"current"}, {"running"})

    # Its days and scores are made from the stored results. They have no code multipath, and the oldest no frame.
    observed = [day for day in record["health"] if day["completeness"] is not None]
    assert all(day["mp1_m"] is None and day["antenna"] for day in observed)
    assert len(record["coordinates"]) == len(observed)
    assert all(day["frame"] in ("WGS84", None) and 0 < day["up_sigma_m"] < 0.1 for day in record["coordinates"])
    assert {day["run"] for day in record["health"]} == set(record["scores"]["runs"])


def check_use(today, store):
    assert {page: status for page, status in today["pages"].items() if status != 200} == {}

    # The day that the release solved is joined to the one that is solved today.
    days = {row["time"][:10] for row in today["new runs"]["half done"]}
    assert days == {"2024-04-13", "2024-04-14"}

    # The same stations show that their corrections still apply. A new run may improve on the old, within its sigma.
    for name, old_run in (("repeated", 1), ("waiting", 2)):
        old = {
            (row["station"], row["time"]): row for row in recorded(store)["api"][f"runs/{old_run}/zenith/"]["results"]
        }
        new = {(row["station"], row["time"]): row for row in today["new runs"][name]}
        assert new.keys() == old.keys(), name
        for key, row in old.items():
            assert new[key]["ztd_m"] == pytest.approx(row["ztd_m"], abs=2 * row["ztd_sigma_m"]), (name, key)


@pytest.mark.long
def test_on_sqlite(site, store):
    put_files(site, store)
    shutil.copy(store / "tropnet.sqlite3", site.folder / "data")
    check_use(same_answers(site, store, "--use"), store)


@pytest.mark.long
def test_on_postgresql(site, store):
    put_files(site, store)
    with psycopg.connect(site.with_postgres().environment["DATABASE_URL"]) as database:
        database.execute((store / "postgres.sql").read_text("utf-8"))
    check_use(same_answers(site, store, "--use"), store)


@pytest.mark.long
def test_the_back_up_restores_into_sqlite(site, store):
    same_answers(site, store, "--restore", store / "backup.zip")


@pytest.mark.long
def test_the_back_up_restores_into_postgresql(site, store):
    same_answers(site.with_postgres(), store, "--restore", store / "backup.zip")


@pytest.mark.parametrize(
    ("new", "change"),
    [
        ({"ztd_m": 2.34568, "rows": [1, None], "lines": [["A"], ["new"], ["B", 1.5]], "more": 1}, None),
        ({"ztd_m": 2.34567, "rows": [1, None], "lines": [["A"], ["B", 1.5, "new"]]}, None),
        ({"ztd_m": 2.34567, "rows": [1, None], "lines": [["A"], ["B", "new", 1.5]]}, "lost the line"),
        ({"ztd_m": 2.34569, "rows": [1, None], "lines": [["A"], ["B", 1.5]]}, "ztd_m was 2.34567"),
        ({"ztd_m": None, "rows": [1, None], "lines": [["A"], ["B", 1.5]]}, "and is None"),
        ({"rows": [1, None], "lines": [["A"], ["B", 1.5]]}, "ztd_m is gone"),
        ({"ztd_m": 2.34567, "rows": [1], "lines": [["A"], ["B", 1.5]]}, "had 2 entries"),
        ({"ztd_m": 2.34567, "rows": [1, None], "lines": [["A"], ["B", 1.6]]}, "lost the line"),
    ],
)
def test_the_comparison_allows_additions_and_rounding_and_nothing_else(new, change):
    old = {"ztd_m": 2.34567, "rows": [1, None], "lines": [["A"], ["B", 1.5]]}
    found = list(differences(old, new))
    assert [change in sentence for sentence in found] == ([True] if change else [])
