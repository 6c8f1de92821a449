from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.formats.identify import read_files
from engine.simulation.flight import write_flight
from engine.simulation.network import NORWAY, Scenario, Simulation, positions_of, scattered
from webapp.operations.management import base


class Command(base.Command):
    help = "Write a simulated network as ordinary files in FOLDER/files, and its truth in FOLDER/truth."
    uses_database = False

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("folder", type=Path)
        parser.add_argument(
            "--stations",
            type=int,
            metavar="N",
            help="this many stations about 60 km apart; by default Zhang's Norway network",
        )
        parser.add_argument("--coordinates", type=Path, metavar="FILE", help="the stations of this coordinate table")
        parser.add_argument("--hours", type=float, default=Scenario.hours)
        parser.add_argument("--seed", type=int, default=0)
        parser.add_argument(
            "--flight",
            action="store_true",
            help="add an aircraft that flies 210 km out from the first station",
        )

    def handle(
        self,
        folder: Path,
        stations: int | None,
        coordinates: Path | None,
        hours: float,
        seed: int,
        flight: bool,
        **_: Any,
    ) -> None:
        stations_in_range = stations is None or 1 <= stations <= 999
        hours_in_range = 0.05 <= hours <= 24 * 31
        if not (stations_in_range and hours_in_range and seed >= 0):
            raise InputError(
                "The request is out of range.",
                "Give 1 to 999 stations, 0.05 to 744 hours, and a seed of 0 or more.",
            )

        if coordinates:
            positions = _read_positions(coordinates)
        elif stations:
            positions = scattered(stations, seed)
        else:
            positions = positions_of(NORWAY)

        # An aircraft needs closer epochs than a fixed station.
        interval_s = 10.0 if flight else 30.0
        scenario = Scenario(stations=positions, hours=hours, seed=seed, interval_s=interval_s)
        with self.progress() as show:
            simulation = Simulation(scenario)
            simulation.write(folder, lambda share: show("Simulating", share))
            if flight:
                write_flight(simulation, folder)

        self.note(
            f"Wrote {len(positions)} simulated stations to {folder / 'files'}, and the truth to {folder / 'truth'}."
        )


def _read_positions(path: Path) -> dict[str, Floats]:
    """Each station's Earth-fixed position, by its name."""
    reading = read_files(path)[0]
    if reading.kind != "coordinates":
        raise reading.error or InputError(
            "This is no coordinate table.",
            "Give name, latitude, longitude and height.",
            file=reading.name,
        )

    # The names become parts of file names, so only their letters and digits are kept.
    table = reading.contents[0]
    names = ["".join(filter(str.isalnum, name)) for name in table.name.tolist()]
    return dict(zip(names, table.position, strict=True))
