"""How well a run predicts: by baseline, by elevation, by sigma and by day."""

from collections.abc import Sequence
from urllib.parse import urlencode

from django.urls import reverse

from webapp.dashboard.figures.base import (
    BLUE,
    GREY,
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
from webapp.dashboard.scores import methods_in
from webapp.runs.models import BaselineStatistic, PredictionRun
from webapp.runs.queries.run_pairs import scores_of_pair
from webapp.runs.queries.series import double_differences

_MOST_DOTS = 5000
_MOST_BARS = 80
_FROM_ZERO = {"rangemode": "tozero"}


def all_of(
    run: PredictionRun, kind: str, baselines: Sequence[BaselineStatistic], chosen: BaselineStatistic | None
) -> list[Figure]:
    """Make the figures of one kind of validation, with the series of the chosen baseline."""
    api = reverse("api:runs-diagnostics", args=[run.pk])
    known = run.diagnostics
    figures = []

    if run.headline:
        figures.append(network(run, baselines))
    if baselines:
        figures.append(_by_length(baselines, f"{reverse('api:runs-baselines', args=[run.pk])}?kind={kind}"))

    bands = known["elevation_bands"].get(kind)
    if bands:
        figures.append(_by_elevation(bands, api))

    # A run of zenith delays has no double differences.
    classes = known["sigma_classes"].get(kind if baselines else "zenith")
    if classes:
        figures.append(_by_sigma(classes, api))

    if len(known["days"]) > 1:
        figures.append(day_by_day(known["days"], api))
    if chosen:
        figures.append(_series(run, chosen))
    return figures


def _by_length(baselines: Sequence[BaselineStatistic], api: str) -> Figure:
    lengths_km = [row.length_km for row in baselines]
    names = [text(row) for row in baselines]
    traces = [
        dots("Model alone", lengths_km, [row.raw_mm for row in baselines], GREY, text=names),
        dots("Corrected", lengths_km, [row.corrected_mm for row in baselines], BLUE, text=names),
    ]
    caption = "The double differences from a left-out station to one reference, without and with the corrections."
    return Figure("Each baseline", caption, chart(traces, "Baseline (km)", "RMS (mm)", yaxis=_FROM_ZERO), api)


def _by_elevation(bands: Rows, api: str) -> Figure:
    names = [f"{band['from_deg']}–{band['to_deg']}" for band in bands]
    traces = [
        bars(method.title, names, [band.get(method.key) for band in bands], method.colour)
        for method in methods_in(bands)
    ]
    spec = chart(traces, "Elevation (°)", "RMS (mm)", xaxis={"type": "category"})
    return Figure("By elevation", "Each method's error. Low satellites have the most delay to predict.", spec, api)


def _by_sigma(classes: Rows, api: str) -> Figure:
    predicted_mm = column(classes, "sigma_mm")
    actual_mm = column(classes, "corrected_mm")
    top_mm = max(predicted_mm + actual_mm)
    traces = [
        line("Honest", [0, top_mm], [0, top_mm], line={"color": GREY, "dash": "dot"}),
        dots("This run", predicted_mm, actual_mm, BLUE, 9),
    ]
    caption = "The errors in classes by their predicted sigma. Above the line, the error bars are too small."
    spec = chart(traces, "Predicted sigma (mm)", "Actual RMS (mm)")
    return Figure("Predicted sigma against actual error", caption, spec, api)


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

    caption = "Each station's RMS error when it is left out."
    if any(row.improvement <= 0 for row in baselines):
        caption += " The corrections do not help on the red baselines."
    return Figure(
        "The network", caption, chart_on_map(traces, **run.bounds), reverse("api:runs-stations", args=[run.pk])
    )


def _series(run: PredictionRun, baseline: BaselineStatistic) -> Figure:
    which = {"station": baseline.station, "reference": baseline.reference, "kind": baseline.kind}
    series = double_differences(run, **which)
    step = 1 + len(series["time"]) // _MOST_DOTS
    traces = [
        dots(label, series["time"][::step], series[key][::step], colour, 3)
        for label, key, colour in (("Model alone", "raw_mm", GREY), ("Corrected", "corrected_mm", BLUE))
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


def day_by_day(days: Rows, api: str) -> Figure:
    traces = [
        line(method.title, column(days, "date"), [day.get(method.key) for day in days], method.colour, "lines+markers")
        for method in methods_in(days)
    ]
    return Figure(
        "Day by day",
        "The left-out error of each method.",
        chart(traces, "Day", "RMS (mm)", yaxis={"rangemode": "tozero"}),
        api,
    )


def side_by_side(runs: Sequence[PredictionRun]) -> list[Figure]:
    """Draw two runs' errors at the stations that both were tested on. With none, there is no figure."""
    scores = scores_of_pair(runs)
    test = next((test for test in ("new_station", "zenith") if test in scores[0].by_station), None)
    if test is None:
        return []
    errors_mm = [{name: row["corrected_mm"] for name, row in of_run.by_station[test].items()} for of_run in scores]

    # A large network shows the stations at which the runs differ most.
    by_difference = sorted(errors_mm[0], key=lambda name: -abs(errors_mm[0][name] - errors_mm[1][name]))
    names = sorted(by_difference[:_MOST_BARS])

    traces = [
        bars(str(run), [text(name) for name in names], [by_name[name] for name in names], colour)
        for run, by_name, colour in zip(runs, errors_mm, (BLUE, ORANGE), strict=True)
    ]
    quantity = "zenith delay" if test == "zenith" else "double differences"
    caption = f"The error in the {quantity} of each station when it is left out, on the points that both runs have."
    if len(by_difference) > len(names):
        caption += f" These are the {len(names)} stations at which the runs differ most."
    spec = chart(traces, "Station", "RMS (mm)", {"type": "category"})
    return [Figure("Station by station", caption, spec, reverse("api:runs-stations", args=[runs[0].pk]), wide=True)]
