"""The list of studies, the page that starts or calculates one, and a stored study."""

from typing import Any
from urllib.parse import urlencode

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.contrib.auth.views import redirect_to_login
from django.core.exceptions import PermissionDenied
from django.forms import Form
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST

from engine.studies import STUDIES, Material
from webapp.catalog.models import Dataset
from webapp.dashboard.figures import studies as figures
from webapp.dashboard.forms import choices_form, given_choices
from webapp.dashboard.listing import Listing
from webapp.dashboard.offers import offers_for, stand_in_rover
from webapp.dashboard.views.common import cancel_job, delete_job, explaining, started, writable
from webapp.runs import demonstration_studies, jobs
from webapp.runs.models import Status, Study

Context = dict[str, Any]

#: This many of a user's newest datasets are checked and offered. Each dataset's page offers its own.
_MOST_OFFERED = 30
#: A longer number is no id that a database holds.
_MOST_DIGITS = 17
#: What a calculator asks for first. Its other choices are assumptions.
_MAIN_CHOICES = {"budget": ("spacing_km",)}


def listing(request: HttpRequest) -> HttpResponse:
    stored = Study.objects.readable_by(request.user).select_related("dataset").defer("findings", "inputs")
    page = Listing(
        request,
        stored,
        size=20,
        searched=["kind", "dataset.name", "status"],
        sortable=["kind", "dataset.name", "status", "created"],
    )
    rows = [(job, STUDIES[job.kind]) for job in page]
    has_demonstration = demonstration_studies.open_to(request.user).exists()
    context = {"studies": STUDIES, "page": page, "rows": rows, "has_demonstration": has_demonstration}
    return render(request, "studies.html", context)


def _shown(kind: str, findings: dict[str, Any], api: str) -> Context:
    tables = [(title, key, findings[key]) for key, title in figures.TABLES[kind].items() if findings.get(key)]
    return {
        "findings": findings,
        "figures": figures.FIGURES[kind](findings, api),
        "tables": tables,
        "headings": figures.HEADINGS.get(kind, {}),
    }


def _calculator(form: Form, kind: str) -> Context:
    """The fields that are always shown, the others, and whether any of those is not at its default."""
    main = [field for field in form if field.name in _MAIN_CHOICES.get(kind, ())]
    assumptions = [field for field in form if field not in main]

    defaults = STUDIES[kind].choices().as_dict()
    is_changed = any(field.field.has_changed(defaults[field.name], field.value()) for field in assumptions)
    return {"main_fields": main, "assumptions": assumptions, "has_changed_assumptions": is_changed}


def form(request: HttpRequest, kind: str) -> HttpResponse:
    """Show a study's form. A study that needs no data answers at once, at an address that can be shared."""
    if kind not in STUDIES:
        raise Http404

    given, wanted_id = _asked(request, kind)
    if "calculate" in request.POST:
        return _to_calculation(request, given)
    if request.method == "POST":
        with explaining(request, STUDIES[kind].choices):
            return _start(request, kind, given, wanted_id)
    return _page(request, kind, given, wanted_id)


def answer_stale_form(request: HttpRequest, kind: str) -> HttpResponse | None:
    """Answer a form that failed the CSRF check, if what it asks for needs no account. Nothing is started."""
    if kind not in STUDIES:
        return None

    given, wanted_id = _asked(request, kind)
    if "calculate" in request.POST:
        return _to_calculation(request, given)
    if not demonstration_studies.open_to(request.user).filter(pk=wanted_id or 0).exists():
        return None

    messages.error(
        request,
        "The study was not started, because this page's cookie was missing or too old. "
        "Press Start the study again. It needs no account, but the browser must allow this site's cookies.",
    )
    response = _page(request, kind, given, wanted_id)
    response.status_code = 400
    return response


def _asked(request: HttpRequest, kind: str) -> tuple[dict[str, str], int | None]:
    """Read the options and the dataset's id from the form or the address."""
    data = request.POST if request.method == "POST" else request.GET
    wanted = data.get("dataset", "")
    wanted_id = int(wanted) if wanted.isdecimal() and len(wanted) <= _MOST_DIGITS else None
    return given_choices(STUDIES[kind].choices, data), wanted_id


def _to_calculation(request: HttpRequest, given: dict[str, str]) -> HttpResponse:
    return redirect(f"{request.path}?{urlencode(given)}")


def _page(request: HttpRequest, kind: str, given: dict[str, str], wanted_id: int | None) -> HttpResponse:
    study = STUDIES[kind]
    context: Context = {"kind": kind, "study": study, **_datasets_for(request, kind, wanted_id)}
    context["form"] = choices_form(study.choices, context["options"] | given)
    if not study.needs_data:
        context |= _calculator(context["form"], kind)

    # With a dataset named, the general answer would pass for that dataset's.
    if not study.needs_data and not context["is_named"] and request.method != "POST":
        with explaining(request, study.choices):
            findings = study.run(study.choices.parse(given), Material(), lambda *_: None).findings
            api = reverse(f"api:calculate-{kind}")
            if given:
                api += f"?{urlencode(given)}"
            context |= _shown(kind, findings, api)
    return render(request, "new_study.html", context)


def _start(request: HttpRequest, kind: str, options: Context, dataset_id: int | None) -> HttpResponse:
    demonstration = demonstration_studies.open_to(request.user).filter(pk=dataset_id or 0).first()
    if demonstration and not demonstration.is_writable_by(request.user):
        study, is_new = demonstration_studies.start(kind, request.user, options, demonstration)
        if is_new:
            return started(request, study)
        messages.info(request, "This study of the demonstration has the same options, so no other was started.")
        return redirect(study)

    if not isinstance(request.user, User):
        return redirect_to_login(request.path)
    dataset = None if dataset_id is None else writable(request, dataset_id)
    return started(request, jobs.start_study(kind, request.user, options, dataset))


def _datasets_for(request: HttpRequest, kind: str, wanted_id: int | None) -> Context:
    """Find the datasets that the user may run the study on, the one that is chosen, and the options that suit it."""
    writable = Dataset.objects.writable_by(request.user)
    demonstration = list(demonstration_studies.open_to(request.user))
    named = [dataset for dataset in (*writable.filter(pk=wanted_id or 0), *demonstration) if dataset.pk == wanted_id]
    candidates = dict.fromkeys([*named, *writable[:_MOST_OFFERED], *demonstration])
    offer_of = {dataset: offers_for(dataset, [kind])[0] for dataset in candidates}

    suited = [dataset for dataset, offer in offer_of.items() if not offer.refusal]
    chosen = suited[0] if suited else None
    options = dict(offer_of[chosen].options) if chosen else {}

    rover = stand_in_rover(chosen) if chosen and kind == "kinematic" else ""
    if rover:
        options["rover"] = rover

    return {
        "datasets": suited,
        "chosen": chosen,
        "is_named": chosen in named,
        "options": options,
        "stand_in_rover": rover,
        "refused": [(dataset, offer.refusal) for dataset, offer in offer_of.items() if offer.refusal],
        "named_refusal": offer_of[named[0]].refusal if named else "",
    }


def detail(request: HttpRequest, pk: int) -> HttpResponse:
    job = get_object_or_404(Study.objects.readable_by(request.user).select_related("dataset"), pk=pk)
    context = {"job": job, "study": STUDIES[job.kind], "can_write": job.is_writable_by(request.user)}
    if job.status == Status.DONE:
        context |= _shown(job.kind, job.findings, reverse("api:studies-detail", args=[pk]))
    return render(request, "study.html", context)


@require_POST
@login_required
def act(request: HttpRequest, pk: int, deed: str) -> HttpResponse:
    study = get_object_or_404(Study.objects.readable_by(request.user), pk=pk)
    if not study.is_writable_by(request.user):
        raise PermissionDenied

    if deed == "cancel":
        return cancel_job(request, study)
    delete_job(request, study)
    return redirect("studies")
