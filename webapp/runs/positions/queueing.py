"""Store a user's files as a position, and queue it, or queue it again with other choices."""

import uuid
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any, Literal

import numpy as np
from django.conf import settings
from django.contrib.auth.models import User
from django.core.files import File
from django.core.files.storage import default_storage
from django.db import transaction
from django.db.models import Count, Sum
from django.utils import timezone

from engine.core.errors import InputError
from engine.geodesy.frames import to_cartesian
from engine.geodesy.reframing import is_of_orbits, reframe
from engine.geodesy.time import from_datetime
from webapp.catalog import quotas
from webapp.catalog.bulk import plain
from webapp.catalog.importing import Store, check_size, storing
from webapp.catalog.models import Dataset
from webapp.runs.models import ACTIVE, Position, PositionFile, PredictionRun, Status, Task
from webapp.runs.positions.choices import OF_HANDING_OVER, PositionChoices
from webapp.runs.positions.solving import check_run
from webapp.runs.queue import broker

#: What a user may choose to position against. The caller has checked that the user may read it.
Chosen = PredictionRun | Dataset | Literal["auto", "files"]

#: The name under which a position's files are downloaded together.
ALL_FILES = "all.zip"
#: A user may have this many under way.
_MOST_ACTIVE = 5
#: No option is longer, but for the names of some thousands of photographs.
_MOST_CHARACTERS = 200_000


def new_file_name() -> str:
    """Name a position's file in the storage, outside every dataset's folder."""
    return f"positions/{uuid.uuid4()}"


def start_position(
    owner: User,
    of_rover: Sequence[File],
    others: Sequence[File] = (),
    options: Mapping[str, Any] | None = None,
    against: Chosen = "auto",
) -> Position:
    """Queue a position. Raises InputError, and stores nothing, for bad choices and over the user's limits."""
    if not of_rover:
        raise InputError("No rover's file came.", "Choose its RINEX or RTCM 3 file.")

    choices = checked_choices(options or {})
    position = Position(owner=owner, name=plain(of_rover[0].name or "rover"), options=choices.as_dict())
    _choose(position, against)
    _check_room(position, [*of_rover, *others])

    with storing() as store:
        files = [*_stored(of_rover, store, is_rovers=True), *_stored(others, store, is_rovers=False)]
        with transaction.atomic():
            position.save()
            _queue(position, files)
    return position


def change_position(
    position: Position,
    options: Mapping[str, Any],
    against: Chosen | None = None,
    others: Sequence[File] = (),
    moved: Collection[int] = (),
    removed: Collection[int] = (),
) -> None:
    """Queue a position again, with some options changed and further files. Its earlier report is dropped.

    `moved` has the ids of files that go from the rover's to the others or back, and `removed` those that are deleted.
    If only the frame, the epoch or the photographs' names change, the solution stays. Raises InputError, and changes
    nothing, as `start_position` does, and for a system that the report's positions cannot be brought to.
    """
    choices = checked_choices(options, position)
    if against is not None and against == chosen_of(position):
        against = None

    changed = {name for name, value in choices.as_dict().items() if position.options.get(name, value) != value}
    keeps_solution = bool(changed) and changed <= OF_HANDING_OVER and against is None
    keeps_solution &= not (others or moved or removed)
    _check_room(position, others)

    with storing() as store:
        files = _stored(others, store, is_rovers=False)
        with transaction.atomic():
            # A worker may have stored its result since the row was read.
            position.refresh_from_db(from_queryset=Position.objects.select_for_update())
            _rearrange(position, moved, removed)
            drop_file(position, "result")
            if not keeps_solution:
                drop_file(position, "solution")
                if chosen := against or chosen_of(position):
                    _choose(position, chosen)  # which also forgets what was found

            position.options = choices.as_dict()
            _reset(position)
            position.save()
            position.tasks.all().delete()  # so a worker that still holds one can store nothing
            _queue(position, files)


def chosen_of(position: Position) -> Chosen | None:
    """Return what the user chose to position against; None if that has been deleted."""
    by_kind: dict[str, Chosen | None] = {"auto": "auto", "files": "files"}
    return (by_kind | {"dataset": position.dataset, "run": position.run})[position.against]


def checked_choices(options: Mapping[str, Any], position: Position | None = None) -> PositionChoices:
    """Read the options of a new position, or those that change one. Raises InputError for what is sure to fail."""
    options = {**position.options, **options} if position else options
    texts = {name: plain(str(value), _MOST_CHARACTERS + 1) for name, value in options.items()}
    for name, text in texts.items():
        if len(text) > _MOST_CHARACTERS:
            raise InputError(f"{name} is too long.", f"Give at most {_MOST_CHARACTERS:,} characters.")

    choices = PositionChoices.parse(texts)
    if position and position.report:
        _check_frame(position, choices)
    return choices


def _check_frame(position: Position, choices: PositionChoices) -> None:
    """Try the transformation on the report's track, so that a system that is refused there does not cost the report."""
    report, before = position.report, position.options
    source = report["frame"]["source"]
    if report["method"] == "network" and not choices.base_position:
        follows_given = choices.frame == "given"
    else:
        has_table = not is_of_orbits(source) and not before.get("base_position")  # of coordinates, among the files
        follows_given = bool(choices.base_position) or has_table
    frame = choices.given_frame() if follows_given else source if is_of_orbits(source) else "ITRF2020"

    track = report["track"]
    places = to_cartesian(np.radians(track["latitude"]), np.radians(track["longitude"]), np.array(track["height"]))
    time = from_datetime(datetime.fromisoformat(report["start"]))
    try:
        reframe(places, time, frame, choices.crs, choices.year())
    except InputError as error:
        raise InputError(error.cause, f"{error.remedy} Nothing was changed, and the report stays.") from None


def _rearrange(position: Position, moved: Collection[int], removed: Collection[int]) -> None:
    """Move and delete files, within a transaction."""
    if not (moved or removed):
        return

    for file in position.files.all():
        if file.pk in removed:
            transaction.on_commit(partial(default_storage.delete, file.file.name), robust=True)
            file.delete()
        elif file.pk in moved:
            file.is_rovers = not file.is_rovers
            file.save()
    if not position.files.filter(is_rovers=True).exists():
        raise InputError("That would leave the rover with no file.", "Keep one, or move another to the rover's.")
    position.header = None  # it may be another receiver's now


def _choose(position: Position, against: Chosen) -> None:
    position.dataset = position.run = None
    if isinstance(against, PredictionRun):
        check_run(against)
        position.against, position.dataset, position.run = Position.Against.RUN, against.dataset, against
    elif isinstance(against, Dataset):
        position.against, position.dataset = Position.Against.DATASET, against
    else:
        position.against = against


def _check_room(position: Position, files: Sequence[File]) -> None:
    """Refuse more work or more files than one user may have."""
    under_way = Position.objects.filter(owner=position.owner, status__in=ACTIVE).exclude(pk=position.pk or 0)
    if under_way.count() >= _MOST_ACTIVE:
        raise InputError(f"You have {_MOST_ACTIVE} positions under way.", "Wait for one, or cancel it.")
    if not (position.pk and position.is_active):
        quotas.check_new_job(position.owner)
    if not files:
        return

    quotas.check_storage(position.owner, sum(file.size for file in files))
    for file in files:
        check_size(file.name or "", file.size)

    most_mb, most_files = settings.LIMITS["positions_mb"], settings.LIMITS["files"]
    kept = PositionFile.objects.filter(position__owner=position.owner).aggregate(
        size=Sum("size", default=0), count=Count("pk")
    )
    if kept["size"] + sum(file.size for file in files) > most_mb * 2**20 or kept["count"] + len(files) > most_files:
        raise InputError(
            f"The files of your positions would pass the limit of {most_mb:,} MB or {most_files:,} files.",
            "Delete some positions, or send the files packed.",
        )


def _stored(files: Sequence[File], store: Store, is_rovers: bool) -> list[PositionFile]:
    return [
        PositionFile(
            is_rovers=is_rovers, name=plain(file.name or ""), size=file.size, file=store(new_file_name(), file)
        )
        for file in files
    ]


def drop_file(position: Position, field: str) -> None:
    """Empty a field, and delete its file when the transaction is committed."""
    if name := getattr(position, field).name:
        transaction.on_commit(partial(default_storage.delete, name), robust=True)
    setattr(position, field, "")


def _reset(position: Position) -> None:
    for name in ("stage", "progress", "error", "warnings", "report", "started", "finished"):
        setattr(position, name, Position._meta.get_field(name).get_default())  # type: ignore[union-attr]
    position.status = Status.QUEUED
    position.created = timezone.now()


def _queue(position: Position, files: list[PositionFile]) -> None:
    for file in files:
        file.position = position
    PositionFile.objects.bulk_create(files)

    Task.objects.create(position=position, kind=Task.Kind.POSITION)
    transaction.on_commit(broker.send_due)
