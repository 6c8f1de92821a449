"""Alarms among real processes, with a mail server and a webhook on the loopback."""

import json
import socket
import sys

import pytest

from tests.support.processes import Installation, kill, wait_for
from tests.support.receivers import SECRET, HookServer, MailServer

_FAIL_A_STUDY = (
    "from django.utils.timezone import now; from webapp.runs.models import Study; "
    "Study.objects.create(kind='budget', owner_id=1, status='failed', error='No.', finished=now())"
)


def titles(hook):
    return [(row["state"], row["title"]) for body in hook.received for row in body["alarms"]]


@pytest.mark.long
def test_the_death_of_live_is_told_once_by_two_beats_with_no_broker_and_survives_a_restore(tmp_path):
    with MailServer() as mail, HookServer() as hook, socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        away = f"127.0.0.1:{refusing.getsockname()[1]}"
        environment = {"TROPNET_ALARM_DELAY_S": "2", "TROPNET_EMAIL_URL": mail.url, "TROPNET_LOG_LEVEL": "DEBUG"}

        with Installation(tmp_path / "first", **environment) as site:
            server = site.serve()
            site.api("webhooks/", "POST", json={"name": "Chat", "address": hook.url})
            choices = {"webhooks": ["Chat"], "by_mail": True, "mail_address": "me@example.org"}
            site.api("alarms/subscription/", "PATCH", json=choices | {"kinds": ["stale", "failed"]})
            site.api("live/", "POST", json={"addresses": [f"ntrip://{away}/S001"]})
            wait_for(lambda: site.api("live/")["results"][0]["running"], "live")
            site.command("shell", "-c", _FAIL_A_STUDY)
            wait_for(lambda: [one["status"] for one in site.api("alarms/messages/")["results"]] == ["sent"] * 2, "news")
            kill(server)

            site.environment["CELERY_BROKER_URL"] = f"redis://{away}/0"
            celery = (sys.executable, "-m", "celery", "-A", "webapp.celery", "beat")
            beats = [site.start(*celery, "--schedule", tmp_path / name) for name in ("one", "two")]
            wait_for(lambda: len(hook.received) == len(mail.received) == 2, "the death of live")
            wait_for(lambda: "waiting" not in site.command("alarms").stdout, "the deliveries to be noted")
            for beat in beats:
                kill(beat)

            assert titles(hook) == [("open", "Study 1 (budget) has failed"), ("open", "The live map is going stale")]
            assert not any(SECRET in process.log.read_text() for process in (server, *beats))
            site.command("backup", tmp_path / "backup.zip")

        with Installation(tmp_path / "second", **environment) as site:
            site.command("restore", tmp_path / "backup.zip")
            state = json.loads(site.command("alarms", "--check").stdout)
            assert (len(state["open"]), len(state["messages"]), len(hook.requests)) == (2, 4, 2)

            site.serve()
            wait_for(lambda: len(hook.received) == len(mail.received) == 3, "the end of it")
            assert titles(hook)[2:] == [("over", "The live map is going stale")]
            site.http.delete(f"{site.url}/api/v1/datasets/{state['open'][0]['dataset']}/").raise_for_status()
            assert [alarm["kind"] for alarm in site.api("alarms/")["results"]] == ["failed"]
