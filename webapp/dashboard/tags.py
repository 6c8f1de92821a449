"""Template filters."""

from datetime import datetime, timedelta
from typing import Any

from django import template
from django.utils.html import json_script

from engine.atmosphere.registry import MODELS
from engine.prediction.anchors import ANCHORS

register = template.Library()
register.filter("data", lambda value: json_script(value))
register.filter("anchor", lambda kind: ANCHORS.get(kind, ""))


@register.filter
def minute(moment: datetime | None) -> str:
    """Rounded, so that a file that starts at midnight in GPS time does not seem to be of the day before."""
    return f"{moment + timedelta(seconds=30):%Y-%m-%d %H:%M}" if moment else "–"


@register.filter
def percent(share: Any) -> str:
    return "–" if share in (None, "") else f"{100 * share:.0f} %".replace("-", "−").replace("−0 ", "0 ")


@register.filter
def number(value: Any, places: int = 1) -> str:
    return "–" if value in (None, "") else f"{value:,.{places}f}".replace("-", "−")


@register.filter
def cells(rows: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    """A study's table as text, with as many decimals all down a column."""
    return list(zip(*(_column(key, [row[key] for row in rows]) for key in rows[0]), strict=True))


def _column(key: str, values: list[Any]) -> list[str]:
    if key == "improvement":
        return [percent(value) for value in values]
    if any(isinstance(value, str) for value in values):
        return [MODELS[value].title if key == "model" and value in MODELS else value for value in values]
    known = [value for value in values if value is not None]
    places = max((len(f"{value:.4f}".rstrip("0").partition(".")[2]) for value in known), default=0)
    if key.endswith("_mm") and max(map(abs, known), default=0) >= 10:
        places = min(places, 1)
    return [number(value, places) for value in values]


@register.filter
def heading(key: str) -> str:
    """`north_mm` as `North (mm)`."""
    name, _, unit = key.rpartition("_")
    units = {"mm": "mm", "m": "m", "km": "km", "ppm": "ppm", "deg": "°", "arcsec": "″"}
    words = (name if unit in units and name else key).replace("_", " ").capitalize()
    words = " ".join(word.upper() if word.lower() in ("rms", "zhd", "zwd", "l1") else word for word in words.split())
    return f"{words} ({units[unit]})" if unit in units and name else words
