"""Let a caller pause or stop a long computation from outside, as the site does for a request.

The engine calls `checkpoint` between the steps of its loops. It does nothing unless the caller has set a supervisor
with `supervised`, which is then called in the computing thread, and may sleep or raise.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Called with the number of points that are about to be predicted, or with 0 where that is not known.
Supervisor = Callable[[float], None]

_supervisor: ContextVar[Supervisor | None] = ContextVar("supervisor", default=None)


@contextmanager
def supervised(supervisor: Supervisor | None) -> Iterator[None]:
    token = _supervisor.set(supervisor)
    try:
        yield
    finally:
        _supervisor.reset(token)


def current_supervisor() -> Supervisor | None:
    """Return this thread's supervisor, for the threads that it starts."""
    return _supervisor.get()


def checkpoint(*_progress: object) -> None:
    """Give the supervisor a chance to pause or stop the work. It also serves as a progress callback."""
    announce(0)


def announce(point_count: float) -> None:
    """Pass a checkpoint, and say that work as large as the prediction of so many points comes next."""
    if supervisor := _supervisor.get():
        supervisor(point_count)
