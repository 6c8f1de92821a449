"""Open stored results, and answer queries from them."""

from datetime import timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from django.core.files.storage import default_storage
from django.db.models import Q

from engine.core.array_file import Archive
from engine.core.errors import InputError
from engine.exports import FORMATS, Request
from engine.geodesy.frames import to_geodetic
from engine.geodesy.terrain import Terrain
from engine.geodesy.time import to_datetime
from engine.gnss.points import Points
from engine.pipeline.result import Result
from engine.prediction.collocation import HOLD_S
from webapp.catalog import selection
from webapp.catalog.models import Asker, DataFile
from webapp.runs.models import PredictionRun, Status, Study

RESULTS_OPEN = 8


class NotReadyError(InputError):
    """The job has no result."""


@lru_cache(RESULTS_OPEN)
def _open(name: str) -> Result:
    """A stored file never changes, and its name is never used again."""
    return Result.load(default_storage.open(name))


def require_done(job: PredictionRun | Study) -> None:
    if job.status != Status.DONE:
        remedy = "Ask again when its status is done." if job.is_active else job.error or "Start it again."
        raise NotReadyError(f"{job} is {job.status}, so it has no result.", remedy)


def result_of(run: PredictionRun) -> Result:
    require_done(run)
    return _open(run.result.name)


@lru_cache(RESULTS_OPEN)
def study_document(name: str, document: str, kind: Any) -> Any:
    with default_storage.open(name) as file:
        return Archive(file).load(document, kind)


@lru_cache(2)
def _terrain(file: DataFile | None, digest: str) -> Terrain | None:
    return selection.terrain([file])


def terrain_of(run: PredictionRun) -> Terrain | None:
    """The dataset's latest elevation model. It needs no new run."""
    file = selection.terrain_file(run.dataset)
    return _terrain(file, file.sha256) if file else None


def export(run: PredictionRun, name: str, **choices: Any) -> dict[str, bytes]:
    return FORMATS[name].write(Request(result_of(run), terrain=terrain_of(run), **choices))


def covering_run(user: Asker, point: Points) -> PredictionRun | None:
    """The newest readable run that has data for the point's time and stations near it.

    A run of real data goes before any simulated one.
    """
    latitude, longitude = np.degrees(to_geodetic(point.position[0])[:2]).tolist()
    moment, hold = to_datetime(point.time[0]), timedelta(seconds=HOLD_S)
    across = Q(reach_west__lte=longitude, reach_east__gte=longitude) | Q(reach_east__gte=longitude + 360)
    runs = PredictionRun.objects.readable_by(user).filter(
        across, status=Status.DONE, start__lte=moment + hold, end__gte=moment - hold
    )
    for run in (
        runs.filter(reach_south__lte=latitude, reach_north__gte=latitude)
        .only("status", "result", "simulated")
        .order_by("simulated", "-id")
    ):
        result = result_of(run)
        if result.covers(point.time)[0] and result.field_at(point.time[0]).footprint.support(point.position[:1])[0] > 0:
            return run
    return None
