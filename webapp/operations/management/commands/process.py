from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from engine.core.errors import InputError, percent
from engine.formats.identify import find_files
from engine.pipeline.options import Options
from webapp.accounts.identity import named_user
from webapp.catalog.bulk import plain
from webapp.catalog.importing import add_files
from webapp.catalog.models import Dataset
from webapp.operations.management import base
from webapp.runs import jobs
from webapp.runs.describing import RunSerializer
from webapp.runs.models import PredictionRun


class Command(base.Command):
    help = "Import files, folders or archives as a dataset, and run it."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("paths", nargs="+", metavar="PATH", type=Path)
        base.add_set(parser, f"an option of the run: {', '.join(Options().as_dict())}")
        base.add_hints(parser)
        parser.add_argument("--name", help="of the dataset; by default that of the first path")
        parser.add_argument("--user", help="who owns it; by default the local owner")
        parser.add_argument("--public", action="store_true", help="let everyone read it")
        parser.add_argument("--json", action="store_true", help="print the run as the API gives it")

    def handle(self, paths: list[Path], **options: Any) -> None:
        # The options are checked first, so that a slip in them leaves no dataset behind.
        choices = Options.parse(base.pairs(options["set"]))
        hints = base.hints(options["hint"])
        sources = [(name, path.read_bytes) for name, path in find_files(paths)]
        if not sources:
            raise InputError("The folder is empty.", "Give one with RINEX files or zenith delays.", file=str(paths[0]))

        dataset = Dataset(
            name=plain(options["name"] or paths[0].resolve().name, most=200),
            owner=named_user(options["user"]),
            visibility="public" if options["public"] else "private",
        )
        with self.progress() as show:
            add_files(dataset, sources, hints, progress=lambda share: show("Reading the files", share))

        run = jobs.start_run(dataset, choices.as_dict(), send=False)
        self.finish(run)

        if options["json"]:
            self.print_json(RunSerializer(run).data)
        else:
            self._print_outcome(run)

    def _print_outcome(self, run: PredictionRun) -> None:
        noun = "simulated dataset" if run.simulated else "dataset"
        self.stdout.write(f"Run {run.pk} of {noun} {run.dataset_id} is done. Anchor: {run.anchor}.")
        if run.ambiguities:
            fixed = percent(run.ambiguities["fixed_fraction"], 1)
            self.stdout.write(f"{fixed} of the observations rest on fixed integers.")
        self.stdout.write("\n".join(run.verdict))
