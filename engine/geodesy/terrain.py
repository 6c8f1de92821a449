"""The height of the ground."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from engine.core.arrays import Floats


@dataclass(eq=False)
class Terrain:
    """Heights above sea level, north row first; NaN where the model has none."""

    heights_m: Floats
    #: The centre of the north-west cell and the size of a cell, each as longitude and latitude in degrees.
    corner_deg: Floats
    step_deg: Floats

    def at(self, latitude: Floats, longitude: Floats) -> Floats:
        """NaN outside the model."""
        half = self.step_deg[0] / 2
        column = ((np.degrees(longitude) - self.corner_deg[0] + half) % 360 - half) / self.step_deg[0]
        row = (self.corner_deg[1] - np.degrees(latitude)) / self.step_deg[1]
        inside = (row > -0.5) & (row < self.heights_m.shape[0] - 0.5) & (column < self.heights_m.shape[1] - 0.5)
        return np.where(inside, map_coordinates(self.heights_m, [row, column], order=1, mode="nearest"), np.nan)
