"""The ways in which a download fails."""

import socket
import ssl

NO_ANSWER = "did not answer"


class DownloadError(Exception):
    """A download failed. Its text follows the host's name, as in "refused the login"."""


class NotThereError(DownloadError):
    """The server answers, and has no such file."""


class PassingError(DownloadError):
    """A temporary failure. Another try may succeed."""

    def __init__(self, message: str, wait_s: float = 0.0) -> None:
        super().__init__(message)
        self.wait_s = wait_s


class UnreachableError(PassingError):
    """No connection was made."""


class LoginError(DownloadError):
    """A login failed. It is never tried again, since that could lock the account."""


def connection_error(error: BaseException) -> DownloadError:
    """Tell why no connection was made, from a library's error and the errors that led to it."""
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return DownloadError("has a certificate that cannot be trusted")
        if isinstance(cause, socket.gaierror):
            return UnreachableError("is unknown to the name service")
        if isinstance(cause, TimeoutError):
            return UnreachableError(NO_ANSWER)
        if isinstance(cause, ConnectionRefusedError):
            return UnreachableError("refused the connection")
        cause = cause.__cause__ or cause.__context__
    return UnreachableError("cannot be reached")
