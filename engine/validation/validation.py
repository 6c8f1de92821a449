"""Learn a network's covariance, and score every method on stations that gave it nothing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from engine.core.arrays import Floats, Ints
from engine.core.threads import in_threads
from engine.prediction.covariance import Covariance, System
from engine.prediction.evidence import ZENITH, Evidence
from engine.prediction.learning import Schedule, learn, windows
from engine.prediction.patches import Patches
from engine.prediction.variogram import Variogram
from engine.validation.trials import DoubleDifferences, Trials, zenith_trials

STEP_S = 180.0
#: Stations share a fit in this many groups: in a network of one patch, and in each patch of a larger one.
_FOLDS, _PATCH_FOLDS = 6, 2
#: A network of more patches than this is scored at a share of its epochs.
_FULLY_SCORED_PATCHES = 3
_NUMBERS_AT_ONCE = 600_000


@dataclass
class Setting:
    """How to predict, and how to judge."""

    method: str
    prior: Covariance
    zhang: Covariance
    exclude_km: float


@dataclass
class Validation:
    new_station: Trials
    new_satellite: Trials
    zenith: Trials

    @classmethod
    def join(cls, parts: list["Validation"]) -> "Validation":
        return cls(
            *(Trials.join([Trials.none(), *(getattr(p, name) for p in parts)]) for name in cls.__dataclass_fields__)
        )


def learn_and_validate(
    evidence: Evidence,
    patches: Patches,
    setting: Setting,
    score: bool = True,
    progress: Callable[[float], None] | None = None,
) -> tuple[list[Schedule], Validation]:
    """Each patch's covariance as learned from all its sites, and the trials of every station."""
    readings = evidence.readings
    users = np.unique(readings.site[(readings.satellite != ZENITH) == evidence.has_rays]) if score else np.zeros(0, int)
    owners = patches.owners(evidence.ground_km[users])
    count = len(patches.members)
    stride = -(-count // _FULLY_SCORED_PATCHES) if evidence.has_rays else 1
    variogram = Variogram.of(evidence) if setting.method == "power_law" else None

    def one_patch(number: int) -> tuple[Schedule, Validation]:
        members, own = patches.members[number], users[owners == number]
        distance_km = cdist(evidence.ground_km[own], evidence.ground_km)
        excluded = distance_km <= setting.exclude_km
        # Twins take neighbouring places in this order, and so mostly land in one fold.
        leader = np.unique(excluded.argmax(axis=1), return_inverse=True)[1]
        fold = leader % (_FOLDS if count == 1 else _PATCH_FOLDS)
        folds = [np.flatnonzero(fold == k) for k in np.unique(fold)]
        left_out = [np.flatnonzero(excluded[rows].any(axis=0)) for rows in folds]
        served, *schedules = learn(evidence, members, setting.prior, [own[:0], *left_out])
        laws = [variogram.covariance(without=sites) if variogram else None for sites in left_out]

        def one_chunk(epochs: Ints) -> Validation:
            system, results = System(evidence.batch(epochs, members)), []
            zhang = system.solve(setting.zhang, system.batch.valid)
            for rows, schedule, law in zip(folds, schedules, laws, strict=True):
                covariances = {"learned": schedule.at(evidence.epochs[epochs[0]])} | ({"power_law": law} if law else {})
                solved = {"zhang1999": zhang} | {n: system.solve(c, system.batch.valid) for n, c in covariances.items()}
                results += _trials(
                    evidence, system, solved, setting, own[rows], np.intersect1d(members, users), distance_km[rows]
                )
            return Validation.join(results)

        chunks = list(_chunks(evidence, members, stride, number)) if len(own) else []
        return served, Validation.join(in_threads(one_chunk, chunks, progress if count == 1 else None))

    done = in_threads(one_patch, range(count), progress if count > 1 else None)
    return [schedule for schedule, _ in done], Validation.join([validation for _, validation in done])


def _chunks(evidence: Evidence, members: Ints, stride: int, phase: int) -> Iterator[Ints]:
    """The epochs to score, in groups that share a covariance and fit in the processor's cache."""
    times = evidence.epochs
    scored = np.diff(times // STEP_S, prepend=-1) > 0
    scored[scored] = np.arange(scored.sum()) % stride == phase % stride
    width = np.isin(evidence.readings.site, members).sum() / len(times)
    for period in windows(times):
        if len(epochs := period[scored[period]]):
            yield from np.array_split(epochs, min(len(epochs), int(len(epochs) * width**2 // _NUMBERS_AT_ONCE) + 1))


def _trials(
    evidence: Evidence,
    system: System,
    solved: dict,
    setting: Setting,
    users: Ints,
    stations: Ints,
    distance_km: Floats,
    new_satellite: bool = True,
) -> list[Validation]:
    excluded, none = distance_km <= setting.exclude_km, Trials.none()
    if not evidence.has_rays:
        return [
            Validation(none, none, zenith_trials(system.batch, solved, setting.method, users, distance_km, excluded))
        ]
    results = []
    for user, distances, near in zip(users, distance_km, excluded, strict=True):
        if len(references := stations[~near[stations]]):
            differences = DoubleDifferences(system.batch, user, references, np.flatnonzero(near))
            given = (solved, setting.method, distances)
            withheld = differences.new_satellite(*given) if new_satellite else none
            results.append(Validation(differences.new_station(*given), withheld, none))
    return results


def score_constant(
    evidence: Evidence, patches: Patches, covariance: Covariance, exclude_km: float, most_epochs: int
) -> Trials:
    """The trials of one covariance that was not learned, in the first patch and at a few epochs."""
    members, count = patches.members[0], len(evidence.epochs)
    system = System(evidence.batch(np.arange(0, count, -(-count // most_epochs)), members))
    readings = system.batch.readings
    users = np.unique(readings.site[system.batch.valid & ((readings.satellite != ZENITH) == evidence.has_rays)])
    solved = dict.fromkeys(("zhang1999", "learned"), system.solve(covariance, system.batch.valid))
    setting = Setting("zhang1999", covariance, covariance, exclude_km)
    distance_km = cdist(evidence.ground_km[users], evidence.ground_km)
    validation = Validation.join(
        _trials(evidence, system, solved, setting, users, users, distance_km, new_satellite=False)
    )
    return validation.new_station if evidence.has_rays else validation.zenith
