"""Runs of a span, the days that are behind the files, and clearing. The data are simulated, except those of alps."""

import io
import json
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest
from django.core.files.storage import default_storage
from django.core.management import CommandError, call_command

from engine.core.errors import InputError
from engine.formats.document import Document
from engine.formats.identify import identify
from engine.geodesy.time import to_iso
from engine.pipeline.solve import USED_EARLIER_COORDINATES
from tests.support import real
from tests.support.days import MIDNIGHT, across_midnight, daily_delays, daily_rinex
from tests.support.simulated import WHERE, as_bytes
from tests.support.site import API, body, dataset_of, error_of, finished, uploads
from tests.webapp.conftest import signed_in
from webapp.catalog import importing
from webapp.catalog.models import Dataset
from webapp.runs import behind, clearing, execution, fetching, jobs
from webapp.runs.daily import DailyRuns
from webapp.runs.models import Export, PredictionRun, Status, Stretch, Study
from webapp.runs.steps import session

DAY_1, DAY_2, DAY_3, DAY_4 = (f"2024-04-{day}" for day in range(14, 18))


@cache
def _tables():
    return daily_delays(4)


def delays(*dates):
    return {f"{day}.csv": _tables()[day] for day in dates}


@cache
def rinex():
    return daily_rinex(across_midnight(hours_each=2))


def add(dataset, files):
    importing.add_files(dataset, [(name, io.BytesIO(as_bytes(data)).read) for name, data in files.items()])


def states(dataset, **options):
    return [day.state.value for day in behind.days_of(dataset, options)]


def taken_as_done(run):
    """Which days are behind depends only on what a run was given, so most tests need not compute it."""
    jobs.end(run, Status.DONE)
    run.refresh_from_db()
    return run


def caught_up(dataset, **options):
    runs = behind.run_changed_days(dataset, options).runs
    return [taken_as_done(run) for run in runs]


@pytest.fixture
def dataset(people):
    return dataset_of(people.bob, delays(DAY_1, DAY_2))


@pytest.fixture
def owner(people):
    return signed_in(people.bob)


def process(*arguments):
    out, err = io.StringIO(), io.StringIO()
    call_command("process", *map(str, arguments), stdout=out, stderr=err)
    return out.getvalue(), err.getvalue()


def written(folder, files):
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(as_bytes(data))
    return folder


def test_a_run_of_a_span_reads_only_the_files_near_it_and_is_repeated_as_such(dataset, owner):
    add(dataset, delays(DAY_3, DAY_4))
    asked = {"dataset": dataset.pk, "start": f"{DAY_2}T06:00:00Z", "end": DAY_2}
    answer = owner.post(f"{API}/runs/", asked, content_type="application/json").json()
    assert (answer["span_start"], answer["span_end"]) == (f"{DAY_2}T06:00:00Z", f"{DAY_2}T23:59:42Z")
    assert {entry["name"] for entry in answer["inputs"]} == set(delays(DAY_2, DAY_3))

    # A neighbour only lends its margin, so the run can do without it.
    importing.remove(dataset.uploads.get(name=f"{DAY_3}.csv"))
    run = finished(PredictionRun.objects.get())
    assert (f"{run.start:%d %H}", f"{run.end:%d %H}") == ("15 06", "15 21")
    assert states(dataset) == ["behind"] * 3  # part of a day is no run of that day

    again = jobs.repeat(run)
    assert (again.span_start, again.span_end) == (run.span_start, run.span_end)


@pytest.mark.parametrize(
    ("asked", "told"),
    [
        ({"start": "14 April"}, "start cannot be"),
        ({"start": DAY_2, "end": DAY_1}, "end before it starts"),
        ({"start": DAY_4}, "no zenith delays in that span"),
        ({"end": "0001-01-01T00:00:00+05:00"}, "no GNSS data for"),
        ({"day": DAY_1, "end": DAY_2}, "not of both"),
    ],
)
def test_a_bad_span_is_refused_with_its_cause(dataset, owner, asked, told):
    response = owner.post(f"{API}/runs/", {"dataset": dataset.pk, **asked}, content_type="application/json")
    assert told in error_of(response, 400)
    assert not dataset.runs.exists()


def test_new_days_of_a_product_make_one_run_with_the_options_of_the_last(dataset):
    taken_as_done(jobs.start_run(dataset, {"mask_deg": 12}))
    add(dataset, delays(DAY_3, DAY_4))
    assert states(dataset) == ["current", "current", "behind", "behind"]

    (run,) = behind.run_changed_days(dataset, {"method": "idw"}).runs
    assert jobs.interval_of(run) == (MIDNIGHT + 2 * 86_400, MIDNIGHT + 4 * 86_400)
    assert (run.options["mask_deg"], run.options["method"]) == (12, "idw")

    second = behind.run_changed_days(dataset)
    assert (second.runs, second.message) == ([], f"Nothing new was run. {DAY_3} to {DAY_4}: being run.")


def test_each_kind_of_change_puts_only_its_own_days_behind(dataset):
    def reasons():
        found = [day.reason for day in behind.days_of(dataset)]
        caught_up(dataset)
        assert states(dataset) == ["current"] * 2
        return found

    caught_up(dataset)
    add(dataset, {"late.csv": _tables()[DAY_2].replace("S00", "L00")})
    assert reasons() == ["", "Added: late.csv."]

    dataset.stations.filter(code="L001").update(name="Renamed", eccentricity_up=0.1)
    assert reasons() == ["", "Edited: L001."]

    importing.give_hints(dataset.files.get(name=f"{DAY_1}.csv"), {"date_order": "ymd"})
    assert reasons() == [f"Other hints: {DAY_1}.csv.", ""]

    importing.remove(dataset.uploads.get(name="late.csv"))
    assert reasons() == ["", "Removed: late.csv."]

    importing.remove(dataset.uploads.get(name=f"{DAY_1}.csv"))
    add(dataset, {f"{DAY_1}.csv": _tables()[DAY_1] + "\n"})
    assert reasons() == [f"Replaced: {DAY_1}.csv.", ""]

    add(dataset, {"antennas.atx": rinex()[0]["antennas.atx"]})
    assert reasons() == ["Added: antennas.atx."] * 2

    importing.remove(dataset.uploads.get(name=f"{DAY_1}.csv"))
    assert states(dataset) == ["waiting", "current"]


def test_a_run_that_a_release_stored_names_no_times_of_files_and_still_counts(dataset):
    run = taken_as_done(jobs.start_run(dataset))
    run.inputs = [{key: entry[key] for key in ("name", "kind", "sha256", "hints")} for entry in run.inputs]
    run.save()
    add(dataset, delays(DAY_3))
    assert states(dataset) == ["current", "current", "behind"]


def test_observations_wait_for_their_orbits_and_leave_the_day_before_alone(people):
    evening, morning = rinex()
    dataset = dataset_of(people.bob, evening)
    caught_up(dataset)

    add(dataset, {name: data for name, data in morning.items() if name.endswith("rnx")})
    _, waiting = behind.days_of(dataset)
    assert (waiting.state, caught_up(dataset)) == ("waiting", [])
    assert f"no orbits for {DAY_1}" in waiting.reason

    add(dataset, morning)
    (run,) = caught_up(dataset)
    assert run.day == date(2024, 4, 14)
    assert {entry["name"] for entry in run.inputs} == evening.keys() | morning.keys()

    add(dataset, {"better.sp3": morning[f"orbits-{DAY_1}.sp3"] + "\n"})
    assert states(dataset) == ["current", "behind"]


def test_a_day_whose_recordings_have_expired_is_not_run_again_but_a_neighbours_do_not_matter(people):
    evening, morning = rinex()
    dataset = dataset_of(people.bob, evening | morning)
    dataset.uploads.filter(name__endswith="rnx").update(recorded_from="stream")
    run = taken_as_done(jobs.start_run(dataset, day=date(2024, 4, 14)))
    add(dataset, {"better.sp3": morning[f"orbits-{DAY_1}.sp3"] + "\n"})

    dataset.uploads.filter(name__endswith="04-13.rnx").delete()
    assert (states(dataset), fetching.has_lost_recordings(run)) == (["behind"], False)
    dataset.uploads.filter(name__startswith="S001").delete()
    assert (states(dataset), fetching.has_lost_recordings(run)) == (["current"], True)


def test_a_campaign_across_midnight_is_one_run(people):
    evening, morning = rinex()
    (run,) = behind.run_changed_days(dataset_of(people.bob, evening | morning)).runs
    assert run.tasks.count() == 1


def test_a_day_that_failed_is_tried_again_only_with_other_files_or_options(dataset, owner, monkeypatch):
    def failing(*_):
        raise InputError("The <b>delays</b> are bad.", "Mend them.")

    monkeypatch.setattr(session, "run_session", failing)
    execution.finish(*behind.run_changed_days(dataset).runs)
    assert states(dataset) == ["failed"] * 2
    assert behind.run_changed_days(dataset).runs == DailyRuns(dataset, {}, patience_s=0).start_days() == []
    assert clearing.unused_runs(dataset).runs == []
    assert "The &lt;b&gt;delays" in owner.get(f"/datasets/{dataset.pk}/behind/").text

    assert states(dataset, method="idw") == ["behind"] * 2
    add(dataset, {"late.csv": _tables()[DAY_2].replace("S00", "L00")})
    assert states(dataset) == ["failed", "behind"]


def test_process_adds_files_and_runs_only_their_days(dataset, tmp_path):
    caught_up(dataset)
    folder = written(tmp_path / "new", delays(DAY_3))
    answer = json.loads(process(folder, "--dataset", dataset.pk, "--json")[0])
    assert [(run["day"], run["status"]) for run in answer["runs"]] == [(DAY_3, "done")]
    assert answer["days"] == []
    assert (answer["id"], answer["status"]) == (answer["runs"][0]["id"], "done")

    out, err = process(folder, "--dataset", dataset.pk)
    assert "up to date" in out
    assert f"already has {DAY_3}.csv" in err

    # With no path it catches up, also on a run that an earlier command left in the queue.
    add(dataset, delays(DAY_4))
    (left,) = behind.run_changed_days(dataset).runs
    assert f"{left} of simulated dataset {dataset.pk} is done" in process("--dataset", dataset.pk)[0]

    for arguments, told in ((["--dataset", 0], "no dataset 0"), ([], "nothing to process")):
        with pytest.raises(CommandError, match=told):
            process(*arguments)


def test_the_api_runs_the_changed_days_only_when_it_is_asked_to(dataset, owner):
    route = f"{API}/datasets/{dataset.pk}"
    caught_up(dataset)
    assert "update" not in owner.post(f"{route}/files/", {"files": uploads(delays(DAY_3))}).json()
    (day,) = owner.get(f"{route}/days/?state=behind").json()["days"]
    assert (day["day"], day["run"]) == (DAY_3, None)

    assert [owner.post(f"{route}/update/").status_code for _ in range(2)] == [202, 200]
    update = owner.post(f"{route}/files/", {"files": uploads(delays(DAY_4)), "run": True}).json()["update"]
    assert [run["day"] for run in update["runs"]] == [DAY_4]


def test_the_page_names_the_days_that_are_behind_and_runs_just_those(dataset, owner, people):
    page = f"/datasets/{dataset.pk}"
    caught_up(dataset)
    assert not owner.get(f"{page}/behind/").text.strip()

    add(dataset, delays(DAY_3, DAY_4))
    Dataset.objects.update(visibility="public")
    for client, has_button in ((owner, True), (signed_in(people.carol), False)):
        text = client.get(f"{page}/behind/").text
        assert f"behind the files for {DAY_3} to {DAY_4}" in text
        assert ("Run these 2 days" in text) == has_button

    for _ in range(2):
        owner.post(f"{page}/update/")
    assert dataset.runs.count() == 2
    assert f"Waiting to run {DAY_3} to {DAY_4}" in owner.get(f"{page}/behind/").text


def with_result(dataset, day, sigma_m=0.001, **fields):
    """A finished run of a day with its place in the record, and a result file of 1,000 bytes."""
    run = jobs.start_run(dataset, day=date.fromisoformat(day))
    start, end = jobs.interval_of(run)
    Stretch.objects.create(run=run, dataset=dataset, first=start + 18, last=end - 3582, step_s=3600, sigma_m=sigma_m)
    name = default_storage.save(f"{dataset.folder}/results/{run.pk}", io.BytesIO(bytes(1000)))
    jobs.end(run, Status.DONE, result=name, start=f"{day}T00:00Z", end=f"{day}T23:00Z", **fields)
    return run


def test_only_runs_that_nothing_uses_are_cleared(dataset, owner, people, django_capture_on_commit_callbacks):
    unused, studied, exported, gave_coordinates = (with_result(dataset, DAY_1) for _ in range(4))
    Study.objects.create(kind="tec", owner=people.bob, dataset=dataset, run=studied)
    Export.objects.create(owner=people.bob, run=exported)
    with_result(dataset, DAY_2, pinned=True, warnings=[f"S001: {USED_EARLIER_COORDINATES}."])
    with_result(dataset, DAY_1)
    with_result(dataset, DAY_2)  # the pinned run is in the record, and this one tells that the day is up to date
    jobs.start_run(dataset)

    assert owner.get(f"{API}/datasets/{dataset.pk}/unused/").json() == {"runs": [unused.pk], "size_bytes": 1000}
    assert "Nothing uses 1 run of 1000" in owner.get(f"/datasets/{dataset.pk}/clear/").text
    call_command("clear", "--dataset", str(dataset.pk), stdout=io.StringIO())
    owner.post(f"/datasets/{dataset.pk}/clear/", {"runs": gave_coordinates.pk})
    assert dataset.runs.count() == 8

    file_name = dataset.runs.get(pk=unused.pk).result.name
    with django_capture_on_commit_callbacks(execute=True):
        call_command("clear", "--dataset", str(dataset.pk), "--yes", stdout=io.StringIO())
    assert dataset.runs.count() == 7
    assert not default_storage.exists(file_name)


def test_a_run_stays_if_the_record_would_change_without_it(dataset):
    """The second is in the record only because the first shows the third to be much less sure."""
    for sigma_m in (0.001, 0.0019, 0.003):
        with_result(dataset, DAY_1, sigma_m)
    assert clearing.unused_runs(dataset).runs == []


def table_of(client, dataset):
    text = body(client.get(f"{API}/datasets/{dataset.pk}/export/zenith-csv/"))
    return pd.read_csv(io.BytesIO(text), comment="#").set_index(["station", "time"])


def added_in_turn_and_at_once(client, owner, batches):
    """The record's table after adding each batch of files on its own, and that of one run of them all."""
    growing = dataset_of(owner, {})
    for files in batches:
        add(growing, files)
        (run,) = behind.run_changed_days(growing).runs
        finished(run)

    whole = dataset_of(owner, {name: data for files in batches for name, data in files.items()})
    finished(jobs.start_run(whole))
    in_turn, at_once = table_of(client, growing), table_of(client, whole)

    assert in_turn.index.is_unique
    assert in_turn.run.nunique() == len(batches)
    assert sorted(in_turn.index) == sorted(at_once.index)
    return in_turn, at_once.loc[in_turn.index]


@pytest.mark.long
def test_alps_added_month_by_month_is_one_table_within_the_sigma_of_one_run(people, owner):
    """Every fourth station, to save time."""
    folder = real.data("zenith", "alps")
    stations = pd.read_csv(folder / "stations.csv")[::4]

    def month(name):
        table = pd.read_csv(folder / f"{name}.csv.gz")
        return {f"{name}.csv": table[table.station.isin(stations.station)].to_csv(index=False)}

    batches = [month("2011-01") | {"stations.csv": stations.to_csv(index=False)}, month("2011-02")]
    in_turn, at_once = added_in_turn_and_at_once(owner, people.bob, batches)

    for column in ("ztd", "pwv"):
        assert (abs(in_turn[f"{column}_m"] - at_once[f"{column}_m"]) <= at_once[f"{column}_sigma_m"]).all()


@pytest.mark.long
def test_two_days_of_rinex_added_in_turn_are_one_table_within_the_sigma_of_one_run(people, owner):
    simulation = across_midnight(hours_each=24)
    in_turn, at_once = added_in_turn_and_at_once(owner, people.bob, daily_rinex(simulation))
    assert (abs(in_turn.ztd_m - at_once.ztd_m) <= at_once.ztd_sigma_m).all()

    # Both runs have midnight, and the record takes the later. They agree there within the sigma.
    runs = PredictionRun.objects.filter(pk__in=in_turn.run.unique().tolist()).order_by("pk")
    closing, opening = (run.zenith_delays.filter(time=runs[0].end).values_list("ztd_m", "ztd_sigma_m") for run in runs)
    (before_m, _), (after_m, sigma_m) = np.transpose(closing), np.transpose(opening)
    assert len(after_m) == 3
    assert (abs(after_m - before_m) <= sigma_m).all()

    # A virtual station goes on from one run into the next, with each epoch once.
    order = WHERE | {"start": to_iso(MIDNIGHT - 1800), "end": to_iso(MIDNIGHT + 1800), "interval_s": 300}
    answer = owner.get(f"{API}/datasets/{runs[0].dataset_id}/export/vrs-rtcm/", order)
    virtual = identify(Document("base.rtcm3", body(answer), hints={"date": to_iso(MIDNIGHT + 3600)[:10]}))
    assert virtual.contents[0].times - MIDNIGHT == pytest.approx(np.arange(-1800, 1801, 300), abs=0.01)
