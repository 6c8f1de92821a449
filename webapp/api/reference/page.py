"""The API's page: a quick start, and then every operation to try."""

from typing import Any
from urllib.parse import urlencode

from django.urls import reverse
from drf_spectacular.utils import extend_schema
from drf_spectacular.views import SpectacularSwaggerSplitView
from rest_framework.request import Request
from rest_framework.response import Response

from webapp.api.reference.examples import POINT, demonstration


class ReferencePage(SpectacularSwaggerSplitView):
    template_name = "api.html"

    @extend_schema(exclude=True)
    def get(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        response = super().get(request, *args, **kwargs)
        response.data |= {
            "site": request.build_absolute_uri("/").rstrip("/"),
            "first_request": f"{reverse('api:delay')}?{urlencode(POINT, safe=':')}",
            "has_demonstration": demonstration() is not None,
        }
        return response
