from django.conf import settings
from django.contrib import messages
from django.contrib.auth import login, views
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse_lazy
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from webapp.accounts.identity import link_user
from webapp.accounts.models import Token
from webapp.catalog import quotas
from webapp.dashboard.forms import SignInForm


class SignIn(views.LoginView):
    template_name, form_class = "sign_in.html", SignInForm

    def form_invalid(self, form: SignInForm) -> HttpResponse:  # type: ignore[override]
        return self.render_to_response(
            self.get_context_data(form=form), status=429 if form.has_error("__all__", "throttled") else 200
        )


class Password(views.PasswordChangeView):
    template_name = "form.html"
    success_url = reverse_lazy("account")
    extra_context = {"title": "Change your password"}


def sign_in_by_link(request: HttpRequest) -> HttpResponse:
    if not (user := link_user(request.GET.get("token", ""))):
        messages.error(request, "That link is no longer valid. Each start of the server prints a new one.")
        return redirect("sign-in")
    login(request, user)
    return redirect("home")


@never_cache
@login_required
def account(request: HttpRequest) -> HttpResponse:
    assert isinstance(request.user, User)
    name = "".join(filter(str.isprintable, request.POST.get("name", "")))[:100] or "Unnamed"
    secret = Token.issue(request.user, name) if request.method == "POST" else None
    storage = quotas.storage_of(request.user)
    context = {
        "tokens": request.user.tokens.order_by("-id"),
        "secret": secret,
        "job_count": quotas.jobs_under_way(request.user),
        "most_jobs": settings.LIMITS["waiting_jobs"],
        "storage": storage,
        "stored_bytes": sum(storage),
        "most_bytes": settings.LIMITS["storage_mb"] * 2**20,
    }
    return render(request, "account.html", context)


@require_POST
@login_required
def revoke(request: HttpRequest, pk: int) -> HttpResponse:
    get_object_or_404(Token, pk=pk, user=request.user).delete()
    messages.success(request, "The token is revoked.")
    return redirect("account")
