"""Predict each station's zenith delays from the others', by each method.

The collocations are scored through `Predictor.predict`, as a user's query is answered.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from engine.core.arrays import Columns, Floats, Ints, groups
from engine.core.subtasks import in_subtasks, named_step
from engine.core.threads import in_threads
from engine.covariance.data import ABSOLUTE, ZENITH, CollocationData, Delays, EpochBatch
from engine.covariance.learning import learn
from engine.covariance.model import Covariance, Schedule
from engine.covariance.system import pick
from engine.covariance.variogram import Variogram
from engine.gnss.points import Points
from engine.prediction.collocation import Predictor, idw_weights
from engine.prediction.fitting import Settings
from engine.prediction.patches import Patches
from engine.validation.errors import NO_REFERENCE, CrossValidationErrors
from engine.validation.trend import trend_prediction
from engine.validation.users import Users, folds_of, in_chunks, scored_epochs

#: Fewer stations are not worth sending to another worker.
_STATIONS_PER_SUBTASK = 12


@dataclass
class _PlainErrors(Columns):
    """The delays that are scored, by their rows in the data, and the errors of the methods with no covariance."""

    row: Ints
    idw_m: Floats
    trend_m: Floats


@dataclass
class _Fold:
    """The delays of one fold's stations, and each method's covariances by patch, fitted without that fold."""

    users: _PlainErrors
    schedules: dict[str, list[Schedule]]


def validate_zenith(
    data: CollocationData,
    settings: Settings,
    patches: Patches,
    progress: Callable[[float], None] | None = None,
) -> CrossValidationErrors:
    """Score all methods. The covariances that are fitted to the data are fitted again without each fold."""
    excluded = KDTree(data.ground_km).query_ball_point(data.ground_km, settings.exclude_km)
    fold_of_site = folds_of(np.array([min(sites) for sites in excluded]), patches)
    folds = groups(fold_of_site)

    in_patch = partial(_prepare_patch, data=data, settings=settings, patches=patches, folds=folds)
    prepared = in_subtasks(in_patch, range(len(patches.members)), progress)
    plain = _PlainErrors.join([errors for errors, _ in prepared])
    variogram = Variogram.of(data) if settings.method == "power_law" else None

    def fold_of(fold: int) -> _Fold:
        schedules = {
            "zhang1999": [Schedule.constant(settings.zhang)] * len(prepared),
            "learned": [by_fold[fold] for _, by_fold in prepared],
        }
        if variogram:
            left_out = np.unique(np.concatenate(excluded[folds[fold]]))
            schedules["power_law"] = [Schedule.constant(variogram.covariance(without=left_out))] * len(prepared)
        return _Fold(plain[fold_of_site[data.delays.site[plain.row]] == fold], schedules)

    score = partial(_score_fold, data=data, settings=settings, patches=patches)
    folds_per_subtask = int(np.ceil(_STATIONS_PER_SUBTASK * len(folds) / len(fold_of_site)))
    errors = in_subtasks(score, [fold_of(fold) for fold in range(len(folds))], size=folds_per_subtask)
    return CrossValidationErrors.join([CrossValidationErrors.none(), *errors])


@named_step("validate zenith folds")
def _score_fold(fold: _Fold, *, data: CollocationData, settings: Settings, patches: Patches) -> CrossValidationErrors:
    predictors = {name: Predictor(data, patches, of_patches) for name, of_patches in fold.schedules.items()}
    return _scored(data.delays[fold.users.row], fold.users, predictors, settings.method, settings.exclude_km)


def score_zenith(
    data: CollocationData,
    members: Ints,
    epochs: Ints,
    covariance: Covariance,
    exclude_km: float,
) -> CrossValidationErrors:
    """Score one covariance that has no time in it, on some sites and epochs, under the name of Zhang's."""
    batch = data.at_epochs(epochs, np.intersect1d(members, data.stations))
    delays = batch.delays[batch.valid]

    # Only the stations' own series count, and the level that they share is not at issue.
    delays = delays[delays.clock == delays.clock.max(initial=ABSOLUTE)]
    if not len(delays):
        return CrossValidationErrors.none()
    sample = replace(data, delays=replace(delays, clock=np.full(len(delays), ABSOLUTE)))

    plain = _plain_errors(sample, members, Users.of(sample, sample.stations, exclude_km))
    predictor = Predictor(sample, Patches(np.zeros((1, 3)), [members]), [Schedule.constant(covariance)])
    predictors = dict.fromkeys(("zhang1999", "learned"), predictor)
    return _scored(sample.delays[plain.row], plain, predictors, "zhang1999", exclude_km)


@named_step("learn zenith folds")
def _prepare_patch(
    patch: int,
    *,
    data: CollocationData,
    settings: Settings,
    patches: Patches,
    folds: list[Ints],
) -> tuple[_PlainErrors, list[Schedule]]:
    """Score the plain methods at the patch's own stations, and learn its covariance without each fold."""
    members = patches.members[patch]
    owned = np.intersect1d(np.flatnonzero(patches.owners(data.ground_km) == patch), data.stations)
    plain = _plain_errors(data, members, Users.of(data, owned, settings.exclude_km))

    # Leave out only those stations of a fold in whose prediction this patch has a weight.
    near_patches, weights = patches.weights(data.ground_km)
    is_served = ((near_patches == patch) & (weights > 0)).any(axis=1)
    left_out = [Users.of(data, fold[is_served[fold]], settings.exclude_km).left_out for fold in folds]
    return plain, learn(data, members, settings.prior, left_out)


def _plain_errors(data: CollocationData, members: Ints, users: Users) -> _PlainErrors:
    chunks = in_chunks(data, members, scored_epochs(data)) if len(users) else []
    nothing = _PlainErrors(np.zeros(0, int), np.zeros(0), np.zeros(0))
    parts = in_threads(lambda epochs: _plain_errors_in(data.at_epochs(epochs, members), users), chunks)
    return _PlainErrors.join([nothing, *parts])


def _plain_errors_in(batch: EpochBatch, users: Users) -> _PlainErrors:
    """Find the errors of inverse distance and of the trend, at each epoch at which any other station remains."""
    delays = batch.delays
    site = delays.site

    # Shape (epochs, users, delays).
    is_remaining = batch.valid[:, None] & ~users.excluded[:, site].swapaxes(0, 1)
    is_users = batch.valid[:, None] & (site[:, None] == users.sites[:, None])
    distance_km = users.distance_km[:, site].swapaxes(0, 1)

    # From here on the shape is (epochs, users).
    user_place = is_users.argmax(axis=2)
    observed_m = pick(delays.value_m, user_place)

    # Inverse distance, and the same about a fitted trend.
    weight = idw_weights(distance_km) * is_remaining
    idw_m = np.matvec(weight, delays.value_m) / np.maximum(weight.sum(axis=2), 1e-30)
    trend_m = trend_prediction(batch, user_place, distance_km, is_remaining)

    is_scored = is_users.any(axis=2) & is_remaining.any(axis=2)
    row = pick(batch.rows, user_place)
    return _PlainErrors(row[is_scored], (observed_m - idw_m)[is_scored], (observed_m - trend_m)[is_scored])


def _scored(
    delays: Delays,
    plain: _PlainErrors,
    predictors: dict[str, Predictor],
    method: str,
    exclude_km: float,
) -> CrossValidationErrors:
    """Ask each predictor for these delays, each without the sites near it."""
    if not len(delays):
        return CrossValidationErrors.none()
    errors = {"raw": delays.value_m, "idw": plain.idw_m, "trend": plain.trend_m}
    variances = {}

    for name, predictor in predictors.items():
        points = Points.zenith(delays.time, predictor.data.sites.position[delays.site]).straight_up()
        value_m, sigma_m = predictor.predict(points, exclude_km)
        errors[name] = delays.value_m - value_m
        variances[name] = sigma_m**2 + delays.sigma_m**2

    return CrossValidationErrors.of(
        where=np.ones(len(delays), bool),
        method=method,
        errors=errors,
        variances=variances,
        time=delays.time,
        user=delays.site,
        reference=NO_REFERENCE,
        satellite=ZENITH,
        elevation=np.pi / 2,
        highest_elevation=np.pi / 2,
    )
