"""Download what a dataset lacks: as the first step of a run, or as a job of its own."""

from datetime import date, datetime
from typing import Any

from engine import __version__
from engine.core.errors import InputError
from engine.geodesy.time import from_datetime
from engine.inputs import completeness
from webapp.catalog.bulk import plain
from webapp.catalog.models import Dataset
from webapp.runs import fetching, jobs
from webapp.runs.models import Fetch, Status, Task
from webapp.runs.queue.leases import Lease
from webapp.sources import archives
from webapp.sources.downloads import completing, networks
from webapp.sources.downloads.availability import NotAvailableError, may_yet_come
from webapp.sources.downloads.downloader import Downloader
from webapp.sources.downloads.holdings import Holdings

#: The share of the progress that a public network's own files take. They come first.
_STATIONS_SHARE = 0.6
_MOST_ERROR_CHARACTERS = 4000
_MOST_REFUSED_FILES = 2


def fetch_missing_files(lease: Lease) -> None:
    """Complete the dataset, then queue the run's sessions."""
    run = lease.task.run
    assert run
    dataset = run.dataset

    notes = []
    downloader = None
    if archives.is_allowed():  # it may have been turned off while the run waited
        downloader = archives.downloader(asked=lease.task.kind == Task.Kind.FETCH_ALL, progress=lease.report)
        notes = archives.complete(dataset, jobs.interval_of(run), downloader, fetching.files_in_use(dataset))

    with lease.committing():
        try:
            jobs.plan(run, notes)
        except InputError as error:
            if downloader is None:
                raise
            days = Holdings(dataset, jobs.interval_of(run)).observed_days
            jobs.end(run, Status.FAILED, **_refusal(error, dataset, downloader, days, notes))
        else:
            lease.task.delete()  # from here on, the run's progress is that of its sessions


def _refusal(
    error: InputError, dataset: Dataset, downloader: Downloader, days: list[date], notes: list[str]
) -> dict[str, Any]:
    """Make the error and the stage of a job whose download did not bring enough for these days.

    If an archive failed, the error says that first. The stage tells whether another try may bring the files.
    """
    doubts = [note for note in notes if downloader.doubt() and note.startswith(downloader.doubt())]
    on_orbits = [note for note in notes if note.startswith(completing.NO_ORBITS)]
    if downloader.faults:
        # The plan's error quotes the download's notes, which would only tell of the same failure again.
        text = str(error)
        for note in notes:
            text = text.replace(f" {note}", "")
        sentences = [str(downloader.failure()), text]
    elif on_orbits and error.cause.startswith(completeness.NO_ORBITS):
        # The plan's own advice is to get the very file that was not there. A refused file may be the orbits.
        refused = dataset.files.filter(kind="refused").values_list("error", flat=True)
        sentences = [error.cause, *doubts, *on_orbits, *refused[:_MOST_REFUSED_FILES]]
    else:
        sentences = [str(error)]

    may_come = downloader.faults or doubts or any(map(may_yet_come, days))
    return {
        "error": plain(" ".join(filter(None, sentences)), most=_MOST_ERROR_CHARACTERS),
        "stage": fetching.TOO_LITTLE if may_come else fetching.NOT_AVAILABLE,
    }


def download(lease: Lease) -> None:
    """Do a `Fetch`. Files join the dataset as they come, so a failure or a cancellation loses none."""
    fetch = lease.task.fetch
    assert fetch
    dataset = fetch.dataset
    is_automatic = bool(fetch.options.get("automatic"))

    # A user who asks a second time wants the archives checked again for new files.
    has_asked_before = dataset.fetches.exclude(pk=fetch.pk).exists() or dataset.runs.exists()
    again = has_asked_before and not is_automatic
    downloader = archives.downloader(asked=not is_automatic, again=again, progress=lease.report)
    holdings = Holdings(dataset, in_use=fetching.files_in_use(dataset))

    error: InputError | None = None
    try:
        notes = _fill(fetch, holdings, downloader)
    except NotAvailableError as refusal:
        notes, error = [], refusal
    archives.tidy_after(downloader)
    outcome: dict[str, Any] = {"files": holdings.added, "simulated": dataset.simulated, "engine_version": __version__}

    with lease.committing():
        # A dataset that can be run is run even if the download failed.
        try:
            if fetch.options.get("run") and not error:
                options = fetch.options["run_options"]
                outcome["run"] = jobs.start_run(dataset, options, send=False, notes=notes, within_quota=False)
            elif is_automatic:
                fetching.repeat_outdated_runs(dataset, send=False, within_quota=False)
        except InputError as refusal:
            error = refusal

        if downloader.faults and not holdings.added:
            outcome["error"] = plain(str(downloader.failure()), most=_MOST_ERROR_CHARACTERS)
            notes = [note for note in notes if note != downloader.trouble()]
        elif error:
            outcome |= _refusal(error, dataset, downloader, _days_of(fetch, holdings), notes)
            notes = [note for note in notes if note not in outcome["error"] and note != downloader.trouble()]
        elif downloader.faults:
            outcome["stage"] = fetching.DONE_IN_PART

        status = Status.FAILED if "error" in outcome else Status.DONE
        jobs.end(fetch, status, warnings=[plain(note) for note in notes], **outcome)


def _days_of(fetch: Fetch, holdings: Holdings) -> list[date]:
    """List the days that a download was for."""
    return [date.fromisoformat(text) for text in fetch.options.get("dates", [])] or holdings.observed_days


def _fill(fetch: Fetch, holdings: Holdings, downloader: Downloader) -> list[str]:
    options = fetch.options
    if "source" not in options:
        return completing.complete(holdings, downloader)

    downloader.report("Downloading the list of stations", 0.0)
    plan = fetching.plan_network(
        options["bounds"],
        dates=map(date.fromisoformat, options["dates"]),
        source=options["source"],
        most_stations=options["most_stations"],
        using=downloader,
    )
    notes = networks.fetch_stations(plan, holdings, downloader, _STATIONS_SHARE)
    passes = [from_datetime(datetime.fromisoformat(text)) for text in options.get("passes", [])]
    terrain = options.get("terrain", True)
    return completing.complete(holdings, downloader, plan.box, _STATIONS_SHARE, passes, terrain) + notes
