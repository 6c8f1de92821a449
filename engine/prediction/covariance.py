"""Covariances of the delay: Zhang's constants, a power law, or variances learned from the data."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Bools, Floats
from engine.prediction import terms
from engine.prediction.evidence import ABSOLUTE, ZENITH, Batch, Sights, Sites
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
    #: The factor on the station term at any other place.
    elsewhere: float = 1.0
    exponent: float = 1.0

    @classmethod
    def power_law(cls, sites: int, per_km: float, station: float, exponent: float = 1.0) -> "Covariance":
        """Zhang's form. As printed it is singular, so each ray gets noise of 3 mm / sin E."""
        variances = {POWER_LAW: per_km, STATION: station, SLANT_NOISE: 0.003**2}
        return cls(variances, np.ones((2, sites)), exponent=exponent)

    @classmethod
    def zhang(cls, sites: int, network: str = "largenet") -> "Covariance":
        per_km, station = ZHANG_CONSTANTS[network]
        return cls.power_law(sites, per_km * _CYCLE_M**2, station * _CYCLE_M**2)

    @classmethod
    def expected(cls, sites: Sites, wet_m: float, rays: bool, broadcast: bool = False) -> "Covariance":
        """Before any data: the weather's terms grow with the wet delay that the climate has."""
        humid = 0.3 + 7 * wet_m
        sizes = {name: term.prior_m * humid for name, term in terms.FIELD_TERMS.items()}
        sizes[STATION] = terms.OWN_PRIORS_M[STATION]
        if rays:
            sizes |= {name: term.prior_m for name, term in terms.RAY_TERMS.items()} | terms.OWN_PRIORS_M
            sizes["orbit"] *= 10 if broadcast else 1  # a metre of orbit error is 5 mm in 100 km
        # Half of an uncalibrated antenna's error is taken up by the station's estimated height.
        factors = np.array([1 + (sites.sigma_m / 2 / sizes[STATION]) ** 2, np.ones(len(sites))])
        return cls({name: size**2 for name, size in sizes.items()}, factors)

    @property
    def shared(self) -> list[str]:
        return [name for name in self.variances if name not in terms.OWN_PRIORS_M]

    def level(self, pairs: Pairs) -> Floats:
        """Zhang's delay does not depend on height."""
        return terms.level(pairs, flat=POWER_LAW in self.variances)

    def shape(self, name: str, pairs: Pairs) -> Floats:
        return pairs.power_law(self.exponent) if name == POWER_LAW else SHARED_TERMS[name].shape(pairs)

    def station_variance(self, rays: Sights) -> Floats:
        return self.variances[STATION] * np.where(rays.site >= 0, self.factors[0, rays.site], self.elsewhere)

    def noise_variances(self, rays: Sights) -> dict[str, Floats]:
        factor = (rays.satellite != ZENITH) * self.factors[1, rays.site]
        shapes = {NOISE: factor, SLANT_NOISE: factor * rays.mapping**2}
        return {name: self.variances[name] * shape for name, shape in shapes.items() if name in self.variances}

    def between(self, pairs: Pairs) -> Floats:
        """Without noise and clocks."""
        own = pairs.both(self.station_variance(pairs.a), pairs.b.mapping)[0]
        shared = sum(np.float32(self.variances[name]) * self.shape(name, pairs) for name in self.shared)
        return self.level(pairs) + shared + own * (pairs.mapped * pairs.same_site)


class System:
    """A batch's covariance matrices in pieces, from which any variances assemble them quickly."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self._pairs = batch, Pairs(batch.sights, batch.sights)
        self.station = self._pairs.mapped * self._pairs.same_site
        self._pieces: dict[tuple, tuple[Floats, Floats]] = {}

    def pieces(self, covariance: Covariance) -> tuple[Floats, Floats]:
        """What no variance changes; and the shared terms for unit variances, along a first axis."""
        key = (*covariance.shared, covariance.exponent)
        if key not in self._pieces:
            readings, pairs = self.batch.readings, self._pairs
            a, b = pairs.both(readings.clock, readings.clock)
            clocks = ((a == b) & (a != ABSOLUTE)).view(np.uint8) + pairs.same_satellite
            fixed = covariance.level(pairs) + _CLOCK_VARIANCE * clocks
            _diagonal(fixed)[...] += readings.sigma_m**2 + _FLOOR_VARIANCE
            self._pieces[key] = (
                fixed,
                np.array([covariance.shape(name, pairs) for name in covariance.shared], np.float32),
            )
        return self._pieces[key]

    def matrix(self, covariance: Covariance) -> Floats:
        sights, (fixed, shapes) = self.batch.sights, self.pieces(covariance)
        varying = np.tensordot(
            np.array([covariance.variances[name] for name in covariance.shared], np.float32), shapes, 1
        )
        varying += covariance.station_variance(sights)[..., None].astype(np.float32) * self.station
        matrix = fixed + varying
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
    root = _inverse_root(matrices)
    inverse = root.swapaxes(-1, -2) @ root
    _diagonal(inverse)[~used] = 0
    return inverse


def _inverse_root(matrices: Floats) -> Floats:
    """The inverse of the Cholesky factor, by halves: matrix products run several times as fast as LAPACK's inverse."""
    half = matrices.shape[-1] // 2
    if not half:
        return 1 / np.sqrt(matrices)
    if half < 8:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    root = np.zeros(matrices.shape)
    root[..., :half, :half] = upper = _inverse_root(matrices[..., :half, :half])
    link = matrices[..., half:, :half] @ upper.swapaxes(-1, -2)
    root[..., half:, half:] = lower = _inverse_root(matrices[..., half:, half:] - link @ link.swapaxes(-1, -2))
    root[..., half:, :half] = -lower @ link @ upper
    return root
