"""A network's coordinates, zenith delays and ambiguities, estimated cluster by cluster in one datum."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from engine.core.arrays import Bools, Floats, Ints
from engine.core.errors import counted
from engine.core.subtasks import in_subtasks
from engine.estimation.parameters import knots
from engine.geodesy.frames import extent_km, local_axes
from engine.gnss.antennas import Antennas, Calibration
from engine.gnss.systems import PAIRS
from engine.network.arc_graph import differenced
from engine.network.cluster_adjustment import StationPriors
from engine.network.cluster_work import ClusterEstimates, ClusterOutcome, ClusterWork, solve_plausibly
from engine.network.clusters import Cluster, align, in_waves, plan
from engine.network.earlier_coordinates import EarlierPriors
from engine.network.known_coordinates import KNOWN_SIGMA_M
from engine.network.notices import spans_in_words
from engine.network.preparation import PreparedStation
from engine.network.shared_air import SharedAir
from engine.station import unknowns
from engine.station.ppp import PppSolution
from engine.station.rays import Rays
from engine.station.sky import Sky

#: The prior of a position that comes from the code alone.
_CODE_SIGMA_M = 2.0
#: A PPP solution rests on the same data as the network, so as a prior it should set the level and little else. It
#: gets this many times its formal errors, and its position a floor too.
_PPP_SIGMA_SCALE = 3.0
_PPP_POSITION_FLOOR_M = 0.01
#: Later clusters hold a solved station this tightly, and so share its frame and its level of delay.
_SOLVED_POSITION_SIGMA_M = 0.0005
_SOLVED_ZENITH_SIGMA_M = 0.003
#: The rays of this many stations fit in memory together.
_STATIONS_AT_ONCE = 80


def _poorest_calibration(prepared: PreparedStation, antennas: Antennas) -> Calibration:
    """Find the poorest calibration among the antennas that the station had in the session."""
    setups = prepared.station.observations.setups
    calibrations = [antennas.receiver(setup.antenna, setup.serial) for setup in setups]
    return max(calibrations, key=lambda calibration: calibration.zenith_sigma_m)


class NetworkEstimates:
    """The estimates for all stations. They start as the priors, and are filled in cluster by cluster."""

    def __init__(
        self,
        sky: Sky,
        prepared: Sequence[PreparedStation],
        antennas: Antennas,
        left_out: Bools | None = None,
    ) -> None:
        """`left_out` flags the rays that an earlier pass rejected."""
        self.sky = sky
        self.prepared = prepared
        self.rejected = 0
        self.calibrations = [_poorest_calibration(entry, antennas) for entry in prepared]
        station_count = len(prepared)

        # Coordinates, as shifts east, north and up from where the rays were modelled.
        self.modelled_positions = np.array([entry.position for entry in prepared])
        self.axes = local_axes(self.modelled_positions)
        self.shift_m = np.zeros((station_count, 3))
        self.shift_sigma_m = np.full((station_count, 3), _CODE_SIGMA_M)
        self.is_earlier = np.zeros(station_count, bool)
        #: Once solved: the realistic error against the other stations. NaN for a station in no double difference.
        self.position_sigma_m = np.full((station_count, 3), np.nan)

        # The troposphere beyond the a-priori model.
        self.knot_times = knots(sky.times, unknowns.ZENITH_KNOT_S)
        by_knot = (station_count, len(self.knot_times))
        self.zenith_m = np.zeros(by_knot)
        self.zenith_sigma_m = np.full(by_knot, np.inf)
        self.gradient_m = np.full((*by_knot, 2), np.nan)
        self.gradient_sigma_m = np.full((*by_knot, 2), np.nan)

        # Tables of the rays, at those of the sky's epochs that have any. An ambiguity is NaN unless it is fixed.
        self.epochs = np.unique(np.concatenate([np.unique(entry.rays.epoch) for entry in prepared]))
        by_ray = (station_count, len(self.epochs), len(sky.links))
        self.ambiguity_m = np.full(by_ray, np.nan)
        self.ionosphere_ambiguity_m = np.full(by_ray, np.nan)
        self.residual_m = np.full(by_ray, np.nan)
        self.left_out = np.zeros(by_ray, bool) if left_out is None else left_out.copy()
        self.excess_sigma_m = np.zeros(by_ray, np.float32)
        self.is_bridging = np.zeros((station_count, len(sky.links)), bool)
        for station, entry in enumerate(prepared):
            self.is_bridging[station, np.flatnonzero(entry.is_bridging)] = True

        for station, entry in enumerate(prepared):
            if entry.ppp:
                self._start_from_ppp(station, entry.ppp)

        # The errors of orbits and clocks are the same at all stations, so the frame is no better than the best one.
        self.frame_sigma_m = float(self.shift_sigma_m.max(axis=1).min())

    def _start_from_ppp(self, station: int, ppp: PppSolution) -> None:
        self.shift_m[station] = self.axes[station] @ (ppp.position - self.modelled_positions[station])
        self.shift_sigma_m[station] = _PPP_SIGMA_SCALE * ppp.position_sigma_m + _PPP_POSITION_FLOOR_M
        self.zenith_m[station] = ppp.zenith_m
        self.zenith_sigma_m[station] = _PPP_SIGMA_SCALE * ppp.zenith_sigma_m
        self.gradient_m[station] = ppp.gradient_m
        self.gradient_sigma_m[station] = ppp.gradient_sigma_m

    @property
    def positions(self) -> Floats:
        """The markers, shape (stations, 3)."""
        return self.modelled_positions + np.einsum("ni,nij->nj", self.shift_m, self.axes)

    @property
    def is_troubled(self) -> Bools:
        """Mark the stations of which whole epochs were left out, and not just single rays."""
        has_ray = np.zeros(self.left_out.shape, bool)
        for entry in self.prepared:
            has_ray[self.in_tables(entry.rays)] = True

        was_observed = np.any(has_ray, axis=2)  # (stations, epochs)
        keeps_ray = np.any(has_ray & ~self.left_out, axis=2)
        return np.any(was_observed & ~keeps_ray, axis=1)

    def hold(self, positions: Floats) -> None:
        """Hold the stations at these positions. Rows of NaN stay free."""
        is_known = np.isfinite(positions[:, 0])
        self.shift_m[is_known] = self._as_shifts(positions)[is_known]
        self.shift_sigma_m[is_known] = KNOWN_SIGMA_M

    def start_from_earlier(self, earlier: EarlierPriors) -> None:
        self.is_earlier = earlier.is_used
        self.shift_m[earlier.is_used] = self._as_shifts(earlier.positions)[earlier.is_used]
        self.shift_sigma_m[earlier.is_used] = earlier.sigma_m[earlier.is_used]

    def _as_shifts(self, positions: Floats) -> Floats:
        return np.einsum("nij,nj->ni", self.axes, positions - self.modelled_positions)

    def solve(self, progress: Callable[[float], None]) -> None:
        solved_count = 0
        for wave in in_waves(self._plan_clusters()):
            progress(solved_count / len(self.prepared))
            works = [self._work_of(cluster) for cluster in wave]
            outcomes = in_subtasks(partial(solve_plausibly, times=self.sky.times), works)
            for cluster, outcome in zip(wave, outcomes, strict=True):
                self._keep(cluster, outcome)
                solved_count += len(cluster.new)

        # A ray whose partners could not be brought into the network's datum is in no double difference any more.
        self.ambiguity_m[self.left_out] = np.nan
        for rays in self.rays_by_time():
            is_fixed = np.isfinite(self.ambiguity_m[self.in_tables(rays)])
            unpaired = rays[~differenced(rays, usable=is_fixed)]
            self.ambiguity_m[self.in_tables(unpaired)] = np.nan

    def _work_of(self, cluster: Cluster) -> ClusterWork:
        return ClusterWork(self._rays_of(cluster), self._priors_of(cluster), self.modelled_positions[cluster.members])

    def _keep(self, cluster: Cluster, outcome: ClusterOutcome) -> None:
        left_out = replace(outcome.left_out, station=cluster.members[outcome.left_out.station])
        self.left_out[self.in_tables(left_out)] = True
        if outcome.estimates:
            self._keep_stations(cluster, outcome.estimates)
            self._keep_rays(cluster, outcome.estimates)
            self.rejected += outcome.estimates.rejected

    def warn_of_left_out(self, warn: Callable[[str], None]) -> None:
        for entry, left_out in zip(self.prepared, self.left_out, strict=True):
            if left_out.any():
                times = self.sky.times[self.epochs[left_out.any(axis=1)]]
                warn(
                    f"{entry.station.name}: left out {counted(int(left_out.sum()), 'observation')} "
                    f"{spans_in_words(times)}, whose phases ask for delays that no air can make. Wrong integers, a "
                    "fault of the receiver or a moved antenna do that."
                )

    def kept_rays(self, station: int) -> Rays:
        rays = self.prepared[station].rays
        return rays[~self.left_out[self.in_tables(rays)]]

    def _plan_clusters(self) -> list[Cluster]:
        pairs = np.arange(len(PAIRS))
        has_pair = np.array([np.isin(pairs, entry.rays.clock) for entry in self.prepared])
        epoch_counts = np.array([len(np.unique(entry.rays.epoch)) for entry in self.prepared])
        return list(plan(self.modelled_positions, has_pair, completeness=epoch_counts / len(self.epochs)))

    def _rays_of(self, cluster: Cluster) -> Rays:
        """Gather the cluster's rays, with the stations numbered as in `cluster.members`."""
        parts = []
        for number, station in enumerate(cluster.members):
            rays = self.kept_rays(station)
            parts.append(replace(rays, station=np.full(len(rays), number)))
        return Rays.join(parts)

    def _priors_of(self, cluster: Cluster) -> StationPriors:
        members = cluster.members
        is_new = np.isin(members, cluster.new)
        antenna_sigma_m = np.array([self.calibrations[station].zenith_sigma_m for station in members])
        return StationPriors(
            shift_m=self.shift_m[members],
            shift_sigma_m=self.shift_sigma_m[members],
            zenith_m=self.zenith_m[members],
            zenith_sigma_m=self.zenith_sigma_m[members],
            is_earlier=self.is_earlier[members] & is_new,
            air=SharedAir.between(self.modelled_positions[members], antenna_sigma_m),
            extent_km=extent_km(self.modelled_positions[members]),
        )

    def _keep_stations(self, cluster: Cluster, solution: ClusterEstimates) -> None:
        """Take over the coordinates, delays and gradients of the cluster's new stations."""
        new = slice(len(cluster.held), None)

        self.shift_m[cluster.new] = solution.shift_m[new]
        self.shift_sigma_m[cluster.new] = _SOLVED_POSITION_SIGMA_M
        self.position_sigma_m[cluster.new] = solution.position_sigma_m[new]

        self.zenith_m[cluster.new] = solution.zenith_m[new]
        self.zenith_sigma_m[cluster.new] = _SOLVED_ZENITH_SIGMA_M
        self.gradient_m[cluster.new] = solution.gradient_m[new]
        self.gradient_sigma_m[cluster.new] = solution.gradient_sigma_m[new]

    def _keep_rays(self, cluster: Cluster, solution: ClusterEstimates) -> None:
        """Take over the new stations' residuals, and their ambiguities in the network's datum."""
        rays = replace(solution.rays, epoch=np.searchsorted(self.epochs, solution.rays.epoch))
        ambiguity_m = align(rays, solution.ambiguity_m, cluster, known_m=self.ambiguity_m)
        ionosphere_m = align(rays, solution.ionosphere_ambiguity_m, cluster, known_m=self.ionosphere_ambiguity_m)

        is_new = rays.station >= len(cluster.held)
        station = cluster.members[rays.station[is_new]]
        in_tables = (station, rays.epoch[is_new], rays.link[is_new])
        self.ambiguity_m[in_tables] = ambiguity_m[is_new]
        self.ionosphere_ambiguity_m[in_tables] = ionosphere_m[is_new]
        self.residual_m[in_tables] = solution.residual_m[is_new]
        self.excess_sigma_m[in_tables] = solution.excess_sigma_m[is_new]

    def rays_by_time(self) -> Iterator[Rays]:
        """Yield all stations' rays, in blocks of epochs if the network is large."""
        block_count = min(len(self.prepared) // _STATIONS_AT_ONCE + 1, len(self.epochs))
        for epochs in np.array_split(self.epochs, block_count):
            all_rays = (entry.rays for entry in self.prepared)
            yield Rays.join([rays[(rays.epoch >= epochs[0]) & (rays.epoch <= epochs[-1])] for rays in all_rays])

    def in_tables(self, rays: Rays) -> tuple[Ints, Ints, Ints]:
        """Index these rays in the tables of shape (stations, epochs, links)."""
        return rays.station, np.searchsorted(self.epochs, rays.epoch), rays.link
