"""A record: the results of several runs seen as one, with the best run for each time."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from engine.analysis.report import SessionReport
from engine.analysis.summary import map_frame
from engine.core.arrays import Bools, Floats, Ints, groups
from engine.core.errors import InputError
from engine.core.notes import as_plain_lists, from_plain_lists
from engine.geodesy.boxes import Box
from engine.geodesy.frames import to_cartesian
from engine.geodesy.time import to_iso
from engine.gnss.points import Points
from engine.network.earlier_coordinates import SolvedPosition
from engine.pipeline.record_rule import Stretch, choose, stretches_of
from engine.pipeline.result import Index, Result, background_of
from engine.pipeline.round_times import ROUNDING_S, RoundTimes, on_whole_minutes, whole_minutes
from engine.prediction.comparisons import Comparisons
from engine.prediction.epochs import HOLD_S
from engine.prediction.field import Field, Prediction
from engine.prediction.stations import StationSeries
from engine.rtk.session import RtkSession

#: The columns of a prediction that pass evenly from one run to the next. The others are the nearer run's.
_BLENDED = (
    "ztd_m", "ztd_sigma_m", "zwd_m", "zwd_sigma_m", "pwv_m", "pwv_sigma_m", "residual_m", "slant_m", "slant_sigma_m",
)  # fmt: skip


class Part(NamedTuple):
    """Consecutive epochs of a record that one run gives: its id, and the first and the last of them."""

    run: int
    first: float
    last: float


def sureness(result: Result) -> tuple[Floats, Floats]:
    """Give the times and the total delay's sigmas by which a record ranks a run: its stations', or else its model's."""
    if not result.is_model_alone:
        return result.series.time, result.series.ztd_sigma_m

    box = Box(**result.summary["bounds"])
    latitude = np.radians((box.south + box.north) / 2)
    longitude = np.radians((box.west + box.east) / 2)
    middle = to_cartesian(latitude, longitude, 0.0)
    return result.epochs, result.predict(Points.zenith(result.epochs, middle)).ztd_sigma_m


class Record(Result):
    """The best run for each time, by the rule in `record_rule`. It stands wherever a `Result` does.

    Its epochs are whole minutes of UTC. From one run's last epoch to the next run's first, the two runs' predictions
    are blended, so the delay has no step. Where epochs are missing between two runs, there is a gap.

    A run's result is opened only when it is needed. The `summary` has no scores, since those belong to a span.

    >>> from engine import Result
    >>> from engine.pipeline.record import Record
    >>> record = Record.of({1: Result.load("result.npz")})
    >>> record.summary["start"]
    '2024-04-13T10:00:00Z'
    """

    noun = "record"
    _lists_by_time = True

    def __init__(
        self,
        stretches: Sequence[Stretch],
        open_result: Callable[[int], Result],
        start: float | None = None,
        end: float | None = None,
    ) -> None:
        """Choose among the stretches. `open_result` returns a run's result by its id.

        With `start` or `end`, it keeps only the epochs that the times of that span need.
        """
        epochs, run, step_s = choose(stretches)
        span = np.array([-np.inf if start is None else start, np.inf if end is None else end])
        before, after = RoundTimes(epochs, step_s).around(span)
        kept = slice(before[0], after[1] + 1)

        # The runs take the place of a result's sessions.
        self._run_ids, session = np.unique(run[kept], return_inverse=True)
        super().__init__(Index({}, epochs[kept], session), _no_document)
        self._round_times = RoundTimes(epochs[kept], step_s[kept])
        self._span = (start, end) if len(self.times(start, end)) else (None, None)
        self._stretches = stretches
        self.result_of = open_result

    @classmethod
    def of(cls, results: Mapping[int, Result], pinned: Collection[int] = ()) -> "Record":
        """Make the record of some results, each under its id. A newer result has a higher id."""
        stretches = []
        for run, result in results.items():
            stretches += stretches_of(run, *sureness(result), run in pinned, "live" in result.summary)
        return cls(stretches, results.__getitem__)

    def between(self, start: float | None, end: float | None) -> "Record":
        """Make the record of the same runs over another span."""
        return Record(self._stretches, self.result_of, start, end)

    def parts(self, start: float | None = None, end: float | None = None) -> list[Part]:
        """List which run gives which of the epochs from `start` to `end`, in order of time."""
        epochs = self.times(start, end)
        run = self._run_ids[self.index.session[self.epochs.searchsorted(epochs)]]
        firsts = np.flatnonzero(np.diff(run, prepend=-1))
        lasts = np.flatnonzero(np.diff(run, append=-1))
        return list(map(Part, run[firsts].tolist(), epochs[firsts].tolist(), epochs[lasts].tolist()))

    def runs(self, time: Floats) -> Ints:
        """Give the id of the run that answers for each time. Between two runs, it is the nearer one."""
        return self._run_ids[self.index.session[self._nearest_epoch(time)]]

    def result_at(self, time: float) -> Result:
        (run,) = self.runs(np.array([time]))
        return self.result_of(int(run))

    @cached_property
    def by_session(self) -> Result:
        """The same span as a plain result, whose sessions are those of the runs. Virtual stations work by session."""
        sessions: dict[tuple[int, int], int] = {}
        number = np.zeros(len(self.epochs), int)
        run_changes = np.flatnonzero(np.diff(self.index.session)) + 1
        for rows in np.split(np.arange(len(self.epochs)), run_changes):
            run = int(self._run_ids[self.index.session[rows[0]]])
            in_run, _ = self.result_of(run)._locate(self.epochs[rows])
            number[rows] = [sessions.setdefault((run, session), len(sessions)) for session in in_run.tolist()]

        def document(name: str, session: int) -> Any:
            run, in_run = list(sessions)[session]
            return self.result_of(run)._document(name, in_run)

        _, first_epochs = np.unique(number, return_index=True)
        firsts = self.epochs[first_epochs]
        names = {"window_anchors": self.anchors(firsts), "window_backgrounds": self.backgrounds(firsts)}
        return Result(Index(self.summary | names, self.epochs, number), document)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What the runs' summaries say together. Each station's row is that of its latest run."""
        parts = self.parts(*self._span)
        stations: dict[str, dict[str, Any]] = {}
        anchors: list[str] = []
        backgrounds: list[str] = []
        credits: list[str] = []
        warnings: list[str] = []
        versions: list[str] = []
        merged: dict[str, Any] = {"simulated": False, "ambiguities": None, "diagnostics": {}}

        # One run is open at a time, however long the record is.
        for part in parts:
            summary = self.result_of(part.run).summary
            stations |= {row["name"]: row for row in summary["stations"]}

            # These are gathered from all runs.
            anchors += summary["window_anchors"]
            backgrounds += summary.get("window_backgrounds", [background_of(summary)])
            credits += summary.get("credits", [])
            warnings += from_plain_lists(summary["warnings"], summary.get("notes"))
            versions.append(summary["engine_version"])
            merged["simulated"] |= summary["simulated"]

            # These are those of the latest run that has them.
            merged |= {"anchor": summary["anchor"], "background": background_of(summary)}
            merged |= {key: summary[key] for key in ("ambiguities", "rtk", "live") if summary.get(key)}
            if difference := summary["diagnostics"].get("gnss_less_background"):
                merged["diagnostics"]["gnss_less_background"] = difference

        rows = [stations[name] for name in sorted(stations)]
        return {
            "start": to_iso(parts[0].first),
            "end": to_iso(parts[-1].last),
            **(map_frame(rows) if rows else {key: summary[key] for key in ("bounds", "map_height")}),
            "engine_version": ", ".join(dict.fromkeys(versions)),
            "stations": rows,
            "window_anchors": list(dict.fromkeys(anchors)),
            "window_backgrounds": list(dict.fromkeys(backgrounds)),
            "credits": list(dict.fromkeys(credits)),
            **as_plain_lists(warnings),
            **merged,
        }

    @property
    def default_time(self) -> float:
        """The newest epoch of its span."""
        return float(self.times(*self._span)[-1])

    @property
    def forecast_epochs(self) -> Floats:
        return whole_minutes(super().forecast_epochs)

    @property
    def is_continuous(self) -> bool:
        return not self.follows_gap(self.times(*self._span)).any()

    @property
    def is_unbroken(self) -> Bools:
        """For each epoch but the last, whether the next one follows it with no gap."""
        return self._round_times.goes_on

    @property
    def coordinates(self) -> dict[str, SolvedPosition]:
        return self._last_result.coordinates

    def field_at(self, time: float) -> Field:
        result, session = self._session_at(time)
        return result.field_of(session)

    def rtk_at(self, time: float) -> RtkSession | None:
        result, session = self._session_at(time)
        return None if self.is_forecast(np.array([time]))[0] else result.rtk_session(session)

    def anchors(self, time: Floats) -> list[str]:
        return self._names_by_run(Result.anchors, time)

    def backgrounds(self, time: Floats) -> list[str]:
        return self._names_by_run(Result.backgrounds, time)

    @cached_property
    def series(self) -> StationSeries:
        """All of the stations' zenith delays at once, by station and time. A long record needs `series_chunks`."""
        rows = self.series_between()
        return rows[np.argsort(rows.station, kind="stable")]

    @cached_property
    def comparisons(self) -> Comparisons:
        tables = []
        for run in self._run_ids.tolist():
            table = self.result_of(run).comparisons
            table = table[self.covers(table.time)]
            tables.append(table[self.runs(table.time) == run])
        return Comparisons.join(tables)

    def _result_numbered(self, number: int) -> Result:
        """Open a run by its number among the record's runs, which stands where a result has a session's."""
        return self.result_of(int(self._run_ids[number]))

    @property
    def _last_result(self) -> Result:
        return self._result_numbered(self.index.session[-1])

    @property
    def _last_field(self) -> Field:
        return self._last_result._last_field

    def _naming_fields(self, time: Floats) -> Iterator[tuple[Ints, Field]]:
        run, _ = self._locate(time)
        for rows in groups(run):
            for in_run, delay_field in self._result_numbered(run[rows[0]])._naming_fields(time[rows]):
                yield rows[in_run], delay_field

    def _forecast(self, points: Points) -> Prediction:
        return self._last_result._forecast(points)

    def _predict_in(self, session: int, points: Points) -> Prediction:
        """Predict points for which this run is the nearest, with the share of the run on their other side."""
        prediction = self._predict_with(session, points)

        before, after = self._round_times.around(points.time)
        is_between_runs = self.index.session[before] != self.index.session[after]
        between = np.flatnonzero(is_between_runs & self._round_times.is_unbroken(before, after))
        if not len(between):
            return prediction

        # The other run's weight falls from 1 at its own epoch to 0 at this run's.
        before, after = before[between], after[between]
        other = np.where(self.index.session[before] == session, after, before)
        gap_s = self.epochs[after] - self.epochs[before]
        weight = 1 - abs(points.time[between] - self.epochs[other]) / gap_s

        # Two runs that share data err alike, so their sigmas are averaged, and not their variances.
        blended = {name: getattr(prediction, name).copy() for name in _BLENDED}
        for same_run in groups(self.index.session[other]):
            rows = between[same_run]
            others = self._predict_with(self.index.session[other[same_run[0]]], points[rows])
            for name, values in blended.items():
                values[rows] += weight[same_run] * (getattr(others, name) - values[rows])
        return replace(prediction, **blended)

    def _predict_with(self, session: int, points: Points) -> Prediction:
        """Predict with one run alone, at times up to a step beyond its epochs."""
        result = self._result_numbered(session)
        nearest_session, _ = result._locate(points.time)
        return result._predict_by(nearest_session, points)

    def _session_at(self, time: float) -> tuple[Result, int]:
        """Find the result that answers for a time, and the number of its session there."""
        times = np.array([time])
        result = self._result_numbered(self._session_of(times)[0])
        (session,), _ = result._locate(times)
        return result, int(session)

    def _names_by_run(self, names_of: Callable[[Result, Floats], list[str]], time: Floats) -> list[str]:
        """Ask each time's run for a name, at that run's nearest epoch."""
        run = self._run_ids[self._session_of(time)]
        epoch = self.epochs[self._nearest_epoch(time)]
        names = np.empty(len(time), object)
        for rows in groups(run):
            names[rows] = names_of(self.result_of(int(run[rows[0]])), epoch[rows])
        return names.tolist()

    def _describe_end(self, nearest: float, time: float) -> str:
        return f"Its data {'begin' if time < nearest else 'end'} at {to_iso(nearest)}."

    def _nearest_epoch(self, time: Floats) -> Ints:
        before, after = self._round_times.around(time)
        return np.where(self.epochs[after] - time < time - self.epochs[before], after, before)

    def _locate(self, time: Floats) -> tuple[Ints, Bools]:
        """Find each time's run, by its number among the record's runs, and whether the record covers the time."""
        nearest = self._nearest_epoch(time)
        session = self.index.session[nearest]
        covered = (abs(time - self.epochs[nearest]) <= HOLD_S) | self.is_forecast(time)

        before, after = self._round_times.around(time)
        is_one_run = self.index.session[before] == self.index.session[after]
        covered |= ~is_one_run & self._round_times.is_unbroken(before, after)

        # Between two epochs of one run, that run decides.
        undecided = np.flatnonzero(~covered & is_one_run & (before != after))
        for same_run in groups(session[undecided]):
            rows = undecided[same_run]
            covered[rows] = self._result_numbered(session[rows[0]]).covers(time[rows])
        return session, covered

    def _rows_between(self, first: float, last: float, stations: Collection[str] | None) -> StationSeries:
        """Read the stations' rows of a span, each from its epoch's run, by time and station."""
        tables = [StationSeries.none()]
        for part in self.parts(first, last):
            rows = self.result_of(part.run)._rows_between(part.first - ROUNDING_S, part.last + ROUNDING_S, stations)
            rows = on_whole_minutes(rows)
            tables.append(rows[(rows.time >= part.first) & (rows.time <= part.last)])
        return StationSeries.join(tables)

    def _reports(self) -> Sequence[SessionReport]:
        raise _only_in_runs()

    def _documents(self) -> Iterator[tuple[str, Any]]:
        raise _only_in_runs()


def _no_document(name: str, session: int) -> Any:
    raise _only_in_runs()


def _only_in_runs() -> InputError:
    return InputError("A record has no sessions or file of its own.", "Use one of its runs, from `result_of`.")
