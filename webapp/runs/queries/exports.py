"""A run's result in the formats that other tools read."""

import zipfile
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np

from engine.exports import FORMATS, Request
from engine.exports.insar import USUAL_PIXEL_M
from engine.exports.request import Progress
from engine.geodesy.terrain import Mosaic
from webapp.runs import results
from webapp.runs.models import PredictionRun
from webapp.runs.queries.terrain import mosaic_of

#: An InSAR stack with more pixels in all, or more dates, is not written while a request waits.
_MOST_PIXELS_AT_ONCE = 20_000_000
_MOST_DATES_AT_ONCE = 10


class Download(NamedTuple):
    file_name: str
    media_type: str


def checked_request(run: PredictionRun, name: str, **choices: Any) -> Request:
    """The choices are the fields of `Request`; None is no choice. Raises InputError for any that the format refuses."""
    choices = {key: value for key, value in choices.items() if value is not None}
    if name == "insar-stack" and "cells" not in choices:
        choices.setdefault("pixel_m", USUAL_PIXEL_M)

    check = FORMATS[name].check
    request = Request(results.result_of(run), terrain=mosaic_of(run.dataset) if check else None, **choices)
    if check:
        check(request)
    return request


def export(run: PredictionRun, name: str, **choices: Any) -> dict[str, bytes]:
    """Each file's content, by what it adds to the first file's name."""
    return FORMATS[name].write(checked_request(run, name, **choices))


def describe_surface(name: str, request: Request) -> str:
    """In words, from a coarse sample: where the heights of a map's export come from."""
    if request.heights:
        return "the heights that were asked for"
    if name in ("gacos", "insar-stack") and request.height is None:
        request = replace(request, surface="terrain")
    terrain = request.terrain.at_detail(np.inf) if isinstance(request.terrain, Mosaic) else request.terrain
    return replace(request, cells=100, pixel_m=None, terrain=terrain).grid.surface


def needs_a_job(name: str, request: Request) -> bool:
    """Whether it is too large to be the answer to a request."""
    rows, columns = request.shape
    dates = max(len(request.asked_times), 1)
    return name == "insar-stack" and (dates > _MOST_DATES_AT_ONCE or dates * rows * columns > _MOST_PIXELS_AT_ONCE)


def write_download(run: PredictionRun, name: str, request: Request, target: IO[bytes], progress: Progress) -> Download:
    """As one file: a format of several comes as a zip."""
    form = FORMATS[name]
    stem = f"run-{run.pk}-{name.removesuffix('-csv')}"
    if run.simulated:
        stem += "-simulated"
    download = Download(stem + form.suffix, form.media_type)

    if form.stream:
        form.stream(request, target, progress)
        return download

    progress("Writing the file", 0.0)
    files = form.write(request)
    if len(files) == 1:
        target.write(files[""])
        return download

    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for ending, content in files.items():
            archive.writestr(download.file_name + ending, content)
    return Download(f"{stem}.zip", "application/zip")
