"""When alarms open and close, and how few messages that takes."""

from datetime import date, timedelta

import pytest
from django.contrib.auth.models import User

from tests.webapp.alarms.conftest import LiveNetwork, ended, told
from webapp.alarms import conditions, subscribing, tracking
from webapp.alarms.models import Alarm, Message, Notice, Subscription
from webapp.catalog.models import Dataset
from webapp.live.models import Feed
from webapp.runs.models import DONE_IN_PART, Export, Fetch, Position, Study


def test_nothing_is_told_unless_asked_for_and_no_failure_from_before(hook, clock, dataset, people):
    subscribing.subscribe(people.alice, kinds=[])
    ended(dataset)
    ended(Dataset.objects.create(name="Bob's", owner=people.bob))
    clock.run(2)
    subscribing.subscribe(people.alice, kinds=["failed"])
    clock.run(2)
    assert (hook.requests, Alarm.objects.count()) == ([], 0)


def test_a_failed_run_is_told_once_and_again_when_its_own_day_succeeds(hook, clock, dataset):
    run = ended(dataset, day=date(2024, 4, 13))
    clock.run(2)
    ended(dataset, "done", day=date(2024, 4, 14))
    clock.run(10, step=5)
    assert told(hook) == [[("open", f"Run {run.pk} has failed")]]
    assert "The orbits end too soon." in hook.received[0]["text"]

    repeated = ended(dataset, "done", day=date(2024, 4, 13))
    clock.run(2)
    repeated.delete()
    clock.run(20, step=5)
    assert told(hook)[1:] == [[("over", f"Run {run.pk} has failed")]]


def test_an_alarm_that_stays_open_for_months_is_not_told_again_and_past_ones_are_forgotten(hook, clock, dataset):
    run = ended(dataset)
    clock.run(1)
    clock.now += timedelta(days=100)
    clock.run(1.5)
    assert len(hook.received) == 1

    run.delete()
    clock.run(1)
    clock.now += timedelta(days=100)
    clock.run(0.5)
    assert (len(hook.received), Alarm.objects.count(), Message.objects.count()) == (2, 0, 0)


def test_jobs_of_every_kind_are_told_and_a_cancelled_one_is_not(hook, clock, dataset, people):
    failed = {"status": "failed", "error": "No.", "finished": clock.now}
    jobs = [
        ended(dataset, "done", stage=DONE_IN_PART, left_out=[{"error": "No orbits."}]),
        Fetch.objects.create(dataset=dataset, **failed),
        Study.objects.create(kind="budget", owner=people.alice, **failed),
        Export.objects.create(dataset=dataset, owner=people.alice, format="netcdf", **failed),
        Position.objects.create(owner=people.alice, name="rover.obs", **failed),
    ]
    Export.objects.create(dataset=dataset, owner=people.carol, format="netcdf", **failed)
    ended(dataset, "cancelled")
    clock.run(1)
    assert [row["subject"] for row in hook.received[0]["alarms"]] == [str(job) for job in jobs]
    assert hook.received[0]["alarms"][0]["title"].endswith("lacks 1 day")

    for job in jobs:
        job.delete()
    clock.run(10, step=2.5)
    assert [state for state, _ in told(hook)[1]] == ["over"] * 5


@pytest.mark.long
def test_87_jobs_that_fail_one_after_another_make_few_messages_and_hold_back_no_other_kind(hook, clock, dataset):
    network = LiveNetwork(dataset, clock)
    for number in range(87):
        ended(dataset, day=date(2024, 1, 1) + timedelta(days=number))
        if number % 3 == 2:
            clock.run(1.5, step=1.5)
    assert len(hook.received) == 4
    assert hook.received[-1]["subject"] == "TropNet: Secret network: 42 jobs have failed"

    network.down = {"S001"}
    clock.run(10, step=2.5)
    titles = [title for message in told(hook) for _, title in message]
    assert "S001 is silent" in titles
    assert len(titles) == len(set(titles)) == 88


@pytest.mark.long
def test_100_stations_behind_a_dead_caster_make_one_short_message(hook, clock, dataset):
    network = LiveNetwork(dataset, clock, stations=100)
    clock.run(0.5)
    network.down = set(network.feed.streams.values_list("mount", flat=True))
    clock.run(10, step=2.5)
    network.down = set()
    clock.run(20, step=5)
    assert [body["subject"] for body in hook.received] == [
        "TropNet: Secret network: 100 stations are sick or silent",
        "TropNet: Over: Secret network: 100 stations are sick or silent",
    ]
    assert "The caster refuses." in hook.received[0]["text"]
    assert len(hook.received[0]["text"]) < 600


@pytest.mark.long
@pytest.mark.parametrize(("minutes", "cycles", "most"), [(3, 6, 1), (18, 4, 3)])
def test_a_flapping_station_stays_open(hook, clock, dataset, minutes, cycles, most):
    network = LiveNetwork(dataset, clock)
    for _ in range(cycles):
        for down in ({"S002"}, set()):
            network.down = down
            clock.run(minutes, step=minutes / 3)
    assert len(hook.received) == most
    assert told(hook)[-1] == [("open", "S002 is silent")]


def test_a_short_break_is_not_told(hook, clock, dataset):
    network = LiveNetwork(dataset, clock)
    network.down = {"S002"}
    clock.run(3)
    network.down = set()
    clock.run(15, step=5)
    assert (hook.requests, Alarm.objects.count()) == ([], 0)


@pytest.mark.long
def test_the_death_of_live_is_one_alarm_and_ends_no_other(hook, clock, dataset):
    network = LiveNetwork(dataset, clock)
    network.find(left_out={"S003": "its epochs are 18 s behind GPS time"})
    clock.run(10, step=2.5)
    assert told(hook) == [[("open", "S003 is left out")]]

    network.is_running = False
    clock.run(25, step=2.5)
    assert told(hook)[1:] == [[("open", "The live map is going stale")]]
    assert "The process live does not run" in hook.received[1]["text"]

    network.is_running = True
    clock.run(20, step=5)
    assert told(hook)[2:] == [[("over", "The live map is stale")]]


def test_failing_solutions_and_then_the_stale_map_are_told_with_the_cause(hook, clock, dataset):
    LiveNetwork(dataset, clock).is_solving = False
    Feed.objects.update(problem="There are no orbits.", failure="There are no orbits.")
    clock.run(20, step=2.5)
    assert told(hook) == [[("open", "The live solutions fail")], [("open", "The live map is stale")]]
    assert all("There are no orbits." in body["text"] for body in hook.received)


def test_a_check_that_another_has_overtaken_stores_nothing(hook, clock, dataset):
    slow = Subscription.objects.get()
    ended(dataset)
    clock.run(1)
    before = list(Alarm.objects.values()), Notice.objects.count(), Subscription.objects.get().checked
    clock.now += timedelta(seconds=5)
    tracking.check(slow)
    assert (list(Alarm.objects.values()), Notice.objects.count(), Subscription.objects.get().checked) == before


def test_a_dataset_that_cannot_be_checked_keeps_its_alarms_and_silences_no_other(hook, clock, dataset, monkeypatch):
    LiveNetwork(dataset, clock).down = {"S001"}
    clock.run(10, step=2.5)
    monkeypatch.setattr(conditions, "stations_of", lambda _: 1 / 0)
    run = ended(dataset)
    clock.run(20, step=5)
    assert told(hook) == [[("open", "S001 is silent")], [("open", f"Run {run.pk} has failed")]]


@pytest.mark.parametrize("change", ["deleted", "given away", "withdrawn", "turned off", "deactivated"])
def test_a_waiting_message_is_dropped_when_it_may_no_longer_go(hook, clock, dataset, people, change):
    hook.status = 503
    ended(dataset)
    clock.run(1)
    assert Message.objects.get().status == "retrying"

    {
        "deleted": dataset.delete,
        "given away": lambda: Dataset.objects.update(owner=people.bob),
        "withdrawn": people.alice.offered_webhooks.clear,
        "turned off": lambda: subscribing.subscribe(people.alice, kinds=[]),
        "deactivated": lambda: User.objects.update(is_active=False),
    }[change]()
    hook.status = 204
    clock.run(2)
    assert (hook.received, Message.objects.count()) == ([], 0)
    assert Alarm.objects.exists() == (change not in ("deleted", "given away"))


def test_whoever_was_told_of_an_alarm_hears_once_that_its_dataset_is_deleted(hook, clock, dataset):
    network = LiveNetwork(dataset, clock)
    network.down = {"S001"}
    clock.run(10, step=2.5)
    clock.each_tick = lambda: None

    dataset_id = dataset.pk
    dataset.delete()
    clock.run(30, step=2.5)
    assert told(hook) == [
        [("open", "S001 is silent")],
        [("over", f"S001 is silent (dataset {dataset_id} was deleted)")],
    ]
    opening, ending = hook.received
    assert opening["alarms"][0]["id"] == ending["alarms"][0]["id"]
    assert "The caster refuses" not in ending["text"]
