"""Say why a live solution is late: the solution itself is slow, no worker is free, or the broker is away."""

from datetime import timedelta

from django.conf import settings
from django.utils import timezone

from webapp.runs.models import PredictionRun, Status, Task
from webapp.runs.queue import leases

#: A worker may need this long to start up, which is no wait.
_START_UP = timedelta(seconds=20)

_SLOW = (
    "A solution takes longer than the data take to advance by five minutes. Each is finished, and the next starts "
    "from the newest data. For a map every five minutes, give the workers more processor time, or use fewer stations."
)
_WAITED = (
    "The last solution waited for a worker until the next was due. Check that the workers run, and add one if all "
    "are busy."
)
_NO_FREE_WORKER = (
    "The solution waits, since no worker is free: other jobs have them all. It goes first when one of those ends. "
    "Add a worker, with TROPNET_WORKERS or in Celery."
)
_NO_WORKER = "The solution waits, and no worker is at work on anything. Check that the workers run, and start promptly."
_WORKER_LOST = "The solution's worker has fallen silent, and no other has taken over. Check that the workers run."
_NO_BROKER = "The solution waits, since the broker cannot be reached. Check that Redis runs, and CELERY_BROKER_URL."


def why_unfinished(run: PredictionRun) -> str:
    """Say why a solution that is still active is late."""
    at_work = Task.objects.filter(status=Status.RUNNING).exclude(pk__in=leases.due().values("pk"))
    if at_work.filter(run=run).exists():
        return why_it_was_late(run)
    if not _can_reach_broker():
        return _NO_BROKER
    if run.started:
        return _WORKER_LOST
    return _NO_FREE_WORKER if at_work.exists() else _NO_WORKER


def why_it_was_late(run: PredictionRun) -> str:
    """Blame whichever has taken longer: a solution's wait for its worker, or its work."""
    started = run.started or run.created
    waited = started - run.created
    worked = (run.finished or timezone.now()) - started
    return _WAITED if waited > max(worked, _START_UP) else _SLOW


def _can_reach_broker() -> bool:
    """True also where there is no broker, and none is needed."""
    if not settings.CELERY_BROKER_URL:
        return True

    # Imported here, so that an installation without a broker never spends the time to load Celery.
    from kombu.exceptions import OperationalError

    from webapp.celery import app

    try:
        with app.connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)
    except (OperationalError, OSError):
        return False
    return True
