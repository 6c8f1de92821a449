"""Predict one station from the others, by each method, on the same points."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engine.core.arrays import Bools, Columns, Floats, Ints
from engine.prediction.evidence import ABSOLUTE, ZENITH, Batch, packed
from engine.validation.leave_out import leave_out, leave_out_further, pick

LOWEST_ELEVATION = np.radians(10.0)
#: For each method, the inverse covariance of a batch and its product with the values.
Solved = Mapping[str, tuple[Floats, Floats]]


@dataclass
class Trials(Columns):
    """One row for each double difference or zenith delay: observed less predicted, in metres."""

    time: Floats
    user: Ints
    #: The other end of the baseline; -1 for a zenith delay.
    reference: Ints
    satellite: Ints
    elevation: Floats
    #: Of the satellite that it is differenced against.
    highest_elevation: Floats
    raw: Floats
    idw: Floats
    zhang1999: Floats
    learned: Floats
    #: The error of the run's own method, and the sigma that it predicted, noise included.
    corrected: Floats
    sigma: Floats

    @classmethod
    def of(
        cls,
        where: Bools,
        method: str,
        errors: Mapping[str, Floats],
        variances: Mapping[str, Floats],
        **columns: ArrayLike,
    ) -> "Trials":
        """The entries at `where` of arrays that broadcast to its shape. IDW borrows the learned sigma."""
        sigma = np.sqrt(np.maximum(variances.get(method, variances["learned"]), 0))
        columns |= {name: errors[name] for name in ("raw", "idw", "zhang1999", "learned")}
        columns |= {"corrected": errors[method], "sigma": sigma}
        kinds = {"time": np.float64, "user": np.int32, "reference": np.int32, "satellite": np.int16}
        return cls(
            **{n: np.broadcast_to(v, where.shape)[where].astype(kinds.get(n, np.float32)) for n, v in columns.items()}
        )

    @classmethod
    def none(cls) -> "Trials":
        return cls(
            *(
                np.zeros(0, int if name in ("user", "reference", "satellite") else float)
                for name in cls.__dataclass_fields__
            )
        )


def idw_weights(distance_km: Floats) -> Floats:
    return 1 / (distance_km**2 + 1e-6)


def zenith_trials(
    batch: Batch, solved: Solved, method: str, users: Ints, distance_km: Floats, excluded: Bools
) -> Trials:
    """`distance_km` and `excluded` have the shape (users, sites); each user excludes itself."""
    readings, site = batch.readings, batch.sights.site
    out = batch.valid[:, None] & excluded[:, site].swapaxes(0, 1)  # (epochs, users, readings)
    own = out & (site[:, None] == users[:, None])
    weight = idw_weights(distance_km)[:, site].swapaxes(0, 1) * (batch.valid[:, None] & ~out)
    row, total = own.argmax(axis=2), weight.sum(axis=2)
    raw = pick(readings.value_m, row)
    errors = {"raw": raw, "idw": raw - np.matvec(weight, readings.value_m) / np.maximum(total, 1e-30)}
    variances = {}
    rows, valid = packed(out)
    place = (rows == row[..., None]).argmax(axis=2)[..., None]
    for name, (inverse, alpha) in solved.items():
        nothing = leave_out(inverse, alpha, *[np.zeros(site.shape, bool)] * 2)
        error, covariance, _ = leave_out_further(inverse, alpha, nothing, rows, valid)
        errors[name] = np.take_along_axis(error, place, 2)[..., 0]
        variances[name] = np.take_along_axis(np.einsum("...ii->...i", covariance), place, 2)[..., 0]
    where = own.any(axis=2) & (total > 0)
    return Trials.of(
        where,
        method,
        errors,
        variances,
        time=readings.time[:, :1],
        user=users,
        reference=-1,
        satellite=ZENITH,
        elevation=np.pi / 2,
        highest_elevation=np.pi / 2,
    )


class DoubleDifferences:
    """A user's rays against its highest satellite and each remaining station.

    Arrays have the shape (epochs, the user's rays, references).
    """

    def __init__(self, batch: Batch, user: int, references: Ints, excluded: Ints) -> None:
        self.batch, self.user, self.references = batch, user, references
        readings, site = batch.readings, batch.sights.site
        rays = batch.valid & (readings.satellite != ZENITH)
        self.own = rays & (site == user)
        self.others_out = batch.valid & np.isin(site, excluded)
        self.rows, valid = packed(self.own)
        satellite = pick(readings.satellite, self.rows)
        self.elevation = pick(readings.elevation, self.rows)
        self.alike = (satellite[:, :, None] // 100 == satellite[:, None] // 100) & valid[:, None]
        self.highest = np.where(self.alike, self.elevation[:, None], -1).argmax(axis=2)
        table = np.full((len(site), readings.satellite.max() + 1, len(references) + 1), -1)
        column = np.where(np.isin(site, references), np.searchsorted(references, site), len(references))
        epoch, row = np.nonzero(rays)
        table[epoch, readings.satellite[rays], column[rays]] = row
        #: The row of each reference's ray to the same satellite.
        self.partner = pick(table, satellite)[..., :-1]
        self.seen = (self.partner >= 0) & valid[..., None]
        self.paired = self.seen & pick(self.seen, self.highest)
        high = (self.elevation >= LOWEST_ELEVATION)[..., None] & (
            pick(readings.elevation, self.partner) >= LOWEST_ELEVATION
        )
        self.scored = self.paired & high & (self.highest != np.arange(self.rows.shape[1]))[..., None]
        self.at_user = self.less_highest(pick(readings.value_m, self.rows))[..., None]
        self.at_references = self.less_highest(pick(readings.value_m, self.partner))

    def less_highest(self, values: Floats) -> Floats:
        return values - pick(values, self.highest)

    def trials(self, method: str, errors: dict[str, Floats], variances: dict[str, Floats]) -> Trials:
        readings = self.batch.readings
        return Trials.of(
            self.scored,
            method,
            errors | {"raw": self.at_user - self.at_references},
            variances,
            time=readings.time[:, :1, None],
            user=self.user,
            reference=self.references,
            satellite=pick(readings.satellite, self.rows)[..., None],
            elevation=self.elevation[..., None],
            highest_elevation=pick(self.elevation, self.highest)[..., None],
        )

    def new_station(self, solved: Solved, method: str, distance_km: Floats) -> Trials:
        """The correction at a reference is its own misclosure (Zhang's 4.54), so only the user's end errs."""
        weight = idw_weights(distance_km[self.references]) * self.paired
        mean = (weight * self.at_references).sum(axis=2, keepdims=True) / np.maximum(
            weight.sum(axis=2, keepdims=True), 1e-30
        )
        errors = {"idw": self.at_user - mean}
        variances = {}
        contrast = self._contrast()
        for name, (inverse, alpha) in solved.items():
            out = leave_out(inverse, alpha, self.own, self.others_out)
            errors[name], variances[name] = self._differenced(contrast, out.error, out.covariance)
        return self.trials(method, errors, variances)

    def new_satellite(self, solved: Solved, method: str, distance_km: Floats) -> Trials:
        """Anchors go out with the satellite, since point positioning has used it."""
        errors = {"idw": self._idw_by_zenith(distance_km)}
        variances = {}
        contrast = self._contrast()
        anchors = self.batch.valid & (self.batch.readings.clock == ABSOLUTE)
        for name, (inverse, alpha) in solved.items():
            out = leave_out(inverse, alpha, self.own, self.others_out | anchors)
            error, covariance, gain = leave_out_further(inverse, alpha, out, self.partner, self.seen)
            # How the satellite's errors at the references enter each double difference.
            through = np.vecmat(contrast, gain[:, :, : contrast.shape[2]])[:, :, None] - np.eye(len(self.references))
            known, known_variance = self._differenced(contrast, out.error, out.covariance)
            errors[name] = known + np.matvec(through, error)
            variances[name] = known_variance + np.vecdot(through @ covariance, through)
        return self.trials(method, errors, variances)

    def _contrast(self) -> Floats:
        identity = np.eye(self.rows.shape[1])
        return identity - identity[self.highest]

    def _differenced(self, contrast: Floats, error: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        own = slice(contrast.shape[2])
        return np.matvec(contrast, error[:, own])[..., None], np.vecdot(contrast @ covariance[:, own, own], contrast)[
            ..., None
        ]

    def _idw_by_zenith(self, distance_km: Floats) -> Floats:
        """With the satellite withheld, the others give each pair's relative zenith delay (Zhang's 4.62)."""
        mapping = pick(self.batch.sights.mapping, self.rows).astype(float)
        value = pick(self.batch.readings.value_m, self.partner)
        both = self.seen[..., :, None] & self.seen[..., None, :]
        x = mapping[..., None, None] * both
        y = (value[..., :, None] - value[..., None, :]) * both
        others = (self.alike & ~np.eye(self.rows.shape[1], dtype=bool)).astype(float)
        n, sx, sy, sxx, sxy = (
            (others @ v.reshape(*v.shape[:2], -1)).reshape(v.shape) for v in (both, x, y, x * x, x * y)
        )
        spread = sxx - sx**2 / np.maximum(n, 1)
        relative = np.where(spread > 0.05, (sxy - sx * sy / np.maximum(n, 1)) / np.maximum(spread, 0.05), 0)
        weight = idw_weights(distance_km[self.references])[:, None] * (n > 0)
        predicted = (weight * relative).sum(axis=2) / np.maximum(weight.sum(axis=2), 1e-30)
        return self.at_user - self.at_references - predicted * self.less_highest(mapping)[..., None]
