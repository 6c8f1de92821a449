"""The delay on a grid of latitude and longitude."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.core.threads import in_threads
from engine.geodesy.frames import to_cartesian
from engine.geodesy.geoid import undulation
from engine.geodesy.terrain import Terrain
from engine.gnss.points import Points
from engine.pipeline.result import Result
from engine.prediction.field import Field, Prediction

MOST_CELLS = 1_000_000
_CELLS_AT_ONCE = 8000
#: The name of each layer, and the field of a prediction that holds it.
LAYERS = {
    "zwd": ("Zenith wet delay", "zwd_m"),
    "ztd": ("Zenith total delay", "ztd_m"),
    "pwv": ("Precipitable water", "pwv_m"),
    "residual": ("Delay beyond the model", "residual_m"),
    "zwd_sigma": ("Sigma of the wet delay", "zwd_sigma_m"),
    "ztd_sigma": ("Sigma of the total delay", "ztd_sigma_m"),
}


@dataclass
class Grid:
    """The centres of the cells in degrees, both ascending. Longitudes run on past 180 where they must."""

    latitude: Floats
    longitude: Floats
    #: Ellipsoidal, shape (latitudes, longitudes).
    height: Floats
    #: In words: where the heights come from.
    surface: str

    @classmethod
    def over(
        cls,
        result: Result,
        cells: int = 80,
        height: float | None = None,
        terrain: Terrain | None = None,
        bounds: tuple[float, float, float, float] | None = None,
    ) -> "Grid":
        """About square cells, `cells` of them along the longer side, over the network or the given box.

        A given height goes before the terrain. With neither, it is the stations' median height.
        """
        west, east, south, north = bounds or result.summary["bounds"].values()
        east += 360 * (east < west)
        if not (-90 <= south < north <= 90 and 0 < east - west <= 360):
            raise InputError("The bounds make no box.", "Give west, east, south and north in degrees.")
        sides = np.array([north - south, (east - west) * max(np.cos(np.radians((north + south) / 2)), 0.05)])
        rows, columns = np.maximum(np.rint(cells * sides / sides.max()), 2).astype(int).tolist()
        if rows * columns > MOST_CELLS:
            raise InputError(f"The grid would have {rows * columns:,} cells.", f"Ask for at most {MOST_CELLS:,}.")
        latitude, longitude = (
            a + (np.arange(n) + 0.5) * (b - a) / n for a, b, n in ((south, north, rows), (west, east, columns))
        )
        level = result.summary["map_height"] if height is None else height
        if terrain is None or height is not None:
            return cls(
                latitude, longitude, np.full((rows, columns), float(level)), f"{level:,.0f} m above the ellipsoid"
            )
        place = np.radians(np.meshgrid(latitude, longitude, indexing="ij"))
        heights = np.nan_to_num(terrain.at(*place)) + undulation(*place)
        return cls(latitude, longitude, heights.clip(-500), "the terrain, and sea level where the model has none")

    @cached_property
    def positions(self) -> Floats:
        latitude, longitude = np.radians(np.meshgrid(self.latitude, self.longitude, indexing="ij"))
        return to_cartesian(latitude, longitude, self.height).reshape(-1, 3)


@dataclass
class Map:
    grid: Grid
    time: float
    anchor: str
    prediction: Prediction
    #: From 1 among the stations to 0 where the network knows nothing, in the grid's shape.
    support: Floats

    @classmethod
    def of(cls, source: Result | Field, grid: Grid, time: float) -> "Map":
        field = source.field_at(time) if isinstance(source, Result) else source
        bands = np.array_split(grid.positions, -(-len(grid.positions) // _CELLS_AT_ONCE))
        prediction = Prediction.join(
            in_threads(lambda positions: source.predict(Points.zenith(time, positions)), bands)
        )
        return cls(
            grid, time, field.anchor, prediction, field.footprint.support(grid.positions).reshape(grid.height.shape)
        )

    def __getitem__(self, layer: str) -> Floats:
        """In metres, south row first."""
        return getattr(self.prediction, LAYERS[layer][1]).reshape(self.grid.height.shape)
