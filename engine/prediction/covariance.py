"""Covariances of the delay: Zhang's constants, a power law, or variances learned from the data."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Bools, Floats
from engine.prediction import terms
from engine.prediction.evidence import ABSOLUTE, ZENITH, Batch, Sights
from engine.prediction.terms import NOISE, POWER_LAW, SHARED_TERMS, SLANT_NOISE, STATION, Pairs

_CYCLE_M = 0.4844  # Zhang's unit: the ionosphere-free wavelength
#: Zhang's Table 4.1: a₁ in cycles² per km, and the station's variance in cycles².
ZHANG_CONSTANTS = {"largenet": (1.485e-5, 0.0006), "smallnet": (1.610e-5, 0.0004)}
#: A clock is a nuisance with a variance so large that only differences count, as with Zhang's B.
_CLOCK_VARIANCE = 3.0**2
#: Keeps the matrix regular where two readings are at one place.
_FLOOR_VARIANCE = 0.0003**2


@dataclass
class Covariance:
    #: In m², by the name of the term.
    variances: dict[str, float]
    #: For each site, factors on the station term and on the noise, shape (2, sites).
    factors: Floats
    exponent: float = 1.0

    @classmethod
    def power_law(cls, sites: int, per_km: float, station: float, exponent: float = 1.0) -> "Covariance":
        """Zhang's form. As printed it is singular, so each ray gets noise of 3 mm / sin E."""
        return cls(
            {POWER_LAW: per_km, STATION: station, SLANT_NOISE: 0.003**2}, np.ones((2, sites)), exponent
        )

    @classmethod
    def zhang(cls, sites: int, network: str = "largenet") -> "Covariance":
        per_km, station = ZHANG_CONSTANTS[network]
        return cls.power_law(sites, per_km * _CYCLE_M**2, station * _CYCLE_M**2)

    @classmethod
    def expected(cls, sites: int, wet_m: float, rays: bool) -> "Covariance":
        """Before any data: the weather's terms grow with the wet delay that the climate has."""
        humid = 0.3 + 7 * wet_m
        sizes = {name: term.prior_m * humid for name, term in terms.FIELD_TERMS.items()}
        sizes[STATION] = terms.OWN_PRIORS_M[STATION]
        if rays:
            sizes |= {name: term.prior_m for name, term in terms.RAY_TERMS.items()} | terms.OWN_PRIORS_M
        return cls({name: size**2 for name, size in sizes.items()}, np.ones((2, sites)))

    @property
    def shared(self) -> list[str]:
        return [name for name in self.variances if name not in terms.OWN_PRIORS_M]

    def shape(self, name: str, pairs: Pairs) -> Floats:
        return pairs.power_law(self.exponent) if name == POWER_LAW else SHARED_TERMS[name].shape(pairs)

    def station_variance(self, rays: Sights) -> Floats:
        return self.variances[STATION] * np.where(rays.site >= 0, self.factors[0, rays.site], 1.0)

    def noise_variances(self, rays: Sights) -> dict[str, Floats]:
        factor = (rays.satellite != ZENITH) * self.factors[1, rays.site]
        shapes = {NOISE: factor, SLANT_NOISE: factor * rays.mapping**2}
        return {
            name: self.variances[name] * shape for name, shape in shapes.items() if name in self.variances
        }

    def between(self, pairs: Pairs, site_sigma_m: Floats) -> Floats:
        """Without noise and clocks. `site_sigma_m` belongs to the rays of `pairs.a`."""
        own = pairs.both(self.station_variance(pairs.a) + site_sigma_m**2, pairs.b.mapping)[0]
        shared = sum(np.float32(self.variances[name]) * self.shape(name, pairs) for name in self.shared)
        return terms.level(pairs) + shared + own * (pairs.mapped * pairs.same_site)


class System:
    """A batch's covariance matrices in pieces, from which any variances assemble them quickly."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self._pairs, self._shapes = (
            batch,
            Pairs(batch.sights, batch.sights),
            dict[tuple, Floats](),
        )
        readings, pairs = batch.readings, self._pairs
        self.station = pairs.mapped * pairs.same_site
        a, b = pairs.both(readings.clock, readings.clock)
        self._fixed = (
            terms.level(pairs)
            + _CLOCK_VARIANCE * ((a == b) & (a != ABSOLUTE))
            + _CLOCK_VARIANCE * pairs.same_satellite
        )
        self._fixed += batch.site_sigma_m[..., None] ** 2 * self.station
        _diagonal(self._fixed)[...] += readings.sigma_m**2 + _FLOOR_VARIANCE

    def shapes(self, covariance: Covariance) -> Floats:
        """The shared terms for unit variances, shape (terms, epochs, readings, readings)."""
        key = (*covariance.shared, covariance.exponent)
        if key not in self._shapes:
            self._shapes[key] = np.array(
                [covariance.shape(name, self._pairs) for name in covariance.shared], np.float32
            )
        return self._shapes[key]

    def matrix(self, covariance: Covariance) -> Floats:
        sights = self.batch.sights
        variances = np.array([covariance.variances[name] for name in covariance.shared], np.float32)
        varying = np.tensordot(variances, self.shapes(covariance), 1)
        varying += covariance.station_variance(sights)[..., None].astype(np.float32) * self.station
        matrix = self._fixed + varying
        # Rounding to single precision must not make the matrix indefinite.
        _diagonal(matrix)[...] += sum(covariance.noise_variances(sights).values()) + 1e-5 * _diagonal(varying)
        return matrix

    def solve(self, covariance: Covariance, used: Bools) -> tuple[Floats, Floats]:
        """The inverse over the used readings, zero elsewhere; and its product with their values."""
        inverse = masked_inverse(self.matrix(covariance), used)
        return inverse, np.matvec(inverse, self.batch.readings.value_m)


def _diagonal(matrices: Floats) -> Floats:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def masked_inverse(matrices: Floats, used: Bools) -> Floats:
    """The inverse of each matrix's used rows and columns, with zeros in the others. It spoils `matrices`."""
    if not used.all():
        matrices[~used] = 0
        matrices.swapaxes(-1, -2)[~used] = 0
        _diagonal(matrices)[~used] = 1
    inverse = np.linalg.inv(matrices)
    _diagonal(inverse)[~used] = 0
    return inverse
