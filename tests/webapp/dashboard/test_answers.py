"""Every form is answered, and is carried out once however often it is sent."""

import re
import threading
from pathlib import Path

import pytest
from django.contrib.auth.models import User
from django.db import connection
from django.urls import reverse

from tests.support.samples import valid_files
from tests.support.simulated import small_files
from tests.support.site import body, dataset_of, uploads
from tests.support.small_rover import rover_text
from tests.webapp.conftest import signed_in
from webapp import dashboard
from webapp.accounts.models import IdempotencyKey, Token
from webapp.alarms.models import Webhook
from webapp.catalog.models import Dataset
from webapp.dashboard import form_keys
from webapp.live.models import Feed
from webapp.runs import jobs
from webapp.runs.models import Export, Fetch, Position, PredictionRun, Study

KEY = {"form_key": "one"}
TABLE = "time,pressure\n2024-04-13 10:00,971\n"
DOUBTFUL = "time,pressure\n03/04/2024 10:00,971\n"
BOX = {"west": 10, "east": 12, "south": 48, "north": 50}
STACK = {"format": "insar-stack", "dates": "2024-04-13", "time_of_day": "11:00", "pixel_m": 5000, **BOX}
STREAM = "ntrip://127.0.0.1:2101/BASE"
#: Signing in is answered by the page that was asked for.
UNANSWERED = {"sign-in"}


def answers(response):
    return [" ".join(text.split()) for text in re.findall(r"data-answer>(.*?)</p>", response.content.decode(), re.S)]


def _latest(model):
    return model.objects.latest("pk").pk


def _actions(world):
    """Yield each route with its arguments, what is sent to it, and words of its answer. Each builds on those before."""
    dataset, run = [world.dataset.pk], [world.run.pk]
    yield "change-dataset", dataset, {"name": "Mine", "visibility": "public"}, "Everyone may read"
    yield "station", [world.dataset.stations.first().pk], {"name": "Roof"}, "S001 is saved"
    yield "upload", dataset, {"files": uploads({"met.csv": TABLE})}, "1 file was added"
    file = [world.dataset.files.get(name="met.csv").pk]
    yield "file", file, {"time_zone": "+01:00"}, "read again"
    yield "remove-file", file, {}, "met.csv is removed"
    yield "pin-run", run, {}, "is pinned"
    yield "unpin-run", run, {}, "no longer pinned"
    yield "cancel-run", run, {}, "had already ended"
    yield "update-dataset", dataset, {}, "Started 1 run"
    yield "repeat-run", run, {}, "was started"
    yield "start-run", dataset, {}, "was started"
    yield "cancel-run", [_latest(PredictionRun)], {}, "is cancelled"
    yield "delete-run", [_latest(PredictionRun)], {}, "is deleted"
    yield "clear-dataset", dataset, {}, "Cleared"

    rover = {"rover.obs": rover_text()}
    yield "base-station-from-rover", run, {"rover": uploads(rover)}, "were read from rover.obs"
    yield "queue-base-station", run, {}, "no such format"
    for route, arguments, fields, noun, model in [
        ("new-study", ["tec"], {"dataset": world.dataset.pk}, "study", Study),
        ("run-export", run, STACK, "export", Export),
        ("positions", [], {"rover": uploads(rover)}, "position", Position),
    ]:
        yield route, arguments, fields, "was started"
        yield f"cancel-{noun}", [_latest(model)], {}, "is cancelled"
        yield f"delete-{noun}", [_latest(model)], {}, "is deleted"
    fetch = Fetch.objects.create(dataset=world.dataset)
    yield "start-fetch", dataset, {}, "is already under way"
    yield "cancel-fetch", [fetch.pk], {}, "is cancelled"

    yield "add-streams", [], {"addresses": STREAM, "name": "Mine"}, "has 1 stream"
    yield "take-back-stream", [_latest(Feed)], {"mount": "GONE"}, "no longer among"
    yield "remove-stream", [_latest(Feed)], {"mount": "BASE"}, "BASE is removed"
    yield "remove-stream", [_latest(Feed)], {}, "Nothing feeds Mine"
    yield "add-webhook", [], {"name": "Chat", "address": "http://127.0.0.1:9/hook"}, "is saved"
    yield "change-webhook", [_latest(Webhook)], {"name": "Chat"}, "is saved"
    yield "choose-alarms", [], {"webhooks": "Chat"}, "Saved"
    yield "test-alarms", [], {}, "A test is on its way"
    yield "remove-webhook", [_latest(Webhook)], {}, "is removed"

    yield "new-dataset", [], {"files": uploads({"met.csv": TABLE})}, "The dataset is made"
    yield "account", [], {"dataset": world.dataset.pk, "place": "Hall"}, "is made"
    yield "revoke-display", [world.alice.display_links.get().pk], {}, "is revoked"
    yield "delete-dataset", dataset, {}, "are deleted"
    yield "account", [], {"name": "Script"}, "“Script” is made"
    yield "revoke-token", [_latest(Token)], {}, "is revoked"
    passwords = {"old_password": "old", "new_password1": "rain-on-the-roof", "new_password2": "rain-on-the-roof"}
    yield "password", [], passwords, "password is changed"
    yield "sign-out", [], {}, "signed out"


def _routes_of_forms():
    """Find the routes that the templates' POST forms name."""
    templates = " ".join(path.read_text() for path in (Path(dashboard.__file__).parent / "templates").rglob("*.html"))
    tags = [tag for tag in re.findall(r"<form\b[^>]*>", templates) if 'method="post"' in tag]
    return {name for tag in tags for name in re.findall(r"{% url '([\w-]+)'", tag)}


@pytest.mark.long
def test_every_form_is_answered_on_the_page_that_follows(world, settings):
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
    world.alice.is_superuser = True
    world.alice.set_password("old")
    world.alice.save()
    client = signed_in(world.alice)

    tried = set()
    for route, arguments, fields, words in _actions(world):
        page = client.post(reverse(route, args=arguments), fields | {"form_key": route}, follow=True)
        assert page.status_code == 200, route
        assert words in " ".join(answers(page)), (route, answers(page))
        tried.add(route)
    assert _routes_of_forms() - tried - UNANSWERED == set()


def test_a_page_that_refreshes_itself_does_not_use_up_an_answer(people):
    client = signed_in(people.alice)
    client.post(reverse("revoke-token", args=[_latest(Token)]))
    client.get("/datasets/", headers={"Sec-Fetch-Dest": "empty"})
    assert answers(client.get("/account/")) == ["The token is revoked."]
    assert answers(client.get("/account/")) == []


def test_each_form_has_its_own_key(alice, world):
    page = body(alice.get(f"/datasets/{world.dataset.pk}/files/")).decode()
    keys = re.findall(r'name="form_key" value="([^"]+)"', page)
    assert len(set(keys)) == len(keys) == page.count('method="post"') > 2


@pytest.mark.parametrize(
    ("model", "address", "fields"),
    [
        (PredictionRun, "/datasets/{dataset}/run/", dict),
        (PredictionRun, "/runs/{run}/repeat/", dict),
        (Study, "/studies/budget/", dict),
        (Token, "/account/", lambda: {"name": "Script"}),
        (Export, "/runs/{run}/export/", lambda: STACK),
        (Position, "/positions/", lambda: {"rover": uploads({"rover.obs": rover_text()})}),
        (Dataset, "/datasets/new/", lambda: {"files": uploads({"met.csv": TABLE})}),
    ],
)
def test_a_form_that_is_sent_twice_makes_one_thing(alice, world, model, address, fields):
    address = address.format(dataset=world.dataset.pk, run=world.run.pk)
    before = model.objects.count()
    first = alice.post(address, fields() | KEY)
    second = alice.post(address, fields() | KEY)
    assert model.objects.count() == before + 1
    assert second["Location"] == first.get("Location", address)
    assert "nothing was done twice" in answers(alice.get(second["Location"]))[-1]

    Position.objects.update(status="cancelled")  # a position is also recognised by its files
    alice.post(address, fields())
    assert model.objects.count() == before + 2, "a POST without a key is carried out"


def test_a_repeated_deletion_does_not_end_on_a_missing_page(people):
    client, dataset = signed_in(people.bob), dataset_of(people.bob, {"met.csv": TABLE})
    pages = [client.post(f"/datasets/{dataset.pk}/delete/", KEY, follow=True) for _ in range(2)]
    assert [page.status_code for page in pages] == [200, 200]


def test_a_form_that_was_changed_or_refused_is_carried_out(people):
    client, dataset = signed_in(people.bob), dataset_of(people.bob, {"met.csv": TABLE})
    for name in ("One", "Two", "One"):
        client.post(f"/datasets/{dataset.pk}/settings/", {"name": name, "visibility": "private", **KEY})
        assert Dataset.objects.get().name == name

    for _ in range(2):
        refused = client.post(f"/datasets/{dataset.pk}/run/", {"mask_deg": 99, "form_key": "run"}, follow=True)
        assert answers(refused)[-1].startswith("Elevation mask (°) cannot be 99.")


def test_a_key_is_its_users_and_keeps_no_secret(people):
    secrets = [signed_in(user).post("/account/", KEY).context["secret"] for user in (people.alice, people.bob)]
    assert all(secrets)
    assert not any(secret in str(list(IdempotencyKey.objects.values())) for secret in secrets)


@pytest.mark.django_db(transaction=True)
def test_a_repeat_waits_for_the_request_that_is_still_at_work(monkeypatch):
    user = User.objects.create(username="dora")
    first_client, second_client = signed_in(user), signed_in(user)
    is_at_work, is_waited_for = threading.Event(), threading.Event()
    start_study = jobs.start_study

    def slowly(*arguments):
        is_at_work.set()
        assert is_waited_for.wait(60)
        return start_study(*arguments, send=False)

    def send_first():
        first_client.post("/studies/budget/", KEY)
        connection.close()

    monkeypatch.setattr(jobs, "start_study", slowly)
    sleep = form_keys.time.sleep
    monkeypatch.setattr(form_keys.time, "sleep", lambda seconds: (is_waited_for.set(), sleep(seconds)))
    first = threading.Thread(target=send_first)
    first.start()
    assert is_at_work.wait(60)
    repeat = second_client.post("/studies/budget/", KEY)
    first.join()
    assert repeat["Location"] == Study.objects.get().get_absolute_url()


def test_files_that_are_sent_again_are_not_stored_again(people):
    client = signed_in(people.bob)
    files = {"met.csv": TABLE, "doubtful.csv": DOUBTFUL}
    dataset = dataset_of(people.bob, files)
    again = uploads(files | {"copy.csv": TABLE, "sonde.txt": valid_files()["IGRA2"]})

    page = client.post(f"/datasets/{dataset.pk}/upload/", {"files": again}, follow=True)
    assert answers(page) == ["1 file was added.", "3 files were already in the dataset, and are not added twice."]
    assert sorted(dataset.uploads.values_list("name", flat=True)) == ["doubtful.csv", "met.csv", "sonde.txt"]


def test_a_file_that_a_position_has_is_not_stored_again(people):
    client, base = signed_in(people.bob), {"base.obs": "a base"}
    address = client.post("/positions/", {"rover": uploads({"rover.obs": rover_text()}), "files": uploads(base)}).url

    page = client.post(address, {"files": uploads(base | {"other.obs": "b base"})}, follow=True)
    assert "The position already has base.obs, so nothing is stored twice." in answers(page)
    assert [file.name for file in Position.objects.get().files.all()] == ["rover.obs", "base.obs", "other.obs"]


def test_the_batches_of_a_script_are_told_together(people):
    client, as_json = signed_in(people.bob), {"Accept": "application/json"}
    first = [
        client.post("/datasets/new/", {"name": "", "files": uploads({"met.csv": TABLE}), **KEY}, headers=as_json).json()
        for _ in range(2)
    ]
    assert first[0] == first[1]

    observations = {name: text for name, text in small_files().items() if name.startswith("S002")}
    client.post(first[0]["upload"], {"name": "", "files": uploads(observations | {"d.csv": DOUBTFUL})}, headers=as_json)
    assert answers(client.get(first[0]["page"])) == ["2 files were added.", "1 file was refused."]
    assert Dataset.objects.get().name == "S002, 2024-04-13"


def test_a_datasets_page_tells_one_state(people):
    client = signed_in(people.bob)
    dataset = dataset_of(people.bob, small_files() | {"doubtful.csv": DOUBTFUL})
    page = body(client.get(f"/datasets/{dataset.pk}/")).decode()
    assert "It is ready to run" not in page
    assert "It can run, but without the refused file." in page

    jobs.start_run(dataset, send=False)
    assert "It can run" not in body(client.get(f"/datasets/{dataset.pk}/")).decode()
    progress = body(client.get(f"/datasets/{dataset.pk}/behind/")).decode()
    assert "Waiting to run" in progress
    assert "Running" not in progress
