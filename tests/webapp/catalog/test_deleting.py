"""Nothing of a deleted dataset stays on the disk."""

import uuid
from pathlib import Path

import pytest
from django.contrib.auth.models import User
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.urls import reverse

from engine.simulation.network import scattered
from tests.support.simulated import zenith_table
from tests.support.site import API, dataset_of, uploads
from tests.webapp.conftest import signed_in
from webapp.catalog import cleaning, importing
from webapp.catalog.models import Dataset

TABLE = zenith_table(scattered(5), 3)[0]


def spool_of(key):
    folder = cleaning.spool_folder(key)
    folder.mkdir(parents=True)
    (folder / "S001_20240413_1000_abcdef.rtcm3").write_bytes(b"recorded")
    return folder


@pytest.mark.parametrize("way", ["route", "page", "admin"])
def test_a_datasets_recordings_and_folders_go_with_it(people, way, django_capture_on_commit_callbacks):
    User.objects.filter(pk=people.bob.pk).update(is_staff=True, is_superuser=True)
    client = signed_in(people.bob)
    dataset, other = dataset_of(people.bob, {"z": TABLE}), dataset_of(people.bob, {"z": TABLE})
    default_storage.save(f"{dataset.folder}/decoded/of-an-earlier-engine", ContentFile(b"x"))
    spools, other_spools = spool_of(dataset.key), spool_of(other.key)

    with django_capture_on_commit_callbacks(execute=True):
        if way == "route":
            client.delete(f"{API}/datasets/{dataset.pk}/")
        elif way == "page":
            client.post(f"/datasets/{dataset.pk}/delete/")
        else:
            chosen = {"action": "delete_selected", "_selected_action": dataset.pk, "post": "yes"}
            client.post(reverse("admin:catalog_dataset_changelist"), chosen)

    assert (spools.exists(), default_storage.exists(dataset.folder)) == (False, False)
    assert (other_spools.exists(), default_storage.exists(other.folder)) == (True, True)


def test_the_tidying_deletes_the_recordings_that_an_earlier_release_left(people):
    kept, left = spool_of(dataset_of(people.bob, {}).key), spool_of(uuid.uuid4())
    (foreign := left.with_name("notes")).mkdir(exist_ok=True)
    cleaning.delete_orphans()
    assert (kept.exists(), foreign.exists(), left.exists()) == (True, True, False)


@pytest.mark.parametrize("route", [API + "/datasets/{}/files/", "/datasets/{}/upload/"])
def test_an_upload_whose_dataset_is_deleted_meanwhile_says_so_and_leaves_nothing(people, monkeypatch, route):
    dataset = dataset_of(people.bob, {})
    read_files = importing.in_threads

    def read_then_delete(*arguments):
        staged = read_files(*arguments)
        Dataset.objects.filter(pk=dataset.pk).delete()
        return staged

    monkeypatch.setattr(importing, "in_threads", read_then_delete)
    response = signed_in(people.bob).post(route.format(dataset.pk), {"files": uploads({"z": TABLE})})

    assert response.status_code == 404
    assert "deleted while the files were being read" in response.text
    assert not Path(default_storage.path(dataset.folder)).exists()


def test_an_upload_whose_folder_is_deleted_while_it_is_made_is_told_so(people, monkeypatch):
    dataset = dataset_of(people.bob, {})

    def delete_and_fail_as_makedirs_does(*_):
        Dataset.objects.filter(pk=dataset.pk).delete()
        raise FileExistsError(dataset.folder)

    monkeypatch.setattr(importing, "in_threads", delete_and_fail_as_makedirs_does)
    response = signed_in(people.bob).post(f"/api/v1/datasets/{dataset.pk}/files/", {"files": uploads({"z": TABLE})})

    assert response.status_code == 404
    assert "deleted while the files were being read" in response.text
