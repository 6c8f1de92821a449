"""The one step of an export."""

import tempfile

from engine import __version__
from webapp.catalog.importing import storing
from webapp.runs import jobs
from webapp.runs.exporting import checked_request, write_download
from webapp.runs.models import Status
from webapp.runs.queue.leases import Lease


def write_export(lease: Lease) -> None:
    """On the terrain that the dataset has now. The file goes through the disk, and is never whole in memory."""
    export = lease.task.export
    assert export

    run = export.run
    request = checked_request(run, export.format, **export.choices)
    with storing() as store, tempfile.TemporaryFile() as file:
        download = write_download(run, export.format, request, file, lease.report)
        size = file.seek(0, 2)

        lease.report("Storing the file", 0.99)
        stored_name = store(f"{run.dataset.folder}/exports/{lease.task.lease}", file)
        with lease.committing():
            jobs.end(
                export,
                Status.DONE,
                file=stored_name,
                file_name=download.file_name,
                size=size,
                engine_version=__version__,
            )
