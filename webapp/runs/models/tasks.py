"""The steps of jobs, which workers take from the queue."""

from typing import Any

from django.contrib.auth.models import User
from django.db import models
from django.db.models.functions import Coalesce

from webapp.catalog.fields import OrderedJSONField
from webapp.runs.models.jobs import Export, Fetch, PredictionRun, Status, Study
from webapp.runs.models.positions import Position

AnyJob = PredictionRun | Study | Export | Fetch | Position


class Tasks(models.QuerySet["Task"]):
    def with_user(self) -> models.QuerySet[Any]:
        """Add `user_id`: the user whose job it is. A run or a download is that of its dataset's owner."""
        owners = ("run__dataset__owner", "study__owner", "export__owner", "fetch__dataset__owner", "position__owner")
        return self.annotate(user_id=Coalesce(*owners, output_field=models.IntegerField()))


class Task(models.Model):
    """One step of a job, which one worker at a time holds a lease on. It goes when its job ends."""

    class Kind(models.TextChoices):
        FETCH = "fetch"  # before a run: the download that the administrator made automatic
        FETCH_ALL = "fetch_all"  # before a run: the download that its user asked for
        DOWNLOAD = "download"  # the one step of a `Fetch`
        WINDOW = "window"  # one session; databases and logs know it by this name
        PIECE = "piece"  # a subtask of a large session; databases and logs know it by this name
        JOIN = "join"
        LIVE = "live"  # the one step of a live solution
        STUDY = "study"
        EXPORT = "export"
        POSITION = "position"

    run = models.ForeignKey(PredictionRun, models.CASCADE, null=True, related_name="tasks")
    study = models.ForeignKey(Study, models.CASCADE, null=True, related_name="tasks")
    export = models.ForeignKey(Export, models.CASCADE, null=True, related_name="tasks")
    fetch = models.ForeignKey(Fetch, models.CASCADE, null=True, related_name="tasks")
    position = models.ForeignKey(Position, models.CASCADE, null=True, related_name="tasks")
    kind = models.CharField(max_length=10, choices=Kind)
    #: The session's start and end in GPS seconds; null for a whole dataset of zenith delays.
    window = OrderedJSONField(null=True)
    status = models.CharField(max_length=10, choices=Status, default=Status.QUEUED, db_index=True)
    attempts = models.IntegerField(default=0)
    #: The key of the latest lease, and when its worker was last heard from.
    lease = models.UUIDField(null=True)
    heartbeat = models.DateTimeField(null=True)
    #: Earlier releases noted here when they told Celery of it. Messages now name no task.
    sent = models.DateTimeField(null=True)
    progress = models.FloatField(default=0.0)
    #: A finished session's result or why it has none, and the engine that processed it.
    part = models.FileField(max_length=300, blank=True)
    error = models.TextField(blank=True)
    engine_version = models.CharField(max_length=20, blank=True)
    #: The map of a run's only session, which its page shows until the run ends.
    preview = models.FileField(max_length=300, blank=True, db_default="")
    #: A subtask's parent is its session's task. `given` names the subtask's input, and on the parent the shared input.
    parent = models.ForeignKey("self", models.CASCADE, null=True, related_name="pieces")
    given = models.FileField(max_length=300, blank=True)
    #: The name of a subtask's step in the engine, such as "solve clusters".
    step = models.CharField(max_length=40, blank=True, db_default="")

    objects = Tasks.as_manager()

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"Task {self.pk} ({self.kind})"

    @property
    def job(self) -> AnyJob:
        job = self.run or self.study or self.export or self.fetch or self.position
        assert job
        return job

    @property
    def session(self) -> tuple[float, float] | None:
        """The column `window`, as the engine takes it."""
        if not self.window:
            return None
        start, end = self.window
        return start, end


class Turn(models.Model):
    """When a worker last took a task of a user. It outlives the tasks, so that the users can take turns."""

    user = models.OneToOneField(User, models.CASCADE, primary_key=True, related_name="+")
    served = models.DateTimeField()

    def __str__(self) -> str:
        return f"Turn of user {self.user_id}"
