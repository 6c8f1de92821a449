"""Live datasets: how their streams are doing, their newest solution, and its last hour in COST-716."""

from typing import Any

from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.http import HttpResponse
from django.utils.http import content_disposition_header
from django.views.decorators.debug import sensitive_variables
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema, extend_schema_view
from rest_framework import exceptions, generics, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from webapp.api import notices
from webapp.api.catalog import checked
from webapp.api.fields import BoundedSerializer, Bounds, GpsTime, query
from webapp.api.locations import location
from webapp.catalog.models import Dataset
from webapp.live import feeds, hours
from webapp.live.changes import OUTCOMES
from webapp.live.models import Feed
from webapp.live.serializers import FeedSerializer, with_status

_ID = OpenApiParameter("id", int, OpenApiParameter.PATH, description="That of the dataset.")
_MOUNT = OpenApiParameter("mount", str, OpenApiParameter.PATH, description="The stream's mount point.")


class NewStreamsSerializer(BoundedSerializer):
    addresses = serializers.ListField(
        child=serializers.CharField(max_length=1000),
        min_length=1,
        max_length=1000,
        write_only=True,
        help_text="Each as `ntrip://USER:PASSWORD@HOST:PORT/MOUNT`; `ntrips://` has TLS. With no mount point, all.",
    )
    dataset = serializers.IntegerField(
        required=False, min_value=1, max_value=2**62, help_text="The id of the dataset that they feed."
    )
    name = serializers.CharField(
        required=False, max_length=200, help_text="In place of `dataset`: the name of one of yours, or of a new one."
    )
    options = serializers.DictField(default=dict, help_text="Of its solutions and full days. None is needed.")
    bounds = Bounds(
        required=False,
        help_text="Take only a caster's stations in this box: west, east, south and north in degrees, as `5,11,58,63`.",
    )
    replace = serializers.BooleanField(
        default=False, help_text="Let a stream take the place of another caster's that has the same mount point."
    )


class ChangeSerializer(serializers.Serializer):
    outcome = serializers.ChoiceField(OUTCOMES, help_text="`left out` is for mount points of a caster's table.")
    mounts = serializers.ListField(child=serializers.CharField(), help_text="All that had this outcome for one reason.")
    message = serializers.CharField(help_text="The outcome and its reason, in words.")


class ChangedFeedSerializer(FeedSerializer):
    changes = ChangeSerializer(many=True, help_text="What this request did with each mount point.")

    class Meta(FeedSerializer.Meta):
        fields = [*FeedSerializer.Meta.fields, "changes"]


class HourQuerySerializer(serializers.Serializer):
    hour = GpsTime(required=False, help_text="Any time in an earlier hour, in ISO 8601. By default the last whole one.")


@extend_schema(tags=["live"])
@extend_schema_view(
    list=extend_schema(summary="List the live datasets"),
    retrieve=extend_schema(summary="Get the age of a live map, and the state of its streams", parameters=[_ID]),
)
class FeedViewSet(viewsets.ReadOnlyModelViewSet):
    """Each is as readable as its dataset. Only an administrator changes one."""

    queryset = Feed.objects.all()
    serializer_class = FeedSerializer
    filter_backends: list[Any] = []
    lookup_value_regex = "[0-9]{1,18}"
    lookup_url_kwarg = "id"

    def get_queryset(self) -> QuerySet:
        return with_status(Feed.objects.readable_by(self.request.user))

    @extend_schema(
        summary="Add streams",
        request={"application/json": NewStreamsSerializer},
        responses={201: ChangedFeedSerializer},
    )
    @sensitive_variables()
    def create(self, request: Request) -> Response:
        """The process `live` connects to them within seconds.

        A stream that the dataset has keeps its login unless another is given, and its caster unless `replace` is set.
        Whatever was changed or refused is also among the answer's `warnings`.
        """
        user = _administrator(request)
        given = checked(NewStreamsSerializer, request)
        if "dataset" in given:
            dataset = generics.get_object_or_404(Dataset.objects.all(), pk=given["dataset"])
            if "name" in given:
                notices.not_used(request, "name is not used with dataset.", "Give one of them.")
        else:
            dataset = feeds.dataset_named(user, given.get("name", ""))

        feed, changes = feeds.add(
            dataset, given["addresses"], options=given["options"], bounds=given.get("bounds"), replace=given["replace"]
        )
        for change in changes:
            if change.is_warning:
                notices.warn(request, change.message)

        answer = self.get_serializer(self.get_queryset().get(pk=feed.pk)).data
        answer["changes"] = ChangeSerializer(list(changes), many=True).data
        return Response(answer, 201, headers=location(request, feed))

    @extend_schema(summary="Remove a stream", parameters=[_ID, _MOUNT], responses={204: None})
    @action(["delete"], detail=True, url_path=r"streams/(?P<mount>[^/]+)")
    def stream(self, request: Request, id: str, mount: str) -> Response:
        """What it has sent stays."""
        feed = self.get_object()
        _administrator(request)
        feeds.remove_stream(feed, mount)
        return Response(status=204)

    @extend_schema(summary="Remove all streams and the folder", parameters=[_ID], request=None)
    @action(["post"], detail=True)
    def stop(self, request: Request, id: str) -> Response:
        """The dataset and its runs stay."""
        feed = self.get_object()
        _administrator(request)
        feeds.stop(feed)
        return Response(self.get_serializer(self.get_object()).data)

    @extend_schema(
        summary="Get the last whole hour in COST-716",
        parameters=[_ID, HourQuerySerializer],
        responses={(200, "text/plain"): OpenApiTypes.STR},
    )
    @action(["get"], detail=True)
    def cost716(self, request: Request, id: str) -> HttpResponse:
        """A steady address for weather services. The file's name and its samples tell which hour it is."""
        file = hours.cost716(self.get_object(), query(request, HourQuerySerializer).get("hour"))
        headers = {"Content-Disposition": content_disposition_header(False, file.name), "Cache-Control": "no-cache"}
        return HttpResponse(file.text, "text/plain; charset=ascii", headers=headers)


def _administrator(request: Request) -> User:
    """Require an administrator. The server connects to whatever address is entered, so no other user may enter one."""
    if not request.user.is_superuser:
        raise exceptions.PermissionDenied("Only an administrator may change the streams.")
    assert isinstance(request.user, User)
    return request.user
