from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

from engine.core.errors import InputError, counted, percent
from engine.core.whole_file import replacing
from engine.formats.identify import find_files
from webapp.catalog.importing import Source, check_size
from webapp.catalog.models import Dataset
from webapp.operations.management import base
from webapp.runs.positions.choices import PositionChoices
from webapp.runs.positions.reading import read_given
from webapp.runs.positions.solving import Against, hand_over, solve
from webapp.runs.record import DatasetRecord

#: How the help names an option's value, where the option's own name does not say it.
_VALUES = {
    "antenna": "NAME", "antenna_height": "METRES", "base": "STATION", "base_position": "LAT,LON,HEIGHT",
    "given_crs": "EPSG:N", "mask_deg": "DEGREES", "failure_rate": "CHANCE", "crs": "EPSG:N", "epoch": "YEAR",
    "images": "NAMES",
}  # fmt: skip
#: A position has these files only sometimes. An earlier position's must not pass for this one's.
_OCCASIONAL_FILES = ("points.csv", "cameras.csv", "geo.txt")
_MOST_POINTS_PRINTED = 20


class Command(base.Command):
    help = "Position a rover's file against a network, against one base or alone, and write its positions."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "files",
            nargs="+",
            type=Path,
            metavar="FILE",
            help="the rover's RINEX, RTCM 3, UBX or SBF, with any of its navigation files and camera events",
        )
        against = parser.add_mutually_exclusive_group()
        against.add_argument(
            "--run", help="dataset:ID for a dataset's record; or a run's id, or latest. By default a dataset is found"
        )
        against.add_argument(
            "--with",
            dest="with_paths",
            nargs="+",
            action="extend",
            type=Path,
            metavar="PATH",
            help="in place of a dataset: files or folders with a base, orbits and antennas",
        )
        parser.add_argument("--output", required=True, type=Path, metavar="FOLDER", help="it is made if need be")
        parser.add_argument("--json", action="store_true", help="print the report as the API gives it")

        for option in fields(PositionChoices):
            parser.add_argument(
                f"--{option.name.replace('_', '-')}",
                choices=option.metadata["choices"] or None,
                metavar=_VALUES.get(option.name),
                help=option.metadata["help"].replace("%", "%%"),
            )

    def handle(self, files: list[Path], output: Path, **options: Any) -> None:
        given_options = {spec.name: options.get(spec.name) for spec in fields(PositionChoices)}
        choices = PositionChoices.parse({name: value for name, value in given_options.items() if value is not None})
        with_paths = options.get("with_paths") or []
        against = None if with_paths else _against(options.get("run"))
        _check_folder(output)

        # A folder that is given for its base may hold the rover's files too, which need not be read twice.
        of_rover = list(find_files(files))
        rovers_paths = {path.resolve() for _, path in of_rover}
        others = [(name, path) for name, path in find_files(with_paths) if path.resolve() not in rovers_paths]

        with self.progress() as show:
            show("Reading the files", 0.0)
            given = read_given(_sources(of_rover), _sources(others), choices.hints())
            solved = solve(given, against, choices.for_solver(), show)
        delivery = hand_over(given, solved.positions, choices)
        self._save(delivery.files, output)

        report = delivery.report
        self.print_messages(report["doubts"], report["notes"])

        dataset_id = solved.dataset.pk if solved.dataset else None
        if options["json"]:
            self.print_json(report | {"dataset": dataset_id, "run": solved.run_id})
        else:
            self.stdout.write("\n".join(_summary(report, dataset_id, solved.run_id)))

    def _save(self, contents: dict[str, bytes], folder: Path) -> None:
        """Save the files. They belong together, so none is replaced before all are written."""
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as drafts:
            for name, content in contents.items():
                draft = drafts.enter_context(replacing(folder / name))
                draft.write(content)
                draft.flush()

        for name in contents:
            self.note(f"Wrote {folder / name}")
        for name in _OCCASIONAL_FILES:
            if name not in contents and (folder / name).exists():
                self.note(f"Warning: {folder / name} is not of this position. Remove it, or choose another folder.")


def _against(run: str | None) -> Against:
    if run is None:
        return Dataset.objects.all()
    source = base.find_source(run)
    return source.dataset if isinstance(source, DatasetRecord) else source


def _check_folder(folder: Path) -> None:
    """Refuse a place where no folder can be, before the work is done."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError("This is a file, and the output is a folder.", "Give another --output.", file=str(existing))


def _sources(files: list[tuple[str, Path]]) -> Iterator[Source]:
    for name, path in files:
        check_size(name, path.stat().st_size)
        yield name, path.read_bytes


def _summary(report: dict[str, Any], dataset_id: int | None, run_id: int | None) -> Iterator[str]:
    """Yield the lines that tell the result."""
    if report["simulated"]:
        yield "Simulated data."
    yield f"{report['method_text']} {report['motion_text']}"
    if dataset_id:
        yield f"The data are from dataset {dataset_id}{f', run {run_id}' if run_id else ''}."

    antenna = report["antenna"]
    yield f"Antenna: {' '.join(antenna['name'].split()) or 'not named'}, {antenna['height_m']:.3f} m above the marker."
    yield (
        f"{report['solved_epochs']:,} of {counted(report['epochs'], 'epoch')} were solved, and "
        f"{percent(report['fixed_share'], 1)} of those are fixed."
    )

    points = report["points"]
    for point in points[:_MOST_POINTS_PRINTED]:
        yield _point_line(point, report["frame"])
    if len(points) > _MOST_POINTS_PRINTED:
        yield f"points.csv has all {len(points):,} points."
    if not points:
        yield f"Median sigma of the track: {_sigmas(report['median_sigma_m'])}."

    if cameras := report["cameras"]:
        yield cameras["text"]
        if cameras["placed"]:
            median, worst = _sigmas(cameras["median_sigma_m"]), _sigmas(cameras["worst_sigma_m"])
            yield f"Median sigma of the photographs: {median}. The worst: {worst}."
    yield report["frame"]["text"]


def _sigmas(sigma_m: dict[str, float]) -> str:
    return "east {east:.3f}, north {north:.3f}, up {up:.3f} m".format(**sigma_m)


def _point_line(point: dict[str, Any], frame: dict[str, Any]) -> str:
    angles = "{latitude:.9f}° {longitude:.9f}°".format(**point)
    ellipsoid = "the ellipsoid"
    line = f"{point['name']}: "
    if point["easting"] is not None:
        line += f"easting {point['easting']:.3f}, northing {point['northing']:.3f} ({frame['grid_unit']}); "
    if frame["crs"]:
        angles += f" in {frame['datum']}"
        ellipsoid += f" in {frame['height_datum']}"

    line += f"{angles}, {point['height']:.3f} m above {ellipsoid} and {point['sea_level_height']:.2f} m above the sea"
    if point["system_height"] is not None:
        line += f"; {frame['height_system']} {point['system_height']:.3f} ({frame['height_unit']})"

    sigmas = "east {east_sigma_m:.3f}, north {north_sigma_m:.3f}, up {up_sigma_m:.3f} m".format(**point)
    return f"{line}; sigma {sigmas}; {'fixed' if point['fixed'] else 'float'}."
