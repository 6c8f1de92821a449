"""Serializers of downloads, their plans and the archives."""

from rest_framework import serializers

from webapp.runs import fetching
from webapp.runs.models import Fetch
from webapp.runs.serializers.queue import QueuePlaceField
from webapp.sources.downloads.checking import STATES


class OriginSerializer(serializers.Serializer):
    """Where a downloaded file came from."""

    archive = serializers.CharField(help_text="The archive's name, as `archives/` lists it.")
    title = serializers.CharField(help_text="The archive in words.")
    credit = serializers.CharField(help_text="The provider, to be named wherever the results are used.")
    address = serializers.CharField(help_text="Without any login or query. Empty if the administrator hides it.")
    downloaded = serializers.CharField(required=False, help_text="When the archive was asked, in ISO 8601.")
    grade = serializers.CharField(required=False, help_text="Of orbits: final, rapid, ultra-rapid or broadcast.")
    excerpt = serializers.CharField(required=False, help_text="What was kept, if not the whole file.")


class FetchedFileSerializer(OriginSerializer):
    name = serializers.CharField(help_text="The file's name.")


class FetchSerializer(serializers.ModelSerializer):
    queue_place = QueuePlaceField()
    files = FetchedFileSerializer(many=True, help_text="What it added to the dataset, once it has ended.")
    worth_repeating = serializers.SerializerMethodField(
        help_text="Whether it was cancelled or failed, in whole or in part, so that another try may bring more."
    )

    class Meta:
        model = Fetch
        extra_kwargs = {
            "id": {"help_text": "Of the download."},
            "dataset": {"help_text": "The id of the dataset that it fills."},
            "run": {"help_text": "The id of the run that it started when it ended; else null."},
            "options": {"help_text": "As it was asked."},
            "status": {"help_text": "It is queued, then running, and then done, failed or cancelled."},
            "stage": {"help_text": "In words: what it is doing."},
            "progress": {"help_text": "From 0 to 1."},
            "error": {"help_text": "Why it failed, and the remedy. What it had got by then stays in the dataset."},
            "warnings": {"help_text": "What could not be had, and why."},
            "simulated": {"help_text": "Whether the data are simulated."},
            "created": {"help_text": "When it was queued, in UTC."},
            "started": {"help_text": "When a worker took it, in UTC."},
            "finished": {"help_text": "When it ended, in UTC."},
        }
        fields = [*extra_kwargs, "queue_place", "files", "worth_repeating"]

    def get_worth_repeating(self, fetch: Fetch) -> bool:
        return fetching.is_worth_repeating(fetch)


class ListedStationSerializer(serializers.Serializer):
    name = serializers.CharField(help_text="As the provider's list has it.")
    latitude = serializers.FloatField(help_text="In degrees north.")
    longitude = serializers.FloatField(help_text="In degrees east, from −180 to 180.")


class PlanSerializer(serializers.Serializer):
    """What a box and its days would bring."""

    source = serializers.CharField(source="archive.name", help_text="The public network.")
    credit = serializers.CharField(source="archive.credit", help_text="Its provider.")
    bounds = serializers.ListField(
        source="box", child=serializers.FloatField(), help_text="West, east, south and north in degrees."
    )
    dates = serializers.ListField(source="days", child=serializers.DateField(), help_text="Every day, in order.")
    available = serializers.IntegerField(help_text="How many stations the list has in the box.")
    stations = ListedStationSerializer(many=True, help_text="Those that are taken: all, or an even spread.")
    size_mb = serializers.FloatField(help_text="In MB: a forecast from typical sizes, as if the cache were empty.")
    sizes_mb = serializers.DictField(child=serializers.FloatField(), help_text="The same in MB, by what it is for.")


class MirrorSerializer(serializers.Serializer):
    """One server of one archive."""

    name = serializers.CharField(help_text="Of the archive. That of a public network is its `source`.")
    kind = serializers.CharField(help_text="What it has. Public networks have `zenith` or `observations`.")
    grade = serializers.CharField(help_text="Of orbits: final, rapid, ultra-rapid or broadcast. Else empty.")
    title = serializers.CharField(help_text="The archive in words.")
    credit = serializers.CharField(help_text="Its provider.")
    address = serializers.CharField(help_text="Of one file, without any login or query; or empty.")
    state = serializers.ChoiceField(list(STATES), help_text="What a check found.")
    outcome = serializers.CharField(help_text="The same in words, with the cause of a failure.")
