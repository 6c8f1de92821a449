"""Give collocation data a covariance: learned, Zhang's, a fitted power law, or one that is already known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.core.arrays import Ints, Texts
from engine.core.errors import InputError
from engine.core.subtasks import in_subtasks, named_step
from engine.core.threads import in_threads
from engine.covariance.data import CollocationData
from engine.covariance.learning import follow_weather, learn
from engine.covariance.model import STATION_FACTOR, Covariance, Schedule
from engine.covariance.terms import ORBIT, POWER_LAW
from engine.covariance.variogram import Variogram
from engine.prediction.collocation import Predictor
from engine.prediction.patches import Patches


@dataclass
class Settings:
    """The settings for fitting and validating one set of collocation data."""

    #: `learned`, `zhang1999`, `power_law` or `idw`.
    method: str
    #: The covariance that learning starts from.
    prior: Covariance
    zhang: Covariance
    #: In validation, stations this near to the left-out one are left out too.
    exclude_km: float


def fit_collocation(
    data: CollocationData,
    settings: Settings,
    known: Covariance | Predictor | None = None,
    progress: Callable[[float], None] | None = None,
    follows_weather: bool = False,
) -> Predictor:
    """Fit a covariance to the data, and return the predictor.

    With `known`, nothing is learned. It is a covariance for these sites, or an earlier fit of the same network.

    With `follows_weather`, an earlier fit is moved toward these data, as a day's covariance is for each of its periods.
    """
    patches = Patches.of(data)
    is_learned = settings.method in ("learned", "idw")
    if follows_weather and not (is_learned and _has_learned(known)):
        known = None

    if isinstance(known, Predictor) and follows_weather:
        schedules = _followed(known, data, patches, settings.prior)
    elif isinstance(known, Predictor):
        schedules = _carried_over(known, data, patches, settings.prior)
    elif known is not None:
        schedules = _everywhere(_checked(known, data), patches)
    elif settings.method == "zhang1999":
        schedules = _everywhere(settings.zhang, patches)
    elif settings.method == "power_law":
        schedules = _everywhere(Variogram.of(data).covariance(), patches)
    else:
        schedules = learn_patches(data, patches, settings.prior, progress)

    return Predictor(data, patches, schedules, idw=settings.method == "idw")


def learn_patches(
    data: CollocationData,
    patches: Patches,
    prior: Covariance,
    progress: Callable[[float], None] | None = None,
) -> list[Schedule]:
    """Learn each patch's covariance from all its sites."""
    return in_subtasks(partial(_learn_patch, data=data, prior=prior), patches.members, progress)


@named_step("learn patches")
def _learn_patch(members: Ints, *, data: CollocationData, prior: Covariance) -> Schedule:
    (schedule,) = learn(data, members, prior, left_out=[np.zeros(0, int)])
    return schedule


def _everywhere(covariance: Covariance, patches: Patches) -> list[Schedule]:
    return [Schedule.constant(covariance)] * len(patches.members)


def _checked(covariance: Covariance, data: CollocationData) -> Covariance:
    if covariance.factors.shape != (2, len(data.sites)):
        raise InputError(
            f"The covariance is for {covariance.factors.shape[-1]} sites, and the data have {len(data.sites)}.",
            "Make it for the stations and the anchor's instruments, or give an earlier field, which names its sites.",
        )
    return covariance


def _carried_over(earlier: Predictor, data: CollocationData, patches: Patches, prior: Covariance) -> list[Schedule]:
    """Give each patch the schedule of the nearest earlier patch. Past its end, a schedule keeps its last covariance."""
    schedules = []
    for nearest in earlier.patches.owners(patches.centres_km):
        schedule = earlier.schedules[nearest]
        covariances = []
        for covariance in schedule.covariances:
            moved = for_other_sites(covariance, earlier.data.sites.name, data.sites.name)
            if POWER_LAW not in moved.variances:
                # The sites' known errors are today's.
                moved.kernels = replace(moved.kernels, site_errors=prior.kernels.site_errors)
            covariances.append(moved)
        schedules.append(Schedule(schedule.starts, covariances))
    return schedules


def _has_learned(known: Covariance | Predictor | None) -> bool:
    return isinstance(known, Predictor) and POWER_LAW not in known.schedules[0].covariances[0].variances


def _followed(earlier: Predictor, data: CollocationData, patches: Patches, prior: Covariance) -> list[Schedule]:
    """Refit each patch from the nearest earlier patch's geometric mean variances and its sites' latest factors."""
    carried = _carried_over(earlier, data, patches, prior)

    def in_patch(number: int) -> Schedule:
        periods = carried[number].covariances
        variances = dict(prior.variances)
        for name in variances.keys() & periods[0].variances.keys():
            variances[name] = float(np.exp(np.mean([np.log(period.variances[name]) for period in periods])))

        # The earlier day may have had better orbits, and another background.
        if ORBIT in variances:
            variances[ORBIT] = max(variances[ORBIT], prior.variances[ORBIT])
        start = replace(periods[-1], variances=variances, kernels=prior.kernels)
        start = start.with_motion(periods[-1].motion or prior.motion)
        return Schedule.constant(follow_weather(data, patches.members[number], start, prior))

    return in_threads(in_patch, range(len(patches.members)))


def for_other_sites(covariance: Covariance, known_names: Texts, names: Texts) -> Covariance:
    """Transfer a covariance to other sites, matching the factors by name.

    A new site gets the station factor of any other place, and a noise factor of 1.
    """
    _, known_columns, columns = np.intersect1d(known_names, names, return_indices=True)

    factors = np.ones((2, len(names)))
    factors[STATION_FACTOR] = covariance.elsewhere
    factors[:, columns] = covariance.factors[:, known_columns]
    return replace(covariance, factors=factors)
