"""Alarms, messages, subscriptions and webhooks as JSON, for the API, the page and the command alike."""

from typing import Any

from django.db.models import Count, QuerySet
from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from webapp.alarms import channels, subscribing
from webapp.alarms.models import Alarm, Kind, Message, Subscription, Webhook

MESSAGE_STATUSES = ("waiting", "sent", "retrying", "failed")


def for_listing(messages: QuerySet[Message]) -> QuerySet[Message]:
    """Annotate messages with all that `AlarmMessageSerializer` needs."""
    return (
        messages.select_related("webhook").annotate(alarm_count=Count("notices__alarm", distinct=True)).order_by("-pk")
    )


class AlarmSerializer(serializers.ModelSerializer):
    dataset_name = serializers.CharField(source="dataset.name", allow_null=True, help_text="That dataset's name.")
    since = serializers.DateTimeField(source="first_seen", help_text="When the trouble was first seen.")

    class Meta:
        model = Alarm
        fields = ["id", "kind", "dataset", "dataset_name", "subject", "title", "detail", "page", "since", "closed"]
        extra_kwargs = {
            "kind": {"help_text": "A `stale` map, a `sick` or `moved` station, or a `failed` job."},
            "dataset": {"help_text": "The id of its dataset. Null for a job that has none."},
            "subject": {"help_text": "The station or the job. Empty for the live map."},
            "title": {"help_text": "What is wrong, in a few words."},
            "detail": {"help_text": "The cause, as it was last seen."},
            "page": {"help_text": "The path of the page that shows it."},
            "closed": {"help_text": "When it was closed. Null while it is open."},
        }


class AlarmMessageSerializer(serializers.ModelSerializer):
    destination = serializers.CharField(help_text="`Mail`, or `Webhook` and its name.")
    status = serializers.ChoiceField(MESSAGE_STATUSES, help_text="Only a test is `failed`; others are tried again.")
    alarm_count = serializers.IntegerField(help_text="How many alarms it tells of.")

    class Meta:
        model = Message
        fields = [
            "id",
            "destination",
            "is_test",
            "alarm_count",
            "status",
            "created",
            "sent",
            "attempts",
            "next_try",
            "error",
        ]
        extra_kwargs = {
            "is_test": {"help_text": "Whether it is a test."},
            "sent": {"help_text": "When its destination took it."},
            "attempts": {"help_text": "How often it has been tried."},
            "next_try": {"help_text": "When it will be tried next."},
            "error": {"help_text": "Why the last attempt failed."},
        }


class SubscriptionSerializer(serializers.Serializer):
    kinds = serializers.ListField(
        child=serializers.ChoiceField(Kind.choices), help_text="The kinds of alarm that you want. None turns them off."
    )
    all_datasets = serializers.BooleanField(help_text="Whether it covers all that you own, now and later.")
    datasets = serializers.ListField(
        child=serializers.IntegerField(), help_text="The ids of datasets that it covers in any case."
    )
    by_mail = serializers.BooleanField(help_text="Whether you are told by mail.")
    mail_address = serializers.CharField(
        allow_blank=True, help_text="That of your account. Only an administrator changes it."
    )
    webhooks = serializers.ListField(child=serializers.CharField(), help_text="The names of those that are told.")
    mail_problem = serializers.CharField(read_only=True, help_text="Why no mail can go to you. Empty if it can.")
    checked = serializers.DateTimeField(read_only=True, allow_null=True, help_text="When it was last checked.")
    is_unchecked = serializers.BooleanField(
        read_only=True, help_text="Whether no `serve`, `live` or beat has checked it for five minutes."
    )

    def to_representation(self, subscription: Subscription) -> dict[str, Any]:
        user = subscription.user
        chosen = Webhook.objects.offered_to(user).filter(pk__in=subscription.webhooks.values("pk"))
        return super().to_representation(
            {
                "kinds": subscription.kinds,
                "all_datasets": subscription.all_datasets,
                "datasets": subscription.datasets.values_list("pk", flat=True),
                "by_mail": subscription.by_mail,
                "mail_address": user.email,
                "webhooks": chosen.values_list("name", flat=True),
                "mail_problem": str(channels.mail_hindrance(user) or ""),
                "checked": subscription.checked,
                "is_unchecked": subscribing.is_unchecked(subscription),
            }
        )


class WebhookSerializer(serializers.ModelSerializer):
    """All but the name is for administrators. Whoever runs a command is one."""

    host = serializers.SerializerMethodField(help_text="That of its address. Null unless you are an administrator.")
    users = serializers.SerializerMethodField(help_text="To whom it is offered. Null unless you are an administrator.")

    class Meta:
        model = Webhook
        fields = ["id", "name", "host", "for_everyone", "users"]
        extra_kwargs = {
            "name": {"help_text": "Users choose it by this."},
            "for_everyone": {"help_text": "Whether it is offered to every user."},
        }

    def get_host(self, webhook: Webhook) -> str | None:
        return webhook.host if self._is_for_administrator() else None

    @extend_schema_field(serializers.ListField(child=serializers.CharField(), allow_null=True))
    def get_users(self, webhook: Webhook) -> list[str] | None:
        return sorted(user.username for user in webhook.users.all()) if self._is_for_administrator() else None

    def _is_for_administrator(self) -> bool:
        request = self.context.get("request")
        return request is None or request.user.is_superuser
