"""Open what finished jobs have stored, and keep the latest few open."""

from functools import lru_cache
from typing import Any

import numpy as np
from django.core.files.storage import default_storage
from django.utils import timezone

from engine.core.array_file import Archive
from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.geodesy.terrain import Terrain
from engine.geodesy.time import from_datetime
from engine.pipeline.result import Result
from engine.prediction.model_field import UNTESTED
from webapp.catalog import selection
from webapp.catalog.models import DataFile
from webapp.runs.models import AnyJob, PredictionRun, Status
from webapp.runs.record import DatasetRecord
from webapp.runs.result_files import RESULTS_OPEN, open_result

#: What maps, queries and exports are made from.
Source = PredictionRun | DatasetRecord


class NotReadyError(InputError):
    """The job has no result."""


def require_done(job: AnyJob) -> None:
    """Raises NotReadyError unless the job has a result."""
    if job.status == Status.DONE:
        return

    cause = f"{job} is {job.status}, so it has no result."
    if job.is_active:
        raise NotReadyError(cause, "Ask again when its status is done.")
    raise NotReadyError(cause, job.error or "Start it again.")


def result_of(run: Source, forecast: bool = False) -> Result:
    """Open a run's result, or a dataset's record. With `forecast`, it also answers for the six hours after its end."""
    if isinstance(run, DatasetRecord):
        result: Result = run.result
    elif run.preview:
        result = run.preview
    else:
        require_done(run)
        result = open_result(run.result.name, run.pk)
    return result.with_forecast if forecast else result


def narrowed(source: Source, times: Floats) -> Source:
    """Narrow a record to the days of these times, so that no others are read. A run stays as it is."""
    return source.narrowed(times) if isinstance(source, DatasetRecord) else source


def origin(source: Source, time: float) -> dict[str, Any]:
    """Say where an answer for this time comes from: its run, and the dataset if its record was asked."""
    if isinstance(source, PredictionRun):
        return {"run": source.pk, "simulated": source.simulated}
    run = source.result.run_at(time)
    return {"dataset": source.dataset.pk, "run": run.id, "simulated": run.simulated, "live": run.live}


def forecast_cautions(run: Source) -> list[str]:
    if isinstance(run, DatasetRecord):
        newest = PredictionRun.objects.filter(pk=run.result.run_at(np.inf).id)
        created = newest.values_list("created", flat=True).first() or timezone.now()
    else:
        created = run.created
    return result_of(run).forecast_cautions(made=from_datetime(created))


def about_forecast(run: Source, result: Result, time: float) -> dict[str, Any]:
    """What a map says of itself: whether it is a forecast, and then what must go with that."""
    is_forecast = bool(result.is_forecast(np.array([time]))[0])
    warnings = untested(result, np.array([time])) + (forecast_cautions(run) if is_forecast else [])
    return {"forecast": is_forecast, "warnings": warnings}


def untested(result: Result, times: Floats) -> list[str]:
    """Say that nothing tested the delays, if those of any of these times come from a weather model alone."""
    _, first_of_each_run = np.unique(result.runs(times), return_index=True)
    return [UNTESTED] if any(result.result_at(time).is_model_alone for time in times[first_of_each_run]) else []


@lru_cache(RESULTS_OPEN)
def study_document(name: str, document: str, kind: Any) -> Any:
    """The `files` or the `model` from a study's stored array file, read as the type `kind`."""
    with default_storage.open(name) as file:
        return Archive(file).load(document, kind)


def terrain_of(run: PredictionRun) -> Terrain | None:
    """The dataset's latest elevation model alone. Maps take all of them, from `terrain.mosaic_of`."""
    file = selection.terrain_file(run.dataset)
    if file is None:
        return None
    return _read_terrain(file, file.sha256)


@lru_cache(2)
def _read_terrain(file: DataFile, digest: str) -> Terrain | None:
    """Read an elevation model. The digest is only part of the cache's key, since rows compare by their id alone."""
    return selection.terrain([file])
