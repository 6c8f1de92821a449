"""The page that makes a virtual reference station."""

from datetime import datetime
from typing import Any
from urllib.parse import urlencode

from django import forms
from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.views.decorators.http import require_POST

from engine.core.errors import InputError
from engine.exports.virtual import rtklib
from engine.exports.virtual.files import VIRTUAL_FORMATS
from engine.exports.virtual.order import Order
from engine.geodesy.time import from_datetime
from engine.pipeline.result import Result
from engine.rtk.outlook import LIKELY_M
from webapp.dashboard.figures.rovers import outlook_through_time
from webapp.dashboard.views.common import explaining, readable_run, started
from webapp.runs import results, virtual_stations
from webapp.runs.exporting import start_virtual_station, virtual_file_name
from webapp.runs.models import PredictionRun

_TIMES = ("start", "end")


def _time_field(label: str, help_text: str = "") -> forms.DateTimeField:
    widget = forms.DateTimeInput({"type": "datetime-local", "step": "1"})
    return forms.DateTimeField(label=label, required=False, widget=widget, help_text=help_text)


class OrderForm(forms.Form):
    latitude = forms.FloatField(label="Latitude, degrees", min_value=-90, max_value=90)
    longitude = forms.FloatField(label="Longitude, degrees", min_value=-360, max_value=360)
    height = forms.FloatField(label="Height above the ellipsoid, m")
    start = _time_field(
        "From, in UTC",
        "A receiver's file is in GPS time, which has been 18 s ahead of UTC since 2017. So its midnight is 18 s "
        "before midnight here.",
    )
    end = _time_field("Until, in UTC")
    interval_s = forms.IntegerField(label="Interval, s", required=False, min_value=1, max_value=300)
    frame = forms.ChoiceField(
        label="Frame of the position",
        required=False,
        choices=[("orbits", "That of the orbits"), ("given", "That of the stations' given coordinates")],
    )

    def order(self) -> Order:
        """Make the form's order. Raises InputError for impossible choices."""
        if not self.is_valid():
            raise InputError("The form is not complete.", "Mend the fields that say so.")

        moments: dict[str, datetime] = {name: self.cleaned_data[name] for name in _TIMES if self.cleaned_data[name]}
        if not all(1980 <= moment.year < 2200 for moment in moments.values()):
            raise InputError("There was no GNSS at that time.", "Give a time within the run.")
        times = {name: from_datetime(moment) for name, moment in moments.items()}
        return virtual_stations.order_of(self.cleaned_data | times)


def section(request: HttpRequest, run: PredictionRun) -> dict[str, Any]:
    """The form, and once it has a place: what to expect there, and the downloads."""
    try:
        result = results.result_of(run)
        result.require_ionosphere()
    except InputError as error:
        return {"refusal": str(error)}

    form = OrderForm(request.GET if "latitude" in request.GET else None, label_suffix="")
    # An address that asks for the given frame keeps the field, so that it is told why there is none.
    if request.GET.get("frame") != "given" and not _has_given_frame(result):
        del form.fields["frame"]
    if not form.is_valid():
        return {"form": form}
    try:
        order = form.order()
        expected, needs_a_job = virtual_stations.checked_outlook(run, order)
    except InputError as error:
        form.add_error(None, str(error))
        return {"form": form}

    choices = virtual_stations.choices_of(order)
    query = urlencode(choices, safe=":")
    place_and_time = {name: value for name, value in choices.items() if name not in ("interval_s", "frame")}
    outlook_address = f"{reverse('api:runs-virtual-station', args=[run.pk])}?{urlencode(place_and_time, safe=':')}"
    downloads = [
        {
            "title": file_format.title.rpartition(", ")[2],
            "address": f"{reverse(f'api:runs-{name}', args=[run.pk])}?{query}",
            "job": f"{reverse('queue-base-station', args=[run.pk])}?{query}&format={name}",
        }
        for name, file_format in VIRTUAL_FORMATS.items()
    ]
    return {
        "form": form,
        "outlook": expected,
        "figures": outlook_through_time(expected, outlook_address),
        "downloads": downloads,
        "rtklib_command": rtklib.command(virtual_file_name(run, "vrs-rinex")),
        "base_position": " ".join(f"{axis_m:.4f}" for axis_m in order.position),
        "needs_a_job": needs_a_job,
        "median_mm": _median_mm(expected),
        "likely_mm": 1000 * LIKELY_M,
        "has_navigation": virtual_stations.has_navigation(run, order.span(result)),
    }


def _has_given_frame(result: Result) -> bool:
    """Tell whether stations have given coordinates. Sessions are slow to open, so the first with phases decides."""
    sessions = map(result.rtk_session, sorted(set(result.index.session.tolist())))
    first = next(filter(None, sessions), None)
    return first is not None and first.frame_shift_m is not None


def _median_mm(outlook: dict[str, Any]) -> float | None:
    """Find the sigma that decides the outlook. It is None for a single time, and if most times have no fix."""
    series = outlook["series"]
    sigmas_mm = sorted(moment["left_mm"] for moment in series if moment["chance"] != "none")
    middle = len(series) // 2
    return sigmas_mm[middle] if 0 < middle < len(sigmas_mm) else None


@require_POST
@login_required
def from_rover(request: HttpRequest, pk: int) -> HttpResponse:
    """Fill the form from a rover's file."""
    run = readable_run(request, pk)
    page = reverse("run-base-station", args=[pk])
    with explaining(request):
        files = request.FILES.getlist("rover")
        if not files:
            raise InputError("No file came.", "Choose the rover's RINEX or RTCM 3 file.")

        order = virtual_stations.order_from_rover(run, files[0].name or "rover", files[0].read())
        choices = virtual_stations.choices_of(order)
        choices |= {name: choices[name].removesuffix("Z") for name in _TIMES}  # as a browser's field holds a time
        messages.success(request, f"The place and the times were read from {files[0].name}.")
        return redirect(f"{page}?{urlencode(choices)}")
    return redirect(page)


@require_POST
@login_required
def queue(request: HttpRequest, pk: int) -> HttpResponse:
    run = readable_run(request, pk)
    with explaining(request):
        name = request.GET.get("format", "")
        if name not in VIRTUAL_FORMATS:
            raise InputError("There is no such format.", f"Choose {' or '.join(VIRTUAL_FORMATS)}.")

        assert isinstance(request.user, User)
        return started(request, start_virtual_station(run, request.user, name, OrderForm(request.GET).order()))
    return redirect("run-base-station", pk)
