"""The pages tell notes from warnings, and compare two runs on the same points."""

import re
from pathlib import Path

import numpy as np
import pytest

from engine.simulation.network import scattered
from tests.support.simulated import zenith_table
from tests.support.site import API, dataset_of, run_of
from webapp.dashboard.figures import stations as station_figures
from webapp.dashboard.tags import health_summary, station_faults
from webapp.runs import results


def test_a_note_reaches_the_pages_and_the_api_as_a_note(people, client):
    table = zenith_table(scattered(5), 4)[0]
    comment, heading, *rows = table.splitlines()
    files = {"z.csv": "\n".join([comment, f"{heading},colour", *(f"{row},blue" for row in rows)]), "bad.sp3": "#cP2024"}
    run = run_of(dataset_of(people.alice, files))
    client.force_login(people.alice)

    answer = client.get(f"{API}/runs/{run.pk}/").json()
    assert answer["notes"] == ['z.csv: Not used: the column "colour".']
    assert len(answer["warnings"]) == 2
    assert client.get(f"{API}/files/?kind=zenith").json()["results"][0]["notes"] == ['Not used: the column "colour".']

    page = client.get(f"/runs/{run.pk}/details/").text
    assert "<summary>1 warning</summary>" in page
    assert "<summary>1 note that needs no action</summary>" in page


def test_two_runs_are_scored_on_the_stations_and_times_that_they_share(people, client):
    dataset = dataset_of(people.alice, {"z.csv": zenith_table(scattered(6), 8)[0]})
    whole = run_of(dataset)
    lines = zenith_table(scattered(6), 8)[0].splitlines()
    last_time = lines[-1].split(",")[1]
    fewer = [line for line in lines if not line.startswith("S003") and last_time not in line]
    part = run_of(dataset_of(people.alice, {"fewer.csv": "\n".join(fewer)}))
    client.force_login(people.alice)

    context = client.get(f"/runs/compare/?run={whole.pk}&run={part.pk}").context
    assert f"Only run {whole.pk} has the station S003." in context["differences"]
    first, second = (table.validation["zenith"] for table in context["tables"])
    assert first["count"] == second["count"] == 5 * 7

    errors = results.result_of(whole).errors("zenith")
    shared_m = errors.corrected[(errors.user != 2) & (errors.time < errors.time.max())]
    assert first["corrected_mm"] == pytest.approx(1000 * np.sqrt(np.mean(shared_m**2)), abs=0.01)


def test_a_run_of_observations_compared_with_itself_keeps_its_scores(world, alice):
    context = alice.get(f"/runs/compare/?run={world.run.pk}&run={world.run.pk}").context
    assert context["differences"] == []
    for test, score in context["tables"][1].validation.items():
        assert score.items() <= world.run.validation[test].items()
    assert context["tables"][1].validation.keys() == world.run.validation.keys()


@pytest.mark.parametrize(
    ("healths", "words"),
    [
        (("good", "good"), "No station is sick"),
        (("good", "silent"), "No other station has a fault"),
        (("silent", "silent"), "No station can be judged"),
    ],
)
def test_a_silent_station_is_not_called_healthy(healths, words):
    stations = [{"name": f"S{number}", "mount": "M", "health": health} for number, health in enumerate(healths)]
    assert health_summary({"station_flags": {}, "stations": stations}) == words


def test_a_silent_stream_raises_no_second_alert_for_its_last_data():
    stations = [{"name": "A", "mount": "A", "health": "silent"}, {"name": "B", "mount": "B", "health": "look"}]
    feed = {"station_flags": {"A": ["it has only 59 % of the rays"], "B": ["it is noisy"]}, "stations": stations}
    assert station_faults(feed) == {"B": "it is noisy"}
    assert health_summary(feed) == "Look at B (it is noisy)"


def test_a_refused_note_is_no_warning_of_the_run_but_an_unread_table_is(people):
    files = {
        "z.csv": zenith_table(scattered(5), 4)[0],
        "notes.txt": "Visited the roof on day 3.\nAll is well.\n",
        "odd.csv": "a,b\n1.5,2.5\n",
    }
    run = run_of(dataset_of(people.alice, files))
    assert [note.partition(":")[0] for note in run.notes] == ["notes.txt"]
    assert any(warning.startswith("odd.csv") for warning in run.warnings)


def test_a_comparison_names_the_better_run_in_either_order_and_draws_every_station(people, client):
    good = run_of(dataset_of(people.alice, {"z.csv": zenith_table(scattered(7), 8)[0]}))
    lines = zenith_table(scattered(7), 8, offsets={"S002": 0.04})[0].splitlines()
    northmost = good.stations.exclude(name="S002").order_by("latitude").last().name
    bad = run_of(dataset_of(people.alice, {"z.csv": "\n".join(line for line in lines if northmost not in line)}))
    client.force_login(people.alice)

    def compared(first, second):
        return client.get("/runs/compare/", {"run": [first.pk, second.pk]}).context["verdict"]

    assert compared(good, bad) == compared(bad, good)
    assert compared(bad, good).startswith(f"Run {good.pk} is better")
    assert compared(good, good).startswith("Neither run is clearly better")

    spec = station_figures.still_maps([bad, good])[1].spec
    colours, sites, _ = spec["data"]
    assert spec["layout"]["yaxis"]["range"][1] == good.bounds["north"] > bad.bounds["north"]
    assert (sites["mode"], northmost in sites["text"]) == ("markers+text", True)

    palettes = (Path(station_figures.__file__).parents[1] / "static/dashboard/map/palettes.js").read_text()
    assert [colour for _, colour in colours["colorscale"]] == re.findall(r"#\w+", re.search("amount:.*", palettes)[0])
