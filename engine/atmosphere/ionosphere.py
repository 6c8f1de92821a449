"""The ionosphere as a single thin layer."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Values

MEAN_RADIUS_KM = 6371.0
LAYER_HEIGHT_KM = 350.0
#: Group delay in metres is this, times the electron content in TEC units, over the frequency in Hz squared.
DELAY_PER_TEC = 40.3e16


class Pierced(NamedTuple):
    latitude: Floats
    longitude: Floats
    #: Slant over vertical electron content.
    mapping: Floats


def thin_shell_mapping(elevation: Values, height_km: float = LAYER_HEIGHT_KM) -> Floats:
    return 1 / np.sqrt(1 - (MEAN_RADIUS_KM / (MEAN_RADIUS_KM + height_km) * np.cos(elevation)) ** 2)


def pierce(latitude: Values, longitude: Values, azimuth: Values, elevation: Values) -> Pierced:
    """Where a ray from the ground meets the layer."""
    mapping = thin_shell_mapping(elevation)
    arc = np.pi / 2 - elevation - np.arccos(1 / mapping)
    north = np.arcsin(np.sin(latitude) * np.cos(arc) + np.cos(latitude) * np.sin(arc) * np.cos(azimuth))
    east = np.arctan2(
        np.sin(azimuth) * np.sin(arc) * np.cos(latitude), np.cos(arc) - np.sin(latitude) * np.sin(north)
    )
    return Pierced(north, longitude + east, mapping)
