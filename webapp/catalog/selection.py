"""What a dataset offers to a run: its spans, its findings, and its inputs for a window of time."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from django.db.models import Max, Min, Q, QuerySet

from engine.atmosphere.model_grid import FADE_S
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.errors import InputError
from engine.core.notes import from_plain_lists, prefixed
from engine.formats.identify import Reading
from engine.formats.weather_models.fields import ON_ITS_OWN
from engine.geodesy.frames import is_near_surface
from engine.geodesy.terrain import Terrain
from engine.geodesy.time import DAY, HOUR, from_datetime, to_datetime
from engine.gnss.observations import Observations
from engine.inputs import completeness
from engine.inputs.gather import Correction, Inputs
from engine.inputs.stations import AXES, within_memory
from engine.pipeline.margins import OBSERVATION_MARGIN_S, PRODUCT_MARGIN_S
from webapp.catalog import decoding
from webapp.catalog.models import DataFile, Dataset, Station

#: How far outside a window each kind of file still matters. Soundings calibrate radiometers over weeks.
_MARGINS_S = {
    "observations": -1.0,
    "orbits": 3 * HOUR,
    "clocks": HOUR,
    "navigation": 4 * HOUR,
    "weather": DAY,
    "radiometer": DAY,
    "zenith": DAY,
    "weather_model": FADE_S,
}
_NO_INPUT = ("skipped", "refused", "points", "terrain", "camera_events")
#: The kinds of file that hold the stations' own data.
STATION_KINDS = ("observations", "zenith")
#: A day's file may reach this far into its neighbours: with a closing epoch, or with the ephemerides valid at midnight.
_OVERHANG_S = 60.0
_NAVIGATION_OVERHANG_S = 4 * HOUR


def usable_files(dataset: Dataset, interval: completeness.Interval | None = None) -> QuerySet[DataFile]:
    files = dataset.files.exclude(kind__in=_NO_INPUT).select_related("upload")
    return near(files, interval) if interval else files


def near(files: QuerySet[DataFile], interval: completeness.Interval) -> QuerySet[DataFile]:
    return _within_margins(files, interval, _MARGINS_S)


def with_neighbours(files: QuerySet[DataFile], interval: completeness.Interval) -> QuerySet[DataFile]:
    """Select what a run of the interval reads: the files near it, and those that its margins look into."""
    return _within_margins(files, interval, _run_margins_s(near(files, interval)))


def _run_margins_s(own_files: QuerySet[DataFile]) -> dict[str, float]:
    """Choose the margins of a run of observations, beside which a product is an instrument, or of a product."""
    if own_files.filter(kind="observations").exists():
        return _MARGINS_S | {"observations": OBSERVATION_MARGIN_S, "clocks": OBSERVATION_MARGIN_S}
    return _MARGINS_S | {"zenith": PRODUCT_MARGIN_S}


def _within_margins(
    files: QuerySet[DataFile], interval: completeness.Interval, margins_s: Mapping[str, float]
) -> QuerySet[DataFile]:
    is_orography = Q(kind="weather_model", first=None)
    wanted = ~Q(kind__in=margins_s) | is_orography
    for kind, margin in margins_s.items():
        earliest = to_datetime(interval[0] - margin)
        latest = to_datetime(interval[1] + margin)
        wanted |= Q(kind=kind, last__gte=earliest, first__lte=latest)
    return files.filter(wanted)


def day_numbers(kind: str, span: completeness.Interval) -> range:
    """Number the GPS days that a file with this span holds data for, without the neighbours that it only touches."""
    first, last = span
    middle = (first + last) / 2
    overhang_s = _NAVIGATION_OVERHANG_S if kind == "navigation" else _OVERHANG_S
    first_day = min(first + overhang_s, middle) // DAY
    last_day = max(last - overhang_s, middle) // DAY
    return range(int(first_day), int(last_day) + 1)


def is_neighbours(kind: str, span: completeness.Interval, interval: completeness.Interval) -> bool:
    """Whether a file with this span holds stations' data only for the margins of an interval."""
    (first, last), (start, end) = span, interval
    is_before = first < start - _OVERHANG_S and last < start + _OVERHANG_S
    is_after = last > end + _OVERHANG_S and first > end - _OVERHANG_S
    return kind in STATION_KINDS and (is_before or is_after)


def spans(files: QuerySet[DataFile]) -> list[completeness.Span]:
    """List the files' kinds and time spans, without the stations that are left out or have one frequency."""
    rows = _of_used_stations(files)
    columns = ("kind", "session__station__code", "first", "last", "has_ephemerides")

    found = []
    for kind, code, first, last, has_ephemerides in rows.values_list(*columns):
        start, end = (round(from_datetime(time), 3) if time else 0.0 for time in (first, last))
        found.append(completeness.Span(kind, code or "", start, end))
        if has_ephemerides:
            found.append(completeness.Span("navigation", "", start, end))
    return found


def _spans_by_kind(files: QuerySet[DataFile]) -> list[completeness.Span]:
    """Merge the spans of each kind in the database, which is quick however many files there are."""
    dated = _of_used_stations(files).exclude(first=None)
    rows = dated.order_by().values_list("kind").annotate(Min("first"), Max("last"))
    return [completeness.Span(kind, "", from_datetime(first), from_datetime(last)) for kind, first, last in rows]


def _of_used_stations(files: QuerySet[DataFile]) -> QuerySet[DataFile]:
    return files.exclude(session__station__left_out=True).exclude(session__constellations="")


def findings(dataset: Dataset, file_spans: list[completeness.Span] | None = None) -> list[completeness.Finding]:
    """List what is missing or doubtful. `file_spans` are the usable files', for a caller that has read them already."""
    file_spans = file_spans or spans(usable_files(dataset))
    if is_models_alone(dataset, file_spans):
        return [completeness.MODELS_ALONE]

    found = completeness.check(file_spans)
    single = dataset.files.filter(session__constellations="").values_list("session__station__code", flat=True)
    found += [
        completeness.Finding(
            f"{code} has no phase and code on two frequencies, so it is left out.", "Use a dual-frequency file."
        )
        for code in sorted(set(single))
    ]
    found += unplaced_findings(dataset)

    # The spans tell whether the weather files' names need be read at all.
    extent = completeness.data_span(file_spans)
    weather = [(span.first, span.last) for span in file_spans if span.kind == "weather"]
    if extent and not all(completeness.weather_covers(span, extent) for span in weather):
        found += weather_findings(dataset, dataset.files.filter(kind="weather"), extent)
    return sorted(found, key=lambda finding: not finding.blocking)


def unread_weather_findings(dataset: Dataset, interval: completeness.Interval) -> list[completeness.Finding]:
    """Report the weather files that a run of the interval does not read, if that is likely to be a slip.

    It is so if the run has no other weather, or if they cover none of the dataset's time. The engine judges the rest.
    """
    files = dataset.files.filter(kind="weather")
    read = near(files, interval)
    if not read.exists():
        return weather_findings(dataset, files, interval)
    return weather_findings(dataset, files.exclude(pk__in=read))


def weather_findings(
    dataset: Dataset, files: QuerySet[DataFile], interval: completeness.Interval | None = None
) -> list[completeness.Finding]:
    """Report those of these weather files that cover none of the interval, or else of the stations' whole time."""
    rows = files.values_list("name", "first", "last")
    weather = [(name, (from_datetime(first), from_datetime(last))) for name, first, last in rows if first and last]
    if not weather:
        return []

    interval = interval or completeness.data_span(_spans_by_kind(dataset.files.all()))
    if interval is None:
        return []

    missing = [(name, span) for name, span in weather if not completeness.weather_covers(span, interval)]
    if not missing:
        return []
    times = [time for _, span in missing for time in span]
    return [completeness.weather_of_other_times((name for name, _ in missing), (min(times), max(times)), interval)]


def is_models_alone(dataset: Dataset, file_spans: list[completeness.Span] | None = None) -> bool:
    """Whether the dataset is one of weather models alone. One whose stations are all left out is not."""
    if dataset.files.filter(kind__in=STATION_KINDS).exists():
        return False
    return completeness.is_models_alone(file_spans or spans(usable_files(dataset)))


def unplaced_findings(dataset: Dataset) -> list[completeness.Finding]:
    """Report zenith delays that have no coordinates. That prevents a run if no station has any."""
    unplaced = dataset.stations.filter(latitude=None, x=None, sessions=None, files__isnull=False).exists()
    if not unplaced or dataset.files.filter(kind="coordinates").exists():
        return []

    blocking = not dataset.stations.filter(~Q(latitude=None) | ~Q(x=None) | ~Q(sessions=None)).exists()
    remedy = "Add a coordinate table, a Bernese CRD or a SINEX file."
    return [completeness.Finding("Some zenith delays come without coordinates.", remedy, blocking)]


def correction(station: Station) -> Correction:
    """The user's changes to a station. Raises InputError for coordinates that are no place."""
    offsets = (station.eccentricity_east, station.eccentricity_north, station.eccentricity_up)
    place = (station.x, station.y, station.z)
    x, y, z = (value or 0.0 for value in place)
    if place != (None,) * 3 and (None in place or not is_near_surface(np.array(place))):
        raise InputError("X, Y and Z are no place on the Earth's surface.", "Give all three, in metres, or none.")
    changes = Correction(station.name, station.antenna, None, None if None in place else (x, y, z), station.left_out)
    if offsets == (None,) * 3:
        return changes

    east, north, up = (value or 0.0 for value in offsets)
    not_given = tuple(axis for axis, value in zip(AXES, offsets, strict=True) if value is None)
    return replace(changes, eccentricity=(east, north, up), not_given=not_given)


def check_station(station: Station) -> None:
    """Validate a user's changes to a station before they are saved."""
    correction(station)
    if (
        station.name
        and station.dataset.stations.exclude(pk=station.pk).filter(Q(name=station.name) | Q(code=station.name)).exists()
    ):
        raise InputError("Another station of the dataset has that name.", "Choose another.")


def corrections(dataset: Dataset) -> dict[str, dict[str, Any]]:
    """The user's changes to the dataset's stations, in the form in which a run records them."""
    by_code = {station.code: correction(station) for station in dataset.stations.all()}
    recorded = {code: asdict(changes) for code, changes in by_code.items() if changes != Correction()}

    # Earlier releases recorded no `not_given`. With an empty one, their runs would seem to be behind the edits.
    for changes in recorded.values():
        if not changes["not_given"]:
            del changes["not_given"]
    return recorded


def inputs(
    files: QuerySet[DataFile],
    recorded: Mapping[str, Mapping[str, Any]],
    every_epoch: bool = False,
    interval: completeness.Interval | None = None,
) -> Inputs:
    """Load the files as a run's inputs. Observation files belong to the stations that the catalog gave them.

    With an `interval`, only what a run of it looks at is kept, so the work does not grow with the files' length.
    """
    if interval:
        files = _without_passing_stations(with_neighbours(files, interval), interval)
    codes = dict(files.filter(kind="observations").values_list("sha256", "session__station__code"))
    hints = {"every_epoch": "yes"} if every_epoch else None
    loaded = decoding.load_each(files.exclude(kind="weather_model"), hints)
    if interval:
        margins_s = _run_margins_s(files)
        loaded = (_cut(reading, interval, margins_s) for reading in loaded)

    readings = within_memory(reading for reading in loaded if reading.contents or not interval)
    for reading in readings:
        reading.hints = {**reading.hints, "site": codes[reading.sha256]} if reading.sha256 in codes else reading.hints
    gathered = Inputs.gather(readings, {code: Correction(**_tuples(changes)) for code, changes in recorded.items()})
    return _with_weather_models(gathered, list(files.filter(kind="weather_model")))


def _without_passing_stations(files: QuerySet[DataFile], interval: completeness.Interval) -> QuerySet[DataFile]:
    """Drop the neighbours' observations of stations that have none in the interval."""
    own_stations = near(files, interval).filter(kind="observations").values("session__station")
    return files.filter(~Q(kind="observations") | Q(session__station__in=own_stations))


def _cut(reading: Reading, interval: completeness.Interval, margins_s: Mapping[str, float]) -> Reading:
    """Cut stations' data to the interval and its margins. A neighbour's file keeps its warnings to itself."""
    if reading.kind not in STATION_KINDS or reading.span is None:
        return reading
    is_neighbour = is_neighbours(reading.kind, reading.span, interval)
    start = interval[0] - margins_s[reading.kind]
    end = interval[1] + margins_s[reading.kind]

    contents = []
    for content in reading.contents:
        if isinstance(content, ZenithDelays):
            is_gradient = np.isnan(content.total_m)  # such a row holds for a time on each side of its stamp
            content = content[is_gradient | ((content.time >= start) & (content.time <= end))]
            if not len(content):
                continue
        elif isinstance(content, Observations) and is_neighbour:
            content = content.between(start, end)
            if len(content.times) < 2:
                return replace(reading, contents=[])
        contents.append(content)
    return replace(reading, contents=contents, warnings=[] if is_neighbour else reading.warnings)


def _with_weather_models(gathered: Inputs, files: list[DataFile]) -> Inputs:
    """Add the weather models.

    Global ones fill gigabytes, so each file is cut to the stations' region before the next is loaded.
    """
    if not files:
        return gathered

    # Each warning once, under the name of the first file that has it.
    first_with = {
        warning: file.name for file in reversed(files) for warning in from_plain_lists(file.warnings, file.notes)
    }
    gathered.warnings += [
        prefixed(name, warning) for warning, name in first_with.items() if not warning.endswith(ON_ITS_OWN)
    ]

    contents = (content for reading in decoding.load_each(files) for content in reading.contents)
    return gathered.with_background(contents, epochs=model_epochs(files))


def model_epochs(files: Iterable[DataFile]) -> int:
    """Count the epochs of weather models. Files with the same times are parts of the same epochs."""
    return sum(records for _, _, records in {(file.first, file.last, file.records) for file in files})


def _tuples(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in changes.items()}


def terrain_file(dataset: Dataset) -> DataFile | None:
    return dataset.files.filter(kind="terrain").select_related("upload").last()


def terrain(files: Iterable[DataFile | None]) -> Terrain | None:
    return next((reading.contents[0] for reading in decoding.load(filter(None, files))), None)
