"""A table read in pieces is the table read whole, and each limit lies where the manual says."""

import io
import zipfile

import openpyxl
import pytest

from engine.formats import cells, columns, document
from engine.formats.rinex import observations
from tests.support import rinex
from tests.support.reading import assert_same, content, refusal
from tests.support.samples import valid_files

HEADING = "station,time,latitude,longitude,height,ztd_m\n"
ROWS = [
    f"S{station},2024-04-13T{hour:02d}:00:00Z,49.{station},11.5,410.5,2.3{hour:02d}{station}\n"
    for hour in range(20)
    for station in range(3)
]
TABLE = HEADING + "".join(ROWS)


@pytest.mark.parametrize("chunk_bytes", [1, 50, 333])
@pytest.mark.parametrize(
    "text",
    [TABLE, TABLE.rstrip(), TABLE.replace("S1", '"S1"'), TABLE.replace(ROWS[30], f"\n{HEADING}{ROWS[30][:-1]},,\n")],
    ids=["plain", "no last line end", "quoted", "ragged"],
)
def test_pieces_of_any_size_give_the_same_delays(monkeypatch, chunk_bytes, text):
    whole = content(TABLE)
    monkeypatch.setattr(columns, "_CHUNK_BYTES", chunk_bytes)
    monkeypatch.setattr(columns, "_ROWS_AT_ONCE", 7)

    assert_same(content(text), whole)


@pytest.mark.parametrize(
    ("limit", "size"), [("MOST_ROWS", len(ROWS)), ("MOST_CELLS", 6 * len(ROWS)), ("MOST_BYTES", len(TABLE))]
)
def test_a_table_at_a_limit_is_read_and_one_past_it_is_refused(monkeypatch, limit, size):
    whole = content(TABLE)
    monkeypatch.setattr(columns, limit, size)
    assert_same(content(TABLE), whole)

    monkeypatch.setattr(columns, limit, size - 1)
    assert "Split it" in refusal(TABLE)


@pytest.mark.parametrize("limit", ["_MOST_SPREADSHEET_CELLS", "_MOST_SPREADSHEET_BYTES"])
def test_a_spreadsheet_past_a_limit_is_refused(monkeypatch, limit):
    book = openpyxl.Workbook()
    for line in TABLE.splitlines():
        book.active.append(line.split(","))
    book.save(file := io.BytesIO())
    unpacked_bytes = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
    size = 6 * (1 + len(ROWS)) if limit.endswith("CELLS") else unpacked_bytes

    monkeypatch.setattr(cells, limit, size)
    assert_same(content(file.getvalue()), content(TABLE))

    monkeypatch.setattr(cells, limit, size - 1)
    assert "Save it as CSV" in refusal(file.getvalue())


def test_a_file_that_is_read_by_lines_is_refused_past_its_size_or_its_lines(monkeypatch):
    text = valid_files()["SINEX_TRO"]
    monkeypatch.setattr(document, "MOST_BYTES_AS_LINES", len(text))
    assert len(content(text))
    assert "Split it" in refusal(text + text[-1:])

    monkeypatch.setattr(document, "MOST_BYTES_AS_LINES", 2 * len(text))
    assert "Split it" in refusal(text + text[-1:] * (len(text) // 2))


def test_observations_are_refused_past_their_kept_values_or_their_size(monkeypatch):
    text = valid_files()["RINEX 3"].decode()
    header, epochs = rinex.split(text)
    values = sum(max(4 * (epoch.count("\n") - 1), 64) for epoch in epochs)

    monkeypatch.setattr(observations, "MOST_VALUES", values)
    assert len(content(header + "".join(epochs * 2)).times) == len(epochs)  # a repeated epoch is not kept

    monkeypatch.setattr(observations, "MOST_VALUES", values - 1)
    assert "Split it" in refusal(text)

    monkeypatch.setattr(observations, "MOST_VALUES", values)
    monkeypatch.setattr(observations, "MOST_BYTES", len(text) - 1)
    assert "Split it" in refusal(text)


@pytest.mark.parametrize("holes", [False, True])
def test_a_spreadsheet_with_too_many_cells_is_refused_before_it_is_parsed(monkeypatch, holes):
    book = openpyxl.Workbook()
    book.active.append(["station", "time", "ztd", "remark"])
    for _ in range(99):
        book.active.append(["A", "2024-04-13", 2.4, None if holes else "none"])
    book.active["Z1"].number_format = "0.0"  # a format makes no cell
    book.save(file := io.BytesIO())

    opened = []
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *_, **__: opened.append(True))
    monkeypatch.setattr(cells, "_MOST_SPREADSHEET_CELLS", 399)
    assert "Save it as CSV" in refusal(file.getvalue())
    assert not opened

    monkeypatch.setattr(cells, "_MOST_SPREADSHEET_CELLS", 400)
    refusal(file.getvalue())
    assert opened
