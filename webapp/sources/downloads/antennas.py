"""The antenna files that a dataset's orbits were made with: from its owner's other datasets, or from an archive."""

import hashlib
import re
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import PurePosixPath
from typing import NamedTuple

from django.core.files.storage import default_storage

from engine.formats.document import Document
from engine.formats.identify import contents_of
from engine.formats.unpack import Unpacker
from engine.geodesy.time import DAY, to_datetime
from engine.gnss import antenna_models
from engine.gnss.calibrations import Antenna, antenna_name
from webapp.catalog import decoding
from webapp.catalog.models import DataFile, ObservationSession, Upload
from webapp.sources.downloads.downloader import NEVER, Download, Downloader, Wanted
from webapp.sources.downloads.holdings import Holdings, start_of
from webapp.sources.downloads.registry import Archive, Fields, Place, Registry, time_fields
from webapp.sources.downloads.verifying import is_a

#: The file is reissued under one name every few weeks.
_FRESH_FOR = timedelta(days=7)
_MOST_UPLOADS_OPENED = 3


class _Need(NamedTuple):
    """A model, the edition that the orbits name, and the last day that needs it."""

    model: str
    edition: str
    day: date

    @property
    def fields(self) -> Fields:
        return time_fields(self.day) | {"model": self.model, "edition": self.edition}

    @property
    def of_the_igs(self) -> "_Need":
        """The IGS's model that stands in if this one cannot be had."""
        return self if self.model.startswith("igs") else self._replace(model=model_of_day(self.day))


def model_of_day(day: date) -> str:
    return antenna_models.igs_model_on(day)


def fetch_antennas(holdings: Holdings, downloader: Downloader) -> list[str]:
    """Download the antenna file of each model that the orbits were made with, and return notes for the user."""
    if not holdings.observed_days or holdings.has_uploaded_satellite_antennas():
        return []

    # Look at the whole dataset, so that the runs of its days do not take turns in replacing the files.
    notes = []
    provided: set[str] = set()
    for need in _needs(Holdings(holdings.dataset)):
        hashes = _provide(need, holdings, downloader)
        if not hashes and downloader.registry.of_kind("antennas"):
            notes.append(f"The antenna file {antenna_models.file_of(need.model)} could not be had.")
        if not hashes and need.of_the_igs != need:
            hashes = _provide(need.of_the_igs, holdings, downloader)
        provided |= hashes

    # The files for orbits that have since been replaced stay for as long as anything is lacking.
    needless = [upload for upload in holdings.downloads("antennas") if upload.sha256 not in provided]
    if provided and not notes and not holdings.is_in_use(needless):
        holdings.add([], replacing=needless)
    return notes


def antenna_places(holdings: Holdings, registry: Registry, orbits_to_come: Sequence[Place]) -> list[Place]:
    """Tell where a user can get the antenna file for the last day's orbits, or for those that are still to come."""
    day = holdings.observed_days[-1]
    need = _need_of(_orbits_on(day, _orbit_files(holdings)), day)
    if orbits_to_come and (model := antenna_models.model_of_orbits(orbits_to_come[-1].name, "", day)):
        need = _Need(model, model_of_day(day), day)

    for wanted in (need, need.of_the_igs):
        for archive in _archives_with(registry, wanted):
            if places := [place for place in archive.places("antennas", wanted.fields) if place.link]:
                return places[:1]
    return []


def _provide(need: _Need, holdings: Holdings, downloader: Downloader) -> set[str]:
    """Give the dataset the newest file of a model, and return the hashes of the files that it then has of it."""
    held = [upload for upload in holdings.downloads("antennas") if _model_of(upload) == need.model]
    if not holdings.is_in_use(held):
        shared_file, is_enough = (None, False) if held else _from_other_datasets(holdings, need)
        if download := (None if is_enough else _from_archives(downloader, need)) or shared_file:
            download.origin["model"] = need.model
            holdings.add([download], replacing=held)
            return {hashlib.sha256(download.data).hexdigest()}
    return {upload.sha256 for upload in held}


def _model_of(upload: Upload) -> str:
    """Name the model for which a file was downloaded. Earlier releases did not record it."""
    return upload.origin.get("model") or antenna_models.model_in_name(upload.name)


def _archives_with(registry: Registry, need: _Need) -> list[Archive]:
    return [
        archive
        for archive in registry.of_kind("antennas")
        if need.model in archive.models or (need == need.of_the_igs and not archive.models)
    ]


def _from_archives(downloader: Downloader, need: _Need) -> Download | None:
    """The model's latest edition, which has the most antennas; else the very one that the orbits name."""
    for archive in _archives_with(downloader.registry, need):
        if download := downloader.get(Wanted(archive, "antennas", need.fields, is_a("antennas"), NEVER, _FRESH_FOR)):
            return download
    return None


def _needs(holdings: Holdings) -> list[_Need]:
    """List the models of the observed days' orbits. Of each product, one file is opened for each era of models."""
    files = _orbit_files(holdings)
    samples = {}
    for day in holdings.observed_days:
        file = _orbits_on(day, files)
        product = re.sub(r"\d", "", file.name) if file else ""
        samples[product, antenna_models.era_of(day)] = (file, day)

    needs = sorted((_need_of(file, day) for file, day in samples.values()), key=lambda need: need.day)
    return list({need.model: need for need in needs}.values())


def _orbit_files(holdings: Holdings) -> list[DataFile]:
    """List the dataset's orbit files, the latest to arrive first."""
    return list(holdings.dataset.files.filter(kind="orbits").select_related("upload").defer("preview").order_by("-id"))


def _orbits_on(day: date, files: Sequence[DataFile]) -> DataFile | None:
    noon = to_datetime(start_of(day) + DAY / 2)
    over_noon = (file for file in files if file.first and file.last and file.first <= noon <= file.last)
    of_the_day = (file for file in files if file.first and file.first.date() == day)
    return next(over_noon, None) or next(of_the_day, None)


def _need_of(orbits: DataFile | None, day: date) -> _Need:
    """Find the model of a day's orbits. Those that name none get the model of their time."""
    document = _document_of(orbits) if orbits else None
    name, header = (document.name, document.head) if document else ("", "")
    model = antenna_models.model_of_orbits(name, header, day) or model_of_day(day)
    return _Need(model, antenna_models.stated_edition(header) or model_of_day(day), day)


def _document_of(file: DataFile) -> Document | None:
    with default_storage.open(file.upload.file.name) as stored:
        documents = Unpacker().documents(file.upload.name, stored.read())
    matching = (document for document in documents if isinstance(document, Document) and document.name == file.name)
    return next(matching, None)


def _from_other_datasets(holdings: Holdings, need: _Need) -> tuple[Download | None, bool]:
    """The owner's latest upload of this model, and whether it has all that an archive's could add.

    Only the owner's own: one user's upload must never change another's run.
    """
    dataset = holdings.dataset
    files = DataFile.objects.filter(kind="antennas", dataset__owner=dataset.owner, dataset__simulated=dataset.simulated)
    files = files.exclude(dataset=dataset).filter(upload__origin={}).select_related("upload").order_by("-id")
    sessions = ObservationSession.objects.filter(station__dataset=dataset)
    needed = {antenna_name(name) for name in sessions.values_list("antenna", flat=True)}

    for file in files[:_MOST_UPLOADS_OPENED]:
        antennas = contents_of(decoding.load([file]), Antenna)
        editions = [antenna.release.lower() for antenna in antennas if antenna.is_satellite]
        models = antenna_models.models_of_files(antennas).values()
        is_of_model = need.model in models or ("" in models and need == need.of_the_igs)
        document = _document_of(file) if is_of_model else None
        if document is None:
            continue

        # Satellites change their numbers, so an edition from before the data may have the wrong ones.
        last_week = time_fields(need.day)["W"]
        is_recent = not any(editions) or max(edition[-4:] for edition in editions) >= last_week
        is_enough = is_recent and needed <= {antenna.name for antenna in antennas}
        origin = {"archive": "", "title": "An earlier upload", "credit": "", "role": "antennas", "address": ""}
        return Download(PurePosixPath(file.name).name, document.data, origin), is_enough
    return None, False
