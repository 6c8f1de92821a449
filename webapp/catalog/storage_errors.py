"""Explain a full disk or a lost file to users, in the same words for jobs, pages, routes and commands."""

import errno
import os
import re
import traceback
from collections.abc import Collection

from django.apps import apps
from django.db.models import Model

from engine.core.disk import causes, no_room_error
from engine.core.errors import InputError, quoted
from webapp import disk
from webapp.catalog.cleaning import file_fields

#: A name in the storage, at the end of a path or of S3's message.
_STORED_NAME = re.compile(r"\b(datasets/[^/]+/[^/]+|positions)/[^/]+$")
_MOST_NAME_CHARACTERS = 200
#: SQLite takes a limited number of values in one statement.
_NAMES_AT_ONCE = 500


class StorageError(InputError):
    """The storage is at fault, and not the data. Each kind has the status and the code with which the site answers."""

    status: int
    code: str


class DiskFullError(StorageError):
    status = 507
    code = "no_space"


class LostFileError(StorageError):
    status = 410
    code = "file_lost"


class DatasetDeletedError(StorageError):
    status = 404
    code = "not_found"


def storage_error(error: BaseException) -> StorageError | None:
    """Explain an error that comes from the storage, without the server's paths. Returns None for any other."""
    if isinstance(error, StorageError):
        return error
    if disk.is_disk_full(error):
        return _disk_full(error)
    if isinstance(error, FileNotFoundError):
        found = _STORED_NAME.search(str(error.filename or error).replace("\\", "/"))
        return _lost_file(found[0]) if found else None
    return None


def describe_files(names: Collection[str]) -> dict[str, str]:
    """Say what each of these stored files is, as in `the upload "a.rnx" of dataset 3`. One with no row is left out."""
    ordered = sorted(names)
    batches = [ordered[first : first + _NAMES_AT_ONCE] for first in range(0, len(ordered), _NAMES_AT_ONCE)]
    columns = [(model, field) for model in apps.get_models() for field in file_fields(model)]

    descriptions = {}
    for model, field in columns:
        for batch in batches:
            for row in model._base_manager.filter(**{f"{field}__in": batch}):
                descriptions[getattr(row, field).name] = _describe(row)
    return descriptions


def _describe(row: Model) -> str:
    name = quoted(getattr(row, "name", ""), _MOST_NAME_CHARACTERS)
    match row._meta.model_name:
        case "upload":
            return f"the upload {name} of dataset {row.serializable_value('dataset')}"
        case "positionfile":
            return f"the upload {name} of position {row.serializable_value('position')}"
        case _:
            return f"a file of {str(getattr(row, 'job', row)).lower()}"


def _lost_file(name: str) -> LostFileError:
    description = describe_files([name]).get(name)
    if description is None:
        return LostFileError("A file was deleted just as it was needed.", "Try again.")

    is_upload = description.startswith("the upload")
    own_remedy = "Remove that upload, and add the file again." if is_upload else "Delete that job, and start it again."
    return LostFileError(
        f"The storage has lost {description}.",
        f"{own_remedy} Or an administrator can copy files/{name} from a back-up into the storage.",
    )


def _disk_full(error: BaseException) -> DiskFullError:
    # The traceback keeps the failed work's temporary files open, and so their room taken.
    for cause in causes(error):
        traceback.clear_frames(cause.__traceback__)
    disk.keep_reserve()

    failed_write = no_room_error(error)
    reason = failed_write.strerror if failed_write else os.strerror(errno.ENOSPC)
    return DiskFullError(
        f"The disk is full ({reason}), so this could not be stored.",
        "Try again when there is room: delete datasets or runs that you do not need, or have an administrator free "
        "space in the data folder and the temporary folder.",
    )
