"""Lists of stations, the tables of an unfinished run, the charset of text, and the short forms."""

import pytest

from engine.simulation.network import scattered
from tests.support.simulated import zenith_table
from tests.support.site import API, dataset_of, error_of, finished, run_of, uploads
from webapp.api.reference import operations_of
from webapp.runs.models import Export, Fetch, PredictionRun

TABLES = (
    "runs/{run}/zenith/?",
    "runs/{run}/zenith/?step=60&",
    "runs/{run}/baselines/?",
    "datasets/{dataset}/zenith/?",
    "datasets/{dataset}/coordinates/?",
    "datasets/{dataset}/health/?",
)


def stations_in(client, address):
    answer = client.get(f"{API}/{address}&page_size=10000").json()
    return {row["station"] for row in answer["results"]}, answer.get("warnings", [])


@pytest.mark.parametrize("table", TABLES)
def test_station_takes_a_list_and_an_unknown_name_is_told(world, alice, table):
    address = table.format(run=world.run.pk, dataset=world.dataset.pk)
    for asked in ("station=S001,S003", "station=S001&station=S003", "station=S001, S003,&station=S001"):
        assert stations_in(alice, address + asked) == ({"S001", "S003"}, [])

    if table.startswith("runs"):
        warning = 'The run has no station "s003". The nearest name is S003.'
        assert stations_in(alice, f"{address}station=S001,s003") == ({"S001"}, [warning])
    else:
        assert 'no station "s003"' in error_of(alice.get(f"{API}/{address}station=S001,s003"), 400)


def test_a_name_may_hold_a_comma(world, alice):
    table = zenith_table(scattered(9), 6)[0].replace("S005", '"S001,S002"')
    run = run_of(dataset_of(world.alice, {"delays.csv": table}))
    for route in (*TABLES[:2], TABLES[3]):
        address = route.format(run=run.pk, dataset=run.dataset_id)
        assert stations_in(alice, f"{address}station=S001,S002") == ({"S001,S002"}, [])


def test_sessions_take_a_list_of_ids(world, alice):
    first, second = world.dataset.stations.exclude(sessions=None).values_list("pk", flat=True)[:2]
    assert stations_in(alice, f"sessions/?station={first},{second},{10**30}")[0] == {first, second}
    assert "whole number" in error_of(alice.get(f"{API}/sessions/?station={first},S001"), 400)


@pytest.mark.parametrize("table", ["baselines", "stations", "zenith"])
def test_a_table_of_an_unfinished_run_says_so(world, alice, table):
    run = PredictionRun.objects.create(dataset=world.dataset)
    answer = alice.get(f"{API}/runs/{run.pk}/{table}/").json()
    assert answer["results"] == []
    assert answer["warnings"] == [f"Run {run.pk} is queued, so it has no result. Ask again when its status is done."]


def test_text_declares_its_charset(world, alice):
    order = {"run": world.run.pk, "format": "zenith-csv"}
    export = alice.post(f"{API}/exports/", order, content_type="application/json").json()["id"]
    finished(Export.objects.get(pk=export))
    media_types = {
        f"exports/{export}/file/": "text/csv; charset=utf-8",
        f"datasets/{world.dataset.pk}/export/zenith-csv/": "text/csv; charset=utf-8",
        f"runs/{world.run.pk}/export/sinex-tro/": "text/plain; charset=utf-8",
        f"studies/{world.study.pk}/files/stations.csv/": "text/plain; charset=utf-8",
        f"runs/{world.run.pk}/export/zenith-netcdf/": "application/x-netcdf",
    }
    assert {route: alice.get(f"{API}/{route}")["Content-Type"] for route in media_types} == media_types


def test_a_short_dataset_counts_its_files_and_lists_the_refused(world, alice):
    address = f"{API}/datasets/{world.dataset.pk}/"
    files = {"doubtful.csv": "time,pressure\n03/04/2024 10:00,971\n"}
    added = alice.post(f"{address}files/?short=true", {"files": uploads(files), "run": True}).json()
    whole = alice.get(address).json()

    assert added.pop("update")["message"]
    assert added == alice.get(f"{address}?short=true").json()
    assert added.pop("file_count") == len(whole["files"])
    refused = next(file for file in whole.pop("files") if file["kind"] == "refused")
    assert added == whole | {"refused": [{"name": "doubtful.csv", "error": refused["error"]}]}

    assert "short" in error_of(alice.post(f"{API}/datasets/?short=very", {"name": "New"}), 400)
    assert alice.post(f"{API}/datasets/?short=true", {"name": "New"}).json()["file_count"] == 0
    assert alice.get(f"{API}/datasets/").json()["count"] == 2


def test_a_short_form_is_a_part_of_the_whole(world, alice):
    run = world.run.pk
    Fetch.objects.create(dataset=world.dataset)
    for route in ("files/", "runs/", "fetches/", f"runs/{run}/", f"runs/{run}/stations/", f"studies/{world.study.pk}/"):
        answers = [alice.get(f"{API}/{route}", {"short": short}).json() for short in (True, False)]
        short, whole = (answer.get("results", [answer])[0] for answer in answers)
        assert len(short) < len(whole)
        assert short == {key: whole[key] for key in short}
    assert "inputs" not in alice.post(f"{API}/runs/{run}/repeat/?short=true").json()


def test_the_routes_of_the_map_page_stand_last_in_the_reference(client):
    schema = client.get(f"{API}/schema/?format=json").json()
    last = schema["tags"][-1]["name"]
    paths = {path for _, path, operation in operations_of(schema) if operation["tags"] == [last]}
    assert {path.split("/")[-2] for path in paths} == {
        "levels",
        "relief",
        "geography",
        "base-map",
        "places",
        "timeline",
    }
