"""Take HTTP off what was saved as a server sent it: the header, and the sizes before the chunks (RFC 9112, 7.1).

A caster of NTRIP 2 sends its stream in chunks, whose ends fall inside the frames. A recording may begin in the middle
of a chunk, and may have a new header wherever the recorder connected again.
"""

import re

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
            "Check the address and the login, and download or record it again.",
        )

    # Some programs keep the header that announces chunks, and take the chunks off.
    if status:
        is_chunked = b"chunked" in status[0].lower() and _chunk(data, position) is not None
        is_chunked = is_chunked or (not document.is_text and _has_chunks(data))
        return _joined(data, position) if is_chunked else data[position:]
    return _joined(data, 0) if not document.is_text and _has_chunks(data) else None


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
