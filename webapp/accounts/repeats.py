"""Recognise a repeated POST by its key. The API's `Idempotency-Key` and the key in each form both come here."""

import hashlib
import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.core.files import File
from django.core.files.uploadedfile import UploadedFile
from django.db import Error as DatabaseError
from django.db import connection
from django.db.models import F, QuerySet
from django.db.models.functions import Now

from webapp.accounts.models import IdempotencyKey

#: How long a request that lives needs for its heartbeat, once the database takes writes again.
_GRACE_S = 1.0


def fingerprint_of(meaning: Any) -> str:
    """Hash a request's address and fields. The bytes of a multipart body would differ each time, by its boundary."""
    text = json.dumps(meaning, sort_keys=True, default=_name_and_hash)
    return hashlib.sha256(text.encode()).hexdigest()


def digest_of(file: File) -> str:
    """Compute the SHA-256 of a file, and leave it ready to be read."""
    digest = hashlib.sha256()
    for chunk in file.chunks():
        digest.update(chunk)
    file.seek(0)
    return digest.hexdigest()


def claim(user: User, key: str, fingerprint: str) -> tuple[IdempotencyKey, bool]:
    """Take a key for a request. Return the key's row, and whether this request is the first to send it."""
    IdempotencyKey.delete_expired()
    _free_if_abandoned(IdempotencyKey.objects.filter(user=user, key=key))
    first = {"fingerprint": fingerprint, "heartbeat": Now()}
    return IdempotencyKey.objects.get_or_create(user=user, key=key, defaults=first)


@contextmanager
def holding(row: IdempotencyKey) -> Iterator[QuerySet[IdempotencyKey]]:
    """Hold a claimed key while the block runs. The block keeps its answer by updating the rows that are yielded."""
    at_work = IdempotencyKey.objects.filter(pk=row.pk, status=None)
    try:
        with _beating(at_work):
            yield at_work
    finally:
        # A request that was refused or has crashed gives its key back. If that fails too, the key lapses.
        with suppress(DatabaseError):
            at_work.delete()


def _name_and_hash(file: UploadedFile) -> list[str | None]:
    return [file.name, digest_of(file)]


def _free_if_abandoned(same_key: QuerySet[IdempotencyKey]) -> None:
    """Free a key whose request has fallen silent, as when its process was killed."""
    silent = same_key.filter(status=None, heartbeat__lt=Now() - timedelta(seconds=settings.LEASE_S))

    # On SQLite, a long transaction holds the heartbeat back too. This write waits for that, and changes nothing.
    if silent.update(heartbeat=F("heartbeat")):
        time.sleep(_GRACE_S)
        silent.delete()


@contextmanager
def _beating(at_work: QuerySet[IdempotencyKey]) -> Iterator[None]:
    """Keep showing that the request lives, in a separate thread, for as long as the block runs."""
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(settings.LEASE_S / 4):
            with suppress(DatabaseError):  # the next beat tries again
                at_work.update(heartbeat=Now())
            connection.close()

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
