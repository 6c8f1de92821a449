"""A POST that is repeated with its Idempotency-Key makes nothing new."""

from datetime import timedelta
from unittest import mock

import pytest
from django.test.client import encode_multipart
from django.utils import timezone

from tests.support.processes import wait_for
from tests.support.site import API, error_of, uploads
from tests.webapp.conftest import signed_in
from webapp.accounts import repeats
from webapp.accounts.models import IdempotencyKey
from webapp.catalog import importing
from webapp.catalog.models import DataFile, Dataset
from webapp.runs import tasks
from webapp.runs.models import PredictionRun

KEY = {"Idempotency-Key": "first"}


@pytest.fixture
def owner(people):
    return signed_in(people.alice)


def create(client, key="first", route="datasets/", **given):
    headers = {"Idempotency-Key": key}
    return client.post(f"{API}/{route}", given, content_type="application/json", headers=headers)


def test_a_repeat_gets_the_first_answer_and_starts_no_second_run(world, alice):
    first = create(alice, route="runs/", dataset=world.dataset.pk, fetch=False)
    PredictionRun.objects.update(status="cancelled")
    again = create(alice, '"first"', "runs/", fetch=False, dataset=world.dataset.pk)

    assert (again.status_code, again.content, again["Location"]) == (202, first.content, first["Location"])
    assert (first.get("Idempotent-Replayed"), again["Idempotent-Replayed"]) == (None, "true")
    assert PredictionRun.objects.count() == 2


def test_an_upload_is_known_by_its_files_whatever_the_boundary(owner):
    def upload(text, boundary):
        content = encode_multipart(boundary, {"files": uploads({"a.txt": text})})
        media_type = f"multipart/form-data; boundary={boundary}"
        return owner.generic("POST", f"{API}/datasets/", content, media_type, headers=KEY)

    assert upload("some text", "one").json() == upload("some text", "two").json()
    assert DataFile.objects.get().upload.size == len("some text")
    assert "another request" in error_of(upload("more text", "one"), 422)


def test_a_key_serves_one_request_of_one_user(people, owner):
    create(owner, name="A")
    error_of(create(owner, name="B"), 422)
    error_of(create(owner, route="studies/", name="A"), 422)
    assert create(signed_in(people.bob), name="A").json()["owner"] == "bob"
    assert create(owner, "second", name="A").status_code == 201
    assert Dataset.objects.count() == 3


@pytest.mark.parametrize("key", ["", '"open', "k" * 256, "nøkkel"])
def test_a_key_that_cannot_be_used_is_refused(owner, key):
    assert "Idempotency-Key" in error_of(create(owner, key), 400)


def test_a_refusal_or_a_crash_does_not_use_the_key_up(owner):
    error_of(create(owner, visibility="secret"), 400)
    with mock.patch.object(importing, "add_files", side_effect=RuntimeError), pytest.raises(RuntimeError):
        create(owner, name="A")
    assert create(owner, name="B").status_code == 201


@pytest.mark.django_db(transaction=True)
def test_a_repeat_is_told_to_come_back_however_long_the_first_is_at_work(owner, settings):
    settings.LEASE_S = 0.2
    add_files = importing.add_files
    repeats = []

    def slowly(*given):
        lapsed = IdempotencyKey.objects.get().heartbeat + timedelta(seconds=settings.LEASE_S)
        wait_for(IdempotencyKey.objects.filter(heartbeat__gt=lapsed).exists, "the heartbeat")
        repeats.append(create(owner, name="A"))
        return add_files(*given)

    with mock.patch.object(importing, "add_files", slowly):
        assert create(owner, name="A").status_code == 201
    assert "still at work" in error_of(repeats[0], 409)
    assert repeats[0]["Retry-After"] == "2"
    assert Dataset.objects.count() == 1


def test_the_key_of_a_killed_process_is_free_after_a_lease(people, owner, settings, monkeypatch):
    monkeypatch.setattr(repeats, "_GRACE_S", 0)
    last_heard = timezone.now() - timedelta(seconds=settings.LEASE_S + 60)
    IdempotencyKey.objects.create(user=people.alice, key="first", heartbeat=last_heard)
    assert create(owner, name="A").status_code == 201


def test_the_daily_maintenance_deletes_the_keys_of_over_a_day_ago(owner):
    for key, hours in {"old": 25, "young": 23}.items():
        create(owner, key)
        IdempotencyKey.objects.filter(key=key).update(heartbeat=timezone.now() - timedelta(hours=hours))
    tasks.tidy()
    assert IdempotencyKey.objects.get().key == "young"


def test_a_post_that_only_reads_keeps_no_answer(world, alice):
    point = {"time": world.run.start.isoformat(), "latitude": 49, "longitude": 11, "height": 400}
    assert create(alice, route=f"runs/{world.run.pk}/predict/", points=[point]).status_code == 200
    assert not IdempotencyKey.objects.exists()


def test_another_origin_may_send_and_read_the_headers(client, settings):
    settings.CORS_ORIGINS = ["*"]
    response = client.options(f"{API}/runs/", headers={"Origin": "https://maps.example"})
    assert {"Idempotency-Key", "Prefer"} < set(response["Access-Control-Allow-Headers"].split(", "))
    exposed = set(response["Access-Control-Expose-Headers"].split(", "))
    assert {"Location", "Retry-After", "Idempotent-Replayed", "TropNet-Warning"} < exposed
