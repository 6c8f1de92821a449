import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from engine.simulation.network import scattered
from tests.support.samples import valid_files
from tests.support.simulated import zenith_table
from tests.support.site import API, body, dataset_of, run_of, uploads
from webapp.runs import execution, jobs
from webapp.runs.models import PredictionRun, Study

SECTIONS = ("", "validation/", "stations/", "instruments/", "what-if/", "diagnostics/", "details/", "report/")
MARKUP = '=<img src=x onerror=alert(1)>"'


@pytest.mark.parametrize("count", [1, 2, 9])
def test_every_page_of_a_run_of_zenith_delays_opens(world, bob, count):
    run = run_of(dataset_of(world.bob, {"z": zenith_table(scattered(count), 1 + count)[0]}))
    for section in SECTIONS:
        assert b"Simulated" in body(bob.get(f"/runs/{run.pk}/{section}"))
    for route in ("map/", "what-if/", "export/cost716/", "export/baselines-csv/", "export/sinex-tro/"):
        assert body(bob.get(f"{API}/runs/{run.pk}/{route}"))


def test_no_line_joins_epochs_between_which_the_run_knows_nothing(world, bob):
    table = zenith_table(scattered(5), 3)[0]
    later = table.replace("2024-04-13", "2024-04-20")
    for text, continuous in ((table, True), (table + later, False)):
        run = run_of(dataset_of(world.bob, {"z": text}))
        assert bob.get(f"{API}/runs/{run.pk}/series/?latitude=49&longitude=11").json()["continuous"] is continuous
        assert (b"95 % bars" in body(bob.get(f"/runs/{run.pk}/stations/"))) is not continuous
        assert (b"This run has gaps" in body(bob.get(reverse("run-export", args=[run.pk])))) is not continuous


def test_users_text_stays_text(world, bob):
    table = zenith_table(scattered(5), 3)[0].replace("S001", '"' + MARKUP.replace('"', '""') + '"')
    dataset = dataset_of(world.bob, {MARKUP: table}, name=MARKUP)
    run = run_of(dataset)
    pages = ["/", "/datasets/", "/runs/", f"/datasets/{dataset.pk}/", f"/files/{dataset.files.get().pk}/"]
    pages.append(f"/datasets/{dataset.pk}/files/")
    for address in [*pages, *(f"/runs/{run.pk}/{section}" for section in SECTIONS)]:
        page = body(bob.get(address)).decode()
        assert "&lt;img" in page
        assert "<img" not in page
        assert "\\u003Cimg" not in page, address  # Plotly would read that as markup
    assert b"\n\"'=<img" in body(bob.get(f"{API}/runs/{run.pk}/export/zenith-csv/"))


def test_the_forms_work_without_scripts(world, bob):
    doubtful = "Ort,Zeit,Luftdruck\nS001,03/04/2024 10:00,971\n"
    page = bob.post("/datasets/new/", {"files": uploads({"met.csv": doubtful})}, follow=True)
    assert b"Something is still missing" in page.content
    address = f"/files/{page.context['files'][0].pk}/"
    assert b'<option value="Luftdruck">' in body(bob.get(address))
    hints = {"date_order": "dmy", "time_column": "Zeit", "pressure_column": "Luftdruck", "station_column": "Ort"}
    assert bob.post(address, hints, follow=True).context["file"].kind == "weather"


def test_a_failed_run_says_why(world, alice):
    run = jobs.start_run(world.dataset, {"model": "gpt3"})
    assert b"<progress" in body(alice.get(run.get_absolute_url()))
    execution.finish(run)
    assert b"GPT3 needs its grid" in body(alice.get(run.get_absolute_url()))


def test_a_saved_report_is_one_file(world, alice):
    page = body(alice.get(f"/runs/{world.run.pk}/report/?save")).decode()
    assert ("/static/" not in page, "Plotly.react" in page) == (True, True)


def test_pages_and_lists_make_a_fixed_number_of_queries(world, alice):
    addresses = [
        "/",
        "/datasets/",
        "/runs/",
        "/studies/",
        f"/datasets/{world.dataset.pk}/",
        f"/datasets/{world.dataset.pk}/files/",
        f"{API}/datasets/{world.dataset.pk}/",
    ]
    addresses += [f"/runs/{world.run.pk}/{section}" for section in SECTIONS]
    addresses += [
        f"{API}/{name}/"
        for name in ("datasets", "files", "stations", "sessions", "weather", "wvr", "soundings", "runs", "studies")
    ]

    def counts():
        found = {}
        for address in addresses:
            with CaptureQueriesContext(connection) as queries:
                body(alice.get(address))
            found[address] = len(queries)
        return found

    before = counts()
    for number in range(6):
        dataset = dataset_of(world.alice, {"z": valid_files()["RINEX 3"], "w": valid_files()["weather"]})
        for model, pk in ((PredictionRun, world.run.pk), (Study, world.study.pk)):
            copy = model.objects.get(pk=pk)
            copy.pk, copy.dataset = None, dataset if number % 2 else world.dataset
            copy.save()
    after = counts()
    assert {address: (before[address], count) for address, count in after.items() if count > before[address]} == {}
    assert max(after.values()) <= 25
