"""The pages of stations, datasets, downloads and studies say what happened, and what to do next."""

import re

import pytest

from engine.simulation.network import scattered
from engine.studies import STUDIES, Material
from tests.support.samples import valid_files
from tests.support.simulated import small_result, zenith_table
from tests.support.site import dataset_of, finished, run_of, uploads
from tests.webapp.conftest import signed_in
from webapp.dashboard import live_station_rows
from webapp.live.health import StationHealth
from webapp.runs.models import Fetch, Study


@pytest.fixture
def table():
    return {"z.csv": zenith_table(scattered(5), 8)[0]}


def test_a_left_out_station_stays_listed_and_leads_to_its_form(people, table, client):
    dataset = dataset_of(people.alice, table, visibility="public")
    run_of(dataset)
    alice = signed_in(people.alice)
    form = f"/stations/{dataset.stations.get(code='S003').pk}/"
    assert "Later runs leave it out" in alice.post(form, {"left_out": "on"}, follow=True).text

    pages = [f"/datasets/{dataset.pk}/stations/", f"/datasets/{dataset.pk}/stations/S003/"]
    assert all("from earlier runs" in alice.get(page).text for page in pages)

    run_of(dataset)
    for page in pages:
        answer = alice.get(page)
        assert (answer.status_code, "Left out" in answer.text, f'href="{form}"' in answer.text) == (200, True, True)
        assert f'href="{form}"' not in client.get(page).text


@pytest.mark.long
def test_an_antenna_that_the_antex_file_lacks_is_saved_with_a_warning(world, alice):
    station = world.dataset.stations.first()
    known = station.sessions.first().antenna
    for antenna, is_doubted in (("banana", True), (known, False)):
        page = alice.post(f"/stations/{station.pk}/", {"antenna": antenna}, follow=True).text
        assert ("is saved" in page, "or add an ANTEX file that has it" in page) == (True, is_doubted)


def test_a_low_weight_beside_a_small_error_is_explained(people, table):
    dataset = dataset_of(people.alice, table)
    run = run_of(dataset)
    alice = signed_in(people.alice)
    address = f"/datasets/{dataset.pk}/stations/"
    best = min(alice.get(address).context["page"], key=lambda row: row["zenith_error_mm"])

    run.stations.update(weight=1)
    assert "small all the same" not in alice.get(address).text
    run.stations.filter(name=best["name"]).update(weight=0.3)
    assert "small all the same" in alice.get(address).text


def test_a_silent_station_s_earlier_notes_are_told_as_earlier():
    row = {"faults": [], "notes": ["it has 10 epochs"]}
    notes = live_station_rows._with_faults(row, StationHealth("A", "silent", "it is off"))["notes"]
    assert notes == ["it is off", "in its last results, it has 10 epochs"]


def test_a_second_dataset_of_one_name_is_told_of_the_first(people, table):
    def made_by(user):
        return signed_in(user).post("/datasets/new/", {"name": "Roof", "files": uploads(table)}, follow=True).text

    told = ["has the same name" in made_by(user) for user in (people.alice, people.bob, people.alice)]
    assert told == [False, False, True]


@pytest.mark.parametrize("warnings", [[], ["No archive gave 2 terrain tiles."]])
def test_a_download_that_lacks_files_does_not_say_that_nothing_was_new(people, table, warnings):
    fetch = Fetch.objects.create(dataset=dataset_of(people.alice, table), status="done", warnings=warnings)
    page = signed_in(people.alice).get(fetch.get_absolute_url()).text
    assert ("nothing new" in page, "No file came" in page) == (not warnings, bool(warnings))


def test_the_study_of_models_names_one_and_ranks_them_with_soundings_alone(people):
    alice = signed_in(people.alice)
    page = alice.get("/studies/models/")
    assert page.context["findings"]["answer"][0].startswith("Use Saastamoinen")
    assert ("no test at your site" in page.text, "upload its soundings" in page.text) == (True, True)

    aloft = alice.get("/studies/models/", {"model": "unb3m", "sea_level_height": 8000, "pressure_hpa": 356})
    assert aloft.context["findings"]["answer"][0].startswith("Use Askne")

    dataset = dataset_of(people.alice, {"sonde.txt": valid_files()["IGRA2"]})
    assert "Start the study" in alice.get("/studies/models/").text
    alice.post("/studies/models/", {"dataset": dataset.pk})
    assert "does best" in finished(Study.objects.get()).findings["answer"][0]


@pytest.mark.long
def test_the_budget_gives_one_figure_for_the_troposphere():
    study = STUDIES["budget"]
    answer = " ".join(study.run(study.choices(), Material(result=small_result()), lambda *_: None).findings["answer"])
    first, second = re.findall(r"([\d.]+) times the (?:paper's|troposphere)", answer)
    assert first == second
