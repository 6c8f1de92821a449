"""Least-squares collocation: the delay beyond the model, and its error, at any point, time and direction.

With l the observed delays, C their covariance (clocks included), and p the points,

    ŝ    = C_pl C⁻¹ l                    Zhang's 4.53
    C_ss = C_pp − C_pl C⁻¹ C_lp          Zhang's 4.43

Where the covariance has time in it, l is a window of several epochs, and the same two lines give the delay between
epochs and after the last one. Otherwise l is one epoch.

Any other linear predictor G C⁻¹ l has the error covariance C_pp − G C⁻¹ (2 C_pl − G)ᵀ, made symmetric. That gives
inverse-distance weighting a sigma too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from engine.core.arrays import Bools, Floats, Ints, groups, labels
from engine.core.checkpoints import checkpoint
from engine.covariance.data import NO_SITE, ZENITH, CollocationData, RayGeometry
from engine.covariance.model import Covariance, Schedule
from engine.covariance.motion import Motion
from engine.covariance.outliers import Outliers, Solution
from engine.covariance.pairs import Pairs
from engine.covariance.windows import WindowShape
from engine.geodesy.frames import on_ground
from engine.geodesy.time import HOUR
from engine.gnss.points import Points
from engine.prediction.epochs import brackets, window_weights
from engine.prediction.patches import Patches
from engine.prediction.solver import Snapshot, Solver

#: A covariance with no time in it lets the zenith delay change as this random walk, in m/√s, away from its epochs.
USUAL_RANDOM_WALK = 0.005 / np.sqrt(HOUR)
#: A point this near to a station is that station, and shares its own errors.
_SAME_PLACE_M = 10.0
#: The entries of C_pl that are worked out at once, and that fit in the processor's cache.
_ENTRIES_AT_ONCE = 150_000
#: Points in at least this many windows, with on average at most this many points in each, are a series through time.
_FEWEST_WINDOWS_IN_SERIES = 8
_MOST_POINTS_IN_SERIES = 4


class Estimate(NamedTuple):
    """The delay beyond the model along each ray."""

    value_m: Floats
    sigma_m: Floats


class _Placement(NamedTuple):
    """Where the points lie among the epochs and patches: one entry for each point, epoch and patch with any weight."""

    #: One for each point.
    rays: RayGeometry
    #: Shape (entries,): the point's row, the epoch's number, the patch's number, and the weight.
    row: Ints
    epoch: Ints
    patch: Ints
    weight: Floats


class _Share(NamedTuple):
    """Some of the points, and the weight that one patch's solution has in each."""

    rows: Ints
    weight: Floats
    #: The distinct rays, with their times counted as the snapshot's are, and which of them each point has.
    rays: RayGeometry
    ray: Ints | slice
    snapshot: Snapshot
    #: The solution has one case for all the points, or one case per point.
    solution: Solution


def idw_weights(distance_km: Floats) -> Floats:
    """Return the weights of inverse-distance weighting, before they are scaled to sum to one."""
    return 1 / (distance_km**2 + 1e-6)


@dataclass
class Predictor:
    data: CollocationData
    patches: Patches
    #: The covariance of each patch.
    schedules: list[Schedule]
    #: Take the inverse-distance mean of the stations' values, and only its error from the covariance.
    idw: bool = False
    #: The window's shape. It is chosen from the data unless it is given, and is stored with them.
    window: WindowShape | None = None

    def __post_init__(self) -> None:
        if self.window is None and self.has_time:
            self.window = WindowShape.of(self.data.epochs, len(self.patches.members[0]))

    @property
    def has_time(self) -> bool:
        """Whether the covariance has time in it."""
        return self.schedules[0].covariances[0].motion is not None

    def covers(self, time: Floats) -> Bools:
        return np.isfinite(brackets(self.data.epochs, time).age_s)

    def predict(self, points: Points, exclude_km: float | None = None) -> Estimate:
        """Predict the delay beyond the model, and its sigma. Every point needs a direction.

        With `exclude_km`, each point is predicted without the sites within that distance of it.
        """
        value_m = np.zeros(len(points))
        sigma_m = np.zeros(len(points))

        shares = self._shares(points) if exclude_km is None else self._shares_leaving_out(points, exclude_km)
        for rows, weight, rays, ray, snapshot, solution in shares:
            checkpoint()
            case_count, size = solution.alpha.shape
            by_case = (case_count, len(rows) // case_count, size)
            cross = _cross_covariance(snapshot.covariance, rays, snapshot.geometry)[ray].reshape(by_case)
            predictor = _idw_predictor(rays, snapshot)[ray].reshape(by_case) if self.idw else cross

            each_with_itself = Pairs(rays, rays, aligned=True)
            prior = snapshot.covariance.between(each_with_itself) + _noise_variance(snapshot.covariance, rays)
            explained = np.vecdot(solution.times_inverse(predictor), 2 * cross - predictor if self.idw else cross)

            # Neighbouring epochs and patches err alike, so their sigmas are averaged, and not their variances.
            np.add.at(value_m, rows, weight * np.matvec(predictor, solution.alpha).ravel())
            np.add.at(sigma_m, rows, weight * np.sqrt(np.maximum(prior[ray] - explained.ravel(), 0)))
        return Estimate(value_m, np.hypot(sigma_m, self._change_sigma_m(points)))

    def covariance(self, points: Points) -> Floats:
        """Compute the error covariance C_ss for a few points at one time, in m²."""
        change_m = self._change_sigma_m(points)
        total = np.outer(change_m, change_m)

        for rows, weight, rays, _, snapshot, solution in self._shares(points, at_once=len(points)):
            cross = _cross_covariance(snapshot.covariance, rays, snapshot.geometry)
            predictor = _idw_predictor(rays, snapshot) if self.idw else cross

            signal = snapshot.covariance.between(Pairs(rays, rays))
            prior = signal + np.diag(_noise_variance(snapshot.covariance, rays))
            explained = solution.times_inverse(predictor[None])[0] @ (2 * cross - predictor).T
            error_covariance = prior - (explained + explained.T) / 2

            total[np.ix_(rows, rows)] += np.sqrt(np.outer(weight, weight)) * error_covariance
        return total

    @cached_property
    def outliers(self) -> Outliers:
        """The delays that are weighted down. Each is tested in its own epoch's window and its site's own patch."""
        return self._solver.outliers(np.arange(len(self.data.epochs)))

    def outliers_at(self, epochs: Ints) -> Outliers:
        """Find at least the outliers of the epochs with these numbers, without going through a long run."""
        return self._solver.outliers(epochs) if self.has_time else self.outliers

    def motion_at(self, position: Floats, time: float) -> Motion | None:
        """Find how the weather moves near a place. None if the covariance has no time, or no data have shown it."""
        (patch,) = self.patches.owners(on_ground(position[None]) / 1000)
        motion = self.schedules[patch].at(time).motion
        return motion if motion and motion.velocity_sigma_km_h else None

    def for_planning(self, data: CollocationData, patches: Patches, schedules: list[Schedule]) -> "Predictor":
        """Make the same predictor for another network, whose sigmas alone matter. It looks for no outliers."""
        planned = Predictor(data, patches, schedules, self.idw, self.window)
        planned._solver = Solver(data, patches, schedules, self.window or WindowShape(), is_robust=False)
        return planned

    def _place(self, points: Points, site: Ints) -> _Placement:
        """Blend each point from the two epochs around it, in the patches near it. `site` is each point's site."""
        rays = self.data.ray_geometry(points.position, site, points.satellite, points.azimuth, points.elevation)

        centre_km, _ = self.data.centre
        in_time = brackets(self.data.epochs, points.time)
        time_weights = window_weights(self.data.epochs, points.time, in_time) if self.has_time else in_time.weights
        near_patches, patch_weights = self.patches.weights(rays.ground_km + centre_km)
        weights = time_weights[:, :, None] * patch_weights[:, None, :]  # (points, 2, patches)

        row, side, rank = np.nonzero(weights > 0)
        return _Placement(
            rays=rays,
            row=row,
            epoch=in_time.epochs[row, side],
            patch=near_patches[row, rank],
            weight=weights[row, side, rank],
        )

    def _shares(self, points: Points, at_once: int = 0) -> Iterator[_Share]:
        """Yield the solution of each patch and epoch, with the points in which it has a weight."""
        distance_m, nearest_site = self._site_tree.query(points.position, distance_upper_bound=_SAME_PLACE_M)
        site = np.where(distance_m < _SAME_PLACE_M, nearest_site, NO_SITE)
        placement = self._place(points, site)
        rays, row, epoch, patch, weight = placement
        by_window = groups(patch * len(self.data.epochs) + epoch)

        is_series = len(by_window) >= _FEWEST_WINDOWS_IN_SERIES and len(row) <= _MOST_POINTS_IN_SERIES * len(by_window)
        if is_series and self.has_time and not (at_once or self.idw):
            yield from self._shares_of_series(points, placement)
            return

        for entries in by_window:
            snapshot, solution = self._solver.at(int(patch[entries[0]]), int(epoch[entries[0]]))

            step = at_once or _ENTRIES_AT_ONCE // max(len(snapshot.geometry), 1) + 1
            for part in np.split(entries, range(step, len(entries), step)):
                rows = row[part]
                timed_rays = _timed(rays[rows], points.time[rows] - snapshot.starts)
                yield _Share(rows, weight[part], timed_rays, slice(None), snapshot, solution)

    def _shares_of_series(self, points: Points, placement: _Placement) -> Iterator[_Share]:
        """Give each point a solution of its own. Where there are few points to an epoch, that takes the least time."""
        rays, row, epoch, patch, weight = placement
        distinct_ray = labels(*points.position.T, points.satellite, points.azimuth, points.elevation)

        for in_patch in groups(patch):
            for places, snapshot, solution in self._solver.one_case_each(int(patch[in_patch[0]]), epoch[in_patch]):
                entries = in_patch[places]
                rows = row[entries]
                timed_rays, ray = _distinct_rays(rays, distinct_ray, rows, points.time[rows] - snapshot.starts)
                yield _Share(rows, weight[entries], timed_rays, ray, snapshot, solution)

    def _shares_leaving_out(self, points: Points, exclude_km: float) -> Iterator[_Share]:
        """Give each point a solution of its own, without the sites near it. Many epochs are solved together."""
        rays, row, epoch, patch, weight = self._place(points, site=np.full(len(points), NO_SITE))
        distinct_ray = labels(*points.position.T, points.satellite, points.azimuth, points.elevation)

        for in_patch in groups(patch):
            epochs = np.unique(epoch[in_patch])
            by_epoch = dict(zip(epochs.tolist(), groups(epoch[in_patch]), strict=True))

            for snapshot in self._solver.snapshots(int(patch[in_patch[0]]), epochs):
                # The entries of the snapshot's epochs, and the time of each within its window.
                entries = in_patch[np.concatenate([by_epoch[number] for number in snapshot.epochs.tolist()])]
                rows = row[entries]
                window = np.searchsorted(snapshot.epochs, epoch[entries])
                timed_rays, ray = _distinct_rays(rays, distinct_ray, rows, points.time[rows] - snapshot.starts[window])

                is_near = cdist(timed_rays.ground_km, snapshot.geometry.ground_km) <= exclude_km  # (rays, n)
                solution = self._solver.solution(snapshot, window, left_out=is_near[ray])
                yield _Share(rows, weight[entries], timed_rays, ray, snapshot, solution)

    def _change_sigma_m(self, points: Points) -> Floats:
        """Return the sigma added by the time from the nearest epochs. It is 0 if the covariance has time in it."""
        if self.has_time:
            return np.zeros(len(points))
        around, weights, age_s = brackets(self.data.epochs, points.time)
        held_s = np.vecdot(weights, abs(points.time[:, None] - self.data.epochs[around]))
        return USUAL_RANDOM_WALK * np.sqrt(np.minimum(age_s, held_s)) / np.sin(points.elevation)

    @cached_property
    def _site_tree(self) -> KDTree:
        return KDTree(self.data.sites.position)

    @cached_property
    def _solver(self) -> Solver:
        is_robust = self.has_time and not self.idw
        return Solver(self.data, self.patches, self.schedules, self.window or WindowShape(), is_robust)


def _timed(rays: RayGeometry, elapsed_s: Floats) -> RayGeometry:
    return replace(rays, time_h=(elapsed_s / HOUR).astype(np.float32))


def _distinct_rays(rays: RayGeometry, label: Ints, rows: Ints, elapsed_s: Floats) -> tuple[RayGeometry, Ints]:
    """Find the distinct rays of these rows, with their times in the window, and which of them each row has.

    A place's ray recurs in every window, and its covariances are then worked out once.
    """
    ray = labels(label[rows], elapsed_s)
    _, first = np.unique(ray, return_index=True)
    return _timed(rays[rows[first]], elapsed_s[first]), ray


def _idw_predictor(rays: RayGeometry, snapshot: Snapshot) -> Floats:
    """Compute G, shape (points, n): the inverse-distance mean of C_pl at the stations that have data."""
    observed = snapshot.geometry
    present = observed[snapshot.is_current[0]]
    predictor = np.zeros((len(rays), len(observed)))
    if not len(present):
        return predictor

    _, first_of_site = np.unique(present.site, return_index=True)
    stations = present[first_of_site]
    weight = idw_weights(Pairs(rays, stations).ground_distance_km.astype(float))  # (points, stations)
    weight /= weight.sum(axis=1, keepdims=True)

    if (observed.satellite == ZENITH).all() and not rays.any_slant:
        for rows in groups(rays.time_h):
            at_that_time = replace(stations, time_h=np.full(len(stations), rays.time_h[rows[0]]))
            predictor[rows] = weight[rows] @ _cross_covariance(snapshot.covariance, at_that_time, observed)
        return predictor

    # Each ray is moved to each station in turn, and keeps its direction.
    for number in range(len(stations)):
        station = stations[np.full(len(rays), number)]
        moved = replace(rays, ground_km=station.ground_km, height_km=station.height_km, site=station.site)
        predictor += weight[:, [number]] * _cross_covariance(snapshot.covariance, moved, observed)
    return predictor


def _cross_covariance(covariance: Covariance, rays: RayGeometry, observed: RayGeometry) -> Floats:
    """Compute C_pl, shape (points, n)."""
    pairs = Pairs(rays, observed)
    cross = covariance.between(pairs)

    noise = _noise_variance(covariance, rays)
    if noise.any():
        cross += noise[:, None] * (pairs.same_site & pairs.same_satellite)
    return cross


def _noise_variance(covariance: Covariance, rays: RayGeometry) -> Floats:
    """Return the noise variance of rays from a station, and 0 for rays from any other place.

    At a station, a satellite's correction is its measured misclosure, noise included (Zhang's 4.54).
    """
    if (rays.satellite == ZENITH).all():
        return np.zeros(len(rays))
    return np.where(rays.site == NO_SITE, 0.0, covariance.noise_variance(rays))
