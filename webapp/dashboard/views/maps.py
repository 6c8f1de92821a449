"""What the map of a page starts from. The page's scripts fetch the rest through the API."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from html import escape
from typing import Any

import numpy as np
from django.conf import settings
from django.db.models import Count, Max
from django.http import HttpRequest
from django.urls import reverse

from engine.geodesy.boxes import Box
from engine.geodesy.time import HOUR, from_datetime, to_iso
from engine.pipeline.maps import SHOWN_LAYERS
from engine.pipeline.result import Result
from engine.prediction.anchors import ANCHORS
from engine.prediction.model_field import UNTESTED
from webapp.catalog.models import Dataset
from webapp.runs import results
from webapp.runs.models import PredictionRun, Status
from webapp.runs.queries.levels import network_frame
from webapp.runs.queries.timeline import run_timeline, timeline_near
from webapp.runs.record import DatasetRecord, newest_epoch
from webapp.runs.terrain import mosaic_of
from webapp.sources import archives

#: The pages that only runs have, with the names of their routes. `run_at_time` leads to each from a lasting address.
RUN_PAGES = {
    "map": "run",
    "validation": "run-validation",
    "stations": "run-stations",
    "what-if": "run-what-if",
    "base-station": "run-base-station",
    "report": "run-report",
}
#: A map of the whole world opens on the inhabited continents, since Mercator's projection blows up the poles.
_CONTINENTS = Box(west=-125.0, east=150.0, south=-48.0, north=66.0)


def base_map_setup(frame: tuple[float, ...], dataset: Dataset | None = None) -> dict[str, Any]:
    """Make the settings for map/base.js, which needs no run. The frame is west, east, south and north."""
    return {
        "frame": list(frame),
        "dataset": dataset.pk if dataset else None,
        "base_map": reverse("api:base-map"),
        "places": reverse("api:places"),
        "tiles": settings.TILE_URL,
        "tile_credit": settings.TILE_CREDIT,
    }


def map_context(request: HttpRequest, run: PredictionRun) -> dict[str, Any]:
    """Make the context of a run's map. A live solution is soon removed, so its links are those of its dataset."""
    result = results.result_of(run)
    links = _lasting_links(run.dataset) if run.is_live else _run_links(run)
    setup: dict[str, Any] = _setup_of(run, links) | {
        "api": reverse("api:runs-detail", args=[run.pk]),
        "timeline": run_timeline(run),
        "time": to_iso(result.epochs[-1] if run.is_live else result.middle),
        "live": run.is_live,
        "lasting": run.is_live,
        "record": None,
    }
    return {"map": setup, "links": links}


def preview_context(request: HttpRequest, run: PredictionRun) -> dict[str, Any]:
    """Make the context of an unfinished run's map. It has no exports yet, and no station has been judged."""
    context = map_context(request, run)
    setup = context["map"]
    setup["api"] += "preview/"
    setup["stations"]["trouble"] = [""] * len(setup["stations"]["name"])
    del context["links"]["export"]
    return context


def record_context(request: HttpRequest, dataset: Dataset) -> dict[str, Any]:
    """Make the context of a record's map, with the run of the address's time as `run`.

    The work does not grow with the record: the page fetches the rest of the timeline after its first map.
    """
    time = asked_time(request)
    if time is None and not hasattr(dataset, "feed"):
        time = asked_time(request, "end")
    run = run_at(dataset, time)
    timeline = timeline_near(dataset, time)

    # The version changes whenever a run is added or removed.
    done = dataset.runs.filter(status=Status.DONE).aggregate(count=Count("pk"), newest=Max("pk"))
    links = _lasting_links(dataset)
    setup: dict[str, Any] = _setup_of(run, links) | {
        "api": reverse("api:datasets-detail", args=[dataset.pk]),
        "simulated": dataset.simulated or run.simulated,
        "timeline": timeline | {"is_partial": True},
        "time": timeline["stretches"][-1]["end"],
        "live": hasattr(dataset, "feed"),
        "lasting": True,
        "record": {"page": dataset.get_absolute_url(), "version": "{count}-{newest}".format(**done)},
    }
    if timeline["stretches"][0]["start"] != setup["time"]:
        setup["layers"] = _layers([*setup["layers"], "departure"])

    if time is None:
        setup["time"] = _lone_model_time(results.result_of(run)) or setup["time"]
    return {"dataset": dataset, "run": run, "map": setup, "links": links}


def first_frame(result: Result, dataset: Dataset) -> Box:
    """Choose the area that a map opens on: the network. With a weather model alone, it is the user's terrain if any."""
    box = network_frame(result)
    if not result.is_model_alone:
        return box
    if terrain := mosaic_of(dataset):
        return terrain.box

    is_global = box.east - box.west > 350 and box.south < _CONTINENTS.south and box.north > _CONTINENTS.north
    return _CONTINENTS if is_global else box


def _lone_model_time(result: Result) -> str | None:
    """Give the time of a last weather model that stands alone. A run stretches it to three epochs over an hour."""
    epochs = result.epochs
    is_lone = np.sum(epochs >= epochs[-1] - 2 * HOUR) == 3 and epochs[-1] - epochs[-3] == HOUR
    return to_iso(epochs[-2]) if result.is_model_alone and is_lone else None


def asked_time(request: HttpRequest, key: str = "time") -> float | None:
    """Read a time from the address, in GPS seconds. One that cannot be read is passed over."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(request.GET.get(key, "").strip())
        if 1980 <= moment.year < 2200:
            return from_datetime(moment)
    return None


def run_at(dataset: Dataset, time: float | None) -> PredictionRun:
    """Find the run that gives a time of the record, or else the nearest. With no time, it is that of the newest."""
    time = newest_epoch(dataset) if time is None else time
    chosen = DatasetRecord(dataset, time, time).result.run_at(time)
    return dataset.runs.defer("diagnostics", "corrections", "rtk").get(pk=chosen.id)


def _setup_of(run: PredictionRun, links: Mapping[str, str]) -> dict[str, Any]:
    """Make the settings that come from the run on the map.

    Users' names are escaped, as in all data that a page carries. map/requests.js reads them back.
    """
    result = results.result_of(run)
    stations = result.summary["stations"]

    # A live solution keeps no ionosphere, but the full days before it do.
    has_ionosphere = result.has_ionosphere or (run.is_live and run.dataset.runs.filter(rtk__isnull=False).exists())
    return base_map_setup(first_frame(result, run.dataset), run.dataset) | {
        "run": run.pk,
        "name": escape(run.dataset.name, quote=False),
        "simulated": run.simulated,
        "base_station": links["base_station"] if has_ionosphere else None,
        "station_page": reverse("dataset-station", args=[run.dataset_id, "STATION"]),
        "layers": _layers([name for name, layer in SHOWN_LAYERS.items() if layer.is_offered(result)]),
        "anchors": ANCHORS,
        "untested": UNTESTED,
        "stations": {
            "name": [escape(row["name"], quote=False) for row in stations],
            "latitude": [round(row["latitude"], 5) for row in stations],
            "longitude": [round(row["longitude"], 5) for row in stations],
            "trouble": [escape(_trouble_of(row), quote=False) for row in stations],
        },
        "terrain_credit": escape("; ".join(archives.credits(run.dataset, role="tile")), quote=False),
        "level_m": result.summary["map_height"],
    }


def _layers(names: list[str]) -> dict[str, dict[str, Any]]:
    return {
        name: {"title": layer.title, "meaning": layer.meaning, "kind": layer.kind, "classes": layer.classes}
        for name, layer in SHOWN_LAYERS.items()
        if name in names
    }


def _run_links(run: PredictionRun) -> dict[str, str]:
    links = {page.replace("-", "_"): reverse(route, args=[run.pk]) for page, route in RUN_PAGES.items()}
    return links | {"export": reverse("run-export", args=[run.pk])}


def _lasting_links(dataset: Dataset) -> dict[str, str]:
    links = {page.replace("-", "_"): reverse("run-at-time", args=[dataset.pk, page]) for page in RUN_PAGES}
    return links | {"export": reverse("dataset-export", args=[dataset.pk])}


def _trouble_of(station: Mapping[str, Any]) -> str:
    """Why the run's health asks for a look at a station; empty if it does not."""
    return "; ".join(station.get("flags", []))
