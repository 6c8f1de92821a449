from argparse import ArgumentParser
from typing import Any

from webapp.catalog.models import Dataset
from webapp.operations.management import base


class Command(base.Command):
    help = "Mark a dataset as the site's own, so that /delay/ and positions take it before those of strangers."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("dataset", help="its id")
        parser.add_argument("--off", action="store_true", help="take the mark off")

    def handle(self, dataset: str, off: bool, **_: Any) -> None:
        found = base.find_dataset(dataset.removeprefix("dataset:"))
        found.official = not off
        found.save(update_fields=["official"])

        if found.official and found.visibility != Dataset.Visibility.PUBLIC:
            self.stderr.write("The dataset is not public, so it serves only those who may read it.")
        self.print_json({"dataset": found.pk, "official": found.official, "visibility": found.visibility})
