"""Elevation models as GeoTIFF, on a grid of latitude and longitude."""

import io

import numpy as np
import tifffile

from engine.core.errors import InputError
from engine.formats.document import Document
from engine.geodesy.terrain import Terrain

_MOST_PIXELS = 400_000_000
#: Maps are far coarser than this, so a larger model is thinned.
_KEPT_SIDE = 2000
_GEOGRAPHIC, _PIXEL_IS_POINT, _NO_DATA_TAG = 2, 2, 42113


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
    with tifffile.TiffFile(io.BytesIO(document.data)) as file:
        page, keys = file.pages.first, file.geotiff_metadata or {}
        if keys.get("GTModelTypeGeoKey") != _GEOGRAPHIC or "ModelPixelScale" not in keys or len(page.shape) != 2:
            raise document.error(
                "The image is not one band of heights on a grid of latitude and longitude.",
                "Convert it, for example with gdalwarp -t_srs EPSG:4326.",
            )
        if page.size > _MOST_PIXELS:
            raise document.error(f"The model has over {_MOST_PIXELS:,} cells.", "Resample it to a coarser grid.")
        stride = -(-max(page.shape) // _KEPT_SIDE)
        heights = page.asarray()[::stride, ::stride].astype(np.float32)
        no_data = float(page.tags.valueof(_NO_DATA_TAG) or "nan")
    heights[(heights == no_data) | ~((heights > -500) & (heights < 9000))] = np.nan
    column, row, _, longitude, latitude, _ = keys["ModelTiepoint"][:6]
    step = np.array(keys["ModelPixelScale"][:2], float)
    centre = 0.0 if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT else 0.5
    corner = np.array([longitude + (centre - column) * step[0], latitude - (centre - row) * step[1]])
    if not (step > 0).all():
        raise ValueError("no cell size")
    return Terrain(heights, corner, step * stride)
