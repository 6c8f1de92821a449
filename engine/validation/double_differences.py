"""Predict a station's double differences from the other stations' rays, by each method (Zhang's chapter 5).

For the user u, a reference r, a satellite s and the user's highest satellite h of the same constellation,

    ∇Δl = (l_us − l_uh) − (l_rs − l_rh)
"""

from collections.abc import Mapping

import numpy as np

from engine.core.arrays import Bools, Floats, Ints
from engine.covariance.data import ABSOLUTE, ZENITH, EpochBatch, packed
from engine.covariance.system import Inverted, pick
from engine.prediction.collocation import idw_weights
from engine.validation.errors import CrossValidationErrors
from engine.validation.leave_out import LeftOut, leave_out, leave_out_further

#: Rays under this are not scored.
LOWEST_ELEVATION = np.radians(10.0)
#: Mapping values must have this sum of squares about their mean to give a relative zenith delay.
_LEAST_SPREAD = 0.05
_NO_ROW = -1


class UserDifferences:
    """One user's double differences to each reference. Arrays have the shape (epochs, user's rays[, references])."""

    def __init__(self, batch: EpochBatch, user: int, references: Ints, excluded: Ints) -> None:
        """Form the double differences. `references` must be ascending; `excluded` are left out with the user."""
        self.batch = batch
        self.user = user
        self.references = references
        delays = batch.delays

        # Masks over all the batch's delays, shape (epochs, delays).
        is_ray = batch.valid & (delays.satellite != ZENITH)
        self.is_users = is_ray & (delays.site == user)
        self.is_excluded = batch.valid & np.isin(delays.site, excluded)

        # The user's rays.
        self.rows, valid = packed(self.is_users)
        satellite = pick(delays.satellite, self.rows)
        self.elevation = pick(delays.elevation, self.rows)

        # For each of the user's rays, the index of the highest ray of its constellation.
        clock = pick(delays.clock, self.rows)
        self.same_system = (clock[:, :, None] == clock[:, None]) & valid[:, None]  # (epochs, rays, rays)
        self.highest = np.where(self.same_system, self.elevation[:, None], -1).argmax(axis=2)

        # The row of each reference's ray to the same satellite.
        self.reference_rows = pick(self._rows_by_satellite(is_ray), satellite)
        self.seen = (self.reference_rows != _NO_ROW) & valid[..., None]
        self.paired = self.seen & pick(self.seen, self.highest)

        # The double differences that are scored.
        high_at_user = (self.elevation >= LOWEST_ELEVATION)[..., None]
        high_at_reference = pick(delays.elevation, self.reference_rows) >= LOWEST_ELEVATION
        is_highest = (self.highest == np.arange(self.rows.shape[1]))[..., None]
        self.scored = self.paired & high_at_user & high_at_reference & ~is_highest

        # The single differences between satellites, at both ends.
        self.at_user = self.less_highest(pick(delays.value_m, self.rows))[..., None]
        self.at_references = self.less_highest(pick(delays.value_m, self.reference_rows))

    def _rows_by_satellite(self, is_ray: Bools) -> Ints:
        """Find the row of each ray in the batch, shape (epochs, satellite numbers, references)."""
        delays = self.batch.delays
        epoch, row = np.nonzero(is_ray & np.isin(delays.site, self.references))
        reference = np.searchsorted(self.references, delays.site[epoch, row])

        rows = np.full((len(is_ray), delays.satellite.max() + 1, len(self.references)), _NO_ROW)
        rows[epoch, delays.satellite[epoch, row], reference] = row
        return rows

    def less_highest(self, values: Floats) -> Floats:
        return values - pick(values, self.highest)

    def new_station(self, inverses: Mapping[str, Inverted], method: str, distance_km: Floats) -> CrossValidationErrors:
        """Find the errors with the user left out.

        `inverses` are by method, and `distance_km` is from the user to every site.

        The correction at a reference is its own misclosure (Zhang's 4.54), so only the user's end errs.
        """
        weight = idw_weights(distance_km[self.references]) * self.paired
        weighted_sum_m = (weight * self.at_references).sum(axis=2, keepdims=True)
        idw_mean_m = weighted_sum_m / np.maximum(weight.sum(axis=2, keepdims=True), 1e-30)
        errors = {"idw": self.at_user - idw_mean_m}

        variances = {}
        operator = self._difference_operator()
        for name, (inverse, alpha) in inverses.items():
            out = leave_out(inverse, alpha, first=self.is_users, also=self.is_excluded)
            errors[name], variances[name] = _differenced_at_user(operator, out)
        return self.table(method, errors, variances)

    def new_satellite(
        self,
        inverses: Mapping[str, Inverted],
        method: str,
        distance_km: Floats,
    ) -> CrossValidationErrors:
        """Find the errors with the user left out and each satellite in turn withheld from the references.

        Both ends of a double difference then have an error.
        """
        errors = {"idw": self._idw_without_satellite(distance_km)}

        # Anchors go out too, since PPP has used the satellite.
        is_anchor = self.batch.valid & (self.batch.delays.clock == ABSOLUTE)
        ray_count = self.rows.shape[1]

        variances = {}
        operator = self._difference_operator()
        for name, (inverse, alpha) in inverses.items():
            out = leave_out(inverse, alpha, first=self.is_users, also=self.is_excluded | is_anchor)
            user_error, user_variance = _differenced_at_user(operator, out)

            # The satellite's errors at the references enter a double difference twice: they all move the
            # prediction at the user, and one of them is its other end.
            withheld = leave_out_further(inverse, alpha, out, self.reference_rows, self.seen)
            through_user = np.vecmat(operator, withheld.gain[:, :, :ray_count])
            partials = through_user[:, :, None] - np.eye(len(self.references))

            errors[name] = user_error + np.matvec(partials, withheld.error)
            variances[name] = user_variance + np.vecdot(partials @ withheld.covariance, partials)
        return self.table(method, errors, variances)

    def table(self, method: str, errors: dict[str, Floats], variances: dict[str, Floats]) -> CrossValidationErrors:
        """Tabulate each method's errors for the scored double differences, beside the raw values."""
        delays = self.batch.delays
        return CrossValidationErrors.of(
            where=self.scored,
            method=method,
            errors=errors | {"raw": self.at_user - self.at_references},
            variances=variances,
            time=delays.time[:, :1, None],
            user=self.user,
            reference=self.references,
            satellite=pick(delays.satellite, self.rows)[..., None],
            elevation=self.elevation[..., None],
            highest_elevation=pick(self.elevation, self.highest)[..., None],
        )

    def _difference_operator(self) -> Floats:
        """Build the operator that subtracts the highest ray from each of the user's, shape (epochs, rays, rays)."""
        identity = np.eye(self.rows.shape[1])
        return identity - identity[self.highest]

    def _idw_without_satellite(self, distance_km: Floats) -> Floats:
        """Find the errors of inverse-distance weighting, by way of zenith delays since no station has the satellite."""
        mapping = pick(self.batch.geometry.mapping, self.rows).astype(float)
        relative_m, in_common = self._relative_zenith_delays(mapping)

        # The user's zenith delay less each reference's is the weighted mean of all references' less that one's.
        weight = idw_weights(distance_km[self.references])[:, None] * in_common
        zenith_m = (weight * relative_m).sum(axis=2) / np.maximum(weight.sum(axis=2), 1e-30)

        predicted_m = zenith_m * self.less_highest(mapping)[..., None]
        return self.at_user - self.at_references - predicted_m

    def _relative_zenith_delays(self, mapping: Floats) -> tuple[Floats, Bools]:
        """Estimate the relative zenith delay of each pair of references from all satellites but one.

        It is the slope of their single differences y against the mapping value x (Zhang's 4.62). The second result
        tells whether the pair has any satellite in common. Both have the shape
        (epochs, withheld satellite, references, references).
        """
        value_m = pick(self.batch.delays.value_m, self.reference_rows)
        both_see = self.seen[..., :, None] & self.seen[..., None, :]
        x = np.where(both_see, mapping[..., None, None], 0.0)
        y = np.where(both_see, value_m[..., :, None] - value_m[..., None, :], 0.0)

        is_other = (self.same_system & ~np.eye(self.rows.shape[1], dtype=bool)).astype(float)

        def sum_over_others(values: np.ndarray) -> Floats:
            flat = values.reshape(*values.shape[:2], -1)
            return (is_other @ flat).reshape(values.shape)

        count = sum_over_others(both_see)
        sum_x = sum_over_others(x)
        spread = sum_over_others(x * x) - sum_x**2 / np.maximum(count, 1)
        covariation = sum_over_others(x * y) - sum_x * sum_over_others(y) / np.maximum(count, 1)

        slope = np.where(spread > _LEAST_SPREAD, covariation / np.maximum(spread, _LEAST_SPREAD), 0)
        return slope, count > 0


def _differenced_at_user(operator: Floats, out: LeftOut) -> tuple[Floats, Floats]:
    """Compute the errors of the user's single differences, D e, and their variances; shape (epochs, rays, 1)."""
    users = slice(operator.shape[2])  # the user's rays come first among those left out
    error = np.matvec(operator, out.error[:, users])
    variance = np.vecdot(operator @ out.covariance[:, users, users], operator)
    return error[..., None], variance[..., None]
