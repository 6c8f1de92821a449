"""A live solution: the last hours up to a moment, from what was measured by then.

It has a day's stages, less the validation and the ionosphere.
The last full day lends it coordinates and a covariance.
"""

from dataclasses import replace

from engine.analysis.accuracy import ZenithSums
from engine.analysis.report import SessionReport
from engine.analysis.verdict import accuracy_in_words, stations_to_look_at
from engine.core.errors import InputError
from engine.geodesy.time import DAY, HOUR, spoken
from engine.inputs.completeness import Interval
from engine.inputs.gather import Inputs
from engine.pipeline.fit import KnownCovariance
from engine.pipeline.job import Live, join, run_session, solved_stations
from engine.pipeline.live_stations import absent_stations, moved_stations
from engine.pipeline.options import Options
from engine.pipeline.progress import Progress, ignore
from engine.pipeline.result import Result

#: A solution is made at each multiple of this in GPS time.
STEP_S = 300.0
#: In this time each satellite's whole pass is seen, so that its ambiguity is fixed as it is in a day.
SESSION_S = 6 * HOUR


def session_before(end: float) -> Interval:
    """Give the span of the live session, which includes the epoch at `end` itself."""
    return end - SESSION_S, end + 1


def solve_live(
    inputs: Inputs,
    end: float,
    options: Options | None = None,
    full_day: Result | None = None,
    progress: Progress = ignore,
) -> Result:
    """Solve the live session up to `end`, ignoring all later data. The result ends there, or earlier if the data do."""
    options = options or Options()
    inputs = _measured_by(inputs, end)
    if not inputs.stations and not inputs.delays:
        raise InputError(f"There are no data in the hours before {spoken(end)}.", "Check the streams and the folder.")

    earlier = full_day.coordinates if full_day else None
    live = Live(end, STEP_S, _covariance_of(full_day))
    session = run_session(inputs, options, session_before(end), progress, earlier, live)

    result = join([session], options, inputs.simulated, inputs.warnings)
    result.summary["live"] = {"full_day_validation": full_day.summary["validation"] if full_day else {}}

    solved = solved_stations(session.report)
    left_out, joining = absent_stations(inputs, solved, STEP_S)
    moved = moved_stations(solved, earlier or {})
    result.summary["diagnostics"]["live_stations"] = {"left_out": left_out, "joining": joining, "moved": moved}
    for row in result.summary["stations"]:
        fault = f"it is left out: {left_out[row['name']]}" if row["name"] in left_out else moved.get(row["name"])
        if fault:
            row |= {"flags": [fault, *row["flags"]], "health": "look"}

    result.summary["verdict"] = _verdict(result, session.report, full_day)
    return result


def _measured_by(inputs: Inputs, end: float) -> Inputs:
    """Cut the inputs to what was measured by `end`.

    Orbits, clocks and weather models stay whole, since live ones are predictions that reach beyond it.
    """
    session = session_before(end)
    stations = [replace(station, observations=station.observations.between(*session)) for station in inputs.stations]

    delays = inputs.delays
    if delays:
        delays = delays[(delays.time > end - DAY) & (delays.time <= end)]
    radiometry = inputs.radiometry
    if radiometry:
        radiometry = radiometry[radiometry.time <= end]

    return replace(
        inputs,
        stations=[station for station in stations if len(station.observations.times)],
        delays=delays or None,
        radiometry=radiometry or None,
        weather=inputs.weather[inputs.weather.time <= end],
        soundings=[sounding for sounding in inputs.soundings if sounding.time <= end],
    )


def _covariance_of(full_day: Result | None) -> KnownCovariance:
    if full_day is None:
        return KnownCovariance()
    last_field = full_day.field_at(full_day.epochs[-1])
    return replace(KnownCovariance.of(last_field), follows_weather=True)


def _verdict(result: Result, report: SessionReport, full_day: Result | None) -> list[str]:
    sentences = accuracy_in_words(ZenithSums.of(report))
    sentences.append("This is a live solution, from the past alone. It is not tested on stations that are left out.")
    if full_day:
        sentences.append(f"The last full day was tested. {full_day.summary['verdict'][0]}")
    else:
        sentences.append("No full day has been run yet, so its coordinates and its covariance are its own.")

    sentences += stations_to_look_at(result.summary["stations"])

    left_out = result.summary["diagnostics"]["live_stations"]["left_out"]
    sentences += [f"{name} is left out: {reason}." for name, reason in left_out.items()]
    return sentences
