"""Show whether a dataset's results are behind its files, run the days that are, and clear unused runs."""

from typing import Any

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.template.defaultfilters import filesizeformat
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from engine.core.errors import counted
from webapp.dashboard.views.common import explaining, readable, run_listing, writable
from webapp.runs import behind, clearing
from webapp.runs.behind import State
from webapp.runs.models import ACTIVE, Status

#: Each list names this many runs or stretches of days. The API gives them all.
_MOST_LISTED = 5


@never_cache
def fragment(request: HttpRequest, pk: int) -> HttpResponse:
    """Make the part of a dataset's pages that site.js loads after them. With `?always`, it also says if all is well."""
    dataset = readable(request, pk)
    days = behind.days_of(dataset)
    active = dataset.runs.light().filter(status__in=ACTIVE, live_until=None).order_by("pk")

    context = {
        "dataset": dataset,
        "can_write": dataset.is_writable_by(request.user),
        "active": list(active[:_MOST_LISTED]),
        "active_count": active.count(),
        "has_begun": active.filter(status=Status.RUNNING).exists(),
        "is_current": "always" in request.GET and days and all(day.state == State.CURRENT for day in days),
    }
    for state in (State.BEHIND, State.WAITING, State.FAILED):
        context[state.value] = _described([day for day in days if day.state == state])
    context["running"] = _described([day for day in days if day.state == State.RUNNING and day.run])
    return render(request, "parts/behind.html", context)


def _described(days: list[behind.Day]) -> dict[str, Any] | None:
    if not days:
        return None
    stretches = behind.stretches(days)
    listed = [{"dates": behind.in_words(one), "reason": one[0].reason, "run": one[0].run} for one in stretches]
    return {
        "count": len(days),
        "dates": behind.in_words(days),
        "stretches": listed[:_MOST_LISTED],
        "unlisted": sum(len(stretch) for stretch in stretches[_MOST_LISTED:]),
    }


@require_POST
@login_required
def start(request: HttpRequest, pk: int) -> HttpResponse:
    dataset = writable(request, pk)
    with explaining(request):
        update = behind.run_changed_days(dataset)
        if update.runs:
            messages.success(request, f"Started {counted(len(update.runs), 'run')}.")
        else:
            messages.info(request, update.message)
    return redirect(dataset)


@login_required
def clear(request: HttpRequest, pk: int) -> HttpResponse:
    """List the runs that nothing uses, and delete those that were listed once their owner has agreed."""
    dataset = writable(request, pk)
    if request.method != "POST":
        unused = clearing.unused_runs(dataset)
        runs = dataset.runs.light().filter(pk__in=unused.runs)
        context = {"dataset": dataset, "unused": unused, "page": run_listing(request, runs, size=20)}
        return render(request, "clear.html", context)

    agreed = {int(text) for text in request.POST.get("runs", "").split() if text.isdecimal() and len(text) < 18}
    cleared = clearing.clear(dataset, only=agreed)
    messages.success(request, f"Cleared {counted(len(cleared.runs), 'run')} of {filesizeformat(cleared.size_bytes)}.")
    return redirect("dataset-files", dataset.pk)
