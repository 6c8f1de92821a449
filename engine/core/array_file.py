"""The array file: a zip of JSON documents and NumPy arrays, with a version and no pickle.

A document is any nest of dataclasses, lists, dictionaries, arrays and plain values. A dataclass is stored by the
names of its fields, with a tag for its type:

    {"$type": "Matern", "length_km": 150.0, ...}

The reader takes types from the annotations and never from the file. The tag only chooses among the members of a
union, so a field that is annotated `Matern | Exponential` can hold either.

A large array whose neighbours are mostly equal, such as a table that is NaN where nothing was observed, is stored as
two: the first value of each run, and a bit for each element that tells whether it begins one.

To change a stored dataclass:

- A new field needs a default, which says what older files meant.
- A renamed field needs a row under `members` in `engine/compat/aliases/`.
- A renamed member of a union keeps its old tag as the class variable `STORED_AS`.
- A class that would answer otherwise from the same fields gets a new `STORED_AS`. A row `earlier_class` under
  `members` names the class that older documents become.
- Anything else needs a new `FORMAT_VERSION`, and a static method `upgraded(stored, version)` on the class, which
  turns the fields of an older file into today's.
"""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from functools import cache, lru_cache
from types import NoneType, UnionType
from typing import IO, Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from engine.core.checkpoints import checkpoint
from engine.core.errors import InputError
from engine.core.notes import Note
from engine.core.parsing import PARSING

#: Format 1 has no tags, no kernels in its covariances, and a fixed column for each method's errors.
#: Format 2 has no time in its covariances, and its fields answer by other rules.
FORMAT_VERSION = 3
#: An array of up to this many numbers is written into the JSON: a member of its own would cost more than it holds.
_INLINE_SIZE = 400
#: An array is packed if so many of its numbers shrink to under this share.
_SAMPLE_SIZE = 1000
_WORTH_PACKING = 0.4
#: An array of at least this size is stored by its runs, if under this share of its elements begin one. That is many
#: times as fast as packing it.
_LEAST_SIZE_FOR_RUNS = 20_000
_WORTH_RUNS = 0.6
#: A member up to this size is read in one piece. Its header's text follows a magic string and two bytes of length.
_SMALL_BYTES = 2**20
_HEADER_START = 10

_annotations = cache(get_type_hints)


def write_archive(file: IO[bytes], documents: Iterable[tuple[str, Any]]) -> None:
    """Write named documents, one at a time."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("format.json", json.dumps({"format": "tropnet", "version": FORMAT_VERSION}))

        for name, document in documents:
            encoder = _Encoder()
            archive.writestr(f"{name}.json", json.dumps(encoder.encode(document)))
            for number, array in enumerate(encoder.arrays):
                archive.compression = zipfile.ZIP_DEFLATED if _packs_well(array) else zipfile.ZIP_STORED
                with archive.open(f"{name}/{number}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
            archive.compression = zipfile.ZIP_DEFLATED


def _packs_well(array: np.ndarray) -> bool:
    """By a sample from its middle. Measured values end in noise, and are slow to pack for little gain."""
    middle = array.size // 2
    sample = array.flat[middle : middle + _SAMPLE_SIZE].tobytes()
    return len(zlib.compress(sample, 1)) < _WORTH_PACKING * len(sample)


def _tag(kind: type) -> str:
    return vars(kind).get("STORED_AS", kind.__name__)


class _Encoder:
    """Turns one document into JSON values, and collects its large arrays."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        #: Each large array with its entry. Holding the array keeps its id from being used again.
        self._entries_by_id: dict[int, tuple[np.ndarray, dict[str, Any]]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return self._encode_array(value)
        if is_dataclass(value):
            stored = {field.name: self.encode(getattr(value, field.name)) for field in fields(value)}
            return {"$type": _tag(type(value)), **stored}
        if isinstance(value, dict):
            return {key: self.encode(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, Note):
            return {"$note": value}
        if isinstance(value, np.generic):
            return value.item()
        return value

    def _encode_array(self, array: np.ndarray) -> dict[str, Any]:
        if array.ndim and array.size <= _INLINE_SIZE:
            return {"$values": array.ravel().tolist(), "shape": array.shape, "type": array.dtype.str}

        # An array that a document holds twice is stored once.
        if id(array) not in self._entries_by_id:
            entry: dict[str, Any] = {"$array": len(self.arrays)}
            begins_run = _run_starts(array)
            if begins_run is None:
                self.arrays.append(array)
            else:
                entry["shape_of_runs"] = array.shape
                self.arrays += [array.ravel().compress(begins_run), np.packbits(begins_run)]
            self._entries_by_id[id(array)] = (array, entry)
        return self._entries_by_id[id(array)][1]


def _run_starts(array: np.ndarray) -> np.ndarray | None:
    """Flag the elements that differ in any bit from the one before. Returns None if runs are not worth storing."""
    is_plain = array.dtype.kind in "biuf" and array.itemsize <= 8 and array.flags.c_contiguous
    if not is_plain or array.size < _LEAST_SIZE_FOR_RUNS:
        return None
    bits = array.ravel().view(f"u{array.itemsize}")
    begins_run = np.append(True, bits[1:] != bits[:-1])
    return begins_run if np.count_nonzero(begins_run) < _WORTH_RUNS * array.size else None


class Archive:
    """An open array file, from which documents are read as they are needed."""

    def __init__(self, file: IO[bytes]) -> None:
        try:
            self._zip = zipfile.ZipFile(file)
            self.version = json.loads(self._zip.read("format.json"))["version"]
        except (zipfile.BadZipFile, KeyError) as error:
            raise InputError(
                "This is no whole TropNet result file.",
                "Restore it from a back-up, or repeat the run.",
            ) from error

        if self.version > FORMAT_VERSION:
            raise InputError(f"The result file has format {self.version}, from a later TropNet.", "Upgrade TropNet.")

    def has(self, name: str) -> bool:
        return f"{name}.json" in self._zip.NameToInfo

    def load(self, name: str, kind: Any) -> Any:
        """The document of this name. `kind` is its type, or a dictionary with the type of each of its entries."""
        checkpoint()
        stored = json.loads(self._zip.read(f"{name}.json"))
        return _Decoder(self._zip, name, self.version).decode(stored, kind)


class _Decoder:
    """Turns one document's JSON values into the types that are asked for."""

    def __init__(self, archive: zipfile.ZipFile, document: str, version: int) -> None:
        self._zip = archive
        self._document = document
        self._version = version
        self._arrays: dict[int, np.ndarray] = {}
        #: By its type, the last frozen dataclass as it was stored and as it was read.
        self._last_frozen: dict[type, tuple[Any, Any]] = {}

    def decode(self, stored: Any, kind: Any) -> Any:
        if kind is Any or not isinstance(stored, (dict, list)):
            return stored
        if isinstance(stored, dict) and "$values" in stored:
            return np.array(stored["$values"], stored["type"]).reshape(stored["shape"])
        if isinstance(stored, dict) and "$array" in stored:
            return self._array(stored["$array"], stored.get("shape_of_runs"))
        if isinstance(stored, dict) and "$note" in stored:
            return Note(stored["$note"])

        if get_origin(kind) in (UnionType, Union):
            kind = _member_of_union(kind, stored)
        container = get_origin(kind)

        if isinstance(stored, list):
            if container not in (list, tuple):
                return stored
            return container(self.decode(item, get_args(kind)[0]) for item in stored)
        if isinstance(kind, dict):
            return {key: self.decode(item, kind[key]) for key, item in stored.items()}
        if container is dict:
            return {key: self.decode(item, get_args(kind)[1]) for key, item in stored.items()}
        if not is_dataclass(kind):
            return stored
        return self._decode_frozen(stored, kind) if _is_frozen(kind) else self._decode_dataclass(stored, kind)

    def _decode_frozen(self, stored: dict[str, Any], kind: Any) -> Any:
        """One that repeats is shared, as the kernels of a large network's covariances are."""
        last_stored, last = self._last_frozen.get(kind, (None, None))
        if stored != last_stored:
            last = self._decode_dataclass(stored, kind)
            self._last_frozen[kind] = (stored, last)
        return last

    def _array(self, number: int, shape_of_runs: list[int] | None) -> np.ndarray:
        if number not in self._arrays:
            array = _read_array(self._zip, f"{self._document}/{number}.npy")
            if shape_of_runs:
                size = math.prod(shape_of_runs)
                begins_run = np.unpackbits(_read_array(self._zip, f"{self._document}/{number + 1}.npy"), count=size)
                lengths = np.diff(np.flatnonzero(begins_run.view(bool)), append=size)
                array = array.repeat(lengths).reshape(shape_of_runs)
            self._arrays[number] = array
        return self._arrays[number]

    def _decode_dataclass(self, stored: dict[str, Any], kind: Any) -> Any:
        is_todays = self._version == FORMAT_VERSION and stored.get("$type") == _tag(kind)
        if not is_todays and hasattr(kind, "earlier_class"):
            kind = kind.earlier_class()

        renamed = getattr(kind, "old_members", {})
        stored = {renamed.get(name, name): value for name, value in stored.items() if name != "$type"}
        if self._version < FORMAT_VERSION and hasattr(kind, "upgraded"):
            stored = kind.upgraded(stored, self._version)

        annotations = _annotations(kind)
        if unknown := stored.keys() - annotations.keys():
            raise _from_later_version(f"a {min(unknown)} in its {kind.__name__}")
        return kind(**{name: self.decode(value, annotations[name]) for name, value in stored.items()})


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """A large network has hundreds of small arrays, whose headers are alike and slower to parse than they to read."""
    if archive.getinfo(name).file_size > _SMALL_BYTES:
        with PARSING, archive.open(name) as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    content = archive.read(name)
    header_end = _HEADER_START + int.from_bytes(content[_HEADER_START - 2 : _HEADER_START], "little")
    shape, is_fortran, number_type = _parsed_header(content[:header_end])
    values = np.frombuffer(content, number_type, offset=header_end).copy()
    return values.reshape(shape, order="F" if is_fortran else "C")


@lru_cache(64)
def _parsed_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    stream = io.BytesIO(header)
    np.lib.format.read_magic(stream)
    with PARSING:
        return np.lib.format.read_array_header_1_0(stream)


def _is_frozen(kind: Any) -> bool:
    return kind.__dataclass_params__.frozen


def _member_of_union(union: Any, stored: Any) -> Any:
    """The member that the tag names. With no tag or no choice, it is the first."""
    members = [member for member in get_args(union) if member is not NoneType]
    if len(members) == 1 or not isinstance(stored, dict) or "$type" not in stored:
        return members[0]

    for member in members:
        if isinstance(member, type) and _tag(member) == stored["$type"]:
            return member
    raise _from_later_version(f"a {stored['$type']}")


def _from_later_version(content: str) -> InputError:
    return InputError(f"The result file holds {content}, which only a later TropNet knows.", "Upgrade TropNet.")
