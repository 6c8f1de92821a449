"""Free the files of rows that are deleted, and those that a crash left behind."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any
from uuid import UUID

from django.apps import apps
from django.conf import settings
from django.core.files.storage import FileSystemStorage, default_storage
from django.db import models, transaction
from django.utils import timezone


def file_fields(model: type[models.Model]) -> list[str]:
    return [field.name for field in model._meta.fields if isinstance(field, models.FileField)]


def free_files(sender: type[models.Model], instance: models.Model, **_: Any) -> None:
    """Delete a row's files once its deletion is committed. This is a handler for `post_delete`."""
    for name in filter(None, (getattr(instance, field).name for field in file_fields(sender))):
        transaction.on_commit(partial(default_storage.delete, name), robust=True)


def free_folders(instance: Any, **_: Any) -> None:
    """Delete a dataset's folders once its deletion is committed. This is a handler for `pre_delete`."""
    transaction.on_commit(partial(delete_folders, instance.key), robust=True)


def spool_folder(dataset_key: UUID) -> Path:
    """The folder into which `live` records a dataset's streams, before it stores them."""
    return _spools() / str(dataset_key)


def _spools() -> Path:
    return settings.DATA_DIR / "live"


def delete_folders(dataset_key: UUID) -> None:
    """Delete what a deleted dataset has on the disk and no row names: its spools, and its folder in the storage."""
    shutil.rmtree(spool_folder(dataset_key), ignore_errors=True)

    folder = f"datasets/{dataset_key}"
    if isinstance(default_storage, FileSystemStorage):
        shutil.rmtree(default_storage.path(folder), ignore_errors=True)
    else:
        for name in list(stored_files(folder)):
            default_storage.delete(name)


def delete_abandoned_spools() -> None:
    """Delete the spools of datasets that are gone.

    A stream is recorded for a moment longer than its dataset exists, and `live` may have a data folder of its own.
    """
    # The folders are listed first, so that one which is made meanwhile is not taken for abandoned.
    keys = set()
    for folder in _spools().glob("*"):
        with suppress(ValueError):  # it is none of ours
            keys.add(UUID(folder.name))
    if not keys:
        return

    datasets = apps.get_model("catalog", "Dataset").objects.filter(key__in=keys)
    for key in keys - set(datasets.values_list("key", flat=True)):
        shutil.rmtree(spool_folder(key), ignore_errors=True)


def referenced_files() -> set[str]:
    columns = (
        model._base_manager.values_list(field, flat=True) for model in apps.get_models() for field in file_fields(model)
    )
    return {name for column in columns for name in column if name}


def stored_files(folder: str = "datasets") -> Iterator[str]:
    try:
        folders, files = default_storage.listdir(folder)
    except FileNotFoundError:
        return
    yield from (f"{folder}/{name}" for name in files)
    for name in folders:
        yield from stored_files(f"{folder}/{name}")


def delete_orphans() -> int:
    """Delete the files over a day old that no row refers to. Younger ones may belong to an import that is under way."""
    delete_abandoned_spools()

    before, known = timezone.now() - timedelta(days=1), referenced_files()
    stored = [*stored_files("datasets"), *stored_files("positions")]
    orphans = [name for name in stored if name not in known and default_storage.get_modified_time(name) < before]
    for name in orphans:
        default_storage.delete(name)
    return len(orphans)
