"""Forms refuse nonsense, name what is wrong, and show what the files say."""

import pytest

from tests.support.simulated import small_files
from tests.support.site import body, dataset_of
from tests.webapp.conftest import signed_in
from webapp.catalog.models import Dataset
from webapp.dashboard.export_form import ExportForm
from webapp.dashboard.forms import BoxForm
from webapp.dashboard.network_form import NetworkForm
from webapp.runs.models import Study

BOX = {"west": 10, "east": 12, "south": 48, "north": 50}
CUBE = {"format": "netcdf", "dates": "2024-04-13", "time_of_day": "11:00", "pixel_m": 5000, **BOX}


def test_sharing_with_a_group_needs_a_group(people):
    for user, words in [(people.alice, "Choose the group"), (people.bob, "no group that you can share with")]:
        dataset = Dataset.objects.create(owner=user, name="Old")
        page = signed_in(user).post(f"/datasets/{dataset.pk}/settings/", {"name": "New", "visibility": "group"})
        assert words in page.context["form"].errors["group"][0]
        assert 'value="New"' in body(page).decode()
        assert Dataset.objects.get(pk=dataset.pk).visibility == "private"


@pytest.mark.parametrize(
    ("edges", "wrong"),
    [
        ({"west": 12, "east": 10}, ["east"]),
        ({"west": 10, "east": 10}, ["east"]),
        ({"west": -80, "east": -100}, ["east"]),
        ({"south": 50, "north": 48}, ["north"]),
        ({"west": 170, "east": -170}, []),
        ({"west": 170, "east": 190}, []),
        ({"west": 350, "east": 10}, []),
        ({"west": -180, "east": 180}, []),
    ],
)
def test_every_box_refuses_swapped_edges_and_may_cross_the_date_line(edges, wrong):
    assert list(BoxForm(BOX | edges).errors) == wrong
    assert list(ExportForm(CUBE | edges).errors) == wrong
    assert sorted(NetworkForm([], BOX | edges).errors) == [*wrong, "source"]


@pytest.mark.parametrize("text", ["1,500", "0, 2,000", "12,5", "-20,5", "1,500.5"])
def test_a_height_with_a_doubtful_comma_is_refused(text):
    assert "could be one height or two" in ExportForm(CUBE | {"heights": text}).errors["heights"][0]


@pytest.mark.parametrize("text", ["0,500,1000", "0, 500, 1000", "0 500;1000"])
def test_a_list_of_heights_is_taken(text):
    form = ExportForm(CUBE | {"heights": text})
    assert form.is_valid()
    assert form.cleaned_data["heights"] == [0, 500, 1000]


def test_a_wrong_date_is_named_with_its_line():
    dates = {"dates": "20240203_20240215\n\n2024-02-30"}
    for form in (ExportForm(CUBE | dates), NetworkForm([], BOX | dates)):
        assert form.errors["dates"][0].startswith('Line 3: "2024-02-30" is no date.')


def test_a_date_outside_the_run_is_refused_and_the_form_is_kept(alice, world):
    page = alice.post(f"/runs/{world.run.pk}/export/", CUBE | {"dates": "2023-01-01"})
    assert "no data for 2023-01-01" in page.context["form"].non_field_errors()[0]
    assert "2023-01-01</textarea>" in body(page).decode()


def test_the_live_form_lists_the_datasets_and_names_a_wrong_line(people):
    people.alice.is_superuser = True
    people.alice.save()
    Dataset.objects.create(owner=people.alice, name="Mine")
    Dataset.objects.create(owner=people.bob, name="Not mine")

    entry = {"addresses": "ntrip://127.0.0.1:2101/BASE\n\nuser:secret word", "name": "Mine"}
    page = body(signed_in(people.alice).post("/live/add/", entry, follow=True)).decode()
    assert "Line 3: That is no address" in page
    assert '<option value="Mine">' in page
    assert "Not mine" not in page
    assert "secret word" not in page


def test_a_stations_name_may_be_in_lower_case(alice, world):
    dataset = world.dataset.pk
    assert alice.get(f"/datasets/{dataset}/stations/s002/")["Location"] == f"/datasets/{dataset}/stations/S002/"
    assert alice.get(f"/runs/{world.run.pk}/stations/?station=s003").context["chosen"].name == "S003"

    alice.post("/studies/kinematic/", {"dataset": dataset, "rover": "s002", "reference": "s001"})
    assert Study.objects.filter(kind="kinematic").exists()


def test_a_stations_form_shows_what_its_files_give(people):
    dataset = dataset_of(people.bob, {name: text for name, text in small_files().items() if name.startswith("S002")})
    station = dataset.stations.get()
    session = station.sessions.get()

    fields = signed_in(people.bob).get(f"/stations/{station.pk}/").context["form"].fields
    assert fields["antenna"].help_text.endswith(f"The files give {' '.join(session.antenna.split())}.")
    assert fields["eccentricity_up"].help_text.endswith(f"The files give {session.antenna_height:.4f}.")
