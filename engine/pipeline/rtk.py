"""Fit the ionosphere, and test on left-out stations how much it and the troposphere help a rover."""

from dataclasses import replace

import numpy as np

from engine.core.arrays import Floats, Ints, groups, labels
from engine.core.threads import in_threads
from engine.gnss.observations import Setup
from engine.gnss.systems import carriers_of, satellite_label, satellite_number
from engine.network.known_coordinates import frame_shift
from engine.network.solution import Misclosures
from engine.pipeline.options import Options
from engine.pipeline.sessions import GnssData
from engine.pipeline.solve import SessionSolution
from engine.prediction.collocation import Predictor
from engine.rtk.corrections import LeftOutCorrections
from engine.rtk.ionosphere.antennas import CarrierPatterns, commonest_calibrated
from engine.rtk.ionosphere.field import IonosphereField
from engine.rtk.ionosphere.rays import L1_HZ, IonosphereRays
from engine.rtk.ionosphere.validation import cross_validate
from engine.rtk.session import RtkSession
from engine.rtk.validation import play_rovers
from engine.station.combinations import pair_numbers
from engine.station.observation_model import setup_in_use
from engine.station.rays import Rays
from engine.validation.errors import CrossValidationErrors


def prepare_rtk(
    solution: SessionSolution,
    gnss: GnssData,
    troposphere: CrossValidationErrors,
    options: Options,
    slant: Predictor | None = None,
) -> RtkSession | None:
    """Fit and validate the ionosphere, and test rovers on it. Return None if no double difference is fixed.

    `troposphere` holds the errors of the test `new_station`, and `slant` is the predictor that it tested.
    """
    ionosphere = fit_ionosphere(solution, gnss)
    if ionosphere is None:
        return None

    scored_times = {int(troposphere.user[rows[0]]): troposphere.time[rows] for rows in groups(troposphere.user)}
    errors = cross_validate(ionosphere, options.exclude_km, scored_times)

    names = [station.name for station in solution.network.stations]
    observations = {station.name: station.observations for station in gnss.stations}
    base_of = np.full(len(names), -1)
    base_of[errors.user] = errors.base
    to_base = troposphere[troposphere.reference == base_of[troposphere.user]]

    # The rovers get the corrections as a virtual station would apply them.
    corrections = LeftOutCorrections.of(ionosphere, errors, to_base, slant, options.exclude_km)
    as_applied = corrections.as_applied(options.exclude_km)

    return RtkSession(
        names=names,
        markers=np.array([station.position for station in solution.network.stations]),
        frame_shift_m=_frame_shift_m(solution, gnss),
        broadcast=solution.broadcast,
        stand_in_antenna=_stand_in(gnss),
        ionosphere=ionosphere,
        errors=errors,
        rover_fixes=play_rovers(ionosphere.rays, *as_applied, [observations[name] for name in names]),
        correction_sums=corrections.sums(),
    )


def fit_ionosphere(solution: SessionSolution, gnss: GnssData) -> IonosphereField | None:
    """Fit the ionosphere to the fixed rays. Return None if no double difference is fixed."""
    network = solution.network
    if not len(network.misclosures):
        return None

    patterns = CarrierPatterns(gnss.antennas, _stand_in(gnss))
    setups = {station.name: station.observations.setups for station in gnss.stations}
    rows_by_station = groups(network.misclosures.station)

    def of_station(rows: Ints) -> IonosphereRays:
        fixed = network.misclosures[rows]
        return _measured(fixed, solution, patterns, setups[network.stations[int(fixed.station[0])].name])

    rays = IonosphereRays.join(in_threads(of_station, rows_by_station))

    # Bring each satellite's values near zero, so that predictions are against the stations' mean.
    row = np.concatenate(rows_by_station)
    measured_m = np.zeros(len(row))
    measured_m[row] = rays.fixed_m
    fixed_m = replace(network.misclosures, value_m=measured_m).without_large_clocks().value_m
    rays = replace(rays, fixed_m=fixed_m[row].astype(np.float32))

    return IonosphereField.fit(np.array([station.antenna_position for station in network.stations]), rays.ordered())


def _frame_shift_m(solution: SessionSolution, gnss: GnssData) -> Floats | None:
    """Estimate the common shift of the estimated coordinates from the given ones; None if none are given."""
    given = {station.name: station.given_position for station in gnss.stations}
    offsets_m = [
        station.position - position
        for station in solution.network.stations
        if (position := given[station.name]) is not None
    ]
    return frame_shift(np.array(offsets_m)) if offsets_m else None


def _stand_in(gnss: GnssData) -> str:
    return commonest_calibrated(gnss.antennas, (station.observations.setups[0] for station in gnss.stations))


def _measured(
    fixed: Misclosures,
    solution: SessionSolution,
    patterns: CarrierPatterns,
    setups: list[Setup],
) -> IonosphereRays:
    """Compute the ionospheric delay on L1 along one station's fixed rays, with its antenna's effect removed."""
    # Each fixed ray as it was tracked, with the ambiguity of its arc.
    tracked = solution.rays[fixed.station[0]]
    numbers = np.array([satellite_number(link) for link in solution.links])
    keys = labels(
        np.append(fixed.time, solution.times[tracked.epoch]), np.append(fixed.satellite, numbers[tracked.link])
    )
    row_of_key = np.zeros(keys.max() + 1, int)
    row_of_key[keys[len(fixed) :]] = np.arange(len(tracked))
    tracked = tracked[row_of_key[keys[: len(fixed)]]]

    # Scale both delays to L1. A tracked ray's is on its link's first carrier, and a fixed ray's is on its system's.
    link_to_l1 = np.array([_to_l1(link) for link in solution.links])[tracked.link]
    system_to_l1 = np.array([_to_l1(satellite_label(number)) for number in numbers.tolist()])[tracked.link]
    antenna_m = link_to_l1 * _antenna_m(tracked, fixed.time, solution.links, patterns, setups)

    along_arc_m = link_to_l1 * tracked.ionosphere_m - antenna_m
    _, first, arc = np.unique(tracked.arc, return_index=True, return_inverse=True)
    return IonosphereRays(
        time=fixed.time,
        station=fixed.station.astype(np.int16),
        satellite=fixed.satellite.astype(np.int16),
        azimuth=fixed.azimuth.astype(np.float32),
        elevation=fixed.elevation.astype(np.float32),
        fixed_m=system_to_l1 * fixed.ionosphere_m - antenna_m,
        along_arc_m=(along_arc_m - along_arc_m[first][arc]).astype(np.float32),
        arc=arc.astype(np.int32),
        activity=np.full(len(fixed), np.nan),
        clock_group=fixed.clock_group,
    )


def _to_l1(link: str) -> float:
    return (carriers_of(link).frequencies_hz[0] / L1_HZ) ** 2


def _antenna_m(rays: Rays, time: Floats, links: list[str], patterns: CarrierPatterns, setups: list[Setup]) -> Floats:
    """Compute what the antenna adds to the delay on the first carrier: (p₁ − p₂) / ((f₁/f₂)² − 1)."""
    setup = setup_in_use(setups, time)
    antenna_m = np.zeros(len(rays))
    for rows in groups(labels(pair_numbers(links)[rays.link], setup)):
        link = links[rays.link[rows[0]]]
        carriers = carriers_of(link)
        first_m, second_m = (
            patterns.on_carrier_m(setups[setup[rows[0]]], link[0], band, rays.azimuth[rows], rays.elevation[rows])
            for band in carriers.bands
        )
        first_hz, second_hz = carriers.frequencies_hz
        antenna_m[rows] = (first_m - second_m) / ((first_hz / second_hz) ** 2 - 1)
    return antenna_m
