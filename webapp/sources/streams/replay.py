"""A caster that serves stations' files as streams, in NTRIP 1 and 2. It listens on the loopback, and asks no login."""

import asyncio
import re
import socket
import time
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from engine import __version__
from engine.core.errors import InputError
from engine.formats.document import SIMULATED
from engine.formats.rtcm.playback import Playback
from engine.geodesy.frames import is_near_surface, to_geodetic
from engine.inputs.gather import Inputs

#: The clock starts this long after the first listener has come, so that those who come with it miss nothing.
_LEAD_S = 1.5
_TICK_S = 0.05
_GREETING_PAUSE_S = 0.1
#: However fast it should go, no more of the data's time than this is sent at once.
_LONGEST_STEP_S = 60.0
#: A listener who is this far behind has stopped reading, and is dropped.
_MOST_UNSENT_BYTES = 2**24
_REQUEST_S = 10.0
_SERVER = f"Server: NTRIP TropNet/{__version__}"
_HEAD_2 = f"{_SERVER}\r\nNtrip-Version: Ntrip/2.0\r\nConnection: close"


@dataclass
class _Listener:
    writer: asyncio.StreamWriter
    is_chunked: bool

    def send(self, data: bytes) -> None:
        self.writer.write(b"%x\r\n%b\r\n" % (len(data), data) if self.is_chunked else data)


@dataclass
class _Mount:
    playback: Playback
    listeners: list[_Listener] = field(default_factory=list)

    def send_until(self, data_time: float) -> None:
        data = self.playback.until(data_time)
        for listener in list(self.listeners):
            transport = listener.writer.transport
            if transport.is_closing() or transport.get_write_buffer_size() > _MOST_UNSENT_BYTES:
                transport.abort()
                self.listeners.remove(listener)
            elif data:
                listener.send(data)


class Replay:
    """A caster that replays observations under their own dates.

    `speed` is the seconds of data for each second of the clock.
    """

    def __init__(self, inputs: Inputs, speed: float = 1.0) -> None:
        if not inputs.stations:
            remedy = " ".join(["Give a folder of RINEX or RTCM files.", *inputs.warnings[:3]])
            raise InputError("There are no observations to replay.", remedy)

        self.speed = speed
        self.first = min(float(station.observations.times[0]) for station in inputs.stations)
        self.last = max(float(station.observations.times[-1]) for station in inputs.stations)
        comment = SIMULATED if inputs.simulated else ""
        self.mounts: dict[str, _Mount] = {}
        for station in inputs.stations:
            name = re.sub(r"[^A-Za-z0-9-]", "_", station.name)[:90].lstrip("-") or "_"
            while name in self.mounts:
                name += "_"
            self.mounts[name] = _Mount(Playback(station.observations, inputs.broadcast, comment))

        self._data_time = self.first - 1
        self._has_listener = asyncio.Event()

    async def serve(self, listening: socket.socket) -> None:
        """Serve the streams until the data end."""
        server = await asyncio.start_server(self._answer, sock=listening)
        await self._has_listener.wait()
        await asyncio.sleep(_LEAD_S)

        began = time.monotonic()
        while self._data_time < self.last:
            due = self.first + self.speed * (time.monotonic() - began)
            self._data_time = min(due, self._data_time + _LONGEST_STEP_S)
            for mount in self.mounts.values():
                mount.send_until(self._data_time)
            await asyncio.sleep(_TICK_S if self._data_time == due else 0)

        server.close()
        listeners = [listener for mount in self.mounts.values() for listener in mount.listeners]
        await asyncio.gather(*map(_take_leave, listeners))

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            request = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), _REQUEST_S)
        except (OSError, EOFError, asyncio.LimitOverrunError):
            writer.close()
            return

        is_version_2 = b"ntrip-version: ntrip/2" in request.lower()
        asked = re.match(rb"GET /?(\S*) ", request)
        name = asked[1].decode("latin-1") if asked else ""
        if name not in self.mounts:
            writer.write(self._without_stream(is_version_2, has_asked_for_one=bool(name)))
            writer.close()
            return

        if is_version_2:
            head = f"HTTP/1.1 200 OK\r\n{_HEAD_2}\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"
        else:
            head = "ICY 200 OK\r\n"
        writer.write(head.encode())

        mount = self.mounts[name]
        listener = _Listener(writer, is_chunked=is_version_2)
        await _greet(listener, mount.playback.greeting(max(self._data_time, self.first)))
        mount.listeners.append(listener)
        self._has_listener.set()

    def _without_stream(self, is_version_2: bool, has_asked_for_one: bool) -> bytes:
        if is_version_2 and has_asked_for_one:
            return f"HTTP/1.1 404 Not Found\r\n{_HEAD_2}\r\nContent-Length: 0\r\n\r\n".encode()

        table = "".join(_table_line(name, mount) for name, mount in self.mounts.items()) + "ENDSOURCETABLE\r\n"
        if is_version_2:
            head = f"HTTP/1.1 200 OK\r\n{_HEAD_2}\r\nContent-Type: gnss/sourcetable"
        else:
            head = f"SOURCETABLE 200 OK\r\n{_SERVER}\r\nContent-Type: text/plain"
        return f"{head}\r\nContent-Length: {len(table)}\r\n\r\n{table}".encode()


def _table_line(name: str, mount: _Mount) -> str:
    """Write a mount point's line of the source table.

    It declares two carriers, no position wanted of the listener, a single base, no compression, no login and no fee.
    """
    position = mount.playback.observations.position
    latitude, longitude = np.degrees(to_geodetic(position)[:2]) if is_near_surface(position) else (0.0, 0.0)
    return f"STR;{name};{name};RTCM 3.3;MSM7;2;;Replay;;{latitude:.2f};{longitude:.2f};0;0;TropNet;none;N;N;0;\r\n"


async def _greet(listener: _Listener, greeting: bytes) -> None:
    """Send the first messages. In chunks, the head and the first byte each go alone.

    The client of pygnssutils discards its first two reads, and never finds the chunks again if that cuts one.
    """
    if listener.is_chunked and len(greeting) > 1:
        await asyncio.sleep(_GREETING_PAUSE_S)
        listener.send(greeting[:1])
        await asyncio.sleep(_GREETING_PAUSE_S)
        greeting = greeting[1:]
    listener.send(greeting)


async def _take_leave(listener: _Listener) -> None:
    """Close a listener's connection, after sending what is still unsent."""
    if listener.is_chunked:
        listener.send(b"")
    listener.writer.close()
    with suppress(OSError):
        await asyncio.wait_for(listener.writer.wait_closed(), 6 * _REQUEST_S)
