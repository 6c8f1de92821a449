"""Bring the fixed rays of all pairs of carriers to one clock for each satellite.

A satellite's clock, and the datum of its integers, differ from pair to pair. A bridge is a station that observes it on
two pairs. Its two values hold the same air, so their difference is

    further(r, s) − main(r, s) = a(r) + b(s)

Taking b off the further pair's values lets them be differenced with those of the main pair. The receivers' clocks
absorb a.
"""

from collections.abc import Sequence

import numpy as np

from engine.core.arrays import Bools, Floats, groups
from engine.gnss.systems import link_clock_groups, satellite_number
from engine.network.clusters import satellite_terms
from engine.station.rays import Rays


def on_one_clock(rays: Rays, values: Floats, is_bridging: Bools, links: Sequence[str]) -> Floats:
    """Refer the rays' values to one clock per satellite. Rays that only bridge, or that no bridge reaches, get NaN.

    `rays.link` counts through `links`, and a value is NaN if its ray is not fixed.
    """
    number = np.array([satellite_number(link) for link in links])[rays.link]
    result = np.where(is_bridging, np.nan, values)

    fixed = np.flatnonzero(np.isfinite(values))
    for places in groups(link_clock_groups(links)[rays.link[fixed]]):
        rows = fixed[places]
        if np.ptp(rays.pair[rows]):
            result[rows] = _of_one_family(rays[rows], number[rows], values[rows], is_bridging[rows])
    return result


def _of_one_family(rays: Rays, number: np.ndarray, values: Floats, is_bridging: Bools) -> Floats:
    """Do that for the satellites that share a receiver clock. `number` is each ray's satellite."""
    _, epoch = np.unique(rays.epoch, return_inverse=True)
    _, satellite = np.unique(number, return_inverse=True)
    place = np.array([rays.station, epoch, satellite])
    joined = np.full(place.max(axis=1) + 1, np.nan)  # (stations, times, satellites)

    # The pair with most rays that are not bridges goes first, and sets the clocks.
    for rows in sorted(groups(rays.pair), key=lambda rows: -int(np.count_nonzero(~is_bridging[rows]))):
        table = np.full(joined.shape, np.nan)
        table[*place[:, rows]] = values[rows]
        bridges = np.unique(rays.station[rows[is_bridging[rows]]])
        term = satellite_terms(table[bridges] - joined[bridges])

        # A satellite that no earlier pair has at that epoch keeps this pair's clock.
        term[np.isnan(joined).all(axis=0)] = 0.0
        main = place[:, rows[~is_bridging[rows]]]
        joined[*main] = (table - term)[*main]

    return np.where(is_bridging, np.nan, joined[*place])
