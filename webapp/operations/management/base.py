"""What the commands share: the database, errors without a traceback, options and progress."""

import json
import os
import signal
import sys
from argparse import ArgumentParser
from contextlib import AbstractContextManager
from typing import Any

from django.conf import settings
from django.core.management import BaseCommand, CommandError, call_command
from django.db import OperationalError, connection
from django.db.migrations.executor import MigrationExecutor
from filelock import FileLock

from engine.core.errors import InputError, counted, percent, quoted
from engine.core.notes import from_plain_lists, only_notes, only_warnings
from engine.formats.identify import check_hints
from engine.pipeline.progress import Progress
from engine.pipeline.progress_bar import progress_bar
from webapp import disk
from webapp.catalog.models import Dataset
from webapp.catalog.storage_errors import DiskFullError, storage_error
from webapp.runs import execution
from webapp.runs.models import PredictionRun, Status, Study
from webapp.runs.record import DatasetRecord
from webapp.runs.results import Source

#: More would overflow the database's integers.
_MOST_ID_DIGITS = 17


class Command(BaseCommand):
    """Migrates the database if need be, and turns what a user can put right into a message."""

    requires_system_checks: list[str] = []
    uses_database = True

    def execute(self, *args: Any, **options: Any) -> Any:
        try:
            if self.uses_database:
                disk.keep_reserve()
                _migrate()
            return super().execute(*args, **options)
        except BrokenPipeError:  # as into `head`
            # Python flushes the output as it exits, which would fail again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return None
        except CommandError:
            raise
        except Exception as error:
            if message := _explain(error):
                raise CommandError(message) from error
            raise
        except KeyboardInterrupt:
            raise CommandError("Interrupted.", returncode=130) from None

    def print_json(self, content: Any) -> None:
        self.stdout.write(json.dumps(content, indent=2, ensure_ascii=False))

    def note(self, message: str) -> None:
        """Print a message on standard error, in no colour. Standard output has only the result."""
        self.stderr.write(message, style_func=str)

    def progress(self) -> AbstractContextManager[Progress]:
        """A bar on a terminal; elsewhere a line for each stage."""
        return progress_bar(self.note)

    def finish(self, job: PredictionRun | Study) -> None:
        """Execute the job here, and fail as it does."""
        with self.progress() as show:
            execution.finish(job, show)
        if job.status != Status.DONE:
            raise CommandError(job.error or f"{job} was {job.status}.")
        self.print_messages(job.warnings, getattr(job, "notes", None))

    def print_messages(self, warnings: list[str], notes: list[str] | None) -> None:
        """Print the notes among the warnings, and then the rest, where they are seen best."""
        messages = from_plain_lists(warnings, notes)
        for note in only_notes(messages):
            self.note(f"Note: {note}")
        for warning in only_warnings(messages):
            self.note(f"Warning: {warning}")

    def print_outcome(self, run: PredictionRun) -> None:
        noun = "simulated dataset" if run.simulated else "dataset"
        status = run.get_status_display().lower()
        self.stdout.write(f"Run {run.pk} of {noun} {run.dataset_id} is {status}. Anchor: {run.anchor}.")
        self.stdout.write(f"Background: {run.background_title}.")
        if run.ambiguities:
            fixed = percent(run.ambiguities["fixed_fraction"], 1)
            self.stdout.write(f"{fixed} of the observations rest on fixed integers.")
        self.stdout.write("\n".join(run.verdict))

        drifts = run.diagnostics.get("drift")
        if drifts and drifts[-1]["is_clear"]:
            sentence = (
                "From {time} the weather drifts {toward} at {speed_km_h:.0f} km/h, give or take {sigma_km_h:.0f}."
            )
            self.stdout.write(sentence.format(**drifts[-1]))


def _explain(error: Exception) -> str:
    """Give the cause and the remedy of an error that a user can put right. Any other gives an empty text."""
    explained = storage_error(error)
    if isinstance(explained, DiskFullError):
        return (
            f"{explained.cause} Free some space where the command writes its files, in the data folder "
            f"{settings.DATA_DIR} or in the temporary folder, and try again."
        )
    if explained or isinstance(error, InputError):
        return str(explained or error)
    if isinstance(error, OSError):
        subject = error.filename or "A file or port"
        return f"{subject}: {error.strerror or error}. Check the path, its rights and the free space."
    if isinstance(error, OperationalError):
        return f"The database cannot be used: {error} Check DATABASE_URL and the free space."
    return ""


def fail_if_interrupted(run: PredictionRun) -> None:
    """Tell a script by the exit status 3 that a run lacks days which a second try may bring."""
    if run.interrupted:
        days = counted(len(run.left_out), "day")
        raise CommandError(f"{run} lacks {days}, and not for the data's sake: see the warnings.", returncode=3)


def _migrate() -> None:
    """Apply pending migrations under a lock, since several commands may start at once."""
    with FileLock(settings.DATA_DIR / "migrate.lock"):
        executor = MigrationExecutor(connection)
        pending = executor.migration_plan(executor.loader.graph.leaf_nodes())
        if pending:
            call_command("migrate", verbosity=0, skip_checks=True)


def exit_cleanly_when_terminated() -> None:
    """Make SIGTERM unwind the stack, so that a task that is under way is given back."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())


def add_set(parser: ArgumentParser, help: str) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=help)


def add_hints(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--hint",
        action="append",
        default=[],
        metavar="[FILE:]KEY=VALUE",
        help="settle an ambiguous file, as in date_order=dmy or met.csv:pressure_unit=kPa",
    )


def pairs(texts: list[str]) -> dict[str, str]:
    """Read arguments of the form KEY=VALUE."""
    values = {}
    for text in texts:
        if "=" not in text:
            raise InputError(f"{quoted(text)} is no setting.", "Write it as KEY=VALUE.")
        key, value = text.split("=", 1)
        values[key.strip()] = value
    return values


def hints(texts: list[str]) -> dict[str, dict[str, str]]:
    """Read arguments of the form [FILE:]KEY=VALUE, by file. Those for all files are under the empty name."""
    by_file: dict[str, dict[str, str]] = {}
    for target, value in pairs(texts).items():
        file, _, key = target.rpartition(":")
        by_file.setdefault(file, {})[key] = value

    check_hints(by_file)
    return by_file


def find_dataset(text: str) -> Dataset:
    """Find a dataset by its id."""
    is_id = text.isdecimal() and len(text) <= _MOST_ID_DIGITS
    dataset = Dataset.objects.filter(pk=text).first() if is_id else None
    if dataset is None:
        shown = text if is_id else quoted(text)
        raise InputError(f"There is no dataset {shown}.", "Give the id that `process` or `fetch` printed.")
    return dataset


def find_run(text: str) -> PredictionRun:
    """Find a run by its number, or by `latest` for the newest that is done."""
    runs = PredictionRun.objects.select_related("dataset")
    run = None
    if text == "latest":
        run = runs.filter(status=Status.DONE).first()
    elif text.isdecimal() and len(text) <= _MOST_ID_DIGITS:
        run = runs.filter(pk=text).first()

    if run is None:
        raise InputError(f"There is no run {quoted(text)}.", "Give the id that `process` printed, or latest.")
    return run


def find_source(text: str) -> Source:
    """Find a dataset's record by `dataset:ID`, or else a run as `find_run` does."""
    kind, _, dataset_id = text.partition(":")
    return DatasetRecord(find_dataset(dataset_id)) if kind == "dataset" else find_run(text)
