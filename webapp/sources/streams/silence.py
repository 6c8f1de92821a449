"""Explain why a mount point sends nothing, from what its caster's table says of it."""

import asyncio
import time
from collections import defaultdict

from webapp.sources.streams import client
from webapp.sources.streams.address import Address
from webapp.sources.streams.ntrip import CasterError
from webapp.sources.streams.source_table import SourceTable

#: A caster is asked for its table no more often than this, however many of its mount points are silent.
_TABLE_LIFE_S = 3600.0
_NO_POSITION = "TropNet sends none, since it needs the stream of one real station."


class Explainer:
    """Explains silent mount points. It remembers the tables, so the recorders of one process share it."""

    def __init__(self) -> None:
        #: By caster: when it was asked on the monotonic clock, and its table if it gave one.
        self._tables: dict[Address, tuple[float, SourceTable | None]] = {}
        self._locks: dict[Address, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def explain(self, address: Address, is_granted: bool) -> str:
        """Say that a mount point which has never sent waits for a position. Return nothing if there is no such sign.

        `is_granted` tells whether the caster accepted the request before it fell silent.
        """
        table = await self._table_of(address)
        mount = table.find(address.mount) if table else None
        if mount is None and is_granted:
            return f"The mount point may be waiting for a rover's position (NMEA GGA). {_NO_POSITION}"
        if mount is None or not mount.asks_for_position:
            return ""

        waits = "The caster's table says that this mount point waits for a rover's position (NMEA GGA)"
        if mount.is_computed:
            return f"{waits}, and computes a virtual station there. {_NO_POSITION} Name a station's own mount point."
        return f"{waits}. {_NO_POSITION} Some casters say so of every station, so this one may also just be off."

    async def _table_of(self, address: Address) -> SourceTable | None:
        caster = address.caster
        async with self._locks[caster]:
            known = self._tables.get(caster)
            if known is None or time.monotonic() - known[0] > _TABLE_LIFE_S:
                try:
                    table = await client.read_table(address)
                except CasterError:
                    table = None
                self._tables[caster] = (time.monotonic(), table)
        return self._tables[caster][1]
