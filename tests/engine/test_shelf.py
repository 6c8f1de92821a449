import pickle
from dataclasses import replace

import numpy as np

from engine.core.shelf import Shelf, shelf_of, shelved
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
