"""A back-up is one zip of every row and every stored file. It restores into SQLite or PostgreSQL alike.

migrations.txt    the migrations that the database had, which say what the rows' columns are
files/...         each stored file, under its name in the storage
spools/KEY/...    what `live` has recorded for the dataset of this key, and may not have stored yet
rows.jsonl        the rows, one to a line, as Django serialises them

A site that runs deletes files all the time: `live` replaces each stream's current hour every five minutes. So the files
are copied first, and the rows come from a snapshot whose files are all in the zip. A stored file never changes, which
makes an early copy as good as a late one. Nothing is locked or written on the site, so its disk may be full.
"""

import io
import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO

from django.contrib.auth.models import Group, User
from django.core import serializers
from django.core.files.storage import default_storage
from django.core.management.color import no_style
from django.db import connection, transaction
from django.db.migrations.recorder import MigrationRecorder
from django.db.models import Model

from engine.core.errors import InputError
from engine.core.whole_file import replacing
from webapp.catalog.cleaning import referenced_files
from webapp.catalog.importing import Store, storing
from webapp.catalog.models import Dataset
from webapp.live.models import Feed
from webapp.operations.old_backups import ROWS_AT_ONCE, site_models, todays_rows
from webapp.runs.queue.payloads import is_payload
from webapp.sources.streams.spool import spooled_files

_ROWS = "rows.jsonl"
_MIGRATIONS = "migrations.txt"
_FILES = "files/"
_SPOOLS = "spools/"
#: Each snapshot has only the files of the last moments to copy, so the second is nearly always whole.
_MOST_SNAPSHOTS = 100
_CHUNK_BYTES = 2**20
#: What reading a damaged zip may raise. A flipped bit can ask for a password, another method or a negative offset.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)
#: The name of a zip's first member starts at this byte.
_FIRST_NAME_AT = 30


def back_up(target: Path) -> list[str]:
    """Write a back-up. Its rows and files are one consistent view, also while the site is in use.

    Returns the names of the files that rows refer to and the storage has lost. All else is in the back-up.
    """
    with replacing(target) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_MIGRATIONS, "\n".join(sorted(_applied_migrations())))
        not_found = _add_files(archive, _needed_files())

        # A spool is deleted only once it is stored. So one that is gone by now is in every later snapshot.
        _add_spools(archive)

        for _ in range(_MOST_SNAPSHOTS):
            with _snapshot():
                not_found_before = not_found
                not_found = _add_files(archive, _needed_files())

                # A row goes before its file. So a file that was missing before this snapshot began is truly lost,
                # and any other may have been deleted since, together with its row.
                if not_found <= not_found_before:
                    _write_rows(archive)
                    return sorted(not_found)

        raise InputError(
            "Files were deleted faster than they could be copied, so no back-up was written.",
            "Try again when less is being deleted.",
        )


def restore(source: Path) -> list[str]:
    """Fill an empty installation from a back-up of this version or an earlier one: with all its rows, or none.

    Returns the names of the files that the back-up lacks, or has only in a damaged state.
    """
    if User.objects.exists() or Dataset.objects.exists():
        raise InputError(
            "This installation already has accounts or data.",
            "Restore into a new database and data folder.",
        )

    with source.open("rb") as file, _open_back_up(file, source) as archive:
        migrations = set(archive.read(_MIGRATIONS).decode().split())
        if not migrations.issubset(_applied_migrations()):
            raise InputError("The back-up is from a later TropNet.", "Upgrade, then restore it.", file=str(source))

        with (
            io.TextIOWrapper(archive.open(_ROWS), "utf-8") as lines,
            todays_rows(lines, migrations) as rows,
            storing() as store,
            transaction.atomic(),
        ):
            _restore_rows(rows)
            return _restore_files(archive, store) + _restore_spools(archive)


def _models() -> list[type[Model]]:
    """List the models to back up. Groups and users come first, since the other rows refer to them by name."""
    return [Group, User, *site_models()]


def _applied_migrations() -> set[str]:
    applied = MigrationRecorder(connection).applied_migrations()
    return {f"{app}.{name}" for app, name in applied}


def _needed_files() -> set[str]:
    """Name the files that rows refer to. The subtasks of a run that is under way are made again, and need none."""
    return {name for name in referenced_files() if not is_payload(name)}


# ---- Writing


@contextmanager
def _snapshot() -> Iterator[None]:
    """A transaction that sees the rows of one moment, and keeps no writer waiting."""
    connection.ensure_connection()
    with ExitStack() as stack:
        if connection.vendor == "sqlite":
            # The site's transactions take the lock for writing as they begin.
            stack.callback(setattr, connection, "transaction_mode", connection.transaction_mode)  # type: ignore[attr-defined]
            connection.transaction_mode = "DEFERRED"  # type: ignore[attr-defined]

        stack.enter_context(transaction.atomic())
        _hold_one_view()
        yield


def _hold_one_view() -> None:
    """Make the transaction see one snapshot. PostgreSQL would show each statement the latest rows."""
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")


def _write_rows(archive: zipfile.ZipFile) -> None:
    tables = (model._base_manager.order_by("pk").iterator(ROWS_AT_ONCE) for model in _models())
    member = archive.open(_ROWS, "w", force_zip64=True)
    with io.TextIOWrapper(member, "utf-8") as stream:
        # Natural keys, since a permission has another id in each database.
        serializers.serialize("jsonl", chain.from_iterable(tables), stream=stream, use_natural_foreign_keys=True)


def _add_files(archive: zipfile.ZipFile, names: set[str]) -> set[str]:
    """Copy the stored files that the archive does not have yet, and return the names that the storage lacks."""
    members = set(archive.namelist())
    not_found = set()
    for name in sorted(names):
        if _FILES + name in members:
            continue

        stored = _open_stored(name)
        if stored is None:
            not_found.add(name)
            continue
        with stored:
            _add(archive, _FILES + name, stored)
    return not_found


def _open_stored(name: str) -> IO[bytes] | None:
    """Open a stored file so that its deletion no longer matters. Returns None if it is gone."""
    try:
        stored = default_storage.open(name)
        stored.seek(0)  # S3's file is downloaded only when it is first used
    except FileNotFoundError:
        return None
    except Exception:  # each storage has errors of its own
        if default_storage.exists(name):
            raise
        return None
    return stored


def _add_spools(archive: zipfile.ZipFile) -> None:
    for feed in Feed.objects.select_related("dataset"):
        for spool in spooled_files(feed.spool_folder):
            with suppress(FileNotFoundError), spool.path.open("rb") as file:
                _add(archive, f"{_SPOOLS}{feed.dataset.key}/{spool.path.name}", file)


def _add(archive: zipfile.ZipFile, member: str, file: IO[bytes]) -> None:
    with archive.open(member, "w", force_zip64=True) as copy:
        shutil.copyfileobj(file, copy)


# ---- Restoring


def _open_back_up(file: IO[bytes], source: Path) -> zipfile.ZipFile:
    """Open the zip, and check that its rows are whole."""
    with suppress(*_DAMAGE):
        archive = zipfile.ZipFile(file)
        if _is_whole(archive, _MIGRATIONS) and _is_whole(archive, _ROWS):
            return archive

    # Earlier releases wrote the rows first.
    file.seek(_FIRST_NAME_AT)
    if file.read(len(_MIGRATIONS)).startswith((_MIGRATIONS.encode(), _ROWS.encode())):
        raise InputError(
            "The back-up is cut short or damaged, so nothing was restored.",
            "Copy it again from where it was written, or restore another.",
            file=str(source),
        )
    raise InputError("This is no TropNet back-up.", "Give a file that the backup command wrote.", file=str(source))


def _is_whole(archive: zipfile.ZipFile, member: str) -> bool:
    """Whether the archive has this member, and its checksum is right."""
    try:
        with archive.open(member) as copy:
            while copy.read(_CHUNK_BYTES):
                pass
    except (KeyError, *_DAMAGE):
        return False
    return True


def _restore_rows(lines: Iterable[str]) -> None:
    for row in serializers.deserialize("jsonl", lines, ignorenonexistent=True):
        row.save()

    # The rows brought their ids with them, so PostgreSQL's counters must move past those.
    with connection.cursor() as cursor:
        for statement in connection.ops.sequence_reset_sql(no_style(), _models()):
            cursor.execute(statement)


def _restore_files(archive: zipfile.ZipFile, store: Store) -> list[str]:
    """Restore the files that a row refers to, and return the names of those that cannot be had."""
    lacking = []
    for name in sorted(_needed_files()):
        member = _FILES + name
        size = archive.getinfo(member).file_size if member in archive.NameToInfo else 0

        # The storage may be shared with the old installation. A shorter file is from a restore that was killed.
        if default_storage.exists(name) and default_storage.size(name) >= size:
            continue
        if not _is_whole(archive, member):
            lacking.append(name)
            continue

        default_storage.delete(name)
        with archive.open(member) as copy:
            store(name, copy)
    return lacking


def _restore_spools(archive: zipfile.ZipFile) -> list[str]:
    """Put the spools where `live` will find and store them, and return the names of those that are damaged."""
    folders = {f"{_SPOOLS}{feed.dataset.key}": feed.spool_folder for feed in Feed.objects.select_related("dataset")}

    damaged = []
    for member in archive.namelist():
        if member in (_ROWS, _MIGRATIONS) or member.startswith(_FILES):
            continue
        if not _is_whole(archive, member):  # the damage may be in its name
            damaged.append(member)
            continue

        path = PurePosixPath(member)
        folder = folders.get(str(path.parent))
        if folder is None or (folder / path.name).exists():
            continue

        folder.mkdir(parents=True, exist_ok=True)
        with archive.open(member) as copy, replacing(folder / path.name) as draft:
            shutil.copyfileobj(copy, draft)
    return damaged
