from argparse import ArgumentParser
from typing import Any

from django.conf import settings

from engine.core.errors import InputError
from webapp.accounts.identity import named_user
from webapp.catalog import displays
from webapp.catalog.models import DisplayLink
from webapp.operations.management import base


class Command(base.Command):
    help = "Print a link that keeps a wall display signed in. It can only read one dataset, and cannot be shown again."

    def add_arguments(self, parser: ArgumentParser) -> None:
        action = parser.add_mutually_exclusive_group(required=True)
        action.add_argument("dataset", nargs="?", help="the id of the dataset to show")
        action.add_argument("--list", action="store_true", dest="is_listing", help="list the links of all users")
        action.add_argument("--revoke", type=int, metavar="ID", help="end the link that has this id in the list")
        parser.add_argument("--name", default="", help="where the display hangs")
        parser.add_argument("--user", help="whose link it is; by default the local owner's")

    def handle(self, dataset: str | None, revoke: int | None, name: str, user: str | None, **_: Any) -> None:
        if dataset is not None:
            self._make(dataset, name, user)
        elif revoke is not None:
            self._revoke(revoke)
        else:
            self._list()

    def _make(self, dataset: str, name: str, user: str | None) -> None:
        _, address = displays.make_link(named_user(user), base.find_dataset(dataset).pk, name)
        self.stdout.write(settings.SITE_URL + address)
        if not settings.SITE_URL:
            self.note("Put the site's address before it, or set TROPNET_SITE_URL to get whole links.")

    def _revoke(self, link_id: int) -> None:
        deleted_count, _ = DisplayLink.objects.filter(pk=link_id).delete()
        if not deleted_count:
            raise InputError(f"There is no display link {link_id}.", "--list shows their ids.")
        self.stdout.write(f"Link {link_id} is revoked.")

    def _list(self) -> None:
        links = DisplayLink.objects.select_related("user")
        for link in links:
            self.stdout.write(f"{link.pk}  dataset {link.dataset_id}  {link.user.username}  {link.name}")
        if not links:
            self.note("There is no display link.")
