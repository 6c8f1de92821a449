"""What a prediction rests on: delays beyond the a-priori model, at sites and along rays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.atmosphere.mapping import niell_wet
from engine.core.arrays import Bools, Columns, Floats, Ints, Texts
from engine.geodesy.frames import local_axes, on_ground, to_geodetic

ZENITH = 0  # in place of a satellite's number
ABSOLUTE = -1  # in place of a clock's number


@dataclass
class Sites(Columns):
    name: Texts
    position: Floats
    #: A known weakness of the site, such as an uncalibrated antenna, as an error in zenith delay.
    sigma_m: Floats


@dataclass
class Readings(Columns):
    """Observed delays in order of time. A zenith delay is a ray straight up with no satellite."""

    time: Floats
    site: Ints
    satellite: Ints
    azimuth: Floats
    elevation: Floats
    value_m: Floats
    #: The error that the source states; 0 for rays, whose noise is part of the covariance.
    sigma_m: Floats
    #: Readings of one epoch with the same number share an unknown offset, such as a receiver's clock.
    clock: Ints

    @classmethod
    def zenith(
        cls, time: Floats, site: Ints | int, value_m: Floats, sigma_m: Floats, clock: int = ABSOLUTE
    ) -> "Readings":
        """The finite ones among the values."""
        ones = np.ones(len(time), int)
        table = cls(
            time, site * ones, ZENITH * ones, 0.0 * ones, np.pi / 2 * ones, value_m, sigma_m * ones, clock * ones
        )
        return table[np.isfinite(value_m + sigma_m)]


@dataclass
class Sights(Columns):
    """Rays as the covariance sees them. Arrays may have leading axes for many epochs."""

    #: The point on the ellipsoid, from the network's centre; and the height above the network's.
    ground_km: Floats
    height_km: Floats
    #: How far the ray has moved sideways for each unit that it has risen, as an Earth-fixed vector.
    lean: Floats
    mapping: Floats
    #: The site's number, or -1 anywhere else.
    site: Ints
    satellite: Ints


@dataclass
class Evidence:
    sites: Sites
    readings: Readings

    def __post_init__(self) -> None:
        if (np.diff(self.readings.time) < 0).any():
            self.readings = self.readings[np.argsort(self.readings.time, kind="stable")]

    @cached_property
    def epochs(self) -> Floats:
        return np.unique(self.readings.time)

    @cached_property
    def ground_km(self) -> Floats:
        return on_ground(self.sites.position) / 1000

    @cached_property
    def has_rays(self) -> bool:
        return bool((self.readings.satellite != ZENITH).any())

    @cached_property
    def centre(self) -> tuple[Floats, float]:
        return np.median(self.ground_km, axis=0), float(np.median(to_geodetic(self.sites.position).height))

    def sights(self, position: Floats, site: Ints, satellite: Ints, azimuth: Floats, elevation: Floats) -> Sights:
        latitude, _, height = to_geodetic(position)
        sideways = np.stack([np.sin(azimuth), np.cos(azimuth)], -1) / np.tan(elevation)[..., None]
        lean = np.einsum("...i,...ij->...j", sideways, local_axes(position)[..., :2, :])
        centre_km, centre_height = self.centre
        floats = (
            on_ground(position) / 1000 - centre_km,
            (height - centre_height) / 1000,
            lean,
            niell_wet(elevation, latitude),
        )
        ground_km, height_km, lean, mapping = (array.astype(np.float32) for array in floats)
        return Sights(ground_km, height_km, lean, mapping, site, satellite)

    def batch(self, epochs: Ints, members: Ints) -> "Batch":
        """The readings of these sites at these epochs, one epoch in each row, padded to equal length."""
        starts, ends = (np.searchsorted(self.readings.time, self.epochs[epochs], side) for side in ("left", "right"))
        is_member = np.isin(np.arange(len(self.sites)), members)
        rows = starts[:, None] + np.arange((ends - starts).max())
        kept = rows < ends[:, None]
        kept[kept] = is_member[self.readings.site[rows[kept]]]
        order, valid = packed(kept)
        readings = self.readings[np.where(valid, np.take_along_axis(rows, order, 1), starts[:, None])]
        position = self.sites.position[readings.site]
        sights = self.sights(position, readings.site, readings.satellite, readings.azimuth, readings.elevation)
        return Batch(readings, sights, valid)


@dataclass
class Batch:
    """Every array has the shape (epochs, readings[, 3])."""

    readings: Readings
    sights: Sights
    valid: Bools


def packed(chosen: Bools) -> tuple[Ints, Bools]:
    """Along the last axis: the places of the true entries, padded to equal length, and which are real."""
    count = chosen.sum(axis=-1)
    width = max(int(count.max(initial=0)), 1)
    return np.argsort(~chosen, axis=-1, kind="stable")[..., :width], np.arange(width) < count[..., None]
