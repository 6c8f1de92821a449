"""Store a run's result: the array file first, then all its rows in one transaction."""

import tempfile
from datetime import datetime

import numpy as np

from engine.pipeline.result import Result
from engine.prediction.footprint import Footprint
from webapp.catalog.bulk import insert, plain
from webapp.catalog.importing import storing
from webapp.runs import jobs
from webapp.runs.models import BaselineStatistic, StationResult, Status, ZenithDelay
from webapp.runs.queue.leases import Lease

_COPIED = ("anchor", "bounds", "ambiguities", "validation", "verdict", "comparisons", "diagnostics", "engine_version")


def publish(lease: Lease, result: Result) -> None:
    run, summary, series = lease.task.run, result.summary, result.series
    assert run
    lease.report("Storing the result", 0.98)
    reach = Footprint(np.array([[row[axis] for axis in "xyz"] for row in summary["stations"]])).reach_box()
    fields = {name: summary[name] for name in _COPIED} | {
        name: datetime.fromisoformat(summary[name]) for name in ("start", "end")
    }
    fields |= dict(zip(("reach_west", "reach_east", "reach_south", "reach_north"), reach, strict=True))
    lengths = {
        name: getattr(series, name) for name in ("ztd_m", "ztd_sigma_m", "zwd_m", "zwd_sigma_m", "pwv_m", "residual_m")
    }
    lengths |= {"gradient_east_m": series.gradient_m[:, 0], "gradient_north_m": series.gradient_m[:, 1]}
    with storing() as store, tempfile.TemporaryFile() as file:
        result.save(file)
        name = store(f"{run.dataset.folder}/results/{lease.task.lease}.npz", file)
        with lease.committing():
            BaselineStatistic.objects.bulk_create(BaselineStatistic(run=run, **row) for row in summary["baselines"])
            StationResult.objects.bulk_create(StationResult(run=run, **row) for row in summary["stations"])
            insert(
                ZenithDelay,
                series.time,
                {"run_id": run.pk, "station": series.station, **{n: v.round(6) for n, v in lengths.items()}},
            )
            jobs.end(
                run, Status.DONE, result=name, warnings=[plain(warning) for warning in summary["warnings"]], **fields
            )
