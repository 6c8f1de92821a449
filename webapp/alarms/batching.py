"""Gather the news of alarms into few messages. The caller holds the lock on the subscription."""

from datetime import datetime

from django.db.models import Count, Max, Min, Q

from webapp.alarms import pacing
from webapp.alarms.models import Alarm, Message, Notice, Subscription, Webhook


def note_over(alarm: Alarm, now: datetime) -> None:
    """Note that an alarm is over, for each destination that has been or will be told of it."""
    told = alarm.notices.values_list("webhook", flat=True)
    Notice.objects.bulk_create(Notice(alarm=alarm, webhook_id=pk, is_over=True, created=now) for pk in told)


def queue_messages(subscription: Subscription, now: datetime) -> None:
    """Note each open alarm for each destination that lacks it, and make the messages that are due."""
    user = subscription.user
    destinations = subscription.destinations()

    # What was meant for a destination that is no longer chosen is not sent when it is chosen again.
    is_chosen = Q(webhook__in=[webhook for webhook in destinations if webhook])
    if None in destinations:
        is_chosen |= Q(webhook=None)
    Notice.objects.filter(alarm__user=user, message=None).exclude(is_chosen).delete()

    for webhook in destinations:
        notices = Notice.objects.filter(alarm__user=user, webhook=webhook)
        untold = user.alarms.filter(closed=None).exclude(opened=None).exclude(pk__in=notices.values("alarm"))
        Notice.objects.bulk_create(Notice(alarm=alarm, webhook=webhook, created=now) for alarm in untold.order_by("pk"))

        if _is_due(subscription, webhook, now):
            message = Message.objects.create(user=user, webhook=webhook, created=now, next_try=now)
            notices.filter(message=None).update(message=message)


def _is_due(subscription: Subscription, webhook: Webhook | None, now: datetime) -> bool:
    """Whether the news for a destination has waited long enough for more to join it."""
    # One message at a time keeps their order, and a destination that was away for a day gets two and not a hundred.
    if subscription.user.alarm_messages.filter(webhook=webhook, is_test=False).exclude(next_try=None).exists():
        return False

    notices = Notice.objects.filter(alarm__user=subscription.user, webhook=webhook).order_by()
    for kind, oldest in notices.filter(message=None).values_list("alarm__kind").annotate(Min("created")):
        # Each kind has its own pause, so that failing jobs do not hold back the news of a stale map.
        recent = notices.filter(alarm__kind=kind, message__created__gt=now - pacing.MEMORY)
        earlier = recent.aggregate(count=Count("message", distinct=True), last=Max("message__created"))
        has_paused = not earlier["count"] or now - earlier["last"] >= pacing.pause_after_messages(earlier["count"])
        if has_paused and now - oldest >= pacing.check_interval():
            return True
    return False
