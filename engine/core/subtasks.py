"""Split work on independent items (stations, clusters, patches) into subtasks, for threads or for other workers.

    @named_step("model stations")
    def _model_station(station, *, sky): ...

    in_subtasks(partial(_model_station, sky=sky), stations)

The engine only splits the work. A caller that has other workers, as the site does, supplies them with `using_workers`.
Such a worker is sent the step's name and its data, and looks up the function in its own copy of the engine.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from types import MethodType
from typing import Any, TypeVar

from engine.core.threads import in_threads, thread_count

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_Function = TypeVar("_Function", bound=Callable[..., Any])
#: Workers take the work, usually a `Step`, and the subtasks to call it on. They yield each subtask's number and outcome
#: in any order, and None now and then while they wait.
Workers = Callable[[Callable[[Any], Any], Sequence[Any]], Generator[tuple[int, Any] | None, None, None]]

_workers: ContextVar[Workers | None] = ContextVar("workers", default=None)
_functions_by_name: dict[str, Callable[..., Any]] = {}


def named_step(name: str) -> Callable[[_Function], _Function]:
    """Register a function or a method that other workers may run. It must not change its arguments."""

    def register(function: _Function) -> _Function:
        _functions_by_name[name] = function
        return function

    return register


@dataclass(frozen=True)
class Step:
    """A named step, with the arguments that all its items share."""

    name: str
    #: These go before the item. For a method, the first is its object.
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]

    def __call__(self, subtask: Sequence[Any]) -> list[Any]:
        """Run the step on each item of a subtask, in threads."""
        return in_threads(partial(_functions_by_name[self.name], *self.arguments, **self.keywords), subtask)


def _as_step(work: Callable[[Any], Any]) -> Step | None:
    """Take a `partial` or a bound method of a named step apart. Returns None for any other work."""
    call = work if isinstance(work, partial) else partial(work)
    function, arguments = call.func, call.args
    if isinstance(function, MethodType):
        arguments = (function.__self__, *arguments)
        function = function.__func__

    name = next((name for name, registered in _functions_by_name.items() if registered is function), None)
    return Step(name, arguments, call.keywords) if name else None


@contextmanager
def using_workers(workers: Workers | None) -> Iterator[None]:
    """Let these workers do the subtasks of the block."""
    token = _workers.set(workers)
    try:
        yield
    finally:
        _workers.reset(token)


def in_subtasks(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    progress: Callable[[float], None] | None = None,
    size: int = 1,
    keep: Callable[[Outcome], Outcome] = lambda outcome: outcome,
) -> list[Outcome]:
    """Call `work` on each item, and return the outcomes in order. A subtask has `size` items for each thread.

    The site shares the work only if it is a `named_step`, or a `partial` or a bound method of one. `keep` is applied
    in this process, to each outcome as it arrives.
    """
    workers = _workers.get()
    item_count = size * thread_count()
    if workers is None or len(items) <= item_count:
        return in_threads(lambda item: keep(work(item)), items, progress)

    step = _as_step(work) or partial(in_threads, work)
    subtasks = [items[start : start + item_count] for start in range(0, len(items), item_count)]
    outcomes: dict[int, list[Outcome]] = {}

    # A subtask is not split again.
    with using_workers(None), closing(workers(step, subtasks)) as as_they_finish:
        for finished in as_they_finish:
            if finished:
                number, subtask_outcomes = finished
                outcomes[number] = [keep(outcome) for outcome in subtask_outcomes]
            if progress:
                progress(len(outcomes) / len(subtasks))
    return [outcome for number in range(len(subtasks)) for outcome in outcomes[number]]
