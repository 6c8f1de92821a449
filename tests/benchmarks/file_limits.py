"""Each limit on a file, just below and just above, under a cap on memory. The files repeat a simulated sample."""

import gzip
import sys
import tempfile
from pathlib import Path

from engine.formats import columns, document
from engine.formats.unpack import Limits
from tests.benchmarks.measuring import cost
from tests.support.samples import valid_files
from tests.support.simulated import as_bytes

_CAP_GB = 4
_READ = f"""import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, ({_CAP_GB} * 2**30,) * 2)
from engine.formats.identify import read_files
(reading,) = read_files(sys.argv[1])
assert (reading.kind == "refused") == (sys.argv[2] == "above"), reading.error
"""


def _grown(sample, size, head_lines, tail_lines=0):
    """Within one repeat below that size, and within one above."""
    lines = as_bytes(valid_files()[sample]).splitlines(keepends=True)
    end = len(lines) - tail_lines
    head, body, tail = (b"".join(part) for part in (lines[:head_lines], lines[head_lines:end], lines[end:]))
    repeats = (size - len(head) - len(tail)) // len(body)
    return (head + body * count + tail for count in (repeats, repeats + 1))


def _cost(data, side):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "file").write_bytes(data)
        return cost(sys.executable, "-c", _READ, path, side)


def limits():
    solution = as_bytes(valid_files()["SINEX_TRO"]).split(b"+TROP/SOLUTION")[0].count(b"\n") + 2
    table_heading = as_bytes(valid_files()["zenith table"]).count(b"#") + 1
    for name, sample, size, head_lines, tail_lines in (
        ("a table", "zenith table", columns.MOST_BYTES, table_heading, 0),
        ("SINEX_TRO", "SINEX_TRO", document.MOST_BYTES_AS_LINES, solution, 2),
        ("a clock file", "clocks", document.MOST_BYTES_AS_FRUGAL_LINES, 2, 0),
    ):
        below, above = map(_cost, _grown(sample, size, head_lines, tail_lines), ("below", "above"))
        yield (
            f"{name} at its limit of {size // 2**20} MB",
            below,
            f"refusing one past it: {above}",
            f"under {_CAP_GB} GB",
        )

    megabyte = gzip.compress(b" " * 2**20)
    refused = _cost(megabyte * (Limits.file_bytes // 2**20 + 1), "above")
    yield "refusing an archive that expands past its limit", refused, "", f"under {_CAP_GB} GB"
