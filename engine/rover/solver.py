"""Solve a rover's track.

1. The key epochs give the float ambiguities and the atmosphere, forward and backward (`smoother`).
2. The integers that are sure tie their arcs together (`fixing`). That sharpens the rest, so both steps are repeated.
3. Every other epoch is solved with the ambiguities and the atmosphere of the key epoch beside it as its prior.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Columns, Floats, Ints
from engine.core.threads import one_blas_thread
from engine.rover import equations
from engine.rover.equations import FREE_WEIGHT, NO_SLOT, Normals, unknowns_of_a_ray
from engine.rover.fixing import tied_satellites, with_tied_arcs
from engine.rover.rays import NO_ARC, RoverRays
from engine.rover.smoother import DIRECTIONS, Estimates, inverse, smooth
from engine.rover.unknowns import Unknowns, key_epochs, with_lasting_code_errors

_MOST_SEARCHES = 4
#: The stated sigmas count as this many samples against the data, and are widened only by more than this factor.
_PRIOR_SAMPLES = 10
_NOTABLE_FACTOR = 1.1
#: A longer track is solved in segments of this many key epochs.
_KEYS_IN_A_SEGMENT = 1000

#: A position is fixed if this many double differences are, and if they give it this sigma east, north and up.
_FEWEST_FIXED = 4
_LARGEST_FIXED_SIGMA_M = np.array([0.04, 0.04, 0.08])
#: Float ambiguities come from the satellites' slow motion, which any drift of the atmosphere mimics. In humid and
#: disturbed air their positions are this much worse than the model says.
_FLOAT_SIGMA_SCALE = 1.5


@dataclass(frozen=True)
class Settings:
    #: The largest chance, by the model, that integers which are accepted are wrong.
    failure_rate: float = 0.001
    #: The time in which the error of the zenith delay fades to 1/e.
    delay_memory_s: float = 7200.0
    #: One of `smoother.DIRECTIONS`, or empty if each epoch is to be solved on its own.
    direction: str = "both"


@dataclass
class EpochSolutions(Columns):
    #: From where the rover was modelled: east, north and up.
    shift_m: Floats  # (epochs, 3)
    covariance: Floats  # (epochs, 3, 3)
    fixed: Bools


class Solution(NamedTuple):
    epochs: EpochSolutions
    #: With the fixed arcs tied together.
    rays: RoverRays
    #: The estimate of each phase's ambiguity, and its sigma against the others of its system and carrier. They have the
    #: shape (rays, carriers), and are NaN for an arc that no key epoch beside it has.
    ambiguity_m: Floats
    ambiguity_sigma_m: Floats


def solve(rays: RoverRays, times: Floats, settings: Settings, point: Ints | None = None) -> Solution:
    """Solve every epoch. Each must have rays.

    `point` numbers the position of each epoch. Successive epochs that share a number must be modelled from one place.
    By default the rover may move freely.
    """
    point = np.arange(len(times)) if point is None else point
    if settings.direction:
        keys = key_epochs(rays, times)
    else:
        keys = np.arange(len(times))
        new_arc = np.arange(rays.arc.size).reshape(rays.arc.shape)
        rays = replace(rays, arc=np.where(rays.arc == NO_ARC, NO_ARC, new_arc), stretch=np.arange(len(rays)))

    # A position that several epochs share needs a key epoch.
    _, first, count = np.unique(point, return_index=True, return_counts=True)
    keys = np.union1d(keys, first[count > 1])

    segments: list[Solution] = []
    segment_count = -(-len(keys) // _KEYS_IN_A_SEGMENT)
    starts = [segment_keys[0] for segment_keys in np.array_split(keys, segment_count)]
    with one_blas_thread():
        for epochs in np.split(np.arange(len(times)), starts[1:]):
            segment_keys = np.flatnonzero(np.isin(epochs, keys))
            segment = _solve_segment(rays.at_epochs(epochs), times[epochs], segment_keys, point[epochs], settings)

            # No arc goes on into the next segment, which fixes its ambiguities separately.
            arc = np.where(segment.rays.arc == NO_ARC, NO_ARC, segment.rays.arc * segment_count + len(segments))
            segments.append(segment._replace(rays=replace(segment.rays, epoch=epochs[segment.rays.epoch], arc=arc)))

    return Solution(
        epochs=EpochSolutions.join([segment.epochs for segment in segments]),
        rays=RoverRays.join([segment.rays for segment in segments]),
        ambiguity_m=np.concatenate([segment.ambiguity_m for segment in segments]),
        ambiguity_sigma_m=np.concatenate([segment.ambiguity_sigma_m for segment in segments]),
    )


def _solve_segment(rays: RoverRays, times: Floats, keys: Ints, point: Ints, settings: Settings) -> Solution:
    directions = DIRECTIONS.get(settings.direction, ())

    # The codes' weights go by the arcs as they were tracked, and not as they are tied.
    code_sigma_m = with_lasting_code_errors(rays.at_epochs(keys), times[keys]).code_sigma_m
    is_key = np.isin(rays.epoch, keys)

    # An epoch that is solved alone gets one search, so that its failure rate is the stated one.
    searches = _MOST_SEARCHES if directions else 1
    for attempt in range(searches + 2):
        unknowns = Unknowns(rays, keys, point, settings.delay_memory_s)
        key_rays = replace(rays.at_epochs(keys), code_sigma_m=code_sigma_m)
        slot = unknowns.slots(key_rays.epoch[:, None], unknowns.of_ray[is_key])
        observed = equations.normals(key_rays, equations.weights(key_rays), slot, len(keys), unknowns.size)
        estimates = smooth(observed, unknowns, times[keys], directions)

        revised = rays
        if attempt < searches:
            revised = with_tied_arcs(rays, unknowns, estimates, settings.failure_rate)

        # Float ambiguities hide most of the scatter, so it is measured once they are fixed, if any can be.
        if attempt <= searches and (attempt or revised is rays):
            revised = _with_seen_scatter(revised, key_rays.epoch, slot, estimates)
        if revised is rays:
            break
        rays = revised

    solution = _every_epoch(rays, times, keys, point, unknowns, estimates)
    if directions:
        solution.epochs.covariance[~solution.epochs.fixed] *= _FLOAT_SIGMA_SCALE**2
    return solution


def _with_seen_scatter(rays: RoverRays, key: Ints, slot: Ints, estimates: Estimates) -> RoverRays:
    """Widen the sigmas of S and I where their estimates are larger than those allow, as at a site with much multipath.

    An unknown with the prior N(0, 1) and the posterior variance p has an estimate whose expected square is 1 − p.
    Returns the same rays if nothing changes.
    """
    _, _, slant, ionosphere, _ = unknowns_of_a_ray(rays)
    widened = {}
    for name, place in (("slant_sigma_m", slot[:, slant]), ("ionosphere_sigma_m", slot[:, ionosphere])):
        seen = np.sum(estimates.mean[key, place] ** 2)
        expected = np.sum(1 - estimates.covariance[key, place, place])
        factor = np.sqrt((seen + _PRIOR_SAMPLES) / (expected + _PRIOR_SAMPLES))
        if factor > _NOTABLE_FACTOR:
            widened[name] = factor * getattr(rays, name)
    return replace(rays, **widened) if widened else rays


def _every_epoch(
    rays: RoverRays, times: Floats, keys: Ints, point: Ints, unknowns: Unknowns, estimates: Estimates
) -> Solution:
    shift, _, slant, _, ambiguities = unknowns_of_a_ray(rays)
    key = _key_beside(rays, times, keys, point, unknowns)
    slot = unknowns.slots(key[rays.epoch, None], unknowns.of_ray)
    slot[:, shift] = np.arange(3)

    # A phase whose arc the key epoch lacks is left out.
    is_known = slot[:, ambiguities] != NO_SLOT
    known_phase_m = np.where(is_known, rays.phase_m, np.nan)
    known = replace(rays, phase_m=known_phase_m, arc=np.where(is_known, rays.arc, NO_ARC))

    # What the atmosphere has changed since the key epoch counts as noise, and all of it for a satellite that is new.
    apart_s = abs(times - times[keys[key]])[rays.epoch]
    changed = -2 * np.expm1(-apart_s / unknowns.memory_s[unknowns.of_ray[:, slant]])
    weight = equations.weights(known, unshared=np.where(slot[:, slant] == NO_SLOT, 1.0, changed))

    mean = estimates.mean[key]
    covariance = estimates.covariance[key, :3, :3]
    is_own_position = point != point[keys[key]]
    for number in np.unique(key[is_own_position]):
        epochs = np.flatnonzero(is_own_position & (key == number))
        rows = np.arange(*np.searchsorted(rays.epoch, [epochs[0], epochs[-1] + 1]))
        rows = rows[np.isin(rays.epoch[rows], epochs)]
        count = len(unknowns.of_key[number])

        beside = replace(known[rows], epoch=np.searchsorted(epochs, rays.epoch[rows]))
        observed = equations.normals(beside, weight[rows], slot[rows], len(epochs), count)
        prior = Estimates(estimates.mean[number, :count], estimates.covariance[number, :count, :count])
        mean[epochs, :count], covariance[epochs] = _with_prior(observed, prior)

    of_ray = np.where(slot == NO_SLOT, 0.0, mean[rays.epoch[:, None], slot])
    covariance *= _variance_factor(known, weight, of_ray, point)[:, None, None]

    is_precise = (np.einsum("eii->ei", covariance) <= _LARGEST_FIXED_SIGMA_M**2).all(axis=1)
    is_fixed = (tied_satellites(known, len(times)) >= _FEWEST_FIXED) & is_precise
    sigma_cycles = _ambiguity_sigmas(known, key[rays.epoch], slot[:, ambiguities], estimates.covariance)
    return Solution(
        epochs=EpochSolutions(shift_m=mean[:, :3], covariance=covariance, fixed=is_fixed),
        rays=rays,
        ambiguity_m=np.where(is_known, of_ray[:, ambiguities] * rays.wavelength_m, np.nan),
        ambiguity_sigma_m=np.where(is_known, sigma_cycles * rays.wavelength_m, np.nan),
    )


def _key_beside(rays: RoverRays, times: Floats, keys: Ints, point: Ints, unknowns: Unknowns) -> Ints:
    """Choose the key epoch before or after each epoch: one at the same place, with more of its arcs, or nearer."""
    *_, ambiguities = unknowns_of_a_ray(rays)
    epochs = np.arange(len(times))
    before = np.searchsorted(keys, epochs, "right") - 1
    after = np.searchsorted(keys, epochs).clip(max=len(keys) - 1)

    def merit(key: Ints) -> Floats:
        is_known = unknowns.slots(key[rays.epoch, None], unknowns.of_ray[:, ambiguities]) != NO_SLOT
        knnew_arcs = np.bincount(rays.epoch, is_known.sum(axis=1), len(times))
        nearness = 1 / (2 + abs(times[keys[key]] - times))
        return np.where(point[keys[key]] == point, rays.arc.size, knnew_arcs) + nearness

    return np.where(merit(after) > merit(before), after, before)


def _with_prior(observed: Normals, prior: Estimates) -> tuple[Floats, Floats]:
    """Solve each epoch's position, with a key epoch's estimates of the other unknowns as the prior.

    Returns all unknowns, shape (epochs, unknowns), and the covariance of the shift.
    """
    epochs, count = observed.right_side.shape
    prior_weight = FREE_WEIGHT * np.eye(count)
    prior_weight[3:, 3:] = inverse(prior.covariance[3:, 3:])
    prior_mean = np.append(np.zeros(3), prior.mean[3:])

    right_sides = np.zeros((epochs, count, 4))
    right_sides[:, :3, :3] = np.eye(3)
    right_sides[:, :, 3] = observed.right_side - observed.matrix @ prior_mean
    solved = np.linalg.solve(observed.matrix + prior_weight, right_sides)
    return prior_mean + solved[:, :, 3], solved[:, :3, :3]


def _variance_factor(rays: RoverRays, weight: Floats, estimates: Floats, point: Ints) -> Floats:
    """Estimate by how much each epoch's phases scatter more than their weights say; at least one."""
    residual_m = np.nan_to_num(equations.residuals_m(rays, weight, estimates))
    residual_m[:, rays.carriers :] = 0.0
    misfit = np.vecdot(residual_m, np.matvec(weight, residual_m))

    phases = np.isfinite(rays.phase_m).sum(axis=1)
    freedom = np.bincount(point[rays.epoch], phases, point.max() + 1) - 3
    factor = np.bincount(point[rays.epoch], misfit, point.max() + 1) / np.maximum(freedom, 1)
    return np.maximum(factor, 1.0)[point]


def _ambiguity_sigmas(rays: RoverRays, key: Ints, slot: Ints, covariance: Floats) -> Floats:
    """Compute each ambiguity's sigma in cycles, against the longest arc of its epoch, system and carrier."""
    length = np.append(np.bincount(rays.arc[rays.arc != NO_ARC]), 0)[rays.arc].ravel()
    clock = (rays.epoch[:, None] * (rays.clock.max() + 1) + rays.clock).ravel()
    order = np.lexsort((-length, clock))
    datum = slot.ravel()[order[np.searchsorted(clock[order], clock)]].reshape(slot.shape)

    key = key[:, None]
    variance = covariance[key, slot, slot] + covariance[key, datum, datum] - 2 * covariance[key, slot, datum]
    return np.sqrt(np.maximum(variance, 0.0))
