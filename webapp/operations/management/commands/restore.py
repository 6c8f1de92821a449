from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from engine.core.errors import InputError, counted
from webapp.catalog.storage_errors import describe_files
from webapp.operations import backups
from webapp.operations.management import base


class Command(base.Command):
    help = "Fill a new installation from a back-up. This is also the move from SQLite to PostgreSQL."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)

    def handle(self, file: Path, **_: Any) -> None:
        lacking = backups.restore(file)
        if not lacking:
            self.note("The back-up is restored whole.")
            return

        descriptions = describe_files(lacking)
        for name in lacking:
            self.note(f"Missing or damaged: {name}, which is {descriptions.get(name, 'a recording of a stream')}.")
        raise InputError(
            f"The back-up is restored, but without {counted(len(lacking), 'file')} that it does not hold whole.",
            "Copy them from files/ in another back-up, or delete the uploads and runs that they belong to.",
            file=str(file),
        )
