"""Do a piece of another worker's session."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from webapp.catalog.importing import storing
from webapp.runs.models import Task
from webapp.runs.queue import parcels
from webapp.runs.queue.leases import Lease, LostLeaseError

#: What a stage's pieces share may fill hundreds of megabytes. It is kept for this long, for the next piece.
_KEPT_S = 60.0
_timer: threading.Timer | None = None


def do_piece(lease: Lease) -> None:
    task = lease.task
    assert task.run
    shared_name = Task.objects.filter(pieces=task).values_list("given", flat=True).first()
    if not shared_name:
        raise LostLeaseError  # the stage is over

    work = _shared_work(shared_name)
    _forget_when_idle()
    outcome = work(parcels.unpack(str(task.given)))

    with storing() as store:
        name = parcels.pack(outcome, task.run.dataset.folder, store)
        with lease.committing():
            Task.objects.filter(pk=task.pk).update(part=name)


@lru_cache(maxsize=1)
def _shared_work(name: str) -> Callable[[Any], Any]:
    _shared_work.cache_clear()  # before the next is read
    return parcels.unpack(name)


def _forget_when_idle() -> None:
    """The wait starts anew with each piece."""
    global _timer
    if _timer:
        _timer.cancel()
    _timer = threading.Timer(_KEPT_S, _shared_work.cache_clear)
    _timer.daemon = True
    _timer.start()
