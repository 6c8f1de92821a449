"""A simulated disk that a test can fill at any moment. It fills for SQLite and HDF5 too: see small_disk.c."""

import subprocess
from pathlib import Path

import numpy as np

from tests.support.real import program

_TOTAL, _FREE, _STEPS_LEFT, _LAST_INODE, _WRITES_TO_IT = range(5)
_SIZE_BYTES = 128 * 2**20


class SmallDisk:
    """Controls the disk whose counters are in this file."""

    def __init__(self, state):
        self._counters = np.memmap(state, np.int64, "r+")

    @classmethod
    def under(cls, site, folder=None):
        """Put a folder of an `Installation` on such a disk. By default it has the data and the temporary folder."""
        library = site.folder / "small_disk.so"
        source = Path(__file__).with_suffix(".c")
        subprocess.run([program("gcc"), "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)

        state = site.folder / "small_disk.state"
        state.write_bytes(bytes(8 * (_WRITES_TO_IT + 1)))
        home = site.folder.resolve() / "disk"
        (home / "temporary").mkdir(parents=True)
        site.environment |= {
            "LD_PRELOAD": str(library),
            "SMALL_DISK_STATE": str(state),
            "SMALL_DISK_FOLDER": str(home / (folder or "")),
            "TROPNET_DATA_DIR": str(home / "data"),
            "TMPDIR": str(home / "temporary"),
        }

        disk = cls(state)
        disk.make_room()
        return disk

    def make_room(self):
        self._counters[[_STEPS_LEFT, _TOTAL, _FREE]] = 0, _SIZE_BYTES, _SIZE_BYTES

    def fill(self):
        self._counters[_FREE] = 0

    def fill_at(self, step):
        """Have the disk fill at a later step. The steps are the writes 1, 16, 256, ... to each file in turn."""
        self._counters[[_LAST_INODE, _STEPS_LEFT]] = 0, step

    @property
    def has_filled(self):
        return self._counters[_STEPS_LEFT] == 0
