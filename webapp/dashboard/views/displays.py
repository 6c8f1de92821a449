"""Open a wall display's link, and revoke one. The account page makes them."""

from django.contrib import messages
from django.contrib.auth import logout
from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from webapp.catalog.displays import SECRET_PARAMETER, display_of
from webapp.catalog.models import DisplayLink
from webapp.dashboard.sessions import keep_display, sign_in_address


@never_cache
def open_link(request: HttpRequest) -> HttpResponse:
    """Make this browser a wall display. It is signed out first, so that no account stays open on the wall."""
    secret = request.GET.get(SECRET_PARAMETER, "")
    display = display_of(secret)
    if display is None:
        return HttpResponseRedirect(sign_in_address(reverse("account"), "display"))

    logout(request)
    response = HttpResponseRedirect(f"{reverse('home')}?dataset={display.dataset_id}")
    keep_display(response, secret)
    return response


@require_POST
@login_required
def revoke(request: HttpRequest, pk: int) -> HttpResponse:
    link = get_object_or_404(DisplayLink, pk=pk, user=request.user)
    link.delete()
    messages.success(request, f"The link of “{link.name}” is revoked.")
    return redirect("account")
