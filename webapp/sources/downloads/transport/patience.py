"""The limits on a download's time, tries and size."""

from dataclasses import dataclass

from webapp.sources.downloads.transport.errors import DownloadError


@dataclass(frozen=True)
class Patience:
    #: The timeouts: to make a connection, for the next bytes, and for a whole file.
    connect_s: float = 6.0
    silence_s: float = 30.0
    file_s: float = 900.0
    tries: int = 3
    #: The pause before the second try. It doubles for each further one.
    pause_s: float = 2.0
    most_bytes: int = 200 * 2**20

    def check_size(self, size: int) -> None:
        """Raise DownloadError if a file of so many bytes is too large."""
        if size > self.most_bytes:
            raise DownloadError(f"has a file over the limit of {self.most_bytes / 2**20:,.0f} MB")
