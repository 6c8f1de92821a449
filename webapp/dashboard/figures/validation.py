"""How well a run predicts: by baseline, by elevation, by sigma and by day."""

from collections.abc import Iterable, Sequence
from urllib.parse import urlencode

from django.urls import reverse

from webapp.dashboard.figures.base import (
    BLUE,
    GREY,
    METHODS,
    ORANGE,
    RED,
    Figure,
    Rows,
    bars,
    chart,
    chart_on_map,
    column,
    dots,
    line,
    text,
)
from webapp.runs.models import BaselineStatistic, PredictionRun
from webapp.runs.queries.series import double_differences

_MOST_DOTS = 5000


def all_of(
    run: PredictionRun, kind: str, baselines: Sequence[BaselineStatistic], chosen: BaselineStatistic | None
) -> list[Figure]:
    api = reverse("api:runs-diagnostics", args=[run.pk])
    known = run.diagnostics
    figures = [network(run, baselines)] if run.headline else []
    if baselines:
        lengths = [row.length_km for row in baselines]
        names = [text(row) for row in baselines]
        pairs = [
            dots(label, lengths, (getattr(row, key) for row in baselines), colour, text=names)
            for label, key, colour in (("Raw", "raw_mm", GREY), ("Corrected", "corrected_mm", BLUE))
        ]
        caption = (
            "Raw errors grow with the baseline; corrected ones depend on how well the left-out station is surrounded."
        )
        figures.append(
            Figure(
                "Each baseline",
                caption,
                chart(pairs, "Baseline (km)", "RMS (mm)", yaxis={"rangemode": "tozero"}),
                f"{reverse('api:runs-baselines', args=[run.pk])}?kind={kind}",
            )
        )
    if bands := known["elevation_bands"][kind]:
        traces = [
            bars(label, (f"{b['from_deg']}–{b['to_deg']}" for b in bands), column(bands, f"{key}_mm"), colour)
            for key, (label, colour) in METHODS.items()
        ]
        figures.append(
            Figure(
                "By elevation",
                "Low satellites have the most delay to predict.",
                chart(traces, "Elevation (°)", "RMS (mm)", {"type": "category"}),
                api,
            )
        )
    if classes := known["sigma_classes"][kind] or known["sigma_classes"]["zenith"]:
        top = max(column(classes, "sigma_mm") + column(classes, "corrected_mm"))
        traces = [
            line("Honest", [0, top], [0, top], line={"color": GREY, "dash": "dot"}),
            dots("This run", column(classes, "sigma_mm"), column(classes, "corrected_mm"), BLUE, 9),
        ]
        caption = "The trials in eight classes by their predicted sigma. Above the line, the error bars are too small."
        figures.append(
            Figure(
                "Predicted sigma against actual error",
                caption,
                chart(traces, "Predicted sigma (mm)", "Actual RMS (mm)"),
                api,
            )
        )
    if len(known["days"]) > 1:
        figures.append(_days(known["days"], api))
    return figures + ([_series(run, chosen)] if chosen else [])


def network(run: PredictionRun, baselines: Sequence[BaselineStatistic]) -> Figure:
    assert run.bounds
    middle = (run.bounds["west"] + run.bounds["east"]) / 2
    key = "new_station" if baselines else "zenith"
    scored = [station for station in run.stations.defer("sky") if getattr(station, key)]
    place = {s.name: (middle + (s.longitude - middle + 180) % 360 - 180, s.latitude) for s in scored}
    traces = []
    for label, colour, helped in (("Helped", "rgba(0,114,178,0.35)", True), ("Not helped", RED, False)):
        ends = [
            end
            for row in baselines
            if (row.improvement > 0) == helped
            for end in (place.get(row.station), place.get(row.reference), None)
        ]
        traces.append(
            line(
                label,
                (end and end[0] for end in ends),
                (end and end[1] for end in ends),
                line={"color": colour, "width": 1},
                hoverinfo="skip",
                meta="outline",
            )
        )
    errors = [getattr(station, key)["corrected_mm"] for station in scored]
    top = sorted(errors)[int(0.97 * len(errors))]
    marker = {
        "color": errors,
        "cmax": top,
        "cmin": min(errors),
        "colorscale": "Viridis",
        "size": 13 if len(scored) < 100 else 6,
        "line": {"width": 1, "color": GREY},
        "colorbar": {"title": {"text": "mm"}, "thickness": 14},
    }
    labels = {
        "text": [text(name) for name in place],
        "textposition": "top center",
        "hovertemplate": "%{text}: %{marker.color} mm<extra></extra>",
    }
    east, north = zip(*place.values(), strict=True)
    mode = "markers+text" if len(scored) <= 25 else "markers"
    traces.append(line("Stations", east, north, mode=mode, marker=marker) | labels)
    caption = "Each station's error when it is left out." + " Red baselines are not helped." * any(
        row.improvement <= 0 for row in baselines
    )
    return Figure(
        "The network", caption, chart_on_map(traces, **run.bounds), reverse("api:runs-stations", args=[run.pk])
    )


def _series(run: PredictionRun, baseline: BaselineStatistic) -> Figure:
    which = {"station": baseline.station, "reference": baseline.reference, "kind": baseline.kind}
    series = double_differences(run, **which)
    step = 1 + len(series["time"]) // _MOST_DOTS
    traces = [
        dots(label, series["time"][::step], series[key][::step], colour, 3)
        for label, key, colour in (("Raw", "raw_mm", GREY), ("Corrected", "corrected_mm", BLUE))
    ]
    spec = chart(traces, "Time (UTC)", "Double difference (mm)", legend={"itemsizing": "constant"})
    caption = "One dot for each satellite and epoch. Choose another baseline in the table."
    return Figure(
        f"{baseline} through time",
        caption,
        spec,
        f"{reverse('api:runs-double-differences', args=[run.pk])}?{urlencode(which)}",
        wide=True,
    )


def _days(days: Rows, api: str) -> Figure:
    traces = [
        line(label, column(days, "date"), column(days, f"{key}_mm"), colour, "lines+markers")
        for key, (label, colour) in METHODS.items()
    ]
    return Figure(
        "Day by day",
        "The left-out error of each method.",
        chart(traces, "Day", "RMS (mm)", yaxis={"rangemode": "tozero"}),
        api,
    )


def by_day(runs: Iterable[PredictionRun]) -> Figure | None:
    """Of daily runs, newest first: the latest of each day counts."""
    latest = {run.day: run for run in reversed(list(runs)) if run.headline}
    days = [{"date": str(day), **(latest[day].headline or {})} for day in sorted(latest, key=str)]
    return (
        _days(days, f"{reverse('api:runs-list')}?dataset={next(iter(latest.values())).dataset_id}")
        if len(days) > 1
        else None
    )


def side_by_side(runs: Sequence[PredictionRun]) -> list[Figure]:
    traces = []
    for run, colour in zip(runs, (BLUE, ORANGE), strict=True):
        scores = {
            text(s.name): score["corrected_mm"]
            for s in run.stations.defer("sky")[:80]
            if (score := s.new_station or s.zenith)
        }
        traces.append(bars(str(run), scores, scores.values(), colour))
    spec = chart(traces, "Station", "RMS (mm)", {"type": "category"})
    return [
        Figure(
            "Station by station",
            "The error at each station when it is left out.",
            spec,
            reverse("api:runs-stations", args=[runs[0].pk]),
            wide=True,
        )
    ]
