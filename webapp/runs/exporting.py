"""Check, queue and write the exports of a run or a record. The form, the API and the command all come here."""

import io
import uuid
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
from django.contrib.auth.models import User
from django.db import transaction
from django.utils import timezone

from engine.core.errors import InputError
from engine.exports import FORMATS, Format, Request
from engine.exports.cube import map_count
from engine.exports.insar import USUAL_PIXEL_M
from engine.exports.request import Progress
from engine.exports.scenes.line_of_sight import is_for_mintpy
from engine.exports.scenes.scene import describe_heights
from engine.exports.verdicts.scene import Verdict
from engine.exports.virtual.files import VIRTUAL_FORMATS, VirtualFormat
from engine.exports.virtual.order import Order
from engine.exports.virtual.station import MOST_EPOCHS
from engine.exports.zips import zip_entry
from engine.geodesy.reframing import check_target
from engine.geodesy.terrain import Mosaic
from engine.geodesy.time import to_iso
from engine.pipeline.maps import SHOWN_LAYERS, Grid
from engine.pipeline.record import Record
from webapp.catalog import quotas
from webapp.catalog.importing import storing
from webapp.runs import results, virtual_stations
from webapp.runs.filling import DatasetFill
from webapp.runs.models import ACTIVE, Export, Fetch, Task
from webapp.runs.product_headers import header_choices
from webapp.runs.queue import broker
from webapp.runs.record import DatasetRecord
from webapp.runs.results import Source
from webapp.runs.terrain import mosaic_of
from webapp.sources import archives

#: An InSAR stack with more pixels in all, or more dates, is not written while a request waits.
_MOST_PIXELS_AT_ONCE = 20_000_000
_MOST_DATES_AT_ONCE = 10
#: Nor is a cube with more values of a layer than those pixels, or with more maps than this over a span.
_MOST_MAPS_AT_ONCE = 2000
#: Nor are maps with more values of a slow layer.
_MOST_SLOW_VALUES_AT_ONCE = 100_000
#: Nor is a file with more slant delays. A station has about so many satellites, and so many epochs to a zenith delay.
_MOST_SLANTS_AT_ONCE = 2_000_000
_SATELLITES_IN_VIEW = 20
_SLANT_EPOCHS_PER_DELAY = 5
#: With no time given, these formats hold one map.
_OF_ONE_TIME = ("geotiff", "gacos", "insar-stack", "insar-delay")
#: These formats can hold any layer of the map, and a forecast.
OF_ANY_MAP = ("geotiff", "netcdf")
_SPAN_CHOICES = ("start", "end", "step_s")
_MAP_CHOICES = ("time", "times", "height", "heights", "surface", "bounds", "cells", "pixel_m")
_SCENE_CHOICES = ("like", "incidence", "heading", "heights_above")
#: The suffix and the media type of `insar-delay` for MintPy's geometry.
FOR_MINTPY = (".h5", "application/x-hdf5")
#: These formats name the centre and the stations' equipment.
_PRODUCTS = ("sinex-tro", "cost716")
#: This many of each user's latest exports are kept.
EXPORTS_KEPT = 20
#: A user may have this many under way.
_MOST_ACTIVE_EXPORTS = 5


class Download(NamedTuple):
    file_name: str
    media_type: str
    #: What the user must know of the file's place and dates, and for an InSAR format the verdict.
    warnings: tuple[str, ...] = ()
    verdict: Verdict | None = None


def checked_request(run: Source, name: str, **choices: Any) -> Request:
    """Make an export's request.

    The choices are the fields of `Request`, and `forecast`, which allows times past the data. None is no choice.
    Raises InputError for any that the format refuses.
    """
    choices = {key: value for key, value in choices.items() if value is not None}
    if name == "insar-stack" and "cells" not in choices:
        choices.setdefault("pixel_m", USUAL_PIXEL_M)
    if name != "insar-delay" and choices.keys() & _SCENE_CHOICES:
        raise InputError("Only insar-delay takes a geometry, its angles and its heights.", "Choose that format.")
    if name == "insar-delay" and "cells" in choices:
        raise InputError("The geometry sets the grid.", "Leave out the cells.")
    forecast = choices.pop("forecast", False)
    _check_layer_and_forecast(name, choices, forecast)

    check = FORMATS[name].check
    if FORMATS[name].is_map:
        choices |= {"terrain": mosaic_of(run.dataset), "terrain_credits": archives.credits(run.dataset, role="tile")}
    if isinstance(run, DatasetRecord):
        run = _span_of(run, name, choices)
        if _is_span_of_mean(choices):
            choices = {key: value for key, value in choices.items() if key not in ("start", "end")}
    else:
        idle = idle_choices(run, name, choices)
        choices = {key: value for key, value in choices.items() if key not in idle}

    request = Request(results.result_of(run, forecast), **choices)
    if name.startswith("insar-"):
        request.fill = DatasetFill(run.dataset, request.box)
    request.check_span()
    if request.result.is_model_alone and not FORMATS[name].is_map:
        cause = f"The {request.result.noun} is of weather models alone, so it has no stations to list."
        raise InputError(cause, "Choose a map or a stack, such as netcdf, geotiff or insar-stack.")
    if request.slants and name != "sinex-tro":
        raise InputError("Only SINEX_TRO holds the observed slant delays.", "Choose the format sinex-tro.")
    if request.epoch is not None and name != "coordinates-csv":
        raise InputError("Only the stations' coordinates take a system and an epoch.", "Choose coordinates-csv.")
    if request.crs and name not in ("coordinates-csv", "insar-stack"):
        raise InputError(
            "Only the stations' coordinates and an InSAR stack take a system.", "Choose coordinates-csv or insar-stack."
        )
    check_target(request.crs, request.epoch)
    if check:
        check(request)
    if name in _PRODUCTS:
        return replace(request, **header_choices(run, request.result, request.start, request.end))
    return request


def _check_layer_and_forecast(name: str, choices: Mapping[str, Any], forecast: bool) -> None:
    remedy = f"Choose {' or '.join(OF_ANY_MAP)}."
    if "layer" in choices and name not in OF_ANY_MAP:
        raise InputError(f"The format {name} has no choice of layer.", remedy)
    if forecast and name not in OF_ANY_MAP:
        raise InputError(f"The format {name} cannot mark a forecast.", remedy)
    if forecast and not _single_times(choices):
        raise InputError("A forecast is exported at single times.", "Give one or more.")


def _single_times(choices: Mapping[str, Any]) -> list[float]:
    return [*choices.get("times", []), *([choices["time"]] if "time" in choices else [])]


def _is_span_of_mean(choices: Mapping[str, Any]) -> bool:
    """Tell whether `start` and `end` only set the mean that a departure is taken from, as they do on a record's map."""
    return choices.get("layer") == "departure" and bool(_single_times(choices))


def idle_choices(run: Source, name: str, choices: Mapping[str, Any]) -> list[str]:
    """List the choices that a format makes no use of, and does not refuse itself.

    A run's exports have always passed over those.
    """
    given = [key for key, value in choices.items() if value not in (None, [], ())]
    is_of_run = not isinstance(run, DatasetRecord)

    idle: list[str] = []
    if not FORMATS[name].is_map:
        idle += _MAP_CHOICES
    elif is_of_run and (name in _OF_ONE_TIME or "time" in given or "times" in given):
        idle += _SPAN_CHOICES

    if name == "baselines-csv" and is_of_run:  # a run's scores are of all its times
        idle += _SPAN_CHOICES
    if name in ("station-days-csv", "coordinates-csv"):
        idle.append("step_s")
    if not name.startswith("insar-") and choices.get("skip_missing"):
        idle.append("skip_missing")
    if "pixel_m" in given:
        idle.append("cells")
    return [key for key in given if key in idle]


def _span_of(record: DatasetRecord, name: str, choices: Mapping[str, Any]) -> DatasetRecord:
    """Narrow a record to the times that an export needs."""
    times = _single_times(choices)
    if _is_span_of_mean(choices):
        start, end = choices.get("start"), choices.get("end")
        if start is None and end is None:
            return record.narrowed(np.array(times))
        return DatasetRecord(record.dataset, start and min(start, *times), end and max(end, *times))
    if times:
        return DatasetRecord(record.dataset, min(times), max(times))
    if name in _OF_ONE_TIME and not choices.keys() & {"start", "end"}:
        return DatasetRecord.around(record.dataset)
    return DatasetRecord(record.dataset, choices.get("start", record.start), choices.get("end", record.end))


def source_of(export: Export) -> Source:
    if export.run:
        return export.run
    assert export.dataset
    return DatasetRecord(export.dataset)


def start_export(run: Source, owner: User, name: str, choices: Mapping[str, Any], send: bool = True) -> Export:
    """Queue an export, with the choices of `checked_request`. Raises InputError, and queues nothing, for bad ones."""
    request = checked_request(run, name, **choices)
    options = {key: value for key, value in choices.items() if key != "time" and value is not None}
    options["times"] = [to_iso(time) for time in request.asked_times]
    options |= {key: to_iso(options[key]) for key in ("start", "end") if key in options}
    return _queue(run, owner, name, options, send)


def start_export_after(fetch: Fetch, owner: User, name: str, choices: Mapping[str, Any]) -> Export:
    """Queue an export of single times that waits for a download and its run. Its choices are checked only then."""
    options = {key: value for key, value in choices.items() if value is not None}
    options["times"] = [to_iso(time) for time in sorted(set(choices["times"]))]
    return _queue(DatasetRecord(fetch.dataset), owner, name, options, send=False, after=fetch)


def start_virtual_station(run: Source, owner: User, name: str, order: Order) -> Export:
    """Queue a virtual station's export.

    Raises InputError, and queues nothing, for an order that the run cannot serve.
    """
    run = virtual_stations.narrowed(run, order)
    virtual_stations.checked_outlook(run, order)
    return _queue(run, owner, name, virtual_stations.choices_of(order), send=True)


def _queue(
    run: Source, owner: User, name: str, options: dict[str, Any], send: bool, after: Fetch | None = None
) -> Export:
    if owner.exports.filter(status__in=ACTIVE).count() >= _MOST_ACTIVE_EXPORTS:
        raise InputError(f"You have {_MOST_ACTIVE_EXPORTS} exports under way.", "Wait for one, or cancel it.")
    if not after:  # which was admitted with its download
        quotas.check_new_job(owner)

    with storing() as store, transaction.atomic():
        stored_like = ""
        if like := options.get("like"):
            stored_like = store(f"{run.dataset.folder}/exports/{uuid.uuid4()}", io.BytesIO(like.data))
            options = options | {"like": like.name}

        source: dict[str, Any] = {"dataset": run.dataset} if isinstance(run, DatasetRecord) else {"run": run}
        fields = {**source, "owner": owner, "format": name, "options": options, "like": stored_like}
        if after:  # it gets its task when the run ends
            export = Export.objects.create(**fields, after=after, stage="Waiting for the download")
        else:
            export = Export.objects.create(**fields, simulated=run.simulated)
            Task.objects.create(export=export, kind=Task.Kind.EXPORT)

        # A stack may take gigabytes, and can be written again.
        older_ids = list(owner.exports.exclude(status__in=ACTIVE).values_list("pk", flat=True)[EXPORTS_KEPT - 1 :])
        Export.objects.filter(pk__in=older_ids).delete()
        if send:
            transaction.on_commit(broker.send_due)
    return export


def describe_surface(name: str, request: Request) -> str:
    """Say where the heights of a map's export come from, judging by a coarse sample."""
    if request.heights:
        return "the heights that were asked for"
    if _has_own_heights(request):
        return describe_heights(request.geometry)
    return _coarse_grid(name, request).surface


def surface_warnings(name: str, request: Request) -> list[str]:
    """Warn if the export lies on the bundled terrain, wholly or in part."""
    if not FORMATS[name].is_map or request.heights or _has_own_heights(request):
        return []

    ground = _coarse_grid(name, request).ground
    if ground is None or not ground.is_bundled.any():
        return []
    return [
        f"It lies on {ground.description}. The bundled terrain has no single hills or valleys, "
        "and the sigma does not include its error."
    ]


def _has_own_heights(request: Request) -> bool:
    return request.like is not None and request.like.heights_m is not None


def _coarse_grid(name: str, request: Request) -> Grid:
    if request.like:
        request = replace(request, bounds=request.box)
    if name in ("gacos", "insar-stack", "insar-delay") and request.height is None:
        request = replace(request, surface="terrain")
    terrain = request.terrain.at_detail(np.inf) if isinstance(request.terrain, Mosaic) else request.terrain
    return replace(request, cells=100, pixel_m=None, terrain=terrain).grid


def needs_a_job(name: str, request: Request) -> bool:
    """Whether an export is too large to be the answer to a request."""
    if request.slants:
        return rows_expected(request) > _MOST_SLANTS_AT_ONCE

    rows, columns = request.shape
    if request.layer and SHOWN_LAYERS[request.layer].is_slow:
        maps = map_count(request) if name == "netcdf" else 1
        if maps * rows * columns > _MOST_SLOW_VALUES_AT_ONCE:
            return True
    if name == "netcdf":
        maps = map_count(request)
        is_over_a_span = request.has_span or isinstance(request.result, Record)
        return maps * rows * columns > _MOST_PIXELS_AT_ONCE or (is_over_a_span and maps > _MOST_MAPS_AT_ONCE)

    dates = max(len(request.asked_times), 1)
    is_large = dates > _MOST_DATES_AT_ONCE or dates * rows * columns > _MOST_PIXELS_AT_ONCE
    return name == "insar-delay" or (name == "insar-stack" and is_large)


def rows_expected(request: Request) -> int:
    """Estimate how many rows a table of the stations' delays will have."""
    rows = len(request.span_times) * len(request.result.summary["stations"])
    if not request.slants:
        return rows
    return rows * _SATELLITES_IN_VIEW * (1 if request.step_s else _SLANT_EPOCHS_PER_DELAY)


def title_of(name: str) -> str:
    return (VIRTUAL_FORMATS[name] if name in VIRTUAL_FORMATS else FORMATS[name]).title


def write_download(run: Source, name: str, request: Request, target: IO[bytes], progress: Progress) -> Download:
    """Write an export as one file. A format of several files comes as a zip."""
    form = FORMATS[name]
    contents = [name, request.layer or "", "forecast" if request.has_forecast else ""]
    stem = _stem(run, "-".join(filter(None, contents)))
    if form.stream:
        verdict = form.stream(request, target, progress)
        suffix, media_type = FOR_MINTPY if is_for_mintpy(request) else (form.suffix, form.media_type)
        return Download(stem + suffix, media_type, export_warnings(name, request, verdict), verdict)

    progress("Writing the file", 0.0)
    return _as_one_file(form.write(request), stem, form, target)._replace(warnings=export_warnings(name, request))


def export_warnings(name: str, request: Request, verdict: Verdict | None = None) -> tuple[str, ...]:
    """Warn of a map that lies outside the network, and of a stack's dates that have no GNSS."""
    if verdict:
        return (*verdict.warnings, *(request.like.warnings if request.like else ()))
    return (request.outside.warning,) if FORMATS[name].is_map and request.outside else ()


def write_virtual_station(
    run: Source, name: str, order: Order, target: IO[bytes], progress: Progress, most_epochs: int = MOST_EPOCHS
) -> Download:
    """Write a virtual station as one file. With navigation data, RINEX comes as a zip."""
    run = virtual_stations.narrowed(run, order)
    station = virtual_stations.make(run, order, progress, most_epochs)
    files = virtual_stations.written(run, name, station, virtual_file_name(run, name))
    return _as_one_file(files, _stem(run, name), VIRTUAL_FORMATS[name], target)._replace(
        warnings=tuple(station.warnings)
    )


def virtual_file_name(run: Source, name: str) -> str:
    """The name of the observation file, alone or in its zip."""
    return _stem(run, name) + VIRTUAL_FORMATS[name].suffix


def _stem(run: Source, name: str) -> str:
    source = f"dataset-{run.dataset.pk}" if isinstance(run, DatasetRecord) else f"run-{run.pk}"
    stem = f"{source}-{name.removesuffix('-csv')}"
    return f"{stem}-simulated" if run.simulated else stem


def _as_one_file(files: dict[str, bytes], stem: str, form: Format | VirtualFormat, target: IO[bytes]) -> Download:
    if len(files) == 1:
        target.write(files[""])
        return Download(stem + form.suffix, form.media_type)

    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for ending, content in files.items():
            archive.writestr(zip_entry(archive, stem + form.suffix + ending, timezone.now()), content)
    return Download(f"{stem}.zip", "application/zip")
