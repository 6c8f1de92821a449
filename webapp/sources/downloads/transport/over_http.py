"""One try for a file over HTTP or HTTPS, through its redirects.

This uses httpx's transport, and not its `Client`, which logs each address with its query. Redirects are followed here,
since each host on the way has its own login, and a mirror may stand in for it.
"""

import base64
import ssl
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from urllib.parse import urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

import httpx

from engine import __version__
from webapp.sources.downloads.addresses import Login, server_of
from webapp.sources.downloads.transport.errors import (
    DownloadError,
    LoginError,
    NotThereError,
    PassingError,
    connection_error,
)
from webapp.sources.downloads.transport.patience import Patience

_MOST_REDIRECTS = 10
_HEADERS = {"User-Agent": f"TropNet/{__version__}", "Accept-Encoding": "identity", "Connection": "close"}


class HttpClient:
    """Reads files over HTTP, and keeps the cookies. Threads may share it.

    `route` gives the address to ask for in place of a redirect's, and `on_answer` is called with each server that
    answers.
    """

    def __init__(
        self, patience: Patience, route: Callable[[str], str], on_answer: Callable[[str], None], uses_proxies: bool
    ) -> None:
        self._patience = patience
        self._route = route
        self._on_answer = on_answer
        self._proxies = getproxies() if uses_proxies else {}
        self._cookies = httpx.Cookies()

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        return ssl.create_default_context()

    def chunks(self, address: str, login_for: Callable[[str], Login | None]) -> Generator[bytes, None, None]:
        """Yield the bytes of the file at the end of any redirects. Raises DownloadError."""
        for _ in range(_MOST_REDIRECTS):
            login = login_for(address)
            with _as_download_errors(), self._response(address, login) as response:
                if response.status_code == httpx.codes.OK:
                    self._patience.check_size(int(response.headers.get("Content-Length", 0)))
                    # Some servers call a .gz file "gzip-encoded". It stays packed, so the limit on size holds.
                    yield from response.iter_raw()
                    return
                if not response.has_redirect_location:
                    raise _refusal(response, had_login=login is not None)
                address = self._redirected(address, response.headers["Location"])
        raise DownloadError("redirects without end, as it may for want of a login")

    @contextmanager
    def _response(self, address: str, login: Login | None) -> Iterator[httpx.Response]:
        """Send one request, and hold its connection while the response is read."""
        headers = dict(_HEADERS)
        if login:
            pair = f"{login.user}:{login.password}".encode()
            headers["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"

        timeout = httpx.Timeout(self._patience.silence_s, connect=self._patience.connect_s)
        request = httpx.Request("GET", address, headers=headers, extensions={"timeout": timeout.as_dict()})
        self._cookies.set_cookie_header(request)

        with (
            httpx.HTTPTransport(verify=self._tls, proxy=self._proxy_for(address)) as transport,
            closing(transport.handle_request(request)) as response,
        ):
            self._on_answer(server_of(address))
            response.request = request
            self._cookies.extract_cookies(response)
            yield response

    def _proxy_for(self, address: str) -> str | None:
        """Find the proxy that `http_proxy` or `https_proxy` names, unless `no_proxy` exempts the server."""
        proxy = self._proxies.get(urlsplit(address).scheme)
        if not proxy or proxy_bypass(server_of(address)):
            return None
        if "://" not in proxy:
            return f"http://{proxy}"
        if urlsplit(proxy).scheme not in ("http", "https"):
            raise DownloadError("cannot be reached, as the proxy is not an HTTP proxy")
        return proxy

    def _redirected(self, address: str, location: str) -> str:
        allowed_schemes = ("https",) if urlsplit(address).scheme == "https" else ("https", "http")
        try:
            target = urljoin(address, location)
            if urlsplit(target).scheme not in allowed_schemes:
                raise DownloadError("redirects to an address that is not secure")
            return self._route(target)
        except ValueError:
            raise DownloadError("redirects to an address that cannot be used") from None


def _refusal(response: httpx.Response, had_login: bool) -> DownloadError:
    status = response.status_code
    if status in (404, 410):
        return NotThereError("has no such file")
    if status == 401:
        return LoginError("refused the login" if had_login else "asks for a login")
    if status in (408, 429) or status >= 500:
        wait = response.headers.get("Retry-After", "")
        return PassingError(f"is busy or out of order (status {status})", float(wait) if wait.isdecimal() else 0.0)
    return DownloadError(f"refused the request (status {status})")


@contextmanager
def _as_download_errors() -> Iterator[None]:
    """Turn the library's errors into DownloadError, and drop their text."""
    try:
        yield
    except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
        raise connection_error(error) from None
    except httpx.TimeoutException:
        raise PassingError("fell silent") from None
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.LocalProtocolError, ValueError, OverflowError):
        raise DownloadError("was given an address that cannot be used") from None
    except (httpx.TransportError, OSError):
        raise PassingError("cut the transfer short") from None
