"""A back-up is whole or says that it is not, and so does a restore. tests/storage backs up a real `live`."""

import errno
import io
import shutil
import zipfile
from unittest import mock

import boto3
import pytest
from django.conf import settings
from django.contrib.auth.models import Group, User
from django.core.files.storage import FileSystemStorage, default_storage
from django.core.management import CommandError, call_command
from moto import mock_aws

from engine.simulation.network import scattered
from tests.support.simulated import WHEN, WHERE, zenith_table
from tests.support.site import API, dataset_of, error_of, run_of
from tests.webapp.conftest import signed_in
from webapp.catalog import importing
from webapp.catalog.cleaning import referenced_files, stored_files
from webapp.catalog.models import Dataset
from webapp.live.models import Feed
from webapp.operations import backups
from webapp.runs import execution, jobs

SPOOL = "S001_20240413_1000_abcdef.rtcm3"


@pytest.fixture(autouse=True)
def _within_the_tests_transaction(monkeypatch):
    monkeypatch.setattr(backups, "_hold_one_view", lambda: None)


@pytest.fixture
def dataset(people):
    tables = {f"part{seed}.csv": zenith_table(scattered(5), 3, seed=seed)[0] for seed in range(2)}
    return dataset_of(people.bob, tables)


@pytest.fixture
def back_up(dataset, tmp_path):
    """A whole back-up of a live dataset, whose installation is then emptied."""
    feed = Feed.objects.create(dataset=dataset)
    feed.spool_folder.mkdir(parents=True)
    (feed.spool_folder / SPOOL).write_bytes(b"not stored yet")
    call_command("backup", tmp_path / "all.zip")

    shutil.rmtree(feed.spool_folder)
    shutil.rmtree(default_storage.path(dataset.folder))
    for model in (Dataset, User, Group):
        model.objects.all().delete()
    return tmp_path / "all.zip"


def failure_of(*words):
    said = io.StringIO()
    with pytest.raises(CommandError) as raised:
        call_command(*words, stderr=said)
    return f"{said.getvalue()}{raised.value}"


def upload_member(back_up):
    return next(name for name in zipfile.ZipFile(back_up).namelist() if "/uploads/" in name)


def spoil(back_up, member):
    entry = zipfile.ZipFile(back_up).getinfo(member)
    content = bytearray(back_up.read_bytes())
    content[entry.header_offset + 50 + len(member) + entry.compress_size // 2] ^= 0xFF
    back_up.write_bytes(content)


def test_files_that_are_replaced_while_they_are_copied_are_all_in_the_back_up(
    dataset, tmp_path, monkeypatch, django_capture_on_commit_callbacks
):
    open_stored = FileSystemStorage._open
    seeds = [2, 3, 4]

    def replace_then_open(storage, name, mode="rb"):
        upload = dataset.uploads.filter(file=name).first()
        if upload and seeds:
            data = zenith_table(scattered(5), 3, seed=seeds.pop())[0].encode()
            with django_capture_on_commit_callbacks(execute=True):
                importing.add_files(dataset, [(upload.name, io.BytesIO(data).read)])
                upload.delete()
        return open_stored(storage, name, mode)

    monkeypatch.setattr(FileSystemStorage, "_open", replace_then_open)
    call_command("backup", tmp_path / "all.zip")

    archive = zipfile.ZipFile(tmp_path / "all.zip")
    assert not seeds
    for name in referenced_files():
        assert f"files/{name}" in archive.namelist()
        assert name in archive.read("rows.jsonl").decode()


def test_what_live_has_not_stored_yet_is_restored_too(back_up):
    call_command("restore", back_up)
    assert (Feed.objects.get().spool_folder / SPOOL).read_bytes() == b"not stored yet"


def test_a_restore_names_what_an_earlier_release_left_out_and_so_does_the_run(back_up, tmp_path):
    member = upload_member(back_up)
    with zipfile.ZipFile(back_up) as whole, zipfile.ZipFile(tmp_path / "old.zip", "w") as old:
        for name in ["rows.jsonl", "migrations.txt", member]:
            old.writestr(name, whole.read(name))

    said = failure_of("restore", tmp_path / "old.zip")
    assert "restored, but without 3 files" in said
    assert all(f'the upload "part{number}.csv" of dataset' in said for number in range(2))

    run = jobs.start_run(Dataset.objects.get())
    execution.finish(run)
    assert 'has lost the upload "part0.csv"' in run.error
    assert "add the file again" in run.error
    assert str(settings.DATA_DIR) not in run.error


def test_a_damaged_file_is_named_and_not_stored_and_the_rest_is_restored(back_up):
    member = upload_member(back_up)
    spoil(back_up, member)
    name = member.removeprefix("files/")

    assert f"Missing or damaged: {name}" in failure_of("restore", back_up)
    assert referenced_files() - set(stored_files()) == {name}


@pytest.mark.parametrize("share", [0.05, 0.5, 0.999, None])
def test_a_back_up_that_is_cut_or_whose_rows_are_damaged_restores_nothing(back_up, share):
    if share:
        back_up.write_bytes(back_up.read_bytes()[: int(share * back_up.stat().st_size)])
    else:
        spoil(back_up, "rows.jsonl")

    assert "cut short or damaged, so nothing was restored" in failure_of("restore", back_up)
    assert not User.objects.exists()


def test_a_restore_that_fails_or_is_killed_midway_can_be_repeated(back_up):
    before = set(stored_files())
    with mock.patch.object(backups, "_restore_spools", side_effect=OSError(errno.ENOSPC, "No space left on device")):
        assert "The disk is full" in failure_of("restore", back_up)
    assert (User.objects.count(), set(stored_files())) == (0, before)

    member = upload_member(back_up)
    name = default_storage.save(member.removeprefix("files/"), io.BytesIO(b"half"))
    call_command("restore", back_up)
    with default_storage.open(name) as restored:
        assert restored.read() == zipfile.ZipFile(back_up).read(member)


def test_a_lost_result_is_named_by_routes_pages_and_commands(dataset, tmp_path):
    run = run_of(dataset)
    default_storage.delete(run.result.name)
    client = signed_in(dataset.owner)

    words = f"has lost a file of run {run.pk}."
    assert words in error_of(client.get(f"{API}/runs/{run.pk}/predict/", {"time": WHEN, **WHERE}), 410)
    assert words in client.get(f"/runs/{run.pk}/export/").text
    assert words in failure_of("export", str(run.pk), "netcdf", tmp_path / "cube.nc")


def test_an_s3_store_is_backed_up_restored_and_emptied(
    people, tmp_path, settings, monkeypatch, django_capture_on_commit_callbacks
):
    """The store is moto's mock, inside this process."""
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    options = {"bucket_name": "tropnet", "access_key": "test", "secret_key": "test", "region_name": "us-east-1"}
    with mock_aws():
        store = boto3.client("s3", "us-east-1", aws_access_key_id="test", aws_secret_access_key="test")
        store.create_bucket(Bucket="tropnet")
        s3 = {"BACKEND": "storages.backends.s3.S3Storage", "OPTIONS": options | {"file_overwrite": False}}
        settings.STORAGES = settings.STORAGES | {"default": s3}

        dataset = dataset_of(people.bob, {"delays.csv": zenith_table(scattered(5), 3)[0]})
        default_storage.save(f"{dataset.folder}/decoded/of-an-earlier-engine", io.BytesIO(b"x"))
        call_command("backup", tmp_path / "all.zip")
        with django_capture_on_commit_callbacks(execute=True):
            for model in (Dataset, User, Group):
                model.objects.all().delete()
        assert not set(stored_files())

        call_command("restore", tmp_path / "all.zip")
        dataset = Dataset.objects.get()
        run_of(dataset)

        default_storage.delete(dataset.uploads.get().decoded.name)
        run = jobs.start_run(dataset)
        execution.finish(run)
        assert 'has lost the upload "delays.csv"' in run.error
        assert '"delays.csv"' in failure_of("backup", tmp_path / "all.zip")
