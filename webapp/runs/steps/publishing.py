"""Store a run's preview, and later its result: the array file first, then all its rows in one transaction."""

import os
import tempfile
import uuid
from datetime import datetime
from typing import Any

import numpy as np
from django.core.files.storage import default_storage

from engine.pipeline.record import sureness
from engine.pipeline.record_days import station_days
from engine.pipeline.record_rule import stretches_of
from engine.pipeline.result import Result
from engine.prediction.coverage import Coverage
from engine.prediction.stations import DOWNWEIGHTED, StationSeries
from webapp.catalog.bulk import insert, plain
from webapp.catalog.importing import storing
from webapp.runs import day_rows, jobs
from webapp.runs.models import (
    DONE_IN_PART,
    BaselineStatistic,
    PredictionRun,
    StationResult,
    Status,
    Stretch,
    ZenithDelay,
)
from webapp.runs.queue import payloads
from webapp.runs.queue.leases import Lease

#: The keys of a result's summary that are columns of the run, just as they are.
_COPIED_KEYS = (
    "anchor",
    "background",
    "bounds",
    "ambiguities",
    "validation",
    "verdict",
    "comparisons",
    "diagnostics",
    "engine_version",
)


def publish_preview(lease: Lease, preview: Result) -> None:
    """Let the run's page show this map until the run ends."""
    task = lease.task
    assert task.run
    with storing() as store, tempfile.TemporaryFile() as file:
        preview.save(file)
        stored_name = store(f"{task.run.dataset.folder}/{payloads.SUBFOLDER}/{uuid.uuid4().hex}.npz", file)
        with lease.changing(preview=stored_name):
            pass

    # A worker that died on this task may have left its preview.
    discard_preview(lease)
    task.preview = stored_name


def discard_preview(lease: Lease) -> None:
    if name := lease.task.preview.name:
        default_storage.delete(name)


def publish(lease: Lease, result: Result) -> None:
    """End the run with this result. If any of it cannot be stored, none of it stays."""
    run = lease.task.run
    assert run
    lease.report("Storing the result", 0.98)

    # All is prepared before the transaction, during which other writers wait.
    summary = result.summary
    if run.credits:
        summary["credits"] = run.credits  # for the exports
    run_columns = _run_columns(summary)
    if run.left_out:
        run_columns |= {"left_out": run.left_out, "stage": DONE_IN_PART}
    baselines = [BaselineStatistic.from_summary(run, row) for row in summary["baselines"]]
    stations = [StationResult.from_summary(run, row) for row in summary["stations"]]
    zenith_columns = _zenith_columns(run, result.series)
    stretches = _stretches(run, result)
    days = station_days(result)

    with storing() as store, tempfile.TemporaryFile() as file:
        result.save(file)
        run_columns["result_size"] = file.seek(0, os.SEEK_END)
        stored_name = store(f"{run.dataset.folder}/results/{lease.task.lease}.npz", file)

        with lease.committing():
            BaselineStatistic.objects.bulk_create(baselines)
            StationResult.objects.bulk_create(stations)
            Stretch.objects.bulk_create(stretches)
            insert(ZenithDelay, result.series.time, zenith_columns)
            day_rows.write_days(run.pk, days)
            jobs.end(run, Status.DONE, result=stored_name, **run_columns)


def _run_columns(summary: dict[str, Any]) -> dict[str, Any]:
    # The reach lets the database find the runs for a place without opening their files.
    positions = np.array([[row["x"], row["y"], row["z"]] for row in summary["stations"]])  # (stations, 3)
    west, east, south, north = Coverage(positions).reach_box() if len(positions) else summary["bounds"].values()

    return {
        **{key: summary[key] for key in _COPIED_KEYS},
        "rtk": summary.get("rtk"),
        "start": datetime.fromisoformat(summary["start"]),
        "end": datetime.fromisoformat(summary["end"]),
        "reach_west": west,
        "reach_east": east,
        "reach_south": south,
        "reach_north": north,
        "warnings": [plain(warning) for warning in summary["warnings"]],
        "notes": [plain(note) for note in summary["notes"]],
    }


def _stretches(run: PredictionRun, result: Result) -> list[Stretch]:
    """Index the run's epochs for its dataset's record."""
    rows = []
    for _, first, last, step_s, sigma_m, *_ in stretches_of(run.pk, *sureness(result)):
        rows.append(Stretch(run=run, dataset=run.dataset, first=first, last=last, step_s=step_s, sigma_m=sigma_m))
    return rows


def _zenith_columns(run: PredictionRun, series: StationSeries) -> dict[str, Any]:
    """Make the columns of `ZenithDelay`, with lengths to the micrometre."""
    lengths_m = {
        "ztd_m": series.ztd_m,
        "ztd_sigma_m": series.ztd_sigma_m,
        "zwd_m": series.zwd_m,
        "zwd_sigma_m": series.zwd_sigma_m,
        "pwv_m": series.pwv_m,
        "residual_m": series.residual_m,
        "gradient_east_m": series.gradient_m[:, 0],
        "gradient_north_m": series.gradient_m[:, 1],
        "pwv_sigma_m": series.pwv_sigma_m,
        "weather_model_ztd_m": series.weather_model_m,
        "gradient_east_sigma_m": series.gradient_sigma_m[:, 0],
        "gradient_north_sigma_m": series.gradient_sigma_m[:, 1],
    }
    rounded_m = {name: values.round(6) for name, values in lengths_m.items()}
    return {
        "run_id": run.pk,
        "station": series.station,
        "flag": np.where(series.downweighted, DOWNWEIGHTED, ""),
        "mean_temperature_k": series.mean_temperature_k.round(3),
        **rounded_m,
    }
