"""Run the alarms inside Celery's beat. As a task, they would wait for the very workers and broker that may be away."""

import atexit

from celery.signals import beat_init

from webapp.alarms.watcher import Watcher


@beat_init.connect
def start_watcher(**_: object) -> None:
    watcher = Watcher()
    watcher.start()
    atexit.register(watcher.stop)
