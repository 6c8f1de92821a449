"""Keep a dataset's results in step with its files: see which days are behind, run those, and clear what is unused."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import api_view
from rest_framework.request import Request
from rest_framework.response import Response

from webapp.api.access import require_owner
from webapp.api.catalog import checked, find_dataset
from webapp.api.fields import query
from webapp.api.locations import location
from webapp.catalog.models import Dataset
from webapp.runs import behind, clearing
from webapp.runs.serializers.updating import DaySerializer, UnusedSerializer, UpdateSerializer


class DaysQuerySerializer(serializers.Serializer):
    state = serializers.ChoiceField(
        [state.value for state in behind.State], required=False, help_text="Only the days in this state."
    )


class DaysSerializer(serializers.Serializer):
    dataset = serializers.IntegerField(help_text="The dataset's id.")
    simulated = serializers.BooleanField()
    days = DaySerializer(many=True, help_text="Each day that has data or a result, in order.")


class NewUpdateSerializer(serializers.Serializer):
    options = serializers.DictField(
        default=dict, help_text="Any that are not given are those of the dataset's newest full run."
    )
    fetch = serializers.BooleanField(default=False, help_text="Whether each run first downloads what its days lack.")


class ClearingSerializer(serializers.Serializer):
    runs = serializers.ListField(
        child=serializers.IntegerField(),
        required=False,
        help_text="Clear only these of the unused runs, such as those that `unused/` listed. By default all.",
    )


def _writable(request: Request, pk: int) -> Dataset:
    dataset = find_dataset(request, pk)
    require_owner(dataset.is_writable_by(request.user))
    return dataset


@extend_schema(
    summary="See which days are behind the files", parameters=[DaysQuerySerializer], responses=DaysSerializer
)
@api_view(["GET"])
def days(request: Request, id: int) -> Response:
    """Whether each day's newest full run was made from the files, hints and station corrections that it has now."""
    dataset = find_dataset(request, id)
    state = query(request, DaysQuerySerializer).get("state")
    found = [day for day in behind.days_of(dataset) if state in (None, day.state)]
    return Response(DaysSerializer({"dataset": dataset.pk, "simulated": dataset.simulated, "days": found}).data)


@extend_schema(
    summary="Run the days that are behind the files",
    request={"application/json": NewUpdateSerializer},
    responses={200: UpdateSerializer, 202: UpdateSerializer},
)
@api_view(["POST"])
def update(request: Request, id: int) -> Response:
    """It answers 200 and queues nothing if no day is behind, so it is safe to send again.

    It may queue several runs. `Location` gives the first, and `runs` has them all.
    """
    dataset = _writable(request, id)
    given = checked(NewUpdateSerializer, request)
    started = behind.run_changed_days(dataset, given["options"], fetch=given["fetch"])
    if not started.runs:
        return Response(UpdateSerializer(started).data)
    return Response(UpdateSerializer(started).data, 202, headers=location(request, started.runs[0]))


@extend_schema(summary="See which runs nothing uses", responses=UnusedSerializer)
@api_view(["GET"])
def unused(request: Request, id: int) -> Response:
    """These runs are not in the record, pinned or active, and no study, export or later run depends on them."""
    return Response(UnusedSerializer(clearing.unused_runs(find_dataset(request, id))).data)


@extend_schema(
    summary="Clear the runs that nothing uses",
    request={"application/json": ClearingSerializer},
    responses=UnusedSerializer,
)
@api_view(["POST"])
def clear(request: Request, id: int) -> Response:
    """Delete them for good, and list those that were deleted. The record and the files stay as they are."""
    dataset = _writable(request, id)
    only = checked(ClearingSerializer, request).get("runs")
    return Response(UnusedSerializer(clearing.clear(dataset, only)).data)
