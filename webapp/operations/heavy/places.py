"""The places for heavy requests, which all web processes with one data folder share.

A place is a lock on a file, so the system frees it when its process dies. A request needs two locks: one of the site's
places, and one of its client's share of them.
"""

import logging
from contextlib import ExitStack

from django.conf import settings
from filelock import FileLock, Timeout

_log = logging.getLogger("tropnet.request")


def take_place(user_id: int | None) -> ExitStack | None:
    """Take a place for this user, or return None if none is free. Closing it frees it.

    A user may hold half of the places. All who are not signed in count as one, since addresses are easy to come by.
    """
    place_count = max(settings.LIMITS["heavy_requests"], 1)
    share = max(place_count // 2, 1)
    client = f"user-{user_id}" if user_id else "anonymous"

    with ExitStack() as locks:
        try:
            if not (_lock_one(client, share, locks) and _lock_one("site", place_count, locks)):
                return None
        except OSError:
            # As on a full disk. The request goes on, within its own process's limit of held threads.
            _log.warning("The places for heavy requests cannot be locked.", exc_info=True)
        return locks.pop_all()


def _lock_one(name: str, count: int, locks: ExitStack) -> bool:
    """Lock the first free one of `count` files with this name, and add it to `locks`."""
    for number in range(count):
        # One of the request's helper threads may take the lock, and the request's own thread releases it.
        lock = FileLock(settings.DATA_DIR / "heavy-requests" / f"{name}-{number}.lock", thread_local=False)
        try:
            locks.enter_context(lock.acquire(blocking=False))
        except Timeout:
            continue
        return True
    return False
