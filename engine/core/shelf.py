"""Let the large fields of a record wait in a temporary file, so that hundreds of stations fit in memory.

    @shelvable("phase_cycles")
    @dataclass
    class Observations: ...

    shelved(observations, Shelf())

The record is used as before. Each use of such a field reads it from the file, so a change to it in place is lost:
use `replace`, which leaves the other fields on the shelf. The file goes with the last record that needs it.
"""

import io
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

Record = TypeVar("Record")
#: Where each value that has been read and is still in use came from, by the value's id.
_places: dict[int, "_Place"] = {}


class Shelf:
    """A temporary file for large values.

    It has no name, so no other process can change it, and none is left behind by a crash.
    """

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed when the shelf goes)
        self._lock = threading.Lock()
        weakref.finalize(self, _discard, self._file)

    def write(self, value: object) -> int:
        """Store a value, and return the offset to read it from."""
        with self._lock:
            offset = self._file.seek(0, io.SEEK_END)
            pickle.dump(value, self._file, protocol=5)
            self._file.flush()  # so that a full disk fails this write, and not some later read
        return offset

    def read(self, offset: int) -> Any:
        with self._lock:
            self._file.seek(offset)
            return pickle.load(self._file)


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # closing tries a failed write once more
        file.close()


class _Place:
    """Stands in a record for the value on the shelf."""

    def __init__(self, shelf: Shelf, value: object) -> None:
        self.shelf = shelf
        self._offset = shelf.write(value)
        self._in_use: Callable[[], Any] = lambda: None

    def value(self) -> Any:
        value = self._in_use()
        if value is None:
            value = self.shelf.read(self._offset)
            self._in_use = weakref.ref(value)
            _places[id(value)] = self
            weakref.finalize(value, _places.pop, id(value), None)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the value itself."""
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
        return held.value() if isinstance(held, _Place) else held

    def __set__(self, record: object, value: object) -> None:
        vars(record)[self._name] = _places.get(id(value), value)


def shelvable(*names: str) -> Callable[[type[Record]], type[Record]]:
    """Mark the fields of a dataclass that may go on a shelf. Each holds an array, a dataclass or None."""

    def mark(kind: type[Record]) -> type[Record]:
        for name in names:
            setattr(kind, name, _ShelvableField(name))
        return kind

    return mark


def shelved(record: Record, shelf: Shelf | None) -> Record:
    """The same record, with its large fields moved to the shelf, if there is one."""
    if shelf:
        for name, held in list(vars(record).items()):
            is_shelvable = isinstance(getattr(type(record), name, None), _ShelvableField)
            if is_shelvable and held is not None and not isinstance(held, _Place):
                vars(record)[name] = _Place(shelf, held)
    return record


def shelf_of(*records: object) -> Shelf | None:
    """The shelf that any of them uses. What is made from such a record is large too, and belongs there."""
    places = (held for record in records for held in vars(record).values() if isinstance(held, _Place))
    return next((place.shelf for place in places), None)
