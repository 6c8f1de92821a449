"""Datasets, their files and their stations."""

from datetime import datetime, timedelta

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.db.models import Case, Count, OuterRef, Prefetch, Subquery, When
from django.db.models.functions import Coalesce
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST

from engine.core.errors import InputError
from engine.geodesy.time import to_datetime
from engine.pipeline.options import Options
from webapp.catalog import equipment, importing, selection, titles
from webapp.catalog.bulk import plain
from webapp.catalog.models import DataFile, Dataset, ObservationSession, Station
from webapp.catalog.station_edits import delete_unused_stations
from webapp.catalog.storage_errors import storage_error
from webapp.dashboard import as_read, hints, uploads
from webapp.dashboard.figures import catalog as figures
from webapp.dashboard.forms import DatasetForm, HintsForm, StationForm, choices_form
from webapp.dashboard.listing import Listing
from webapp.dashboard.offers import offers_for
from webapp.dashboard.views import fetches, live, maps
from webapp.dashboard.views.common import explaining, readable, run_listing, writable
from webapp.live.models import Feed
from webapp.middleware import error_body
from webapp.runs import behind, demonstration_studies
from webapp.runs.models import ACTIVE, PredictionRun, StationResult, Status
from webapp.runs.record import has_record
from webapp.sources import archives

TEMPLATES = ("coordinates", "weather", "radiometer", "sounding", "zenith-delays", "points")
_INSTRUMENT_KINDS = ("weather", "radiometer", "soundings")
_AXES = ("latitude", "longitude", "height")
#: The tables of files and stations have this many rows on a page.
_ROWS = 20
#: The top of a dataset's page gives the reasons of this many refused files. Its table has all.
_MOST_NAMED = 3


def listing(request: HttpRequest) -> HttpResponse:
    datasets = (
        Dataset.objects.readable_by(request.user)
        .select_related("owner")
        .annotate(run_count=Count("runs"))
        .order_by("-id")
    )
    page = Listing(
        request,
        datasets,
        searched=["name", "owner.username"],
        sortable=["name", "owner.username", "visibility", "run_count", "created"],
    )
    return render(request, "datasets.html", {"page": page})


@login_required
def new(request: HttpRequest) -> HttpResponse:
    if request.method != "POST":
        return render(request, "new_dataset.html", {"templates": TEMPLATES})

    assert isinstance(request.user, User)
    first_file = next(iter(request.FILES.getlist("files")), None)
    name = _typed_name(request) or plain((first_file and first_file.name) or "Dataset", 200)
    return _receive(request, Dataset(name=name, owner=request.user), needs_name=not _typed_name(request))


@require_POST
@login_required
def upload(request: HttpRequest, pk: int) -> HttpResponse:
    # The form for a new dataset sends its later batches here. Each renews the suggested name, unless one is typed.
    dataset = writable(request, pk)
    return _receive(request, dataset, needs_name="name" in request.POST and not _typed_name(request))


def _typed_name(request: HttpRequest) -> str:
    return plain(request.POST.get("name", "").strip(), 200)


def _receive(request: HttpRequest, dataset: Dataset, needs_name: bool) -> HttpResponse:
    """Add the request's files. uploads.js asks for JSON, and is told where to send more and where to go at the end."""
    is_from_script = request.headers.get("Accept") == "application/json"
    is_new = dataset.pk is None
    with explaining(request):
        try:
            uploads.add(request, dataset)
        except InputError as error:
            if is_from_script and not storage_error(error):
                return JsonResponse(error_body("invalid", str(error)), status=400)
            raise
        if needs_name:
            dataset.name = titles.suggested_name(dataset)
            dataset.save(update_fields=["name"])

        page = reverse("dataset-files", args=[dataset.pk])
        if is_from_script:
            return JsonResponse({"upload": reverse("upload", args=[dataset.pk]), "page": page}, status=201)
        if is_new:
            messages.success(request, "The dataset is made.")
        uploads.tell(request, dataset)
        return redirect(dataset if is_new else page)

    if is_new:
        return render(request, "new_dataset.html", {"templates": TEMPLATES, "name": _typed_name(request)})
    return redirect("dataset-files", dataset.pk)


def detail(request: HttpRequest, pk: int) -> HttpResponse:
    """Show the record's map, or the files while there is no result."""
    dataset = readable(request, pk)
    if not has_record(dataset):
        return files_and_runs(request, pk)

    context = maps.record_context(request, dataset)
    if hasattr(dataset, "feed"):
        (feed,) = live.described(request, Feed.objects.filter(pk=pk))
        context |= {"feed": feed, "follows_feed": bool(feed["run"])}
    return render(request, "dataset/map.html", context)


def run_at_time(request: HttpRequest, pk: int, page: str) -> HttpResponse:
    """Redirect to a page of the run that gives the address's time. This address lasts, where a run may be replaced."""
    dataset = readable(request, pk)
    if page not in maps.RUN_PAGES:
        raise Http404
    if not has_record(dataset):
        return redirect(dataset)

    time = maps.asked_time(request)
    run = maps.run_at(dataset, time)
    if page == "base-station" and run.rtk is None:
        run = _nearest_with_ionosphere(dataset, run.end if time is None else to_datetime(time)) or run

    query = request.GET.urlencode()
    return redirect(reverse(maps.RUN_PAGES[page], args=[run.pk]) + (f"?{query}" if query else ""))


def _nearest_with_ionosphere(dataset: Dataset, moment: datetime | None) -> PredictionRun | None:
    """Find the run with an ionosphere that is nearest to a moment. Of several that hold it, take the newest."""
    runs = dataset.runs.filter(status=Status.DONE, rtk__isnull=False).only("dataset", "start", "end")

    def distance(run: PredictionRun) -> timedelta:
        assert run.start and run.end and moment
        return max(run.start - moment, moment - run.end, timedelta(0))

    return min(runs.order_by("-pk"), key=distance, default=None)


def files_and_runs(request: HttpRequest, pk: int) -> HttpResponse:
    dataset = readable(request, pk)
    can_write = dataset.is_writable_by(request.user)
    may_study = can_write or demonstration_studies.open_to(request.user).contains(dataset)
    uploads.tell(request, dataset)
    spans = selection.spans(selection.usable_files(dataset))
    findings = selection.findings(dataset, spans)
    runs = PredictionRun.objects.light().filter(dataset=dataset)
    refused = dataset.files.filter(kind="refused").only("name", "error", "dataset")
    kinds = list(dataset.files.values("kind").annotate(count=Count("pk")).order_by("kind"))

    context = {
        "dataset": dataset,
        "can_write": can_write,
        "findings": findings,
        "blocked": any(finding.blocking for finding in findings) and not archives.is_on(),
        "is_running": not dataset.has_result and runs.filter(status__in=ACTIVE, live_until=None).exists(),
        "refused": refused[:_MOST_NAMED],
        "refused_count": sum(row["count"] for row in kinds if row["kind"] == "refused"),
        "kinds": kinds,
        "has_instruments": any(row["kind"] in _INSTRUMENT_KINDS for row in kinds),
        "has_observations": any(row["kind"] == "observations" for row in kinds),
        "files": _files(request, dataset),
        "stations": _stations(request, dataset),
        "runs": run_listing(request, runs, size=10, key="runs"),
        "timeline": figures.timeline(dataset, spans),
        "options": choices_form(Options, behind.options_for(dataset)),
        "offers": [offer for offer in offers_for(dataset) if not offer.refusal] if may_study else [],
        "templates": TEMPLATES,
    }
    return render(request, "dataset.html", context | fetches.dataset_context(dataset, can_write, findings))


def _files(request: HttpRequest, dataset: Dataset) -> Listing:
    trouble_first = Case(When(kind="refused", then=0), When(kind="skipped", then=2), default=1)
    return Listing(
        request,
        dataset.files.select_related("upload").order_by(trouble_first, "id"),
        size=_ROWS,
        key="files",
        searched=["name", "kind", "format", "error"],
        sortable=["name", "kind", "records", "first"],
    )


def _stations(request: HttpRequest, dataset: Dataset) -> Listing:
    # Where the catalog has no place for a station, the latest run may have one, from a file of coordinates.
    latest_run = dataset.runs.filter(status=Status.DONE).values("pk")[:1]
    in_run = StationResult.objects.filter(run=Subquery(latest_run), name=OuterRef("code"))
    place = {f"known_{axis}": Coalesce(axis, Subquery(in_run.values(axis)[:1])) for axis in _AXES}

    sessions = Prefetch("sessions", ObservationSession.objects.only("station_id", "antenna", "receiver"))
    return Listing(
        request,
        dataset.stations.annotate(**place).prefetch_related(sessions),
        size=_ROWS,
        key="stations",
        searched=["code", "name"],
        sortable=["code", *place],
    )


def instruments(request: HttpRequest, pk: int) -> HttpResponse:
    dataset = readable(request, pk)
    return render(request, "instruments.html", {"dataset": dataset, "figures": figures.instruments(dataset)})


@login_required
def change(request: HttpRequest, pk: int) -> HttpResponse:
    form = DatasetForm(request.user, request.POST or None, instance=writable(request, pk))
    if form.is_valid():
        dataset = form.save()
        messages.success(request, f"The settings are saved. {_readers_in_words(dataset)}")
        return redirect("dataset-files", dataset.pk)
    return render(request, "form.html", {"title": "Settings", "form": form, "back": form.instance})


def _readers_in_words(dataset: Dataset) -> str:
    if dataset.visibility == Dataset.Visibility.PUBLIC:
        return "Everyone may read the dataset."
    if dataset.visibility == Dataset.Visibility.GROUP:
        return f"The group {dataset.group} may read the dataset."
    return "The dataset is private."


@require_POST
@login_required
def delete(request: HttpRequest, pk: int) -> HttpResponse:
    writable(request, pk).delete()
    messages.success(request, "The dataset, its files and its runs are deleted.")
    return redirect("datasets")


def _writable(request: HttpRequest, model: type[DataFile] | type[Station], pk: int) -> DataFile | Station:
    row = get_object_or_404(model, pk=pk)
    writable(request, row.dataset_id)  # type: ignore[attr-defined]
    return row  # type: ignore[return-value]


@login_required
def file(request: HttpRequest, pk: int) -> HttpResponse:
    file = _writable(request, DataFile, pk)
    assert isinstance(file, DataFile)
    form = HintsForm(hints.headings_of(file), request.POST or None, initial=hints.given_hints(file))
    form.keep_only({*hints.useful_hints(file), *request.POST})
    if form.is_valid():
        with explaining(request):
            again = importing.give_hints(file, form.cleaned_data)
            if again.error:
                messages.warning(request, "The file was read again with these hints, and it is refused.")
            else:
                messages.success(request, "The file was read again with these hints.")
            return redirect("file", again.pk)
    return render(request, "file.html", {"file": file, "form": form, "values": as_read.first_values(file)})


@require_POST
@login_required
def remove_file(request: HttpRequest, pk: int) -> HttpResponse:
    file = _writable(request, DataFile, pk)
    assert isinstance(file, DataFile)
    importing.remove(file.upload)
    messages.success(request, f"{file.upload.name} is removed from the dataset.")
    return redirect("dataset-files", file.dataset_id)


@login_required
def station(request: HttpRequest, pk: int) -> HttpResponse:
    form = StationForm(request.POST or None, instance=_writable(request, Station, pk), label_suffix="")
    if form.is_valid():
        dataset = form.save().dataset
        delete_unused_stations(dataset)
        effect = "leave it out" if form.instance.left_out else "use the change"
        messages.success(
            request, f"{form.instance.code} is saved. Later runs {effect}; the map stays as it is until the next run."
        )
        if doubt := equipment.antenna_doubt(form.instance):
            messages.warning(request, doubt)
        return redirect("dataset-files", dataset.pk)

    form.show_values_of_files(as_read.of_station(form.instance))
    about = "Later runs use what you fill in here in place of the files' values. An empty field keeps the files' value."
    if not form.instance.files.exists():
        about = "No file belongs to this station now. It stays for the sake of its edits, and goes if you clear them."
    context = {"title": f"Edit {form.instance.code}", "about": about, "form": form, "back": form.instance.dataset}
    return render(request, "form.html", context)
