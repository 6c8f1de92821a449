"""Which run answers `/delay/`, and what the answer says of it."""

import io
import json

import pytest
from django.core.management import call_command
from django.urls import reverse

from engine.simulation.network import scattered
from tests.support.simulated import WHEN, WHERE, zenith_table
from tests.support.site import API, dataset_of, error_of, run_of
from webapp.catalog.models import Dataset
from webapp.runs import jobs, results
from webapp.runs.models import PredictionRun

POINT = {"time": WHEN, **WHERE}


def answer(client):
    return client.get(f"{API}/delay/", POINT).json()


def run_with(owner, **options):
    table, _ = zenith_table(scattered(9, spacing_km=10), 2)
    return run_of(dataset_of(owner, {"z": table}, visibility="public"), **options)


@pytest.fixture
def trial(world):
    """A newer run that only the model anchors, and so is unsure by 5 cm."""
    return run_with(world.alice, anchor="model")


def test_a_newer_run_that_is_much_less_sure_is_passed_over(world, alice, trial):
    found = answer(alice)
    assert (found["run"], found["passed_over"]) == (world.run.pk, [trial.pk])
    assert found["ztd_sigma_m"] < 0.01


def test_a_pin_holds_even_for_a_less_sure_run_until_it_is_taken_off(world, alice, trial):
    assert alice.post(f"{API}/runs/{trial.pk}/pin/").json()["pinned"]
    newer = run_with(world.alice)
    assert (answer(alice)["run"], answer(alice)["passed_over"]) == (trial.pk, [newer.pk])

    assert not alice.post(f"{API}/runs/{trial.pk}/unpin/").json()["pinned"]
    assert answer(alice)["run"] == newer.pk


def test_a_strangers_pin_does_not_overrule_ones_own_run(world, alice):
    jobs.pin(run_with(world.bob, anchor="model"))
    assert answer(alice)["run"] == world.run.pk


def test_the_page_and_the_command_pin_too(alice, trial):
    page = alice.post(reverse("pin-run", args=[trial.pk]), follow=True)
    assert "Take the pin off" in page.text
    assert answer(alice)["run"] == trial.pk

    printed = io.StringIO()
    call_command("pin", str(trial.pk), "--off", stdout=printed)
    assert json.loads(printed.getvalue()) == {"run": trial.pk, "pinned": False}
    assert answer(alice)["run"] != trial.pk


def test_an_unfinished_run_cannot_be_pinned(world, alice):
    queued = jobs.start_run(world.dataset, send=False)
    assert "is queued" in error_of(alice.post(f"{API}/runs/{queued.pk}/pin/"), 400)


def test_every_answer_of_a_run_that_did_harm_says_so(world, alice, monkeypatch):
    assert answer(alice)["warnings"] == []

    validation = results.result_of(world.run).summary["validation"]
    harmful = validation["nearest_reference"] | {"raw_mm": 20.0, "corrected_mm": 23.0, "improvement": -0.15}
    monkeypatch.setitem(validation, "nearest_reference", harmful)

    batch = alice.post(f"{API}/runs/{world.run.pk}/predict/", [POINT], content_type="application/json").json()
    for found in (answer(alice), batch):
        (warning,) = found["warnings"]
        assert "did harm" in warning
        assert "from 20.0 to 23.0 mm" in warning


def marked(dataset, *flags):
    printed = io.StringIO()
    call_command("official", str(dataset.pk), *flags, stdout=printed)
    return json.loads(printed.getvalue())["official"]


def test_ones_own_go_first_then_the_groups_then_the_sites_and_last_a_strangers(world, alice):
    """Each is newer than the one before, and all are equally sure."""
    world.dataset.delete()
    own, of_group, of_site, of_stranger = (
        run_with(owner) for owner in (world.alice, world.carol, world.bob, world.bob)
    )
    Dataset.objects.filter(pk=of_group.dataset_id).update(visibility="group", group=world.team)
    assert marked(of_site.dataset)
    jobs.pin(of_stranger)

    for run in (own, of_group, of_site):
        found = answer(alice)
        assert (found["run"], found["dataset"], found["dataset_name"]) == (run.pk, run.dataset_id, run.dataset.name)
        assert not any("not yours" in warning for warning in found["warnings"])
        run.dataset.delete()

    found = answer(alice)
    assert found["run"] == of_stranger.pk
    assert f"Add dataset={of_stranger.dataset_id} to keep to it." in found["warnings"][-1]


def test_a_strangers_real_run_does_not_overrule_ones_own_simulated_one_but_the_sites_does(world, alice):
    real = run_with(world.bob)
    PredictionRun.objects.filter(pk=real.pk).update(simulated=False)
    assert answer(alice)["run"] == world.run.pk

    marked(real.dataset)
    assert answer(alice)["run"] == real.pk
    jobs.pin(world.run)
    assert answer(alice)["run"] == world.run.pk


def test_a_visitor_gets_the_sites_own_and_an_administrator_not_everybodys_newest(world, client, admin_client):
    of_site = run_with(world.alice)
    run_with(world.bob)
    marked(of_site.dataset)
    assert answer(client)["run"] == answer(admin_client)["run"] == of_site.pk
    assert client.get(reverse("home")).context["dataset"] == of_site.dataset

    assert not marked(of_site.dataset, "--off")
    assert answer(client)["run"] != of_site.pk


def test_only_an_administrator_marks_a_dataset_as_the_sites_own(world, alice, admin_client):
    route = f"{API}/datasets/{world.dataset.pk}/"
    change = {"data": {"official": True}, "content_type": "application/json"}
    assert "administrator" in error_of(alice.patch(route, **change), 403)
    assert "administrator" in error_of(alice.post(f"{API}/datasets/", {"name": "Mine", "official": True}), 403)
    page = reverse("change-dataset", args=[world.dataset.pk])
    alice.post(page, {"name": "A", "visibility": "public", "official": "on"})
    assert not Dataset.objects.filter(official=True).exists()

    assert admin_client.patch(route, **change).json()["official"]

    # Its owner's later changes leave the mark alone.
    alice.post(page, {"name": "B", "visibility": "public"})
    assert alice.patch(route, **change).json()["official"]
