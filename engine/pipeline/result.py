"""The result of a run: its figures, and the delay at any point and time that it covers."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from engine.analysis.report import SessionReport
from engine.analysis.span_scores import SessionSums
from engine.analysis.summary import joined_errors, joined_rows, joined_series
from engine.atmosphere.background import CLIMATOLOGY
from engine.atmosphere.model_grid import SOURCES
from engine.core.array_file import Archive, write_archive
from engine.core.arrays import Bools, Floats, Ints, Texts, groups
from engine.core.checkpoints import announce
from engine.core.errors import InputError
from engine.core.threads import in_threads, thread_count
from engine.core.whole_file import replacing
from engine.covariance.data import ZENITH
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import HOUR, to_iso
from engine.gnss.points import HEIGHT_RANGE_M, Points
from engine.network.earlier_coordinates import SolvedPosition
from engine.pipeline.station_tables import StationTables
from engine.prediction.comparisons import Comparisons
from engine.prediction.epochs import FORECAST_S, brackets, held_age_s
from engine.prediction.field import Field, Prediction
from engine.prediction.model_field import ModelField
from engine.prediction.stations import StationSeries
from engine.rtk.session import RtkSession
from engine.validation.errors import CrossValidationErrors

# A session's documents, by their names in the array file. One with no fixed phases has no RTK.
FIELD = "field"
REPORT = "findings"
RTK = "rtk"
_DOCUMENT_TYPES: dict[str, type] = {FIELD: Field, REPORT: SessionReport, RTK: RtkSession}
#: This further document is made from the report when a result is saved. Older files lack it.
_SUMS = "sums"
_DOCUMENTS_IN_MEMORY = 6
#: This stands for a session's number at the times that are forecast.
_FORECAST = -1
#: Fewer times are not worth threads.
_FEWEST_TIMES_SHARED = 48
#: A whole hour of UTC comes some leap seconds after that of GPS time, and must not fall out of a forecast for that.
_LEAP_MARGIN_S = 60.0


class OutsideRunError(InputError):
    """A time for which the run has no data."""


@dataclass
class SessionResult:
    field: Field
    report: SessionReport
    rtk: RtkSession | None = None

    def save(self, file: IO[bytes]) -> None:
        write_archive(file, [(FIELD, self.field), (REPORT, self.report), (RTK, self.rtk)])


class StoredSessionResult:
    """A saved session, whose fields are read each time that they are asked for and are never kept."""

    def __init__(self, file: IO[bytes]) -> None:
        self._archive = Archive(file)
        self.report: SessionReport = self._archive.load(REPORT, SessionReport)

    @property
    def field(self) -> Field:
        return self._archive.load(FIELD, Field)

    @property
    def rtk(self) -> RtkSession | None:
        return self._archive.load(RTK, RtkSession) if self._archive.has(RTK) else None


@dataclass
class Index:
    """The part of a stored result that is read as soon as it is opened."""

    summary: dict[str, Any]
    #: Every epoch of the run, in order, and the number of the session that has it.
    epochs: Floats
    session: Ints
    #: The station coordinates that later sessions may start from. Older results have none.
    coordinates: dict[str, SolvedPosition] = field(default_factory=dict)
    #: The name of the background at each epoch. Older results have one for each session, in the summary.
    background: Texts = field(default_factory=lambda: np.zeros(0, str))


class Result(StationTables):
    """The result of a run, which `run` returns and `Result.load` reads back.

    `summary` holds plain values, as the REST API gives them: the verdict, warnings, scores, stations and baselines.
    Its `notes` are those of its `warnings` that need no action, and whose causes hardly change the result.
    `epochs` are the times at which the network gave delays, in GPS seconds.

    >>> from engine import Points, Result
    >>> result = Result.load("result.npz")
    >>> result.summary["start"]
    '2024-04-13T09:59:42Z'
    >>> delay = result.predict(Points.from_degrees(49.0, 11.0, 400, "2024-04-13T11:00:00Z"))
    >>> print(f"{delay.ztd_m[0]:.1f} m at the zenith; extrapolated: {delay.extrapolated[0]}")
    2.3 m at the zenith; extrapolated: False
    """

    #: What messages call it.
    noun = "run"
    #: The id that a site has given to the run, or 0.
    run = 0

    def __init__(self, index: Index, document: Callable[[str, int], Any]) -> None:
        """Wrap an index and a loader. `document` returns a session's `FIELD`, `REPORT` or `RTK`, by its number."""
        self.index = index
        self.epochs = index.epochs
        self._document = document
        self._sessions = range(int(index.session.max()) + 1)
        self._may_forecast = False
        self._archive: Archive | None = None

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.index.summary

    @classmethod
    def load(cls, source: str | Path | IO[bytes]) -> "Result":
        """Open a result that this or any earlier version saved. Each session is read when it is first needed."""
        if isinstance(source, str | Path):
            source = Path(source).open("rb")  # noqa: SIM115 (it stays open for as long as the result lives)
        archive = Archive(source)
        index = archive.load("index", Index)
        types = _DOCUMENT_TYPES if index.summary["stations"] else _DOCUMENT_TYPES | {FIELD: ModelField}

        @lru_cache(_DOCUMENTS_IN_MEMORY)
        def document(name: str, session: int) -> Any:
            if name == RTK and not archive.has(f"{session}/{name}"):
                return None
            return archive.load(f"{session}/{name}", types[name])

        result = cls(index, document)
        result._archive = archive
        return result

    def save(self, target: str | Path | IO[bytes]) -> None:
        """Write one file that answers all queries, with no need of the inputs.

        An earlier file at that path stays until the new one is whole, so a result can be saved over its own source.
        """
        if isinstance(target, str | Path):
            with replacing(target) as file:
                write_archive(file, self._documents())
        else:
            write_archive(target, self._documents())

    def predict(self, points: Points, forecast: bool = False) -> Prediction:
        """Predict the delays and sigmas at the points. Raises `OutsideRunError` for a time that is not covered.

        With `forecast`, times up to six hours after the last epoch are forecast, and marked so.
        """
        if forecast:
            return self.with_forecast.predict(points)
        if not len(points):
            raise InputError("There are no points.", "Give at least one.")
        _check_heights(points)

        session = self._session_of(points.time)
        return self._predict_by(np.where(self.is_forecast(points.time), _FORECAST, session), points)

    def covers(self, time: Floats) -> Bools:
        """Mark the times that the run covers: 15 minutes beyond each session, and gaps of up to six hours in one."""
        _, covered = self._locate(time)
        return covered

    @cached_property
    def with_forecast(self) -> "Result":
        """The same run, answering also for the six hours after its last epoch: for maps, and all that takes a result.

        >>> from engine import Grid, Map, Result
        >>> result = Result.load("result.npz")
        >>> ahead = Map.of(result.with_forecast, Grid.over(result, cells=8), result.epochs[-1] + 7200)
        >>> bool(ahead.prediction.forecast.all())
        True
        """
        ahead = copy(self)
        ahead._may_forecast = True
        return ahead

    def is_forecast(self, time: Floats) -> Bools:
        """Mark the times whose answer is a forecast. Only a result from `with_forecast` has any."""
        ahead_s = time - self.epochs[-1]
        return self._may_forecast & (ahead_s > 0) & (ahead_s <= FORECAST_S + _LEAP_MARGIN_S)

    @property
    def forecast_epochs(self) -> Floats:
        """The round times of the forecast, at about the run's own step. Empty except in `with_forecast`."""
        is_hourly = np.diff(self.epochs[-3:]).max(initial=0) > HOUR / 2
        step_s = HOUR if is_hourly else HOUR / 4
        first = (self.epochs[-1] + _LEAP_MARGIN_S) // step_s + 1
        times = step_s * (first + np.arange(FORECAST_S / step_s))
        return times[self.is_forecast(times)]

    def forecast_cautions(self, made: float = np.inf) -> list[str]:
        """List the cautions that must go with a forecast. `made` is the GPS time at which the run was made."""
        sentences = [f"This is a forecast: the last data are of {to_iso(self.epochs[-1])}."]

        # A run that was made in time cannot have had a weather model from after the fact.
        source = self._last_field.weather_model_ahead()
        if source is None or made < self.epochs[-1] + HOUR:
            return sentences
        verb = "are" if source.is_analysis else "may be"
        analyses = f"The grids of {source.title} {verb} analyses, made after the fact."
        return [*sentences, f"{analyses} They stand in for a weather forecast, which would do less well."]

    @property
    def coordinates(self) -> dict[str, SolvedPosition]:
        """Each station's latest coordinates with their errors, by name: the `earlier` of a later run."""
        return self.index.coordinates

    @property
    def middle(self) -> float:
        """The epoch in the middle."""
        return float(self.epochs[len(self.epochs) // 2])

    @property
    def default_time(self) -> float:
        """The epoch that maps show unless they are given a time."""
        return self.middle

    @property
    def is_continuous(self) -> bool:
        """Whether it answers for all times between its first epoch and its last."""
        midpoints = (self.epochs[:-1] + self.epochs[1:]) / 2
        return bool(self.covers(midpoints).all())

    def field_at(self, time: float) -> Field:
        """Return the fitted field of the session that has this time."""
        (session,) = self._session_of(np.array([time]))
        return self.field_of(session)

    def field_of(self, session: int) -> Field:
        """Return the fitted field of the session with this number."""
        return self._document(FIELD, int(session))

    def report_of(self, session: int) -> SessionReport:
        """Return the series, the stations' metrics and the validation errors of the session with this number."""
        return self._document(REPORT, int(session))

    def sums_of(self, session: int) -> SessionSums | None:
        """Return the stored sums of a session's validation errors; None if the result is older, or not from a file."""
        name = f"{session}/{_SUMS}"
        return self._archive.load(name, SessionSums) if self._archive and self._archive.has(name) else None

    def rtk_session(self, session: int) -> RtkSession | None:
        """Return a session's ionosphere and what else virtual stations need; None if it has no fixed phases."""
        return self._document(RTK, int(session)) if self.has_ionosphere else None

    def rtk_at(self, time: float) -> RtkSession | None:
        """Return the RTK data of the session at this time; None in a forecast, which has no ionosphere."""
        (session,) = self._session_of(np.array([time]))
        if self.is_forecast(np.array([time]))[0]:
            return None
        return self.rtk_session(session)

    @property
    def is_model_alone(self) -> bool:
        """Whether it comes from weather models alone, so that it has no stations and nothing tested it."""
        return not self.summary["stations"]

    @property
    def has_ionosphere(self) -> bool:
        return "rtk" in self.summary

    def require_ionosphere(self) -> None:
        if self.has_ionosphere:
            return
        if self.summary.get("live"):
            raise InputError("A live solution keeps no ionosphere.", "Use the run of a full day, or start a run.")
        if self.summary["ambiguities"] and self.summary["ambiguities"]["fixed_fraction"]:
            raise InputError("The run is from a TropNet that kept no ionosphere.", "Repeat the run.")
        raise InputError(
            "The run has no fixed phases, so it knows no ionosphere.",
            "A virtual station needs the observations of two or more stations.",
        )

    def anchors(self, time: Floats) -> list[str]:
        """Name the anchor that sets the absolute level at each time."""
        return [self.summary["window_anchors"][session] for session in self._session_of(time)]

    def backgrounds(self, time: Floats) -> list[str]:
        """Name the background at each time, such as `vmf3`, or `unb3m` for the climatology."""
        sessions = self._session_of(time)
        if len(self.index.background):
            around, weights, _ = brackets(self.epochs, time)
            return self.index.background[around[np.arange(len(time)), weights.argmax(axis=1)]].tolist()

        by_session = self.summary.get("window_backgrounds") or [background_of(self.summary)] * len(self._sessions)
        return [by_session[session] for session in sessions]

    def backgrounds_at(self, points: Points) -> list[str]:
        """Name the background at each point. A weather model is named only where and when it reaches."""
        names = np.array(self.backgrounds(points.time), object)
        named = np.flatnonzero([name in SOURCES for name in names])
        for rows, delay_field in self._naming_fields(points.time[named]) if len(named) else ():
            if background := delay_field.model.background:
                names[named[rows]] = background.names(points.position[named[rows]], points.time[named[rows]]).tolist()
        return names.tolist()

    def runs(self, time: Floats) -> Ints:
        """Give the id of the run that answers for each time."""
        return np.full(len(time), self.run)

    def result_at(self, time: float) -> "Result":
        """Return the result of the run that answers for a time."""
        return self

    @cached_property
    def series(self) -> StationSeries:
        """The stations' own zenith delays, by station and time."""
        return joined_series(self._reports())

    @cached_property
    def comparisons(self) -> Comparisons:
        """The wet delay and water vapour of radiometers, soundings and products, beside those of GNSS."""
        return Comparisons.join([report.comparisons for report in self._reports()])

    def errors(self, kind: str, user: int | None = None, reference: int | None = None) -> CrossValidationErrors:
        """Return the cross-validation errors of `new_station`, `new_satellite` or `zenith`: all, or a station's.

        With `reference`, they are one baseline's. Stations are numbered as in the summary's list.
        """
        errors = joined_errors(self._reports(), kind)
        if user is None:
            return errors
        errors = errors[errors.user == user]
        return errors if reference is None else errors[errors.reference == reference]

    @property
    def _last_field(self) -> Field:
        return self.field_of(self.index.session[-1])

    def _naming_fields(self, time: Floats) -> Iterator[tuple[Ints, Field]]:
        """Yield each field that names the background at any of these times, with their rows.

        An older result yields none, so it keeps the one name for each session that it has always answered with.
        """
        if not len(self.index.background):
            return
        session, _ = self._locate(time)
        for rows in groups(session):
            yield rows, self.field_of(session[rows[0]])

    def _rows_between(self, first: float, last: float, stations: Collection[str] | None) -> StationSeries:
        """Read the stations' rows of a span, from only the sessions that have any. The later session wins an epoch."""
        tables = [StationSeries.none()]
        sessions = np.unique(self.index.session[(self.epochs >= first) & (self.epochs <= last)])
        for session in sessions.tolist():
            series = self.report_of(session).series
            series = series[(series.time >= first) & (series.time <= last)]
            tables.append(series if stations is None else series[np.isin(series.station, list(stations))])
        return joined_rows(tables)

    def _predict_by(self, session: Ints, points: Points) -> Prediction:
        """Predict each point in the session of that number, or forecast it."""
        announce(len(points))

        def predict(rows: Ints) -> Prediction:
            if session[rows[0]] == _FORECAST:
                return self._forecast(points[rows])
            return self._predict_in(session[rows[0]], points[rows])

        parts = [part for rows in groups(session) for part in _split_by_time(rows, points.time[rows])]
        answers = in_threads(predict, parts)
        if len(answers) == 1:
            return answers[0]

        as_asked = np.argsort(np.concatenate(parts))
        return Prediction.join(answers)[as_asked]

    def _forecast(self, points: Points) -> Prediction:
        return self._last_field.forecast(points, lambda: self.series)

    def _predict_in(self, session: int, points: Points) -> Prediction:
        prediction = self.field_of(session).predict(points)

        named = np.flatnonzero(points.satellite != ZENITH)
        if len(named) and (rtk := self.rtk_session(session)):
            rays = replace(points, azimuth=prediction.azimuth, elevation=prediction.elevation)
            ionosphere = rtk.ionosphere.predict(rays[named])
            prediction.ionosphere_m[named] = ionosphere.delay_m
            prediction.ionosphere_sigma_m[named] = ionosphere.sigma_m
        return prediction

    def _reports(self) -> Sequence[SessionReport]:
        return [self._document(REPORT, session) for session in self._sessions]

    def _documents(self) -> Iterator[tuple[str, Any]]:
        yield "index", self.index
        for session in self._sessions:
            for name in _DOCUMENT_TYPES:
                yield f"{session}/{name}", self._document(name, session)
            if not self.is_model_alone:
                yield f"{session}/{_SUMS}", SessionSums.of(self.report_of(session))

    def _describe_end(self, nearest: float, time: float) -> str:
        """Say where the data are, for a time beyond their ends. `nearest` is the epoch at that end."""
        return f"It spans {self.summary['start']} to {self.summary['end']}, and its nearest epoch is {to_iso(nearest)}."

    def _locate(self, time: Floats) -> tuple[Ints, Bools]:
        """Find each time's session, and whether that session covers it."""
        around, weights, age_s = brackets(self.epochs, time)
        nearest = around[np.arange(len(time)), weights.argmax(axis=1)]

        # Nothing is interpolated between two sessions: only the nearer one's last or first epoch is used.
        session_before, session_after = self.index.session[around].T
        held_s = held_age_s(abs(time - self.epochs[nearest]))
        age_s = np.where(session_before == session_after, age_s, held_s)

        return self.index.session[nearest], np.isfinite(age_s) | self.is_forecast(time)

    def _session_of(self, time: Floats) -> Ints:
        session, covered = self._locate(time)
        if covered.all():
            return session

        asked = time[~covered][0]
        nearest = self.epochs[abs(self.epochs - asked).argmin()]
        remedy = data_around(self, asked)
        if self.with_forecast.is_forecast(np.array([asked]))[0]:
            remedy += " Ask for a forecast, with --forecast or forecast=true."
        elif self._may_forecast and asked > nearest:
            remedy += f" A forecast reaches six hours past the {self.noun}'s end."
        raise OutsideRunError(f"The {self.noun} has no data for {to_iso(asked)}.", remedy)


def check_order(start: float | None, end: float | None) -> None:
    """Raise InputError if a span runs backwards."""
    if start is not None and end is not None and end < start:
        raise InputError("The end is before the start.", "Swap them.")


def check_span(result: Result, start: float | None, end: float | None, step_s: float | None = None) -> None:
    """Raise InputError if a span runs backwards, and OutsideRunError if it holds none of the result's times."""
    check_order(start, end)
    if len(result.times(start, end, step_s)):
        return
    if len(result.times(start, end)):
        raise OutsideRunError("No time at that step lies among the data.", "Give a shorter step, or none.")

    ends = {"from": start, "until": end}
    span = " ".join(f"{word} {to_iso(time)}" for word, time in ends.items() if time is not None)
    inside = next(time for time in ends.values() if time is not None)
    raise OutsideRunError(f"The {result.noun} has no epoch {span}.", data_around(result, inside))


def data_around(result: Result, time: float) -> str:
    """Write a sentence that says where the run has data, for a time that it does not cover."""
    earlier = result.epochs[result.epochs < time]
    later = result.epochs[result.epochs > time]
    if len(earlier) and len(later):
        return (
            f"It has a gap between its epochs {to_iso(earlier.max())} and {to_iso(later.min())}. "
            "Ask within 15 minutes of an epoch, or add data for that time."
        )
    return result._describe_end(result.epochs[abs(result.epochs - time).argmin()], time)


def background_of(summary: Mapping[str, Any]) -> str:
    """Name a run's background. A summary from before weather models names none, and used the model in its options."""
    chosen = summary.get("options", {}).get("model", "auto")
    return summary.get("background", CLIMATOLOGY if chosen == "auto" else chosen)


def _split_by_time(rows: Ints, time: Floats) -> list[Ints]:
    """Give each thread an equal stretch of a long series. Points at a few times stay together."""
    if len(rows) < _FEWEST_TIMES_SHARED:
        return [rows]
    times, number = np.unique(time, return_inverse=True)
    if len(times) < _FEWEST_TIMES_SHARED:
        return [rows]
    return [rows[part] for part in groups(number * thread_count() // len(times))]


def _check_heights(points: Points) -> None:
    lowest_m, highest_m = HEIGHT_RANGE_M
    height_m = to_geodetic(points.position).height

    # A centimetre of slack, for a height at the limit that has been through Earth-fixed coordinates.
    outside = (height_m < lowest_m - 0.01) | (height_m > highest_m + 0.01)
    if outside.any():
        raise InputError(
            f"A height of {height_m[outside][0]:,.0f} m is outside the model's range.",
            f"Give heights from {lowest_m:,.0f} to {highest_m:,.0f} m.",
        )
