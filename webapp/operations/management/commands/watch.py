import logging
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
from webapp.live.feeds import dataset_named
from webapp.operations.management import base
from webapp.runs import execution, fetching
from webapp.runs.daily import DailyRuns
from webapp.runs.models import ACTIVE, PredictionRun
from webapp.runs.queue import broker
from webapp.runs.queue.pool import Pool
from webapp.sources.folders import WatchedFolder

_SHORTEST_INTERVAL_S = 0.1
_log = logging.getLogger("tropnet.watch")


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
        self._told: set[str] = set()
        choices = Options.parse(base.pairs(options["set"]))

        # A watcher that is started again goes on with its dataset.
        owner = named_user(options["user"])
        dataset = dataset_named(owner, options["name"] or folder.resolve().name)
        if dataset.pk is None:
            dataset.save()

        self._dataset = dataset
        self._folder = WatchedFolder(folder, dataset, hints=base.hints(options["hint"]), settle_s=interval)
        self._days = DailyRuns(dataset, choices.as_dict(), patience_s=patience * HOUR)
        if once:
            self._look_once()
        else:
            self._keep_looking(max(interval, _SHORTEST_INTERVAL_S))

    def _look_once(self) -> None:
        self._look()

        if settings.CELERY_BROKER_URL:
            return

        # Without Celery the runs are done here, with any that an earlier watcher left unfinished.
        for fetch in self._dataset.fetches.filter(status__in=ACTIVE):
            execution.finish(fetch)
        for run in self._dataset.runs.filter(status__in=ACTIVE).order_by("id"):
            execution.finish(run)
            self._note_outcome(run)

    def _keep_looking(self, interval_s: float) -> None:
        """Look again and again. Other processes do the runs, so that none can hang this one or take its memory."""
        runs = self._dataset.runs.only("status", "error", "verdict", "left_out")
        awaited = list(runs.filter(status__in=ACTIVE).values_list("pk", flat=True))
        pool = Pool(has_standby=False)
        pool.start()
        try:
            while True:
                try:
                    awaited += [run.pk for run in self._look()]
                    for run in runs.filter(pk__in=awaited).exclude(status__in=ACTIVE).order_by("id"):
                        self._note_outcome(run)
                        awaited.remove(run.pk)
                except InputError as error:  # the next files may put it right
                    self.note(str(error))
                except Exception:  # as when the database or the storage is away for a while
                    _log.exception("A look at the folder failed. The next one tries again.")

                time.sleep(interval_s)
                close_old_connections()
        finally:
            pool.stop()

    def _look(self) -> list[PredictionRun]:
        """Import what is new, and queue the days that are ready."""
        for file in self._folder.import_new():
            self.note(file.error or f"{file.name}: {file.kind}")

        queued = self._days.start_days()
        for run in queued:
            self.note(f"{run} is queued for {run.day}.")
        fetching.queue_refreshes(send=False, datasets=Dataset.objects.filter(pk=self._dataset.pk))
        broker.send_due()

        # A refusal that lasts is told once.
        refusals = self._folder.refusals + self._days.refusals
        for refusal in refusals:
            if refusal not in self._told:
                self.note(refusal)
        self._told = set(refusals)
        return queued

    def _note_outcome(self, run: PredictionRun) -> None:
        outcome = run.error or " ".join(run.verdict[:1])
        self.note(f"{run} is {run.get_status_display().lower()}. {outcome}")
