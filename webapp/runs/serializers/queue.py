"""A job's place in the queue, for the serializers of all kinds of job."""

from rest_framework import serializers

from webapp.runs.models import AnyJob
from webapp.runs.queue.turns import Places


class QueuePlaceField(serializers.IntegerField):
    def __init__(self) -> None:
        super().__init__(
            source="*",
            read_only=True,
            allow_null=True,
            help_text="While it waits for a worker: 1 if it starts next, 2 if one job goes before it, and so on; else "
            "null. Live solutions and other users' new jobs may still go ahead of it.",
        )
        #: All rows of a list share the field, and so read the queue once.
        self._places = Places()

    def to_representation(self, job: AnyJob) -> int | None:
        return self._places.of(job)
