"""What archives gave, and what they did not have. It serves all datasets, and holds nothing that a user uploaded.

It lives in the file storage, which all workers share. Each entry starts with the hash of its data, so one that is
damaged, or is still being written, counts as absent.
"""

import hashlib
from datetime import datetime
from typing import NamedTuple

from django.conf import settings
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage

from webapp.sources.downloads.addresses import without_login

_FILES = "archive"
_ABSENCES = "archive-absent"
_HASH_BYTES = 32


class Entry(NamedTuple):
    data: bytes
    stored: datetime


def read(address: str) -> Entry | None:
    name = _name(_FILES, address)
    stored = _time_of(name)
    if stored is None:
        return None
    try:
        with default_storage.open(name) as file:
            digest, data = file.read(_HASH_BYTES), file.read()
    except FileNotFoundError:  # trimmed meanwhile
        return None
    return Entry(data, stored) if hashlib.sha256(data).digest() == digest else None


def write(address: str, data: bytes) -> None:
    _replace(_name(_FILES, address), hashlib.sha256(data).digest() + data)


def absent_since(address: str) -> datetime | None:
    """When the archive last said that it has no such file."""
    return _time_of(_name(_ABSENCES, address))


def note_absence(address: str) -> None:
    _replace(_name(_ABSENCES, address), b"")


def forget_absences(before: datetime | None = None) -> int:
    names = [name for name in _names(_ABSENCES) if before is None or (_time_of(name) or before) < before]
    for name in names:
        default_storage.delete(name)
    return len(names)


def trim() -> None:
    """Delete the oldest files until the cache is within its limit. Datasets have copies of their own."""
    entries = []
    for name in _names(_FILES):
        try:
            entries.append((default_storage.get_modified_time(name), default_storage.size(name), name))
        except FileNotFoundError:
            continue

    room = settings.LIMITS["cache_mb"] * 2**20
    for _, size, name in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            default_storage.delete(name)


def _name(folder: str, address: str) -> str:
    return f"{folder}/{hashlib.sha256(without_login(address).encode()).hexdigest()}"


def _names(folder: str) -> list[str]:
    try:
        _, names = default_storage.listdir(folder)
    except FileNotFoundError:
        return []
    return [f"{folder}/{name}" for name in names]


def _time_of(name: str) -> datetime | None:
    try:
        return default_storage.get_modified_time(name) if default_storage.exists(name) else None
    except FileNotFoundError:
        return None


def _replace(name: str, content: bytes) -> None:
    default_storage.delete(name)
    stored_name = default_storage.save(name, ContentFile(content))
    if stored_name != name:  # another worker stored the same file first
        default_storage.delete(stored_name)
