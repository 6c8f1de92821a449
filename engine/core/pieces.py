"""Work that falls into independent pieces: stations, clusters, patches. Threads do it, or a crew of other workers.

The engine only cuts the work up. Whoever has other workers, as the site does, lends them with `helped_by`.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from engine.core.threads import in_threads, thread_count

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
#: Takes a function and the pieces to call it on. Yields each piece's number and outcome in any order, and None
#: now and then while it waits.
Crew = Callable[[Callable[[Any], Any], Sequence[Any]], Generator[tuple[int, Any] | None, None, None]]

_crew: ContextVar[Crew | None] = ContextVar("crew", default=None)


@contextmanager
def helped_by(crew: Crew | None) -> Iterator[None]:
    token = _crew.set(crew)
    try:
        yield
    finally:
        _crew.reset(token)


def in_pieces(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    progress: Callable[[float], None] | None = None,
    size: int = 1,
    keep: Callable[[Outcome], Outcome] = lambda outcome: outcome,
) -> list[Outcome]:
    """The outcomes in order, whoever does the work. A piece has `size` items for each thread.

    `work` may be sent to another process, so it is a module's function or a `partial` of one, and changes nothing
    that it is given. `keep` is applied here, to each outcome as it comes.
    """
    crew = _crew.get()
    step = size * thread_count()
    if crew is None or len(items) <= step:
        return in_threads(lambda item: keep(work(item)), items, progress)

    pieces = [items[start : start + step] for start in range(0, len(items), step)]
    outcomes: dict[int, list[Outcome]] = {}

    # A piece is not cut up again.
    with helped_by(None), closing(crew(partial(in_threads, work), pieces)) as as_they_finish:
        for finished in as_they_finish:
            if finished:
                number, of_piece = finished
                outcomes[number] = [keep(outcome) for outcome in of_piece]
            if progress:
                progress(len(outcomes) / len(pieces))
    return [outcome for number in range(len(pieces)) for outcome in outcomes[number]]
