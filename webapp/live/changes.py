"""What became of the streams that an administrator entered, for the page, the API and the command alike."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from engine.core.errors import counted, listed

ADDED = "added"
CHANGED = "changed"
KEPT = "kept"
REFUSED = "refused"
LEFT_OUT = "left out"
#: In the order in which they are told.
OUTCOMES = (REFUSED, CHANGED, ADDED, KEPT, LEFT_OUT)
#: A message names this many mount points. A table may leave out thousands, which matter less.
_MOST_NAMED = 100
_MOST_NAMED_IF_LEFT_OUT = 8


@dataclass
class Change:
    """The mount points that had one outcome, for one reason."""

    outcome: str
    reason: str
    #: Whether the administrator may have meant something else, and should read it.
    is_warning: bool
    mounts: list[str] = field(default_factory=list)

    @property
    def message(self) -> str:
        if not self.mounts:
            return self.reason

        is_left_out = self.outcome == LEFT_OUT
        count = counted(len(self.mounts), "mount point" if is_left_out else "stream")
        names = listed(self.mounts, _MOST_NAMED_IF_LEFT_OUT if is_left_out else _MOST_NAMED)
        return f"{self.outcome.capitalize()} {count}: {names}. {self.reason}".strip()


class Changes:
    """Collects the outcomes of one request. No reason may hold a login."""

    def __init__(self) -> None:
        self._changes: dict[tuple[str, str], Change] = {}

    def note(self, outcome: str, *mounts: str, reason: str = "", is_warning: bool = False) -> None:
        """Note what became of some mount points. With none, the reason is about the request as a whole."""
        is_warning = is_warning or outcome in (REFUSED, CHANGED)
        change = self._changes.setdefault((outcome, reason), Change(outcome, reason, is_warning))
        change.mounts += mounts

    def note_present(self, mounts: Collection[str]) -> None:
        """Take these mount points off the lists of those left out, since the dataset has them all the same."""
        for key, change in list(self._changes.items()):
            if change.outcome == LEFT_OUT and change.mounts:
                change.mounts = [mount for mount in change.mounts if mount not in mounts]
                if not change.mounts:
                    del self._changes[key]

    @property
    def has_refusal(self) -> bool:
        return any(change.outcome == REFUSED for change in self)

    def __iter__(self) -> Iterator[Change]:
        return iter(sorted(self._changes.values(), key=lambda change: OUTCOMES.index(change.outcome)))
