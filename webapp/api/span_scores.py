"""The scores and the verdict of a dataset's record, for any span."""

from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework.decorators import api_view
from rest_framework.request import Request
from rest_framework.response import Response

from webapp.api.catalog import find_dataset
from webapp.api.fields import SpanSerializer, query
from webapp.runs.queries.span_scores import span_scores


@extend_schema(parameters=[SpanSerializer], responses=OpenApiTypes.OBJECT)
@api_view(["GET"])
def scores(request: Request, id: int) -> Response:
    """The scores come from the validation errors of those times that the record takes from each run."""
    dataset = find_dataset(request, id)
    return Response(span_scores(dataset, **query(request, SpanSerializer)))
