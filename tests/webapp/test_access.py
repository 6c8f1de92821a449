"""Every route, as anonymous, stranger and owner. A route that is in no list here fails the first test."""

import pytest
from django.contrib import admin
from django.contrib.auth.models import User
from django.db import transaction
from django.test import Client
from django.urls import URLResolver, get_resolver, reverse

from tests.support.simulated import WHEN, WHERE, small_files
from tests.support.site import API, body, dataset_of, error_of, uploads
from tests.webapp.api.test_edr_access import OF_A_DATASET
from webapp.accounts import identity
from webapp.accounts.models import Token
from webapp.catalog.models import Dataset, ObservationSession, Sounding, WeatherSample, WvrSample

POINT = {"time": WHEN, **WHERE}
#: They show nobody's data.
OPEN = {
    "healthz",
    "readyz",
    "sign-in",
    "sign-in-link",
    "admin-sign-in",
    "sign-out",
    "new-study",
    "more",
    "help",
    "help-page",
    "help-picture",
    "api:schema",
    "api:docs",
    "api:api-root",
    "api:calculate-budget",
    "api:calculate-bias",
    "api:calculate-models",
    "api:geography",
    "api:places",
}
#: Whoever may read a run may ask for a base station; tests/webapp/test_virtual_stations.py tries these.
BASE_STATIONS = {"base-station-from-rover", "queue-base-station"}
#: An export is its owner's alone, whoever may read the run; tests/webapp/api/test_maps.py tries these.
EXPORTS = {"export", "cancel-export", "delete-export"} | {
    f"api:exports-{name}" for name in ("list", "detail", "cancel", "file")
}
#: A position is its owner's alone too; tests/webapp/test_positions.py tries these.
POSITIONS = {"positions", "position", "cancel-position", "delete-position"} | {
    f"api:positions-{name}" for name in ("list", "detail", "cancel", "files")
}
#: They would contact an archive; tests/webapp/sources/test_access.py tries these against its own.
FETCHES = {"archives", "api:archives", "public-network", "public-scene", "start-fetch", "fetch", "cancel-fetch"} | {
    f"api:fetches-{name}" for name in ("list", "detail", "cancel", "plan", "network", "scene")
}
#: tests/webapp/live/test_pages_and_api.py tries these.
LIVE = {"live", "live-stations", "add-streams", "remove-stream", "metrics"} | {
    f"api:live-{name}" for name in ("list", "detail", "stream", "stop", "cost716")
}
#: tests/webapp/live/test_adding.py tries these.
LIVE |= {"choose-streams", "take-back-stream"}
#: An alarm is its user's alone, and only an administrator enters a webhook; tests/webapp/alarms tries these.
ALARMS = {"alarms", "choose-alarms", "test-alarms", "add-webhook", "change-webhook", "remove-webhook", "api:alarms"}
ALARMS |= {"api:alarms-messages", "api:alarms-subscription", "api:alarms-test", "api:webhooks-list"}
ALARMS |= {"api:webhooks-detail"}
#: tests/webapp/api/test_edr_access.py tries these.
EDR = {f"edr:{name}" for name in ("landing", "conformance", "collections", "unknown", *OF_A_DATASET)}
#: A display's link is its maker's alone; tests/webapp/dashboard/test_sessions.py tries these.
DISPLAYS = {"display", "revoke-display", "api:displays-list", "api:displays-detail"}
SIGNED_IN = {"account", "password", "new-dataset", "exports"}
COLLECTIONS = ("datasets", "files", "stations", "sessions", "weather", "wvr", "soundings", "runs", "studies")
LISTS = {"home", "datasets", "runs", "studies"} | {f"api:{name}-list" for name in COLLECTIONS}


def routes(world):
    """The arguments of each route that reads Alice's data, by name; and (method, name, arguments) of each write."""
    dataset, run, study = world.dataset, world.run.pk, world.study.pk
    file, station = dataset.files.last().pk, dataset.stations.first().pk
    reads = dict.fromkeys(("run", "run-report", "run-export", "api:runs-detail"), (run,))
    reads |= {
        f"run-{name}": (run,) for name in ("validation", "stations", "instruments", "what-if", "diagnostics", "details")
    }
    reads |= dict.fromkeys(("dataset-export", "dataset-files"), (dataset.pk,))
    reads |= {
        f"api:datasets-{name}": (dataset.pk,)
        for name in ("zenith", "map", "levels", "series", "predict", "timeline", "vrs-rinex", "vrs-rtcm")
    }
    reads |= {"api:datasets-export": (dataset.pk, "zenith-csv"), "run-at-time": (dataset.pk, "stations")}
    reads |= dict.fromkeys(
        ("run-base-station", "api:runs-virtual-station", "api:runs-vrs-rinex", "api:runs-vrs-rtcm"), (run,)
    )
    reads |= {
        f"api:runs-{name}": (run,)
        for name in (
            "baselines",
            "stations",
            "zenith",
            "predict",
            "map",
            "levels",
            "series",
            "preview-levels",
            "preview-series",
            "what-if",
            "diagnostics",
            "double-differences",
            "comparisons",
            "result",
        )
    }
    reads |= dict.fromkeys(("dataset", "instruments", "api:datasets-detail"), (dataset.pk,))
    reads |= {"api:runs-coordinates": (run,), "api:datasets-latest-coordinates": (dataset.pk,)}
    reads |= dict.fromkeys(("dataset-stations", "dataset-scores"), (dataset.pk,))
    reads |= dict.fromkeys(("dataset-behind", "api:datasets-days", "api:datasets-unused"), (dataset.pk,))
    reads |= {f"api:datasets-{name}": (dataset.pk,) for name in ("coordinates", "health", "scores", "summary", "times")}
    reads |= {"dataset-station": (dataset.pk, "S001")}
    reads |= dict.fromkeys(("study", "api:studies-detail", "api:studies-predict"), (study,))
    reads |= {"api:files-detail": (file,), "api:files-download": (file,), "api:stations-detail": (station,)}
    reads |= {
        "api:runs-export": (run, "zenith-csv"),
        "api:studies-files": (study, "tec.ionex"),
        "compare": (),
        "api:delay": (),
        "api:relief": (),
        "api:base-map": (),
    }
    models = {"sessions": ObservationSession, "weather": WeatherSample, "wvr": WvrSample, "soundings": Sounding}
    reads |= {f"api:{name}-detail": (model.objects.first().pk,) for name, model in models.items()}
    posts = dict.fromkeys(("upload", "change-dataset", "delete-dataset", "start-run", "api:datasets-files"), dataset.pk)
    posts |= dict.fromkeys(("cancel-run", "repeat-run", "delete-run", "api:runs-cancel", "api:runs-repeat"), run)
    posts |= dict.fromkeys(("update-dataset", "clear-dataset", "api:datasets-update", "api:datasets-clear"), dataset.pk)
    posts |= dict.fromkeys(("pin-run", "unpin-run", "api:runs-pin", "api:runs-unpin"), run)
    posts |= dict.fromkeys(("cancel-study", "delete-study", "api:studies-cancel"), study)
    posts |= {
        "file": file,
        "remove-file": file,
        "api:files-hints": file,
        "station": station,
        "revoke-token": Token.objects.get().pk,
    }
    writes = [("post", name, (pk,)) for name, pk in posts.items()]
    writes += [("post", name, ()) for name in ("api:runs-list", "api:studies-list")] + [("post", "new-study", ("tec",))]
    writes += [
        ("delete", f"api:{name}-detail", reads[f"api:{name}-detail"])
        for name in ("datasets", "files", "runs", "studies")
    ]
    writes += [("patch", f"api:{name}-detail", reads[f"api:{name}-detail"]) for name in ("datasets", "stations")]
    return reads, writes


def names(patterns, prefix=""):
    for pattern in patterns:
        if not isinstance(pattern, URLResolver):
            yield f"{prefix}{pattern.name}"
        elif pattern.namespace != "admin":
            yield from names(pattern.url_patterns, f"{pattern.namespace}:" if pattern.namespace else prefix)


def read_statuses(client, world):
    query = POINT | {
        "station": "S001",
        "reference": "S002",
        "run": [world.run.pk] * 2,
        "azimuth": 0,
        "elevation": 45,
        "cells": 4,
        "start": WHEN,
        "interval_s": 300,
    }
    own_queries = {"api:relief": {"dataset": world.dataset.pk, "bounds": "10,12,48,50", "rows": 4, "columns": 4}}
    own_queries["api:base-map"] = own_queries["api:relief"]

    # The record's routes refuse a parameter that they do not take.
    own_queries |= {f"api:datasets-{name}": {} for name in ("levels", "timeline", "days", "unused", "scores")}
    own_queries |= {f"api:datasets-{name}": {"station": "S001"} for name in ("zenith", "coordinates", "health")}
    own_queries |= {f"api:datasets-{name}": {"start": WHEN} for name in ("summary", "times")}
    own_queries |= {f"api:datasets-{name}": POINT for name in ("series", "predict")}
    own_queries |= {
        f"api:datasets-vrs-{name}": WHERE | {"start": WHEN, "interval_s": 300} for name in ("rinex", "rtcm")
    }
    own_queries |= {"api:runs-preview-levels": {}, "api:runs-preview-series": POINT}
    own_queries |= {"api:runs-coordinates": {}, "api:datasets-latest-coordinates": {}}
    own_queries |= {"api:datasets-export": {"start": WHEN}, "api:datasets-map": {"cells": 4}, "api:runs-result": {}}
    return {
        name: client.get(
            reverse(name, args=args), own_queries.get(name, query), follow=name == "run-at-time"
        ).status_code
        for name, args in routes(world)[0].items()
    }


def write_succeeds(client, world):
    """Each write is tried on its own, and undone."""
    succeeded = {}
    for method, name, args in routes(world)[1]:
        data = {"dataset": world.dataset.pk, "kind": "tec", "name": "New", "visibility": "private"}
        if name in ("upload", "api:datasets-files"):
            send = {"data": {"files": uploads({"a": "b"})}}
        elif name in ("api:datasets-update", "api:datasets-clear"):
            send = {"data": {}, "content_type": "application/json"}
        else:
            send = (
                {"data": data | {"hints": {}}, "content_type": "application/json"}
                if name.startswith("api:")
                else {"data": data}
            )
        with transaction.atomic():
            response = getattr(client, method)(reverse(name, args=args), **send)
            transaction.set_rollback(True)
        assert response.status_code < 500
        succeeded[method, name] = response.status_code < 400 and "/sign-in/" not in response.get("Location", "")
    return succeeded


def shows_data(client, name):
    response = client.get(reverse(name))
    return bool(response.json()["results"]) if name.startswith("api:") else b"Secret network" in body(response)


def test_every_route_is_covered(world):
    reads, writes = routes(world)
    tried_elsewhere = EXPORTS | POSITIONS | BASE_STATIONS | FETCHES | LIVE | ALARMS | DISPLAYS | EDR
    tried_here = OPEN | SIGNED_IN | LISTS | set(reads) | {name for _, name, _ in writes}
    assert set(names(get_resolver().url_patterns)) == tried_here | tried_elsewhere


def test_the_owner_can_do_everything(world, alice):
    assert {name: status for name, status in read_statuses(alice, world).items() if status != 200} == {}
    assert [key for key, done in write_succeeds(alice, world).items() if not done] == []
    assert all(shows_data(alice, name) for name in LISTS)


@pytest.mark.parametrize("visibility", ["private", "group", "public"])
@pytest.mark.parametrize("who", ["client", "bob", "carol"])
def test_others_read_only_what_is_shared_with_them_and_change_nothing(world, who, visibility, request):
    client = request.getfixturevalue(who)
    Dataset.objects.update(visibility=visibility, group=world.team)
    may_read = visibility == "public" or (visibility, who) == ("group", "carol")
    assert set(read_statuses(client, world).values()) == {200 if may_read else 404}
    assert {shows_data(client, name) for name in LISTS} == {may_read}
    assert [key for key, done in write_succeeds(client, world).items() if done] == []


def test_an_account_is_needed_to_bring_data(client):
    assert all("/sign-in/" in client.get(reverse(name))["Location"] for name in SIGNED_IN)
    error_of(client.post(f"{API}/datasets/", {"name": "x"}), 401)


def test_the_admin_shows_data_to_superusers_only(world, bob, admin_client):
    User.objects.filter(username="bob").update(is_staff=True)
    for model in admin.site._registry:
        address = reverse(f"admin:{model._meta.app_label}_{model._meta.model_name}_changelist")
        assert (bob.get(address).status_code, admin_client.get(address).status_code) == (403, 200)
        if row := model.objects.first():
            assert admin_client.get(f"{address}{row.pk}/change/").status_code == 200


def test_one_users_upload_never_alters_anothers_stations(world, bob):
    before = list(world.dataset.stations.values())
    own = dataset_of(world.bob, small_files())
    bob.patch(f"{API}/stations/{own.stations.first().pk}/", {"antenna": "OTHER"}, content_type="application/json")
    assert own.stations.first().antenna == "OTHER"
    assert list(world.dataset.stations.values()) == before


def test_a_token_is_shown_once_stored_hashed_and_revocable(world, alice, client):
    secret = alice.post("/account/", {"name": "robot"}).context["secret"]
    assert secret.encode() not in body(alice.get("/account/"))
    assert secret not in str(list(Token.objects.values()))
    header = {"Authorization": f"Bearer {secret}"}
    assert client.get(f"{API}/runs/", headers=header).json()["count"] == 1
    alice.post(reverse("revoke-token", args=[Token.objects.get(name="robot").pk]))
    assert "revoked" in error_of(client.get(f"{API}/runs/", headers=header), 401)


def test_the_printed_link_signs_in_an_owner_who_has_no_password(client):
    assert client.get("/sign-in/link/?token=")["Location"] == "/sign-in/"
    assert client.get(f"/sign-in/link/?token={identity.new_link_secret()}")["Location"] == "/"
    assert not client.get("/account/").context["user"].has_usable_password()


@pytest.mark.parametrize("address", ["/sign-in/", "/admin/login/"])
def test_signing_in_is_throttled(client, address, settings):
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
    User.objects.create_user("dave", password="right")
    statuses = [
        client.post(address, {"username": "dave", "password": word}).status_code for word in ["wrong"] * 5 + ["right"]
    ]
    assert statuses == [200] * 5 + [429]
    assert client.post(address, {"username": "dave", "password": "right"}, REMOTE_ADDR="127.0.0.2").status_code == 302


def test_the_api_is_throttled(client, settings, monkeypatch):
    settings.REQUESTS_PER_MINUTE = {"anonymous": 2}
    monkeypatch.setattr("webapp.api.access.time", type("Clock", (), {"time": staticmethod(lambda: 1000.0)}))
    *allowed, refused = (client.get(f"{API}/runs/") for _ in range(3))
    assert [response.status_code for response in allowed] == [200, 200]
    error_of(refused, 429)
    assert refused["Retry-After"] == "20"


def test_a_session_cannot_write_without_the_csrf_token(world):
    client = Client(enforce_csrf_checks=True)
    client.force_login(world.alice)
    assert client.post(reverse("delete-dataset", args=[world.dataset.pk])).status_code == 403
    assert "CSRF" in error_of(client.delete(f"{API}/datasets/{world.dataset.pk}/"), 403)


def test_pages_have_a_content_policy_and_cors_is_by_setting(client, settings):
    assert "default-src 'self'" in client.get("/")["Content-Security-Policy"]
    origin = {"Origin": "https://maps.example"}
    assert "Access-Control-Allow-Origin" not in client.get(f"{API}/runs/", headers=origin)
    settings.CORS_ORIGINS = ["https://maps.example"]
    assert client.options(f"{API}/runs/", headers=origin)["Access-Control-Allow-Origin"] == "https://maps.example"
