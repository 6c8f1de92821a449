import shutil
from argparse import ArgumentParser
from datetime import date
from pathlib import Path
from typing import Any

from engine.core.errors import InputError, counted
from engine.core.whole_file import replacing
from engine.exports.verdicts.files import as_text
from engine.pipeline.options import Options
from webapp.accounts.identity import named_user
from webapp.api.exports import ExportSerializer
from webapp.operations.management import base
from webapp.operations.management.scene_arguments import LIKE, PLAIN_OPTIONS, add_scene_arguments, scene_choices
from webapp.runs import execution, fetching, scene_orders
from webapp.runs.models import Fetch, Status
from webapp.runs.serializers.fetches import FetchSerializer, PlanSerializer
from webapp.runs.serializers.runs import RunSerializer
from webapp.sources.downloads.networks import Plan


class Command(base.Command):
    help = "Make a dataset from the stations that a public network has in a box or around an InSAR scene, and run it."

    def add_arguments(self, parser: ArgumentParser) -> None:
        what = parser.add_mutually_exclusive_group(required=True)
        what.add_argument("--bounds", type=float, nargs=4, metavar=("WEST", "EAST", "SOUTH", "NORTH"))
        what.add_argument("--dataset", type=int, metavar="ID", help="instead, get what this dataset lacks")
        what.add_argument("--like", **LIKE)

        day: dict[str, Any] = {"type": date.fromisoformat, "metavar": "DATE"}
        parser.add_argument("--start", **day, help="the first day, as 2024-02-03")
        parser.add_argument("--end", **day, help="the last day, which is included; by default the first")
        parser.add_argument("--dates", **day, nargs="+", default=[], help="in place of those two: single days")
        parser.add_argument("--source", default="", metavar="NAME", help="ngl (default), igs, euref, noaa or centipede")
        parser.add_argument("--most-stations", type=int, metavar="N", help="by default 300, or 30 with RINEX")
        parser.add_argument("--list", action="store_true", help="only print the stations and the size of the download")
        parser.add_argument("--no-run", action="store_true", help="only download")
        base.add_set(parser, "an option of the run")
        parser.add_argument("--name", help="of the dataset; by default its network, place and days")
        parser.add_argument("--user", help="who owns it; by default the local owner")
        parser.add_argument("--public", action="store_true", help="let everyone read it")
        parser.add_argument(
            "--json", action="store_true", help="print the export, the run or the download, as the API does"
        )

        scene = add_scene_arguments(parser, "with --like", times_help="of the passes")
        scene.add_argument(
            "--output", type=Path, metavar="FILE", help="for the delays: FILE.h5 for MintPy, or FILE.zip"
        )

    def handle(self, **options: Any) -> None:
        run_options = Options.parse(base.pairs(options["set"])).as_dict()
        then: dict[str, Any] = {"run": not options["no_run"], "run_options": run_options}

        if options.get("like"):
            self._order_scene(options, run_options)
            return
        if any(options.get(name) for name in ("times", "output", *PLAIN_OPTIONS)):
            raise InputError("The times, the angles and the output are those of a scene.", "Give it with --like.")

        if options["bounds"] is None:
            if any(options[name] for name in ("start", "end", "dates", "source", "most_stations", "list")):
                raise InputError("A dataset's own files tell its stations and days.", "Give those with --bounds only.")
            fetch = fetching.start_fetch(base.find_dataset(str(options["dataset"])), **then, send=False)
        else:
            choices = ("bounds", "start", "end", "dates", "source", "most_stations")
            plan = fetching.plan_network(**{name: options[name] for name in choices})
            self.note(_in_words(plan))
            if options["list"]:
                self._print_plan(plan, options["json"])
                return

            owner = named_user(options["user"])
            visibility = "public" if options["public"] else "private"
            fetch = fetching.start_network(plan, owner, options["name"] or "", visibility, **then, send=False)

        self._download(fetch)
        self._run(fetch, options["json"])
        _require_done(fetch)

    def _order_scene(self, options: dict[str, Any], run_options: dict[str, Any]) -> None:
        """Download and run the scene's days, and write its delays."""
        if any(options[name] for name in ("start", "end", "dates", "no_run")):
            raise InputError("A scene's days are those of its passes, and are always run.", "Give them with --times.")
        output = options["output"]
        if output is None and not options["list"]:
            raise InputError("There is no file to write the delays to.", "Give it with --output.")

        choices = scene_choices(options, output)
        plan = scene_orders.plan_scene(choices, options["source"], options["most_stations"])
        self.note(_in_words(plan))
        if options["list"]:
            self._print_plan(plan, options["json"])
            return

        # The file is opened first, so that a wrong path costs no download.
        with replacing(output) as draft:
            owner = named_user(options["user"])
            visibility = "public" if options["public"] else "private"
            name = options["name"] or ""
            export = scene_orders.order_scene(plan, owner, choices, name, visibility, run_options, send=False)
            assert export.after

            fetch = export.after
            self._download(fetch)
            _require_done(fetch)
            assert fetch.run
            self.finish(fetch.run)

            with self.progress() as show:
                execution.finish(export, show)
            if export.status != Status.DONE:
                cause = export.error or f"{export} was {export.status}."
                raise InputError(cause, f"The data are kept: export dataset:{fetch.dataset_id} insar-delay ...")
            with export.file.open("rb") as stored:
                shutil.copyfileobj(stored, draft)

        self.note(f"Wrote {output}")
        if options["json"]:
            self.print_json(ExportSerializer(export).data)
        else:
            self.stdout.write(as_text(export.verdict))
        for warning in export.warnings:
            self.note(f"Warning: {warning}")

    def _download(self, fetch: Fetch) -> None:
        with self.progress() as show:
            execution.finish(fetch, show)
        if fetch.run is None:  # else the run goes ahead on what the dataset has
            _require_done(fetch)

        self.note(f"Dataset {fetch.dataset_id} has {counted(len(fetch.files), 'new file')}.")
        if fetch.stage == fetching.DONE_IN_PART:
            self.note(f"Part of the download failed. To try again: fetch --dataset {fetch.dataset_id}")
        for credit in dict.fromkeys(file["credit"] for file in fetch.files if file["credit"]):
            self.note(f"Data: {credit}")

    def _run(self, fetch: Fetch, as_json: bool) -> None:
        run = fetch.run
        if run is None:
            for warning in fetch.warnings:
                self.note(f"Warning: {warning}")
            if as_json:
                self.print_json(FetchSerializer(fetch).data)
            return

        self.finish(run)
        if as_json:
            self.print_json(RunSerializer(run).data)
        else:
            self.print_outcome(run)
        base.fail_if_interrupted(run)

    def _print_plan(self, plan: Plan, as_json: bool) -> None:
        if as_json:
            self.print_json(PlanSerializer(plan).data)
            return
        for station in plan.stations:
            self.stdout.write(f"{station.name:<9} {station.latitude:9.4f} {station.longitude:10.4f}")


def _require_done(fetch: Fetch) -> None:
    if fetch.status == Status.DONE:
        return
    cause = fetch.error or f"{fetch} was {fetch.status}."
    if fetching.is_worth_repeating(fetch):
        raise InputError(cause, f"To try again: fetch --dataset {fetch.dataset_id}")
    raise InputError(cause, f"Dataset {fetch.dataset_id} is kept.")


def _in_words(plan: Plan) -> str:
    stations = counted(len(plan.stations), "station")
    if len(plan.stations) < plan.available:
        stations += f" of {plan.available:,}"
    return f"{stations}, {counted(len(plan.days), 'day')}: about {plan.size_mb:,.0f} MB."
