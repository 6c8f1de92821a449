"""A full disk or a lost file must not stop `live` from removing old recordings."""

from datetime import timedelta

from django.core.files.storage import default_storage
from django.utils import timezone

from webapp import disk
from webapp.live import maintenance, retention
from webapp.runs import jobs


def old_recordings(network):
    network.play(65)
    jobs.cancel(network.step())
    recordings = network.dataset.uploads.exclude(recorded_from="")
    recordings.update(created=timezone.now() - timedelta(days=8))
    return recordings


def test_on_a_full_disk_the_spools_wait_and_old_recordings_still_go(network, monkeypatch):
    recordings = old_recordings(network)
    network.play(71)
    monkeypatch.setattr(maintenance, "_BUSY_PAUSE_S", 0.0)
    monkeypatch.setattr(disk, "_is_nearly_full", lambda folder: True)
    network.step()

    assert "waits on disk. The disk is full" in network.feed.notes[0]

    # The solution that was just queued holds the recordings, until it ends.
    jobs.cancel(network.feed.awaited)
    monkeypatch.setattr(maintenance, "_IDLE_PAUSE_S", 0.0)
    network.step()
    assert not recordings.exists()


def test_a_recording_whose_file_is_lost_expires_with_the_others(network):
    recordings = old_recordings(network)
    default_storage.delete(recordings.first().decoded.name)
    retention.remove_recordings(network.feed)
    assert not recordings.exists()
