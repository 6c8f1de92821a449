"""The files into which streams are written as they come: one for each stream and hour, until a dataset has it."""

import math
import re
import secrets
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from engine.formats.rtcm.monitor import Stretch, hour_of
from engine.geodesy.time import HOUR, from_calendar, to_calendar
from webapp.disk import require_room

_NAME = re.compile(r"(?P<mount>.+)_(?P<hour>\d{8}_\d{4})_[0-9a-f]{6}\.rtcm3")
_STAMP = "%Y%m%d_%H%M"
#: An hour of all systems at 10 Hz is about a third of this.
_MOST_BYTES = 2**27
#: A stream that has told no time within this many seconds has only ephemerides, and is filed by the clock.
_UNTIMED_S = 10.0
#: A stream whose time jumps to and fro gets a new file for a jump back no more often than this.
_JUMP_PAUSE_S = 300.0


class Spooled(NamedTuple):
    path: Path
    mount: str
    #: The start of its hour, in GPS seconds.
    hour: float


def spooled_files(folder: Path) -> list[Spooled]:
    """List the spools in a folder, the oldest first."""
    files = []
    for path in folder.glob("*.rtcm3"):
        if found := _NAME.fullmatch(path.name):
            stamp = datetime.strptime(found["hour"], _STAMP)
            files.append(Spooled(path, found["mount"], from_calendar(stamp.year, stamp.month, stamp.day, stamp.hour)))
    return sorted(files, key=lambda file: (file.hour, file.path))


class Spool:
    """Writes one stream to hourly files.

    Nothing is buffered once its hour is known, so a process that is killed loses nothing.
    """

    def __init__(self, folder: Path, mount: str) -> None:
        self.folder = folder
        self.mount = mount
        #: The file that is being written. No other is ever written again.
        self.path: Path | None = None
        self._hour = math.nan
        self._size = 0
        self._is_timed = False
        self._held = b""
        self._held_since = math.inf
        self._jumped_back_at = -math.inf

    def write(self, stretch: Stretch, now: float) -> None:
        """Append a stretch to its hour's file. `now` is in GPS time."""
        time = stretch.time
        self._is_timed |= math.isfinite(time)
        self._held += stretch.data
        self._held_since = min(self._held_since, now)
        if not self._is_timed:
            if now - self._held_since < _UNTIMED_S:
                return
            time = now

        hour = float(hour_of(time))
        has_jumped_back = hour < self._hour - HOUR and now - self._jumped_back_at > _JUMP_PAUSE_S
        if has_jumped_back:
            self._jumped_back_at = now
        if self.path is None or hour > self._hour or has_jumped_back:
            self._begin(hour)
        elif self._size > _MOST_BYTES:
            self._begin(self._hour)

        assert self.path
        data, self._held = self._held, b""
        require_room(self.folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab") as file:
            self._size += file.write(data)

    def _begin(self, hour: float) -> None:
        self._hour = hour
        self._size = 0
        self.path = self.folder / f"{self.mount}_{to_calendar(hour):{_STAMP}}_{secrets.token_hex(3)}.rtcm3"
