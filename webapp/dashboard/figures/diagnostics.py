"""Zhang's analyses of a run, after its comparison with a weather model."""

import numpy as np
from django.urls import reverse

from webapp.dashboard.figures import weather_model
from webapp.dashboard.figures.base import BLUE, GREY, ORANGE, Figure, chart, column, dots, line
from webapp.runs.models import PredictionRun

_LOG = {"type": "log", "dtick": 1}
_PARAMETERS = {"power_law": "Growth with distance", "station": "Station term", "slant_noise": "Noise"}


def all_of(run: PredictionRun) -> list[Figure]:
    api = reverse("api:runs-diagnostics", args=[run.pk])
    known = run.diagnostics
    figures = weather_model.all_of(run)

    def add(title: str, caption: str, spec: dict) -> None:
        figures.append(Figure(title, caption, spec, api))

    traces = [
        line(
            term["term"].replace("_", " "),
            term["time"],
            term["sigma_mm"],
            mode="lines+markers",
            hovertext=term["meaning"],
        )
        for term in known["covariance"]
    ]
    add(
        "The covariance through time",
        "The size of each term. Point at a line for what it stands for.",
        chart(traces, "Start of window (UTC)", "Sigma (mm)", yaxis=_LOG),
    )
    if law := known["variogram"]:
        distance = np.linspace(0, max(column(law["points"], "distance_km")), 40).round(2)
        curve = (law["a0"] + law["a1"] * distance ** law["exponent"]).round(2)
        traces = [
            dots(
                "Pairs of stations",
                column(law["points"], "distance_km"),
                column(law["points"], "variance_mm2"),
                BLUE,
                5,
            ),
            line("Fit", distance.tolist(), curve.tolist(), ORANGE),
        ]
        caption = (
            f"The fit is {law['a0']:.3g} + {law['a1']:.3g} r^{law['exponent']:g} mm², with r in km; "
            "Zhang found 282 + 3.48 r in Norway. The method power_law predicts with it."
        )
        add("Relative zenith delay against distance", caption, chart(traces, "Distance (km)", "Variance (mm²)"))
    if fitted := known["mapping_function"]:
        angle = column(fitted["points"], "elevation")
        traces = [
            dots("From the residuals", angle, column(fitted["points"], "value"), BLUE),
            line("a / sin E", angle, (fitted["a"] / np.sin(np.radians(angle))).round(3).tolist(), ORANGE),
        ]
        caption = (
            f"a = {fitted['a']:g}; Zhang found 0.97. Where a station's zenith delay dominates, "
            "high satellites' double differences cancel it, and a comes out above 1."
        )
        add("The residuals' mapping function", caption, chart(traces, "Elevation (°)", "Mapping value"))
    if series := known["time_series"]:
        lags = column(series["autocorrelation"], "lag_h")
        memory = max(series["gauss_markov_time_h"], 0.01)
        traces = [
            line("Measured", lags, column(series["autocorrelation"], "value"), BLUE),
            line("Gauss-Markov", lags, np.exp(-np.array(lags) / memory).round(4).tolist(), ORANGE),
        ]
        caption = (
            f"As a Gauss-Markov process, {series['gauss_markov_sigma_mm']:g} mm and {memory:g} h. "
            "A run must last several times that long to tell it."
        )
        add("Autocorrelation of the zenith residual", caption, chart(traces, "Lag (h)", "Correlation"))
        frequency = np.array(column(series["spectrum"], "cycles_per_h"))
        walk = series["random_walk_mm_per_sqrt_h"]
        traces = [
            line("Measured", frequency.tolist(), column(series["spectrum"], "mm2_h"), BLUE),
            line("Random walk", frequency.tolist(), (walk**2 / (2 * np.pi**2 * frequency**2)).tolist(), ORANGE),
        ]
        add(
            "Spectrum of the zenith residual",
            f"As a random walk, {walk:g} mm in an hour.",
            chart(traces, "Frequency (cycles/h)", "Density (mm² h)", _LOG, _LOG),
        )
    if rows := known["sensitivity"]:
        own = {label: [row for row in rows if row["parameter"] == name] for name, label in _PARAMETERS.items()}
        traces = [
            line(label, column(part, "factor"), column(part, "rms_mm"), mode="lines+markers")
            for label, part in own.items()
            if part
        ]
        caption = "The left-out error at a few epochs, with each of Zhang's variances ten times smaller and larger."
        add(
            "Sensitivity to the covariance",
            caption,
            chart(traces, "Factor on the variance", "RMS (mm)", _LOG, {"rangemode": "tozero"}),
        )
    if rows := known["orbit_error"]:
        spec = chart(
            [dots("Baselines", column(rows, "length_km"), column(rows, "rms_mm"), GREY)],
            "Baseline (km)",
            "RMS (mm)",
            yaxis={"rangemode": "tozero"},
        )
        add("Broadcast against precise orbits", "What broadcast orbits would add to the double differences.", spec)
    return figures
