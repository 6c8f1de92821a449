"""The result of a run: its figures, and the delay at any point and time that it covers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np

from engine.analysis.findings import Findings
from engine.analysis.summary import joined_series, joined_trials
from engine.core.array_file import Archive, write_archive
from engine.core.arrays import Floats, Ints, groups
from engine.core.errors import InputError
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import to_iso
from engine.gnss.points import HEIGHT_RANGE_M, Points
from engine.prediction.collocation import brackets
from engine.prediction.field import Field, Prediction
from engine.prediction.stations import Comparisons, StationSeries
from engine.validation.trials import Trials

_WINDOWS_IN_MEMORY = 4


class OutsideRunError(InputError):
    """A time for which the run has no data."""


@dataclass
class Part:
    """The result for one window of time."""

    field: Field
    findings: Findings

    def save(self, file: IO[bytes]) -> None:
        write_archive(file, [("field", self.field), ("findings", self.findings)])


class StoredPart:
    """A saved part, whose field is read each time that it is asked for and is never kept."""

    def __init__(self, file: IO[bytes]) -> None:
        self._archive = Archive(file)
        self.findings: Findings = self._archive.load("findings", Findings)

    @property
    def field(self) -> Field:
        return self._archive.load("field", Field)


@dataclass
class Index:
    #: Plain values, as the API gives them: scores, stations, baselines, diagnostics, warnings.
    summary: dict[str, Any]
    #: Every epoch of the run, in order, and the window that has it.
    epochs: Floats
    window: Ints


class Result:
    def __init__(self, index: Index, document: Callable[[str, int], Any]) -> None:
        """`document` gives the `field` or the `findings` of a window."""
        self.index = index
        self.summary = index.summary
        self.epochs = index.epochs
        self._document = document
        self._windows = range(int(index.window.max()) + 1)

    @classmethod
    def load(cls, source: str | Path | IO[bytes]) -> "Result":
        """The file stays open, and each window is read when it is first needed."""
        archive = Archive(Path(source).open("rb") if isinstance(source, str | Path) else source)  # noqa: SIM115
        kinds = {"field": Field, "findings": Findings}
        read = lru_cache(_WINDOWS_IN_MEMORY)(lambda name, window: archive.load(f"{window}/{name}", kinds[name]))
        return cls(archive.load("index", Index), read)

    def save(self, target: str | Path | IO[bytes]) -> None:
        if isinstance(target, str | Path):
            with Path(target).open("wb") as file:
                return self.save(file)
        windows = ((f"{w}/{name}", self._document(name, w)) for w in self._windows for name in ("field", "findings"))
        return write_archive(target, chain([("index", self.index)], windows))

    @property
    def middle(self) -> float:
        """The epoch that maps show by default."""
        return float(self.epochs[len(self.epochs) // 2])

    @property
    def is_continuous(self) -> bool:
        """Whether it answers for all times between its first epoch and its last."""
        return bool(self.covers((self.epochs[:-1] + self.epochs[1:]) / 2).all())

    def field_at(self, time: float) -> Field:
        return self._document("field", int(self._window_of(np.array([time]))[0]))

    def covers(self, time: Floats) -> np.ndarray:
        return self._locate(time)[1]

    def predict(self, points: Points) -> Prediction:
        """Raises OutsideRunError if the run has no data for the time of any point."""
        height = to_geodetic(points.position).height
        if (wrong := (height < HEIGHT_RANGE_M[0] - 0.01) | (height > HEIGHT_RANGE_M[1] + 0.01)).any():
            raise InputError(
                f"A height of {height[wrong][0]:,.0f} m is outside the model's range.",
                "Give heights from {:,.0f} to {:,.0f} m.".format(*HEIGHT_RANGE_M),
            )
        window = self._window_of(points.time)
        parts = groups(window)
        answers = [self._document("field", int(window[rows[0]])).predict(points[rows]) for rows in parts]
        return answers[0] if len(parts) == 1 else Prediction.join(answers)[np.argsort(np.concatenate(parts))]

    def anchors(self, time: Floats) -> list[str]:
        """What sets the absolute level at each time."""
        return [self.summary["window_anchors"][window] for window in self._window_of(time)]

    @cached_property
    def series(self) -> StationSeries:
        return joined_series(self._findings())

    @cached_property
    def comparisons(self) -> Comparisons:
        return Comparisons.join([findings.comparisons for findings in self._findings()])

    def trials(self, kind: str, user: int | None = None, reference: int | None = None) -> Trials:
        """All of a kind, or those of one baseline. Stations are numbered as in the summary's list."""
        trials = joined_trials(self._findings(), kind)
        return trials if user is None else trials[(trials.user == user) & (trials.reference == reference)]

    def _findings(self) -> Sequence[Findings]:
        return [self._document("findings", window) for window in self._windows]

    def _locate(self, time: Floats) -> tuple[Ints, np.ndarray]:
        """Each time's window, and whether that window covers it."""
        around, weight, age_s = brackets(self.epochs, time)
        closest = np.take_along_axis(around, weight.argmax(axis=1)[:, None], 1)[:, 0]
        across = np.diff(self.index.window[around])[:, 0] != 0
        if across.any():  # between two windows, only the nearer one's last or first epoch speaks
            age_s[across] = brackets(np.zeros(1), (time - self.epochs[closest])[across])[2]
        return self.index.window[closest], np.isfinite(age_s)

    def _window_of(self, time: Floats) -> Ints:
        window, covered = self._locate(time)
        if not covered.all():
            asked = time[~covered][0]
            closest = self.epochs[abs(self.epochs - asked).argmin()]
            raise OutsideRunError(
                f"The run has no data for {to_iso(asked)}.",
                f"It spans {self.summary['start']} to {self.summary['end']}, "
                f"and its nearest epoch is {to_iso(closest)}.",
            )
        return window
