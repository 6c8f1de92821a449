"""Alarms: a user's own, their messages, what the user wants to be told, and the site's webhooks."""

from typing import Any

import django_filters
from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.views.decorators.debug import sensitive_variables
from drf_spectacular.utils import extend_schema, extend_schema_view
from rest_framework import exceptions, generics, mixins, serializers, views, viewsets
from rest_framework.permissions import SAFE_METHODS, IsAuthenticated
from rest_framework.request import Request
from rest_framework.response import Response

from webapp.alarms import subscribing, webhooks
from webapp.alarms.models import Alarm, Kind, Message, Webhook
from webapp.alarms.serializers import (
    AlarmMessageSerializer,
    AlarmSerializer,
    SubscriptionSerializer,
    WebhookSerializer,
    for_listing,
)
from webapp.api.catalog import checked
from webapp.api.filtering import FlagFilter, IdFilter, filters


class WebhookEntrySerializer(serializers.Serializer):
    name = serializers.CharField(help_text="Users choose it by this.")
    address = serializers.CharField(help_text="As `https://HOST/PATH`. It is never shown again.")
    for_everyone = serializers.BooleanField(required=False, help_text="Whether it is offered to every user.")
    users = serializers.ListField(
        child=serializers.CharField(), required=False, help_text="The names of the users to whom it is offered."
    )


class QueuedTestSerializer(serializers.Serializer):
    messages = AlarmMessageSerializer(many=True, help_text="One for each destination.")


@extend_schema(tags=["alarms"], summary="List your alarms")
class Alarms(generics.ListAPIView):
    """Open and past ones, the newest first. docs/alarms.md"""

    permission_classes = [IsAuthenticated]
    queryset = Alarm.objects.none()
    serializer_class = AlarmSerializer
    filterset_class = filters(
        open=FlagFilter(field_name="closed", lookup_expr="isnull", help_text="Only the open ones, or only the past."),
        kind=django_filters.ChoiceFilter(choices=Kind.choices, help_text="Only those of this kind."),
        dataset=IdFilter(),
    )

    def get_queryset(self) -> QuerySet:
        return Alarm.objects.readable_by(_user(self.request)).select_related("dataset")


@extend_schema(tags=["alarms"], summary="List the messages that tell of your alarms")
class Messages(generics.ListAPIView):
    """Each with how its delivery went, the newest first."""

    permission_classes = [IsAuthenticated]
    queryset = Message.objects.none()
    serializer_class = AlarmMessageSerializer
    filter_backends: list[Any] = []

    def get_queryset(self) -> QuerySet:
        return for_listing(_user(self.request).alarm_messages.all())


@extend_schema(tags=["alarms"])
class SubscriptionView(views.APIView):
    permission_classes = [IsAuthenticated]

    @extend_schema(summary="Get what you are told, and where", responses=SubscriptionSerializer)
    def get(self, request: Request) -> Response:
        """A new account is told of nothing."""
        return Response(SubscriptionSerializer(subscribing.subscription_of(_user(request))).data)

    @extend_schema(
        summary="Choose what you are told, and where",
        request={"application/json": SubscriptionSerializer},
        responses=SubscriptionSerializer,
    )
    def patch(self, request: Request) -> Response:
        """What is left out stays. If you first give only mail or a webhook, you get all kinds."""
        given = SubscriptionSerializer(data=request.data, partial=True)
        given.is_valid(raise_exception=True)
        return Response(SubscriptionSerializer(subscribing.subscribe(_user(request), **given.validated_data)).data)


@extend_schema(tags=["alarms"])
class TestView(views.APIView):
    permission_classes = [IsAuthenticated]

    @extend_schema(summary="Send a test to your destinations", request=None, responses={202: QueuedTestSerializer})
    def post(self, request: Request) -> Response:
        """The message is sent within seconds. `alarms/messages/` tells whether it arrived."""
        tests = subscribing.queue_test(_user(request))
        return Response(QueuedTestSerializer({"messages": for_listing(tests)}).data, 202)


@extend_schema(tags=["alarms"])
@extend_schema_view(
    list=extend_schema(summary="List the webhooks that are offered to you"),
    destroy=extend_schema(summary="Remove a webhook"),
)
class WebhookViewSet(mixins.ListModelMixin, mixins.DestroyModelMixin, viewsets.GenericViewSet):
    """Only an administrator enters, changes or removes one. No answer has its address."""

    permission_classes = [IsAuthenticated]
    queryset = Webhook.objects.none()
    serializer_class = WebhookSerializer
    filter_backends: list[Any] = []
    lookup_value_regex = "[0-9]{1,18}"

    def get_queryset(self) -> QuerySet:
        return Webhook.objects.offered_to(_user(self.request)).prefetch_related("users")

    def check_permissions(self, request: Request) -> None:
        super().check_permissions(request)
        if request.method not in SAFE_METHODS and not request.user.is_superuser:
            raise exceptions.PermissionDenied("Only an administrator may change the webhooks.")

    @extend_schema(
        summary="Enter a webhook",
        request={"application/json": WebhookEntrySerializer},
        responses={201: WebhookSerializer},
    )
    @sensitive_variables()
    def create(self, request: Request) -> Response:
        webhook = webhooks.save(Webhook(), **checked(WebhookEntrySerializer, request))
        return Response(self.get_serializer(webhook).data, 201)

    @extend_schema(summary="Change a webhook", request={"application/json": WebhookEntrySerializer})
    @sensitive_variables()
    def partial_update(self, request: Request, pk: str) -> Response:
        given = WebhookEntrySerializer(data=request.data, partial=True)
        given.is_valid(raise_exception=True)
        webhooks.save(self.get_object(), **given.validated_data)
        return Response(self.get_serializer(self.get_object()).data)


def _user(request: Request) -> User:
    assert isinstance(request.user, User)
    return request.user
