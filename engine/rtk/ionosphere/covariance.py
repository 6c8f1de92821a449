"""The covariance of one satellite's slant delays, and how its variances are learned.

    C = C₀ + Σₖ θₖ Cₖ

C₀ holds the unknown offsets and trend of each neighbourhood. Each Cₖ has a fixed shape, and its variance θₖ is learned
from the session. With M the thin layer's mapping and A the activity, the ionosphere's terms are Mᵢ Mⱼ [A] k(r), where

    r² = (distance / length)² + (time apart / duration)²
"""

from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.checkpoints import checkpoint
from engine.rtk.ionosphere.neighbourhoods import NO_STATION, Neighbourhoods, Samples

#: Where learning starts: the sigma of each term in metres, vertical for the ionosphere and at the zenith for a station.
PRIOR_SIGMA_M = {
    # Structures on the layer, which the rays of neighbouring stations sweep through one after the other.
    "ripples": 0.005,
    "waves": 0.03,
    # Lasting gradients between the receivers, which the rays' sweep does not reveal.
    "disturbed_slope": 0.03,
    "slope": 0.1,
    # A station's own errors.
    "antenna": 0.003,
    "multipath": 0.002,
    "noise": 0.002,
}


class _Scale(NamedTuple):
    length_km: float
    duration_s: float


_RIPPLES = _Scale(40.0, 300.0)
_WAVES = _Scale(200.0, 1500.0)
_DISTURBED_SLOPE = _Scale(100.0, 4000.0)
_SLOPE = _Scale(300.0, 8000.0)
_MULTIPATH_S = 1800.0

#: The unknowns of each neighbourhood: the satellite's offset, the vertical delay, and a quadratic trend in time.
_OFFSET_SIGMA_M = 3.0
_VERTICAL_SIGMA_M = 5.0
_CHANGE_SIGMA_M = 1.0
_BEND_SIGMA_M = 0.3
_TREND_S = 540.0

_LEARNING_PASSES = 10
#: Disturbances come in bursts, so each neighbourhood has its own scale: Student's t with this many degrees.
_DEGREES_OF_FREEDOM = 8
#: The samples that the unknowns of a neighbourhood use up.
_UNKNOWNS = 3
#: No variance is learned to be under this share of its prior.
_LEAST_SHARE = 0.01


class Terms:
    """The covariances between all samples of each neighbourhood, shape (neighbourhoods, samples, samples)."""

    def __init__(self, samples: Samples, activity: Floats) -> None:
        on_layer_km2 = _squared_distances(samples.layer_km)
        on_ground_km2 = _squared_distances(samples.ground_km)
        mapping = _outer(samples.mapping)
        disturbed = activity[:, None, None] * mapping

        # Predictions at the epochs all have the same lags, and then one table of them serves every neighbourhood.
        lag_s = samples.lag_s[:1] if (samples.lag_s == samples.lag_s[:1]).all() else samples.lag_s
        apart_s = abs(lag_s[:, :, None] - lag_s[:, None])

        is_station = samples.station != NO_STATION
        same_station = (samples.station[:, :, None] == samples.station[:, None]) & is_station[:, None]
        lowness = same_station * _outer(1 / np.sin(samples.elevation))

        factors = [
            (disturbed, _rough(on_layer_km2, apart_s, _RIPPLES)),
            (disturbed, _rough(on_layer_km2, apart_s, _WAVES)),
            (disturbed, _rough(on_ground_km2, apart_s, _DISTURBED_SLOPE)),
            (mapping, _smooth(on_ground_km2, apart_s, _SLOPE)),
            (mapping, same_station),
            (lowness, np.exp(-apart_s / _MULTIPATH_S)),
            (lowness, apart_s == 0),
        ]
        #: Each Cₖ, in the order of PRIOR_SIGMA_M.
        self.shapes = np.empty((len(factors), *mapping.shape))
        for shape, (size, correlation) in zip(self.shapes, factors, strict=True):
            np.multiply(size, correlation, out=shape)

        trend = _outer(lag_s / _TREND_S)
        in_time = _CHANGE_SIGMA_M**2 * trend + _BEND_SIGMA_M**2 * trend**2
        self.unknown = _VERTICAL_SIGMA_M**2 * mapping + (_OFFSET_SIGMA_M**2 + in_time)

    def total(self, variances_m2: Floats) -> Floats:
        return self.unknown + np.tensordot(variances_m2, self.shapes, axes=1)


def prior_variances_m2() -> Floats:
    return np.square(list(PRIOR_SIGMA_M.values()))


def learn(neighbourhoods: Neighbourhoods) -> Floats:
    """Estimate the variances θ by maximum likelihood, with the fixed-point iteration

        θₖ ← θₖ Σ (αᵀ Cₖ α / s²) / Σ tr(C⁻¹ Cₖ),        α = C⁻¹ l

    The sums are over the neighbourhoods, and s² is each one's `local_scale`. A few passes from the priors are enough.
    A variance that the data hardly determine then stays near its prior.
    """
    prior_m2 = prior_variances_m2()
    terms = Terms(neighbourhoods.samples, neighbourhoods.activity)
    both_valid = _outer(neighbourhoods.is_valid)

    variances_m2 = prior_m2
    for _ in range(_LEARNING_PASSES):
        inverse = both_valid * np.linalg.inv(of_valid(terms.total(variances_m2), neighbourhoods))
        alpha = np.matvec(inverse, neighbourhoods.value_m)
        scaled_squares = _outer(alpha) / local_scale(neighbourhoods, alpha)[:, None, None]

        seen = np.tensordot(terms.shapes, scaled_squares, axes=3)
        expected = np.tensordot(terms.shapes, inverse, axes=3)
        ratio = np.divide(seen, expected, out=np.ones(len(seen)), where=expected > 0)
        variances_m2 = np.maximum(variances_m2 * ratio, _LEAST_SHARE * prior_m2)
    return variances_m2


def of_valid(covariance: Floats, neighbourhoods: Neighbourhoods) -> Floats:
    """Make each missing sample independent of all others, so that it gets no weight."""
    return np.where(_outer(neighbourhoods.is_valid), covariance, np.eye(covariance.shape[-1]))


def local_scale(neighbourhoods: Neighbourhoods, alpha: Floats) -> Floats:
    """s² = (ν + lᵀ C⁻¹ l) / (ν + redundancy): how much rougher than expected each neighbourhood is."""
    redundancy = np.maximum(neighbourhoods.is_valid.sum(axis=1) - _UNKNOWNS, 0)
    return (_DEGREES_OF_FREEDOM + np.vecdot(neighbourhoods.value_m, alpha)) / (_DEGREES_OF_FREEDOM + redundancy)


def station_variance_m2(variances_m2: Floats, mapping: Floats, elevation: Floats) -> Floats:
    """Compute what a station's antenna, multipath and noise add to a ray's variance."""
    by_name = dict(zip(PRIOR_SIGMA_M, variances_m2, strict=True))
    return by_name["antenna"] * mapping**2 + (by_name["multipath"] + by_name["noise"]) / np.sin(elevation) ** 2


def _rough(distance_km2: Floats, apart_s: Floats, scale: _Scale) -> Floats:
    """Matérn's correlation of order 3/2."""
    checkpoint()
    r = _scaled(distance_km2, apart_s, scale)
    return (1 + r) * np.exp(-r)


def _smooth(distance_km2: Floats, apart_s: Floats, scale: _Scale) -> Floats:
    """Matérn's correlation of order 5/2."""
    r = _scaled(distance_km2, apart_s, scale)
    return (1 + r + r**2 / 3) * np.exp(-r)


def _scaled(distance_km2: Floats, apart_s: Floats, scale: _Scale) -> Floats:
    return np.sqrt(distance_km2 * scale.length_km**-2 + (apart_s / scale.duration_s) ** 2)


def _squared_distances(place_km: Floats) -> Floats:
    checkpoint()
    centred_km = place_km - place_km[:, :1]
    products = centred_km @ centred_km.swapaxes(1, 2)
    squares = np.diagonal(products, axis1=1, axis2=2)
    return np.maximum(squares[:, :, None] + squares[:, None] - 2 * products, 0)


def _outer(values: np.ndarray) -> np.ndarray:
    return values[:, :, None] * values[:, None]
