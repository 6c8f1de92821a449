"""What the bar, the tabs and the lists offer, and studies on the demonstration."""

import re

import pytest
from django.test import Client
from django.urls import reverse

from engine.simulation.network import scattered
from tests.support.simulated import zenith_table
from tests.support.site import API, dataset_of, error_of, finished, run_of
from tests.webapp.conftest import signed_in
from webapp.accounts.identity import local_owner
from webapp.catalog import displays
from webapp.catalog.models import Dataset
from webapp.runs import demonstration_studies, jobs
from webapp.runs.models import Export, PredictionRun, Status, Study


def labels(response, name):
    bar = re.search(rf'aria-label="{name}">(.*?)</nav>', response.text, re.S)[1]
    return [label.strip() for label in re.findall(r">([^<]+)</a>", bar)]


def test_the_bar_has_what_people_come_for_and_more_has_the_rest(client):
    home = client.get("/")
    assert labels(home, "Sections") == ["Map", "Data", "Positions", "Live", "More", "Help", "Sign in"]
    assert "maps the tropospheric delay" in home.text
    more = client.get("/more/").text
    assert all(f'href="{reverse(name)}"' in more for name in ("studies", "runs", "exports", "alarms", "api:docs"))


def test_a_tab_with_nothing_to_show_is_not_offered_and_still_answers(world, alice):
    lone = run_of(dataset_of(world.alice, {"z": zenith_table(scattered(1), 2)[0]}))
    for run, is_tested in ((world.run, True), (lone, False)):
        of_run = labels(alice.get(run.get_absolute_url()), "Pages of this run")
        of_dataset = labels(alice.get(run.dataset.get_absolute_url()), "Pages of this dataset")
        assert {"Validation" in of_run, "Base station" in of_run, "Scores" in of_dataset} == {is_tested}
        assert ("Stations" in of_dataset, "Diagnostics" in of_run) == (True, False)
        assert reverse("run-diagnostics", args=[run.pk]) in alice.get(reverse("run-details", args=[run.pk])).text
    assert "Validation" in labels(alice.get(reverse("run-validation", args=[lone.pk])), "Pages of this run")


def test_the_list_of_runs_has_their_places_in_the_queue(world, alice):
    for _ in range(2):
        jobs.start_run(world.dataset, send=False)
    assert re.findall(r"<small>(.*) in the queue", alice.get("/runs/").text) == ["number 2", "next"]


def test_a_user_sees_their_own_exports_with_their_sizes(people):
    dataset = Dataset.objects.create(name="Network", owner=people.alice, visibility="public")
    for owner, size in ((people.alice, 3 * 2**20), (people.alice, 2**20), (people.bob, 9 * 2**20)):
        Export.objects.create(dataset=dataset, owner=owner, format="geotiff", status=Status.DONE, size=size)
    assert re.findall(r"([\d.]+)\sMB", signed_in(people.alice).get("/exports/").text) == ["4.0", "1.0", "3.0"]


@pytest.fixture
def demonstration(world):
    """The simulated network, made to stand for the demonstration."""
    Study.objects.all().delete()
    Dataset.objects.update(name=demonstration_studies.DEMONSTRATION, owner=local_owner(), visibility="public")
    return Dataset.objects.get()


def ask(client, dataset, spacing_km):
    return client.post("/studies/budget/", {"dataset": dataset.pk, "spacing_km": spacing_km}, follow=True)


@pytest.mark.long
def test_a_visitor_runs_a_study_on_the_demonstration_and_a_repeat_costs_nothing(demonstration, client):
    assert "Start the study" in client.get("/studies/tec/").text
    ask(client, demonstration, 40)
    study = finished(Study.objects.get())
    assert (study.status, study.owner.is_active) == (Status.DONE, False)

    page = ask(Client(), demonstration, 40)
    assert (page.context["job"], Study.objects.count()) == (study, 1)
    assert "Delete the study" not in page.text


def test_visitors_have_few_studies_under_way_and_few_are_kept(demonstration, client, monkeypatch):
    monkeypatch.setattr(demonstration_studies, "_KEPT", 3)
    assert "Try again in a minute" in [ask(client, demonstration, spacing) for spacing in (10, 20, 30)][-1].text
    owners = jobs.start_study("budget", demonstration.owner, {}, demonstration)

    for spacing in (40, 50, 60):
        for study in Study.objects.all():
            jobs.cancel(study)
        ask(client, demonstration, spacing)
    assert [study.options["spacing_km"] for study in Study.objects.exclude(pk=owners.pk)] == [60, 50, 40]
    assert Study.objects.contains(owners)


def test_only_the_demonstration_is_open_to_everyone(world, demonstration, bob, client, settings):
    question = {"kind": "budget", "run": PredictionRun.objects.get().pk}
    assert bob.post(f"{API}/studies/", question).status_code == 202
    Study.objects.get(owner=world.bob).delete()

    display = Client()
    display.get(displays.make_link(world.bob, demonstration.pk)[1])
    assert "next=" in ask(display, demonstration, 40).redirect_chain[0][0]
    settings.LIMITS = settings.LIMITS | {"visitor_studies": 0}
    assert "next=" in ask(client, demonstration, 40).redirect_chain[0][0]

    Dataset.objects.update(owner=world.alice)  # a namesake
    error_of(bob.post(f"{API}/studies/", question), 403)
    assert not Study.objects.exists()


def test_a_visitor_who_lost_the_cookie_keeps_the_form_and_is_not_sent_to_sign_in(demonstration):
    visitor = Client(enforce_csrf_checks=True, headers={"Referer": "http://testserver/studies/budget/"})
    form = {"dataset": demonstration.pk, "spacing_km": 30}
    assert visitor.post("/studies/budget/", form | {"calculate": ""})["Location"] == "/studies/budget/?spacing_km=30"

    studies = Study.objects.count()
    page = visitor.post("/studies/budget/", form)
    assert (page.status_code, Study.objects.count()) == (400, studies)
    assert ("Press Start the study again" in page.text, 'value="30"' in page.text) == (True, True)

    visitor.post("/studies/budget/", form | {"csrfmiddlewaretoken": visitor.cookies["csrftoken"].value})
    assert Study.objects.latest("pk").options["spacing_km"] == 30
