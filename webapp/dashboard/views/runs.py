"""The pages of runs."""

from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from django.conf import settings
from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.contrib.staticfiles import finders
from django.core.paginator import Paginator
from django.db.models import Exists, OuterRef
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST

from engine.core.errors import InputError
from engine.core.text import as_spelled
from engine.exports import FORMATS
from engine.pipeline.options import Options
from webapp.catalog.models import circle_of
from webapp.dashboard import navigation, scores
from webapp.dashboard.coordinates import coordinates_table
from webapp.dashboard.figures import diagnostics, stations, validation
from webapp.dashboard.forms import given_choices
from webapp.dashboard.listing import Listing
from webapp.dashboard.views import base_station, live
from webapp.dashboard.views.common import (
    cancel_job,
    delete_job,
    explaining,
    readable_run,
    run_listing,
    started,
    writable,
)
from webapp.dashboard.views.errors import error_page
from webapp.dashboard.views.maps import map_context, preview_context, record_context
from webapp.live.models import Feed
from webapp.runs import jobs
from webapp.runs.models import PredictionRun, Status, Stretch
from webapp.runs.previews import with_preview
from webapp.runs.queries.comparisons import instruments
from webapp.runs.queries.station_days import daily_of_run

Context = dict[str, Any]

#: The rows of a table on one page, and in the report.
_ROWS = 25
_REPORT_STATIONS = 200
_REPORT_BASELINES = 120
#: The sections that a run of weather models alone does not have.
_OF_STATIONS = ("validation", "stations", "instruments", "what-if", "base-station", "diagnostics")
_SORTABLE_STATIONS = (
    "name",
    "rank",
    "error_mm",
    "bias_mm",
    "weight",
    "completeness",
    "fixed_fraction",
    "slips",
    "noise_mm",
    "mp1_m",
)


def _validation(request: HttpRequest, run: PredictionRun) -> Context:
    kinds = scores.kinds_in(run.baselines.order_by().values_list("kind", flat=True).distinct())
    kind = request.GET.get("kind", "")
    if kind not in [known.key for known in kinds]:
        kind = "new_station"

    baselines = list(run.baselines.filter(kind=kind))
    by_ends = {(row.station, row.reference): row for row in baselines}
    wanted = (request.GET.get("station", ""), request.GET.get("reference", ""))
    chosen = by_ends.get(wanted, baselines[0] if baselines else None)

    rows = scores.baseline_rows(baselines)
    rivals = scores.rivals_in(run, rows)
    sortable = ["name", "length_km", "count", "raw_mm", "corrected_mm", "improvement", *(rival.key for rival in rivals)]
    return {
        "kinds": kinds,
        "kind": kind,
        "page": Listing(request, rows, _ROWS, searched=["name"], sortable=sortable),
        "rivals": rivals,
        "chosen": chosen,
        "figures": validation.all_of(run, kind, baselines, chosen),
    }


def _stations(request: HttpRequest, run: PredictionRun) -> Context:
    rows = scores.station_rows(run.stations.defer("sky"))
    page = Listing(request, rows, _ROWS, searched=["name", "health_title", "flags"], sortable=_SORTABLE_STATIONS)

    first = page[0] if len(page) else rows[0]
    wanted = as_spelled(request.GET.get("station", ""), [row["name"] for row in rows])
    chosen = run.stations.filter(name=wanted).first() or run.stations.get(pk=first["id"])
    return {
        "page": page,
        "station_count": len(rows),
        "flagged_count": sum(bool(row["flags"]) for row in rows),
        "has_shifts": any(row["shift_mm"] for row in rows),
        "chosen": chosen,
        "coordinates": coordinates_table(
            request, daily_of_run(run).coordinates, reverse("api:runs-export", args=[run.pk, "coordinates-csv"])
        ),
        "figures": stations.of_station(run, chosen),
    }


def _instruments(request: HttpRequest, run: PredictionRun) -> Context:
    return {"instruments": instruments(run), "figures": stations.comparisons(run)}


def _details(request: HttpRequest, run: PredictionRun) -> Context:
    station = run.stations.defer("sky").first()
    middle = ((run.bounds["south"] + run.bounds["north"]) / 2, (run.bounds["west"] + run.bounds["east"]) / 2, 0.0)
    latitude, longitude, height = (station.latitude, station.longitude, station.height) if station else middle
    point = {
        "time": f"{run.end:%Y-%m-%dT%H:%M:%SZ}",
        "latitude": round(latitude, 3),
        "longitude": round(longitude, 3),
        "height": round(height),
        "azimuth": 180,
        "elevation": 15,
    }
    example = f"{reverse('api:runs-predict', args=[run.pk])}?{urlencode(point, safe=':')}"
    return {"formats": FORMATS, "example": example, "has_stations": station is not None}


SECTIONS = {
    "map": ("Map", map_context),
    "validation": ("Validation", _validation),
    "stations": ("Stations", _stations),
    "instruments": ("Instruments", _instruments),
    "what-if": ("What if", map_context),
    "base-station": ("Base station", base_station.section),
    "diagnostics": ("Diagnostics", lambda _, run: {"figures": diagnostics.all_of(run)}),
    "details": ("Export and details", _details),
}


def home(request: HttpRequest) -> HttpResponse:
    """Show the record of a live dataset, which `?dataset=` may choose; with none, the nearest circle's newest."""
    has_epochs = Exists(Stretch.objects.filter(run=OuterRef("pk")))
    runs = PredictionRun.objects.readable_by(request.user).light().filter(has_epochs, status=Status.DONE)
    feeds = Feed.objects.readable_by(request.user)
    chosen = request.GET.get("dataset", "")
    if chosen.isdecimal() and len(chosen) < 18:
        feeds = feeds.filter(pk=int(chosen))
        runs = runs.filter(dataset=int(chosen))
    else:
        feeds = feeds.exclude(streams=None, folder="")

    # Always the same one, so that a screen on the wall does not change between networks.
    described = live.described(request, feeds)
    feed = next((one for one in described if one["run"]), described[0] if described else None)
    live_run = runs.filter(pk=feed["run"]).first() if feed and feed["run"] else None

    run = live_run or runs.order_by(circle_of(request.user, "dataset__"), "-id").first()
    context = {"feed": feed, "follows_feed": bool(live_run)}
    return render(request, "home.html", context | (record_context(request, run.dataset) if run else {}))


def listing(request: HttpRequest) -> HttpResponse:
    runs = PredictionRun.objects.readable_by(request.user).light()
    return render(request, "runs.html", {"page": run_listing(request, runs)})


def section(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    try:
        run = readable_run(request, pk)
    except Http404:
        if not Feed.objects.readable_by(request.user).exists():
            raise
        remedy = "A live solution is removed once later ones replace it. The page Live leads to the newest."
        return error_page(request, 404, "There is no such run, or it is not yours to read.", remedy)

    context = {"run": run, "job": run, "can_write": run.dataset.is_writable_by(request.user)}
    if name == "map" and run.is_active and (previewed := with_preview(run)):
        return render(request, "run/preview.html", context | preview_context(request, previewed))
    if run.status != Status.DONE:
        return render(request, "run/unfinished.html", context)
    has_stations = run.stations.exists()
    if not has_stations and name in _OF_STATIONS:
        return redirect(run)
    hidden = navigation.hidden_sections(run) if has_stations else set(_OF_STATIONS)
    shown = [key for key in SECTIONS if key not in hidden or key == name]
    tabs = [
        (SECTIONS[key][0], reverse("run" if key == "map" else f"run-{key}", args=[pk]), key == name) for key in shown
    ]
    return render(
        request,
        f"run/{name}.html",
        context | {"tabs": tabs, "section": SECTIONS[name][0]} | SECTIONS[name][1](request, run),
    )


def report(request: HttpRequest, pk: int) -> HttpResponse:
    """Show a run's report. With `save`, send it as one file that holds its own scripts and styles."""
    run = readable_run(request, pk)
    if run.status != Status.DONE:
        return redirect(run)

    baselines = list(run.baselines.filter(kind="new_station"))
    baseline_rows = scores.baseline_rows(baselines)
    station_rows = scores.station_rows(run.stations.defer("sky"))
    context: Context = {
        "run": run,
        "figures": [
            stations.still_map(run),
            *(validation.all_of(run, "new_station", baselines, None) if station_rows else []),
            *stations.comparisons(run),
        ],
        "instruments": instruments(run),
        "baselines": Paginator(baseline_rows, _REPORT_BASELINES).page(1),
        "rivals": scores.rivals_in(run, baseline_rows),
        "stations": Paginator(station_rows, _REPORT_STATIONS).page(1),
        "has_shifts": any(row["shift_mm"] for row in station_rows),
    }
    if "save" not in request.GET:
        return render(request, "run/report.html", context)

    plotly = (settings.PLOTLY_DIR / "plotly.min.js").read_text("utf-8")
    context["inline"] = {
        "style": _static_text("site.css"),
        "scripts": [plotly, _static_text("plots.js"), _static_text("tables.js")],
    }
    response = render(request, "run/report.html", context)
    response["Content-Disposition"] = f'attachment; filename="run-{run.pk}-report.html"'
    return response


def _static_text(name: str) -> str:
    return Path(str(finders.find(f"dashboard/{name}"))).read_text("utf-8")


@require_POST
@login_required
def start(request: HttpRequest, pk: int) -> HttpResponse:
    dataset = writable(request, pk)
    with explaining(request, Options):
        texts = {name: request.POST.get(name, "").strip() for name in ("start", "end")}
        span: Context = {name: jobs.date_or_time(text, f"The {name}") for name, text in texts.items() if text}
        if "span" in request.POST and not span:
            raise InputError("No span was given.", "Fill in its start, its end or both.")
        return started(request, jobs.start_run(dataset, given_choices(Options, request.POST), **span))
    return redirect("dataset-files", dataset.pk)


@require_POST
@login_required
def act(request: HttpRequest, pk: int, deed: str) -> HttpResponse:
    run = readable_run(request, pk)
    dataset = writable(request, run.dataset_id)
    if deed == "delete":
        delete_job(request, run)
        return redirect("dataset-files", dataset.pk)
    with explaining(request):
        if deed == "repeat":
            return started(request, jobs.repeat(run))
        if deed in ("pin", "unpin"):
            jobs.pin(run, pinned=deed == "pin")
            messages.success(request, f"{run} is pinned." if run.pinned else f"{run} is no longer pinned.")
            return redirect("run-details", run.pk)
        return cancel_job(request, run)
    return redirect(run)
