"""A back-up is one zip of every row and every stored file. It restores into SQLite or PostgreSQL alike."""

import io
import shutil
import zipfile
from itertools import chain
from pathlib import Path

from django.apps import apps
from django.contrib.auth.models import User
from django.core import serializers
from django.core.files import File
from django.core.files.storage import default_storage
from django.core.management.color import no_style
from django.db import connection, transaction
from django.db.migrations.recorder import MigrationRecorder

from engine.core.errors import InputError
from webapp.catalog.cleaning import referenced_files
from webapp.catalog.models import Dataset

_ROWS, _SCHEMA = "rows.jsonl", "migrations.txt"


def _models() -> list:
    own = (apps.get_app_config(name).get_models() for name in ("accounts", "catalog", "runs"))
    return [apps.get_model("auth.Group"), User, *chain.from_iterable(own)]


def _schema() -> str:
    return "\n".join(sorted(f"{app}.{name}" for app, name in MigrationRecorder(connection).applied_migrations()))


def back_up(target: Path) -> None:
    """The rows are one consistent view, also while the site is in use."""
    draft = target.with_name(target.name + ".part")
    with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with transaction.atomic(), io.TextIOWrapper(archive.open(_ROWS, "w", force_zip64=True), "utf-8") as stream:
            if connection.vendor == "postgresql":
                connection.cursor().execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            rows = chain.from_iterable(model._base_manager.order_by("pk").iterator(2000) for model in _models())
            serializers.serialize("jsonl", rows, stream=stream, use_natural_foreign_keys=True)
            names = referenced_files()
        archive.writestr(_SCHEMA, _schema())
        for name in sorted(filter(default_storage.exists, names)):
            with default_storage.open(name) as stored, archive.open(f"files/{name}", "w", force_zip64=True) as copy:
                shutil.copyfileobj(stored, copy)
    draft.replace(target)


def restore(source: Path) -> None:
    if User.objects.exists() or Dataset.objects.exists():
        raise InputError(
            "This installation already has accounts or data.", "Restore into a new database and data folder."
        )
    if not (zipfile.is_zipfile(source) and _SCHEMA in (archive := zipfile.ZipFile(source)).namelist()):
        raise InputError("This is no TropNet back-up.", "Give a file that the backup command wrote.", file=str(source))
    with archive, transaction.atomic():
        if set(archive.read(_SCHEMA).decode().split()) - set(_schema().split()):
            raise InputError("The back-up is from a later TropNet.", "Upgrade, then restore it.", file=str(source))
        for row in serializers.deserialize(
            "jsonl", io.TextIOWrapper(archive.open(_ROWS), "utf-8"), ignorenonexistent=True
        ):
            row.save()
        for statement in connection.ops.sequence_reset_sql(no_style(), _models()):
            connection.cursor().execute(statement)
        for name in referenced_files() & {member.removeprefix("files/") for member in archive.namelist()}:
            if not default_storage.exists(name):
                with archive.open(f"files/{name}") as copy:
                    default_storage.save(name, File(copy))
