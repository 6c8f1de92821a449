"""The rover's observation equations, and each epoch's normal equations. For a satellite and a carrier of frequency f,

    phase = a · shift + m · T + S − (f₁/f)² I + λ N + phase clock
    code  = a · shift + m · T + S + (f₁/f)² I + code clock

The shift is the rover's from where it was modelled, T are the zenith delays, S is the ray's own delay, I its ionosphere
on L1, and N the ambiguity. T, S and I are counted in their own sigmas, so that each has the prior N(0, 1). They are
weighted and not removed: a short baseline fixes in one epoch, and a long one tends to the ionosphere-free solution.

Each epoch has free clocks for each system and carrier. Eliminating them is the same as forming double differences.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats, Ints, group_sums, labels
from engine.rover.rays import RoverRays

#: In place of the slot of an unknown that an epoch does not have.
NO_SLOT = -1
#: The weight that keeps the equations of a free position or clock regular, in 1/m².
FREE_WEIGHT = 1e-6
#: The shares of the ionosphere's and the ray's variance that change from one epoch to the next, however near.
_FAST_SHARE = 0.02
_EPOCHS_AT_ONCE = 100


class Normals(NamedTuple):
    """The normal equations of each epoch, without any prior."""

    matrix: Floats  # (epochs, unknowns, unknowns)
    right_side: Floats  # (epochs, unknowns)


def unknowns_of_a_ray(rays: RoverRays) -> tuple[slice, slice, int, int, slice]:
    """Give the places of the shift, T, S, I and the ambiguities among the unknowns that one ray depends on."""
    slant = 3 + rays.by_delay_m.shape[1]
    return slice(0, 3), slice(3, slant), slant, slant + 1, slice(slant + 2, slant + 2 + rays.carriers)


def design(rays: RoverRays) -> Floats:
    """Compute the partials of the phases and then the codes, shape (rays, signals, unknowns of a ray)."""
    shift, delays, slant, ionosphere, ambiguities = unknowns_of_a_ray(rays)
    carriers = rays.carriers

    partials = np.zeros((len(rays), 2 * carriers, ambiguities.stop))
    partials[:, :, shift] = rays.by_shift[:, None]
    partials[:, :, delays] = rays.by_delay_m[:, None]
    partials[:, :, slant] = rays.slant_sigma_m[:, None]
    partials[:, :, ionosphere] = np.hstack([-rays.dispersion, rays.dispersion]) * rays.ionosphere_sigma_m[:, None]
    partials[:, :carriers, ambiguities] = rays.wavelength_m[:, :, None] * np.eye(carriers)
    return partials


def values_m(rays: RoverRays) -> Floats:
    """Put the phases and then the codes side by side, shape (rays, signals)."""
    return np.hstack([rays.phase_m, rays.code_m])


def weights(rays: RoverRays, unshared: Floats | float = 0.0) -> Floats:
    """Invert the covariance of each ray's signals; shape (rays, signals, signals). A missing signal gets no weight.

    `unshared` is the share of the variances of S and I that the unknowns do not stand for, and that counts as noise.
    """
    sigma_m = np.hstack([rays.phase_sigma_m, rays.code_sigma_m])
    weight = np.where(np.isfinite(values_m(rays)), 1 / sigma_m**2, 0.0)
    matrix = weight[:, :, None] * np.eye(weight.shape[1])

    share = np.minimum(unshared + _FAST_SHARE, 1.0)
    common_m = np.sqrt(rays.clock_sigma_m**2 + share * rays.slant_sigma_m**2)
    ionosphere_m = np.sqrt(share) * rays.ionosphere_sigma_m
    errors_m = (
        np.ones(weight.shape) * common_m[:, None],
        np.hstack([-rays.dispersion, rays.dispersion]) * ionosphere_m[:, None],
    )

    # Each error u adds u uᵀ to the covariance. By Sherman and Morrison, W becomes W − W u uᵀ W / (1 + uᵀ W u).
    for error_m in errors_m:
        weighted = np.matvec(matrix, error_m)
        scaled = weighted / (1 + np.vecdot(error_m, weighted))[:, None]
        matrix -= weighted[:, :, None] * scaled[:, None]
    return matrix


def normals(rays: RoverRays, weight: Floats, slot: Ints, epochs: int, unknowns: int) -> Normals:
    """Form each epoch's normal equations, with its clocks eliminated.

    `slot` places the unknowns of each ray among the `unknowns` of its epoch; shape (rays, unknowns of a ray).
    """
    joined = Normals(np.zeros((epochs, unknowns, unknowns)), np.zeros((epochs, unknowns)))
    for start in range(0, epochs, _EPOCHS_AT_ONCE):
        end = min(start + _EPOCHS_AT_ONCE, epochs)
        rows = slice(*np.searchsorted(rays.epoch, [start, end]))
        part = replace(rays[rows], epoch=rays.epoch[rows] - start)
        joined.matrix[start:end], joined.right_side[start:end] = _normals(
            part, weight[rows], slot[rows], end - start, unknowns
        )
    return joined


def _normals(rays: RoverRays, weight: Floats, slot: Ints, epochs: int, unknowns: int) -> Normals:
    # A ray's table has its partials, its clocks' partials and its values. It adds Tᵀ W T to its epoch's matrix.
    signals = 2 * rays.carriers
    by_clock = np.broadcast_to(np.eye(signals), (len(rays), signals, signals))
    partials = design(rays) * (slot != NO_SLOT)[:, None]
    table = np.concatenate([partials, np.nan_to_num(values_m(rays))[:, :, None], by_clock], axis=2)
    products = table.swapaxes(1, 2) @ weight @ table

    # The epoch's matrix has the unknowns, then the values, then the clocks.
    kept = unknowns + 1
    clock_slot = kept + labels(rays.clock[:, 0])[:, None] * signals + np.arange(signals)
    size = int(clock_slot.max(initial=kept)) + 1
    place = np.hstack([np.maximum(slot, 0), np.full((len(rays), 1), unknowns), clock_slot])
    row = rays.epoch[:, None] * size + place  # in the stack of all epochs' matrices
    cell = (row[:, :, None] * size + place[:, None]).ravel()
    summed = np.bincount(cell, products.ravel(), epochs * size * size).reshape(epochs, size, size)

    of_clocks = summed[:, kept:, kept:] + FREE_WEIGHT * np.eye(size - kept)
    coupling = np.linalg.inv(np.linalg.cholesky(of_clocks)) @ summed[:, kept:, :kept]
    reduced = summed[:, :kept, :kept] - coupling.swapaxes(1, 2) @ coupling
    return Normals(matrix=reduced[:, :unknowns, :unknowns], right_side=reduced[:, :unknowns, unknowns])


def residuals_m(rays: RoverRays, weight: Floats, estimates: Floats) -> Floats:
    """Compute the signals' residuals, shape (rays, signals). `estimates` has the shape (rays, unknowns of a ray)."""
    is_present = np.isfinite(values_m(rays))
    misclosure_m = np.where(is_present, values_m(rays) - np.matvec(design(rays), estimates), 0.0)

    # The clocks of one epoch and system are the weighted mean of its rays' misclosures.
    group = labels(rays.epoch, rays.clock[:, 0])
    total_weight = group_sums(group, weight) + FREE_WEIGHT * np.eye(weight.shape[1])
    clocks_m = np.linalg.solve(total_weight, group_sums(group, np.matvec(weight, misclosure_m))[..., None])[..., 0]
    return np.where(is_present, misclosure_m - clocks_m[group], np.nan)
