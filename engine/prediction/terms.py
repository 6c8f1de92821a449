"""The shapes that the delay's covariance is built from. A covariance gives each a variance."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats
from engine.prediction.evidence import ZENITH, Sights

#: The heights over which each thins by 1/e: water vapour; the wet delay's departure from the model,
#: which soundings put higher; and the air.
VAPOUR_HEIGHT_KM, ANOMALY_HEIGHT_KM, AIR_HEIGHT_KM = 2.5, 3.3, 8.0


class Pairs:
    """Every ray of `a` with every ray of `b`, shape (..., a, b); or with `aligned`, row by row."""

    def __init__(self, a: Sights, b: Sights, aligned: bool = False) -> None:
        self.a, self.b, self._aligned = a, b, aligned

    def both(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (a, b) if self._aligned else (a[..., :, None], b[..., None, :])

    def product(self, of: Callable[[Sights], Floats]) -> Floats:
        a, b = self.both(of(self.a), of(self.b))
        return a * b

    def dot(self, of: Callable[[Sights], Floats]) -> Floats:
        a, b = of(self.a), of(self.b)
        return (a * b).sum(axis=-1) if self._aligned else a @ b.swapaxes(-1, -2)

    def distance(self, of: Callable[[Sights], Floats]) -> Floats:
        ends = map(self.both, np.moveaxis(of(self.a), -1, 0).copy(), np.moveaxis(of(self.b), -1, 0).copy())
        return np.sqrt(sum(np.square(a - b) for a, b in ends))

    @cached_property
    def mapped(self) -> Floats:
        return self.product(lambda rays: rays.mapping)

    @cached_property
    def wet(self) -> Floats:
        """Mapped, and weaker with height."""
        return self.product(lambda rays: rays.mapping * _thinning(rays, 2 * VAPOUR_HEIGHT_KM))

    @cached_property
    def apart_km(self) -> Floats:
        return self.distance(lambda rays: rays.ground_km)

    @cached_property
    def aloft_km(self) -> Floats:
        """Between the points where the rays pass the vapour's mean height."""
        if not (abs(self.a.lean).max() > 1e-6 or abs(self.b.lean).max() > 1e-6):
            return self.apart_km
        return self.distance(lambda rays: rays.ground_km + VAPOUR_HEIGHT_KM * rays.lean)

    @cached_property
    def climb_km(self) -> Floats:
        a, b = self.both(self.a.height_km, self.b.height_km)
        return abs(a - b)

    @cached_property
    def same_site(self) -> Bools:
        a, b = self.both(self.a.site, self.b.site)
        return (a == b) & ((a >= 0) | (self.apart_km == 0))

    @cached_property
    def same_satellite(self) -> Bools:
        a, b = self.both(self.a.satellite, self.b.satellite)
        return (a == b) & (a != ZENITH)

    def smooth(self, length_km: float) -> Floats:
        """Matérn 3/2: a field that has gradients, which slanted rays see."""
        scaled = self.aloft_km * np.float32(np.sqrt(3) / length_km)
        return self.wet * (1 + scaled) * np.exp(-scaled)

    def power_law(self, exponent: float) -> Floats:
        """Zhang's 4.82: the variance of a difference grows as distance in km to this power."""
        a, b = self.both(*(np.linalg.norm(rays.ground_km, axis=-1) ** exponent for rays in (self.a, self.b)))
        return self.mapped * (a + b - self.apart_km**exponent) / 2


def _thinning(rays: Sights, height_km: float) -> Floats:
    return np.exp(rays.height_km * np.float32(-1 / height_km))


def level(pairs: Pairs, flat: bool = False) -> Floats:
    """What the model misses over the whole network: 6 cm of vapour and 2 cm of air. It is never learned."""

    def part(size_m: float, height_km: float) -> Floats:
        return pairs.product(lambda rays: size_m * (rays.mapping * _thinning(rays, height_km)).astype(float))

    return part(0.063, np.inf) if flat else part(0.06, ANOMALY_HEIGHT_KM) + part(0.02, AIR_HEIGHT_KM)


def _vertical(pairs: Pairs, length_km: float) -> Floats:
    """A change with height that differs from region to region."""
    return pairs.product(lambda rays: np.tanh(rays.height_km / 3) * 3) * pairs.smooth(length_km)


class Term(NamedTuple):
    shape: Callable[[Pairs], Floats]
    #: The size to expect, in metres, where the model's wet delay is 10 cm.
    prior_m: float
    meaning: str


#: Terms of every learned covariance. Their scales step by about four, so that mixtures of them
#: follow any network from one to some hundreds of kilometres.
FIELD_TERMS = {
    "synoptic": Term(lambda p: p.smooth(600), 0.020, "weather systems, smooth over 600 km"),
    "regional": Term(lambda p: p.smooth(150), 0.008, "fronts and air masses, smooth over 150 km"),
    "local": Term(lambda p: p.smooth(40), 0.003, "showers and valleys, smooth over 40 km"),
    "turbulence": Term(
        lambda p: p.wet * np.exp(p.aloft_km / -10), 0.002, "turbulence along the rays, rough over 10 km"
    ),
    "rough": Term(
        lambda p: p.wet * np.exp(p.apart_km / -200 - p.climb_km / 4), 0.006, "a rough field in distance and height"
    ),
    "lapse": Term(lambda p: _vertical(p, 300), 0.010, "the change in 1 km of height, by region"),
}
#: Further terms where there are rays.
RAY_TERMS = {
    "orbit": Term(
        lambda p: p.same_satellite * p.dot(lambda r: r.ground_km) / 100**2,
        0.0005,
        "each satellite's orbit error, in 100 km",
    )
}
#: Zhang's field, whose exponent is a parameter of the covariance.
POWER_LAW = "power_law"
#: Terms that no two stations share, and their expected sizes. Each station has its own factors on them.
STATION, NOISE, SLANT_NOISE = "station", "noise", "slant_noise"
OWN_PRIORS_M = {STATION: 0.0015, NOISE: 0.003, SLANT_NOISE: 0.002}
SHARED_TERMS = FIELD_TERMS | RAY_TERMS
MEANINGS = {name: term.meaning for name, term in SHARED_TERMS.items()} | {
    POWER_LAW: "a field whose differences grow with distance, in 1 km",
    STATION: "each station's own error in zenith delay",
    NOISE: "noise of the phase",
    SLANT_NOISE: "noise and multipath that grow toward the horizon",
}
