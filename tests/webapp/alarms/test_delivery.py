"""Messages to a real mail server and a real webhook, which may refuse or hang."""

import logging
import socket
from datetime import timedelta

import pytest

from tests.support.receivers import SECRET
from tests.webapp.alarms.conftest import ended, told
from webapp.alarms import channels, delivery, subscribing
from webapp.alarms.models import Message, Webhook
from webapp.catalog.models import Dataset


@pytest.fixture
def mails(mail_server, people, clock):
    subscribing.set_mail_address(people.alice, "alice@example.org")
    subscribing.subscribe(people.alice, by_mail=True)
    return mail_server.received


def test_a_name_stays_text_in_a_mail_and_in_a_chat(mails, hook, clock, dataset, settings):
    settings.SITE_URL = "https://tropnet.example.org"
    Dataset.objects.update(name="Tromsø\r\nBcc: eve@example.org <!channel>")
    run = ended(dataset)
    clock.run(1)

    (mail,) = mails
    assert (mail["To"], mail["Bcc"], mail.get_content_type()) == ("alice@example.org", None, "text/plain")
    assert mail["Subject"].strip() == f"TropNet: Tromsø Bcc: eve@example.org <!channel>: Run {run.pk} has failed"
    assert f"https://tropnet.example.org/runs/{run.pk}/" in mail.get_content()
    assert "&lt;!channel&gt;" in hook.received[0]["text"]


def test_a_failed_message_is_tried_again_under_its_id_and_delays_no_other_destination(mails, hook, clock, dataset):
    hook.status = 500
    first = ended(dataset)
    clock.run(2)
    second = ended(dataset)
    clock.run(10)
    assert len(mails) == 2
    assert 3 <= len(hook.requests) <= 6
    assert "status 500" in Message.objects.get(webhook__name="Chat").error

    hook.status = 200
    clock.run(12)
    assert told(hook) == [[("open", f"Run {run.pk} has failed")] for run in (first, second)]
    assert len({body["id"] for _, body in hook.requests[:-1]}) == 1


@pytest.mark.parametrize(
    ("status", "words"), [(307, "a redirect (307), which is not followed"), (None, "did not answer"), (404, "404")]
)
def test_a_webhooks_fault_is_named_without_its_address(hook, people, monkeypatch, caplog, status, words):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setattr(channels, "TIMEOUT_S", 10.0 if status else 0.5)
    hook.status = status
    delivery.deliver_due(subscribing.queue_test(people.alice))

    message = Message.objects.get()
    assert (message.status, words in message.error) == ("failed", True)
    assert not any("elsewhere" in path for path, _ in hook.requests)
    assert SECRET not in message.error + caplog.text + str([vars(record) for record in caplog.records])


def test_servers_that_are_away_are_named(mails, hook, people, settings):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        settings.EMAIL_PORT = refusing.getsockname()[1]
        Webhook.objects.update(address=f"http://127.0.0.1:{settings.EMAIL_PORT}/{SECRET}")
        delivery.deliver_due(subscribing.queue_test(people.alice))
    assert all(
        "cannot be reached" in message.error and SECRET not in message.error for message in Message.objects.all()
    )


@pytest.mark.parametrize(
    ("verb", "words"), [("RCPT", "refused the recipient"), ("MAIL", "the code 550"), ("QUIT", ""), ("hang up", "")]
)
def test_a_mail_counts_as_sent_exactly_when_the_server_took_it(mails, mail_server, people, verb, words):
    mail_server.answers[verb] = b"550 no"
    mail_server.hangs_up = verb == "hang up"
    delivery.deliver_due(subscribing.queue_test(people.alice))
    message = Message.objects.get()
    assert (message.status, len(mails)) == (("failed", 0) if words else ("sent", 1))
    assert words in message.error


def test_a_mail_greets_with_the_senders_domain_and_logs_in(mails, mail_server, people, settings, monkeypatch):
    monkeypatch.setattr(socket, "getfqdn", lambda *_: pytest.fail("DNS was asked."))
    settings.DEFAULT_FROM_EMAIL = "TropNet <alarms@example.org>"
    settings.EMAIL_HOST_USER, settings.EMAIL_HOST_PASSWORD = "me", SECRET
    mail_server.answers |= {"EHLO": b"250-here\r\n250 AUTH PLAIN", "AUTH": b"535 no"}
    delivery.deliver_due(subscribing.queue_test(people.alice))
    assert "refused the login" in Message.objects.get().error
    assert (mail_server.greetings, mails) == (["example.org"], [])


@pytest.mark.parametrize("setting", ["EMAIL_USE_TLS", "EMAIL_USE_SSL"])
def test_no_mail_goes_in_the_clear_if_tls_is_set(mails, people, settings, setting):
    setattr(settings, setting, True)
    delivery.deliver_due(subscribing.queue_test(people.alice))
    assert "TLS" in Message.objects.get().error
    assert not mails


def test_a_message_under_way_is_sent_by_no_other_process_until_its_sender_is_dead(hook, clock, people, monkeypatch):
    def die(*_):
        delivery.deliver_due()
        raise SystemExit

    subscribing.queue_test(people.alice)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(channels, "send", die)
        delivery.deliver_due()
    assert Message.objects.get().attempts == 1

    clock.now += timedelta(minutes=4)
    delivery.deliver_due()
    assert len(hook.received) == 1


def test_a_test_that_arrives_ends_the_pause_of_what_had_failed(hook, clock, dataset, people):
    hook.status = 500
    ended(dataset)
    clock.run(9)
    hook.status = 200
    subscribing.queue_test(people.alice)
    clock.run(1)
    assert [body["test"] for body in hook.received] == [True, False]
