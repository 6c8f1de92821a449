from typing import Any
from urllib.parse import urlencode

from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.contrib.auth.views import redirect_to_login
from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST

from engine.studies import STUDIES, Material
from webapp.catalog.models import Dataset
from webapp.dashboard.figures import studies as figures
from webapp.dashboard.forms import choices_form, given_choices
from webapp.dashboard.views.common import explaining, paged, writable
from webapp.runs import jobs
from webapp.runs.models import Status, Study


def listing(request: HttpRequest) -> HttpResponse:
    stored = Study.objects.readable_by(request.user).select_related("dataset").defer("findings", "inputs")
    return render(request, "studies.html", {"studies": STUDIES, "page": paged(request, stored, 20)})


def _shown(kind: str, findings: dict[str, Any], api: str) -> dict[str, Any]:
    tables = [(title, key, findings[key]) for key, title in figures.TABLES[kind].items() if findings.get(key)]
    return {"findings": findings, "figures": figures.FIGURES[kind](findings, api), "tables": tables}


def form(request: HttpRequest, kind: str) -> HttpResponse:
    """A study that needs no data answers at once, at an address that can be shared."""
    if not (study := STUDIES.get(kind)):
        raise Http404
    data = request.POST if request.method == "POST" else request.GET
    given = given_choices(study.choices, data)
    wanted = data.get("dataset", "")
    context = {"kind": kind, "study": study, "form": choices_form(study.choices, given), "wanted": wanted}
    context["datasets"] = Dataset.objects.writable_by(request.user).only("name")[:200]
    with explaining(request):
        if request.method == "POST":
            if not isinstance(request.user, User):
                return redirect_to_login(request.path)
            dataset = writable(request, wanted) if wanted.isdecimal() and len(wanted) < 18 else None
            return redirect(jobs.start_study(kind, request.user, given, dataset))
        if not study.needs_data:
            findings = study.run(study.choices.parse(given), Material(), lambda *_: None).findings
            context |= _shown(kind, findings, reverse(f"api:calculate-{kind}") + f"?{urlencode(given)}" * bool(given))
    return render(request, "new_study.html", context)


def detail(request: HttpRequest, pk: int) -> HttpResponse:
    job = get_object_or_404(Study.objects.readable_by(request.user).select_related("dataset"), pk=pk)
    context = {"job": job, "study": STUDIES[job.kind], "can_write": job.is_writable_by(request.user)}
    shown = (
        _shown(job.kind, job.findings, reverse("api:studies-detail", args=[pk])) if job.status == Status.DONE else {}
    )
    return render(request, "study.html", context | shown)


@require_POST
@login_required
def act(request: HttpRequest, pk: int, deed: str) -> HttpResponse:
    study = get_object_or_404(Study.objects.readable_by(request.user), pk=pk)
    if not study.is_writable_by(request.user):
        raise PermissionDenied
    if deed == "cancel":
        jobs.cancel(study)
        return redirect(study)
    study.delete()
    return redirect("studies")
