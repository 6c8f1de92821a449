"""Template filters and tags."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from django import template
from django.template import Context
from django.urls import reverse
from django.utils import timezone
from django.utils.html import conditional_escape, format_html, json_script
from django.utils.safestring import SafeString, mark_safe

from engine.analysis.agreement import site_label
from engine.atmosphere.registry import MODELS
from engine.core.errors import listed
from engine.core.notes import from_plain_lists, only_notes
from engine.geodesy.time import WEEK
from engine.gnss.systems import SYSTEM_NAMES
from engine.prediction.anchors import ANCHORS
from webapp import invocation
from webapp.catalog.models import DataFile
from webapp.dashboard import hints, manual, navigation, progress, scores, sessions
from webapp.dashboard.listing import Listing
from webapp.live.health import UNHEALTHY
from webapp.runs.models import PredictionRun
from webapp.sources import archives
from webapp.sources.downloads import downloader
from webapp.wording import to_the_minute

register = template.Library()
register.filter("data", lambda value: json_script(value))
register.filter("anchor", lambda kind: ANCHORS.get(kind, ""))
register.filter("system", lambda letter: SYSTEM_NAMES.get(letter, letter))
register.filter("steps", progress.steps_of)
register.filter("queue_place", progress.place_in_words)
register.filter("score_table", scores.score_table)
register.filter(site_label)
register.filter(navigation.sections)
register.filter(navigation.dataset_tabs)
register.filter(navigation.way_back)
register.filter(progress.with_places)
register.filter(sessions.viewer)

#: Stands where there is no value.
_NONE = "–"
_MANUAL_PAGE = re.compile(r"\bdocs/(?P<name>[a-z-]+)\.md(?P<anchor>#[\w-]+)?")
_UNITS = {"mm": "mm", "m": "m", "km": "km", "ppm": "ppm", "deg": "°", "arcsec": "″"}
_CAPITALS = ("rms", "zhd", "zwd", "l1", "tec")
_INSTRUMENTS = {"wvr": "Radiometer", "sounding": "Soundings", "product": "Zenith-delay product", "ppp": "PPP"}
_AGREEMENTS = {
    "agrees": "Yes",
    "small_bias": "Yes, with a bias",
    "disagrees": "No",
    "too_few": "Too few to tell",
    "fitted_to_gnss": "Fitted to it",
}
_FILE_KINDS = {
    "orbits": "Precise orbits",
    "navigation": "Broadcast orbits",
    "antennas": "Antenna calibrations",
    "zenith": "Zenith delays",
    "loading": "Ocean loading",
}


@register.filter
def minute(moment: datetime | str | None) -> str:
    """Write a time to the nearest minute."""
    if not moment:
        return _NONE
    if isinstance(moment, str):
        moment = datetime.fromisoformat(moment)
    return to_the_minute(moment)


@register.filter
def elapsed(start: datetime, end: datetime | None = None) -> str:
    """Write the time from `start` until `end`, or until now."""
    return progress.spoken_duration((end or timezone.now()) - start)


@register.filter
def age(seconds: float | None) -> str:
    """Write an age as "40 s", "12 min", "3 h" or "5 days". live.js counts on in the same words."""
    if seconds is None:
        return _NONE
    for unit_s, unit in ((365.25 * 86_400, "years"), (86_400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


@register.filter
def gap_length(gap: Mapping[str, str]) -> float:
    """The length of a gap in seconds."""
    return (datetime.fromisoformat(gap["end"]) - datetime.fromisoformat(gap["start"])).total_seconds()


@register.filter
def idle_streams(feed: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """List the streams that should be sending, and are not."""
    if feed["starting"]:
        return []
    return [stream for stream in feed["streams"] if stream["state"] != "sending"]


@register.filter
def stream_summary(feed: Mapping[str, Any]) -> str:
    idle = idle_streams(feed)
    if not feed["streams"]:
        return "Its sources"
    if feed["starting"]:
        return "Its streams are being connected"
    if len(idle) == len(feed["streams"]):
        return "No stream sends"
    if not idle:
        return "All streams send"

    silences = []
    for stream in idle:
        # A stream that had a wrong date before it stopped has not been silent since that date.
        is_dated_right = (stream["behind_s"] or 0) - (stream["silent_s"] or 0) < WEEK / 2
        since = f" since {minute(stream['newest'])} UTC" if stream["newest"] and is_dated_right else ""
        silences.append(stream["mount"] + since)
    return f"Silent: {listed(silences, most=3)}"


@register.filter
def station_faults(feed: Mapping[str, Any]) -> dict[str, str]:
    """Give each unhealthy station's first fault. A silent stream is left to `stream_summary`, which names it."""
    silent = {station["name"] for station in feed["stations"] if station["health"] == "silent"}
    faults = {name: flags[0] for name, flags in feed["station_flags"].items() if name not in silent}
    return faults | {station["name"]: station["reason"] for station in unhealthy_without_stream(feed)}


@register.filter
def health_summary(feed: Mapping[str, Any]) -> str:
    """Name the sick stations, each with its first fault, and those whose files have stopped."""
    faults = station_faults(feed)
    if faults:
        return f"Look at {listed((f'{name} ({fault})' for name, fault in faults.items()), most=3)}"

    # Only a station whose data reach the newest solution can be called healthy.
    healths = {station["health"] for station in feed["stations"]}
    if "good" not in healths:
        return "No station can be judged"
    return "No other station has a fault" if "silent" in healths else "No station is sick"


@register.filter
def unhealthy_without_stream(feed: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """List the stations that come as files, and are not healthy."""
    return [station for station in feed["stations"] if not station["mount"] and station["health"] in UNHEALTHY]


@register.filter
def percent(share: Any) -> str:
    """Write a share in whole per cent, but never round nearly all up to 100 %."""
    if share in (None, ""):
        return _NONE
    if 0.995 <= share < 1:
        return f"{min(100 * share, 99.9):.1f}\N{NO-BREAK SPACE}%"
    return f"{number(100 * share, 0)}\N{NO-BREAK SPACE}%"


@register.filter
def number(value: Any, places: int = 1) -> str:
    if value in (None, ""):
        return _NONE
    return f"{value:z,.{places}f}".replace("-", "−")


@register.filter
def coordinate(value: float | None, places: int) -> str:
    """Write a number that will be copied into another program, so with a plain minus and no commas."""
    return _NONE if value is None else f"{value:z.{places}f}"


@register.filter
def sexagesimal(degrees: float, hemispheres: str) -> str:
    """Write an angle as 48° 52′ 15.60000″ N. `hemispheres` has the letters of the positive and the negative side."""
    # Round first, so that 59.999996″ carries over.
    minutes, rest = divmod(round(abs(degrees) * 3600e5), 60 * 10**5)
    return f"{minutes // 60}° {minutes % 60:02}′ {rest / 1e5:08.5f}″ {hemispheres[degrees < 0]}"


@register.filter
def setting(value: Any) -> str:
    """An option's value in a sentence."""
    return "not set" if value in (None, "") else str(value)


@register.filter
def at(values: Mapping[str, Any], key: str) -> Any:
    return values.get(key)


@register.filter
def instrument(kind: str) -> str:
    return _INSTRUMENTS.get(kind, heading(kind))


@register.filter
def agreement(kind: str) -> str:
    return _AGREEMENTS[kind]


@register.filter
def file_kind(kind: str) -> str:
    return _FILE_KINDS.get(kind, heading(kind))


@register.filter
def takes_hints(file: DataFile) -> bool:
    return bool(hints.useful_hints(file))


@register.filter
def tells_of_failure(error: str) -> bool:
    """Whether a job's error opens by saying that it failed, so that the page need not."""
    return error.startswith(downloader.FAILED)


@register.filter(name="credits")
def credits_of(run: PredictionRun) -> list[str]:
    """The providers of a run's downloaded files, and of the terrain under its maps."""
    return [*run.credits, *archives.credits(run.dataset, role="tile")]


@register.filter
def cells(rows: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    """A study's table as text, with as many decimals all down a column."""
    columns = [_column(key, [row[key] for row in rows]) for key in rows[0]]
    return list(zip(*columns, strict=True))


def _column(key: str, values: list[Any]) -> list[str]:
    if key == "improvement":
        return [percent(value) for value in values]
    if key == "model":
        return [MODELS[value].title if value in MODELS else value for value in values]
    if any(isinstance(value, str) for value in values):
        return values

    # Show as many decimals as any value needs, up to four. A tenth of a millimetre is enough beside centimetres.
    known = [value for value in values if value is not None]
    decimals = [f"{value:.4f}".rstrip("0").partition(".")[2] for value in known]
    places = max(map(len, decimals), default=0)
    if key.endswith("_mm") and max(map(abs, known), default=0) >= 10:
        places = min(places, 1)
    return [number(value, places) for value in values]


@register.filter
def heading(key: str) -> str:
    """Turn a key into a heading: `north_mm` becomes `North (mm)`."""
    words = key.split("_")
    unit = _UNITS.get(words[-1]) if len(words) > 1 else None
    if unit:
        words.pop()

    title = " ".join(word.upper() if word in _CAPITALS else word for word in words)
    title = title[:1].upper() + title[1:]
    return f"{title} ({unit})" if unit else title


@register.filter
def remarks(warnings: list[str], notes: Any = None) -> list[str]:
    """Select the notes among the warnings of a job or a file. `notes` is its list of them, if it has one."""
    return only_notes(from_plain_lists(warnings, notes if isinstance(notes, list) else None))


@register.filter
def serious_warnings(job: Any) -> list[str]:
    """List the warnings of a job or a file without its notes or its verdict. A page that has no job gets none."""
    warnings = without_remarks(getattr(job, "warnings", []), getattr(job, "notes", None))
    return [warning for warning in warnings if warning not in (getattr(job, "verdict", None) or [])]


@register.filter
def without_remarks(warnings: list[str], notes: Any = None) -> list[str]:
    """Select the warnings that change the result or need an action."""
    passed_over = set(remarks(warnings, notes))
    return [warning for warning in warnings if warning not in passed_over]


@register.filter
def linked(message: Any) -> SafeString:
    """A message, escaped, in which a page of the manual such as docs/formats.md#hints is a link to Help."""

    def link(match: re.Match[str]) -> str:
        page = manual.pages().get(match["name"])
        if page is None:
            return match[0]
        address = reverse("help-page", args=[page.name]) + (match["anchor"] or "")
        return format_html('<a href="{}">Help: {}</a>', address, page.title)

    return mark_safe(_MANUAL_PAGE.sub(link, conditional_escape(str(message))))


@register.simple_tag(takes_context=True)
def program(context: Context) -> str:
    """What to type for `tropnet`. That may hold the server's paths, so only an administrator is shown it."""
    user = context.get("user")
    return invocation.program() if user and user.is_superuser else "tropnet"


@register.simple_tag(takes_context=True)
def term(context: Context, name: str, text: str) -> str:
    """Words that open the glossary's entry `name` where they stand. A question mark stands for a heading's words."""
    meaning = manual.glossary().get(name)
    if meaning is None:
        return "" if text == "?" else text

    page_state: dict[Any, Any] = context.render_context.dicts[0]  # shared by all the templates of one page
    page_state["terms"] = page_state.get("terms", 0) + 1
    return format_html(
        '<button type="button" class="{style}" popovertarget="{id}" aria-label="{label}">{text}</button>'
        '<span class="meaning" id="{id}" popover><strong>{name}.</strong> {meaning}</span>',
        style="term mark" if text == "?" else "term",
        id=f"term-{page_state['terms']}",
        label=f"Explain: {name}" if text == "?" else text,
        text=text,
        name=name,
        meaning=meaning,
    )


@register.inclusion_tag("parts/column.html", takes_context=True)
def column(context: Context, title: str, sort: str = "", term: str = "", numbers: bool = False) -> dict[str, Any]:
    """A table's heading. It sorts the listing `page` by `sort`, and explains `term` from the glossary."""
    heading: dict[str, Any] = {"title": title, "explained": term, "numbers": numbers}

    listing = context.get("page")
    if isinstance(listing, Listing) and sort in listing.sortable and listing.paginator.count > 1:
        heading["address"] = listing.sorted_by(sort)
        heading["order"] = {sort: "ascending", f"-{sort}": "descending"}.get(listing.sort)
    return heading
