from argparse import ArgumentParser
from typing import Any

from webapp.operations.management import base
from webapp.runs import jobs


class Command(base.Command):
    help = "Pin a run, so that /delay/ answers from it ahead of its owner's other runs."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("run", help="its id, or latest")
        parser.add_argument("--off", action="store_true", help="take the pin off")

    def handle(self, run: str, off: bool, **_: Any) -> None:
        found = base.find_run(run)
        jobs.pin(found, pinned=not off)
        self.print_json({"run": found.pk, "pinned": found.pinned})
