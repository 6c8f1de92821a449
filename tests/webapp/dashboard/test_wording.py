"""No page and no answer names a command's flag or a path of the server, and the times on pages are round."""

import ast
import re
import sys
from html import unescape
from pathlib import Path

import pytest
from django.conf import settings
from django.urls import reverse

from tests.support.processes import ROOT
from tests.support.site import API, body, error_of
from tests.webapp.conftest import signed_in
from tests.webapp.test_access import LISTS, routes
from webapp.catalog.models import Dataset
from webapp.runs.models import PredictionRun, Status
from webapp.wording import FLAGS, for_a_page, for_the_api

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]+")
#: Only commands say what these files hold. MintPy's flag is one that its users do have to type.
OF_COMMANDS = ("webapp/operations/management/", "webapp/cli.py", "webapp/accounts/identity.py", "webapp/wording.py")
OF_MINTPY = "diff.py"
SECONDS = re.compile(r"\d\d:\d\d:\d\d")


def texts_in_the_source():
    """Yield each file's string constants, but for docstrings."""
    for path in [*(ROOT / "engine").rglob("*.py"), *(ROOT / "webapp").rglob("*.py")]:
        name, source = path.relative_to(ROOT).as_posix(), path.read_text()
        if name.startswith(OF_COMMANDS) or not FLAG.search(source):
            continue
        nodes = list(ast.walk(ast.parse(source)))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                yield name, node.value


def visible_text(response):
    return unescape(re.sub(r"<(script|style|code|pre)\b.*?</\1>|<[^>]*>", " ", response.text, flags=re.S))


def test_every_message_that_names_a_flag_is_reworded():
    messages = [(name, text) for name, text in texts_in_the_source() if " " in text and FLAG.search(text)]
    messages = [(name, text) for name, text in messages if OF_MINTPY not in text]
    assert messages
    assert [(name, text) for name, text in messages if FLAG.search(f"{for_a_page(text)} {for_the_api(text)}")] == []


def test_no_template_names_a_flag():
    paths = (ROOT / "webapp" / "dashboard" / "templates").rglob("*.html")
    lines = [line for path in paths for line in path.read_text().splitlines() if "style=" not in line]
    assert [line for line in lines if FLAG.search(line) and OF_MINTPY not in line] == []


def test_a_stored_error_is_reworded_for_pages_and_the_api_and_stays_as_it_is(people):
    error = "It ends at 2024-04-12T23:59:42Z. <b> " + ". ".join(rewording.written for rewording in FLAGS)
    dataset = Dataset.objects.create(name="Network", owner=people.alice)
    run = PredictionRun.objects.create(dataset=dataset, status=Status.FAILED, error=error)
    alice = signed_in(people.alice)

    page = visible_text(alice.get(run.get_absolute_url()))
    assert "It ends at 2024-04-13 00:00 UTC. <b>" in page
    assert (FLAG.findall(page), "=true" in page) == ([], False)

    answer = alice.get(f"{API}/runs/{run.pk}/").json()["error"]
    assert ("2024-04-12T23:59:42Z" in answer, "skip_missing=true" in answer, FLAG.findall(answer)) == (True, True, [])
    assert PredictionRun.objects.get().error == error


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("From 2024-04-12T23:59:42Z to 2024-04-13T05:59:42.5Z.", "From 2024-04-13 00:00 UTC to 2024-04-13 06:00 UTC."),
        ("(2024-04-13 10:00:00.123456+00:00 UTC)", "(2024-04-13 10:00 UTC)"),
        (
            "2024-04-13T00:00:00Z is past 2024-04-12T23:59:42Z",
            "2024-04-13 00:00:00 UTC is past 2024-04-12 23:59:42 UTC",
        ),
        ('It has "2024-04-12T23:59:42Z".', None),
        ("Give a time, as 2024-02-01T06:00:00Z.", None),
        ("2024-04-12T23:59:42Z.csv: It is empty.", None),
        ("At 2024-13-45T23:59:42Z or 9999-12-31T23:59:59Z", None),
    ],
)
def test_times_are_rounded_unless_they_are_the_users_text_or_would_mislead(written, shown):
    assert for_a_page(written) == (shown or written)


def test_an_error_has_round_times_only_for_a_pages_script(world, alice):
    address = f"{API}/runs/{world.run.pk}/map/?time=2001-01-01T11:59:47Z"
    assert "2001-01-01T11:59:47Z" in error_of(alice.get(address), 422)
    assert "2001-01-01 12:00 UTC" in error_of(alice.get(address, headers={"TropNet-Page": "user"}), 422)


@pytest.mark.long
def test_a_visitors_pages_have_no_flag_no_path_and_no_seconds(world, client, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # away from the checkout, the command is called by its whole path
    Dataset.objects.update(visibility="public")
    reads = routes(world)[0] | dict.fromkeys([*LISTS, "sign-in", "live", "archives", "more", "api:docs"], ())
    addresses = [reverse(name, args=args) for name, args in reads.items()]
    addresses.append(reverse("dataset-scores", args=[world.dataset.pk]) + "?start=2001-01-01&end=2001-01-02")
    paths = [str(path).encode() for path in (ROOT, settings.DATA_DIR, Path(sys.executable))]

    for address in addresses:
        response = client.get(address, follow=True)
        if response["Content-Type"].startswith("text/html"):
            text = visible_text(response)
            assert (FLAG.findall(text), SECONDS.findall(text)) == ([], []), address
        content = body(response) if response.streaming else response.content
        assert [path for path in paths if path in content] == [], address
