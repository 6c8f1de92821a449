"""Each limit on a file, just below and just above, under a cap on memory. The files repeat a simulated sample."""

import datetime
import gzip
import io
import math
import sys
import tempfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl

from engine.formats import cells, columns, document, netcdf, rasters
from engine.formats.instruments import radiometer_netcdf
from engine.formats.rinex import observations
from engine.formats.rtcm import files as rtcm_files
from engine.formats.rtcm.encoder import write_rtcm
from engine.formats.unpack import Limits
from tests.benchmarks.measuring import cost, cost_rows, row, simulated
from tests.support import rinex, rtcm_samples
from tests.support.samples import elevation_model, valid_files
from tests.support.simulated import as_bytes

_READ = """import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[3]) * 2**30,) * 2)
from engine.formats.identify import read_files
(reading,) = read_files(sys.argv[1])
assert (reading.kind == "refused") == (sys.argv[2] == "above"), reading.error
remedies = ("Split", "limit", "CSV", "tiles")
assert sys.argv[2] == "below" or any(word in str(reading.error) for word in remedies), reading.error
"""


def _grown(sample, size, head_lines, tail_lines=0):
    """Within one repeat below that size, and within one above."""
    lines = as_bytes(valid_files()[sample]).splitlines(keepends=True)
    end = len(lines) - tail_lines
    head, body, tail = (b"".join(part) for part in (lines[:head_lines], lines[head_lines:end], lines[end:]))
    return _repeated(body, size, head, tail)


def _repeated(body, size, head=b"", tail=b""):
    repeats = (size - len(head) - len(tail)) // len(body)
    return (head + body * count + tail for count in (repeats, repeats + 1))


def _rinex_days():
    """At 6 s, so that the file is near its limit in size too."""
    header, epochs = rinex.split(next(simulated(1, 24, 6.0).glob("*MO.rnx")).read_text())
    day = "".join(epochs).encode()
    day_count = observations.MOST_VALUES // sum(max(4 * (epoch.count("\n") - 1), 64) for epoch in epochs[::5])

    dates = [datetime.date(2024, 4, 13) + datetime.timedelta(number) for number in range(day_count + 1)]
    for own in (dates[:-1], dates):
        yield b"".join(
            [header.encode(), *(day.replace(b"> 2024 04 13", f"> {date:%Y %m %d}".encode()) for date in own)]
        )


def _spreadsheets():
    """The sheet's XML is repeated, since openpyxl would take minutes to write it."""
    lines = as_bytes(valid_files()["zenith table"]).decode().splitlines()
    heading, row = [line.split(",") for line in lines if line[0] != "#"][:2]
    book = openpyxl.Workbook()
    book.save(empty := io.BytesIO())

    def xml(texts):
        return "<row>" + "".join(f'<c t="str"><v>{text}</v></c>' for text in texts) + "</row>"

    most_rows = cells._MOST_SPREADSHEET_CELLS // len(heading) - 1
    for count in (most_rows, most_rows + 1):
        namespace = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
        sheet = f'<worksheet xmlns="{namespace}"><sheetData>{xml(heading)}{xml(row) * count}</sheetData></worksheet>'
        with zipfile.ZipFile(empty) as parts, zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            for name in parts.namelist():
                archive.writestr(name, sheet if name.endswith("sheet1.xml") else parts.read(name), zipfile.ZIP_DEFLATED)
        yield file.getvalue()


def _weather_service_tables():
    heading = b"STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor\n"
    return _repeated(b"       3668;2024040912;    3;  10.0;  71.0;eor\n", cells._MOST_BYTES_AS_ROWS, heading)


def _radiometer_netcdfs():
    """With as many channels as bring it to the limit on values too."""
    channel_count = netcdf._MOST_VALUES // radiometer_netcdf.MOST_EPOCHS - 2
    for count in (radiometer_netcdf.MOST_EPOCHS, radiometer_netcdf.MOST_EPOCHS + 1):
        with h5py.File(buffer := io.BytesIO(), "w") as file:
            file.create_dataset("time", data=np.arange(count)).attrs["units"] = "seconds since 2024-04-13 10:00:00"
            file.create_dataset("iwv", data=np.full(count, 15, "f4")).attrs["units"] = "kg m-2"
            file.create_dataset("tb", data=np.full((count, channel_count), 30, "f4"))
        yield buffer.getvalue()


def _elevation_models():
    side = math.isqrt(rasters._MOST_PIXELS)
    for row_count in (side, side + 1):
        yield elevation_model(np.full((row_count, side), 300, "int16"), step=1 / 3600)


def _cost(data, side, cap_gb=4):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "file").write_bytes(data)
        return cost(sys.executable, "-c", _READ, path, side, str(cap_gb))


def _rows(name, files, cap_gb=4):
    below, above = (_cost(data, side, cap_gb) for data, side in zip(files, ("below", "above"), strict=True))
    return cost_rows(f"{name} at its limit", below, "refusing a larger one", above)


def _lines_before(sample, marker):
    return as_bytes(valid_files()[sample]).split(marker)[0].count(b"\n")


def limits():
    table_heading = as_bytes(valid_files()["zenith table"]).count(b"#") + 1
    yield from _rows("a table", _grown("zenith table", columns.MOST_BYTES, table_heading))

    solution = _lines_before("SINEX_TRO", b"+TROP/SOLUTION") + 2
    yield from _rows("SINEX_TRO", _grown("SINEX_TRO", document.MOST_BYTES_AS_LINES, solution, 2))
    yield from _rows("a clock file", _grown("clocks", document.MOST_BYTES_AS_FRUGAL_LINES, 2))

    yield from _rows("a weather service's table", _weather_service_tables())
    yield from _rows("an instrument's netCDF", _radiometer_netcdfs())
    yield from _rows("a GeoTIFF", _elevation_models())

    megabyte = gzip.compress(b" " * 2**20)
    refused = _cost(megabyte * (Limits.file_bytes // 2**20 + 1), "above")
    yield row("refusing an archive that expands past its limit", refused.seconds, "s")
    yield row("its memory", refused.megabytes, "MB")


def gnss_limits():
    first_epoch = _lines_before("SP3", b"\n*") + 1
    yield from _rows("SP3", _grown("SP3", document.MOST_BYTES_AS_FRUGAL_LINES, first_epoch, 1))
    yield from _rows("RTCM", _repeated(write_rtcm(rtcm_samples.made_up(2880)), rtcm_files.MOST_BYTES))
    yield from _rows("RINEX observations", _rinex_days(), cap_gb=8)


def spreadsheet_limit():
    yield from _rows("a spreadsheet", _spreadsheets())
