"""Addresses that wait while their administrator draws a box around the stations to take.

They hold logins, so they wait in the session, on the server. The page and its address have only a random key.
"""

import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from django.contrib.sessions.backends.base import SessionBase

from engine.core.errors import InputError
from engine.geodesy.boxes import Box
from webapp.live.choosing import stations_of
from webapp.sources.streams.address import Address
from webapp.sources.streams.source_table import SourceTable

_SESSION_KEY = "stream_choices"
_LIFE_S = 3600
#: A session is read with every page, so it keeps only the choices of the last few browser tabs.
_MOST_KEPT = 3
#: The first view has this margin around the stations.
_MARGIN_DEG = 0.2


@dataclass
class StreamChoice:
    #: What was entered on the page Live.
    addresses: list[str] = field(repr=False)
    name: str
    replace: bool
    #: The casters without their logins, and the mount points that were entered by name beside them.
    casters: list[str]
    named: list[str]
    #: The columns `name`, `latitude` and `longitude` of the casters' stations; and those that have no position.
    stations: dict[str, list[Any]]
    unplaced: list[str]
    made_at: float = field(default_factory=time.time)

    @classmethod
    def of(
        cls, addresses: Sequence[str], name: str, replace: bool, tables: Mapping[Address, SourceTable]
    ) -> "StreamChoice":
        if not tables:
            raise InputError("The map shows the stations of a whole caster.", "Give an address with no mount point.")

        receivers = [receiver for caster, table in tables.items() for receiver in stations_of(caster, table)]
        placed = [(receiver.name, *receiver.position) for receiver in receivers if receiver.position]
        if not placed:
            cause = f"The caster's table gives no position for any of its {len(receivers):,} stations."
            raise InputError(cause, "Give one address for each that you want, with its mount point.")

        names, latitudes, longitudes = map(list, zip(*placed, strict=True))
        entered = [text for text in addresses if text.strip()]
        return cls(
            addresses=entered,
            name=name,
            replace=replace,
            casters=[str(caster) for caster in tables],
            named=[mount for text in entered if (mount := Address.parse(text).mount)],
            stations={"name": names, "latitude": latitudes, "longitude": longitudes},
            unplaced=[receiver.name for receiver in receivers if not receiver.position],
        )

    @property
    def frame(self) -> Box:
        """A box around all the stations. It leaves out the widest gap between their longitudes, wherever that lies."""
        longitudes = np.sort(self.stations["longitude"])
        gaps = np.diff(longitudes, append=longitudes[0] + 360)
        west = float(longitudes[(gaps.argmax() + 1) % len(longitudes)])
        east = west + 360 - float(gaps.max())

        south = max(min(self.stations["latitude"]) - _MARGIN_DEG, -90)
        north = min(max(self.stations["latitude"]) + _MARGIN_DEG, 90)
        return Box(west - _MARGIN_DEG, east + _MARGIN_DEG, south, north)

    def keep(self, session: SessionBase) -> str:
        """Store it in a session, and return its key."""
        key = secrets.token_hex(8)
        latest = list(_unexpired(session).items())[1 - _MOST_KEPT :]
        session[_SESSION_KEY] = dict(latest) | {key: asdict(self)}
        return key

    @classmethod
    def find(cls, session: SessionBase, key: str) -> "StreamChoice | None":
        stored = _unexpired(session).get(key)
        return cls(**stored) if stored else None

    @staticmethod
    def forget(session: SessionBase, key: str) -> None:
        session[_SESSION_KEY] = {other: stored for other, stored in _unexpired(session).items() if other != key}


def _unexpired(session: SessionBase) -> dict[str, Any]:
    """Get a session's choices by their keys, and remove from it those that have expired."""
    choices = session.get(_SESSION_KEY, {})
    unexpired = {key: stored for key, stored in choices.items() if time.time() - stored["made_at"] < _LIFE_S}
    if len(unexpired) < len(choices):
        session[_SESSION_KEY] = unexpired
    return unexpired
