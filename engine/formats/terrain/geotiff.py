"""Elevation models as GeoTIFF, on a grid of latitude and longitude."""

import io

import numpy as np

from engine.core.errors import InputError
from engine.formats.document import Document
from engine.formats.terrain.heights import to_terrain
from engine.geodesy.terrain import Terrain

_MOST_PIXELS = 400_000_000
#: Values of GeoTIFF's keys, and the number of GDAL's tag.
_GEOGRAPHIC = 2
_PIXEL_IS_POINT = 2
_NO_DATA_TAG = 42113


def is_tiff(document: Document) -> bool:
    return document.data.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def read_terrain(document: Document) -> Terrain:
    try:
        return _read(document)
    except InputError:
        raise
    except Exception as error:  # each codec reports damage in its own way
        raise document.error("The TIFF file is damaged.", "Download or export it again.") from error


def _read(document: Document) -> Terrain:
    import tifffile  # on demand, as it is slow to load

    with tifffile.TiffFile(io.BytesIO(document.data)) as file:
        page = file.pages.first
        keys = file.geotiff_metadata or {}
        if keys.get("GTModelTypeGeoKey") != _GEOGRAPHIC or "ModelPixelScale" not in keys or len(page.shape) != 2:
            raise document.error(
                "The image is not one band of heights on a grid of latitude and longitude.",
                "Convert it, for example with gdalwarp -t_srs EPSG:4326.",
            )
        if page.size > _MOST_PIXELS:
            raise document.error(f"The model has over {_MOST_PIXELS:,} cells.", "Cut it into tiles.")
        values = page.asarray()
        no_data = float(page.tags.valueof(_NO_DATA_TAG) or "nan")

    step_deg = np.array(keys["ModelPixelScale"][:2], float)
    if not (step_deg > 0).all():
        raise ValueError("no cell size")

    # The tie point gives the place of one pixel: of its centre, or else of its north-west corner.
    column, row, _, longitude, latitude, _ = keys["ModelTiepoint"][:6]
    to_centre = 0.0 if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT else 0.5
    west_deg = longitude + (to_centre - column) * step_deg[0]
    north_deg = latitude - (to_centre - row) * step_deg[1]
    if not (abs(north_deg) <= 91 and abs(west_deg) <= 361):
        raise ValueError("no place on the Earth")

    return to_terrain(document, values, np.array([west_deg, north_deg]), step_deg, no_data)
