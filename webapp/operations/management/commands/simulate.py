from argparse import ArgumentParser
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.formats.identify import read_files
from engine.geodesy.time import from_calendar
from engine.pipeline.options import Options
from engine.simulation.flight import write_flight
from engine.simulation.makes import MAKES
from engine.simulation.network import NORWAY, Scenario, Simulation, positions_of, scattered
from engine.simulation.weather_model import WET_ERROR_M, write_weather_model
from webapp.operations.management import base

#: RTCM cannot date the newer systems in 1997, when Zhang's data begin.
_MODERN_START = from_calendar(2024, 4, 13, 6)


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
        parser.add_argument(
            "--model-error-mm",
            type=float,
            default=1000 * WET_ERROR_M,
            metavar="MM",
            help="the RMS error that is added to the wet delay of the simulated weather model (default: %(default)g)",
        )
        parser.add_argument("--no-weather-model", action="store_true", help="write no weather model")
        parser.add_argument(
            "--systems",
            default=Scenario.systems,
            metavar="LETTERS",
            help="G for GPS, E Galileo, C BeiDou, R GLONASS, J QZSS (default: %(default)s)",
        )
        parser.add_argument(
            "--receivers",
            nargs="+",
            default=(),
            choices=MAKES,
            metavar="MAKE",
            help=f"the makes that the stations take in turn, of {', '.join(MAKES)}",
        )
        parser.add_argument("--rtcm", action="store_true", help="write RTCM 3 streams in place of RINEX observations")

    def handle(
        self,
        folder: Path,
        stations: int | None,
        coordinates: Path | None,
        hours: float,
        seed: int,
        flight: bool,
        model_error_mm: float = 1000 * WET_ERROR_M,
        no_weather_model: bool = False,
        systems: str = Scenario.systems,
        receivers: Sequence[str] = (),
        rtcm: bool = False,
        **_: Any,
    ) -> None:
        stations_in_range = stations is None or 1 <= stations <= 999
        hours_in_range = 0.05 <= hours <= 24 * 31
        if not (stations_in_range and hours_in_range and seed >= 0):
            raise InputError(
                "The request is out of range.",
                "Give 1 to 999 stations, 0.05 to 744 hours, and a seed of 0 or more.",
            )
        if not 0 <= model_error_mm <= 50:
            raise InputError("The weather model's error is out of range.", "Give 0 to 50 mm.")

        if coordinates:
            positions = _read_positions(coordinates)
        elif stations:
            positions = scattered(stations, seed)
        else:
            positions = positions_of(NORWAY)

        # An aircraft needs closer epochs than a fixed station.
        interval_s = 10.0 if flight else 30.0
        scenario = Scenario(stations=positions, hours=hours, seed=seed, interval_s=interval_s)
        letters = "".join(dict.fromkeys(Options(systems=systems).system_letters()))
        scenario = replace(scenario, systems=letters, receivers=tuple(receivers), rtcm=rtcm)
        if scenario.makes:
            scenario = replace(scenario, start=_MODERN_START)
        if flight and set(letters) - set("GE"):
            raise InputError("The aircraft's receiver has only GPS and Galileo.", "Leave out --systems or --flight.")
        with self.progress() as show:
            simulation = Simulation(scenario)
            simulation.write(folder, lambda share: show("Simulating", share))
            if not no_weather_model:
                write_weather_model(simulation, folder, model_error_mm / 1000)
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
