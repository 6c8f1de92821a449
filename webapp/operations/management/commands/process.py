from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from django.core.management import CommandError

from engine.core.errors import InputError, counted, listed, quoted
from engine.core.memory import reuse_freed_memory
from engine.formats.identify import find_files
from engine.pipeline.options import Options
from webapp.accounts.identity import named_user
from webapp.catalog import selection
from webapp.catalog.bulk import plain
from webapp.catalog.importing import Source, add_files
from webapp.catalog.models import DataFile, Dataset
from webapp.operations.management import base
from webapp.runs import behind, fetching, jobs
from webapp.runs.behind import State
from webapp.runs.models import PredictionRun, Status
from webapp.sources import archives


class Command(base.Command):
    help = "Import files, folders or archives as a dataset, and run it. Or add them to one, and run the changed days."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("paths", nargs="*", metavar="PATH", type=Path)
        parser.add_argument(
            "--dataset",
            metavar="ID",
            help="add the files to this dataset, and run only the days that are behind; with no PATH, just run those",
        )
        parser.add_argument("--all", action="store_true", help="with --dataset, run all its days again")
        parser.add_argument("--start", metavar="T", help="run only from this date or UTC time, changed or not")
        parser.add_argument("--end", metavar="T", help="run only up to this time, or through this date")
        base.add_set(parser, f"an option of the run: {', '.join(Options().as_dict())}")
        base.add_hints(parser)
        parser.add_argument("--fetch", action="store_true", help="also download what the dataset lacks")
        parser.add_argument("--name", help="of the dataset; by default that of the first path")
        parser.add_argument("--user", help="who owns it; by default the local owner")
        parser.add_argument("--public", action="store_true", help="let everyone read it")
        parser.add_argument(
            "--json",
            action="store_true",
            help="print the run as the API gives it; with --dataset, also all runs and the days still open",
        )

    def handle(self, paths: list[Path], **options: Any) -> None:
        # The options are checked first, so that a slip in them leaves no dataset behind.
        choices = base.pairs(options["set"])
        Options.parse(choices)
        hints = base.hints(options["hint"])
        span = {name: jobs.date_or_time(str(options[name]), f"--{name}") for name in ("start", "end") if options[name]}
        if options["fetch"]:
            archives.require_allowed()
        sources = _sources(paths)
        dataset = _new_dataset(paths, options) if options["dataset"] is None else _existing_dataset(options)

        files = []
        if sources:
            reuse_freed_memory()
            with self.progress() as show:
                files = add_files(dataset, sources, hints, progress=lambda share: show("Reading the files", share))

        if options["dataset"] is None:
            self._run_new(dataset, choices, span, options)
        else:
            self._note_files(dataset, files)
            self._bring_up_to_date(dataset, choices, span, options)
            if files and all(file.kind == "refused" for file in files):
                raise CommandError("None of the files could be read.")

    def _run_new(
        self, dataset: Dataset, choices: dict[str, str], span: dict[str, Any], options: dict[str, Any]
    ) -> None:
        run = jobs.start_run(dataset, choices, send=False, fetch=options["fetch"], **span)
        try:
            self.finish(run)
        except CommandError as error:
            if run.stage == fetching.NOT_AVAILABLE:
                raise CommandError(f"{error} The files are kept as dataset {dataset.pk}.") from error
            if options["fetch"] and not run.inputs:  # the download did not bring enough to start
                raise CommandError(f"{error} The files are kept. To try again: fetch --dataset {dataset.pk}") from error
            raise

        if options["json"]:
            from webapp.runs.serializers.runs import RunSerializer  # only here, as the API's libraries are slow to load

            self.print_json(RunSerializer(run).data)
        else:
            self.print_outcome(run)
        base.fail_if_interrupted(run)

    def _note_files(self, dataset: Dataset, files: Sequence[DataFile]) -> None:
        """Name the new files that add nothing, and those that do not take an earlier file's place."""
        for file in files:
            if file.error:
                self.note(f"Warning: {file.error}")

        weather = dataset.files.filter(pk__in=[file.pk for file in files if file.kind == "weather"])
        for finding in selection.weather_findings(dataset, weather):
            self.note(f"Warning: {finding}")

        # Only a file that repeats another is skipped although it was recognised.
        repeated = [file.name for file in files if file.kind == "skipped" and file.format]
        if repeated:
            self.note(f"The dataset already has {listed(repeated, 3)}.")

        for file in files:
            if file.first and _has_namesake(file):
                self.note(
                    f"Warning: {file.name} overlaps an earlier file of that name, and both are used. "
                    "If it is to replace that one, remove the earlier on the dataset's page."
                )

    def _bring_up_to_date(
        self, dataset: Dataset, choices: dict[str, str], span: dict[str, Any], options: dict[str, Any]
    ) -> None:
        """Run the days that are behind, or what was asked for. A run that fails does not hold up the others."""
        if span or options["all"] or selection.is_models_alone(dataset):
            inherited = behind.options_for(dataset, choices)
            runs = [jobs.start_run(dataset, inherited, send=False, fetch=options["fetch"], **span)]
            message = "Running that span." if span else "Running all days."
        else:
            update = behind.run_changed_days(dataset, choices, send=False, fetch=options["fetch"])
            message = update.message
            if choices and not update.runs:
                message += " To run its days again with other options, add --all."

            # A run that was left by a command that was stopped would otherwise wait for a worker for ever.
            under_way = {day.run for day in update.days if day.run and day.state == State.RUNNING}
            runs = sorted([*under_way, *update.runs], key=lambda run: run.pk)

        if runs or options["json"]:
            self.note(message)
        else:
            self.stdout.write(message)

        for run in runs:
            self._finish_and_tell(run, is_quiet=options["json"])

        # Every day that is still not up to date is named, but a failure that has just been told is not told twice.
        outcome = behind.Update(runs, behind.days_of(dataset, choices))
        for stretch in behind.stretches(outcome.open_days):
            if stretch[0].run not in runs:
                self.note(f"{behind.in_words(stretch)}: {stretch[0].state}. {stretch[0].reason}")
        if options["json"]:
            self._print_update(dataset, message, outcome)

        failed = [run for run in runs if run.status != Status.DONE]
        if failed:
            raise CommandError(f"{counted(len(failed), 'run')} of {len(runs)} did not finish. The files are kept.")
        for run in runs:
            base.fail_if_interrupted(run)

    def _finish_and_tell(self, run: PredictionRun, is_quiet: bool) -> None:
        try:
            self.finish(run)
        except CommandError as error:
            self.note(f"{run} is {run.status}. {error}")
            return
        if not is_quiet:
            self.print_outcome(run)

    def _print_update(self, dataset: Dataset, message: str, outcome: behind.Update) -> None:
        from webapp.runs.serializers.runs import RunSerializer  # only here, as the API's libraries are slow to load
        from webapp.runs.serializers.updating import DaySerializer

        runs = PredictionRun.objects.filter(pk__in=[run.pk for run in outcome.runs]).order_by("pk")
        described = RunSerializer(runs, many=True).data

        # The last run's fields stand at the top too, where a script finds those of a new dataset's run.
        self.print_json(
            {
                **(described[-1] if described else {}),
                "dataset": dataset.pk,
                "message": message,
                "runs": described,
                "days": DaySerializer(outcome.open_days, many=True).data,
            }
        )


def _sources(paths: list[Path]) -> list[Source]:
    sources: list[Source] = [(name, path.read_bytes) for name, path in find_files(paths)]
    if paths and not sources:
        raise InputError("The folder is empty.", "Give one with RINEX files or zenith delays.", file=str(paths[0]))
    return sources


def _new_dataset(paths: list[Path], options: dict[str, Any]) -> Dataset:
    if not paths:
        raise InputError(
            "There is nothing to process.", "Give a PATH, or --dataset ID to run a dataset's changed days."
        )
    return Dataset(
        name=plain(options["name"] or paths[0].resolve().name, most=200),
        owner=named_user(options["user"]),
        visibility="public" if options["public"] else "private",
    )


def _existing_dataset(options: dict[str, Any]) -> Dataset:
    if options["name"] or options["public"]:
        raise InputError("--name and --public are for a new dataset.", "Leave them out, and change it on its page.")

    dataset = base.find_dataset(str(options["dataset"]))
    if options["user"] and not dataset.is_writable_by(named_user(options["user"])):
        raise InputError(f"Dataset {dataset.pk} is not {quoted(options['user'])}'s.", "Name its owner, or no user.")
    return dataset


def _has_namesake(file: DataFile) -> bool:
    """Whether an earlier file has the same name, and data for much of the same time."""
    assert file.first and file.last
    middle = file.first + (file.last - file.first) / 2
    earlier = file.dataset.files.filter(name=file.name, kind=file.kind, pk__lt=file.pk)
    return earlier.filter(first__lte=middle, last__gte=middle).exists()
