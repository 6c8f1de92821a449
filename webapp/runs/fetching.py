"""Start downloads, and tell which runs they have outdated. Pages, the API and the commands all come here."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from engine.core.errors import InputError
from engine.geodesy.boxes import Box
from engine.geodesy.time import to_iso
from engine.pipeline.options import Options
from webapp.catalog import quotas
from webapp.catalog.bulk import plain
from webapp.catalog.models import DataFile, Dataset, Upload
from webapp.runs import behind, jobs
from webapp.runs.models import ACTIVE, Fetch, PredictionRun, Status, Task
from webapp.runs.queue import broker
from webapp.sources import archives
from webapp.sources.downloads import availability, networks
from webapp.sources.downloads.downloader import Downloader
from webapp.sources.downloads.holdings import Holdings
from webapp.sources.downloads.orbits import provisional_days

#: Where downloads are automatic, better orbits are looked for this often, and for this long.
REFRESH_EVERY = timedelta(hours=1)
_REFRESH_FOR = availability.LONGEST_DELAY
#: This many of each dataset's latest fetches are kept.
_FETCHES_KEPT = 20
#: A user may have this many under way.
_MOST_ACTIVE_FETCHES = 5
#: The last stage of a download that got some files while others failed, and of one that failed for good.
DONE_IN_PART = "Done in part"
NOT_AVAILABLE = "Failed: the archives have no more"
#: That of a download, or of a run that began with one, which brought too little and may bring more another time.
TOO_LITTLE = "Failed: too little came"


def start_fetch(
    dataset: Dataset,
    run: bool = False,
    run_options: Mapping[str, Any] | None = None,
    send: bool = True,
) -> Fetch:
    """Queue the download of what the dataset lacks, and of better orbits. With `run`, a run follows it."""
    archives.require_allowed()
    if not dataset.files.filter(kind__in=("observations", "zenith")).exists() and not _network_of(dataset):
        raise InputError(
            "The dataset has no observations and no zenith delays, so nothing tells what it lacks.",
            "Add them first, or start from a public network.",
        )

    # A dataset of a public network also gets the stations' files that did not come before.
    return _queue(dataset, _network_of(dataset) | _then(run, run_options), send)


def is_worth_repeating(fetch: Fetch) -> bool:
    """Whether a download was cancelled or failed, in whole or in part, in a way that another try may mend."""
    if fetch.status == Status.DONE:
        return fetch.stage == DONE_IN_PART
    return fetch.status not in ACTIVE and fetch.stage != NOT_AVAILABLE


def last_attempt(dataset: Dataset) -> Fetch | PredictionRun | None:
    """Find the latest download, be it a job of its own or the first step of a run that ended there."""
    fetch = dataset.fetches.defer("files").first()
    stopped = dataset.runs.filter(status=Status.FAILED, stage__in=(NOT_AVAILABLE, TOO_LITTLE))
    if fetch:
        stopped = stopped.filter(created__gt=fetch.created)
    return stopped.order_by("-id").first() or fetch


def plan_network(
    bounds: Iterable[float],
    start: date | None = None,
    end: date | None = None,
    dates: Iterable[date] = (),
    source: str = "",
    most_stations: int | None = None,
    using: Downloader | None = None,
) -> networks.Plan:
    """The stations that a public network has in the box, and the size of the download. Only its list is fetched."""
    box = Box.of(bounds)
    days = networks.days_asked(start, end, dates)
    check_most_stations(most_stations)
    return networks.make_plan(using or archives.downloader(), source, box, days, most_stations)


def check_most_stations(most_stations: int | None) -> None:
    if most_stations is not None and most_stations < 1:
        raise InputError(f"{most_stations} stations make no network.", "Ask for three or more.")


def start_network(
    plan: networks.Plan,
    owner: User,
    name: str = "",
    visibility: str = Dataset.Visibility.PRIVATE,
    run: bool = True,
    run_options: Mapping[str, Any] | None = None,
    send: bool = True,
    passes: Iterable[float] = (),
    terrain: bool = True,
) -> Fetch:
    """Make a dataset, and queue the download that fills it.

    The weather model is fetched for the GPS times of a scene's `passes` even if no station has data then.
    A scene that has heights of its own needs no `terrain`.
    """
    choices: dict[str, Any] = {
        "source": plan.archive.name,
        "bounds": list(plan.box),
        "dates": [day.isoformat() for day in plan.days],
        "most_stations": len(plan.stations),
    }
    if passes := list(passes):
        choices |= {"passes": [to_iso(time) for time in passes], "terrain": terrain}
    options = choices | _then(run, run_options)
    with transaction.atomic():
        dataset = Dataset.objects.create(name=plain(name or plan.name, most=200), owner=owner, visibility=visibility)
        return _queue(dataset, options, send)


def queue_refreshes(send: bool = True, datasets: QuerySet[Dataset] | None = None) -> list[Fetch]:
    """Queue a search for better orbits for each dataset that has provisional ones, if downloads are automatic."""
    if settings.FETCH != "auto":
        return []

    now = timezone.now()
    provisional = Upload.objects.filter(origin__has_key="grade", created__gte=now - _REFRESH_FOR)
    datasets = Dataset.objects.all() if datasets is None else datasets
    datasets = datasets.filter(pk__in=provisional.exclude(origin__grade="final").values("dataset"))
    datasets = datasets.exclude(fetches__created__gte=now - 0.9 * REFRESH_EVERY).exclude(fetches__status__in=ACTIVE)

    queued = []
    for dataset in datasets:
        if provisional_days(Holdings(dataset)):
            with suppress(InputError):  # another process was first
                queued.append(_queue(dataset, {"automatic": True}, send))
    return queued


def outdated_runs(dataset: Dataset) -> list[PredictionRun]:
    """Find the latest runs, of each day, span or whole dataset, for whose time better orbits have come since."""
    downloaded = DataFile.objects.filter(dataset=dataset, kind="orbits", upload__origin__has_key="day")
    orbits = list(downloaded.values_list("sha256", "upload__origin", "upload__created"))
    if not orbits:
        return []

    candidates = dataset.runs.filter(status__in=(*ACTIVE, Status.DONE), live_until=None).order_by("id")
    asked = candidates.values_list("pk", "day", "span_start", "span_end")
    latest_ids = {tuple(day_and_span): pk for pk, *day_and_span in asked}.values()
    newest = max(created for _, _, created in orbits)
    runs = candidates.filter(pk__in=list(latest_ids), status=Status.DONE, created__lt=newest)

    # Another run may have brought a day up to date since.
    current = {str(day.date) for day in behind.days_of(dataset, may_wait=False) if day.state == behind.State.CURRENT}
    orbits = [(digest, origin, created) for digest, origin, created in orbits if origin["day"] not in current]

    outdated = []
    for run in runs.only("inputs", "start", "end", "day", "span_start", "span_end", "options", "dataset_id"):
        used = {entry["sha256"] for entry in run.inputs}
        if has_lost_recordings(run):
            continue
        if any(digest not in used and _spans(run, origin["day"]) for digest, origin, _ in orbits):
            outdated.append(run)
    return outdated


def has_lost_recordings(run: PredictionRun) -> bool:
    """Whether `live` has removed some of its observations for their age, so that another run would be poorer."""
    observations = [entry for entry in jobs.own_inputs(run) if entry["kind"] == "observations"]
    recorded = {entry["sha256"] for entry in observations if entry.get("recorded")}
    if not recorded:
        return False
    present = DataFile.objects.filter(dataset=run.dataset_id, sha256__in=recorded).values("sha256").distinct()
    return present.order_by().count() < len(recorded)


def queue_automatic(dataset: Dataset) -> None:
    """Where downloads are automatic, look for what a growing dataset lacks: at most once in an hour."""
    has_looked = dataset.fetches.filter(created__gte=timezone.now() - REFRESH_EVERY).exists()
    if archives.is_on() and not has_looked:
        with suppress(InputError):  # one is under way
            _queue(dataset, {"automatic": True}, send=True)


def repeat_outdated_runs(dataset: Dataset, send: bool = True, within_quota: bool = True) -> list[PredictionRun]:
    return [jobs.repeat(run, send, within_quota) for run in outdated_runs(dataset)]


def files_in_use(dataset: Dataset) -> set[str]:
    """The hashes of the files that a waiting or running job has recorded, and would fail without."""
    hashes = set()
    for active_jobs in (dataset.runs.filter(status__in=ACTIVE), dataset.studies.filter(status__in=ACTIVE)):
        for inputs in active_jobs.values_list("inputs", flat=True):
            hashes |= {entry["sha256"] for entry in inputs}
    return hashes


def _spans(run: PredictionRun, day: str) -> bool:
    """Whether a run overlaps a day by over a minute.

    A run's times are in UTC, in which a GPS day starts some seconds early.
    """
    assert run.start and run.end
    start = datetime.combine(date.fromisoformat(day), time(), UTC)
    overlap = min(run.end, start + timedelta(days=1)) - max(run.start, start)
    return overlap > timedelta(minutes=1)


def _network_of(dataset: Dataset) -> dict[str, Any]:
    """The choices with which the dataset was made from a public network; none for any other."""
    of_all = dataset.fetches.values_list("options", flat=True)
    options: dict[str, Any] = next((asked for asked in of_all if "source" in asked), {})
    kept = ("source", "bounds", "dates", "most_stations", "passes", "terrain")
    return {key: options[key] for key in kept if key in options}


def _then(run: bool, run_options: Mapping[str, Any] | None) -> dict[str, Any]:
    return {"run": run, "run_options": Options.parse(run_options or {}).as_dict() if run else {}}


@transaction.atomic
def _queue(dataset: Dataset, options: dict[str, Any], send: bool) -> Fetch:
    Dataset.objects.select_for_update().get(pk=dataset.pk)  # of two requests at once, the second sees the first
    if dataset.fetches.filter(status__in=ACTIVE).exists():
        raise InputError("A download for this dataset is under way.", "Wait for it, or cancel it.")
    owners_fetches = Fetch.objects.filter(dataset__owner=dataset.owner, status__in=ACTIVE)
    if not options.get("automatic") and owners_fetches.count() >= _MOST_ACTIVE_FETCHES:
        raise InputError(f"You have {_MOST_ACTIVE_FETCHES} downloads under way.", "Wait for one, or cancel it.")
    if not options.get("automatic"):
        quotas.check_new_job(dataset.owner)

    # The fetches of a public network stay, as they hold its box and dates.
    completions = [pk for pk, asked in dataset.fetches.values_list("pk", "options") if "source" not in asked]
    older = completions[_FETCHES_KEPT - 1 :]
    Fetch.objects.filter(pk__in=list(older)).delete()

    fetch = Fetch.objects.create(dataset=dataset, options=options, simulated=dataset.simulated)
    Task.objects.create(fetch=fetch, kind=Task.Kind.DOWNLOAD)
    if send:
        transaction.on_commit(broker.send_due)
    return fetch
