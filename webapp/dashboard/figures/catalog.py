"""A dataset's time line, and its instruments' series."""

from datetime import datetime
from typing import Any

from django.db.models import Count
from django.urls import reverse

from engine import checks
from engine.geodesy.time import HOUR, to_iso
from webapp.catalog import selection
from webapp.catalog.models import Dataset, Sounding, WeatherSample, WvrSample
from webapp.dashboard.figures.base import BLUE, GREEN, ORANGE, Figure, chart, dots, line, text

_ROWS = {
    "orbits": "Precise orbits",
    "navigation": "Broadcast orbits",
    "clocks": "Clocks",
    "weather": "Weather",
    "radiometer": "Radiometer",
    "soundings": "Soundings",
    "zenith": "Zenith delays",
}
_MOST_SITES, _MOST_POINTS, _MOST_READ = 8, 1000, 100_000


def timeline(dataset: Dataset) -> Figure | None:
    rows: dict[tuple[str, str], list[checks.Interval]] = {}
    for span in selection.spans(selection.usable_files(dataset)):
        if span.kind == "observations":
            rows.setdefault(("Observations", text(span.station)), []).append(span[2:])
        elif span.kind in _ROWS:
            rows.setdefault(
                ("Orbits" if span.kind in ("orbits", "navigation", "clocks") else "Other data", _ROWS[span.kind]), []
            ).append(span[2:])
    traces = []
    for group, colour in (("Orbits", ORANGE), ("Observations", BLUE), ("Other data", GREEN)):
        ends = [
            (t, name)
            for (own, name), spans in sorted(rows.items())
            if own == group
            for a, b in checks.merged(spans, HOUR / 2)
            for t in (to_iso(a), to_iso(b), None)
        ]
        if ends:
            style = {"line": {"color": colour, "width": 9}, "marker": {"color": colour, "symbol": "square", "size": 9}}
            traces.append(
                line(group, (t for t, _ in ends), (name if t else None for t, name in ends), mode="lines+markers")
                | style
            )
    spec = chart(
        traces,
        "Time (UTC)",
        "",
        yaxis={"type": "category", "autorange": "reversed", "dtick": 1},
        height=130 + 20 * len(rows),
    )
    return (
        Figure(
            "Time line",
            "Each station's files against the orbits.",
            spec,
            f"{reverse('api:files-list')}?dataset={dataset.pk}",
            wide=True,
        )
        if rows
        else None
    )


def instruments(dataset: Dataset) -> list[Figure]:
    plots = (
        (WeatherSample, "weather", "pressure_hpa", 1, "Pressure", "hPa", "At the sensor. One hPa is 2.3 mm of delay."),
        (WeatherSample, "weather", "temperature_k", 1, "Temperature", "K", "At the sensor."),
        (
            WeatherSample,
            "weather",
            "vapour_hpa",
            1,
            "Vapour pressure",
            "hPa",
            "From relative humidity, dew point or wet bulb.",
        ),
        (WvrSample, "wvr", "zwd_m", 1000, "Radiometer wet delay", "mm", "Mapped to the zenith, with rain left out."),
        (WvrSample, "wvr", "brightness_1_k", 1, "Radiometer brightness", "K", "In the vapour channel, along the beam."),
        (Sounding, "soundings", "zwd_m", 1000, "Sounding wet delay", "mm", "Integrated from the launch site upward."),
        (
            Sounding,
            "soundings",
            "mean_temperature_k",
            1,
            "Mean temperature of the vapour",
            "K",
            "It turns wet delay into precipitable water.",
        ),
    )
    figures = []
    for model, route, name, factor, title, unit, caption in plots:
        rows = model._default_manager.filter(dataset=dataset, **{f"{name}__isnull": False})
        sites = rows.values_list("site").annotate(count=Count("pk")).order_by("site")[:_MOST_SITES]
        traces = [
            _series(
                site,
                list(rows.filter(site=site).order_by("-time").values_list("time", name)[:_MOST_READ]),
                factor,
                model is Sounding,
            )
            for site, _ in sites
        ]
        if traces:
            spec = chart(traces, "Time (UTC)", f"{title} ({unit})", showlegend=True)
            figures.append(Figure(title, caption, spec, f"{reverse(f'api:{route}-list')}?dataset={dataset.pk}"))
    return figures


def _series(site: str, rows: list[tuple[datetime, Any]], factor: float, sparse: bool) -> dict[str, Any]:
    rows = rows[:: -1 - len(rows) // _MOST_POINTS]
    return (dots if sparse else line)(
        site, (time.isoformat() for time, _ in rows), (round(factor * value, 2) for _, value in rows)
    )
