"""Share the cores among threads, each with one thread of linear algebra. NumPy releases the lock."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from engine.core.checkpoints import checkpoint, current_supervisor, supervised

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_MOST_THREADS = 8
_state = threading.local()
_threads = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, _MOST_THREADS)


def limit_threads(count: int) -> None:
    """Limit the engine's and the libraries' threads, in a process that shares the machine with other workers."""
    global _threads
    _threads = max(count, 1)
    _libraries().limit(limits=_threads)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra in one thread. Many small matrices go faster so."""
    with _libraries().limit(limits=1):
        yield


def thread_count() -> int:
    return _threads


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def in_threads(
    work: Callable[[Item], Outcome], items: Iterable[Item], progress: Callable[[float], None] | None = None
) -> list[Outcome]:
    """Call `work` on each item in threads, and return the outcomes in order. A call from such a thread stays in it."""
    items = list(items)
    outcomes: list[Outcome] = []
    supervisor = current_supervisor()

    def work_supervised(item: Item) -> Outcome:
        with supervised(supervisor):
            checkpoint()
            outcome = work(item)
            checkpoint()
        return outcome

    step = work_supervised if supervisor else work

    def collect(stream: Iterable[Outcome]) -> list[Outcome]:
        for outcome in stream:
            outcomes.append(outcome)
            if progress:
                progress(len(outcomes) / len(items))
        return outcomes

    if len(items) < 2 or _threads < 2 or getattr(_state, "nested", False):
        return collect(map(step, items))
    pool = ThreadPoolExecutor(_threads, initializer=lambda: setattr(_state, "nested", True))
    try:
        with _libraries().limit(limits=1):
            return collect(pool.map(step, items))
    finally:
        pool.shutdown(cancel_futures=True)
