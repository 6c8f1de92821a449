"""A clock that a test moves on, and Alice's alarms with a real mail server and webhook."""

from datetime import timedelta

import pytest
from django.utils import timezone

from tests.support.receivers import HookServer, MailServer
from webapp.alarms import delivery, subscribing, tracking, webhooks
from webapp.alarms.models import Webhook
from webapp.catalog.models import Dataset
from webapp.live.models import Feed, Stream
from webapp.runs.models import PredictionRun


class Clock:
    def __init__(self):
        self.now = timezone.now()
        #: What the other processes do before each check.
        self.each_tick = lambda: None

    def run(self, minutes, step=0.5):
        """Check and send every 30 s, as the watcher does; or in longer steps, to save time."""
        for _ in range(round(minutes / step)):
            self.now += timedelta(minutes=step)
            self.each_tick()
            tracking.check_due()
            delivery.deliver_due()


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(timezone, "now", lambda: clock.now)
    return clock


@pytest.fixture
def mail_server(settings):
    with MailServer() as server:
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        settings.EMAIL_HOST, settings.EMAIL_PORT, settings.MAIL_IS_SET_UP = "127.0.0.1", server.port, True
        yield server


@pytest.fixture
def hook(people, clock, monkeypatch):
    """A webhook that is offered to Alice, and that she has chosen."""
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with HookServer() as server:
        webhooks.save(Webhook(), name="Chat", address=server.url, users=["alice"])
        subscribing.subscribe(people.alice, webhooks=["Chat"])
        yield server


@pytest.fixture
def dataset(people):
    return Dataset.objects.create(name="Secret network", owner=people.alice)


def ended(dataset, status="failed", **columns):
    error = "The orbits end too soon." if status == "failed" else ""
    return PredictionRun.objects.create(dataset=dataset, status=status, error=error, finished=timezone.now(), **columns)


def told(hook):
    """For each message, the state and the title of each alarm."""
    return [[(row["state"], row["title"]) for row in body["alarms"]] for body in hook.received]


class LiveNetwork:
    """The rows of a live dataset, kept as `live` keeps them."""

    def __init__(self, dataset, clock, stations=3):
        self.feed = Feed.objects.create(dataset=dataset, set_up_at=clock.now)
        names = [f"S{number + 1:03}" for number in range(stations)]
        Stream.objects.bulk_create(Stream(feed=self.feed, mount=name, host="127.0.0.1", port=9) for name in names)
        self.solution = ended(dataset, "done", live_until=clock.now, end=clock.now)
        self.is_running = self.is_solving = True
        self.down = set()
        clock.each_tick = self._tick

    def _tick(self):
        now = timezone.now()
        if not self.is_running:
            return
        Feed.objects.update(heartbeat=now)
        Stream.objects.exclude(mount__in=self.down).update(connected=True, error="", heard=now, newest=now)
        Stream.objects.filter(mount__in=self.down).update(connected=False, error="The caster refuses.")
        if self.is_solving:
            PredictionRun.objects.filter(pk=self.solution.pk).update(end=now, finished=now)

    def find(self, **findings):
        PredictionRun.objects.filter(pk=self.solution.pk).update(diagnostics={"live_stations": findings})
