"""Make a dataset live, and add or remove its streams. The page, the API and the commands all come here."""

import io
import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.db import transaction
from django.utils import timezone

from engine.core.errors import InputError, listed, quoted
from engine.formats.identify import Hints, find_files, read_upload
from engine.geodesy.boxes import Box
from engine.pipeline.options import Options
from webapp.catalog.bulk import plain
from webapp.catalog.importing import add_files, check_size
from webapp.catalog.models import Dataset
from webapp.live import choosing, entering
from webapp.live.changes import LEFT_OUT, Changes
from webapp.live.models import Feed
from webapp.sources.downloads.holdings import SUPPORTING_KINDS
from webapp.sources.streams import client
from webapp.sources.streams.address import Address
from webapp.sources.streams.receivers import Receiver, receivers_of
from webapp.sources.streams.source_table import SourceTable

DEFAULT_NAME = "Live network"
_STATION_KINDS = ("observations", "zenith")
_log = logging.getLogger("tropnet.live")


def dataset_named(owner: User, name: str = "") -> Dataset:
    """Find the owner's dataset of this name, or make a new one that is not yet saved."""
    cleaned = plain(name.strip() or DEFAULT_NAME, most=200)
    with_its_blanks = plain(name, most=200)  # as `watch` of release 0.1.0 stored it
    found = owner.datasets.filter(name__in=[cleaned, with_its_blanks]).first()
    return found or Dataset(name=cleaned, owner=owner)


def set_up(
    dataset: Dataset,
    addresses: Sequence[str] = (),
    folder: Path | None = None,
    options: Mapping[str, Any] | None = None,
    hints: Hints | None = None,
    bounds: Iterable[float] | None = None,
    replace: bool = False,
) -> Feed:
    """Do as `add` does, and log the warnings."""
    feed, changes = add(dataset, addresses, folder, options, hints, bounds, replace)
    for change in changes:
        if change.is_warning:
            _log.warning(change.message)
    return feed


def add(
    dataset: Dataset,
    addresses: Sequence[str] = (),
    folder: Path | None = None,
    options: Mapping[str, Any] | None = None,
    hints: Hints | None = None,
    bounds: Iterable[float] | None = None,
    replace: bool = False,
    tables: Mapping[Address, SourceTable] | None = None,
) -> tuple[Feed, Changes]:
    """Make a dataset live, or add to its feed, and tell what became of each stream.

    An address with no mount point stands for its caster's stations, or for those within `bounds`: west, east, south and
    north. `replace` lets a stream take the place of another caster's with the same name. `tables` spares a second
    request if the caller has already called `read_tables`.
    """
    if folder and not folder.is_dir():
        raise InputError("There is no such folder.", "Check the path.", file=str(folder))
    checked_options = Options.parse(options).as_dict() if options else None
    box = None if bounds is None else Box.of(bounds)
    named = [address for address in _parsed(addresses) if address.mount]

    changes = Changes()
    tables = read_tables(dataset, addresses) if tables is None else tables
    chosen = {caster: _choose(dataset, caster, table, box, changes) for caster, table in tables.items()}
    if box and not tables:
        reason = "The box is not used, since it chooses only from an address with no mount point."
        changes.note(LEFT_OUT, reason=reason, is_warning=True)
    if box and tables and not any(chosen.values()):
        raise InputError("The box holds none of the caster's stations.", "Check its west, east, south and north.")

    with transaction.atomic():
        dataset.save()
        feed, _ = Feed.objects.get_or_create(dataset=dataset)
        feed.folder = str(folder.resolve()) if folder else feed.folder
        feed.options = checked_options or feed.options
        feed.hints = hints or feed.hints
        feed.set_up_at = timezone.now()
        feed.save(update_fields=["folder", "options", "hints", "set_up_at"])

        # The named streams go first, so that a table adds no second mount point of their receivers.
        entry = entering.Entry(feed, changes, may_replace=replace)
        for address in named:
            entry.enter_stream(address, beside=tables)
        for caster, receivers in chosen.items():
            entry.enter_caster(caster, receivers)
        _check_count(feed)
        changes.note_present(set(feed.streams.values_list("mount", flat=True)))
    return feed, changes


def read_tables(dataset: Dataset, addresses: Sequence[str]) -> dict[Address, SourceTable]:
    """Get the source table for each address with no mount point. It may take the login that the dataset has there."""
    rows = entering.rows_of(dataset.pk)
    casters = dict.fromkeys(address for address in _parsed(addresses) if not address.mount)
    return {caster: client.source_table(entering.with_known_login(caster, rows)) for caster in casters}


def needs_box(dataset: Dataset, caster: Address, table: SourceTable) -> bool:
    """Whether a caster has too many stations to take all, and was not just entered to change its password."""
    is_large = len(receivers_of(table.mounts)) > choosing.MOST_WITHOUT_BOX
    return is_large and not entering.has_new_password(caster, entering.rows_of(dataset.pk))


def remove_stream(feed: Feed, mount: str) -> None:
    """Remove a stream, or forget one that was dropped. What it has sent stays in the dataset."""
    removed, _ = feed.streams.filter(mount=mount).delete()
    forgotten, _ = feed.dropped_streams.filter(mount=mount).delete()
    if not removed and not forgotten:
        names = listed(feed.streams.values_list("mount", flat=True)) or "none"
        raise InputError(f"There is no stream {quoted(mount)}.", f"Its streams are: {names}.")


def stop(feed: Feed) -> None:
    """Stop a feed. Its files and runs stay, and its recordings until they expire."""
    feed.streams.all().delete()
    feed.dropped_streams.all().delete()
    Feed.objects.filter(pk=feed.pk).update(folder="", problem="", notes=[])
    feed.refresh_from_db()


def add_supporting_files(dataset: Dataset, paths: Iterable[Path]) -> int:
    """Import the orbits, antennas and the like among these files, but no station's data. Return how many."""
    taken = 0
    for name, path in find_files(paths):
        check_size(name, path.stat().st_size)
        data = path.read_bytes()
        readings = [(reading.kind, reading.sha256) for reading in read_upload(name, data)]
        kinds = {kind for kind, _ in readings}
        if kinds.isdisjoint(SUPPORTING_KINDS) or not kinds.isdisjoint(_STATION_KINDS):
            continue

        taken += 1
        if not all(dataset.files.filter(sha256=digest).exists() for _, digest in readings):
            add_files(dataset, [(name, io.BytesIO(data).read)])
    return taken


def _parsed(addresses: Sequence[str]) -> list[Address]:
    """Parse the addresses. An error names the line of a wrong one among several, since its text may hold a password."""
    parsed = []
    for number, text in enumerate(addresses, start=1):
        try:
            if text.strip():
                parsed.append(Address.parse(text))
        except InputError as error:
            place = f"Line {number}: " if len(addresses) > 1 else ""
            raise InputError(place + error.cause, error.remedy) from None
    return parsed


def _choose(dataset: Dataset, caster: Address, table: SourceTable, box: Box | None, changes: Changes) -> list[Receiver]:
    try:
        return choosing.choose(caster, table, box, changes)
    except choosing.LargeTableError as error:
        if not needs_box(dataset, caster, table):
            changes.note(LEFT_OUT, reason=f"No station was added. {error}")
            return []
        if plain := choosing.choose_plain(caster, table, changes):
            return plain
        raise


def _check_count(feed: Feed) -> None:
    count = feed.streams.count()
    most = settings.LIMITS["gnss_stations"]
    if not count and not feed.folder:
        raise InputError("Nothing would feed the dataset.", "Give the address of a stream or of a caster.")
    if count > most:
        cause = f"The dataset would pass the limit of {most:,} streams, with {count:,}."
        raise InputError(cause, "Choose a smaller box, or split the network into regions.")
