"""Find the run that answers for a place and a time."""

from collections import defaultdict
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from django.db.models import Max, Q, QuerySet

from engine.analysis.verdict import cautions_of
from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.covariance.windows import LONGEST_GAP_S
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import to_datetime
from engine.gnss.points import Points
from engine.pipeline.record_rule import LESS_SURE
from engine.pipeline.result import Result
from engine.prediction.epochs import FORECAST_S, HOLD_S
from webapp.catalog.models import Asker, Circle, Dataset, circle_of
from webapp.runs import results
from webapp.runs.models import PredictionRun, Status
from webapp.runs.record import DatasetRecord, has_record

#: Each run that is compared opens its file, so only a few runs with the same options, or live runs, are compared.
_MOST_COMPARED = results.RESULTS_OPEN
_MOST_ALIKE = 3


class Choice(NamedTuple):
    run: PredictionRun
    #: The ids of newer runs that cover the point too.
    passed_over: list[int]


class Answering(NamedTuple):
    """The run or the record that answers a request which names no dataset."""

    source: results.Source
    passed_over: list[int]
    circle: Circle


def choose_source(user: Asker, point: Points, forecast: bool = False) -> Answering | None:
    """Choose among the user's own datasets, then their groups', then the site's own, and last among strangers'.

    A simulated run, a forecast or a weather model alone gives way to measured delays from a later circle, unless it is
    pinned. Nothing gives way to a stranger's dataset.
    """
    by_circle: dict[int, list[Any]] = defaultdict(list)
    for run in _by_preference(user, point, max(LONGEST_GAP_S, FORECAST_S + HOLD_S)):
        by_circle[run.circle].append(run)

    stand_in = None
    for circle in sorted(by_circle):
        if stand_in and circle == Circle.STRANGER:
            break
        answering = _choose_in(Circle(circle), by_circle[circle], point, forecast)
        if answering and _is_final(answering.source, point, forecast):
            return answering
        stand_in = stand_in or answering
    return stand_in


def choose_run(user: Asker, point: Points, forecast: bool = False) -> Choice | None:
    """Choose as `choose_source` does. Between the epochs of two runs, take the one that their record names."""
    answering = choose_source(user, point, forecast)
    if answering is None:
        return None
    if isinstance(answering.source, PredictionRun):
        return Choice(answering.source, answering.passed_over)
    return Choice(PredictionRun.objects.get(pk=answering.source.result.run_at(point.time[0]).id), passed_over=[])


def covering_run(user: Asker, point: Points) -> PredictionRun | None:
    """Choose a run as `choose_run` does, and return only the run."""
    choice = choose_run(user, point)
    return choice.run if choice else None


def about(run: PredictionRun, is_forecast: bool = False) -> dict[str, Any]:
    """What every answer says of the run that gave it."""
    warnings = cautions_of(results.result_of(run).summary)
    if is_forecast:
        warnings += results.forecast_cautions(run)
    return {
        "run": run.pk,
        "dataset": run.dataset_id,
        "dataset_name": run.dataset.name,
        "simulated": run.simulated,
        "live": run.is_live,
        "warnings": warnings,
    }


def about_source(source: results.Source, times: Floats, is_forecast: bool = False) -> dict[str, Any]:
    """Say the same of a run, or of the runs that a record's answers for these times came from."""
    if isinstance(source, PredictionRun):
        return about(source, is_forecast)

    _, first_of_run = np.unique(source.result.runs(times), return_index=True)
    runs = [source.result.run_at(time) for time in times[first_of_run]]

    warnings = [sentence for run in runs for sentence in cautions_of(source.result.result_of(run.id).summary)]
    if is_forecast:
        warnings += results.forecast_cautions(source)
    return {
        "run": runs[0].id if len(runs) == 1 else None,
        "dataset": source.dataset.pk,
        "dataset_name": source.dataset.name,
        "simulated": any(run.simulated for run in runs) if runs else source.simulated,
        "live": any(run.live for run in runs),
        "warnings": list(dict.fromkeys(warnings)),
    }


def covering_record(dataset: Dataset, point: Points, forecast: bool = False) -> DatasetRecord | None:
    """Return the dataset's record at the point's time, if it covers that time and place."""
    if not has_record(dataset):
        return None
    record = DatasetRecord(dataset).narrowed(point.time)
    return record if _covers(results.result_of(record, forecast), point) else None


def why_not_covered(dataset: Dataset, point: Points, forecast: bool = False) -> str:
    """Give the remedy for a point that `covering_record` has refused."""
    try:
        results.result_of(DatasetRecord(dataset).narrowed(point.time), forecast).field_at(point.time[0])
    except InputError as error:
        return str(error)
    return "The place is far from all of its stations. Check it, with the latitude first."


def newest_data_before(user: Asker, point: Points) -> datetime | None:
    """The end of the latest readable run at that place, if it is before the point's time."""
    earlier = _runs_around(user, point, ahead_s=point.time[0])
    newest = earlier.aggregate(newest=Max("end"))["newest"]
    return newest if newest and newest < to_datetime(point.time[0]) else None


def _by_preference(user: Asker, point: Points, ahead_s: float) -> list[Any]:
    """List the runs around a point with their `circle`, in the order in which they are tried."""
    around = _runs_around(user, point, ahead_s).annotate(circle=circle_of(user, "dataset__"))
    around = around.select_related("dataset").only(
        "status", "result", "simulated", "pinned", "dataset", "options", "live_until", "end", "created"
    )
    return list(around.order_by("circle", "simulated", "-pinned", "-id"))


def _choose_in(circle: Circle, runs: list[Any], point: Points, forecast: bool) -> Answering | None:
    """Choose within one circle. Between the epochs of two runs, their record goes before the first run's forecast."""
    choice = _choose_among(runs, point, forecast)
    is_measured = choice and not results.result_of(choice.run, forecast).is_forecast(point.time)[0]
    if not is_measured and (record := _record_between(runs, point)):
        return Answering(record, [], circle)
    return Answering(choice.run, choice.passed_over, circle) if choice else None


def _choose_among(runs: list[Any], point: Points, forecast: bool) -> Choice | None:
    """Choose the newest run that covers the point, and is not much less sure there than another.

    A run of real data goes before any simulated one. A pinned run goes before all the other runs of its owner, so
    nobody's pin overrules the runs of somebody else. A full day replaces its dataset's live solutions, and a
    `forecast` is made only where no run has data.
    """
    moment = to_datetime(point.time[0])
    reach = timedelta(seconds=FORECAST_S + HOLD_S if forecast else HOLD_S)
    by_preference = _without_replaced([run for run in runs if run.end + reach >= moment], point, moment)

    if forecast:
        measured = [run for run in by_preference if run.end >= moment]
        covering = _covering(measured, point) or _covering(by_preference, point, forecast=True)
    else:
        covering = _covering(by_preference, point)
    if not covering:
        return None

    pinning_owners = {run.dataset.owner_id for run in covering if run.pinned}
    allowed = [run for run in covering if run.pinned or run.dataset.owner_id not in pinning_owners]
    chosen = _newest_that_is_sure(allowed, point, forecast)
    return Choice(chosen, passed_over=sorted(run.pk for run in covering if run.pk > chosen.pk))


def _record_between(runs: list[Any], point: Points) -> DatasetRecord | None:
    """Find the first of these runs' datasets whose record has epochs on both sides of the point's time."""
    earliest = to_datetime(point.time[0] - LONGEST_GAP_S)
    datasets = list(dict.fromkeys(run.dataset for run in runs if run.end >= earliest))
    records = (covering_record(dataset, point) for dataset in datasets[:_MOST_COMPARED])
    return next((record for record in records if record and point.time[0] < record.result.epochs[-1]), None)


def _is_final(source: results.Source, point: Points, forecast: bool) -> bool:
    """Tell whether a source is pinned or gives real measured delays, so that no later circle need be asked."""
    if isinstance(source, PredictionRun) and source.pinned:
        return True
    result = results.result_of(source, forecast)
    return not (source.simulated or result.is_model_alone or result.is_forecast(point.time)[0])


def _without_replaced(runs: list[Any], point: Points, moment: datetime) -> list[Any]:
    """Drop the runs that a better one of the same dataset replaces. Pinned runs stay.

    A full run that has data for the point replaces the live ones. A live run replaces the full runs that ended before
    it and before the point's time.
    """
    live = [run for run in runs if run.is_live]
    if not live:
        return runs

    full = [run for run in runs if not run.is_live and run.end >= moment]
    has_full = {run.dataset_id for run in _covering(full, point)}
    newest_live = {run.dataset_id: run.end for run in sorted(live, key=lambda run: run.end)}

    def is_replaced(run: Any) -> bool:
        if run.is_live:
            return run.dataset_id in has_full
        return run.end < min(moment, newest_live.get(run.dataset_id, run.end))

    return [run for run in runs if run.pinned or not is_replaced(run)]


def _covering(by_preference: list[Any], point: Points, forecast: bool = False) -> list[Any]:
    """The first few runs that cover the point, all real or all simulated."""
    covering: list[Any] = []
    for run in by_preference:
        is_second_best = covering and run.simulated != covering[0].simulated
        if is_second_best or len(covering) == _MOST_COMPARED:
            break

        alike = [other for other in covering if (other.dataset_id, other.options) == (run.dataset_id, run.options)]
        most_alike = 1 if run.is_live else _MOST_ALIKE  # each live solution knows all that the one before did
        if len(alike) < most_alike and _covers(results.result_of(run, forecast), point):
            covering.append(run)
    return covering


def _newest_that_is_sure(runs: list[PredictionRun], point: Points, forecast: bool) -> PredictionRun:
    """The newest of the runs whose sigma of the total delay is not much above the smallest.

    A run of weather models alone answers only if no other does.
    """
    runs = [run for run in runs if not results.result_of(run).is_model_alone] or runs
    if len(runs) == 1:
        return runs[0]

    at_zenith = Points.zenith(point.time[:1], point.position[:1])
    sigma_m = {run.pk: results.result_of(run, forecast).predict(at_zenith).ztd_sigma_m[0] for run in runs}
    largest_m = LESS_SURE * min(sigma_m.values())
    return max((run for run in runs if sigma_m[run.pk] <= largest_m), key=lambda run: run.pk)


def _runs_around(user: Asker, point: Points, ahead_s: float) -> QuerySet[PredictionRun]:
    """Select the runs whose box holds the point, and whose span does if it is extended by `ahead_s`.

    This opens no file.
    """
    place = to_geodetic(point.position[0])
    latitude = float(np.degrees(place.latitude))
    longitude = float(np.degrees(place.longitude))

    # A box that crosses the date line has its east edge beyond 180°.
    in_latitude = Q(reach_south__lte=latitude, reach_north__gte=latitude)
    in_longitude = Q(reach_west__lte=longitude, reach_east__gte=longitude)
    past_date_line = Q(reach_east__gte=longitude + 360)

    # A run also answers for a short time before its first epoch and after its last.
    moment = to_datetime(point.time[0])
    in_time = Q(start__lte=moment + timedelta(seconds=HOLD_S), end__gte=moment - timedelta(seconds=ahead_s))

    finished = PredictionRun.objects.readable_by(user).filter(status=Status.DONE)
    return finished.filter(in_time, in_latitude, in_longitude | past_date_line)


def _covers(result: Result, point: Points) -> bool:
    """Whether a result covers the point.

    A run may have gaps in its span, and corners of its box that are far from any station.
    """
    if not result.covers(point.time)[0]:
        return False

    field = result.field_at(point.time[0])
    support = field.coverage.support(point.position[:1])
    return bool(support[0] > 0)
