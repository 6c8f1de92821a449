"""Zhang's analyses of a run, after its comparison with a weather model."""

from collections.abc import Callable
from typing import Any

import numpy as np
from django.urls import reverse

from webapp.dashboard.figures import weather_model
from webapp.dashboard.figures.base import BLUE, GREY, ORANGE, Figure, Rows, chart, column, dots, line
from webapp.runs.models import PredictionRun

_LOG = {"type": "log", "dtick": 1}
_FROM_ZERO = {"rangemode": "tozero"}
_PARAMETERS = {"power_law": "Growth with distance", "station": "Station term", "slant_noise": "Noise"}
#: A correlation time that was rounded to zero is drawn as this.
_SHORTEST_MEMORY_H = 0.01

Analysis = dict[str, Any]


def all_of(run: PredictionRun) -> list[Figure]:
    """One for each analysis that the run's data allowed."""
    api = reverse("api:runs-diagnostics", args=[run.pk])
    drawings: list[tuple[str, Callable[[Any, str], Figure]]] = [
        ("covariance", _covariance),
        ("drift", _drift),
        ("variogram", _variogram),
        ("mapping_function", _mapping_function),
        ("time_series", _autocorrelation),
        ("time_series", _spectrum),
        ("sensitivity", _sensitivity),
        ("orbit_error", _orbit_error),
    ]
    figures = [draw(run.diagnostics[key], api) for key, draw in drawings if run.diagnostics.get(key)]
    return weather_model.all_of(run) + figures


def _covariance(terms: Rows, api: str) -> Figure:
    traces = []
    for term in terms:
        name = term["term"].replace("_", " ")
        traces.append(line(name, term["time"], term["sigma_mm"], mode="lines+markers", hovertext=term["meaning"]))

    caption = "The size of each term. Point at a line for what it stands for."
    spec = chart(traces, "Start of the period (UTC)", "Sigma (mm)", yaxis=_LOG)
    return Figure("The covariance through time", caption, spec, api)


def _drift(days: Rows, api: str) -> Figure:
    times = column(days, "time")
    error_bars = {"type": "data", "array": column(days, "sigma_km_h")}
    traces = [
        line("Toward the east", times, column(days, "east_km_h"), BLUE, mode="lines+markers", error_y=error_bars),
        line("Toward the north", times, column(days, "north_km_h"), ORANGE, mode="lines+markers", error_y=error_bars),
    ]

    caption = "The velocity of the delay's patterns in each 24 hours, with its standard error."
    return Figure("The drift of the weather", caption, chart(traces, "Start of the period (UTC)", "km/h"), api)


def _variogram(law: Analysis, api: str) -> Figure:
    pairs_km = column(law["points"], "distance_km")
    distance_km = np.linspace(0, max(pairs_km), 40).round(2)
    fit_mm2 = (law["a0"] + law["a1"] * distance_km ** law["exponent"]).round(2)
    traces = [
        dots("Pairs of stations", pairs_km, column(law["points"], "variance_mm2"), BLUE, 5),
        line("Fit", distance_km.tolist(), fit_mm2.tolist(), ORANGE),
    ]

    caption = "The variance of the difference between two stations' residual delays"
    if law["a1"]:
        caption += f" is about {law['a0']:.3g} + {law['a1']:.3g} r^{law['exponent']:g} mm² at r km."
    else:
        caption += f" is about {law['a0']:.0f} mm², and does not grow with distance here."
    caption += " Zhang found 282 + 3.48 r in Norway."
    spec = chart(traces, "Distance (km)", "Variance (mm²)")
    return Figure("Relative zenith delay against distance", caption, spec, api)


def _mapping_function(fitted: Analysis, api: str) -> Figure:
    elevation_deg = column(fitted["points"], "elevation")
    fit = fitted["a"] / np.sin(np.radians(elevation_deg))
    traces = [
        dots("From the residuals", elevation_deg, column(fitted["points"], "value"), BLUE),
        line("a / sin E", elevation_deg, fit.round(3).tolist(), ORANGE),
    ]
    caption = (
        f"How the residuals grow toward the horizon. The fit has a = {fitted['a']:.2f}; Zhang found 0.97. "
        "It exceeds 1 where the stations' zenith delays dominate, since those cancel between high satellites."
    )
    return Figure("The residuals' mapping function", caption, chart(traces, "Elevation (°)", "Mapping value"), api)


def _autocorrelation(series: Analysis, api: str) -> Figure:
    lags_h = column(series["autocorrelation"], "lag_h")
    memory_h = max(series["gauss_markov_time_h"], _SHORTEST_MEMORY_H)
    fit = np.exp(-np.array(lags_h) / memory_h)
    traces = [
        line("Measured", lags_h, column(series["autocorrelation"], "value"), BLUE),
        line("Gauss-Markov", lags_h, fit.round(4).tolist(), ORANGE),
    ]
    caption = (
        f"As a Gauss-Markov process it has a sigma of {series['gauss_markov_sigma_mm']:.1f} mm and a correlation "
        f"time of {memory_h:.1f} h. That time can be trusted only if the run is several times as long."
    )
    return Figure("Autocorrelation of the zenith residual", caption, chart(traces, "Lag (h)", "Correlation"), api)


def _spectrum(series: Analysis, api: str) -> Figure:
    cycles_per_h = np.array(column(series["spectrum"], "cycles_per_h"))
    walk_mm = series["random_walk_mm_per_sqrt_h"]
    walk_mm2_h = walk_mm**2 / (2 * np.pi**2 * cycles_per_h**2)
    traces = [
        line("Measured", cycles_per_h.tolist(), column(series["spectrum"], "mm2_h"), BLUE),
        line("Random walk", cycles_per_h.tolist(), walk_mm2_h.tolist(), ORANGE),
    ]
    caption = f"As a random walk it moves by {walk_mm:.1f} mm in an hour."
    spec = chart(traces, "Frequency (cycles/h)", "Density (mm² h)", _LOG, _LOG)
    return Figure("Spectrum of the zenith residual", caption, spec, api)


def _sensitivity(rows: Rows, api: str) -> Figure:
    traces = []
    for parameter, label in _PARAMETERS.items():
        varied = [row for row in rows if row["parameter"] == parameter]
        if varied:
            traces.append(line(label, column(varied, "factor"), column(varied, "rms_mm"), mode="lines+markers"))

    caption = "The left-out error at a few epochs, with each of Zhang's variances ten times smaller and larger."
    spec = chart(traces, "Factor on the variance", "RMS (mm)", _LOG, _FROM_ZERO)
    return Figure("Sensitivity to the covariance", caption, spec, api)


def _orbit_error(rows: Rows, api: str) -> Figure:
    traces = [dots("Baselines", column(rows, "length_km"), column(rows, "rms_mm"), GREY)]
    caption = "What broadcast orbits would add to the double differences."
    spec = chart(traces, "Baseline (km)", "RMS (mm)", yaxis=_FROM_ZERO)
    return Figure("Broadcast against precise orbits", caption, spec, api)
