"""Count the threads of this web process that are held for long: by requests that wait, and by heavy ones."""

import threading


class _HeldThreads:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._count = 0

    def take(self, most: int) -> bool:
        """Count this thread as held, unless `most` are held already."""
        with self._lock:
            if self._count >= most:
                return False
            self._count += 1
            return True

    def give_back(self) -> None:
        with self._lock:
            self._count -= 1


held_threads = _HeldThreads()
