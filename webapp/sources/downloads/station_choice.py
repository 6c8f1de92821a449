"""Choose stations from a provider's list, so that they are spread evenly."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from django.utils import timezone

from engine.core.arrays import Floats
from engine.geodesy.frames import to_cartesian
from webapp.sources.downloads.station_lists import ClosedStation, ListedStation

#: Late solutions still join a year's zip for this long after its end, and a list's last day lags by as much.
LATE = timedelta(days=60)


def was_active(station: ListedStation, days: Sequence[date]) -> bool:
    """Whether the list lets a station have data on any of the days."""
    lately = timezone.now().date() - LATE
    if isinstance(station, ClosedStation):  # the list does not say since when
        return any(day < lately for day in days)
    return any(station.first <= day and (station.last >= lately or day <= station.last) for day in days)


def likeliest(stations: Sequence[ListedStation]) -> list[ListedStation]:
    """Keep the stations that still run. If none does, keep all."""
    return [station for station in stations if not isinstance(station, ClosedStation)] or list(stations)


def ground_position(station: ListedStation) -> Floats:
    return to_cartesian(np.radians(station.latitude), np.radians(station.longitude), 0.0)


def spread(candidates: Sequence[ListedStation], most: int, beside: Sequence[ListedStation] = ()) -> list[ListedStation]:
    """Choose up to `most` candidates. Each is the furthest from those chosen before it, and from those `beside`.

    With none beside, the first is the one nearest to the middle.
    """
    if len(candidates) <= most:
        return sorted(candidates)
    positions = np.array([ground_position(station) for station in candidates])  # (candidates, 3)

    def distances_m(position: Floats) -> Floats:
        return np.linalg.norm(positions - position, axis=1)

    nearest_m = np.full(len(candidates), np.inf)
    for station in beside:
        nearest_m = np.minimum(nearest_m, distances_m(ground_position(station)))

    chosen: list[ListedStation] = []
    while len(chosen) < most:
        index = int(nearest_m.argmax() if chosen or beside else distances_m(positions.mean(axis=0)).argmin())
        chosen.append(candidates[index])
        nearest_m = np.minimum(nearest_m, distances_m(positions[index]))
        nearest_m[index] = -1.0
    return sorted(chosen)
