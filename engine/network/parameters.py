"""The unknowns of an adjustment, in groups: each has its partial derivatives and its prior."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from engine.atmosphere.mapping import gradient_mapping
from engine.core.arrays import Floats, Ints, Values
from engine.geodesy.time import HOUR
from engine.network.rays import Rays

ZENITH_KNOT_S = 900.0
GRADIENT_KNOT_S = 3600.0
#: Random walks in m/√s, loose enough for a humid day: 8 mm and 0.8 mm in an hour.
ZENITH_WALK = 0.008 / np.sqrt(HOUR)
GRADIENT_WALK = 0.0008 / np.sqrt(HOUR)
_ZENITH_SIGMA_M = 0.10  # twice the usual error of the a-priori model
_GRADIENT_SIGMA_M = 0.002


@dataclass
class ParameterGroup:
    design: sparse.csr_array  # (rays, parameters)
    #: The inverse of the prior covariance, and its product with the prior mean.
    precision: sparse.csr_array
    information_vector: Floats

    @classmethod
    def of(cls, columns: Ints, partials: Floats, sigma: Floats, mean: Values = 0.0) -> "ParameterGroup":
        """Independent parameters. Row i of the design has `partials[i]` in `columns[i]`."""
        return cls(_design(columns, partials, len(sigma)), sparse.diags_array(sigma**-2.0).tocsr(), mean / sigma**2)

    def observed(self, value: Floats, sigma: Floats) -> "ParameterGroup":
        """With a direct observation of each parameter added; an infinite sigma stands for none."""
        weight = sigma.ravel() ** -2.0
        information_vector = self.information_vector + weight * np.nan_to_num(value.ravel())
        return ParameterGroup(self.design, self.precision + sparse.diags_array(weight), information_vector)


def _design(columns: Ints, partials: Floats, count: int) -> sparse.csr_array:
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return sparse.csr_array((partials.ravel(), columns.ravel(), starts), (len(columns), count))


def knots(times: Floats, spacing_s: float) -> Floats:
    """Round times that span the epochs."""
    first = np.floor(times[0] / spacing_s)
    return np.arange(first, max(np.ceil(times[-1] / spacing_s), first + 1) + 1) * spacing_s


def coordinates(rays: Rays, sigma: Floats, mean: Values = 0.0) -> ParameterGroup:
    """Each station's shift east, north and up; `sigma` and `mean` have the shape (stations, 3)."""
    return ParameterGroup.of(3 * rays.station[:, None] + np.arange(3), -rays.direction, sigma.ravel(), np.ravel(mean))


def zenith_delays(rays: Rays, times: Floats, stations: int) -> ParameterGroup:
    """Delay beyond the a-priori model: piecewise linear, shape (stations, knots)."""
    partials = rays.wet_mapping[:, None]
    return _process(rays, times, partials, stations, ZENITH_KNOT_S, ZENITH_WALK, _ZENITH_SIGMA_M)


def gradients(rays: Rays, times: Floats, stations: int) -> ParameterGroup:
    """East and north gradients: piecewise linear, shape (stations, 2, knots)."""
    partials = gradient_mapping(rays.azimuth, rays.elevation)
    return _process(rays, times, partials, stations, GRADIENT_KNOT_S, GRADIENT_WALK, _GRADIENT_SIGMA_M)


def ambiguities(arc: Ints, count: int, sigma: float) -> ParameterGroup:
    """One constant for each arc; a ray whose arc is -1 has none."""
    return ParameterGroup.of(np.maximum(arc, 0)[:, None], (arc >= 0)[:, None] * 1.0, np.full(max(count, 1), sigma))


def _process(
    rays: Rays, times: Floats, partials: Floats, stations: int, spacing_s: float, walk: float, sigma: float
) -> ParameterGroup:
    """First-order Gauss-Markov processes with this spread and, over short times, this random walk."""
    grid, parts = knots(times, spacing_s), partials.shape[1]
    place = (times[rays.epoch] - grid[0]) / spacing_s
    left = np.minimum(place.astype(int), len(grid) - 2)
    first = (rays.station[:, None] * parts + np.arange(parts)) * len(grid) + left[:, None]
    share = (place - left)[:, None]
    count = stations * parts * len(grid)
    design = _design(np.hstack([first, first + 1]), np.hstack([partials * (1 - share), partials * share]), count)
    keep = np.exp(-(walk**2) * spacing_s / (2 * sigma**2))
    step_sigma = np.append(sigma, np.full(len(grid) - 1, sigma * np.sqrt(1 - keep**2)))
    whiten = sparse.diags_array([1 / step_sigma, -keep / step_sigma[1:]], offsets=[0, -1])
    precision = sparse.kron(sparse.eye_array(stations * parts), whiten.T @ whiten, format="csr")
    return ParameterGroup(design, precision, np.zeros(count))


def gradients_at(times: Floats, epochs: Floats, values: Floats) -> Floats:
    """A `gradients` group's values between its knots, shape (times, stations, 2)."""
    grid = knots(epochs, GRADIENT_KNOT_S)
    series = [np.interp(times, grid, row) for row in values.reshape(-1, len(grid))]
    return np.transpose(series).reshape(len(times), -1, 2)
