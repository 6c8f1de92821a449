"""Payloads: a subtask's input or outcome, which one worker hands to another through the storage.

A payload lives for seconds and holds the engine's working objects, so it is a pickle rather than an array file. Its
name ends in an HMAC keyed by the secret key and the engine's version. It is unpickled only if that signature matches.
"""

import hmac
import io
import pickle
import uuid
from pathlib import PurePosixPath
from typing import Any

from django.conf import settings
from django.core.files.storage import default_storage

from engine import __version__
from webapp.catalog.importing import Store

#: Payloads and previews are stored here, inside the dataset's folder. Back-ups leave it out.
SUBFOLDER = "pieces"


class ForeignPayloadError(Exception):
    """The payload was changed in the storage, or its worker has another secret key or version."""


def pack(content: object, folder: str, store: Store) -> str:
    """Pickle, sign and store the content, and return its name in the storage."""
    data = pickle.dumps(content, protocol=5)
    return store(f"{folder}/{SUBFOLDER}/{uuid.uuid4().hex}-{_signature(data)}", io.BytesIO(data))


def is_payload(name: str) -> bool:
    """Whether `pack` gave this name in the storage."""
    return PurePosixPath(name).parent.name == SUBFOLDER


def unpack(name: str) -> Any:
    with default_storage.open(name) as stored:
        data = stored.read()

    if not hmac.compare_digest(_signature(data), name.rpartition("-")[2]):
        raise ForeignPayloadError("All workers need the same version and the same TROPNET_SECRET_KEY.")
    return pickle.loads(data)


def _signature(data: bytes) -> str:
    key = f"parcel {__version__} {settings.SECRET_KEY}".encode()
    return hmac.digest(key, data, "sha256").hex()
