"""How adding or removing a station would change the sigma, and where a new one would help most."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from engine.core.arrays import Floats, nearest
from engine.core.errors import InputError, listed, quoted
from engine.covariance.data import CollocationData, Delays, Sites
from engine.covariance.model import Schedule
from engine.gnss.points import Points
from engine.prediction.field import Field


def changed(field: Field, time: float, added: Floats, removed: Collection[str]) -> Field:
    """Return the field at the epoch nearest to `time`, with stations added or removed. Only its sigma is meaningful."""
    zenith = field.zenith
    data = zenith.data
    names = data.sites.name[: field.station_count].tolist()
    if unknown := [name for name in removed if name not in names]:
        raise InputError(
            f"The run has no station {listed(map(quoted, unknown))} at that time.",
            "Give names from its list of stations.",
        )

    number = nearest(data.epochs, np.array([time]))[0]
    epoch = data.epochs[number]
    reach = zenith.window.size * zenith.window.stride if zenith.window else 0
    near_epochs = np.arange(max(number - reach, 0), min(number + reach + 1, len(data.epochs)))

    # The outliers keep their low weights.
    outliers = zenith.outliers_at(near_epochs)
    sigma_m = data.delays.sigma_m.copy()
    sigma_m[outliers.row] = np.sqrt(sigma_m[outliers.row] ** 2 + outliers.variance_m2)
    is_removed = np.isin(data.delays.site, [names.index(name) for name in removed])
    kept = replace(data.delays, sigma_m=sigma_m)[~is_removed]

    # A new station is as precise as the typical station, throughout the epoch's window. Its values play no part.
    of_stations = data.delays[(data.delays.time == epoch) & np.isin(data.delays.site, data.stations)]
    times = data.epochs[near_epochs]
    count = len(added)
    new_sites = len(data.sites) + np.arange(count)
    new = Delays.zenith(
        time=np.tile(times, count),
        site=np.repeat(new_sites, len(times)),
        value_m=np.zeros(count * len(times)),
        sigma_m=np.full(count * len(times), np.median(of_stations.sigma_m)),
        clock=int(of_stations.clock[0]),
    )
    delays = Delays.join([kept, new])
    if epoch not in delays.time:
        raise InputError("No station would be left.", "Remove fewer.")

    # A new station joins every patch, with the factors of any other place.
    schedules = []
    for schedule in zenith.schedules:
        covariance = schedule.at(epoch)
        new_factors = np.full((2, count), covariance.elsewhere)
        schedules.append(Schedule.constant(replace(covariance, factors=np.hstack([covariance.factors, new_factors]))))
    patches = replace(zenith.patches, members=[np.append(members, new_sites) for members in zenith.patches.members])

    sites = Sites.join([data.sites, Sites(name=np.full(count, ""), position=added, sigma_m=np.zeros(count))])
    other_data = CollocationData(sites, delays, data.model_ground)
    other_data.centre = data.centre
    return replace(field, zenith=zenith.for_planning(other_data, patches, schedules), slant=None)


def best_site(field: Field, time: float, candidates: Floats) -> tuple[Floats, float]:
    """Find which of a few hundred positions would, as a station, most lower the variance at all of them.

    Return it and the share by which their RMS sigma would fall. A station at j takes C_ij² / (C_jj + noise) off the
    variance at i.
    """
    points = Points.zenith(time, candidates).straight_up()
    covariance = field.zenith.covariance(points)
    noise_variance = np.median(field.zenith.data.delays.sigma_m) ** 2
    gain = np.square(covariance).sum(axis=0) / (covariance.diagonal() + noise_variance)

    best = candidates[gain.argmax()]
    variance_left_m2 = covariance.trace() - gain.max()

    # A station also informs the epochs before and after, which that formula ignores.
    if field.zenith.has_time:
        _, sigma_m = changed(field, time, best[None], removed=()).zenith.predict(points)
        variance_left_m2 = np.sum(sigma_m**2)
    return best, float(1 - np.sqrt(max(variance_left_m2 / covariance.trace(), 0)))
