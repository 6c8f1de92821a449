"""Take the packing off an upload, by its content: archives, compression, HTTP and Hatanaka."""

import bz2
import gzip
import io
import lzma
import os
import stat
import subprocess
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import PurePosixPath
from typing import IO, Any

import ncompress

from engine.core.errors import InputError
from engine.formats.document import Document
from engine.formats.saved_responses import response_body

_GIGABYTE = 2**30
_MOST_IN_MEMORY = 2**26
_DAMAGE = (
    OSError, EOFError, ValueError, OverflowError, RuntimeError,
    zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError,
)  # fmt: skip
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@dataclass(frozen=True)
class Limits:
    """How far one upload may expand. A day of multi-GNSS RINEX at 30 s is about 40 MB."""

    file_bytes: int = 2 * _GIGABYTE
    total_bytes: int = 20 * _GIGABYTE
    files: int = 20_000
    nesting: int = 6


class LimitError(InputError):
    """An upload that passes a limit: nothing more is taken from it."""


class _Buffer:
    """Takes bytes up to a size. All but small amounts wait on disk, so what passes the size has cost no memory."""

    def __init__(self, room: int) -> None:
        self.room = room
        self.size = 0
        self._chunks: list[bytes] = []
        self._file: IO[bytes] | None = None

    @property
    def overflowed(self) -> bool:
        return self.size > self.room

    def write(self, chunk: bytes) -> int:
        self.size += len(chunk)
        if self.overflowed:
            return len(chunk)

        self._chunks.append(bytes(chunk))
        if self.size > _MOST_IN_MEMORY:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 (`close` closes it)
            self._file.writelines(self._chunks)
            self._chunks.clear()
        return len(chunk)

    def fill(self, stream: IO[bytes]) -> None:
        while not self.overflowed and (chunk := stream.read(2**22)):
            self.write(chunk)

    def read(self) -> bytes:
        if self._file is None:
            return b"".join(self._chunks)
        self._file.seek(0)
        return self._file.read()

    def close(self) -> None:
        self._chunks.clear()
        if self._file:
            self._file.close()


class Unpacker:
    """Unpacks one upload, keeping count of what has come out of it."""

    def __init__(self, limits: Limits = Limits()) -> None:
        self.limits, self.bytes_out, self.files_out = limits, 0, 0

    def documents(self, name: str, data: bytes, depth: int = 0) -> Iterator[Document | InputError]:
        """The plain files inside, and an error in place of each that cannot be had."""
        try:
            if depth > self.limits.nesting:
                raise self._limit(name, f"is packed more than {self.limits.nesting} layers deep")
            yield from self._open(name, data, depth + 1)
        except LimitError as error:
            if depth:
                raise
            yield error
        except InputError as error:
            yield error
        except _DAMAGE as error:
            if isinstance(error, OSError) and error.errno:
                raise  # it comes from the system, as from a full disk, and says nothing of the file
            yield InputError(
                f"The packing is damaged, cut short or encrypted ({error}).",
                "Download or pack the file again.",
                file=name,
            )

    def _open(self, name: str, data: bytes, depth: int) -> Iterator[Document | InputError]:
        opener = next((opener for magic, opener in _STREAMS.items() if data.startswith(magic)), None)
        if opener:
            yield from self.documents(name, self._drain(name, opener(io.BytesIO(data))), depth)
        elif data.startswith(b"\x1f\x9d"):
            buffer = _Buffer(self._room)
            ncompress.decompress(io.BytesIO(data), buffer)
            yield from self.documents(name, self._take(name, buffer), depth)
        elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._zip(name, data, depth)
        elif data[257:262] == b"ustar":
            yield from self._tar(name, data, depth)
        elif (body := response_body(Document(name, data))) is not None:
            for inner in self.documents(name, body, depth):
                yield replace(inner, saved=data) if isinstance(inner, Document) and inner.data is body else inner
        else:
            document = Document(name, data)
            yield self._hatanaka(document) if "COMPACT RINEX FORMAT" in document.head[:80] else document

    def _zip(self, name: str, data: bytes, depth: int) -> Iterator[Document | InputError]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                if sum(entry.file_size for entry in archive.infolist()) > self._room:
                    raise self._too_large(name)
                yield Document(name, data)
                return
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            self._count(name, len(entries))
            for entry in entries:
                path = f"{name}/{entry.filename}"
                if refusal := _unsafe(path, entry.filename, stat.S_ISLNK(entry.external_attr >> 16)):
                    yield refusal
                elif entry.file_size > self._room:
                    raise self._too_large(name)
                else:
                    yield from self.documents(path, self._drain(path, archive.open(entry)), depth)

    def _tar(self, name: str, data: bytes, depth: int) -> Iterator[Document | InputError]:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            for entry in archive:
                self._count(name, 1)
                path = f"{name}/{entry.name.removeprefix('./')}"
                if entry.isdir():
                    continue
                if refusal := _unsafe(path, entry.name, not entry.isreg()):
                    yield refusal
                else:
                    yield from self.documents(path, self._drain(path, archive.extractfile(entry)), depth)

    def _hatanaka(self, document: Document) -> Document:
        """Compact RINEX (Hatanaka 2008) expanded by its author's crx2rnx.

        The program is run directly because its Python wrapper discards the epochs before a cut.
        """
        text = document.plain if document.plain.endswith(b"\n") else document.plain + b"\n"
        has_failed, data = self._crx2rnx(document.name, text)

        # Blank lines can be records, so those at the end are cut only if they do harm.
        if has_failed and len(trimmed := text.rstrip() + b"\n") < len(text):
            has_failed, data = self._crx2rnx(document.name, trimmed)

        expanded = Document(document.name, data)
        if has_failed and b"END OF HEADER" not in data:
            raise document.error("The Hatanaka header is damaged.", "Download the file again.")
        if has_failed:
            expanded.warn(
                "The Hatanaka compression is damaged or cut short, so epochs after the damage are lost. "
                "Download the file again to use them."
            )
        return expanded

    def _crx2rnx(self, name: str, text: bytes) -> tuple[bool, bytes]:
        """Run crx2rnx, and return whether it failed and what it wrote.

        It writes into a pipe, since it would not notice that a file has no room for all its epochs.
        """
        program = files("hatanaka.bin") / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
        with tempfile.TemporaryFile() as source:
            source.write(text)
            source.seek(0)
            words = [str(program), "-", "-s"]
            buffer = _Buffer(self.limits.file_bytes)
            with subprocess.Popen(words, stdin=source, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
                assert process.stdout
                _widen(process.stdout)
                buffer.fill(process.stdout)

        with closing(buffer):
            if buffer.overflowed:
                raise self._too_large(name)
            return bool(process.returncode), buffer.read()

    @property
    def _room(self) -> int:
        return min(self.limits.file_bytes, self.limits.total_bytes - self.bytes_out)

    def _drain(self, name: str, stream: Any) -> bytes:
        buffer = _Buffer(self._room)
        with stream:
            buffer.fill(stream)
        return self._take(name, buffer)

    def _take(self, name: str, buffer: _Buffer) -> bytes:
        with closing(buffer):
            if buffer.overflowed:
                raise self._too_large(name)
            self.bytes_out += buffer.size
            return buffer.read()

    def _count(self, name: str, entries: int) -> None:
        self.files_out += entries
        if self.files_out > self.limits.files:
            raise self._limit(name, f"holds more than {self.limits.files:,} files")

    def _too_large(self, name: str) -> LimitError:
        one = self.limits.file_bytes / 2**20
        all_ = self.limits.total_bytes / 2**20
        return self._limit(name, f"expands past the limit of {one:,.0f} MB a file or {all_:,.0f} MB in all")

    def _limit(self, name: str, excess: str) -> LimitError:
        return LimitError(f"The archive {excess}.", "Send its files in smaller parts.", file=name)


def _widen(pipe: IO[bytes]) -> None:
    """Let a pipe hold a megabyte where the system allows it, so that its writer seldom waits for Python."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)


def _unsafe(path: str, member: str, is_link: bool) -> InputError | None:
    parts = PurePosixPath(member.replace("\\", "/"))
    if is_link or parts.is_absolute() or ".." in parts.parts:
        cause = "This entry is a link." if is_link else "This entry's path leads out of its archive."
        return InputError(cause, "Pack the file itself, under a relative path.", file=path)
    return None
