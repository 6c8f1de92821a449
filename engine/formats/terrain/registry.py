"""The formats of elevation models."""

from engine.formats.format import Format, one
from engine.formats.terrain.geotiff import is_tiff, read_terrain
from engine.formats.terrain.srtm import is_srtm, read_srtm
from engine.geodesy.terrain import Terrain

FORMATS = [
    Format("GeoTIFF", is_tiff, one("terrain", read_terrain)),
    Format("SRTM", is_srtm, one("terrain", read_srtm)),
]
CONTENTS = (Terrain,)
