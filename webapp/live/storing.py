"""Bring what has come into the dataset, as ordinary files: the streams' spools, and the files of the folder."""

import io
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from django.db.models import Exists, OuterRef, QuerySet

from engine.core.errors import InputError
from engine.geodesy.time import to_calendar
from webapp.catalog.importing import add_files
from webapp.catalog.models import DataFile, Dataset, Upload
from webapp.live.models import Feed
from webapp.runs.fetching import files_in_use
from webapp.sources.folders import WatchedFolder
from webapp.sources.streams.recorder import Recorder
from webapp.sources.streams.spool import Spooled, spooled_files

#: A file in the folder is taken once it has not changed for this long.
_SETTLE_S = 5.0


class FeedSpools:
    """The files into which a feed's streams are recorded."""

    def __init__(self, recorders: Callable[[], Sequence[Recorder]]) -> None:
        #: Why any could not be stored the last time, and when that was by the steady clock.
        self.refusals: list[str] = []
        self.stored_at = -math.inf
        self._recorders = recorders

    def store(self, feed: Feed, until: float) -> None:
        """The hour that is under way is stored again each time that it has grown, unless it began at `until` or later.

        A spool goes only when it is finished and the dataset has all of it.
        """
        # In this order, a file that is not being written will never be again.
        files = spooled_files(feed.spool_folder)
        unfinished = [recorder.spool.path for recorder in self._recorders()]

        refusals = []
        for file in files:
            if file.path in unfinished and file.hour >= until:
                continue
            try:
                _store(feed.dataset, file)
            except InputError as error:
                refusals.append(f"{file.path.name} waits on disk. {error}")
                continue
            if file.path not in unfinished:
                file.path.unlink()

        remove_outgrown(feed.dataset)
        self.refusals = refusals
        self.stored_at = time.monotonic()


def _store(dataset: Dataset, file: Spooled) -> None:
    name = file.path.name
    size = file.path.stat().st_size
    if not size or _recordings(dataset).filter(name=name, size=size).exists():
        return

    hints = {"": {"site": file.mount, "date": f"{to_calendar(file.hour):%Y-%m-%d}"}}
    data = file.path.read_bytes()
    add_files(dataset, [(name, io.BytesIO(data).read)], hints, recorded_from=Upload.Recorded.STREAM)


def _recordings(dataset: Dataset) -> QuerySet[Upload]:
    return dataset.uploads.filter(recorded_from=Upload.Recorded.STREAM)


def outgrown(dataset: Dataset) -> QuerySet[Upload]:
    """The earlier copies of spools. A later one has all their bytes."""
    longer = _recordings(dataset).filter(name=OuterRef("name"), size__gt=OuterRef("size"))
    return _recordings(dataset).filter(Exists(longer))


def remove_outgrown(dataset: Dataset) -> None:
    """But for those that a job is reading."""
    outgrown(dataset).exclude(sha256__in=files_in_use(dataset)).delete()


class FeedFolder(WatchedFolder):
    """Its files are only ever read."""

    recorded_from = Upload.Recorded.FOLDER

    def __init__(self, feed: Feed) -> None:
        super().__init__(Path(feed.folder), feed.dataset, hints=feed.hints, settle_s=_SETTLE_S)
        self._expired = set(feed.expired_files.values_list("name", "size"))

    def _import_if_changed(self, name: str, path: Path) -> list[DataFile]:
        if (name, path.stat().st_size) in self._expired:
            return []
        return super()._import_if_changed(name, path)
