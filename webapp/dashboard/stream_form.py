"""What the form for adding streams holds when it opens. No password ever goes back into it."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from django.db.models import F
from django.http import HttpRequest

from engine.core.errors import InputError
from webapp.catalog.models import Dataset
from webapp.live.feeds import DEFAULT_NAME
from webapp.live.models import Feed
from webapp.sources.streams.address import Address

_SESSION_KEY = "stream_form"


def keep(request: HttpRequest, lines: Sequence[str], name: str, replace: bool) -> None:
    """Keep an entry that did not succeed, for the next view of the form.

    A line that is no address is not kept, since any part of it may be a password.
    """
    addresses = []
    lost_line = False
    for line in filter(str.strip, lines):
        try:
            addresses.append(Address.parse(line))
        except InputError:
            lost_line = True

    request.session[_SESSION_KEY] = {
        "addresses": "\n".join(map(_without_password, addresses)),
        "name": name,
        "replace": replace,
        "lost_login": any(address.user for address in addresses),
        "lost_line": lost_line,
    }


def initial(request: HttpRequest) -> dict[str, Any]:
    """Give the entry that was kept, once; or else an empty form for the user's likeliest dataset."""
    if not request.user.is_superuser:
        return {}
    if kept := request.session.pop(_SESSION_KEY, None):
        return kept

    # The form finds a dataset by its name among the user's own, so another's would be made anew.
    feeds = Feed.objects.filter(dataset__owner=request.user.pk).select_related("dataset")
    feed = feeds.exclude(streams=None, folder="").first() or feeds.first()
    return {"name": feed.dataset.name if feed else DEFAULT_NAME}


def dataset_names(request: HttpRequest) -> list[str]:
    """List the names of the user's datasets that streams can be added to, the live ones first."""
    if not request.user.is_superuser:
        return []
    datasets = Dataset.objects.filter(owner=request.user.pk).order_by(F("feed").desc(nulls_last=True), "-pk")
    return list(dict.fromkeys(datasets.values_list("name", flat=True)))


def _without_password(address: Address) -> str:
    """Write an address with its user. A user with no password is left out, since it may be a key or hold a slip."""
    if not address.password:
        return str(address)
    return str(address).replace("://", f"://{quote(address.user, safe='')}@", 1)
