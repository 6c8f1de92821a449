"""Position a rover in the background."""

import tempfile
import zipfile
from functools import partial

from django.utils import timezone

from engine import __version__
from engine.core.array_file import Archive, write_archive
from engine.core.errors import InputError
from engine.exports.zips import zip_entry
from engine.positioning.solution import Positions
from webapp.catalog.bulk import plain
from webapp.catalog.importing import Source, storing
from webapp.catalog.models import Dataset, circle_of
from webapp.runs import jobs
from webapp.runs.models import Position, PositionFile, PredictionRun, Status
from webapp.runs.positions.choices import PositionChoices
from webapp.runs.positions.queueing import drop_file, new_file_name
from webapp.runs.positions.reading import GivenFiles, read_given
from webapp.runs.positions.solving import Against, hand_over, solve
from webapp.runs.queue.leases import Lease


def position_rover(lease: Lease) -> None:
    """Solve a position, unless its solution is already stored, and store its report and its files."""
    position = lease.task.position
    assert position

    choices = PositionChoices.parse(position.options)
    given = read_given(_sources(position, is_rovers=True), _sources(position, is_rovers=False), choices.hints())
    with lease.changing():  # so that the form has the header's antenna, even if the solution fails
        position.if_active().update(
            name=plain(given.observed[0].name), header=given.header(), simulated=given.rover.simulated
        )

    positions = _kept_solution(position) or _new_solution(lease, position, given, choices)

    lease.report("Writing the report", 0.98)
    delivery = hand_over(given, positions, choices)
    with storing() as store, tempfile.TemporaryFile() as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in delivery.files.items():
                archive.writestr(zip_entry(archive, name, timezone.now()), content)

        stored_name = store(new_file_name(), file)
        with lease.committing():
            jobs.end(
                position,
                Status.DONE,
                report=delivery.report,
                result=stored_name,
                warnings=[plain(doubt) for doubt in delivery.report["doubts"]],
                simulated=positions.simulated,
            )


def _sources(position: Position, is_rovers: bool) -> list[Source]:
    def read(row: PositionFile) -> bytes:
        with row.file.open("rb") as file:
            return file.read()

    return [(row.name, partial(read, row)) for row in position.files.filter(is_rovers=is_rovers)]


def _kept_solution(position: Position) -> Positions | None:
    if not position.solution or position.engine_version != __version__:
        return None
    with position.solution.open("rb") as file:
        return Archive(file).load("positions", Positions)


def _new_solution(lease: Lease, position: Position, given: GivenFiles, choices: PositionChoices) -> Positions:
    """Solve, and store the solution at once, so that a wrong choice of frame does not need a second solution."""
    solved = solve(given, _against(position), choices.for_solver(), lease.report)

    with storing() as store, tempfile.TemporaryFile() as file:
        write_archive(file, [("positions", solved.positions)])
        fields = {"solution": store(new_file_name(), file), "engine_version": __version__}

        with lease.changing():
            drop_file(position, "solution")  # an earlier version may have stored one

            # The dataset or the run may have been deleted meanwhile.
            dataset = Dataset.objects.filter(pk=solved.dataset.pk).first() if solved.dataset else None
            run = PredictionRun.objects.filter(pk=solved.run_id or 0).only("pk").first()
            if position.against == Position.Against.DATASET:
                dataset = Dataset.objects.filter(pk=position.dataset_id or 0).first()
            position.if_active().update(dataset=dataset, run=run, **fields)
    return solved.positions


def _against(position: Position) -> Against:
    """Look up the run or the dataset that the owner chose, and check that the owner may still read it."""
    readable = Dataset.objects.readable_by(position.owner).annotate(circle=circle_of(position.owner))
    if position.against == Position.Against.AUTO:
        return readable
    if position.against == Position.Against.FILES:
        return None

    chosen = position.run if position.against == Position.Against.RUN else position.dataset
    if chosen is None or not readable.filter(pk=position.dataset_id or 0).exists():
        raise InputError(
            f"The {position.against} that was chosen has been deleted, or is no longer shared with you.",
            "Choose another, or let it be found.",
        )
    return chosen
