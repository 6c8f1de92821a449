"""Take HTTP off what was saved as a server sent it: the header, and the sizes before the chunks (RFC 9112, 7.1).

A caster of NTRIP 2 sends its stream in chunks, whose ends fall inside the frames. A recording may begin in the middle
of a chunk, and may have a new header wherever the recorder connected again.
"""

import re
from http import HTTPStatus

from engine.core.errors import quoted
from engine.formats.document import Document

_HEADER = re.compile(rb"HTTP/\d(?:\.\d)? (\d{3})([ -~]{0,200})\r?\n(?:[!-~][\t -~]{1,8000}\r?\n){0,200}\r?\n")
_SIZE = re.compile(rb"([0-9A-Fa-f]{1,8})(?:;[ -~]{0,200})? *\r\n")
_RESUMPTION = re.compile(rb"HTTP/\d|(?<=\r\n)[0-9A-Fa-f]{1,8}[; \r]")
#: Without a header, chunks are recognised by this many in a row among a file's first bytes.
_FEWEST_CHUNKS = 3
_HEAD_BYTES = 2**16


def response_body(document: Document) -> bytes | None:
    """Give what the server meant to send; None if the file is no saved response."""
    data = document.data
    position = 0
    status = None
    while header := _HEADER.match(data, position):  # a redirect comes before the answer
        status = header
        position = header.end()

    if status and not status[1].startswith(b"2"):
        raise document.error(
            f"This is a server's answer {quoted((status[1] + status[2]).decode())}, in place of the data.",
            _remedy(int(status[1])),
        )

    # Some programs keep the header that announces chunks, and take the chunks off.
    if status:
        is_chunked = b"chunked" in status[0].lower() and _chunk(data, position) is not None
        is_chunked = is_chunked or (not document.is_text and _has_chunks(data))
        return _joined(data, position) if is_chunked else data[position:]
    return _joined(data, 0) if not document.is_text and _has_chunks(data) else None


def _remedy(status: int) -> str:
    """Say what to do about an answer with this status (RFC 9110, 15)."""
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return "Check the login and its right to these data, and download or record them again."
    if status in (HTTPStatus.PROXY_AUTHENTICATION_REQUIRED, HTTPStatus.NETWORK_AUTHENTICATION_REQUIRED):
        return "Sign in to your proxy or network, and download or record the data again."
    if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        return "The server has nothing at that address. Check the file's name or the mount point."
    if status == HTTPStatus.NOT_MODIFIED:
        return "The server took you to have the file already. Download it again without your program's cache."
    if status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS) or status >= 500:
        return "The server was busy or out of order. Download or record the data again later."
    if status >= 400:
        return "The server did not accept the request. Check the address and your program's settings."
    if status >= 300:
        return "The server points to another address. Download the data again and follow redirects, as curl -L does."
    return "The server's final answer is missing. Download or record the data again."


def _chunk(data: bytes, position: int) -> slice | None:
    """Find the content of the chunk whose size stands here. The last one may be cut."""
    size = _SIZE.match(data, position)
    if not size:
        return None
    end = size.end() + int(size[1], 16)
    is_whole = data[end : end + 2] == b"\r\n"
    is_cut_off = len(data) < end + 2 <= len(data) + _HEAD_BYTES
    return slice(size.end(), end) if is_whole or is_cut_off else None


def _has_chunks(data: bytes) -> bool:
    for start in [0, *(found.start() for found in _RESUMPTION.finditer(data, 0, _HEAD_BYTES))]:
        count = 0
        while count < _FEWEST_CHUNKS and (chunk := _chunk(data, start)):
            count += 1
            start = chunk.stop + 2
        if count == _FEWEST_CHUNKS:
            return True
    return False


def _joined(data: bytes, position: int) -> bytes:
    """Join the chunks. Bytes that are in none are kept, for the reader to use or to count."""
    body = bytearray()
    while position < len(data):
        if header := _HEADER.match(data, position):
            position = header.end()
        elif (chunk := _chunk(data, position)) and not _HEADER.search(data, chunk.start, chunk.stop):
            body += data[chunk]
            position = chunk.stop + 2
        else:
            # After a cut, go on at the next header or the next size.
            size = _SIZE.match(data, position)
            position = size.end() if size else position
            resumption = _RESUMPTION.search(data, position + (not size))
            end = resumption.start() if resumption else len(data)
            is_at_chunk = _chunk(data, end) is not None
            body += data[position : end - 2 if is_at_chunk else end]
            position = end
    return bytes(body)
