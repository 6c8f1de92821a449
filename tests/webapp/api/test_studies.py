import pytest

from tests.support.simulated import WHEN, WHERE
from tests.support.site import API, body, error_of, finished
from webapp.runs.models import Study

JSON = {"content_type": "application/json"}


@pytest.mark.parametrize(
    ("kind", "options", "table"),
    [
        ("repeatability", {"session_hours": 1}, "treatments"),
        ("kinematic", {"rover": "S002"}, "track"),
        ("budget", {}, "combinations"),
        ("bias", {}, "effects"),
        ("models", {}, "ranking"),
    ],
)
def test_a_study_is_queued_stored_shown_and_downloaded(world, alice, kind, options, table):
    started = alice.post(f"{API}/studies/", {"kind": kind, "dataset": world.dataset.pk, "options": options}, **JSON)
    assert (started.status_code, started.json()["status"]) == (202, "queued")
    study = finished(Study.objects.get(pk=started.json()["id"]))
    rows = alice.get(f"{API}/studies/{study.pk}/").json()[table]
    assert body(alice.get(f"{API}/studies/{study.pk}/files/{table}.csv/")).count(b"\n") == len(rows) + 1 > 1
    page = body(alice.get(study.get_absolute_url()))
    assert (b"data-plot" in page, b"Simulated" in page) == (True, True)


def test_a_dataset_that_cannot_support_a_study_is_told_before_it_is_queued(world, alice):
    assert "too short" in error_of(
        alice.post(f"{API}/studies/", {"kind": "repeatability", "dataset": world.dataset.pk}, **JSON), 400
    )
    assert (
        "moves"
        in error_of(
            alice.post(f"{API}/studies/", {"kind": "kinematic", "dataset": world.dataset.pk}, **JSON), 400
        ).lower()
    )
    assert "needs a dataset" in error_of(alice.post(f"{API}/studies/", {"kind": "tec"}, **JSON), 400)
    assert Study.objects.count() == 1


def test_the_calculators_answer_at_once(client):
    assert client.get(f"{API}/calculators/bias/", {"mask_deg": 30}).json()["effects"][0]["height_mm"] == 2
    assert "from 2 to 400" in client.get(f"{API}/calculators/budget/", {"spacing_km": 900}).json()["error"]["remedy"]

    page = client.get("/studies/budget/", {"spacing_km": 60, "mask_deg": "13"})
    assert page.text.index('name="spacing_km"') < page.text.index("Change the assumptions")
    assert not page.context["has_changed_assumptions"]
    assert "part of the height error" in page.text


def test_a_single_frequency_user_gets_the_ionospheres_delay(world, alice):
    high, low = (
        alice.get(
            f"{API}/studies/{world.study.pk}/predict/", {"time": WHEN, **WHERE, "azimuth": 180, "elevation": e}
        ).json()
        for e in (90, 20)
    )
    assert high["ionosphere_l1_m"] == pytest.approx(0.162 * 22.5, abs=0.4)  # the simulated content there and then
    assert low["ionosphere_l1_m"] > 2 * high["ionosphere_l1_m"]
