"""The figures of docs/rover-accuracy.md: the rover solver beside RTKLIB, with each rover withheld from its network."""

import gzip
import os
import tempfile
import time
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from engine.core.arrays import rms
from engine.formats.identify import read_files
from engine.geodesy.time import to_calendar
from engine.inputs.gather import Inputs
from engine.positioning import job
from engine.positioning.options import PositionOptions
from engine.positioning.rover_file import read_rover
from engine.simulation.flight import flight_path, write_flight
from engine.simulation.network import Simulation, scattered
from tests.benchmarks.accuracy import virtual_stations
from tests.benchmarks.accuracy.pages import block, table
from tests.support import positions, real, rover, simulated
from tests.support.positions import Errors
from tests.support.rover import ALL_SYSTEMS, GPS, Receiver, Track

#: The solver's constants were chosen on the first four networks and the car.
ROVERS = virtual_stations.ROVERS | {"suwon": None, "la-jolla": None}

#: What RTKLIB's best is chosen from, for each network, on the very epochs that are scored.
_ESTIMATED = {"pos1-ionoopt": "est-stec", "pos1-tropopt": "est-ztd", "pos1-elmask": 10}
_ATMOSPHERES = ({}, {"pos1-ionoopt": "est-stec"}, _ESTIMATED)
_BOTH_WAYS = {"pos1-soltype": "combined"}
_COLUMNS = ["Right fixes, %", "Wrong fixes, %", "Horizontal, mm", "Vertical, mm"]


def names(network):
    return ROVERS[network] or sorted(real.positions(network))


@cache
def epochs(network, mode):
    return Errors.join([positions.withheld(network, name).errors(mode) for name in names(network)])


@cache
def sessions(network, minutes):
    return {name: list(positions.withheld(network, name).sessions(minutes)) for name in names(network)}


def pooled_sessions(network, minutes):
    return Errors.join([errors for own in sessions(network, minutes).values() for _, errors in own])


def _cells(score):
    shares = [100 * float(score["fixed_fraction"]), f"{100 * score['wrong_fraction']:.2f}"]
    return [*shares, score["horizontal_mm"] or "–", score["vertical_mm"] or "–"]


def _best(scores):
    """The most right fixes, less the wrong ones."""
    return max(scores, key=lambda score: score["fixed_fraction"] - score["wrong_fraction"])


def _rtklib(network, base, ambiguities, changes, systems=GPS):
    tracks = [
        virtual_stations.case(network, name).track(base, ambiguities=ambiguities, changes=changes, systems=systems)
        for name in names(network)
    ]
    return Track.join(tracks).score()


def _beside_rtklib(compared, mode, ambiguities, atmospheres, more):
    """Score all networks, and RTKLIB on those that are `compared`."""
    rows = []
    for network in ROVERS:
        ours = epochs(network, mode)
        rows.append([network, "TropNet", *_cells(ours.score()), 100 * ours.coverage])
        if network not in compared:
            continue

        has_galileo = any(name[0] == "E" for name in real.inputs(network).stations[0].observations.satellites)
        tried = product(("virtual", "nearest"), ambiguities, atmospheres, (GPS, ALL_SYSTEMS)[: 1 + has_galileo])
        scores = [_rtklib(network, base, kind, air | more, systems) for base, kind, air, systems in tried]
        rows.append([network, "RTKLIB as set", *_cells(_rtklib(network, "virtual", ambiguities[0], {})), "–"])
        rows.append([network, "RTKLIB at best", *_cells(_best(scores)), "–"])
    return table(["Network", "Solver", *_COLUMNS, "In the 95 % band, %"], rows)


@block
def rover_each_epoch():
    return _beside_rtklib(ROVERS.keys() - {"la-jolla"}, "each-epoch", ["instantaneous"], _ATMOSPHERES, {})


@block
def rover_tracks():
    ambiguities = ["continuous", "fix-and-hold"]
    return _beside_rtklib({"netherlands", "sao-paulo"}, "kinematic", ambiguities, _ATMOSPHERES[1:], _BOTH_WAYS)


def _rtklib_sessions(network, minutes, changes):
    """Static on a virtual station. A session counts by its last epoch."""
    tracks = []
    for name, own in sessions(network, minutes).items():
        case = virtual_stations.case(network, name)
        for (start, end), _ in own:
            first, last = (f"{to_calendar(time):%Y/%m/%d %H:%M:%S}".split() for time in (start, end - 1))
            track = rover.solve(
                case.rover,
                case.bases["virtual"],
                case.navigation,
                case.antex,
                ambiguities="continuous",
                more=["-ts", *first, "-te", *last],
                changes=changes | {"pos1-posmode": "static"},
            )
            tracks.append(track.at(track.time[-1:] if len(track.time) else np.array([end])))
    return Track.join(tracks).score()


@block
def rover_sessions():
    rows = []
    for network, minutes in [("netherlands", 5), ("sao-paulo", 15), ("sao-paulo", 30), ("sao-paulo", 60), ("suwon", 5)]:
        ours = pooled_sessions(network, minutes)
        all_mm = [1000 * rms(np.hypot(*ours.error_m[:, :2].T)), 1000 * rms(ours.error_m[:, 2])]
        scores = [_rtklib_sessions(network, minutes, atmosphere) for atmosphere in _ATMOSPHERES[::2]]
        label = f"{network}, {minutes} min ({ours.count})"
        rows.append([label, "TropNet", *_cells(ours.score()), "{:.0f} / {:.0f}".format(*all_mm), 100 * ours.coverage])
        rows.append([label, "RTKLIB as set", *_cells(scores[0]), "–", "–"])
        rows.append([label, "RTKLIB at best", *_cells(_best(scores)), "–", "–"])
    return table(["Sessions", "Solver", *_COLUMNS, "Fixed or not, mm", "In the 95 % band, %"], rows)


def _unpacked(folder, path):
    target = Path(folder, path.name.removesuffix(".gz"))
    target.write_bytes(gzip.decompress(path.read_bytes()))
    return target


def disagreeing(one, other):
    """Count the epochs that both fix, and those of them that lie over 0.15 m apart. Each is (times, places, fixed)."""
    (times, places, fixed), (other_times, other_places, other_fixed) = one, other
    _, rows, other_rows = np.intersect1d(times[fixed], other_times[other_fixed], return_indices=True)
    apart_m = np.linalg.norm(places[fixed][rows] - other_places[other_fixed][other_rows], axis=1)
    return len(rows), int((apart_m > 0.15).sum())


@block
def rover_in_a_car():
    own, inputs = positions.car()
    marker = PositionOptions(base_position=positions.CAR_BASE).base_marker()
    ours = [positions.car_in_one_direction(direction) for direction in ("both", "forward", "backward")]
    rows = [["TropNet", *(int(fixed.sum()) for *_, fixed in ours), *disagreeing(*ours[1:])]]

    with tempfile.TemporaryDirectory() as folder:
        files = {
            path.name[:4] + path.name[-10:-7]: _unpacked(folder, path)
            for path in real.data("rovers", "cardedeu-car").glob("*.rnx.gz")
        }
        car = Receiver(files["CARD_MO"], marker, own.observations.setups[0])
        base = Receiver(files["MARE_MO"], marker, inputs.stations[0].observations.setups[0])
        antex = _unpacked(folder, real.data("antennas", "igs-mixed.atx.gz"))

        def solved(systems, ambiguities, changes, direction):
            track = rover.solve(
                car,
                base,
                [files["CARD_MN"]],
                antex,
                systems,
                ambiguities,
                changes=changes | {"pos1-soltype": direction},
            )
            return track.time, track.error_m, track.is_fixed

        def row(title, *settings):
            found = [solved(*settings, direction) for direction in ("combined", "forward", "backward")]
            return [title, *(int(fixed.sum()) for *_, fixed in found), *disagreeing(*found[1:])]

        gps_and_beidou = GPS + 32
        tried = list(product((GPS, gps_and_beidou, ALL_SYSTEMS), ("continuous", "fix-and-hold"), _ATMOSPHERES[:2]))
        best = max(tried, key=lambda settings: solved(*settings, "combined")[2].sum())
        rows += [row("RTKLIB as set", ALL_SYSTEMS, "continuous", {}), row("RTKLIB at best", *best)]
    return table(["Solver", "Both ways", "Forward", "Backward", "Fixed by each", "Over 0.15 m apart"], rows)


def flight(seed):
    """Simulated: a flight out to 210 km and up to 3 km, against a network that it took no part in."""
    scenario = simulated.varied(stations=scattered(4, 1, 150), interval_s=20.0, seed=seed)
    folder = simulated.write(scenario)
    result = simulated.run(simulated.files_in(folder))
    inputs = Inputs.read(folder / "files", hints={"": {"every_epoch": "yes"}})

    simulation = Simulation(scenario)
    write_flight(simulation, folder)
    aircraft = read_rover(read_files(folder / "files" / "AIRC.rnx", hints={"": {"rover": "yes"}}))
    found = job.against_network(aircraft, result, lambda *_: inputs)

    # The truth is taken in the run's frame.
    solved = {row["name"]: np.array([row[axis] for axis in "xyz"]) for row in result.summary["stations"]}
    frame_m = np.mean([position - scenario.stations[name] for name, position in solved.items()], axis=0)
    truth = flight_path(next(iter(scenario.stations.values())), len(simulation.times)) + frame_m
    return Errors.of(found, truth[np.isin(simulation.times, found.track.time.round())])


@block
def rover_in_flight():
    flights = [flight(seed) for seed in range(1, 9)]
    biases_mm = [1000 * errors.error_m[errors.fixed, 2].mean() for errors in flights]
    pooled = Errors.join(flights)
    bias = f"{np.mean(biases_mm):.1f} ± {np.std(biases_mm, ddof=1) / np.sqrt(len(flights)):.1f}"
    return table(
        ["Flights (simulated)", *_COLUMNS, "Height bias, mm", "In the 95 % band, %"],
        [[len(flights), *_cells(pooled.score()), bias, 100 * pooled.coverage]],
    )


@block
def rover_alone():
    truth = {
        row["station"]: np.array([float(row[axis]) for axis in "xyz"]) for row in real.expected("coordinates-nrcan")
    }
    inputs = real.inputs("sao-paulo")
    rows = []
    for orbits, hours in [("precise", 24), ("precise", 2), ("precise", 0.25), ("broadcast", 2)]:
        products = replace(inputs, stations=[], precise=inputs.precise if orbits == "precise" else None)
        errors_m, sigmas_m = [], []
        for station, start_h in product(inputs.stations, np.arange(0, 24, max(hours, 4))):
            start = inputs.stations[0].observations.times[0] + 3600 * start_h
            observations = station.observations.between(start, start + 3600 * hours)
            if len(observations.times):
                found = job.against_files(positions.rover_of(observations), products, PositionOptions(mode="static"))
                errors_m.append(Errors.of(found, truth[station.name], found.points).error_m[0])
                sigmas_m.append(found.points.sigma_m[0])
        errors_m = np.array(errors_m)
        in_band = 100 * np.mean(abs(errors_m) <= 1.96 * np.array(sigmas_m))
        rows.append(
            [f"{orbits}, {hours:g} h ({len(errors_m)})", *(round(1000 * rms(axis)) for axis in errors_m.T), in_band]
        )
    return table(["Orbits and sessions", "East, mm", "North, mm", "Up, mm", "In the 95 % band, %"], rows)


@block
def rover_speed():
    """Processor time, with the reading of all files."""
    mountain = rover.mountain(hours=1, interval_s=1.0)
    others = [mountain.nearest.file, *mountain.navigation, mountain.antex]
    options = PositionOptions(mode="kinematic", base_position=" ".join(map(str, mountain.nearest.marker)))

    started = time.process_time()
    own = read_rover(read_files(mountain.rover.file, hints={"": {"rover": "yes"}}))
    found = job.against_files(own, Inputs.read(*others, hints={"": {"every_epoch": "yes"}}), options)
    ours_s = time.process_time() - started

    started = os.times().children_user
    settings = {"systems": ALL_SYSTEMS, "ambiguities": "continuous", "changes": _BOTH_WAYS}
    rover.solve(mountain.rover, mountain.nearest, mountain.navigation, mountain.antex, **settings)
    theirs_s = os.times().children_user - started
    return table(
        ["Epochs (simulated)", "TropNet, s", "rnx2rtkp both ways, s"], [[f"{found.epochs:,}", ours_s, theirs_s]]
    )
