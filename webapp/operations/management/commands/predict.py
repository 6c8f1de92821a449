from argparse import ArgumentParser
from pathlib import Path
from typing import Any

import numpy as np

from engine.core.errors import InputError, counted
from engine.exports.tables import to_csv
from engine.formats.tables.points import read_points
from engine.formats.tables.table import Table
from engine.formats.unpack import Unpacker
from engine.gnss.points import LOWEST_ELEVATION_DEG
from engine.pipeline.result import OutsideRunError
from webapp.operations.management import base
from webapp.runs import results

_LENGTHS = ("ztd_m", "ztd_sigma_m", "zwd_m", "zwd_sigma_m", "slant_m", "slant_sigma_m")


class Command(base.Command):
    help = "Print a table of points with the delay and its sigma at each."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("run", help="its id, or latest")
        parser.add_argument(
            "points",
            type=Path,
            help="time, latitude, longitude, height; optionally satellite, or azimuth and elevation",
        )
        base.add_hints(parser)

    def handle(self, run: str, points: Path, **options: Any) -> None:
        result = results.result_of(base.find_run(run))
        document = next(
            Unpacker().documents(points.name, points.read_bytes()), InputError("The archive is empty.", "Give a table.")
        )
        if isinstance(document, InputError):
            raise document
        document.hints = {key: value for own in base.hints(options["hint"]).values() for key, value in own.items()}
        if not (table := Table.find(document)):
            raise document.error(
                "No table of points was found.",
                "Give the columns time, latitude, longitude and height, and at least one row.",
            )
        wanted = read_points(table)
        try:
            answer = result.predict(wanted)
        except OutsideRunError as error:
            raise document.error(error.cause, error.remedy, table.lines[result.covers(wanted.time).argmin()]) from error
        if (unseen := np.isnan(answer.slant_m) & ((wanted.satellite > 0) | np.isfinite(wanted.elevation))).any():
            self.note(
                f"No slant delay in {counted(int(unseen.sum()), 'row')}: "
                f"the ray is below {LOWEST_ELEVATION_DEG:g}°, or the satellite has no orbit."
            )
        columns = {name: getattr(answer, name).round(5).tolist() for name in _LENGTHS}
        columns |= {
            "extrapolated": [str(flag).lower() for flag in answer.extrapolated.tolist()],
            "anchor": result.anchors(wanted.time),
        }
        columns |= {"simulated": [str(result.summary["simulated"]).lower()] * len(table)}
        own = [k for k, heading in enumerate(table.headings) if heading not in columns]
        rows = ([*(row[k] for k in own), *values] for row, *values in zip(table.rows, *columns.values(), strict=True))
        self.stdout.write(to_csv([*(table.headings[k] for k in own), *columns], rows), ending="")
