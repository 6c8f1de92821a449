"""The records of runs, studies, exports and downloads."""

from datetime import datetime
from typing import TYPE_CHECKING, Any, Self

from django.contrib.auth.models import User
from django.db import models
from django.urls import reverse

from engine.geodesy.time import from_datetime
from webapp.catalog.fields import OrderedJSONField
from webapp.catalog.models import Asker, Dataset

if TYPE_CHECKING:
    from engine.pipeline.result import Result

STUDY_KINDS = [(kind, kind) for kind in ("repeatability", "kinematic", "budget", "bias", "models", "tec")]


class Status(models.TextChoices):
    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


ACTIVE = (Status.QUEUED, Status.RUNNING)
#: The stage of a run that has a result, but not for all of its days.
DONE_IN_PART = "Done in part"


class Job(models.Model):
    """The record of work that is done in the background, and of all that went into it."""

    status = models.CharField(max_length=10, choices=Status, default=Status.QUEUED, db_index=True)
    stage = models.CharField(max_length=60, default="Waiting for a worker")
    progress = models.FloatField(default=0.0, help_text="From 0 to 1.")
    error = models.TextField(blank=True)
    warnings = OrderedJSONField(default=list)
    options = OrderedJSONField(default=dict)
    #: The name, kind, hash and hints of each file.
    inputs = OrderedJSONField(default=list)
    corrections = OrderedJSONField(default=dict)
    engine_version = models.CharField(max_length=20, blank=True)
    simulated = models.BooleanField(default=False)
    created = models.DateTimeField(auto_now_add=True)
    started = models.DateTimeField(null=True)
    finished = models.DateTimeField(null=True)

    class Meta:
        abstract = True
        ordering = ["-id"]

    @property
    def is_active(self) -> bool:
        return self.status in ACTIVE

    def if_active(self) -> models.QuerySet[Self]:
        """Select the job's row while it is active. An update through this cannot revive a cancelled job."""
        return type(self)._default_manager.filter(pk=self.pk, status__in=ACTIVE)


class Runs(models.QuerySet["PredictionRun"]):
    def readable_by(self, user: Asker) -> "Runs":
        return self.filter(dataset__in=Dataset.objects.readable_by(user))

    def light(self) -> "Runs":
        """Defer the large columns, which lists do not show."""
        return self.select_related("dataset").defer("inputs", "diagnostics", "corrections", "rtk")


class PredictionRun(Job):
    """One processing of a dataset. The row has its summary, and the array file in `result` has its delay field."""

    dataset = models.ForeignKey(Dataset, models.CASCADE, related_name="runs")
    day = models.DateField(null=True, blank=True, help_text="The one GPS day to process; by default all.")
    span_start = models.DateTimeField(null=True, blank=True, help_text="The start of the span that was asked for.")
    span_end = models.DateTimeField(null=True, blank=True, help_text="The end of the span that was asked for.")
    live_until = models.DateTimeField(
        null=True, help_text="Of a live solution: the moment up to which it may use data."
    )
    anchor = models.CharField(max_length=10, blank=True)
    background = models.CharField(max_length=30, blank=True)
    start = models.DateTimeField(null=True)
    end = models.DateTimeField(null=True)
    #: The box in which it can answer, in degrees; east may pass 180.
    reach_west = models.FloatField(null=True)
    reach_east = models.FloatField(null=True)
    reach_south = models.FloatField(null=True)
    reach_north = models.FloatField(null=True)
    bounds = OrderedJSONField(null=True)
    ambiguities = OrderedJSONField(null=True)
    #: A score for each kind of validation; in each score, `<method>_mm` for each method.
    validation = OrderedJSONField(default=dict)
    verdict = OrderedJSONField(default=list)
    #: Those of the warnings that are only notes. It is null until the run is done, and for an earlier release's run.
    notes = OrderedJSONField(null=True, editable=False)
    comparisons = OrderedJSONField(default=list)
    diagnostics = OrderedJSONField(default=dict)
    #: The validation of the ionosphere and of virtual stations; None for a run with no fixed phases.
    rtk = OrderedJSONField(null=True)
    result = models.FileField(max_length=300, blank=True)
    #: The size of that file in bytes, which counts toward the storage of the dataset's owner.
    result_size = models.BigIntegerField(default=0, db_default=0, editable=False)
    pinned = models.BooleanField(default=False, help_text="`/delay/` answers from it ahead of its owner's other runs.")
    left_out = OrderedJSONField(
        default=list,
        help_text="The `start`, `end` and `error` of each day that failed. With any, a run is only done in part.",
    )
    interrupted = models.BooleanField(
        default=False,
        help_text="Work was lost to a limit of time or memory, the storage or a fault, so another run may succeed.",
    )

    #: This is no column. `previews.with_preview` sets it on a copy of an unfinished run.
    preview: "Result | None" = None

    objects = Runs.as_manager()

    class Meta(Job.Meta):
        indexes = [models.Index(fields=["start", "end"])]

    def __str__(self) -> str:
        return f"Run {self.pk}"

    def get_absolute_url(self) -> str:
        return reverse("run", args=[self.pk])

    @property
    def is_live(self) -> bool:
        return self.live_until is not None

    @property
    def credits(self) -> list[str]:
        """The providers of its downloaded files."""
        return list(dict.fromkeys(entry["credit"] for entry in self.inputs if entry.get("credit")))

    def get_status_display(self) -> str:  # type: ignore[no-redef]  # in place of the one that Django makes
        return DONE_IN_PART if self.left_out else Status(self.status).label

    @property
    def background_title(self) -> str:
        """The background in words; empty until the run is done."""
        from engine.atmosphere.background import background_title  # here, so that the models do not load the engine

        return background_title(self.background)

    @property
    def headline(self) -> dict | None:
        """The score of the corrections' gain in the verdict: that against the nearest reference, where there is one."""
        scores = self.validation
        return scores.get("nearest_reference") or scores.get("new_station") or scores.get("zenith")


class Studies(models.QuerySet["Study"]):
    def readable_by(self, user: Asker) -> "Studies":
        """A study of a dataset is as readable as the dataset; any other is its owner's alone."""
        if user.is_superuser:
            return self.all()

        of_readable_dataset = models.Q(dataset__in=Dataset.objects.readable_by(user))
        if user.pk is None:  # not signed in
            return self.filter(of_readable_dataset)

        personal = models.Q(dataset=None, owner_id=user.pk)
        return self.filter(of_readable_dataset | personal)


class Study(Job):
    """One question of `engine.studies`, asked of a dataset, of a run, or of nothing but its options."""

    kind = models.CharField(max_length=20, choices=STUDY_KINDS)
    owner = models.ForeignKey(User, models.CASCADE, related_name="studies")
    dataset = models.ForeignKey(Dataset, models.CASCADE, null=True, blank=True, related_name="studies")
    run = models.ForeignKey(PredictionRun, models.SET_NULL, null=True, blank=True, related_name="studies")
    findings = OrderedJSONField(default=dict)
    #: What is too large for the row: its downloads, and its model for queries.
    arrays = models.FileField(max_length=300, blank=True)

    objects = Studies.as_manager()

    class Meta(Job.Meta):
        verbose_name_plural = "studies"

    def __str__(self) -> str:
        return f"Study {self.pk} ({self.kind})"

    def get_absolute_url(self) -> str:
        return reverse("study", args=[self.pk])

    def is_writable_by(self, user: Asker) -> bool:
        return user.is_superuser or user.pk == self.owner_id


class Exports(models.QuerySet["Export"]):
    def readable_by(self, user: Asker) -> "Exports":
        """An export is its owner's alone, for as long as the owner may read the dataset."""
        owned = self if user.is_superuser else self.filter(owner_id=user.pk or 0)
        readable = Dataset.objects.readable_by(user)
        return owned.filter(models.Q(run__dataset__in=readable) | models.Q(dataset__in=readable))


class Export(Job):
    """A file that is written in the background. `options` has the choices, with times in ISO 8601."""

    #: It comes either from one run, or from a dataset's record.
    run = models.ForeignKey(PredictionRun, models.CASCADE, null=True, related_name="exports")
    dataset = models.ForeignKey(Dataset, models.CASCADE, null=True, related_name="exports")
    owner = models.ForeignKey(User, models.CASCADE, related_name="exports")
    format = models.CharField(max_length=30)
    file = models.FileField(max_length=300, blank=True)
    #: For `insar-delay`: the scene's geometry as it was sent. Its name is in the options.
    like = models.FileField(max_length=300, blank=True)
    #: The name under which it is sent, and its size in bytes.
    file_name = models.CharField(max_length=100, blank=True)
    size = models.BigIntegerField(null=True)
    #: Of an InSAR format: the verdict in words, and a row for each date.
    verdict = OrderedJSONField(null=True, blank=True)
    #: For one that was ordered from a public network: the download, whose run it waits for.
    after = models.ForeignKey("Fetch", models.SET_NULL, null=True, blank=True, related_name="exports")

    objects = Exports.as_manager()

    def __str__(self) -> str:
        return f"Export {self.pk}"

    def get_absolute_url(self) -> str:
        return reverse("export", args=[self.pk])

    @property
    def awaited(self) -> "Fetch | PredictionRun | None":
        """For one that was ordered from a public network: the download or the run that is still under way."""
        job = self.after and (self.run or self.after)
        return job if job and job.is_active else None

    @property
    def choices(self) -> dict[str, Any]:
        """The options as the engine takes them, with times in GPS seconds."""
        times = [from_datetime(datetime.fromisoformat(text)) for text in self.options.get("times", [])]
        ends = [key for key in ("start", "end") if key in self.options]
        span = {key: from_datetime(datetime.fromisoformat(self.options[key])) for key in ends}
        return self.options | {"times": times} | span


class Fetch(Job):
    """A download into a dataset. `options` has the choices of `fetching.start_fetch` or `start_network`."""

    dataset = models.ForeignKey(Dataset, models.CASCADE, related_name="fetches")
    #: The run that followed it, if one was asked for.
    run = models.ForeignKey(PredictionRun, models.SET_NULL, null=True, blank=True, related_name="+")
    #: The name and the origin of each file that it added.
    files = OrderedJSONField(default=list)

    class Meta(Job.Meta):
        verbose_name_plural = "fetches"

    def __str__(self) -> str:
        return f"Download {self.pk}"

    def get_absolute_url(self) -> str:
        return reverse("fetch", args=[self.pk])
