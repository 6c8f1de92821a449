"""The client's side of NTRIP, versions 1 and 2: bytes in and bytes out, with no socket.

Version 2 is HTTP/1.1, with the stream in chunks. Version 1 only resembles HTTP: a stream follows the one line
`ICY 200 OK`, and the list of streams follows `SOURCETABLE 200 OK`. A caster of version 1 also answers with that list
when it lacks the mount point.
"""

import base64
import re

from engine import __version__
from engine.core.errors import InputError
from webapp.sources.streams.address import Address
from webapp.sources.streams.receivers import receivers_of, with_ephemerides
from webapp.sources.streams.source_table import SourceTable

_LONGEST_HEAD = 16_384
_STATUS = re.compile(rb"(ICY|SOURCETABLE|HTTP/1\.[01]) (\d{3})\b")
#: Some casters leave out the empty line before their table.
_END_OF_HEAD = re.compile(rb"\r?\n\r?\n|\n(?=STR;|CAS;|NET;|ENDSOURCETABLE)")
_LOCATION = re.compile(rb"\nlocation:([^\r\n]*)", re.IGNORECASE)
_REDIRECTS = (301, 302, 303, 307, 308)
_CHUNK_SIZE = re.compile(rb"([0-9a-fA-F]{1,8})[ \t]*(;.*)?")


class CasterError(InputError):
    """A caster cannot be reached or refuses. The message never repeats its words, which might echo the login."""


class LoginRefusedError(CasterError):
    pass


class NotUnderstoodError(CasterError):
    """The caster did not understand the request. The other version of NTRIP may fare better."""


class SilentMountError(CasterError):
    """The caster is there, but this mount point gives no RTCM 3."""


class NoMountPointError(SilentMountError):
    pass


class RedirectError(CasterError):
    """The caster names another address, which the client follows."""

    def __init__(self, location: str) -> None:
        super().__init__("The caster redirects to another address.", "Ask for that one.")
        self.location = location


def request(address: Address, version: int) -> bytes:
    lines = [
        f"GET /{address.mount} HTTP/1.{version - 1}",
        f"User-Agent: NTRIP TropNet/{__version__}",
        f"Host: {address.host}:{address.port}",
    ]
    if version == 2:
        lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
    if address.user:
        login = base64.b64encode(f"{address.user}:{address.password}".encode()).decode()
        lines.append(f"Authorization: Basic {login}")
    return "\r\n".join([*lines, "", ""]).encode()


class Response:
    """Parses one answer of a caster, which arrives in chunks of any size."""

    def __init__(self) -> None:
        #: Whether the head has come, and what it announced.
        self.has_begun = False
        self.is_source_table = False
        self.has_ended = False

        self._buffer = b""
        self._is_chunked = False
        self._left_in_chunk = 0

    def feed(self, received: bytes) -> bytes:
        """Take more bytes, and return the part of the body that they complete. Raises CasterError for a refusal."""
        self._buffer += received
        if not self.has_begun:
            self._read_head()
        if not self.has_begun:
            return b""
        if self._is_chunked:
            return self._read_chunks()

        body, self._buffer = self._buffer, b""
        return body

    def finish(self) -> None:
        """Take the end of the connection. A redirect counts even if no empty line closed its head."""
        status = _STATUS.match(self._buffer)
        if not self.has_begun and status and int(status[2]) in _REDIRECTS:
            self.feed(b"\r\n\r\n")

    def _read_head(self) -> None:
        first_line, has_line, rest = self._buffer.partition(b"\n")
        if len(self._buffer) > _LONGEST_HEAD and not (has_line and _STATUS.match(first_line)):
            raise _not_ntrip()
        if not has_line:
            return

        status = _STATUS.match(first_line)
        if status is None:
            raise _not_ntrip()
        code = int(status[2])
        is_redirect = code in _REDIRECTS and status[1] != b"ICY"
        if not is_redirect:
            _check_status(code)

        # Some casters put an empty line after ICY, and some do not.
        if status[1] == b"ICY":
            self._buffer = rest.removeprefix(b"\r\n")
            self.has_begun = True
            return

        end = _END_OF_HEAD.search(self._buffer, endpos=_LONGEST_HEAD)
        if end is None and len(self._buffer) > _LONGEST_HEAD:
            raise _not_ntrip()
        if end and is_redirect:
            location = _LOCATION.search(self._buffer, endpos=end.start())
            raise RedirectError(location[1].strip().decode("latin-1") if location else "")
        if end:
            head = self._buffer[: end.start()].lower()
            self.is_source_table = status[1] == b"SOURCETABLE" or b"gnss/sourcetable" in head
            self._is_chunked = bool(re.search(rb"\ntransfer-encoding:\s*chunked", head))
            self._buffer = self._buffer[end.end() :]
            self.has_begun = True

    def _read_chunks(self) -> bytes:
        """Decode a chunked body. A chunk's bytes are passed on as they come, without waiting for its end."""
        parts = []
        while self._buffer and not self.has_ended:
            if self._left_in_chunk:
                part, self._buffer = self._buffer[: self._left_in_chunk], self._buffer[self._left_in_chunk :]
                self._left_in_chunk -= len(part)
                parts.append(part)
                continue

            line, has_line, rest = self._buffer.partition(b"\n")
            if not has_line and len(line) < _LONGEST_HEAD:
                break
            self._buffer = rest
            if not line.strip():  # the end of the chunk before
                continue

            # What came before a broken line is good, and the connection is made again.
            size = _CHUNK_SIZE.fullmatch(line.strip())
            self._left_in_chunk = int(size[1], 16) if size else 0
            self.has_ended = not self._left_in_chunk
        return b"".join(parts)


def _not_ntrip() -> NotUnderstoodError:
    return NotUnderstoodError("The server does not speak NTRIP.", "Check the port, and whether it needs ntrips://.")


def _check_status(code: int) -> None:
    if code in (401, 403):
        remedy = "Enter the caster again with its user and password to mend all its streams, or one stream alone."
        raise LoginRefusedError("The caster refuses the login.", remedy)
    if code == 404:
        raise no_mount_point()
    if code in (400, 501, 505):
        raise NotUnderstoodError(f"The caster did not understand the request ({code}).", "Check the address.")
    if code != 200:
        raise CasterError(f"The caster answers with the status {code}.", "Ask its operator if that lasts.")


def no_mount_point() -> CasterError:
    cause = "The caster has no such mount point just now."
    return NoMountPointError(cause, "Check its name, and that the station sends.")


def mount_points(source_table: bytes) -> list[str]:
    """List the best mount point of each real receiver that a table offers in RTCM 3, and one of ephemerides."""
    table = SourceTable.parse(source_table + b"\n")
    return [receiver.name for receiver in with_ephemerides(receivers_of(table.mounts), table.mounts)]
