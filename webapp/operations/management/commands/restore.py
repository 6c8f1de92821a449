from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from webapp.operations import backups
from webapp.operations.management import base


class Command(base.Command):
    help = "Fill a new installation from a back-up. This is also the move from SQLite to PostgreSQL."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)

    def handle(self, file: Path, **_: Any) -> None:
        for name in backups.restore(file):
            self.note(f"Warning: the back-up lacks the file {name}. Its upload or run cannot be opened.")
