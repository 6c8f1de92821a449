"""The body of a RINEX observation file, cut into epochs and satellite records."""

import re
from dataclasses import dataclass, field

import numpy as np

from engine.core.arrays import Ints
from engine.formats.document import Document
from engine.formats.fixed_width import BLANK, POINT, FixedWidth, is_digit
from engine.formats.rinex.header import Header, epoch, with_whole_labels

_TYPES_2 = "# / TYPES OF OBSERV"
_TYPES_3 = "SYS / # / OBS TYPES"
_EPOCH_3 = re.compile(r"> *(\d{4}) +(\d+) +(\d+) +(\d+) +(\d+) *(\d*\.\d+) +(\d) ?([ \d]?\d{1,2})")


def observation_types(header: Header) -> dict[str, list[str]]:
    """The observation types by system letter; under "" for RINEX 2, whose list serves all.

    The list is believed, not its count.
    """
    types: dict[str, list[str]] = {}
    system = ""
    for line in header.all(_TYPES_2 if header.version < 3 else _TYPES_3):
        if line[:6].strip():
            system = "" if header.version < 3 else line[0]
            types[system] = []
        types.setdefault(system, []).extend(line[6:60].split())
    return types


@dataclass
class Block:
    """Consecutive epochs under one header."""

    header: Header
    times: list[float] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)  # of the epoch lines
    counts: list[int] = field(default_factory=list)  # of satellites
    power_failed: list[bool] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.types = observation_types(self.header)
        self.is_version_2 = self.header.version < 3
        self.record_lines = max(1, -(-len(self.types.get("", [])) // 5))

    def epoch_lines(self, count: int) -> int:
        """Lines before the first record: RINEX 2 lists twelve satellites on each."""
        return max(1, -(-count // 12)) if self.is_version_2 else 1

    def records(self, text: FixedWidth) -> tuple[Ints, Ints, Ints]:
        """For each satellite record: its epoch, its first line, and its name as three packed bytes."""
        counts = np.array(self.counts)
        rows = np.array(self.rows)
        owner = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        first = (rows + [self.epoch_lines(n) for n in self.counts])[owner] + rank * self.record_lines
        if self.is_version_2:
            names = text.columns(rows[owner] + rank // 12, 32 + 3 * (rank % 12), 3)
        else:
            names = text.columns(first, 0, 3)
        return owner, first, names @ np.array([2**16, 2**8, 1])

    def place(self, index: int) -> tuple[int, int]:
        """The line within a record, and the column, of the observation type with this index."""
        return (index // 5, 16 * (index % 5)) if self.is_version_2 else (0, 3 + 16 * index)


def read_blocks(document: Document, text: FixedWidth, header: Header) -> list[Block]:
    """The whole epochs of the file. Each event that brings header lines starts a new block."""
    blocks = [Block(header)]
    garbled = []
    resume = len(header.lines)  # the first row that no epoch or event has taken

    starts = _epoch_rows(text, resume, header.version).tolist()
    for row, following in zip(starts, [*starts[1:], len(text)], strict=False):
        if row < resume:
            continue
        block = blocks[-1]
        if _holds_text(text, resume, row):
            garbled.append(resume + 1)
        try:
            fields, flag, count = _epoch_line(text.line(row), block.is_version_2)
            if 2 <= flag <= 5:
                resume = min(row + 1 + count, len(text))
                lines = [text.line(r) for r in range(row + 1, resume)]
                if flag in (3, 4):  # the others bring comments at most
                    lines = with_whole_labels(document, lines, first_line=row + 2)
                changed = Header(header.version, block.header.lines + lines)
                if _leaves_marker(flag, block, changed):
                    document.warn(
                        f"The antenna leaves its marker at line {row + 1}, and the rest was left out. "
                        "Split the file into one for each occupation."
                    )
                    break
                if any(line[60:].strip() not in ("", "COMMENT") for line in lines):
                    blocks.append(Block(changed))
                continue
            resume = row + block.epoch_lines(count) + count * block.record_lines
            if resume > following:
                raise ValueError("lines are missing")
            if flag <= 1:  # 6 repeats records, to report slips that were already repaired
                block.times.append(epoch(fields))
                block.rows.append(row)
                block.counts.append(count)
                block.power_failed.append(flag == 1)
        except ValueError:
            garbled.append(row + 1)
            resume = following
    else:
        if _holds_text(text, resume, len(text)):
            garbled.append(resume + 1)
    document.left_out(garbled, "epoch", "for being cut or garbled")
    return [block for block in blocks if block.times]


def _holds_text(text: FixedWidth, start: int, stop: int) -> bool:
    return start < stop and any(text.line(row).strip() for row in range(start, min(stop, start + 5)))


def _leaves_marker(flag: int, block: Block, changed: Header) -> bool:
    renamed = changed.last("MARKER NAME")[:4].upper() != block.header.last("MARKER NAME")[:4].upper()
    return flag == 3 and renamed and bool(block.times)


def _epoch_rows(text: FixedWidth, first: int, version: float) -> Ints:
    rows = np.arange(first, len(text))
    if version >= 3:
        return rows[text.columns(rows, 0, 1)[:, 0] == ord(">")]
    # In a record, a digit in column 29 always has its decimal point two columns before it.
    flag = text.columns(rows, 26, 3)
    rows = rows[(flag[:, 0] == BLANK) & (flag[:, 1] == BLANK) & is_digit(flag[:, 2])]
    date = text.columns(rows, 0, 26)
    return rows[(date[:, 18] == POINT) | (date == BLANK).all(axis=1)]


def _epoch_line(line: str, is_version_2: bool) -> tuple[list[str], int, int]:
    """The six fields of the time, the event flag, and the count of satellites or of event lines."""
    if is_version_2:
        fields = [line[i : i + 3] for i in range(0, 15, 3)] + [line[15:26].replace(" ", "")]
        flag = line[28]
        count = line[29:32]
    elif match := _EPOCH_3.match(line):
        *fields, flag, count = match.groups()
    else:
        fields = []  # an event needs no time
        flag = line[31:32]
        count = line[32:35]
    if not count.strip().isdigit():
        raise ValueError("no count")
    return fields, int(flag), int(count)
