"""Cut a delimited text or a spreadsheet into rows of cells, and cells into numbers."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, time
from itertools import islice

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.formats.document import Document

Row = tuple[int, list[str]]  # the line's number, and its cells
DELIMITERS = ("\t", ";", ",", "|", " ")
_MOST_BYTES_AS_ROWS = 64 * 2**20
_MOST_SPREADSHEET_BYTES = 300 * 2**20
_MOST_SPREADSHEET_CELLS = 7_000_000
_WIDEST_SHEET = 256
_XML_START_BYTES = 2**16
#: A cell that has a value in a sheet's XML, with the letters of its column.
_FILLED_CELL = re.compile(rb'c r="([A-Z]{1,3})\d+"[^>]*(?<!/)><(?:\w+:)?(?:v|is)>(?!</)')
_WORDS = re.compile(r'"[^"]*"|\d{4}-\d\d-\d\d \d\d:\S+|\S+(?: [(\[][^)\]]*[)\]])?')
_SEXAGESIMAL = re.compile(r"([-+NSEW]?) ?([\d.]+)(?:[°: ]+([\d.]+))?(?:['′: ]+([\d.]+))?[°'′\"″ ]*([NSEW]?)")
_TYPED = str.maketrans("−－．’", "--.'")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:([.,' ])\d{3})(?:\1\d{3})*(?:(?!\1)[.,](\d+))?")

_DECIMAL = re.compile(r"[-+]?\d+([.,])\d+")
#: A number that reads either way: 1,440 is a height in metres to one writer, and to the millimetre to another.
_EITHER_WAY = re.compile(r"[1-9]\d?([.,])\d{3}")


def is_spreadsheet(document: Document) -> bool:
    return document.data.startswith(b"PK\x03\x04")


def spreadsheet_rows(document: Document, most: int | None = None) -> Iterator[list[Row]]:
    """Yield the rows of each sheet, or with `most` only its first rows."""
    import openpyxl  # on demand, as few runs need it and it is slow to load

    try:
        with zipfile.ZipFile(io.BytesIO(document.data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_SPREADSHEET_BYTES:
                raise _too_large_spreadsheet(document)

            # Parsing takes over a minute to reach the limit, so what is sure to pass it is refused beforehand.
            sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            if any(_least_cells(xml) > _MOST_SPREADSHEET_CELLS for xml in sheets):
                raise _too_large_spreadsheet(document)

        book = openpyxl.load_workbook(io.BytesIO(document.data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            yield _sheet_rows(document, islice(sheet.iter_rows(values_only=True, max_col=_WIDEST_SHEET), most))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its zip and XML readers through
        raise document.error("The spreadsheet is damaged.", "Save it again, or as CSV.") from error


def _least_cells(xml: bytes) -> int:
    """Estimate a sheet's rows times its width from the tags of its XML. The estimate is never too high.

    The size that a sheet declares is of no use, since it includes empty cells that only have a format.
    """
    root = re.search(rb"<(\w+:)?worksheet\b", xml[:_XML_START_BYTES])
    if root is None:
        return 0
    prefix = root[1] or b""

    def count(tag: bytes) -> int:
        return xml.count(b"</" + prefix + tag + b">")

    # The width is at least that of the first rows, and at least the mean number of values in a row.
    row_count = count(b"row")
    letters = _FILLED_CELL.findall(xml[:_XML_START_BYTES])
    places = map(_column_number, letters)
    first_width = max((place for place in places if place <= _WIDEST_SHEET), default=0)
    value_count = min(count(b"v") + count(b"is"), row_count * _WIDEST_SHEET)
    return max(row_count * first_width, value_count)


def _sheet_rows(document: Document, values_by_row: Iterable[Sequence[object]]) -> list[Row]:
    """Turn a sheet's values into rows of text, all as wide as the last column that holds anything."""
    rows: list[Row] = []
    width = 1
    for number, values in enumerate(values_by_row, 1):
        while values[width:].count(None) < len(values) - width:
            width += 1
        if number * width > _MOST_SPREADSHEET_CELLS:
            raise _too_large_spreadsheet(document)
        rows.append((number, [_text(value) for value in values[:width]]))

    for _, cells in rows:
        cells += [""] * (width - len(cells))
    return rows


def _too_large_spreadsheet(document: Document) -> InputError:
    return document.error(
        f"The spreadsheet has over {_MOST_SPREADSHEET_CELLS:,} cells in a sheet, "
        f"or over {_MOST_SPREADSHEET_BYTES // 2**20} MB unpacked.",
        "Save it as CSV, which may be larger.",
    )


def _text(value: object) -> str:
    return "" if value is None else value.isoformat() if isinstance(value, date | time) else str(value).strip()


def text_rows(document: Document, delimiter: str, most: int | None = None) -> list[Row]:
    """Split a file into rows, or with `most` only its first lines.

    All rows take 25 times its size, so large tables go through `columns`.
    """
    if not most and len(document.data) > _MOST_BYTES_AS_ROWS:
        raise document.error(f"A table of this layout may have {_MOST_BYTES_AS_ROWS // 2**20} MB.", "Split it.")

    rows: list[Row] = []
    try:
        rows.extend(split_lines(document.head.split("\n")[:most] if most else document.lines, delimiter))
    except csv.Error as error:
        if most:
            return []
        line = rows[-1][0] + 1 if rows else 1
        raise document.error("A quotation mark is never closed.", "Close or remove it.", line) from error
    return rows


def split_lines(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """Split lines into cells. Raises csv.Error where a quotation mark is never closed."""
    if delimiter == " ":
        for number, line in enumerate(lines, first_line):
            yield number, [word.strip('"') for word in _WORDS.findall(line.lstrip("#%* "))]
        return

    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    for cells in reader:
        yield first_line - 1 + reader.line_num, [cell.strip() for cell in cells]


def to_numbers(cells: Sequence[str], angles: bool = False) -> Floats:
    """Convert cells to numbers, with NaN for a cell that is no number.

    Decimal commas and grouped thousands are understood.
    """
    try:
        values = np.array([cell or "nan" for cell in cells], float)
    except ValueError:
        # A comma before three digits groups thousands only where points are the column's decimals.
        points = any("." in cell and cell.rfind(".") > cell.rfind(",") and cell.count(".") == 1 for cell in cells)
        known = {cell: _number(cell, points, angles) for cell in set(cells)}
        values = np.array([known[cell] for cell in cells], float)
    return np.where(abs(values) < 1e15, values, np.nan)


def thousands_mark(cells: Sequence[str], other_cells: Iterable[str]) -> str:
    """The mark that groups thousands in a column of heights or pressures such as 750 and 1,440; else empty.

    The column cannot tell by itself. The table's other numbers do, if they all have the other mark for decimals.
    Where none has decimals, whole hundreds in the column itself do.
    """
    marked = (cell for cell in cells if "." in cell or "," in cell)
    marks, has_two_digits = set(), False
    for cell in marked:
        if not (match := _EITHER_WAY.fullmatch(cell)):
            return ""
        marks.add(match[1])
        has_two_digits |= match.start(1) == 2

    # Only a balloon reaches 10,000, and it starts below 1000. With no such start, 45.678 is a height to the millimetre.
    if len(marks) != 1 or (has_two_digits and not any(cell.isdigit() for cell in cells)):
        return ""

    decimals = (_DECIMAL.fullmatch(cell) for cell in other_cells if not _EITHER_WAY.fullmatch(cell))
    decimal_marks = {match[1] for match in decimals if match}
    if not decimal_marks:
        return marks.pop() if max((len(cell) for cell in cells if cell.isdigit()), default=0) == 3 else ""
    return marks.pop() if decimal_marks == {".", ","} - marks else ""


def _number(cell: str, decimal_points: bool, angle: bool) -> float:
    text = " ".join(cell.translate(_TYPED).lstrip("'").rstrip("%").split())
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped[2] or text.count(grouped[1]) > 1 or grouped[1] in ("' ," if decimal_points else "' ")):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    try:
        if angle and (parts := _SEXAGESIMAL.fullmatch(text.upper())):
            size = sum(float(part or 0) / 60**k for k, part in enumerate(parts.groups()[1:4]))
            return -size if {parts[1], parts[5]} & set("-SW") else size
        return float(text)
    except ValueError:
        return np.nan


def _column_number(letters: bytes) -> int:
    """Count a spreadsheet's columns as its letters do: A is 1, Z is 26 and AA is 27."""
    return sum(26**power * (letter - ord("A") + 1) for power, letter in enumerate(letters[::-1]))
