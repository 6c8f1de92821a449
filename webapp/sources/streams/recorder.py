"""Keep one stream connected, and write all that it sends to its spool."""

import asyncio
import logging
import random
import time
from contextlib import aclosing
from datetime import UTC, datetime

from engine.core.errors import InputError
from engine.formats.rtcm.monitor import Monitor, Stretch
from engine.geodesy.time import from_datetime
from webapp.sources.streams import client
from webapp.sources.streams.address import Address
from webapp.sources.streams.ntrip import LoginRefusedError, NoMountPointError, SilentMountError
from webapp.sources.streams.silence import Explainer
from webapp.sources.streams.spool import Spool

#: The pause before connecting again doubles from the first to the longest. Casters ban whoever retries a bad login.
FIRST_PAUSE_S = 1.0
_LONGEST_PAUSE_S = 60.0
_LONGEST_PAUSE_IF_REFUSED_S = 900.0
#: A connection that has lasted this long starts the pauses anew.
_STEADY_S = 30.0
#: This many bytes with no whole frame in them are not RTCM 3.
_MOST_GARBAGE_BYTES = 2**16
#: A mount point that is granted and then sends nothing is looked up in its caster's table after this long.
_EXPLAIN_AFTER_S = 15.0
_log = logging.getLogger("tropnet.stream")


class Recorder:
    """Records one stream. Its attributes tell how the stream is doing, and may be read from another thread."""

    def __init__(
        self, address: Address, spool: Spool, newest: float | None = None, explainer: Explainer | None = None
    ) -> None:
        self.address = address
        self.spool = spool
        self.monitor = Monitor(newest)
        self.is_connected = False
        #: Why the last connection failed or ended.
        self.error = ""
        self.failures = 0
        self.bytes = 0
        #: When the last whole message came.
        self.heard: datetime | None = None
        #: How many of the latest tries in a row reached the caster, and ended because the mount point gave no RTCM 3.
        self.silent_tries = 0

        self._has_ever_sent = newest is not None
        self._explainer = explainer or Explainer()

    async def keep_recording(self) -> None:
        pause_s = FIRST_PAUSE_S
        while True:
            began = time.monotonic()
            messages_before = self.monitor.messages
            longest_s = _LONGEST_PAUSE_S
            try:
                await self._record()
            except SilentMountError as error:
                self._note_failure(str(error), is_silence=True)
            except InputError as error:
                self._note_failure(str(error))
                if isinstance(error, LoginRefusedError):
                    longest_s = _LONGEST_PAUSE_IF_REFUSED_S
            except OSError as error:
                self._note_failure(f"The stream cannot be written to disk ({error.strerror}). Check the free space.")
            except Exception as error:  # one stream must not end the others
                _log.exception("A stream met a fault.", extra={"fields": {"stream": self.address.mount}})
                self._note_failure(f"TropNet met a fault of its own ({type(error).__name__}). See the log.")

            was_steady = self.monitor.messages > messages_before and time.monotonic() - began > _STEADY_S
            if was_steady:
                pause_s = FIRST_PAUSE_S

            # Shorten the pause at random, so that a caster which comes back is not met by all streams at once.
            await asyncio.sleep(min(pause_s, longest_s) * random.uniform(0.7, 1.0))
            pause_s = min(2 * pause_s, longest_s)

    async def _record(self) -> None:
        """Record one connection. If nothing comes of it, say whether the mount point waits for a position."""
        bytes_before = self.bytes
        granted = asyncio.Event()
        explaining = asyncio.create_task(self._explain_early(granted, bytes_before))
        try:
            await self._write_chunks(granted)
        except SilentMountError as error:
            may_wait = self._is_still_silent(bytes_before) and not isinstance(error, NoMountPointError)
            if may_wait and (reason := await self._explainer.explain(self.address, granted.is_set())):
                raise SilentMountError(error.cause, reason) from None
            raise
        finally:
            explaining.cancel()

    async def _write_chunks(self, granted: asyncio.Event) -> None:
        # Bytes wait here until a whole frame follows them, so that a stream of something else fills no disk.
        doubtful: list[Stretch] = []
        last_frame_at = time.monotonic()

        async with aclosing(client.stream(self.address)) as chunks:
            async for chunk in chunks:
                granted.set()
                self.is_connected = True
                self.bytes += len(chunk)
                arrival = datetime.now(UTC)
                now = from_datetime(arrival)

                messages_before = self.monitor.messages
                doubtful += self.monitor.feed(chunk, now)
                if self.monitor.messages > messages_before:
                    for stretch in doubtful:
                        self.spool.write(stretch, now)
                    doubtful = []
                    self.heard = arrival
                    self.error = ""
                    self._has_ever_sent = True
                    last_frame_at = time.monotonic()
                    continue

                has_much_garbage = sum(len(stretch.data) for stretch in doubtful) > _MOST_GARBAGE_BYTES
                if has_much_garbage or (chunk and time.monotonic() - last_frame_at > client.SILENCE_S):
                    raise SilentMountError("The stream is not RTCM 3.", "Set the receiver to send MSM 4, 5, 6 or 7.")

    def _is_still_silent(self, bytes_before: int) -> bool:
        """Whether it has never sent a message, and this connection has given no more than an empty line."""
        return not self._has_ever_sent and self.bytes - bytes_before <= len(b"\r\n")

    async def _explain_early(self, granted: asyncio.Event, bytes_before: int) -> None:
        """Show why nothing comes, long before the connection is given up."""
        await granted.wait()
        await asyncio.sleep(_EXPLAIN_AFTER_S)
        if self._is_still_silent(bytes_before) and not self.silent_tries:
            reason = await self._explainer.explain(self.address, is_granted=True)
            if reason and self._is_still_silent(bytes_before):
                self.error = f"Nothing has come yet. {reason}"

    def _note_failure(self, message: str, is_silence: bool = False) -> None:
        if message != self.error:
            _log.warning("A stream is down.", extra={"fields": {"stream": self.address.mount, "cause": message}})
        self.is_connected = False
        self.error = message
        self.failures += 1
        self.silent_tries = self.silent_tries + 1 if is_silence else 0
