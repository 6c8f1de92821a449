"""Where a caster's redirect leads, and whether the login may go along.

No message quotes the new address: a stream's errors are shown to all who may read its dataset.
"""

import ipaddress
import re
from dataclasses import replace
from urllib.parse import urljoin, urlsplit

from engine.core.errors import InputError
from webapp.sources.streams.address import Address
from webapp.sources.streams.ntrip import CasterError

_MOST_REDIRECTS = 5
#: In a redirect, http:// has the web's port and not NTRIP's.
_USUAL_PORTS = {"http": 80, "https": 443, "ntrip": 2101, "ntrips": 443}
_VISIBLE_ASCII = re.compile(r"[!-~]{1,4000}")
_REMEDY = "Ask its operator for the right address."


class Route:
    """The addresses that one request passes through."""

    def __init__(self, start: Address) -> None:
        self._start = start
        self._visited = [start]
        self._has_left_tls = False
        self._has_passed_public_server = False

    @property
    def current(self) -> Address:
        """The address to ask now. After a redirect, its `mount` is any path, with its query."""
        return self._visited[-1]

    @property
    def has_withheld_login(self) -> bool:
        return bool(self._start.user) and not self.current.user

    def follow(self, location: str) -> None:
        """Go on to the address of a header Location."""
        target = _resolved(self.current, location)
        self._has_left_tls |= self.current.tls and not target.tls
        if self._may_have_login(target):
            target = replace(target, user=self._start.user, password=self._start.password)

        if target in self._visited:
            raise CasterError("The caster redirects in a loop.", _REMEDY)
        if len(self._visited) > _MOST_REDIRECTS:
            raise CasterError(f"The caster redirects more than {_MOST_REDIRECTS} times.", _REMEDY)
        self._visited.append(target)

    def check_peer(self, ip_address: str) -> None:
        """Refuse to let a caster on the internet direct a request into the server's own network."""
        is_public = ipaddress.ip_address(ip_address).is_global
        if self._has_passed_public_server and not is_public:
            raise CasterError("The caster redirects from the internet to a private address.", _REMEDY)
        self._has_passed_public_server |= is_public

    def _may_have_login(self, target: Address) -> bool:
        """The login goes only to the server that it was given for, or to TLS on the same host.

        Another port without TLS may be another operator's. What a plain answer says may be forged, so once a request
        has left TLS, it never gets its login back.
        """
        if target.host != self._start.host or self._has_left_tls:
            return False
        is_upgrade = target.tls and not self._start.tls
        return is_upgrade or target.port == self._start.port


def _resolved(base: Address, location: str) -> Address:
    """Resolve a header Location, which may be relative. A login in it is not used."""
    unusable = CasterError("The caster redirects to an address that cannot be used.", _REMEDY)
    if not _VISIBLE_ASCII.fullmatch(location):
        raise unusable

    base_url = f"{'https' if base.tls else 'http'}://{base.host}:{base.port}/{base.mount}"
    try:
        url = urlsplit(urljoin(base_url, location))
        host = f"[{url.hostname}]" if ":" in (url.hostname or "") else url.hostname or ""
        port = _USUAL_PORTS[url.scheme] if url.port is None else url.port
        server = Address.parse(f"{url.scheme}://{host}:{port}")
    except (InputError, KeyError, ValueError):
        raise unusable from None

    query = f"?{url.query}" if url.query else ""
    return replace(server, mount=url.path.removeprefix("/") + query)
