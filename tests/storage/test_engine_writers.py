"""The engine's writers under a limit on the size of files. Each runs in a process of its own, which must live."""

import subprocess
import sys

import hatanaka

from tests.support.processes import ROOT
from tests.support.small_rover import rover_text

UNPACK = """
import resource, sys
from engine.formats.unpack import Unpacker

compact = sys.stdin.buffer.read()
for most_bytes in (len(compact) + 100, len(compact) // 2):
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    try:
        (document,) = Unpacker().documents("a.crx", compact)
        print(len(document.data.splitlines()), document.warnings)
    except OSError as error:
        print(error.strerror)
"""
WRITE_NETCDF = """
import errno, resource, tempfile
import numpy as np
from engine.exports import cf
from engine.exports.hdf5 import guarded

def write():
    with tempfile.TemporaryFile() as target:
        with guarded(target) as sink, cf.new_file(sink) as file:
            file.dimensions = {"time": 3, "station": 50}
            (ztd,) = cf.create_quantities(file, ["ztd"], ("time", "station"), (1, 50)).values()
            for time in range(3):
                ztd[time] = np.sqrt(np.arange(50) + time)
        return target.tell()

size = write()
for most_bytes in [*range(0, size, 512), size - 1]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, size))
    try:
        write()
    except OSError as error:
        assert error.errno == errno.EFBIG
    else:
        raise AssertionError(most_bytes)

resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
assert write() == size
"""


def _output_of(program, data=b""):
    done = subprocess.run([sys.executable, "-B", "-c", program], input=data, capture_output=True, cwd=ROOT)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return done.stdout.decode().splitlines()


def test_a_lack_of_room_never_passes_for_a_damaged_hatanaka_file():
    compact = hatanaka.rnx2crx(rover_text().encode())
    assert _output_of(UNPACK, compact) == [f"{len(rover_text().splitlines())} []", "File too large"]


def test_hdf5_survives_a_failed_write_at_any_place_in_its_file():
    _output_of(WRITE_NETCDF)
