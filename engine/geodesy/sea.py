"""The sea's surface, which takes the place of the sea floor in an elevation model."""

import numpy as np
from scipy.ndimage import label, maximum_filter

from engine.core.arrays import Bools, Floats
from engine.geodesy.boxes import Box
from engine.geodesy.geography import is_lake, is_land

#: The Caspian Sea and the depression around it. Its surface lies below that of the oceans.
_CASPIAN = Box(44.0, 56.0, 36.0, 51.0)
_CASPIAN_SURFACE_M = -28.0
#: The bundled coast counts the Caspian as a lake. It is the only large one in this box.
_CASPIAN_SHORES = Box(46.6, 55.0, 36.5, 47.2)
#: Land behind dikes lies down to 7 m below the sea. A hollow that is deeper than this and open to the sea is its floor.
DEEPEST_POLDER_M = 10.0
#: The bundled coast is compared with a model in at most this many rows and columns.
_COAST_CELLS = 1000
#: That coast cuts off inlets and harbours, so a hollow within 2 km of its sea counts as open to it.
_COAST_ERROR_DEG = 0.02
#: It also lacks the narrow arms of fjords, which lie poleward of this latitude, and reach this far beyond its sea.
_FJORD_LATITUDE_DEG = 41.0
_FJORD_REACH_DEG = 0.5
#: Eastern Patagonia has no fjords, but dry hollows near the coast, down to the 105 m of the Gran Bajo de San Julián.
_DRY_COAST = Box(-70.0, -62.0, -52.0, -41.0)


def sea_surface_m(latitude: Floats, longitude: Floats) -> Floats:
    """Give the height above sea level that the sea's surface would have at places in degrees."""
    return np.where(_holds(_CASPIAN, latitude, longitude), np.float32(_CASPIAN_SURFACE_M), np.float32(0))


def _holds(box: Box, latitude: Floats, longitude: Floats) -> Bools:
    is_in_rows = (latitude > box.south) & (latitude < box.north)
    return is_in_rows & ((longitude - box.west) % 360 <= box.east - box.west)


def flood(heights_m: Floats, latitude: Floats, longitude: Floats) -> None:
    """Raise the sea floor to the surface, in place. The heights are above sea level, shape (rows, columns).

    The places, in degrees, broadcast to that shape. The bundled coast is kilometres off in bays and fjords, so it only
    says where the sea begins. From there the sea fills all that is connected and lies below its surface. A depression
    inland, such as the Dead Sea's, keeps its heights. On a coast with fjords, a hollow that is deep for the most part
    needs no connection, since the model's edge or a sill may part it from the sea.
    """
    surface_m = sea_surface_m(latitude, longitude)
    is_deep = heights_m < surface_m - DEEPEST_POLDER_M
    every = tuple(slice(None, None, -(-side // _COAST_CELLS)) for side in heights_m.shape)
    places = np.broadcast_to(latitude, heights_m.shape)[every], np.broadcast_to(longitude, heights_m.shape)[every]
    is_by_the_caspian = _holds(_CASPIAN_SHORES, *places)
    if not (is_deep.any() or is_by_the_caspian.any()):
        return

    # Number the hollows from 1, and count the cells of each.
    is_hollow = heights_m < surface_m
    hollow, count = label(is_hollow, np.ones((3, 3)))
    cells = np.bincount(hollow[is_hollow], minlength=count + 1)
    deep_cells = np.bincount(hollow[is_deep], minlength=count + 1)

    def reaches(is_there: Bools) -> Bools:
        return np.bincount(hollow[every][is_there], minlength=count + 1) > 0

    # The Caspian has no polders, and its north is shallow throughout.
    has_floor = (deep_cells > 0) | reaches(is_by_the_caspian)
    has_floor[0] = False
    is_flooded = has_floor & reaches(_is_near_the_sea(*places, _COAST_ERROR_DEG))

    may_be_fjord = (deep_cells > cells / 2) & ~is_flooded & reaches(_may_have_fjords(*places))
    if may_be_fjord.any():
        is_flooded |= may_be_fjord & reaches(_is_near_the_sea(*places, _FJORD_REACH_DEG))
    np.copyto(heights_m, surface_m, where=is_flooded[hollow])


def _may_have_fjords(latitude: Floats, longitude: Floats) -> Bools:
    is_dry = _holds(_DRY_COAST, latitude, longitude) | _holds(_CASPIAN, latitude, longitude)
    return (abs(latitude) > _FJORD_LATITUDE_DEG) & ~is_dry


def _is_near_the_sea(latitude: Floats, longitude: Floats, reach_deg: float) -> Bools:
    """Tell which places lie at sea by the bundled coast, or within so many degrees of latitude of it."""
    narrowing = np.cos(np.radians(min(float(abs(latitude).max()), 80)))
    axes, nearest, window = [], [], []
    for degrees, margin_deg in ((latitude, reach_deg), (longitude, reach_deg / narrowing)):
        ends = degrees.min() - margin_deg, degrees.max() + margin_deg
        axis, step_deg = np.linspace(*ends, _COAST_CELLS, retstep=True)
        axes.append(axis)
        nearest.append(np.rint((degrees - axis[0]) / step_deg).astype(int))
        window.append(2 * int(margin_deg / step_deg) + 1)

    is_sea = ~is_land(*axes)
    is_by_the_caspian = _holds(_CASPIAN_SHORES, axes[0][:, None], axes[1])
    if is_by_the_caspian.any():
        is_sea |= is_by_the_caspian & is_lake(*axes)
    return maximum_filter(is_sea, window)[tuple(nearest)]
