import asyncio
import math
import shlex
import socket
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from engine.core.errors import InputError, counted, listed
from engine.geodesy.time import spoken
from engine.inputs.gather import Inputs
from webapp.invocation import program
from webapp.operations.management import base
from webapp.sources.streams.replay import Replay


class Command(base.Command):
    help = "Serve the observations in a folder as NTRIP streams on 127.0.0.1, to try `live` with."
    uses_database = False

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("folder", type=Path, help="of RINEX or RTCM files")
        parser.add_argument("--port", type=int, default=2101, help="0 takes any free port")
        parser.add_argument("--speed", type=float, default=1.0, metavar="X", help="at 60, an hour takes a minute")
        base.add_hints(parser)

    def handle(self, folder: Path, port: int, speed: float, **options: Any) -> None:
        if not (speed > 0 and math.isfinite(speed)):
            raise InputError(f"The speed cannot be {speed:g}.", "Give a number above 0, such as 60.")
        base.exit_cleanly_when_terminated()

        # It listens first, so that a client which comes while the files are read only has to wait.
        with _listen(port) as listening:
            hints = base.hints(options["hint"])
            hints[""] = {"every_epoch": "yes"} | hints.get("", {})
            inputs = Inputs.read(folder, hints=hints)
            replay = Replay(inputs, speed)

            address = f"ntrip://127.0.0.1:{listening.getsockname()[1]}"
            streams = counted(len(replay.mounts), "simulated stream" if inputs.simulated else "stream")
            self.stdout.write(f"{address} has {streams}: {listed(replay.mounts, most=12)}.")
            self.stdout.write(f"They play {spoken(replay.first)} to {spoken(replay.last)}, once somebody listens:\n\n")
            self.stdout.write(f"    {program()} serve --live {address} --with {shlex.quote(str(folder))}\n\n")
            self.stdout.flush()
            if not inputs.broadcast:
                self.note("The folder has no broadcast orbits, so the streams have no ephemerides.")

            asyncio.run(replay.serve(listening))
        self.note("The data have ended.")


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port), backlog=1024)
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} cannot be used ({error}).", "Choose another with --port.") from error
