"""Find the stations' coordinates from a dataset's earlier runs, which a short session uses as priors."""

from contextlib import suppress

from engine.core.errors import InputError
from engine.network.earlier_coordinates import EarlierCoordinates
from webapp.runs import jobs
from webapp.runs.models import PredictionRun
from webapp.runs.results import result_of

#: A result includes the coordinates that it was given, so the latest is enough. A run of zenith delays has none.
_MOST_RUNS_TRIED = 3


def coordinates_before(run: PredictionRun, start: float) -> EarlierCoordinates:
    """Take the coordinates of the dataset's latest run that ended by `start`, so that no observation counts twice."""
    for earlier_run in jobs.runs_before(run.dataset, start).only("status", "result", "dataset")[:_MOST_RUNS_TRIED]:
        # A run that is being deleted, or whose file is damaged, must not fail this one.
        with suppress(OSError, InputError):
            if coordinates := result_of(earlier_run).coordinates:
                return coordinates
    return {}
