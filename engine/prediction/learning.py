"""Learn a covariance's variances from the data, by restricted maximum likelihood with priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, groups
from engine.geodesy.time import HOUR
from engine.prediction.covariance import Covariance, System
from engine.prediction.evidence import ZENITH, Evidence
from engine.prediction.terms import FIELD_TERMS, STATION

#: The covariance follows the weather in windows of this length.
WINDOW_S = 6 * HOUR
#: Two epochs this far apart count as independent; closer ones share their weight.
_MEMORY_S = 3 * HOUR


class Prior(NamedTuple):
    """How far a fit may go from where it starts."""

    #: Spreads of the logarithms of the variances: of all the weather's terms together, and of each term.
    together: float
    each: float
    #: A station's factor rests on a prior worth this many readings, with a heavy tail for sick stations.
    trust: float
    steps: int
    epochs: int


# The whole run about the physical expectation, and each window about the whole run. With few
# stations the strength of the weather can be told, and the share of each scale in it cannot.
_RUN = Prior(together=1.5, each=1.0, trust=4.0, steps=6, epochs=36)
_WINDOW = Prior(together=0.8, each=0.6, trust=6.0, steps=3, epochs=12)


@dataclass
class Schedule:
    """The covariance in force from each time on."""

    starts: Floats
    covariances: list[Covariance]

    @classmethod
    def constant(cls, covariance: Covariance) -> "Schedule":
        return cls(np.zeros(1), [covariance])

    def at(self, time: float) -> Covariance:
        return self.covariances[max(int(np.searchsorted(self.starts, time, "right")) - 1, 0)]


def windows(epochs: Floats) -> list[Ints]:
    """The epochs of each window. The run's last moment does not get a window of its own."""
    return groups(np.minimum(epochs - epochs[0], max(epochs[-1] - epochs[0] - HOUR, 0)) // WINDOW_S)


class Sample:
    """Some epochs of some sites, evenly spread."""

    def __init__(self, evidence: Evidence, epochs: Ints, members: Ints, prior: Prior, physical: Covariance) -> None:
        chosen = epochs[np.unique(np.linspace(0, len(epochs) - 1, prior.epochs).round().astype(int))]
        gaps = np.minimum(np.diff(evidence.epochs[chosen]), _MEMORY_S)
        self.system = System(evidence.batch(chosen, members))
        self.prior = prior
        self.physical = physical.factors
        self.weight = float((1 + gaps.sum() / _MEMORY_S) / len(chosen))

    def without(self, sites: Ints) -> Bools:
        return self.system.batch.valid & ~np.isin(self.system.batch.sights.site, sites)


def learn(evidence: Evidence, members: Ints, expected: Covariance, left_out: Sequence[Ints]) -> list[Schedule]:
    """One schedule for each set of sites, learned from the members without that set."""
    sample = Sample(evidence, np.arange(len(evidence.epochs)), members, _RUN, expected)
    overall = [fit(sample, sample.without(sites), expected) for sites in left_out]
    periods = windows(evidence.epochs)
    if len(periods) == 1:
        return [Schedule.constant(covariance) for covariance in overall]
    schedules = [Schedule(evidence.epochs[[period[0] for period in periods]], []) for _ in left_out]
    for period in periods:
        sample = Sample(evidence, period, members, _WINDOW, expected)
        for schedule, sites, start in zip(schedules, left_out, overall, strict=True):
            schedule.covariances.append(fit(sample, sample.without(sites), start))
    return schedules


def fit(sample: Sample, used: Bools, expected: Covariance) -> Covariance:
    """Newton's method on the logarithms of the variances, with the average information as curvature.

    The stations' own factors are updated between its steps, each toward the ratio of the scatter
    that it has to the scatter that it should have.
    """
    prior = sample.prior
    weight = sample.weight
    site = sample.system.batch.sights.site[used]
    covariance = expected
    names = [*covariance.shared, *(name for name in covariance.variances if name not in covariance.shared)]
    weather = np.isin(names, list(FIELD_TERMS))
    stiffness = np.linalg.inv(prior.each**2 * np.eye(len(names)) + prior.together**2 * np.outer(weather, weather))
    centre = logs = np.log([expected.variances[name] for name in names])
    for _ in range(prior.steps):
        inverse, alpha = sample.system.solve(covariance, used)
        pushes, traces = _derivatives(sample.system, covariance, inverse, alpha)
        stack = np.stack([pushes[name] for name in names], -1)
        slope = weight / 2 * (np.einsum("bi,bik->k", alpha, stack) - [traces[name].sum() for name in names])
        # A term that should shrink has less observed than expected information, which would overshoot.
        information = weight / 2 * np.einsum("bik,bil->kl", stack, inverse @ stack) + np.diag(np.maximum(-slope, 0) / 2)
        logs = logs + np.linalg.solve(information + stiffness, slope - stiffness @ (logs - centre)).clip(-1.5, 1.5)
        factors = covariance.factors.copy()
        for row, own in enumerate(([STATION], [name for name in names if name not in (STATION, *covariance.shared)])):
            seen = np.bincount(site, sum((pushes[name] * alpha for name in own), 0 * alpha)[used], factors.shape[1])
            due = np.bincount(site, sum((traces[name] for name in own), 0 * alpha)[used], factors.shape[1])
            ratio = (weight * seen + prior.trust * expected.factors[row] / factors[row]) / (weight * due + prior.trust)
            factors[row] *= ratio.clip(0.2, 10)
        covariance = replace(
            covariance, variances=dict(zip(names, np.exp(logs).tolist(), strict=True)), factors=factors
        )
    return _for_other_places(sample, used, covariance)


def _for_other_places(sample: Sample, used: Bools, covariance: Covariance) -> Covariance:
    """Set the factors of sites that were not seen: those of the average site, the sickest few apart.

    Stations' errors have heavy tails. For zenith delays the factor is therefore raised until 1.96
    sigma holds 96 % of the errors that the seen sites have when each is predicted from the rest: a
    little over 95, as the fit has flattered them.
    """
    sights = sample.system.batch.sights
    factors = covariance.factors.copy()
    seen = np.unique(sights.site[used])
    if not len(seen):
        return covariance
    known = factors[:, seen]
    usual = np.minimum(known, np.quantile(known, 0.95, axis=1, method="lower", keepdims=True)).mean(axis=1).clip(1)
    if (sights.satellite == ZENITH).all():
        inverse, alpha = sample.system.solve(covariance, used)
        variance = 1 / np.einsum("bii->bi", inverse)[used]
        lacking = (alpha[used] * variance / 1.96) ** 2 - (variance - covariance.station_variance(sights)[used])
        usual[0] = max(np.quantile(lacking, 0.96) / covariance.variances[STATION], 1.0)
    unseen = np.setdiff1d(np.arange(factors.shape[1]), seen)
    factors[:, unseen] = np.maximum(sample.physical[:, unseen], usual[:, None])
    return replace(covariance, factors=factors, elsewhere=float(usual[0]))


def _derivatives(
    system: System, covariance: Covariance, inverse: Floats, alpha: Floats
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """For each term T with its variance: Tα, and the trace of P T, which for a station's own terms is by reading."""
    sights, shapes = system.batch.sights, system.pieces(covariance)[1]
    single = alpha.astype(np.float32)
    flat = inverse.astype(np.float32).reshape(len(alpha), -1)
    pushes, traces = {}, {}
    for name, shape in zip(covariance.shared, shapes, strict=True):
        pushes[name] = covariance.variances[name] * np.matvec(shape, single).astype(float)
        traces[name] = covariance.variances[name] * np.vecdot(shape.reshape(flat.shape), flat).astype(float)
    station = covariance.station_variance(sights)
    pushes[STATION] = station * np.matvec(system.station, single)
    traces[STATION] = station * np.vecdot(system.station, inverse)
    for name, variance in covariance.noise_variances(sights).items():
        pushes[name] = variance * alpha
        traces[name] = variance * np.einsum("bii->bi", inverse)
    return pushes, traces
