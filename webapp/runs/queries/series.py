"""Values through time: the delay at one place, and the double differences of one baseline."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from engine.core.arrays import Floats, Ints, nullable
from engine.core.errors import InputError, quoted
from engine.core.threads import in_threads
from engine.geodesy.frames import to_cartesian
from engine.geodesy.time import to_iso
from engine.gnss.points import Points
from engine.gnss.systems import satellite_label
from engine.pipeline.maps import SHOWN_LAYERS, epochs_in_mean, weather_model_total_m
from engine.pipeline.result import Result, check_span
from engine.prediction.field import Prediction
from webapp.runs import results
from webapp.runs.models import PredictionRun
from webapp.runs.queries.maps import grid_of
from webapp.runs.record import DatasetRecord
from webapp.runs.results import Source

#: A run's series is thinned to no more times than a plot can show, and a record's to what a request may take.
MOST_TIMES_OF_RUN = 400
MOST_TIMES = 10_000
_LENGTHS = ("ztd_m", "ztd_sigma_m", "zwd_m", "zwd_sigma_m", "pwv_m", "pwv_sigma_m", "residual_m")
#: The side of a grid so small (0.1 m) that it stands for one point.
_POINT_SIZE_DEG = 1e-6


def series_at(
    run: Source,
    latitude: float,
    longitude: float,
    height: float | None = None,
    surface: str | None = None,
    forecast: bool = False,
    start: float | None = None,
    end: float | None = None,
    step_s: float | None = None,
    most: int | None = None,
    time: float | None = None,
    rover: bool = False,
) -> dict[str, Any]:
    """The zenith delay through a span, at a place in degrees: on the map's surface unless a height is given.

    With more than `most` times, every second, third or later one is taken, and `thinned` says so.
    With a `time`, the answer is for that time alone. With `rover`, it also has that layer of the map.
    """
    result = results.result_of(run, forecast)
    is_record = isinstance(run, DatasetRecord)
    all_times = result.times(start, end, step_s) if time is None else np.array([time])
    stride = max(math.ceil(len(all_times) / (most or (MOST_TIMES if is_record else MOST_TIMES_OF_RUN))), 1)

    ahead = result.forecast_epochs if time is None else np.zeros(0)
    is_in_span = (ahead >= (start or -np.inf)) & (ahead <= (end or np.inf))
    times = np.append(all_times[::stride], ahead[is_in_span])
    if not len(times):
        check_span(result, start, end, step_s)

    # One day of a record gives the surface, so that no other run is opened for it.
    moment = result.default_time if time is None else time
    nearby = DatasetRecord.around(run.dataset, moment) if isinstance(run, DatasetRecord) else run
    height = _surface_height(nearby, latitude, longitude, height, surface)

    position = to_cartesian(np.radians(latitude), np.radians(longitude), height)
    prediction, differences_m = _predict_through(result, times.tobytes(), latitude, longitude, height)
    columns_m = {name: getattr(prediction, name) for name in _LENGTHS} | differences_m
    if rover:
        columns_m["rover_m"] = np.concatenate([SHOWN_LAYERS["rover"].at(result, at, position[None]) for at in times])
    return {
        **results.origin(run, moment),
        "anchor": run.anchor if isinstance(run, PredictionRun) else result.anchors(np.array([moment]))[0],
        "background": result.backgrounds_at(Points.zenith(np.array([moment]), position))[0],
        "simulated": run.simulated,
        "extrapolated": bool(prediction.extrapolated.any()),
        "continuous": result.is_continuous,
        "thinned": stride > 1,
        "latitude": latitude,
        "longitude": longitude,
        "height": round(height, 2),
        "time": [to_iso(time) for time in times],
        "runs": result.runs(times).tolist(),
        "after_gap": result.follows_gap(times).tolist(),
        "forecast": prediction.forecast.tolist(),
        "warnings": results.untested(result, times) + (results.forecast_cautions(run) if forecast else []),
        **{name: nullable(values_m, 5) for name, values_m in columns_m.items()},
    }


def _surface_height(run: Source, latitude: float, longitude: float, height: float | None, surface: str | None) -> float:
    """The height that the map has at this place."""
    south = min(latitude, 90 - 2 * _POINT_SIZE_DEG)  # the grid must not pass the pole
    bounds = (longitude, longitude + _POINT_SIZE_DEG, south, south + _POINT_SIZE_DEG)
    grid = grid_of(run, cells=2, height=height, bounds=bounds, surface=surface)
    return float(grid.height[0, 0])


@lru_cache(results.RESULTS_OPEN)
def _predict_through(
    result: Result, time_bytes: bytes, latitude: float, longitude: float, height: float
) -> tuple[Prediction, dict[str, Floats]]:
    """Predict a point at these times, and add the map's layers that no prediction holds.

    The answer is cached, since a shared address asks for the same point. The times come as bytes to be hashable.
    """
    position = to_cartesian(np.radians(latitude), np.radians(longitude), height)
    wanted = np.frombuffer(time_bytes)

    # The mean is that of the map's epochs, so that the point agrees with the colour around it.
    in_mean = epochs_in_mean(result)
    times = np.union1d(wanted, in_mean)

    # All that a run gives is taken while it is open.
    model_m = np.full(len(times), np.nan)

    def of_one_run(rows: Ints) -> Prediction:
        if SHOWN_LAYERS["gnss_less_model"].is_offered(result.result_at(times[rows[0]])):
            model_m[rows] = [weather_model_total_m(result, time, position[None])[0] for time in times[rows]]
        return result.predict(Points.zenith(times[rows], position))

    rows_by_run = np.split(np.arange(len(times)), np.flatnonzero(np.diff(result.runs(times))) + 1)
    at_all_times = Prediction.join(in_threads(of_one_run, rows_by_run))
    rows = times.searchsorted(wanted)
    prediction = at_all_times[rows]
    differences_m = {"departure_m": prediction.zwd_m - at_all_times.zwd_m[times.searchsorted(in_mean)].mean()}
    if np.isfinite(model_m).any():
        differences_m["gnss_less_model_m"] = prediction.ztd_m - model_m[rows]
    return prediction, differences_m


def double_differences(run: PredictionRun, station: str, reference: str, kind: str = "new_station") -> dict[str, Any]:
    """One baseline's cross-validation errors, before and after the correction. `station` is the one left out."""
    result = results.result_of(run)
    no_such_baseline = InputError(
        f"The run has no baseline from {quoted(station)} to {quoted(reference)}.",
        "Take one from its list of baselines.",
    )

    # A run from before a kind of validation was introduced has none of that kind.
    names = [row["name"] for row in result.summary["stations"]]
    if station not in names or reference not in names or kind not in result.summary["validation"]:
        raise no_such_baseline

    errors = result.errors(kind, names.index(station), names.index(reference))
    if len(errors) == 0:
        raise no_such_baseline

    # An epoch has many satellites, and is formatted only once.
    iso_times = {time: to_iso(time) for time in np.unique(errors.time).tolist()}
    elevation_deg = np.degrees(errors.elevation.astype(float))
    return {
        "run": run.pk,
        "simulated": run.simulated,
        "station": station,
        "reference": reference,
        "kind": kind,
        "time": [iso_times[time] for time in errors.time.tolist()],
        "satellite": [satellite_label(code) for code in errors.satellite.tolist()],
        "elevation": elevation_deg.round(1).tolist(),
        "raw_mm": _millimetres(errors.by_method["raw"]),
        "corrected_mm": _millimetres(errors.corrected),
        "sigma_mm": _millimetres(errors.sigma),
    }


def _millimetres(lengths_m: Floats) -> list[float]:
    """Round lengths to 0.1 mm.

    They are stored in single precision, in which a rounded value would print with stray digits.
    """
    lengths_mm = 1000 * lengths_m.astype(float)
    return lengths_mm.round(1).tolist()
