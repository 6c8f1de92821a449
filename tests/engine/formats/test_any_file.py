"""Packing and encoding change nothing, and what is no data is refused with its reason."""

import bz2
import gzip
import io
import lzma
import tarfile
import tracemalloc
import zipfile

import hatanaka
import ncompress
import numpy as np
import pytest

from engine.formats.unpack import Limits
from engine.inputs.gather import Inputs
from tests.support.reading import assert_same, read, readings, refusal
from tests.support.simulated import gather, small_files

KINDS = {
    "MO.rnx": "observations",
    "MM.rnx": "weather",
    ".sp3": "orbits",
    "broadcast.rnx": "navigation",
    ".atx": "antennas",
    ".csv": "radiometer",
}


def sample(ending="MO.rnx"):
    return next(data for name, data in small_files().items() if name.endswith(ending))


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(files, mode="w:gz", link=None):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode=mode) as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
        if link:
            entry = tarfile.TarInfo("link")
            entry.type, entry.linkname = tarfile.SYMTYPE, link
            archive.addfile(entry)
    return buffer.getvalue()


PACKINGS = {
    "gz": gzip.compress,
    "Z": lambda data: ncompress.compress(data),
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: zipped({"2024/104/DATA.TXT": data}),
    "tar": lambda data: tarred({"a": data}, "w"),
    "tar.bz2": lambda data: tarred({"./a/b": data}, "w:bz2"),
    "hatanaka": hatanaka.rnx2crx,
    "nested": lambda data: tarred({"day.zip": zipped({"s.24d.Z": ncompress.compress(hatanaka.rnx2crx(data))})}),
}
TEXTS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "latin-1": lambda text: text.replace("not real data", "not real datä").encode("latin-1"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "from a web page": lambda text: text.replace("  ", "\N{NO-BREAK SPACE} ").encode(),
    "trimmed": lambda text: "\n".join(line.rstrip() for line in text.split("\n")).encode(),
    "no final newline": lambda text: text.rstrip("\n").encode(),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_the_content_decides_whatever_the_packing_and_the_name(packing):
    assert_same(read(PACKINGS[packing](sample()), "WRONG.SP3").contents, read(sample()).contents)


@pytest.mark.parametrize("ending", KINDS)
@pytest.mark.parametrize("form", TEXTS)
def test_every_encoding_reads_the_same(form, ending):
    reading = read(TEXTS[form](sample(ending).decode()))
    assert (reading.kind, reading.warnings) == (KINDS[ending], [])
    assert_same(reading.contents, read(sample(ending)).contents, but=("text",))


def test_folders_are_searched_to_any_depth(tmp_path):
    for name, data in small_files().items():
        (folder := tmp_path / name[:2] / "DEEP").mkdir(parents=True, exist_ok=True)
        (folder / name.upper()).write_bytes(data)
    assert_same(Inputs.read(tmp_path).stations, gather(small_files()).stations)


def test_bystanders_are_skipped_and_a_second_copy_adds_nothing():
    extra = {"README.txt": b"Hello", "a.pdf": b"%PDF-1.4", "__MACOSX/._a": b"\0\5"}
    assert [r.kind for r in readings(zipped(extra))] == ["skipped"] * 3
    inputs = gather(small_files() | {"more.zip": zipped(extra | {"again": sample(), "met": sample("MM.rnx")})})
    assert not inputs.warnings
    assert_same(inputs.stations, gather(small_files()).stations)
    assert_same(inputs.weather, gather(small_files()).weather)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (np.random.default_rng(0).bytes(5000), "binary data of no known format"),
        (b"Dear colleague,\nhere are the files.\n", "no format"),
        (b"<!DOCTYPE html><html><title>401</title></html>", "web page"),
        (b"\xb5b\x02\x15" + bytes(range(256)), "u-blox"),
        (gzip.compress(b"x" * 9000)[:-12], "cut short"),
        (zipped({"a": b"x" * 900})[:-30], "cut short"),
    ],
    ids=["empty", "junk", "letter", "html", "raw", "cut gzip", "cut zip"],
)
def test_what_is_no_data_is_refused_and_the_rest_stays(data, cause):
    assert cause in refusal(data, "bad")
    assert [r.kind for r in readings(zipped({"bad": data, "good": sample()}))] == ["refused", "observations"]


def test_paths_that_climb_out_and_links_are_refused(tmp_path, monkeypatch):
    (inner := tmp_path / "inner").mkdir()
    monkeypatch.chdir(inner)
    found = readings(zipped({"../out": sample()})) + readings(tarred({"../out": sample()}, link="../out"))
    assert [r.error.cause[:17] for r in found] == ["This entry's path"] * 2 + ["This entry is a l"]
    assert list(tmp_path.rglob("*")) == [inner]


@pytest.mark.parametrize("pack", ["gz", "bz2", "Z", "zip"])
def test_an_archive_that_expands_too_far_is_refused_in_bounded_memory(pack):
    packed = PACKINGS[pack](bytes(60 * 2**20))
    tracemalloc.start()
    (reading,) = readings(packed, limits=Limits(file_bytes=2**20))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "expands past the limit of 1 MB" in reading.error.cause
    assert peak < 20 * 2**20


def test_nesting_and_the_number_of_files_are_limited():
    data = sample(".csv")
    for _ in range(8):
        data = gzip.compress(data)
    assert "layers deep" in refusal(data)
    (reading,) = readings(zipped({str(k): b"" for k in range(11)}), limits=Limits(files=10))
    assert "more than 10 files" in reading.error.cause
