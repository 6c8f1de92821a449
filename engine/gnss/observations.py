"""The dual-frequency observations of one receiver, whatever file they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
