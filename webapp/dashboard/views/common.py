"""What the views share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.core.paginator import Page
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect

from engine.core.choices import Choices
from engine.core.errors import InputError
from webapp.catalog.models import Dataset
from webapp.catalog.storage_errors import storage_error
from webapp.dashboard.listing import Listing
from webapp.runs import jobs
from webapp.runs.models import AnyJob, PredictionRun, Status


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


def started(request: HttpRequest, job: AnyJob) -> HttpResponse:
    """Say that a job was started, and lead to its page."""
    messages.success(request, f"{job} was started.")
    return redirect(job)


def cancel_job(request: HttpRequest, job: AnyJob) -> HttpResponse:
    """Cancel a job, say whether that came in time, and lead to its page."""
    jobs.cancel(job)
    if job.status == Status.CANCELLED:
        messages.success(request, f"{job} is cancelled.")
    else:
        messages.info(request, f"{job} had already ended, so there was nothing to cancel.")
    return redirect(job)


def delete_job(request: HttpRequest, job: AnyJob) -> None:
    name = str(job)
    job.delete()
    messages.success(request, f"{name} is deleted.")


def in_form_words(error: InputError, choices: type[Choices] | None) -> str:
    """Write an error about an option with the label that its field has on the page."""
    name, _, rest = str(error).partition(" cannot be ")
    labels = {spec.name: spec.metadata["label"] for spec in fields(choices)} if choices else {}
    return f"{labels[name]} cannot be {rest}" if name in labels else str(error)


@contextmanager
def explaining(request: HttpRequest, choices: type[Choices] | None = None) -> Iterator[None]:
    """Turn bad input in the block into a message on the next page. A full disk or a lost file has a page of its own.

    `choices` are the options that the form shows, if it has any.
    """
    try:
        yield
    except (InputError, OSError) as error:
        if storage_error(error):
            raise
        if isinstance(error, OSError):
            message = f"The server could not store that ({error.strerror}), and nothing was changed. Try again later."
        else:
            message = in_form_words(error, choices)
        messages.error(request, message)
