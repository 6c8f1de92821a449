"""Neighbours share their air: over a session, their zenith delays and their gradients are alike.

In an hour or two the satellites hardly move, and a station's height, zenith delay, gradients and the integers of its
low arcs can stand in for each other. This prior rules out the blends that need different weather a few kilometres
apart. It bears only on the session's means, so it flattens no front, and a day's data outweigh it.

Stations within a few kilometres look through the same air at every moment. Between those it also bears on each knot, so
that reflections and diffraction at a poor site cannot pass for weather.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from engine.core.arrays import Floats
from engine.estimation.parameters import ParameterGroup
from engine.geodesy.frames import distances_km, to_geodetic

#: The zenith delays beyond the a-priori model differ by a floor, as of two barometers; by a part that grows with the
#: root of the distance, as turbulence does; and by a share of the difference in height. That is 17 mm over 25 km.
_ZENITH_FLOOR_M = 0.010
_ZENITH_PER_ROOT_KM_M = 0.0028
_ZENITH_PER_HEIGHT = 6e-5
#: An uncalibrated antenna's error counts this many times, since the prior must not bend the height to hide it.
_ANTENNA_MARGIN = 2.0
#: The gradients differ by 0.9 mm over 25 km.
_GRADIENT_FLOOR_M = 0.0005
_GRADIENT_PER_ROOT_KM_M = 0.00014
#: Up to this length of an edge, its difference strays from its mean by a floor, a part for the distance and one for
#: the height. That is 12 mm over 5 km, several times what turbulence does.
_CLOSE_KM = 5.0
_STRAY_FLOOR_M = 0.003
_STRAY_PER_ROOT_KM_M = 0.005
_STRAY_PER_HEIGHT = 4e-5
#: Twin receivers need a distance, or the tree would take them for unlinked.
_LEAST_DISTANCE_KM = 0.01


@dataclass
class SharedAir:
    """The edges of the stations' minimum spanning tree, and how much the atmosphere may differ along each."""

    #: Takes the stations' values to their differences, shape (edges, stations).
    differences: Floats
    zenith_sigma_m: Floats
    gradient_sigma_m: Floats
    #: How far the zenith delays' difference may stray from its mean; infinite for a longer edge.
    stray_sigma_m: Floats

    @classmethod
    def between(cls, positions: Floats, antenna_sigma_m: Floats) -> "SharedAir":
        """Build the tree. `antenna_sigma_m` is the error that each station's antenna may put into its zenith delay."""
        distance_km = np.maximum(distances_km(positions, positions), _LEAST_DISTANCE_KM)
        first, second = minimum_spanning_tree(np.triu(distance_km, 1)).nonzero()
        identity = np.eye(len(positions))

        length_km = distance_km[first, second]
        height_m = to_geodetic(positions).height
        zenith_variance = (
            _ZENITH_FLOOR_M**2
            + _ZENITH_PER_ROOT_KM_M**2 * length_km
            + (_ZENITH_PER_HEIGHT * (height_m[first] - height_m[second])) ** 2
            + _ANTENNA_MARGIN**2 * (antenna_sigma_m[first] ** 2 + antenna_sigma_m[second] ** 2)
        )
        gradient_variance = _GRADIENT_FLOOR_M**2 + _GRADIENT_PER_ROOT_KM_M**2 * length_km
        stray_variance = (
            _STRAY_FLOOR_M**2
            + _STRAY_PER_ROOT_KM_M**2 * length_km
            + (_STRAY_PER_HEIGHT * (height_m[first] - height_m[second])) ** 2
        )
        return cls(
            differences=identity[first] - identity[second],
            zenith_sigma_m=np.sqrt(zenith_variance),
            gradient_sigma_m=np.sqrt(gradient_variance),
            stray_sigma_m=np.where(length_km <= _CLOSE_KM, np.sqrt(stray_variance), np.inf),
        )

    def constrain_zenith(self, zenith: ParameterGroup, sigma_scale: float) -> ParameterGroup:
        """Add this prior to the zenith delays, in an adjustment whose formal errors are too small by `sigma_scale`."""
        return self._constrain(zenith, self.zenith_sigma_m / sigma_scale, self.stray_sigma_m / sigma_scale, 1)

    def constrain_gradients(self, gradients: ParameterGroup, sigma_scale: float) -> ParameterGroup:
        """Add this prior to the gradients, as `constrain_zenith` does to the zenith delays."""
        stray_sigma_m = np.where(np.isfinite(self.stray_sigma_m), self.gradient_sigma_m, np.inf)
        return self._constrain(gradients, self.gradient_sigma_m / sigma_scale, stray_sigma_m / sigma_scale, 2)

    def _constrain(
        self, group: ParameterGroup, mean_sigma_m: Floats, stray_sigma_m: Floats, components: int
    ) -> ParameterGroup:
        """Constrain each edge's differences d at the n knots. The parameters are (stations, components, knots).

        Their mean d̄ is near zero, and each of them is near that mean:

            χ² = d̄² / σ_mean² + Σ (d − d̄)² / σ_stray² = Σ d² / σ_stray² + d̄² (1 / σ_mean² − n / σ_stray²)

        The last sum is local in time, and only the mean ties all knots together.
        """
        station_count = self.differences.shape[1]
        knot_count = group.design.shape[1] // (station_count * components)
        stray_weight = stray_sigma_m**-2.0  # (edges,)

        between_stations = sparse.csr_array(self.differences.T * stray_weight @ self.differences)
        at_each_knot = sparse.kron(between_stations, sparse.eye_array(components * knot_count), format="csr")
        group = replace(group, precision=group.precision + at_each_knot)

        means = np.kron(np.eye(components), np.full(knot_count, 1 / knot_count))  # of one station's parameters
        mean_differences = np.kron(self.differences, means)  # (edges × components, parameters)
        mean_weight = mean_sigma_m**-2.0 - knot_count * stray_weight
        return group.with_dense_rows(mean_differences, np.repeat(mean_weight, components))
