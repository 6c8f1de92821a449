"""A virtual station on a real one's antenna."""

from dataclasses import replace

import numpy as np

from engine.exports.virtual.order import Order
from engine.exports.virtual.station import make_station
from engine.geodesy.frames import local_axes
from engine.geodesy.time import HOUR
from engine.gnss.antennas import Antennas
from tests.support import real, rover


def test_on_a_real_antenna_it_reproduces_that_stations_phases_but_for_the_pattern():
    """With no antenna file, no pattern is removed. RINEX rounds to 0.2 mm, and the header's position to 0.1 mm."""
    result, inputs = real.result("netherlands"), real.inputs("netherlands")
    own = next(station for station in inputs.stations if station.name == "DELF").observations
    marker = real.positions("netherlands")["DELF"]
    antenna = marker + np.array(own.setups[0].eccentricity) @ local_axes(marker)

    order = Order(rover.place_of(antenna), result.middle, result.middle + HOUR)
    virtual = make_station(result, order, lambda *_: replace(inputs, antennas=Antennas([]))).observations

    rows = np.searchsorted(own.times, virtual.times - 0.01)
    columns = [own.satellites.index(name) for name in virtual.satellites]
    difference_m = (virtual.phase_cycles - own.phase_cycles[rows][:, columns]) * [0.1903, 0.2442]
    assert np.isfinite(difference_m).sum() > 1000
    assert np.nanmax(np.nanmax(difference_m, axis=1) - np.nanmin(difference_m, axis=1)) < 0.001
