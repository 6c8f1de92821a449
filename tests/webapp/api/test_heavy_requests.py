"""Which requests are heavy, who gets a place, and what the others are told. tests/service has the real servers."""

import socket
import struct
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from django.test import Client

from engine.core.checkpoints import checkpoint, supervised
from engine.core.threads import in_threads
from engine.pipeline.maps import Map
from tests.support.simulated import WHEN, WHERE
from tests.support.site import API, body, error_of
from webapp.api.held_threads import held_threads
from webapp.operations.heavy import supervision
from webapp.operations.heavy.places import take_place

PLACE = "&".join(f"{name}={value}" for name, value in WHERE.items())
HEAVY = [
    "runs/{run}/export/netcdf/?cells=530",
    "runs/{run}/export/geotiff/?cells=530",
    "runs/{run}/export/insar-stack/",
    "runs/{run}/export/vrs-rinex/?" + PLACE,
    "runs/{run}/what-if/?cells=530",
    "runs/{run}/map/?cells=530",
    "datasets/{dataset}/export/netcdf/?cells=530",
    "datasets/{dataset}/export/vrs-rtcm/?" + PLACE,
    "datasets/{dataset}/map/?cells=530",
]
SMALL = [
    "runs/{run}/export/zenith-csv/",
    "runs/{run}/export/geotiff/",
    "runs/{run}/what-if/",
    "runs/{run}/levels/?detail=fine",
    "runs/{run}/series/?" + PLACE,
    f"delay/?{PLACE}&time={WHEN}",
]
JUST_HEAVY = "runs/{run}/map/?cells=320"


def address(route, world):
    return f"{API}/{route.format(run=world.run.pk, dataset=world.dataset.pk)}"


@pytest.fixture
def full_site():
    """Two other users hold both places."""
    with take_place(1), take_place(2) as second:
        yield second


@pytest.fixture
def by_size_alone(monkeypatch):
    """So that no outcome depends on the machine's speed."""
    monkeypatch.setattr(supervision, "HEAVY_S", float("inf"))


def test_a_full_site_refuses_heavy_requests_and_answers_small_ones(world, alice, full_site, by_size_alone):
    for route in HEAVY:
        response = alice.get(address(route, world))
        assert "busy" in error_of(response, 429), route
        assert int(response["Retry-After"]) > 0

    points = {"points": [{"time": WHEN, **WHERE}] * supervision.HEAVY_POINTS}
    error_of(alice.post(address("runs/{run}/predict/", world), points, content_type="application/json"), 429)

    for route in SMALL:
        assert body(alice.get(address(route, world))), route


def test_edr_and_browsers_are_refused_in_their_own_form(world, alice, full_site):
    cube = f"edr/collections/{world.dataset.pk}/cube?bbox=10.5,48.7,11.5,49.3&resolution-x=100&resolution-y=100"
    refused = alice.get(f"{API}/{cube}")
    assert (refused.status_code, refused.json()["code"]) == (429, "busy")

    page = alice.get(address(HEAVY[0], world), headers={"Accept": "text/html,*/*"})
    assert page.status_code == 429
    assert "<h1>The site is busy" in page.content.decode()
    assert page["Refresh"] == page["Retry-After"]


def test_a_request_that_announces_little_turns_heavy_by_its_time(world, alice, full_site, monkeypatch):
    monkeypatch.setattr(supervision, "HEAVY_S", 0.0)
    error_of(alice.get(address("runs/{run}/what-if/", world)), 429)

    # A point is always answered, and a change is always carried through.
    assert body(alice.get(address(SMALL[-1], world)))
    export = {"run": world.run.pk, "format": "netcdf"}
    assert alice.post(f"{API}/exports/", export, content_type="application/json").status_code == 202


def test_nobody_holds_every_place_and_a_request_frees_its_own(world, alice):
    world.dataset.visibility = "public"
    world.dataset.save()
    route = address(JUST_HEAVY, world)

    with take_place(None):
        error_of(Client(REMOTE_ADDR="127.0.0.2").get(route), 429)
        assert body(alice.get(route))
    with take_place(world.alice.pk):
        error_of(alice.get(route), 429)
        assert body(Client().get(route))


def test_a_request_waits_a_little_for_a_place(world, alice, full_site, monkeypatch):
    refusals = []

    def freed_after_a_refusal(user_id):
        place = take_place(user_id)
        if place is None:
            refusals.append(user_id)
            full_site.close()
        return place

    monkeypatch.setattr(supervision, "take_place", freed_after_a_refusal)
    assert body(alice.get(address(JUST_HEAVY, world), **{"wsgi.multithread": True}))
    assert refusals == [world.alice.pk]


def test_a_heavy_request_is_refused_if_it_would_take_the_last_thread(world, alice):
    with ExitStack() as held:
        while held_threads.take(for_work=True):
            held.callback(held_threads.give_back)
        error_of(alice.get(address(JUST_HEAVY, world)), 429)


@pytest.mark.parametrize(("threads", "most_waiting"), [(1, 2), (4, 2), (32, 30)])
def test_more_requests_may_wait_once_the_server_has_shown_more_threads(threads, most_waiting):
    counter = type(held_threads)()
    with ExitStack() as requests:
        for _ in range(threads):
            requests.enter_context(counter.in_request())

    assert sum(counter.take() for _ in range(99)) == most_waiting
    assert sum(counter.take(for_work=True) for _ in range(99)) == 1


def test_a_repeat_is_refused_at_no_cost_and_only_for_its_sender(world, alice, bob, django_assert_num_queries):
    route = address(JUST_HEAVY, world)
    with take_place(world.alice.pk):
        error_of(alice.get(route), 429)
        with django_assert_num_queries(0):
            error_of(alice.get(route), 429)
        error_of(bob.get(route), 404)
    assert body(alice.get(route))


def test_the_work_stops_when_the_client_leaves_and_frees_its_place(world, alice, monkeypatch):
    monkeypatch.setattr(supervision, "CLIENT_POLL_S", 0.0)
    ours, theirs = socket.socketpair()
    maps_begun = []

    def leave_at_the_first_map(request, drawn):
        maps_begun.append(drawn)
        theirs.close()
        return {}

    monkeypatch.setattr("engine.exports.cube._layers", leave_at_the_first_map)
    with ours:
        response = alice.get(address("runs/{run}/export/netcdf/?cells=100", world), **{"gunicorn.socket": ours})

    assert (response.status_code, len(maps_begun)) == (499, 1)
    with take_place(world.alice.pk):
        pass


def test_a_heavy_request_pauses_for_a_small_one_in_another_process(world, alice, monkeypatch, settings):
    pauses = []

    def end_the_small_request(seconds):
        pauses.append(seconds)
        claim_until(0.0)

    def claim_until(moment):
        with (settings.DATA_DIR / "small-requests").open("r+b") as file:
            file.write(struct.pack("d", moment))

    def draw_beside_a_small_request(*given):
        claim_until(time.time() + 600)
        return draw(*given)

    draw = Map.of
    monkeypatch.setattr(supervision.right_of_way, "is_site_in_use", lambda: False)
    monkeypatch.setattr(supervision.time, "sleep", end_the_small_request)
    assert body(alice.get(address(JUST_HEAVY, world)))
    assert not pauses

    monkeypatch.setattr(Map, "of", draw_beside_a_small_request)
    assert body(alice.get(address(JUST_HEAVY, world)))
    assert pauses


def test_only_a_small_request_marks_the_site_as_in_use(world, alice, monkeypatch):
    later = time.time() + 3600
    monkeypatch.setattr(supervision.right_of_way, "time", SimpleNamespace(time=lambda: later))

    assert body(alice.get(address(JUST_HEAVY, world)))
    assert not supervision.right_of_way.is_site_in_use()
    assert body(alice.get("/healthz"))
    assert supervision.right_of_way.is_site_in_use()


def test_the_engines_threads_are_supervised_too(monkeypatch):
    monkeypatch.setattr("engine.core.threads._threads", 2)
    seen = set()
    with supervised(lambda _: seen.add(threading.get_ident())):
        in_threads(checkpoint, range(4))

    assert seen
    assert threading.get_ident() not in seen
