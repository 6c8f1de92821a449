"""The released forms of the adjustment, the integer search and the plain rover."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from engine.core.arrays import Floats, Ints
from engine.estimation.adjustment import Adjustment
from engine.estimation.conditioning import ConditionalGaussian
from engine.estimation.integer_search import search
from engine.estimation.parameters import ParameterGroup
from engine.network.shared_air import SharedAir
from engine.rtk.rover import Fixes, fix_each_epoch
from engine.station.combinations import WAVELENGTHS_M


@staticmethod  # type: ignore[misc]
def given(fit: Adjustment, group: str, factor: float, floor: float, datum: Floats, rest: Ints) -> ConditionalGaussian:
    """A class method of `ConditionalGaussian`, which multiplied the formal errors by `factor`."""
    scaled = replace(fit, _variance_scale=fit._variance_scale * factor**2)
    return ConditionalGaussian.from_adjustment(scaled, group, floor=floor, datum=datum, rest=rest)


def on_zenith(air: SharedAir, zenith: ParameterGroup, sigma_scale: float) -> ParameterGroup:
    return _with_whole_precision(air.constrain_zenith(zenith, sigma_scale))


def on_gradients(air: SharedAir, gradients: ParameterGroup, sigma_scale: float) -> ParameterGroup:
    return _with_whole_precision(air.constrain_gradients(gradients, sigma_scale))


def _with_whole_precision(group: ParameterGroup) -> ParameterGroup:
    """Move the dense part of a prior into `precision`, where the releases had it."""
    assert group.dense_precision
    rows, weights = group.dense_precision
    return replace(group, precision=group.precision + sparse.csr_array(rows.T * weights @ rows), dense_precision=None)


class Nearest(NamedTuple):
    #: Shape (epochs, cases, ambiguities).
    integers: Floats
    #: The second best's χ² over the best's, shape (epochs, cases).
    ratio: Floats


def nearest_integers(means: Floats, covariance: Floats) -> Nearest:
    found = search(means, covariance)
    return Nearest(found.integers, ratio=found.second_misfit / np.maximum(found.misfit, 1e-12))


def solve_epochs(azimuth: Floats, elevation: Floats, wavelength_m: Floats, phase_m: Floats, code_m: Floats) -> Fixes:
    """The plain rover, for the carrier pair that is nearest to these two wavelengths."""
    pair = int(abs(WAVELENGTHS_M - wavelength_m).sum(axis=1).argmin())
    return fix_each_epoch(azimuth, elevation, pair, phase_m, code_m)
