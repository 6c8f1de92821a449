"""What a dataset has, in the terms in which archives are asked: days, epochs and tiles. And how downloads join it."""

import hashlib
import io
import math
from collections.abc import Collection, Iterable, Sequence
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from django.db import transaction

from engine.core.arrays import Floats
from engine.formats.identify import contents_of
from engine.geodesy.boxes import Box, frame
from engine.geodesy.frames import to_cartesian
from engine.geodesy.geography import is_land
from engine.geodesy.time import DAY, HOUR, from_calendar, from_datetime, to_calendar
from engine.gnss.calibrations import Antenna
from engine.inputs import completeness
from webapp.catalog import decoding, importing, selection
from webapp.catalog.models import DataFile, Dataset, Upload
from webapp.sources.downloads import registry
from webapp.sources.downloads.downloader import Download

MODEL_STEP_S = 6 * HOUR
#: Midnight in GPS time and in UTC are some leap seconds apart, which calls for no further file.
_SLACK_S = 60.0
#: An ANTEX file with more antennas than this is a whole one, with satellites, and is not opened to see.
_FEW_ANTENNAS = 200
_LAND_SAMPLES = 30
#: The kinds of file that support the stations' own, and that archives have too.
SUPPORTING_KINDS = ("orbits", "clocks", "navigation", "biases", "antennas", "loading", "weather_model", "terrain")


def start_of(day: date) -> float:
    return from_calendar(day.year, day.month, day.day)


def day_of(time: float) -> date:
    return to_calendar(time).date()


def core_of(day: date) -> completeness.Interval:
    """The day without its ends, which the files of the days around it also touch."""
    return start_of(day) + _SLACK_S, start_of(day) + DAY - _SLACK_S


def model_epochs(intervals: Iterable[completeness.Interval]) -> list[datetime]:
    """The weather model's epochs, in UTC, that enclose the intervals."""
    steps: set[int] = set()
    for first, last in intervals:
        first_step = math.floor((first + _SLACK_S) / MODEL_STEP_S)
        last_step = math.ceil((last - _SLACK_S) / MODEL_STEP_S)
        steps.update(range(first_step, max(last_step, first_step) + 1))
    return [to_calendar(step * MODEL_STEP_S) for step in sorted(steps)]


def land_tiles(box: Box, most: int) -> list[tuple[int, int]] | None:
    """The south-west corners of the box's one-degree tiles that have land; None if there are more than `most`."""
    souths = range(math.floor(box.south), math.ceil(box.north))
    wests = range(math.floor(box.west), math.ceil(box.east))
    if len(souths) * len(wests) > 10 * most:
        return None

    tiles = []
    for south in souths:
        for unwrapped_west in wests:
            west = (unwrapped_west + 180) % 360 - 180
            samples = Box(west, west + 1, south, south + 1).centres(_LAND_SAMPLES, _LAND_SAMPLES)
            if is_land(*samples).any():
                tiles.append((south, west))
    return tiles if len(tiles) <= most else None


class Holdings:
    """The files that a dataset has, in all or in an interval. Uploads whose hashes are `in_use` are never removed."""

    def __init__(
        self, dataset: Dataset, interval: completeness.Interval | None = None, in_use: Collection[str] = ()
    ) -> None:
        self.dataset = dataset
        self.interval = interval
        self.in_use = in_use
        #: The name and the origin of each file that was added.
        self.added: list[dict[str, Any]] = []

    # ---- Its own data

    @cached_property
    def observed(self) -> list[completeness.Interval]:
        return self._intervals("observations")

    @cached_property
    def with_delays(self) -> list[completeness.Interval]:
        """The times for which a run would give delays."""
        return self.observed or self._intervals("zenith")

    @cached_property
    def observed_days(self) -> list[date]:
        return [day_of(start) for start in completeness.days_without(self.observed, [])]

    @cached_property
    def positions(self) -> dict[str, Floats]:
        rows = self.dataset.stations.filter(left_out=False)
        return {
            code: to_cartesian(np.radians(latitude), np.radians(longitude), 0.0)
            for code, latitude, longitude in rows.values_list("code", "latitude", "longitude")
            if latitude is not None and longitude is not None
        }

    @property
    def box(self) -> Box | None:
        """The box of the dataset's maps."""
        return frame(np.array(list(self.positions.values()))) if self.positions else None

    def _intervals(self, kind: str) -> list[completeness.Interval]:
        spans = selection.spans(selection.usable_files(self.dataset, self.interval).filter(kind=kind))
        intervals = completeness.merged((span.first, span.last) for span in spans if span.kind == kind)
        if self.interval is None:
            return intervals

        start, end = self.interval
        cut = [(max(first, start), min(last, end - 1)) for first, last in intervals]
        return [(first, last) for first, last in cut if first <= last]

    @cached_property
    def _products(self) -> list[DataFile]:
        return list(self.dataset.files.filter(kind__in=SUPPORTING_KINDS).select_related("upload").defer("preview"))

    # ---- What its owner brought

    def uploaded(self, kind: str) -> list[DataFile]:
        """The user's own files of a kind that archives have too."""
        return [file for file in self._products if file.kind == kind and "archive" not in file.upload.origin]

    def days_without_uploaded(self, kind: str) -> list[date]:
        """The observed days that the owner's `orbits` or `navigation` files do not cover."""
        cover = completeness.orbit_cover(self.uploaded_spans(kind), kind)
        return [day_of(start) for start in completeness.days_without(self.observed, cover)]

    def uploaded_spans(self, kind: str) -> list[completeness.Span]:
        return [
            completeness.Span(kind, "", from_datetime(file.first), from_datetime(file.last))
            for file in self.uploaded(kind)
            if file.first and file.last
        ]

    def has_uploaded_satellite_antennas(self) -> bool:
        """Whether the user gave satellite antennas.

        A file with only a receiver's calibration leaves the IGS's still wanted.
        """
        files = self.uploaded("antennas")
        if any(file.records > _FEW_ANTENNAS for file in files):
            return True
        return any(antenna.is_satellite for antenna in contents_of(decoding.load(files), Antenna))

    def epochs_without_model(self, passes: Iterable[float] = ()) -> list[datetime]:
        """The past epochs of a weather model that the data and these GPS times need, and that no file has."""
        models = [file for file in self._products if file.kind == "weather_model"]
        margin = timedelta(seconds=MODEL_STEP_S / 2)
        covered = [
            (file.first.replace(tzinfo=None) - margin, file.last.replace(tzinfo=None) + margin)
            for file in models
            if file.first and file.last
        ]
        epochs = model_epochs([*self.with_delays, *((time, time) for time in passes)])
        return [epoch for epoch in epochs if not any(first <= epoch <= last for first, last in covered)]

    # ---- What came from archives

    @cached_property
    def all_downloads(self) -> list[Upload]:
        return list(self.dataset.uploads.filter(origin__has_key="role").order_by("id"))

    def downloads(self, *roles: str) -> list[Upload]:
        return [upload for upload in self.all_downloads if upload.origin["role"] in roles]

    def credits(self, role: str | None = None) -> list[str]:
        """The providers of its downloads: of all, or of those with one role, such as `tile`."""
        downloads = self.downloads(role) if role else self.all_downloads
        stored = dict.fromkeys(upload.origin["credit"] for upload in downloads if upload.origin.get("credit"))
        return list(dict.fromkeys(map(registry.current_credit, stored)))

    def is_in_use(self, uploads: Iterable[Upload]) -> bool:
        return DataFile.objects.filter(upload__in=list(uploads), sha256__in=list(self.in_use)).exists()

    def add(self, downloads: Iterable[Download | None], replacing: Sequence[Upload] = ()) -> None:
        """Add downloads to the dataset.

        The files that they replace are removed only afterwards, so a failure loses nothing.
        """
        by_hash = {hashlib.sha256(download.data).hexdigest(): download for download in downloads if download}
        held = set(self.dataset.uploads.filter(sha256__in=by_hash).values_list("sha256", flat=True))
        new = [download for digest, download in by_hash.items() if digest not in held]

        if new:
            sources = [(download.name, io.BytesIO(download.data).read) for download in new]
            importing.add_files(self.dataset, sources, origins=[download.origin for download in new])
            self.added += [{"name": download.name, **download.origin} for download in new]

        with transaction.atomic():
            for upload in replacing:
                if upload.sha256 not in by_hash:
                    importing.remove(upload)
                else:  # the same file, now under a better name
                    Upload.objects.filter(pk=upload.pk).update(origin=by_hash[upload.sha256].origin)

        for outdated in ("_products", "all_downloads"):
            vars(self).pop(outdated, None)
