"""How many jobs and how much storage one user may have. All that queues a job or adds a file asks here.

Nothing is locked, so requests that come at the same moment may together pass a limit by a little.
"""

from typing import NamedTuple

from django.conf import settings
from django.contrib.auth.models import User
from django.db.models import QuerySet, Sum

from engine.core.errors import InputError, counted

_MB = 2**20
_ACTIVE = ("queued", "running")


class QuotaError(InputError):
    """The user is at a limit. The same request will succeed once there is room."""


class Storage(NamedTuple):
    """What a user keeps, in bytes."""

    #: The files of the user's datasets as they came, with downloads and live recordings.
    files: int
    results: int
    exports: int
    #: The files that were sent for positions.
    positions: int


def storage_of(user: User) -> Storage:
    return Storage(
        files=_total(user.datasets.all(), "uploads__size"),
        results=_total(user.datasets.all(), "runs__result_size"),
        exports=_total(user.exports.all(), "size"),
        positions=_total(user.positions.all(), "files__size"),
    )


def jobs_under_way(user: User) -> int:
    """Count the user's jobs that wait or run, without live solutions."""
    runs = user.datasets.filter(runs__status__in=_ACTIVE, runs__live_until=None)
    fetches = user.datasets.filter(fetches__status__in=_ACTIVE)
    others = [jobs.filter(status__in=_ACTIVE) for jobs in (user.studies, user.exports, user.positions)]
    return sum(jobs.count() for jobs in (runs, fetches, *others))


def check_new_job(user: User) -> None:
    """Raise QuotaError unless the user may queue one more job, and has room for what it will store."""
    most = settings.LIMITS["waiting_jobs"]
    if jobs_under_way(user) >= most:
        raise QuotaError(
            f"The account {user.username} has reached its limit of {counted(most, 'job')} waiting or running.",
            "Wait for one, cancel one, or ask the administrator to raise TROPNET_MAX_WAITING_JOBS.",
        )
    check_storage(user)


def check_storage(user: User, added_bytes: int = 0) -> None:
    """Raise QuotaError if the user's storage is over its limit, or would be with so many more bytes."""
    most_mb = settings.LIMITS["storage_mb"]
    used_bytes = sum(storage_of(user))
    if used_bytes + added_bytes <= most_mb * _MB:
        return

    addition = f", and these files have {added_bytes / _MB:,.1f} MB" if added_bytes else ""
    raise QuotaError(
        f"The account {user.username} may store {most_mb:,} MB. It has {used_bytes / _MB:,.1f} MB{addition}.",
        "Delete datasets, runs, exports or positions, or ask the administrator to raise TROPNET_MAX_STORAGE_MB.",
    )


def _total(rows: QuerySet, column: str) -> int:
    return int(rows.aggregate(total=Sum(column, default=0))["total"])
