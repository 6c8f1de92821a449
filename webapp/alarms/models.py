"""Who wants to be told what, the alarms, and the messages that tell of them."""

import uuid
from urllib.parse import urlsplit

from django.contrib.auth.models import User
from django.db import models
from django.db.models.deletion import Collector

from webapp.catalog.fields import OrderedJSONField
from webapp.catalog.models import Dataset


class Kind(models.TextChoices):
    STALE = "stale", "A live map is stale"
    SICK = "sick", "A station is sick or silent"
    MOVED = "moved", "A station has moved"
    FAILED = "failed", "A job has failed"


class Webhooks(models.QuerySet["Webhook"]):
    def offered_to(self, user: User) -> "Webhooks":
        if user.is_superuser:
            return self.all()
        return self.filter(models.Q(for_everyone=True) | models.Q(pk__in=user.offered_webhooks.values("pk")))


class Webhook(models.Model):
    """An address that an administrator has entered. Users know it by its name alone."""

    name = models.CharField(max_length=100, unique=True)
    #: It often holds a secret. No page, route or log has it.
    address = models.TextField()
    for_everyone = models.BooleanField(default=False)
    users = models.ManyToManyField(User, blank=True, related_name="offered_webhooks")

    objects = Webhooks.as_manager()

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name

    @property
    def host(self) -> str:
        return urlsplit(self.address).hostname or ""


class Subscription(models.Model):
    """What a user has asked to be told, and where. Without one, nothing is checked or sent."""

    user = models.OneToOneField(User, models.CASCADE, primary_key=True, related_name="subscription")
    kinds = OrderedJSONField(default=list)
    #: Whether it covers all that the user owns, now and later. `datasets` are covered in any case.
    all_datasets = models.BooleanField(default=True)
    datasets = models.ManyToManyField(Dataset, blank=True, related_name="+")
    by_mail = models.BooleanField(default=False)
    webhooks = models.ManyToManyField(Webhook, blank=True, related_name="+")
    #: Jobs that failed before this raise no alarm.
    failures_since = models.DateTimeField(null=True)
    #: When the last check that was stored began.
    checked = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return f"Subscription of user {self.pk}"

    def watched(self) -> models.QuerySet[Dataset]:
        """The datasets that it covers. A reader may not pass a dataset's alarms on, so each must be writable."""
        is_chosen = models.Q(pk__in=self.datasets.values("pk"))
        if self.all_datasets:
            is_chosen |= models.Q(owner=self.user)
        return Dataset.objects.writable_by(self.user).filter(is_chosen)

    def destinations(self) -> list[Webhook | None]:
        """The chosen webhooks that are still offered to the user; and None for mail, if that is chosen."""
        if not self.user.is_active:
            return []
        mail: list[Webhook | None] = [None] if self.by_mail else []
        return [*mail, *Webhook.objects.offered_to(self.user).filter(pk__in=self.webhooks.values("pk"))]


class Alarms(models.QuerySet["Alarm"]):
    def readable_by(self, user: User) -> "Alarms":
        """An alarm is its user's alone, for as long as that user may read the dataset."""
        is_readable = models.Q(dataset=None) | models.Q(dataset__in=Dataset.objects.readable_by(user))
        return self.filter(is_readable, user=user).exclude(opened=None)


def unless_told_and_open(collector: Collector, field: models.Field, alarms: models.QuerySet, using: str) -> None:
    """Delete alarms with their dataset, except those whose end somebody waits to hear. The next check ends those."""
    awaited_ids = list(alarms.filter(closed=None, notices__message__sent__isnull=False).values_list("pk", flat=True))
    models.SET_NULL(collector, field, alarms.filter(pk__in=awaited_ids), using)
    models.CASCADE(collector, field, alarms.exclude(pk__in=awaited_ids), using)


class Alarm(models.Model):
    """One trouble, from when it was first seen until it was over."""

    user = models.ForeignKey(User, models.CASCADE, related_name="alarms")
    #: Null for a job that belongs to no dataset, and once the dataset is deleted.
    dataset = models.ForeignKey(Dataset, unless_told_and_open, null=True, related_name="alarms")
    kind = models.CharField(max_length=10, choices=Kind)
    #: Tells one trouble from another, whatever their words are.
    key = models.CharField(max_length=300)
    #: The station or the job; what is wrong, in a few words; why; and the path of the page that shows it.
    subject = models.TextField(blank=True)
    title = models.TextField()
    detail = models.TextField(blank=True)
    page = models.TextField()

    first_seen = models.DateTimeField()
    #: Null until it has lasted long enough to be told.
    opened = models.DateTimeField(null=True)
    #: Since when the checks have not found it. It is closed once that has lasted long enough.
    clear_since = models.DateTimeField(null=True)
    closed = models.DateTimeField(null=True)

    objects = Alarms.as_manager()

    class Meta:
        ordering = ["-id"]
        constraints = [
            models.UniqueConstraint(fields=["user", "key"], condition=models.Q(closed=None), name="one_open_alarm")
        ]

    def __str__(self) -> str:
        return self.title


class Message(models.Model):
    """One mail, or one request to a webhook.

    It holds no text. That is written from its alarms when it is sent, so it tells only what its user may still read.
    """

    user = models.ForeignKey(User, models.CASCADE, related_name="alarm_messages")
    #: Null for mail.
    webhook = models.ForeignKey(Webhook, models.CASCADE, null=True, related_name="messages")
    #: The same in each attempt, so that a receiver can drop a repeat.
    key = models.UUIDField(default=uuid.uuid4, editable=False)
    is_test = models.BooleanField(default=False)
    created = models.DateTimeField()
    attempts = models.IntegerField(default=0)
    #: Null once it is sent, and for a test that has failed.
    next_try = models.DateTimeField(null=True, db_index=True)
    #: Whether a process has taken it. `next_try` is then when that process counts as dead.
    is_under_way = models.BooleanField(default=False)
    sent = models.DateTimeField(null=True)
    #: Why the last attempt failed.
    error = models.TextField(blank=True)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return f"Message {self.pk}"

    @property
    def destination(self) -> str:
        return f"Webhook {self.webhook}" if self.webhook else "Mail"

    @property
    def status(self) -> str:
        if self.sent:
            return "sent"
        if self.next_try is None:
            return "failed"
        return "retrying" if self.error else "waiting"


class Notice(models.Model):
    """The news for one destination that an alarm has opened, or that it is over."""

    alarm = models.ForeignKey(Alarm, models.CASCADE, related_name="notices")
    #: Null for mail.
    webhook = models.ForeignKey(Webhook, models.CASCADE, null=True, related_name="+")
    is_over = models.BooleanField(default=False)
    created = models.DateTimeField()
    #: Null while it waits to be gathered with others.
    message = models.ForeignKey(Message, models.CASCADE, null=True, related_name="notices")

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"Notice {self.pk}"
