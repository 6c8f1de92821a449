"""What a rover may expect of a virtual station at a place and a time, before any file is made."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Columns, Floats, Ints, Texts, groups, nearest
from engine.core.checkpoints import checkpoint
from engine.gnss.points import Points
from engine.prediction.field import Field
from engine.rtk.masters import NO_MASTER, masters_at
from engine.rtk.rover import FEWEST_SATELLITES, MASK
from engine.rtk.session import RtkSession
from engine.rtk.shrinkage import IONOSPHERE, TROPOSPHERE

#: Up to these sigmas of what is left, a rover fixes in most epochs, and in some. They are a tenth and a sixth of a
#: cycle on L1; docs/rover-accuracy.md shows how RTKLIB fares in each class.
LIKELY_M = 0.02
POSSIBLE_M = 0.032
#: From the best to the worst.
CHANCES = ("likely", "possible", "unlikely", "none")
_PLACES_AT_ONCE = 30


@dataclass
class Outlook(Columns):
    """One row for each place or time. The sigmas are for a typical double difference on L1; NaN with no master."""

    master: Ints
    #: The number of satellites above the rover's mask that the network has fixed at the master.
    satellites: Ints
    troposphere_m: Floats
    ionosphere_m: Floats

    @property
    def left_m(self) -> Floats:
        return np.hypot(self.troposphere_m, self.ionosphere_m)

    @property
    def chance(self) -> Texts:
        """One of CHANCES."""
        rank = np.searchsorted([LIKELY_M, POSSIBLE_M], self.left_m)
        is_served = np.isfinite(self.left_m) & (self.satellites >= FEWEST_SATELLITES)
        return np.where(is_served, np.array(CHANCES)[rank], "none")


def look_out(field: Field, session: RtkSession, positions: Floats, time: float, unhealthy: Collection[str]) -> Outlook:
    """Compute the outlook for positions of shape (places, 3), at the session's epoch that is nearest to the time."""
    rays = session.ionosphere.rays
    epoch = nearest(rays.epochs, np.array([time]))
    epoch_time = rays.epochs[epoch[0]]
    master = masters_at(session, positions, epoch, unhealthy)[:, 0]
    if abs(epoch_time - time) > rays.step_s or not field.slant:
        master[:] = NO_MASTER

    outlook = Outlook(
        master=master,
        satellites=np.zeros(len(master), int),
        troposphere_m=np.full(len(master), np.nan),
        ionosphere_m=np.full(len(master), np.nan),
    )
    for places in groups(master):
        # The sky is taken as the master sees it, highest satellite first.
        rows = rays.find(epoch_time, master[places[0]], rays.satellites)
        sky = rays[rows[rows >= 0]]
        sky = sky[np.argsort(-sky.elevation)]
        sky = sky[sky.elevation >= MASK]
        differences = _differences(sky.clock_group)
        if not len(differences):
            continue

        outlook.satellites[places] = len(sky)
        for part in np.array_split(places, 1 + len(places) // _PLACES_AT_ONCE):
            checkpoint()
            rover_rays = Points(
                time=np.full(len(part) * len(sky), epoch_time),
                position=positions[part].repeat(len(sky), axis=0),
                satellite=np.tile(sky.satellite.astype(int), len(part)),
                azimuth=np.tile(sky.azimuth.astype(float), len(part)),
                elevation=np.tile(sky.elevation.astype(float), len(part)),
            )
            outlook.troposphere_m[part] = _troposphere_m(field, rover_rays, differences)

            # The satellites' errors in the ionosphere are independent of each other.
            sigma_m = session.ionosphere.predict(rover_rays).sigma_m.reshape(len(part), -1)  # (places, satellites)
            variance_m2 = sigma_m**2 @ abs(differences).T  # (places, differences)
            outlook.ionosphere_m[part] = np.sqrt(variance_m2.mean(axis=1))

        # The part of a correction that is not applied stays in the double differences too.
        distance_km = np.linalg.norm(positions[places] - session.markers[master[places[0]]], axis=1) / 1000
        withheld_m = session.shrinkage(distance_km).withheld_m
        outlook.troposphere_m[places] = np.hypot(outlook.troposphere_m[places], withheld_m[:, TROPOSPHERE])
        outlook.ionosphere_m[places] = np.hypot(outlook.ionosphere_m[places], withheld_m[:, IONOSPHERE])
    return outlook


def _differences(clock_group: Ints) -> Floats:
    """Build the matrix that differences each satellite against the first of its constellation, by rows."""
    _, first, group = np.unique(clock_group, return_index=True, return_inverse=True)
    identity = np.eye(len(clock_group))
    return np.delete(identity - identity[first[group]], first, axis=0)


def _troposphere_m(field: Field, rays: Points, differences: Floats) -> Floats:
    """Compute each place's RMS sigma of the tropospheric differences. The rays are in order of place."""
    assert field.slant
    satellite_count = differences.shape[1]
    place_count = len(rays) // satellite_count

    # Each place's own block of the covariance C.
    between_places_m2 = field.slant.covariance(rays).reshape(-1, satellite_count, place_count, satellite_count)
    covariance_m2 = np.einsum("pipj->pij", between_places_m2)

    # The diagonal of D C Dᵀ.
    variance_m2 = np.vecdot(differences @ covariance_m2, differences)  # (places, differences)
    return np.sqrt(variance_m2.mean(axis=1).clip(min=0))
