"""Let a station play the user: predict its ionosphere from the others, and difference against the nearest of them."""

import dataclasses
from dataclasses import dataclass, replace

import numpy as np

from engine.atmosphere.ionosphere import thin_shell_mapping
from engine.core.arrays import Columns, Floats, Ints, groups, labels, rms
from engine.core.subtasks import in_subtasks, named_step
from engine.geodesy.frames import distances_km
from engine.gnss.points import Points
from engine.rtk.ionosphere.covariance import station_variance_m2
from engine.rtk.ionosphere.field import IonosphereField
from engine.rtk.ionosphere.rays import NO_RAY, IonosphereRays

_LOWEST_ELEVATION = np.radians(10.0)
#: The covariance is learned again for each user, from this many stations around it.
_STATIONS_AROUND = 12
#: All stations together are scored at about this many epochs, and each at a number between the other two.
_EPOCHS_IN_ALL = 600
_FEWEST_EPOCHS = 24
_MOST_EPOCHS = 120
_BAND_SIGMAS = 1.96
_USERS_PER_SUBTASK = 16


@dataclass
class IonosphereErrors(Columns):
    """Double differences on L1 from a left-out station to its nearest base, against its highest satellite."""

    time: Floats
    user: Ints
    base: Ints
    satellite: Ints
    #: Of the same constellation.
    highest: Ints
    raw_m: Floats
    #: Less the prediction, and that error's predicted sigma with the user's own noise.
    corrected_m: Floats
    sigma_m: Floats
    #: The predicted difference from the base, which a virtual station applies. It has none of the base's own errors.
    #: If it is left out, it is the prediction less the base's measurement.
    predicted_m: Floats = dataclasses.field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not self.predicted_m.size:
            self.predicted_m = self.raw_m - self.corrected_m

    @classmethod
    def none(cls) -> "IonosphereErrors":
        nothing = np.zeros(0)
        numbers = np.zeros(0, int)
        return cls(nothing, numbers, numbers, numbers, numbers, nothing, nothing, nothing)

    def score(self) -> dict[str, float]:
        """Score the errors. The table must not be empty."""
        raw_m = rms(self.raw_m)
        corrected_m = rms(self.corrected_m)
        return {
            "count": len(self),
            "raw_mm": round(1000 * raw_m, 1),
            "corrected_mm": round(1000 * corrected_m, 1),
            "improvement": round(1 - corrected_m / raw_m, 3) if raw_m else 0.0,
            "coverage_95": round(float(np.mean(abs(self.corrected_m) <= _BAND_SIGMAS * self.sigma_m)), 3),
        }


def cross_validate(
    field: IonosphereField, exclude_km: float, times: dict[int, Floats] | None = None
) -> IonosphereErrors:
    """Leave out each station in turn. It and those within `exclude_km` serve neither prediction nor covariance.

    `times` are, by station, the epochs to choose from. By default they are all that it has.
    """
    users = np.flatnonzero(field.fixed_counts.any(axis=0))
    test = _Test(
        field=field,
        exclude_km=exclude_km,
        times=times or {},
        users=users,
        rows_by_station={int(field.rays.station[rows[0]]): rows for rows in groups(field.rays.station)},
    )
    errors = in_subtasks(test.at_user, users.tolist(), size=_USERS_PER_SUBTASK)
    return IonosphereErrors.join([IonosphereErrors.none(), *errors])


@dataclass
class _Test:
    field: IonosphereField
    exclude_km: float
    times: dict[int, Floats]
    #: The stations that have fixed rays, and each one's rows in the field's.
    users: Ints
    rows_by_station: dict[int, Ints]

    @named_step("validate the ionosphere")
    def at_user(self, user: int) -> IonosphereErrors:
        field = self.field
        (distance_km,) = distances_km(field.stations[[user]], field.stations)
        others = self.users[distance_km[self.users] > self.exclude_km]
        others = others[np.argsort(distance_km[others])][:_STATIONS_AROUND]
        if not len(others):
            return IonosphereErrors.none()

        base = int(others[0])
        in_common = field.rays.epochs[field.fixed_counts[:, [user, base]].all(axis=1)]
        if user in self.times:
            in_common = np.intersect1d(in_common, self.times[user])
        if not len(in_common):
            return IonosphereErrors.none()

        epoch_count = int(np.clip(_EPOCHS_IN_ALL / len(self.users), _FEWEST_EPOCHS, _MOST_EPOCHS))
        scored = in_common[np.linspace(0, len(in_common) - 1, epoch_count).round().astype(int)]
        others_rows = np.sort(np.concatenate([self.rows_by_station[other] for other in others.tolist()]))
        without = IonosphereField.fit(field.stations, field.rays[others_rows])
        user_rays = field.rays[self.rows_by_station[user]]
        return _errors(without, user_rays[np.isin(user_rays.time, scored)], base)


def _errors(without: IonosphereField, user_rays: IonosphereRays, base: int) -> IonosphereErrors:
    """Compute the double differences' errors for a user whose rays took no part in the field `without`."""
    elevation = user_rays.elevation.astype(float)
    position = without.stations[user_rays.station]
    azimuth = user_rays.azimuth.astype(float)
    from_user = Points(user_rays.time, position, user_rays.satellite, azimuth, elevation)

    # A virtual station applies the difference from the base. A ray that the base lacks is its own second end.
    at_base = without.rays.find(user_rays.time, np.array(base), user_rays.satellite)
    has_base = at_base != NO_RAY
    base_rays = without.rays[at_base]
    from_base = replace(
        from_user,
        position=np.where(has_base[:, None], without.stations[base], position),
        azimuth=np.where(has_base, base_rays.azimuth, azimuth),
        elevation=np.where(has_base, base_rays.elevation, elevation),
    )
    predicted, difference = without.predict_with_difference(from_user, from_base)
    difference_m = np.where(has_base, difference.delay_m, np.nan)

    raw_m = np.where(has_base, user_rays.fixed_m - base_rays.fixed_m, np.nan)
    error_m = user_rays.fixed_m - predicted.delay_m
    noise_m2 = station_variance_m2(without.variances_m2, thin_shell_mapping(elevation), elevation)
    variance_m2 = predicted.sigma_m**2 + noise_m2

    # For each ray, the row of the highest one that shares its epoch and its receiver's clock.
    clock = labels(user_rays.time, user_rays.clock_group)
    highest_first = np.lexsort((-elevation, clock))
    _, first = np.unique(clock[highest_first], return_index=True)
    highest = highest_first[first][clock]

    table = IonosphereErrors(
        time=user_rays.time,
        user=user_rays.station.astype(int),
        base=np.full(len(user_rays), base),
        satellite=user_rays.satellite.astype(int),
        highest=user_rays.satellite[highest].astype(int),
        raw_m=raw_m - raw_m[highest],
        corrected_m=error_m - error_m[highest],
        sigma_m=np.sqrt(variance_m2 + variance_m2[highest]),
        predicted_m=difference_m - difference_m[highest],
    )
    return table[np.isfinite(table.raw_m) & (elevation >= _LOWEST_ELEVATION) & (table.satellite != table.highest)]
