"""Which sections and tabs the pages offer. A page that is not offered still answers at its address."""

from typing import NamedTuple
from urllib.parse import urlencode

from django.db.models import Exists, F, OuterRef
from django.http import HttpRequest
from django.urls import reverse

from webapp.catalog.models import Dataset
from webapp.runs.models import PredictionRun, StationResult, Status


class Link(NamedTuple):
    label: str
    address: str
    is_current: bool


#: The bar's sections: the label, the route, and the first steps of the addresses that lie in the section.
_SECTIONS = (
    ("Map", "home", ("",)),
    ("Data", "datasets", ("datasets", "files", "stations", "fetches")),
    ("Positions", "positions", ("positions",)),
    ("Live", "live", ("live",)),
    ("More", "more", ("more", "studies", "runs", "exports", "alarms", "archives", "api")),
    ("Help", "help", ("help",)),
)


def sections(request: HttpRequest | None) -> list[Link]:
    """List the links of the bar. The page of a server's fault is made without a request."""
    first_step = request.path_info.split("/")[1] if request else None
    return [Link(label, reverse(route), first_step in steps) for label, route, steps in _SECTIONS]


def way_back(request: HttpRequest | None) -> str:
    """Make the query that has the sign-in page lead back to this one."""
    if not request:
        return ""
    page = request.GET.get("next", "") if request.path == reverse("sign-in") else request.get_full_path()
    return f"?{urlencode({'next': page}, safe='/')}" if page else ""


def dataset_tabs(dataset: Dataset, request: HttpRequest) -> list[Link]:
    """List the tabs of a dataset that has a result."""
    here = request.resolver_match.url_name if request.resolver_match else ""
    here = "dataset-stations" if here == "dataset-station" else here

    has_stations, has_scores, has_phases = _contents(dataset)
    tabs = (
        ("Map", "dataset", True),
        ("Stations", "dataset-stations", has_stations),
        ("Scores", "dataset-scores", has_scores),
        ("Files and runs", "dataset-files", True),
    )
    links = [
        Link(label, reverse(route, args=[dataset.pk]), route == here)
        for label, route, has_content in tabs
        if has_content or route == here
    ]
    if has_phases:
        links.append(Link("Base station", reverse("run-at-time", args=[dataset.pk, "base-station"]), False))
    return links


def _contents(dataset: Dataset) -> tuple[bool, bool, bool]:
    """Tell whether any finished run has stations, any has scores, and any has fixed phases. This takes one query."""
    stations = StationResult.objects.filter(run=OuterRef("pk"))
    runs = dataset.runs.filter(Exists(stations), status=Status.DONE).order_by(F("live_until").asc(nulls_first=True))

    any_phases = Exists(dataset.runs.filter(status=Status.DONE, rtk__isnull=False))
    rows = runs.annotate(any_phases=any_phases).values_list("live_until", "validation", "comparisons", "any_phases")

    has_stations = has_phases = False
    for live_until, validation, comparisons, is_found in rows.iterator(10):
        has_stations, has_phases = True, is_found
        if live_until:  # the live solutions come last, and none is validated
            break
        if any(validation.values()) or comparisons:
            return True, True, has_phases
    return has_stations, False, has_phases


def hidden_sections(run: PredictionRun) -> set[str]:
    """Name the sections of a finished run with stations that get no tab.

    They have nothing to show, but for the diagnostics, which other sections link to.
    """
    has_content = {
        "validation": not run.is_live and any(run.validation.values()),
        "instruments": bool(run.comparisons),
        "base-station": not run.is_live and run.rtk is not None,
        "diagnostics": False,
    }
    return {name for name, is_offered in has_content.items() if not is_offered}
