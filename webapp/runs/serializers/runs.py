"""Serializers of runs and studies."""

from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from engine.analysis.summary import KINDS, NEAREST_REFERENCE
from engine.prediction.anchors import ANCHORS
from webapp.runs.models import PredictionRun, Study
from webapp.runs.serializers.notes import NotesField
from webapp.runs.serializers.queue import QueuePlaceField
from webapp.runs.serializers.rtk import RtkSerializer

_JOB_FIELDS = [
    "id",
    "status",
    "stage",
    "queue_place",
    "progress",
    "error",
    "warnings",
    "simulated",
    "options",
    "engine_version",
    "created",
    "started",
    "finished",
]


class ScoreSerializer(serializers.Serializer):
    """The errors of one kind of validation. Every method that took part has its RMS as `<method>_mm`."""

    count = serializers.IntegerField()
    raw_mm = serializers.FloatField(help_text="RMS after the a-priori model alone.")
    idw_mm = serializers.FloatField()
    trend_mm = serializers.FloatField(
        required=False,
        help_text="Of zenith delays: inverse distance about a fitted trend in height and place.",
    )
    zhang1999_mm = serializers.FloatField()
    learned_mm = serializers.FloatField()
    corrected_mm = serializers.FloatField(help_text="RMS after the run's own method.")
    sigma_mm = serializers.FloatField(help_text="RMS of the sigma that it predicted.")
    improvement = serializers.FloatField(help_text="1 − corrected / raw, as a share.")
    coverage_95 = serializers.FloatField(help_text="The share of errors inside 1.96 sigma.")
    coverage_95_range = serializers.ListField(
        child=serializers.FloatField(),
        required=False,
        allow_null=True,
        help_text="The lowest and the highest coverage of a single station, each from 0 to 1.",
    )
    noise_mm = serializers.DictField(
        child=serializers.FloatField(allow_null=True),
        required=False,
        help_text="For each method, the standard error of its RMS less corrected_mm.",
    )


class ValidationSerializer(serializers.Serializer):
    """A score for each kind of validation, or null where it does not apply."""

    new_station = ScoreSerializer(allow_null=True)
    new_satellite = ScoreSerializer(allow_null=True)
    zenith = ScoreSerializer(allow_null=True)
    nearest_reference = ScoreSerializer(
        allow_null=True,
        help_text="As new_station, but against each station's nearest reference only: the gain that a user gets.",
    )


class RunSummarySerializer(serializers.ModelSerializer):
    queue_place = QueuePlaceField()
    notes = NotesField()
    anchor = serializers.SerializerMethodField()
    background = serializers.SerializerMethodField()
    validation = serializers.SerializerMethodField()
    live = serializers.BooleanField(
        source="is_live",
        read_only=True,
        help_text="Whether it is a live solution: from the past alone, not validated, and removed once it is replaced.",
    )

    class Meta:
        model = PredictionRun
        fields = [
            *_JOB_FIELDS,
            "dataset",
            "day",
            "anchor",
            "background",
            "start",
            "end",
            "bounds",
            "verdict",
            "ambiguities",
            "validation",
            "pinned",
            "left_out",
            "interrupted",
            "live",
            "span_start",
            "span_end",
            "notes",
        ]

    @extend_schema_field(serializers.ChoiceField(list(ANCHORS), allow_null=True))
    def get_anchor(self, run: PredictionRun) -> str | None:
        return run.anchor or None

    def get_background(self, run: PredictionRun) -> str | None:
        return run.background or None

    @extend_schema_field(ValidationSerializer)
    def get_validation(self, run: PredictionRun) -> dict[str, Any]:
        # An unfinished or older run lacks some kinds, and gives null for them.
        return dict.fromkeys((*KINDS, NEAREST_REFERENCE)) | run.validation


class RunSerializer(RunSummarySerializer):
    rtk = RtkSerializer(
        read_only=True,
        allow_null=True,
        help_text="What a virtual station gains at each left-out station. Null for a run that fitted no ionosphere.",
    )

    class Meta(RunSummarySerializer.Meta):
        fields = [*RunSummarySerializer.Meta.fields, "comparisons", "inputs", "corrections", "rtk"]


class StudySummarySerializer(serializers.ModelSerializer):
    queue_place = QueuePlaceField()

    class Meta:
        model = Study
        fields = [*_JOB_FIELDS, "kind", "dataset", "run"]


class StudySerializer(StudySummarySerializer):
    """A study, with its findings as further keys; docs/studies.md lists them."""

    def to_representation(self, study: Study) -> dict[str, Any]:
        return {**super().to_representation(study), **study.findings}
