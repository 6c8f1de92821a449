from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from django.core.management import CommandError

from engine.core.errors import counted, listed
from webapp.operations.management import base
from webapp.sources import archives
from webapp.sources.downloads import cache
from webapp.sources.downloads.checking import Mirror


class Command(base.Command):
    help = "List the archives that downloads come from, with their mirrors in order."
    uses_database = False

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--check", action="store_true", help="try each; fails if an archive answers at no mirror")
        parser.add_argument("--forget", action="store_true", help="ask again for the files that were not there")
        parser.add_argument("--json", action="store_true", help="print the list as the API gives it")

    def handle(self, check: bool, forget: bool, json: bool, **_: Any) -> None:
        if forget:
            self.note(f"{counted(cache.forget_absences(), 'file')} will be asked for again.")
            if not (check or json):
                return

        mirrors = archives.listing(check)
        by_archive: dict[str, list[Mirror]] = {}
        for mirror in mirrors:
            by_archive.setdefault(mirror.archive.name, []).append(mirror)

        if json:
            self.print_json([mirror.as_dict() for mirror in mirrors])
        else:
            for archive_mirrors in by_archive.values():
                self._print_archive(archive_mirrors)

        failing = [name for name, archive_mirrors in by_archive.items() if _fails(archive_mirrors)]
        if failing:
            raise CommandError(
                f"No mirror answers for {listed(failing)}. Check the network, or change them; see docs/archives.md."
            )

        states = {mirror.state for mirror in mirrors}
        if "no_file" in states and "ok" not in states:
            suspect = "TROPNET_ARCHIVE_MIRROR" if settings.ARCHIVE_MIRROR else "their addresses"
            raise CommandError(f"No archive has the file that it should have. Check {suspect}; see docs/archives.md.")

    def _print_archive(self, mirrors: list[Mirror]) -> None:
        archive = mirrors[0].archive
        self.stdout.write(f"{archive.name} ({archive.kind.replace('_', ' ')}): {archive.title}")
        for mirror in mirrors:
            outcome = "" if mirror.state == "untried" else f"  {mirror.outcome}"
            self.stdout.write(f"    {mirror.address or '(its address is hidden)'}{outcome}")


def _fails(mirrors: list[Mirror]) -> bool:
    return {mirror.state for mirror in mirrors} - {"no_login"} == {"failed"}
