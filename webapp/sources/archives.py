"""Download missing orbits and the antenna file from the archive that the administrator has set."""

import hashlib
import io
import logging
import time
import urllib.request
from datetime import timedelta
from http.client import HTTPException
from urllib.error import HTTPError

from django.conf import settings
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.utils import timezone

from engine.formats.identify import read_upload
from engine.geodesy.time import WEEK, to_calendar
from engine.inputs import checks
from webapp.catalog import selection
from webapp.catalog.importing import add_files
from webapp.catalog.models import Dataset

TIMEOUT_S, TRIES, PAUSE_S = 30.0, 3, 2.0
_MOST_BYTES, _MOST_S = 200 * 2**20, 300.0
#: The antenna file is reissued under one name every few weeks.
_FRESH = timedelta(days=30)
_log = logging.getLogger("tropnet.archive")


def is_on() -> bool:
    return bool(settings.ORBIT_URL or settings.ANTEX_URL)


def complete(dataset: Dataset, window: checks.Interval | None = None) -> None:
    """Add what the observations lack and the archive has. No part of an address comes from a user's text."""
    spans = selection.spans(selection.usable_files(dataset, window))
    observed = checks.merged((span.first, span.last) for span in spans if span.kind == "observations")
    found = []
    for day in checks.days_without(observed, checks.orbit_cover(spans, "orbits")) if settings.ORBIT_URL else ():
        date = to_calendar(day)
        for name in checks.orbit_file_names(day):
            url = settings.ORBIT_URL.format(name=name, week=f"{day // WEEK:04.0f}", year=f"{date:%Y}", doy=f"{date:%j}")
            if data := fetch(url, "orbits"):
                found.append((name, data))
                break
    if (
        observed
        and settings.ANTEX_URL
        and not any(span.kind == "antennas" for span in spans)
        and (data := fetch(settings.ANTEX_URL, "antennas"))
    ):
        found.append((settings.ANTEX_URL.split("?")[0].rsplit("/", 1)[-1], data))
    add_files(dataset, [(name, io.BytesIO(data).read) for name, data in found])


def fetch(url: str, kind: str) -> bytes | None:
    """From the cache, else from the archive; None if it has no such file of that kind."""
    key = f"archive/{hashlib.sha256(url.encode()).hexdigest()}"
    if default_storage.exists(key):
        with default_storage.open(key) as cached:
            data = cached.read()
        if default_storage.get_modified_time(key) > timezone.now() - _FRESH and _is(data, kind):
            return data
        default_storage.delete(key)
    for attempt in range(TRIES):
        time.sleep(PAUSE_S * attempt)
        try:
            data = _download(url)
        except (OSError, HTTPException) as error:
            if isinstance(error, HTTPError) and error.code < 500:
                return None
            _log.warning(
                "download failed", extra={"fields": {"file": url.split("?")[0].rsplit("/", 1)[-1], "cause": str(error)}}
            )
            continue
        if not _is(data, kind):  # such as a sign-in page
            return None
        default_storage.save(key, ContentFile(data))
        return data
    return None


def _is(data: bytes, kind: str) -> bool:
    return [reading.kind for reading in read_upload("download", data)] == [kind]


def _download(url: str) -> bytes:
    deadline, data = time.monotonic() + _MOST_S, bytearray()
    with urllib.request.urlopen(url, timeout=TIMEOUT_S) as response:
        while chunk := response.read1(2**20):
            data += chunk
            if len(data) > _MOST_BYTES or time.monotonic() > deadline:
                raise TimeoutError("the file is too large or the archive too slow")
        if getattr(response, "length", None):
            raise ConnectionError("the transfer was cut")
    return bytes(data)
