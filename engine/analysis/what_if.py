"""What a station more or less would do to the sigma, and where the next one would do most."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from engine.core.arrays import Floats, nearest
from engine.core.errors import InputError, listed, quoted
from engine.gnss.points import Points
from engine.prediction.collocation import Collocation
from engine.prediction.evidence import Evidence, Readings, Sites
from engine.prediction.field import Field
from engine.prediction.learning import Schedule


def changed(field: Field, time: float, added: Floats, removed: Collection[str]) -> Field:
    """The field at the epoch nearest to `time`, with other stations. Only its sigma means anything."""
    zenith, evidence = field.zenith, field.zenith.evidence
    names = evidence.sites.name[: field.stations].tolist()
    if unknown := [name for name in removed if name not in names]:
        raise InputError(
            f"The run has no station {listed(map(quoted, unknown))} at that time.",
            "Give names from its list of stations.",
        )
    epoch = evidence.epochs[nearest(evidence.epochs, np.array([time]))[0]]
    now = evidence.readings[evidence.readings.time == epoch]
    own = now[now.site < field.stations]
    numbers = len(evidence.sites) + np.arange(len(added))
    zeros = np.zeros(len(added))
    new = Readings.zenith(epoch + zeros, numbers, zeros, np.median(own.sigma_m) + zeros, int(own.clock[0]))
    readings = Readings.join([now[~np.isin(now.site, [names.index(name) for name in removed])], new])
    if not len(readings):
        raise InputError("No station would be left.", "Remove fewer.")
    schedules = []
    for covariance in (schedule.at(epoch) for schedule in zenith.schedules):
        factors = np.hstack([covariance.factors, np.tile([[covariance.elsewhere], [1.0]], len(added))])
        schedules.append(Schedule.constant(replace(covariance, factors=factors)))
    patches = replace(zenith.patches, members=[np.append(members, numbers) for members in zenith.patches.members])
    sites = Sites.join([evidence.sites, Sites(zeros.astype(str), added, zeros)])
    other = Evidence(sites, readings)
    other.centre = evidence.centre
    return replace(field, zenith=Collocation(other, patches, schedules, zenith.idw), slant=None)


def best_site(field: Field, time: float, candidates: Floats) -> tuple[Floats, float]:
    """Of a few hundred positions, the one whose station would most lower the variance at all of them.

    Also the share by which their RMS sigma would fall.
    """
    count = len(candidates)
    upward = replace(Points.zenith(time, candidates), azimuth=np.zeros(count), elevation=np.full(count, np.pi / 2))
    covariance = field.zenith.covariance(upward)
    noise = np.median(field.zenith.evidence.readings.sigma_m) ** 2
    gain = np.square(covariance).sum(axis=0) / (covariance.diagonal() + noise)
    return candidates[gain.argmax()], float(1 - np.sqrt(max(1 - gain.max() / covariance.trace(), 0)))
