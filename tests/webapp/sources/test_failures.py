"""A download that fails is told from one that finds nothing, and only what may yet come is waited for."""

import re
from datetime import UTC, date, datetime

import pytest
from django.core.files.storage import default_storage
from django.core.management import CommandError, call_command
from django.utils import timezone

from engine.core.errors import InputError
from tests.support.archives import ANTEX, BROADCAST, DAY, NGL_LIST, ngl, observations, packed, products
from tests.support.processes import free_port
from tests.support.simulated import small_files
from tests.support.site import API, body, dataset_of
from tests.webapp.sources.test_completing import bare, fetched, sources
from tests.webapp.sources.test_networks import BOX, WORDS, command
from webapp.catalog.importing import add_files
from webapp.runs import execution, fetching
from webapp.runs.models import Fetch, PredictionRun
from webapp.sources import archives
from webapp.sources.downloads import cache

WAITING = re.compile("later|again|yet|a short while", re.IGNORECASE)


def ended(fetch):
    execution.finish(fetch)
    return fetch


def page_of(client, item):
    return body(client.get(item.get_absolute_url())).decode()


@pytest.mark.parametrize("fault", ["status 503", "fell silent", "refused the connection"])
def test_when_every_archive_fails_the_download_has_failed_and_is_offered_again(
    people, mirror, bob, settings, monkeypatch, fault
):
    with monkeypatch.context() as outage:
        if fault == "status 503":
            outage.setattr(mirror, "otherwise", 503)
        elif fault == "fell silent":
            outage.setattr(mirror, "otherwise", mirror.silent)
            outage.setattr(archives, "TIMEOUT_S", 0.05)
            outage.setattr(archives, "TRIES", 1)
        else:
            settings.ARCHIVE_MIRROR = f"http://127.0.0.1:{free_port()}"
        fetch = ended(fetching.start_fetch(dataset := bare(people.bob)))
    settings.ARCHIVE_MIRROR = mirror.url

    answer = bob.get(f"{API}/fetches/{fetch.pk}/").json()
    assert (answer["status"], answer["worth_repeating"]) == ("failed", True)
    assert answer["error"].startswith("The download failed")
    assert fault in answer["error"]
    page = page_of(bob, fetch)
    assert ("Try again</button>" in page, "nothing new" in page, "that old" in page) == (True, False, False)
    assert "The last download failed" in page_of(bob, dataset)

    # Nothing was remembered as absent, so even a dataset's first download, which trusts that memory, gets the files.
    assert not default_storage.exists("archive-absent")
    mirror.files = products()
    fetched(other := bare(people.carol))
    assert sources(other, "orbits") == ["code-final"]


@pytest.mark.parametrize("flags", [["--no-run"], []])
def test_the_command_fails_with_the_download_and_says_how_to_repeat_it(people, mirror, flags):
    mirror.otherwise = 503
    dataset = bare(people.bob)
    with pytest.raises(CommandError, match=f"^The download failed.*503.*To try again: fetch --dataset {dataset.pk}"):
        command("fetch", "--dataset", str(dataset.pk), *flags)


@pytest.mark.long
def test_a_dataset_that_can_be_run_is_run_and_the_command_still_fails(people, mirror):
    mirror.otherwise = 503
    dataset = dataset_of(people.bob, small_files())
    with pytest.raises(CommandError, match=r"^The download failed"):
        command("fetch", "--dataset", str(dataset.pk))
    assert dataset.fetches.get().run.status == "done"


@pytest.mark.parametrize(("status", "start", "may_wait"), [(503, "The download failed", True), (404, "There", False)])
def test_processing_with_fetch_offers_another_try_only_after_a_failure(db, mirror, tmp_path, status, start, may_wait):
    mirror.files, mirror.otherwise = {ANTEX: products()[ANTEX]}, status
    for name, data in observations().items():
        (tmp_path / name).write_bytes(data)
    with pytest.raises(CommandError, match=f"^{start}") as error:
        command("process", str(tmp_path), "--fetch")
    assert bool(WAITING.search(str(error.value))) == may_wait


def processed(tmp_path):
    """The error of `process --fetch` for observations alone."""
    for name, data in observations().items():
        (tmp_path / name).write_bytes(data)
    with pytest.raises(CommandError) as error:
        command("process", str(tmp_path), "--fetch")
    return str(error.value)


def test_a_busy_mirror_is_named_once_and_tried_thrice_for_one_file_only(mirror, admin_client, tmp_path, caplog):
    mirror.otherwise = 503
    error = processed(tmp_path)
    server = mirror.url.removeprefix("http://")
    assert error.startswith(f"The download failed: the mirror {server} is busy or out of order (status 503). Try")
    assert (error.count("503"), error.count("orbits for"), caplog.text) == (1, 1, "")
    assert len(mirror.asked) == len(set(mirror.asked)) + 2

    run = PredictionRun.objects.get()
    assert "It failed" not in page_of(admin_client, run)
    assert "status 503" in page_of(admin_client, run.dataset)


def test_hosts_with_the_same_fault_share_a_sentence(people, mirror):
    mirror.files, mirror.otherwise = {ANTEX: products()[ANTEX]}, 503
    note = fetched(bare(people.bob)).warnings[0]
    assert (note.count("503"), "each of www.aiub.unibe.ch, " in note) == (1, True)


def test_a_mirror_that_has_nothing_at_all_is_doubted_and_the_dataset_shows_it(mirror, admin_client, tmp_path):
    (tmp_path / "page.rnx").write_text("<html></html>")
    for is_remembered in (False, True):
        error = processed(tmp_path)
        assert "TROPNET_ARCHIVE_MIRROR may be wrong. Have an administrator run `archives --check`" in error
        assert ("from the IGS" in error, "none will be added" in error) == (False, False)
        assert ("--forget" in error) == is_remembered
    with pytest.raises(CommandError, match=r"No archive has the file .* TROPNET_ARCHIVE_MIRROR"):
        command("archives", "--check")

    dataset = PredictionRun.objects.first().dataset
    page = page_of(admin_client, dataset)
    assert ("may be wrong" in page, "Ask the archives again" in page, "missing and run" in page) == (True, True, False)
    assert ("No archive gave orbits" in page, "from the IGS" in page) == (True, False)
    assert (page.count("There are no orbits"), page.count("This is a web page")) == (1, 1)

    # What was asked before says nothing of files that came since.
    add_files(dataset, [("more.txt", lambda: b"more")])
    assert "Fetch what is missing and run" in page_of(admin_client, dataset)


def test_a_mirror_that_lacks_only_the_orbits_is_not_doubted(db, mirror, tmp_path):
    mirror.files = {ANTEX: products()[ANTEX]}
    error = processed(tmp_path)
    assert ("may be wrong" in error, "from the IGS" in error, "none will be added" in error) == (False, False, True)
    assert "With a login, cddis.nasa.gov would be asked too" in error


def test_a_partial_failure_is_named_and_offered_again(people, mirror, bob, capsys):
    mirror.files = products() | {ANTEX: 503}
    dataset = bare(people.bob)
    call_command("fetch", "--dataset", str(dataset.pk), "--no-run")
    assert "Part of the download failed. To try again" in capsys.readouterr().err

    fetch = dataset.fetches.get()
    answer = bob.get(f"{API}/fetches/{fetch.pk}/").json()
    assert (answer["status"], answer["worth_repeating"]) == ("done", True)
    assert "status 503" in answer["warnings"][0]
    assert "Part of the download failed" in page_of(bob, fetch)
    assert "Try again</button>" in page_of(bob, fetch)

    mirror.files = products()
    assert not fetching.is_worth_repeating(fetched(dataset))


def test_a_file_from_the_cache_does_not_hide_that_the_download_failed(people, mirror):
    mirror.files = {ANTEX: products()[ANTEX]}
    fetched(bare(people.carol))
    cache.forget_absences()

    mirror.files, mirror.otherwise = {}, 503
    fetch = ended(fetching.start_fetch(bare(people.bob), run=True))
    assert (len(fetch.files), fetching.is_worth_repeating(fetch)) == (1, True)
    assert re.fullmatch("The download failed.* There are no orbits .*", fetch.error)
    assert fetch.error.count("Try again") == 1


def test_a_refused_login_is_not_waited_for(people, mirror):
    mirror.otherwise = 401
    fetch = ended(fetching.start_fetch(bare(people.bob)))
    assert ("asks for a login" in fetch.error, "later" in fetch.error) == (True, False)


def test_a_network_whose_files_all_fail_says_so(people, mirror):
    mirror.files, mirror.otherwise = {NGL_LIST: ngl()[NGL_LIST]}, 503
    with pytest.raises(CommandError, match=r"^The download failed.*To try again"):
        command("fetch", *WORDS, "--start", str(DAY), "--most-stations", "3")
    with pytest.raises(InputError, match=r"did not come. The download failed.*503"):
        fetching.plan_network(BOX, DAY, source="igs")


@pytest.mark.parametrize("is_recent", [False, True])
@pytest.mark.parametrize("has_broadcast", [False, True])
def test_missing_orbits_are_waited_for_only_on_a_recent_day(people, mirror, bob, monkeypatch, is_recent, has_broadcast):
    dataset = bare(people.bob)
    if is_recent:
        monkeypatch.setattr("webapp.sources.downloads.availability.LONGEST_DELAY", timezone.now().date() - DAY)
    if has_broadcast:
        mirror.files = {BROADCAST: packed(small_files()["broadcast.rnx"])}

    fetched(bare(people.carol))  # so the absences are remembered
    (note,) = [note for note in fetched(dataset).warnings if "orbits for" in note]
    assert (bool(WAITING.search(note)), "Upload" in note) == (is_recent, not is_recent)
    assert ("about two weeks" in page_of(bob, dataset)) == (is_recent and has_broadcast)


def test_old_days_that_no_station_has_are_not_offered_again(mirror, admin_client):
    mirror.files = ngl()
    with pytest.raises(CommandError, match="Choose other days") as error:
        command("fetch", *WORDS, "--start", "2012-03-04")
    assert not WAITING.search(str(error.value))

    fetch = Fetch.objects.get()
    assert "Try again" not in page_of(admin_client, fetch)
    assert admin_client.get(f"{API}/fetches/{fetch.pk}/").json()["worth_repeating"] is False


def test_the_latest_days_are_offered_again(db, mirror, monkeypatch):
    mirror.files = ngl()
    monkeypatch.setattr("webapp.sources.downloads.availability.LONGEST_DELAY", datetime.now(UTC).date() - DAY)
    with pytest.raises(CommandError, match=r"may not be there yet.*To try again"):
        command("fetch", *WORDS, "--start", "2024-04-20")


def test_a_day_before_a_network_began_is_refused_without_asking(mirror):
    mirror.otherwise = 503
    with pytest.raises(InputError, match=r"^Centipede has no data before 2019-01-01. Choose other days"):
        fetching.plan_network(BOX, date(2015, 6, 1), source="centipede")
    assert mirror.asked == []
