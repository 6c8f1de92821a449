"""Let each station in turn play the user, and score every method on it.

The user and its near neighbours give nothing to the prediction, to the learning of its covariance, or to the weights
of the others' values. To save work, stations are grouped into folds, and one covariance is learned without each.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from engine.core.arrays import Ints, groups
from engine.core.subtasks import in_subtasks, named_step
from engine.core.threads import in_threads
from engine.covariance.data import CollocationData, EpochBatch
from engine.covariance.learning import covariance_periods, learn
from engine.covariance.model import Covariance, Schedule
from engine.covariance.system import Inverted, System
from engine.covariance.variogram import Variogram
from engine.prediction.fitting import Settings
from engine.prediction.patches import Patches
from engine.validation.double_differences import UserDifferences
from engine.validation.errors import CrossValidationErrors, Validation
from engine.validation.users import Users, folds_of, in_chunks, scored_epochs
from engine.validation.zenith import score_zenith, validate_zenith

#: A network with rays and more patches than this is scored at a share of its epochs.
_FULLY_SCORED_PATCHES = 3

Progress = Callable[[float], None]


def cross_validate(
    data: CollocationData,
    settings: Settings,
    patches: Patches | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Find the errors at every station: of its double differences if the data have rays, else of its zenith delays."""
    patches = patches or Patches.of(data)
    if not data.has_rays:
        return replace(Validation.none(), zenith=validate_zenith(data, settings, patches, progress))

    stations = np.unique(data.delays.site[data.is_observation(data.delays)])
    owner = patches.owners(data.ground_km[stations])
    variogram = Variogram.of(data) if settings.method == "power_law" else None
    test = _RayTest(data, settings, patches, stations, owner, variogram)

    if len(patches.members) == 1:
        return test.in_patch(0, progress)
    return Validation.join(in_subtasks(test.in_patch, range(len(patches.members)), progress))


@dataclass
class _RayTest:
    data: CollocationData
    settings: Settings
    patches: Patches
    #: The sites that observe, and the patch in which each plays the user.
    stations: Ints
    owner: Ints
    variogram: Variogram | None

    @named_step("validate rays")
    def in_patch(self, number: int, progress: Progress | None = None) -> Validation:
        data = self.data
        settings = self.settings

        members = self.patches.members[number]
        references = np.intersect1d(members, self.stations)
        users = Users.of(data, self.stations[self.owner == number], settings.exclude_km)
        if not len(users.sites):
            return Validation.none()

        folds = [users[rows] for rows in groups(folds_of(users.excluded.argmax(axis=1), self.patches))]
        fitted = _fit_without(folds, data, members, settings.prior, self.variogram)

        def validate_epochs(epochs: Ints) -> Validation:
            batch = data.at_epochs(epochs, members)
            system = System(batch)
            time = data.epochs[epochs[0]]
            zhangs = system.solve(settings.zhang, batch.valid)

            parts = []
            for fold, schedules in zip(folds, fitted, strict=True):
                inverses = {name: system.solve(schedule.at(time), batch.valid) for name, schedule in schedules.items()}
                inverses["zhang1999"] = zhangs
                parts += _errors(batch, inverses, settings.method, fold, references)
            return Validation.join(parts)

        # Each patch takes its own share of the epochs, and the epochs of a chunk have one covariance.
        stride = int(np.ceil(len(self.patches.members) / _FULLY_SCORED_PATCHES))
        scored = scored_epochs(data)[number % stride :: stride]
        chunks: list[Ints] = []
        for period in covariance_periods(data.epochs):
            chunks += in_chunks(data, members, np.intersect1d(period, scored))
        return Validation.join(in_threads(validate_epochs, chunks, progress))


def _fit_without(
    folds: list[Users],
    data: CollocationData,
    members: Ints,
    prior: Covariance,
    variogram: Variogram | None,
) -> list[dict[str, Schedule]]:
    """For each fold, fit the covariances that rest on the data, by method, without that fold."""
    learned = learn(data, members, prior, left_out=[fold.left_out for fold in folds])

    fitted = []
    for fold, schedule in zip(folds, learned, strict=True):
        schedules = {"learned": schedule}
        if variogram:
            schedules["power_law"] = Schedule.constant(variogram.covariance(without=fold.left_out))
        fitted.append(schedules)
    return fitted


def _errors(
    batch: EpochBatch,
    inverses: Mapping[str, Inverted],
    method: str,
    users: Users,
    stations: Ints,
    withhold_satellites: bool = True,
) -> list[Validation]:
    """Find the users' errors in one batch, with the remaining `stations` as references."""
    none = CrossValidationErrors.none()
    parts = []
    for number, user in enumerate(users.sites):
        distance_km = users.distance_km[number]
        excluded = users.excluded[number]
        references = stations[~excluded[stations]]
        if not len(references):
            continue

        differences = UserDifferences(batch, user, references, np.flatnonzero(excluded))
        new_station = differences.new_station(inverses, method, distance_km)
        new_satellite = differences.new_satellite(inverses, method, distance_km) if withhold_satellites else none
        parts.append(Validation(new_station=new_station, new_satellite=new_satellite, zenith=none))
    return parts


def score_constant(
    data: CollocationData,
    patches: Patches,
    covariance: Covariance,
    exclude_km: float,
    most_epochs: int,
) -> CrossValidationErrors:
    """Find the errors of one covariance that is not learned, in the first patch and at a few epochs."""
    epochs = data.spread_epochs(most_epochs)
    if not data.has_rays:
        return score_zenith(data, patches.members[0], epochs, covariance, exclude_km)

    batch = data.at_epochs(epochs, patches.members[0])
    stations = np.unique(batch.delays.site[batch.valid & data.is_observation(batch.delays)])
    users = Users.of(data, stations, exclude_km)

    # The one covariance stands in for both Zhang's and the learned one.
    inverted = System(batch).solve(covariance, batch.valid)
    inverses = {"zhang1999": inverted, "learned": inverted}
    parts = _errors(batch, inverses, "zhang1999", users, stations, withhold_satellites=False)
    return Validation.join(parts).new_station
