"""Payloads: a subtask's input or outcome, which one worker hands to another through the storage.

A payload holds the engine's working objects, so it is a pickle rather than an array file:

    the arrays of shelvable fields | the pickle | the pickle's offset

Those fields are a station's observations and rays. The reader maps them, read-only, and does not copy them. If it
passes them on, the next payload holds only a reference to this one.

A payload's name ends in an HMAC keyed by the secret key and the engine's version. It is read only if that matches.
"""

import copyreg
import hashlib
import hmac
import io
import pickle
import shutil
import tempfile
import uuid
import weakref
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import PurePosixPath
from types import FunctionType, MethodType
from typing import IO, Any

from django.conf import settings
from django.core.files.storage import FileSystemStorage, default_storage

from engine import __version__
from engine.core.shelf import Extent, MappedFile, Place, append_value, fields_in_memory
from webapp.catalog.importing import Store

#: Payloads and previews are stored here, inside the dataset's folder. Back-ups leave it out.
SUBFOLDER = "pieces"
_OFFSET_BYTES = 8
#: These libraries pickle their arrays by naming functions of their own.
_ARRAY_LIBRARIES = ("numpy.", "scipy.")

#: The payloads that records in this process refer to, by their names in the storage.
_mapped: weakref.WeakValueDictionary[str, MappedFile] = weakref.WeakValueDictionary()


class ForeignPayloadError(Exception):
    """The payload was changed in the storage, or its worker has another secret key or version."""


def pack(content: object, folder: str, store: Store, data_only: bool = False) -> str:
    """Sign and store the content, and return its name in the storage.

    With `data_only`, a function or a method in the content raises PicklingError.
    """
    file = io.BytesIO()
    pickled = io.BytesIO()
    _Packer(pickled, file, data_only).dump(content)

    offset = file.seek(0, io.SEEK_END)
    file.write(pickled.getbuffer())
    file.write(offset.to_bytes(_OFFSET_BYTES))
    return store(f"{folder}/{SUBFOLDER}/{uuid.uuid4().hex}-{_signature(file)}", file)


def unpack(name: str) -> Any:
    """Read the content of a payload. Its file stays open while any record refers to it."""
    file = _open_verified(name)
    mapped = _mapped[name] = MappedFile(file, name)
    file.seek(-_OFFSET_BYTES, io.SEEK_END)
    file.seek(int.from_bytes(file.read()))
    return _Unpacker(file, mapped).load()


def is_payload(name: str) -> bool:
    """Whether this name in the storage is that of a payload or a preview."""
    return PurePosixPath(name).parent.name == SUBFOLDER


def is_referenced(name: str) -> bool:
    """Whether a record in this process refers to the payload, so that a later subtask may need it."""
    return name in _mapped


class _InMemory:
    """Marks the value of a shelvable field that is in no file yet."""

    def __init__(self, value: object) -> None:
        self.value = value


class _Packer(pickle.Pickler):
    def __init__(self, pickled: IO[bytes], arrays: IO[bytes], data_only: bool) -> None:
        super().__init__(pickled, protocol=5)
        self._arrays = arrays
        self._data_only = data_only

    def persistent_id(self, part: Any) -> tuple[str, Extent] | None:
        """Refer to a shelvable value by its payload's name, which is empty for this payload, and its extent there."""
        if isinstance(part, Place) and part.file.name:
            return part.file.name, part.extent
        if isinstance(part, Place):
            return "", append_value(self._arrays, part.value())
        if isinstance(part, _InMemory):
            return "", append_value(self._arrays, part.value)
        return None

    def reducer_override(self, part: Any) -> Any:
        """Refuse functions. Of any other object, mark the shelvable fields and leave out the cached properties."""
        if isinstance(part, FunctionType | MethodType | partial):
            if self._data_only and not getattr(part, "__module__", "").startswith(_ARRAY_LIBRARIES):
                raise pickle.PicklingError(f"A payload holds only data, and not {part!r}.")
            return NotImplemented
        if isinstance(part, type) or not hasattr(part, "__dict__"):
            return NotImplemented

        kind = type(part)
        state = {name: held for name, held in vars(part).items() if not _is_cached(kind, name)}
        shelvable = {name: _InMemory(value) for name, value in fields_in_memory(part).items()}
        if not shelvable and len(state) == len(vars(part)):
            return NotImplemented
        return copyreg.__newobj__, (kind,), state | shelvable  # type: ignore[attr-defined]


def _is_cached(kind: type, name: str) -> bool:
    return isinstance(getattr(kind, name, None), cached_property)


class _Unpacker(pickle.Unpickler):
    def __init__(self, file: IO[bytes], mapped: MappedFile) -> None:
        super().__init__(file)
        self._mapped = mapped

    def persistent_load(self, reference: tuple[str, Extent]) -> Place:
        name, extent = reference
        if not name:
            return Place(self._mapped, extent)

        mapped = _mapped.get(name)
        if mapped is None:
            mapped = _mapped[name] = MappedFile(_open_verified(name), name)
        return Place(mapped, extent)


def _open_verified(name: str) -> IO[bytes]:
    """Open a payload as a local file, which can be mapped, and check its signature."""
    with ExitStack() as on_error:
        file: IO[bytes]
        if isinstance(default_storage, FileSystemStorage):
            file = on_error.enter_context(open(default_storage.path(name), "rb"))  # noqa: PTH123
        else:
            file = on_error.enter_context(tempfile.TemporaryFile())
            with default_storage.open(name) as stored:
                shutil.copyfileobj(stored, file)

        if not hmac.compare_digest(_signature(file), name.rpartition("-")[2]):
            raise ForeignPayloadError("All workers need the same version and the same TROPNET_SECRET_KEY.")
        on_error.pop_all()
    return file


def _signature(file: Any) -> str:
    key = f"payload {__version__} {settings.SECRET_KEY}".encode()
    file.seek(0)
    return hashlib.file_digest(file, lambda: hmac.new(key, digestmod="sha256")).hexdigest()
