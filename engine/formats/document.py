"""One unpacked file: the single place where bytes become text and remarks become messages."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath

from engine.core.errors import InputError, counted
from engine.core.notes import Note

#: The comment by which the simulator's files, and all results that rest on them, are known.
SIMULATED = "SIMULATED by TropNet: not real data"
#: A reader that holds all the lines takes up to 18 times the file's size, and a frugal one 6 times: under 3 GB.
MOST_BYTES_AS_LINES = 120 * 2**20
MOST_BYTES_AS_FRUGAL_LINES = 360 * 2**20
#: A shorter line takes as much memory as one of this length.
_SHORTEST_LINE_BYTES = 40
_CHUNK_BYTES = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def plain_text(data: bytes) -> bytes:
    """Text in an ASCII-compatible encoding, with no byte-order mark and one newline character."""
    head = data[:400]
    wide = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if not wide and len(head) >= 8:
        if head[1::2].count(0) > 0.45 * len(head) and not head[::2].count(0):
            wide = "utf-16-le"
        elif head[::2].count(0) > 0.45 * len(head) and not head[1::2].count(0):
            wide = "utf-16-be"
    if wide:
        data = data.decode(wide, "replace").encode()
    while data.startswith(codecs.BOM_UTF8):
        data = data[3:]
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\xc2" in data:  # text copied from a web page has no-break spaces
        data = data.replace("\N{NO-BREAK SPACE}".encode(), b" ")
    return data.rstrip(b"\x1a\0").lstrip(b"\n")


def decode(data: bytes) -> str:
    """Decode text as UTF-8 where that is valid, else as Windows-1252, which covers Latin-1."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def is_rover(hints: Mapping[str, str]) -> bool:
    """Tell whether the hints call a file a rover's, whose antenna may move from marker to marker."""
    return hints.get("rover", "").strip().lower() not in ("", "no", "false", "0")


def keeps_every_epoch(hints: Mapping[str, str]) -> bool:
    """Tell whether the hints ask for observations at their full rate."""
    return bool(hints.get("every_epoch")) or is_rover(hints)


@dataclass
class Document:
    """A file as a reader sees it, with the remarks that the reader leaves on it."""

    name: str
    data: bytes
    #: What the user says about the file where it is ambiguous; see docs/formats.md.
    hints: Mapping[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: The scale of the file's own times: GPS, UTC, or another that RINEX names.
    time_scale: str = "GPS"
    #: What the reader had to guess, for the checks that know the place and the season. See `Reading.assumed`.
    assumed: dict[str, str] = field(default_factory=dict)
    #: The file as it was saved, if HTTP has been taken off `data`. A stored file is known by the hash of these bytes.
    saved: bytes | None = None

    @cached_property
    def plain(self) -> bytes:
        return plain_text(self.data)

    @cached_property
    def head(self) -> str:
        """The first few thousand characters: enough to recognise a format."""
        return decode(plain_text(self.data[:16_384]))

    @cached_property
    def encoding(self) -> str:
        """The encoding that `decode` would use, found without holding the whole text."""
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            for start in range(0, len(self.plain), _CHUNK_BYTES):
                decoder.decode(self.plain[start : start + _CHUNK_BYTES])
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252"
        return "utf-8"

    @cached_property
    def lines(self) -> list[str]:
        return self.lines_within(MOST_BYTES_AS_LINES)

    def lines_within(self, most_bytes: int) -> list[str]:
        return decode(self.plain_within(most_bytes)).replace("\0", " ").split("\n")

    def plain_within(self, most_bytes: int) -> bytes:
        """Return the plain bytes.

        Raises InputError if there are over `most_bytes`, or more lines than those would hold.
        """
        most_lines = most_bytes // _SHORTEST_LINE_BYTES
        if len(self.data) > most_bytes or (len(self.plain) > most_lines and self.plain.count(b"\n") > most_lines):
            raise self.error(
                f"A file of this format may have {most_bytes // 2**20} MB and {most_lines:,} lines.",
                "Split it, as by year or by day.",
            )
        return self.plain

    @property
    def is_text(self) -> bool:
        return len(re.findall(r"[\0-\x08\x0e-\x19]", self.head)) <= len(self.head) / 100

    @property
    def base_name(self) -> str:
        return PurePosixPath(self.name).name

    @property
    def site(self) -> str:
        """The name for a site that the content leaves unnamed: the user's, else the file's."""
        return self.hints.get("site") or self.base_name.split(".")[0]

    def error(self, cause: str, remedy: str, line: int | None = None) -> InputError:
        return InputError(cause, remedy, file=self.name, line=line)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def note(self, message: str) -> None:
        """Add a message that needs no action, and whose cause hardly changes a result."""
        self.warn(Note(message))

    def left_out(self, lines: list[int], noun: str, reason: str) -> None:
        """Count what was dropped, and point at the first of it."""
        if len(lines):
            where = "at" if len(lines) == 1 else "the first at"
            self.warn(f"Left out {counted(len(lines), noun)} {reason} ({where} line {min(lines)}).")
