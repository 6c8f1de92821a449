"""A simulated UBX or SBF log serves as a rover's file and as a station's."""

import io
import json

import numpy as np
import pytest
from django.core.management import call_command

from engine.geodesy.frames import to_cartesian
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.observations import Observations
from tests.support import raw_logs
from tests.support.reading import content
from tests.support.simulated import small_folder
from tests.support.site import dataset_of
from tests.support.small_rover import MARKER, rover_text
from tests.support.stream_samples import base_frames, interleaved, sbf_log
from webapp.catalog.decoding import load


@pytest.mark.long
@pytest.mark.parametrize("kind", ["ubx", "sbf"])
def test_a_rovers_log_with_corrections_in_it_gives_the_rovers_position(db, tmp_path, kind):
    observations = content(rover_text())
    signals = observations.all_signals
    signals.mode[signals.band == 2] = ord("L")  # as a low-cost receiver tracks it
    epochs = {"ubx": raw_logs.ubx_epochs, "sbf": raw_logs.sbf_epochs}[kind](signals)
    (path := tmp_path / f"rover.{kind}").write_bytes(interleaved(epochs, base_frames()))

    setup = observations.setups[0]
    words = ["--with", small_folder() / "files", "--output", tmp_path / "out", "--antenna-height", "0.25", "--json"]
    call_command("position", str(path), *map(str, words), "--antenna", setup.antenna, stdout=(printed := io.StringIO()))

    (point,) = json.loads(printed.getvalue())["points"]
    found = to_cartesian(np.radians(point["latitude"]), np.radians(point["longitude"]), point["height"])
    assert np.linalg.norm(found - MARKER) < 0.05


def test_an_uploaded_log_is_stored_with_its_ephemerides_and_needs_no_convbin_later(people, monkeypatch, tmp_path):
    (file,) = dataset_of(people.alice, {"log.sbf": sbf_log()}).files.all()
    assert (file.kind, file.format, file.has_ephemerides) == ("observations", "Septentrio SBF", True)

    monkeypatch.setenv("PATH", str(tmp_path))
    (reading,) = load([file])
    assert list(map(type, reading.contents)) == [Observations, BroadcastOrbits]
