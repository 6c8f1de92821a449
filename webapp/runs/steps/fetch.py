"""The first step of a run where an archive is set: download what the dataset lacks."""

from webapp.runs import jobs
from webapp.runs.queue.leases import Lease
from webapp.sources import archives


def fetch_missing_files(lease: Lease) -> None:
    """Complete the dataset, then queue the run's sessions."""
    run = lease.task.run
    assert run

    lease.report("Downloading orbits", 0.0)
    archives.complete(run.dataset, jobs.day_interval(run.day))

    with lease.committing():
        jobs.plan(run)
        lease.task.delete()  # from here on, the run's progress is that of its sessions
