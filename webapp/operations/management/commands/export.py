from argparse import ArgumentParser
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

from engine.core.errors import InputError, listed
from engine.core.whole_file import replacing
from engine.exports import FORMATS, Request
from engine.exports.request import LEAST_PIXEL_M, MOST_PIXEL_M
from engine.exports.verdicts.files import as_text
from engine.exports.virtual.files import VIRTUAL_FORMATS
from engine.exports.virtual.order import FRAMES, Order, Place
from engine.geodesy.time import from_datetime
from engine.pipeline.maps import SHOWN_LAYERS, SURFACES
from engine.pipeline.round_times import LONGEST_STEP_MINUTES
from engine.prediction.model_field import UNTESTED
from webapp.operations.management import base
from webapp.operations.management.scene_arguments import LIKE, add_scene_arguments, scene_choices
from webapp.runs import virtual_stations
from webapp.runs.exporting import checked_request, describe_surface, export_warnings, surface_warnings
from webapp.runs.results import Source


class Command(base.Command):
    help = "Write a dataset's record, or a run's result, in a format that other tools read."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("run", help="dataset:ID for a dataset's record; or a run's id, or latest")
        parser.add_argument("format", choices=[*FORMATS, *VIRTUAL_FORMATS])
        parser.add_argument("file", type=Path)
        parser.add_argument(
            "--time",
            type=datetime.fromisoformat,
            help="of the map, in UTC; by default all for netcdf, else a run's middle or a record's newest",
        )
        parser.add_argument(
            "--start", type=datetime.fromisoformat, help="of a table, a cube or a virtual station, in UTC"
        )
        parser.add_argument("--end", type=datetime.fromisoformat, help="the last time, which is included")
        parser.add_argument("--step", type=int, metavar="MINUTES", help="of a table or a cube, on round times in UTC")
        parser.add_argument("--layer", choices=SHOWN_LAYERS, help="for geotiff and netcdf: the layer that comes first")
        parser.add_argument("--forecast", action="store_true", help="for those two: allow times past the last data")
        parser.add_argument("--slants", action="store_true", help="for sinex-tro: add the observed slant delays")
        parser.add_argument(
            "--crs", metavar="EPSG:N", help="for coordinates-csv and insar-stack: the system, by its code or its name"
        )
        parser.add_argument("--epoch", type=float, metavar="YEAR", help="for coordinates-csv: as a decimal year")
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

        scene = add_scene_arguments(parser, "for the InSAR formats", times_help="also for netcdf: several")
        scene.add_argument("--like", **LIKE)

        virtual = parser.add_argument_group("for vrs-rinex and vrs-rtcm")
        virtual.add_argument(
            "--position", type=float, nargs=3, metavar=("LAT", "LON", "HEIGHT"), help="degrees, and ellipsoidal metres"
        )
        virtual.add_argument("--rover", type=Path, help="a rover's file, which gives the position and the times")
        virtual.add_argument("--interval", type=float, help="in whole seconds; by default the nearest station's own")
        virtual.add_argument(
            "--frame", choices=FRAMES, default="orbits", help="given: that of the coordinates given for the stations"
        )

    def handle(self, run: str, format: str, file: Path, time: datetime | None, **options: Any) -> None:
        if format in VIRTUAL_FORMATS:
            self._write_virtual_station(base.find_source(run), format, file, options)
            return

        pixel_m = options["pixel_m"]
        if pixel_m is not None and not LEAST_PIXEL_M <= pixel_m <= MOST_PIXEL_M:
            raise InputError(
                f"A pixel cannot be {pixel_m:g} m wide.", f"Give from {LEAST_PIXEL_M} to {MOST_PIXEL_M:,} m."
            )

        step = options.get("step")
        if step is not None and not 1 <= step <= LONGEST_STEP_MINUTES:
            raise InputError(f"The step cannot be {step} minutes.", f"Give from 1 to {LONGEST_STEP_MINUTES:,}.")

        source = base.find_source(run)
        request = checked_request(
            source,
            format,
            **{name: from_datetime(options[name]) for name in ("start", "end") if options[name]},
            step_s=step and 60.0 * step,
            **{name: options.get(name) for name in ("slants", "crs", "epoch", "layer", "forecast")},
            time=from_datetime(time) if time else None,
            **scene_choices(options, file),
            **{name: options[name] for name in ("surface", "height", "heights", "cells", "pixel_m", "bounds")},
        )

        verdict = None
        stream = FORMATS[format].stream
        if stream is None:
            self._save(FORMATS[format].write(request), file)
        else:
            with replacing(file) as draft, self.progress() as show:
                verdict = stream(request, draft, show)
            self.note(f"Wrote {file}")

        if FORMATS[format].is_map:
            self.note(f"Surface: {describe_surface(format, request)}.")
        warnings = list(export_warnings(format, request, verdict))
        if verdict:
            self.stdout.write(as_text(verdict.as_dict()))
            warnings += surface_warnings(format, request)
        elif request.result.is_model_alone:
            warnings.append(UNTESTED)
        for warning in warnings:
            self.note(f"Warning: {warning}")

    def _save(self, contents: dict[str, bytes], file: Path) -> None:
        """Save an export. A format may have further files, named as the first with an ending added."""
        by_target = {file.with_name(file.name + ending): content for ending, content in contents.items()}

        # The files belong together, so none is replaced before all are written.
        with ExitStack() as drafts:
            for target, content in by_target.items():
                draft = drafts.enter_context(replacing(target))
                draft.write(content)
                draft.flush()

        for target in by_target:
            self.note(f"Wrote {target}")

    def _write_virtual_station(self, run: Source, name: str, file: Path, options: dict[str, Any]) -> None:
        order = _order(run, options)
        run = virtual_stations.narrowed(run, order)
        expected = virtual_stations.outlook(run, order)
        with self.progress() as show:
            station = virtual_stations.make(run, order, show)
        self._save(virtual_stations.written(run, name, station, file.name), file)

        latitude, longitude, height = order.place
        masters = dict.fromkeys(f"{source.name} at {source.distance_km:.1f} km" for source in station.sources)
        self.note(f"Position: {latitude:.9f} {longitude:.9f} {height:.4f}. {station.frame}")
        self.note(f"Made from {listed(masters)}. {expected['in_words']}")
        if expected["left_mm"] is not None:
            self.note(f"The sigma of the delay that is left in a double difference is {expected['left_mm']:.0f} mm.")
        self.note("Have the rover's program take the base's position from the file. RTKLIB does not by default.")
        for warning in station.warnings:
            self.note(f"Warning: {warning}")


def _order(run: Source, options: dict[str, Any]) -> Order:
    """Make the order for a virtual station. The command's options override what a rover's file says."""
    choices: dict[str, Any] = {}
    if rover := options["rover"]:
        choices = virtual_stations.choices_of(virtual_stations.order_from_rover(run, rover.name, rover.read_bytes()))
    if options["position"]:
        choices |= Place(*options["position"])._asdict()
    if not choices:
        raise InputError("A virtual station needs a place.", "Give --position LAT LON HEIGHT, or --rover FILE.")

    choices |= {name: from_datetime(options[name]) for name in ("start", "end") if options[name]}
    return virtual_stations.order_of(choices | {"interval_s": options["interval"], "frame": options["frame"]})
