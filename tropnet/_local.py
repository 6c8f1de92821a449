"""A record whose results are on this computer."""

import re
import tempfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import engine
from engine.analysis.verdict import cautions_of
from engine.core.arrays import Bools, Floats
from engine.core.errors import InputError
from engine.core.threads import in_threads
from engine.exports import Request, answers, cube
from engine.geodesy.terrain import Mosaic, Terrain
from engine.gnss.points import Points
from engine.pipeline.options import Options
from engine.pipeline.progress import Progress, begin_stage
from engine.pipeline.record import Record
from engine.pipeline.record_scores import record_scores
from engine.pipeline.result import Result, check_span
from engine.prediction.stations import StationSeries
from tropnet._inputs import Hints, InputFile, input_files
from tropnet._points import points_of
from tropnet._progress import warn
from tropnet._source import PointAnswers, Row, RunFile
from tropnet._times import Span

#: The share of the whole work that reading takes, roughly.
_READING_SHARE = 0.2
#: A saved record of several runs is a folder with files of such names.
_RUN_FILE = re.compile(r"run-(?P<run>[0-9]+)(?P<pinned>-pinned)?\.npz")
_PROCESS_FIRST = "For a network's data, call tropnet.process. To open a result, give what its `save` wrote."


@dataclass(frozen=True)
class LocalSource:
    record: Record
    pinned: Collection[int] = ()
    terrain: Mosaic | None = None
    url: str | None = None

    @classmethod
    def processed(
        cls, files: Sequence[InputFile], hints: Hints | None, options: Options, progress: Progress
    ) -> "LocalSource":
        """Run the engine on these files."""
        readings = _read(files, hints, progress)
        inputs = engine.Inputs.gather(readings)

        # If no file is left to run, the first refusal is raised as the error.
        refusals = [reading.error for reading in readings if reading.error]
        if refusals and not (inputs.stations or inputs.delays or inputs.background):
            warn(map(str, refusals[1:]))
            raise refusals[0]
        warn(map(str, refusals))

        def report(stage: str, share: float) -> None:
            progress(stage, _READING_SHARE + (1 - _READING_SHARE) * share)

        # As on a site, the linear algebra gets one thread in each of the engine's. More would change the rounding.
        run = engine.run  # this loads the libraries that are to be limited
        with threadpool_limits(1):
            result = run(inputs, options, report)
        return cls(Record.of({0: result}), terrain=_mosaic_of(readings))

    @classmethod
    def saved(cls, path: Path) -> "LocalSource":
        """Open a result's file, or a folder that `Record.save` wrote."""
        if not path.exists():
            remedy = "Check the path. The address of a site begins with http:// or https://."
            raise InputError("There is no such file or folder.", remedy, file=str(path))
        if not path.is_dir():
            return cls(Record.of({0: _loaded(path)}))

        names = [match for file in path.iterdir() if (match := _RUN_FILE.fullmatch(file.name))]
        if not names:
            raise InputError("The folder holds no saved record.", _PROCESS_FIRST, file=str(path))
        results = {int(name["run"]): _loaded(path / name[0]) for name in names}
        pinned = [int(name["run"]) for name in names if name["pinned"]]
        return cls(Record.of(results, pinned), pinned)

    @classmethod
    def of_files(cls, files: Sequence[RunFile]) -> "LocalSource":
        pinned = [file.run for file in files if file.pinned]
        return cls(Record.of({file.run: Result.load(file.file) for file in files}, pinned), pinned)

    def overview(self, span: Span) -> Row:
        return answers.overview(self.record.between(span.start, span.end))

    def scores(self, span: Span) -> Row:
        return record_scores(self.record, span.start, span.end)

    def times(self, span: Span) -> tuple[Floats, Bools]:
        check_span(self.record, *span)
        times = self.record.times(*span)
        return times, self.record.follows_gap(times)

    def zenith(self, span: Span, stations: Sequence[str] | None, progress: Progress) -> pd.DataFrame:
        self._check_stations(stations or ())
        times = self.record.times(*span)

        chunks = [StationSeries.none()]
        for chunk in self.record.series_chunks(*span, stations):
            chunks.append(chunk)
            progress("Reading the delays", times.searchsorted(chunk.time[-1]) / len(times))

        series = StationSeries.join(chunks)
        columns = answers.station_columns(self.record, series)
        return pd.DataFrame({"station": series.station, "time": series.time, **columns})

    def predict(self, asked: pd.DataFrame, forecast: bool, partial: bool) -> PointAnswers:
        result = self.record.with_forecast if forecast else self.record
        points = points_of(asked)

        reasons = answers.why_not_covered(result, points.time) if partial else np.full(len(points), None)
        is_answered = pd.isna(reasons)
        rows = _rows(result, points[is_answered], asked["satellite"][is_answered])

        warnings = []
        for run in dict.fromkeys(row["run"] for row in rows):
            warnings += cautions_of(self.record.result_of(run).summary)
        if any(row["forecast"] for row in rows):
            warnings += self.record.forecast_cautions()
        warnings += answers.slant_warnings(rows)
        if not is_answered.all():
            warnings.append(answers.UNANSWERED_WARNING)

        rows = answers.with_reasons(rows, reasons) if partial else rows
        return PointAnswers(rows, warnings, self.record.summary["simulated"])

    def cube(self, times: Floats, choices: Mapping[str, Any]) -> bytes:
        record = self.record.between(times.min(), times.max())
        return cube.netcdf(Request(record, times=times.tolist(), terrain=self.terrain, **choices))

    def on_terrain(self, terrain: Mosaic, span: Span, progress: Progress) -> "LocalSource":
        return replace(self, terrain=terrain)

    def run_files(self, span: Span, progress: Progress) -> list[RunFile]:
        runs = sorted({part.run for part in self.record.between(span.start, span.end).parts()})
        files = []
        for number, run in enumerate(runs):
            progress("Writing the results", number / len(runs))
            file = tempfile.TemporaryFile()  # noqa: SIM115 (the caller reads it, and it is removed when it is dropped)
            self.record.result_of(run).save(file)
            files.append(RunFile(run, run in self.pinned, file))
        return files

    def _check_stations(self, names: Sequence[str]) -> None:
        known = [station["name"] for station in self.record.summary["stations"]]
        for name in names:
            if name not in known:
                raise answers.unknown_station("record", name, known)


def run_file_name(file: RunFile) -> str:
    return f"run-{file.run}{'-pinned' if file.pinned else ''}.npz"


def is_run_file(path: Path) -> bool:
    return bool(_RUN_FILE.fullmatch(path.name))


def read_terrain(paths: Any, progress: Progress) -> Mosaic:
    """Read the elevation models at a path, or at several. Any file that is refused raises its error."""
    readings = _read(input_files([paths]), None, progress)
    for reading in readings:
        if reading.error:
            raise reading.error

    mosaic = _mosaic_of(readings)
    if mosaic is None:
        raise InputError("The terrain holds no elevation model.", "Give a GeoTIFF, or another kind in docs/maps.md.")
    return mosaic


def _read(files: Sequence[InputFile], hints: Hints | None, progress: Progress) -> list[Any]:
    from engine.formats.identify import read_upload  # on demand: opening a result needs no reader

    reading = begin_stage(progress, "Reading the files", 0.0, _READING_SHARE)
    by_file = in_threads(lambda file: list(read_upload(file.name, file.read(), hints)), files, reading)
    return [one for readings in by_file for one in readings]


def _mosaic_of(readings: Sequence[Any]) -> Mosaic | None:
    models = [content for reading in readings for content in reading.contents if isinstance(content, Terrain)]
    return Mosaic.of(models) if models else None


def _loaded(path: Path) -> Result:
    file: IO[bytes] = path.open("rb")  # it stays open for as long as the result lives
    try:
        return Result.load(file)
    except InputError as error:
        file.close()
        raise InputError(error.cause, f"{error.remedy} {_PROCESS_FIRST}", file=str(path)) from None


def _rows(result: Result, points: Points, satellites: pd.Series) -> list[Row]:
    if not len(points):
        return []
    return answers.as_rows({"satellite": satellites.tolist(), **answers.point_columns(result, points)})
