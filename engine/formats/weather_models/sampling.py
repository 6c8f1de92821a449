"""Take a model's values at nodes of latitude and longitude, from a regular grid or from a projected one."""

from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.errors import InputError
from engine.formats.weather_models.region import Nodes

#: A node this far beyond a projected grid's edge, in cells, is taken to lie on it.
_EDGE_CELLS = 0.01


class Sampling(NamedTuple):
    """The file's nodes that each wanted node is made of, and their weights; shape (1 or 4, latitudes, longitudes)."""

    rows: Ints
    columns: Ints
    #: NaN for a node outside the file's grid.
    weights: Floats

    @classmethod
    def of_regular(cls, nodes: Nodes) -> "Sampling":
        rows, columns = np.meshgrid(nodes.rows, nodes.columns, indexing="ij")
        return cls(rows[None], columns[None], np.ones((1, *rows.shape)))

    @classmethod
    def of_projected(cls, grid_deg: tuple[Floats, Floats], latitudes_deg: Floats, longitudes_deg: Floats) -> "Sampling":
        """Interpolate bilinearly in the file's own rows and columns. `grid_deg` has each of its nodes' coordinates.

        A smooth grid is linear over one cell. So a node's place among the rows and columns follows from the nearest
        of the file's nodes and the two steps there, whatever the projection.
        """
        from scipy.spatial import KDTree

        latitude, longitude = np.meshgrid(latitudes_deg, longitudes_deg, indexing="ij")
        wanted = _on_sphere(latitude.ravel(), longitude.ravel())  # (nodes, 3)
        grid = _on_sphere(*grid_deg)  # (rows, columns, 3)
        last = np.array(grid.shape[:2]) - 1

        # The nearest node is searched among those in the wanted nodes' box only, since HRRR has 1.9 million.
        margin = 2 * np.linalg.norm(grid[1, 1] - grid[0, 0])
        lowest = wanted.min(axis=0) - margin
        highest = wanted.max(axis=0) + margin
        in_box = ((grid >= lowest) & (grid <= highest)).all(axis=-1)
        in_box[0, 0] = True
        _, nearest = KDTree(grid[in_box], balanced_tree=False).query(wanted, distance_upper_bound=margin)
        candidates = np.argwhere(in_box)
        is_near = nearest < len(candidates)
        start = np.minimum(candidates[np.where(is_near, nearest, 0)], last - 1)  # (nodes, 2)

        # Solve: wanted − start = steps · offset.
        row, column = start.T
        origin = grid[row, column]
        steps = np.stack([grid[row + 1, column] - origin, grid[row, column + 1] - origin], axis=-1)  # (nodes, 3, 2)
        place = start + (np.linalg.pinv(steps) @ (wanted - origin)[..., None])[..., 0]
        is_inside = is_near & ((place > -_EDGE_CELLS) & (place < last + _EDGE_CELLS)).all(axis=1)

        # Nodes outside point at one inside, so that they do not widen the part of the file that is read.
        place = np.where(is_inside[:, None], place, place[is_inside.argmax()]).clip(0, last)
        corner = np.minimum(place.astype(int), last - 1)
        share = np.where(is_inside[:, None], place - corner, np.nan)

        offsets = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None]  # (4, 1, 2)
        weights = np.where(offsets, share, 1 - share).prod(axis=-1)
        rows, columns = np.moveaxis(corner + offsets, -1, 0)
        return cls(*(values.reshape(4, *latitude.shape) for values in (rows, columns, weights)))

    @property
    def box(self) -> tuple[slice, slice]:
        """The rows and the columns of the file that are needed."""
        rows = slice(int(self.rows.min()), int(self.rows.max()) + 1)
        columns = slice(int(self.columns.min()), int(self.columns.max()) + 1)
        return rows, columns

    def take(self, values: Floats) -> Floats:
        """Sample values whose last two axes are cut to the `box`. Those become latitudes and longitudes."""
        corners = values[..., self.rows - self.rows.min(), self.columns - self.columns.min()]
        return (corners * self.weights).sum(axis=-3)


def regular_axes(latitude_deg: Floats, longitude_deg: Floats) -> tuple[Floats, Floats]:
    """Choose latitudes and longitudes that span a projected grid, about as far apart as its own nodes."""
    are_angles = (abs(latitude_deg) <= 90.001).all() and (abs(longitude_deg) <= 720).all()
    if min(latitude_deg.shape) < 2 or not are_angles:
        raise InputError("The model's latitudes or longitudes are garbled.", "Download the file again.")

    row, column = (np.array(latitude_deg.shape) - 1) // 2
    cell = np.s_[row : row + 2, column : column + 2]
    corners = _on_sphere(latitude_deg[cell], longitude_deg[cell])
    diagonal_deg = np.degrees(np.linalg.norm(corners[1, 1] - corners[0, 0]))
    step_deg = max(diagonal_deg / np.sqrt(2), 0.005)
    narrowing = max(np.cos(np.radians(latitude_deg[row, column])), 0.2)

    def spanning(values_deg: Floats, step_deg: float) -> Floats:
        step_deg = round(step_deg, 3)
        counts = np.arange(np.ceil(values_deg.min() / step_deg), np.floor(values_deg.max() / step_deg) + 1)
        return (step_deg * counts).round(4)

    middle_deg = (longitude_deg[row, column] + 180) % 360 - 180
    beside_middle_deg = middle_deg + (longitude_deg - middle_deg + 180) % 360 - 180
    return spanning(latitude_deg, step_deg), spanning(beside_middle_deg, step_deg / narrowing)


def nearest_unmasked(latitudes_deg: Floats, longitudes_deg: Floats, is_masked: np.ndarray) -> tuple[Ints, Floats]:
    """Find each node's nearest unmasked node, and the distance to it in km. The nodes are numbered row by row."""
    from scipy.spatial import KDTree

    places = _on_sphere(*np.meshgrid(latitudes_deg, longitudes_deg, indexing="ij")).reshape(-1, 3)
    unmasked = np.flatnonzero(~is_masked)
    chord, nearest = KDTree(places[unmasked]).query(places)
    return unmasked[nearest], 6371 * chord


def _on_sphere(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """Unit vectors, shape (..., 3)."""
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    across = np.cos(latitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)], axis=-1)
