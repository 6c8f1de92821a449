import signal
import sys
from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from waitress import create_server

from engine.core.errors import InputError
from webapp.accounts.identity import new_link_secret
from webapp.catalog.cleaning import delete_orphans
from webapp.operations.demonstration import demonstration_run
from webapp.operations.management import base
from webapp.runs.queue.pool import Pool
from webapp.wsgi import application


class Command(base.Command):
    help = "Serve the site on 127.0.0.1, with its local workers."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--port", type=int, default=8000, help="0 takes any free port")
        parser.add_argument("--demo", action="store_true", help="process the simulated demonstration first")

    def handle(self, port: int, demo: bool, **_: Any) -> None:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        if demo:
            self.note("Preparing the simulated demonstration…")
            self.finish(demonstration_run())
        delete_orphans()
        try:
            server = create_server(
                application,
                host="127.0.0.1",
                port=port,
                threads=8,
                max_request_body_size=(settings.LIMITS["upload_mb"] + 64) * 2**20,
            )
        except (OSError, OverflowError, ValueError) as error:
            raise InputError(f"Port {port} cannot be used ({error}).", "Choose another with --port.") from error
        pool = Pool()
        pool.start()
        self.stdout.write(
            "TropNet is running. Open this link to sign in as the owner:\n\n    "
            f"http://127.0.0.1:{server.effective_port}/sign-in/link/?token={new_link_secret()}\n\n"
        )
        self.stdout.flush()
        try:
            server.run()
        finally:
            pool.stop()
