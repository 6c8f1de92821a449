"""The page of a user's alarms: the open and the past ones, what is asked for, and the site's webhooks."""

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import path, reverse
from django.views.decorators.debug import sensitive_post_parameters, sensitive_variables
from django.views.decorators.http import require_POST

from engine.core.errors import InputError
from webapp.alarms import subscribing, webhooks
from webapp.alarms.models import Alarm, Kind, Webhook
from webapp.alarms.serializers import SubscriptionSerializer, for_listing
from webapp.catalog.models import Dataset
from webapp.dashboard.views.common import explaining, paged

_ROWS = 20
_MESSAGES_SHOWN = 10


@login_required
def page(request: HttpRequest) -> HttpResponse:
    user = _user(request)
    alarms = Alarm.objects.readable_by(user).select_related("dataset")
    context = {
        "open_alarms": paged(request, alarms.filter(closed=None), _ROWS, key="open"),
        "past_alarms": paged(request, alarms.exclude(closed=None), _ROWS, key="past"),
        "deliveries": for_listing(user.alarm_messages.all())[:_MESSAGES_SHOWN],
        "undelivered": user.alarm_messages.exclude(next_try=None).exclude(error="").select_related("webhook"),
        "subscription": SubscriptionSerializer(subscribing.subscription_of(user)).data,
        "kinds": Kind.choices,
        "datasets": Dataset.objects.writable_by(user).select_related("owner"),
        "webhooks": Webhook.objects.offered_to(user).prefetch_related("users"),
        "follows": True,
    }
    return render(request, "alarms/page.html", context)


@require_POST
@login_required
def choose(request: HttpRequest) -> HttpResponse:
    form = request.POST
    with explaining(request):
        ids = form.getlist("datasets")
        if not all(text.isascii() and text.isdecimal() and len(text) < 19 for text in ids):
            raise InputError("The form named a dataset wrongly.", "Load the page again.")

        subscription = subscribing.subscribe(
            _user(request),
            kinds=form.getlist("kinds"),
            all_datasets="all_datasets" in form,
            datasets=[int(text) for text in ids],
            by_mail="by_mail" in form,
            mail_address=form.get("mail_address"),
            webhooks=form.getlist("webhooks"),
        )
        if "test" in form:
            messages.info(request, "Your choices are saved.")
            return send_test(request)

        if not subscription.kinds:
            messages.warning(request, "Saved. No kind of alarm is chosen, so there will be none.")
        elif not subscription.destinations():
            messages.warning(request, "Saved. Neither mail nor a webhook is chosen, so alarms only show on this page.")
        else:
            messages.success(request, "Saved. Send a test, to see that messages arrive.")
    return redirect("alarms")


@require_POST
@login_required
def send_test(request: HttpRequest) -> HttpResponse:
    with explaining(request):
        subscribing.queue_test(_user(request))
        messages.success(request, "A test is on its way. The list of messages shows whether it arrives.")
        return redirect(f"{reverse('alarms')}#messages")
    return redirect("alarms")


@sensitive_post_parameters("address")
@sensitive_variables()
@require_POST
@login_required
def save_webhook(request: HttpRequest, pk: int | None = None) -> HttpResponse:
    """Enter or change a webhook. Its address is never sent back, not even with an error."""
    _require_administrator(request)
    webhook = Webhook() if pk is None else get_object_or_404(Webhook, pk=pk)
    with explaining(request):
        webhooks.save(
            webhook,
            name=request.POST.get("name", ""),
            address=request.POST.get("address") or None,
            for_everyone="for_everyone" in request.POST,
            users=request.POST.get("users", "").replace(",", " ").split(),
        )
        messages.success(request, f"The webhook {webhook} is saved. It is told of the alarms of whoever chooses it.")
    return redirect("alarms")


@require_POST
@login_required
def remove_webhook(request: HttpRequest, pk: int) -> HttpResponse:
    _require_administrator(request)
    Webhook.objects.filter(pk=pk).delete()
    messages.success(request, "The webhook is removed.")
    return redirect("alarms")


def _user(request: HttpRequest) -> User:
    assert isinstance(request.user, User)
    return request.user


def _require_administrator(request: HttpRequest) -> None:
    if not request.user.is_superuser:
        raise PermissionDenied


urlpatterns = [
    path("", page, name="alarms"),
    path("choose/", choose, name="choose-alarms"),
    path("test/", send_test, name="test-alarms"),
    path("webhooks/", save_webhook, name="add-webhook"),
    path("webhooks/<int:pk>/", save_webhook, name="change-webhook"),
    path("webhooks/<int:pk>/remove/", remove_webhook, name="remove-webhook"),
]
