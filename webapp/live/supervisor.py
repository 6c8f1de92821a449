"""The `live` of `serve`: a process of its own, started once there is a feed, and again whenever it dies.

That process imports this module before Django is set up, so whatever needs the models is imported where it is used.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from multiprocessing.process import BaseProcess

import django
from django.db import Error as DatabaseError
from django.db import connection

_TICK_S = 1.0
_STOP_S = 15
_log = logging.getLogger("tropnet.live")


def _live(parent_id: int) -> None:
    # Ctrl-C reaches every process of the terminal. Only the supervisor stops this one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())

    django.setup()
    from webapp.live.service import Service

    Service(should_stop=lambda: os.getppid() != parent_id).run()


class Supervisor(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self._stopping = threading.Event()
        self._process: BaseProcess | None = None

    def run(self) -> None:
        from webapp.live.models import Feed

        while not self._stopping.wait(_TICK_S):
            try:
                if not (self._process and self._process.is_alive()) and Feed.objects.exists():
                    context = multiprocessing.get_context("spawn")
                    self._process = context.Process(target=_live, args=[os.getpid()], daemon=True)
                    self._process.start()
            except (DatabaseError, OSError):
                _log.exception("The live process could not be started.")
                connection.close()  # the next tick connects again

    def stop(self) -> None:
        self._stopping.set()
        self.join()
        if self._process:
            self._process.terminate()
            self._process.join(_STOP_S)
