import getpass
import sys
import time
from argparse import ArgumentParser
from typing import Any

from django.contrib.auth.models import User
from django.core.management import CommandError
from django.db import transaction

from engine.core.errors import InputError, listed, quoted
from webapp.accounts.identity import named_user
from webapp.alarms import delivery, subscribing, tracking, webhooks
from webapp.alarms.models import Alarm, Kind, Webhook
from webapp.alarms.serializers import (
    AlarmMessageSerializer,
    AlarmSerializer,
    SubscriptionSerializer,
    WebhookSerializer,
    for_listing,
)
from webapp.operations.management import base

_LATEST = 20
_POLL_S = 0.2


class Command(base.Command):
    help = "Choose what a user is told by mail or by a webhook, and print that with their alarms as JSON."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--user", help="by default the local owner")
        parser.add_argument("--test", action="store_true", help="send a test to each destination, and wait for it")
        parser.add_argument("--check", action="store_true", help="check all users' alarms once, and send what is due")

        group = parser.add_argument_group("choices; each replaces the earlier one, and the others stay")
        group.add_argument("--mail", nargs="?", const="", metavar="ADDRESS", help="by default that of the account")
        group.add_argument("--no-mail", action="store_true", help="send no mail")
        group.add_argument("--webhooks", nargs="*", metavar="NAME", help="tell these; with no name, none")
        group.add_argument("--kinds", nargs="+", choices=Kind.values, help="by default all")
        group.add_argument("--datasets", nargs="*", metavar="ID", help="only these; with no id, all of the user's")
        group.add_argument("--off", action="store_true", help="turn all the user's alarms off")

        group = parser.add_argument_group("the site's webhooks; an address is read from standard input")
        deed = group.add_mutually_exclusive_group()
        deed.add_argument("--add-webhook", metavar="NAME", help="enter one")
        deed.add_argument("--change-webhook", metavar="NAME", help="change one; an empty address keeps the old")
        deed.add_argument("--remove-webhook", metavar="NAME", help="remove one")
        group.add_argument("--offer-to", nargs="*", metavar="USER", help="offer it to these, beside administrators")
        group.add_argument("--offer-to-all", action="store_true", help="offer it to every user")

    def handle(self, **options: Any) -> None:
        user = named_user(options["user"])
        _edit_webhook(options)
        _choose(user, options)

        if options["check"]:
            tracking.check_due()
            delivery.deliver_due()
        failures = _send_test(user) if options["test"] else []

        self.print_json(_state_of(user))
        if failures:
            raise CommandError(" ".join(failures))


def _edit_webhook(options: dict[str, Any]) -> None:
    has_offer = options["offer_to"] is not None or options["offer_to_all"]
    offer = {"for_everyone": options["offer_to_all"], "users": options["offer_to"] or []} if has_offer else {}

    if options["add_webhook"] is not None:
        webhooks.save(Webhook(), name=options["add_webhook"], address=_read_address(), **offer)
    elif options["change_webhook"] is not None:
        webhooks.save(_webhook_named(options["change_webhook"]), address=_read_address() or None, **offer)
    elif has_offer:
        raise InputError("No webhook is named for the offer.", "Add --add-webhook or --change-webhook.")
    elif options["remove_webhook"] is not None:
        _webhook_named(options["remove_webhook"]).delete()


def _read_address() -> str:
    """Read an address where neither the shell's history nor the list of processes shows it."""
    return (getpass.getpass("The webhook's address: ") if sys.stdin.isatty() else sys.stdin.readline()).strip()


def _webhook_named(name: str) -> Webhook:
    webhook = Webhook.objects.filter(name=name).first()
    if webhook is None:
        raise InputError(
            f"There is no webhook {quoted(name)}.", f"There are: {listed(Webhook.objects.all()) or 'none'}."
        )
    return webhook


@transaction.atomic
def _choose(user: User, options: dict[str, Any]) -> None:
    choices = {name: options[name] for name in ("kinds", "webhooks") if options[name] is not None}
    if options["mail"] is not None or options["no_mail"]:
        choices["by_mail"] = not options["no_mail"]
    if options["datasets"] is not None:
        choices["datasets"] = [base.find_dataset(text).pk for text in options["datasets"]]
        choices["all_datasets"] = not options["datasets"]
    if options["off"]:
        choices["kinds"] = []

    if options["mail"]:
        subscribing.set_mail_address(user, options["mail"])
    if choices:
        subscribing.subscribe(user, **choices)


def _send_test(user: User) -> list[str]:
    """Send a test to each destination, and say which failed."""
    tests = subscribing.queue_test(user)
    delivery.deliver_due(tests)

    # A `serve` that runs beside this command may have taken one first.
    while tests.exclude(next_try=None).exists():
        time.sleep(_POLL_S)
        delivery.deliver_due(tests)
    return [f"{test.destination}: {test.error}" for test in tests.all() if not test.sent]


def _state_of(user: User) -> dict[str, Any]:
    alarms = Alarm.objects.readable_by(user).select_related("dataset")
    return {
        "subscription": SubscriptionSerializer(subscribing.subscription_of(user)).data,
        "webhooks": WebhookSerializer(Webhook.objects.offered_to(user), many=True).data,
        "open": AlarmSerializer(alarms.filter(closed=None), many=True).data,
        "past": AlarmSerializer(alarms.exclude(closed=None)[:_LATEST], many=True).data,
        "messages": AlarmMessageSerializer(for_listing(user.alarm_messages.all())[:_LATEST], many=True).data,
    }
