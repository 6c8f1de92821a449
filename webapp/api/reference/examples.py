"""Examples that work: their ids, times and places are those of this installation's demonstration."""

from collections.abc import Iterable
from typing import Any

from django.db import DatabaseError
from django.db.models import QuerySet

from webapp.catalog.models import Dataset, ObservationSession, Sounding, WeatherSample, WvrSample
from webapp.runs.demonstration_studies import DEMONSTRATION
from webapp.runs.models import PredictionRun, Status

Node = dict[str, Any]

#: A point in the middle of the demonstration's network and of its six hours.
POINT = {"time": "1997-09-29T19:00:00Z", "latitude": 60.0, "longitude": 9.0, "height": 400.0}
_RAY = {"azimuth": 180.0, "elevation": 15.0}
_TEN_MINUTES = {"start": POINT["time"], "end": "1997-09-29T19:10:00Z"}
_BOUNDS = "8.0,10.0,59.5,60.5"

#: The example for any required parameter of that name.
_REQUIRED = POINT | {"station": "ALES", "reference": "BERG", "bounds": _BOUNDS}
#: Examples of parameters, by operation. These are set whether they are required or not.
_PARAMETERS: dict[str, Node] = {
    "delay_retrieve": {"time": POINT["time"]},
    "datasets_predict_retrieve": _RAY,
    "datasets_map_retrieve": {"cells": 10},
    "datasets_zenith_list": {"step": 60},
    "datasets_export_retrieve": {"name": "zenith-csv"},
    "datasets_export_vrs_rinex_retrieve": _TEN_MINUTES,
    "datasets_export_vrs_rtcm_retrieve": _TEN_MINUTES,
    "runs_predict_retrieve": _RAY,
    "runs_map_retrieve": {"cells": 10},
    "runs_what_if_retrieve": {"cells": 10, "add": ["61.5,9.5"]},
    "runs_export_retrieve": {"name": "sinex-tro"},
    "runs_export_vrs_rinex_retrieve": _TEN_MINUTES,
    "runs_export_vrs_rtcm_retrieve": _TEN_MINUTES,
    "positions_files_retrieve": {"name": "positions.csv"},
    "studies_files_retrieve": {"name": "stations.csv"},
    "studies_predict_retrieve": _RAY,
    "places_retrieve": {"name": "Tromsø"},
    "calculate_budget": {"spacing_km": 50.0, "combination": "L3"},
    "calculate_bias": {"mask_deg": 15.0},
    "calculate_models": {"model": "hopfield", "elevation_deg": 10.0},
}


def demonstration() -> PredictionRun | None:
    """The first run of the demonstration, if this installation has it and everyone may read it."""
    runs = PredictionRun.objects.light().filter(
        dataset__name=DEMONSTRATION,
        dataset__simulated=True,
        dataset__visibility=Dataset.Visibility.PUBLIC,
        status=Status.DONE,
    )
    return runs.last()


def _ids() -> dict[str, int]:
    """Find the id of one of the demonstration's rows for each route that has any, by the route's first word."""
    try:
        run = demonstration()
    except DatabaseError:  # the schema can be written before there is a database
        return {}
    if run is None:
        return {}

    dataset = run.dataset
    rows: dict[str, QuerySet] = {
        "files": dataset.files.filter(kind="weather"),
        "stations": dataset.stations.all(),
        "sessions": ObservationSession.objects.filter(station__dataset=dataset),
        "weather": WeatherSample.objects.filter(dataset=dataset),
        "wvr": WvrSample.objects.filter(dataset=dataset),
        "soundings": Sounding.objects.filter(dataset=dataset),
        "studies": dataset.studies.filter(kind="tec", status=Status.DONE),
    }
    ids = {route: queryset.values_list("pk", flat=True).first() for route, queryset in rows.items()}
    ids |= {"datasets": dataset.pk, "runs": run.pk}
    return {route: number for route, number in ids.items() if number}


def _bodies(ids: dict[str, int]) -> dict[str, Node]:
    """Make the example bodies, by operation. Without a demonstration, the ids only show the form."""
    dataset = ids.get("datasets", 1)
    run = ids.get("runs", 1)
    rays = [POINT | {"azimuth": 180.0, "elevation": elevation} for elevation in (15.0, 60.0)]
    order = {name: POINT[name] for name in ("latitude", "longitude", "height")} | _TEN_MINUTES
    return {
        "alarms_subscription_partial_update": {"kinds": ["stale", "failed"]},
        "datasets_create": {"name": "My network"},
        "datasets_partial_update": {"visibility": "public"},
        "datasets_predict_create": {"points": rays, "covariance": True},
        "datasets_export_vrs_rinex_create": order,
        "datasets_export_vrs_rtcm_create": order,
        "datasets_update_create": {"options": {}},
        "datasets_clear_create": {"runs": []},
        "displays_create": {"dataset": dataset, "name": "Control room"},
        "files_hints_create": {"hints": {"time_zone": "GPS"}},
        "stations_partial_update": {"left_out": False},
        "runs_create": {"dataset": dataset, "options": {"mask_deg": 10}},
        "runs_predict_create": {"points": rays, "covariance": True},
        "runs_export_vrs_rinex_create": order,
        "runs_export_vrs_rtcm_create": order,
        "positions_partial_update": {"mode": "kinematic"},
        "studies_create": {"kind": "tec", "run": run},
        "exports_create": {"dataset": dataset, "format": "geotiff", "time": POINT["time"], "cells": 50},
    }


def add_examples(operations: Iterable[tuple[str, str, Node]]) -> None:
    """Add examples to the schema.

    Swagger fills its forms with them, so an optional parameter gets one only where it helps.
    """
    ids = _ids()
    bodies = _bodies(ids)

    for _method, path, operation in operations:
        name = operation["operationId"]
        route = path.removeprefix("/api/v1/").partition("/")[0]
        chosen = _PARAMETERS.get(name, {})

        for parameter in operation.get("parameters", []):
            key = parameter["name"]
            if key in chosen:
                parameter["example"] = chosen[key]
            elif key == "id" and route in ids:
                parameter["example"] = ids[route]
            elif key in _REQUIRED and parameter.get("required"):
                parameter.setdefault("example", _REQUIRED[key])

        content = operation.get("requestBody", {}).get("content", {})
        if name in bodies and "application/json" in content:
            content["application/json"]["example"] = bodies[name]
