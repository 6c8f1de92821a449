from pathlib import Path
from typing import Any

from django.conf import settings
from django.contrib.auth.decorators import login_required
from django.contrib.staticfiles import finders
from django.db.models import Case, When
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST

from engine.exports import FORMATS
from engine.pipeline.options import Options
from webapp.dashboard.figures import diagnostics, stations, validation
from webapp.dashboard.forms import given_choices
from webapp.dashboard.views.common import explaining, paged, writable
from webapp.dashboard.views.maps import map_context
from webapp.runs import jobs
from webapp.runs.models import PredictionRun, Status

Context = dict[str, Any]


def _find(request: HttpRequest, pk: Any) -> PredictionRun:
    return get_object_or_404(PredictionRun.objects.readable_by(request.user).select_related("dataset"), pk=pk)


def _validation(request: HttpRequest, run: PredictionRun) -> Context:
    kind = "new_satellite" if request.GET.get("kind") == "new_satellite" else "new_station"
    baselines = list(run.baselines.filter(kind=kind))
    wanted = (request.GET.get("station"), request.GET.get("reference"))
    chosen = next(
        (row for row in baselines if (row.station, row.reference) == wanted), baselines[0] if baselines else None
    )
    figures = validation.all_of(run, kind, baselines, chosen)
    return {"kind": kind, "page": paged(request, baselines, 120), "chosen": chosen, "figures": figures}


def _stations(request: HttpRequest, run: PredictionRun) -> Context:
    flagged_first = run.stations.order_by(Case(When(flags=[], then=1), default=0), "name")
    chosen = run.stations.filter(name=request.GET.get("station", "")).first() or flagged_first[0]
    return {
        "page": paged(request, flagged_first.defer("sky"), 100),
        "chosen": chosen,
        "figures": stations.of_station(run, chosen),
    }


SECTIONS = {
    "map": ("Map", map_context),
    "validation": ("Validation", _validation),
    "stations": ("Stations", _stations),
    "instruments": ("Instruments", lambda _, run: {"figures": stations.comparisons(run)}),
    "what-if": ("What if", map_context),
    "diagnostics": ("Diagnostics", lambda _, run: {"figures": diagnostics.all_of(run)}),
    "details": ("Export and details", lambda _, run: {"formats": FORMATS}),
}


def home(request: HttpRequest) -> HttpResponse:
    run = PredictionRun.objects.readable_by(request.user).light().filter(status=Status.DONE).first()
    return render(request, "home.html", {"run": run, **(map_context(request, run) if run else {})})


def listing(request: HttpRequest) -> HttpResponse:
    return render(
        request, "runs.html", {"page": paged(request, PredictionRun.objects.readable_by(request.user).light())}
    )


def section(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    run = _find(request, pk)
    context = {"run": run, "job": run, "can_write": run.dataset.is_writable_by(request.user)}
    if run.status != Status.DONE:
        return render(request, "run/unfinished.html", context)
    shown = [key for key in SECTIONS if key != "instruments" or run.comparisons]
    tabs = [
        (SECTIONS[key][0], reverse("run" if key == "map" else f"run-{key}", args=[pk]), key == name) for key in shown
    ]
    return render(
        request,
        f"run/{name}.html",
        context | {"tabs": tabs, "section": SECTIONS[name][0]} | SECTIONS[name][1](request, run),
    )


def report(request: HttpRequest, pk: int) -> HttpResponse:
    """With `save`, as one file that holds its own scripts and styles."""
    if (run := _find(request, pk)).status != Status.DONE:
        return redirect(run)
    baselines = list(run.baselines.filter(kind="new_station"))
    figures = [
        stations.still_map(run),
        *validation.all_of(run, "new_station", baselines, None),
        *stations.comparisons(run),
    ]
    context: Context = {
        "run": run,
        "figures": figures,
        "baselines": baselines[:120],
        "stations": run.stations.defer("sky")[:200],
    }
    if "save" in request.GET:
        style, script = (
            Path(str(finders.find(f"dashboard/{name}"))).read_text("utf-8") for name in ("site.css", "plots.js")
        )
        context["inline"] = {
            "style": style,
            "scripts": [(settings.PLOTLY_DIR / "plotly.min.js").read_text("utf-8"), script],
        }
    response = render(request, "run/report.html", context)
    if "save" in request.GET:
        response["Content-Disposition"] = f'attachment; filename="run-{run.pk}-report.html"'
    return response


def compare(request: HttpRequest) -> HttpResponse:
    ids = request.GET.getlist("run")[:2]
    if not all(text.isdecimal() and len(text) < 18 for text in ids):
        raise Http404
    runs = [run for run in (_find(request, pk) for pk in ids) if run.status == Status.DONE]
    if len(runs) < 2:
        return render(
            request,
            "error.html",
            {"message": "A comparison needs two finished runs.", "remedy": "Tick two in the list of runs."},
        )
    differing = [
        (key, [run.options.get(key) for run in runs])
        for key in runs[0].options
        if runs[0].options[key] != runs[1].options.get(key)
    ]
    context = {
        "runs": runs,
        "differing": differing,
        "sides": [(run, stations.still_map(run)) for run in runs],
        "figures": validation.side_by_side(runs),
    }
    return render(request, "compare.html", context)


@require_POST
@login_required
def start(request: HttpRequest, pk: int) -> HttpResponse:
    dataset = writable(request, pk)
    with explaining(request):
        return redirect(jobs.start_run(dataset, given_choices(Options, request.POST)))
    return redirect(dataset)


@require_POST
@login_required
def act(request: HttpRequest, pk: int, deed: str) -> HttpResponse:
    run = _find(request, pk)
    dataset = writable(request, run.dataset_id)
    if deed == "delete":
        run.delete()
        return redirect(dataset)
    with explaining(request):
        if deed == "repeat":
            return redirect(jobs.start_run(dataset, run.options, run.day))
        if deed in ("pin", "unpin"):
            jobs.pin(run, pinned=deed == "pin")
            return redirect("run-details", run.pk)
        jobs.cancel(run)
    return redirect(run)
