"""HTTP, HTTPS, FTP and FTPS against servers on 127.0.0.1, with the faults that archives have."""

import base64
import ssl
import threading
from contextlib import contextmanager
from dataclasses import replace

import pytest
import trustme
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler, TLS_FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer

from tests.support.archives import Archive, cut, packed, redirect
from tests.support.processes import free_port
from webapp.sources.downloads.addresses import Login, read_netrc
from webapp.sources.downloads.transport import DownloadError, NotThereError, Patience, Transport

QUICK = Patience(pause_s=0)
DATA = bytes(range(256)) * 40
BASIC = "Basic " + base64.b64encode(b"ann:s3cret@/").decode()


@pytest.fixture
def server():
    with Archive() as own:
        yield own


@pytest.fixture(scope="module")
def certificate():
    authority = trustme.CA()
    return authority, authority.issue_cert("127.0.0.1")


@pytest.fixture
def trust(certificate, tmp_path, monkeypatch):
    def start_trusting():
        certificate[0].cert_pem.write_to_path(tmp_path / "authority.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))

    return start_trusting


def test_a_busy_server_and_a_cut_file_are_tried_again_after_ever_longer_pauses(server, monkeypatch):
    pauses = []
    monkeypatch.setattr(Transport, "_pause", lambda self, seconds: pauses.append(seconds))
    server.files["/a"] = [503, cut(DATA), 500, lambda request: request.answer(429, Retry_After=40), DATA]
    assert Transport(Patience(tries=5)).get(f"{server.url}/a") == DATA
    assert pauses == [2, 4, 8, 40]


def test_a_missing_file_is_asked_for_once(server):
    with pytest.raises(NotThereError):
        Transport(QUICK).get(f"{server.url}/a")
    assert server.asked == ["/a"]


def test_a_host_that_keeps_failing_is_given_up(server):
    server.files = {"/a": 503, "/b": 503, "/c": DATA}
    transport = Transport(QUICK)
    for path in server.files:
        with pytest.raises(DownloadError, match="status 503"):
            transport.get(server.url + path)
    assert server.asked == ["/a"] * 3 + ["/b"]


def test_a_server_that_failed_all_its_tries_gets_one_for_each_file_until_it_works(server):
    server.otherwise = 503
    server.files = {"/c.test/x": DATA, "/d.test/x": [503, DATA]}
    transport = Transport(QUICK, server.url)
    for host in ("a", "b"):
        with pytest.raises(DownloadError, match="status 503"):
            transport.get(f"https://{host}.test/x")
    assert transport.get("https://c.test/x") == transport.get("https://d.test/x") == DATA
    assert [path[1] for path in server.asked] == list("aaabcdd")


def test_a_mirror_that_is_silent_for_three_hosts_is_given_up(server, monkeypatch):
    server.otherwise = server.silent
    transport = Transport(replace(QUICK, silence_s=0.05), server.url)
    for host in "abc":
        with pytest.raises(DownloadError, match="fell silent"):
            transport.get(f"https://{host}.test/x")

    monkeypatch.setattr(transport, "_read", lambda address: pytest.fail("It asked again."))
    with pytest.raises(DownloadError, match="fell silent"):
        transport.get("https://d.test/x")


def test_a_silent_server_and_an_endless_trickle_are_left(server):
    def trickle(request):
        request.answer(200, Content_Length=None)
        while not server.closing.wait(0.01):
            request.wfile.write(b"x")

    server.files = {"/silent": server.silent, "/slow": trickle}
    with pytest.raises(DownloadError, match="fell silent"):
        Transport(replace(QUICK, silence_s=0.05, tries=1)).get(f"{server.url}/silent")
    with pytest.raises(DownloadError, match=r"took over 0\.05 s"):
        Transport(replace(QUICK, file_s=0.05)).get(f"{server.url}/slow")


@pytest.mark.parametrize("stated_length", [len(DATA), None])
def test_the_size_limit_holds_whether_or_not_the_length_is_stated(server, stated_length):
    server.files["/a"] = lambda request: request.answer(200, DATA, Content_Length=stated_length)
    assert Transport(replace(QUICK, most_bytes=len(DATA))).get(f"{server.url}/a") == DATA
    with pytest.raises(DownloadError, match="over the limit"):
        Transport(replace(QUICK, most_bytes=len(DATA) - 1)).get(f"{server.url}/a")


def test_with_no_network_nothing_is_waited_for(monkeypatch):
    monkeypatch.setattr(Transport, "_pause", lambda *_: pytest.fail("It waited."))
    transport = Transport(Patience())
    with pytest.raises(DownloadError, match="refused the connection"):
        transport.get(f"http://127.0.0.1:{free_port()}/a")
    assert transport.has_no_network


def earthdata(server):
    """As CDDIS does it: off to the host of the login, and back with a cookie."""

    def file(request):
        if request.headers.get("Cookie") == "session=1":
            return request.answer(200, DATA)
        return request.answer(302, Location="https://login.test/authorize")

    def authorize(request):
        if request.headers.get("Authorization") != BASIC:
            return request.answer(401)
        return request.answer(302, Location="https://data.test/back")

    back = redirect("https://data.test/a", Set_Cookie="session=1; Path=/")
    server.files = {"/data.test/a": file, "/login.test/authorize": authorize, "/data.test/back": back}


@pytest.mark.parametrize(
    ("address", "logins"),
    [("https://data.test/a", {"login.test": Login("ann", "s3cret@/")}), ("https://ann:s3cret%40%2F@data.test/a", {})],
)
def test_a_login_on_another_host_is_followed_through_the_mirror(server, address, logins):
    earthdata(server)
    assert Transport(QUICK, server.url, logins, {"data.test": "login.test"}).get(address) == DATA


def test_a_wrong_password_is_sent_once_and_never_repeated_in_the_error(server):
    earthdata(server)
    transport = Transport(QUICK, server.url, {"login.test": Login("ann", "wr0ng")})
    for _ in range(2):
        with pytest.raises(DownloadError, match=r"^refused the login$"):
            transport.get("https://data.test/a")
    assert len([login for login in server.logins if login]) == 1


def test_a_password_does_not_follow_a_redirect_to_another_host(server):
    server.files = {"/data.test/a": redirect("https://other.test/a"), "/other.test/a": DATA}
    assert Transport(QUICK, server.url).get("https://ann:s3cret%40%2F@data.test/a") == DATA
    assert server.logins == [BASIC, None]


def test_redirects_end_and_lead_to_no_local_file(server, tmp_path):
    (tmp_path / "own").write_bytes(DATA)
    server.files = {"/loop": redirect("/loop"), "/file": redirect((tmp_path / "own").as_uri())}
    with pytest.raises(DownloadError, match="without end"):
        Transport(QUICK).get(f"{server.url}/loop")
    with pytest.raises(DownloadError, match="not secure"):
        Transport(QUICK).get(f"{server.url}/file")


def test_https_needs_a_trusted_certificate_and_is_never_left_for_http(server, certificate, trust):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    certificate[1].configure_cert(tls)
    with Archive(tls) as secure:
        secure.files = {"/a": redirect("/b"), "/b": DATA, "/down": redirect(f"{server.url}/a")}
        with pytest.raises(DownloadError, match="cannot be trusted"):
            Transport(QUICK).get(f"{secure.url}/a")

        trust()
        assert Transport(QUICK).get(f"{secure.url}/a") == DATA
        with pytest.raises(DownloadError, match="not secure"):
            Transport(QUICK).get(f"{secure.url}/down")
    assert server.asked == []


def test_cookies_stay_with_their_host(server):
    cookies = []

    def elsewhere(request):
        cookies.append(request.headers.get("Cookie"))
        request.answer(200, DATA)

    other_name = server.url.replace("127.0.0.1", "localhost")
    server.files = {"/a": redirect(f"{other_name}/b", Set_Cookie="session=1; Path=/"), "/b": elsewhere}
    transport = Transport(QUICK)
    transport.get(server.url.replace("//", "//ann:s3cret%40%2F@") + "/a")
    transport.get(f"{server.url}/b")
    assert (cookies, server.logins) == ([None, "session=1"], [BASIC, None, None])


def test_a_packed_file_stays_packed_whatever_the_server_calls_it(server):
    def encoded(request):
        assert request.headers["Accept-Encoding"] == "identity"
        request.answer(200, packed(DATA), Content_Encoding="gzip")

    server.files["/a.gz"] = encoded
    assert Transport(QUICK).get(f"{server.url}/a.gz") == packed(DATA)


def test_a_file_in_chunks_is_whole_only_with_its_last_chunk(server):
    def chunked(end):
        body = b"3\r\nabc\r\n" + end
        return lambda request: request.answer(200, body, Content_Length=None, Transfer_Encoding="chunked")

    server.files = {"/whole": chunked(b"0\r\n\r\n"), "/cut": chunked(b"")}
    assert Transport(QUICK).get(f"{server.url}/whole") == b"abc"
    with pytest.raises(DownloadError, match="cut the transfer short"):
        Transport(QUICK).get(f"{server.url}/cut")


def test_a_proxy_is_used_but_not_for_a_mirror_or_an_exempt_host(server, monkeypatch):
    server.files = {"/a": b"direct", "/data.test/a": b"mirrored"}
    with Archive() as proxy:
        proxy.files[f"{server.url}/a"] = b"by proxy"
        monkeypatch.setenv("http_proxy", proxy.url.removeprefix("http://"))
        monkeypatch.setenv("no_proxy", "other.test")
        assert Transport(QUICK).get(f"{server.url}/a") == b"by proxy"
        assert Transport(QUICK, server.url).get("http://data.test/a") == b"mirrored"

        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert Transport(QUICK).get(f"{server.url}/a") == b"direct"


@pytest.mark.parametrize("location", ["http://[s3cret/", "http://127.0.0.1:s3cret/"])
def test_a_redirect_to_no_address_is_refused_and_not_quoted(server, location):
    server.files["/a"] = redirect(location)
    with pytest.raises(DownloadError, match=r"an address that cannot be used$"):
        Transport(QUICK).get(f"{server.url}/a")


def test_the_library_logs_no_address_and_no_cookie(server, caplog):
    caplog.set_level("DEBUG")
    server.files = {"/a": redirect("/b?key=s3cret", Set_Cookie="session=s3cret"), "/b": DATA}
    Transport(QUICK).get(f"{server.url}/a?key=s3cret")
    assert "s3cret" not in caplog.text


@contextmanager
def ftp_server(folder, handler, **attributes):
    users = DummyAuthorizer()
    users.add_anonymous(str(folder))
    users.add_user("ann", "s3cret", str(folder))
    own_handler = type("Handler", (handler,), {"authorizer": users, "auth_failed_timeout": 0, **attributes})
    server = FTPServer(("127.0.0.1", 0), own_handler, ioloop=IOLoop())
    stop = threading.Event()

    def serve():
        while not stop.is_set():
            server.ioloop.loop(timeout=0.01, blocking=False)
        server.close_all()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield f"127.0.0.1:{server.address[1]}"
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize("scheme", ["ftp", "ftps"])
def test_ftp_with_and_without_tls(scheme, tmp_path, certificate, trust):
    (tmp_path / "pub").mkdir()
    (tmp_path / "pub" / "a").write_bytes(DATA)
    certificate[1].private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    trust()
    tls = {"certfile": str(tmp_path / "server.pem"), "tls_control_required": True, "tls_data_required": True}

    with ftp_server(tmp_path, TLS_FTPHandler, **tls) if scheme == "ftps" else ftp_server(tmp_path, FTPHandler) as host:
        assert Transport(QUICK).get(f"{scheme}://{host}/pub/a") == DATA
        assert Transport(QUICK).get(f"{scheme}://ann:s3cret@{host}/pub/a") == DATA
        with pytest.raises(NotThereError):
            Transport(QUICK).get(f"{scheme}://{host}/pub/b")
        with pytest.raises(DownloadError, match=r"^refused the login$"):
            Transport(QUICK).get(f"{scheme}://ann:wr0ng@{host}/pub/a")


@pytest.mark.parametrize(("reply", "fault"), [("530 Log in.", "refused the request"), ("450 Busy.", "is busy")])
def test_an_ftp_servers_refusal_is_not_taken_for_a_missing_file(tmp_path, reply, fault):
    with (
        ftp_server(tmp_path, FTPHandler, ftp_RETR=lambda self, file: self.respond(reply)) as host,
        pytest.raises(DownloadError, match=fault),
    ):
        Transport(QUICK).get(f"ftp://{host}/a")


def test_the_default_login_of_a_netrc_goes_nowhere_and_a_bad_file_is_not_quoted(tmp_path):
    path = tmp_path / "netrc"
    path.write_text("machine a.test login ann password s3cret\ndefault login ann password other\n")
    assert read_netrc(str(path)) == {"a.test": Login("ann", "s3cret")}

    path.write_text("machine a.test login ann s3cret\n")
    with pytest.raises(ValueError, match="cannot be read") as error:
        read_netrc(str(path))
    assert "s3cret" not in str(error.value)
