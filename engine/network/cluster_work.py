"""One cluster's adjustment as a subtask: its input, and the part of its solution that the network needs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats, labels
from engine.core.subtasks import named_step
from engine.estimation.parameters import knots
from engine.network.cluster_adjustment import ClusterSolution, StationPriors, solve_cluster
from engine.network.screening import implausible_rays
from engine.station import unknowns
from engine.station.rays import Rays


class ClusterWork(NamedTuple):
    #: With the stations numbered through the cluster.
    rays: Rays
    priors: StationPriors
    #: Where the rays were modelled, shape (stations, 3).
    positions: Floats


@dataclass
class ClusterEstimates:
    """A cluster's solution without its normal equations, which are too large to send back from a worker."""

    #: East, north and up, shape (stations, 3). The sigma is NaN for a station in no double difference.
    shift_m: Floats
    position_sigma_m: Floats
    #: At the zenith delay's knots: shape (stations, knots), and (stations, knots, 2) for the gradients.
    zenith_m: Floats
    gradient_m: Floats
    gradient_sigma_m: Floats
    #: The rays in double differences, and a value for each.
    rays: Rays
    ambiguity_m: Floats
    ionosphere_ambiguity_m: Floats
    residual_m: Floats
    excess_sigma_m: Floats
    rejected: int

    @classmethod
    def of(cls, solution: ClusterSolution, times: Floats, station_count: int) -> "ClusterEstimates":
        values = solution.fit.values
        is_differenced = np.isin(np.arange(station_count), solution.rays.station)
        knot_times = knots(times, unknowns.ZENITH_KNOT_S)

        def at_zenith_knots(gradients: Floats) -> Floats:
            return unknowns.gradients_at(knot_times, times, gradients).swapaxes(0, 1)

        return cls(
            shift_m=values["coordinates"].reshape(station_count, 3),
            position_sigma_m=np.where(is_differenced[:, None], solution.coordinate_sigma_m(), np.nan),
            zenith_m=values["zenith"].reshape(station_count, -1),
            gradient_m=at_zenith_knots(values["gradients"]),
            gradient_sigma_m=at_zenith_knots(solution.fit.sigma("gradients")),
            rays=solution.rays,
            ambiguity_m=solution.ambiguity_m,
            ionosphere_ambiguity_m=solution.ionosphere_ambiguity_m,
            residual_m=solution.fit.residuals,
            excess_sigma_m=np.full(len(solution.rays), solution.excess_sigma_m),
            rejected=solution.rejected,
        )


class ClusterOutcome(NamedTuple):
    #: None if the cluster has no double difference.
    estimates: ClusterEstimates | None
    left_out: Rays


@named_step("solve clusters")
def solve_plausibly(work: ClusterWork, *, times: Floats) -> ClusterOutcome:
    """Solve the cluster, leave out the rays that imply impossible delays, and solve again until there are none."""
    is_kept = np.ones(len(work.rays), bool)
    while solution := solve_cluster(work.rays[is_kept], times, work.priors):
        impossible = solution.rays[implausible_rays(solution, times, work.positions)]
        if not len(impossible):
            return ClusterOutcome(ClusterEstimates.of(solution, times, len(work.positions)), work.rays[~is_kept])

        both = Rays.join([work.rays, impossible])
        ray_label, impossible_label = np.split(labels(both.station, both.epoch, both.link), [len(work.rays)])
        is_kept &= ~np.isin(ray_label, impossible_label)
    return ClusterOutcome(None, work.rays[~is_kept])
