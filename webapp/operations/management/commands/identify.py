from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from engine.core.errors import InputError
from engine.formats.identify import read_upload
from webapp.operations.management import base


class Command(base.Command):
    help = "Read one file as an upload would, and say what it is."
    uses_database = False

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)
        base.add_hints(parser)
        parser.add_argument("--json", action="store_true")

    def handle(self, file: Path, **options: Any) -> None:
        readings = list(read_upload(file.name, file.read_bytes(), base.hints(options["hint"])))
        errors = [reading.error for reading in readings if reading.error]
        if not any(reading.contents for reading in readings):
            raise (
                errors[0]
                if errors
                else InputError(
                    " ".join(readings[0].warnings if readings else ["It is empty."]),
                    "Give a data file.",
                    file=file.name,
                )
            )
        summaries = [reading.summary() for reading in readings]
        if options["json"]:
            # An archive is described by its observations, else by its largest file, and lists all.
            main = max(summaries, key=lambda summary: (summary["kind"] == "observations", summary["records"]))
            return self.print_json(
                main
                | {"warnings": main["warnings"] + [str(error) for error in errors]}
                | ({"files": summaries} if summaries[1:] else {})
            )
        for summary in summaries:
            span = f", {summary['first']} to {summary['last']} ({summary['time_scale']})" if summary["first"] else ""
            self.stdout.write(
                summary["error"] or f"{summary['name']}: {summary['kind']}, {summary['records']:,} records{span}"
            )
            for warning in summary["warnings"]:
                self.stdout.write(f"  {warning}")
        return None
