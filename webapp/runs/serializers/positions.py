"""Serializers of positions."""

from rest_framework import serializers

from webapp.runs.models import Position, PositionFile
from webapp.runs.serializers.queue import QueuePlaceField


class PositionFileSerializer(serializers.ModelSerializer):
    class Meta:
        model = PositionFile
        extra_kwargs = {
            "name": {"help_text": "The name under which it was sent."},
            "size": {"help_text": "In bytes."},
            "is_rovers": {"help_text": "Whether it was sent as `rover`."},
        }
        fields = list(extra_kwargs)


class RoverHeaderSerializer(serializers.Serializer):
    name = serializers.CharField(help_text="The marker's name.")
    start = serializers.CharField(help_text="The first epoch, in UTC.")
    end = serializers.CharField(help_text="The last epoch, in UTC.")
    antenna = serializers.CharField(help_text="The antenna that the header names.")
    antenna_height_m = serializers.FloatField(help_text="The antenna's height above the marker, by the header.")


class PositionSummarySerializer(serializers.ModelSerializer):
    queue_place = QueuePlaceField()
    header = RoverHeaderSerializer(allow_null=True, help_text="What the rover's files say. Null until they are read.")

    class Meta:
        model = Position
        fields = [
            "id", "name", "status", "stage", "progress", "error", "warnings", "simulated", "against", "dataset", "run",
            "header", "engine_version", "created", "started", "finished", "queue_place",
        ]  # fmt: skip
        extra_kwargs = {
            "name": {"help_text": "The name of the rover's first file."},
            "warnings": {"help_text": "Sentences on what to doubt."},
            "against": {"help_text": "What was chosen: `auto`, only its own `files`, a `dataset` or a `run`."},
            "dataset": {
                "help_text": "The id of the dataset that was chosen or found. Null for none, or a deleted one."
            },
            "run": {"help_text": "The id of the run that was used. Null for none, for several, or for a deleted one."},
            "created": {"help_text": "When it was last queued, in UTC."},
        }


class PositionSerializer(PositionSummarySerializer):
    inputs = PositionFileSerializer(source="files", many=True, help_text="The files that were sent.")
    report = serializers.DictField(
        allow_null=True,
        help_text="The coordinates with their sigmas and frame, and the names of the `files`. Null until it is done. "
        "docs/rovers.md lists the keys.",
    )

    class Meta(PositionSummarySerializer.Meta):
        fields = [*PositionSummarySerializer.Meta.fields, "options", "inputs", "report"]
