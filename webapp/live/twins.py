"""Join the mount points that send the same bytes into one station.

A dataset keeps only the first of two identical files. As two stations, such twins would each lose the hours that the
other was stored first with, and keep only scraps. As one, either stream completes the station, and either can go.
"""

from datetime import timedelta
from typing import Any

import numpy as np
from django.db.models import Max, Min, QuerySet

from engine.geodesy.time import HOUR
from engine.gnss.stations import SAME_SITE_M
from engine.pipeline.live import SESSION_S
from webapp.catalog.importing import give_hints
from webapp.catalog.models import DataFile, Dataset, Upload
from webapp.catalog.naming import position_of
from webapp.runs.fetching import files_in_use

#: The recordings that came this long before a moment tell what the streams were sending then.
RECENT = timedelta(seconds=SESSION_S + HOUR)


def mount_of(recording_name: str) -> str:
    return recording_name.rsplit("_", 3)[0]  # the day, the hour and a random part follow it


def sites_by_mount(dataset: Dataset) -> dict[str, str]:
    """Find the hint `site` with which each mount point's next recording goes on. A twin has the other's."""
    sites = {}
    for name, hints, code in _recent(dataset).values_list("name", "upload__hints", "session__station__code"):
        mount = mount_of(name)
        has_moved_away = code is not None and code != _site(hints)
        sites[mount] = mount if has_moved_away else _site(hints) or mount
    return sites


def join_twins(dataset: Dataset) -> None:
    """Where two stations have an identical recording, give the younger one's recordings to the older."""
    files = list(_recent(dataset).values_list("sha256", "kind", "upload__hints"))
    kept_sites = {digest: _site(hints) for digest, kind, hints in files if kind == "observations"}
    copies = [(digest, _site(hints)) for digest, kind, hints in files if kind == "skipped" and digest in kept_sites]
    pairs = {frozenset((site, kept_sites[digest])) for digest, site in copies if site != kept_sites[digest]}

    for pair in pairs:
        both = dataset.stations.filter(code__in=pair).annotate(since=Min("sessions__start")).exclude(since=None)
        stations = list(both.order_by("left_out", "since", "pk"))
        places = [place for place in map(position_of, stations) if place.any()]
        are_apart = len(places) == 2 and np.linalg.norm(places[0] - places[1]) > SAME_SITE_M
        if stations and not are_apart:
            (other_site,) = pair - {stations[0].code}
            _move(dataset, other_site, stations[0].code)


def _move(dataset: Dataset, old_site: str, new_site: str) -> None:
    """Give a site's recordings to another. Those that a job is reading wait for the next time."""
    in_use = files_in_use(dataset)
    for file in _recorded(dataset).filter(kind__in=("observations", "skipped")).select_related("upload"):
        upload = file.upload
        if _site(upload.hints) != old_site or file.sha256 in in_use:
            continue

        upload.hints = upload.hints | {"": upload.hints[""] | {"site": new_site}}
        if file.kind == "skipped":
            upload.save(update_fields=["hints"])
        else:
            give_hints(file, upload.hints.get(file.name, {}))


def _recorded(dataset: Dataset) -> QuerySet[DataFile]:
    return dataset.files.filter(upload__recorded_from=Upload.Recorded.STREAM)


def _recent(dataset: Dataset) -> QuerySet[DataFile]:
    """Select the recordings of the last hours in which any came, the oldest first."""
    files = _recorded(dataset)
    newest = files.aggregate(newest=Max("upload__created"))["newest"]
    return files.filter(upload__created__gte=newest - RECENT) if newest else files


def _site(hints: dict[str, Any]) -> str:
    return hints.get("", {}).get("site", "")
