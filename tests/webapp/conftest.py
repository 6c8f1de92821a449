"""One processed network for all web tests. Each test's own changes are rolled back."""

from types import SimpleNamespace

import pytest
from django.contrib.auth.models import Group, User
from django.core.cache import cache
from django.test import Client

from tests.support.samples import valid_files
from tests.support.simulated import small_files
from tests.support.site import dataset_of, finished, run_of
from webapp.accounts.models import Token
from webapp.runs import jobs


@pytest.fixture(scope="session")
def world(django_db_setup, django_db_blocker):
    """Alice's private dataset, with a run and a study. Carol is in her group; Bob is a stranger."""
    with django_db_blocker.unblock():
        alice, bob, carol = (User.objects.create(username=name) for name in ("alice", "bob", "carol"))
        team = Group.objects.create(name="team")
        team.user_set.add(alice, carol)
        dataset = dataset_of(alice, small_files() | {"sonde.txt": valid_files()["IGRA2"]}, name="Secret network")
        run = run_of(dataset)
        study = finished(jobs.start_study("tec", alice, {}, dataset))
        Token.issue(alice, "first")
    return SimpleNamespace(alice=alice, bob=bob, carol=carol, team=team, dataset=dataset, run=run, study=study)


@pytest.fixture(autouse=True)
def _database(world, db, settings, monkeypatch):
    cache.clear()
    # A heartbeat has its own connection, which would wait on the transaction that the test runs in.
    monkeypatch.setattr("webapp.runs.queue.leases.BEAT_S", 600)
    settings.LEASE_S = 2400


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
