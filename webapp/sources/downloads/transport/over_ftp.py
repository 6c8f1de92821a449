"""One try for a file over FTP, or over FTP with explicit TLS."""

import ftplib
import socket
import ssl
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from urllib.parse import unquote, urlsplit

from webapp.sources.downloads.addresses import Login, server_of
from webapp.sources.downloads.transport.errors import (
    DownloadError,
    LoginError,
    NotThereError,
    PassingError,
    connection_error,
)
from webapp.sources.downloads.transport.patience import Patience

_CHUNK_BYTES = 2**18
_ANONYMOUS = Login("anonymous", "anonymous@")
#: The reply "file unavailable" of RFC 959. Other refusals say nothing of whether the file is there.
_NO_SUCH_FILE = "550"


class FtpClient:
    """Reads files over FTP. `on_answer` is called with each server that answers."""

    def __init__(self, patience: Patience, on_answer: Callable[[str], None]) -> None:
        self._patience = patience
        self._on_answer = on_answer

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        return ssl.create_default_context()

    def chunks(self, address: str, login: Login | None) -> Generator[bytes, None, None]:
        """Yield the file's bytes. Raises DownloadError."""
        parts = urlsplit(address)
        ftp = _FtpOverTls(context=self._tls) if parts.scheme == "ftps" else ftplib.FTP()
        with _as_download_errors(), closing(ftp):
            self._connect(ftp, address)
            _log_in(ftp, login or _ANONYMOUS)

            with _start_transfer(ftp, unquote(parts.path).removeprefix("/")) as connection:
                while chunk := connection.recv(_CHUNK_BYTES):
                    yield chunk
            ftp.voidresp()  # only this reply tells a whole file from a cut one

    def _connect(self, ftp: ftplib.FTP, address: str) -> None:
        parts = urlsplit(address)
        try:
            ftp.connect(parts.hostname or "", parts.port or ftplib.FTP_PORT, timeout=self._patience.connect_s)
        except OSError as error:
            raise connection_error(error) from None
        self._on_answer(server_of(address))

        assert ftp.sock
        ftp.timeout = self._patience.silence_s
        ftp.sock.settimeout(self._patience.silence_s)


def _log_in(ftp: ftplib.FTP, login: Login) -> None:
    try:
        ftp.login(login.user, login.password)
    except ftplib.error_perm:
        raise LoginError("refused the login") from None
    if isinstance(ftp, ftplib.FTP_TLS):
        ftp.prot_p()


def _start_transfer(ftp: ftplib.FTP, path: str) -> socket.socket:
    ftp.voidcmd("TYPE I")
    try:
        return ftp.transfercmd(f"RETR {path}")
    except ftplib.error_perm as error:
        if str(error).startswith(_NO_SUCH_FILE):
            raise NotThereError("has no such file") from None
        raise DownloadError("refused the request") from None


class _FtpOverTls(ftplib.FTP_TLS):
    """FTP over TLS whose data connections resume the TLS session of the commands, which many servers demand."""

    def ntransfercmd(self, cmd: str, rest: int | str | None = None) -> tuple[socket.socket, int | None]:
        connection, size = ftplib.FTP.ntransfercmd(self, cmd, rest)
        assert isinstance(self.sock, ssl.SSLSocket)
        return self.context.wrap_socket(connection, server_hostname=self.host, session=self.sock.session), size


@contextmanager
def _as_download_errors() -> Iterator[None]:
    """Turn the library's errors into DownloadError, and drop their text."""
    try:
        yield
    except ssl.SSLCertVerificationError as error:
        raise connection_error(error) from None
    except TimeoutError:
        raise PassingError("fell silent") from None
    except ftplib.error_temp:
        raise PassingError("is busy or out of order") from None
    except (OSError, EOFError, ftplib.Error):
        raise PassingError("cut the transfer short") from None
    except ValueError:
        raise DownloadError("was given an address that cannot be used") from None
