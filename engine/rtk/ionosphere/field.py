"""The ionosphere's delay along any satellite, by collocation within each neighbourhood.

    Î = c C⁻¹ l,        σ² = s² (c₀ − c C⁻¹ cᵀ)

Fixed phases show how the delay differs from place to place, and not its level. So a delay is given against the mean of
the stations along the same satellite, and only its double differences are true.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core.arrays import Columns, Floats, Ints
from engine.core.checkpoints import checkpoint
from engine.gnss.points import LOWEST_ELEVATION_DEG, Points
from engine.prediction.epochs import brackets
from engine.rtk.ionosphere.covariance import Terms, learn, local_scale, of_valid, prior_variances_m2
from engine.rtk.ionosphere.neighbourhoods import NO_STATION, Neighbourhoods, Samples, gather, nearest_stations
from engine.rtk.ionosphere.rays import IonosphereRays

_LEARNING_NEIGHBOURHOODS = 150
_NEIGHBOURHOODS_AT_ONCE = 150
#: An epoch keeps this much weight when the next has all, so that it serves where the next lacks the satellite.
_LEAST_WEIGHT = 1e-6
#: The combinations that can be predicted, shape (ends, combinations).
_ONE_END = np.array([[1.0]])
_DIFFERENCE = np.array([[1.0], [-1.0]])
_FIRST_AND_DIFFERENCE = np.array([[1.0, 1.0], [0.0, -1.0]])


@dataclass
class IonosphereDelay(Columns):
    """The delay of the L1 code in metres. The phase is advanced as much, and a frequency f has (f₁/f)² times that.

    Both are NaN for a ray that names no satellite, or one that no station nearby had fixed at that time.
    """

    delay_m: Floats
    sigma_m: Floats

    @classmethod
    def unknown(cls, count: int) -> "IonosphereDelay":
        return cls(np.full(count, np.nan), np.full(count, np.nan))


@dataclass
class IonosphereField:
    """One session's fixed rays and learned variances, from which the ionosphere is predicted."""

    #: The antennas, shape (stations, 3).
    stations: Floats
    rays: IonosphereRays
    #: The variances of the terms in `covariance.PRIOR_SIGMA_M`.
    variances_m2: Floats

    @classmethod
    def fit(cls, stations: Floats, rays: IonosphereRays) -> "IonosphereField":
        """Learn the variances. The rays must be `ordered`, and there must be some."""
        field = cls(stations, rays, prior_variances_m2())

        # Learn from neighbourhoods that are spread evenly over the stations, the satellites and the day.
        rows = np.unique(np.linspace(0, len(rays) - 1, _LEARNING_NEIGHBOURHOODS).astype(int))
        neighbourhoods = field._neighbourhoods(rays.time[rows], rays.satellite[rows], stations[rays.station[rows]])
        return replace(field, variances_m2=learn(neighbourhoods))

    @cached_property
    def fixed_counts(self) -> Ints:
        """How many fixed rays each station has, shape (epochs, stations)."""
        shape = (len(self.rays.epochs), len(self.stations))
        cell = np.ravel_multi_index((np.searchsorted(self.rays.epochs, self.rays.time), self.rays.station), shape)
        return np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)

    def predict(self, rays: Points, base: Points | None = None) -> IonosphereDelay:
        """Predict the delay along rays that have their satellite and their direction.

        With `base`, which has the same times and satellites from another place, it is the difference from there.
        """
        (delay,) = self._predict([rays], _ONE_END) if base is None else self._predict([rays, base], _DIFFERENCE)
        return delay

    def predict_with_difference(self, rays: Points, base: Points) -> list[IonosphereDelay]:
        """Give both `predict(rays)` and `predict(rays, base)`, for little more than the work of one."""
        return self._predict([rays, base], _FIRST_AND_DIFFERENCE)

    def _predict(self, ends: list[Points], signs: Floats) -> list[IonosphereDelay]:
        """Predict combinations of the delays at the ends. `signs` has the shape (ends, combinations)."""
        rays = ends[0]

        # Each ray is a blend of the neighbourhoods at the epochs around it.
        around = brackets(self.rays.epochs, rays.time).epochs
        epoch_time = self.rays.epochs[around]  # (rays, 2)
        weight = 1 - abs(rays.time[:, None] - epoch_time) / self.rays.step_s + _LEAST_WEIGHT
        weight[around[:, 0] == around[:, 1], 1] = 0
        is_visible = rays.elevation >= np.radians(LOWEST_ELEVATION_DEG)
        is_on_epoch = (epoch_time == rays.time[:, None]).any(axis=1, keepdims=True)
        counts = (weight > 0) & is_visible[:, None] & (~is_on_epoch | (weight > 0.5))

        sums = np.zeros((3, len(rays), signs.shape[1]))
        all_rows, all_sides = np.nonzero(counts)
        for start in range(0, len(all_rows), _NEIGHBOURHOODS_AT_ONCE):
            rows = all_rows[start : start + _NEIGHBOURHOODS_AT_ONCE]
            side = all_sides[start : start + _NEIGHBOURHOODS_AT_ONCE]
            part = self._collocate(epoch_time[rows, side], [end[rows] for end in ends], signs)

            share = np.where(np.isfinite(part.delay_m), weight[rows, side, None], 0)
            for total, values in zip(sums, (np.ones(share.shape), part.delay_m, part.sigma_m), strict=True):
                np.add.at(total, rows, share * np.nan_to_num(values))

        total_weight, delay_m, sigma_m = sums
        total_weight[total_weight == 0] = np.nan
        delay_m /= total_weight
        sigma_m /= total_weight
        return [IonosphereDelay(delay_m[:, column], sigma_m[:, column]) for column in range(signs.shape[1])]

    def _neighbourhoods(self, time: Floats, satellite: Ints, position: Floats) -> Neighbourhoods:
        has_rays = self.fixed_counts[np.searchsorted(self.rays.epochs, time)] > 0
        neighbours = nearest_stations(position, self.stations, is_present=has_rays)
        return gather(self.rays, self.stations, time, satellite, neighbours)

    def _collocate(self, time: Floats, ends: list[Points], signs: Floats) -> IonosphereDelay:
        """Predict from the neighbourhoods at these epochs. The columns have the shape (rays, combinations)."""
        checkpoint()
        neighbourhoods = self._neighbourhoods(time, ends[0].satellite, ends[0].position)
        count = neighbourhoods.value_m.shape[1]

        # The ends join the neighbourhood as further samples.
        targets = Samples.of(
            position=np.stack([end.position for end in ends], axis=1),
            azimuth=np.column_stack([end.azimuth for end in ends]),
            elevation=np.column_stack([end.elevation for end in ends]),
            lag_s=np.column_stack([end.time - time for end in ends]),
            station=np.full((len(time), len(ends)), NO_STATION),
        )
        pairs = zip(neighbourhoods.samples.columns().values(), targets.columns().values(), strict=True)
        samples = Samples(*(np.concatenate(pair, axis=1) for pair in pairs))
        covariance = Terms(samples, neighbourhoods.activity).total(self.variances_m2)

        cross = neighbourhoods.is_valid[..., None] * (covariance[:, :count, count:] @ signs)
        prior_variance = (covariance[:, count:, count:] @ signs * signs).sum(axis=1)

        right_sides = np.concatenate([neighbourhoods.value_m[..., None], cross], axis=-1)
        solved = np.linalg.solve(of_valid(covariance[:, :count, :count], neighbourhoods), right_sides)
        alpha = solved[..., 0]
        explained = (cross * solved[..., 1:]).sum(axis=1)
        variance = local_scale(neighbourhoods, alpha)[:, None] * np.maximum(prior_variance - explained, 0)

        has_samples = neighbourhoods.is_valid.any(axis=1, keepdims=True)
        return IonosphereDelay(
            delay_m=np.where(has_samples, np.vecmat(alpha, cross), np.nan),
            sigma_m=np.where(has_samples, np.sqrt(variance), np.nan),
        )
