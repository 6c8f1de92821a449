"""Who may choose and see what, on the page, in the API and by the command."""

import io
import json
from datetime import timedelta

import pytest
from django.core.management import CommandError, call_command

from tests.support.receivers import SECRET, HookServer
from tests.support.site import API, error_of
from tests.webapp.alarms.conftest import ended
from tests.webapp.conftest import signed_in
from webapp.alarms.models import Subscription, Webhook
from webapp.catalog.models import Dataset

JSON = {"content_type": "application/json"}
CHOICES = f"{API}/alarms/subscription/"


def test_an_alarm_is_its_users_alone_even_of_a_public_dataset(hook, clock, dataset, people, client):
    Dataset.objects.update(visibility="public", name="<b>Mine</b>")
    run = ended(dataset)
    clock.run(1)

    alice, bob = signed_in(people.alice), signed_in(people.bob)
    (alarm,) = alice.get(f"{API}/alarms/?open=true&kind=failed&dataset={dataset.pk}").json()["results"]
    assert (alarm["title"], alarm["page"]) == (f"Run {run.pk} has failed", f"/runs/{run.pk}/")
    assert alice.get(f"{API}/alarms/?open=false").json()["count"] == 0
    (message,) = alice.get(f"{API}/alarms/messages/").json()["results"]
    assert (message["status"], message["destination"], message["alarm_count"]) == ("sent", "Webhook Chat", 1)
    assert "&lt;b&gt;Mine" in alice.get("/alarms/").text

    assert "Mine&" not in bob.get("/alarms/").text
    for route in ("alarms/", "alarms/messages/", "webhooks/"):
        assert bob.get(f"{API}/{route}").json()["count"] == 0
        error_of(client.get(f"{API}/{route}"), 401)
    assert "/sign-in/" in client.get("/alarms/")["Location"]


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"webhooks": ["Chat"]}, "is offered to you"),
        ({"datasets": "alice's"}, "You own no dataset"),
        ({"datasets": [2**70]}, "You own no dataset"),
        ({"mail_address": "eve@example.org"}, "Only an administrator"),
        ({"by_mail": True}, "Mail is not set up"),
        ({"kinds": ["fire"]}, "fire"),
    ],
)
def test_a_choice_that_is_not_allowed_changes_nothing(hook, dataset, people, choice, words):
    Dataset.objects.update(visibility="public")
    if choice.get("datasets") == "alice's":
        choice = {"datasets": [dataset.pk]}
    assert words in error_of(signed_in(people.bob).patch(CHOICES, choice, **JSON), 400)
    assert not Subscription.objects.filter(user=people.bob).exists()


def test_only_an_administrator_enters_a_webhook_and_nobody_sees_its_address(hook, people, admin_client):
    alice = signed_in(people.alice)
    entry = {"name": "Other", "address": hook.url}
    pk = Webhook.objects.get().pk
    refusals = [
        alice.post(f"{API}/webhooks/", entry, **JSON),
        alice.patch(f"{API}/webhooks/{pk}/", entry, **JSON),
        alice.delete(f"{API}/webhooks/{pk}/"),
        *(alice.post(f"/alarms/webhooks/{rest}", entry) for rest in ("", f"{pk}/", f"{pk}/remove/")),
    ]
    assert {answer.status_code for answer in refusals} == {403}
    assert "127.0.0.1" not in alice.get("/alarms/").text + alice.get(f"{API}/webhooks/").text

    answers = [
        admin_client.post(f"{API}/webhooks/", entry | {"for_everyone": True}, **JSON),
        admin_client.post(f"{API}/webhooks/", entry, **JSON),
        admin_client.post(f"{API}/webhooks/", {"name": "x", "address": f"ftp://127.0.0.1/{SECRET}"}, **JSON),
        admin_client.post(f"{API}/webhooks/", {"name": hook.url, "address": hook.url}, **JSON),
        admin_client.post("/alarms/webhooks/", {"name": "x", "address": f"{hook.url} y"}, follow=True),
        admin_client.post(f"/alarms/webhooks/{pk}/", {"name": "Team", "users": "alice, bob"}, follow=True),
        admin_client.patch(f"{API}/webhooks/{pk}/", {"users": ["bob"]}, **JSON),
    ]
    assert [answer.status_code for answer in answers] == [201, 400, 400, 400, 200, 200, 200]
    assert not any(SECRET in answer.text for answer in answers)
    assert list(Webhook.objects.values_list("name", "address")) == [("Other", hook.url), ("Team", hook.url)]
    assert [one["name"] for one in alice.get(f"{API}/webhooks/").json()["results"]] == ["Other"]
    assert alice.get(CHOICES).json()["webhooks"] == []


def test_the_form_chooses_datasets_and_deleting_the_last_widens_nothing(hook, clock, dataset, people):
    alice = signed_in(people.alice)
    other = Dataset.objects.create(name="Other", owner=people.alice)
    form = {"kinds": ["failed"], "webhooks": ["Chat"], "datasets": [other.pk]}
    assert "Saved" in alice.post("/alarms/choose/", form, follow=True).text
    other.delete()
    ended(dataset)
    clock.run(1)
    assert hook.requests == []


def test_a_test_is_queued_without_waiting_and_not_without_end(hook, clock, people):
    alice = signed_in(people.alice)
    assert alice.post(f"{API}/alarms/test/").json()["messages"][0]["status"] == "waiting"
    assert hook.requests == []
    statuses = [alice.post(f"{API}/alarms/test/").status_code for _ in range(10)]
    assert statuses == [202] * 9 + [400]
    assert "nowhere to send" in signed_in(people.bob).post("/alarms/test/", follow=True).text


def test_the_page_says_when_a_message_has_not_arrived_and_when_nothing_checks(hook, clock, dataset, people):
    hook.status = 500
    ended(dataset)
    clock.run(1)
    alice = signed_in(people.alice)
    assert "a message has not arrived" in alice.get("/alarms/").text
    assert "Nothing has checked" not in alice.get("/alarms/").text
    clock.now += timedelta(minutes=6)
    assert "Nothing has checked" in alice.get("/alarms/").text


def test_the_command_enters_chooses_and_tests(mail_server, monkeypatch):
    def alarms(*words):
        printed = io.StringIO()
        call_command("alarms", *words, stdout=printed)
        assert SECRET not in printed.getvalue()
        return json.loads(printed.getvalue())

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    assert alarms()["subscription"]["kinds"] == []
    with pytest.raises(CommandError, match="no mail address"):
        alarms("--mail")

    with HookServer() as hook:
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{hook.url}\n"))
        state = alarms("--add-webhook", "Chat", "--webhooks", "Chat", "--mail", "me@example.org", "--test")
        assert [message["status"] for message in state["messages"]] == ["sent", "sent"]
        assert (len(state["subscription"]["kinds"]), len(mail_server.received), len(hook.received)) == (4, 1, 1)

        hook.status = 410
        with pytest.raises(CommandError, match=r"Webhook Chat: .* 410"):
            alarms("--test")

    assert alarms("--change-webhook", "Chat", "--offer-to-all")["webhooks"][0]["for_everyone"]
    state = alarms("--remove-webhook", "Chat", "--off", "--check")
    assert (state["webhooks"], state["subscription"]["kinds"]) == ([], [])


def test_a_test_goes_where_the_form_shows_and_saves_that(hook, people):
    Subscription.objects.all().delete()
    form = {"kinds": ["failed"], "webhooks": ["Chat"], "all_datasets": "on", "test": ""}
    page = signed_in(people.alice).post("/alarms/choose/", form, follow=True)
    assert "A test is on its way" in page.text
    assert page.context["subscription"]["webhooks"] == ["Chat"]
    assert people.alice.alarm_messages.get().is_test
