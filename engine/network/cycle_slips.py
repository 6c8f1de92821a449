"""Join arcs again where the whole cycles lost between them are beyond doubt, most often none.

Receivers flag many losses of lock that lost nothing, and an arc of a few minutes is too short to
fix. Three steps measure each break: in the geometry-free phase, in the wide lane, and in the
ionosphere-free misclosure, from which the other rays remove both clocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.core.arrays import Floats, Ints, nearest
from engine.gnss.systems import CONSTELLATIONS
from engine.network.arcs import Arcs, Tracks
from engine.network.rays import SAME_EPOCH_S, Rays
from engine.network.sky import Sky

_LONGEST_GAP_S = 300.0
#: The best pair of integers must fit within this χ², and beat the next by odds of 1000 to 1.
_FIT, _MARGIN = 16.0, 2 * np.log(1000)
#: How far a satellite's clock wanders from its product in one epoch, where no neighbour shows it.
_CLOCK_STEP_M = 0.025
_WAVELENGTHS = np.array([system.wavelengths_m for system in CONSTELLATIONS.values()])
_IONOSPHERE = np.array([system.ionosphere_per_cycle for system in CONSTELLATIONS.values()])
_FACTORS = np.array([system.ionosphere_free for system in CONSTELLATIONS.values()])


@dataclass
class ArcBreaks:
    """What mending needs of one station's rays at every epoch, kept small."""

    #: The change of each misclosure since the epoch before, less the receiver's clock; NaN at breaks.
    steps: Floats
    arcs: Arcs
    #: For each arc: its satellite and system, the epochs on both sides of its break, and the step there.
    satellite: Ints
    system: Ints
    before: Ints
    after: Ints
    step_m: Floats
    elevation: Floats

    @classmethod
    def of(cls, rays: Rays, tracks: Tracks, sky: Sky) -> "ArcBreaks":
        misclosure, arc, elevation = np.full((3, len(sky.times), len(sky.satellites)), np.nan)
        at = (rays.epoch, rays.satellite)
        misclosure[at] = rays.misclosure_m
        arc[at] = rays.arc
        elevation[at] = rays.elevation
        steps = np.diff(misclosure, axis=0, prepend=np.nan)
        steps[np.diff(arc, axis=0, prepend=np.nan) != 0] = np.nan
        clock = np.where(np.isfinite(steps).sum(axis=1) >= 3, _median(steps, axis=1), np.nan)
        arcs = tracks.arcs
        names = [tracks.satellites[column] for column in arcs.column]
        satellite = np.array([sky.satellites.index(name) for name in names])
        ends = tracks.times[np.array([arcs.row_before, arcs.first_row])]
        before, after = epochs = nearest(sky.times, ends)
        step_m = misclosure[after, satellite] - misclosure[before, satellite] - _sum(clock, before, after)
        usable = (abs(sky.times[epochs] - ends) < SAME_EPOCH_S).all(axis=0) & (arcs.row_before >= 0)
        usable &= (ends[1] - ends[0] <= _LONGEST_GAP_S) & (_sum(np.isnan(clock), before, after) == 0)
        return cls(
            (steps - clock[:, None]).astype(np.float32),
            arcs,
            satellite,
            np.array([list(CONSTELLATIONS).index(name[0]) for name in names]),
            before,
            after,
            np.where(usable, step_m, np.nan),
            elevation[after, satellite],
        )


def satellite_clock_steps(stations: Sequence[ArcBreaks]) -> Floats:
    """What the unbroken rays of all stations share, shape (times, satellites)."""
    return _median(np.array([station.steps for station in stations]), axis=0).astype(float)


def repair_slips(rays: Rays, breaks: ArcBreaks, clock_steps: Floats) -> tuple[Rays, int]:
    """The rays with their arcs joined where that is sure, and the number of real slips among them."""
    span = (breaks.before, breaks.after, breaks.satellite)
    unseen = _sum(np.isnan(clock_steps), *span)
    noise = np.hypot(0.006, 0.004 / np.sin(np.maximum(breaks.elevation, 0.02)))
    sigma_m = np.sqrt(noise**2 * np.maximum(breaks.after - breaks.before, 1) + unseen.clip(0) * _CLOCK_STEP_M**2)
    steps = np.column_stack([breaks.step_m - _sum(clock_steps, *span), breaks.arcs.step])
    cycles = _lost_cycles(steps, np.column_stack([sigma_m, breaks.arcs.step_sigma]), breaks.system)
    joined = np.isfinite(cycles[:, 0])
    arc = np.cumsum(~joined) - 1
    total = np.cumsum(np.nan_to_num(cycles), axis=0)
    offset = total - total[np.flatnonzero(~joined)][arc]
    metres = (offset * (_WAVELENGTHS * _FACTORS)[breaks.system]).sum(axis=1)
    slipped = (cycles + np.diff(breaks.arcs.removed_cycles, axis=0, prepend=0) != 0).any(axis=1)
    mended = replace(
        rays,
        arc=arc[rays.arc],
        misclosure_m=rays.misclosure_m - metres[rays.arc],
        ionosphere_m=rays.ionosphere_m - (offset * _IONOSPHERE[breaks.system]).sum(axis=1)[rays.arc],
        wide_lane_cycles=rays.wide_lane_cycles - (offset @ [1, -1])[rays.arc],
    )
    return mended, int((slipped & np.isfinite(breaks.step_m)).sum())


def _lost_cycles(steps: Floats, sigma: Floats, system: Ints) -> Floats:
    """The integers on both carriers that explain each row's three steps; NaN unless only one pair does."""
    wavelength = _WAVELENGTHS[system]
    per_cycle = np.stack([wavelength * _FACTORS[system], wavelength * [1, -1], 0 * wavelength + [1, -1]], 1)
    known = np.isfinite(steps + sigma).all(axis=1)
    design = (per_cycle / sigma[..., None])[known]
    observed = (steps / sigma)[known]
    floats = np.einsum("nij,nj->ni", np.linalg.pinv(design), observed)
    # For each wide lane near the float one, the two nearest counts of cycles common to both carriers.
    wide = np.rint(floats @ [1, -1])[:, None] + np.repeat(np.arange(-3, 4), 2)
    rest = observed[:, None] + wide[..., None] * design[:, None, :, 1]
    common = design.sum(axis=2)[:, None]
    first = np.floor((rest * common).sum(axis=2) / (common**2).sum(axis=2)) + np.tile([0, 1], 7)
    misfit = np.square(rest - first[..., None] * common).sum(axis=2)
    row = np.arange(len(wide))
    best = misfit.argmin(axis=1)
    ranked = np.sort(misfit, axis=1)
    sure = (ranked[:, 0] < _FIT) & (ranked[:, 1] - ranked[:, 0] > _MARGIN)
    cycles = np.full((len(steps), 2), np.nan)
    cycles[np.flatnonzero(known)[sure]] = np.column_stack([first[row, best], (first - wide)[row, best]])[sure]
    return cycles


def _sum(steps: Floats, before: Ints, after: Ints, *columns: Ints) -> Floats:
    """The steps from one epoch to another added up, with NaN as zero."""
    total = np.nancumsum(steps, axis=0)
    return total[after, *columns] - total[before, *columns]


def _median(values: Floats, axis: int) -> Floats:
    """Of those that are not NaN, which sort last. NumPy's nanmedian is several times as slow on short rows."""
    ordered = np.sort(values, axis)
    count = np.isfinite(values).sum(axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, index, axis).squeeze(axis) for index in ((count - 1) // 2, count // 2))
    return (low + high) / 2
