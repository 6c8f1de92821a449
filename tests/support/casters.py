"""Casters on the loopback that do as a test says, and simulated streams for them."""

import base64
import re
import socket
import threading
import time
from contextlib import suppress
from functools import cache

import numpy as np

from engine.formats.document import SIMULATED
from engine.formats.rtcm.playback import Playback
from tests.support import simulated


@cache
def small_inputs():
    return simulated.gather(simulated.small_files())


def playback(number=0):
    """Of one of the small network's stations."""
    inputs = small_inputs()
    return Playback(inputs.stations[number].observations, inputs.broadcast, SIMULATED)


@cache
def whole_stream(number=0):
    return playback(number).until(np.inf)


class Caster:
    """`answer(request, connection)` is called for each client, in a thread of its own."""

    def __init__(self, answer, tls=None):
        self.requests = []
        self._answer = answer
        self._tls = tls
        self._listening = socket.create_server(("127.0.0.1", 0), backlog=100)
        self.port = self._listening.getsockname()[1]

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listening.shutdown(socket.SHUT_RDWR)
        self._listening.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listening.accept()[0]], daemon=True).start()

    def _serve(self, plain):
        with suppress(OSError), self._tls.wrap_socket(plain, server_side=True) if self._tls else plain as connection:
            request = connection.recv(4096)
            self.requests.append(request)
            if request:
                self._answer(request, connection)


def mount_of(request):
    return re.match(rb"GET /(\S*)", request)[1].decode()


def table_line(name, latitude=49.1, longitude=11.1, **fields):
    """A made-up line STR, by default as SNIP writes that of a real station."""
    usual = {
        "format": "RTCM 3.2",
        "details": "1005(1), 1077(1), 1097(1)",
        "carrier": "",
        "systems": "",
        "nmea": 1,
        "solution": 0,
        "generator": "SNIP",
    }
    line = "STR;{name};Made-up;{format};{details};{carrier};{systems};NET;DEU;{latitude};{longitude};{nmea};{solution};"
    return (line + "{generator};none;B;N;0;").format(
        name=name, latitude=latitude, longitude=longitude, **usual | fields
    )


def table_of(*lines):
    return "\r\n".join([*lines, "ENDSOURCETABLE", ""]).encode()


def serving(*lines, sending=(), login=None):
    """A caster's `answer`: a table of these lines, data on the mount points `sending`, and silence on all others."""

    def answer(request, connection):
        mount = mount_of(request)
        if login and login_of(request) != login:
            connection.sendall(b"HTTP/1.1 401 Unauthorized\r\n\r\n")
        elif not mount:
            connection.sendall(b"SOURCETABLE 200 OK\r\n\r\n" + table_of(*lines))
        else:
            connection.sendall(b"ICY 200 OK\r\n")
            while mount in sending:
                connection.sendall(_greeting())
                time.sleep(0.02)
            connection.recv(1)

    return answer


@cache
def _greeting():
    return playback().greeting(simulated.START)


def login_of(request):
    """The request's `USER:PASSWORD`, or None."""
    found = re.search(rb"Authorization: Basic (\S+)", request)
    return base64.b64decode(found[1]).decode() if found else None


def redirect_to(location, code=302):
    return f"HTTP/1.1 {code} Moved\r\nLocation: {location}\r\nContent-Length: 0\r\n\r\n".encode()
