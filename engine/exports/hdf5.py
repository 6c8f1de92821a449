"""Keep a failed write away from HDF5, which writes the netCDF files and MintPy's.

HDF5 cannot close a file that it cannot write. It frees half of the file's objects, and the process later ends with a
segmentation fault. So HDF5 is told that every write has succeeded, and the error is raised outside it:

    with guarded(target) as sink, h5py.File(sink, "w") as file:
        for block in blocks:
            ...
            sink.check()
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any


class GuardedFile(io.RawIOBase):
    """A file whose writes never fail. From the first failure on they are kept in memory, where HDF5 can read them."""

    def __init__(self, file: IO[bytes] | io.RawIOBase) -> None:
        self._file: Any = file
        self._position = 0
        self._size = file.seek(0, io.SEEK_END)
        self._failure: OSError | None = None
        #: The offset and the bytes of each write that did not reach the file, the oldest first.
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Raise the error of a failed write. Call this after each block, so that the rest does not fill the memory."""
        if self._failure:
            raise self._failure

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def write(self, buffer: Any) -> int:
        data = memoryview(buffer).cast("B")
        if not self._failure:
            try:
                self._write_through(data)
            except OSError as error:
                # Its traceback would keep a view of HDF5's buffer, which is about to be freed.
                self._failure = error.with_traceback(None)
        if self._failure:
            self._unwritten.append((self._position, bytes(data)))

        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        start = self._position
        count = max(min(len(buffer), self._size - start), 0)
        self._file.seek(start)
        content = bytearray(self._file.read(count).ljust(count, b"\0"))

        for offset, data in self._unwritten:
            first = max(offset, start)
            end = min(offset + len(data), start + count)
            if first < end:
                content[first - start : end - start] = data[first - offset : end - offset]

        memoryview(buffer).cast("B")[:count] = content
        self._position += count
        return count

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._failure = self._failure or error
        return self._size

    def _write_through(self, data: memoryview) -> None:
        self._file.seek(self._position)
        while data:  # a disk that is nearly full takes only a part
            data = data[self._file.write(data) :]


@contextmanager
def guarded(target: IO[bytes]) -> Iterator[GuardedFile]:
    """Give HDF5 a file that stands for the target. The error of a failed write is raised when the block ends."""
    # A buffer would put off a write's error until a later seek or read, so the file beneath it is used.
    target.flush()
    sink = GuardedFile(target.raw if isinstance(target, io.BufferedRandom) else target)
    yield sink

    sink.check()
    target.seek(0, io.SEEK_END)
