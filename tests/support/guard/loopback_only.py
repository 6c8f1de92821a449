"""Keep the tests, and every Python process that they start, off all hosts but this one.

A look-up or a connection beyond the loopback is refused before it is made, and is written to a log file. The log
fails the test even if the program caught the error, or met it in another process. Only the standard library is
imported here, since any interpreter may load this through `sitecustomize`.
"""

import ipaddress
import os
import socket
import sys
from pathlib import Path

LOG_VARIABLE = "TROPNET_TEST_GUARD_LOG"
_LOOK_UPS = ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr")
_CONTACTS = ("socket.connect", "socket.sendto", "socket.sendmsg")
_INTERNET = (socket.AF_INET, socket.AF_INET6)
#: The environment as it was before the guard, for the package installer, which needs its index.
UNGUARDED_ENVIRONMENT = dict(os.environ)


class OutsideContactError(RuntimeError):
    """It is no OSError, so that nothing takes it for a passing fault and tries again."""


def is_local(host):
    if isinstance(host, bytes):
        host = host.decode("ascii", "replace")
    if host in (None, "", "localhost"):
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


def refuse_unless_local(action, host):
    if is_local(host):
        return
    message = f"{action} of {host!r}, which is beyond the loopback"
    if LOG_VARIABLE in os.environ:
        with Path(os.environ[LOG_VARIABLE]).open("a", encoding="utf-8") as log:
            log.write(message + "\n")
    raise OutsideContactError(message)


def _audit(event, arguments):
    if event in _LOOK_UPS:
        refuse_unless_local(event, arguments[0])
    elif event == "socket.getnameinfo":
        refuse_unless_local(event, arguments[0][0])
    elif event in _CONTACTS:
        own_socket, address = arguments
        if own_socket.family in _INTERNET and address:
            refuse_unless_local(event, address[0])


def checked(method):
    """A socket's method that first checks its last argument. Python resolves a name there before it audits."""

    def call(own_socket, *arguments):
        address = arguments[-1]
        if own_socket.family in _INTERNET and isinstance(address, tuple):
            refuse_unless_local("socket.connect", address[0])
        return method(own_socket, *arguments)

    return call


def install():
    """In this process, for good."""
    sys.addaudithook(_audit)
    for name in ("connect", "connect_ex", "sendto"):
        setattr(socket.socket, name, checked(getattr(socket.socket, name)))


def pass_on(log):
    """Have the processes that start from now on install the guard, and write to this log."""
    folders = [str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    os.environ[LOG_VARIABLE] = str(log)

    # A proxy on the loopback would carry a request outside unseen.
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = "*"


def take_refusals():
    """What was refused since the last call, in any process."""
    log = Path(os.environ[LOG_VARIABLE])
    if not log.exists():
        return []
    refusals = log.read_text(encoding="utf-8").splitlines()
    log.unlink()
    return refusals
