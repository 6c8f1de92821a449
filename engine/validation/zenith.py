"""Predict a station's zenith delay from the others', by each method."""

from collections.abc import Mapping

import numpy as np

from engine.core.arrays import Bools, Floats, Ints
from engine.prediction.collocation import idw_weights
from engine.prediction.data import ZENITH, Batch, packed
from engine.prediction.system import Inverted, diagonal
from engine.validation.errors import NO_REFERENCE, CrossValidationErrors
from engine.validation.leave_out import LeftOut, leave_out_further, pick
from engine.validation.trend import trend_prediction


def zenith_errors(
    batch: Batch,
    inverses: Mapping[str, Inverted],
    method: str,
    users: Ints,
    distance_km: Floats,
    excluded: Bools,
) -> CrossValidationErrors:
    """`inverses` are by method. `distance_km` and `excluded` have the shape (users, sites); a user excludes itself."""
    delays = batch.delays
    site = delays.site

    # Shape (epochs, users, delays).
    is_excluded = batch.valid[:, None] & excluded[:, site].swapaxes(0, 1)
    is_remaining = batch.valid[:, None] & ~is_excluded
    is_users = is_excluded & (site[:, None] == users[:, None])

    # The model alone. From here on the shape is (epochs, users).
    user_row = is_users.argmax(axis=2)
    observed_m = pick(delays.value_m, user_row)
    errors = {"raw": observed_m}

    # Inverse distance.
    delay_distance_km = distance_km[:, site].swapaxes(0, 1)
    weight = idw_weights(delay_distance_km) * is_remaining
    total_weight = weight.sum(axis=2)
    errors["idw"] = observed_m - np.matvec(weight, delays.value_m) / np.maximum(total_weight, 1e-30)

    # The same, about a fitted trend.
    errors["trend"] = observed_m - trend_prediction(batch, user_row, delay_distance_km, is_remaining)

    # Collocation. All that a user excludes goes out together, and the user's own delay is picked from among that.
    excluded_rows, valid = packed(is_excluded)
    user_place = (excluded_rows == user_row[..., None]).argmax(axis=2)[..., None]
    variances = {}
    for name, (inverse, alpha) in inverses.items():
        out = leave_out_further(inverse, alpha, LeftOut.nothing(len(alpha)), excluded_rows, valid)
        errors[name] = np.take_along_axis(out.error, user_place, 2)[..., 0]
        variances[name] = np.take_along_axis(diagonal(out.covariance), user_place, 2)[..., 0]

    return CrossValidationErrors.of(
        where=is_users.any(axis=2) & is_remaining.any(axis=2),
        method=method,
        errors=errors,
        variances=variances,
        time=delays.time[:, :1],
        user=users,
        reference=NO_REFERENCE,
        satellite=ZENITH,
        elevation=np.pi / 2,
        highest_elevation=np.pi / 2,
    )
