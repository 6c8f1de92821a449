"""A smooth field, known at the nodes of a coarse lattice, brought onto ground of any fineness.

The delay changes slowly across the map and quickly with height. So it is predicted at a few levels over
a coarse grid, and each pixel takes the value at its own height: cubic convolution across, and a
polynomial through the levels. That costs a thousandth of a prediction for each pixel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from engine.core.arrays import Floats
from engine.geodesy.boxes import Box
from engine.geodesy.frames import to_cartesian
from engine.geodesy.geoid import undulation

#: The lowest ellipsoidal height for which there is a prediction.
LOWEST_M = -500.0
#: For scattered places, the spline is tabulated this many times finer than the nodes, and is linear in between.
_REFINEMENT = 4


def cubic(values: Floats, at: Floats, axis: int) -> Floats:
    """Return the values at fractional indices along one axis, by cubic convolution (the Catmull-Rom spline).

    Past each end the values go on in a straight line, so that a slope stays true up to the last node.
    """
    values = np.moveaxis(values, axis, 0)
    padded = np.concatenate([2 * values[:1] - values[1:2], values, 2 * values[-1:] - values[-2:-1]])

    before = np.clip(np.floor(at).astype(int), 0, len(values) - 2)
    t = (at - before).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1))
    weights = (
        (-(t**3) + 2 * t**2 - t) / 2,
        (3 * t**3 - 5 * t**2 + 2) / 2,
        (-3 * t**3 + 4 * t**2 + t) / 2,
        (t**3 - t**2) / 2,
    )
    total = weights[0] * padded[before]
    for tap in (1, 2, 3):
        total += weights[tap] * padded[before + tap]
    return np.moveaxis(total, 0, axis)


def levels_between(low_m: float, high_m: float, count: int) -> Floats:
    """Compute Chebyshev's nodes, which keep a polynomial's error least and even between the two heights."""
    half_m = max((high_m - low_m) / 2, 10.0)
    return (low_m + high_m) / 2 - half_m * np.cos(np.pi * (np.arange(count) + 0.5) / count)


@dataclass
class Lattice:
    """Rows and columns of nodes from edge to edge of a box, repeated at each level."""

    box: Box
    rows: int
    columns: int
    #: The levels' heights above sea level, ascending.
    levels_m: Floats

    @property
    def latitude(self) -> Floats:
        return np.linspace(self.box.south, self.box.north, self.rows)

    @property
    def longitude(self) -> Floats:
        return np.linspace(self.box.west, self.box.east, self.columns)

    @property
    def positions(self) -> Floats:
        """The nodes' Earth-fixed positions, shape (levels, rows, columns, 3)."""
        latitude, longitude = np.radians(np.meshgrid(self.latitude, self.longitude, indexing="ij"))
        height_m = self.levels_m[:, None, None] + undulation(latitude, longitude)
        return to_cartesian(latitude, longitude, height_m.clip(LOWEST_M))

    def drape(self, values: Floats, latitude: Floats, longitude: Floats, heights_m: Floats) -> Floats:
        """Interpolate values at the nodes, shape (levels, rows, columns), to a surface inside the box.

        The surface has heights above sea level, shape (latitudes, longitudes), and so has the answer.
        """
        row = (latitude - self.box.south) / (self.box.north - self.box.south) * (self.rows - 1)
        column = (longitude - self.box.west) / (self.box.east - self.box.west) * (self.columns - 1)

        # Lagrange's polynomial: each level counts with the product of (h − h_other) / (h_level − h_other).
        total = np.zeros(heights_m.shape, values.dtype)
        for level, level_m in enumerate(self.levels_m.tolist()):
            term = cubic(cubic(values[level], row, axis=0), column, axis=1)
            for other_m in np.delete(self.levels_m, level).tolist():
                term = term * ((heights_m - other_m) / (level_m - other_m))
            total += term
        return total


class Drape:
    """Layers of values at a lattice's nodes, shape (layers, levels, rows, columns), ready for any pixels in its box."""

    def __init__(self, lattice: Lattice, values: Floats) -> None:
        self._lattice = lattice
        self._middle_m = float(lattice.levels_m.mean())
        self._range_m = float(np.ptp(lattice.levels_m))
        self._rows = (lattice.rows - 1) * _REFINEMENT + 1
        self._columns = (lattice.columns - 1) * _REFINEMENT + 1

        # The polynomial in height at each node, highest power first; shape (layers, powers, rows, columns).
        powers = np.vander((lattice.levels_m - self._middle_m) / self._range_m)
        self._coefficients = np.einsum("pl,klrc->kprc", np.linalg.inv(powers), values).astype(np.float32)

    def at(self, latitude: Floats, longitude: Floats, heights_m: Floats) -> list[Floats]:
        """Interpolate each layer to pixels with heights above sea level, shape (rows, columns), in single precision.

        The places are in degrees: one for each pixel, or axes of the shapes (rows, 1) and (columns,).
        """
        layers, powers = self._coefficients.shape[:2]
        if longitude.ndim == 1:
            coefficients = self._on_axes(latitude[:, 0], longitude)
        else:
            coefficients = (self._weights(latitude.ravel(), longitude.ravel()) @ self._table).T

        # Evaluate the polynomials by Horner's rule.
        height = (heights_m - self._middle_m) / self._range_m
        totals = []
        for highest, *others in coefficients.reshape(layers, powers, *heights_m.shape):
            total = highest.copy()
            for coefficient in others:
                total *= height
                total += coefficient
            totals.append(total)
        return totals

    def _on_axes(self, latitude: Floats, longitude: Floats) -> Floats:
        """Interpolate the coefficients to a grid, shape (layers × powers × latitudes, longitudes)."""
        box, rows, columns = self._lattice.box, self._lattice.rows, self._lattice.columns
        row = (latitude - box.south) / (box.north - box.south) * (rows - 1)
        column = (longitude - box.west) / (box.east - box.west) * (columns - 1)

        on_rows = cubic(self._coefficients, row, axis=2)
        spline = cubic(np.eye(columns, dtype=np.float32), column, axis=1)
        return on_rows.reshape(-1, columns) @ spline

    @cached_property
    def _table(self) -> Floats:
        """The coefficients at the refined nodes, shape (rows × columns, layers × powers)."""
        table = self._coefficients.reshape(-1, *self._coefficients.shape[2:]).transpose(1, 2, 0)
        table = cubic(table, np.arange(self._columns) / _REFINEMENT, axis=1)
        table = cubic(table, np.arange(self._rows) / _REFINEMENT, axis=0)
        return np.ascontiguousarray(table).reshape(self._rows * self._columns, -1)

    def _weights(self, latitude: Floats, longitude: Floats) -> csr_array:
        """Make the matrix of bilinear interpolation, shape (pixels, refined nodes)."""
        box = self._lattice.box
        row = (latitude - box.south) * ((self._rows - 1) / (box.north - box.south))
        column = (longitude - box.west) * ((self._columns - 1) / (box.east - box.west))
        row_before = np.floor(row).clip(0, self._rows - 2)
        column_before = np.floor(column).clip(0, self._columns - 2)
        north, east = row - row_before, column - column_before
        south, west = 1 - north, 1 - east

        first = row_before.astype(np.int32) * self._columns + column_before.astype(np.int32)
        nodes = np.column_stack([first, first + 1, first + self._columns, first + self._columns + 1])
        weights = np.column_stack([south * west, south * east, north * west, north * east])
        starts = np.arange(0, nodes.size + 1, 4, dtype=np.int32)
        shape = (len(first), self._rows * self._columns)
        return csr_array((weights.ravel(), nodes.ravel(), starts), shape=shape)
