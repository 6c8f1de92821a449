"""The stations' zenith delays, and their observed slant delays, as SINEX_TRO 2.00.

The time system is that in which the epochs are round: UTC for a record and with a step, and otherwise GPS time.
"""

import io
import re
import textwrap
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import IO, NamedTuple

import numpy as np

from engine.analysis.slants import ObservedSlants
from engine.core.arrays import Floats, groups
from engine.exports.products.sinex_sites import Site, epoch_texts, site_blocks
from engine.exports.products.spool import Spool, temporary_spool, write_lines
from engine.exports.products.stations import (
    Station,
    chunks_with_progress,
    is_operational,
    lengths_mm,
    printable,
    stations_of,
)
from engine.exports.request import Progress, Request
from engine.geodesy.time import from_datetime
from engine.gnss.systems import satellite_label
from engine.pipeline.progress import ignore
from engine.pipeline.record import Record
from engine.pipeline.result import Result
from engine.pipeline.slants import check_slants, has_observations, slant_chunks
from engine.prediction.stations import StationSeries


class _Column(NamedTuple):
    name: str
    #: What the values are multiplied by: lengths are in metres before that, and water vapour in kg/m².
    scale: str
    width: int
    #: The end of its format, after the width.
    style: str


#: A line has 80 characters, and that of a comment starts with a blank.
_COMMENT_WIDTH = 79
_ZENITH_COLUMNS = (
    _Column("TROTOT", "1e+03", 6, ".1f"),
    _Column("STDDEV", "1e+03", 6, ".1f"),
    _Column("TGNTOT", "1e+03", 7, ".3f"),
    _Column("STDDEV", "1e+03", 6, ".3f"),
    _Column("TGETOT", "1e+03", 7, ".3f"),
    _Column("STDDEV", "1e+03", 6, ".3f"),
    _Column("TROWET", "1e+03", 6, ".1f"),
    _Column("IWV", "1", 6, ".2f"),
    _Column("STDDEV", "1", 6, ".2f"),
    _Column("WMTEMP", "1", 6, ".1f"),
)
_SLANT_COLUMNS = (
    _Column("SLTTOT", "1e+03", 8, ".1f"),
    _Column("STDDEV", "1e+03", 6, ".1f"),
    _Column("SLTDRY", "1e+03", 8, ".1f"),
    _Column("SLTWET", "1e+03", 6, ".1f"),
    _Column("SLTGRD", "1e+03", 6, ".1f"),
    _Column("SATRES", "1e+03", 6, ".1f"),
    _Column("SAT", "1", 4, "s"),
    _Column("SATELE", "1", 7, ".3f"),
    _Column("SATAZI", "1", 7, ".3f"),
    _Column("FACDRY", "1", 9, ".6f"),
    _Column("FACWET", "1", 9, ".6f"),
)
_ABOUT_SLANTS = (
    "SLTTOT = SLTDRY + SLTWET + SLTGRD + SATRES, for each ray on fixed integers.",
    "SATRES is the ray's phase residual, with its noise and multipath. It lacks",
    "what all stations share toward one satellite, which the clocks absorb.",
)
#: The sigma that marks a gradient as unknown.
_NO_GRADIENT_SIGMA_MM = 99.999
_MISSING = -999.0
#: The frame written for positions that came with a product, or with orbits that name no frame.
_UNNAMED_FRAME = "ITRF"


def sinex_tro(request: Request) -> str:
    """Return the whole file. `stream_sinex_tro` needs less memory."""
    file = io.BytesIO()
    stream_sinex_tro(request, file)
    return file.getvalue().decode()


def check_sinex_tro(request: Request) -> None:
    """Raise InputError if the span holds no epoch, or none of the slant delays that are asked for."""
    request.check_span()
    if request.slants:
        check_slants(request.result, request.start, request.end, request.step_s)


def stream_sinex_tro(request: Request, target: IO[bytes], progress: Progress = ignore) -> None:
    """Write the file. The rows are made first, since the blocks before them describe the stations that have any."""
    check_sinex_tro(request)
    stations = stations_of(request, code_width=9)
    in_utc = bool(request.step_s) or isinstance(request.result, Record)
    zenith_share = 0.1 if request.slants else 1.0

    with temporary_spool() as zenith_rows, temporary_spool() as slant_rows:
        sites: dict[str, Site] = {}
        for chunk in chunks_with_progress(request, _part(progress, 0.0, zenith_share)):
            for rows in groups(chunk.station):
                series = chunk[rows]
                name = str(series.station[0])
                sites.setdefault(name, Site(stations[name])).add(series)
                zenith_rows.add(name, _zenith_lines(stations[name], series, in_utc))

        slant_times: Floats = np.zeros(0)
        if request.slants:
            listed = {name: site.station for name, site in sites.items()}
            slant_times = _spool_slants(request, listed, in_utc, slant_rows, _part(progress, zenith_share, 1.0))

        write_lines(target, _head(request, [sites[name] for name in sorted(sites)], slant_times, in_utc))
        _write_solution(target, "TROP/SOLUTION", _ZENITH_COLUMNS, zenith_rows)
        if request.slants:
            _write_solution(target, "SLANT/SOLUTION", _SLANT_COLUMNS, slant_rows)
    write_lines(target, ["%=ENDTRO"])


def _part(progress: Progress, start: float, end: float) -> Progress:
    return lambda stage, share: progress(stage, start + (end - start) * share)


def _spool_slants(
    request: Request, stations: dict[str, Station], in_utc: bool, spool: Spool, progress: Progress
) -> Floats:
    """Make the rows of these stations' slant delays, and return their epochs."""
    span_times = request.span_times
    epochs = []
    for chunk in slant_chunks(request.result, request.start, request.end, request.step_s):
        epochs.append(np.unique(chunk.time))
        progress("Writing the slant delays", span_times.searchsorted(chunk.time[0]) / len(span_times))

        for rows in groups(chunk.station):
            name = str(chunk.station[rows[0]])
            if name in stations:
                spool.add(name, _slant_lines(stations[name], chunk[rows], in_utc))
    return np.concatenate(epochs)


def _head(request: Request, sites: list[Site], slant_times: Floats, in_utc: bool) -> list[str]:
    """Make the first line, and the blocks that come before the solutions."""
    times = request.span_times
    all_times = np.append(times, slant_times)
    created, first, last = epoch_texts([from_datetime(datetime.now(UTC)), all_times.min(), all_times.max()], in_utc)
    agency = request.centre[:3]

    software, *comments = request.remarks
    frames = {_frame(request.result, time) for time in times[[0, len(times) // 2, -1]]}
    frame = min(frames) if len(frames) == 1 else _UNNAMED_FRAME
    if len(frames) > 1:
        comments.append(f"The positions are means over several frames: {', '.join(sorted(frames))}")
    elif frame == _UNNAMED_FRAME:
        comments.append("The inputs name no frame; their positions are taken as ITRF")
    if request.slants:
        comments += _ABOUT_SLANTS

    status = "Operational product" if is_operational(request) else "Not an operational product"
    blocks = {
        "FILE/REFERENCE": [
            "*INFO_TYPE_________ INFO" + "_" * 56,
            f" {'OUTPUT':<18} {status}",
            f" {'SOFTWARE':<18} {software:.60}",
        ],
        "FILE/COMMENT": [
            f" {printable(line)}" for comment in comments for line in textwrap.wrap(comment, _COMMENT_WIDTH)
        ],
        "TROP/DESCRIPTION": _description(request, slant_times, in_utc),
        # A run at its own epochs has always given its antennas' coordinates, and programs rely on that.
        **site_blocks(sites, frame, agency, in_utc, at_marker=in_utc),
    }

    lines = [f"%=TRO 2.00 {agency} {created} {agency} {first} {last} P MIX"]
    for title, content in blocks.items():
        lines += [f"+{title}", *content, f"-{title}"]
    return lines


def _frame(result: Result, time: float) -> str:
    """Name the positions' reference frame at a time. Positions that TropNet estimated are in that of the orbits."""
    orbits = result.field_at(time).orbits if has_observations(result) else None
    if orbits is None:
        return _UNNAMED_FRAME
    return re.sub(r"[^A-Za-z0-9]", "", orbits.frame)[:6] or _UNNAMED_FRAME


def _description(request: Request, slant_times: Floats, in_utc: bool) -> list[str]:
    keywords = {
        "TROPO SAMPLING INTERVAL": f"{request.step_s or _interval_s(request.span_times):.0f}",
        "TIME SYSTEM": "UTC" if in_utc else "G",
        **_column_keywords("TROPO", _ZENITH_COLUMNS),
    }
    if request.slants:
        keywords["SLANT SAMPLING INTERVAL"] = f"{_interval_s(slant_times):.0f}"
        keywords |= _column_keywords("SLANT", _SLANT_COLUMNS)

    heading = "*_________KEYWORD_____________ __VALUE(S)" + "_" * 39
    return [heading, *(f" {keyword:<29} {value}" for keyword, value in keywords.items())]


def _interval_s(times: Floats) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def _column_keywords(kind: str, columns: Sequence[_Column]) -> dict[str, str]:
    return {
        f"{kind} PARAMETER NAMES": " ".join(f"{column.name:>6}" for column in columns),
        f"{kind} PARAMETER UNITS": " ".join(f"{column.scale:>6}" for column in columns),
        f"{kind} PARAMETER WIDTH": " ".join(f"{column.width:6d}" for column in columns),
    }


def _write_solution(target: IO[bytes], title: str, columns: Sequence[_Column], rows: Spool) -> None:
    heading = "*STATION__ ____EPOCH_____ " + " ".join(column.name.rjust(column.width) for column in columns)
    write_lines(target, [f"+{title}", heading])
    rows.copy_to(target)
    write_lines(target, [f"-{title}"])


def _zenith_lines(station: Station, series: StationSeries, in_utc: bool) -> list[str]:
    total, sigma, wet, water = lengths_mm(series).T
    east, north = np.nan_to_num(1000 * series.gradient_m).T
    east_sigma, north_sigma = np.fmin(1000 * series.gradient_sigma_m, _NO_GRADIENT_SIGMA_MM).T
    water_sigma = np.minimum(1000 * series.pwv_sigma_m, 999.99)
    temperature = np.nan_to_num(series.mean_temperature_k, nan=_MISSING)

    values = [total, sigma, north, north_sigma, east, east_sigma, wet, water, water_sigma, temperature]
    return _lines(station, series.time, in_utc, _ZENITH_COLUMNS, values)


def _slant_lines(station: Station, slants: ObservedSlants, in_utc: bool) -> list[str]:
    values = [
        1000 * slants.total_m,
        np.minimum(1000 * slants.sigma_m, 9999.9),
        1000 * slants.hydrostatic_m,
        1000 * slants.wet_m,
        1000 * slants.gradient_m,
        1000 * slants.residual_m,
        np.array([satellite_label(number) for number in slants.satellite.tolist()]),
        np.degrees(slants.elevation),
        np.degrees(slants.azimuth) % 360,
        slants.hydrostatic_mapping,
        slants.wet_mapping,
    ]
    return _lines(station, slants.time, in_utc, _SLANT_COLUMNS, values)


def _lines(
    station: Station, time: Floats, in_utc: bool, columns: Sequence[_Column], values: Sequence[np.ndarray]
) -> list[str]:
    """Format a station's rows, from an array of values for each column."""
    template = f" {station.code:<9} {{}} " + " ".join(f"{{:>{column.width}{column.style}}}" for column in columns)
    epochs = epoch_texts(time, in_utc)
    return [template.format(*row) for row in zip(epochs, *(column.tolist() for column in values), strict=True)]
