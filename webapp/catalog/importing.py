"""Add files to a dataset, whole or not at all."""

import hashlib
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import IO, Any

from django.conf import settings
from django.core.exceptions import ObjectDoesNotExist
from django.core.files import File
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import DatabaseError, transaction
from django.db.models import Count, Min

from engine import __version__
from engine.core.errors import InputError
from engine.core.notes import only_notes
from engine.core.threads import in_threads
from engine.formats.identify import Hints, Reading, check_hints
from engine.geodesy.time import to_datetime
from webapp.catalog import contents, quotas
from webapp.catalog.bulk import plain
from webapp.catalog.cleaning import delete_folders
from webapp.catalog.decoding import Entry, decode
from webapp.catalog.models import DataFile, Dataset, Upload
from webapp.catalog.station_edits import delete_unused_stations, follow_renaming
from webapp.catalog.storage_errors import DatasetDeletedError
from webapp.catalog.titles import keeping_name_current

#: A file's name, and a function that gives its bytes.
Source = tuple[str, Callable[[], bytes]]
#: Live recordings of these kinds cover only their own hours, and expire. Antennas, coordinates and the like stay.
_PASSING_KINDS = (
    "observations", "navigation", "orbits", "clocks", "zenith", "weather", "radiometer", "refused", "skipped",
)  # fmt: skip
Store = Callable[[str, IO[bytes]], str]


@contextmanager
def storing() -> Iterator[Store]:
    """Yield a function that stores a file and returns its name. If the block fails, those files are deleted."""
    names: list[str] = []

    def store(name: str, content: IO[bytes]) -> str:
        content.seek(0)
        free_name = default_storage.get_available_name(name)
        names.append(free_name)  # before it is written, since that may fail halfway
        stored = default_storage.save(free_name, File(content))
        names.append(stored)
        return stored

    try:
        yield store
    except BaseException:
        for name in set(names):
            default_storage.delete(name)
        raise


@contextmanager
def _unless_deleted(dataset: Dataset) -> Iterator[None]:
    """Explain a block that fails because its dataset was deleted meanwhile, and remove the folders that it made."""
    was_saved = dataset.pk is not None
    try:
        yield
    # A folder that is removed while it is being made gives FileExistsError as well as FileNotFoundError.
    except (ObjectDoesNotExist, OSError, DatabaseError) as error:
        if not was_saved or Dataset.objects.filter(key=dataset.key).exists():
            raise
        delete_folders(dataset.key)
        raise DatasetDeletedError(
            "The dataset was deleted while the files were being read, and none of them was kept.",
            "Add them to another dataset, or to a new one.",
        ) from error


@dataclass
class _Staged:
    upload: Upload
    entries: list[Entry]
    #: The ids that the files had before they were read again, by their place in the upload.
    file_ids: dict[int, int] = field(default_factory=dict)


def add_files(
    dataset: Dataset,
    sources: Iterable[Source],
    hints: Hints | None = None,
    progress: Callable[[float], None] | None = None,
    origins: Sequence[dict[str, Any]] = (),
    recorded_from: str = "",
) -> list[DataFile]:
    """Add files to a dataset, which may be new and unsaved. A bad file is listed as refused, and the others stay.

    Downloads come with their `origins`, one for each source. What `live` brings says where it is `recorded_from`.
    """
    hints = hints or {}
    check_hints(hints)

    # The limit of storage stops neither a live recording nor the orbits that are downloaded for it.
    serves_live = recorded_from or (origins and dataset.pk and dataset.uploads.exclude(recorded_from="").exists())
    if not serves_live:
        quotas.check_storage(dataset.owner)

    with _unless_deleted(dataset), storing() as store:

        def stage(source: Source) -> _Staged:
            name, read_bytes = source
            return _stage(dataset, name, read_bytes(), hints, store)

        staged = in_threads(stage, sources, progress)
        if not serves_live:
            quotas.check_storage(dataset.owner, sum(item.upload.size for item in staged))
        for item, origin in zip(staged, origins, strict=False):
            item.upload.origin = origin
        for item in staged:
            if all(entry.reading.kind in _PASSING_KINDS for entry in item.entries):
                item.upload.recorded_from = recorded_from

        with transaction.atomic():
            if dataset.pk is None:
                dataset.save()
            with keeping_name_current(dataset):
                return _record(dataset, staged)


def give_hints(file: DataFile, hints: Mapping[str, str]) -> DataFile:
    """Read a file's upload again, with these hints in place of the file's earlier ones. The files keep their ids."""
    old = file.upload
    filled_hints = {key: value for key, value in hints.items() if value}
    all_hints = old.hints | {PurePosixPath(file.name).name: filled_hints}
    check_hints(all_hints)

    with _unless_deleted(file.dataset), storing() as store, default_storage.open(old.file.name) as stored:
        staged = _stage(file.dataset, old.name, stored.read(), all_hints, store)
        staged.upload.origin = old.origin
        staged.upload.recorded_from = old.recorded_from
        with transaction.atomic():
            known_ids = set(file.dataset.stations.values_list("pk", flat=True))
            ids_before = _station_ids(old)
            staged.file_ids = dict(old.files.values_list("index", "pk"))
            old.delete()
            files = _record(file.dataset, [staged])

            ids_after = _station_ids(staged.upload).items()
            new_ids = {ids_before[index]: pk for index, pk in ids_after if index in ids_before and pk not in known_ids}
            follow_renaming(file.dataset, new_ids)
            delete_unused_stations(file.dataset)
    return files[min(file.index, len(files) - 1)]


def _station_ids(upload: Upload) -> dict[int, int]:
    """Find the station of each of an upload's files that has exactly one, by the file's place in the upload."""
    counted = upload.files.annotate(count=Count("stations"), station_id=Min("stations"))
    return dict(counted.filter(count=1).values_list("index", "station_id"))


def remove(upload: Upload) -> None:
    """Take an upload out of its dataset. A copy that was skipped for it takes its place."""
    dataset = upload.dataset
    hashes = set(upload.files.exclude(kind="skipped").values_list("sha256", flat=True))
    with transaction.atomic():
        upload.delete()
        while copy := dataset.files.filter(kind="skipped", sha256__in=hashes - {""}).first():
            hashes -= set(copy.upload.files.values_list("sha256", flat=True))
            give_hints(copy, copy.upload.hints.get(PurePosixPath(copy.name).name, {}))
        delete_unused_stations(dataset)


def check_size(name: str, size: int) -> None:
    """Refuse a file of `size` bytes if it is too large. Whoever knows the size asks before reading the file."""
    if size > settings.LIMITS["upload_mb"] * 2**20:
        raise InputError(f"The file is over the limit of {settings.LIMITS['upload_mb']:,} MB.", "Split it.", file=name)


def _stage(dataset: Dataset, name: str, data: bytes, hints: Hints, store: Store) -> _Staged:
    check_size(name, len(data))
    name = plain(name)
    digest = hashlib.sha256(data).hexdigest()

    entries, decoded = decode(name, data, hints)
    with decoded:
        stored_upload = store(f"{dataset.folder}/uploads/{digest}", ContentFile(data))
        # Other hints give other contents, and a back-up relies on each name having only one.
        stored_decoded = store(f"{dataset.folder}/decoded/{uuid.uuid4()}", decoded)
    if not entries:
        entries = [_skipped(Reading(name, "skipped"), "the archive is empty")]

    upload = Upload(
        name=name,
        sha256=digest,
        size=len(data),
        file=stored_upload,
        decoded=stored_decoded,
        engine_version=__version__,
        hints=hints,
    )
    return _Staged(upload, entries)


def _skipped(reading: Reading, reason: str) -> Entry:
    emptied = replace(reading, kind="skipped", contents=[], error=None, warnings=[f"Skipped: {reason}."])
    return Entry(emptied, records=0, span=None)


def _record(dataset: Dataset, staged: list[_Staged]) -> list[DataFile]:
    Dataset.objects.select_for_update().get(pk=dataset.pk)  # uploads to one dataset take turns
    known = dict(dataset.files.exclude(kind__in=("skipped", "refused")).values_list("sha256", "name"))

    files = []
    readings = []
    for item in staged:
        item.upload.dataset = dataset
        item.upload.save()
        for index, entry in enumerate(item.entries):
            reading = entry.reading
            if reading.sha256 in known:
                entry = _skipped(reading, f"it is the same as {known[reading.sha256]}")
            elif entry.records:
                known[reading.sha256] = reading.name
            files.append(_data_file(item, index, entry))
            readings.append(entry.reading)

    # Recordings are limited by their age.
    counted = [file for file in files if not file.upload.recorded_from]
    if counted and dataset.files.filter(upload__recorded_from="").count() + len(counted) > settings.LIMITS["files"]:
        raise InputError(
            f"The dataset would pass the limit of {settings.LIMITS['files']:,} files.",
            "Put the rest in another dataset.",
        )

    contents.record(dataset, list(zip(DataFile.objects.bulk_create(files), readings, strict=True)))
    if any(reading.simulated for reading in readings):
        dataset.simulated = True
        dataset.save(update_fields=["simulated"])
    return files


def _data_file(staged: _Staged, index: int, entry: Entry) -> DataFile:
    upload = staged.upload
    reading = entry.reading
    first, last = map(to_datetime, entry.span) if entry.span else (None, None)
    return DataFile(
        pk=staged.file_ids.get(index),
        dataset=upload.dataset,
        upload=upload,
        index=index,
        name=plain(reading.name),
        sha256=reading.sha256,
        kind=reading.kind,
        format=reading.format,
        records=entry.records,
        first=first,
        last=last,
        warnings=[plain(warning) for warning in reading.warnings],
        notes=[plain(note) for note in only_notes(reading.warnings)],
        error=plain(str(reading.error or "")),
        preview=plain(reading.preview, 2000),
        has_ephemerides=entry.has_ephemerides,
    )
