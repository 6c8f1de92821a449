from argparse import ArgumentParser
from datetime import datetime
from pathlib import Path
from typing import Any

from engine.exports import FORMATS, Request
from engine.geodesy.time import from_datetime
from webapp.operations.management import base
from webapp.runs.queries.exports import export


class Command(base.Command):
    help = "Write a run's result in a format that other tools read."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("run", help="its id, or latest")
        parser.add_argument("format", choices=FORMATS)
        parser.add_argument("file", type=Path)
        parser.add_argument(
            "--time",
            type=datetime.fromisoformat,
            help="of the map; by default all for netcdf, else the middle of the run",
        )
        parser.add_argument(
            "--height",
            type=float,
            help="ellipsoidal; by default the terrain, else the stations' median",
        )
        parser.add_argument("--cells", type=int, default=Request.cells, help="along the map's longer side")
        parser.add_argument("--bounds", type=float, nargs=4, metavar=("WEST", "EAST", "SOUTH", "NORTH"))

    def handle(self, run: str, format: str, file: Path, time: datetime | None, **options: Any) -> None:
        files = export(
            base.find_run(run),
            format,
            time=from_datetime(time) if time else None,
            height=options["height"],
            cells=options["cells"],
            bounds=options["bounds"],
        )

        # A format may have further files, named as the first with an ending added.
        for ending, content in files.items():
            target = file.with_name(file.name + ending)
            target.write_bytes(content)
            self.note(f"Wrote {target}")
