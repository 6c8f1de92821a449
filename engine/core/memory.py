"""Let a process that computes reuse the memory of its temporary arrays.

By default, glibc gives a freed array's pages back to the system, and the next array must fault them in again. That
takes up to a tenth of a run's time, and each return also interrupts the other threads.
"""

import ctypes
import platform
from functools import cache

#: The parameters of `mallopt`, from malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
#: Each heap keeps up to this much free memory.
_KEPT_BYTES = 128 * 2**20
#: A larger array gets its own pages, which go back at once. glibc allows no higher value.
_LARGEST_REUSED_BYTES = 32 * 2**20


@cache
def reuse_freed_memory() -> None:
    """Tune the allocator of the whole process, so a program calls this and a library does not. It needs glibc."""
    library, _ = platform.libc_ver()
    if library == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        if mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES):
            mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
