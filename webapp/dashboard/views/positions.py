"""The page "Position a file" with the user's positions, and a position's report."""

from contextlib import suppress
from datetime import datetime
from html import escape
from typing import Any
from urllib.parse import urlencode

import numpy as np
from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.contrib.auth.views import redirect_to_login
from django.core.files.uploadedfile import UploadedFile
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST
from numpy.typing import NDArray

from engine.core.errors import InputError, listed
from engine.geodesy.frames import to_cartesian
from engine.geodesy.geoid import above_sea_level
from webapp.accounts.repeats import digest_of
from webapp.catalog.models import Dataset
from webapp.dashboard.listing import Listing
from webapp.dashboard.position_form import UNCHANGED, field_errors, form_context, read_chosen, read_options
from webapp.dashboard.progress import spoken_duration
from webapp.dashboard.tags import without_remarks
from webapp.dashboard.views.common import cancel_job, delete_job, explaining, in_form_words, started
from webapp.dashboard.views.maps import base_map_setup
from webapp.runs.models import ACTIVE, Position, PositionFile, Status
from webapp.runs.positions.choices import PositionChoices
from webapp.runs.positions.queueing import ALL_FILES, change_position, checked_choices, chosen_of, start_position

_FILE_TITLES = {
    "positions.csv": "CSV",
    "points.csv": "Points as CSV",
    "positions.pos": "RTKLIB .pos",
    "positions.geojson": "GeoJSON",
    "positions.kml": "KML",
    "report.json": "Report as JSON",
    ALL_FILES: "All as a zip",
}
#: A sheet has room for this many lines of points and doubts. A doubt takes about two.
_LINES_PRINTED = 20
_DOUBTS_PRINTED = 6
_POINTS_SHOWN = 500
#: The map shows this much more than the positions, and at least about 20 m.
_AROUND = 1.45
_LEAST_SIDE_DEG = 0.0002


def listing(request: HttpRequest) -> HttpResponse:
    """Show the form and the user's positions, or take the form's files."""
    errors: dict[str, str] = {}
    if request.method == "POST":
        if not isinstance(request.user, User):
            return redirect_to_login(request.path)
        if "only_check" in request.POST:
            return _check(request)
        if not (errors := field_errors(request.POST)):
            with explaining(request, PositionChoices):
                return _start(request, request.user)

    page = Listing(
        request,
        Position.objects.readable_by(request.user).defer("report", "options"),
        size=20,
        searched=["name", "status"],
        sortable=["id", "name", "status", "created"],
    )
    data = request.POST if request.method == "POST" else request.GET
    context = form_context(request.user, data, errors=errors) | {"page": page}
    return render(request, "positions/list.html", context)


def _start(request: HttpRequest, user: User) -> HttpResponse:
    """Queue the form's position, unless the user has the same one. Going back gives the form a new key."""
    against = read_chosen(user, request.POST.get("against", ""))
    options = checked_choices(read_options(request.POST)).as_dict()
    of_rover, others = request.FILES.getlist("rover"), request.FILES.getlist("files")

    candidates = Position.objects.readable_by(user).filter(status__in=(*ACTIVE, Status.DONE)).defer("report")
    for earlier in candidates.filter(files__size=of_rover[0].size or 0).distinct() if of_rover else ():
        if earlier.options == options and chosen_of(earlier) == against and _has_just(earlier, of_rover, others):
            messages.info(
                request,
                f"{earlier} has the same files and choices, so no second one was made. To solve it anew, as after a "
                "new run, press “Position it again” under its report.",
            )
            return redirect(earlier)
    return started(request, start_position(user, of_rover, others, options, against))


def _has_just(position: Position, of_rover: list[UploadedFile], others: list[UploadedFile]) -> bool:
    """Tell whether the position keeps these files, in the same roles, and no others."""
    kept = position.files.all()
    return all(
        kept.filter(is_rovers=is_rovers).count() == len(files)
        and all(_is_among(kept.filter(is_rovers=is_rovers), file) for file in files)
        for is_rovers, files in ((True, of_rover), (False, others))
    )


@login_required
def detail(request: HttpRequest, pk: int) -> HttpResponse:
    """Show a position, or queue it again with the form's choices."""
    position = _find(request, pk)
    if "only_check" in request.POST:
        return _check(request, position)

    errors = field_errors(request.POST)
    if request.method == "POST" and not errors:
        with explaining(request, PositionChoices):
            value = request.POST.get("against", UNCHANGED)
            against = None if value == UNCHANGED else read_chosen(request.user, value)
            options = read_options(request.POST, position.header)
            moved, removed = _file_ids(request, position, "move"), _file_ids(request, position, "remove")
            sent = request.FILES.getlist("files")
            new = [file for file in sent if not _is_among(position.files.exclude(pk__in=removed), file)]
            change_position(position, options, against, new, moved, removed)
            if repeated := [file.name for file in sent if file not in new]:
                messages.info(request, f"The position already has {listed(repeated)}, so nothing is stored twice.")
            return started(request, position)
        position = _find(request, pk)

    context: dict[str, Any] = {"job": position}
    if position.header:
        start, end = (datetime.fromisoformat(position.header[name]) for name in ("start", "end"))
        context["duration"] = spoken_duration(end - start)
    if not position.is_active:
        context |= form_context(request.user, request.POST, position, errors)
    if position.status == Status.DONE:
        context |= _report(request, position)
    return render(request, "positions/position.html", context)


@require_POST
@login_required
def act(request: HttpRequest, pk: int, deed: str) -> HttpResponse:
    position = _find(request, pk)
    if deed == "cancel":
        return cancel_job(request, position)
    delete_job(request, position)
    return redirect("positions")


def _check(request: HttpRequest, position: Position | None = None) -> JsonResponse:
    """Tell a form what is wrong with its choices, before it sends its files."""
    if errors := field_errors(request.POST):
        return JsonResponse({"slip": " ".join(errors.values()), "fields": errors})
    try:
        if (against := request.POST.get("against", "")) != UNCHANGED:
            read_chosen(request.user, against)
        checked_choices(read_options(request.POST, position.header if position else None), position)
    except InputError as error:
        return JsonResponse({"slip": in_form_words(error, PositionChoices)})
    return JsonResponse({"slip": None})


def _is_among(files: QuerySet[PositionFile], sent: UploadedFile) -> bool:
    """Tell whether one of the stored files has the same bytes."""
    for kept in files.filter(size=sent.size or 0):
        with suppress(FileNotFoundError), kept.file.open() as content:
            if digest_of(content) == digest_of(sent):
                return True
    return False


def _file_ids(request: HttpRequest, position: Position, field: str) -> set[int]:
    ticked = set(request.POST.getlist(field))
    return {pk for pk in position.files.values_list("pk", flat=True) if str(pk) in ticked}


def _find(request: HttpRequest, pk: int) -> Position:
    return get_object_or_404(Position.objects.readable_by(request.user), pk=pk)


def _report(request: HttpRequest, position: Position) -> dict[str, Any]:
    report = position.report
    is_static = report["motion"] == "static"
    doubts = without_remarks(report["doubts"], report.get("notes"))
    downloads = [
        (_FILE_TITLES.get(name, name), reverse("api:positions-files", args=[position.pk, name]))
        for name in (*report["files"], ALL_FILES)
    ]
    return {
        "report": report,
        "dataset": Dataset.objects.readable_by(request.user).filter(pk=position.dataset_id or 0).first(),
        "point": report["points"][0] if is_static else None,
        "points": [] if is_static else report["points"][:_POINTS_SHOWN],
        "points_printed": _LINES_PRINTED - 2 * min(len(doubts), _DOUBTS_PRINTED),
        "doubts": doubts,
        "notes": [doubt for doubt in report["doubts"] if doubt not in doubts],
        "doubts_printed": _DOUBTS_PRINTED,
        "heights": _heights(report["track"]),
        "downloads": downloads,
        "map": _map_setup(report),
        "base_station": _base_station_address(position),
    }


def _base_station_address(position: Position) -> str | None:
    """Give the address of the page that makes a virtual station at the rover's place, for the rover's time."""
    if not (position.dataset_id and position.header):
        return None

    track = position.report["track"]
    middle = len(track["time"]) // 2
    order = {name: track[name][middle] for name in ("latitude", "longitude", "height")}
    order |= {name: position.header[name][:19] for name in ("start", "end")}  # as a browser's field holds a time
    if position.run_id:
        return f"{reverse('run-base-station', args=[position.run_id])}?{urlencode(order)}"
    order["time"] = track["time"][middle]
    return f"{reverse('run-at-time', args=[position.dataset_id, 'base-station'])}?{urlencode(order)}"


def _heights(track: dict[str, Any]) -> dict[str, float]:
    """Find the range of the heights on the map, above the ellipsoid and above the sea."""
    height = np.array(track["height"])
    above_sea = above_sea_level(to_cartesian(np.radians(track["latitude"]), np.radians(track["longitude"]), height))
    return {
        "lowest": height.min(),
        "highest": height.max(),
        "lowest_above_sea": above_sea.min(),
        "highest_above_sea": above_sea.max(),
    }


def _map_setup(report: dict[str, Any]) -> dict[str, Any]:
    """Make the settings for map/track.js. A track fills the map, and a static point is shown with its bases."""
    track = report["track"]
    bases = report["bases"]
    is_static = report["motion"] == "static"

    framed = bases if is_static else []
    latitude = np.array(track["latitude"] + [base["latitude"] for base in framed])
    longitude = np.array(track["longitude"] + [base["longitude"] for base in framed])
    longitude = longitude[0] + (longitude - longitude[0] + 180) % 360 - 180  # across the date line too

    # A point alone is shown with some 50 km of geography.
    least_deg = 0.5 if is_static and not bases else _LEAST_SIDE_DEG
    frame: list[float] = []
    for degrees in (longitude, latitude):
        middle = (degrees.min() + degrees.max()) / 2
        half = max(_AROUND * np.ptp(degrees), least_deg) / 2
        frame += [float(middle - half), float(middle + half)]

    def named(places: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return [
            {"name": escape(one["name"], quote=False), "latitude": one["latitude"], "longitude": one["longitude"]}
            for one in places
        ]

    def columns(of: dict[str, Any]) -> dict[str, Any]:
        return {name: of[name] for name in ("latitude", "longitude", "fixed")}

    cameras = report["cameras"]
    return base_map_setup(tuple(frame)) | {
        "track": columns(track),
        "cameras": columns(cameras["track"]) if cameras else None,
        "bases": named(bases),
        "points": named(_where_mapped(report)),
    }


def _where_mapped(report: dict[str, Any]) -> list[dict[str, Any]]:
    """Place each point on the track, which is in the solution's own frame and may be metres from the user's."""
    track = report["track"]
    points = report["points"][:_POINTS_SHOWN]

    def seconds(texts: list[str]) -> NDArray[np.datetime64]:
        return np.array([text.removesuffix("Z") for text in texts], "datetime64[ms]")

    apart = abs(seconds([point["time"] for point in points])[:, None] - seconds(track["time"]))
    return [
        {"name": point["name"], "latitude": track["latitude"][row], "longitude": track["longitude"][row]}
        for point, row in zip(points, apart.argmin(axis=1).tolist(), strict=True)
    ]
