import pickle
from dataclasses import replace

import numpy as np
import pytest

from engine.core.shelf import Shelf, read_only, shelf_of, shelved
from engine.pipeline.job import run
from tests.support.reading import assert_same
from tests.support.simulated import gather, small_files


def test_observations_on_a_shelf_are_the_same_and_what_is_cut_from_them_stays_there():
    plain = gather(small_files()).stations[0].observations
    shelf = Shelf()
    waiting = shelved(replace(plain), shelf)
    hour = (plain.times[10], plain.times[130])

    assert not isinstance(vars(waiting)["phase_cycles"], np.ndarray)
    assert_same(waiting, plain)
    assert_same(waiting.between(*hour), plain.between(*hour))
    assert shelf_of(replace(waiting, marker="other")) is shelf
    assert shelf_of(waiting.between(*hour)) is shelf
    assert shelf_of(plain) is None

    sent = pickle.loads(pickle.dumps(waiting))
    assert shelf_of(sent) is None
    assert_same(sent, plain)


@pytest.mark.parametrize("make_shelf", [Shelf, lambda: None])
def test_a_write_in_place_fails_alike_on_a_shelf_and_in_memory(make_shelf):
    plain = gather(small_files()).stations[0].observations
    protected = read_only(plain, make_shelf())

    with pytest.raises(ValueError, match="read-only"):
        protected.phase_cycles[0] += 1
    with pytest.raises(ValueError, match="read-only"):
        protected.code_m *= 2
    assert_same(protected, plain)
    assert plain.phase_cycles.flags.writeable


@pytest.mark.parametrize("make_shelf", [Shelf, lambda: None])
def test_a_run_refuses_a_write_to_its_observations_whatever_its_size(monkeypatch, make_shelf):
    def find_arcs(observations):
        observations.phase_cycles[0] = 0.0

    monkeypatch.setattr("engine.network.preparation.find_arcs", find_arcs)
    inputs = gather(small_files())
    shelf = make_shelf()
    stations = [replace(one, observations=shelved(replace(one.observations), shelf)) for one in inputs.stations]

    with pytest.raises(ValueError, match="read-only"):
        run(replace(inputs, stations=stations))


def test_values_stay_right_while_the_shelf_grows():
    shelf = Shelf()
    values = [np.zeros(0), np.arange(5000.0), np.arange(60).reshape(6, 10)[:, ::2], np.ones((3, 4), order="F")]
    held = [shelf.read(shelf.write(value)) for value in values]

    for read, value in zip(held, values, strict=True):
        np.testing.assert_array_equal(read, value)
        assert read.flags.aligned
        assert not read.flags.writeable
