"""Let `serve` answer an upload that its temporary folder has no room for.

Waitress stores a large body in a temporary file before the site sees the request. If that fails, it drops the
connection without a word. Here the rest is thrown away, and the site meets the error when it reads the body.
"""

import io
from contextlib import suppress
from typing import Any

from waitress.buffers import OverflowableBuffer
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser

from webapp.catalog.storage_errors import StorageError, storage_error


class _UnreadableBody(io.RawIOBase):
    def __init__(self, failure: StorageError) -> None:
        self._failure = failure

    def readinto(self, buffer: Any) -> int:
        raise self._failure


class _Body(OverflowableBuffer):
    _failure: StorageError | None = None
    _received_bytes = 0

    def __len__(self) -> int:
        return self._received_bytes

    def append(self, data: bytes) -> None:
        self._received_bytes += len(data)
        if self._failure:
            return

        try:
            super().append(data)
        except OSError as error:
            # It is no OSError any more, which Django's check of forms would take for a broken connection.
            self._failure = storage_error(error)
            if self._failure is None:
                raise
            with suppress(OSError):  # closing tries the write once more
                self.close()

    def getfile(self) -> Any:
        return _UnreadableBody(self._failure) if self._failure else super().getfile()


class _Parser(HTTPRequestParser):
    def parse_header(self, header_plus: bytes) -> None:
        super().parse_header(header_plus)
        if self.body_rcv is not None:
            self.body_rcv.buf = _Body(self.adj.inbuf_overflow)


class Channel(HTTPChannel):
    """A connection to `serve`."""

    parser_class = _Parser
