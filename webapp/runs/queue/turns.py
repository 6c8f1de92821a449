"""Decide which task a free worker takes, and so each job's place in the queue.

Live solutions go first, as they lose their worth by waiting. Then the users take turns: the one who holds the fewest
workers goes first, and of those the one who was served least recently. A user's own jobs go by the number of tasks that
they have waiting, and then by age, so a run of one day passes a run of a season. Subtasks go last: they only speed up
a day that has a worker already.
"""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from django.db.models import Count, Min, Q

from webapp.runs.models import AnyJob, Status, Task, Turn
from webapp.runs.queue.leases import Lease, due

#: A task names its job in one of these columns.
_JOB_COLUMNS = ("run_id", "study_id", "export_id", "fetch_id", "position_id")
#: The groups that go before and after all other tasks.
_PRECEDENCE: dict[str, int] = {Task.Kind.LIVE: -1, Task.Kind.PIECE: 1}


class _Waiting(NamedTuple):
    """A job's due tasks of one kind. They sort in the order in which their user has them done."""

    precedence: int
    task_count: int
    first_task_id: int
    user_id: int
    #: The job's column in `Task`, and its id.
    job: tuple[str, int]


def next_task_id(promised: Collection[int] = ()) -> int | None:
    """Find the most urgent task. Workers that are starting will take the `promised` ones, which count as held."""
    queue = _queue(promised)
    return queue[0].first_task_id if queue else None


def take_next() -> Lease | None:
    """Take the lease on the most urgent task, or return None if none is due."""
    while (task_id := next_task_id()) is not None:
        if lease := Lease.take(task_id):  # unless another worker was first
            return lease
    return None


class Places:
    """The places of all waiting jobs, read once when the first is asked for."""

    def __init__(self) -> None:
        self._by_job: dict[tuple[str, int], int] | None = None

    def of(self, job: AnyJob) -> int | None:
        """Give 1 for the job that starts next, 2 for the one after it, and None for one that waits for no worker."""
        if job.status != Status.QUEUED:
            return None

        if self._by_job is None:
            jobs = dict.fromkeys(waiting.job for waiting in _queue())
            self._by_job = {key: place for place, key in enumerate(jobs, start=1)}
        column = f"{job.tasks.field.name}_id"  # type: ignore[attr-defined]
        return self._by_job.get((column, job.pk))


def _queue(promised: Collection[int] = ()) -> list[_Waiting]:
    """List what waits, in the order in which its first task would be taken if workers were added one by one."""
    all_waiting = sorted(_waiting(promised))
    if not all_waiting:
        return []

    held = _workers_held(promised)
    turns = Turn.objects.filter(user__in={waiting.user_id for waiting in all_waiting})
    served = {user_id: moment.timestamp() for user_id, moment in turns.values_list("user", "served")}

    urgency: dict[_Waiting, tuple[float, ...]] = {}
    tasks_ahead: Counter[int] = Counter()
    for waiting in all_waiting:
        if waiting.precedence < 0:  # live solutions go by age alone
            urgency[waiting] = (waiting.precedence, waiting.first_task_id)
            continue

        user = waiting.user_id
        ahead = tasks_ahead[user]
        urgency[waiting] = (waiting.precedence, held[user] + ahead, ahead, served.get(user, 0.0), waiting.first_task_id)
        tasks_ahead[user] += waiting.task_count
    return sorted(all_waiting, key=urgency.__getitem__)


def _waiting(promised: Collection[int]) -> list[_Waiting]:
    """Group the due tasks by job and kind. The database does that, so a job of many days costs no more."""
    tasks = due().exclude(pk__in=promised).with_user().order_by()
    rows = tasks.values("kind", "user_id", *_JOB_COLUMNS).annotate(count=Count("pk"), first=Min("pk"))

    groups = []
    for row in rows:
        job = next((column, row[column]) for column in _JOB_COLUMNS if row[column])
        groups.append(_Waiting(_PRECEDENCE.get(row["kind"], 0), row["count"], row["first"], row["user_id"], job))
    return groups


def _workers_held(promised: Collection[int]) -> Counter[int]:
    """Count each user's tasks that a living worker has. Live solutions cost their owner no turn."""
    is_held = Q(status=Status.RUNNING) & ~Q(pk__in=due().values("pk"))
    tasks = Task.objects.filter(is_held | Q(pk__in=promised)).exclude(kind=Task.Kind.LIVE)
    return Counter(tasks.with_user().values_list("user_id", flat=True))
