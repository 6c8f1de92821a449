"""Find a user's jobs that have failed, and that nothing has made good."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

from django.db.models import F, IntegerField, Q, QuerySet, Value
from django.db.models.functions import Coalesce
from django.utils import timezone

from engine.core.errors import counted
from webapp.alarms.conditions import Condition, key_of
from webapp.alarms.models import Kind, Subscription
from webapp.runs.models import DONE_IN_PART, Export, Fetch, Position, PredictionRun, Status, Study

#: A failure that no check has seen within this time is no longer news. Past alarms are kept for longer.
_NEWS = timedelta(days=30)
_HAS_FAILED = Q(status=Status.FAILED) | Q(status=Status.DONE, stage=DONE_IN_PART)


class _Jobs(NamedTuple):
    """A user's jobs of one kind, each with its dataset's id as `of_dataset`."""

    rows: QuerySet[Any]
    #: The columns in which a later job must agree with a failed one, to have done its work.
    work: tuple[str, ...]


def of_jobs(subscription: Subscription) -> list[Condition]:
    """List the failures since the user asked for them. One is over once the same work succeeds, or it is deleted."""
    since = max(subscription.failures_since or timezone.now(), timezone.now() - _NEWS)
    alarms = subscription.user.alarms.filter(kind=Kind.FAILED)
    open_keys = set(alarms.filter(closed=None).values_list("key", flat=True))
    closed_keys = set(alarms.exclude(closed=None).values_list("key", flat=True))

    conditions = []
    for jobs in _jobs_of(subscription):
        name = jobs.rows.model._meta.model_name
        open_ids = [parts[3] for key in open_keys if (parts := key.split("/"))[2] == name]
        failed = jobs.rows.filter(_HAS_FAILED).filter(Q(finished__gte=since) | Q(pk__in=open_ids))
        for job in _not_made_good(list(failed.order_by("pk")), jobs):
            # A position may be queued again under its id, so the time is part of the key.
            key = key_of(job.of_dataset, Kind.FAILED, name, job.pk, round(job.finished.timestamp()))
            if key not in closed_keys:
                conditions.append(_condition(job, key))
    return conditions


def _jobs_of(subscription: Subscription) -> list[_Jobs]:
    """Runs and downloads belong to the watched datasets. The other jobs are the user's own."""
    user = subscription.user
    runs = PredictionRun.objects.light().filter(dataset__in=subscription.watched(), live_until=None)
    fetches = Fetch.objects.filter(dataset__in=subscription.watched()).defer("inputs", "files")
    studies = Study.objects.readable_by(user).filter(owner=user).defer("inputs", "findings")
    exports = Export.objects.readable_by(user).filter(owner=user)
    positions = Position.objects.readable_by(user).defer("report")
    no_dataset = Value(None, IntegerField())
    return [
        _Jobs(runs.annotate(of_dataset=F("dataset")), ("of_dataset", "day", "span_start", "span_end")),
        _Jobs(fetches.annotate(of_dataset=F("dataset")), ("of_dataset",)),
        _Jobs(studies.annotate(of_dataset=F("dataset")), ("of_dataset", "kind")),
        _Jobs(exports.annotate(of_dataset=Coalesce("dataset", "run__dataset")), ("of_dataset", "format")),
        _Jobs(positions.annotate(of_dataset=no_dataset), ("name",)),
    ]


def _not_made_good(failed: list[Any], jobs: _Jobs) -> list[Any]:
    if not failed:
        return []

    successes = jobs.rows.filter(status=Status.DONE).exclude(_HAS_FAILED)
    later = successes.filter(finished__gt=min(job.finished for job in failed)).order_by("finished")
    rows = later.values_list("finished", *jobs.work)
    last_done: dict[tuple[Any, ...], datetime] = {tuple(work): finished for finished, *work in rows}

    def is_made_good(job: Any) -> bool:
        work = tuple(getattr(job, column) for column in jobs.work)
        whole = (work[0], *[None] * len(work[1:]))  # a run of the whole dataset does the work of any day
        return any(last_done.get(done, job.finished) > job.finished for done in (work, whole))

    return [job for job in failed if not is_made_good(job)]


def _condition(job: Any, key: str) -> Condition:
    title = f"{job} has failed"
    detail = job.error
    if job.status == Status.DONE:
        title = f"{job} lacks {counted(len(job.left_out), 'day')}"
        detail = job.left_out[0]["error"]
    return Condition(Kind.FAILED, job.of_dataset, key, str(job), title, detail, job.get_absolute_url())
