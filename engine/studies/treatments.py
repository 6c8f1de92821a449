"""Solve one session's coordinates under each treatment of the troposphere."""

from collections.abc import Iterator
from dataclasses import fields
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from engine.atmosphere.classic import standard_air
from engine.atmosphere.model import Model
from engine.atmosphere.registry import MODELS, Extras
from engine.core.arrays import Bools, Floats, Ints, groups
from engine.covariance.data import ZENITH, Delays
from engine.covariance.learning import covariance_periods, learn
from engine.covariance.model import Covariance, Schedule
from engine.covariance.system import System
from engine.estimation.adjustment import adjust
from engine.estimation.parameters import ParameterGroup
from engine.estimation.smoother import smooth
from engine.geodesy.time import HOUR
from engine.gnss.systems import CLOCK_GROUPS
from engine.network.solution import Misclosures, NetworkSolution
from engine.prediction.anchors import Anchor, from_ppp
from engine.prediction.assembly import network_series, ray_data, sites_of
from engine.station import unknowns
from engine.station.noise import phase_sigma
from engine.station.rays import Rays
from engine.station.unknowns import ZENITH_WALK, ClockElimination
from engine.validation.leave_out import leave_out, pick

#: The priors of a station's coordinates, where they are estimated and where they are held.
_FREE_M = 1.0
_HELD_M = 1e-5
#: The priors of a station's scale factor and zenith delay: twice the 5 cm that the model errs by.
_SCALE_SIGMA = 0.04
_ZENITH_SIGMA_M = 0.1
#: The correlation time of the Gauss-Markov process. Over short times it has the rate of the random walk.
_MEMORY_S = 6 * HOUR


class Solution(NamedTuple):
    name: str
    #: The shift from the session's coordinates: east, north, up; NaN for a station that is not positioned.
    shift_m: Floats
    #: The zenith delay that it applied or estimated, shape (epochs, stations).
    zenith_m: Floats


def _rays(seen: Misclosures | Delays, station: Ints, clock: Ints) -> Rays:
    """Make rays with only the columns that the clocks and the coordinates need. The others are zero."""
    known: dict[str, np.ndarray] = {
        "azimuth": seen.azimuth,
        "elevation": seen.elevation,
        "epoch": np.unique(seen.time, return_inverse=True)[1],
        "station": station,
        "link": seen.satellite,
        "pair": clock.astype(int),
    }
    return Rays(**{f.name: known.get(f.name, np.zeros(len(seen))) for f in fields(Rays)})


class Session:
    """A session whose integers are fixed. Every treatment starts from the same total slant delays."""

    def __init__(self, network: NetworkSolution, model: Model, held: int) -> None:
        """`held` is the number of the station whose coordinates are held."""
        self.network = network
        self.model = model
        self.held = held
        self.count = len(network.stations)
        self.positions = np.array([station.antenna_position for station in network.stations])
        #: The prior of the coordinates, shape (stations, 3).
        self.sigma = np.full((self.count, 3), _FREE_M)
        self.sigma[held] = _HELD_M

        fixed = network.misclosures
        self.times = np.unique(fixed.time)
        self.rays = _rays(fixed, fixed.station, fixed.clock_group)
        self.clock_free = ClockElimination(self.rays, phase_sigma(fixed.elevation))
        self._coordinates = unknowns.coordinates(self.rays, self.sigma)

        # The a-priori slant delay, which the misclosures are without.
        zenith = model.zenith(self.positions[fixed.station], fixed.time)
        hydrostatic_mapping, self.wet = model.mapping(self.positions[fixed.station], fixed.time, fixed.elevation)
        self.modelled_m = hydrostatic_mapping * zenith.hydrostatic_m + self.wet * zenith.wet_m

        #: The position and the time of every station at every epoch, and the a-priori zenith delay there.
        self.grid = np.tile(self.positions, (len(self.times), 1)), np.repeat(self.times, self.count)
        self.zenith_m = model.zenith(*self.grid).total_m.reshape(-1, self.count)

    def solutions(self, order: int) -> Iterator[Solution]:
        """Solve under each treatment. `order` is the highest degree of the scale factor's polynomial."""
        yield self._applied("No model", np.zeros_like(self.modelled_m), np.zeros_like(self.zenith_m))
        yield from self._models()
        yield from (self._scaled(degree) for degree in range(order + 1))
        yield self._filtered("Random walk", np.inf)
        yield self._filtered("Gauss-Markov", _MEMORY_S)
        if self.count > 2:
            yield self._predicted()

    def _applied(self, name: str, delay_m: Floats, zenith_m: Floats) -> Solution:
        """Estimate only the coordinates, with these slant delays in place of the a-priori ones."""
        observed_m = self.network.misclosures.value_m + self.modelled_m - delay_m
        fit = adjust(self.clock_free, observed_m, {"coordinates": self._coordinates})
        return Solution(name, fit.values["coordinates"].reshape(-1, 3), zenith_m)

    def _models(self) -> Iterator[Solution]:
        """Apply each model that needs no extra data, on standard weather and on any that was measured."""
        fixed = self.network.misclosures

        # Each weather is a pair of sites: those of the rays, and those of the grid.
        measured = [self.model.site(self.positions[fixed.station], fixed.time), self.model.site(*self.grid)]
        standard = [site._replace(air=standard_air(site.sea_level_height)) for site in measured]
        weathers = {", standard weather": standard}
        if len(self.model.weather):
            weathers[", measured weather"] = measured

        for key, model in MODELS.items():
            if key in ("gpt3", "kaniuth"):
                continue

            for suffix, (at_rays, at_grid) in (weathers if model.uses_weather else {"": standard}).items():
                delay_m = model.delay(at_rays, fixed.elevation, Extras())
                zenith_m = np.add(*model.zenith(at_grid, Extras())).reshape(-1, self.count)
                yield self._applied(model.title + suffix, delay_m, zenith_m)

    def _scaled(self, degree: int) -> Solution:
        """Estimate each station's scale factor on the model, as a polynomial in time (Chang and Tseng's 5 and 6)."""
        term_count = degree + 1
        scaled_time = np.interp(self.times, self.times[[0, -1]], [-1, 1])
        polynomials = np.polynomial.legendre.legvander(scaled_time, degree)  # (epochs, terms)
        scale = ParameterGroup.of(
            columns=self.rays.station[:, None] * term_count + np.arange(term_count),
            partials=polynomials[self.rays.epoch] * self.modelled_m[:, None],
            sigma=np.full(self.count * term_count, _SCALE_SIGMA),
        )

        observed_m = self.network.misclosures.value_m
        fit = adjust(self.clock_free, observed_m, {"scale": scale, "coordinates": self._coordinates})

        factors = polynomials @ fit.values["scale"].reshape(self.count, term_count).T  # (epochs, stations)
        name = f"Polynomial scale factor, order {degree}" if degree else "Scale factor"
        return Solution(name, fit.values["coordinates"].reshape(-1, 3), self.zenith_m * (1 + factors))

    def _filtered(self, name: str, memory_s: float) -> Solution:
        """Estimate each station's zenith delay as a Gauss-Markov process; with infinite memory, as a random walk."""
        by_delay = np.eye(self.count)[self.rays.station] * self.wet[:, None]  # (rays, stations)
        by_constants = self._coordinates.design.toarray()
        constant_sigma_m = self.sigma.ravel()

        # A Gauss-Markov process returns to its mean, which is therefore a further constant.
        has_mean = np.isfinite(memory_s)
        if has_mean:
            by_constants = np.hstack([by_constants, by_delay])
            constant_sigma_m = np.append(constant_sigma_m, np.full(self.count, _ZENITH_SIGMA_M))

        # Take the clocks off every column of the equations, and whiten them.
        equations = np.column_stack([by_delay, by_constants, self.network.misclosures.value_m])
        equations = np.column_stack([self.clock_free.residuals(column) for column in equations.T])
        equations *= np.sqrt(self.clock_free.weight)[:, None]

        step_s = np.diff(self.times)
        delay_m, constants_m = smooth(
            epochs=[equations[rows] for rows in groups(self.rays.epoch)],
            keep=np.exp(-step_s / memory_s),
            step_sigma=ZENITH_WALK * np.sqrt(step_s),
            start_sigma=min(_ZENITH_SIGMA_M, ZENITH_WALK * np.sqrt(memory_s / 2)),
            constant_sigma=constant_sigma_m,
        )

        shift_m, mean_m = np.split(constants_m, [3 * self.count])
        if has_mean:
            delay_m = delay_m + mean_m
        return Solution(name, shift_m.reshape(-1, 3), self.zenith_m + delay_m)

    def _predicted(self) -> Solution:
        """Position each station in turn with the delay that the others predict for it, and estimate no delay."""
        # Build the collocation data from the misclosures, anchored by PPP if there is any.
        stations = self.network.stations
        anchor = from_ppp(stations)
        if not anchor.series:
            anchor = Anchor("model", [])
        antenna_sigma_m = np.array([station.antenna_sigma_m for station in stations])
        sites = sites_of(network_series(stations), antenna_sigma_m)
        data = ray_data(sites, self.network.misclosures, anchor)

        # Learn a covariance for each station, without it and its neighbours within 1 km.
        all_stations = np.arange(self.count)
        is_near = cdist(data.ground_km, data.ground_km) <= 1.0
        wet_m = float(self.model.zenith(self.positions, self.times[0]).wet_m.mean())
        prior = Covariance.expected(sites, wet_m, rays=True)
        left_out = [np.flatnonzero(row) for row in is_near]
        schedules = learn(data, all_stations, prior, left_out)
        systems = [System(data.at_epochs(period, all_stations)) for period in covariance_periods(data.epochs)]

        # Fit each station's coordinates to its prediction errors. One that cannot be predicted stays NaN.
        is_held = all_stations == self.held
        has_reference = ~is_near.all(axis=1)
        shift_m = np.full((self.count, 3), np.nan)
        shift_m[is_held] = 0.0
        for user in all_stations[~is_held & has_reference]:
            by_period = [_prediction_errors(system, schedules[user], user, is_near[user]) for system in systems]
            errors = Delays.join(by_period)
            if len(errors):
                shift_m[user] = _coordinate_shift_m(errors)

        return Solution("Network prediction", shift_m, np.nan * self.zenith_m)


def _prediction_errors(system: System, schedule: Schedule, user: int, is_excluded: Bools) -> Delays:
    """Return the user's rays with their prediction errors as values. `is_excluded` marks the sites to leave out."""
    batch = system.batch
    delays = batch.delays
    covariance = schedule.at(delays.time[0, 0])
    inverse, alpha = system.solve(covariance, batch.valid)

    is_user_ray = batch.valid & (delays.site == user) & (delays.satellite != ZENITH)
    is_left_out = batch.valid & is_excluded[delays.site]
    left_out = leave_out(inverse, alpha, first=is_user_ray, also=is_left_out)

    is_kept = left_out.valid & pick(is_user_ray, left_out.rows)
    epoch, _ = np.nonzero(is_kept)
    errors = delays[epoch, left_out.rows[is_kept]]
    errors.value_m = left_out.error[is_kept]
    return errors


def _coordinate_shift_m(errors: Delays) -> Floats:
    """Fit one station's coordinates to the errors along its rays, with its receiver clock eliminated."""
    rays = _rays(errors, station=np.zeros_like(errors.site), clock=errors.clock % CLOCK_GROUPS)
    clock_free = ClockElimination(rays, phase_sigma(errors.elevation), satellite_clocks=False)
    coordinates = unknowns.coordinates(rays, np.full((1, 3), _FREE_M))

    adjusted = adjust(clock_free, errors.value_m, {"coordinates": coordinates})
    return adjusted.values["coordinates"]
