"""Watch one request's work at the engine's checkpoints.

A request begins as a small one. It turns heavy when it announces many points, or when it has used much processor time,
so no route has to be listed. It then needs a place, gives way to small requests, and is stopped when
its client has left.
"""

import math
import threading
import time
from contextlib import ExitStack

from django.http import HttpRequest

from webapp.api.held_threads import held_threads
from webapp.operations.heavy import refusals, right_of_way
from webapp.operations.heavy.clients import has_left
from webapp.operations.heavy.places import take_place

#: So many points take about a third of a second, and more in a large network.
HEAVY_POINTS = 50_000
#: The processor time counts from the first checkpoint, and so leaves out most of what a new process has to load.
HEAVY_S = 0.5
#: How long a request waits for a place. That lets a page's parallel requests follow one another, and slows a flood.
PATIENCE_S = 2.0
_PLACE_POLL_S = 0.2
CLIENT_POLL_S = 0.05
#: A heavy request pauses at most so many times as long as it has worked, so it ends on a site that is never idle.
_MOST_PAUSE_PER_WORK = 3
_PAUSE_POLL_S = 0.002


class Stopped(BaseException):
    """The request's work ends here. It is no `Exception`, so that no handler on the way takes it for a fault."""


class NoPlace(Stopped):
    """The request is heavy, and no place became free for it."""


class ClientLeft(Stopped):
    """Nobody waits for the answer."""


class Supervision(ExitStack):
    """The supervisor of one request. Leaving its block frees all that the request holds."""

    def __init__(self, request: HttpRequest) -> None:
        super().__init__()
        self._request = request
        self._lock = threading.Lock()
        self._is_heavy = False
        self._stopped: type[Stopped] | None = None
        self._used_s = 0.0
        #: Each of the request's threads keeps here its processor time at its last checkpoint, and its right to pause.
        self._of_thread = threading.local()
        self._asked_after_client_at = -math.inf

        self.enter_context(held_threads.in_request())
        right_of_way.begin(self)
        self.callback(right_of_way.end, self)

    def check_repeat(self) -> None:
        """Raise NoPlace before any work, if the same request has just been refused and there is still no place."""
        user_id = refusals.user_of_repeat(self._request)
        if user_id is not None and not self._admit(user_id):
            raise NoPlace

    def at_checkpoint(self, point_count: float) -> None:
        """Raises NoPlace or ClientLeft, and from then on in each of the request's threads."""
        worked_s = self._worked_s()
        with self._lock:
            self._used_s += worked_s
            if not self._stopped:
                self._stopped = self._why_stop(point_count)
        if self._stopped:
            raise self._stopped
        if self._is_heavy:
            self._give_way(worked_s)

    def _worked_s(self) -> float:
        """Measure this thread's processor time since its last checkpoint."""
        now_s = time.thread_time()
        before_s = getattr(self._of_thread, "time_s", now_s)
        self._of_thread.time_s = now_s
        return now_s - before_s

    def _why_stop(self, point_count: float) -> type[Stopped] | None:
        turns_heavy = not self._is_heavy and (point_count >= HEAVY_POINTS or self._used_s >= HEAVY_S)
        if turns_heavy and not self._admit(self._request.user.pk):  # the API has noted a token's user here too
            refusals.remember(self._request)
            return NoPlace

        if self._is_heavy and time.monotonic() - self._asked_after_client_at >= CLIENT_POLL_S:
            self._asked_after_client_at = time.monotonic()
            if has_left(self._request):
                return ClientLeft
        return None

    def _admit(self, user_id: int | None) -> bool:
        """Count the request as heavy from now on, and find it a place."""
        self._is_heavy = True
        right_of_way.withdraw(self)
        if self._take_place(user_id) or self._wait_for_place(user_id):
            return True

        # A refusal gives way too, since a flooding client answers it with its next request.
        _pause_until(time.monotonic() + right_of_way.LONGEST_S)
        return False

    def _take_place(self, user_id: int | None) -> bool:
        place = take_place(user_id)
        if place is None:
            return False

        if not held_threads.take(for_work=True):
            place.close()
            return False
        self.callback(held_threads.give_back)
        self.enter_context(place)
        return True

    def _wait_for_place(self, user_id: int | None) -> bool:
        # A server with one thread to a process has none to spare.
        if not (self._request.META.get("wsgi.multithread") and held_threads.take()):
            return False

        self.callback(held_threads.give_back)
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline and not has_left(self._request):
            time.sleep(_PLACE_POLL_S)
            if place := take_place(user_id):
                self.enter_context(place)
                return True
        return False

    def _give_way(self, worked_s: float) -> None:
        allowed_s = getattr(self._of_thread, "pause_s", 0.0) + _MOST_PAUSE_PER_WORK * worked_s

        # The system serves a process that is always busy last. So pauses that cannot be saved up are taken now.
        surplus_s = allowed_s - right_of_way.LONGEST_S
        if surplus_s > 0 and right_of_way.is_site_in_use():
            time.sleep(min(surplus_s, right_of_way.LONGEST_S))

        deadline = time.monotonic() + min(allowed_s, right_of_way.LONGEST_S)
        _pause_until(deadline)
        self._of_thread.pause_s = deadline - time.monotonic()


def _pause_until(deadline: float) -> None:
    """Sleep while small requests are at work, which would else wait for a core, or for Python's global lock."""
    while time.monotonic() < deadline and right_of_way.is_claimed():
        time.sleep(_PAUSE_POLL_S)
