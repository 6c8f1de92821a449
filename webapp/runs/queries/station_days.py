"""A dataset's stations over its whole record: their daily coordinates and health, and which of them are sick."""

from collections import Counter
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from engine.analysis.coordinate_series import CoordinateSeries
from engine.analysis.daily_rows import coordinate_rows, date_of, health_rows, jump_row
from engine.analysis.health import FEWEST_EPOCHS
from engine.analysis.station_days import StationDays, day_number
from engine.core.arrays import Floats, Ints, groups
from engine.validation.scores import Row
from webapp.catalog.models import Dataset
from webapp.runs.day_rows import read_days
from webapp.runs.models import PredictionRun, StationResult
from webapp.runs.record import DatasetRecord, StoredRecord

#: Each process keeps the days of this many records.
_RECORDS_KEPT = 4
#: The list of stations shows the means of each one's latest days.
LATEST_DAYS = 7
_MEANS = ("completeness", "fixed_fraction", "slips", "mp1_m", "mp2_m")
#: A station needs a look for this many days after a jump.
RECENT_DAYS = 30
#: The values of `health`, the sickest first.
HEALTH = ("look", "silent", "too_few_data", "good")


class Daily(NamedTuple):
    """All days of a record, by station and time."""

    days: StationDays
    coordinates: CoordinateSeries
    simulated_runs: set[int]

    def health_rows(self, rows: Ints) -> list[Row]:
        return health_rows(self.days[rows])

    def coordinate_rows(self, rows: Ints) -> list[Row]:
        return coordinate_rows(self.coordinates, rows)

    def jumps(self, station: str) -> list[Row]:
        days = self.coordinates.days
        jumps = sorted(self.coordinates.jumps.items())
        return [jump_row(days, jump) for row, jump in jumps if days.station[row] == station]


def daily(dataset: Dataset) -> Daily:
    """Give the whole record's days, so that no sigma or jump depends on the span that is asked for."""
    return _daily_of(DatasetRecord(dataset).result)


@lru_cache(_RECORDS_KEPT)
def _daily_of(record: StoredRecord) -> Daily:
    days = read_days([run.id for run in record.used if not run.live])
    days = days.of_record(record.epochs, record.runs(record.epochs))
    return Daily(days, CoordinateSeries.of(days), {run.id for run in record.used if run.simulated})


def daily_of_run(run: PredictionRun) -> Daily:
    """Give the days of one finished run."""
    days = read_days([run.pk])
    days = days[np.lexsort((days.time, days.station))]
    return Daily(days, CoordinateSeries.of(days), {run.pk} if run.simulated else set())


def select(days: StationDays, station: str | None = None, start: float | None = None, end: float | None = None) -> Ints:
    """Find the rows of one station or of all, on the days that a span touches."""
    is_wanted = days.touches(start, end)
    if station is not None:
        is_wanted &= days.station == station
    return np.flatnonzero(is_wanted)


def station_list(dataset: Dataset, name: str | None = None) -> list[Row]:
    """Describe each station of the record, the sickest first; or only the one with this name.

    Its `faults` are the flags of its latest run, its recent jumps, and a last day that stands apart.
    """
    record = DatasetRecord(dataset).result
    tables = daily(dataset)
    days = tables.days
    rows_of = {str(days.station[rows[0]]): rows for rows in groups(days.station)}
    newest_day = int(day_number(record.epochs[-1:] - 1)[0])
    last_full_day = int(days.day.max(initial=0))

    left_out = _left_out_of_live_solution(record)

    stations = []
    for station in _as_last_run(record, name):
        if station["name"] in left_out:
            station["faults"] = [f"it is left out: {left_out[station['name']]}"]
        of_station = days[rows_of.get(station["name"], np.zeros(0, int))]
        station["days"] = len(np.unique(of_station.day))
        station["last_day"] = date_of(int(of_station.day[-1])) if len(of_station) else None
        latest = of_station[-LATEST_DAYS:]
        station |= {key: _mean(getattr(latest, key)) for key in _MEANS}
        station["is_brief"] = 0 < latest.epochs.sum() < FEWEST_EPOCHS
        station["zenith_error_mm"] = _pooled_rms(latest.zenith_error_mm, latest.epochs)

        jumps = tables.jumps(station["name"])
        is_recent = [jump["day"] > date_of(newest_day - RECENT_DAYS) for jump in jumps]
        remarks = [f"it jumped by {jump['size_mm']:.0f} mm on {jump['day']}" for jump in jumps]
        station["jumps"] = len(jumps)
        station["faults"] += [remark for remark, recent in zip(remarks, is_recent, strict=True) if recent]
        station["notes"] += [remark for remark, recent in zip(remarks, is_recent, strict=True) if not recent]
        station["faults"] += last_day_apart(tables.coordinates, station["name"])

        # One day's grace, since the files of the newest day may still be on their way.
        if len(of_station) and of_station.day[-1] < last_full_day - 1 and not station["is_live"]:
            station["notes"].insert(0, f"it has no data after {station['last_day']}")
            station["health"] = "silent"
        elif station["faults"]:
            station["health"] = "look"
        station["rank"] = HEALTH.index(station["health"])
        stations.append(station)

    return sorted(stations, key=_sickness)


def _as_last_run(record: StoredRecord, name: str | None) -> list[Row]:
    """Start each station's row from the latest of its runs in the record, and count the runs that flagged it."""
    order = {part.run: place for place, part in enumerate(record.parts())}
    results = StationResult.objects.filter(run__in=order).order_by()
    if name is not None:
        results = results.filter(name=name)

    latest = {}
    run_count = Counter[str]()
    flagged_count = Counter[str]()
    flag_rows = results.values_list("pk", "run", "name", "flags", named=True)
    for pk, _, station, flags in sorted(flag_rows, key=lambda row: order[row.run]):
        latest[station] = pk
        run_count[station] += 1
        flagged_count[station] += bool(flags)

    live_runs = {run.id for run in record.used if run.live}
    rows = []
    for result in StationResult.objects.filter(pk__in=latest.values()).defer("sky"):
        notes = list(result.extra.get("notes", []))
        if flagged_count[result.name] and run_count[result.name] > 1:
            notes.append(f"{flagged_count[result.name]:,} of its {run_count[result.name]:,} runs found a fault")
        rows.append(
            {
                "name": result.name,
                "latitude": result.latitude,
                "longitude": result.longitude,
                "height": result.height,
                "run": result.run_id,
                "is_live": result.run_id in live_runs,
                "health": result.extra.get("health", "good"),
                "faults": list(result.flags),
                "notes": notes,
                "weight": result.weight,
                "flagged_share": flagged_count[result.name] / run_count[result.name],
            }
        )
    return rows


def _left_out_of_live_solution(record: StoredRecord) -> dict[str, str]:
    """Say why the live solution that ends the record, if one does, leaves stations out."""
    last_run = PredictionRun.objects.filter(pk=int(record.runs(record.epochs[-1:])[0]))
    diagnostics = last_run.exclude(live_until=None).values_list("diagnostics", flat=True).first() or {}
    return diagnostics.get("live_stations", {}).get("left_out", {})


def last_day_apart(series: CoordinateSeries, station: str) -> list[str]:
    """Warn of a station whose newest coordinates are far off. It takes a second such day to name a jump."""
    last = int(series.days.station.searchsorted(station, "right")) - 1
    if last >= 0 and series.days.station[last] == station and series.is_outlier[last]:
        return ["its latest coordinates stand apart: the next day will tell a jump from a bad day"]
    return []


def _mean(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else None


def _pooled_rms(rms: Floats, count: Ints) -> float | None:
    """Compute the RMS of several days' errors together, as the verdict does."""
    is_known = np.isfinite(rms) & (count > 0)
    return float(np.sqrt(np.average(rms[is_known] ** 2, weights=count[is_known]))) if is_known.any() else None


def _sickness(station: Row) -> tuple[Any, ...]:
    """Sort as a run's stations are sorted, where jumps and the share of flagged runs do not decide."""
    record = (-len(station["faults"]), -station["jumps"], -station["flagged_share"])
    weight = station["weight"] if station["faults"] else 1.0
    error_mm = station["zenith_error_mm"] or 0
    return station["rank"], station["is_brief"], record, weight, -error_mm
