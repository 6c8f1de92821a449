"""A moving receiver against one reference: a position at every epoch, on both carriers and both codes.

The ionosphere is not removed but weighted by the distance, so that a short baseline fixes in
seconds and a long one tends to the ionosphere-free solution.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from engine.core.arrays import Bools, Columns, Floats, Ints, groups, labels, unit
from engine.gnss.systems import CONSTELLATIONS
from engine.network.ambiguities import ConditionalGaussian
from engine.network.arcs import Tracks
from engine.network.integer_search import two_best
from engine.network.rays import Samples, code_residuals
from engine.network.sky import Sky

_WAVELENGTHS = np.array([system.wavelengths_m for system in CONSTELLATIONS.values()])
#: Of a difference between two receivers at the zenith: both phases, both codes.
_NOISE_M = np.array([0.003, 0.003, 0.4, 0.4])
#: The ionosphere's difference on the first carrier: what unlike antennas add, and its growth with distance.
_IONOSPHERE_M, _IONOSPHERE_PER_M = 0.002, 1e-6
#: Integers are fixed for an ionosphere this many times as rough: a wrong one costs far more than a late one.
_CAUTION = 2.25
#: How long multipath, and the atmosphere's errors, stay alike.
_NOISE_MEMORY_S, _AIR_MEMORY_S = 60.0, 1800.0
_ARCS_AT_ONCE, _MARGIN, _RATIO = 10, 2 * np.log(1000), 2.0
_FREE = 1e-6  # the weight that keeps a free parameter's equations regular


def code_track(tracks: Tracks, sky: Sky, samples: Samples) -> Floats:
    """The antenna's position at each epoch to a few metres; between neighbours where it has under five satellites."""
    epoch, count = samples.epoch, len(sky.times)
    usable = np.bincount(epoch, minlength=count) >= 5
    track = np.tile(6.37e6 * unit(sky.states.position[epoch, samples.satellite].mean(axis=0)), (count, 1))
    clocks = np.eye(len(CONSTELLATIONS))[[list(CONSTELLATIONS).index(letter) for letter in sky.system]][
        samples.satellite
    ]
    for _ in range(6):
        residual, line, _ = code_residuals(tracks, sky, samples, track[epoch])
        up = np.clip(np.vecdot(unit(line), unit(track[epoch])), 0.1, 1)
        rows = np.column_stack([-unit(line), clocks, residual - 2.0 / up]) * up[:, None]
        normal = np.tile(_FREE * np.eye(rows.shape[1]), (count, 1, 1))
        np.add.at(normal, epoch, rows[:, :, None] * rows[:, None])
        track[usable] += np.linalg.solve(normal[usable, :-1, :-1], normal[usable, :-1, -1:])[:, :3, 0]
    return (
        np.column_stack([np.interp(sky.times, sky.times[usable], column[usable]) for column in track.T])
        if usable.any()
        else np.nan * track
    )


@dataclass
class SingleDifferences(Columns):
    """Rover less reference, observed less modelled, for each satellite that both see."""

    epoch: Ints
    system: Ints
    arc: Ints
    #: Both phases and both codes in metres, shape (rays, 4).
    value_m: Floats
    #: From the rover to the satellite: east, north, up.
    direction: Floats
    distance_m: Floats
    fixable: Bools


class EpochEquations:
    """The whitened equations, whose unknowns of one epoch are a position, delays, and a clock for each signal."""

    def __init__(
        self,
        rays: SingleDifferences,
        partials: Floats,
        delay_sigma_m: Floats,
        noise: float,
        air: float,
        extra: Floats | float = 0.0,
        caution: float = 1.0,
    ) -> None:
        """`partials` are by the delays, shape (rays, delays), and `delay_sigma_m` has the shape (epochs, delays).

        `noise` and `air` multiply the variances; `extra` is a further covariance of each ray's two phases.
        """
        self.rays = rays
        sine = rays.direction[:, 2]
        wavelength = _WAVELENGTHS[rays.system]
        ratio = (wavelength / wavelength[:, :1]) ** 2
        slanted = 1 / np.sqrt(1 - 0.9 * (1 - sine**2))
        ionosphere = (
            np.hstack([-ratio, ratio])
            * (caution * slanted * (_IONOSPHERE_M + _IONOSPHERE_PER_M * rays.distance_m))[:, None]
        )
        covariance = air * ionosphere[:, :, None] * ionosphere[:, None] + noise * (0.5 + 0.5 / sine**2)[
            :, None, None
        ] * np.diag(_NOISE_M**2)
        covariance[:, :2, :2] += extra
        self.whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        shared = np.repeat(np.hstack([-rays.direction, partials])[:, None], 4, axis=1)
        clocks = np.einsum("ns,ij->nisj", np.eye(len(CONSTELLATIONS))[rays.system], np.eye(4)).reshape(len(rays), 4, -1)
        self.design = self.whiten @ np.concatenate([shared, clocks], axis=2)
        prior = np.full((len(delay_sigma_m), self.design.shape[2]), _FREE)
        prior[:, 3 : 3 + partials.shape[1]] = 1 / (air * delay_sigma_m**2)
        self.root = np.linalg.inv(
            np.linalg.cholesky(
                self.by_epoch(self.design.swapaxes(1, 2) @ self.design, len(prior))
                + prior[:, None] * np.eye(prior.shape[1])
            )
        )

    def by_epoch(self, values: Floats, count: int) -> Floats:
        total = np.zeros((count, *values.shape[1:]))
        np.add.at(total, self.rays.epoch, values)
        return total

    def solve(self, value_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Each epoch's unknowns and their covariance, and each ray's residuals in metres."""
        whitened = np.matvec(self.whiten, value_m)
        covariance = self.root.swapaxes(1, 2) @ self.root
        unknowns = np.matvec(covariance, self.by_epoch(np.vecmat(whitened, self.design), len(covariance)))
        left = whitened - np.matvec(self.design, unknowns[self.rays.epoch])
        return unknowns, covariance, np.linalg.solve(self.whiten, left[..., None])[..., 0]

    def float_ambiguities(self) -> tuple[Floats, Floats]:
        """In cycles, two for each arc, with their covariance."""
        rays, size = self.rays, self.design.shape[2]
        count = 2 * (rays.arc.max() + 1)
        own = self.whiten[:, :, :2] * _WAVELENGTHS[rays.system][:, None]
        columns = 2 * rays.arc[:, None, None] + np.arange(2)

        def spread(values: Floats, rows: Ints, height: int) -> sparse.csr_array:
            where = np.broadcast_arrays(rows[:, :, None], columns)
            return sparse.csr_array((values.ravel(), (where[0].ravel(), where[1].ravel())), (height, count))

        design = spread(own, np.arange(4 * len(rays)).reshape(-1, 4), 4 * len(rays))
        coupling = spread(
            self.root[rays.epoch] @ self.design.swapaxes(1, 2) @ own,
            rays.epoch[:, None] * size + np.arange(size),
            len(self.root) * size,
        )
        covariance = np.linalg.inv((design.T @ design - coupling.T @ coupling).toarray() + np.eye(count) / 300**2)
        return covariance @ (design.T @ np.matvec(self.whiten, self.solve(rays.value_m)[2]).ravel()), (
            covariance + covariance.T
        ) / 2


def resolve(
    rays: SingleDifferences, times: Floats, mapping: Floats, delay_sigma_m: Floats
) -> tuple[Floats, Floats, Bools]:
    """For each ray: the ambiguities of both phases in metres, their covariance, and whether they are integers.

    Arcs are taken along the way, a few at a time, each group by integer least squares given those
    before. A group is accepted if its best vector beats the second by odds of 1000 and a ratio of 2.
    """
    step_s = float(np.median(np.diff(times)))
    span_s = float(np.ptp(times))
    noise, air = (max(min(memory, span_s) / step_s, 1) for memory in (_NOISE_MEMORY_S, _AIR_MEMORY_S))
    state = ConditionalGaussian(
        *EpochEquations(
            rays, mapping[:, None], delay_sigma_m[:, None], noise, air, caution=_CAUTION
        ).float_ambiguities()
    )
    count = rays.arc.max() + 1
    first = np.unique(rays.arc, return_index=True)[1]
    shares = sparse.csr_array((np.ones(len(rays)), (rays.arc, labels(rays.epoch, rays.system))))
    strength = np.bincount(rays.arc, rays.direction[:, 2] ** 2) * rays.fixable[first]
    fixed = np.zeros(count, bool)

    def hold(arcs: Ints, integers: Floats) -> None:
        for index, value in zip((2 * arcs[:, None] + np.arange(2)).ravel().tolist(), integers, strict=True):
            state.set(index, value)
        fixed[arcs] = True

    for stretch in groups(connected_components(shares @ shares.T, directed=False)[1]):
        datum = stretch[[strength[stretch].argmax()]]  # the clocks absorb whatever integers it gets
        hold(datum, np.rint(state.mean.reshape(-1, 2)[datum[0]]))
    for _ in range(3):
        for epoch in np.unique(rays.epoch[first]):
            present = rays.arc[rays.epoch == epoch]
            waiting = present[~fixed[present] & rays.fixable[first[present]]]
            waiting = waiting[np.argsort(-strength[waiting])][:_ARCS_AT_ONCE]
            while len(waiting):
                index = (2 * waiting[:, None] + [0, 1]).ravel()
                integers, best, second = two_best(state.mean[index], state.covariance(index))
                if second - best > _MARGIN and second > _RATIO * best:
                    hold(waiting, integers)
                    break
                waiting = waiting[:-1]
    wavelength = _WAVELENGTHS[rays.system]
    doubt = np.array([state.covariance(np.array([2 * arc, 2 * arc + 1])) * ~fixed[arc] for arc in range(count)])
    return (
        state.mean.reshape(-1, 2)[rays.arc] * wavelength,
        doubt[rays.arc] * wavelength[:, :, None] * wavelength[:, None],
        fixed[rays.arc],
    )
