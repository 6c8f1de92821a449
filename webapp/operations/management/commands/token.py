from argparse import ArgumentParser
from typing import Any

from webapp.accounts.identity import named_user
from webapp.accounts.models import Token
from webapp.operations.management import base


class Command(base.Command):
    help = "Print a new API token. It cannot be shown again; revoke it on the account page."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--user", help="by default the local owner")
        parser.add_argument("--name", default="Command line", help="what it is for")

    def handle(self, user: str | None, name: str, **_: Any) -> None:
        secret = Token.issue(named_user(user), name[:100])
        self.stdout.write(secret)
