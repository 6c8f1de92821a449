import uuid
from contextlib import suppress
from functools import cached_property
from typing import Any

from django.contrib.auth.models import AnonymousUser, Group, User
from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import IntegrityError, OperationalError, models, transaction
from django.urls import reverse

from webapp.catalog.fields import OrderedJSONField

Asker = User | AnonymousUser
_DELETION_TRIES = 3


class Display(AnonymousUser):
    """A wall display: a visitor who may also read one dataset that is not public."""

    def __init__(self, dataset_id: int) -> None:
        self.dataset_id = dataset_id


def within(low: float, high: float) -> list[Any]:
    return [MinValueValidator(low), MaxValueValidator(high)]


class Circle(models.IntegerChoices):
    """How near a dataset is to a user. Where TropNet chooses a dataset for somebody, the nearer circle goes first."""

    OWN = 0
    GROUP = 1
    OFFICIAL = 2
    STRANGER = 3


def circle_of(user: Asker, path: str = "") -> models.Case:
    """Make the expression of a dataset's `Circle`. `path` leads to the dataset, as `dataset__` does from a run."""
    conditions: dict[Circle, dict[str, Any]] = {}
    if isinstance(user, User):
        conditions[Circle.OWN] = {f"{path}owner": user}
        conditions[Circle.GROUP] = {
            f"{path}group__in": user.groups.all(),
            f"{path}visibility__in": [Dataset.Visibility.GROUP, Dataset.Visibility.PUBLIC],
        }
    conditions[Circle.OFFICIAL] = {f"{path}official": True}

    cases = [models.When(**condition, then=circle.value) for circle, condition in conditions.items()]
    return models.Case(*cases, default=Circle.STRANGER.value)


class Datasets(models.QuerySet["Dataset"]):
    """The one rule of access. Everything else is readable or writable as its dataset is."""

    def readable_by(self, user: Asker) -> "Datasets":
        if user.is_superuser:
            return self.all()
        allowed = models.Q(visibility=Dataset.Visibility.PUBLIC)
        if isinstance(user, User):
            allowed |= models.Q(owner=user) | models.Q(visibility=Dataset.Visibility.GROUP, group__in=user.groups.all())
        elif isinstance(user, Display):
            allowed |= models.Q(pk=user.dataset_id)
        return self.filter(allowed)

    def writable_by(self, user: Asker) -> "Datasets":
        return self.all() if user.is_superuser else self.filter(owner=user) if isinstance(user, User) else self.none()

    def delete(self) -> tuple[int, dict[str, int]]:
        """Delete the datasets, also while uploads, jobs and `live` are adding to them."""
        for _ in range(_DELETION_TRIES - 1):
            with suppress(IntegrityError, OperationalError):  # a job added a row, or the two locked each other out
                return self._lock_and_delete()
        return self._lock_and_delete()

    delete.queryset_only = True  # type: ignore[attr-defined]  # as Django's own, so that the manager does not offer it

    def _lock_and_delete(self) -> tuple[int, dict[str, int]]:
        # Django lists a dataset's rows before it deletes them. Under the lock, no upload can join in between.
        with transaction.atomic(using=self.db):
            list(self.model._base_manager.using(self.db).filter(pk__in=self.values("pk")).select_for_update())
            return super().delete()


class Dataset(models.Model):
    class Visibility(models.TextChoices):
        PRIVATE = "private", "Only me"
        GROUP = "group", "A group"
        PUBLIC = "public", "Everyone"

    name = models.CharField(max_length=200)
    owner = models.ForeignKey(User, models.PROTECT, related_name="datasets")
    visibility = models.CharField("who may read it", max_length=10, choices=Visibility, default=Visibility.PRIVATE)
    group = models.ForeignKey(Group, models.SET_NULL, null=True, blank=True)
    simulated = models.BooleanField(default=False, editable=False)
    operational = models.BooleanField(
        "its products are operational",
        default=False,
        help_text="COST-716 files then have the status OPER in place of TEST, and SINEX_TRO says so too. "
        "Weather services may assimilate such files. Simulated data are never operational.",
    )
    official = models.BooleanField(
        "it is the site's own",
        default=False,
        help_text="Where somebody asks for a delay or a position and names no dataset, it goes before those of "
        "strangers. Only an administrator can set this.",
    )
    #: Names its folder in the storage.
    key = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    created = models.DateTimeField(auto_now_add=True)

    objects = Datasets.as_manager()

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("dataset", args=[self.pk])

    def delete(self, using: str | None = None, keep_parents: bool = False) -> tuple[int, dict[str, int]]:
        deleted = Dataset.objects.using(using).filter(pk=self.pk).delete()
        self.pk = None
        return deleted

    @property
    def folder(self) -> str:
        return f"datasets/{self.key}"

    @cached_property
    def has_result(self) -> bool:
        """Whether a run of it had finished when this was first asked."""
        return self.runs.filter(status="done").exists()

    @staticmethod
    def groups_of(user: Asker) -> models.QuerySet[Group]:
        """The groups with which a user may share."""
        return Group.objects.all() if user.is_superuser else Group.objects.filter(user=user.pk or 0)

    def is_writable_by(self, user: Asker) -> bool:
        """The rule of `writable_by`. It needs no query, so an owner is not refused a dataset that was just deleted."""
        return user.is_superuser or (isinstance(user, User) and user.pk == self.owner_id)


class DisplayLink(models.Model):
    """Lets a wall display read one dataset. Only the hash of its secret is kept; deleting the row revokes it."""

    user = models.ForeignKey(User, models.CASCADE, related_name="display_links")
    dataset = models.ForeignKey(Dataset, models.CASCADE, related_name="display_links")
    name = models.CharField(max_length=100)
    digest = models.CharField(max_length=64, unique=True, editable=False)
    created = models.DateTimeField(auto_now_add=True)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return self.name


class Upload(models.Model):
    """A file as it was sent, kept unchanged under its hash."""

    class Recorded(models.TextChoices):
        STREAM = "stream"
        FOLDER = "folder"

    dataset = models.ForeignKey(Dataset, models.CASCADE, related_name="uploads")
    name = models.TextField()
    sha256 = models.CharField(max_length=64)
    size = models.BigIntegerField()
    file = models.FileField(max_length=300)
    #: What was read from it, so that runs need not read it again. It serves only the engine that wrote it.
    decoded = models.FileField(max_length=300)
    engine_version = models.CharField(max_length=20)
    #: The hints, by the base name of a file inside the upload, or "" for all.
    hints = OrderedJSONField(default=dict)
    #: For a download: its `archive` with `title` and `credit`, its `address`, and its `role`. Empty for a user's file.
    origin = models.JSONField(default=dict, editable=False)
    #: Set only by `live`, which removes such a file after some days. Empty for all that a user sent.
    recorded_from = models.CharField(max_length=10, choices=Recorded, blank=True, default="", editable=False)
    created = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return self.name


class Station(models.Model):
    """A station of one dataset: what its files say, and what its owner says in their place."""

    CORRECTIONS = (
        "name",
        "antenna",
        "eccentricity_up",
        "eccentricity_east",
        "eccentricity_north",
        "x",
        "y",
        "z",
        "left_out",
    )

    dataset = models.ForeignKey(Dataset, models.CASCADE, related_name="stations")
    code = models.TextField(help_text="Its name in the files.")
    latitude = models.FloatField(null=True)
    longitude = models.FloatField(null=True)
    height = models.FloatField(null=True)
    name = models.CharField(max_length=60, blank=True, help_text="To show in place of the code.")
    antenna = models.CharField(max_length=20, blank=True, help_text="The IGS name, with the radome.")
    eccentricity_east = models.FloatField(null=True, blank=True, validators=within(-100, 100))
    eccentricity_north = models.FloatField(null=True, blank=True, validators=within(-100, 100))
    eccentricity_up = models.FloatField(
        null=True, blank=True, validators=within(-100, 100), help_text="From the marker to the antenna, in metres."
    )
    x = models.FloatField(
        null=True, blank=True, help_text="The marker's Earth-fixed coordinates in metres. A run checks them."
    )
    y = models.FloatField(null=True, blank=True)
    z = models.FloatField(null=True, blank=True)
    left_out = models.BooleanField("leave it out of runs", default=False)
    #: The equipment that expired recordings stated: each an `engine.gnss.equipment.Equipment`.
    past_equipment = models.JSONField(default=list, editable=False)

    class Meta:
        ordering = ["dataset_id", "code"]
        constraints = [models.UniqueConstraint(fields=["dataset", "code"], name="one_station_per_code")]

    def __str__(self) -> str:
        return self.name or self.code

    @property
    def edits(self) -> dict[str, Any]:
        """What its owner has filled in, by the field's name."""
        unedited = Station()
        values = {name: getattr(self, name) for name in self.CORRECTIONS}
        return {name: value for name, value in values.items() if value != getattr(unedited, name)}


class DataFile(models.Model):
    """One plain file of an upload, and what it was taken for."""

    dataset = models.ForeignKey(Dataset, models.CASCADE, related_name="files")
    upload = models.ForeignKey(Upload, models.CASCADE, related_name="files")
    #: Its place among the files of the upload.
    index = models.IntegerField()
    name = models.TextField()
    sha256 = models.CharField(max_length=64, blank=True)
    kind = models.CharField(max_length=20)
    format = models.CharField(max_length=20, blank=True)
    records = models.IntegerField(default=0)
    first = models.DateTimeField(null=True)
    last = models.DateTimeField(null=True)
    warnings = OrderedJSONField(default=list)
    #: Those of the warnings that are only notes. It is null for a file that an earlier release read.
    notes = OrderedJSONField(null=True, editable=False)
    error = models.TextField(blank=True)
    preview = models.TextField(blank=True)
    #: Whether observations bring their own broadcast orbits, as an RTCM stream may.
    has_ephemerides = models.BooleanField(default=False, editable=False)
    stations = models.ManyToManyField(Station, related_name="files")

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.name


class ObservationSession(models.Model):
    """One observation file of a station, with the equipment that its header names."""

    station = models.ForeignKey(Station, models.CASCADE, related_name="sessions")
    file = models.OneToOneField(DataFile, models.CASCADE, related_name="session")
    start = models.DateTimeField()
    end = models.DateTimeField()
    epochs = models.IntegerField()
    constellations = models.CharField(max_length=10, blank=True)
    receiver = models.CharField(max_length=20, blank=True)
    antenna = models.CharField(max_length=20, blank=True)
    antenna_height = models.FloatField()
    #: What the file says of its station: an `engine.inputs.identity.Sighting`. Empty for files of earlier releases.
    sighting = OrderedJSONField(default=dict, editable=False)
    #: Whether its code has given a position, which needs orbits.
    located = models.BooleanField(default=False, editable=False)

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"{self.station} from {self.start:%Y-%m-%d %H:%M}"


class Sample(models.Model):
    """A measurement at a site. The position is null unless its own file gives it."""

    dataset = models.ForeignKey(Dataset, models.CASCADE, related_name="+", db_index=False)
    file = models.ForeignKey(DataFile, models.CASCADE, related_name="+")
    site = models.CharField(max_length=100)
    time = models.DateTimeField()
    latitude = models.FloatField(null=True)
    longitude = models.FloatField(null=True)
    height = models.FloatField(null=True)

    class Meta:
        abstract = True
        ordering = ["dataset_id", "site", "time"]
        indexes = [models.Index(fields=["dataset", "site", "time"])]

    def __str__(self) -> str:
        return f"{self.site} at {self.time:%Y-%m-%d %H:%M}"


class WeatherSample(Sample):
    pressure_hpa = models.FloatField(null=True)
    temperature_k = models.FloatField(null=True)
    vapour_hpa = models.FloatField(null=True)


class WvrSample(Sample):
    """One sample of a water-vapour radiometer's series. Delay and water are mapped to the zenith."""

    elevation = models.FloatField(null=True)
    rain = models.BooleanField()
    zwd_m = models.FloatField(null=True)
    pwv_m = models.FloatField(null=True)
    frequency_1_ghz = models.FloatField(null=True)
    brightness_1_k = models.FloatField(null=True)
    frequency_2_ghz = models.FloatField(null=True)
    brightness_2_k = models.FloatField(null=True)


class Sounding(Sample):
    """One ascent, integrated."""

    levels = models.IntegerField()
    pressure_hpa = models.FloatField()
    zhd_m = models.FloatField()
    zwd_m = models.FloatField()
    pwv_m = models.FloatField()
    mean_temperature_k = models.FloatField()
