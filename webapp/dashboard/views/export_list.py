"""The list of a user's exports."""

from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.db.models import Sum
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from webapp.dashboard.listing import Listing
from webapp.dashboard.progress import with_places
from webapp.runs.exporting import title_of
from webapp.runs.models import Export


@login_required
def page(request: HttpRequest) -> HttpResponse:
    assert isinstance(request.user, User)
    exports = Export.objects.readable_by(request.user).filter(owner=request.user)
    with_datasets = exports.select_related("run__dataset", "dataset")
    light = with_datasets.defer("inputs", "verdict", "run__inputs", "run__diagnostics", "run__corrections", "run__rtk")
    listing = Listing(request, light, searched=["format", "file_name", "status"], sortable=["id", "status", "size"])

    titles = [title_of(export.format) for export in listing]
    context = {
        "page": listing,
        "rows": [(export, place, title) for (export, place), title in zip(with_places(listing), titles, strict=True)],
        "total_bytes": exports.aggregate(total=Sum("size", default=0))["total"],
    }
    return render(request, "exports.html", context)
