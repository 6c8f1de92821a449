"""Connect to a caster, for a stream or for its list of streams."""

import asyncio
import logging
import os
import socket
import ssl
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace
from functools import cache

from django.conf import settings

from webapp.sources.downloads.addresses import read_netrc
from webapp.sources.streams import ntrip
from webapp.sources.streams.address import Address
from webapp.sources.streams.ntrip import (
    CasterError,
    LoginRefusedError,
    NotUnderstoodError,
    RedirectError,
    SilentMountError,
)
from webapp.sources.streams.receivers import receivers_of
from webapp.sources.streams.redirects import Route
from webapp.sources.streams.source_table import END, RECORDS, SourceTable

#: The longest wait for a caster's answer, and the longest silence in a stream, which may have an epoch a minute.
ANSWER_S = 30.0
SILENCE_S = 90.0
_CHUNK_BYTES = 2**16
_MOST_TABLE_BYTES = 2**24
_ASK_OPERATOR = "Check the address, or ask the caster's operator."
_log = logging.getLogger("tropnet.stream")


async def stream(address: Address) -> AsyncGenerator[bytes]:
    """The stream's bytes as they come, after an empty chunk once it is granted. It ends only by a CasterError."""
    has_data = False
    async with aclosing(_body(address)) as chunks:
        async for response, chunk in chunks:
            # Some casters send their table as plain text, under the same head as a stream.
            if response.is_source_table or (not has_data and chunk.startswith(RECORDS)):
                raise ntrip.no_mount_point()
            has_data |= bool(chunk)
            yield chunk
    raise SilentMountError("The caster closed the connection.", "Ask its operator if that lasts.")


async def read_table(address: Address) -> SourceTable:
    """Ask a caster for its source table."""
    data = bytearray()
    try:
        async with asyncio.timeout(2 * ANSWER_S), aclosing(_body(replace(address, mount=""))) as chunks:
            async for _, chunk in chunks:
                data += chunk
                if END in data[-len(chunk) - len(END) :] or len(data) > _MOST_TABLE_BYTES:
                    break
    except TimeoutError:
        raise CasterError("The caster's list of streams does not end.", "Name the mount points.") from None
    except SilentMountError:
        # A caster may leave the connection open after a table that lacks its closing line.
        if not data:
            raise CasterError("The caster gives no list of its streams.", "Name the mount points.") from None

    # A large table takes a moment, in which the streams must go on.
    return await asyncio.to_thread(SourceTable.parse, bytes(data))


def source_table(address: Address) -> SourceTable:
    """Ask a caster for its source table, and wait for the answer."""
    return asyncio.run(read_table(address))


def mount_points(address: Address) -> list[str]:
    """Ask a caster for the best mount point of each of its stations, and wait for the answer."""
    return [receiver.name for receiver in receivers_of(source_table(address).mounts)]


async def _body(address: Address) -> AsyncGenerator[tuple[ntrip.Response, bytes]]:
    """Yield the body of a caster's answer, from wherever it redirects to.

    Most casters of version 1 answer a request of version 2 in their own way. Some hang up, and are asked again.
    """
    route = Route(_with_stored_login(address))
    version = 2
    while True:
        try:
            async with aclosing(_ask(route, version)) as chunks:
                async for chunk in chunks:
                    yield chunk
            return
        except RedirectError as redirect:
            route.follow(redirect.location)
            version = 2
        except NotUnderstoodError:
            if version == 1:
                raise
            version = 1
        except LoginRefusedError:
            if route.has_withheld_login:
                raise _login_withheld(route.current) from None
            raise


def _login_withheld(target: Address) -> LoginRefusedError:
    _log.warning("A caster redirects to a server that asks for a login.", extra={"fields": {"to": str(target.caster)}})
    return LoginRefusedError(
        "The caster redirects to a server that asks for a login. A login is never passed on to another host or port, "
        "or out of TLS.",
        "The log names that server. If you trust it, enter its address with the login.",
    )


async def _ask(route: Route, version: int) -> AsyncGenerator[tuple[ntrip.Response, bytes]]:
    reader, writer = await _connect(route.current)
    response = ntrip.Response()
    try:
        peer = writer.get_extra_info("peername")
        if peer is None:
            raise _hung_up()
        route.check_peer(peer[0])

        writer.write(ntrip.request(route.current, version))
        while not response.has_ended:
            chunk = await _read(reader, SILENCE_S if response.has_begun else ANSWER_S)
            if not chunk:
                break
            body = response.feed(chunk)
            if response.has_begun:
                yield response, body
    finally:
        writer.transport.abort()

    response.finish()
    if not response.has_begun:
        raise _hung_up()


def _hung_up() -> NotUnderstoodError:
    return NotUnderstoodError("The server hung up without an answer.", "Check whether the port needs ntrips://.")


async def _connect(address: Address) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    try:
        async with asyncio.timeout(ANSWER_S):
            return await asyncio.open_connection(
                address.host.strip("[]"), address.port, ssl=_tls() if address.tls else None
            )
    except ssl.SSLCertVerificationError as error:
        cause = f"The caster's certificate is not trusted ({error.verify_message})."
        raise CasterError(cause, "If its authority is your own, name that one's file in SSL_CERT_FILE.") from None
    except ssl.SSLError:
        raise CasterError("The caster does not speak TLS on that port.", "Use ntrip://, or another port.") from None
    except (socket.gaierror, UnicodeError):
        raise CasterError("The caster's name is not known.", _ASK_OPERATOR) from None
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else "no answer"
        remedy = "If that port has no TLS, write ntrip://." if address.tls and not error.errno else _ASK_OPERATOR
        raise CasterError(f"The caster cannot be reached ({reason.lower()}).", remedy) from None


async def _read(reader: asyncio.StreamReader, patience_s: float) -> bytes:
    """Read the next chunk. It is empty if the connection has ended, in whatever way."""
    try:
        async with asyncio.timeout(patience_s):
            return await reader.read(_CHUNK_BYTES)
    except TimeoutError:
        cause = f"The caster sent nothing for {patience_s:.0f} s."
        raise SilentMountError(cause, "Check that the station sends.") from None
    except OSError:
        return b""


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


def _with_stored_login(address: Address) -> Address:
    """An address with no login takes its host's from the administrator's .netrc file."""
    login = None if address.user else read_netrc(settings.NETRC_FILE).get(address.host)
    return replace(address, user=login.user, password=login.password) if login else address
