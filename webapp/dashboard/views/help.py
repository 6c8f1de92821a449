"""The manual's pages."""

from django.http import FileResponse, Http404, HttpRequest, HttpResponse
from django.shortcuts import render
from django.urls import path

from webapp.dashboard import manual

_LONGEST_QUERY = 200


def index(request: HttpRequest) -> HttpResponse:
    query = request.GET.get("find", "").strip()[:_LONGEST_QUERY]
    context = {"contents": manual.contents(), "query": query, "hits": manual.search(query)}
    return render(request, "help/index.html", context)


def page(request: HttpRequest, name: str) -> HttpResponse:
    if name not in manual.pages():
        raise Http404
    return render(request, "help/page.html", {"contents": manual.contents(), "page": manual.pages()[name]})


def picture(request: HttpRequest, name: str) -> FileResponse:
    pictures = manual.pictures()
    if name not in pictures:
        raise Http404
    return FileResponse(pictures[name].open("rb"))


urlpatterns = [
    path("", index, name="help"),
    path("pictures/<str:name>", picture, name="help-picture"),
    path("<slug:name>/", page, name="help-page"),
]
