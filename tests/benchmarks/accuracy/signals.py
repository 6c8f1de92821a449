"""The figures of signals: what each system and each kind of file gives, and what it costs."""

import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import engine
from engine.core.arrays import labels, rms
from engine.core.errors import InputError
from engine.formats.identify import read_files
from engine.formats.rtcm.frames import Framer, framed
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import HOUR
from engine.gnss.systems import SYSTEM_NAMES
from engine.inputs.gather import Inputs
from engine.pipeline.options import Options
from engine.pipeline.sessions import GnssData, plan, spans
from engine.pipeline.solve import solve_session
from engine.simulation.network import scattered
from tests.benchmarks.accuracy.pages import block, table
from tests.support import real, simulated
from tests.support.reading import read
from tests.support.signals import (
    convbin,
    converted,
    largest_difference_m,
    orbit_differences_m,
    pyrtcm_values,
    tibet_hour,
    values_of,
)

_CODE_ORBITS = ("networks", "wettzell", "COD0MGXFIN_20201770000_01D_05M_ORB.SP3.gz")
_OLD_SATELLITE_ANTENNAS = ("antennas", "igs14_sats_only.atx.gz")
_ANTENNAS = ("antennas", "igs-mixed.atx.gz")


def _percent(share):
    return f"{100 * share:.1f} %"


def _fixed_by_system(summary):
    by_system = summary["ambiguities"]["by_system"]
    return "; ".join(
        f"{use['name']} {'float' if letter == 'R' else _percent(use['fixed_fraction'])}"
        for letter, use in by_system.items()
    )


@block
def rtcm_against_others():
    streams = {path.stem: path.read_bytes() for path in sorted(real.data("rtcm", "stromlo").glob("*.rtcm3"))}
    rows = []
    for name, stream in (streams | {"an hour in Tibet": tibet_hour()}).items():
        observations = read(stream, every_epoch="yes").contents[0]
        ours = values_of(observations.all_signals)
        by_convbin = values_of(converted(stream, observations.times[0])[0].all_signals)
        by_pyrtcm = pyrtcm_values(stream)

        cells = [name, f"{len(ours):,}"]
        for theirs in (by_convbin, by_pyrtcm):
            compared = sum(key[0] % 1000 == 0 for key in theirs)
            cells += [f"{compared:,}", f"{1000 * largest_difference_m(ours, theirs):.2f}"]
        rows.append(cells)
    return table(["Stream", "Signals read", "By convbin", "Largest difference, mm", "By pyrtcm", "Largest, mm"], rows)


@block
def broadcast_against_precise():
    broadcast = read_files(real.data("networks", "esbjerg", "ESBC00DNK_R_20201770000_01D_MN.rnx.gz"))[0].contents[0]
    precise = read_files(real.data(*_CODE_ORBITS))[0].contents[0]
    differences = orbit_differences_m(broadcast, precise, precise.times)
    rows = [
        [name, float(np.median(differences[letter])), float(np.quantile(differences[letter], 0.95))]
        for letter, name in SYSTEM_NAMES.items()
    ]
    return table(["System", "Median distance, m", "95 % are under, m"], rows)


def _zenith_delays(inputs, systems):
    """Of a lone station, by point positioning; None if that system has no products."""
    [session] = plan(spans(inputs))
    try:
        solution = solve_session(GnssData.of(inputs), session, inputs.model(), Options(systems=systems))
    except InputError:
        return None
    station = solution.network.stations[0]
    return station.zenith_m + inputs.model().zenith(station.antenna_position, station.times).total_m


@block
def each_system_alone():
    esbjerg = real.data("networks", "esbjerg", "ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz")
    of_2020 = [real.data(*_ANTENNAS), real.data(*_OLD_SATELLITE_ANTENNAS)]
    cases = {
        "Esbjerg, CNES": [esbjerg, next(esbjerg.parent.glob("*.SP3.gz")), real.data("products", "2020-177"), *of_2020],
        "Esbjerg, CODE": [esbjerg, real.data(*_CODE_ORBITS), *of_2020],
        "IJmuiden, GFZ": real.paths("ijmuiden"),
    }
    rows = []
    for name, paths in cases.items():
        inputs = Inputs.read(*paths)
        gps_m = _zenith_delays(inputs, "G")
        cells = [name]
        for systems in ("E", "R", "C", "GECRJ"):
            own_m = _zenith_delays(inputs, systems)
            difference_mm = None if own_m is None else 1000 * (own_m - gps_m)[np.isfinite(own_m - gps_m)]
            cells.append("no orbits" if own_m is None else f"{rms(difference_mm):.1f} ({difference_mm.mean():+.1f})")
        rows.append(cells)
    return table(["Station, products", "Galileo", "GLONASS", "BeiDou", "All together"], rows)


def _on_same_gps_rays(results):
    """Each result's left-out errors in metres, on the double differences of GPS that all of them have."""
    tables = [result.errors("new_station") for result in results]
    tables = [errors[errors.satellite < 100] for errors in tables]
    joined = type(tables[0]).join(tables)
    key = labels(joined.time, joined.user, joined.reference, joined.satellite)
    in_all = np.bincount(key)[key] == len(tables)
    source = np.repeat(np.arange(len(tables)), [len(errors) for errors in tables])
    return [joined.corrected[in_all & (source == number)] for number in range(len(tables))]


def _heights_m(result):
    heights = np.array([station["height"] for station in result.summary["stations"]])
    return heights - heights.mean()


def _two_hours(inputs, start):
    stations = [replace(own, observations=own.observations.between(start, start + 2 * HOUR)) for own in inputs.stations]
    return replace(inputs, stations=stations)


@block
def gain_of_all_systems():
    choices = {"GPS": "G", "GPS and Galileo": "GE", "all": "GECRJ"}
    rows = []
    for name in ("netherlands", "sao-paulo"):
        inputs = real.inputs(name)
        own_choices = {title: systems for title, systems in choices.items() if name == "sao-paulo" or systems != "GE"}
        days = [engine.run(inputs, Options(systems=systems)) for systems in own_choices.values()]

        # Every second stretch of two hours, against the day's heights from GPS alone.
        short_errors_m, height_errors_m = [], []
        for start in inputs.stations[0].observations.times[0] + HOUR * np.arange(1, 22, 4):
            short = [engine.run(_two_hours(inputs, start), Options(systems=own)) for own in own_choices.values()]
            if all(len(result.summary["stations"]) == len(inputs.stations) for result in short):
                short_errors_m.append(_on_same_gps_rays(short))
                height_errors_m.append([_heights_m(result) - _heights_m(days[0]) for result in short])

        for number, (title, day_m) in enumerate(zip(own_choices, _on_same_gps_rays(days), strict=True)):
            summary = days[number].summary
            rays = sum(use["observations"] for use in summary["ambiguities"]["by_system"].values())
            short_m, heights_m = (
                np.concatenate([own[number] for own in by]) for by in (short_errors_m, height_errors_m)
            )
            sizes_mm = [f"{1000 * rms(errors_m):.2f}" for errors_m in (day_m, short_m, heights_m)]
            rows.append([name, title, f"{rays:,}", *sizes_mm])
    return table(["Network", "Systems", "Rays", "A day, mm", "Two hours, mm", "Height from two hours, mm"], rows)


@block
def receivers_and_streams():
    def simulation(**changes):
        scenario = simulated.varied(stations=scattered(8, seed=3), hours=6, seed=3, systems="GECRJ", **changes)
        return Inputs.read(simulated.write(scenario) / "files")

    cases = {
        "Wettzell: two receivers, one hour": Inputs.read(*real.paths("wettzell"), real.data(*_OLD_SATELLITE_ANTENNAS)),
        "Tibet: two receivers, two days of RTCM": _tibet(),
        "Simulated: 4 low-cost and 4 geodetic, 6 h": simulation(receivers=("geodetic", "low-cost")),
        "Simulated: all four makes, as RTCM, 6 h": simulation(
            receivers=("geodetic", "low-cost", "l1-l5", "geodetic", "dual"), rtcm=True
        ),
    }
    rows = []
    for name, inputs in cases.items():
        summary = engine.run(inputs).summary
        rows.append([name, _percent(summary["ambiguities"]["fixed_fraction"]), _fixed_by_system(summary)])
    return table(["Network", "Fixed", "By system"], rows)


def _tibet():
    return Inputs.read(*sorted(real.data("rtcm", "tibet").glob("*.tar.gz")))


@block
def height_in_the_delay():
    inputs = _tibet()
    model = inputs.model()
    rows = []
    for session in plan(spans(inputs)):
        upper, lower = solve_session(GnssData.of(inputs), session, model, Options()).network.stations
        modelled_m = [model.zenith(own.antenna_position, own.times).total_m for own in (lower, upper)]
        expected_m = modelled_m[0] - modelled_m[1]
        found_m = expected_m + lower.zenith_m - upper.zenith_m
        rise_m = to_geodetic(upper.position).height - to_geodetic(lower.position).height
        hours = np.isfinite(found_m).sum() / 4
        rows.append([f"{hours:.0f}", f"{rise_m:.3f}", 1000 * expected_m.mean(), 1000 * np.nanmean(found_m)])
    return table(["Session, h", "Difference in height, m", "In the delay, by UNB3m, mm", "Estimated, mm"], rows)


@block
def cost_of_a_ray():
    rows = []
    for name, systems in (("GPS and Galileo", "GE"), ("all five", "GECRJ")):
        scenario = simulated.varied(stations=scattered(8, seed=3), hours=8, systems=systems, receivers=("geodetic",))
        folder = simulated.write(scenario)

        started = time.process_time()
        inputs = Inputs.read(folder / "files")
        read_at = time.process_time()
        [session] = plan(spans(inputs))
        solve_session(GnssData.of(inputs), session, inputs.model(), Options())
        solved_at = time.process_time()
        by_system = engine.run(inputs).summary["ambiguities"]["by_system"]

        rays = sum(use["observations"] for use in by_system.values())
        spent_s = np.diff([started, read_at, solved_at, time.process_time()])
        rows.append([name, f"{rays:,}", *(f"{1e6 * seconds / rays:.0f}" for seconds in spent_s)])
    return table(["Systems", "Rays adjusted", "Reading, µs a ray", "Solving", "The whole run, less reading"], rows)


def _day_of(stream):
    """The stream again and again, with the times of its multiple signal messages moved on, until it fills a day."""
    messages = Framer().feed(stream)
    observations = read(stream).contents[0]
    step_ms = round(1000 * (observations.last - observations.times[0] + 1))

    frames = []
    for shift_ms in range(0, 86_400_000, step_ms):
        for index, number in enumerate(messages.number.tolist()):
            message = messages.payload(index)
            if 1070 < number < 1130:
                word = int.from_bytes(message[3:7])
                epoch = word >> 2
                if number // 10 == 108:
                    day, millisecond = divmod((epoch >> 27) * 86_400_000 + epoch % 2**27 + shift_ms, 86_400_000)
                    epoch = day % 7 << 27 | millisecond
                else:
                    epoch = (epoch + shift_ms) % 604_800_000
                message = message[:3] + (epoch << 2 | word % 4).to_bytes(4) + message[7:]
            frames.append(framed(message))
    return b"".join(frames)


@block
def reading_a_day_of_rtcm():
    stream = _day_of(real.data("rtcm", "stromlo", "week-rollover-STR24.rtcm3").read_bytes())
    started = time.process_time()
    observations = read(stream).contents[0]
    ours_s = time.process_time() - started

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "day.rtcm3")).write_bytes(stream)
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        convbin(path, observations.times[0], folder, "-ti", "30")
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    theirs_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    row = [f"{len(stream) / 1e6:.0f}", f"{observations.epochs:,}", ours_s, theirs_s]
    return table(["MB", "Epochs", "TropNet, s", "convbin, s"], [row])
