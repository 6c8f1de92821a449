"""Downloads: a dataset's button, the start from a public network, a download's page, and the archives."""

from collections.abc import Sequence
from typing import Any

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from engine.core.errors import InputError
from engine.inputs.completeness import NO_ORBITS, Finding
from webapp.catalog.models import Dataset
from webapp.dashboard.network_form import NetworkForm
from webapp.dashboard.scene_order_form import SceneOrderForm
from webapp.dashboard.views.common import cancel_job, explaining, started, writable
from webapp.dashboard.views.maps import base_map_setup
from webapp.runs import fetching, scene_orders
from webapp.runs.models import ACTIVE, Fetch, PredictionRun, Status
from webapp.sources import archives
from webapp.sources.downloads import completing, downloader, registry
from webapp.sources.downloads.availability import may_yet_come
from webapp.sources.downloads.holdings import Holdings
from webapp.sources.downloads.networks import Plan
from webapp.sources.downloads.orbits import provisional_days

_WORLD = (-130.0, 150.0, -45.0, 62.0)
#: A job's error quotes no more refused files than this.
_MOST_QUOTED_FILES = 3


def dataset_context(dataset: Dataset, can_write: bool, findings: Sequence[Finding] = ()) -> dict[str, Any]:
    """Make the context of fetches/offer.html, on the dataset's page. Nothing is contacted."""
    holdings = Holdings(dataset)
    context: dict[str, Any] = {"credits": holdings.credits()}
    if not can_write:
        return context

    provisional = provisional_days(holdings)
    latest = dataset.fetches.defer("files").first()
    attempt = fetching.last_attempt(dataset) if any(finding.blocking for finding in findings) else None
    outcome = _outcome(attempt, findings) if attempt else ""
    is_outcome_shown = not (archives.is_on() or (latest and latest.is_active))
    if is_outcome_shown and completing.NO_ORBITS in outcome:
        context["findings"] = [_without_advice_on_orbits(finding) for finding in findings]
    return context | {
        "may_fetch": archives.is_allowed(),
        "lacks": archives.lacks(holdings),
        "provisional": provisional,
        "better_may_come": any(map(may_yet_come, provisional)),
        "outdated": fetching.outdated_runs(dataset) if holdings.all_downloads else [],
        "latest_fetch": latest,
        "worth_repeating": latest is not None and fetching.is_worth_repeating(latest),
        "attempt": attempt,
        "attempt_outcome": outcome,
    }


def _without_advice_on_orbits(finding: Finding) -> Finding:
    """Drop the advice to get the very orbits that the archives lack. The download's outcome has the better remedy."""
    return finding._replace(remedy="") if finding.cause.startswith(NO_ORBITS) else finding


def _outcome(attempt: Fetch | PredictionRun, findings: Sequence[Finding]) -> str:
    """Say why a download left the dataset short, but for what the page's `findings` and its list of files say.

    The text goes on from "The last download failed". It is empty if the download has not ended by itself, or if files
    have been added since.
    """
    if attempt.status not in (Status.DONE, Status.FAILED):
        return ""
    if attempt.dataset.uploads.filter(created__gt=attempt.finished).exists():
        return ""

    text = attempt.error or " ".join(attempt.warnings[:2])
    for finding in findings:
        text = text.replace(finding.cause, "").replace(finding.remedy, "")
    for refusal in attempt.dataset.files.filter(kind="refused").values_list("error", flat=True)[:_MOST_QUOTED_FILES]:
        text = text.replace(refusal, "")

    if text.startswith(downloader.FAILED):
        return text.removeprefix(downloader.FAILED)
    return f". {text.strip()}" if text.strip() else ""


@require_POST
@login_required
def start(request: HttpRequest, pk: int) -> HttpResponse:
    dataset = writable(request, pk)
    with explaining(request):
        if under_way := dataset.fetches.filter(status__in=ACTIVE).first():
            return _follow(request, under_way, "is already under way")
        return _follow(request, fetching.start_fetch(dataset, run="run" in request.POST))
    return redirect("dataset-files", dataset.pk)


@login_required
def network(request: HttpRequest) -> HttpResponse:
    """The page for fetching a public network. One button shows the stations, and the other downloads and runs them."""
    networks = _networks(request)
    form = NetworkForm(networks, request.POST or None)
    plan = None
    if form.is_valid():
        try:
            plan = fetching.plan_network(**form.choices())
            # If the choices have changed since the stations were shown, the user sees the new size first.
            if request.POST.get("run") == form.fingerprint:
                assert isinstance(request.user, User)
                return _follow(request, fetching.start_network(plan, request.user))
        except InputError as error:
            form.add_error(None, str(error))

    context = {"form": form, "plan": plan, "map": _map_setup(plan) if networks else None}
    return render(request, "fetches/network.html", context)


@login_required
def scene(request: HttpRequest) -> HttpResponse:
    """The page that orders an InSAR scene's delays from a public network."""
    networks = _networks(request)
    form = SceneOrderForm(networks, request.POST or None, request.FILES or None)
    if form.is_valid():
        try:
            choices = form.choices()
            plan = scene_orders.plan_scene(choices, form.cleaned_data["source"])
            assert isinstance(request.user, User)
            return started(request, scene_orders.order_scene(plan, request.user, choices))
        except InputError as error:
            form.add_error(None, str(error))
    return render(request, "fetches/scene.html", {"form": form, "has_networks": bool(networks)})


def _networks(request: HttpRequest) -> list[registry.Archive]:
    """List the public networks; or none, with a message that says why."""
    with explaining(request):
        archives.require_allowed()
        return registry.load().of_kind(*registry.NETWORK_KINDS)
    return []


def _map_setup(plan: Plan | None) -> dict[str, Any]:
    stations = [station._asdict() for station in plan.stations] if plan else []
    columns = {name: [station[name] for station in stations] for name in ("name", "latitude", "longitude")}
    return base_map_setup(_WORLD) | {"stations": columns}


def _follow(request: HttpRequest, fetch: Fetch, state: str = "was started") -> HttpResponse:
    messages.success(request, f"{fetch} {state}.")
    return redirect(f"{fetch.get_absolute_url()}?follow")


def _find(request: HttpRequest, pk: int) -> Fetch:
    fetches = Fetch.objects.filter(dataset__in=Dataset.objects.readable_by(request.user))
    return get_object_or_404(fetches.select_related("dataset"), pk=pk)


def detail(request: HttpRequest, pk: int) -> HttpResponse:
    """Show a download's progress. The user who has just started it goes on to its run."""
    fetch = _find(request, pk)
    if fetch.run and fetch.status == Status.DONE and "follow" in request.GET:
        return redirect(fetch.run)

    can_write = fetch.dataset.is_writable_by(request.user)
    context = {
        "job": fetch,
        "dataset": fetch.dataset,
        "can_write": can_write,
        "may_fetch": archives.is_allowed(),
        "worth_repeating": fetching.is_worth_repeating(fetch),
        "outdated": fetching.outdated_runs(fetch.dataset) if can_write and not fetch.is_active else [],
    }
    return render(request, "fetches/fetch.html", context)


@require_POST
@login_required
def cancel(request: HttpRequest, pk: int) -> HttpResponse:
    fetch = _find(request, pk)
    writable(request, fetch.dataset_id)
    return cancel_job(request, fetch)


def archive_list(request: HttpRequest) -> HttpResponse:
    is_check = request.method == "POST"
    if is_check and not request.user.is_superuser:
        raise PermissionDenied

    mirrors = []
    with explaining(request):
        mirrors = archives.listing(check=is_check)
        if is_check:
            messages.info(request, "Each archive was tried. The column State has the outcomes.")
    context = {"mirrors": mirrors, "is_check": is_check, "may_fetch": archives.is_allowed()}
    return render(request, "fetches/archives.html", context)
