import logging
import sys
import threading
import time
from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from django.db import Error as DatabaseError
from django.db import connection
from waitress import create_server

from engine.core.errors import InputError
from webapp.accounts.identity import new_link_secret
from webapp.alarms.watcher import Watcher
from webapp.catalog.cleaning import delete_orphans
from webapp.live.supervisor import Supervisor
from webapp.operations import buffering
from webapp.operations.demonstration import demonstration_run
from webapp.operations.management import base, feeding
from webapp.runs import fetching
from webapp.runs.queue.pool import Pool
from webapp.wsgi import application

#: What the server has besides a thread and a connection for each request that waits for a job.
_WORKING_THREADS = 8
_OTHER_CONNECTIONS = 100


class Command(base.Command):
    help = "Serve the site on 127.0.0.1, with its local workers and `live`."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--port", type=int, default=8000, help="0 takes any free port")
        parser.add_argument("--demo", action="store_true", help="process the simulated demonstration first")
        parser.add_argument(
            "--live", action="append", default=[], metavar="ADDRESS", help="add streams, as `live` does"
        )
        feeding.add_arguments(parser)

    def handle(self, port: int, demo: bool, **options: Any) -> None:
        base.exit_cleanly_when_terminated()
        feeding.set_up(options.get("live", []), options, self.note)
        if demo:
            self.note("Preparing the simulated demonstration…")
            self.finish(demonstration_run())

        delete_orphans()  # there is no Celery beat to do it daily
        server = _listen(port)
        pool = Pool()
        pool.start()
        live = Supervisor()
        live.start()
        alarms = Watcher()
        alarms.start()
        if settings.FETCH == "auto":
            threading.Thread(target=_keep_refreshing, daemon=True).start()

        link = f"http://127.0.0.1:{server.effective_port}/sign-in/link/?token={new_link_secret()}"
        self.stdout.write(f"TropNet is running. Open this link to sign in as the owner:\n\n    {link}\n\n")
        self.stdout.flush()

        try:
            server.run()
        finally:
            alarms.stop()
            live.stop()
            pool.stop()


def _keep_refreshing() -> None:
    """Look for better orbits at regular times, as Celery's beat would."""
    while True:
        try:
            fetching.queue_refreshes()
        except DatabaseError:
            logging.getLogger("tropnet.archive").exception("Better orbits could not be looked for.")
        connection.close()
        time.sleep(fetching.REFRESH_EVERY.total_seconds())


def _listen(port: int) -> Any:
    # A little over the site's limit, so that the site refuses a large upload itself, and gives the remedy.
    most_bytes = (settings.LIMITS["upload_mb"] + 64) * 2**20

    settings.WAITERS = max(settings.LOCAL_WAITERS, 0)
    threads = _WORKING_THREADS + settings.WAITERS
    try:
        server = create_server(
            application,
            host="127.0.0.1",
            port=port,
            threads=threads,
            connection_limit=_OTHER_CONNECTIONS + settings.WAITERS,
            max_request_body_size=most_bytes,
            channel_request_lookahead=1,  # it then notices a client that leaves while its request is at work
            outbuf_overflow=sys.maxsize,  # an answer waits in memory, so that a full disk does not cut it short
        )
    except (OSError, OverflowError, ValueError) as error:
        raise InputError(f"Port {port} cannot be used ({error}).", "Choose another with --port.") from error

    server.channel_class = buffering.Channel
    return server
