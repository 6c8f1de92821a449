"""Learn a covariance's variances from the data, by restricted maximum likelihood with priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Bools, Floats, Ints, groups
from engine.geodesy.time import HOUR
from engine.prediction.covariance import Covariance, System
from engine.prediction.evidence import Evidence
from engine.prediction.terms import STATION

#: The covariance follows the weather in windows of this length.
WINDOW_S = 6 * HOUR
#: Two epochs this far apart count as independent; closer ones share their weight.
_MEMORY_S = 1.5 * HOUR
#: Spreads of the logarithm of a variance: about the physical prior, and of a window about the whole run.
_RUN_SPREAD, _WINDOW_SPREAD = 2.0, 0.8
#: A station's factor rests on a prior worth this many readings, with a heavy tail for sick stations.
_RUN_TRUST, _WINDOW_TRUST = 4.0, 6.0
_RUN_STEPS, _WINDOW_STEPS = 8, 3
_RUN_EPOCHS, _WINDOW_EPOCHS = 36, 12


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


def learn(evidence: Evidence, members: Ints, prior: Covariance, left_out: Sequence[Ints]) -> list[Schedule]:
    """One schedule for each set of sites, learned from the members without that set."""
    system, weight = _sample(evidence, np.arange(len(evidence.epochs)), members, _RUN_EPOCHS)
    overall = [
        fit(system, _without(system, sites), weight, prior, _RUN_SPREAD, _RUN_TRUST, _RUN_STEPS)
        for sites in left_out
    ]
    periods = windows(evidence.epochs)
    if len(periods) == 1:
        return [Schedule.constant(covariance) for covariance in overall]
    schedules = [Schedule(evidence.epochs[[period[0] for period in periods]], []) for _ in left_out]
    for period in periods:
        system, weight = _sample(evidence, period, members, _WINDOW_EPOCHS)
        for schedule, sites, start in zip(schedules, left_out, overall, strict=True):
            used = _without(system, sites)
            schedule.covariances.append(
                fit(system, used, weight, start, _WINDOW_SPREAD, _WINDOW_TRUST, _WINDOW_STEPS)
            )
    return schedules


def _sample(evidence: Evidence, epochs: Ints, members: Ints, most: int) -> tuple[System, float]:
    chosen = epochs[np.unique(np.linspace(0, len(epochs) - 1, most).round().astype(int))]
    gaps = np.minimum(np.diff(evidence.epochs[chosen]), _MEMORY_S)
    return System(evidence.batch(chosen, members)), float((1 + gaps.sum() / _MEMORY_S) / len(chosen))


def _without(system: System, sites: Ints) -> Bools:
    return system.batch.valid & ~np.isin(system.batch.sights.site, sites)


def fit(
    system: System, used: Bools, weight: float, prior: Covariance, spread: float, trust: float, steps: int
) -> Covariance:
    """Newton's method on the logarithms of the variances, with the average information as curvature.

    The stations' own factors are updated between its steps, each toward the ratio of the scatter
    that it has to the scatter that it should have.
    """
    sights, shapes, covariance = system.batch.sights, system.shapes(prior), prior
    for _ in range(steps):
        inverse, alpha = system.solve(covariance, used)
        single, alpha_single = inverse.astype(np.float32), alpha.astype(np.float32)
        # For each term T: Tα for every reading, and the trace of P T.
        variances = np.array([covariance.variances[name] for name in covariance.shared])
        pushes = dict(
            zip(
                covariance.shared,
                variances[:, None, None] * (shapes @ alpha_single[..., None])[..., 0],
                strict=True,
            )
        )
        traces = dict(
            zip(
                covariance.shared,
                variances
                * np.einsum(
                    "kij,ij->k",
                    shapes.reshape(len(shapes), len(used), -1),
                    single.reshape(len(used), -1),
                    dtype=float,
                ),
                strict=True,
            )
        )
        station, noises = covariance.station_variance(sights), covariance.noise_variances(sights)
        own_pushes = {STATION: station * np.matvec(system.station, alpha_single)} | {
            n: v * alpha for n, v in noises.items()
        }
        own_traces = {STATION: station * np.vecdot(system.station, inverse)}
        own_traces |= {name: variance * np.einsum("bii->bi", inverse) for name, variance in noises.items()}
        pushes |= own_pushes
        traces |= {name: trace.sum() for name, trace in own_traces.items()}
        names, stack = list(pushes), np.stack(list(pushes.values()), -1)
        slope = weight / 2 * (np.einsum("bi,bik->k", alpha, stack) - [traces[name] for name in names])
        information = weight / 2 * np.einsum("bik,bil->kl", stack, inverse @ stack)
        logs = np.log([covariance.variances[name] for name in names])
        slope -= (logs - np.log([prior.variances[name] for name in names])) / spread**2
        # A term that should shrink has less observed than expected information; damping keeps its step short.
        step = np.linalg.solve(information + np.diag(1 / spread**2 + np.maximum(-slope, 0) / 2), slope)
        factors = covariance.factors.copy()
        for row, group in enumerate(([STATION], list(noises))):
            seen, due = (
                np.bincount(
                    sights.site[used], sum((parts[name] for name in group), 0 * alpha)[used], factors.shape[1]
                )
                for parts in ({name: push * alpha for name, push in own_pushes.items()}, own_traces)
            )
            ratio = (weight * seen + trust * prior.factors[row] / factors[row]) / (weight * due + trust)
            factors[row] *= np.clip(ratio, 0.2, 10)
        grown = np.exp(logs + np.clip(step, -1.5, 1.5)).tolist()
        covariance = replace(covariance, variances=dict(zip(names, grown, strict=True)), factors=factors)
    return covariance
