from typing import Any

from django.conf import settings
from django.contrib import messages
from django.contrib.auth import login, views
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.contrib.messages.views import SuccessMessageMixin
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse, reverse_lazy
from django.utils.encoding import iri_to_uri
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from engine.core.errors import InputError
from webapp.accounts.identity import link_user
from webapp.accounts.models import Token
from webapp.catalog import displays, quotas
from webapp.catalog.models import Dataset, circle_of
from webapp.dashboard.forms import SignInForm
from webapp.dashboard.views.common import explaining

#: A longer number is no id that a database holds.
_MOST_ID_DIGITS = 17
_PAGE_COOKIE = "tropnet_next"
_PAGE_COOKIE_AGE_S = 600


class SignIn(views.LoginView):
    template_name, form_class = "sign_in.html", SignInForm

    def get(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        """Remember the page to go back to, for the local owner, who signs in by a link and not by this form."""
        response = super().get(request, *args, **kwargs)
        if page := self.get_redirect_url():
            response.set_signed_cookie(
                _PAGE_COOKIE, iri_to_uri(page), max_age=_PAGE_COOKIE_AGE_S, httponly=True, samesite="Lax"
            )
        return response

    def form_invalid(self, form: SignInForm) -> HttpResponse:  # type: ignore[override]
        return self.render_to_response(
            self.get_context_data(form=form), status=429 if form.has_error("__all__", "throttled") else 200
        )


class SignOut(views.LogoutView):
    def get_success_url(self) -> str:
        messages.success(self.request, "You are signed out.")
        return super().get_success_url()


class Password(SuccessMessageMixin, views.PasswordChangeView):
    template_name = "form.html"
    success_url = reverse_lazy("account")
    extra_context = {"title": "Change your password"}
    success_message = "Your password is changed."


def sign_in_by_link(request: HttpRequest) -> HttpResponse:
    if not (user := link_user(request.GET.get("token", ""))):
        messages.error(request, "That link is no longer valid. Each start of the server prints a new one.")
        return redirect("sign-in")
    login(request, user)

    response = HttpResponseRedirect(request.get_signed_cookie(_PAGE_COOKIE, default="") or reverse("home"))
    response.delete_cookie(_PAGE_COOKIE)
    return response


@never_cache
@login_required
def account(request: HttpRequest) -> HttpResponse:
    assert isinstance(request.user, User)
    made: dict[str, str] = {}
    if request.method == "POST":
        make = _make_display_link if "dataset" in request.POST else _make_token
        with explaining(request):
            made = make(request, request.user)

    storage = quotas.storage_of(request.user)
    context = {
        "tokens": request.user.tokens.order_by("-id"),
        "display_links": request.user.display_links.select_related("dataset"),
        "datasets": Dataset.objects.readable_by(request.user).order_by(circle_of(request.user), "-id").only("name"),
        "job_count": quotas.jobs_under_way(request.user),
        "most_jobs": settings.LIMITS["waiting_jobs"],
        "storage": storage,
        "stored_bytes": sum(storage),
        "most_bytes": settings.LIMITS["storage_mb"] * 2**20,
    }
    return render(request, "account.html", context | made)


def _make_token(request: HttpRequest, user: User) -> dict[str, str]:
    name = "".join(filter(str.isprintable, request.POST.get("name", "")))[:100] or "Unnamed"
    secret = Token.issue(user, name)
    messages.success(request, f"The token “{name}” is made. If you lose its secret, revoke it and make another.")
    return {"secret": secret}


def _make_display_link(request: HttpRequest, user: User) -> dict[str, str]:
    chosen = request.POST["dataset"]
    if not (chosen.isdecimal() and len(chosen) <= _MOST_ID_DIGITS):
        raise InputError("No dataset was chosen.", "Choose the one that the display should show.")

    link, address = displays.make_link(user, int(chosen), request.POST.get("place", ""))
    messages.success(request, f"The link of “{link.name}” is made. If you lose it, revoke it and make another.")
    return {"display_address": request.build_absolute_uri(address)}


@require_POST
@login_required
def revoke(request: HttpRequest, pk: int) -> HttpResponse:
    get_object_or_404(Token, pk=pk, user=request.user).delete()
    messages.success(request, "The token is revoked.")
    return redirect("account")
