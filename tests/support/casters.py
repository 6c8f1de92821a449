"""Casters on the loopback that do as a test says, and simulated streams for them."""

import re
import socket
import threading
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
            self._answer(request, connection)


def mount_of(request):
    return re.match(rb"GET /(\S*)", request)[1].decode()
