"""The network adjustment of one session, from prepared stations to fixed misclosures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Bools, Floats, Ints
from engine.core.errors import counted
from engine.core.pieces import in_pieces
from engine.geodesy.frames import extent_km, local_axes
from engine.gnss.antennas import Antennas, Calibration
from engine.gnss.systems import PAIRS, SYSTEMS, satellite_number
from engine.network import parameters
from engine.network.arc_graph import differenced
from engine.network.bridges import on_one_clock
from engine.network.cluster_work import ClusterEstimates, ClusterOutcome, ClusterWork, solve_plausibly
from engine.network.clusters import Cluster, align, in_waves, plan
from engine.network.combinations import TO_USUAL_CARRIER
from engine.network.earlier_coordinates import EarlierCoordinates, EarlierPriors, check_earlier_coordinates
from engine.network.fixing import StationPriors
from engine.network.known_coordinates import KNOWN_SIGMA_M, check_known_coordinates
from engine.network.notices import spans_in_words
from engine.network.ppp import PppSolution
from engine.network.preparation import PreparedStation
from engine.network.rays import Rays
from engine.network.shared_air import SharedAir
from engine.network.sky import Sky
from engine.network.solution import Misclosures, NetworkSolution, Residuals, StationSolution, SystemUse

#: The prior of a position that comes from the code alone.
_CODE_SIGMA_M = 2.0
#: A PPP solution rests on the same data as the network, and its errors last for hours. As a prior it gets this many
#: times its formal error, and its position this much more, so that it sets the level and little else.
_PPP_SIGMA_FACTOR = 3.0
_PPP_POSITION_FLOOR_M = 0.01
#: Later clusters hold a solved station this tightly, and so share its frame and its level of delay.
_SOLVED_POSITION_SIGMA_M = 0.0005
_SOLVED_ZENITH_SIGMA_M = 0.003
#: The rays of so many stations fit in memory together.
_STATIONS_AT_ONCE = 80


def solve_network(
    sky: Sky,
    prepared: Sequence[PreparedStation],
    antennas: Antennas,
    model: Model,
    warn: Callable[[str], None],
    progress: Callable[[float], None] = lambda share: None,
    earlier: EarlierCoordinates | None = None,
) -> NetworkSolution:
    """Estimate coordinates and delays and fix the ambiguities; then again, if known or earlier coordinates hold."""
    names = [entry.station.name for entry in prepared]
    estimates = _NetworkEstimates(sky, prepared, antennas)
    estimates.solve(progress)

    # Trouble that only the network shows has bent the station's own PPP, which must then serve nothing.
    has_bent_ppp = estimates.is_troubled & np.array([entry.ppp is not None for entry in prepared])
    if has_bent_ppp.any():
        prepared = [replace(one, ppp=None) if bent else one for one, bent in zip(prepared, has_bent_ppp, strict=True)]
        estimates = _NetworkEstimates(sky, prepared, antennas, estimates.left_out)
        estimates.solve(progress)

    # What was known before is tested against this free solution.
    checked = check_known_coordinates(
        names=names,
        estimated=estimates.positions,
        known=[entry.station.given_position for entry in prepared],
        warn=warn,
        sigma_m=np.nan_to_num(estimates.position_sigma_m),
        frame_sigma_m=estimates.frame_sigma_m,
    )
    is_known = np.isfinite(checked.accepted[:, 0])
    from_earlier = check_earlier_coordinates(
        names=names,
        estimated=np.where(is_known[:, None], checked.accepted, estimates.positions),
        sigma_m=estimates.position_sigma_m,
        is_known=is_known,
        earlier=earlier or {},
        time=sky.times.mean(),
        warn=warn,
    )

    if is_known.any() or from_earlier.is_used.any():
        estimates = _NetworkEstimates(sky, prepared, antennas, estimates.left_out)
        estimates.start_from_earlier(from_earlier)
        estimates.hold(checked.accepted)
        estimates.solve(progress)
    estimates.warn_of_left_out(warn)

    stations = [
        estimates.station_solution(station, shift_from_known_m)
        for station, shift_from_known_m in enumerate(checked.differences_m)
    ]
    return NetworkSolution(
        stations=stations,
        misclosures=estimates.misclosures(model),
        rejected=estimates.rejected,
        residuals=estimates.residuals(),
    )


def _poorest_calibration(prepared: PreparedStation, antennas: Antennas) -> Calibration:
    """Of the antennas that the station had in the session."""
    setups = prepared.station.observations.setups
    calibrations = [antennas.receiver(setup.antenna, setup.serial) for setup in setups]
    return max(calibrations, key=lambda calibration: calibration.zenith_sigma_m)


class _NetworkEstimates:
    """The estimates for all stations. They start as the priors, and are filled in cluster by cluster."""

    def __init__(
        self,
        sky: Sky,
        prepared: Sequence[PreparedStation],
        antennas: Antennas,
        left_out: Bools | None = None,
    ) -> None:
        """`left_out` is that of an earlier pass over the same rays."""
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
        self.knot_times = parameters.knots(sky.times, parameters.ZENITH_KNOT_S)
        by_knot = (station_count, len(self.knot_times))
        self.zenith_m = np.zeros(by_knot)
        self.zenith_sigma_m = np.full(by_knot, np.inf)
        self.gradient_m = np.full((*by_knot, 2), np.nan)
        self.gradient_sigma_m = np.full((*by_knot, 2), np.nan)

        # Tables of the rays, at those of the sky's epochs that have any. An ambiguity is NaN unless it is fixed.
        self.epochs = np.unique(np.concatenate([np.unique(entry.rays.epoch) for entry in prepared]))
        by_ray = (station_count, len(self.epochs), len(sky.satellites))
        self.ambiguity_m = np.full(by_ray, np.nan)
        self.ionosphere_ambiguity_m = np.full(by_ray, np.nan)
        self.residual_m = np.full(by_ray, np.nan)
        self.left_out = np.zeros(by_ray, bool) if left_out is None else left_out.copy()
        self.excess_sigma_m = np.zeros(by_ray, np.float32)
        self.is_bridging = np.zeros((station_count, len(sky.satellites)), bool)
        for station, entry in enumerate(prepared):
            self.is_bridging[station, np.flatnonzero(entry.is_bridging)] = True

        for station, entry in enumerate(prepared):
            if entry.ppp:
                self._start_from_ppp(station, entry.ppp)

        # The errors of orbits and clocks are the same at all stations, so the frame is no better than the best one.
        self.frame_sigma_m = float(self.shift_sigma_m.max(axis=1).min())

    def _start_from_ppp(self, station: int, ppp: PppSolution) -> None:
        self.shift_m[station] = self.axes[station] @ (ppp.position - self.modelled_positions[station])
        self.shift_sigma_m[station] = _PPP_SIGMA_FACTOR * ppp.position_sigma_m + _PPP_POSITION_FLOOR_M
        self.zenith_m[station] = ppp.zenith_m
        self.zenith_sigma_m[station] = _PPP_SIGMA_FACTOR * ppp.zenith_sigma_m
        self.gradient_m[station] = ppp.gradient_m
        self.gradient_sigma_m[station] = ppp.gradient_sigma_m

    @property
    def positions(self) -> Floats:
        """The markers, shape (stations, 3)."""
        return self.modelled_positions + np.einsum("ni,nij->nj", self.shift_m, self.axes)

    @property
    def is_troubled(self) -> Bools:
        """For each station, whether whole epochs of it were left out, and not just single rays."""
        has_ray = np.zeros(self.left_out.shape, bool)
        for entry in self.prepared:
            has_ray[self._in_tables(entry.rays)] = True
        keeps_ray = np.any(has_ray & ~self.left_out, axis=2)  # (stations, epochs)
        return np.any(np.any(has_ray, axis=2) & ~keeps_ray, axis=1)

    def hold(self, positions: Floats) -> None:
        """Take these positions as known, but for the rows that are NaN."""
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
            outcomes = in_pieces(partial(solve_plausibly, times=self.sky.times), works)
            for cluster, outcome in zip(wave, outcomes, strict=True):
                self._keep(cluster, outcome)
                solved_count += len(cluster.new)

        # A ray whose partners could not be brought into the network's datum is in no double difference any more.
        self.ambiguity_m[self.left_out] = np.nan
        for rays in self._rays_by_time():
            is_fixed = np.isfinite(self.ambiguity_m[self._in_tables(rays)])
            unpaired = rays[~differenced(rays, usable=is_fixed)]
            self.ambiguity_m[self._in_tables(unpaired)] = np.nan

    def _work_of(self, cluster: Cluster) -> ClusterWork:
        return ClusterWork(self._rays_of(cluster), self._priors_of(cluster), self.modelled_positions[cluster.members])

    def _keep(self, cluster: Cluster, outcome: ClusterOutcome) -> None:
        left_out = replace(outcome.left_out, station=cluster.members[outcome.left_out.station])
        self.left_out[self._in_tables(left_out)] = True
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

    def _kept_rays(self, station: int) -> Rays:
        rays = self.prepared[station].rays
        return rays[~self.left_out[self._in_tables(rays)]]

    def _plan_clusters(self) -> list[Cluster]:
        pairs = np.arange(len(PAIRS))
        has_system = np.array([np.isin(pairs, entry.rays.clock) for entry in self.prepared])
        epoch_counts = np.array([len(np.unique(entry.rays.epoch)) for entry in self.prepared])
        return list(plan(self.modelled_positions, has_system, completeness=epoch_counts / len(self.epochs)))

    def _rays_of(self, cluster: Cluster) -> Rays:
        """With the stations numbered through the cluster."""
        parts = []
        for number, station in enumerate(cluster.members):
            rays = self._kept_rays(station)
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
        in_tables = (station, rays.epoch[is_new], rays.satellite[is_new])
        self.ambiguity_m[in_tables] = ambiguity_m[is_new]
        self.ionosphere_ambiguity_m[in_tables] = ionosphere_m[is_new]
        self.residual_m[in_tables] = solution.residual_m[is_new]
        self.excess_sigma_m[in_tables] = solution.excess_sigma_m[is_new]

    def _rays_by_time(self) -> Iterator[Rays]:
        """All stations' rays, for some epochs at a time if the network is large."""
        block_count = min(len(self.prepared) // _STATIONS_AT_ONCE + 1, len(self.epochs))
        for epochs in np.array_split(self.epochs, block_count):
            all_rays = (entry.rays for entry in self.prepared)
            yield Rays.join([rays[(rays.epoch >= epochs[0]) & (rays.epoch <= epochs[-1])] for rays in all_rays])

    def _in_tables(self, rays: Rays) -> tuple[Ints, Ints, Ints]:
        """The index of these rays in the tables."""
        return rays.station, np.searchsorted(self.epochs, rays.epoch), rays.satellite

    def misclosures(self, model: Model) -> Misclosures:
        """The fixed rays, as if they had been modelled from the estimated positions."""
        zenith_change_m = self._zenith_change_m(model)
        return Misclosures.join([self._misclosures_of(rays, zenith_change_m) for rays in self._rays_by_time()])

    def _misclosures_of(self, rays: Rays, zenith_change_m: Floats) -> Misclosures:
        in_tables = self._in_tables(rays)

        # A shift toward a satellite shortens the modelled range, and one in height changes the a-priori delay.
        shortening_m = (rays.direction * self.shift_m[rays.station]).sum(axis=1)
        delay_change_m = rays.wet_mapping * zenith_change_m[rays.station]
        value_m = rays.misclosure_m - self.ambiguity_m[in_tables] + shortening_m - delay_change_m

        ionosphere_m = (rays.ionosphere_m - self.ionosphere_ambiguity_m[in_tables]) * TO_USUAL_CARRIER[rays.system]
        ionosphere_m[np.isnan(value_m)] = np.nan

        is_bridging = self.is_bridging[rays.station, rays.satellite]
        value_m = on_one_clock(rays, value_m, is_bridging, self.sky.satellites)
        ionosphere_m = on_one_clock(rays, ionosphere_m, is_bridging, self.sky.satellites)

        satellite_numbers = np.array([satellite_number(name) for name in self.sky.satellites])
        table = Misclosures(
            time=self.sky.times[rays.epoch],
            station=rays.station,
            satellite=satellite_numbers[rays.satellite],
            azimuth=rays.azimuth,
            elevation=rays.elevation,
            value_m=value_m,
            residual_m=self.residual_m[in_tables],
            ionosphere_m=ionosphere_m,
            excess_sigma_m=self.excess_sigma_m[in_tables].astype(float),
        )

        order = np.lexsort((table.satellite, table.station, table.time))  # by time first
        is_fixed = np.isfinite(value_m[order])
        return table[order[is_fixed]].without_large_clocks()

    def residuals(self) -> Residuals:
        return Residuals.join([self._residuals_of(entry.rays) for entry in self.prepared])

    def _residuals_of(self, rays: Rays) -> Residuals:
        residual_m = self.residual_m[self._in_tables(rays)]
        is_kept = ~self.left_out[self._in_tables(rays)] & ~self.is_bridging[rays.station, rays.satellite]
        table = Residuals(rays.station, self.sky.system[rays.satellite], rays.azimuth, rays.elevation, residual_m)
        return table[is_kept & np.isfinite(residual_m)]

    def _use_of_systems(self, station: int) -> dict[str, SystemUse]:
        rays = self.prepared[station].rays
        rays = rays[~self.is_bridging[station, rays.satellite]]
        is_fixed = np.isfinite(self.ambiguity_m[self._in_tables(rays)])
        system = self.sky.system[rays.satellite]

        use = {}
        for letter in SYSTEMS:
            if (own := system == letter).any():
                pairs = [str(PAIRS[clock]) for clock in np.unique(rays.clock[own])]
                use[letter] = SystemUse(pairs, observed=int(own.sum()), fixed=int(is_fixed[own].sum()))
        return use

    def _zenith_change_m(self, model: Model) -> Floats:
        """What each station's a-priori zenith delay gains by moving to its estimated height."""
        middle = self.sky.times.mean()
        at_estimate = model.zenith(self.positions, middle)
        as_modelled = model.zenith(self.modelled_positions, middle)
        return at_estimate.total_m - as_modelled.total_m

    def station_solution(self, station: int, shift_from_known_m: Floats) -> StationSolution:
        prepared = self.prepared[station]
        position = self.positions[station]
        setups = prepared.station.observations.setups
        poorest = self.calibrations[station]

        # A station in no double difference, and with no PPP solution, was never estimated.
        observed_times = self.sky.times[np.unique(self._kept_rays(station).epoch)]
        has_data = parameters.has_data(self.knot_times, observed_times)
        was_estimated = np.isfinite(self.gradient_m[station, :, 0])
        valid = has_data & was_estimated  # (knots,)
        position_sigma_m = self.position_sigma_m[station]

        by_system = self._use_of_systems(station)
        counted_systems = [letter for letter in by_system if letter != "R"] or list(by_system)

        return StationSolution(
            name=prepared.station.name,
            position=position,
            antenna_position=position + np.array(setups[0].eccentricity) @ self.axes[station],
            ppp=prepared.ppp,
            times=self.knot_times,
            zenith_m=np.where(valid, self.zenith_m[station], np.nan),
            gradient_m=np.where(valid[:, None], self.gradient_m[station], np.nan),
            gradient_sigma_m=np.where(valid[:, None], self.gradient_sigma_m[station], np.nan),
            in_view=sum(prepared.in_view[letter] for letter in counted_systems),
            observed=sum(by_system[letter].observed for letter in counted_systems),
            fixed=sum(use.fixed for use in by_system.values()),
            by_system=by_system,
            slips=prepared.slips,
            antenna_fallback=poorest.fallback,
            antenna_sigma_m=poorest.zenith_sigma_m,
            shift_from_known_m=shift_from_known_m if np.isfinite(shift_from_known_m).all() else None,
            position_sigma_m=position_sigma_m if np.isfinite(position_sigma_m).all() else None,
            used_earlier=bool(self.is_earlier[station]),
        )
