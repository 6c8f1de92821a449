"""The ends of a live session. A station may begin late, and the series stop with the data and are less sure there."""

from dataclasses import replace

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import listed
from engine.gnss.points import Points
from engine.network.solution import StationSolution
from engine.pipeline.progress import Warn
from engine.pipeline.solve import SessionSolution
from engine.prediction.collocation import Predictor
from engine.station.unknowns import ZENITH_KNOT_S


def ending_with_the_data(solution: SessionSolution, end: float, step_s: float, warn: Warn) -> SessionSolution:
    """Bring the series' last knot, which is a round time and may lie in the future, back to the data's end."""
    stations = solution.network.stations

    # Each station counts up to the round time after its last ray.
    last_ray_time = np.array([solution.times[rays.epoch.max()] for rays in solution.rays])  # (stations,)
    heard_until = np.minimum(np.ceil(last_ray_time / step_s) * step_s, end)
    heard_until[last_ray_time > end - step_s] = end

    # A lone station is in no double difference, so the network ends when the second-last station does.
    last_two = np.sort(heard_until)[-2:]
    network_end = float(last_two[0])

    silent = [station.name for station, until in zip(stations, heard_until, strict=True) if until < network_end]
    if silent:
        warn(f"{listed(silent)}: no data in the last five minutes. The other stations speak for that place.")

    knots = stations[0].times
    times = np.append(knots[knots < network_end], network_end)
    ended = [_at_times(station, times, until) for station, until in zip(stations, heard_until, strict=True)]
    return replace(solution, network=replace(solution.network, stations=ended))


def counted_since_joining(solution: SessionSolution) -> SessionSolution:
    """Count each station's rays in view from its first epoch on, so that one which joined late is not incomplete."""
    # The station that tracks most at an epoch shows how many satellites were in view then.
    most_rays = np.zeros(len(solution.times), int)  # (epochs,)
    first_epochs = []
    for rays in solution.rays:
        most_rays = np.maximum(most_rays, np.bincount(rays.epoch, minlength=len(most_rays)))
        first_epochs.append(rays.epoch.min())

    stations = []
    for station, first in zip(solution.network.stations, first_epochs, strict=True):
        share = most_rays[first:].sum() / most_rays.sum()
        stations.append(replace(station, in_view=round(share * station.in_view)))
    return replace(solution, network=replace(solution.network, stations=stations))


def _at_times(station: StationSolution, times: Floats, heard_until: float) -> StationSolution:
    """Interpolate the station's series linearly from its knots to these times. Values after `heard_until` are NaN."""

    def moved(values: Floats) -> Floats:
        """Interpolate from the shape (knots, ...) to (times, ...)."""
        components = np.reshape(values, (len(values), -1)).T  # (components, knots)
        interpolated = [np.interp(times, station.times, component) for component in components]
        at_times = np.column_stack(interpolated).reshape(len(times), *values.shape[1:])
        at_times[times > heard_until] = np.nan
        return at_times

    ppp = station.ppp
    if ppp:
        # An infinite sigma would make its neighbours NaN, which stands for the same.
        sigma_m = moved(np.where(np.isfinite(ppp.zenith_sigma_m), ppp.zenith_sigma_m, np.nan))
        ppp = replace(
            ppp,
            times=times,
            zenith_m=moved(ppp.zenith_m),
            zenith_sigma_m=np.nan_to_num(sigma_m, nan=np.inf),
            gradient_m=moved(ppp.gradient_m),
            gradient_sigma_m=moved(ppp.gradient_sigma_m),
        )

    return replace(
        station,
        ppp=ppp,
        times=times,
        zenith_m=moved(station.zenith_m),
        gradient_m=moved(station.gradient_m),
        gradient_sigma_m=moved(station.gradient_sigma_m),
    )


def less_sure_at_the_end(zenith: Predictor) -> Predictor:
    """Inflate the sigmas of the newest zenith delays.

    The adjustment's last knot has data on one side only, while every other averages the two intervals around it.
    So it is off by about what the delay changes in that time. The covariance gives the variance of that, as what a
    forecast over two intervals adds to a station's.
    """
    data = zenith.data
    delays = data.delays
    newest = np.flatnonzero((delays.time > data.epochs[-1] - ZENITH_KNOT_S) & np.isin(delays.site, data.stations))
    position = data.sites.position[delays.site[newest]]

    now = zenith.predict(Points.zenith(data.epochs[-1], position).straight_up())
    ahead = zenith.predict(Points.zenith(data.epochs[-1] + 2 * ZENITH_KNOT_S, position).straight_up())
    change_variance_m2 = np.maximum(ahead.sigma_m**2 - now.sigma_m**2, 0)

    sigma_m = delays.sigma_m.copy()
    sigma_m[newest] = np.sqrt(sigma_m[newest] ** 2 + change_variance_m2)
    return replace(zenith, data=replace(data, delays=replace(delays, sigma_m=sigma_m)))
