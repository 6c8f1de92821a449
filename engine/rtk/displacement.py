"""Move a master's signals to another place. With Δ for the virtual station's value less the master's,

    code  += Δρ + ΔT + (f₁/f)² ΔI − a
    phase += (Δρ + ΔT − (f₁/f)² ΔI − a) / λ + Δw

ρ is the range to the antenna's reference point, with tides and the satellite's antenna. T and I are the troposphere
and the ionosphere, w is the wind-up in turns, and a is the master's antenna pattern on that carrier. All are
continuous, so the master's whole cycles stay whole. Its clock, noise and multipath stay too.

ΔT is the a-priori model's difference, plus a share of what the network predicts beyond it. ΔI is a share of its
prediction. `shrinkage` gives both shares. Where the network predicts nothing, a correction fades to zero.

The terms are computed every 30 s and interpolated, so a second's data cost little more than their writing.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Columns, Floats, Ints, group_median, groups, nearest
from engine.core.checkpoints import checkpoint
from engine.geodesy.constants import LIGHT_SPEED
from engine.gnss.antennas import Antennas
from engine.gnss.observations import Setup
from engine.gnss.orbits import Orbits
from engine.gnss.points import LOWEST_ELEVATION_DEG, Points
from engine.gnss.signals import Signals
from engine.gnss.systems import carriers_of, satellite_label
from engine.prediction.epochs import brackets
from engine.prediction.field import Field
from engine.rtk.corrections import air_difference_m
from engine.rtk.ionosphere.antennas import CarrierPatterns
from engine.rtk.ionosphere.field import IonosphereField
from engine.rtk.ionosphere.rays import L1_HZ, NO_RAY
from engine.station.observation_model import ModelledRays, model_rays
from engine.station.sky import Sky

#: The name by which rovers know an antenna that has no offset and no pattern.
NULL_ANTENNA = "ADVNULLANTENNA  NONE"
NULL_SETUP = Setup(since=0.0, receiver="TROPNET VRS", antenna=NULL_ANTENNA, eccentricity=(0.0, 0.0, 0.0))

_KNOT_S = 30.0
#: A correction fades over this time. One of 20 cm then changes by 2 cm in 30 s, which no rover takes for a slip.
_FADE_S = 300.0
#: The knots beyond each end. They keep a spline as good at its ends as inside, and a fade the same in any order's span.
_KNOT_MARGIN = round(_FADE_S / _KNOT_S) + 1
_FEWEST_KNOTS = 4


@dataclass
class Master:
    """A real station, while it had one antenna."""

    #: Its number in the session.
    station: int
    marker: Floats
    setup: Setup
    loading: Floats | None


@dataclass
class _Knots(Columns):
    """One row for each knot and satellite, in order of time."""

    time: Floats
    satellite: Ints
    #: The code that the master should measure, but for its clock; and the ray's direction there.
    range_m: Floats
    azimuth: Floats
    elevation: Floats
    #: Whether the network has fixed the master's ray.
    is_fixed: Bools
    #: The virtual station's less the master's. The first includes the a-priori troposphere.
    geometry_m: Floats
    wind_up_cycles: Floats
    #: The predicted corrections beyond that; NaN where there are none.
    troposphere_m: Floats
    ionosphere_m: Floats


class _Track(NamedTuple):
    """One satellite: its rows among the signals, and its knots."""

    rows: Ints
    knots: _Knots


@dataclass
class Displacer:
    """Moves a master's signals, with one session's orbits and predicted atmosphere."""

    troposphere: Field
    ionosphere: IonosphereField
    orbits: Orbits
    #: For the systems that `orbits` lack.
    fallback: Orbits | None
    antennas: Antennas
    patterns: CarrierPatterns
    #: The shares of the troposphere's and the ionosphere's predicted corrections that are applied.
    weights: tuple[float, float] = (1.0, 1.0)
    #: Whether to keep the rays that the network has not fixed.
    keeps_unfixed: bool = False
    #: Whether the troposphere's correction leaves out the master's own noise. That of older results does not.
    air_alone: bool = False

    def displace(self, signals: Signals, master: Master, position: Floats) -> Signals:
        """Move the signals to `position`, row by row. Rays that have no orbit, or are not kept, become NaN."""
        troposphere_weight, ionosphere_weight = self.weights
        tracks = _tracks(signals, self._knots(signals, master, position))
        received = _times_of_reception(signals, tracks)

        # What code and phase share is Δρ + ΔT − a.
        common_m, ionosphere_m, wind_up_cycles = np.full((3, len(signals)), np.nan)
        for all_rows, knots in tracks:
            kept = knots if self.keeps_unfixed else knots[knots.is_fixed]
            is_kept = _is_near(kept.time, signals.time[all_rows])
            rows = all_rows[is_kept & np.isfinite(received[all_rows])]
            if not len(rows):
                continue

            time = received[rows]
            common_m[rows] = _splined(knots.time, knots.geometry_m, time)
            common_m[rows] += troposphere_weight * _faded(knots.time, knots.troposphere_m, time)
            common_m[rows] -= self._antenna_m(master.setup, knots, time, signals.band[rows])
            ionosphere_m[rows] = ionosphere_weight * _faded(knots.time, knots.ionosphere_m, time)
            wind_up_cycles[rows] = np.interp(time, knots.time, knots.wind_up_cycles)

        # From L1 to each signal's carrier: (f₁/f)².
        wavelength_m = signals.wavelength_m
        ionosphere_m *= (wavelength_m * L1_HZ / LIGHT_SPEED) ** 2
        return replace(
            signals,
            code_m=signals.code_m + common_m + ionosphere_m,
            phase_cycles=signals.phase_cycles + (common_m - ionosphere_m) / wavelength_m + wind_up_cycles,
        )

    def _knots(self, signals: Signals, master: Master, position: Floats) -> _Knots:
        first = signals.time.min() // _KNOT_S - _KNOT_MARGIN
        last = signals.time.max() // _KNOT_S + 1 + _KNOT_MARGIN
        numbers = np.unique(signals.satellite).astype(int)
        names = [satellite_label(number) for number in numbers.tolist()]
        sky = Sky(np.arange(first, last + 1) * _KNOT_S, names, self.orbits, self.antennas, self.fallback)
        epoch, column = np.nonzero(np.isfinite(sky.states.clock_s))

        # Both ends without their antennas' patterns. They share the master's ocean loading.
        def modelled(marker: Floats, setup: Setup) -> ModelledRays:
            on_time = np.zeros(len(epoch))
            model = self.troposphere.model
            return model_rays(sky, epoch, column, on_time, marker, [setup], Antennas(), model, master.loading)

        real = modelled(master.marker, master.setup)
        virtual = modelled(position, NULL_SETUP)

        # Each end counts its whole turns from its own first ray.
        narrow_lane_m = np.array([carriers_of(name).narrow_lane_m for name in names])
        turns = (virtual.wind_up_m - real.wind_up_m) / narrow_lane_m[column]

        # The atmosphere, along the rays that are high enough, at the times when the network has fixed any.
        time = sky.times[epoch]
        satellite = numbers[column]
        is_predicted = np.minimum(real.elevation, virtual.elevation) >= np.radians(LOWEST_ELEVATION_DEG)
        epochs = self.ionosphere.rays.epochs
        is_predicted &= abs(epochs[nearest(epochs, time)] - time) < self.ionosphere.rays.step_s

        def rays(place: Floats, end: ModelledRays) -> Points:
            places = np.broadcast_to(place, (len(time), 3))
            return Points(time, places, satellite, end.azimuth, end.elevation)[is_predicted]

        troposphere_m, ionosphere_m = np.full((2, len(time)), np.nan)
        if is_predicted.any():
            at_master = rays(self.ionosphere.stations[master.station], real)
            at_virtual = rays(position, virtual)
            ionosphere_m[is_predicted] = self.ionosphere.predict(at_virtual, base=at_master).delay_m
            model_m = (virtual.delay_m - real.delay_m)[is_predicted]
            troposphere_m[is_predicted] = self._troposphere_m(at_virtual, at_master, model_m)

        return _Knots(
            time=time,
            satellite=satellite,
            range_m=real.range_m,
            azimuth=real.azimuth,
            elevation=real.elevation,
            is_fixed=self._is_fixed(time, master.station, satellite) & np.isfinite(troposphere_m + ionosphere_m),
            geometry_m=virtual.range_m - real.range_m,
            wind_up_cycles=turns - np.rint(turns),
            troposphere_m=troposphere_m,
            ionosphere_m=ionosphere_m,
        )

    def _troposphere_m(self, at_virtual: Points, at_master: Points, model_m: Floats) -> Floats:
        """Predict the difference between the two places, beyond the a-priori model's difference `model_m`."""
        if self.air_alone and self.troposphere.slant:
            return air_difference_m(self.troposphere.slant, at_virtual, at_master)

        at_virtual_m, at_master_m = np.split(self.troposphere.predict(Points.join([at_virtual, at_master])).slant_m, 2)
        return at_virtual_m - at_master_m - model_m

    def _is_fixed(self, time: Floats, station: int, satellite: Ints) -> Bools:
        """Tell whether the station's ray is fixed at an epoch that is less than a step away."""
        rays = self.ionosphere.rays
        around = rays.epochs[brackets(rays.epochs, time).epochs]  # (rays, 2)
        has_ray = rays.find(around, np.array(station), satellite[:, None]) != NO_RAY
        is_within_step = abs(around - time[:, None]) < rays.step_s
        return (has_ray & is_within_step).any(axis=1)

    def _antenna_m(self, setup: Setup, track: _Knots, time: Floats, band: Ints) -> Floats:
        system = satellite_label(int(track.satellite[0]))[0]
        pattern_m = np.zeros(len(time))
        for rows in groups(band):
            at_knots_m = self.patterns.on_carrier_m(setup, system, str(band[rows[0]]), track.azimuth, track.elevation)
            pattern_m[rows] = np.interp(time[rows], track.time, at_knots_m)
        return pattern_m


def _tracks(signals: Signals, knots: _Knots) -> list[_Track]:
    """Group the signals and knots by satellite, for the satellites that have enough knots for a spline."""
    tracks = []
    for rows in groups(signals.satellite):
        satellite_knots = knots[knots.satellite == signals.satellite[rows[0]]]
        if len(satellite_knots) >= _FEWEST_KNOTS:
            tracks.append(_Track(rows, satellite_knots))
    return tracks


def _splined(knot_times: Floats, values: Floats, time: Floats) -> Floats:
    from scipy.interpolate import CubicSpline  # on demand, as it is slow to load

    checkpoint()
    return CubicSpline(knot_times, values)(time)


def _faded(knot_times: Floats, correction_m: Floats, time: Floats) -> Floats:
    """Interpolate a correction that some knots lack. It bridges a short gap, and fades to zero in a long one."""
    is_known = np.isfinite(correction_m)
    known_times = np.concatenate([[-np.inf], knot_times[is_known], [np.inf]])
    known_m = np.concatenate([[0.0], correction_m[is_known], [0.0]])

    after = np.searchsorted(known_times, time, "right")
    before = after - 1
    reach_s = np.minimum(known_times[after] - known_times[before], _FADE_S)
    from_before = np.maximum(1 - (time - known_times[before]) / reach_s, 0)
    from_after = np.maximum(1 - (known_times[after] - time) / reach_s, 0)
    return from_before * known_m[before] + from_after * known_m[after]


def _times_of_reception(signals: Signals, tracks: list[_Track]) -> Floats:
    """Take the receiver's clock, from the codes, off the time tags. Over 50 km, 1 ms is up to 7 mm of Δρ."""
    clock_m = np.full(len(signals), np.nan)
    for all_rows, knots in tracks:
        rows = all_rows[_is_near(knots.time, signals.time[all_rows])]
        range_m = _splined(knots.time, knots.range_m, signals.time[rows])
        clock_m[rows] = signals.code_m[rows] - range_m

    times, epoch = np.unique(signals.time, return_inverse=True)
    has_code = np.isfinite(clock_m)
    epoch_clock_m = group_median(epoch[has_code], clock_m[has_code], len(times))  # (epochs,)
    return signals.time - epoch_clock_m[epoch] / LIGHT_SPEED


def _is_near(knot_times: Floats, time: Floats) -> Bools:
    if not len(knot_times):
        return np.zeros(len(time), bool)
    gap_s = abs(knot_times[nearest(knot_times, time)] - time)
    return gap_s <= _KNOT_S / 2 + 1
