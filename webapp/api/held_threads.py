"""Count the threads of this web process that are held for long: by requests that wait, and by heavy ones."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from django.conf import settings

#: Waiting requests leave so many threads: one for a heavy request, and one for all others.
_THREADS_LEFT = 2


class _HeldThreads:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._held_count = 0
        self._request_count = 0
        #: WSGI does not tell how many threads a server has. It has at least as many as were ever in requests at once.
        self._threads_seen = 0

    @contextmanager
    def in_request(self) -> Iterator[None]:
        with self._lock:
            self._request_count += 1
            self._threads_seen = max(self._threads_seen, self._request_count)
        try:
            yield
        finally:
            with self._lock:
                self._request_count -= 1

    def take(self, for_work: bool = False) -> bool:
        """Count this thread as held, if one can be spared. Waiting requests alone never keep a heavy one from work."""
        with self._lock:
            most_waiting = max(settings.WAITERS, self._threads_seen - _THREADS_LEFT, 0)
            if self._held_count >= most_waiting + for_work:
                return False
            self._held_count += 1
            return True

    def give_back(self) -> None:
        with self._lock:
            self._held_count -= 1


held_threads = _HeldThreads()
