"""The page of the live datasets and their streams."""

from typing import Any

from django.conf import settings
from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.debug import sensitive_post_parameters, sensitive_variables
from django.views.decorators.http import require_POST

from engine.core.errors import InputError, counted
from webapp.dashboard import stream_form
from webapp.dashboard.forms import BoxForm
from webapp.dashboard.stream_choice import StreamChoice
from webapp.dashboard.views.common import explaining
from webapp.dashboard.views.maps import base_map_setup
from webapp.live import feeds
from webapp.live.changes import ADDED, REFUSED, Changes
from webapp.live.models import Feed
from webapp.live.serializers import FeedSerializer, with_status


def described(request: HttpRequest, chosen: QuerySet[Feed]) -> Any:
    """Serialize the feeds as the API gives them."""
    return FeedSerializer(with_status(chosen), many=True, context={"request": request}).data


def listing(request: HttpRequest) -> HttpResponse:
    context = {
        "feeds": described(request, Feed.objects.readable_by(request.user)),
        "entry": stream_form.initial(request),
        "dataset_names": stream_form.dataset_names(request),
    }
    return render(request, "live/streams.html", context)


def stations(request: HttpRequest, pk: int) -> HttpResponse:
    """Redirect to the newest solution's station health. This address lasts, where each solution is soon removed."""
    feed = get_object_or_404(Feed.objects.readable_by(request.user), pk=pk)
    newest = feed.solutions().first()
    return redirect("run-stations", newest.pk) if newest else redirect("live")


@sensitive_post_parameters("addresses")
@sensitive_variables()
@require_POST
@login_required
def add(request: HttpRequest) -> HttpResponse:
    """Add streams to a feed, or go on to choose them on a map. After a failure, the form has them without passwords."""
    user = _administrator(request)
    addresses = request.POST.get("addresses", "").splitlines()
    name = request.POST.get("name", "")
    replace = "replace" in request.POST
    wants_map = "map" in request.POST

    with explaining(request):
        dataset = feeds.dataset_named(user, name)
        tables = feeds.read_tables(dataset, addresses)
        if wants_map or any(feeds.needs_box(dataset, caster, table) for caster, table in tables.items()):
            choice = StreamChoice.of(addresses, name, replace, tables)
            return redirect("choose-streams", choice.keep(request.session))
        feed, changes = feeds.add(dataset, addresses, replace=replace, tables=tables)
        _tell(request, feed, changes)
        if not changes.has_refusal:
            return redirect("live")

    stream_form.keep(request, addresses, name, replace)
    return redirect("live")


@sensitive_variables()
@login_required
def choose(request: HttpRequest, key: str) -> HttpResponse:
    """The page on which a box chooses among the stations of the casters that were just entered."""
    user = _administrator(request)
    choice = StreamChoice.find(request.session, key)
    if choice is None:
        messages.warning(request, "That choice of stations is finished or has expired. To add more, enter the caster.")
        return redirect("live")
    if "cancel" in request.POST:
        StreamChoice.forget(request.session, key)
        messages.info(request, "No stream was added.")
        return redirect("live")

    dataset = feeds.dataset_named(user, choice.name)
    form = BoxForm(request.POST or None)
    if form.is_valid():
        try:
            feed, changes = feeds.add(dataset, choice.addresses, bounds=form.bounds, replace=choice.replace)
        except InputError as error:
            form.add_error(None, str(error))
        else:
            _tell(request, feed, changes)
            if changes.has_refusal:
                stream_form.keep(request, choice.addresses, choice.name, choice.replace)
            StreamChoice.forget(request.session, key)
            return redirect("live")

    # The template gets nothing that holds a login.
    most = settings.LIMITS["gnss_stations"]
    context = {
        "form": form,
        "map": base_map_setup(choice.frame) | {"stations": choice.stations, "most_stations": most},
        "dataset_name": dataset.name,
        "casters": choice.casters,
        "named": choice.named,
        "unplaced": choice.unplaced,
    }
    return render(request, "live/choose.html", context)


@require_POST
@login_required
def take_back(request: HttpRequest, pk: int) -> HttpResponse:
    """Take back a stream that was dropped. It then counts as named, and is not dropped again."""
    feed = get_object_or_404(Feed.objects.readable_by(request.user), pk=pk)
    _administrator(request)
    addresses = {stream.mount: str(stream.address) for stream in feed.dropped_streams.all()}
    with explaining(request):
        address = addresses.get(request.POST.get("mount", ""))
        if address is None:
            raise InputError("That stream is no longer among the dropped ones.", "Look for it among the others.")
        _tell(request, *feeds.add(feed.dataset, [address]))
    return redirect("live")


def _tell(request: HttpRequest, feed: Feed, changes: Changes) -> None:
    """Show each outcome as a message. Only what was added without a doubt is green."""
    for change in changes:
        if change.outcome == REFUSED:
            messages.error(request, change.message)
        elif change.is_warning:
            messages.warning(request, change.message)
        elif change.outcome == ADDED:
            messages.success(request, change.message)
        else:
            messages.info(request, change.message)
    messages.info(request, f"{feed.dataset.name} has {counted(feed.streams.count(), 'stream')}.")


@require_POST
@login_required
def remove(request: HttpRequest, pk: int) -> HttpResponse:
    """Remove one stream from a feed. If none is named, remove all of them and the folder."""
    feed = get_object_or_404(Feed.objects.readable_by(request.user), pk=pk)
    _administrator(request)
    with explaining(request):
        if mount := request.POST.get("mount"):
            feeds.remove_stream(feed, mount)
            messages.success(request, f"{mount} is removed. What was recorded from it stays.")
        else:
            feeds.stop(feed)
            messages.success(request, f"Nothing feeds {feed.dataset.name} any more. Its files and runs stay.")
    return redirect("live")


def _administrator(request: HttpRequest) -> User:
    if not request.user.is_superuser:
        raise PermissionDenied
    assert isinstance(request.user, User)
    return request.user
