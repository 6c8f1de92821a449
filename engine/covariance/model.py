"""Covariances of the delay: Zhang's constants, a power law, or variances learned from the data.

Between two rays a and b, with mapping values m and kernels k_j,

    C = C_level + Σ σ_j² k_j(a, b) + f σ_station² m_a m_b [same site] + g (σ_noise² + σ_slant² m²) [same ray]

where f and g are the site's own factors. Two rays from one site also share the error of its coordinates, and
the pattern of its antenna if that is not calibrated.

Between zenith delays the kernels have time in them (see `motion`). The station term is then the site's constant
offset, and g multiplies its fluctuation, σ_fluctuation² exp(−|Δt| / T) [same site], in place of the noise.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from engine.core.arrays import Floats, Ints, rms
from engine.core.checkpoints import checkpoint
from engine.covariance import terms
from engine.covariance.data import NO_SITE, ZENITH, RayGeometry, Sites
from engine.covariance.kernels import FORMAT_1_KERNELS, AntennaPattern, Kernels, PositionError, power_law
from engine.covariance.motion import Motion
from engine.covariance.pairs import Pairs
from engine.covariance.terms import FLUCTUATION, NOISE, ORBIT, POWER_LAW, SITE_PRIORS_M, SLANT_NOISE, STATION

#: Zhang's unit: the ionosphere-free wavelength.
_CYCLE_M = 0.4844
#: Zhang's Table 4.1: a₁ in cycles² per km, and the station's variance in cycles².
ZHANG_CONSTANTS = {"largenet": (1.485e-5, 0.0006), "smallnet": (1.610e-5, 0.0004)}
#: As printed, Zhang's covariance is singular, so each ray gets this noise, times its mapping value.
_ZHANG_NOISE_M = 0.003
#: A metre of orbit error is 5 mm in 100 km, ten times what precise orbits leave.
_BROADCAST_ORBIT_FACTOR = 10
#: An antenna's pattern swings about once between the horizon and the zenith.
_PATTERN_WIDTH_DEG = 25.0

# The rows of `Covariance.factors`.
STATION_FACTOR = 0
NOISE_FACTOR = 1
#: The row that multiplies each term of one site.
FACTOR_ROWS = {STATION: STATION_FACTOR, FLUCTUATION: NOISE_FACTOR, NOISE: NOISE_FACTOR, SLANT_NOISE: NOISE_FACTOR}


class BackgroundSkill(NamedTuple):
    """A weather model's expected error as a fraction of the climatology's. A value of 1 means no improvement."""

    #: The fraction over all stations and the whole session, and the fraction at the worst time.
    usual: float
    worst: float
    #: Whether the model gives its delays only at the height of its own orography.
    has_ground: bool


@dataclass
class Covariance:
    #: The variance of each term in m², by name.
    variances: dict[str, float]
    #: For each site, the factors on the station term and on the noise, shape (2, sites).
    factors: Floats
    #: The factor on the station term and on the fluctuation at any other place.
    elsewhere: float = 1.0
    #: The exponent of the power law, if that is among the terms.
    exponent: float = 1.0
    kernels: Kernels = field(default_factory=lambda: terms.KERNELS)

    @classmethod
    def power_law(cls, sites: int, per_km: float, station: float, exponent: float = 1.0) -> "Covariance":
        """Build Zhang's covariance (4.77 to 4.82) for `sites` sites, with `per_km` in m² / kmⁿ and `station` in m²."""
        variances = {POWER_LAW: per_km, STATION: station, SLANT_NOISE: _ZHANG_NOISE_M**2}
        return cls(variances, factors=np.ones((2, sites)), exponent=exponent)

    @classmethod
    def zhang(cls, sites: int, network: str = "largenet") -> "Covariance":
        """Build Zhang's covariance with his constants for one of his two networks."""
        per_km_cycles, station_cycles = ZHANG_CONSTANTS[network]
        return cls.power_law(sites, per_km=per_km_cycles * _CYCLE_M**2, station=station_cycles * _CYCLE_M**2)

    @classmethod
    def expected(cls, sites: Sites, wet_m: float, rays: bool, broadcast: bool = False) -> "Covariance":
        """Build the prior covariance for a climate with this zenith wet delay."""
        humidity = humidity_factor(wet_m)
        sigmas_m = {name: term.prior_m * humidity for name, term in terms.FIELD_TERMS.items()}
        kernels = terms.KERNELS

        # The data show only the differences between antennas, and the user's antenna is unknown too. So all stations
        # start with one variance, which holds the errors of the network's antennas, and only the data tell them apart.
        # Half of an uncalibrated antenna's error is taken up by the station's estimated height.
        sigmas_m[STATION] = float(np.hypot(SITE_PRIORS_M[STATION], rms(sites.sigma_m) / 2))

        if rays:
            sigmas_m |= {name: term.prior_m for name, term in terms.RAY_TERMS.items()}
            sigmas_m |= {name: SITE_PRIORS_M[name] for name in (NOISE, SLANT_NOISE)}
            if broadcast:
                sigmas_m[ORBIT] *= _BROADCAST_ORBIT_FACTOR
            if sites.sigma_m.any():
                pattern = AntennaPattern(tuple(sites.sigma_m.tolist()), _PATTERN_WIDTH_DEG)
                kernels = replace(kernels, site_errors=(pattern,))
        else:
            sigmas_m |= {name: term.prior_m for name, term in terms.TIME_TERMS.items()}
            sigmas_m[FLUCTUATION] = SITE_PRIORS_M[FLUCTUATION]
            kernels = replace(kernels, motion=Motion.at(np.median(sites.position, axis=0)))

        variances = {name: sigma_m**2 for name, sigma_m in sigmas_m.items()}
        return cls(variances, factors=np.ones((2, len(sites))), kernels=kernels)

    @property
    def motion(self) -> Motion | None:
        return self.kernels.motion

    def with_motion(self, motion: Motion | None) -> "Covariance":
        return replace(self, kernels=replace(self.kernels, motion=motion))

    def with_position_errors(self, sigma_m: Floats) -> "Covariance":
        """Add the sites' coordinate errors to a covariance of rays.

        `sigma_m` is east, north and up, shape (sites, 3).
        """
        horizontal_m = np.sqrt(np.mean(sigma_m[:, :2] ** 2, axis=1))
        error = PositionError(tuple(horizontal_m.tolist()), tuple(sigma_m[:, 2].tolist()))
        kernels = replace(self.kernels, site_errors=(*self.kernels.site_errors, error))
        return replace(self, kernels=kernels)

    def about_weather_model(self, skill: BackgroundSkill, wet_m: float) -> "Covariance":
        """Adapt the prior to delays that are relative to a weather model instead of the climatology."""
        variances = dict(self.variances)
        for name, term in terms.FIELD_TERMS.items():
            variances[name] *= skill.usual ** (2 * term.background_power)
        if skill.has_ground:
            for name, term in terms.GROUND_TERMS.items():
                variances[name] = (term.prior_m * humidity_factor(wet_m)) ** 2

        # The level is not learned, so it must hold at the worst time too.
        levels = tuple(replace(level, sigma_m=level.sigma_m * skill.worst) for level in self.kernels.levels)
        return replace(self, variances=variances, kernels=replace(self.kernels, levels=levels))

    @staticmethod
    def upgraded(stored: dict[str, Any], version: int) -> dict[str, Any]:
        return {"kernels": FORMAT_1_KERNELS, **stored}

    @property
    def shared(self) -> list[str]:
        """The names of the terms that different sites share."""
        return [name for name in self.variances if name not in SITE_PRIORS_M]

    @property
    def of_one_site(self) -> list[str]:
        """The names of the terms that only the rays of one site share."""
        return [name for name in (STATION, FLUCTUATION) if name in self.variances]

    def seen(self, pairs: Pairs) -> Pairs:
        """Apply this covariance's motion and plateau to the pairs' distances and heights."""
        return pairs.under(self.motion, self.kernels.plateau)

    def level(self, pairs: Pairs) -> Floats:
        """Compute C_level, in m²."""
        is_zhangs = POWER_LAW in self.variances
        levels = self.kernels.flat_levels if is_zhangs else self.kernels.levels
        pairs = self.seen(pairs)

        def sigmas_m(rays: RayGeometry) -> Floats:
            return np.stack([level.along_m(pairs.thinning(rays)) for level in levels], axis=-1)

        covariance = pairs.dot(sigmas_m)

        length_km = self.kernels.level_length_km
        if length_km and not is_zhangs:
            # One network cannot show the level's length, so that is not stretched with the others.
            length_km /= self.motion.stretch if self.motion else 1.0

            # The loss of correlation is small, and so keeps its digits in single precision.
            distance_km = pairs.pierce_distance_km(0.0)
            covariance += covariance * np.expm1(np.square(distance_km) * (-0.5 / length_km**2))
        return covariance

    def unlearned(self, pairs: Pairs) -> Floats:
        """Sum the terms that are not learned, in m²: the level and the sites' known errors."""
        covariance = self.level(pairs)
        if self.kernels.site_errors and pairs.share_any_site:
            for error in self.kernels.site_errors:
                covariance += error(pairs)
        return covariance

    def kernel(self, name: str, pairs: Pairs) -> Floats:
        """Evaluate one shared term for unit variance, as a new array."""
        checkpoint()
        if name == POWER_LAW:
            return power_law(pairs, self.exponent)
        return self.kernels.terms[name](self.seen(pairs))

    def station_variance(self, rays: RayGeometry, name: str = STATION) -> Floats:
        """Return each ray's variance of the station term or the fluctuation, including its site's factor."""
        factor = np.where(rays.site == NO_SITE, self.elsewhere, self.factors[FACTOR_ROWS[name], rays.site])
        return self.variances[name] * factor

    def site_kernel(self, name: str, pairs: Pairs) -> Floats:
        """Evaluate the station term or the fluctuation for unit variance."""
        return pairs.same_site * (pairs.mapped if name == STATION else self.kernels.terms[name](pairs))

    def noise_variances(self, rays: RayGeometry) -> dict[str, Floats]:
        """Return each noise term's variance for each ray. A zenith delay has none: its source states its error."""
        factor = np.where(rays.satellite == ZENITH, 0.0, self.factors[NOISE_FACTOR, rays.site])
        shapes = {NOISE: factor, SLANT_NOISE: factor * rays.mapping**2}
        return {name: self.variances[name] * shape for name, shape in shapes.items() if name in self.variances}

    def noise_variance(self, rays: RayGeometry) -> Floats:
        """Sum the variances of the noise terms for each ray."""
        return sum(self.noise_variances(rays).values(), np.zeros(rays.site.shape))

    def among_sites(self, pairs: Pairs) -> Floats:
        """Sum the level and the terms that different sites share, in m²."""
        pairs = self.seen(pairs)

        # The terms that are learned, in single precision.
        learned = np.zeros(pairs.shape, np.float32)
        for name in self.shared:
            term = self.kernel(name, pairs)
            term *= np.float32(self.variances[name])
            learned += term

        covariance = self.level(pairs)
        covariance += learned
        return covariance

    def between(self, pairs: Pairs) -> Floats:
        """Compute the covariance of the delays in m², without noise and clocks."""
        covariance = self.among_sites(pairs)
        if pairs.share_any_site:
            for error in self.kernels.site_errors:
                covariance += error(pairs)
            for name in self.of_one_site:
                variance, _ = pairs.both(self.station_variance(pairs.a, name), pairs.b.mapping)
                covariance += variance * self.site_kernel(name, pairs)
        return covariance


@dataclass
class Schedule:
    """The covariance of each covariance period: it is in force from its start until the next."""

    starts: Floats
    covariances: list[Covariance]

    @classmethod
    def constant(cls, covariance: Covariance) -> "Schedule":
        return cls(np.zeros(1), [covariance])

    def at(self, time: float) -> Covariance:
        return self.covariances[self.periods(time)]

    def periods(self, time: Floats | float) -> Ints:
        """Find the number of the period at each time. The first period also holds before its start."""
        return np.maximum(np.searchsorted(self.starts, time, "right") - 1, 0)


def humidity_factor(wet_m: float) -> float:
    """Return the scale of the weather's terms. They grow with the wet delay, and have their listed sizes at 10 cm."""
    return 0.3 + 7 * wet_m
