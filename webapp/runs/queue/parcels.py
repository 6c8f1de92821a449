"""What one worker hands to another through the storage: a piece of work, or its outcome.

A parcel lives for seconds and holds the engine's working objects, so it is a pickle and no array file. Its name ends
in a signature by the installation's secret and the engine's version, and no parcel is opened without that.
"""

import hashlib
import hmac
import pickle
import shutil
import tempfile
import uuid
from typing import IO, Any

from django.conf import settings
from django.core.files.storage import default_storage

from engine import __version__
from webapp.catalog.importing import Store


class ForeignParcelError(Exception):
    """It was changed in the storage, or is from a worker with another secret or another version."""


def pack(content: object, folder: str, store: Store) -> str:
    """Returns its name in the storage."""
    with tempfile.TemporaryFile() as file:
        pickle.dump(content, file, protocol=5)
        return store(f"{folder}/pieces/{uuid.uuid4().hex}-{_signature(file)}", file)


def unpack(name: str) -> Any:
    # From a copy, which cannot change between the check and the reading.
    with default_storage.open(name) as stored, tempfile.TemporaryFile() as file:
        shutil.copyfileobj(stored, file)
        if not hmac.compare_digest(_signature(file), name.rpartition("-")[2]):
            raise ForeignParcelError("All workers need the same version and the same TROPNET_SECRET_KEY.")

        file.seek(0)
        return pickle.load(file)


def _signature(file: IO[bytes]) -> str:
    signature = hmac.new(f"parcel {__version__} {settings.SECRET_KEY}".encode(), digestmod=hashlib.sha256)
    file.seek(0)
    while chunk := file.read(2**20):
        signature.update(chunk)
    return signature.hexdigest()
