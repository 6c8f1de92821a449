from argparse import ArgumentParser
from pathlib import Path
from typing import Any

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
            "--flight", action="store_true", help="add an aircraft that flies 210 km out from the first station"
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
        if not (0.05 <= hours <= 24 * 31 and seed >= 0 and (stations is None or 1 <= stations <= 999)):
            raise InputError(
                "The request is out of range.", "Give 1 to 999 stations, 0.05 to 744 hours, and a seed of 0 or more."
            )
        places = scattered(stations, seed) if stations else positions_of(NORWAY)
        if coordinates:
            reading = read_files(coordinates)[0]
            if reading.kind != "coordinates":
                raise reading.error or InputError(
                    "This is no coordinate table.", "Give name, latitude, longitude and height.", file=reading.name
                )
            places = {
                "".join(filter(str.isalnum, name)): p
                for name, p in zip(reading.contents[0].name.tolist(), reading.contents[0].position, strict=True)
            }
        with self.progress() as show:
            simulation = Simulation(Scenario(places, hours, seed, interval_s=10.0 if flight else 30.0))
            simulation.write(folder, lambda share: show("Simulating", share))
            if flight:
                write_flight(simulation, folder)
        self.note(f"Wrote {len(places)} simulated stations to {folder / 'files'}, and the truth to {folder / 'truth'}.")
