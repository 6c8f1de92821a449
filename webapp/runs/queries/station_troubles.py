"""What is wrong with a dataset's stations after its latest days: which are unhealthy, and which have moved."""

import re
from collections import Counter
from dataclasses import dataclass, field

from engine.analysis.daily_rows import date_of
from webapp.catalog.models import Dataset
from webapp.runs.models import PredictionRun, StationResult, Status
from webapp.runs.queries.station_days import RECENT_DAYS, daily, last_day_apart, station_list


@dataclass
class StationTroubles:
    """Each table goes by the station's name."""

    #: `look`, `silent` or `left_out`, and the reason.
    unhealthy: dict[str, tuple[str, str]] = field(default_factory=dict)
    #: The jumps of the last days in words, also by the number of the station's jumps before each.
    recent_jumps: dict[tuple[str, int], str] = field(default_factory=dict)
    jump_counts: Counter[str] = field(default_factory=Counter)
    #: A last day that stands apart, which the next day may show to be a jump.
    apart: dict[str, str] = field(default_factory=dict)


def station_troubles(dataset: Dataset) -> StationTroubles:
    """Sort what the list of stations says into sickness and movement."""
    troubles = StationTroubles()
    full_runs = dataset.runs.light().filter(status=Status.DONE, live_until=None).exclude(end=None)
    latest = full_runs.order_by("-end", "-pk").first()
    if latest is None:
        return troubles

    tables = daily(dataset)
    stations = station_list(dataset)
    results = StationResult.objects.filter(run__in={station["run"] for station in stations})
    flags_of = {(run, name): flags for run, name, flags in results.values_list("run", "name", "flags")}
    last_old_day = date_of(int(tables.days.day.max(initial=0)) - RECENT_DAYS)

    for station in stations:
        name = station["name"]
        if station["health"] == "silent":
            troubles.unhealthy[name] = ("silent", station["notes"][0])
        elif flags := flags_of.get((station["run"], name)):
            troubles.unhealthy[name] = ("look", "; ".join(flags))

        jumps = tables.jumps(name)
        troubles.jump_counts[name] = len(jumps)
        for number, jump in enumerate(jumps):
            if jump["day"] > last_old_day:
                troubles.recent_jumps[name, number] = jump["sentence"]
        for remark in last_day_apart(tables.coordinates, name):
            troubles.apart[name] = remark

    troubles.unhealthy |= _left_out_of(latest)
    return troubles


def _left_out_of(run: PredictionRun) -> dict[str, tuple[str, str]]:
    """Find the dataset's stations that a run lacks, and of which it warns that it left them out."""
    solved = set(run.stations.values_list("name", flat=True))
    warnings = [warning for warning in run.warnings if "left out" in warning]

    left_out = {}
    for name in {str(station) for station in run.dataset.stations.all()} - solved:
        for warning in warnings:
            if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", warning):
                left_out[name] = ("left_out", warning)
    return left_out
