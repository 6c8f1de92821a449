"""Check each subscription, and open and close its alarms. Any number of processes may do that at once."""

import logging
from collections import Counter
from datetime import datetime, timedelta

from django.db import InterfaceError, OperationalError, transaction
from django.db.models import Q
from django.urls import reverse
from django.utils import timezone

from webapp.alarms import batching, conditions, failures, pacing
from webapp.alarms.conditions import Condition, Findings
from webapp.alarms.models import Alarm, Kind, Notice, Subscription
from webapp.catalog.models import Dataset

_HISTORY = timedelta(days=90)
_TEXTS = ("subject", "title", "detail", "page")
_DATABASE_AWAY = (OperationalError, InterfaceError)
_log = logging.getLogger("tropnet.alarms")


def check_due() -> None:
    """Check the subscriptions that no process has checked lately."""
    is_due = Q(checked=None) | Q(checked__lte=timezone.now() - pacing.check_interval())
    for subscription in Subscription.objects.filter(is_due, user__is_active=True).select_related("user"):
        try:
            check(subscription)
        except _DATABASE_AWAY:
            raise
        except Exception:  # one user's fault must not silence the others' alarms
            _log.exception("A user's alarms could not be checked.", extra={"fields": {"user": subscription.pk}})


def check(subscription: Subscription) -> None:
    """Look at all that a subscription covers, bring its alarms up to date, and queue the messages that are due."""
    now = timezone.now()
    findings = _look(subscription)

    with transaction.atomic():
        # This locks the row, so checks take turns. One that another has overtaken, or whose choices were changed
        # meanwhile, stores nothing.
        unchanged = Subscription.objects.filter(pk=subscription.pk, checked=subscription.checked)
        if not unchanged.update(checked=now):
            return
        subscription.checked = now

        _end_those_of_deleted_datasets(subscription, now)
        _forget(subscription, now)
        _advance_alarms(subscription, findings, now)
        batching.queue_messages(subscription, now)


def _look(subscription: Subscription) -> Findings:
    found = failures.of_jobs(subscription) if Kind.FAILED in subscription.kinds else []
    unknown = []
    for dataset in subscription.watched() if subscription.kinds else []:
        try:
            findings = conditions.of_dataset(dataset, subscription.kinds)
        except _DATABASE_AWAY:
            raise
        except Exception:  # as when a result is damaged, or the storage is away
            _log.exception("A dataset could not be checked.", extra={"fields": {"dataset": dataset.pk}})
            findings = Findings([], [conditions.key_of(dataset.pk)])
        found += findings.conditions
        unknown += findings.unknown
    return Findings(found, unknown)


def _end_those_of_deleted_datasets(subscription: Subscription, now: datetime) -> None:
    """End the alarms that have lost their dataset. Their keys still begin with its id."""
    for alarm in subscription.user.alarms.filter(closed=None, dataset=None, key__regex="^[0-9]"):
        dataset_id, _, _ = alarm.key.partition("/")
        alarm.title += f" (dataset {dataset_id} was deleted)"
        alarm.detail = ""
        alarm.page = reverse("alarms")
        alarm.clear_since = alarm.closed = now
        alarm.save()
        batching.note_over(alarm, now)


def _forget(subscription: Subscription, now: datetime) -> None:
    """Delete what is old or no longer the user's to read, and close in silence what is no longer asked for."""
    user = subscription.user
    user.alarms.exclude(dataset=None).exclude(dataset__in=Dataset.objects.readable_by(user)).delete()
    user.alarms.filter(closed__lt=now - _HISTORY).delete()

    # The message of an open alarm stays, as the record that it has been told.
    of_open_alarms = Notice.objects.filter(alarm__user=user, alarm__closed=None).exclude(message=None)
    old_messages = user.alarm_messages.filter(created__lt=now - _HISTORY, next_try=None)
    old_messages.exclude(pk__in=of_open_alarms.values("message")).delete()

    # A user's own study or export may be of a dataset that is not watched.
    is_own_job = Q(kind=Kind.FAILED, key__regex="/(study|export|position)/")
    is_wanted = Q(kind__in=subscription.kinds) & (is_own_job | Q(dataset=None) | Q(dataset__in=subscription.watched()))
    unwanted = user.alarms.exclude(pk__in=user.alarms.filter(is_wanted).values("pk"))
    Notice.objects.filter(alarm__in=unwanted, message__sent=None).delete()
    unwanted.filter(opened=None).delete()
    unwanted.filter(closed=None).update(closed=now)


def _advance_alarms(subscription: Subscription, findings: Findings, now: datetime) -> None:
    user = subscription.user
    present = {condition.key: condition for condition in findings.conditions}
    alarms = {alarm.key: alarm for alarm in user.alarms.filter(closed=None)}
    recent_counts = Counter(user.alarms.filter(closed__gt=now - pacing.MEMORY).values_list("key", flat=True))

    for key, condition in present.items():
        new = Alarm(user=user, dataset_id=condition.dataset_id, kind=condition.kind, key=key, first_seen=now)
        _note_present(alarms.get(key, new), condition, now)

    for key, alarm in alarms.items():
        if key not in present and not key.startswith(tuple(findings.unknown)):
            _note_absent(alarm, recent_counts[key], now)


def _note_present(alarm: Alarm, condition: Condition, now: datetime) -> None:
    has_lasted = not condition.may_pass or now - alarm.first_seen >= pacing.delay()
    columns = {name: getattr(condition, name) for name in _TEXTS}
    columns |= {"clear_since": None, "opened": alarm.opened or (now if has_lasted else None)}

    if any(getattr(alarm, name) != value for name, value in columns.items()):
        for name, value in columns.items():
            setattr(alarm, name, value)
        alarm.save()


def _note_absent(alarm: Alarm, earlier_count: int, now: datetime) -> None:
    clear_since = alarm.clear_since or now

    # A job that has been made good cannot flap.
    is_job = alarm.kind == Kind.FAILED and alarm.subject
    if not is_job and now - clear_since < pacing.time_to_close(earlier_count):
        if alarm.clear_since is None:
            Alarm.objects.filter(pk=alarm.pk).update(clear_since=now)
    elif alarm.opened is None:
        alarm.delete()
    else:
        Alarm.objects.filter(pk=alarm.pk).update(clear_since=clear_since, closed=now)
        batching.note_over(alarm, now)
