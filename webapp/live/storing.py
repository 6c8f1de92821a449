"""Store a feed's recorded streams in its dataset, as ordinary files."""

import io
import math
import time
from collections.abc import Callable, Sequence

from django.db import DatabaseError
from django.db.models import Exists, OuterRef, QuerySet

from engine.core.errors import InputError
from engine.geodesy.time import to_calendar
from webapp.catalog.importing import add_files
from webapp.catalog.models import Dataset, Upload
from webapp.catalog.storage_errors import storage_error
from webapp.live.models import Feed
from webapp.live.twins import join_twins, sites_by_mount
from webapp.runs.fetching import files_in_use
from webapp.sources.streams.recorder import Recorder
from webapp.sources.streams.spool import Spooled, spooled_files


class FeedSpools:
    """The files into which a feed's streams are recorded."""

    def __init__(self, recorders: Callable[[], Sequence[Recorder]]) -> None:
        #: Why spools could not be stored the last time, and when that was on the monotonic clock.
        self.refusals: list[str] = []
        self.stored_at = -math.inf
        self._recorders = recorders

    def store(self, feed: Feed, until: float) -> None:
        """Store the spools. The current hour is stored again whenever it has grown, if it began before `until`.

        A spool is deleted only when it is finished and the dataset has all of it.
        """
        # List the files first: one of them that no recorder has open afterwards is finished for good.
        files = spooled_files(feed.spool_folder)
        unfinished = [recorder.spool.path for recorder in self._recorders()]

        sites = sites_by_mount(feed.dataset)
        refusals = []
        for file in files:
            if file.path in unfinished and file.hour >= until:
                continue
            try:
                _store(feed.dataset, file, sites.get(file.mount, file.mount))
            except (InputError, OSError, DatabaseError) as error:
                refusals.append(f"{file.path.name} waits on disk. {_refusal(error)}")
                continue
            if file.path not in unfinished:
                file.path.unlink()

        # An outgrown copy may be the only one that is identical to a twin's, so those are removed afterwards.
        try:
            join_twins(feed.dataset)
        except (InputError, OSError, DatabaseError) as error:
            refusals.append(f"Two streams with the same data are not yet one station. {_refusal(error)}")
        remove_outgrown(feed.dataset)
        self.refusals = refusals
        self.stored_at = time.monotonic()


def _refusal(error: Exception) -> InputError:
    """Explain an error, or raise it. A full disk must not stop the maintenance that removes old recordings."""
    refusal = storage_error(error) or error
    if not isinstance(refusal, InputError):
        raise error
    return refusal


def _store(dataset: Dataset, file: Spooled, site: str) -> None:
    name = file.path.name
    size = file.path.stat().st_size
    if not size or _recordings(dataset).filter(name=name, size=size).exists():
        return

    hints = {"": {"site": site, "date": f"{to_calendar(file.hour):%Y-%m-%d}"}}
    data = file.path.read_bytes()
    add_files(dataset, [(name, io.BytesIO(data).read)], hints, recorded_from=Upload.Recorded.STREAM)


def _recordings(dataset: Dataset) -> QuerySet[Upload]:
    return dataset.uploads.filter(recorded_from=Upload.Recorded.STREAM)


def outgrown(dataset: Dataset) -> QuerySet[Upload]:
    """Find the earlier copies of spools. A later copy has all their bytes."""
    longer = _recordings(dataset).filter(name=OuterRef("name"), size__gt=OuterRef("size"))
    return _recordings(dataset).filter(Exists(longer))


def remove_outgrown(dataset: Dataset) -> None:
    """Delete the earlier copies of spools, except those that a job is reading."""
    outgrown(dataset).exclude(sha256__in=files_in_use(dataset)).delete()
