"""Keep the large fields of a record in a memory-mapped file, so that hundreds of stations fit in memory.

    @shelvable("phase_cycles")
    @dataclass
    class Observations: ...

    read_only(observations, Shelf())

The record is used as before, but the arrays of those fields are read-only: a write in place raises ValueError. With no
shelf they stay in memory and are read-only too, so a small network shows the same mistakes as a large one.
Change a field with `replace`, which leaves the others on the shelf. The file is deleted with the last record on it.
"""

import io
import mmap
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import is_dataclass
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np

Record = TypeVar("Record")
#: Each array starts at a multiple of this many bytes, so that NumPy finds it aligned.
_ALIGNMENT = 64
#: The place of each value that has been read and is still in use, by the value's id.
_places: dict[int, "Place"] = {}


class Extent(NamedTuple):
    """Where a value lies in a file."""

    #: The pickle of the value without its arrays' data.
    layout: bytes
    #: The offset and the size in bytes of each array's data.
    buffers: tuple[tuple[int, int], ...]


def append_value(file: IO[bytes], value: object) -> Extent:
    """Write the data of a value's arrays to the end of a file, in a form that can be mapped."""
    buffers: list[pickle.PickleBuffer] = []
    layout = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)

    spans = []
    for buffer in buffers:
        # There is always some padding, so that the file is never empty, which cannot be mapped.
        file.write(bytes(_ALIGNMENT - file.seek(0, io.SEEK_END) % _ALIGNMENT))
        spans.append((file.tell(), file.write(buffer.raw())))
    return Extent(layout, tuple(spans))


class MappedFile:
    """A file from which values are read as views of a read-only memory map. It is closed with this object."""

    def __init__(self, file: IO[bytes], name: str = "") -> None:
        #: The name by which other processes can open the file, if they can.
        self.name = name
        self._file = file
        self._lock = threading.Lock()
        self._map: mmap.mmap | None = None
        weakref.finalize(self, _close, file)

    def load(self, extent: Extent) -> Any:
        if not extent.buffers:
            return _read_only_view(pickle.loads(extent.layout))

        start = extent.buffers[0][0]
        end = sum(extent.buffers[-1])
        mapped = self._map_up_to(end)
        views = [memoryview(mapped)[offset : offset + size] for offset, size in extent.buffers]
        value = _read_only_view(pickle.loads(extent.layout, buffers=views))

        # Pages that were read would otherwise count as this process's memory for as long as the map lasts.
        if hasattr(mmap, "MADV_DONTNEED") and end > start:
            first_page = start - start % mmap.PAGESIZE
            with suppress(TypeError):  # a plain container has no weak reference
                weakref.finalize(value, mapped.madvise, mmap.MADV_DONTNEED, first_page, end - first_page)
        return value

    def _map_up_to(self, end: int) -> mmap.mmap:
        """All values share one map, since each map takes a file descriptor. It is renewed if the file has grown."""
        with self._lock:
            if self._map is None or len(self._map) < end:
                self._map = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
            return self._map


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # closing tries a failed write once more
        file.close()


class Shelf(MappedFile):
    """A temporary file for large values. It has no name, so a crash leaves nothing behind."""

    def __init__(self) -> None:
        super().__init__(tempfile.TemporaryFile())  # noqa: SIM115 (it is closed with the shelf)
        self._extents: list[Extent] = []

    def write(self, value: object) -> int:
        """Store a value, and return the number to read it by."""
        with self._lock:
            extent = append_value(self._file, value)
            self._file.flush()  # so that a full disk fails this write, and not some later read
            self._extents.append(extent)
            return len(self._extents) - 1

    def read(self, offset: int) -> Any:
        """Read the value for which `write` returned this number."""
        return self.load(self._extents[offset])

    def place(self, value: object) -> "Place":
        """Store a value, and return the reference that a record holds for it."""
        return Place(self, self._extents[self.write(value)])


class Place:
    """A reference to a value in a mapped file. A record holds it instead of the value."""

    def __init__(self, file: MappedFile, extent: Extent) -> None:
        self.file = file
        self.extent = extent
        self._in_use: Callable[[], Any] = lambda: None

    def value(self) -> Any:
        value = self._in_use()
        if value is None:
            value = self.file.load(self.extent)
            self._in_use = weakref.ref(value)
            _places[id(value)] = self
            weakref.finalize(value, _places.pop, id(value), None)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        """An ordinary pickle or a deep copy gets the value itself."""
        return _itself, (self.value(),)


def _itself(value: Any) -> Any:
    return value


class _ShelvableField:
    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, record: object, kind: type) -> Any:
        if record is None:
            return self
        held = vars(record).get(self._name)
        return held.value() if isinstance(held, Place) else held

    def __set__(self, record: object, value: object) -> None:
        vars(record)[self._name] = _places.get(id(value), value)


def shelvable(*names: str) -> Callable[[type[Record]], type[Record]]:
    """Mark the fields of a dataclass that may go on a shelf. Each holds an array, a dataclass of arrays, or None."""

    def mark(kind: type[Record]) -> type[Record]:
        for name in names:
            setattr(kind, name, _ShelvableField(name))
        return kind

    return mark


def fields_in_memory(record: object) -> dict[str, Any]:
    """Collect the values of a record's shelvable fields that are in no file, by their names."""
    return {
        name: held
        for name, held in vars(record).items()
        if isinstance(getattr(type(record), name, None), _ShelvableField) and not isinstance(held, Place | None)
    }


def shelved(record: Record, shelf: Shelf | None) -> Record:
    """Move the record's large fields to the shelf, if there is one, and return the same record."""
    if shelf:
        vars(record).update({name: shelf.place(value) for name, value in fields_in_memory(record).items()})
    return record


def read_only(record: Record, shelf: Shelf | None = None) -> Record:
    """Copy a record, with its large fields read-only: on the shelf, or else as views of the record's own arrays."""
    protected = shelved(copy(record), shelf)
    vars(protected).update({name: _read_only_view(value) for name, value in fields_in_memory(protected).items()})
    return protected


def _read_only_view(value: Any) -> Any:
    """Make a view of an array, or of each array in a dataclass, that refuses writes."""
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    elif is_dataclass(value):
        value = copy(value)
        vars(value).update({name: _read_only_view(held) for name, held in vars(value).items()})
    return value


def shelf_of(*records: object) -> Shelf | None:
    """Find the shelf that any of these records is on. What is made from such a record is large too, and goes there."""
    files = (held.file for record in records for held in vars(record).values() if isinstance(held, Place))
    return next((file for file in files if isinstance(file, Shelf)), None)
