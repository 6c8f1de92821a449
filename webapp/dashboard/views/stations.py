"""The pages of a dataset's stations over its whole record."""

from typing import Any
from urllib.parse import unquote

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.utils.text import slugify

from engine.analysis.daily_rows import AXES
from engine.core.errors import quoted
from engine.core.text import as_spelled
from engine.exports.station_days import daily_table
from engine.exports.tables import records_csv
from engine.geodesy.time import to_datetime
from engine.validation.scores import Row
from webapp.dashboard.coordinates import coordinates_table
from webapp.dashboard.figures.station_record import coordinate_figures, health_figures, zenith_figures
from webapp.dashboard.listing import Listing
from webapp.dashboard.live_station_rows import with_left_out, with_live_health
from webapp.dashboard.page_span import PageSpan
from webapp.dashboard.scores import explain_small_errors
from webapp.dashboard.views.common import readable
from webapp.runs.queries.station_days import LATEST_DAYS, daily, select, station_list
from webapp.runs.queries.station_series import Gap, station_span
from webapp.runs.queries.zenith import ZenithRows
from webapp.runs.record import DatasetRecord, StoredRecord, has_record

_ROWS = 50
_SORTABLE = ("name", "rank", "days", "last_day", "zenith_error_mm", "completeness", "fixed_fraction", "slips", "mp1_m")
_GAPS_LISTED = 5
#: For each value of a station's `health`: the tag's words and style.
_HEALTH = {
    "look": ("Needs a look", "failed"),
    "silent": ("Silent", "queued"),
    "too_few_data": ("Too few data", ""),
    "good": ("Good", "done"),
    "joining": ("Joining", ""),
    "unused": ("Unused", ""),
    "left_out": ("Left out", ""),
}


class StationName:
    """Any name as one step of an address.

    Browsers and proxies would resolve its slashes and dots, so those are percent-encoded once more.
    """

    regex = ".+"

    def to_python(self, text: str) -> str:
        return unquote(text)

    def to_url(self, name: str) -> str:
        troublesome = "%/\n." if name in (".", "..") else "%/\n"
        return "".join(f"%{ord(letter):02X}" if letter in troublesome else letter for letter in name)


def listing(request: HttpRequest, pk: int) -> HttpResponse:
    dataset = readable(request, pk)
    if not has_record(dataset):
        return redirect(dataset)

    solved = station_list(dataset)
    explain_small_errors(solved, "zenith_error_mm")
    rows = [_with_tag(row) for row in with_left_out(dataset, with_live_health(dataset, solved))]
    context = {
        "dataset": dataset,
        "page": Listing(request, rows, _ROWS, searched=["name", "health_title", "faults"], sortable=_SORTABLE),
        "can_write": dataset.is_writable_by(request.user),
        "station_count": len(rows),
        "sick_count": sum(row["health"] == "look" for row in rows),
        "silent_count": sum(row["health"] == "silent" for row in rows),
        "has_days": any(row["days"] for row in rows),
        "has_observations": any(row["completeness"] is not None for row in rows),
        "latest_days": LATEST_DAYS,
        "coordinates": coordinates_table(
            request, daily(dataset).coordinates, reverse("api:datasets-export", args=[pk, "coordinates-csv"])
        ),
    }
    return render(request, "dataset/stations.html", context)


def detail(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    dataset = readable(request, pk)
    if not has_record(dataset):
        return redirect(dataset)

    found = station_list(dataset, name) if "\0" not in name else []
    if not found:
        left_out = {row["name"]: row for row in with_left_out(dataset, [])}
        if name in left_out:
            can_write = dataset.is_writable_by(request.user)
            words = {"dataset": dataset, "station": _with_tag(left_out[name]), "can_write": can_write}
            return render(request, "dataset/station_left_out.html", words)

        spelled = as_spelled(name, [*(row["name"] for row in station_list(dataset)), *left_out])
        if spelled != name:
            query = request.GET.urlencode()
            return redirect(reverse("dataset-station", args=[pk, spelled]) + (f"?{query}" if query else ""))
        words = {
            "message": f"The results of {dataset.name} have no station {quoted(name)}.",
            "remedy": "The dataset's tab Stations lists those that they have. A new or renamed one needs a run.",
        }
        return render(request, "error.html", words, status=404)

    station = next(row for row in with_left_out(dataset, with_live_health(dataset, found)) if row["name"] == name)
    record = DatasetRecord(dataset).result
    span = PageSpan.of(request, record)
    tables = daily(dataset)
    health = tables.health_rows(select(tables.days, name, span.start, span.end))
    coordinates = tables.coordinate_rows(select(tables.coordinates.days, name, span.start, span.end))
    if request.GET.get("download") == "days":
        return _as_file(daily_table(health, coordinates), record, f"{name}-days")
    if request.GET.get("download") == "zenith":
        return _as_file(ZenithRows(record, span.start, span.end, stations=[name])[:], record, f"{name}-zenith")

    zenith = station_span(record, name, span.start, span.end)
    observed = [row for row in health if row["completeness"] is not None]

    query = span.query(station=name)
    api = {table: reverse(f"api:datasets-{table}", args=[pk]) + query for table in ("zenith", "coordinates", "health")}
    context = {
        "dataset": dataset,
        "station": _with_tag(station),
        "can_write": dataset.is_writable_by(request.user),
        "span": span,
        "value_count": len(zenith.series),
        "flagged_count": int(zenith.series.downweighted.sum()),
        "gap_count": len(zenith.gaps),
        "gaps": _longest(zenith.gaps),
        "has_live": any(run.live for run in record.used),
        "has_days": bool(health),
        "latest": coordinates[-1] if coordinates else None,
        "latest_sigmas_mm": [1000 * row[f"{axis}_sigma_m"] for row in coordinates[-1:] for axis in AXES],
        "frames": list(dict.fromkeys(row["frame"] or "not known by name" for row in coordinates)),
        "jumps": tables.jumps(name),
        "located_days": len(select(tables.coordinates.days, name)),
        "equipment": observed[-1] if observed else None,
        "days_without_multipath": sum(row["mp1_m"] is None for row in observed),
        "figures": zenith_figures(zenith, api["zenith"]),
        "coordinate_figures": coordinate_figures(coordinates, api["coordinates"]),
        "health_figures": health_figures(health, api["health"]),
        "downloads": {table: span.query(download=table) for table in ("zenith", "days")},
    }
    return render(request, "dataset/station.html", context)


def _as_file(rows: list[Row], record: StoredRecord, name: str) -> HttpResponse:
    """Send rows as CSV, each marked as simulated or not."""
    simulated = {run.id for run in record.used if run.simulated}
    marked = [row | {"simulated": str(row["run"] in simulated).lower()} for row in rows]
    file_name = f"{slugify(name)}{'-simulated' * bool(simulated)}.csv"
    headers = {"Content-Disposition": f'attachment; filename="{file_name}"'}
    return HttpResponse(records_csv(marked), "text/csv; charset=utf-8", headers=headers)


def _with_tag(station: Row) -> Row:
    title, style = _HEALTH[station["health"]]
    return station | {"health_title": title, "health_style": style}


def _longest(gaps: list[Gap]) -> list[dict[str, Any]]:
    longest = sorted(gaps, key=lambda gap: gap.start - gap.end)[:_GAPS_LISTED]
    return [{"start": to_datetime(start), "end": to_datetime(end), "length_s": end - start} for start, end in longest]
