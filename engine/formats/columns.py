"""A table's cells column by column, read chunk by chunk.

A column of a large table repeats few texts: the stations, their places, the epochs, the delays to a tenth of a
millimetre. So it is kept as those texts and a number for each row, and each text is understood only once.
"""

import csv
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice, zip_longest

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, Texts, labels
from engine.formats.cells import Row, split_lines, to_numbers
from engine.formats.document import Document

#: A table at these limits takes about 2 GB.
MOST_ROWS = 5_000_000
MOST_CELLS = 40_000_000
MOST_BYTES = 300 * 2**20
_CHUNK_BYTES = 2**21
_ROWS_AT_ONCE = 20_000


@dataclass
class Column:
    #: The cells' texts. Each is used by some row, and the same text may occur more than once.
    texts: list[str]
    #: For each row, the index of its text.
    codes: Ints

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Column":
        """Make a column from cells, and strip the blanks around each."""
        numbers = defaultdict[str, int](count().__next__)
        codes = np.fromiter(map(numbers.__getitem__, cells), np.int32, len(cells))
        return cls([text.strip() for text in numbers], codes)

    @classmethod
    def join(cls, parts: Sequence["Column"]) -> "Column":
        merged = cls.of([text for part in parts for text in part.texts])
        starts = np.cumsum([0, *(len(part.texts) for part in parts)])
        codes = [merged.codes[start + part.codes] for start, part in zip(starts, parts, strict=False)]
        return cls(merged.texts, np.concatenate([np.zeros(0, np.int32), *codes]))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Column":
        codes = self.codes[rows]
        is_used = np.bincount(codes, minlength=len(self.texts)) > 0
        if is_used.all():
            return Column(self.texts, codes)

        texts = [text for text, used in zip(self.texts, is_used.tolist(), strict=True) if used]
        return Column(texts, (np.cumsum(is_used, dtype=np.int32) - 1)[codes])

    def cell(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def cells(self) -> list[str]:
        return np.array(self.texts, object)[self.codes].tolist()

    def as_array(self) -> Texts:
        return np.array(self.texts, str)[self.codes]

    def numbers(self, angles: bool = False) -> Floats:
        return to_numbers(self.texts, angles)[self.codes]

    def where(self, test: Callable[[str], object]) -> Bools:
        """Mark the rows whose text passes the test."""
        return np.fromiter(map(test, self.texts), bool, len(self.texts))[self.codes]

    def changed(self, change: Callable[[str], str]) -> "Column":
        return Column([change(text) for text in self.texts], self.codes)

    def filled_down(self, is_gap: Bools) -> "Column":
        """Fill each gap with the text of the last row above it that is no gap."""
        if not is_gap.any():
            return self
        return self[np.maximum.accumulate(np.where(is_gap, 0, np.arange(len(self))))]


def distinct_rows(columns: Sequence[Column]) -> tuple[Ints, Ints]:
    """The first row with each combination of the columns' texts, in order; and each row's place among those."""
    label = columns[0].codes if len(columns) == 1 else labels(*(column.codes for column in columns))
    first_with_label = np.full(int(label.max(initial=-1)) + 1, len(label))
    np.minimum.at(first_with_label, label, np.arange(len(label)))

    first = np.unique(first_with_label[first_with_label < len(label)])
    return first, np.searchsorted(first, first_with_label)[label]


@dataclass
class Body:
    """The rows under a heading, cut or padded to its width."""

    #: Each row's line in the file.
    lines: Ints
    columns: list[Column]
    #: Whether it had more cells than that, and not only empty ones.
    overflows: Bools

    @classmethod
    def of(cls, rows: Sequence[Row], width: int) -> "Body":
        by_column = list(islice(zip_longest(*(cells for _, cells in rows), fillvalue=""), width))
        by_column += [("",) * len(rows)] * (width - len(by_column))
        return cls(
            lines=np.array([number for number, _ in rows], int),
            columns=[Column.of(cells) for cells in by_column],
            overflows=np.array([len(cells) > width and any(cells[width:]) for _, cells in rows], bool),
        )

    @classmethod
    def join(cls, parts: Sequence["Body"]) -> "Body":
        return cls(
            lines=np.concatenate([part.lines for part in parts]),
            columns=[Column.join(column_parts) for column_parts in zip(*(part.columns for part in parts), strict=True)],
            overflows=np.concatenate([part.overflows for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Bools | slice) -> "Body":
        if isinstance(rows, np.ndarray) and rows.all():
            return self
        return Body(self.lines[rows], [column[rows] for column in self.columns], self.overflows[rows])

    def row(self, row: int) -> list[str]:
        return [column.cell(row) for column in self.columns]

    def narrowed(self, width: int) -> "Body":
        overflows = self.overflows.copy()
        for column in self.columns[width:]:
            overflows |= column.where(bool)
        return Body(self.lines, self.columns[:width], overflows)

    @property
    def is_blank(self) -> Bools:
        is_filled = self.overflows.copy()
        for column in self.columns:
            is_filled |= column.where(bool)
            if is_filled.all():
                break
        return ~is_filled

    def repeats(self, headings: Sequence[str]) -> Bools:
        """Which rows are the heading again."""
        is_same = np.ones(len(self), bool)
        for column, heading in zip(self.columns, headings, strict=True):
            is_same &= column.where(heading.__eq__)
            if not is_same.any():
                break
        return is_same


def first_rows(document: Document, delimiter: str, most: int) -> list[Row]:
    """Read a table's first rows, however long they are."""
    _check_size(document)
    return list(islice(_rows(document, delimiter, _lines(_chunks(document))), most))


def first_lines(document: Document, most: int) -> list[str]:
    return list(islice(_lines(_chunks(document)), most))


def read_body(document: Document, delimiter: str, heading: Row) -> Body:
    """The rows of a delimited text that follow the heading's line."""
    heading_line, headings = heading
    parts = [Body.of([], len(headings))]
    row_count = 0
    for part in _parts(document, delimiter, len(headings), heading_line):
        parts.append(part[part.lines > heading_line])
        row_count += len(parts[-1])
        if row_count > MOST_ROWS or row_count * len(headings) > MOST_CELLS:
            raise document.error(
                f"The table has over {MOST_ROWS:,} rows or {MOST_CELLS:,} cells.", "Split it, as by month."
            )
    return Body.join(parts)


def _check_size(document: Document) -> None:
    if len(document.data) > MOST_BYTES:
        raise document.error(f"The table is over {MOST_BYTES // 2**20} MB.", "Split it, as by month.")


def _parts(document: Document, delimiter: str, width: int, heading_line: int) -> Iterator[Body]:
    # A quoted cell may hold a delimiter or run over several lines, so one reader must see all of them.
    if delimiter == " " or b'"' in document.plain:
        yield from _in_batches(_rows(document, delimiter, _lines(_chunks(document))), width)
        return

    line = 1
    for chunk in _chunks(document, head_lines=heading_line):
        line_count = chunk.count("\n") + 1
        if _has_width(chunk, delimiter, width):
            cells = chunk.replace("\n", delimiter).split(delimiter)
            columns = [Column.of(cells[index::width]) for index in range(width)]
            yield Body(np.arange(line, line + line_count), columns, np.zeros(line_count, bool))
        else:
            yield from _in_batches(_rows(document, delimiter, chunk.split("\n"), first_line=line), width)
        line += line_count


def _has_width(chunk: str, delimiter: str, width: int) -> bool:
    """Whether every line has that many cells: among the delimiters and the line ends, each `width`-th is a line end."""
    octets = np.frombuffer(f"{chunk}\n".encode(), np.uint8)
    marks = octets[(octets == ord(delimiter)) | (octets == ord("\n"))]
    return np.array_equal(np.flatnonzero(marks == ord("\n")), np.arange(width - 1, len(marks) + width - 1, width))


def _in_batches(rows: Iterator[Row], width: int) -> Iterator[Body]:
    at_once = min(_ROWS_AT_ONCE, MOST_CELLS // 100 // width + 1)
    while batch := list(islice(rows, at_once)):
        yield Body.of(batch, width)


def _rows(document: Document, delimiter: str, lines: Iterable[str], first_line: int = 1) -> Iterator[Row]:
    last = first_line
    try:
        for last, cells in split_lines(lines, delimiter, first_line):
            yield last, cells
    except csv.Error as error:
        raise document.error("A quotation mark is never closed.", "Close or remove it.", last + 1) from error


def _lines(chunks: Iterable[str]) -> Iterator[str]:
    return (line for chunk in chunks for line in chunk.split("\n"))


def _chunks(document: Document, head_lines: int = 0) -> Iterator[str]:
    """Cut the text into chunks of whole lines, without their last line end. The first may be `head_lines` long."""
    data = document.plain
    size = len(data) - data.endswith(b"\n")

    end = -1
    for _ in range(head_lines):
        end = data.find(b"\n", end + 1, size) % (size + 1)
        if end == size:
            break

    start = 0
    while start <= size:
        if end < start:
            end = data.find(b"\n", start + _CHUNK_BYTES, size) % (size + 1)  # the size, if there is none
        yield data[start:end].decode(document.encoding, "replace").replace("\0", " ")
        start = end + 1
