"""NTRIP on the loopback: against casters that misbehave, and against RTKLIB's str2str in both directions."""

import asyncio
import base64
import socket
import ssl
import subprocess
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st

from engine.core.errors import InputError
from engine.formats.rtcm.monitor import Monitor, Stretch
from engine.geodesy.time import HOUR
from tests.support.casters import Caster, playback, small_inputs, whole_stream
from tests.support.processes import free_port
from tests.support.real import program
from tests.support.simulated import START, gather
from webapp.sources.streams import client, ntrip, recorder
from webapp.sources.streams.address import Address
from webapp.sources.streams.recorder import Recorder
from webapp.sources.streams.replay import Replay
from webapp.sources.streams.spool import Spool, spooled_files

PASSWORD = "p@ss/w:rd#1"
CHUNKED = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"


@pytest.fixture(autouse=True)
def _quick(monkeypatch, settings):
    monkeypatch.setattr(recorder, "FIRST_PAUSE_S", 0.02)
    monkeypatch.setattr("webapp.sources.streams.replay._LEAD_S", 0.3)
    settings.NETRC_FILE = ""


def recorded(folder, address, until, beside=None):
    """A recorder, once it has run until the condition holds. The time only ends a test that would otherwise hang."""
    own = Recorder(Address.parse(address), Spool(folder, "S001"))

    async def record():
        tasks = [asyncio.create_task(work) for work in (own.keep_recording(), *([beside()] if beside else []))]
        async with asyncio.timeout(60):
            while not until(own):
                await asyncio.sleep(0.005)
        return tasks

    asyncio.run(record())
    return own


def spooled(folder):
    return b"".join(file.path.read_bytes() for file in spooled_files(folder))


def in_chunks(data, size):
    pieces = [data[start : start + size] for start in range(0, len(data), size)]
    return b"".join(b"%X;extension\r\n%b\r\n" % (len(piece), piece) for piece in pieces) + b"0\r\n\r\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            f"ntrip://me:{PASSWORD}@Caster.example/DELF00NLD0",
            Address("caster.example", 2101, "DELF00NLD0", False, "me", PASSWORD),
        ),
        ("ntrips://me%40home:a%20b@caster.example", Address("caster.example", 443, "", True, "me@home", "a b")),
        ("me@home.example:none@[::1]:80/A.1", Address("[::1]", 80, "A.1", False, "me@home.example", "none")),
    ],
)
def test_an_address_is_read_and_never_shows_its_login(text, expected):
    address = Address.parse(text)
    assert address == expected
    assert address.password not in f"{address} {address!r}"


@pytest.mark.parametrize("end", ["h:99999/A", "h/A B", "h/A\r\nX: y", "h/a/b", "h/..", "/A", "h:x/A"])
def test_a_bad_address_is_refused_without_being_quoted(end):
    with pytest.raises(InputError) as caught:
        Address.parse(f"ntrip://me:secret@{end}")
    assert "secret" not in str(caught.value)


@given(cuts=st.lists(st.integers(0, 3000), max_size=20), form=st.integers(0, 3))
def test_an_answer_gives_the_same_stream_however_it_is_cut(cuts, form):
    data = whole_stream()[:2500]
    heads = [b"ICY 200 OK\r\n", b"ICY 200 OK\r\n\r\n", b"HTTP/1.0 200 OK\nServer: x\n\n", CHUNKED]
    answer = heads[form] + (in_chunks(data, 333) if form == 3 else data)
    edges = [0, *sorted(cuts), len(answer)]

    response = ntrip.Response()
    body = b"".join(response.feed(answer[first:end]) for first, end in pairwise(edges))
    assert body.removeprefix(b"\r\n").removeprefix(b"\n") == data


def test_a_list_of_streams_gives_only_real_stations_in_rtcm_3():
    table = (
        b"CAS;caster.example;2101\r\nSTR;GOOD;A;RTCM 3.2;1077(1);2;GPS;N;NLD;52;4;0;0\r\nSTR;BARE;\r\n"
        b"STR;VRS;A;RTCM 3.2;;2;GPS;N;NLD;52;4;1;1\r\nSTR;OLD;A;RTCM 2.3;;\r\nSTR;../x;A;RTCM3;\r\nENDSOURCETABLE\r\n"
    )
    assert ntrip.mount_points(table) == ["GOOD", "BARE"]


def test_a_stream_comes_over_tls_with_a_login_once_the_certificate_is_trusted(tmp_path, monkeypatch):
    authority = trustme.CA()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    login = base64.b64encode(f"me:{PASSWORD}".encode())

    def answer(request, connection):
        granted = b"Authorization: Basic " + login in request
        connection.sendall(CHUNKED + in_chunks(whole_stream(), 4000) if granted else b"HTTP/1.1 401 No\r\n\r\n")

    with Caster(answer, tls=context) as caster:
        address = f"ntrips://me:{PASSWORD}@127.0.0.1:{caster.port}/S001"
        client._tls.cache_clear()
        assert "not trusted" in recorded(tmp_path, address, lambda own: own.failures).error
        assert caster.requests == []

        authority.cert_pem.write_to_path(tmp_path / "authority.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
        client._tls.cache_clear()
        recorded(tmp_path, address, lambda own: own.failures)
        client._tls.cache_clear()
    assert b"Ntrip-Version: Ntrip/2.0" in caster.requests[0]
    assert spooled(tmp_path).startswith(whole_stream())


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (b"HTTP/1.1 401 me:secret is wrong\r\n\r\n", "refuses the login"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "no such mount point"),
        (b"SOURCETABLE 200 OK\r\n\r\nENDSOURCETABLE\r\n", "no such mount point"),
        (b"HTTP/1.1 302 Found\r\nLocation: /elsewhere\r\n\r\n", "redirects in a loop"),
        (b"HTTP/1.1 503 Full\r\n\r\n", "status 503"),
        (b"SSH-2.0\r\n", "does not speak NTRIP"),
        (b"", "hung up"),
        (b"ICY 200 OK\r\n" + b"$GPGGA,text\r\n" * 9000, "not RTCM 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_refusal_is_explained_and_stores_nothing(tmp_path, caplog, answer, words):
    with Caster(lambda _, connection: connection.sendall(answer)) as caster:
        own = recorded(tmp_path, f"me:secret@127.0.0.1:{caster.port}/S001", lambda own: own.failures)
    assert words in own.error
    assert "secret" not in own.error + str([vars(record) for record in caplog.records])
    assert spooled(tmp_path) == b""


def test_a_silent_caster_is_left(tmp_path, monkeypatch):
    monkeypatch.setattr(client, "SILENCE_S", 0.05)
    with Caster(lambda _, connection: (connection.sendall(b"ICY 200 OK\r\n"), connection.recv(1))) as caster:
        assert "sent nothing" in recorded(tmp_path, f"127.0.0.1:{caster.port}/S001", lambda own: own.failures).error


def test_the_pauses_between_tries_double_up_to_a_minute(tmp_path, monkeypatch):
    pauses_s = []

    async def pause(seconds):
        pauses_s.append(seconds)
        if len(pauses_s) == 9:
            raise EOFError

    monkeypatch.setattr(recorder, "FIRST_PAUSE_S", 1.0)
    monkeypatch.setattr(recorder.random, "uniform", lambda *_: 1.0)
    monkeypatch.setattr(recorder.asyncio, "sleep", pause)
    with Caster(lambda *_: None) as caster, pytest.raises(EOFError):
        asyncio.run(Recorder(Address("127.0.0.1", caster.port, "A"), Spool(tmp_path, "A")).keep_recording())
    assert pauses_s == [1, 2, 4, 8, 16, 32, 60, 60, 60]


def test_a_cut_and_garbage_cost_only_their_own_epochs(tmp_path):
    source = playback()
    before, lost, after = (source.until(START + seconds) for seconds in (2000, 2600, np.inf))
    garbage = np.random.default_rng(0).bytes(5000)
    answers = [before + lost[:40], garbage + after]

    with Caster(lambda _, connection: connection.sendall(b"ICY 200 OK\r\n" + answers.pop(0))) as caster:
        own = recorded(tmp_path, f"127.0.0.1:{caster.port}/S001", lambda own: own.failures == 2)
    assert spooled(tmp_path) == before + lost[:40] + garbage + after
    assert (own.monitor.gap_count, list(own.monitor.gaps)) == (1, [(START + 1980, START + 2610)])
    assert own.monitor.garbage_bytes == 5040

    # Each hour is a file that can be read alone, with its date, its antenna and its orbits.
    files = spooled_files(tmp_path)
    assert [file.hour for file in files] == [START, START + HOUR, START + 2 * HOUR]
    second = gather({"S001.rtcm3": files[1].path.read_bytes()})
    observations = second.stations[0].observations
    assert (observations.times[0], len(observations.times)) == (START + HOUR, 120)
    assert observations.setups[0].antenna.startswith("SIMULATED")
    assert second.broadcast
    assert second.simulated


def test_the_monitor_counts_the_satellites_of_the_newest_epoch():
    monitor = Monitor()
    monitor.feed(whole_stream(), now=START + 1e8)

    observations = small_inputs().stations[0].observations
    has_code = np.isfinite(observations.code_m[-1]).any(axis=1)
    systems = [name[0] for name, seen in zip(observations.satellites, has_code, strict=True) if seen]
    assert monitor.newest == observations.times[-1]
    assert monitor.satellites == {"G": systems.count("G"), "E": systems.count("E")}


def test_a_stream_of_ephemerides_is_filed_by_the_clock_and_a_mad_one_makes_few_files(tmp_path):
    spool = Spool(tmp_path / "orbits", "BCEP")
    for second in range(0, 5000, 5):
        spool.write(Stretch(np.nan, b"x"), now=START + second)
    assert [(file.hour, file.path.stat().st_size) for file in spooled_files(spool.folder)] == [
        (START, 720),
        (START + HOUR, 280),
    ]

    spool = Spool(tmp_path / "mad", "MAD")
    for second in range(200):
        spool.write(Stretch(START + 86_400 * (second % 2), b"x"), now=START + second)
    assert len(spooled_files(spool.folder)) <= 4
    assert len(spooled(spool.folder)) == 200


@contextmanager
def str2str(*words, **more):
    process = subprocess.Popen([program("str2str"), *words], stderr=subprocess.DEVNULL, **more)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def test_str2str_and_the_recorder_both_get_all_that_replay_serves(tmp_path):
    listening = socket.create_server(("127.0.0.1", 0))
    address = f"127.0.0.1:{listening.getsockname()[1]}/S001"
    replay = Replay(small_inputs(), speed=1e6)
    expected = playback().greeting(START) + whole_stream()
    copy = tmp_path / "str2str.out"

    async def serve():
        """The clock must not start before both are there."""
        replay._has_listener.set, start = lambda: None, replay._has_listener.set
        serving = asyncio.create_task(replay.serve(listening))
        while len(replay.mounts["S001"].listeners) < 2:
            await asyncio.sleep(0.01)
        replay.speed = 5000  # str2str reads 32 kB in 10 ms, and drops the rest when the caster hangs up
        start()
        await serving

    def has_all(own):
        return own.failures and copy.exists() and copy.stat().st_size >= len(expected)

    with str2str("-in", f"ntrip://{address}", "-out", f"file://{copy}"):
        recorded(tmp_path, address, has_all, beside=serve)
    assert spooled(tmp_path) == expected  # in version 2
    assert copy.read_bytes() == expected  # in version 1


def test_the_recorder_reads_the_caster_of_str2str(tmp_path):
    port = free_port()
    data = playback().until(START + 1500)
    with socket.create_server(("127.0.0.1", 0)) as feeding:
        source = f"tcpcli://127.0.0.1:{feeding.getsockname()[1]}"
        with str2str("-in", source, "-out", f"ntripc://me:secret@:{port}/S001"), feeding.accept()[0] as receiver:
            unsent = [data]

            def has_all(own):
                if own.is_connected and unsent:
                    receiver.sendall(unsent.pop())
                return own.bytes >= len(data)

            recorded(tmp_path, f"me:secret@127.0.0.1:{port}/S001", has_all)
            refused = recorded(tmp_path / "no", f"me:wrong@127.0.0.1:{port}/S001", lambda own: own.failures)
            assert client.mount_points(Address("127.0.0.1", port)) == ["S001"]
    assert spooled(tmp_path) == data
    assert "refuses the login" in refused.error
