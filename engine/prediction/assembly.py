"""Turn a network's solution, or a product, and an anchor into evidence to predict from."""

from collections.abc import Sequence

import numpy as np

from engine.core.arrays import Floats
from engine.gnss.systems import CONSTELLATIONS
from engine.network.solution import Misclosures, StationSolution
from engine.prediction.anchors import Anchor, Series
from engine.prediction.evidence import ABSOLUTE, Evidence, Readings, Sites

#: The error of one station's zenith delay against its neighbours', in a fixed network.
_RELATIVE_SIGMA_M = 0.002
#: Rays alone may miss the level by decimetres, since that error looks like a gradient. With no
#: anchor, each station is taken to be about this near to the model.
_TETHER_M = 0.02
_SHARED_LEVEL = 0  # the clock of zenith delays that are only relative


def network_series(stations: Sequence[StationSolution]) -> list[Series]:
    series = []
    for station in stations:
        seen = np.isfinite(station.zenith_m)
        sigma = np.full(len(seen), _RELATIVE_SIGMA_M)
        if station.point and not station.fixed:
            sigma = np.minimum(station.point.zenith_sigma_m, 0.05)
        series.append(
            Series(station.name, station.antenna_position, station.times[seen], station.zenith_m[seen], sigma[seen])
        )
    return series


def sites_of(series: Sequence[Series], sigma_m: Floats | float = 0.0) -> Sites:
    positions = np.reshape([s.position for s in series], (-1, 3))
    return Sites(np.array([s.name for s in series], str), positions, np.zeros(len(series)) + sigma_m)


def zenith_evidence(sites: Sites, series: Sequence[Series], own_kind: str, anchor: Anchor) -> Evidence:
    """The stations' own series. They are absolute if they are of the anchor's kind, and else relative."""
    clock = ABSOLUTE if anchor.kind in (own_kind, "model") else _SHARED_LEVEL
    readings = Readings.join([Readings.zenith(s.time, k, s.value_m, s.sigma_m, clock) for k, s in enumerate(series)])
    epochs, epoch = np.unique(readings.time, return_inverse=True)
    if anchor.kind == "model":
        readings.value_m -= (np.bincount(epoch, readings.value_m) / np.bincount(epoch))[epoch]
    return Evidence(sites, readings) if clock == ABSOLUTE else _anchored(sites, readings, anchor, epochs)


def ray_evidence(sites: Sites, misclosures: Misclosures, anchor: Anchor) -> Evidence:
    clock = misclosures.station * len(CONSTELLATIONS) + misclosures.satellite // 100
    m, epochs = misclosures, np.unique(misclosures.time)
    readings = Readings(m.time, m.station, m.satellite, m.azimuth, m.elevation, m.value_m, 0 * m.value_m, clock)
    if anchor.kind == "model":
        tethers = [Readings.zenith(epochs, k, 0 * epochs, _TETHER_M + 0 * epochs) for k in range(len(sites))]
        return Evidence(sites, Readings.join([readings, *tethers]))
    return _anchored(sites, readings, anchor, epochs)


def _anchored(sites: Sites, readings: Readings, anchor: Anchor, epochs: Floats) -> Evidence:
    """Point positioning is at the stations; any other instrument is a site of its own."""
    at_stations = anchor.kind == "ppp"
    numbers = [
        sites.name.tolist().index(s.name) if at_stations else len(sites) + k for k, s in enumerate(anchor.series)
    ]
    anchors = []
    for number, series in zip(numbers, anchor.series, strict=True):
        value, sigma = series.at(epochs, anchor.reach_s)
        anchors.append(Readings.zenith(epochs, number, value, np.hypot(sigma, _RELATIVE_SIGMA_M)))
    return Evidence(
        sites if at_stations else Sites.join([sites, sites_of(anchor.series)]), Readings.join([readings, *anchors])
    )
