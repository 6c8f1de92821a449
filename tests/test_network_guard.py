"""The guard against outside hosts. These tests raise Python's audit events by hand, and open no outside socket."""

import os
import socket
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from tests import conftest
from tests.support.guard import loopback_only as guard

INTERNET = SimpleNamespace(family=socket.AF_INET)


@pytest.mark.parametrize(
    "event",
    [
        ("socket.getaddrinfo", "archive.invalid", 443, 0, 0, 0),
        ("socket.gethostbyname", b"archive.invalid"),
        ("socket.gethostbyaddr", "192.0.2.1"),
        ("socket.getnameinfo", ("192.0.2.1", 21)),
        ("socket.connect", INTERNET, ("192.0.2.1", 443)),
        ("socket.sendto", INTERNET, ("2001:db8::1", 53)),
    ],
)
def test_an_outside_host_is_refused_and_logged(event):
    with pytest.raises(RuntimeError, match="beyond the loopback"):
        sys.audit(*event)
    assert len(guard.take_refusals()) == 1


def test_a_name_is_refused_before_the_socket_could_resolve_it():
    connect = Mock()
    with pytest.raises(RuntimeError, match="beyond the loopback"):
        guard.checked(connect)(INTERNET, ("archive.invalid", 443))
    connect.assert_not_called()
    assert "archive.invalid" in guard.take_refusals()[0]


def test_the_loopback_is_free():
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()):
        assert guard.take_refusals() == []


def test_a_refusal_that_a_subprocess_swallows_still_fails_the_test():
    script = "import sys\ntry: sys.audit('socket.gethostbyname', 'archive.invalid')\nexcept Exception: pass"
    subprocess.run([sys.executable, "-c", script], check=True)

    report = SimpleNamespace(outcome="passed", longrepr=None)
    conftest.fail_on_outside_contact(report)
    assert report.outcome == "failed"
    assert "archive.invalid" in report.longrepr


def test_no_proxy_can_carry_a_request_outside():
    assert os.environ["no_proxy"] == "*"
