"""Enter and change webhooks. Only an administrator may, since the server connects to whatever address is entered."""

from collections.abc import Sequence

import httpx
from django.contrib.auth.models import User
from django.db import IntegrityError, transaction
from django.views.decorators.debug import sensitive_variables

from engine.core.errors import InputError, quoted
from webapp.alarms.models import Webhook

_MOST_NAME_CHARACTERS = 100
_MOST_ADDRESS_CHARACTERS = 2000
_PORTS = range(1, 2**16)


@sensitive_variables()
def save(
    webhook: Webhook,
    *,
    name: str | None = None,
    address: str | None = None,
    for_everyone: bool | None = None,
    users: Sequence[str] | None = None,
) -> Webhook:
    """Store a new webhook, or change what is given of one. `users` are those to whom it is offered, by name."""
    if name is not None or webhook.pk is None:
        webhook.name = _checked_name(name or "")
    if address is not None or webhook.pk is None:
        webhook.address = _checked_address(address or "")
    if for_everyone is not None:
        webhook.for_everyone = for_everyone
    offered_to = None if users is None else [_user_named(username) for username in users]

    try:
        with transaction.atomic():
            webhook.save()
            if offered_to is not None:
                webhook.users.set(offered_to)
    except IntegrityError:
        raise InputError(
            f"There is a webhook {quoted(webhook.name)} already.", "Change that one, or choose another name."
        ) from None
    return webhook


def _checked_name(name: str) -> str:
    name = name.strip()
    if "://" in name:
        raise InputError("A webhook's name is shown to users, so it cannot be an address.", "Give it a plain name.")
    if not name or len(name) > _MOST_NAME_CHARACTERS or not name.isprintable():
        raise InputError("A webhook needs a name.", f"Give one line of up to {_MOST_NAME_CHARACTERS} characters.")
    return name


@sensitive_variables()
def _checked_address(address: str) -> str:
    """The error never quotes the address."""
    address = address.strip()
    try:
        url = httpx.URL(address)
        is_whole = url.scheme in ("http", "https") and bool(url.host) and (url.port is None or url.port in _PORTS)
    except (httpx.InvalidURL, ValueError):
        is_whole = False

    if not is_whole or len(address) > _MOST_ADDRESS_CHARACTERS or len(address.split()) > 1:
        raise InputError("The webhook's address cannot be used.", "Write it as https://HOST/PATH, with no blanks.")
    return address


def _user_named(username: str) -> User:
    user = User.objects.filter(username=username).first() if username.isprintable() else None
    if user is None:
        raise InputError(f"There is no user {quoted(username)}.", "Give the names with which they sign in.")
    return user
