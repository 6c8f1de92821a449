"""Coordinate repeatability under each treatment of the troposphere (Chang and Tseng; Zhang's 4.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Floats
from engine.core.choices import Choices, option
from engine.core.errors import InputError, listed, quoted
from engine.core.text import as_spelled
from engine.geodesy.frames import distances_km, local_axes
from engine.geodesy.time import HOUR, to_iso
from engine.gnss.stations import Station
from engine.inputs import completeness
from engine.pipeline.options import Options
from engine.pipeline.progress import Progress
from engine.pipeline.sessions import GnssData, left_out
from engine.pipeline.solve import solve_session
from engine.studies.common import Material, Outcome, records, require_observations
from engine.studies.treatments import Session, Solution

_MOST_STATIONS = 12
#: The figure of the delays has about this many points for each session and treatment.
_POINTS_IN_SESSION = 24

#: By station: its baseline in each session, east, north and up, with that session's weight.
_Baselines = dict[str, list[tuple[Floats, float]]]


@dataclass(frozen=True)
class Repeatability(Choices):
    session_hours: float = option(4.0, "Session (h)", "The data are cut into sessions of this length.", within=(1, 24))
    fixed: str = option("", "Fixed station", "By default the most central of those with most data.")
    order: int = option(2, "Highest polynomial order", "Of the scale factor.", within=(0, 6))
    mask_deg: float = option(10.0, "Elevation mask (°)", "Saastamoinen's formula holds from 10°.", within=(10, 30))


def sessions(observed: Sequence[completeness.Interval], hours: float) -> list[completeness.Interval]:
    """Cut the observed times into sessions, and keep those that have data for three quarters of their length."""
    length_s = hours * HOUR
    starts = []
    for first, last in completeness.merged(observed, HOUR):
        latest_start = last - 0.75 * length_s + 60
        starts += np.arange(round(first), latest_start, length_s).tolist()
    return [(start, start + length_s) for start in starts]


def check(choices: Repeatability, spans: Sequence[completeness.Span]) -> None:
    require_observations(spans)
    for finding in completeness.check(spans):
        if finding.blocking:
            raise finding.error()

    observed = [span for span in spans if span.kind == "observations"]
    if len({span.station for span in observed}) < 2:
        raise InputError("Repeatability is that of baselines, and there is one station.", "Add at least one more.")
    if len(sessions([(span.first, span.last) for span in observed], choices.session_hours)) < 2:
        raise InputError(
            f"The data are too short for two sessions of {choices.session_hours:g} h.",
            "Choose shorter sessions, or add data.",
        )


def _choose_stations(stations: list[Station], wanted: str) -> tuple[Station, list[Station]]:
    """Choose the fixed station, and the stations to solve: that one and its nearest neighbours."""
    names = [station.name for station in stations]
    wanted = as_spelled(wanted, names)
    if wanted and wanted not in names:
        raise InputError(f"There is no station {quoted(wanted)}.", f"Choose from {listed(names)}.")

    positions = np.array([station.observations.position for station in stations])
    distance_km = distances_km(positions, positions)
    if wanted:
        fixed = names.index(wanted)
    else:
        length_s = np.array([np.ptp(station.observations.times) for station in stations])
        has_most_data = length_s >= 0.95 * length_s.max()
        fixed = int(np.where(has_most_data, distance_km.sum(axis=1), np.inf).argmin())

    nearest = np.argsort(distance_km[fixed], kind="stable")[:_MOST_STATIONS]
    return stations[fixed], [stations[number] for number in sorted(nearest)]


def scatter(baselines: _Baselines) -> Floats:
    """Compute the RMS of the baselines about each station's weighted mean, over all stations: east, north, up."""
    squares = np.zeros(3)
    degrees_of_freedom = 0
    for by_session in baselines.values():
        vectors = np.array([vector for vector, _ in by_session])
        weights = np.array([weight for _, weight in by_session])
        deviations = vectors - np.average(vectors, axis=0, weights=weights)

        squares += weights / weights.mean() @ deviations**2
        degrees_of_freedom += len(by_session) - 1
    return np.sqrt(squares / degrees_of_freedom) if degrees_of_freedom else np.full(3, np.nan)


class _Collected:
    """The baselines and the zenith delays of the sessions that are solved so far."""

    def __init__(self) -> None:
        self.session_count = 0
        self.by_treatment: dict[str, _Baselines] = {}
        #: The station whose delay against the fixed one is drawn, and the rows for that figure.
        self.shown = ""
        self.delays: list[dict[str, Any]] = []
        #: All sessions use the first one's local axes.
        self._axes: Floats | None = None

    def add(self, session: Session, order: int) -> None:
        stations = session.network.stations
        names = [station.name for station in stations]
        held = stations[session.held]

        self.session_count += 1
        self.shown = self.shown or next(name for name in names if name != held.name)
        if self._axes is None:
            self._axes = local_axes(held.position)

        for solution in session.solutions(order):
            baselines = self.by_treatment.setdefault(solution.name, {})
            for station, shift_m in zip(stations, solution.shift_m, strict=True):
                if station is not held and station.fixed and np.isfinite(shift_m).all():
                    position = station.position + shift_m @ local_axes(station.position)
                    vector = self._axes @ (position - held.position)
                    baselines.setdefault(station.name, []).append((vector, station.fixed))

            has_delays = np.isfinite(solution.zenith_m).all() and solution.zenith_m.any()
            if self.shown in names and has_delays:
                self._add_delays(session, solution, station=names.index(self.shown))

    def _add_delays(self, session: Session, solution: Solution, station: int) -> None:
        step = 1 + len(session.times) // _POINTS_IN_SESSION
        zenith_m = solution.zenith_m[::step]
        self.delays += records(
            1,
            treatment=[solution.name] * len(zenith_m),
            time=[to_iso(time) for time in session.times[::step]],
            relative_mm=1000 * (zenith_m[:, station] - zenith_m[:, session.held]),
        )


def _fixed_session(gnss: GnssData, span: completeness.Interval, model: Model, options: Options, fixed: str) -> Session:
    """Fix one session's integers. Raises InputError if that fails, or leaves out the fixed station."""
    network = solve_session(gnss, span, model, options).network
    for number, station in enumerate(network.stations):
        if station.name == fixed and station.fixed:
            return Session(network, model, held=number)
    raise InputError(f"{fixed} has no fixed ambiguities then.", "Choose another fixed station to use them.")


def run(choices: Repeatability, material: Material, progress: Progress) -> Outcome:
    """Solve each session under each treatment, and rank the treatments by the scatter of their baselines."""
    assert material.inputs
    fixed, stations = _choose_stations(material.inputs.stations, choices.fixed)
    inputs = replace(material.inputs, stations=[replace(station, given_position=None) for station in stations])
    model = inputs.model()
    options = replace(material.options, mask_deg=choices.mask_deg)

    warnings = []
    if len(stations) < len(material.inputs.stations):
        warnings.append(f"Only the {_MOST_STATIONS} stations nearest to {fixed.name} were used.")
    if not len(inputs.weather):
        warnings.append("The dataset has no weather, so the models were tried on standard weather only.")

    observed = [(station.observations.times[0], station.observations.times[-1]) for station in stations]
    spans = sessions(observed, choices.session_hours)
    collected = _Collected()
    for number, span in enumerate(spans):
        progress(f"Session {number + 1} of {len(spans)}", number / len(spans))
        try:
            session = _fixed_session(GnssData.of(inputs), span, model, options, fixed.name)
        except InputError as error:
            warnings.append(left_out(span, error))
        else:
            collected.add(session, choices.order)

    scatter_mm = {name: 1000 * scatter(baselines) for name, baselines in collected.by_treatment.items()}
    ranked = [name for name in scatter_mm if np.isfinite(scatter_mm[name]).all()]
    ranked.sort(key=lambda name: float(np.linalg.norm(scatter_mm[name])))
    if not ranked:
        remedy = warnings[-1] if warnings else "Choose shorter sessions."
        raise InputError("No baseline could be solved in two sessions.", remedy)

    east, north, up = np.array([scatter_mm[name] for name in ranked]).T
    findings = {
        "answer": [
            f"Over {collected.session_count} sessions of {choices.session_hours:g} h, the steadiest is “{ranked[0]}”: "
            f"{north[0]:.1f} mm north, {east[0]:.1f} mm east and {up[0]:.1f} mm in height.",
            f"The worst is “{ranked[-1]}”, with {north[-1]:.1f}, {east[-1]:.1f} and {up[-1]:.1f} mm.",
        ],
        "fixed": fixed.name,
        "sessions": collected.session_count,
        "treatments": records(2, name=ranked, north_mm=north, east_mm=east, height_mm=up),
        "delays_station": collected.shown,
        "delays": collected.delays,
    }
    return Outcome(findings, warnings)
