"""The troposphere's correction between a master and a virtual station, and the test of both corrections.

At a station, the field answers with that station's own misclosure, noise included. The ionosphere-free noise is three
times a carrier's, and a correction that held it would add it to every carrier. So the air is predicted beside the
antenna, where the field gives the atmosphere alone.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, groups, labels
from engine.core.subtasks import in_subtasks, named_step
from engine.core.threads import in_threads
from engine.covariance.data import NO_SITE, RayGeometry, packed
from engine.covariance.model import Covariance
from engine.covariance.outliers import Solution
from engine.covariance.pairs import Pairs
from engine.covariance.system import System
from engine.geodesy.frames import distances_km, local_axes
from engine.gnss.points import Points
from engine.prediction.collocation import Predictor
from engine.prediction.patches import Patches
from engine.rtk.ionosphere.field import IonosphereField
from engine.rtk.ionosphere.validation import IonosphereErrors
from engine.rtk.shrinkage import IONOSPHERE, TROPOSPHERE, CorrectionSums
from engine.validation.errors import CrossValidationErrors
from engine.validation.users import in_chunks

#: Further than the 10 m within which the field takes a point for a station, and too near for the air to differ.
_BESIDE_M = 15.0
_PATCHES_PER_SUBTASK = 2


def air_difference_m(slant: Predictor, rays: Points, base: Points) -> Floats:
    """Predict the delay beyond the model along rays from one place, less that along the same rays from another."""
    ends = [
        replace(end, position=np.broadcast_to(_beside(slant, end.position[0]), end.position.shape))
        for end in (rays, base)
    ]
    at_place_m, at_base_m = np.split(slant.predict(Points.join(ends)).value_m, 2)
    return at_place_m - at_base_m


def _beside(slant: Predictor, place: Floats) -> Floats:
    """Move a place eastward until it is clear of every station."""
    east = local_axes(place)[0]
    while np.linalg.norm(slant.data.sites.position - place, axis=1).min() < _BESIDE_M:
        place = place + _BESIDE_M * east
    return place


@dataclass
class LeftOutCorrections:
    """What a virtual station at each left-out station would correct. The two tables have the same rows."""

    #: The antennas, shape (stations, 3).
    stations: Floats
    troposphere: CrossValidationErrors
    ionosphere: IonosphereErrors
    #: The whole predicted corrections of the troposphere and the ionosphere, shape (rows, 2).
    predicted_m: Floats

    @classmethod
    def of(
        cls,
        field: IonosphereField,
        ionosphere: IonosphereErrors,
        troposphere: CrossValidationErrors,
        slant: Predictor | None,
        exclude_km: float,
    ) -> "LeftOutCorrections":
        """Collect the double differences that both validations scored. `slant` is the run's own predictor."""
        ionosphere_rows, troposphere_rows = rows_in_common(ionosphere, troposphere)
        ionosphere = ionosphere[ionosphere_rows]
        troposphere = troposphere[troposphere_rows]

        # With no predictor, take the validation's own correction, which has the base's noise in it.
        troposphere_m = (troposphere.by_method["raw"] - troposphere.corrected).astype(float)
        if slant:
            rows_by_patch = groups(slant.patches.owners(slant.data.ground_km)[ionosphere.user])
            predict = partial(_air_in_patch_m, slant, field, exclude_km=exclude_km)
            predicted_m = in_subtasks(predict, [ionosphere[rows] for rows in rows_by_patch], size=_PATCHES_PER_SUBTASK)
            for rows, in_patch_m in zip(rows_by_patch, predicted_m, strict=True):
                troposphere_m[rows] = in_patch_m
        return cls(field.stations, troposphere, ionosphere, np.column_stack([troposphere_m, ionosphere.predicted_m]))

    def sums(self) -> CorrectionSums:
        troposphere, ionosphere = self.troposphere, self.ionosphere
        baseline_m = self.stations[ionosphere.user] - self.stations[ionosphere.base]
        return CorrectionSums.of(
            time=ionosphere.time,
            user=ionosphere.user,
            base=ionosphere.base,
            distance_km=np.linalg.norm(baseline_m, axis=1) / 1000,
            raw_m=np.column_stack([troposphere.by_method["raw"], ionosphere.raw_m]),
            predicted_m=self.predicted_m,
            sigma_m=np.column_stack([troposphere.sigma, ionosphere.sigma_m]),
        )

    def as_applied(self, exclude_km: float) -> tuple[IonosphereErrors, CrossValidationErrors]:
        """Give both tables with the errors that the shrunken corrections leave.

        A station's weights come from the baselines that have no end within `exclude_km` of it.
        """
        sums = self.sums()
        is_apart = distances_km(self.stations, self.stations) > exclude_km

        applied_m = self.predicted_m.copy()
        for rows in groups(self.ionosphere.user):
            user = self.ionosphere.user[rows[0]]
            others = sums[is_apart[user, sums.user] & is_apart[user, sums.base]]
            applied_m[rows] *= others.shrinkage(sums.distance_km[sums.user == user][:1]).weight

        return (
            replace(self.ionosphere, corrected_m=self.ionosphere.raw_m - applied_m[:, IONOSPHERE]),
            replace(self.troposphere, corrected=self.troposphere.by_method["raw"] - applied_m[:, TROPOSPHERE]),
        )


def rows_in_common(ionosphere: IonosphereErrors, troposphere: CrossValidationErrors) -> tuple[Ints, Ints]:
    """Find the rows, in each table, of the double differences that both have."""
    keys = labels(
        np.append(ionosphere.time, troposphere.time),
        np.append(ionosphere.user, troposphere.user),
        np.append(ionosphere.base, troposphere.reference),
        np.append(ionosphere.satellite, troposphere.satellite),
    )
    ionosphere_keys, troposphere_keys = np.split(keys, [len(ionosphere)])
    _, ionosphere_rows, troposphere_rows = np.intersect1d(ionosphere_keys, troposphere_keys, return_indices=True)
    return ionosphere_rows, troposphere_rows


@named_step("correct left-out stations")
def _air_in_patch_m(
    slant: Predictor, field: IonosphereField, differences: IonosphereErrors, exclude_km: float
) -> Floats:
    """Predict the troposphere in the double differences of one patch's users, as `_air_at_user_m` does for each.

    Plain collocation lets the users share each epoch's inverse, from which each one's own sites are then removed.
    """
    air_m = np.zeros(len(differences))
    users = groups(differences.user)
    if slant.idw or slant.has_time:
        for rows in users:
            air_m[rows] = _air_at_user_m(slant, field, differences[rows], exclude_km)
        return air_m

    data = slant.data
    (patch,) = slant.patches.owners(data.ground_km[differences.user[:1]])
    members = slant.patches.members[patch]
    schedule = slant.schedules[patch]
    epoch = np.searchsorted(data.epochs, differences.time)

    def predict(epochs: Ints) -> None:
        batch = data.at_epochs(epochs, members)
        covariance = schedule.at(data.epochs[epochs[0]])
        inverted = System(batch).solve(covariance, batch.valid)

        for user_rows in users:
            rows = user_rows[np.isin(epoch[user_rows], epochs)]
            if len(rows):
                is_near = _is_near(slant, differences.user[rows[0]], exclude_km)[batch.delays.site]
                alpha = Solution.leaving_out(inverted, np.arange(len(epochs)), is_near).alpha
                place = np.searchsorted(epochs, epoch[rows])
                air_m[rows] = _collocated_m(slant, field, differences[rows], place, covariance, batch.geometry, alpha)

    # The epochs of a chunk have one covariance.
    scored = np.unique(epoch)
    periods = groups(schedule.periods(data.epochs[scored]))
    in_threads(predict, [chunk for period in periods for chunk in in_chunks(data, members, scored[period])])
    return air_m


def _collocated_m(
    slant: Predictor,
    field: IonosphereField,
    differences: IonosphereErrors,
    place: Ints,
    covariance: Covariance,
    observed: RayGeometry,
    alpha: Floats,
) -> Floats:
    """Compute C_pl α for one user's double differences.

    `observed` and `alpha` have the shape (epochs, n), and `place` is each row's epoch on their first axis.
    """
    # Each epoch's distinct satellites, shape (epochs, most satellites). The padding repeats any of the rays.
    ray_place = np.tile(place, 2)
    ray = labels(ray_place, np.append(differences.satellite, differences.highest))
    _, first = np.unique(ray, return_index=True)
    distinct, is_ray = packed(ray_place[first] == np.arange(len(alpha))[:, None])

    ends_m = []
    for station in (differences.user[0], differences.base[0]):
        points = _rays_from(field, station, differences)[first[distinct]]
        position = np.broadcast_to(_beside(slant, field.stations[station]), points.position.shape)
        site = np.full(distinct.shape, NO_SITE)
        rays = slant.data.ray_geometry(position, site, points.satellite, points.azimuth, points.elevation)
        ends_m.append(np.matvec(covariance.between(Pairs(rays, observed)), alpha)[is_ray])

    of_satellite_m, of_highest_m = np.split((ends_m[0] - ends_m[1])[ray], 2)
    return of_satellite_m - of_highest_m


def _air_at_user_m(
    slant: Predictor, field: IonosphereField, differences: IonosphereErrors, exclude_km: float
) -> Floats:
    """Predict the troposphere in one user's double differences, without the sites within `exclude_km` of it.

    The covariance is the run's, since both ends must have the same one.
    """
    user, base = differences.user[0], differences.base[0]
    data = slant.data
    (patch,) = slant.patches.owners(data.ground_km[[user]])
    members = slant.patches.members[patch]
    others = members[~_is_near(slant, user, exclude_km)[members]]

    delays = data.delays[data.rows_of(others)]
    without = replace(
        slant,
        data=replace(data, delays=delays[np.isin(delays.time, differences.time)]),
        patches=Patches(data.ground_km[[user]], [others]),
        schedules=[slant.schedules[patch]],
    )

    air_m = air_difference_m(without, _rays_from(field, user, differences), _rays_from(field, base, differences))
    of_satellite_m, of_highest_m = np.split(air_m, 2)
    return of_satellite_m - of_highest_m


def _is_near(slant: Predictor, user: int, exclude_km: float) -> Bools:
    """Flag the sites within `exclude_km` of the user."""
    ground_m = slant.data.ground_km * 1000
    return distances_km(ground_m[[user]], ground_m)[0] <= exclude_km


def _rays_from(field: IonosphereField, station: Ints, differences: IonosphereErrors) -> Points:
    """List the station's rays to each row's satellite, and then those to the highest ones."""
    time = np.tile(differences.time, 2)
    satellite = np.append(differences.satellite, differences.highest)
    fixed = field.rays[field.rays.find(time, station, satellite)]
    position = np.broadcast_to(field.stations[station], (len(time), 3))
    return Points(time, position, satellite, fixed.azimuth.astype(float), fixed.elevation.astype(float))
