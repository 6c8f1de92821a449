"""Send the messages that are due, and try the failed ones again. Any number of processes may do that at once."""

import logging
from collections.abc import Callable
from datetime import timedelta

from django.db.models import F, QuerySet
from django.utils import timezone

from webapp.alarms import channels, pacing, wording
from webapp.alarms.models import Alarm, Message, Subscription

#: A message whose sender has died is tried again after this long. No living attempt takes as long.
_CLAIM = timedelta(minutes=3)
_log = logging.getLogger("tropnet.alarms")


def deliver_due(messages: QuerySet[Message] | None = None, should_stop: Callable[[], bool] = lambda: False) -> None:
    """Send those of these messages that are due; by default, of all. New ones go before those that have failed."""
    messages = Message.objects.all() if messages is None else messages
    due = messages.filter(next_try__lte=timezone.now()).order_by("attempts", "pk")
    for pk in list(due.values_list("pk", flat=True)):
        if should_stop():
            return

        # One statement both tests and takes, so of two processes only one sends.
        now = timezone.now()
        row = Message.objects.filter(pk=pk)
        claim = {"next_try": now + _CLAIM, "is_under_way": True, "attempts": F("attempts") + 1}
        is_taken = row.filter(next_try__lte=now).update(**claim)
        if is_taken and (message := row.select_related("user", "webhook").first()):
            _attempt(message)


def _attempt(message: Message) -> None:
    row = Message.objects.filter(pk=message.pk)
    content = _content_if_allowed(message)
    if content is None:
        row.delete()
        return

    try:
        channels.send(message, content)
    except channels.DeliveryError as error:
        next_try = None if message.is_test else timezone.now() + pacing.pause_after_failures(message.attempts)
        row.update(error=str(error), next_try=next_try, is_under_way=False)
        fields = {"message_id": message.pk, "destination": message.destination, "cause": error.cause}
        _log.warning("An alarm's message could not be delivered.", extra={"fields": fields})
        return

    row.update(sent=timezone.now(), next_try=None, error="", is_under_way=False)
    if message.is_test:  # the destination works, so what has failed there need not wait longer
        failed = Message.objects.filter(webhook=message.webhook, user=message.user, is_under_way=False)
        failed.exclude(next_try=None).update(next_try=timezone.now())


def _content_if_allowed(message: Message) -> wording.Content | None:
    """Write the message from what its user may read now. None if that is nothing, or it is no longer wanted there."""
    subscription = Subscription.objects.filter(user=message.user).first()
    if subscription is None or message.webhook not in subscription.destinations():
        return None
    if message.is_test:
        return wording.of_test()

    readable = message.notices.filter(alarm__in=Alarm.objects.readable_by(message.user))
    notices = list(readable.select_related("alarm__dataset"))
    return wording.of_notices(notices) if notices else None
