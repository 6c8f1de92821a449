"""Put the stations' delays and an anchor together as collocation data."""

from collections.abc import Sequence

import numpy as np

from engine.core.arrays import Floats
from engine.covariance.data import ABSOLUTE, CollocationData, Delays, Sites
from engine.gnss.systems import CLOCK_GROUPS
from engine.network.solution import Misclosures, StationSolution
from engine.prediction.anchors import MODEL_SIGMA_M, Anchor, Series

#: The error of one station's zenith delay against its neighbours', in a fixed network.
_RELATIVE_SIGMA_M = 0.002
#: The share of an error in a station's height that its zenith delay takes up, with the usual masks.
_DELAY_PER_HEIGHT = 0.4
#: Rays alone may miss the level by decimetres, since that error looks like a gradient. With no anchor, each
#: station gets a pseudo-observation that its zenith delay is the model's, with this sigma.
_PSEUDO_SIGMA_M = 0.02
#: The clock of zenith delays that are only relative: they share one unknown level at each epoch.
_SHARED_LEVEL = 0


def network_series(stations: Sequence[StationSolution]) -> list[Series]:
    """Collect each station's zenith delays from the network adjustment."""
    series = []
    for station in stations:
        sigma_m = np.full(len(station.times), _RELATIVE_SIGMA_M)
        if station.ppp and not station.fixed:
            # With no fixed ambiguity to tie it to the others, the station is only as good as its PPP.
            sigma_m = np.minimum(station.ppp.zenith_sigma_m, MODEL_SIGMA_M)
        elif station.position_sigma_m is not None:
            sigma_m = np.hypot(sigma_m, _DELAY_PER_HEIGHT * station.position_sigma_m[2])

        observed = np.isfinite(station.zenith_m)
        series.append(
            Series(
                name=station.name,
                position=station.antenna_position,
                time=station.times[observed],
                value_m=station.zenith_m[observed],
                sigma_m=sigma_m[observed],
            )
        )
    return series


def position_sigmas_m(stations: Sequence[StationSolution]) -> Floats:
    """Return coordinate sigmas east, north and up, shape (stations, 3); 0 for a station in no double difference."""
    return np.array([np.zeros(3) if one.position_sigma_m is None else one.position_sigma_m for one in stations])


def sites_of(series: Sequence[Series], sigma_m: Floats | float = 0.0) -> Sites:
    return Sites(
        name=np.array([one.name for one in series], str),
        position=np.reshape([one.position for one in series], (-1, 3)),
        sigma_m=np.full(len(series), sigma_m, float),
    )


def zenith_data(sites: Sites, series: Sequence[Series], series_kind: str, anchor: Anchor) -> CollocationData:
    """Build collocation data from one zenith series per site.

    The series are absolute if they are of the anchor's kind or the model is the anchor, and relative otherwise.
    """
    is_absolute = anchor.kind in (series_kind, "model")
    clock = ABSOLUTE if is_absolute else _SHARED_LEVEL
    by_site = [Delays.zenith(one.time, site, one.value_m, one.sigma_m, clock) for site, one in enumerate(series)]
    delays = Delays.join(by_site)
    epochs, epoch = np.unique(delays.time, return_inverse=True)

    if anchor.kind == "model":
        # The model sets the level: take off what the stations share at each epoch.
        mean_m = np.bincount(epoch, delays.value_m) / np.bincount(epoch)
        delays.value_m -= mean_m[epoch]

    if is_absolute:
        return CollocationData(sites, delays)
    return _with_anchor(sites, delays, anchor, epochs)


def ray_data(sites: Sites, misclosures: Misclosures, anchor: Anchor) -> CollocationData:
    """Build collocation data from the misclosures, with a clock for each receiver and constellation."""
    rays = Delays(
        time=misclosures.time,
        site=misclosures.station,
        satellite=misclosures.satellite,
        azimuth=misclosures.azimuth,
        elevation=misclosures.elevation,
        value_m=misclosures.value_m,
        sigma_m=misclosures.excess_sigma_m,
        clock=misclosures.station * CLOCK_GROUPS + misclosures.clock_group,
    )
    epochs = np.unique(misclosures.time)
    if anchor.kind != "model":
        return _with_anchor(sites, rays, anchor, epochs)

    zero_m = np.zeros(len(epochs))
    sigma_m = np.full(len(epochs), _PSEUDO_SIGMA_M)
    pseudo_observations = [Delays.zenith(epochs, site, zero_m, sigma_m) for site in range(len(sites))]
    return CollocationData(sites, Delays.join([rays, *pseudo_observations]))


def _with_anchor(sites: Sites, delays: Delays, anchor: Anchor, epochs: Floats) -> CollocationData:
    """Add the anchor's series, brought to the epochs, as absolute zenith delays."""
    # PPP is at the stations; any other instrument is a site of its own.
    if anchor.kind == "ppp":
        names = sites.name.tolist()
        anchor_sites = [names.index(series.name) for series in anchor.series]
    else:
        anchor_sites = [len(sites) + number for number in range(len(anchor.series))]
        sites = Sites.join([sites, sites_of(anchor.series)])

    tables = [delays]
    for site, series in zip(anchor_sites, anchor.series, strict=True):
        value_m, sigma_m = series.at(epochs, anchor.reach_s)
        tables.append(Delays.zenith(epochs, site, value_m, np.hypot(sigma_m, _RELATIVE_SIGMA_M)))
    return CollocationData(sites, Delays.join(tables))
