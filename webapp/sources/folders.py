"""Import the files that arrive in a folder. The command `watch` and a live feed both use this."""

import hashlib
import io
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from django.db.models import Max, Min, Sum

from engine.core.errors import InputError
from engine.formats.identify import Hints, find_files
from webapp.catalog.importing import add_files, check_size, remove
from webapp.catalog.models import DataFile, Dataset, Upload
from webapp.catalog.quotas import QuotaError

#: Browsers and transfer programs write under such names, and rename the file when it is whole.
_UNFINISHED_ENDINGS = (".part", ".tmp", ".crdownload", ".filepart")


class WatchedFolder:
    """A folder whose files go into one dataset, once they have not changed for `settle_s` seconds. It is only read.

    `recorded_from` marks its uploads; those with no mark are kept for good. `expired` has the names and sizes of files
    whose copies were deleted for their age, and which must not be imported again.
    """

    def __init__(
        self,
        folder: Path,
        dataset: Dataset,
        hints: Hints,
        settle_s: float,
        recorded_from: str = "",
        expired: Iterable[tuple[str, int]] = (),
    ) -> None:
        self.folder = folder
        self.dataset = dataset
        self.hints = hints
        self.settle_s = settle_s
        self.recorded_from = recorded_from
        self._expired = set(expired)
        #: Why files were not taken at the last look.
        self.refusals: list[str] = []
        #: Each file's size and time of change when it was last read, so that it is not read at every look.
        self._seen: dict[Path, tuple[int, int]] = {}

    def import_new(self) -> list[DataFile]:
        """Import the files that are new or have changed. A file that has grown replaces its earlier copy.

        A file that cannot be taken holds up no other, and a folder that is gone may return. `refusals` tells of both.
        """
        self.refusals = []
        try:
            found = list(find_files([self.folder]))
        except InputError:
            self.refusals.append("The watched folder is gone. Check its path, and that its disk is mounted.")
            return []
        self._seen = {path: self._seen[path] for _, path in found if path in self._seen}

        added = []
        for name, path in found:
            if path.name.startswith(".") or name.endswith(_UNFINISHED_ENDINGS):
                continue

            try:
                added += self._import_if_changed(name, path)
            except FileNotFoundError:  # moved away meanwhile
                continue
            except InputError as error:
                self.refusals.append(str(error))
            except OSError as error:
                self.refusals.append(f"{name}: {error.strerror or error}. Check its rights and the free space.")
        return added

    def _import_if_changed(self, name: str, path: Path) -> list[DataFile]:
        status = path.stat()
        state = (status.st_size, status.st_mtime_ns)
        has_settled = time.time() - status.st_mtime >= self.settle_s
        is_expired = (name, status.st_size) in self._expired
        if self._seen.get(path) == state or is_expired or not has_settled:
            return []

        # A refusal stands until the file changes. After any other failure, the next look tries again.
        try:
            check_size(name, status.st_size)
            files = self._import_file(name, path.read_bytes())
        except QuotaError:  # there may be room by the next look
            raise
        except InputError:
            self._seen[path] = state
            raise

        self._seen[path] = state
        return files

    def _import_file(self, name: str, data: bytes) -> list[DataFile]:
        # After a restart every file looks new, and only its hash tells that the dataset has it.
        uploads = self.dataset.uploads
        digest = hashlib.sha256(data).hexdigest()
        if uploads.filter(sha256=digest).exists():
            return []

        files = add_files(self.dataset, [(name, io.BytesIO(data).read)], self.hints, recorded_from=self.recorded_from)
        upload = files[-1].upload

        # A name may also be used again for other times, and then both uploads stay.
        for earlier in uploads.filter(name=name, recorded_from=upload.recorded_from).exclude(pk=upload.pk):
            if _is_superseded(earlier, by=upload):
                remove(earlier)
        return files


def _is_superseded(earlier: Upload, by: Upload) -> bool:
    """Whether the later upload has all that the earlier gave. So a garbled or cut copy never replaces a good file."""
    later_holdings = _holdings(by)
    for kind, before in _holdings(earlier).items():
        after = later_holdings.get(kind)
        if after is None:
            return False

        # A table of coordinates may be edited to fewer rows. Any other file that shrank has lost something.
        if kind != "coordinates" and after["total"] < before["total"]:
            return False

        if before["start"] is None:
            continue
        if after["start"] is None or after["start"] > before["start"] or after["end"] < before["end"]:
            return False
    return True


def _holdings(upload: Upload) -> dict[str, dict[str, Any]]:
    """Sum up an upload's usable files by kind: `total` records, and `start` and `end` if they have times."""
    usable = upload.files.exclude(kind__in=("refused", "skipped"))
    rows = usable.order_by().values("kind").annotate(total=Sum("records"), start=Min("first"), end=Max("last"))
    return {row["kind"]: dict(row) for row in rows}
