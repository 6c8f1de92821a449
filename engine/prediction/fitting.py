"""Give collocation data a covariance: learned, Zhang's, a fitted power law, or one that is already known."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from engine.core.arrays import Ints, Texts
from engine.core.errors import InputError
from engine.core.threads import in_threads
from engine.prediction.collocation import Collocation
from engine.prediction.covariance import STATION_FACTOR, Covariance, Schedule
from engine.prediction.data import CollocationData
from engine.prediction.learning import learn
from engine.prediction.patches import Patches
from engine.prediction.variogram import Variogram


@dataclass
class Settings:
    """How to predict from one set of data, and how to judge that."""

    #: `learned`, `zhang1999`, `power_law` or `idw`.
    method: str
    #: Where learning starts.
    prior: Covariance
    zhang: Covariance
    #: In validation, stations this near to the left-out one are left out too.
    exclude_km: float


def fit_collocation(
    data: CollocationData,
    settings: Settings,
    known: Covariance | Collocation | None = None,
    progress: Callable[[float], None] | None = None,
) -> Collocation:
    """With `known`, nothing is learned. It is a covariance for these sites, or an earlier fit of the same network."""
    patches = Patches.of(data)

    if isinstance(known, Collocation):
        schedules = _carried_over(known, data, patches)
    elif known is not None:
        schedules = _everywhere(_checked(known, data), patches)
    elif settings.method == "zhang1999":
        schedules = _everywhere(settings.zhang, patches)
    elif settings.method == "power_law":
        schedules = _everywhere(Variogram.of(data).covariance(), patches)
    else:
        schedules = learn_patches(data, patches, settings.prior, progress)

    return Collocation(data, patches, schedules, idw=settings.method == "idw")


def learn_patches(
    data: CollocationData,
    patches: Patches,
    prior: Covariance,
    progress: Callable[[float], None] | None = None,
) -> list[Schedule]:
    """Each patch's covariance, learned from all its sites."""

    def learn_patch(members: Ints) -> Schedule:
        (schedule,) = learn(data, members, prior, left_out=[np.zeros(0, int)])
        return schedule

    return in_threads(learn_patch, patches.members, progress)


def _everywhere(covariance: Covariance, patches: Patches) -> list[Schedule]:
    return [Schedule.constant(covariance)] * len(patches.members)


def _checked(covariance: Covariance, data: CollocationData) -> Covariance:
    if covariance.factors.shape != (2, len(data.sites)):
        raise InputError(
            f"The covariance is for {covariance.factors.shape[-1]} sites, and the data have {len(data.sites)}.",
            "Make it for the stations and the anchor's instruments, or give an earlier field, which names its sites.",
        )
    return covariance


def _carried_over(earlier: Collocation, data: CollocationData, patches: Patches) -> list[Schedule]:
    """Each patch takes the schedule of the nearest earlier patch. After its end, that keeps its last covariance."""
    schedules = []
    for nearest in earlier.patches.owners(patches.centres_km):
        schedule = earlier.schedules[nearest]
        covariances = [
            for_other_sites(covariance, earlier.data.sites.name, data.sites.name) for covariance in schedule.covariances
        ]
        schedules.append(Schedule(schedule.starts, covariances))
    return schedules


def for_other_sites(covariance: Covariance, known_names: Texts, names: Texts) -> Covariance:
    """Sites keep their factors by name. A new one gets those of any other place."""
    _, known_columns, columns = np.intersect1d(known_names, names, return_indices=True)

    factors = np.ones((2, len(names)))
    factors[STATION_FACTOR] = covariance.elsewhere
    factors[:, columns] = covariance.factors[:, known_columns]
    return replace(covariance, factors=factors)
