"""Find the run that answers for a place and a time."""

from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from django.db.models import F, Q, QuerySet

from engine.analysis.verdict import cautions
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import to_datetime
from engine.gnss.points import Points
from engine.pipeline.result import Result
from engine.prediction.epochs import HOLD_S
from webapp.catalog.models import Asker
from webapp.runs import results
from webapp.runs.models import PredictionRun, Status

#: A run is much less sure than another if its sigma is over this many times as large.
_LESS_SURE = 2.0
#: Each run that is compared opens its file. Of many trials alike, or of a live network's runs, a few are enough.
_MOST_COMPARED = results.RESULTS_OPEN
_MOST_ALIKE = 3


class Choice(NamedTuple):
    run: PredictionRun
    #: The ids of newer runs that cover the point too.
    passed_over: list[int]


def choose_run(user: Asker, point: Points) -> Choice | None:
    """The newest readable run that covers the point, and is not much less sure there than another.

    A run of real data goes before any simulated one. A pinned run goes before all the other runs of its owner, so
    nobody's pin overrules the runs of somebody else.
    """
    around = _runs_around(user, point).annotate(owner_id=F("dataset__owner"))
    around = around.only("status", "result", "simulated", "pinned", "dataset_id", "options")
    by_preference = list(around.order_by("simulated", "-pinned", "-id"))

    covering = _covering(by_preference, point)
    if not covering:
        return None

    pinning_owners = {run.owner_id for run in covering if run.pinned}
    allowed = [run for run in covering if run.pinned or run.owner_id not in pinning_owners]
    chosen = _newest_that_is_sure(allowed, point)
    return Choice(chosen, passed_over=sorted(run.pk for run in covering if run.pk > chosen.pk))


def covering_run(user: Asker, point: Points) -> PredictionRun | None:
    """The run of `choose_run` alone."""
    choice = choose_run(user, point)
    return choice.run if choice else None


def about(run: PredictionRun) -> dict[str, Any]:
    """What every answer says of the run that gave it."""
    warnings = cautions(results.result_of(run).summary["validation"])
    return {"run": run.pk, "simulated": run.simulated, "warnings": warnings}


def _covering(by_preference: list[Any], point: Points) -> list[Any]:
    """The first few that cover the point, all real or all simulated."""
    covering: list[Any] = []
    for run in by_preference:
        is_second_best = covering and run.simulated != covering[0].simulated
        if is_second_best or len(covering) == _MOST_COMPARED:
            break

        alike = [other for other in covering if (other.dataset_id, other.options) == (run.dataset_id, run.options)]
        if len(alike) < _MOST_ALIKE and _covers(results.result_of(run), point):
            covering.append(run)
    return covering


def _newest_that_is_sure(runs: list[PredictionRun], point: Points) -> PredictionRun:
    """The newest of those whose total delay is not much less sure than the surest."""
    if len(runs) == 1:
        return runs[0]

    at_zenith = Points.zenith(point.time[:1], point.position[:1])
    sigma_m = {run.pk: results.result_of(run).predict(at_zenith).ztd_sigma_m[0] for run in runs}
    largest_m = _LESS_SURE * min(sigma_m.values())
    return max((run for run in runs if sigma_m[run.pk] <= largest_m), key=lambda run: run.pk)


def _runs_around(user: Asker, point: Points) -> QuerySet[PredictionRun]:
    """Those whose box and span hold the point. This opens no file."""
    place = to_geodetic(point.position[0])
    latitude = float(np.degrees(place.latitude))
    longitude = float(np.degrees(place.longitude))

    # A box that crosses the date line has its east edge beyond 180°.
    in_latitude = Q(reach_south__lte=latitude, reach_north__gte=latitude)
    in_longitude = Q(reach_west__lte=longitude, reach_east__gte=longitude)
    past_date_line = Q(reach_east__gte=longitude + 360)

    # A run also answers for a short time before its first epoch and after its last.
    moment = to_datetime(point.time[0])
    hold = timedelta(seconds=HOLD_S)
    in_time = Q(start__lte=moment + hold, end__gte=moment - hold)

    finished = PredictionRun.objects.readable_by(user).filter(status=Status.DONE)
    return finished.filter(in_time, in_latitude, in_longitude | past_date_line)


def _covers(result: Result, point: Points) -> bool:
    """A run may have gaps in its span, and corners of its box that are far from any station."""
    if not result.covers(point.time)[0]:
        return False

    field = result.field_at(point.time[0])
    support = field.coverage.support(point.position[:1])
    return bool(support[0] > 0)
