"""Write an export in the background."""

import os
import tempfile
from typing import IO

from engine import __version__
from engine.exports.request import Progress
from engine.exports.virtual.files import VIRTUAL_FORMATS
from webapp.catalog import quotas
from webapp.catalog.importing import storing
from webapp.runs import jobs
from webapp.runs.exporting import (
    Download,
    checked_request,
    source_of,
    surface_warnings,
    write_download,
    write_virtual_station,
)
from webapp.runs.models import Export, Status
from webapp.runs.queue.leases import Lease
from webapp.runs.record import RunLeftError
from webapp.runs.scenes import stored_choices
from webapp.runs.virtual_stations import order_of

_RESTARTS = 2


def write_export(lease: Lease) -> None:
    """Write an export on the terrain that the dataset has now.

    The file goes through the disk, and is never whole in memory.
    """
    export = lease.task.export
    assert export

    # The quota is checked again, since other exports may have used it up while this one waited.
    quotas.check_storage(export.owner)

    source = source_of(export)
    with storing() as store, tempfile.TemporaryFile() as file:
        download, warnings = _write_afresh(export, file, lease.report)
        size = file.seek(0, os.SEEK_END)

        lease.report("Storing the file", 0.99)
        stored_name = store(f"{source.dataset.folder}/exports/{lease.task.lease}", file)
        with lease.committing():
            jobs.end(
                export,
                Status.DONE,
                file=stored_name,
                file_name=download.file_name,
                size=size,
                warnings=[*download.warnings, *warnings],
                verdict=download.verdict and download.verdict.as_dict(),
                engine_version=__version__,
            )


def _write_afresh(export: Export, target: IO[bytes], progress: Progress) -> tuple[Download, list[str]]:
    """Write the export, and begin again with the record as it is then if one of its runs is deleted meanwhile."""
    for _ in range(_RESTARTS):
        try:
            return _write(export, target, progress)
        except RunLeftError:
            target.seek(0)
            target.truncate()
    return _write(export, target, progress)


def _write(export: Export, target: IO[bytes], progress: Progress) -> tuple[Download, list[str]]:
    """Write the export's file, and return its description and the warnings about its surface."""
    source = source_of(export)
    if export.format in VIRTUAL_FORMATS:
        return write_virtual_station(source, export.format, order_of(export.options), target, progress), []

    request = checked_request(source, export.format, **stored_choices(export))
    download = write_download(source, export.format, request, target, progress)
    return download, surface_warnings(export.format, request)
