"""List the archives, and try whether each answers."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import timedelta

from django.utils import timezone

from webapp.sources.downloads.addresses import server_of
from webapp.sources.downloads.registry import Archive, Place, Registry, sample_fields
from webapp.sources.downloads.transport import DownloadError, NotThereError, Transport
from webapp.sources.downloads.verifying import WrongFileError, refuse_web_page

#: Days after which a product should be there. The quick ones are not kept for long.
_AGE_DAYS = {"rapid": 3, "ultra-rapid": 2}
_USUAL_AGE_DAYS = 30
#: The file that is asked for: the first of these that the archive has.
_SAMPLE_ROLES = ("orbits", "navigation", "antennas", "loading", "grid", "tile", "stations")
_CONNECTIONS = 8
STATES = {
    "untried": "not tried",
    "ok": "answers",
    "no_file": "answers, but has no file that should be there",
    "no_login": "is passed over, as no login is set",
    "failed": "fails",
}


@dataclass
class Mirror:
    """One server of one archive."""

    archive: Archive
    #: Where a file that should exist would be, under each of its names.
    samples: list[Place]
    state: str = "untried"
    detail: str = ""

    @property
    def address(self) -> str:
        return self.samples[0].link

    @property
    def host(self) -> str:
        return server_of(self.address)

    @property
    def outcome(self) -> str:
        return self.detail or STATES[self.state]

    def as_dict(self) -> dict[str, str]:
        archive = self.archive
        about = {name: getattr(archive, name) for name in ("name", "kind", "grade", "title", "credit")}
        return about | {"address": self.address, "state": self.state, "outcome": self.outcome}


def mirrors(registry: Registry) -> list[Mirror]:
    found = []
    for archive in registry.archives:
        age = timedelta(days=_AGE_DAYS.get(archive.grade, _USUAL_AGE_DAYS))
        fields = sample_fields(archive.kind, min(timezone.now().date() - age, archive.until))
        if archive.models:
            fields |= {"model": archive.models[0], "edition": archive.models[0]}
        role = next(role for role in ("index", *_SAMPLE_ROLES) if role in archive.files)

        by_server: dict[str, list[Place]] = {}
        for place in archive.places(role, fields):
            by_server.setdefault(server_of(place.address), []).append(place)
        for places in by_server.values():
            found.append(Mirror(archive, places, "no_login" if registry.lacks_login(places[0].address) else "untried"))
    return found


def check(registry: Registry, transport: Transport) -> list[Mirror]:
    """Ask each mirror for the first bytes of one file, past the cache."""
    found = mirrors(registry)
    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        list(pool.map(lambda mirror: _try(mirror, transport), found))
    return found


def _try(mirror: Mirror, transport: Transport) -> None:
    if mirror.state == "no_login":
        return

    mirror.state = "no_file"
    for place in mirror.samples:
        try:
            start = transport.peek(place.address)
            if "index" not in mirror.archive.files:  # a folder's listing is a web page
                refuse_web_page(start)
        except NotThereError:
            continue
        except (DownloadError, WrongFileError) as error:
            mirror.state, mirror.detail = "failed", str(error)
        else:
            mirror.state = "ok"
        return
