"""Write a product station by station, although its rows are made in order of time."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO


class Spool:
    """Lines that wait in a file, so that a long span needs little memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        #: The offset and the size of each of a station's blocks of lines, by the station's name.
        self._blocks: dict[str, list[tuple[int, int]]] = {}

    def add(self, station: str, lines: Iterable[str]) -> None:
        offset = self._file.tell()
        write_lines(self._file, lines)
        self._blocks.setdefault(station, []).append((offset, self._file.tell() - offset))

    def copy_to(self, target: IO[bytes]) -> None:
        """Write the stations in order of name, each with its lines in the order in which they came."""
        for station in sorted(self._blocks):
            for offset, size in self._blocks[station]:
                self._file.seek(offset)
                target.write(self._file.read(size))


@contextmanager
def temporary_spool() -> Iterator[Spool]:
    with tempfile.TemporaryFile() as file:
        yield Spool(file)


def write_lines(target: IO[bytes], lines: Iterable[str]) -> None:
    """Write lines in ASCII, as both formats require. Any other character becomes a question mark."""
    target.write("".join(f"{line}\n" for line in lines).encode("ascii", "replace"))
