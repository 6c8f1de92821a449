"""The figures of docs/rover-accuracy.md: RTKLIB's rover against its nearest base, and against a virtual one."""

import gzip
import tempfile
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

import engine
from engine.exports.virtual.order import Order, expect
from engine.formats.gnss.sp3 import write_sp3
from engine.formats.rinex.writing import write_navigation
from engine.geodesy.time import HOUR
from engine.rtk.outlook import CHANCES
from tests.benchmarks.accuracy.pages import block, table
from tests.support import real, rover
from tests.support.rover import ALL_SYSTEMS, GPS, Receiver, Track

#: EIJS lies 164 km outside the other Dutch stations.
ROVERS = {
    "netherlands": ("ZEGV", "DELF", "ROVN", "WSRA"),
    "sao-paulo": ("POLI", "SPBP", "SPC1", "SPS1"),
    "osaka": None,
    "los-angeles": None,
}
#: In continuous mode the rover starts afresh so often, and has until the next start to fix.
_RESTART_S = 1800.0
_FOLDER = tempfile.TemporaryDirectory()


@dataclass
class Case:
    """One station as a rover, with a run from which it was withheld."""

    name: str
    result: engine.Result
    rover: Receiver
    bases: dict[str, Receiver]
    distance_km: float
    times: np.ndarray
    navigation: list[Path]
    antex: Path

    def track(self, base, **settings):
        found = rover.solve(self.rover, self.bases[base], self.navigation, self.antex, **settings)
        return found.at(self.times)


@cache
def case(network, name):
    inputs = real.inputs(network)
    markers = real.positions(network)
    folder = Path(_FOLDER.name, f"{network}-{name}")
    folder.mkdir()

    others = replace(inputs, stations=[station for station in inputs.stations if station.name != name])
    result = engine.run(others)
    own = next(station for station in inputs.stations if station.name == name)
    nearest = min(others.stations, key=lambda station: np.linalg.norm(markers[station.name] - markers[name]))

    # The two runs' frames differ by what the rover adds to their datum. The truth is taken in the run without it.
    withheld = {row["name"]: np.array([row[axis] for axis in "xyz"]) for row in result.summary["stations"]}
    marker = markers[name] + np.mean([position - markers[other] for other, position in withheld.items()], axis=0)

    navigation = [folder / "broadcast.nav"]
    navigation[0].write_text(write_navigation(inputs.broadcast, ""))
    if inputs.precise:
        navigation.append(folder / "orbits.sp3")
        navigation[1].write_text(write_sp3(inputs.precise, ""))
    (folder / "antennas.atx").write_bytes(gzip.decompress(real.data("antennas", "igs-mixed.atx.gz").read_bytes()))

    return Case(
        name=name,
        result=result,
        rover=rover.real_receiver(own.observations, marker, folder),
        bases={
            "nearest": rover.real_receiver(
                nearest.observations, marker + markers[nearest.name] - markers[name], folder
            ),
            "virtual": rover.virtual_receiver(result, others, marker, folder),
        },
        distance_km=float(np.linalg.norm(markers[nearest.name] - marker)) / 1000,
        times=np.intersect1d(np.rint(own.observations.times), np.rint(nearest.observations.times)),
        navigation=navigation,
        antex=folder / "antennas.atx",
    )


def cases(network):
    return [case(network, name) for name in ROVERS.get(network) or sorted(real.positions(network))]


@cache
def single_epochs(network, name, base, systems=GPS):
    return case(network, name).track(base, systems=systems)


def _pooled(network, base, systems):
    return Track.join([single_epochs(network, own.name, base, systems) for own in cases(network)])


def _cells(nearest, virtual):
    scores = [nearest.score(), virtual.score()]
    right = [f"{100 * score['fixed_fraction']:.1f}" for score in scores]
    wrong = [f"{100 * score['wrong_fraction']:.2f}" for score in scores]
    errors = [[f"{score[key] or '–'}" for score in scores] for key in ("horizontal_mm", "vertical_mm")]
    return [" / ".join(pair) for pair in (right, wrong, *errors)]


_COLUMNS = ["Right fixes, %", "Wrong fixes, %", "Horizontal, mm", "Vertical, mm"]


@block
def dutch_rovers():
    rows = []
    for own in cases("netherlands"):
        tracks = [single_epochs("netherlands", own.name, base) for base in own.bases]
        rows.append([own.name, f"{own.distance_km:.0f}", *_cells(*tracks)])
    rows.append(["all four", "–", *_cells(*(_pooled("netherlands", base, GPS) for base in ("nearest", "virtual")))])
    return table(["Rover", "Nearest base, km", *_COLUMNS], rows)


@block
def near_rovers():
    rows = []
    for network in ("los-angeles", "osaka"):
        for own in cases(network):
            tracks = [single_epochs(network, own.name, base) for base in own.bases]
            (master, *_) = expect(own.result, Order(rover.place_of(own.rover.marker)))["masters"]
            weight = f"{master['ionosphere_weight']:.2f}"
            rows.append([f"{network}, {own.name}", f"{own.distance_km:.0f}", weight, *_cells(*tracks)])
    return table(["Rover", "Nearest base, km", "Ionosphere's weight", *_COLUMNS], rows)


@block
def other_rovers():
    rows = []
    for network in [*list(ROVERS)[1:], "suwon"]:
        distances_km = [own.distance_km for own in cases(network)]
        # Only São Paulo has another system that RTKLIB fixes.
        for title, systems in [("GPS", GPS), ("all", ALL_SYSTEMS)][: 2 if network == "sao-paulo" else 1]:
            tracks = [_pooled(network, base, systems) for base in ("nearest", "virtual")]
            rows.append([network, f"{min(distances_km):.0f}–{max(distances_km):.0f}", title, *_cells(*tracks)])
    return table(["Network", "Nearest base, km", "Systems", *_COLUMNS], rows)


def _minutes_to_fix(own, base):
    """From each start to the first right fix; infinite if there is none before the next."""
    minutes = []
    for track in rover.restarted(own.rover, own.bases[base], own.navigation, own.antex, own.times, _RESTART_S):
        right = track.time[track.is_right()]
        minutes.append((right[0] - track.time[0]) / 60 if len(right) else np.inf)
    return minutes


@block
def first_fix():
    rows = []
    for network in ROVERS:
        minutes = [
            np.concatenate([_minutes_to_fix(own, base) for own in cases(network)]) for base in ("nearest", "virtual")
        ]
        medians = [np.median(own) for own in minutes]
        rows.append(
            [
                network,
                len(minutes[0]),
                " / ".join(f"{median:.1f}" if np.isfinite(median) else "never" for median in medians),
                *(" / ".join(f"{100 * np.mean(own <= most):.0f}" for own in minutes) for most in (2, 30)),
            ]
        )
    return table(["Network", "Starts", "Median, minutes", "Within 2 minutes, %", "Within 30, %"], rows)


@block
def outlook_against_rtklib():
    tracks = {chance: [] for chance in CHANCES}
    for network in ROVERS:
        for own in cases(network):
            track = single_epochs(network, own.name, "virtual")
            for start in np.arange(own.times[0], own.times[-1] - HOUR / 2, HOUR):
                order = Order(rover.place_of(own.rover.marker), start, start + HOUR)
                chance = expect(own.result, order)["chance"]
                tracks[chance].append(track[(track.time >= start) & (track.time < start + HOUR)])

    rows = []
    for chance, hours in tracks.items():
        if hours:
            shares = [100 * hour.score()["fixed_fraction"] for hour in hours]
            low, high = np.quantile(shares, [0.1, 0.9])
            rows.append([chance, len(hours), f"{np.mean(shares):.0f}", f"{low:.0f}–{high:.0f}"])
    return table(["The outlook says", "Hours", "Right fixes, %", "In 80 % of those hours"], rows)


@block
def rover_on_a_mountain():
    weathers = [rover.on_a_mountain(hours=6, seed=seed) for seed in range(1, 7)]
    rows = []
    for base in ("nearest", "virtual"):
        tracks = [weather[base] for weather in weathers]
        score = Track.join(tracks).score()
        biases_mm = [1000 * track.error_m[track.is_fixed, 2].mean() for track in tracks if track.is_fixed.any()]
        shares = [100 * score["fixed_fraction"], 100 * score["wrong_fraction"]]
        rows.append([base, *shares, np.mean(biases_mm), f"{min(biases_mm):.0f} to {max(biases_mm):.0f}"])
    return table(["Base (simulated)", "Right fixes, %", "Wrong fixes, %", "Height bias, mm", "In single runs"], rows)


@block
def writing_an_hour():
    mountain = rover.mountain(hours=1, interval_s=1.0)
    started = time.process_time()
    base = rover.virtual_receiver(mountain.result, mountain.inputs, mountain.rover.marker, mountain.folder)
    ours_s = time.process_time() - started

    started = time.perf_counter()
    track = rover.solve(mountain.rover, base, mountain.navigation, mountain.antex, systems=ALL_SYSTEMS)
    theirs_s = time.perf_counter() - started
    return table(["Epochs (simulated)", "Writing, s", "rnx2rtkp, s"], [[f"{len(track.time):,}", ours_s, theirs_s]])
