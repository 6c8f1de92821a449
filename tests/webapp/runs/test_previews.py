"""A run's map is published before its scores, and goes if the run does not finish."""

import pytest

from engine.core.errors import InputError
from engine.pipeline import job
from engine.simulation.network import scattered
from tests.support.simulated import zenith_table
from tests.support.site import API, dataset_of, error_of
from webapp.catalog.cleaning import stored_files
from webapp.runs import execution, jobs
from webapp.runs.queue.payloads import is_payload

PLACE = {"latitude": 49.0, "longitude": 11.0}
COMING = "The scores are still coming."


@pytest.fixture
def before_validation(monkeypatch):
    """Call it with what should happen when a run has fitted its field, and has validated nothing."""
    validate_field = job.validate_field

    def call(action):
        monkeypatch.setattr(job, "validate_field", lambda *arguments: (action(), validate_field(*arguments))[1])

    return call


@pytest.fixture
def run(world):
    return jobs.start_run(dataset_of(world.alice, {"delays.csv": zenith_table(scattered(5), 3)[0]}))


def answers(client, address):
    routes = [("levels/", {"layer": layer}) for layer in ("zwd", "zwd_sigma")] + [("series/", PLACE)]
    return [client.get(address + route, query).json() for route, query in routes]


def page_of(client, run):
    return client.get(run.get_absolute_url()).content.decode()


def check_map_then_scores(client, run, before_validation):
    address = f"{API}/runs/{run.pk}/"
    early = {}

    def look():
        early["run"] = client.get(address).json()
        early["levels"] = client.get(f"{address}levels/")
        early["answers"] = answers(client, f"{address}preview/")
        early["page"] = page_of(client, run)

    assert "queued" in error_of(client.get(f"{address}preview/levels/"), 409)
    assert "data-map" not in page_of(client, run)
    before_validation(look)
    execution.finish(run)

    # The map came first, with a warning. The run's own routes still had no result.
    assert early["run"]["status"] == "running"
    assert not early["run"]["verdict"]
    assert "running" in error_of(early["levels"], 409)
    assert COMING in early["page"]
    assert "data-map" in early["page"]

    # The scores followed, and changed neither the map nor its sigma.
    final = answers(client, address)
    for early_answer, final_answer in zip(early["answers"], final, strict=True):
        assert "no validation" in early_answer["warnings"].pop(0)
        assert early_answer == final_answer
    assert answers(client, f"{address}preview/") == final
    assert run.verdict
    assert COMING not in page_of(client, run)
    assert not any(map(is_payload, stored_files()))


def test_the_map_of_zenith_delays_comes_before_the_scores(alice, run, before_validation):
    check_map_then_scores(alice, run, before_validation)


@pytest.mark.long
def test_the_map_of_observations_comes_before_the_scores(alice, world, before_validation):
    check_map_then_scores(alice, jobs.start_run(world.dataset), before_validation)


@pytest.mark.parametrize("status", ["failed", "cancelled"])
def test_a_run_that_does_not_finish_leaves_no_map(alice, bob, run, before_validation, status):
    address = f"{API}/runs/{run.pk}/preview/levels/"
    codes = []

    def end_the_run():
        codes.extend(client.get(address).status_code for client in (alice, bob))
        if status == "failed":
            raise InputError("The validation failed.", "Try again.")
        jobs.cancel(run)

    before_validation(end_the_run)
    execution.finish(run)

    assert codes == [200, 404]
    assert status in error_of(alice.get(address), 409)
    assert "data-map" not in page_of(alice, run)
    assert not any(map(is_payload, stored_files()))
