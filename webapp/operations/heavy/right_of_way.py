"""Tell the heavy requests of all web processes that a small request is at work.

The processes share two times in a mapped file: until when a small request has the right of way, and when the last one
was answered. Nothing is locked, and each process overwrites the others' claim. At worst a heavy request goes on early.
"""

import mmap
import struct
import time
from contextlib import suppress
from functools import cache

from django.conf import settings

#: A request has the right of way for this much of its life. So one that uploads or waits for a job holds nobody up.
LONGEST_S = 0.1
_IN_USE_S = 0.2
_TIME = struct.Struct("d")
_CLAIM_OFFSET, _ANSWER_OFFSET, _FILE_BYTES = 0, _TIME.size, 2 * _TIME.size
#: When the right of way ends for each of this process's small requests.
_ends: dict[object, float] = {}


def begin(request: object) -> None:
    _ends[request] = time.time() + LONGEST_S
    _publish()


def withdraw(request: object) -> None:
    """Take the right of way from a request that has turned out to be heavy."""
    del _ends[request]
    _publish()


def end(request: object) -> None:
    if request in _ends:
        withdraw(request)
        _TIME.pack_into(_shared(), _ANSWER_OFFSET, time.time())


def is_site_in_use() -> bool:
    """Whether a small request has just been answered, so that more are likely to come."""
    (answered,) = _TIME.unpack_from(_shared(), _ANSWER_OFFSET)
    return 0 <= time.time() - answered < _IN_USE_S


def is_claimed() -> bool:
    (shared_end,) = _TIME.unpack_from(_shared(), _CLAIM_OFFSET)
    return time.time() < max(shared_end, _latest_end())


def _latest_end() -> float:
    return max(_ends.copy().values(), default=0.0)


def _publish() -> None:
    _TIME.pack_into(_shared(), _CLAIM_OFFSET, _latest_end())


@cache
def _shared() -> mmap.mmap | bytearray:
    """Map the file. If that fails, as on a full disk, the process gives way to its own requests only."""
    with suppress(OSError, ValueError), (settings.DATA_DIR / "small-requests").open("a+b", buffering=0) as file:
        if file.tell() < _FILE_BYTES:
            file.write(bytes(_FILE_BYTES))
        return mmap.mmap(file.fileno(), _FILE_BYTES)
    return bytearray(_FILE_BYTES)
