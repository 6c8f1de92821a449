"""What an owner has entered for a station outlasts slips with its files, and changes only what was filled in."""

import pytest
from django.urls import reverse

from engine.gnss.equipment import Equipment
from engine.inputs.equipment import equipment_history
from tests.engine.formats.test_stations import observed, part
from tests.support.site import dataset_of
from tests.webapp.catalog.test_naming import add
from tests.webapp.conftest import signed_in
from webapp.catalog import importing, selection

EDITS = {"left_out": True, "antenna": "TRM57971.00     NONE", "eccentricity_east": 0.0}


@pytest.fixture
def dataset(people):
    files = {f"{name}.obs": part(observed(name), 0, 20) for name in ("S001", "S002")}
    dataset = dataset_of(people.alice, files)
    dataset.stations.filter(code="S001").update(**EDITS)
    return dataset


def with_hints(dataset, **hints):
    return importing.give_hints(dataset.files.get(name="S001.obs"), hints)


def edits_by_code(dataset):
    return {station.code: station.edits for station in dataset.stations.all()}


def test_edits_outlast_a_hint_that_gets_the_file_refused(dataset, people):
    assert with_hints(dataset, position="48.1 11.5").kind == "refused"
    assert edits_by_code(dataset) == {"S001": EDITS, "S002": {}}
    assert "No files" in signed_in(people.alice).get(reverse("dataset-files", args=[dataset.pk])).text

    assert with_hints(dataset).stations.get().edits == EDITS


def test_edits_follow_a_file_to_the_name_that_a_hint_gives_it_and_back(dataset):
    with_hints(dataset, site="S01O")
    assert edits_by_code(dataset) == {"S002": {}, "S01O": EDITS}

    with_hints(dataset)
    assert edits_by_code(dataset) == {"S001": EDITS, "S002": {}}


def test_a_hint_that_names_another_station_gives_it_no_edits(dataset):
    with_hints(dataset, site="S002")
    assert edits_by_code(dataset)["S002"] == {}

    assert with_hints(dataset).stations.get().edits == EDITS


def test_edits_wait_for_a_file_that_is_replaced_and_go_when_they_are_cleared(dataset, people):
    importing.remove(dataset.uploads.get(name="S001.obs"))
    add(dataset, {"again.obs": part(observed("S001"), 0, 30)})
    assert dataset.files.get(name="again.obs").stations.get().edits == EDITS

    for upload in dataset.uploads.all():
        importing.remove(upload)
    signed_in(people.alice).post(reverse("station", args=[dataset.stations.get().pk]), {"name": ""})
    assert not dataset.stations.exists()


@pytest.mark.parametrize(
    ("filled", "expected"),
    [({"eccentricity_east": 0.02}, (0.02, 0.25, 1.5)), ({"eccentricity_up": 0.0}, (0.125, 0.25, 0.0))],
)
def test_an_eccentricity_that_is_filled_in_part_keeps_the_rest(people, filled, expected):
    lines = part(observed("S001"), 0, 20).splitlines(keepends=True)
    stated = f"{1.5:14.4f}{0.125:14.4f}{0.25:14.4f}{'':18}ANTENNA: DELTA H/E/N\n"
    dataset = dataset_of(people.alice, {"a.obs": "".join(stated if "DELTA H/E/N" in line else line for line in lines)})
    dataset.stations.update(**filled)

    (station,) = selection.inputs(selection.usable_files(dataset), selection.corrections(dataset)).stations
    assert station.observations.setups[0].eccentricity == expected

    # The headers of exported products say the same.
    header = Equipment("S001", 0.0, 1.0, antenna="A", eccentricity=(0.125, 0.25, 1.5))
    history = equipment_history("S001", [header], correction=selection.correction(dataset.stations.get()))
    assert expected in [period.eccentricity for period in history]
