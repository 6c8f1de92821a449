import shutil

import pytest
from django.core.files.storage import default_storage

from tests.support.archives import Archive
from webapp.sources import archives


@pytest.fixture(autouse=True)
def mirror(settings, monkeypatch):
    """Every archive is this server, and the cache starts empty."""
    for folder in ("archive", "archive-absent"):
        shutil.rmtree(default_storage.path(folder), ignore_errors=True)
    monkeypatch.setattr(archives, "PAUSE_S", 0)
    with Archive() as server:
        settings.ARCHIVE_MIRROR = server.url
        settings.NETRC_FILE = ""
        yield server
