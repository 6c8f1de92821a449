"""The array file of a run: a zip of JSON documents and NumPy arrays, with a version and no pickle."""

import json
import zipfile
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import IO, Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from engine.core.errors import InputError

#: Raise this when a stored field changes its name or meaning, and convert older files in `Archive.load`.
#: A new field with a default needs neither.
FORMAT_VERSION = 1
_hints = cache(get_type_hints)


def write_archive(file: IO[bytes], documents: Iterable[tuple[str, Any]]) -> None:
    """Each named document is any nest of dataclasses, lists, dictionaries, arrays and plain values."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("format.json", json.dumps({"format": "tropnet", "version": FORMAT_VERSION}))
        for name, document in documents:
            writer = _Writer()
            archive.writestr(f"{name}.json", json.dumps(writer.encode(document)))
            for number, array in enumerate(writer.arrays):
                with archive.open(f"{name}/{number}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)


class _Writer:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if value.size <= 400 and value.ndim:  # a member of its own would cost more than it holds
                return {"$values": value.ravel().tolist(), "shape": value.shape, "type": value.dtype.str}
            self.arrays.append(value)
            return {"$array": len(self.arrays) - 1}
        if is_dataclass(value):
            return {field.name: self.encode(getattr(value, field.name)) for field in fields(value)}
        if isinstance(value, dict):
            return {key: self.encode(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.encode(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value


class Archive:
    """An open array file, from which documents are read as they are needed."""

    def __init__(self, file: IO[bytes]) -> None:
        try:
            self._zip = zipfile.ZipFile(file)
            self.version = json.loads(self._zip.read("format.json"))["version"]
        except (zipfile.BadZipFile, KeyError) as error:
            raise InputError(
                "This is no whole TropNet result file.", "Restore it from a back-up, or repeat the run."
            ) from error
        if self.version > FORMAT_VERSION:
            raise InputError(f"The result file has format {self.version}, from a later TropNet.", "Upgrade TropNet.")

    def load(self, name: str, kind: Any) -> Any:
        """The types come from `kind`, a type or a dictionary of types, and never from the file."""
        return self._decode(name, json.loads(self._zip.read(f"{name}.json")), kind)

    def _decode(self, name: str, value: Any, kind: Any) -> Any:
        if value is None or kind is Any:
            return value
        if isinstance(value, dict) and "$values" in value:
            return np.array(value["$values"], value["type"]).reshape(value["shape"])
        if isinstance(value, dict) and "$array" in value:
            with self._zip.open(f"{name}/{value['$array']}.npy") as member:
                return np.lib.format.read_array(member, allow_pickle=False)
        if isinstance(kind, dict):
            return {key: self._decode(name, item, kind[key]) for key, item in value.items()}
        if get_origin(kind) is dict:
            return {key: self._decode(name, item, get_args(kind)[1]) for key, item in value.items()}
        if get_origin(kind) in (UnionType, Union):
            kind = get_args(kind)[0]
        if isinstance(kind, type) and is_dataclass(kind):
            hints = _hints(kind)
            return kind(**{key: self._decode(name, item, hints[key]) for key, item in value.items()})
        if get_origin(kind) in (list, tuple):
            return get_origin(kind)(self._decode(name, item, get_args(kind)[0]) for item in value)
        return value
