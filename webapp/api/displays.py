"""The links that keep wall displays signed in."""

from django.contrib.auth.models import User
from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema, extend_schema_view
from rest_framework import mixins, serializers, viewsets
from rest_framework.permissions import IsAuthenticated
from rest_framework.request import Request
from rest_framework.response import Response

from webapp.api.catalog import checked, find_dataset
from webapp.catalog import displays
from webapp.catalog.models import DisplayLink

_DATASET = "The id of the one dataset that the display may read."
_NAME = "Where the display hangs, or what it is for."


class DisplayLinkSerializer(serializers.ModelSerializer):
    class Meta:
        model = DisplayLink
        fields = ["id", "dataset", "name", "created"]
        extra_kwargs = {"dataset": {"help_text": _DATASET}, "name": {"help_text": _NAME}}


class MadeDisplayLinkSerializer(DisplayLinkSerializer):
    link = serializers.URLField(read_only=True, help_text="Open it on the display. It cannot be shown again.")

    class Meta(DisplayLinkSerializer.Meta):
        fields = [*DisplayLinkSerializer.Meta.fields, "link"]


class NewDisplayLinkSerializer(serializers.Serializer):
    dataset = serializers.IntegerField(min_value=1, max_value=2**62, help_text=_DATASET)
    name = serializers.CharField(max_length=100, default="", allow_blank=True, help_text=_NAME)


@extend_schema(tags=["displays"])
@extend_schema_view(
    list=extend_schema(summary="List your wall displays' links"),
    destroy=extend_schema(summary="Revoke a wall display's link"),
)
class DisplayLinkViewSet(mixins.ListModelMixin, mixins.DestroyModelMixin, viewsets.GenericViewSet):
    """Each link is its maker's alone. Only the answer that makes one has its address."""

    permission_classes = [IsAuthenticated]
    queryset = DisplayLink.objects.none()
    serializer_class = DisplayLinkSerializer
    filter_backends = ()
    lookup_value_regex = "[0-9]{1,18}"

    def get_queryset(self) -> QuerySet:
        return DisplayLink.objects.filter(user=self.request.user.pk)

    @extend_schema(
        summary="Make a link for a wall display",
        request=NewDisplayLinkSerializer,
        responses={201: MadeDisplayLinkSerializer},
    )
    def create(self, request: Request) -> Response:
        """A browser that opens the link may read the dataset until the link is revoked, and can change nothing."""
        assert isinstance(request.user, User)
        given = checked(NewDisplayLinkSerializer, request)
        dataset = find_dataset(request, given["dataset"])

        link, address = displays.make_link(request.user, dataset.pk, given["name"])
        answer = {**DisplayLinkSerializer(link).data, "link": request.build_absolute_uri(address)}
        return Response(answer, 201, headers={"Cache-Control": "no-store"})
