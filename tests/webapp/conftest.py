"""The site's fixtures. Each test starts with an empty database, and all that it adds is rolled back."""

import copy
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import pytest
from django.apps import apps
from django.contrib.auth.models import Group, User
from django.core import serializers
from django.core.cache import cache
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import connection, transaction
from django.test import Client, override_settings

from tests.support.samples import valid_files
from tests.support.simulated import small_files
from tests.support.site import dataset_of, finished, run_of
from webapp.accounts.models import Token
from webapp.catalog.cleaning import referenced_files
from webapp.catalog.models import Dataset
from webapp.operations.old_backups import site_models
from webapp.runs import jobs
from webapp.runs.models import PredictionRun, Study


@contextmanager
def _without_heartbeats():
    """A heartbeat has its own connection, which would wait on the transaction that the test runs in."""
    with mock.patch("webapp.runs.queue.leases.BEAT_S", 600), override_settings(LEASE_S=2400):
        yield


@pytest.fixture(autouse=True)
def _database(db):
    cache.clear()
    with _without_heartbeats():
        yield


def _add_people():
    """With the same ids each time, since the processed network refers to them."""
    names = ("alice", "bob", "carol")
    alice, bob, carol = (User.objects.create(pk=9001 + number, username=name) for number, name in enumerate(names))
    team = Group.objects.create(name="team")
    team.user_set.add(alice, carol)
    Token.issue(alice, "first")
    return SimpleNamespace(alice=alice, bob=bob, carol=carol, team=team)


@pytest.fixture
def people(db):
    """Alice has a token, and Carol is in her group. Bob is a stranger."""
    return _add_people()


@pytest.fixture(scope="session")
def _processed_network(django_db_setup, django_db_blocker):
    """The rows and the stored files of a simulated network. It is processed when the first test asks for it."""
    with django_db_blocker.unblock(), _without_heartbeats(), transaction.atomic():
        alice = _add_people().alice
        dataset = dataset_of(alice, small_files() | {"sonde.txt": valid_files()["IGRA2"]}, name="Secret network")
        run_of(dataset)
        finished(jobs.start_study("tec", alice, {}, dataset))

        tables = [model._base_manager.order_by("pk") for model in site_models() if model is not Token]
        rows = serializers.serialize("python", [row for table in tables for row in table])
        files = {name: _read(name) for name in referenced_files()}
        transaction.set_rollback(True)
    return rows, files


def _read(name):
    with default_storage.open(name) as file:
        return file.read()


def _count_on_after(rows):
    """A test with real transactions sets PostgreSQL's sequences back, and they would give these rows' ids again."""
    last_ids = {}
    for row in rows:
        last_ids[row["model"]] = max(row["pk"], last_ids.get(row["model"], 0))

    statement = "SELECT setval(name, GREATEST(nextval(name), %s)) FROM pg_get_serial_sequence(%s, %s) AS name"
    with connection.cursor() as cursor:
        for label, last_id in last_ids.items():
            table = apps.get_model(label)._meta
            cursor.execute(statement, [last_id, table.db_table, table.pk.column])


@pytest.fixture
def world(_processed_network, people):
    """The people, and Alice's private dataset with a run and a study. Each test gets a copy of its own."""
    rows, files = _processed_network
    for row in serializers.deserialize("python", copy.deepcopy(rows)):
        row.save(force_insert=True)
    if connection.vendor == "postgresql":
        _count_on_after(rows)
    for name, content in files.items():
        if not default_storage.exists(name):
            default_storage.save(name, ContentFile(content))

    jobs_and_data = {"dataset": Dataset, "run": PredictionRun, "study": Study}
    return SimpleNamespace(**vars(people), **{name: model.objects.get() for name, model in jobs_and_data.items()})


def signed_in(user):
    client = Client()
    client.force_login(user)
    return client


@pytest.fixture
def alice(world):
    return signed_in(world.alice)


@pytest.fixture
def bob(world):
    return signed_in(world.bob)


@pytest.fixture
def carol(world):
    return signed_in(world.carol)
