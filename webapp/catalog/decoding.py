"""Read an upload once, keep what was read, and give it back to runs."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from types import GenericAlias
from typing import IO, Any

import numpy as np
from django.conf import settings

from engine import __version__
from engine.atmosphere.radiometer import Radiometry
from engine.atmosphere.soundings import Sounding
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.array_file import Archive, write_archive
from engine.formats.identify import CONTENTS, Hints, Reading, read_upload
from engine.formats.unpack import Limits
from engine.gnss.observations import Observations
from webapp.catalog.models import DataFile, Upload


@dataclass
class Entry:
    """A reading, with only as much of its contents as the tables need."""

    reading: Reading
    records: int
    span: tuple[float, float] | None


def _readings(name: str, data: bytes, hints: Hints) -> Iterator[Reading]:
    limits = settings.LIMITS
    unpacked = limits["unpacked_mb"] * 2**20
    return read_upload(
        name, data, hints, Limits(min(Limits.file_bytes, unpacked), unpacked, limits["files"], limits["nesting"])
    )


def decode(name: str, data: bytes, hints: Hints) -> tuple[list[Entry], IO[bytes]]:
    """The upload's entries, and a temporary array file of all their contents."""
    entries: list[Entry] = []

    def documents() -> Iterator[tuple[str, Any]]:
        for index, reading in enumerate(_readings(name, data, hints)):
            about = {"hints": dict(reading.hints), "simulated": reading.simulated, "position": reading.position}
            yield (
                str(index),
                about | {kind.__name__: [c for c in reading.contents if type(c) is kind] for kind in CONTENTS},
            )
            entries.append(
                Entry(
                    replace(reading, contents=[*filter(None, map(_light, reading.contents))]),
                    reading.records,
                    reading.span,
                )
            )

    file = tempfile.TemporaryFile()  # noqa: SIM115 (the caller closes it)
    write_archive(file, documents())
    return entries, file


def _light(content: Any) -> Any:
    if isinstance(content, Observations):
        used = np.array(content.satellites)[content.complete.any(axis=0)].tolist()
        return replace(
            content, satellites=used, phase_cycles=np.zeros(0), code_m=np.zeros(0), lost_lock=np.zeros(0, bool)
        )
    if isinstance(content, ZenithDelays):
        return content[np.unique(content.station, return_index=True)[1]]
    return content if isinstance(content, Weather | Radiometry | Sounding) else None


def load(files: Iterable[DataFile], hints: Mapping[str, str] | None = None) -> list[Reading]:
    """The files' readings, with their contents. With further hints for all, the uploads are read again."""
    by_upload: dict[Upload, dict[int, DataFile]] = {}
    for file in files:
        by_upload.setdefault(file.upload, {})[file.index] = file
    return [reading for upload, own in by_upload.items() for reading in _load(upload, own, dict(hints or {}))]


def _load(upload: Upload, files: Mapping[int, DataFile], hints: dict[str, str]) -> Iterator[Reading]:
    if hints or upload.engine_version != __version__:
        wanted = {file.sha256 for file in files.values()}
        with upload.file.storage.open(upload.file.name) as stored:
            again = _readings(upload.name, stored.read(), upload.hints | {"": upload.hints.get("", {}) | hints})
        yield from (reading for reading in again if reading.sha256 in wanted)
        return
    layout = {"hints": Any, "simulated": Any, "position": np.ndarray} | {
        kind.__name__: GenericAlias(list, kind) for kind in CONTENTS
    }
    with upload.decoded.storage.open(upload.decoded.name) as stored:
        archive = Archive(stored)
        for index, file in files.items():
            document = archive.load(str(index), layout)
            contents = [content for kind in CONTENTS for content in document.pop(kind.__name__)]
            yield Reading(file.name, file.kind, file.sha256, file.format, contents, file.warnings, **document)
