"""Tell the heavy requests of all web processes that a small request is at work.

The processes share one number in a mapped file: the time until which a small request has the right of way. Nothing is
locked, and each process overwrites the others' claim. At worst a heavy request goes on too early.
"""

import mmap
import struct
import time
from contextlib import suppress
from functools import cache

from django.conf import settings

#: A request has the right of way for this much of its life. So one that uploads or waits for a job holds nobody up.
LONGEST_S = 0.1
_TIME = struct.Struct("d")
#: When the right of way ends for each of this process's small requests.
_ends: dict[object, float] = {}


def begin(request: object) -> None:
    _ends[request] = time.time() + LONGEST_S
    _publish()


def end(request: object) -> None:
    if _ends.pop(request, None):
        _publish()


def is_claimed() -> bool:
    (shared_end,) = _TIME.unpack_from(_shared())
    return time.time() < max(shared_end, _latest_end())


def _latest_end() -> float:
    return max(_ends.copy().values(), default=0.0)


def _publish() -> None:
    _TIME.pack_into(_shared(), 0, _latest_end())


@cache
def _shared() -> mmap.mmap | bytearray:
    """Map the file. If that fails, as on a full disk, the process gives way to its own requests only."""
    with suppress(OSError, ValueError), (settings.DATA_DIR / "small-requests").open("a+b", buffering=0) as file:
        if file.tell() < _TIME.size:
            file.write(bytes(_TIME.size))
        return mmap.mmap(file.fileno(), _TIME.size)
    return bytearray(_TIME.size)
