"""The network adjustment of one window of time, from stations to fixed misclosures."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Floats
from engine.geodesy.frames import local_axes
from engine.gnss.antennas import Antennas
from engine.gnss.systems import CONSTELLATIONS, satellite_number
from engine.network import parameters
from engine.network.ambiguities import differenced
from engine.network.clusters import align, plan
from engine.network.fixing import StationPriors, solve_cluster
from engine.network.known_coordinates import KNOWN_SIGMA_M, check_known_coordinates
from engine.network.preparation import PreparedStation
from engine.network.rays import Rays
from engine.network.sky import Sky
from engine.network.solution import Misclosures, NetworkSolution, StationSolution

_CODE_SIGMA_M = 2.0
#: A point solution rests on the same data as the network, and its errors last for hours. As a prior
#: it gets this many times its formal error, so that it sets the level and little else.
_POINT_DISTRUST = 3.0


def solve_network(
    sky: Sky,
    prepared: Sequence[PreparedStation],
    antennas: Antennas,
    model: Model,
    warn: Callable[[str], None],
    progress: Callable[[float], None] = lambda share: None,
) -> NetworkSolution:
    """Estimate coordinates and delays and fix the ambiguities; then again, if given coordinates hold."""
    state = _State(sky, prepared)
    state.solve(progress)
    names = [p.station.name for p in prepared]
    given = [p.station.given_position for p in prepared]
    accepted, differences = check_known_coordinates(names, state.positions, given, warn)
    if np.isfinite(accepted).any():
        state = _State(sky, prepared)
        state.hold(accepted)
        state.solve(progress)
    stations = [state.station(i, antennas, differences[i]) for i in range(len(prepared))]
    return NetworkSolution(stations, state.misclosures(model), state.rejected)


class _State:
    """Arrays over all stations, filled in cluster by cluster."""

    def __init__(self, sky: Sky, prepared: Sequence[PreparedStation]) -> None:
        self.sky, self.prepared, self.rejected = sky, prepared, 0
        self.times = parameters.knots(sky.times, parameters.ZENITH_KNOT_S)
        self.modelled = np.array([p.position for p in prepared])
        count, self.axes = len(prepared), local_axes(self.modelled)
        self.shift = np.zeros((count, 3))
        self.shift_sigma = np.full((count, 3), _CODE_SIGMA_M)
        self.zenith = np.zeros((count, len(self.times)))
        self.zenith_sigma = np.full((count, len(self.times)), np.inf)
        self.gradient, self.gradient_sigma = np.full((2, count, len(self.times), 2), np.nan)
        self.epochs = np.unique(np.concatenate([p.rays.epoch for p in prepared]))
        self.ambiguity, self.ionosphere, self.residual = np.full(
            (3, count, len(self.epochs), len(sky.satellites)), np.nan
        )
        for i, point in enumerate(p.ppp for p in prepared):
            if point:
                self.shift[i] = self.axes[i] @ (point.position - self.modelled[i])
                self.shift_sigma[i] = _POINT_DISTRUST * point.position_sigma_m + 0.01
                self.zenith[i] = point.zenith_m
                self.zenith_sigma[i] = _POINT_DISTRUST * point.zenith_sigma_m
                self.gradient[i] = point.gradient_m
                self.gradient_sigma[i] = point.gradient_sigma_m

    @property
    def positions(self) -> Floats:
        return self.modelled + np.einsum("ni,nij->nj", self.shift, self.axes)

    def hold(self, positions: Floats) -> None:
        rows = np.isfinite(positions[:, 0])
        self.shift[rows] = np.einsum("nij,nj->ni", self.axes, positions - self.modelled)[rows]
        self.shift_sigma[rows] = KNOWN_SIGMA_M

    def solve(self, progress: Callable[[float], None]) -> None:
        has_system = np.array([np.isin(range(len(CONSTELLATIONS)), p.rays.system) for p in self.prepared])
        completeness = np.array([len(np.unique(p.rays.epoch)) / len(self.epochs) for p in self.prepared])
        clusters = list(plan(self.modelled, has_system, completeness))
        for number, cluster in enumerate(clusters):
            progress(number / len(clusters))
            members = np.append(cluster.held, cluster.new)
            new = slice(len(cluster.held), None)
            parts = [self.prepared[i].rays for i in members]
            rays = Rays.join([replace(part, station=np.full(len(part), k)) for k, part in enumerate(parts)])
            priors = StationPriors(
                *(a[members] for a in (self.shift, self.shift_sigma, self.zenith, self.zenith_sigma))
            )
            if not (solved := solve_cluster(rays, self.sky.times, priors)):
                continue
            values = solved.fit.values
            self.rejected = self.rejected + solved.rejected
            sigma = np.sqrt(solved.fit.covariance("gradients").diagonal()) * max(solved.fit.scatter, 1.0)
            for target, source in ((self.gradient, values["gradients"]), (self.gradient_sigma, sigma)):
                target[cluster.new] = parameters.gradients_at(self.times, self.sky.times, source)[:, new].swapaxes(0, 1)
            self.shift[cluster.new] = values["coordinates"].reshape(-1, 3)[new]
            self.zenith[cluster.new] = values["zenith"].reshape(len(members), -1)[new]
            # Later clusters hold these stations, and so share their frame and their level of delay.
            self.shift_sigma[cluster.new] = 0.0005
            self.zenith_sigma[cluster.new] = 0.003
            rays = replace(solved.rays, epoch=np.searchsorted(self.epochs, solved.rays.epoch))
            own = rays.station >= len(cluster.held)
            at = (members[rays.station[own]], rays.epoch[own], rays.satellite[own])
            self.ambiguity[at] = align(rays, solved.ambiguity_m, cluster, self.ambiguity)[own]
            self.ionosphere[at] = align(rays, solved.ionosphere_ambiguity_m, cluster, self.ionosphere)[own]
            self.residual[at] = solved.fit.residuals[own]
        rays, at = self._rays()
        self.ambiguity[at] += np.where(differenced(rays, np.isfinite(self.ambiguity[at])), 0, np.nan)

    def _rays(self) -> tuple[Rays, tuple]:
        rays = Rays.join([p.rays for p in self.prepared])
        return rays, (rays.station, np.searchsorted(self.epochs, rays.epoch), rays.satellite)

    def _model_change(self, model: Model) -> Floats:
        """What each station's a-priori zenith delay gains by moving to its estimated height."""
        middle = self.sky.times.mean()
        return model.zenith(self.positions, middle).total_m - model.zenith(self.modelled, middle).total_m

    def misclosures(self, model: Model) -> Misclosures:
        rays, at = self._rays()
        value = rays.misclosure_m - self.ambiguity[at] + (rays.direction * self.shift[rays.station]).sum(axis=1)
        value -= rays.wet_mapping * self._model_change(model)[rays.station]
        numbers = np.array([satellite_number(name) for name in self.sky.satellites])[rays.satellite]
        times = self.sky.times[rays.epoch]
        table = Misclosures(
            times,
            rays.station,
            numbers,
            rays.azimuth,
            rays.elevation,
            value,
            self.residual[at],
            rays.ionosphere_m - self.ionosphere[at],
        )
        order = np.lexsort((numbers, rays.station, times))
        return table[order[np.isfinite(value[order])]].without_large_clocks()

    def station(self, index: int, antennas: Antennas, from_given: Floats) -> StationSolution:
        prepared, position = self.prepared[index], self.positions[index]
        setups = prepared.station.observations.setups
        worst = max((antennas.receiver(setup.antenna) for setup in setups), key=lambda c: c.zenith_sigma_m)
        seen = self.sky.times[np.unique(prepared.rays.epoch)]
        unobserved = np.where(abs(self.times[:, None] - seen).min(axis=1) < parameters.ZENITH_KNOT_S, 0, np.nan)
        unobserved += 0 * self.gradient[index, :, 0]  # in no double difference, and with no point solution
        return StationSolution(
            name=prepared.station.name,
            position=position,
            antenna_position=position + np.array(setups[0].eccentricity) @ self.axes[index],
            ppp=prepared.ppp,
            times=self.times,
            zenith_m=self.zenith[index] + unobserved,
            gradient_m=self.gradient[index] + unobserved[:, None],
            gradient_sigma_m=self.gradient_sigma[index] + unobserved[:, None],
            in_view=prepared.in_view,
            observed=len(prepared.rays),
            fixed=int(np.isfinite(self.ambiguity[index]).sum()),
            slips=prepared.slips,
            antenna_fallback=worst.fallback,
            antenna_sigma_m=worst.zenith_sigma_m,
            shift_from_known_m=from_given if np.isfinite(from_given).all() else None,
        )
