"""What `live` and `serve` share: making a dataset live from the command line."""

from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from engine.core.errors import InputError, counted, quoted
from webapp.accounts.identity import named_user
from webapp.live import feeds
from webapp.operations.management import base


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("of the live dataset")
    group.add_argument("--name", help=f"by default {feeds.DEFAULT_NAME}")
    group.add_argument("--folder", type=Path, help="also take the files that arrive here, of 15 minutes or an hour")
    group.add_argument(
        "--bounds",
        type=float,
        nargs=4,
        metavar=("WEST", "EAST", "SOUTH", "NORTH"),
        help="of an address with no mount point, take only the stations in this box, in degrees",
    )
    group.add_argument(
        "--replace", action="store_true", help="let a stream take the place of another caster's with the same name"
    )
    group.add_argument(
        "--with",
        dest="supporting",
        action="append",
        default=[],
        type=Path,
        metavar="PATH",
        help="take the orbits, antennas and weather models in this file or folder, and no observations",
    )


def set_up(addresses: Sequence[str], options: dict[str, Any], note: Callable[[str], None]) -> None:
    """Make a dataset live. It remembers its streams and its folder, so nothing need be given a second time."""
    choices = base.pairs(options.get("set", []))
    hints = base.hints(options.get("hint", []))
    paths = options.get("supporting", [])
    bounds = options.get("bounds")
    replace = options.get("replace", False)
    if (bounds or replace) and not addresses:
        raise InputError("--bounds and --replace apply to the addresses given with them.", "Give a caster's address.")
    if not (addresses or options.get("folder") or paths or choices or hints):
        return

    dataset = feeds.dataset_named(named_user(options.get("user")), options.get("name") or "")
    feed, changes = feeds.add(dataset, addresses, options.get("folder"), choices, hints, bounds, replace)
    for change in changes:
        note(f"Warning: {change.message}" if change.is_warning else change.message)

    sources = counted(feed.streams.count(), "stream")
    if feed.folder:
        sources += " and a folder"
    note(f"Dataset {dataset.pk}, {quoted(dataset.name)}, is live, with {sources}.")
    if paths:
        note(f"It has {counted(feeds.add_supporting_files(dataset, paths), 'file')} of orbits, antennas and the like.")
