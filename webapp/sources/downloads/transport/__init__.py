"""One address to its bytes, over HTTP(S) or FTP(S), with logins, limits and retries.

errors      how a download fails                      patience   the limits on time, tries and size
over_http   one try over HTTP, with its redirects     over_ftp   one try over FTP
retrying    `Transport`: the tries, the logins, and the hosts that are out of order

No message here repeats an address, a server's words or a library's: any of them may hold a password.
"""

from webapp.sources.downloads.transport.errors import (
    DownloadError,
    LoginError,
    NotThereError,
    PassingError,
    UnreachableError,
)
from webapp.sources.downloads.transport.patience import Patience
from webapp.sources.downloads.transport.retrying import Transport

__all__ = ["DownloadError", "LoginError", "NotThereError", "PassingError", "Patience", "Transport", "UnreachableError"]
