"""The form that exports a run or a record, and the page of an export that is written in the background."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from html import escape
from typing import Any
from urllib.parse import urlencode

import numpy as np
from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST

from engine.core.errors import InputError
from engine.exports import FORMATS, Request
from engine.exports.cube import CELL_BYTES
from engine.exports.insar import USUAL_PIXEL_M
from engine.exports.verdicts.scene import RELATIVE
from engine.geodesy.boxes import Box
from engine.geodesy.time import from_datetime, to_datetime, to_iso
from engine.pipeline.maps import LAYERS, SHOWN_LAYERS
from engine.pipeline.result import Result
from engine.pipeline.round_times import usual_step_s, whole_minutes
from webapp.catalog.models import Dataset
from webapp.dashboard.export_form import ExportForm, as_typed, fields_of
from webapp.dashboard.views.common import cancel_job, delete_job, readable, readable_run
from webapp.dashboard.views.maps import base_map_setup, first_frame
from webapp.runs import results
from webapp.runs.exporting import (
    EXPORTS_KEPT,
    OF_ANY_MAP,
    checked_request,
    export_warnings,
    needs_a_job,
    rows_expected,
    source_of,
    start_export,
    title_of,
)
from webapp.runs.models import Export, Status
from webapp.runs.queries.levels import network_frame
from webapp.runs.record import DatasetRecord, has_record
from webapp.runs.results import Source
from webapp.runs.terrain import mosaic_of

#: Up to this many predictions take seconds, and are sent at once.
_QUICK_PREDICTIONS = 100_000
#: So do this many rows of a table.
_QUICK_ROWS = 100_000
#: An address can hold this many times.
_MOST_TIMES_IN_ADDRESS = 50
#: The form suggests the multiple of the usual pixel that gives about this many: a radar scene's for a stack, and for
#: the other formats a number that rounding cannot take past their limit.
_STACK_PIXELS = 8_000_000
_MAP_PIXELS = 400_000
#: A slow layer starts with about as many as the map page computes.
_SLOW_PIXELS = 10_000
#: The maps of a cube start with this many pixels in all, and each with at least the second number.
_CUBE_PIXELS = 1_000_000
_FEWEST_PIXELS = 2500
#: What one pixel of one map takes in each format, before compression.
_PIXEL_BYTES = {"netcdf": CELL_BYTES, "geotiff": 4 * len(LAYERS), "gacos": 4, "insar-stack": 8}
#: Where there are gaps, the form lists at most this many stretches of data.
_MOST_STRETCHES = 400


def form(request: HttpRequest, pk: int) -> HttpResponse:
    run = readable_run(request, pk)
    if run.status != Status.DONE:
        return redirect(run)
    return _form(request, run, shown=results.result_of(run))


def record_form(request: HttpRequest, pk: int) -> HttpResponse:
    dataset = readable(request, pk)
    if not has_record(dataset):
        messages.error(request, "The dataset has no results to export yet. Run it first.")
        return redirect(dataset)

    # The form's map shows the stations of one day, so that a long record need not be opened.
    moment = _moment_of(request.GET.get("time", ""))
    day = DatasetRecord.around(dataset, from_datetime(moment) if moment else None)
    return _form(request, DatasetRecord(dataset), shown=day.result)


def _form(request: HttpRequest, source: Source, shown: Result) -> HttpResponse:
    """Show the form of a run or a record, or start its export. The first values come from the part that is `shown`."""
    of_record = isinstance(source, DatasetRecord)
    outside = None
    exports = Export.objects.readable_by(request.user)
    earlier = (
        exports.filter(dataset=source.dataset) if isinstance(source, DatasetRecord) else exports.filter(run=source)
    )

    # "Make another export" names the one whose choices the form starts with.
    again = request.GET.get("again", "")
    repeated = earlier.filter(pk=again, format__in=FORMATS).first() if re.fullmatch("[0-9]{1,9}", again) else None

    # The map's layer is listed even if this day lacks it, so that the export says why and takes no other.
    map_layer = request.GET.get("layer", "")
    layers = [name for name, layer in SHOWN_LAYERS.items() if layer.is_offered(shown) or name == map_layer]
    if request.method == "POST":
        export_form = ExportForm(request.POST, request.FILES, of_record=of_record, layers=layers)
        if export_form.is_valid():
            try:
                address, warning = _start(request, source, export_form.cleaned_data["format"], export_form.choices())
                if not warning:
                    return redirect(address)
                outside = {"address": address, "warning": warning}
            except InputError as error:
                export_form.add_error(None, str(error))
    else:
        initial = _from_the_view(request, shown) | (fields_of(repeated.format, repeated.options) if repeated else {})
        export_form = ExportForm(initial=initial, of_record=of_record, layers=layers)

    result = results.result_of(source)
    stretches = _stretches(result)
    first, last = stretches[0][0], stretches[-1][1]
    export_form.show_defaults(first, last)

    setup = _map_setup(source.dataset, shown, export_form, has_choices=export_form.is_bound or bool(repeated))
    setup["times"] = {
        "stretches": [[60_000 * round(end.timestamp() / 60) for end in stretch] for stretch in stretches],
        "step_minutes": max(usual_step_s(np.unique(result.epochs)) / 60, 1),
    }
    context = {
        "source": source,
        "noun": result.noun,
        "first": first,
        "last": last,
        "stretch_count": len(stretches),
        "stretches": stretches[:_MOST_STRETCHES],
        "form": export_form,
        "outside": outside,
        "map_layer": SHOWN_LAYERS.get(map_layer) if map_layer != "ztd" else None,
        "map_is_forecast": request.GET.get("forecast") == "true",
        "map": setup,
        "earlier_geometry": repeated and repeated.options.get("like"),
        "exports": [(export, title_of(export.format)) for export in earlier[:EXPORTS_KEPT]],
    }
    return render(request, "export_form.html", context)


def _map_setup(dataset: Dataset, shown: Result, export_form: ExportForm, has_choices: bool) -> dict[str, Any]:
    """Make the settings for map/export_form.js."""
    terrain = mosaic_of(dataset)
    stations = shown.summary["stations"]
    return base_map_setup(first_frame(shown, dataset), dataset) | {
        "stations": {
            "name": [escape(row["name"], quote=False) for row in stations],
            "latitude": [round(row["latitude"], 5) for row in stations],
            "longitude": [round(row["longitude"], 5) for row in stations],
        },
        "terrain": list(terrain.box) if terrain else None,
        "parts": export_form.parts_by_format,
        "parts_by_layer": {"departure": export_form.parts_for_layer("departure")},
        "slow_layers": [name for name, layer in SHOWN_LAYERS.items() if layer.is_slow],
        "pixels": {
            "usual_m": USUAL_PIXEL_M,
            "in_stack": _STACK_PIXELS,
            "in_map": _MAP_PIXELS,
            "in_slow_map": _SLOW_PIXELS,
            "in_cube": _CUBE_PIXELS,
            "fewest": _FEWEST_PIXELS,
            "was_sent": has_choices,
        },
        "pixel_bytes": _PIXEL_BYTES,
    }


def _stretches(result: Result) -> list[tuple[datetime, datetime]]:
    """The first and last epoch of each stretch through which a run or a record answers."""
    epochs = np.unique(result.epochs)
    if result.is_continuous:
        parts = [epochs]
    else:
        midpoints = (epochs[:-1] + epochs[1:]) / 2
        after_gaps = 1 + np.flatnonzero(~result.covers(midpoints))
        parts = np.split(epochs, after_gaps)
    return [(to_datetime(part[0]), to_datetime(part[-1])) for part in parts]


def _from_the_view(request: HttpRequest, result: Result) -> dict[str, Any]:
    """The form's first values, from the map's part of the address. What cannot be read there is passed over."""
    box = network_frame(result)
    with suppress(ValueError):
        box = Box.of(request.GET.get("bounds", "").split(","))  # type: ignore[arg-type]

    # An epoch at a whole GPS minute is a few seconds before the UTC one that the map shows.
    moment = _moment_of(request.GET.get("time", "")) or to_datetime(result.default_time)
    if round(from_datetime(moment)) % 60 == 0:
        moment = (moment + timedelta(seconds=30)).replace(second=0)

    # A map's own layer needs a format that can hold it.
    layer = SHOWN_LAYERS.get(request.GET.get("layer", ""))
    name = request.GET.get("format") or ("geotiff" if layer or request.GET.get("height") else "insar-stack")

    # A view much wider than a radar scene starts with larger pixels.
    rows, columns = box.shape_at(USUAL_PIXEL_M)
    map_pixels = _SLOW_PIXELS if layer and layer.is_slow and name in OF_ANY_MAP else _MAP_PIXELS
    wanted_pixels = _STACK_PIXELS if name == "insar-stack" else map_pixels
    coarsening = max(round(np.sqrt(rows * columns / wanted_pixels)), 1)
    is_forecast = request.GET.get("forecast") == "true"

    # A map's midnight is where its day begins, and would pass unnoticed for the time of a satellite's pass.
    asks_for_pass = name.startswith("insar-") and (moment.hour, moment.minute) == (0, 0)
    return {
        "dates": f"{moment:%Y-%m-%d}",
        "time_of_day": None if asks_for_pass else moment.time().replace(microsecond=0),
        "layer": request.GET.get("layer", ""),
        "forecast": is_forecast,
        "when": "dates" if is_forecast else "span",
        "start": as_typed(_moment_of(request.GET.get("start", ""))),
        "end": as_typed(_moment_of(request.GET.get("end", ""))),
        "pixel_m": round(USUAL_PIXEL_M * coarsening),
        "heights": request.GET.get("height", ""),
        "format": name,
        **{edge: round(degrees, 4) for edge, degrees in box._asdict().items()},
    }


def _moment_of(text: str) -> datetime | None:
    """Read a time from the address, in UTC; None if it is missing or is no time of GNSS data."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        if 1980 < moment.year < 2200:
            return to_datetime(from_datetime(moment))
    return None


def _start(request: HttpRequest, source: Source, name: str, choices: dict[str, Any]) -> tuple[str, str]:
    """Queue the export if it takes long and there is a user to own it, and else find the file's own address.

    Returns the address to go to, and any warning to show first, since a file comes with no page.
    """
    if name == "insar-delay" and not isinstance(request.user, User):
        raise InputError("An export on your own geometry is written in the background.", "Sign in.")

    wanted = checked_request(source, name, **choices)
    if name in ("netcdf", "zenith-csv") and not (wanted.times or wanted.step_s) and (step_s := _round_step_s(wanted)):
        choices = choices | {"step_s": step_s}
        wanted = checked_request(source, name, **choices)

    if isinstance(request.user, User) and not _is_quick(name, wanted):
        export = start_export(source, request.user, name, choices)
        messages.success(request, f"{export} was started.")
        return export.get_absolute_url(), ""
    if needs_a_job(name, wanted) or len(wanted.times) > _MOST_TIMES_IN_ADDRESS:
        raise InputError("So large an export is written in the background.", "Sign in, or ask for less.")

    if isinstance(source, DatasetRecord):
        route = reverse("api:datasets-export", args=[source.dataset.pk, name])
    else:
        route = reverse("api:runs-export", args=[source.pk, name])
    return f"{route}?{urlencode(_as_query(choices), doseq=True)}", " ".join(export_warnings(name, wanted))


def _round_step_s(wanted: Request) -> float | None:
    """Find the step that moves the epochs to the whole minutes that the page shows. None if they need or have none.

    Without a step, a run's cube and CSV keep its exact epochs, which may lie some leap seconds before the minute.
    """
    epochs = wanted.result.times()
    minutes = whole_minutes(epochs)
    step_s = 60.0 * round(usual_step_s(minutes) / 60)
    if not step_s or np.array_equal(epochs, minutes):
        return None
    return step_s if np.array_equal(wanted.result.times(step_s=step_s), minutes) else None


def _as_query(choices: dict[str, Any]) -> dict[str, Any]:
    """Turn the choices into the API's parameters."""
    query: dict[str, Any] = choices | {name: to_iso(choices[name]) for name in ("start", "end") if name in choices}
    if "times" in query:
        query["times"] = [to_iso(time) for time in query["times"]]
    if "bounds" in query:
        query["bounds"] = ",".join(f"{degrees:.6f}" for degrees in query["bounds"])
    if "step_s" in query:
        query["step"] = round(query.pop("step_s") / 60)
    return query


def _is_quick(name: str, wanted: Request) -> bool:
    if not FORMATS[name].is_map:
        return rows_expected(wanted) <= _QUICK_ROWS

    rows, columns = wanted.shape
    maps = (len(wanted.times) or len(wanted.span_times)) * max(len(wanted.heights), 1)
    is_small = maps * rows * columns <= _QUICK_PREDICTIONS and len(wanted.times) <= _MOST_TIMES_IN_ADDRESS
    return is_small and not name.startswith("insar-") and not needs_a_job(name, wanted)


def _find(request: HttpRequest, pk: int) -> Export:
    exports = Export.objects.readable_by(request.user).select_related("run__dataset", "dataset")
    return get_object_or_404(exports, pk=pk)


def _form_address(export: Export) -> str:
    if export.after_id and not has_record(source_of(export).dataset):
        return reverse("public-scene")
    if export.run_id:
        return reverse("run-export", args=[export.run_id])
    return reverse("dataset-export", args=[export.dataset_id])


@login_required
def detail(request: HttpRequest, pk: int) -> HttpResponse:
    export = _find(request, pk)
    options = export.options
    context = {
        "job": export,
        "run": export.run,
        "dataset": source_of(export).dataset,
        "span": {name: datetime.fromisoformat(options[name]) for name in ("start", "end") if options.get(name)},
        "layer": SHOWN_LAYERS.get(options.get("layer", "")),
        "step_min": round(options.get("step_s", 0) / 60),
        "form_address": _form_address(export),
        "title": title_of(export.format),
        "watch": reverse("api:exports-detail", args=[pk]),
        "kept": EXPORTS_KEPT,
        "relative": RELATIVE,
    }
    return render(request, "export.html", context)


@require_POST
@login_required
def cancel(request: HttpRequest, pk: int) -> HttpResponse:
    return cancel_job(request, _find(request, pk))


@require_POST
@login_required
def delete(request: HttpRequest, pk: int) -> HttpResponse:
    export = _find(request, pk)
    delete_job(request, export)
    return redirect(_form_address(export))
