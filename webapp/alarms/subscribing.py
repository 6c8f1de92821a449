"""Change what a user is told, and send a test. The page, the API and the command all come here."""

from collections.abc import Sequence
from datetime import timedelta

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.core.validators import MaxLengthValidator, validate_email
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from engine.core.errors import InputError, listed, quoted
from webapp.alarms import channels, pacing
from webapp.alarms.models import Kind, Message, Subscription, Webhook
from webapp.catalog.models import Dataset

#: A user may send no more tests than this in an hour to one destination, which may be others' too.
_MOST_TESTS = 10
_MOST_ADDRESS_CHARACTERS = 254


def subscription_of(user: User) -> Subscription:
    """Find the user's subscription, or make one that is not saved and asks for nothing."""
    return Subscription.objects.filter(user=user).select_related("user").first() or Subscription(user=user)


def is_unchecked(subscription: Subscription) -> bool:
    """Whether alarms are asked for, and no process has checked them for a while."""
    if not subscription.kinds or subscription.checked is None:
        return False
    return timezone.now() - subscription.checked > pacing.delay()


def subscribe(
    user: User,
    *,
    kinds: Sequence[str] | None = None,
    all_datasets: bool | None = None,
    datasets: Sequence[int] | None = None,
    by_mail: bool | None = None,
    mail_address: str | None = None,
    webhooks: Sequence[str] | None = None,
) -> Subscription:
    """Change the choices that are given, all of them or none. Whoever first gives only a destination gets all kinds."""
    with transaction.atomic():
        Subscription.objects.get_or_create(user=user)
        subscription = Subscription.objects.select_for_update().get(user=user)
        if mail_address is not None:
            _change_own_address(subscription.user, mail_address.strip())

        covered_before = set(subscription.watched()) if Kind.FAILED in subscription.kinds else None
        if kinds is None and not subscription.kinds and (by_mail or webhooks):
            kinds = Kind.values
        if kinds is not None:
            subscription.kinds = _checked_kinds(kinds)

        if datasets is not None:
            subscription.datasets.set(_checked_datasets(user, datasets))
        if all_datasets is not None or datasets:
            subscription.all_datasets = bool(all_datasets)

        if by_mail and not subscription.by_mail and (hindrance := channels.mail_hindrance(subscription.user)):
            raise hindrance
        if by_mail is not None:
            subscription.by_mail = by_mail
        if webhooks is not None:
            subscription.webhooks.set(_checked_webhooks(user, webhooks))

        # Failures from before they were asked for are not told. A new `checked` voids any check that is under way.
        if covered_before is None or not covered_before.issuperset(subscription.watched()):
            subscription.failures_since = timezone.now()
        subscription.checked = timezone.now() - pacing.check_interval()
        subscription.save()
    return subscription


def queue_test(user: User) -> QuerySet[Message]:
    """Queue a test for each of the user's destinations. It is tried once."""
    now = timezone.now()
    with transaction.atomic():
        subscription = Subscription.objects.select_for_update().filter(user=user).first()
        destinations = subscription.destinations() if subscription else []
        if not destinations:
            raise InputError("There is nowhere to send a test.", "Choose mail or a webhook first.")

        recent = user.alarm_messages.filter(is_test=True, created__gt=now - timedelta(hours=1))
        if any(recent.filter(webhook=webhook).count() >= _MOST_TESTS for webhook in destinations):
            raise InputError(f"There have been {_MOST_TESTS} tests in the last hour.", "Try again later.")

        tests = [Message(user=user, webhook=one, is_test=True, created=now, next_try=now) for one in destinations]
        Message.objects.bulk_create(tests)
    return Message.objects.filter(key__in=[test.key for test in tests])


def _change_own_address(user: User, address: str) -> None:
    """Only an administrator enters an address, so that the site cannot be made to write to strangers."""
    if address == user.email:
        return
    if not user.is_superuser:
        raise InputError("Only an administrator changes an account's mail address.", "Ask one to enter it.")
    set_mail_address(user, address)


def set_mail_address(user: User, address: str) -> None:
    """Give an account this address, or none. The caller has the right to."""
    try:
        if address:
            validate_email(address)
            MaxLengthValidator(_MOST_ADDRESS_CHARACTERS)(address)
    except ValidationError:
        raise InputError(f"{quoted(address)} is no mail address.", "Write it as name@example.org.") from None

    user.email = address
    user.save(update_fields=["email"])


def _checked_kinds(kinds: Sequence[str]) -> list[str]:
    for kind in kinds:
        if kind not in Kind.values:
            raise InputError(f"There is no kind of alarm {quoted(kind)}.", f"The kinds are {listed(Kind.values)}.")
    return [kind for kind in Kind.values if kind in kinds]


def _checked_datasets(user: User, ids: Sequence[int]) -> Sequence[int]:
    allowed = set(Dataset.objects.writable_by(user).values_list("pk", flat=True))
    for pk in ids:
        if pk not in allowed:
            raise InputError(f"You own no dataset {pk}.", "Alarms are for a dataset's owner. Choose among your own.")
    return ids


def _checked_webhooks(user: User, names: Sequence[str]) -> list[Webhook]:
    offered = {webhook.name: webhook for webhook in Webhook.objects.offered_to(user)}
    for name in names:
        if name not in offered:
            remedy = f"Choose among {listed(offered)}." if offered else "Ask an administrator to enter one."
            raise InputError(f"No webhook {quoted(name)} is offered to you.", remedy)
    return [offered[name] for name in names]
