"""An InSAR scene: the place, the height and the look direction of each pixel.

A scene of 250 km at 90 m has eight million pixels. They are worked out once for all dates, and kept in a scratch file
in bands of rows.
"""

import io
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.exports.request import Progress, Request
from engine.exports.scenes.heights import height_warnings
from engine.formats.scenes.geometry import Geometry
from engine.formats.terrain.heights import HEIGHT_RANGE_M, keep_surface
from engine.geodesy.geoid import from_sea_level, undulation
from engine.geodesy.ground import Ground, describe, ground_at
from engine.geodesy.sea import DEEPEST_POLDER_M
from engine.geodesy.terrain import Mosaic, Terrain

_PIXELS_AT_ONCE = 250_000
#: The sample of the pixels has about this many rows and columns.
_SAMPLE_SIDE = 50


class Band(NamedTuple):
    """Consecutive rows of a scene. The arrays broadcast to (rows, columns)."""

    #: In degrees. On a grid in degrees, their shapes are (rows, 1) and (columns,).
    latitude: Floats
    longitude: Floats
    #: Above sea level; NaN for a pixel that has no place, height or incidence angle.
    heights_m: Floats
    #: 1 / cos(incidence), which is 1 for zenith delays.
    mapping: Floats


class Scene:
    """The pixels of a geometry. Without heights they lie on the terrain, and without angles they look straight up."""

    def __init__(
        self,
        geometry: Geometry,
        terrain: Terrain | Mosaic | None,
        scratch: IO[bytes],
        progress: Callable[[float], None],
    ) -> None:
        self.geometry = geometry
        self.box = geometry.box
        self.low_m, self.high_m = np.inf, -np.inf
        #: The counts of pixels whose heights come from each terrain, and of those that get no delay.
        self.uploaded_cells = self.bundled_cells = self.void_cells = 0
        self._terrain = Mosaic.of([terrain]) if isinstance(terrain, Terrain) else terrain
        self._scratch = scratch

        rows, columns = geometry.shape
        step = max(_PIXELS_AT_ONCE // columns, 1)
        self.band_rows = [slice(first, min(first + step, rows)) for first in range(0, rows, step)]
        for band_rows in self.band_rows:
            progress(band_rows.start / rows)
            self._keep(self._band(band_rows))
        if geometry.heights_m is not None and (self.low_m < -DEEPEST_POLDER_M or self.high_m >= HEIGHT_RANGE_M[1]):
            self._keep_surface()

        if self.void_cells == rows * columns:
            raise InputError(
                "No pixel has a place, a height and an incidence angle.", "Check the geometry.", file=geometry.name
            )
        self._sample = self._sampled()

    @classmethod
    def of(cls, request: Request, scratch: IO[bytes], progress: Progress) -> "Scene":
        """Make a request's scene, which counts for as much progress as one date."""
        steps = len(request.asked_times) + 1
        return cls(
            request.geometry, request.terrain, scratch, lambda share: progress("Reading the terrain", share / steps)
        )

    @property
    def surface(self) -> str:
        """Say where the heights come from."""
        if self.geometry.heights_m is None:
            return describe(self.uploaded_cells, self.bundled_cells)
        return describe_heights(self.geometry)

    @property
    def warnings(self) -> list[str]:
        """Warn if the geometry's own heights are plainly not those of the ground."""
        if self.geometry.heights_m is None:
            return []
        latitude, longitude, heights_m = self._sample[:3]
        return height_warnings(latitude, longitude, heights_m, self._terrain)

    def bands(self) -> Iterator[tuple[slice, Band]]:
        """Yield the bands in the file's order, each with its rows."""
        self._scratch.seek(0)
        for rows in self.band_rows:
            yield rows, Band(*(np.load(self._scratch) for _ in Band._fields))

    def sample(self) -> tuple[Floats, Floats]:
        """Give an even sample of the valid pixels: Earth-fixed positions, shape (pixels, 3), and 1 / cos(incidence)."""
        latitude, longitude, heights_m, mapping = self._sample[:4]
        return from_sea_level(np.radians(latitude), np.radians(longitude), heights_m), mapping

    def look_at(self, latitude: Floats, longitude: Floats) -> tuple[Floats, float | None]:
        """Give the incidence at places in degrees, and the scene's mean azimuth if it is known; both in radians.

        The incidence is a plane that is fitted to the pixels, since the places may lie beside them.
        """
        sampled_latitude, sampled_longitude, _, mapping, azimuth_deg = self._sample
        incidence = np.arccos(1 / mapping)
        middle = np.array([sampled_latitude.mean(), sampled_longitude.mean()])
        offsets = np.column_stack([sampled_latitude, sampled_longitude]) - middle
        slopes = np.linalg.lstsq(offsets, incidence - incidence.mean(), rcond=1e-3)[0]
        fitted = incidence.mean() + slopes[0] * (latitude - middle[0]) + slopes[1] * (longitude - middle[1])

        azimuth = np.radians(azimuth_deg[np.isfinite(azimuth_deg)])
        resultant = np.exp(1j * azimuth).sum()
        mean_azimuth = float(np.angle(resultant) % (2 * np.pi)) if len(azimuth) else None
        return fitted.clip(incidence.min(), incidence.max()), mean_azimuth

    def _keep(self, band: Band) -> None:
        for values in band:
            # NumPy would write to a real file by itself, and then not say why a write failed.
            buffer = io.BytesIO()
            np.save(buffer, values)
            self._scratch.write(buffer.getbuffer())
        self.low_m = float(np.fmin.reduce(band.heights_m, axis=None, initial=self.low_m))
        self.high_m = float(np.fmax.reduce(band.heights_m, axis=None, initial=self.high_m))
        self.void_cells += int(np.isnan(band.heights_m).sum())

    def _keep_surface(self) -> None:
        """Take the sea floor and the impossible values out of the geometry's heights. That needs the whole scene."""
        bands = [band for _, band in self.bands()]
        latitude = np.vstack([band.latitude for band in bands])
        longitude = bands[0].longitude if bands[0].longitude.ndim == 1 else np.vstack([b.longitude for b in bands])
        heights_m = np.vstack([band.heights_m for band in bands])
        keep_surface(heights_m, latitude, longitude)

        self.low_m, self.high_m, self.void_cells = np.inf, -np.inf, 0
        self._scratch.seek(0)
        for rows, band in zip(self.band_rows, bands, strict=True):
            self._keep(band._replace(heights_m=heights_m[rows]))

    def _band(self, rows: slice) -> Band:
        geometry = self.geometry
        latitude, longitude = geometry.places(rows)

        # A pixel with no place is given one, so that it can be computed with the others.
        has_place = np.isfinite(latitude) & np.isfinite(longitude)
        if latitude.shape == longitude.shape:
            latitude = np.where(has_place, latitude, self.box.south)
            longitude = np.where(has_place, self.box.beside(longitude), self.box.west)

        if geometry.heights_m is None:
            heights_m = self._ground_m(latitude, longitude)
        elif geometry.is_ellipsoidal:
            heights_m = geometry.heights_m[rows] - undulation(np.radians(latitude), np.radians(longitude))
        else:
            heights_m = geometry.heights_m[rows]

        incidence_deg = np.zeros(1) if geometry.incidence_deg is None else geometry.incidence_deg[rows]
        mapping = 1 / np.cos(np.radians(incidence_deg))
        heights_m = np.where(has_place & np.isfinite(mapping), heights_m, np.nan)

        # Single precision places a pixel within 2 m, in a field that is smooth over kilometres.
        if latitude.shape == longitude.shape:
            latitude, longitude = latitude.astype(np.float32), longitude.astype(np.float32)
        return Band(latitude, longitude, heights_m.astype(np.float32), mapping.astype(np.float32))

    def _ground_m(self, latitude: Floats, longitude: Floats) -> Floats:
        if longitude.ndim == 1:
            ground = Ground.on_grid(latitude[::-1, 0], longitude, self._terrain)
            heights_m, is_uploaded, is_bundled = ground.heights_m[::-1], ground.is_uploaded, ground.is_bundled
        else:
            heights_m, is_uploaded, is_bundled = ground_at(latitude, longitude, self._terrain)

        self.uploaded_cells += int(is_uploaded.sum())
        self.bundled_cells += int(is_bundled.sum())
        return heights_m

    def _sampled(self) -> Floats:
        """Sample the valid pixels, shape (5, pixels): the fields of a band, and the azimuth in degrees."""
        rows, columns = self.geometry.shape
        azimuth_deg = self.geometry.azimuth_deg

        # A scene that is mostly void is sampled more densely.
        side = round(_SAMPLE_SIDE / np.sqrt(1 - self.void_cells / (rows * columns)))
        on_row, on_column = np.zeros(rows, bool), np.zeros(columns, bool)
        on_row[np.linspace(0, rows - 1, side).round().astype(int)] = True
        on_column[np.linspace(0, columns - 1, side).round().astype(int)] = True

        parts, first_valid = [], None
        for band_rows, band in self.bands():
            layers = np.broadcast_arrays(*band, np.nan if azimuth_deg is None else azimuth_deg[band_rows])
            is_valid = np.isfinite(band.heights_m)
            is_taken = is_valid & on_row[band_rows, None] & on_column
            parts.append(np.array([layer[is_taken] for layer in layers], float))
            if first_valid is None and is_valid.any():
                first_valid = np.array([layer[is_valid][:1] for layer in layers], float)

        sample = np.hstack(parts)
        return sample if sample.size or first_valid is None else first_valid


def describe_heights(geometry: Geometry) -> str:
    return f"the geometry's own heights, taken as above {'the ellipsoid' if geometry.is_ellipsoidal else 'sea level'}"
