"""Keep checking and sending, in threads beside `serve`, `live` and Celery's beat.

So an alarm needs no worker and no broker, and the death of one of those processes is told by another.
"""

import logging
import threading
from collections.abc import Callable

from django.db import close_old_connections, connection

from webapp.alarms import channels, delivery, pacing, tracking

_LONGEST_TICK_S = 2.0
#: After a fault, a thread rests this long, so that the log is not flooded.
_REST_S = 10.0
_log = logging.getLogger("tropnet.alarms")


class Watcher:
    """One thread checks and another sends, so a destination that hangs delays no check."""

    def __init__(self) -> None:
        self._stopping = threading.Event()
        self._checking = threading.Thread(target=self._repeat, args=[tracking.check_due], daemon=True)
        self._sending = threading.Thread(target=self._repeat, args=[self._send], daemon=True)

    def start(self) -> None:
        self._checking.start()
        self._sending.start()

    def stop(self) -> None:
        """Let a message that is under way finish, so that the next process does not send it again."""
        self._stopping.set()
        self._sending.join(2 * channels.TIMEOUT_S)

    def _send(self) -> None:
        delivery.deliver_due(should_stop=self._stopping.is_set)

    def _repeat(self, step: Callable[[], None]) -> None:
        tick_s = min(pacing.check_interval().total_seconds(), _LONGEST_TICK_S)
        while not self._stopping.wait(tick_s):
            try:
                close_old_connections()
                step()
            except Exception:  # as when the database is away for a while
                _log.exception("The alarms met a fault, and will be tried again.")
                connection.close()
                self._stopping.wait(_REST_S)
        connection.close()
