"""Look at a feed's folder every few seconds, take in its new files, and know how far they reach."""

import math
import time

from django.db.models import Max

from engine.core.errors import InputError
from engine.geodesy.time import from_datetime
from webapp.catalog.models import Upload
from webapp.live.models import Feed
from webapp.live.storing import FeedFolder
from webapp.live.timing import BEHIND_S

_LOOK_S = 5.0
#: A file ends one epoch before the round time.
_LAST_EPOCH_S = 60.0
_REFUSED_FILES_SHOWN = 5


class FolderWatch:
    def __init__(self) -> None:
        #: The GPS time that each station's files reach. Empty for a feed with no folder.
        self.ends: list[float] = []
        self._folder: FeedFolder | None = None
        self._folder_refusals: list[str] = []
        self._file_refusals: list[str] = []
        #: By the steady clock.
        self._looked_at = -math.inf

    @property
    def refusals(self) -> list[str]:
        return self._folder_refusals + self._file_refusals

    def look(self, feed: Feed) -> bool:
        """Unless it has just done so. Returns whether new files came."""
        if not feed.folder:
            self.ends = []
            self._folder = None
            self._folder_refusals = []
            self._file_refusals = []
            return False
        if time.monotonic() - self._looked_at < _LOOK_S:
            return False

        is_first_look = not self._watches(feed)
        if self._folder is None or is_first_look:
            self._folder = FeedFolder(feed)

        try:
            added = self._folder.import_new()
            self._folder_refusals = self._folder.refusals
        except InputError:
            added = []
            self._folder_refusals = ["The watched folder is gone. Check its path, and that its disk is mounted."]
        self._looked_at = time.monotonic()

        if added or is_first_look:
            self._file_refusals = _newest_refusals(feed)
            feed.dataset.refresh_from_db()
            self.ends = _station_ends(feed)
        return bool(added)

    def _watches(self, feed: Feed) -> bool:
        """Whether the feed's folder and hints are those of the last look."""
        if self._folder is None:
            return False
        return str(self._folder.folder) == feed.folder and self._folder.hints == feed.hints


def _newest_refusals(feed: Feed) -> list[str]:
    refused = feed.dataset.files.filter(kind="refused", upload__recorded_from=Upload.Recorded.FOLDER)
    errors = refused.order_by("-pk").values_list("error", flat=True)
    return list(errors[:_REFUSED_FILES_SHOWN])


def _station_ends(feed: Feed) -> list[float]:
    """How far each station's files reach, of the stations that are not far behind the others."""
    files = feed.dataset.files.filter(upload__recorded_from=Upload.Recorded.FOLDER).order_by()
    for kind in ("observations", "zenith"):
        by_station = files.filter(kind=kind).values("stations").annotate(end=Max("last"))
        ends = sorted(from_datetime(row["end"]) + _LAST_EPOCH_S for row in by_station)
        if ends:
            leading = ends[-2:][0]  # the last but one, as one station may have a wrong date
            return [end for end in ends if end > leading - BEHIND_S]
    return []
