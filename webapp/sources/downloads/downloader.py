"""A wanted file: from the cache, else from the first mirror that has it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from django.conf import settings
from django.utils import timezone

from engine.core.errors import InputError, counted, listed
from engine.pipeline.progress import Progress
from webapp.sources.downloads import cache
from webapp.sources.downloads.addresses import SCHEMES, host_of, server_of
from webapp.sources.downloads.registry import Archive, Fields, Place, Registry
from webapp.sources.downloads.transport import DownloadError, NotThereError, PassingError, Patience, Transport
from webapp.sources.downloads.verifying import Check, WrongFileError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

ALWAYS = datetime.min.replace(tzinfo=UTC)
NEVER = datetime.max.replace(tzinfo=UTC)
#: More connections than this would be impolite, and some archives refuse them.
_CONNECTIONS = 4
#: This many files are held in memory before they are stored.
_FILES_IN_BATCH = 16
_MOST_FAULTS_NAMED = 4
#: How the error of a download that brought nothing begins.
FAILED = "The download failed"
#: The files that are there whatever the day of the data, by role. If they are not, an address is likely to be wrong.
_TIMELESS = {"antennas": "the antenna file", "tile": "terrain"}
_log = logging.getLogger("tropnet.archive")


@dataclass(frozen=True)
class Wanted:
    archive: Archive
    role: str
    fields: Fields
    check: Check
    #: The archive may change the file until then. A copy from before that serves only for `fresh_for`.
    settled: datetime = ALWAYS
    fresh_for: timedelta = timedelta(days=1)


@dataclass
class Download:
    name: str
    data: bytes = field(repr=False)
    #: Where the file came from, as `Upload.origin` keeps it.
    origin: dict[str, Any]


class Downloader:
    """Downloads one job's files. A file that was not there is not asked for again within `memory`."""

    def __init__(
        self,
        registry: Registry,
        patience: Patience,
        memory: timedelta,
        progress: Progress | None = None,
        is_asked: bool = True,
    ) -> None:
        self.registry = registry
        self.memory = memory
        #: Whether a user asked for the download. Otherwise it is automatic.
        self.is_asked = is_asked
        self.transport = transport_for(registry, patience)
        #: What went wrong, each as a host and what it did. A file that is simply not there is no fault.
        self.faults: dict[str, None] = {}
        self.has_remembered_absence = False
        self.has_downloaded = False
        #: The hosts that were passed over for want of a login, by the role of the file.
        self.needing_login: dict[str, set[str]] = {}
        self._hosts_by_fault: dict[str, dict[str, None]] = {}
        self._absent_roles: set[str] = set()
        self._has_passing_fault = False
        self._progress: Progress = progress or (lambda stage, share: None)

    def report(self, stage: str, share: float) -> None:
        """Report progress while bytes come, so that a cancelled job stops in the middle of a file."""
        self.transport.tick = lambda: self._progress(stage, share)
        self.transport.tick()

    def get(self, wanted: Wanted) -> Download | None:
        """Download a file. If no mirror gives it, return an old copy from the cache, or else None."""
        places = wanted.archive.places(wanted.role, wanted.fields)
        old_copy = None
        for place in places:
            entry = cache.read(place.address)
            if entry is None:
                continue
            download = _download(wanted, place, entry)
            if entry.stored >= wanted.settled or timezone.now() - entry.stored < wanted.fresh_for:
                return download
            old_copy = old_copy or download

        for place in places:
            data = self._ask(place, wanted)
            if data is not None:
                return _download(wanted, place, cache.Entry(data, timezone.now()))
        return old_copy

    def in_batches(
        self, work: Callable[[Item], Outcome], items: Sequence[Item], stage: str, shares: tuple[float, float]
    ) -> Iterator[list[Outcome]]:
        """Do the work, which must not use the database, for several items at once. Progress goes between the shares."""
        first_share, last_share = shares
        pool = ThreadPoolExecutor(_CONNECTIONS)
        try:
            for start in range(0, len(items), _FILES_IN_BATCH):
                self.report(stage, first_share + (last_share - first_share) * start / len(items))
                outcomes = []
                for done, outcome in enumerate(pool.map(work, items[start : start + _FILES_IN_BATCH]), start + 1):
                    outcomes.append(outcome)
                    self.report(stage, first_share + (last_share - first_share) * done / len(items))
                yield outcomes
        finally:
            pool.shutdown(cancel_futures=True)

    def trouble(self) -> str:
        """Say in a sentence or two why files may be missing. Empty if all archives answered as they should."""
        if not self.faults:
            return ""
        return str(self.failure() if self.transport.has_no_network else self._error("Some downloads failed"))

    def doubt(self) -> str:
        """Say that an address may be wrong, if nothing was there, not even what always is. Otherwise empty."""
        timeless = [words for role, words in _TIMELESS.items() if role in self._absent_roles]
        if self.faults or self.has_downloaded or not timeless:
            return ""

        nothing = f"none of the files asked for, not even {' or '.join(timeless)}"
        if self.transport.mirror:
            return (
                f"The mirror {server_of(self.transport.mirror)} has {nothing}, so TROPNET_ARCHIVE_MIRROR may be wrong. "
                "Have an administrator run `archives --check`."
            )
        return (
            f"The archives have {nothing}, so their addresses may be wrong. "
            "Have an administrator run `archives --check`."
        )

    def failure(self) -> InputError:
        """Make the error of a download that has `faults`, and that brought nothing."""
        if self.transport.has_no_network:
            cause = f"{FAILED}. No archive can be reached: {self._faults_in_words()[0]}."
            suspect = "TROPNET_ARCHIVE_MIRROR" if self.transport.mirror else "the network"
            return InputError(cause, f"Check {suspect} and try again, or add the files yourself.")
        return self._error(FAILED)

    def _faults_in_words(self) -> list[str]:
        """Say each kind of fault once, with the hosts that had it."""
        mirror = f"the mirror {server_of(self.transport.mirror)}"
        has_worked = self.has_downloaded or bool(self._absent_roles)

        sentences = []
        for fault, hosts in self._hosts_by_fault.items():
            subject = listed(hosts, most=3)
            if len(hosts) > 1:
                subject = f"each of {subject}"
            if self.transport.mirror:
                # Where the mirror fails for every host alike, their names say nothing.
                is_alike = not has_worked and len(self._hosts_by_fault) == 1
                subject = mirror if is_alike else f"{subject} at {mirror}"
            sentences.append(f"{subject} {fault}")
        return sentences

    def _error(self, opening: str) -> InputError:
        faults = self._faults_in_words()
        cause = f"{opening}: {'; '.join(faults[:_MOST_FAULTS_NAMED])}"
        if len(faults) > _MOST_FAULTS_NAMED:
            cause += f"; and {counted(len(faults) - _MOST_FAULTS_NAMED, 'more fault')}"

        # Waiting mends neither a refused login nor a wrong file.
        if self._has_passing_fault:
            return InputError(f"{cause}.", "Try again later.")
        return InputError(f"{cause}.", "Add the files yourself, or have an administrator run `archives --check`.")

    def _ask(self, place: Place, wanted: Wanted) -> bytes | None:
        if self.registry.lacks_login(place.address):
            self.needing_login.setdefault(wanted.role, set()).add(host_of(place.link))
            return None

        # What one mirror lacks says nothing of another, so this is by the address that is really asked for.
        routed = self.transport.routed(place.address)
        absent_since = cache.absent_since(routed)
        if absent_since and timezone.now() - absent_since < self.memory:
            self.has_remembered_absence = True
            self._absent_roles.add(wanted.role)
            return None

        try:
            data = self.transport.get(place.address)
            wanted.check(place.name, data)
        except NotThereError:
            cache.note_absence(routed)
            self._absent_roles.add(wanted.role)
            return None
        except (DownloadError, WrongFileError) as error:
            self._note_fault(place, error)
            return None

        cache.write(place.address, data)
        self.has_downloaded = True
        return data

    def _note_fault(self, place: Place, error: Exception) -> None:
        host = host_of(place.link) or "this site's archive"
        fault = f"{host} {error}"

        # The job's error or warnings tell the user, so this is no warning: a command would print it beside them.
        if fault not in self.faults:
            _log.info("download failed", extra={"fields": {"file": place.name, "cause": fault}})
        self.faults[fault] = None
        self._hosts_by_fault.setdefault(str(error), {})[host] = None
        self._has_passing_fault |= isinstance(error, PassingError)


def transport_for(registry: Registry, patience: Patience) -> Transport:
    mirror = settings.ARCHIVE_MIRROR
    if mirror and mirror.partition("://")[0] not in SCHEMES:
        raise InputError(
            "TROPNET_ARCHIVE_MIRROR is no address.", "An administrator must set it as in http://127.0.0.1:8001."
        )
    return Transport(patience, mirror, registry.logins, registry.login_hosts)


def _download(wanted: Wanted, place: Place, entry: cache.Entry) -> Download:
    archive = wanted.archive
    origin = {
        "archive": archive.name,
        "title": archive.title,
        "credit": archive.credit,
        "role": wanted.role,
        "address": place.link,
        "downloaded": entry.stored.isoformat(timespec="seconds"),
    }
    return Download(place.name, entry.data, origin)
