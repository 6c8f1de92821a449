"""How a stage tells of its work, and of what the user should know."""

from collections.abc import Callable

#: Called with the stage in words, and the share of the whole work that is done.
Progress = Callable[[str, float], None]
#: Called with the share of one stage that is done.
StageProgress = Callable[[float], None]
#: Called with each warning, as a sentence or two.
Warn = Callable[[str], None]


def ignore(*_: object) -> None:
    """For a caller who wants no progress, or no warnings."""


def part_of(progress: StageProgress, start: float, end: float) -> StageProgress:
    """For a step that takes a stage from the share `start` to `end`."""
    return lambda share: progress(start + (end - start) * share)


def begin_stage(progress: Progress, name: str, start: float, end: float) -> StageProgress:
    """Announce a stage that takes the whole work from the share `start` to `end`."""
    progress(name, start)
    return part_of(lambda share: progress(name, share), start, end)
