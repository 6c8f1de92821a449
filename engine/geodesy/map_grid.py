"""A raster's pixels in any projection, and their latitudes and longitudes."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.geodesy.boxes import METRES_PER_DEG, Box
from engine.geodesy.epsg import proj, system_of
from engine.geodesy.frames import to_cartesian

WGS84 = "EPSG:4326"
#: A datum that is this near to WGS 84 is taken for it: 3 m, which is a tenth of the finest global terrain's cell.
_SAME_PLACE_DEG = 3 / METRES_PER_DEG
#: A box is found from this many points along each side of the raster.
_POINTS_ALONG = 65
#: The ways in which a system's definition can name a file, which PROJ would open. The grid `@null` is built in.
_NAMES_A_FILE = re.compile(
    r"PARAMETERFILE|GEOIDMODEL|PROJ4_GRIDS|(grids|init|file|model)\s*=(?!@null[\s\"])", re.IGNORECASE
)
_REMEDY = "Give the file its system, for example with gdal_edit -a_srs EPSG:32616."


@dataclass(frozen=True)
class MapGrid:
    """Rows and columns of pixels, placed in a coordinate reference system by an affine transformation.

    Fractional indices count from the outer corner of the first pixel, whose centre is therefore (0.5, 0.5).
    """

    #: The horizontal system, as `EPSG:32616` or as WKT.
    crs: str
    #: (a, b, c, d, e, f), with x = a column + b row + c, and y = d column + e row + f. x is the easting or longitude.
    transform: tuple[float, ...]
    rows: int
    columns: int

    @classmethod
    def filling(cls, box: Box, rows: int, columns: int) -> "MapGrid":
        """Make the grid of latitude and longitude that fills a box, north row first."""
        east_step, north_step = (box.east - box.west) / columns, (box.north - box.south) / rows
        return cls(WGS84, (east_step, 0.0, box.west, 0.0, -north_step, box.north), rows, columns)

    @classmethod
    def covering(cls, box: Box, crs: str, pixel_m: float) -> "MapGrid":
        """Make a projected grid that covers a box. Its edges are multiples of the pixel, as those of HyP3 and OPERA."""
        system = system_of(crs)
        middle = ((box.south + box.north) / 2, (box.west + box.east) / 2)
        if system.areas and not any(area.holds(*middle, margin_deg=_margin_deg(middle[0])) for area in system.areas):
            zone = (32601 if middle[0] >= 0 else 32701) + int((middle[1] + 180) % 360 // 6)
            raise InputError(
                f"The bounds lie far outside the area of {system.code}, {system.name}.",
                f"Give the scene's own system. The UTM zone of the bounds is EPSG:{zone}.",
            )

        plane = cls(f"EPSG:{system.projected}", (1.0, 0.0, 0.0, 0.0, 1.0, 0.0), 1, 1)
        latitude = np.linspace(box.south, box.north, _POINTS_ALONG)
        longitude = np.linspace(box.west, box.east, _POINTS_ALONG)
        y, x = plane.indices(latitude[:, None], longitude)
        if not np.isfinite(x + y).all():
            raise InputError(f"{system.code} cannot show all of the bounds.", "Give the bounds of the scene.")

        step = pixel_m / plane.system.axis_info[0].unit_conversion_factor
        left, right = math.floor(x.min() / step), math.ceil(x.max() / step)
        bottom, top = math.floor(y.min() / step), math.ceil(y.max() / step)
        return cls(plane.crs, (step, 0.0, left * step, 0.0, -step, top * step), top - bottom, right - left)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @cached_property
    def system(self) -> Any:
        """The system as pyproj has it."""
        check_self_contained(self.crs)
        try:
            return proj().CRS.from_user_input(self.crs)
        except proj().exceptions.CRSError as error:
            raise InputError("The coordinate reference system is unknown.", _REMEDY) from error

    @cached_property
    def _to_degrees(self) -> Any:
        try:
            return proj().Transformer.from_crs(self.system, WGS84, always_xy=True)
        except proj().exceptions.ProjError as error:
            raise InputError("The coordinate reference system is not tied to the Earth.", _REMEDY) from error

    @cached_property
    def is_in_degrees(self) -> bool:
        """Whether the rows are parallels from the north and the columns meridians from the west, as WGS 84 has them."""
        a, b, c, d, e, f = self.transform
        if b or d or a <= 0 or e >= 0:
            return False
        if self.crs == WGS84:
            return True
        if not self.system.is_geographic:
            return False

        x, y = c + a * self.columns / 2, f + e * self.rows / 2
        longitude, latitude = self._to_degrees.transform(x, y)
        return bool(math.hypot((longitude - x + 180) % 360 - 180, latitude - y) < _SAME_PLACE_DEG)

    def places(self, row: Floats, column: Floats) -> tuple[Floats, Floats]:
        """Give the latitudes and longitudes in degrees at fractional indices; NaN where the projection has none.

        On a grid in degrees the latitudes have the shape of `row`, and the longitudes that of `column`.
        """
        a, b, c, d, e, f = self.transform
        if self.is_in_degrees:
            return e * row + f, a * column + c

        longitude, latitude = self._to_degrees.transform(a * column + b * row + c, d * column + e * row + f)
        is_on_earth = np.isfinite(longitude) & (abs(latitude) <= 90)
        return np.where(is_on_earth, latitude, np.nan), np.where(is_on_earth, longitude, np.nan)

    def indices(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        """Give the fractional rows and columns of places in degrees; NaN where the projection has none."""
        a, b, c, d, e, f = self.transform
        x, y = self._to_degrees.transform(*np.broadcast_arrays(longitude, latitude), direction="INVERSE")
        x, y = (np.where(np.isfinite(values), values, np.nan) for values in (x, y))
        if self.system.is_geographic:
            turn = 2 * np.pi / self.system.axis_info[0].unit_conversion_factor
            middle = c + (a * self.columns + b * self.rows) / 2
            x = middle + (x - middle + turn / 2) % turn - turn / 2

        determinant = a * e - b * d
        row = (a * (y - f) - d * (x - c)) / determinant
        column = (e * (x - c) - b * (y - f)) / determinant
        return row, column

    @cached_property
    def box(self) -> Box:
        """The box around all the pixels. Raises InputError if they have no place on the Earth."""
        a, b, _, d, e, _ = self.transform
        if not (np.isfinite(self.transform).all() and a * e != b * d):
            raise InputError("The pixels have no size.", "Export the file again.")

        row, column = np.linspace(0, self.rows, _POINTS_ALONG), np.linspace(0, self.columns, _POINTS_ALONG)
        latitude, longitude = self.places(row[:, None], column)
        if self.is_in_degrees:
            if abs(latitude).max() > 91 or abs(longitude[0]) > 361:
                raise InputError("The coordinates are declared as degrees, and lie off the Earth.", _REMEDY)
            south, north = np.clip([latitude.min(), latitude.max()], -90, 90).tolist()
            return Box(float(longitude[0]), float(longitude[-1]), south, north)

        box = box_around(latitude, longitude)
        pole_row, pole_column = self.indices(np.array([-90.0, 90.0]), np.zeros(2))
        is_in_rows = (pole_row > 0) & (pole_row < self.rows)
        has_south_pole, has_north_pole = is_in_rows & (pole_column > 0) & (pole_column < self.columns)
        if has_south_pole or has_north_pole:
            return Box(-180.0, 180.0, -90.0 if has_south_pole else box.south, 90.0 if has_north_pole else box.north)
        return box

    @property
    def pixel_m(self) -> float:
        """The side on the ground of a square with the area of the middle pixel."""
        row = self.rows / 2 + np.array([0.0, 1.0, 0.0])
        column = self.columns / 2 + np.array([0.0, 0.0, 1.0])
        latitude, longitude = self.places(row, column)
        first, *others = to_cartesian(np.radians(latitude), np.radians(longitude), 0.0)
        return math.sqrt(np.linalg.norm(np.cross(others[0] - first, others[1] - first)))


def check_self_contained(definition: str) -> None:
    if _NAMES_A_FILE.search(definition):
        raise InputError("The coordinate reference system depends on another file.", _REMEDY)


def _margin_deg(latitude_deg: float) -> float:
    """How far outside a projection's area a scene's middle may lie: a UTM zone's width at the equator, or more."""
    return min(6 / max(math.cos(math.radians(latitude_deg)), 0.01), 15)


def box_around(latitude: Floats, longitude: Floats) -> Box:
    """Find the box around places in degrees, which may lie across 180°. NaN in both marks no place."""
    south, north = _ends(latitude)
    west, east = _ends(longitude)
    if not math.isfinite(south + west):
        raise InputError("No pixel has a place on the Earth.", "Check the file's coordinates and their system.")

    # A jump in the longitudes is at 180°, or at 0° if they run to 360°.
    if east - west > 180:
        west, east = min(_ends(longitude % 360), _ends((longitude + 180) % 360 - 180), key=np.ptp)

    # A single row or column still needs a box with an area.
    return Box(west, max(east, west + 1e-4), south, max(north, south + 1e-4))


def _ends(values: Floats) -> tuple[float, float]:
    """Give the least and the greatest value that is not NaN, or NaN if there is none."""
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
