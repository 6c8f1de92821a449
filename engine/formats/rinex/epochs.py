"""The body of a RINEX observation file, cut into epochs, satellite records and events."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from engine.core.arrays import Ints
from engine.core.errors import counted
from engine.formats.document import Document, is_rover
from engine.formats.fixed_width import BLANK, POINT, ZERO, FixedWidth, is_digit
from engine.formats.rinex.header import Header, epoch, with_whole_labels
from engine.geodesy.time import HOUR, from_calendar, full_year
from engine.gnss.observations import EXTERNAL_EVENT, NEW_OCCUPATION, STARTS_MOVING

_TYPES_2 = "# / TYPES OF OBSERV"
_TYPES_3 = "SYS / # / OBS TYPES"
_EPOCH_3 = re.compile(r"> *(\d{4}) +(\d+) +(\d+) +(\d+) +(\d+) *(\d*\.\d+) +(\d) ?([ \d]?\d{1,2}| *$)")
_UNTIMED_EVENT_3 = re.compile(r"> +([2-5]) *(\d*) *$")
_LAYOUT_2 = b" #9 #9 #9 #9 #9 #9.9999999  0##9"
_LAYOUT_3 = b"> 9999 #9 #9 #9 #9 #9.9999999  0##9"
#: The flag of an event that only brings header lines.
_HEADER_FOLLOWS = 4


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
class _Event:
    #: In the file's own time scale; None until the next epoch, if the event's line has no time.
    time: float | None
    flag: int
    marker: str = ""


@dataclass
class Block:
    """Consecutive epochs under one header."""

    header: Header
    times: list[float] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)  # of the epoch lines
    counts: list[int] = field(default_factory=list)  # of satellites
    power_failed: list[bool] = field(default_factory=list)
    #: The events before each of these epochs. The last block also has those after its last epoch.
    events: list[_Event] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.types = observation_types(self.header)
        self.is_version_2 = self.header.version < 3
        self.record_lines = max(1, -(-len(self.types.get("", [])) // 5))

    def epoch_lines(self, count: int) -> int:
        """Lines before the first record: RINEX 2 lists twelve satellites on each."""
        return int(self._epoch_lines(np.array(count)))

    def _epoch_lines(self, counts: Ints) -> Ints:
        return np.maximum(1, -(-counts // 12)) if self.is_version_2 else np.ones_like(counts)

    def records(self, text: FixedWidth) -> tuple[Ints, Ints, Ints]:
        """List each satellite record's epoch, first line, and name as three packed bytes."""
        counts = np.array(self.counts)
        rows = np.array(self.rows)
        owner = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        first = (rows + self._epoch_lines(counts))[owner] + rank * self.record_lines
        if self.is_version_2:
            names = text.columns(rows[owner] + rank // 12, 32 + 3 * (rank % 12), 3)
        else:
            names = text.columns(first, 0, 3)
        letter, tens, units = names.T.astype(int)
        return owner, first, letter << 16 | tens << 8 | units

    def place(self, index: int) -> tuple[int, int]:
        """The line within a record, and the column, of the observation type with this index."""
        return (index // 5, 16 * (index % 5)) if self.is_version_2 else (0, 3 + 16 * index)


def read_blocks(document: Document, text: FixedWidth, header: Header) -> list[Block]:
    """The whole epochs of the file. Each event that brings header lines starts a new block.

    The file ends where the antenna goes to another marker, unless it has the hint `rover`.
    """
    blocks = [Block(header)]
    garbled = []
    events = _WaitingEvents()
    resume = len(header.lines)  # the first row that no epoch or event has taken

    starts = _epoch_rows(text, resume, header.version)
    plain = _PlainEpochs(text, starts, blocks[0])
    for number, (row, following) in enumerate(pairwise([*starts.tolist(), len(text)])):
        if row < resume:
            continue
        block = blocks[-1]
        if _holds_text(text, resume, row):
            garbled.append(resume + 1)
        if after_plain := plain.add_run(block, number):
            block.events += events.take(next_epoch=float(plain.times[number]))
            resume = after_plain
            continue
        try:
            fields, flag, count = _epoch_line(text.line(row), block.is_version_2)
            if 2 <= flag <= 5:
                resume = min(row + 1 + count, len(text))
                lines = [text.line(r) for r in range(row + 1, resume)]
                if flag in (NEW_OCCUPATION, _HEADER_FOLLOWS):  # the others bring comments at most
                    lines = with_whole_labels(document, lines, first_line=row + 2)
                changed = Header(header.version, block.header.lines + lines)
                if not is_rover(document.hints) and _leaves_marker(flag, block, changed):
                    document.warn(
                        f"The antenna leaves its marker at line {row + 1}, and the rest was left out. "
                        "Split the file into one for each occupation, or give the hint rover=yes."
                    )
                    break
                events.add(row, fields, flag, Header(header.version, lines))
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
                block.events += events.take(next_epoch=block.times[-1])
        except ValueError:
            garbled.append(row + 1)
            resume = following
    else:
        if _holds_text(text, resume, len(text)):
            garbled.append(resume + 1)
    document.left_out(garbled, "epoch", "for being cut or garbled")
    events.report(document)

    blocks = [block for block in blocks if block.times]
    if blocks:
        blocks[-1].events += events.take(next_epoch=None)
    return blocks


class _PlainEpochs:
    """The epoch lines that are in the standard's columns, have the flag 0, and are followed by just their records.

    Nearly all are so, and these are read together. Any other line is left to `_epoch_line`.
    """

    def __init__(self, text: FixedWidth, rows: Ints, first_block: Block) -> None:
        self._rows = np.append(rows, len(text))
        self._record_lines = first_block.record_lines

        # Compare each line with the layout. A 9 stands for a digit, and a # for a digit or a blank before it.
        layout = _LAYOUT_2 if first_block.is_version_2 else _LAYOUT_3
        expected = np.frombuffer(layout, np.uint8)
        characters = text.columns(rows, 0, len(layout))
        digit = is_digit(characters)
        may_be_blank = expected == ord("#")
        fits = np.where(may_be_blank | (expected == ord("9")), digit, characters == expected)
        fits[:, 1:] |= may_be_blank[1:] & (characters[:, 1:] == BLANK) & ~(digit & may_be_blank)[:, :-1]

        digits = (characters - np.uint8(ZERO)) * digit
        spans = (match.span() for match in re.finditer(rb"#*9+", layout))
        year, month, day, hour, minute, second, fraction, counts = (
            digits[:, start:stop] @ 10 ** np.arange(stop - start)[::-1] for start, stop in spans
        )
        self._counts = counts

        # A file has few dates, and each is checked as on any other line.
        dates, date_of_line = np.unique((year * 100 + month) * 100 + day, return_inverse=True)
        midnight = np.array([_midnight(date) for date in dates.tolist()])[date_of_line]
        self.times = midnight + hour * HOUR + minute * 60 + (second * 10**7 + fraction) / 10**7
        is_time = np.isfinite(midnight) & (hour < 24) & (minute < 60) & (second < 60)

        epoch_lines = first_block._epoch_lines(counts)
        has_its_records = np.diff(self._rows) == epoch_lines + counts * self._record_lines
        self._others = np.flatnonzero(np.append(~(fits.all(axis=1) & is_time & has_its_records), True))

    def add_run(self, block: Block, first: int) -> int | None:
        """Add the plain epochs from the line `first` on to the block. Returns the row after them, or None for none."""
        end = self._others[np.searchsorted(self._others, first)]
        if end == first or block.record_lines != self._record_lines:
            return None
        block.times += self.times[first:end].tolist()
        block.rows += self._rows[first:end].tolist()
        block.counts += self._counts[first:end].tolist()
        block.power_failed += [False] * (end - first)
        return int(self._rows[end])


def _midnight(date: int) -> float:
    """Give the start of a day that is written as the number YYYYMMDD or YYMMDD; NaN if there is no such day."""
    try:
        return from_calendar(full_year(date // 10_000), date // 100 % 100, date % 100)
    except ValueError:
        return np.nan


class _WaitingEvents:
    """The events since the last epoch."""

    def __init__(self) -> None:
        self._events: list[_Event] = []
        #: The lines of the external events whose time is garbled, and of those whose time is in doubt.
        self._garbled: list[int] = []
        self._doubtful: list[int] = []

    def add(self, row: int, fields: list[str], flag: int, records: Header) -> None:
        """Note an event's line, with the header lines that follow it."""
        try:
            time = epoch(fields)
        except ValueError:
            time = None

        if flag == EXTERNAL_EVENT:
            if time is None and "".join(fields).strip():
                self._garbled.append(row + 1)
                return
            # RTKLIB's converter passes on a receiver's own doubt as a comment.
            if time is None or any("not valid" in line for line in records.lines):
                self._doubtful.append(row + 1)
        if flag in (STARTS_MOVING, NEW_OCCUPATION, EXTERNAL_EVENT):
            self._events.append(_Event(time, flag))

        # An occupation's name may also come in an event of its own, before the next epoch.
        occupations = [event for event in self._events if event.flag == NEW_OCCUPATION]
        if occupations and records.all("MARKER NAME"):
            occupations[-1].marker = records.last("MARKER NAME").strip()

    def take(self, next_epoch: float | None) -> list[_Event]:
        """Hand the events over, each with a time. At the end of the file, one without a time marks nothing."""
        events, self._events = self._events, []
        for event in events:
            if event.time is None:
                event.time = next_epoch
        return [event for event in events if event.time is not None]

    def report(self, document: Document) -> None:
        document.left_out(self._garbled, "external event", "with a garbled time")
        if self._doubtful and is_rover(document.hints):
            document.warn(
                f"The time is missing or marked as not valid for {counted(len(self._doubtful), 'external event')} "
                f"(the first at line {self._doubtful[0]}). An event with no time takes that of the next epoch."
            )


def _holds_text(text: FixedWidth, start: int, stop: int) -> bool:
    return start < stop and any(text.line(row).strip() for row in range(start, min(stop, start + 5)))


def _leaves_marker(flag: int, block: Block, changed: Header) -> bool:
    renamed = changed.last("MARKER NAME")[:4].upper() != block.header.last("MARKER NAME")[:4].upper()
    return flag == NEW_OCCUPATION and renamed and bool(block.times)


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
    elif match := _UNTIMED_EVENT_3.match(line):
        fields = []
        flag, count = match.groups()
    else:
        fields = [line[1:29]]  # an event counts even if its time cannot be read
        flag = line[31:32]
        count = line[32:35]

    if flag in ("2", "3", "4", "5") and not count.strip():
        count = "0"
    if not count.strip().isdigit():
        raise ValueError("no count")
    return fields, int(flag), int(count)
