"""Virtual reference stations of a run or a record. The page, the API and the command all come here."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from django.db.models import Q, QuerySet

from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.exports.request import Progress
from engine.exports.virtual import rtklib
from engine.exports.virtual.epochs import MOST_EPOCHS, check_count, interval_warnings, no_epoch_error, on_interval
from engine.exports.virtual.files import VIRTUAL_FORMATS
from engine.exports.virtual.order import Order, Place, expect, master_spans_by_session, order_for_rover
from engine.exports.virtual.station import VirtualStation, check_files, make_station
from engine.formats.rinex.observations import THINNED_INTERVAL_S
from engine.geodesy.time import from_datetime, to_datetime, to_iso
from engine.gnss.observations import Observations
from engine.gnss.orbits import Orbits
from engine.inputs.completeness import Interval
from engine.inputs.gather import Inputs, Reader
from engine.pipeline.progress import ignore
from engine.pipeline.result import Result
from webapp.catalog import decoding, selection
from webapp.catalog.importing import check_size
from webapp.catalog.models import DataFile
from webapp.runs import results
from webapp.runs.models import PredictionRun
from webapp.runs.record import DatasetRecord
from webapp.runs.results import Source

#: An hour at one second, or a day at thirty, is written while a request waits.
EPOCHS_AT_ONCE = 3700
#: The count of an order's epochs may be off by this share, at the ends of its files and of their gaps.
_COUNT_TOLERANCE = 0.02
#: The troposphere comes from the run's result, so these files are not read again.
_OF_THE_ATMOSPHERE = ("weather", "radiometer", "soundings", "zenith", "weather_model")


def order_of(choices: Mapping[str, Any]) -> Order:
    """Make an order from `latitude`, `longitude`, `height`, and any of `start`, `end`, `interval_s` and `frame`.

    The times are GPS seconds or ISO 8601.
    """
    start, end = (_gps_seconds(choices.get(name)) for name in ("start", "end"))
    place = Place(choices["latitude"], choices["longitude"], choices["height"])
    return Order(place, start, end, choices.get("interval_s"), choices.get("frame") or "orbits")


def choices_of(order: Order) -> dict[str, Any]:
    """Convert an order to plain values, for an address or a job. `order_of` reads them back."""
    choices = {
        **order.place._asdict(),
        "start": None if order.start is None else to_iso(order.start),
        "end": None if order.end is None else to_iso(order.end),
        "interval_s": order.interval_s and round(order.interval_s),
        "frame": order.frame,
    }
    return {name: value for name, value in choices.items() if value is not None}


def _gps_seconds(time: float | str | None) -> float | None:
    return from_datetime(datetime.fromisoformat(time)) if isinstance(time, str) else time


def narrowed(run: Source, order: Order) -> Source:
    """Narrow a record to an order's span. An end that is not given is that of the other's day, or of the newest."""
    if not isinstance(run, DatasetRecord):
        return run
    if order.start is None or order.end is None:
        return DatasetRecord.around(run.dataset, order.start or order.end)
    return DatasetRecord(run.dataset, order.start, order.end)


def sessions_of(run: Source) -> Result:
    """Open a run, or the sessions of a record that `narrowed` has cut to an order."""
    return run.result.by_session if isinstance(run, DatasetRecord) else results.result_of(run)


def order_from_rover(run: Source, name: str, data: bytes) -> Order:
    """Make an order for the place and the time of a rover's file. The file is not kept."""
    if isinstance(run, PredictionRun):
        results.result_of(run).require_ionosphere()
    check_size(name, len(data))
    readings = list(decoding.read_within_limits(name, data, {"": {"rover": "yes"}}))

    # The orbits serve to check the header's position against the code.
    times = [reading.span for reading in readings if reading.kind == "observations" and reading.span]
    orbits: list[Orbits] = []
    if times:
        first = min(first for first, _ in times)
        run = results.narrowed(run, np.array([first]))
        files = selection.near(_files_of(run).filter(kind__in=("orbits", "navigation")), (first, first))
        products = selection.inputs(files, {})
        orbits = [source for source in (products.broadcast, products.precise) if source]
    return order_for_rover(readings, orbits)


def outlook(run: Source, order: Order) -> dict[str, Any]:
    """What a rover may expect. Raises InputError for an order that the run cannot serve.

    Where the dataset's files cannot supply the station, the chance is `none`, and the words say why.
    """
    expected = _expected(run, order)
    try:
        _planned_epochs(run, order, expected)
    except InputError as error:
        series = [moment | {"chance": "none"} for moment in expected["series"]]
        return expected | {"chance": "none", "in_words": str(error), "series": series}
    return expected


def checked_outlook(run: Source, order: Order) -> tuple[dict[str, Any], bool]:
    """Give the outlook, and whether the order needs a job. Raises InputError if its file cannot be made."""
    expected = _expected(run, order)
    epochs = _planned_epochs(run, order, expected)
    check_count(len(epochs), MOST_EPOCHS)
    expected["warnings"] += interval_warnings(epochs, order.interval_s)
    return expected, _is_large(epochs)


def needs_a_job(run: Source, order: Order, expected: Mapping[str, Any]) -> bool:
    """Whether an order is too large to answer at once, by the outlook's time and its masters' files."""
    try:
        return _is_large(_planned_epochs(run, order, expected))
    except InputError:
        return False


def has_navigation(run: Source, interval: Interval) -> bool:
    """Tell whether the dataset has navigation data to go with a virtual station of that time."""
    return _has_orbits(selection.near(_files_of(run), interval), interval, broadcast=True)


def make(run: Source, order: Order, progress: Progress = ignore, most_epochs: int = MOST_EPOCHS) -> VirtualStation:
    """Make a virtual station from the masters' files, at their own rate, as far as the dataset still has them."""
    return make_station(sessions_of(run), order, reader_of(run), progress, most_epochs)


def reader_of(run: Source) -> Reader:
    """Make the function that reads some of a run's stations again, with every epoch, and the orbits beside them."""

    def read(masters: Sequence[str], interval: Interval) -> Inputs:
        # Any station's stream or log may hold the ephemerides.
        may_have_orbits = Q(format="RTCM 3") | Q(has_ephemerides=True)
        is_wanted = ~Q(kind="observations") | Q(session__station__code__in=_codes(run, masters)) | may_have_orbits
        files = _files_of(run).exclude(kind__in=_OF_THE_ATMOSPHERE).filter(is_wanted)
        return selection.inputs(selection.near(files, interval), _corrections(run), every_epoch=True)

    return read


def written(run: Source, name: str, station: VirtualStation, file_name: str) -> dict[str, bytes]:
    """Return each file's content, by what it adds to `file_name`.

    RINEX with navigation data also gets RTKLIB's settings.
    """
    files = VIRTUAL_FORMATS[name].write(station, run.simulated)
    if ".nav" in files:
        files[rtklib.SETTINGS_ENDING] = rtklib.settings(file_name)
    return files


def _expected(run: Source, order: Order) -> dict[str, Any]:
    expected = expect(sessions_of(run), order)
    return results.origin(run, from_datetime(datetime.fromisoformat(expected["start"]))) | expected


def _is_large(epochs: Floats) -> bool:
    return len(epochs) * (1 + _COUNT_TOLERANCE) > EPOCHS_AT_ONCE


def _planned_epochs(run: Source, order: Order, expected: Mapping[str, Any]) -> Floats:
    """List the epochs that `make` will take, without reading an upload again. Raises InputError if there are none."""
    result = sessions_of(run)
    run_files = _files_of(run)

    planned: list[Floats] = [np.zeros(0)]
    for number, spans in master_spans_by_session(result, order).items():
        session = result.rtk_session(number)
        assert session
        interval = (spans[0].start, spans[-1].end)
        files = selection.near(run_files, interval)

        names = sorted({session.names[span.station] for span in spans})
        files_of = {
            name: list(files.filter(session__station__code=code))
            for name, code in zip(names, _codes(run, names), strict=True)
        }
        check_files(names, [name for name in names if files_of[name]], _has_orbits(files, interval, session.broadcast))

        times_of = {name: _every_epoch(files_of[name]) for name in names}
        for span in spans:
            time = times_of[session.names[span.station]]
            time = time[(time >= span.start) & (time < span.end)]
            planned.append(time[on_interval(time, order.interval_s)])

    # Only those within the outlook's time have orbits.
    start, end = (from_datetime(datetime.fromisoformat(expected[name])) for name in ("start", "end"))
    epochs = np.concatenate(planned)
    if not ((epochs >= start) & (epochs <= end)).any():
        raise no_epoch_error()
    return epochs


def _has_orbits(files: QuerySet[DataFile], interval: Interval, broadcast: bool) -> bool:
    if broadcast:
        return files.filter(Q(kind="navigation") | Q(has_ephemerides=True)).exists()
    start, end = map(to_datetime, interval)
    return files.filter(kind="orbits", first__lte=end, last__gte=start).exists()


def _every_epoch(files: Iterable[DataFile]) -> Floats:
    """List the seconds at which these files have an epoch.

    A decoded copy is thinned, but it shows the file's gaps, and its count of all epochs gives the rate between them.
    """
    seconds: list[Floats] = [np.zeros(0)]
    for observations in decoding.load_only(files, Observations):
        kept = np.rint(observations.times)
        if observations.epochs > len(kept):
            step_s = max(round(THINNED_INTERVAL_S * len(kept) / observations.epochs), 1)
            every = np.arange(kept[0], np.rint(observations.last) + 1, step_s)
            kept = every[np.isin(every // THINNED_INTERVAL_S, kept // THINNED_INTERVAL_S)]
        seconds.append(kept)
    return np.unique(np.concatenate(seconds))


def _runs_of(run: Source) -> list[PredictionRun]:
    """List a record's runs, the oldest first, or the one run."""
    if isinstance(run, PredictionRun):
        return [run]
    runs = PredictionRun.objects.filter(pk__in=[used.id for used in run.result.used])
    return list(runs.only("inputs", "corrections").order_by("pk"))


def _corrections(run: Source) -> dict[str, Any]:
    """Return the user's changes to the stations that the run was made with. Of a record, they are the newest run's."""
    return _runs_of(run)[-1].corrections


def _files_of(run: Source) -> QuerySet[DataFile]:
    """Select the files that the run was made from, and navigation data that came later."""
    recorded = {entry["sha256"] for each in _runs_of(run) for entry in each.inputs}
    files = selection.usable_files(run.dataset)
    rows = files.exclude(kind="navigation").values_list("pk", "sha256")
    return files.exclude(pk__in=[pk for pk, digest in rows if digest not in recorded])


def _codes(run: Source, names: Sequence[str]) -> list[str]:
    """The catalog's codes of stations, which their owner may have named otherwise for the run."""
    code_of = {changes["name"]: code for code, changes in _corrections(run).items() if changes.get("name")}
    return [code_of.get(name, name) for name in names]
