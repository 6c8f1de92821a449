"""What one worker hands to another through the storage: a piece of work, or its outcome.

A parcel lives for seconds and holds the engine's working objects, so it is a pickle and no array file. Its name ends
in a signature by the installation's secret and the engine's version, and no parcel is opened without that.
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

#: In the folder of its run.
_SUBFOLDER = "pieces"


class ForeignParcelError(Exception):
    """It was changed in the storage, or is from a worker with another secret or another version."""


def pack(content: object, folder: str, store: Store) -> str:
    """Returns its name in the storage."""
    data = pickle.dumps(content, protocol=5)
    return store(f"{folder}/{_SUBFOLDER}/{uuid.uuid4().hex}-{_signature(data)}", io.BytesIO(data))


def is_parcel(name: str) -> bool:
    """Whether `pack` gave this name in the storage."""
    return PurePosixPath(name).parent.name == _SUBFOLDER


def unpack(name: str) -> Any:
    with default_storage.open(name) as stored:
        data = stored.read()

    if not hmac.compare_digest(_signature(data), name.rpartition("-")[2]):
        raise ForeignParcelError("All workers need the same version and the same TROPNET_SECRET_KEY.")
    return pickle.loads(data)


def _signature(data: bytes) -> str:
    key = f"parcel {__version__} {settings.SECRET_KEY}".encode()
    return hmac.digest(key, data, "sha256").hex()
