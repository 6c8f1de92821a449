"""Add the files that a page sends to a dataset, and tell the user what became of them.

uploads.js sends many files in several requests, so the counts add up in the session until a page tells them.
"""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

from django.contrib import messages
from django.contrib.sessions.backends.base import UpdateError
from django.core.files.uploadedfile import UploadedFile
from django.db import DatabaseError
from django.db.models import Exists, OuterRef
from django.http import HttpRequest

from engine import __version__
from engine.core.errors import InputError, counted
from webapp.accounts.repeats import digest_of
from webapp.catalog import importing
from webapp.catalog.bulk import plain
from webapp.catalog.models import DataFile, Dataset

_SESSION_KEY = "upload_counts"
#: The level of each outcome's message, and its words for one file and for several.
_TOLD = {
    "added": (messages.SUCCESS, "was added.", "were added."),
    "repeated": (
        messages.INFO,
        "was already in the dataset, and is not added twice.",
        "were already in the dataset, and are not added twice.",
    ),
    "skipped": (messages.INFO, "holds no data, and was skipped.", "hold no data, and were skipped."),
    "refused": (messages.WARNING, "was refused.", "were refused."),
}


def add(request: HttpRequest, dataset: Dataset) -> None:
    """Add the request's files to a dataset, which may be new and unsaved. Those that it has already are not stored."""
    sent = request.FILES.getlist("files")
    if not sent and dataset.pk:
        raise InputError("No file came.", "Choose or drop at least one.")

    is_new_dataset = not dataset.pk
    new = _new_files(dataset, sent)
    sources = [(file.name or "file", file.read) for file in new]
    files = importing.add_files(dataset, sources) if sources or is_new_dataset else []

    counts = Counter(map(_outcome, files))
    counts["repeated"] += len(sent) - len(new)
    counts["datasets"] += is_new_dataset
    untold = request.session.get(_SESSION_KEY, {})
    counts.update(untold.get(str(dataset.pk), {}))
    _keep(request, untold | {str(dataset.pk): counts})


def tell(request: HttpRequest, dataset: Dataset) -> None:
    """Turn the counts of what was sent to this dataset into messages, once."""
    untold = request.session.get(_SESSION_KEY, {})
    if str(dataset.pk) not in untold:
        return
    counts = untold.pop(str(dataset.pk))
    _keep(request, untold)

    for outcome, (level, of_one, of_several) in _TOLD.items():
        if count := counts.get(outcome):
            messages.add_message(request, level, f"{counted(count, 'file')} {of_one if count == 1 else of_several}")

    namesakes = Dataset.objects.filter(owner=dataset.owner_id, name=dataset.name).exclude(pk=dataset.pk)
    if counts.get("datasets") and (namesake := namesakes.first()):
        messages.warning(
            request,
            f"Your dataset {namesake.pk} has the same name. This one is separate: rename it, "
            "or delete it and add the files to the other.",
        )


def _keep(request: HttpRequest, untold: Mapping[str, Mapping[str, int]]) -> None:
    """Save the counts at once. A disk that has just filled may cost them, but must not fail a stored upload."""
    request.session[_SESSION_KEY] = untold
    with suppress(UpdateError, DatabaseError):
        request.session.save()
    request.session.modified = False


def _new_files(dataset: Dataset, sent: list[UploadedFile]) -> list[UploadedFile]:
    """Leave out the files whose bytes the dataset has.

    A refused file is read again under another name, which may hold its date, or by a later engine.
    Live recordings do not count, since they expire.
    """
    digests = [digest_of(file) for file in sent]
    read: set[str] = set()
    named: set[tuple[str, str]] = set()
    if dataset.pk:
        has_refused = Exists(DataFile.objects.filter(upload=OuterRef("pk"), kind="refused"))
        stored = dataset.uploads.filter(sha256__in=digests, recorded_from="")
        read = set(stored.exclude(has_refused).values_list("sha256", flat=True))
        named = set(stored.filter(engine_version=__version__).values_list("sha256", "name"))

    new = []
    for file, digest in zip(sent, digests, strict=True):
        identity = (digest, plain(file.name or "file"))
        if digest not in read and identity not in named:
            named.add(identity)
            new.append(file)
    return new


def _outcome(file: DataFile) -> str:
    if file.kind == "skipped":
        return "repeated" if file.format else "skipped"  # only a copy is skipped although it was recognised
    return "refused" if file.kind == "refused" else "added"
