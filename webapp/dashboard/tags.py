"""Template filters."""

from datetime import datetime, timedelta
from typing import Any

from django import template
from django.utils.html import json_script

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
def cell(value: Any) -> str:
    """Any value of a study's table."""
    return "–" if value is None else f"{value:,.6g}".replace("-", "−") if isinstance(value, float) else str(value)


@register.filter
def heading(key: str) -> str:
    """`north_mm` as `North (mm)`."""
    name, _, unit = key.rpartition("_")
    units = {"mm": "mm", "m": "m", "km": "km", "ppm": "ppm", "deg": "°", "arcsec": "″"}
    words = (name if unit in units and name else key).replace("_", " ").capitalize()
    words = " ".join(word.upper() if word.lower() in ("rms", "zhd", "zwd", "l1") else word for word in words.split())
    return f"{words} ({units[unit]})" if unit in units and name else words
