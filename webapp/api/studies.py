"""Studies, their downloads, and the single-frequency correction that an ionosphere study serves."""

import io
from dataclasses import Field, fields
from typing import Any

import django_filters
import numpy as np
from django.db.models import QuerySet
from django.http import FileResponse, Http404
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import generics, mixins, serializers, viewsets
from rest_framework.decorators import action, api_view
from rest_framework.request import Request
from rest_framework.response import Response

from engine.core.checkpoints import checkpoint
from engine.core.errors import InputError
from engine.exports.tables import records_csv
from engine.gnss.points import LOWEST_ELEVATION_DEG
from engine.pipeline.result import OutsideRunError
from engine.prediction.coverage import Coverage
from engine.prediction.epochs import brackets
from engine.prediction.field import with_directions
from engine.studies import STUDIES, Material
from engine.studies.electrons import Ionosphere
from webapp.api import notices, points
from webapp.api.access import require_owner
from webapp.api.catalog import checked
from webapp.api.fields import filled
from webapp.api.filtering import IdFilter, filters
from webapp.api.locations import accepted
from webapp.api.short_forms import short_form_of
from webapp.api.waiting import Awaitable
from webapp.catalog.models import Dataset
from webapp.runs import demonstration_studies, jobs, results
from webapp.runs.models import STUDY_KINDS, PredictionRun, Study
from webapp.runs.serializers.runs import StudySerializer, StudySummarySerializer

CALCULATORS = [kind for kind, study in STUDIES.items() if not study.needs_data]


class NewStudySerializer(serializers.Serializer):
    kind = serializers.ChoiceField(STUDY_KINDS)
    dataset = serializers.IntegerField(default=None, allow_null=True, min_value=1, max_value=2**62)
    run = serializers.IntegerField(default=None, allow_null=True, min_value=1, max_value=2**62)
    options = serializers.DictField(default=dict, help_text="docs/studies.md lists them.")


short_form_of(StudySerializer)(StudySummarySerializer)


class StudyViewSet(Awaitable, mixins.DestroyModelMixin, viewsets.ReadOnlyModelViewSet):
    queryset = Study.objects.all()
    lookup_value_regex = "[0-9]{1,18}"
    filterset_class = filters(
        dataset=IdFilter(), run=IdFilter(), kind=django_filters.CharFilter(), status=django_filters.CharFilter()
    )

    def get_queryset(self) -> QuerySet:
        studies = Study.objects.readable_by(self.request.user)
        return studies.defer("findings", "inputs") if self.action == "list" else studies

    def get_serializer_class(self) -> type[serializers.Serializer]:
        return StudySummarySerializer if self.action == "list" else StudySerializer

    def filter_queryset(self, queryset: QuerySet) -> QuerySet:
        return super().filter_queryset(queryset) if self.action == "list" else queryset

    def check_object_permissions(self, request: Request, study: Any) -> None:
        require_owner(request.method in ("GET", "HEAD", "OPTIONS") or study.is_writable_by(request.user))

    @extend_schema(request=NewStudySerializer, responses={202: StudySerializer})
    def create(self, request: Request) -> Response:
        """Queue a study. A dataset that cannot support it is refused, with the reason.

        Anyone may study the demonstration. If it has a study with the same options, the answer is that one.
        """
        given = checked(NewStudySerializer, request)
        user = request.user

        run = None
        dataset = None
        if given["run"]:
            run = generics.get_object_or_404(PredictionRun.objects.readable_by(user), pk=given["run"])
            dataset = run.dataset
            if given["dataset"] not in (None, dataset.pk):
                notices.not_used(request, "dataset is not used, since the run is of another.", "Give one of them.")
        elif given["dataset"]:
            dataset = generics.get_object_or_404(Dataset.objects.readable_by(user), pk=given["dataset"])

        if dataset is None or dataset.is_writable_by(user):
            study = jobs.start_study(given["kind"], user, given["options"], dataset, run)
        else:
            require_owner(demonstration_studies.open_to(user).contains(dataset))
            study, _ = demonstration_studies.start(given["kind"], user, given["options"], dataset, run)
        return accepted(request, study, StudySerializer)

    @extend_schema(request=None)
    @action(["post"], detail=True)
    def cancel(self, request: Request, pk: str) -> Response:
        study = self.get_object()
        jobs.cancel(study)
        return Response(self.get_serializer(study).data)

    @extend_schema(
        parameters=[OpenApiParameter("name", str, OpenApiParameter.PATH)],
        responses={(200, "text/plain"): OpenApiTypes.BINARY},
    )
    @action(["get"], detail=True, url_path=r"files/(?P<name>[a-z_]+\.[a-z]+)")
    def files(self, request: Request, pk: str, name: str) -> FileResponse:
        """One of the study's `files`, or any of its tables as NAME.csv."""
        study = self.get_object()
        results.require_done(study)

        table = study.findings.get(name.removesuffix(".csv"))
        if name in study.findings["files"]:
            text = results.study_document(study.arrays.name, "files", Any)[name]
        elif isinstance(table, list) and table and isinstance(table[0], dict):
            text = records_csv([row | {"simulated": str(study.simulated).lower()} for row in table])
        else:
            raise Http404
        return FileResponse(
            io.BytesIO(text.encode()),
            as_attachment=True,
            filename=f"study-{study.pk}-{name}",
            content_type="text/plain",
        )

    @extend_schema(parameters=[points.PointSerializer], responses=OpenApiTypes.OBJECT)
    @action(["get"], detail=True)
    def predict(self, request: Request, pk: str) -> Response:
        """A `tec` study gives the ionosphere's delay of the L1 code, which is the advance of its phase."""
        study = self.get_object()
        results.require_done(study)
        if study.kind != "tec":
            raise InputError(f"A {study.kind} study answers no queries.", "Ask a tec study, or a run.")
        model: Ionosphere = results.study_document(study.arrays.name, "model", Ionosphere)

        point = points.read([filled(request)])
        if np.isinf(brackets(model.times, point.time).age_s[0]):
            raise OutsideRunError("The study has no data for that time.", "Its series gives the times that it has.")

        ray = with_directions(point, model.orbits)
        elevation_deg = float(np.degrees(ray.elevation[0]))
        if np.isnan(elevation_deg) or elevation_deg < LOWEST_ELEVATION_DEG:
            raise InputError(
                "There is no ray above the horizon.", "Give a satellite in view, or azimuth and elevation."
            )

        answer = {
            "study": study.pk,
            "simulated": study.simulated,
            "elevation": round(elevation_deg, 3),
            "ionosphere_l1_m": round(float(model.l1_delay_m(ray)[0]), 4),
            "extrapolated": not Coverage(model.stations).inside(ray.position)[0],
        }
        return Response(answer)


def _parameter(option: Field[Any]) -> OpenApiParameter:
    """An option of a study, in the words that its form has."""
    about = option.metadata
    description = f"{about['label']}. {about['help']}"
    if about["choices"]:
        description += f" One of {', '.join(about['choices'])}."
    if about["within"]:
        description += " From {:g} to {:g}.".format(*about["within"])
    description += f" By default {option.default}."
    return OpenApiParameter(option.name, type(option.default), description=description)


def calculator(kind: str) -> Any:
    study = STUDIES[kind]
    parameters = [_parameter(option) for option in fields(study.choices)]

    @extend_schema(
        operation_id=f"calculate_{kind}",
        description=f"{study.question} Answered at once, and not stored.",
        parameters=parameters,
        responses=OpenApiTypes.OBJECT,
    )
    @api_view(["GET"])
    def view(request: Request) -> Response:
        choices = study.choices.parse(filled(request).dict())
        return Response({"options": choices.as_dict(), **study.run(choices, Material(), checkpoint).findings})

    return view
