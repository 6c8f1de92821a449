from argparse import ArgumentParser
from datetime import datetime
from pathlib import Path
from typing import Any

from engine.core.errors import InputError
from engine.exports import FORMATS, Request
from engine.geodesy.time import from_datetime
from engine.pipeline.maps import SURFACES
from webapp.operations.management import base
from webapp.runs.exporting import checked_request, describe_surface


class Command(base.Command):
    help = "Write a run's result in a format that other tools read."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("run", help="its id, or latest")
        parser.add_argument("format", choices=FORMATS)
        parser.add_argument("file", type=Path)
        parser.add_argument(
            "--time",
            type=datetime.fromisoformat,
            help="of the map, in UTC; by default all for netcdf, else the middle of the run",
        )
        parser.add_argument(
            "--times",
            type=datetime.fromisoformat,
            nargs="+",
            default=[],
            metavar="TIME",
            help="for insar-stack and netcdf: several, as 2024-02-03T16:42",
        )
        parser.add_argument(
            "--surface",
            choices=SURFACES,
            help="the ground, or one height; by default the ground for gacos and insar-stack, "
            "and for the others if the dataset has a terrain",
        )
        parser.add_argument("--height", type=float, help="of a level surface, ellipsoidal; by default the stations'")
        parser.add_argument("--heights", type=float, nargs="+", default=[], help="for netcdf: a third axis, in metres")
        parser.add_argument("--cells", type=int, help=f"along the map's longer side; by default {Request.cells}")
        parser.add_argument("--pixel-m", type=float, help="in place of --cells; for insar-stack by default 90")
        parser.add_argument("--bounds", type=float, nargs=4, metavar=("WEST", "EAST", "SOUTH", "NORTH"))

    def handle(self, run: str, format: str, file: Path, time: datetime | None, **options: Any) -> None:
        if options["pixel_m"] is not None and not 1 <= options["pixel_m"] <= 1_000_000:
            raise InputError(f"A pixel cannot be {options['pixel_m']:g} m wide.", "Give from 1 to 1,000,000 m.")

        request = checked_request(
            base.find_run(run),
            format,
            time=from_datetime(time) if time else None,
            times=[from_datetime(moment) for moment in options["times"]],
            **{name: options[name] for name in ("surface", "height", "heights", "cells", "pixel_m", "bounds")},
        )

        stream = FORMATS[format].stream
        if stream is None:
            # A format may have further files, named as the first with an ending added.
            for ending, content in FORMATS[format].write(request).items():
                target = file.with_name(file.name + ending)
                target.write_bytes(content)
                self.note(f"Wrote {target}")
        else:
            # An earlier file of the same name stays until the new one is whole.
            draft = file.with_name(file.name + ".part")
            try:
                with draft.open("w+b") as stream_target, self.progress() as show:
                    stream(request, stream_target, show)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)
            self.note(f"Wrote {file}")

        if FORMATS[format].is_map:
            self.note(f"Surface: {describe_surface(format, request)}.")
