"""Find the run that answers for a place and a time."""

from datetime import timedelta

import numpy as np
from django.db.models import Q, QuerySet

from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import to_datetime
from engine.gnss.points import Points
from engine.pipeline.result import Result
from engine.prediction.epochs import HOLD_S
from webapp.catalog.models import Asker
from webapp.runs import results
from webapp.runs.models import PredictionRun, Status


def covering_run(user: Asker, point: Points) -> PredictionRun | None:
    """The newest readable run that has data for the point's time and stations near it.

    A run of real data goes before any simulated one.
    """
    candidates = _runs_around(user, point).only("status", "result", "simulated")
    for run in candidates.order_by("simulated", "-id"):
        if _covers(results.result_of(run), point):
            return run
    return None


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
