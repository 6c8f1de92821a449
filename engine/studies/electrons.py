"""Vertical electron content on one layer from the carrier phase (Petit, in Brunner 1988), and its delay on L1."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from engine.atmosphere.ionosphere import DELAY_PER_TEC, LAYER_HEIGHT_KM, MEAN_RADIUS_KM, pierce
from engine.core.arrays import Columns, Floats, Ints, Texts, groups, labels, nearest, robust_sigma
from engine.geodesy.frames import distances_km, to_geodetic
from engine.geodesy.time import DAY
from engine.gnss.orbits import PreciseOrbits
from engine.gnss.points import Points
from engine.gnss.systems import CONSTELLATIONS
from engine.network.solution import Misclosures
from engine.prediction.epochs import brackets
from engine.prediction.ionosphere.field import IonosphereField
from engine.prediction.ionosphere.rays import IonosphereRays
from engine.prediction.system import masked_inverse

#: Metres on the first carrier for one TEC unit.
L1_PER_TEC = DELAY_PER_TEC / CONSTELLATIONS["G"].frequencies_hz[0] ** 2
MAP_STEP_S = 900.0
#: Two passes cross where they are this near on the layer, as it stands under the Sun, and in time.
_CROSSING_KM, _CROSSING_S = 150.0, 1800.0
_SMOOTHING_KM, _SUPPORT_KM = 350.0, 700.0
#: Differences of slant delay grow in proportion to distance up to this scale, and more slowly beyond.
_SCALE_KM = 400.0
_LAYER_KM = MEAN_RADIUS_KM + LAYER_HEIGHT_KM


@dataclass
class Passes(Columns):
    """Slant electron content in TEC units, each pass with an unknown bias."""

    time: Floats
    station: Ints
    number: Ints
    latitude: Floats
    longitude: Floats  # without a jump within the network
    mapping: Floats
    tec: Floats
    #: The same from the code, which is noisy, and off by a satellite's and a receiver's bias that last all day.
    code_tec: Floats
    #: Names for those two biases.
    sender: Texts
    receiver: Texts


def _on_layer(latitude: Floats, longitude: Floats) -> Floats:
    return _LAYER_KM * np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
    )


def _rows(values: Floats, columns: Ints, size: int) -> sparse.csr_array:
    """A design matrix with the same number of entries in each row."""
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), size))


def level(passes: Passes) -> Floats:
    """The vertical content of each sample, with the biases that make the passes agree where they cross.

    Two passes that cross at different elevations share a vertical content and not a slant one, which
    gives the absolute level. The code keeps that level from drifting along the day's chain of passes.
    NaN for a pass that crosses none.
    """
    number = labels(passes.number)
    place = _on_layer(passes.latitude, passes.longitude + 2 * np.pi * passes.time / DAY)
    spots = np.column_stack([place / _CROSSING_KM, (passes.time - passes.time.min()) / _CROSSING_S])
    apart, other = KDTree(spots).query(spots, 40, distance_upper_bound=1.0)
    one = np.nonzero(np.isfinite(apart))[0]
    apart, other = apart[np.isfinite(apart)], other[np.isfinite(apart)]
    crossing = number[one] < number[other]
    one = one[crossing]
    other = other[crossing]
    weight = 1 / (0.1 + apart[crossing] ** 2)
    ends, count = np.column_stack([one, other]), number.max() + 1
    sender = count + labels(passes.sender)
    receiver = sender.max() + 1 + labels(passes.receiver)
    size = receiver.max() + 1
    design = _rows([1, -1] / passes.mapping[ends], number[ends], size)
    by_code = _rows(np.ones((len(passes), 3)), np.column_stack([number, sender, receiver]), size)
    offset = passes.tec - passes.code_tec
    # A sample is in many crossings, which share its error: all of them together weigh as much as its code.
    code_weight = passes.mapping**-2.0
    weight *= code_weight.sum() / max(weight.sum(), 1e-9)
    difference = (passes.tec / passes.mapping)[ends] @ [1, -1]
    design = sparse.vstack([design, by_code], format="csr")
    observed, weight = np.append(difference, offset), np.append(weight, code_weight)
    robust = np.ones(len(observed))
    for _ in range(3):
        weighted = design.T * (weight * robust)
        bias = spsolve((weighted @ design + 1e-6 * sparse.eye_array(size)).tocsc(), weighted @ observed)
        misfits = np.split(observed - design @ bias, [len(difference)])
        robust = np.concatenate([1 / (1 + (own / (3 * robust_sigma(own) + 0.1)) ** 2) for own in misfits])
    crossed = np.bincount(number[ends].ravel(), minlength=count) > 0
    return np.where(crossed[number], (passes.tec - bias[number]) / passes.mapping, np.nan)


def mapped(
    passes: Passes, vertical: Floats, times: Floats, latitude: Floats, longitude: Floats
) -> tuple[Floats, np.ndarray]:
    """A local plane through the samples near each node and time, and whether any is near enough to say much.

    A time without samples takes the map of the nearest one that has some.
    """
    nodes = np.radians(np.stack(np.meshgrid(latitude, longitude, indexing="ij"), -1).reshape(-1, 2))
    maps = np.full((len(times), len(nodes)), np.nan)
    supported = np.zeros((len(times), len(nodes)), bool)
    for k, time in enumerate(times):
        rows = np.flatnonzero((abs(passes.time - time) < MAP_STEP_S) & np.isfinite(vertical))
        if len(rows := rows[:: 1 + len(rows) // 600]):
            north = passes.latitude[rows] - nodes[:, :1]
            east = (passes.longitude[rows] - nodes[:, 1:]) * np.cos(nodes[:, :1])
            offset = np.stack(
                [np.ones(north.shape), north * _LAYER_KM / _SMOOTHING_KM, east * _LAYER_KM / _SMOOTHING_KM], -1
            )
            squared = np.square(offset[..., 1:]).sum(axis=-1)
            weight = (1 - abs(passes.time[rows] - time) / MAP_STEP_S) / (1 + squared) ** 3
            weighted = (offset * (weight / weight.sum(axis=1, keepdims=True))[..., None]).swapaxes(1, 2)
            maps[k] = np.linalg.solve(
                weighted @ offset + np.diag([0, 0.1, 0.1]), (weighted @ vertical[rows])[..., None]
            )[:, 0, 0]
            supported[k] = squared.min(axis=1) < (_SUPPORT_KM / _SMOOTHING_KM) ** 2
    known = np.flatnonzero(np.isfinite(maps[:, 0]))
    maps = maps[known[nearest(times[known], times)]]
    return maps.clip(0).reshape(len(times), len(latitude), -1), supported.reshape(len(times), len(latitude), -1)


@dataclass
class Ionosphere:
    """The layer, and what each station's fixed phase shows that the layer misses along each satellite."""

    times: Floats
    latitude: Floats
    longitude: Floats
    tec: Floats
    stations: Floats
    epochs: Floats
    satellites: Ints
    #: In a study from version 0.1: shape (epochs, satellites, stations); NaN where there is no fixed ray.
    missed_m: Floats
    orbits: PreciseOrbits
    #: In later ones: the same as a field, of the kind that a run fits.
    missed: IonosphereField | None = None

    def layer_m(self, points: Points) -> Floats:
        latitude, longitude, _ = to_geodetic(points.position)
        spot = pierce(latitude, longitude, points.azimuth, points.elevation)
        from scipy.interpolate import RegularGridInterpolator  # on demand, as it is slow to load

        middle = self.longitude.mean()
        axes = (self.times, self.latitude, self.longitude)
        where = (
            points.time,
            np.degrees(spot.latitude),
            middle + (np.degrees(spot.longitude) - middle + 180) % 360 - 180,
        )
        inside = np.column_stack([np.clip(values, axis[0], axis[-1]) for values, axis in zip(where, axes, strict=True)])
        return L1_PER_TEC * spot.mapping * RegularGridInterpolator(axes, self.tec)(inside)

    def fit_missed(self, rays: IonosphereRays) -> None:
        """Collocate what the layer misses in these fixed rays."""
        layer_m = self.layer_m(points_of(rays, self.stations))

        # The rays are against the stations' mean along the same satellite, so the layer must be too.
        same_satellite = labels(rays.time, rays.satellite)
        mean_m = (np.bincount(same_satellite, layer_m) / np.bincount(same_satellite))[same_satellite]
        missed = replace(rays, fixed_m=rays.fixed_m - (layer_m - mean_m), along_arc_m=rays.along_arc_m - layer_m)
        self.missed = IonosphereField.fit(self.stations, missed)

    def absorb(self, rays: Misclosures) -> None:
        """Keep what the layer misses, less an offset for each receiver and each satellite at each epoch."""
        missed = rays.ionosphere_m - self.layer_m(
            Points(rays.time, self.stations[rays.station], rays.satellite, rays.azimuth, rays.elevation)
        )
        self.missed = None
        self.epochs, epoch = np.unique(rays.time, return_inverse=True)
        self.satellites, satellite = np.unique(rays.satellite, return_inverse=True)
        self.missed_m = np.full((len(self.epochs), len(self.satellites), len(self.stations)), np.nan)
        self.missed_m[epoch, satellite, rays.station] = replace(rays, value_m=missed).without_large_clocks().value_m

    def l1_delay_m(self, points: Points) -> Floats:
        """The code's delay, which is the phase's advance. Its double differences are far better than its level."""
        delay = self.layer_m(points)
        if self.missed:
            return delay + np.nan_to_num(self.missed.predict(points).delay_m)

        around, in_time, _ = brackets(self.epochs, points.time)
        column = np.searchsorted(self.satellites, points.satellite).clip(0, len(self.satellites) - 1)

        def alike(a: Floats, b: Floats) -> Floats:
            scaled = distances_km(a, b) / _SCALE_KM
            return (1 + scaled) * np.exp(-scaled) + 0.02 * np.exp(-4 * scaled) + 10

        for rows in groups(labels(*np.round(points.position.T, -2))):
            near = np.argsort(distances_km(points.position[rows[:1]], self.stations)[0])[:8]
            for side in (0, 1):
                missed = self.missed_m[around[rows, side], column[rows]][:, near]
                known = np.isfinite(missed) & (self.satellites[column[rows]] == points.satellite[rows])[:, None]
                inverse = masked_inverse(
                    np.tile(
                        alike(self.stations[near], self.stations[near]) + 1e-4 * np.eye(len(near)), (len(rows), 1, 1)
                    ),
                    known,
                )
                delay[rows] += in_time[rows, side] * np.vecdot(
                    alike(points.position[rows], self.stations[near]), np.matvec(inverse, np.nan_to_num(missed))
                )
        return delay


def points_of(rays: IonosphereRays, stations: Floats) -> Points:
    azimuth, elevation = rays.azimuth.astype(float), rays.elevation.astype(float)
    return Points(rays.time, stations[rays.station], rays.satellite.astype(int), azimuth, elevation)
