"""Which run answers `/delay/`, and what the answer says of it."""

import io
import json

import pytest
from django.core.management import call_command
from django.urls import reverse

from engine.simulation.network import scattered
from tests.support.simulated import WHEN, WHERE, zenith_table
from tests.support.site import API, dataset_of, error_of, run_of
from webapp.runs import jobs, results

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
