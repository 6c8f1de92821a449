import threading
from argparse import ArgumentParser
from contextlib import suppress
from typing import Any

from django.db import Error as DatabaseError
from django.db import connection

from engine.core.errors import InputError, counted, quoted
from webapp.accounts.identity import named_user
from webapp.alarms.watcher import Watcher
from webapp.live import feeds
from webapp.live.health import IN_WORDS, UNHEALTHY
from webapp.live.models import Feed
from webapp.live.serializers import FeedSerializer, with_status
from webapp.live.service import Service
from webapp.operations.management import base, feeding
from webapp.runs.queue.pool import Pool

_TELL_S = 2.0


class Command(base.Command):
    help = "Take in the streams and folders of all live datasets, and solve each every five minutes."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "addresses",
            nargs="*",
            metavar="ADDRESS",
            help="streams to add, as ntrip://USER:PASSWORD@HOST:PORT/MOUNT; with no MOUNT, the caster's stations",
        )
        feeding.add_arguments(parser)
        base.add_set(parser, "an option of the solutions and the full days")
        base.add_hints(parser)
        parser.add_argument("--user", help="who owns the dataset; by default the local owner")

        instead = parser.add_argument_group("in place of running").add_mutually_exclusive_group()
        instead.add_argument("--add", action="store_true", help="only add, for a `live` or `serve` that runs")
        instead.add_argument("--remove", action="append", metavar="MOUNT", help="remove this stream of the dataset")
        instead.add_argument("--stop", action="store_true", help="remove all its streams and its folder")
        instead.add_argument("--status", action="store_true", help="print the state of all live datasets as JSON")

    def handle(self, addresses: list[str], **options: Any) -> None:
        feeding.set_up(addresses, options, self.note)

        if options["remove"]:
            self._remove(_feed_named(options), options["remove"])
        elif options["stop"]:
            self._stop(_feed_named(options))
        elif options["status"]:
            self.print_json(_all_feeds())
        elif not options["add"]:
            self._run()

    def _remove(self, feed: Feed, mounts: list[str]) -> None:
        for mount in mounts:
            feeds.remove_stream(feed, mount)
            self.note(f"Removed {mount}. What it has sent stays.")
        self.note(f"Dataset {feed.pk}, {quoted(feed.dataset.name)}, has {counted(feed.streams.count(), 'stream')}.")

    def _stop(self, feed: Feed) -> None:
        sources = counted(feed.streams.count(), "stream")
        if feed.folder:
            sources += " and a folder"
        feeds.stop(feed)
        self.note(
            f"Stopped dataset {feed.pk}, {quoted(feed.dataset.name)}, which had {sources}. Its files and runs stay."
        )

    def _run(self) -> None:
        base.exit_cleanly_when_terminated()
        if not Feed.objects.exists():
            self.note("No dataset is live yet. Give an address here, or on the page Live.")

        stopping = threading.Event()
        threading.Thread(target=self._keep_telling, args=[stopping], daemon=True).start()
        pool = Pool()
        pool.start()
        alarms = Watcher()
        alarms.start()
        try:
            Service().run(on_standby=lambda: self.note("Another process has the streams. This one waits to take over."))
        finally:
            stopping.set()
            alarms.stop()
            pool.stop()

    def _keep_telling(self, stopping: threading.Event) -> None:
        """Print each new map, problem and fault of a station, until stopped."""
        told: set[str] = set()
        while not stopping.wait(_TELL_S):
            with suppress(DatabaseError):
                lines = [f"{feed['name']}: {line}" for feed in _all_feeds() for line in _news(feed)]
                for line in lines:
                    if line not in told:
                        self.note(line)
                told = set(lines)
            connection.close()


def _all_feeds() -> Any:
    return FeedSerializer(with_status(Feed.objects.all()), many=True).data


def _news(feed: dict[str, Any]) -> list[str]:
    solution = f"Run {feed['run']} has the map of {feed['time']}. Anchor: {feed['anchor']}." if feed["run"] else ""
    unhealthy = [station for station in feed["stations"] if station["health"] in UNHEALTHY and not feed["starting"]]
    faults = [f"{station['name']} {IN_WORDS[station['health']]}: {station['reason']}." for station in unhealthy]
    errors = [f"{stream['mount']}: {stream['error']}" for stream in feed["streams"] if stream["error"]]
    dropped = [
        f"{stream['mount']} was dropped, as it never sent. {stream['reason']} To take it back, add {stream['address']}"
        for stream in feed["dropped_streams"]
    ]
    return [line for line in (solution, feed["problem"], *feed["notes"], *faults, *errors, *dropped) if line]


def _feed_named(options: dict[str, Any]) -> Feed:
    dataset = feeds.dataset_named(named_user(options["user"]), options["name"] or "")
    feed = Feed.objects.filter(pk=dataset.pk).first()
    if feed is None:
        raise InputError(f"No live dataset is named {quoted(dataset.name)}.", "Give --name; --status lists them.")
    return feed
