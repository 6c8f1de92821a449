"""The geometry of pairs of rays, worked out once for all the kernels that need it."""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from engine.core.arrays import Bools, Floats
from engine.covariance.data import NO_SITE, ZENITH, RayGeometry
from engine.covariance.motion import Motion
from engine.covariance.plateau import Plateau

#: Gives a number, or a vector along a last axis, for each ray.
OfRays = Callable[[RayGeometry], Floats]
#: Squared lengths are shortened by more than their rounding error, so that equal vectors are exactly 0 apart.
_JUST_UNDER_ONE = 1 - 16 * np.finfo(float).eps


class Pairs:
    """Every ray of `a` with every ray of `b`, shape (..., a, b); or with `aligned`, row by row."""

    def __init__(self, a: RayGeometry, b: RayGeometry, aligned: bool = False) -> None:
        self.a = a
        self.b = b
        self.shape = a.site.shape if aligned else (*a.site.shape, b.site.shape[-1])
        self._aligned = aligned
        self._amplitudes: dict[float, Floats] = {}
        self._motion: Motion | None = None
        self._plateau: Plateau | None = None
        self._pierce_distances: dict[float, Floats] = {}

    def under(self, motion: Motion | None, plateau: Plateau | None) -> "Pairs":
        """Return the same pairs, with distances and heights that follow this motion and plateau."""
        if (motion, plateau) == (self._motion, self._plateau):
            return self
        seen = copy(self)
        if motion != self._motion:
            seen._motion = motion
            seen._pierce_distances = {}
        if plateau != self._plateau:
            seen._plateau = plateau
            seen._amplitudes = {}
        return seen

    def thinning(self, rays: RayGeometry) -> RayGeometry:
        """Return one side's rays with the heights to use in the height decay: flattened, if there is a plateau."""
        return self._plateau.flattened(rays) if self._plateau else rays

    def both(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Reshape one value per ray of each side so that the two broadcast over the pairs."""
        if self._aligned:
            return a, b
        return a[..., :, None], b[..., None, :]

    def product(self, of: OfRays) -> Floats:
        a, b = self.both(*self._of_sides(of))
        return a * b

    def dot(self, of: OfRays) -> Floats:
        a, b = self._of_sides(of)
        if self._aligned:
            return (a * b).sum(axis=-1)
        return a @ b.swapaxes(-1, -2)

    def distance(self, of: OfRays) -> Floats:
        """Compute the distances between the two sides' vectors, in the precision of those vectors.

        |a − b|² = (−2a, |a|², 1) · (b, 1, |b|²), so one matrix product in double precision gives all the pairs.
        """
        a, b = self._of_sides(of)
        if self._aligned:
            return np.sqrt(np.square(a - b).sum(axis=-1))

        left = _with_squared_length(a, length_column=-2)
        left[..., :-2] *= -2
        right = _with_squared_length(b, length_column=-1)

        squared = (left @ right.swapaxes(-1, -2)).astype(a.dtype, copy=False)
        np.maximum(squared, 0, out=squared)
        return np.sqrt(squared, out=squared)

    def _of_sides(self, of: OfRays) -> tuple[Floats, Floats]:
        a = of(self.a)
        return a, a if self.b is self.a else of(self.b)

    @cached_property
    def mapped(self) -> Floats:
        """m_a m_b, the product of the mapping values."""
        return self.product(lambda rays: rays.mapping)

    def amplitude(self, scale_height_km: float) -> Floats:
        """Compute m_a m_b exp(−(h_a + h_b) / H), which maps a zenith quantity to both rays and decays with height."""
        if scale_height_km not in self._amplitudes:
            amplitude = self.product(lambda rays: mapped_decay(self.thinning(rays), scale_height_km))
            self._amplitudes[scale_height_km] = amplitude
        return self._amplitudes[scale_height_km]

    @cached_property
    def ground_distance_km(self) -> Floats:
        return self.distance(lambda rays: rays.ground_km)

    def pierce_distance_km(self, layer_km: float) -> Floats:
        """Compute the distance p between the rays' pierce points `layer_km` up, allowing for the weather's motion."""
        if not (self.a.any_slant or self.b.any_slant):
            layer_km = 0.0

        def coordinates_km(rays: RayGeometry) -> Floats:
            place_km = rays.ground_km + layer_km * rays.run_per_rise
            return self._motion.coordinates_km(place_km, rays.time_h) if self._motion else place_km

        if layer_km not in self._pierce_distances:
            is_on_ground = not (layer_km or self._motion)
            distance_km = self.ground_distance_km if is_on_ground else self.distance(coordinates_km)
            self._pierce_distances[layer_km] = distance_km
        return self._pierce_distances[layer_km]

    @cached_property
    def lag_h(self) -> Floats:
        a, b = self.both(self.a.time_h, self.b.time_h)
        return abs(a - b)

    @cached_property
    def height_difference_km(self) -> Floats:
        a, b = self.both(self.a.height_km, self.b.height_km)
        return abs(a - b)

    @cached_property
    def share_any_site(self) -> bool:
        """Whether any pair may share a site. If not, as for a map's cells, the single-site terms are skipped."""
        are_all_elsewhere = (self.a.site == NO_SITE).all()
        are_all_sites = (self.b.site != NO_SITE).all()
        return not (are_all_elsewhere and are_all_sites)

    @cached_property
    def same_site(self) -> Bools:
        """Whether both rays start at the same site, or at the same point that is not a site."""
        a, b = self.both(self.a.site, self.b.site)
        return (a == b) & ((a != NO_SITE) | (self.ground_distance_km == 0))

    @cached_property
    def same_satellite(self) -> Bools:
        a, b = self.both(self.a.satellite, self.b.satellite)
        return (a == b) & (a != ZENITH)


def _with_squared_length(vectors: Floats, length_column: int) -> Floats:
    """Append two columns to vectors (..., axes): their squared length in `length_column`, and 1 in the other."""
    extended = np.ones((*vectors.shape[:-1], vectors.shape[-1] + 2))
    coordinates = extended[..., :-2]
    coordinates[...] = vectors
    extended[..., length_column] = _JUST_UNDER_ONE * np.vecdot(coordinates, coordinates)
    return extended


def mapped_decay(rays: RayGeometry, scale_height_km: float) -> Floats:
    """Compute m exp(−h / H) for each ray."""
    return rays.mapping * np.exp(rays.height_km * np.float32(-1 / scale_height_km))
