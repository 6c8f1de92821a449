"""CSV files. A name that a spreadsheet would take for a formula is written so that it stays text."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np

from engine.atmosphere.background import CLIMATOLOGY
from engine.atmosphere.model_grid import SOURCES
from engine.core.arrays import Floats
from engine.exports.request import Progress, Request
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import to_iso
from engine.pipeline.record import Record
from engine.pipeline.result import Result, background_of
from engine.pipeline.round_times import whole_minutes
from engine.prediction.stations import DOWNWEIGHTED, StationSeries

#: So many rows are turned into text at a time.
_ROWS_AT_ONCE = 2000
#: The columns of `zenith-csv`. Where the data have a provider to name, `credit` stands between the two groups.
_ZENITH_COLUMNS = (
    "station", "time", "latitude", "longitude", "height", "ztd_m", "ztd_sigma_m", "zwd_m", "zwd_sigma_m", "pwv_m",
    "gradient_east_m", "gradient_north_m", "anchor", "simulated", "background",
)  # fmt: skip
_LATER_ZENITH_COLUMNS = (
    "pwv_sigma_m", "flag", "run", "mean_temperature_k", "weather_model_ztd_m", "weather_model_pwv_m",
    "gradient_east_sigma_m", "gradient_north_sigma_m",
)  # fmt: skip
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_BASELINE_COLUMNS = (
    "station", "reference", "kind", "length_km", "count", "raw_mm", "corrected_mm", "improvement",
    "idw_mm", "zhang1999_mm", "learned_mm", "sigma_mm", "coverage_95",
)  # fmt: skip


def inert(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@") and not _NUMBER.fullmatch(value):
        return "'" + value
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else value


def to_csv(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    return _lines([map(inert, header)]) + _lines(map(inert, row) for row in rows)


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    """Write rows whose cells are already safe from being read as formulas."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def records_csv(records: Sequence[Mapping[str, Any]]) -> str:
    """Write CSV with one row for each record, and a column for each key of the first."""
    header = list(records[0]) if records else []
    return to_csv(header, ([record.get(name) for name in header] for record in records))


def quantities(series: StationSeries) -> dict[str, Floats]:
    """Give the measured columns of a series by the names that tables give them, which end in their units."""
    return {
        "ztd_m": series.ztd_m,
        "ztd_sigma_m": series.ztd_sigma_m,
        "zwd_m": series.zwd_m,
        "zwd_sigma_m": series.zwd_sigma_m,
        "pwv_m": series.pwv_m,
        "pwv_sigma_m": series.pwv_sigma_m,
        "mean_temperature_k": series.mean_temperature_k,
        "weather_model_ztd_m": series.weather_model_m,
        "weather_model_pwv_m": series.weather_model_pwv_m,
        "gradient_east_m": series.gradient_m[:, 0],
        "gradient_north_m": series.gradient_m[:, 1],
        "gradient_east_sigma_m": series.gradient_sigma_m[:, 0],
        "gradient_north_sigma_m": series.gradient_sigma_m[:, 1],
    }


def zenith_columns(result: Result, series: StationSeries | None = None) -> dict[str, list[Any]]:
    """Give the columns of `zenith-csv` for some rows of a result's series, or for all of them."""
    series = result.series if series is None else series
    latitude, longitude, height = to_geodetic(series.position)
    measured = {name: values.round(2 if name.endswith("_k") else 5) for name, values in quantities(series).items()}

    # What depends on the time alone is looked up once for each.
    times, time_of_row = np.unique(series.time, return_inverse=True)
    by_time = {
        "time": [to_iso(time) for time in times],
        "anchor": result.anchors(times),
        "background": result.backgrounds(times),
        "run": result.runs(times),
    }

    # A weather model is not named at a station that it does not reach.
    background = np.array(by_time.pop("background"), object)[time_of_row]
    background[np.isin(background, list(SOURCES)) & np.isnan(series.weather_model_m)] = CLIMATOLOGY

    columns = {
        "background": background,
        "station": series.station,
        "latitude": np.degrees(latitude).round(8),
        "longitude": np.degrees(longitude).round(8),
        "height": height.round(3),
        "simulated": np.full(len(series), str(result.summary["simulated"]).lower()),
        "flag": np.where(series.downweighted, DOWNWEIGHTED, ""),
        **measured,
        **{name: np.array(values)[time_of_row] for name, values in by_time.items()},
    }
    return {name: columns[name].tolist() for name in (*_ZENITH_COLUMNS, *_LATER_ZENITH_COLUMNS)}


def zenith_csv(request: Request) -> str:
    return _as_text(stream_zenith_csv, request)


def stream_zenith_csv(request: Request, target: IO[bytes], progress: Progress) -> None:
    """Write a row for each station and time. A run with no step comes by station, and all else by time."""
    request.check_span()
    times = request.span_times
    credit = "; ".join(request.credits)
    header = [*_ZENITH_COLUMNS, *(["credit"] if credit else []), *_LATER_ZENITH_COLUMNS]
    target.write(_lines([header]).encode())

    for chunk in request.series_chunks():
        earliest = chunk.time.min()
        progress(f"From {to_iso(earliest)}", times.searchsorted(earliest) / len(times))
        for first in range(0, len(chunk), _ROWS_AT_ONCE):
            series = chunk[first : first + _ROWS_AT_ONCE]
            columns = zenith_columns(request.result, series) | {"credit": [credit] * len(series)}
            target.write(_lines(zip(*(_inert_column(columns[name]) for name in header), strict=True)).encode())


def _inert_column(cells: list[Any]) -> list[Any]:
    """Do what `inert` does, but faster, for cells that are all of one type."""
    if isinstance(cells[0], str):
        spelling = {text: inert(text) for text in set(cells)}
        return [spelling[text] for text in cells]
    return [cell if cell == cell else "" for cell in cells]  # only NaN differs from itself


def baselines_csv(request: Request) -> str:
    return _as_text(stream_baselines_csv, request)


def stream_baselines_csv(request: Request, target: IO[bytes], progress: Progress) -> None:
    """Write each baseline's scores. A record gives those of each run that it uses in the span, with that run's span."""
    request.check_span()

    # The score of any further method comes last, so that no column ever changes its place.
    header = dict.fromkeys([*_BASELINE_COLUMNS, "anchor", "simulated", "background"])
    if isinstance(request.result, Record):
        header |= dict.fromkeys(["run", "start", "end"])
    for records in _baselines_by_run(request, progress):
        header |= dict.fromkeys(key for record in records for key in record)

    target.write(_lines([header]).encode())
    for records in _baselines_by_run(request, lambda *_: None):
        target.write(_lines([inert(record.get(key)) for key in header] for record in records).encode())


def _baselines_by_run(request: Request, progress: Progress) -> Iterator[list[dict[str, Any]]]:
    record = request.result
    if not isinstance(record, Record):
        yield _baselines(request)
        return

    runs = list(dict.fromkeys(record.runs(request.span_times).tolist()))
    for number, run in enumerate(runs):
        progress(f"Run {number + 1:,} of {len(runs):,}", number / len(runs))
        result = record.result_of(run)
        start, end = map(to_iso, whole_minutes(result.epochs[[0, -1]]))
        yield [row | {"run": run, "start": start, "end": end} for row in _baselines(Request(result))]


def _baselines(request: Request) -> list[dict[str, Any]]:
    summary = request.result.summary
    about_run = {
        "anchor": summary["anchor"],
        "simulated": str(summary["simulated"]).lower(),
        "background": background_of(summary),
    }
    if request.credits:
        about_run["credit"] = "; ".join(request.credits)
    return [row | about_run for row in summary["baselines"]]


def _as_text(stream: Callable[[Request, IO[bytes], Progress], None], request: Request) -> str:
    buffer = io.BytesIO()
    stream(request, buffer, lambda *_: None)
    return buffer.getvalue().decode()
