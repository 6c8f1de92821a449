"""Bring the live health and the owner's left-out stations into a record's rows, so that all pages say the same."""

from engine.validation.scores import Row
from webapp.catalog.models import Dataset
from webapp.live.health import StationHealth, stations_of
from webapp.live.models import Feed
from webapp.runs.queries.station_days import HEALTH

#: The row of a station that is in no result.
_NO_FIGURES = dict.fromkeys(
    ("last_day", "zenith_error_mm", "completeness", "fixed_fraction", "slips", "mp1_m", "mp2_m")
)
_ORDER = (*HEALTH, "joining", "unused")


def with_live_health(dataset: Dataset, rows: list[Row]) -> list[Row]:
    """Add the live faults to the record's rows, and a row for each stream that it lacks. The sickest go first."""
    feed = Feed.objects.filter(pk=dataset.pk).first()
    by_name = {row["name"]: row for row in rows}

    for station in stations_of(feed) if feed else []:
        row = by_name.get(station.name)
        if station.flags or station.health == "silent":
            by_name[station.name] = _with_faults(row or _new_row(station), station)
        elif row is None and station.health in ("joining", "unused"):
            by_name[station.name] = _new_row(station) | {"notes": [station.reason]}

    ranked = [row | {"rank": _ORDER.index(row["health"])} for row in by_name.values()]
    return sorted(ranked, key=lambda row: row["rank"])


def with_left_out(dataset: Dataset, rows: list[Row]) -> list[Row]:
    """Mark the stations that the owner leaves out, and put them last. Those that no result has get a row too."""
    by_name = {row["name"]: row for row in rows}

    for station in dataset.stations.filter(left_out=True):
        name = str(station)
        row = by_name.pop(name, None) or _new_row(StationHealth(name, "left_out"))
        note = "the dataset's owner leaves it out of runs"
        if not row.get("has_no_results"):
            note += "; its figures are from earlier runs"

        marks = {"health": "left_out", "rank": len(_ORDER), "notes": [note], "left_out_id": station.pk}
        by_name[name] = row | marks
    return list(by_name.values())


def _new_row(station: StationHealth) -> Row:
    words = {"name": station.name, "health": station.health, "faults": [], "notes": []}
    return _NO_FIGURES | words | {"days": 0, "has_no_results": True}


def _with_faults(row: Row, station: StationHealth) -> Row:
    faults = list(dict.fromkeys([*station.flags, *row["faults"]]))
    if station.health == "silent":
        earlier = [f"in its last results, {note}" for note in row["notes"]]
        return row | {"health": "silent", "faults": faults, "notes": [station.reason, *earlier]}
    return row | {"health": "look", "faults": faults}
