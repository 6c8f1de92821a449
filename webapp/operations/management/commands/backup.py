from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from engine.core.errors import InputError, counted
from webapp.catalog.storage_errors import describe_files
from webapp.operations import backups
from webapp.operations.management import base


class Command(base.Command):
    help = "Write every row and every stored file into one zip."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)

    def handle(self, file: Path, **_: Any) -> None:
        replacing = ", in place of the earlier file" if file.exists() else ""
        lost = backups.back_up(file)
        if not lost:
            self.note(
                f"The back-up is whole. It is in {file}{replacing}, and has {file.stat().st_size / 2**20:,.1f} MB."
            )
            return

        descriptions = describe_files(lost)
        for name in lost:
            self.note(f"Not in the storage: {name}, which is {descriptions.get(name, 'no longer needed')}.")
        raise InputError(
            f"The back-up is written, but without {counted(len(lost), 'file')} that the storage has lost.",
            "Copy them from files/ in an earlier back-up, or delete the uploads and runs that they belong to.",
            file=str(file),
        )
