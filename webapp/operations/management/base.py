"""What the commands share: the database, errors without a traceback, options and progress."""

import json
import os
import sys
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django.conf import settings
from django.core.management import BaseCommand, CommandError, call_command
from django.db import OperationalError, connection
from django.db.migrations.executor import MigrationExecutor
from filelock import FileLock
from tqdm import tqdm

from engine.core.errors import InputError, quoted
from engine.formats.identify import check_hints
from engine.pipeline.job import Progress
from webapp.runs import execution
from webapp.runs.models import PredictionRun, Status, Study


class Command(BaseCommand):
    requires_system_checks: list[str] = []
    uses_database = True

    def execute(self, *args: Any, **options: Any) -> Any:
        try:
            if self.uses_database:
                _migrate()
            return super().execute(*args, **options)
        except InputError as error:
            raise CommandError(str(error)) from error
        except BrokenPipeError:  # as into `head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return None
        except OSError as error:
            raise CommandError(
                f"{error.filename or 'A file or port'}: {error.strerror or error}. Check the path, "
                "its rights and the free space."
            ) from error
        except OperationalError as error:
            raise CommandError(
                f"The database cannot be used: {error} Check DATABASE_URL and the free space."
            ) from error
        except KeyboardInterrupt:
            raise CommandError("Interrupted.", returncode=130) from None

    def print_json(self, content: Any) -> None:
        self.stdout.write(json.dumps(content, indent=2, ensure_ascii=False))

    def note(self, message: str) -> None:
        self.stderr.write(message, style_func=str)

    @contextmanager
    def progress(self) -> Iterator[Progress]:
        """A bar on a terminal; elsewhere a line for each stage."""
        with tqdm(total=1.0, bar_format="{desc:<26}{bar}{percentage:4.0f}%", disable=None, leave=False) as bar:
            stages = [""]

            def show(stage: str, share: float) -> None:
                if not bar.disable:
                    bar.set_description_str(stage, refresh=False)
                    bar.update(min(share, 1.0) - bar.n)
                elif stage != stages[-1]:
                    self.note(f"{stage}…")
                    stages.append(stage)

            yield show

    def finish(self, job: PredictionRun | Study) -> None:
        """Execute the job here, and fail as it does."""
        with self.progress() as show:
            execution.finish(job, show)
        if job.status != Status.DONE:
            raise CommandError(job.error or f"{job} was {job.status}.")
        for warning in job.warnings:
            self.note(f"Warning: {warning}")


def _migrate() -> None:
    with FileLock(settings.DATA_DIR / "migrate.lock"):
        executor = MigrationExecutor(connection)
        if executor.migration_plan(executor.loader.graph.leaf_nodes()):
            call_command("migrate", verbosity=0, skip_checks=True)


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
    if wrong := [text for text in texts if "=" not in text]:
        raise InputError(f"{quoted(wrong[0])} is no setting.", "Write it as KEY=VALUE.")
    return {key.strip(): value for key, value in (text.split("=", 1) for text in texts)}


def hints(texts: list[str]) -> dict[str, dict[str, str]]:
    by_file: dict[str, dict[str, str]] = {}
    for target, value in pairs(texts).items():
        file, _, key = target.rpartition(":")
        by_file.setdefault(file, {})[key] = value
    check_hints(by_file)
    return by_file


def find_run(text: str) -> PredictionRun:
    """By its number, or `latest`."""
    runs = PredictionRun.objects.select_related("dataset")
    run = (
        runs.filter(status=Status.DONE).first()
        if text == "latest"
        else runs.filter(pk=text).first()
        if text.isdecimal() and len(text) < 18
        else None
    )
    if not run:
        raise InputError(f"There is no run {quoted(text)}.", "Give the id that `process` printed, or latest.")
    return run
