"""Casters that redirect or stay silent, and pygnssutils in both directions. All are on the loopback."""

import asyncio
import ipaddress
import queue
import socket
import ssl
import threading
from contextlib import contextmanager

import pytest
import trustme
from pygnssutils import GNSSNTRIPClient
from pygnssutils.socket_server import ClientHandler, SocketServer

from tests.support.casters import (
    Caster,
    login_of,
    mount_of,
    playback,
    redirect_to,
    serving,
    small_inputs,
    table_line,
    table_of,
    whole_stream,
)
from tests.support.simulated import START
from tests.test_streams import recorded, spooled
from webapp.sources.streams import client, recorder
from webapp.sources.streams.address import Address
from webapp.sources.streams.ntrip import CasterError
from webapp.sources.streams.redirects import Route
from webapp.sources.streams.replay import Replay
from webapp.sources.streams.silence import Explainer

LOGIN = "me:secret"
STATION = serving(table_line("S001"), sending=["S001"])


@pytest.fixture(autouse=True)
def _quick(monkeypatch, settings):
    monkeypatch.setattr(recorder, "FIRST_PAUSE_S", 0.02)
    settings.NETRC_FILE = ""


@pytest.fixture
def tls(tmp_path, monkeypatch):
    """A server's context, whose authority the client trusts."""
    authority = trustme.CA()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    trusting = ssl.create_default_context()
    authority.configure_trust(trusting)
    monkeypatch.setattr(client, "_tls", lambda: trusting)
    return context


def redirecting(server, code=302):
    return lambda request, connection: connection.sendall(redirect_to(f"{server}/{mount_of(request)}", code))


def outcome(folder, address):
    return recorded(folder, address, lambda own: own.heard or own.failures)


@pytest.mark.parametrize(("host", "code"), [("localhost", 301), ("127.0.0.1", 302), ("localhost", 308)])
def test_a_table_and_a_stream_follow_a_redirect_to_another_server_without_the_login(tmp_path, host, code):
    with Caster(STATION) as new, Caster(redirecting(f"http://{host}:{new.port}", code)) as old:
        address = f"ntrip://{LOGIN}@127.0.0.1:{old.port}"
        assert client.mount_points(Address.parse(address)) == ["S001"]
        assert outcome(tmp_path, f"{address}/S001").heard
    assert [login_of(request) for request in old.requests + new.requests] == [LOGIN, LOGIN, None, None]


def test_a_redirect_within_the_caster_keeps_the_login_and_may_have_any_path(tmp_path):
    def answer(request, connection):
        if mount_of(request) == "S001":
            connection.sendall(b"HTTP/1.0 307 Moved\nlocation:v2/Streams/S001?key=A%20b\n")
        else:
            serving(sending=["v2/Streams/S001?key=A%20b"], login=LOGIN)(request, connection)

    with Caster(answer) as caster:
        assert outcome(tmp_path, f"{LOGIN}@127.0.0.1:{caster.port}/S001").heard


def test_the_login_goes_into_tls_and_never_out_of_it_not_even_from_the_netrc_file(tmp_path, tls, settings, caplog):
    guarded = serving(sending=["S001"], login=LOGIN)
    with Caster(guarded, tls) as secure, Caster(redirecting(f"https://127.0.0.1:{secure.port}")) as plain:
        assert outcome(tmp_path, f"{LOGIN}@127.0.0.1:{plain.port}/S001").heard

    settings.NETRC_FILE = tmp_path / "netrc"
    settings.NETRC_FILE.write_text("machine 127.0.0.1 login me password secret\n")
    settings.NETRC_FILE.chmod(0o600)
    with Caster(guarded) as plain, Caster(redirecting(f"http://127.0.0.1:{plain.port}"), tls) as secure:
        error = outcome(tmp_path, f"ntrips://127.0.0.1:{secure.port}/S001").error
    assert (login_of(secure.requests[0]), login_of(plain.requests[0])) == (LOGIN, None)
    assert "redirects to a server that asks for a login" in error
    assert str(plain.port) not in error
    assert f"ntrip://127.0.0.1:{plain.port}/" in str([vars(record) for record in caplog.records])


def test_a_request_that_has_left_tls_never_gets_its_login_back():
    route = Route(Address.parse(f"ntrips://{LOGIN}@caster.invalid:443/A"))
    route.follow("http://caster.invalid:443/A")
    assert not route.current.user
    route.follow("https://caster.invalid/B")
    assert not route.current.user


def test_a_redirect_has_the_webs_ports_and_its_own_login_is_not_used():
    route = Route(Address.parse("caster.invalid/A"))
    route.follow("http://you:yours@Other.invalid/A")
    assert route.current == Address("other.invalid", 80, "A")


@pytest.mark.parametrize(
    ("location", "words", "requests"),
    [
        (lambda mount: "/A" if mount == "B" else "/B", "redirects in a loop", 3),
        (lambda mount: f"/{mount}x", "redirects more than 5 times", 6),
        (lambda _: "file:///secret", "cannot be used", 1),
        (lambda _: "http://127.0.0.1:99999/secret", "cannot be used", 1),
        (lambda _: "/A secret", "cannot be used", 1),
        (lambda _: "", "cannot be used", 1),
    ],
)
def test_a_redirect_that_leads_nowhere_is_named(location, words, requests):
    def answer(request, connection):
        connection.sendall(redirect_to(location(mount_of(request))))

    with Caster(answer) as caster, pytest.raises(CasterError, match=words) as caught:
        client.mount_points(Address.parse(f"{LOGIN}@127.0.0.1:{caster.port}"))
    assert len(caster.requests) == requests
    assert "secret" not in str(caught.value)


def test_a_public_caster_cannot_redirect_to_a_private_address(monkeypatch):
    """The first server on the loopback is made to count as public."""
    is_public = iter([True, False])
    monkeypatch.setattr(ipaddress.IPv4Address, "is_global", property(lambda _: next(is_public)))
    with (
        Caster(STATION) as private,
        Caster(redirecting(f"http://127.0.0.1:{private.port}")) as public,
        pytest.raises(CasterError, match="to a private address"),
    ):
        client.mount_points(Address("127.0.0.1", public.port))
    assert not any(private.requests)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (table_line("A", solution=1), "waits for a rover's position (NMEA GGA), and computes a virtual station"),
        (table_line("A"), "waits for a rover's position (NMEA GGA). TropNet sends none"),
        (table_line("OTHER"), "may be waiting for a rover's position"),
        (table_line("A", nmea=0), "closed the connection. Ask its operator"),
    ],
    ids=["virtual", "nearest", "unlisted", "off"],
)
def test_a_silent_mount_point_is_said_to_wait_for_a_position_if_its_table_says_so(tmp_path, monkeypatch, line, words):
    def answer(request, connection):
        if mount_of(request):
            connection.sendall(b"ICY 200 OK\r\n\r\n")
        else:
            serving(line)(request, connection)

    monkeypatch.setattr(recorder, "FIRST_PAUSE_S", 100)
    with Caster(answer) as caster:
        assert words in outcome(tmp_path, f"127.0.0.1:{caster.port}/A").error


def test_the_wait_for_a_position_is_told_before_the_connection_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_EXPLAIN_AFTER_S", 0.01)
    with Caster(serving(table_line("VRS", solution=1))) as caster:
        own = recorded(tmp_path, f"127.0.0.1:{caster.port}/VRS", lambda own: own.error)
    assert "waits for a rover's position" in own.error
    assert (own.is_connected, own.failures) == (True, 0)


def test_a_caster_is_asked_for_its_table_once_for_all_its_silent_mount_points():
    async def explain_all(port):
        explainer = Explainer()
        return await asyncio.gather(*(explainer.explain(Address("127.0.0.1", port, name), True) for name in "ABC"))

    with Caster(serving(*map(table_line, "ABC"))) as caster:
        assert all("waits for" in reason for reason in asyncio.run(explain_all(caster.port)))
    assert len(caster.requests) == 1


def test_a_trickle_that_is_not_rtcm_counts_as_silence(tmp_path, monkeypatch):
    def answer(_, connection):
        connection.sendall(b"ICY 200 OK\r\n")
        while not threading.Event().wait(0.02):
            connection.sendall(b"$")

    monkeypatch.setattr(client, "SILENCE_S", 1.0)
    with Caster(answer) as caster:
        assert outcome(tmp_path, f"127.0.0.1:{caster.port}/A").silent_tries == 1


@pytest.mark.parametrize("head", [b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\n", b"SOURCETABLE 200 OK\r\n"])
def test_a_table_under_a_loose_head_is_still_a_table(tmp_path, head):
    with Caster(lambda _, connection: connection.sendall(head + table_of(table_line("A")))) as caster:
        assert client.mount_points(Address("127.0.0.1", caster.port)) == ["A"]
        assert "no such mount point" in outcome(tmp_path, f"127.0.0.1:{caster.port}/B").error


@contextmanager
def pygnssutils_caster(version):
    """Its caster, and the queue of what that sends."""
    messages = queue.Queue()
    options = {"ntripversion": version, "ntripuser": "me", "ntrippassword": "secret"}
    server = SocketServer("CLI", 1, 10, messages, ("127.0.0.1", 0), ClientHandler, **options)
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    try:
        yield server, messages
    finally:
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_the_table_and_the_stream_of_pygnssutils_caster_are_read(tmp_path, version):
    data = playback().until(START + 600)
    with pygnssutils_caster(version) as (server, messages):
        caster = f"127.0.0.1:{server.server_address[1]}"
        (mount,) = client.mount_points(Address.parse(f"{LOGIN}@{caster}"))
        unsent = [data]

        def has_all(own):
            if own.is_connected and unsent:
                messages.put(unsent.pop())
            return own.bytes >= len(data)

        recorded(tmp_path, f"{LOGIN}@{caster}/{mount}", has_all)
        assert "refuses the login" in outcome(tmp_path / "no", f"me:wrong@{caster}/{mount}").error
        assert "no such mount point" in outcome(tmp_path / "no", f"{LOGIN}@{caster}/OTHER").error
    assert spooled(tmp_path) == data


@pytest.mark.long
@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_pygnssutils_client_reads_the_table_and_a_stream_of_replay(monkeypatch, version):
    monkeypatch.setattr("webapp.sources.streams.replay._LEAD_S", 0.1)
    monkeypatch.setattr("webapp.sources.streams.replay._GREETING_PAUSE_S", 1.0)
    listening = socket.create_server(("127.0.0.1", 0))
    replay = Replay(small_inputs(), speed=600)

    async def received(mount, is_enough):
        output = queue.Queue()
        items = []
        with GNSSNTRIPClient() as theirs:
            place = {"server": "127.0.0.1", "port": listening.getsockname()[1], "mountpoint": mount}
            theirs.run(**place, version=version, output=output, stopevent=threading.Event())
            while not is_enough(items):
                await asyncio.sleep(0.01)
                items += [output.get() for _ in range(output.qsize())]
        return items

    async def listen():
        serving_task = asyncio.create_task(replay.serve(listening))
        async with asyncio.timeout(60):
            answers = await received("", len), await received("S001", lambda items: len(items) > 40)
        serving_task.cancel()
        return answers

    (table, *_), messages = asyncio.run(listen())
    assert [row[0] for row in table[0]] == list(replay.mounts)

    # That client discards the first bytes that follow the head, so the stream's start may be missing.
    received_bytes = b"".join(raw for raw, _ in messages)
    assert len(received_bytes) > 2000
    assert received_bytes in playback().greeting(START) + whole_stream()
