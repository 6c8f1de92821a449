"""What the views share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.core.paginator import Page
from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404

from engine.core.errors import InputError
from webapp.catalog.models import Dataset
from webapp.catalog.storage_errors import storage_error
from webapp.dashboard.listing import Listing
from webapp.runs.models import PredictionRun


def readable(request: HttpRequest, pk: Any) -> Dataset:
    return get_object_or_404(Dataset.objects.readable_by(request.user).select_related("feed"), pk=pk)


def writable(request: HttpRequest, pk: Any) -> Dataset:
    dataset = readable(request, pk)
    if not dataset.is_writable_by(request.user):
        raise PermissionDenied
    return dataset


def readable_run(request: HttpRequest, pk: Any) -> PredictionRun:
    return get_object_or_404(PredictionRun.objects.readable_by(request.user).select_related("dataset"), pk=pk)


def paged(request: HttpRequest, rows: Any, size: int = 50, key: str = "page") -> Page:
    """Make one page of rows, with the addresses of the pages before and after as `earlier` and `later`."""
    return Listing(request, rows, size, key)


def run_listing(request: HttpRequest, runs: QuerySet, size: int = 50, key: str = "page") -> Listing:
    return Listing(
        request,
        runs,
        size,
        key,
        searched=["id", "dataset.name", "status"],
        sortable=["id", "dataset.name", "start", "status"],
    )


@contextmanager
def explaining(request: HttpRequest) -> Iterator[None]:
    """Turn bad input in the block into a message on the next page. A full disk or a lost file has a page of its own."""
    try:
        yield
    except (InputError, OSError) as error:
        if storage_error(error):
            raise
        if isinstance(error, OSError):
            message = f"The server could not store that ({error.strerror}), and nothing was changed. Try again later."
        else:
            message = str(error)
        messages.error(request, message)
