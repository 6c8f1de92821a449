"""Import the files that arrive in a folder."""

import hashlib
import io
import time
from pathlib import Path

from django.db.models import Max, Min

from engine.formats.identify import Hints, find_files
from webapp.catalog.importing import add_files, remove
from webapp.catalog.models import DataFile, Dataset, Upload

#: Browsers and transfer programs write under such names, and rename the file when it is whole.
_UNFINISHED_ENDINGS = (".part", ".tmp", ".crdownload", ".filepart")


class WatchedFolder:
    """A folder whose files go into one dataset, once they have not changed for `settle_s` seconds."""

    def __init__(self, folder: Path, dataset: Dataset, hints: Hints, settle_s: float) -> None:
        self.folder = folder
        self.dataset = dataset
        self.hints = hints
        self.settle_s = settle_s
        #: Each file's size and time of change when it was last read, so that it is not read at every look.
        self._seen: dict[Path, tuple[int, int]] = {}

    def import_new(self) -> list[DataFile]:
        """Import the files that are new or have changed. One that grew replaces its earlier self."""
        added = []
        for name, path in find_files([self.folder]):
            if path.name.startswith(".") or name.endswith(_UNFINISHED_ENDINGS):
                continue

            try:
                status = path.stat()
                state = (status.st_size, status.st_mtime_ns)
                has_settled = time.time() - status.st_mtime >= self.settle_s
                if self._seen.get(path) == state or not has_settled:
                    continue
                data = path.read_bytes()
            except FileNotFoundError:  # moved away meanwhile
                continue

            added += self._import_file(name, data)
            self._seen[path] = state
        return added

    def _import_file(self, name: str, data: bytes) -> list[DataFile]:
        # After a restart every file looks new, and only its hash tells that the dataset has it.
        uploads = self.dataset.uploads
        digest = hashlib.sha256(data).hexdigest()
        if uploads.filter(sha256=digest).exists():
            return []

        files = add_files(self.dataset, [(name, io.BytesIO(data).read)], self.hints)
        upload = files[-1].upload

        # A name may also be used again for other times, and then both uploads stay.
        for earlier in uploads.filter(name=name).exclude(pk=upload.pk):
            if _is_superseded(earlier, by=upload):
                remove(earlier)
        return files


def _is_superseded(earlier: Upload, by: Upload) -> bool:
    """Whether the earlier upload was unreadable or covers no time that the later lacks."""
    before = earlier.files.aggregate(first=Min("first"), last=Max("last"))
    if before["first"] is None:
        return True

    after = by.files.aggregate(first=Min("first"), last=Max("last"))
    if after["first"] is None:
        return False
    return after["first"] <= before["first"] and before["last"] <= after["last"]
