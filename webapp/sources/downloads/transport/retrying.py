"""One job's downloads: the tries for each file, the login for each host, and the hosts that are out of order."""

import time
from collections import Counter
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from functools import partial
from urllib.parse import urlsplit

from webapp.sources.downloads.addresses import (
    Login,
    host_of,
    login_in,
    server_of,
    through_mirror,
    without_login,
    without_secrets,
)
from webapp.sources.downloads.transport.errors import (
    NO_ANSWER,
    DownloadError,
    LoginError,
    NotThereError,
    PassingError,
    UnreachableError,
)
from webapp.sources.downloads.transport.over_ftp import FtpClient
from webapp.sources.downloads.transport.patience import Patience

_LONGEST_PAUSE_S = 60.0
#: A host that fails for this many files in a row is not asked again in that job.
_MOST_FAILED_FILES = 2
#: If this many servers are silent before any has answered, there is no network.
_MOST_SILENT_SERVERS = 3


class Transport:
    """Fetches over HTTP and FTP for one job, whose threads may share it.

    It keeps cookies, and remembers the hosts that are out of order.
    """

    def __init__(
        self,
        patience: Patience,
        mirror: str = "",
        logins: Mapping[str, Login] | None = None,
        login_hosts: Mapping[str, str] | None = None,
    ) -> None:
        from webapp.sources.downloads.transport.over_http import HttpClient  # on demand, as httpx is slow to load

        self.patience = patience
        self.mirror = mirror
        #: Called while bytes come and during pauses. It may raise, to end the work.
        self.tick: Callable[[], None] = lambda: None
        self._logins = logins or {}
        self._login_hosts = login_hosts or {}
        self._answered: set[str] = set()
        self._unreachable: dict[str, str] = {}
        self._given_up: dict[str, DownloadError] = {}
        self._failed_files: Counter[str] = Counter()
        #: The servers that failed all the tries for their last file. They get one try for each, until they work.
        self._failing: set[str] = set()
        self._http = HttpClient(patience, self.routed, self._answered.add, uses_proxies=not mirror)
        self._ftp = FtpClient(patience, self._answered.add)

    @property
    def has_no_network(self) -> bool:
        return bool(self._unreachable) and not self._answered

    def routed(self, address: str) -> str:
        """The address that is really asked for."""
        return through_mirror(address, self.mirror) if self.mirror else without_login(address)

    def get(self, address: str) -> bytes:
        """The whole file. Raises DownloadError."""
        host = host_of(address)
        server = server_of(self.routed(address))
        self._refuse_if_given_up(host, server)

        tries = 0
        while True:
            tries += 1
            try:
                data = self._read(address)
            except LoginError as error:
                self._given_up[host] = error
                raise
            except NotThereError:
                self._failing.discard(server)
                raise
            except PassingError as error:
                # With no network the user should hear of it at once, so only a server that has answered is waited for.
                if isinstance(error, UnreachableError) and server not in self._answered:
                    self._unreachable[server] = str(error)
                    raise
                if tries >= self.patience.tries or server in self._failing:
                    self._count_failure(host, server, error)
                    raise
                self._pause(max(self.patience.pause_s * 2 ** (tries - 1), error.wait_s))
            else:
                self._failed_files[host] = 0
                self._failing.discard(server)
                return data

    def peek(self, address: str) -> bytes:
        """The file's first bytes, in one try. Raises DownloadError."""
        with closing(self._chunks(address)) as chunks:
            return next(chunks, b"")

    def _refuse_if_given_up(self, host: str, server: str) -> None:
        if server in self._unreachable:
            raise UnreachableError(self._unreachable[server])
        if host in self._given_up:
            error = self._given_up[host]
            raise type(error)(str(error))

        silent_servers = list(self._unreachable.values()).count(NO_ANSWER)
        if silent_servers >= _MOST_SILENT_SERVERS and not self._answered:
            raise UnreachableError("was not tried, as no other host answered")

    def _count_failure(self, host: str, server: str, error: DownloadError) -> None:
        self._failing.add(server)
        self._failed_files[host] += 1
        if self._failed_files[host] >= _MOST_FAILED_FILES:
            self._given_up[host] = error

        # A mirror that is silent for host after host would be so for the rest.
        if not self._answered and len(self._failed_files) >= _MOST_SILENT_SERVERS:
            self._unreachable[server] = str(error)

    def _pause(self, seconds: float) -> None:
        end = time.monotonic() + min(seconds, _LONGEST_PAUSE_S)
        while (left_s := end - time.monotonic()) > 0:
            self.tick()
            time.sleep(min(left_s, 0.5))

    def _read(self, address: str) -> bytes:
        deadline = time.monotonic() + self.patience.file_s
        data = bytearray()
        with closing(self._chunks(address)) as chunks:
            for chunk in chunks:
                data += chunk
                self.patience.check_size(len(data))
                if time.monotonic() > deadline:
                    raise DownloadError(f"took over {self.patience.file_s:g} s for one file")
                self.tick()
        return bytes(data)

    def _chunks(self, address: str) -> Generator[bytes, None, None]:
        """Make a generator of the file's bytes, which lets the connection go when it is closed."""
        asked = self.routed(address)
        if urlsplit(asked).scheme in ("ftp", "ftps"):
            return self._ftp.chunks(asked, self._login_for(asked, address))
        return self._http.chunks(asked, partial(self._login_for, first_address=address))

    def _login_for(self, asked: str, first_address: str) -> Login | None:
        """Find the login for an address.

        A password goes only to the host that it is for, or to the mirror when that stands in for the host.
        """
        if self.mirror and login_in(self.mirror):
            return login_in(self.mirror)

        host = host_of(asked)
        root = without_secrets(self.mirror).rstrip("/") + "/"
        if self.mirror and asked.startswith(root) and server_of(first_address) != server_of(asked):
            host = asked.removeprefix(root).split("/")[0].split(":")[0]

        first_host = host_of(first_address)
        if host in (first_host, self._login_hosts.get(first_host)):
            return login_in(first_address) or self._logins.get(host) or self._logins.get(first_host)
        return self._logins.get(host)
