"""Read an upload once, keep what was read, and give it back to runs."""

import tempfile
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from types import GenericAlias
from typing import IO, Any

import numpy as np
from django.conf import settings
from django.core.files import File
from django.core.files.storage import default_storage

from engine import __version__
from engine.atmosphere.radiometer import Radiometry
from engine.atmosphere.soundings import Sounding
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.array_file import Archive, write_archive
from engine.core.errors import InputError
from engine.core.notes import from_plain_lists
from engine.formats.identify import CONTENTS, Content, Hints, Reading, contents_of, read_upload
from engine.formats.unpack import Limits
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.observations import Observations, Setup
from engine.inputs.identity import SAMPLED_EPOCHS
from webapp.catalog.models import DataFile, Upload


@dataclass
class Entry:
    """A reading, with only as much of its contents as the tables need."""

    reading: Reading
    records: int
    span: tuple[float, float] | None
    has_ephemerides: bool = False


def read_within_limits(name: str, data: bytes, hints: Hints) -> Iterator[Reading]:
    """Read an upload, under the site's limits on unpacking."""
    limits = settings.LIMITS
    unpacked = limits["unpacked_mb"] * 2**20
    return read_upload(
        name, data, hints, Limits(min(Limits.file_bytes, unpacked), unpacked, limits["files"], limits["nesting"])
    )


def decode(name: str, data: bytes, hints: Hints) -> tuple[list[Entry], IO[bytes]]:
    """Read an upload, and return its entries and a temporary array file of all their contents."""
    entries: list[Entry] = []

    def documents() -> Iterator[tuple[str, Any]]:
        for index, reading in enumerate(read_within_limits(name, data, hints)):
            yield str(index), _document(reading)
            light = replace(reading, equipment=[], contents=[*filter(None, map(_light, reading.contents))])
            has_ephemerides = reading.kind == "observations" and bool(contents_of([reading], BroadcastOrbits))
            entries.append(Entry(light, reading.records, reading.span, has_ephemerides))

    file = tempfile.TemporaryFile()  # noqa: SIM115 (the caller closes it)
    write_archive(file, documents())
    return entries, file


def _document(reading: Reading) -> dict[str, Any]:
    """What is kept of a reading: what its file's row does not have, and its contents by their type."""
    document: dict[str, Any] = {
        "hints": dict(reading.hints),
        "assumed": dict(reading.assumed),
        "simulated": reading.simulated,
        "position": reading.position,
    }
    held = [*reading.contents, *reading.equipment]
    for kind in CONTENTS:
        document[kind.__name__] = [content for content in held if type(content) is kind]
    return document


def _light(content: Any) -> Any:
    if isinstance(content, Observations):
        return content.sampled(SAMPLED_EPOCHS)
    if isinstance(content, ZenithDelays):
        return content[np.unique(content.station, return_index=True)[1]]
    return content if isinstance(content, Weather | Radiometry | Sounding) else None


def load(files: Iterable[DataFile], hints: Mapping[str, str] | None = None) -> list[Reading]:
    """The files' readings, with their contents. With further hints for all, the uploads are read again."""
    return list(load_each(files, hints))


def load_each(files: Iterable[DataFile], hints: Mapping[str, str] | None = None) -> Iterator[Reading]:
    """Yield the same readings as `load`, with one file at a time in memory."""
    for upload, wanted in _by_upload(files).items():
        if not hints and _ensure_decoded(upload):
            yield from _load_decoded(upload, wanted)
        else:
            yield from (reading for _, reading in _read_again(upload, wanted, hints or {}))


def load_only(files: Iterable[DataFile], kind: type[Content]) -> Iterator[Content]:
    """Yield the files' contents of one type, and leave the arrays of all others unread."""
    layout = _only(kind.__name__, GenericAlias(list, kind))

    for upload, wanted in _by_upload(files).items():
        if not _ensure_decoded(upload):
            yield from contents_of((reading for _, reading in _read_again(upload, wanted, {})), kind)
            continue
        with upload.decoded.storage.open(upload.decoded.name) as stored:
            archive = Archive(stored)
            for file in wanted:
                yield from archive.load(str(file.index), layout).get(kind.__name__, [])


def load_setups(files: Iterable[DataFile]) -> Iterator[tuple[DataFile, list[Setup]]]:
    """Yield each observation file with the equipment that it names, and leave its observations unread.

    Every release has stored the setups alike, so an earlier engine's decoded copy serves too.
    """
    layout = _only("Observations", GenericAlias(list, (_only("setups", list[Setup]),)))

    for upload, wanted in _by_upload(files).items():
        with upload.decoded.storage.open(upload.decoded.name) as stored:
            archive = Archive(stored)
            for file in wanted:
                yield file, archive.load(str(file.index), layout)["Observations"][0]["setups"]


def _only(name: str, kind: Any) -> dict[str, Any]:
    """Make the layout that decodes one entry of a document, and leaves the others as plain JSON."""
    return defaultdict(lambda: Any, {name: kind})


def _by_upload(files: Iterable[DataFile]) -> dict[Upload, list[DataFile]]:
    by_upload: dict[Upload, list[DataFile]] = {}
    for file in files:
        by_upload.setdefault(file.upload, []).append(file)
    return by_upload


def _load_decoded(upload: Upload, files: list[DataFile]) -> Iterator[Reading]:
    layout: dict[str, Any] = {"hints": Any, "assumed": Any, "simulated": Any, "position": np.ndarray}
    for kind in CONTENTS:
        layout[kind.__name__] = GenericAlias(list, kind)

    with upload.decoded.storage.open(upload.decoded.name) as stored:
        archive = Archive(stored)
        for file in files:
            document = archive.load(str(file.index), layout)
            document["equipment"] = document.pop("Equipment", [])
            contents = [content for kind in CONTENTS for content in document.pop(kind.__name__, [])]
            warnings = from_plain_lists(file.warnings, file.notes)
            yield Reading(file.name, file.kind, file.sha256, file.format, contents, warnings, **document)


def _read_again(upload: Upload, files: list[DataFile], hints: Mapping[str, str]) -> Iterator[tuple[DataFile, Reading]]:
    """Read the original upload again with today's engine, and yield each of these files with its reading."""
    with upload.file.storage.open(upload.file.name) as stored:
        data = stored.read()
    hints_for_all = {**upload.hints.get("", {}), **hints}

    # Match files by hash, since another engine may number an archive's files differently. The first copy counts.
    unread = {file.sha256: file for file in files}
    for reading in read_within_limits(upload.name, data, upload.hints | {"": hints_for_all}):
        if reading.sha256 in unread:
            yield unread.pop(reading.sha256), reading

    if unread:
        lost = next(iter(unread.values()))
        raise InputError(
            "The file can no longer be unpacked from its upload.",
            "Check that the limits on uploads have not been lowered, or remove it and upload it again.",
            file=lost.name,
        )


class _ReadDifferentlyError(Exception):
    """Today's engine refuses a file that an earlier one took, or takes it for another kind."""


def _ensure_decoded(upload: Upload) -> bool:
    """Whether the decoded copy is today's engine's. An earlier engine's is replaced first, where that can be done.

    Without this, every session of every run would read the whole upload again after an upgrade.
    """
    if upload.engine_version != __version__:
        upload.refresh_from_db(fields=["decoded", "engine_version"])  # another worker may have replaced it
    if upload.engine_version == __version__:
        return True

    files = list(upload.files.exclude(kind__in=("skipped", "refused")))

    def documents() -> Iterator[tuple[str, Any]]:
        for file, reading in _read_again(upload, files, hints={}):
            if reading.kind != file.kind:
                raise _ReadDifferentlyError
            yield str(file.index), _document(reading)

    with tempfile.TemporaryFile() as decoded:
        try:
            write_archive(decoded, documents())
        except (_ReadDifferentlyError, InputError):
            return False  # a copy cannot hold an error, and the run must be told of it
        decoded.seek(0)
        name = default_storage.save(f"{upload.dataset.folder}/decoded/{uuid.uuid4()}", File(decoded))

    # The earlier copy is left to the daily tidying, since a back-up may be reading it.
    Upload.objects.filter(pk=upload.pk).update(decoded=name, engine_version=__version__)
    upload.refresh_from_db(fields=["decoded", "engine_version"])
    return True
