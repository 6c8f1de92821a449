"""The weights of the rays: by elevation, by their correlation in time, and by the noise of each carrier pair.

Every ray starts with the same sigma for its elevation. The residuals of each pair then have a robust scatter s, in
units of that sigma, and the pair's sigmas are multiplied by s / s_best. So a poor pair cannot spoil the rest, and no
pair gains weight. Where even the best is far noisier than its weights say, as at an obstructed site, the network
first weights the rays by their strength (`strength`), and multiplies the sigmas by the s that then remains.
"""

from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats, groups, robust_sigma
from engine.estimation.adjustment import Adjustment
from engine.gnss.systems import PAIRS
from engine.station.rays import Rays

_PHASE_NOISE_M = 0.003
#: The errors of a ray, from multipath and turbulence, stay alike for about this long. The network adjustment gives
#: the epochs within this time the weight of one.
CORRELATION_TIME_S = 420.0

#: A scatter is estimated from at least this many residuals, each with this redundancy and from an arc this long.
_FEWEST_RAYS = 60
_LEAST_REDUNDANCY = 0.05
_FEWEST_ARC_RAYS = 5
#: A smaller factor than this may be chance, and is not worth another adjustment.
_NOTABLE_FACTOR = 1.25
#: Beyond this scatter the rays would overrule the priors, which are in true metres.
_NOISY_SCATTER = 2.0
#: GLONASS's float ambiguities hide its lasting errors from its residuals, though they still reach the coordinates.
_LEAST_GLONASS_FACTOR = 2.0
_IS_GLONASS = np.array([pair.system == "R" for pair in PAIRS])


class NoiseFactors(NamedTuple):
    """The factors by which the sigmas of a fit were too small."""

    #: Each ray's factor relative to the best pair; mostly exactly 1.
    relative: Floats
    #: The best pair's factor, if that is far beyond the usual; else 1.
    common: float


def phase_sigma(elevation: Floats) -> Floats:
    """Noise, multipath and small-scale turbulence in the ionosphere-free phase: σ² = a² + (a / sin E)², in metres."""
    return np.hypot(_PHASE_NOISE_M, _PHASE_NOISE_M / np.sin(elevation))


def sigma_scale(step_s: float, correlation_time_s: float = CORRELATION_TIME_S) -> float:
    """Compute √(τ / Δt), the factor on a sigma that lets epochs `step_s` apart be adjusted as if independent."""
    return float(np.sqrt(max(correlation_time_s / step_s, 1)))


def noise_factors(rays: Rays, fit: Adjustment) -> NoiseFactors:
    """Estimate from the residuals by how much each ray's sigma was too small."""
    scatter = _scatters(rays, fit, among=np.ones(len(rays), bool))
    best = float(np.nanmin(scatter, initial=np.inf))

    relative = np.where(scatter > _NOTABLE_FACTOR * best, scatter / best, 1.0)
    is_glonass = _IS_GLONASS[rays.pair]
    if not is_glonass.all():
        relative[is_glonass] = np.maximum(relative[is_glonass], _LEAST_GLONASS_FACTOR)

    common = best if _NOISY_SCATTER < best < np.inf else 1.0
    return NoiseFactors(relative, common)


def excess_noise(rays: Rays, fit: Adjustment, factor: Floats, among: Bools) -> Floats:
    """Compute each ray's √(s² − s_best²) over the rays `among`, in units of its sigma before the `factor` of this fit.

    What all pairs share is mostly the air, which the collocation learns for itself.
    """
    scatter = _scatters(rays, fit, among) * factor
    best = np.nanmin(scatter, initial=np.inf)
    return np.sqrt(np.where(scatter > _NOTABLE_FACTOR * best, scatter**2 - best**2, 0.0))


def _scatters(rays: Rays, fit: Adjustment, among: Bools) -> Floats:
    """Estimate the scatter of each ray's pair; NaN with too few residuals. GLONASS's channels count as one pair."""
    in_long_arc = np.bincount(rays.arc)[rays.arc] >= _FEWEST_ARC_RAYS
    informative = among & in_long_arc & (fit.redundancy > _LEAST_REDUNDANCY)

    scatter = np.full(len(rays), np.nan)
    for rows in groups(rays.clock):
        if informative[rows].sum() >= _FEWEST_RAYS:
            scatter[rows] = robust_sigma(fit.standardised[rows[informative[rows]]]) or np.nan
    return scatter
