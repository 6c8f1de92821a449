"""What feeds a live dataset, and how that is doing."""

from datetime import timedelta
from pathlib import Path

from django.db import models
from django.utils import timezone

from webapp.catalog.cleaning import spool_folder
from webapp.catalog.fields import OrderedJSONField
from webapp.catalog.models import Asker, Dataset
from webapp.runs.models import PredictionRun, Status
from webapp.sources.streams.address import Address

#: `live` counts as stopped once it has been silent for this long.
_SILENCE = timedelta(seconds=30)
#: `serve` starts `live` only once there is a feed, which may take this long on a busy machine.
_START = timedelta(seconds=60)


class Feeds(models.QuerySet["Feed"]):
    def readable_by(self, user: Asker) -> "Feeds":
        return self.filter(dataset__in=Dataset.objects.readable_by(user))


class Feed(models.Model):
    """Makes a dataset live. It has the dataset's id."""

    dataset = models.OneToOneField(Dataset, models.CASCADE, primary_key=True, related_name="feed")
    #: A folder on the machine of `live` whose files also feed it, with their hints.
    folder = models.TextField(blank=True)
    hints = OrderedJSONField(default=dict)
    #: The options of its live solutions and its full days.
    options = OrderedJSONField(default=dict)

    #: When something was last added to it.
    set_up_at = models.DateTimeField(null=True)
    #: When `live` was last heard from.
    heartbeat = models.DateTimeField(null=True)
    #: The solution that is under way, and when its data were complete.
    awaited = models.ForeignKey(PredictionRun, models.SET_NULL, null=True, related_name="+")
    awaited_since = models.DateTimeField(null=True)
    #: Why the last solution could not be made; and what else is amiss, such as a file that was not taken.
    problem = models.TextField(blank=True)
    notes = OrderedJSONField(default=list)
    #: The time from the last solution's data to its map.
    latency_s = models.FloatField(null=True)
    solved = models.BigIntegerField(default=0)
    failed = models.BigIntegerField(default=0)
    skipped = models.BigIntegerField(default=0)
    #: The error of the last solution that ended, if it failed.
    failure = models.TextField(blank=True)

    objects = Feeds.as_manager()

    class Meta:
        ordering = ["-dataset_id"]

    def __str__(self) -> str:
        return f"Feed of dataset {self.pk}"

    @property
    def spool_folder(self) -> Path:
        return spool_folder(self.dataset.key)

    @property
    def is_running(self) -> bool:
        return self.heartbeat is not None and timezone.now() - self.heartbeat < _SILENCE

    @property
    def is_starting(self) -> bool:
        is_new = self.set_up_at is not None and timezone.now() - self.set_up_at < _START
        return is_new and not self.is_running

    def solutions(self) -> models.QuerySet[PredictionRun]:
        """The finished live solutions, the newest first."""
        return PredictionRun.objects.light().filter(dataset=self.pk, status=Status.DONE).exclude(live_until=None)


class Addressed(models.Model):
    """The columns of a stream's address."""

    mount = models.CharField(max_length=100)
    host = models.CharField(max_length=255)
    port = models.IntegerField()
    tls = models.BooleanField(default=False)
    user = models.TextField(blank=True)
    #: The caster needs it as it is, so it cannot be hashed. No page, route or log has it.
    password = models.TextField(blank=True)

    class Meta:
        abstract = True

    @property
    def address(self) -> Address:
        return Address(self.host, self.port, self.mount, self.tls, self.user, self.password)


class Stream(Addressed):
    """One mount point of a caster. Its name is that of the station."""

    feed = models.ForeignKey(Feed, models.CASCADE, related_name="streams")
    #: Whether it was taken from its caster's table, and named by nobody. Only such a stream may be dropped.
    from_table = models.BooleanField(default=False)

    connected = models.BooleanField(default=False)
    error = models.TextField(blank=True)
    #: When its last message came, and the time of its latest observations.
    heard = models.DateTimeField(null=True)
    newest = models.DateTimeField(null=True)
    #: The tracked satellites, by the system's letter.
    satellites = OrderedJSONField(default=dict)
    #: The `start` and `end` of the latest ones.
    gaps = OrderedJSONField(default=list)
    gap_count = models.BigIntegerField(default=0)
    failures = models.BigIntegerField(default=0)
    received_bytes = models.BigIntegerField(default=0)
    garbage_bytes = models.BigIntegerField(default=0)

    class Meta:
        ordering = ["feed_id", "mount"]
        constraints = [models.UniqueConstraint(fields=["feed", "mount"], name="one_stream_per_mount_point")]

    def __str__(self) -> str:
        return self.mount


class DroppedStream(Addressed):
    """A stream from a caster's table that never sent. It is no longer asked for, and can be taken back."""

    feed = models.ForeignKey(Feed, models.CASCADE, related_name="dropped_streams")
    reason = models.TextField()
    dropped_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ["feed_id", "mount"]

    def __str__(self) -> str:
        return self.mount


class ExpiredFile(models.Model):
    """A file of a feed's folder whose copy was removed for its age. It is not taken again while it lies there."""

    feed = models.ForeignKey(Feed, models.CASCADE, related_name="expired_files")
    name = models.TextField()
    size = models.BigIntegerField()

    def __str__(self) -> str:
        return self.name
