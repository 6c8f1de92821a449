"""The whole job: inputs and options in, a result out. Each session goes through the four stages on its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine import __version__
from engine.analysis.report import SessionReport
from engine.analysis.summary import joined_series, summarise
from engine.atmosphere.model import Model
from engine.core.errors import InputError
from engine.core.notes import as_plain_lists, from_plain_lists
from engine.geodesy.time import spoken
from engine.inputs.completeness import Interval
from engine.inputs.gather import Inputs
from engine.network.earlier_coordinates import EarlierCoordinates, coordinates_after
from engine.network.solution import StationSolution
from engine.pipeline import margins
from engine.pipeline.analyse import analyse_session
from engine.pipeline.background import (
    background_name,
    backgrounds_by_epoch,
    gnss_less_background,
    report_fallback,
    session_model,
)
from engine.pipeline.fit import FittedField, Instruments, KnownCovariance, fit_field
from engine.pipeline.live_end import counted_since_joining, ending_with_the_data
from engine.pipeline.model_alone import model_result, model_session
from engine.pipeline.options import Options
from engine.pipeline.preview import preview_of
from engine.pipeline.progress import Progress, Warn, begin_stage, ignore
from engine.pipeline.result import FIELD, REPORT, RTK, Index, Result, SessionResult, StoredSessionResult
from engine.pipeline.rtk import prepare_rtk
from engine.pipeline.sessions import GnssData, left_out, plan, spans
from engine.pipeline.solve import SessionSolution, solve_session
from engine.pipeline.station_delays import StationDelays
from engine.pipeline.validate import validate_field
from engine.prediction.field import Field
from engine.prediction.stations import StationSeries
from engine.rtk.session import summarise_rtk
from engine.validation.errors import Validation


@dataclass(frozen=True)
class Live:
    """The settings of a live session, which ends with its data and is not validated."""

    #: The moment that it is made for, the time between two such moments, and the covariance that it starts from.
    end: float
    step_s: float
    known: KnownCovariance


def run(
    inputs: Inputs,
    options: Options | None = None,
    progress: Progress = ignore,
    earlier: EarlierCoordinates | None = None,
) -> Result:
    """Fix the ambiguities, fit the delay field, and test it on stations that are left out.

    `progress` is called with the stage in words and the share of the work that is done. A day that cannot be solved
    leaves a warning in the summary. If that is so with all days, `InputError` gives the cause and the remedy.

    A short session takes its stations' coordinates from the sessions before it, and from `earlier`: the `coordinates`
    of a result for earlier days.

    >>> from engine import Inputs, Options, run
    >>> result = run(Inputs.read("network/files"), Options(mask_deg=10))
    >>> result.summary["anchor"]
    'ppp'
    >>> result.summary["ambiguities"]["fixed_fraction"] > 0.9
    True
    """
    options = options or Options()
    if inputs.background and not (inputs.stations or inputs.delays):
        return model_result(model_session(inputs, options), options, inputs.simulated, inputs.warnings)
    sessions = plan(spans(inputs), inputs.warnings)

    errors: list[Exception] = []
    warnings = list(inputs.warnings)

    def solve(number: int, coordinates: EarlierCoordinates) -> SessionResult | None:
        session = sessions[number]
        try:
            return run_session(inputs, options, session, _one_of(progress, number, len(sessions)), coordinates)
        except InputError as error:
            errors.append(error)
            warnings.append(left_out(session, error))
        except (ArithmeticError, ValueError) as error:  # such as a singular matrix
            errors.append(error)
            warnings.append(left_out(session, f"The computation failed ({type(error).__name__}: {error})."))
        return None

    results = carry_coordinates(len(sessions), solve, earlier or {})
    if not results:
        raise errors[0]
    return join(results, options, inputs.simulated, warnings, earlier)


def carry_coordinates(
    session_count: int,
    solve: Callable[[int, EarlierCoordinates], SessionResult | StoredSessionResult | None],
    earlier: EarlierCoordinates,
) -> list[SessionResult | StoredSessionResult]:
    """Get the sessions' results in order of time, and hand each session the coordinates of those before it.

    `solve` takes a session's number and those coordinates. It returns None for a session that is left out.
    """
    parts = []
    coordinates = earlier
    for number in range(session_count):
        part = solve(number, coordinates)
        if part is not None:
            parts.append(part)
            coordinates = coordinates_after(solved_stations(part.report), coordinates)
    return parts


def run_session(
    inputs: Inputs,
    options: Options,
    session: Interval | None,
    progress: Progress,
    earlier: EarlierCoordinates | None = None,
    live: Live | None = None,
    span: Interval | None = None,
    show_preview: Callable[[SessionResult], None] | None = None,
) -> SessionResult:
    """Take one session of observations through the stages; or with None, the zenith delays that others estimated.

    Of those delays, it reports the `span`, by default all. Both kinds look a little beyond their ends, where the
    inputs have data. `show_preview` is called as soon as the session can give maps; see `preview`.
    """
    warnings: list[str] = []
    warn = warnings.append
    if span:
        inputs = _with_delays_around(inputs, span)
    model = session_model(inputs, options, session, warn)

    # 1. Solve, unless others have done that.
    solution = None
    if session and (inputs.stations or not live):
        solving = begin_stage(progress, "Fixing ambiguities", 0.0, 0.5)
        margin_s = 0.0 if live else margins.OBSERVATION_MARGIN_S
        solution = solve_session(GnssData.of(inputs), session, model, options, warn, solving, earlier, margin_s)
        if live:
            solution = ending_with_the_data(solution, live.end, live.step_s, warn)
            solution = counted_since_joining(solution)
    delays, instruments = choose_delays(inputs, solution, model, warn)

    def zenith_fitted(field: Field, series: StationSeries) -> None:
        if show_preview:
            show_preview(preview_of(field, _series_within(series, span) if span else series))

    # 2. Fit the field. That is about a quarter of the work that is left before the analysis.
    fit_start = 0.5 if solution else 0.0
    fit_end = fit_start + (0.9 - fit_start) / 4
    fitting = begin_stage(progress, "Fitting the field", fit_start, fit_end)
    known = live.known if live else None
    fitted = fit_field(delays, options, instruments, known, warn, fitting, live is not None, zenith_fitted)
    if span:
        fitted = _fitted_within(fitted, span)
    report_fallback(model, fitted.series, warn)

    # 3. Validate. The ionosphere is fitted and validated beside that, and both are tried on a rover.
    validation = Validation.none()
    rtk = None
    if not live:
        validating = begin_stage(progress, "Validating", fit_end, 0.85)
        validation = validate_field(fitted, delays, options, validating)
        if span:
            validation = margins.validation_within(validation, span)
        if solution:
            progress("Fitting the ionosphere", 0.85)
            rtk = prepare_rtk(solution, GnssData.of(inputs), validation.new_station, options, fitted.field.slant)

    # 4. Analyse.
    progress("Analysing", 0.9)
    network = solution.network if solution else None
    report = analyse_session(fitted, validation, network, options, warnings, inputs.precise, inputs.broadcast)
    if span:
        report.metrics = margins.metrics_within(report.metrics, report.series, span)
    return SessionResult(fitted.field, report, rtk)


def _with_delays_around(inputs: Inputs, span: Interval) -> Inputs:
    delays = inputs.delays and margins.delays_around(inputs.delays, span)
    if not delays:
        raise _no_delays_in(span)
    return replace(inputs, delays=delays)


def _fitted_within(fitted: FittedField, span: Interval) -> FittedField:
    """Cut the series and the comparisons to the span. The field keeps its margins, which its windows need."""
    comparisons = fitted.comparisons[margins.is_within(fitted.comparisons.time, span)]
    return replace(fitted, series=_series_within(fitted.series, span), comparisons=comparisons)


def _series_within(series: StationSeries, span: Interval) -> StationSeries:
    series = series[margins.is_within(series.time, span)]
    if not len(series):
        raise _no_delays_in(span)
    return series


def _no_delays_in(span: Interval) -> InputError:
    start, end = span
    cause = f"There is no usable zenith delay from {spoken(start)} to {spoken(end)}."
    return InputError(cause, "Add files for that time, with their stations' coordinates, or choose another span.")


def choose_delays(
    inputs: Inputs,
    solution: SessionSolution | None,
    model: Model,
    warn: Warn,
) -> tuple[StationDelays, Instruments]:
    """Choose the delays that the field is fitted to, and the other instruments that measure the delay.

    A solved network goes first, and a product beside it is one more instrument. With no network, the product is fitted.
    """
    product = None
    if inputs.delays:
        product = StationDelays.from_product(inputs.delays, model, inputs.precise, warn)

    if solution:
        delays = StationDelays.from_session(solution, model)
        return delays, Instruments(inputs.radiometry, inputs.soundings, product)
    if product:
        return product, Instruments(inputs.radiometry, inputs.soundings)
    raise InputError(
        "No zenith delay has a known place.",
        "Add the stations' coordinates: a table, a Bernese CRD or a SINEX file.",
    )


def join(
    parts: Sequence[SessionResult | StoredSessionResult],
    options: Options,
    simulated: bool,
    warnings: Sequence[str],
    earlier: EarlierCoordinates | None = None,
) -> Result:
    """Join the sessions, given in time order, into one result. Stations that they lack keep `earlier` coordinates."""
    reports = [part.report for part in parts]

    summary = summarise(reports)
    summary["engine_version"] = __version__
    summary["options"] = options.as_dict()
    summary["simulated"] = simulated
    summary |= as_plain_lists([*warnings, *from_plain_lists(summary["warnings"], summary["notes"])])
    summary["window_anchors"] = [report.anchor for report in reports]

    series = joined_series(reports)
    summary["background"] = background_name(series)
    summary["window_backgrounds"] = [background_name(report.series) for report in reports]
    summary["diagnostics"]["gnss_less_background"] = gnss_less_background(series)

    rtk_by_session = (part.rtk for part in parts)
    rtk = summarise_rtk(filter(None, rtk_by_session))
    if rtk:
        summary["rtk"] = rtk

    # Every epoch, and the number of the session that has it.
    epochs_by_session = [np.unique(report.series.time) for report in reports]
    epochs = np.concatenate(epochs_by_session)
    session = np.repeat(np.arange(len(parts)), [len(times) for times in epochs_by_session])
    background = np.concatenate([backgrounds_by_epoch(report.series) for report in reports])
    order = np.argsort(epochs, kind="stable")

    coordinates = dict(earlier or {})
    for report in reports:
        coordinates = coordinates_after(solved_stations(report), coordinates)

    def document(name: str, number: int) -> object:
        return getattr(parts[number], {FIELD: "field", REPORT: "report", RTK: "rtk"}[name])

    return Result(Index(summary, epochs[order], session[order], coordinates, background[order]), document)


def solved_stations(report: SessionReport) -> list[StationSolution]:
    """List the stations' solutions. A session made from a zenith-delay product has none."""
    return [station.solution for station in report.metrics if station.solution]


def _one_of(progress: Progress, number: int, count: int) -> Progress:
    """Scale the progress of session `number` to its share of all `count` sessions."""
    return lambda stage, share: progress(stage, (number + share) / count)
