"""A run's stations and instruments, and its map as a still figure."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

import numpy as np
from django.urls import reverse

from engine.analysis.agreement import site_label
from engine.analysis.shared_scores import shared_stations
from engine.analysis.sky_plot import SKY_AZIMUTH_DEG, SKY_ELEVATION_DEG
from engine.core.arrays import Floats, nullable
from engine.core.errors import listed
from engine.geodesy.time import to_iso
from engine.prediction.anchors import ANCHORS
from engine.prediction.comparisons import Comparisons
from webapp.dashboard.figures.base import (
    BLUE,
    GREY,
    ORANGE,
    Figure,
    band,
    chart,
    chart_on_map,
    column,
    dots,
    error_bars,
    heat,
    line,
    text,
)
from webapp.runs import results
from webapp.runs.models import PredictionRun, StationResult
from webapp.runs.queries import maps
from webapp.runs.queries.comparisons import instrument_rows

_MOST_INSTRUMENTS = 12
_MOST_SAMPLES = 1500
#: A still map leaves cells with less support blank.
_LEAST_SUPPORT = 0.2
#: More names would hide a still map.
_MOST_NAMED_STATIONS = 30
#: From dry to wet: the palette `amount` of map/palettes.js.
_DELAY_COLOURS = ("#fbe8ae", "#dbe59d", "#a0d59c", "#5fc0ad", "#2fa0bd", "#2879b9", "#3553a6", "#3a2d80")


def of_station(run: PredictionRun, station: StationResult) -> list[Figure]:
    rows = list(run.zenith_delays.filter(station=station.name).values("time", "zwd_m", "zwd_sigma_m"))
    rows = rows[:: 1 + len(rows) // 2000]
    traces = (band if results.result_of(run).is_continuous else error_bars)(
        "Wet delay",
        [row["time"].isoformat() for row in rows],
        [1000 * row["zwd_m"] for row in rows],
        [1000 * row["zwd_sigma_m"] for row in rows],
        is_wet=True,
    )
    api = f"{reverse('api:runs-zenith', args=[run.pk])}?{urlencode({'station': station.name})}"
    figures = [
        Figure(
            f"{station.name}: wet delay",
            "At the antenna. The uncertainty includes that of the pressure, unless a wet delay sets the level.",
            chart(traces, "Time (UTC)", "Zenith wet delay (mm)", showlegend=True),
            api,
        )
    ]
    api = f"{reverse('api:runs-stations', args=[run.pk])}?{urlencode({'name': station.name})}"
    if station.sky:
        caption = (
            "The mean residual in each part of the sky. A patch of one colour is multipath, "
            "an obstacle or a wrong antenna."
        )
        figures.append(Figure(f"{station.name}: sky plot", caption, _sky_plot(station.sky), api))

    by_system = station.extra.get("by_system") or {}
    for use in by_system.values() if len(by_system) > 1 else ():
        if cells := _cells_of(use["sky_mm"]):
            caption = f"The same for {listed(use['pairs'])} alone, with the rays that stay float."
            figures.append(Figure(f"{station.name}: sky plot of {use['name']}", caption, _sky_plot(cells), api))
    return figures


def _cells_of(sky_mm: list[list[float | None]]) -> list[dict[str, Any]]:
    """List the cells of a table by azimuth and elevation."""
    return [
        {"azimuth": row * SKY_AZIMUTH_DEG, "elevation": place * SKY_ELEVATION_DEG, "mean_mm": mean_mm}
        for row, means_mm in enumerate(sky_mm)
        for place, mean_mm in enumerate(means_mm)
        if mean_mm is not None
    ]


def _sky_plot(sky: list[dict[str, Any]]) -> dict[str, Any]:
    size = max(float(np.quantile(np.abs(column(sky, "mean_mm")), 0.95)), 1.0)
    cells = {
        "type": "barpolar",
        "name": "Mean residual (mm)",
        "theta": [cell["azimuth"] + SKY_AZIMUTH_DEG / 2 for cell in sky],
        "base": [90 - SKY_ELEVATION_DEG - cell["elevation"] for cell in sky],
        "r": [SKY_ELEVATION_DEG] * len(sky),
        "width": SKY_AZIMUTH_DEG,
        "hovertemplate": "%{marker.color} mm<extra></extra>",
        "marker": {
            "color": column(sky, "mean_mm"),
            "cmin": -size,
            "cmax": size,
            "colorscale": "RdBu",
            "colorbar": {"title": {"text": "mm"}, "thickness": 14},
        },
    }
    polar = {
        "bgcolor": "rgba(0,0,0,0)",
        "barmode": "overlay",
        "angularaxis": {
            "direction": "clockwise",
            "rotation": 90,
            "tickvals": [0, 90, 180, 270],
            "ticktext": list("NESW"),
        },
        "radialaxis": {"range": [0, 90], "tickvals": [30, 60], "ticktext": ["60°", "30°"]},
    }
    return {"data": [cells], "layout": {"polar": polar, "showlegend": False}}


def comparisons(run: PredictionRun) -> list[Figure]:
    """Draw all instruments against GNSS, then each one through time: in water vapour, and in wet delay."""
    table = results.result_of(run).comparisons
    if not len(table):
        return []

    api = reverse("api:runs-comparisons", args=[run.pk])
    rows = instrument_rows(run)
    figures = []
    scatter = []
    for row in rows[:_MOST_INSTRUMENTS]:
        pairs = table[(table.kind == row["kind"]) & (table.site == row["site"])]
        pairs = pairs[:: 1 + len(pairs) // _MOST_SAMPLES]
        site = site_label(row)

        water = _through_time(
            pairs, pairs.measured_pwv_m, pairs.gnss_pwv_m, pairs.gnss_pwv_sigma_m, "Water vapour (mm)"
        )
        wet = _through_time(pairs, pairs.measured_m, pairs.gnss_m, pairs.gnss_sigma_m, "Zenith wet delay (mm)")
        figures.append(Figure(f"{site}: water vapour", row["sentence"], water, api))
        figures.append(Figure(f"{site}: wet delay", f"GNSS at the site, against {ANCHORS[row['kind']]}.", wet, api))
        scatter.append((row["site_name"] or row["site"], pairs))

    def against_gnss(title: str, measured: str, gnss: str) -> Figure:
        colour = BLUE if len(rows) == 1 else None
        traces = [
            dots(site, _mm(getattr(pairs, gnss)), _mm(getattr(pairs, measured)), colour, 5) for site, pairs in scatter
        ]
        ends = _mm(np.quantile(getattr(table, gnss), [0, 1]))
        traces.append(line("Equal", ends, ends, line={"color": GREY, "dash": "dot"}))
        return Figure(
            f"Instrument against GNSS: {title}",
            "An offset from the line is a bias; a slope, a scale error.",
            chart(traces, "GNSS (mm)", "Instrument (mm)", height=460),
            api,
        )

    return [
        against_gnss("water vapour", "measured_pwv_m", "gnss_pwv_m"),
        against_gnss("wet delay", "measured_m", "gnss_m"),
        *figures,
    ]


def _through_time(pairs: Comparisons, measured_m: Floats, gnss_m: Floats, sigma_m: Floats, axis: str) -> dict[str, Any]:
    times = [to_iso(time) for time in pairs.time]
    draw = error_bars if pairs.kind[0] == "sounding" else band
    traces = [
        *draw("GNSS", times, _mm(gnss_m), _mm(sigma_m), is_wet=True),
        dots("Measured", times, _mm(measured_m), ORANGE, 5),
    ]
    return chart(traces, "Time (UTC)", axis)


def _mm(values_m: Floats) -> list[float]:
    return (1000 * values_m).round(2).tolist()


def still_map(run: PredictionRun) -> Figure:
    (figure,) = still_maps([run])
    return figure


def still_maps(runs: Sequence[PredictionRun]) -> list[Figure]:
    """Draw the runs' wet delay on one colour scale. Runs of one network also share the frame, height and time."""
    view = _shared_view(*runs) if len(runs) == 2 else {}
    drawings = [maps.draw(run, **view) for run in runs]

    shown_mm = np.concatenate([_shown_mm(drawn).ravel() for drawn in drawings])
    shown_mm = shown_mm[np.isfinite(shown_mm)]
    scale = {"zmin": float(shown_mm.min()), "zmax": float(shown_mm.max())} if len(shown_mm) else {}
    return [_still_map(run, drawn, view, scale) for run, drawn in zip(runs, drawings, strict=True)]


def _shared_view(first: PredictionRun, second: PredictionRun) -> dict[str, Any]:
    """Choose the arguments of `maps.draw` that make two runs' maps alike. There are none if they share no station."""
    one, other = results.result_of(first), results.result_of(second)
    if not shared_stations(one.summary["stations"], other.summary["stations"]):
        return {}

    # The wet delay falls with height, and a run's default height depends on its stations.
    view = {"bounds": _around_both(one.summary["bounds"], other.summary["bounds"]), "height": one.summary["map_height"]}
    common_epochs = one.epochs[other.covers(one.epochs)]
    if len(common_epochs):
        view["time"] = float(common_epochs[len(common_epochs) // 2])
    return view


def _around_both(first: dict[str, float], second: dict[str, float]) -> tuple[float, ...]:
    """Find the west, east, south and north of the box that holds two overlapping boxes."""
    turn = 360 * round((first["west"] - second["west"]) / 360)  # near 180°, they may count longitudes differently
    return (
        min(first["west"], second["west"] + turn),
        max(first["east"], second["east"] + turn),
        min(first["south"], second["south"]),
        max(first["north"], second["north"]),
    )


def _shown_mm(drawn: dict[str, Any]) -> Floats:
    """Take a map's values, with NaN where the network hardly supports them."""
    return np.where(np.array(drawn["support"]) > _LEAST_SUPPORT, 1000 * np.array(drawn["values_m"]), np.nan).round(1)


def _still_map(run: PredictionRun, drawn: dict[str, Any], view: dict[str, Any], scale: dict[str, float]) -> Figure:
    assert run.bounds
    stations = drawn["stations"]
    sites = dots(
        "Stations",
        stations["longitude"],
        stations["latitude"],
        marker={
            "color": "white",
            "size": 7 if len(stations["name"]) < 100 else 3,
            "line": {"width": 1, "color": "black"},
        },
        text=list(map(text, stations["name"])),
    )
    if len(stations["name"]) <= _MOST_NAMED_STATIONS:
        font = {"size": 11, "color": "black", "shadow": "auto"}
        sites |= {"mode": "markers+text", "textposition": "top center", "textfont": font, "cliponaxis": False}

    caption = (
        f"{'Simulated. ' * run.simulated}At {drawn['time']}. Surface: {drawn['surface']}. "
        f"Level set by {ANCHORS[drawn['anchor']]}."
    )
    colours = heat(drawn["longitude"], drawn["latitude"], nullable(_shown_mm(drawn), 1), "mm") | scale
    colours["colorscale"] = [[step / (len(_DELAY_COLOURS) - 1), colour] for step, colour in enumerate(_DELAY_COLOURS)]
    spec = chart_on_map([colours, sites], *view.get("bounds", run.bounds.values()))

    api = reverse("api:runs-map", args=[run.pk])
    if view:
        query = {"time": drawn["time"], "height": view["height"], "bounds": ",".join(map(str, view["bounds"]))}
        api += f"?{urlencode(query, safe=':,')}"
    return Figure("Zenith wet delay", caption, spec, api)
