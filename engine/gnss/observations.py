"""The dual-frequency observations of one receiver, whatever file they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from engine.core.arrays import Bools, Floats, Texts, groups, labels


@dataclass(frozen=True)
class Setup:
    """The equipment on a marker from one time on."""

    since: float
    receiver: str
    #: The IGS name: the model padded to 16 characters, then the radome.
    antenna: str
    #: From the marker to the antenna's reference point: east, north, up.
    eccentricity: tuple[float, float, float]
    #: The antenna's serial number, by which an individual calibration is found.
    serial: str = ""


@dataclass
class Observations:
    """Phase and code on the two carriers of each constellation; NaN where there is none."""

    marker: str
    position: Floats  # the header's: zeros, or off by anything
    setups: list[Setup]
    times: Floats  # the receiver's time tags, ascending
    satellites: list[str]
    phase_cycles: Floats  # (times, satellites, 2)
    code_m: Floats  # (times, satellites, 2)
    #: Lock was lost, or the signal changed, since the epoch before.
    lost_lock: Bools  # (times, satellites)
    #: For each satellite, the names of the two phases and the two codes.
    signals: Texts
    #: For each satellite, whether its phase counts whole cycles like that of its neighbours.
    fixable: Bools
    #: All epochs of the file, before thinning: how many, and the time of the last.
    epochs: int
    last: float

    @property
    def complete(self) -> Bools:
        """Where both phases and both codes are present, shape (times, satellites)."""
        return np.isfinite(
            self.phase_cycles[..., 0] + self.phase_cycles[..., 1] + self.code_m[..., 0] + self.code_m[..., 1]
        )

    @property
    def interval_s(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0

    def between(self, start: float, end: float) -> "Observations":
        """The epochs from `start` up to, and not including, `end`."""
        rows = slice(*np.searchsorted(self.times, [start - 0.5, end - 0.5]))
        return replace(
            self,
            times=self.times[rows],
            phase_cycles=self.phase_cycles[rows],
            code_m=self.code_m[rows],
            lost_lock=self.lost_lock[rows],
        )

    def sampled(self, count: int) -> "Observations":
        """At most `count` epochs from the first to the last, of the satellites that have two frequencies at all."""
        rows = np.unique(np.linspace(0, len(self.times) - 1, count).round().astype(int))
        columns = np.flatnonzero(self.complete.any(axis=0))
        at = np.ix_(rows, columns)
        return replace(
            self,
            times=self.times[rows],
            satellites=[self.satellites[column] for column in columns],
            phase_cycles=self.phase_cycles[at],
            code_m=self.code_m[at],
            lost_lock=self.lost_lock[at],
            signals=self.signals[columns],
            fixable=self.fixable[columns],
        )


class HasCode(Protocol):
    times: Floats
    satellites: list[str]
    code_m: Floats  # (times, satellites, 2)


def code_disagreement_m(a: HasCode, b: HasCode) -> float:
    """How far the first carrier's code differs where two series have the same epoch and satellite; else NaN.

    What is common to an epoch does not count, since a converter may have taken the receiver's clock out.
    """
    _, rows_a, rows_b = np.intersect1d(np.rint(a.times * 1e6), np.rint(b.times * 1e6), return_indices=True)
    _, columns_a, columns_b = np.intersect1d(a.satellites, b.satellites, return_indices=True)
    if not (len(rows_a) and len(columns_a)):
        return float("nan")

    difference_m = a.code_m[rows_a][:, columns_a, 0] - b.code_m[rows_b][:, columns_b, 0]
    difference_m = difference_m[np.isfinite(difference_m).sum(axis=1) >= 4]
    if not len(difference_m):
        return float("nan")
    difference_m -= np.nanmedian(difference_m, axis=1, keepdims=True)
    return float(np.nanmedian(abs(difference_m)))


def join_observations(parts: Sequence[Observations]) -> Observations:
    """One series from files that follow or overlap each other. The earliest file keeps an epoch."""
    parts = sorted(parts, key=lambda part: (part.times[0], -len(part.times)))
    if len(parts) == 1:
        return parts[0]
    all_times = np.concatenate([part.times for part in parts])
    kept = np.array([rows[0] for rows in groups(labels(np.rint(all_times * 20)))])
    source = np.repeat(np.arange(len(parts)), [len(part.times) for part in parts])[kept]
    times = all_times[kept]
    satellites = sorted({name for part in parts for name in part.satellites})
    phase, code = np.full((2, len(times), len(satellites), 2), np.nan)
    lost = np.zeros(phase.shape[:2], bool)
    signals = np.full(len(satellites), "", "U15")
    fixable = np.ones(len(satellites), bool)
    for number, part in enumerate(parts):
        rows = np.flatnonzero(source == number)
        own = np.searchsorted(part.times, times[rows])
        columns = np.array([satellites.index(name) for name in part.satellites], int)
        at = np.ix_(rows, columns)
        phase[at] = part.phase_cycles[own]
        code[at] = part.code_m[own]
        lost[at] = part.lost_lock[own]
        lost[np.ix_(rows[:1], columns)] |= (signals[columns] != "") & (signals[columns] != part.signals)
        signals[columns] = part.signals
        fixable[columns] &= part.fixable
    setups: list[Setup] = []
    for setup in sorted((s for part in parts for s in part.setups), key=lambda s: s.since):
        if not setups or replace(setup, since=setups[-1].since) != setups[-1]:
            setups.append(setup)
    position = next((part.position for part in parts if part.position.any()), parts[0].position)
    epochs = sum(part.epochs for part in parts) - (len(all_times) - len(times))
    last = max(part.last for part in parts)
    return Observations(
        parts[0].marker, position, setups, times, satellites, phase, code, lost, signals, fixable, epochs, last
    )
