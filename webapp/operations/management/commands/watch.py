import time
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.conf import settings
from django.db import close_old_connections

from engine.core.errors import InputError
from engine.geodesy.time import HOUR
from engine.pipeline.options import Options
from webapp.accounts.identity import named_user
from webapp.catalog.models import Dataset
from webapp.operations.management import base
from webapp.runs import execution
from webapp.runs.models import ACTIVE
from webapp.runs.queue import broker
from webapp.runs.watching import Watcher

_SHORTEST_INTERVAL_S = 0.1


class Command(base.Command):
    help = (
        "Import files as they arrive in a folder, and run each day when it is complete, and again when late files come."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("folder", type=Path)
        base.add_set(parser, "an option of the runs")
        base.add_hints(parser)
        parser.add_argument("--name", help="of the dataset; by default the folder's")
        parser.add_argument("--user", help="who owns it; by default the local owner")
        parser.add_argument(
            "--interval",
            type=float,
            default=30,
            metavar="S",
            help="between looks; a file must also rest this long",
        )
        parser.add_argument(
            "--patience",
            type=float,
            default=6,
            metavar="H",
            help="to wait for a missing station before running without it",
        )
        parser.add_argument("--once", action="store_true", help="look once and stop, as from cron")

    def handle(self, folder: Path, interval: float, patience: float, once: bool, **options: Any) -> None:
        if not folder.is_dir():
            raise InputError("There is no such folder.", "Check the path.", file=str(folder))
        base.exit_cleanly_when_terminated()
        choices = Options.parse(base.pairs(options["set"]))

        # A watcher that is started again goes on with its dataset.
        owner = named_user(options["user"])
        name = options["name"] or folder.resolve().name
        dataset = owner.datasets.filter(name=name).first()
        if dataset is None:
            dataset = Dataset.objects.create(name=name, owner=owner)

        watcher = Watcher(
            folder,
            dataset,
            options=choices.as_dict(),
            hints=base.hints(options["hint"]),
            settle_s=interval,
            patience_s=patience * HOUR,
        )
        if once:
            self._look(watcher)
            return

        while True:
            try:
                self._look(watcher)
            except InputError as error:  # the next files may put it right
                self.note(str(error))
            time.sleep(max(interval, _SHORTEST_INTERVAL_S))
            close_old_connections()

    def _look(self, watcher: Watcher) -> None:
        for file in watcher.import_new():
            self.note(file.error or f"{file.name}: {file.kind}")
        for refusal in watcher.refusals:
            self.note(refusal)
        for run in watcher.start_days():
            self.note(f"{run} is queued for {run.day}.")

        if settings.CELERY_BROKER_URL:
            broker.send_due()
            return

        # Without Celery the runs are done here, with any that an earlier watcher left unfinished.
        for run in watcher.dataset.runs.filter(status__in=ACTIVE).order_by("id"):
            execution.finish(run)
            outcome = run.error or " ".join(run.verdict[:1])
            self.note(f"{run} is {run.status}. {outcome}")
