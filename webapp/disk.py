"""Tell when a disk is full, and keep some room on it for SQLite.

SQLite needs room to record that a job has failed, to delete a dataset, and even to open the database for reading. So a
file in the data folder holds a reserve. When the disk is about to fill, that file is deleted, and from then on only the
database may write: stored files and recordings are refused until there is room for the reserve again.
"""

import errno
import os
import shutil
import sqlite3
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.files.storage import FileSystemStorage, default_storage
from django.db import connection

from engine.core.disk import causes, no_room_error

#: The reserve has this size, or this share of a small disk. SQLite's log grows to 4 MB between checkpoints.
_RESERVE_BYTES = 32 * 2**20
_RESERVE_SHARE = 1 / 16
#: A disk is about to fill when less than this share of the reserve's size is free.
_LOW_SHARE = 1 / 4
#: More than a file system keeps inside an inode.
_PROBE_BYTES = 4096

_SQLITE_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE)
_POSTGRESQL_DISK_FULL = "53100"


class GuardedStorage(FileSystemStorage):
    """The data folder's storage. It leaves the reserve to the database, and keeps no part of a file that failed."""

    def _save(self, name: str, content: Any) -> str:
        require_room(Path(self.location))
        try:
            return super()._save(name, content)  # type: ignore[misc]
        except OSError as error:
            if no_room_error(error):
                self.delete(name)
            raise


def keep_reserve() -> None:
    """Give the reserve to the database if the disk is about to fill, and take it back once there is room.

    This costs two system calls. Every request, task and command begins with it.
    """
    if connection.vendor != "sqlite":
        return

    with suppress(OSError):  # the site works without a reserve, as in a folder that is read-only
        usage = shutil.disk_usage(settings.DATA_DIR)
        size = _reserve_size(usage.total)
        if usage.free < _LOW_SHARE * size:
            _reserve().unlink(missing_ok=True)
        elif usage.free >= (1 + _LOW_SHARE) * size and not _reserve().exists():
            _make_reserve(size)


def require_room(folder: Path) -> None:
    """Raise the OSError of a full disk, if all that is left on this folder's disk is meant for the database."""
    keep_reserve()
    if _is_nearly_full(folder):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def room_by_folder() -> dict[str, bool]:
    """Tell whether the `data` folder and the `temporary` folder take more files."""
    data_folders = [settings.DATA_DIR]
    if isinstance(default_storage, FileSystemStorage):
        data_folders.append(Path(default_storage.location))

    try:
        # Python would pass over a TMPDIR that is full, for a folder that the administrator did not choose.
        has_temporary_room = _takes_files(Path(os.environ.get("TMPDIR") or tempfile.gettempdir()))
    except FileNotFoundError:
        has_temporary_room = False
    return {"data": all(map(_takes_files, data_folders)), "temporary": has_temporary_room}


def is_disk_full(error: BaseException) -> bool:
    """Whether an error comes from a full disk: of a file, of the temporary folder, or of either database."""
    return no_room_error(error) is not None or any(map(_means_no_room, causes(error)))


def _means_no_room(error: BaseException) -> bool:
    if isinstance(error, sqlite3.Error):
        code = getattr(error, "sqlite_errorcode", 0)
        # For a quota or a lack of inodes, SQLite says only that it cannot write or open a file.
        is_unexplained = code & 0xFF in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
        return code in _SQLITE_NO_ROOM or (is_unexplained and not _takes_files(settings.DATA_DIR))

    # Python looks for its temporary folder by writing into each candidate.
    if isinstance(error, FileNotFoundError):
        return str(error.strerror).startswith("No usable temporary directory")
    return getattr(error, "sqlstate", None) == _POSTGRESQL_DISK_FULL


def _reserve() -> Path:
    return settings.DATA_DIR / "reserve"


def _reserve_size(disk_bytes: int) -> int:
    return min(_RESERVE_BYTES, int(_RESERVE_SHARE * disk_bytes))


def _make_reserve(size: int) -> None:
    # Of several processes, only one creates the file.
    with _reserve().open("xb", buffering=0) as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.write(bytes(size))
        except OSError:
            file.close()
            _reserve().unlink(missing_ok=True)


def _existing(folder: Path) -> Path:
    """Find the folder itself, or the nearest above it that has been made."""
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def _is_nearly_full(folder: Path) -> bool:
    """Whether the folder's disk has little more room than the reserve needs, be that held now or given up."""
    folder = _existing(folder)
    usage = shutil.disk_usage(folder)

    held_bytes = 0
    with suppress(FileNotFoundError):
        reserve = _reserve().stat()
        held_bytes = reserve.st_size if reserve.st_dev == folder.stat().st_dev else 0
    return usage.free + held_bytes < (1 + _LOW_SHARE) * _reserve_size(usage.total)


def _takes_files(folder: Path) -> bool:
    """Whether there is room in a folder. A quota, or a lack of inodes, shows only when a file is written."""
    try:
        with tempfile.TemporaryFile(buffering=0, dir=_existing(folder)) as probe:
            probe.write(bytes(_PROBE_BYTES))
        return not _is_nearly_full(folder)
    except OSError as error:
        return no_room_error(error) is None
