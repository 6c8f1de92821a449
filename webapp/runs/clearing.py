"""Clear the runs that nothing uses any more. Only their owner's request does that; it never happens by itself."""

from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from django.core.files.storage import default_storage
from django.db import transaction

from engine.geodesy.time import from_datetime
from engine.pipeline import record_rule
from engine.pipeline.solve import USED_EARLIER_COORDINATES
from webapp.catalog.models import Dataset
from webapp.runs import behind, jobs, record
from webapp.runs.models import ACTIVE, PredictionRun, Status, Task


class Unused(NamedTuple):
    #: The runs' ids, the oldest first, and the size of their result files.
    runs: list[int]
    size_bytes: int


def unused_runs(dataset: Dataset) -> Unused:
    """Find the runs that can go without any change to the record, or to which days are behind the files."""
    runs = dataset.runs.exclude(status__in=ACTIVE).filter(pinned=False, studies=None, exports=None)
    if hasattr(dataset, "feed"):  # `live` removes its own solutions
        runs = runs.filter(live_until=None)
    files = dict(runs.order_by("pk").values_list("pk", "result"))

    unused = files.keys() - record.used_runs(dataset)
    if unused:
        unused -= _vouching_for_days(dataset) | _giving_coordinates(dataset)
        unused -= _deciding_the_record(dataset, unused)
    return Unused(sorted(unused), sum(_size_bytes(files[run]) for run in unused))


def clear(dataset: Dataset, only: Collection[int] | None = None) -> Unused:
    """Delete the unused runs, and return them. `only` are the ids that the owner saw and agreed to."""
    with transaction.atomic():
        Dataset.objects.select_for_update().get(pk=dataset.pk)
        ids = [run for run in unused_runs(dataset).runs if only is None or run in only]
        runs = PredictionRun.objects.filter(pk__in=ids).only("pk", "result")
        size_bytes = sum(_size_bytes(run.result.name) for run in runs)
        runs.delete()
    return Unused(ids, size_bytes)


def _size_bytes(name: str | None) -> int:
    with suppress(OSError):  # a file that is lost frees nothing
        return default_storage.size(name) if name else 0
    return 0


def _vouching_for_days(dataset: Dataset) -> set[int]:
    """Find the runs that tell a day's state: its newest result, and later tries on its present files.

    Without them the day would be run again.
    """
    needed = set()
    for day in behind.days_of(dataset, may_wait=False):
        if day.run:
            needed.add(day.run.pk)
        if day.state != behind.State.CURRENT:
            needed |= {run.pk for run in day.runs_of_these_files}
    return needed


def _giving_coordinates(dataset: Dataset) -> set[int]:
    """Find the runs whose coordinates a later run has used, or may be about to use."""
    runs = dataset.runs.filter(live_until=None)
    sources = []
    for start, finished, warnings in runs.filter(status=Status.DONE).values_list("start", "finished", "warnings"):
        if start and any(USED_EARLIER_COORDINATES in warning for warning in warnings):
            sources.append(jobs.runs_before(dataset, from_datetime(start)).filter(finished__lt=finished))

    for task in Task.objects.filter(run__dataset=dataset, kind=Task.Kind.WINDOW):
        if task.session:
            sources.append(jobs.runs_before(dataset, task.session[0]))
    return {pk for earlier_runs in sources for pk in earlier_runs.values_list("pk", flat=True)[:1]}


def _deciding_the_record(dataset: Dataset, unused: set[int]) -> set[int]:
    """Find the unused runs without which the rule would choose otherwise, because they show another to be less sure."""
    rows = dataset.stretches.values_list(
        "run_id", "first", "last", "step_s", "sigma_m", "run__pinned", "run__live_until"
    )
    stretches = [record_rule.Stretch(*row[:6], live=row[6] is not None) for row in rows]
    remaining = [stretch for stretch in stretches if stretch.run not in unused]
    if len(remaining) == len(stretches):
        return set()

    now, after = record_rule.choose(stretches), record_rule.choose(remaining)
    chosen_now = set(zip(now.epochs, now.run, strict=True))
    chosen_after = set(zip(after.epochs, after.run, strict=True))
    differing = chosen_now ^ chosen_after
    epochs = np.array([epoch for epoch, _ in differing])
    return {one.run for one in stretches if ((epochs >= one.first) & (epochs <= one.last)).any()}
