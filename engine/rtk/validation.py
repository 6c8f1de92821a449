"""The gain as a surveyor counts it: each left-out station plays a rover, with its nearest base and with a virtual one.

The network has fixed the station's integers, so the errors of its double differences are known. With T that of the
ionosphere-free phase, I that of the ionosphere on L1, and m the code's measured multipath, a carrier f has

    phase = T − (f₁/f)² I,        code = T + (f₁/f)² I + m
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Bools, Columns, Floats, Ints, groups, labels, nearest, rms
from engine.core.threads import in_threads
from engine.gnss.observations import Observations
from engine.gnss.systems import Constellation, carriers_of, satellite_label
from engine.rtk.corrections import rows_in_common
from engine.rtk.ionosphere.rays import L1_HZ, IonosphereRays
from engine.rtk.ionosphere.validation import IonosphereErrors
from engine.rtk.rover import FEWEST_SATELLITES, MASK, fix_each_epoch
from engine.station.combinations import pair_numbers
from engine.validation.errors import CrossValidationErrors

#: The two cases, in the order of their axis.
BASES = ("nearest", "virtual")
#: A fix that is further off than this rests on wrong integers, or is of no use to a surveyor.
RIGHT_HORIZONTAL_M = 0.10
RIGHT_VERTICAL_M = 0.20
#: The code's multipath is measured against a running median over this many samples on either side.
_MULTIPATH_HALF_WIDTH = 20


@dataclass
class RoverFixes(Columns):
    """The plain rover's solutions, with one row for each left-out station and epoch."""

    user: Ints
    #: For each of BASES; the error is east, north and up.
    is_fixed: Bools  # (epochs, 2)
    error_m: Floats  # (epochs, 2, 3)

    @classmethod
    def none(cls) -> "RoverFixes":
        return cls(np.zeros(0, int), np.zeros((0, len(BASES)), bool), np.zeros((0, len(BASES), 3)))


def is_right(is_fixed: Bools, error_m: Floats) -> Bools:
    """Flag the fixes that lie near the truth. `error_m` is east, north and up, shape (epochs, 3)."""
    horizontal_m = np.hypot(error_m[:, 0], error_m[:, 1])
    return is_fixed & (horizontal_m <= RIGHT_HORIZONTAL_M) & (abs(error_m[:, 2]) <= RIGHT_VERTICAL_M)


def score_fixes(is_fixed: Bools, error_m: Floats) -> dict[str, float | None]:
    """Give the shares of the epochs that are fixed rightly and wrongly, and the RMS error of the right ones."""
    horizontal_m = np.hypot(error_m[:, 0], error_m[:, 1])
    right = is_right(is_fixed, error_m)
    return {
        "fixed_fraction": round(float(right.mean()), 4),
        "wrong_fraction": round(float((is_fixed & ~right).mean()), 4),
        "horizontal_mm": round(1000 * rms(horizontal_m[right]), 1) if right.any() else None,
        "vertical_mm": round(1000 * rms(error_m[right, 2]), 1) if right.any() else None,
    }


@dataclass
class _DoubleDifferences(Columns):
    time: Floats
    user: Ints
    satellite: Ints
    highest: Ints
    #: Shape (rows, bases, carriers).
    phase_m: Floats
    code_m: Floats


def play_rovers(
    rays: IonosphereRays,
    ionosphere: IonosphereErrors,
    troposphere: CrossValidationErrors,
    observations: Sequence[Observations],
) -> RoverFixes:
    """Solve each left-out station as a rover, at the epochs that both validations scored.

    With a virtual station, a rover is left with the tables' corrected errors. `observations` are by station.
    """
    user_ray = rays.find(ionosphere.time, ionosphere.user, ionosphere.satellite)
    ionosphere = ionosphere[rays.elevation[user_ray] >= MASK]

    ionosphere_rows, troposphere_rows = rows_in_common(ionosphere, troposphere)
    ionosphere = ionosphere[ionosphere_rows]
    troposphere_m = np.column_stack([troposphere.by_method["raw"], troposphere.corrected])  # (rows, bases)
    troposphere_m = troposphere_m[troposphere_rows]
    if not len(ionosphere):
        return RoverFixes.none()

    # The rovers use the constellation that the most of them have, and GPS if it is as good as any.
    group = rays.clock_group_of(ionosphere.satellite)
    users_by_group = [len(np.unique(ionosphere.user[group == number])) for number in range(group.max() + 1)]
    is_used = group == np.argmax(users_by_group)
    link = satellite_label(int(ionosphere.satellite[is_used][0]))
    carriers = carriers_of(link)
    pair = pair_numbers([link]).item()
    table = _on_carriers(ionosphere[is_used], troposphere_m[is_used], carriers, observations)

    # Epochs with equally many satellites are solved together.
    epochs = groups(labels(table.user, table.time))
    sizes = sorted({len(rows) for rows in epochs if len(rows) + 1 >= FEWEST_SATELLITES})
    batches = [np.array([rows for rows in epochs if len(rows) == size]) for size in sizes]  # (epochs, differences)
    parts = in_threads(lambda epoch_rows: _solve(table[epoch_rows], rays, pair), batches)
    return RoverFixes.join([RoverFixes.none(), *parts])


def _on_carriers(
    ionosphere: IonosphereErrors,
    troposphere_m: Floats,
    carriers: Constellation,
    observations: Sequence[Observations],
) -> _DoubleDifferences:
    factors = (L1_HZ / np.array(carriers.frequencies_hz)) ** 2
    on_l1_m = np.column_stack([ionosphere.raw_m, ionosphere.corrected_m])
    ionosphere_m = on_l1_m[..., None] * factors  # (rows, bases, carriers)

    # A virtual station has the multipath of the nearest base, which is its master.
    multipath_m = np.zeros((len(ionosphere), 2))
    for rows in groups(ionosphere.user):
        differences = ionosphere[rows]
        at_user_m = _multipath_difference_m(observations[differences.user[0]], differences)
        at_base_m = _multipath_difference_m(observations[differences.base[0]], differences)
        multipath_m[rows] = at_user_m - at_base_m

    return _DoubleDifferences(
        time=ionosphere.time,
        user=ionosphere.user,
        satellite=ionosphere.satellite,
        highest=ionosphere.highest,
        phase_m=troposphere_m[..., None] - ionosphere_m,
        code_m=troposphere_m[..., None] + ionosphere_m + multipath_m[:, None],
    )


def _multipath_difference_m(observations: Observations, differences: IonosphereErrors) -> Floats:
    """Difference one station's code multipath between each row's satellite and the highest; shape (rows, 2)."""
    time = np.tile(differences.time, 2)
    satellite = np.append(differences.satellite, differences.highest)
    of_satellite_m, of_highest_m = np.split(_multipath_m(observations, time, satellite), 2)
    return of_satellite_m - of_highest_m


def _multipath_m(observations: Observations, time: Floats, satellite: Ints) -> Floats:
    """Measure both codes' multipath, shape (rays, 2): Pᵢ − λᵢ φᵢ − 2 (f₁/fᵢ)² I less its median; zero if unknown."""
    numbers, column = np.unique(satellite, return_inverse=True)
    links = [satellite_label(number) for number in numbers.tolist()]
    carriers = carriers_of(links[0])
    tracked = observations if set(links) <= set(observations.satellites) else observations.on_links(links)
    column = np.array([tracked.satellites.index(link) for link in links])[column]

    # The samples around each ray.
    offsets = np.arange(-_MULTIPATH_HALF_WIDTH, _MULTIPATH_HALF_WIDTH + 1)
    rows = nearest(tracked.times, time)[:, None] + offsets
    rows = rows.clip(0, len(tracked.times) - 1)
    phase_cycles = tracked.phase_cycles[rows, column[:, None]]  # (rays, samples, 2)
    code_m = tracked.code_m[rows, column[:, None]]

    ionosphere_m = phase_cycles @ np.array(carriers.ionosphere_per_cycle)  # on the first carrier
    factors = (carriers.frequencies_hz[0] / np.array(carriers.frequencies_hz)) ** 2
    phase_m = phase_cycles * carriers.wavelengths_m
    combination_m = code_m - phase_m - 2 * factors * ionosphere_m[..., None]

    # Sorting puts the missing samples last.
    middle = np.isfinite(combination_m).sum(axis=1, keepdims=True) // 2
    median_m = np.take_along_axis(np.sort(combination_m, axis=1), middle, axis=1)[:, 0]
    return np.nan_to_num(combination_m[:, _MULTIPATH_HALF_WIDTH] - median_m)


def _solve(epochs: _DoubleDifferences, rays: IonosphereRays, pair: int) -> RoverFixes:
    """Solve epochs with equally many satellites. The columns have the shape (epochs, double differences, ...)."""
    satellites = np.column_stack([epochs.highest[:, 0], epochs.satellite])
    rows = rays.find(epochs.time[:, :1], epochs.user[:, :1], satellites)
    fixes = fix_each_epoch(
        azimuth=rays.azimuth[rows].astype(float),
        elevation=rays.elevation[rows].astype(float),
        pair=pair,
        phase_m=np.moveaxis(epochs.phase_m, 1, -1),
        code_m=np.moveaxis(epochs.code_m, 1, -1),
    )
    return RoverFixes(user=epochs.user[:, 0], is_fixed=fixes.is_fixed, error_m=fixes.error_m)
