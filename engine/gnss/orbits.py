"""Satellite positions and clocks at any time, from tables such as SP3 files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import sparse

from engine.core.arrays import Bools, Floats, Ints, dot, groups, nearest
from engine.geodesy.constants import LIGHT_SPEED

_NODES = 10  # a ninth-degree polynomial follows a 15-minute table to a few millimetres
#: Motion comes from positions this many seconds before and after.
STENCIL_S = np.array([-0.5, 0.0, 0.5])


@dataclass
class States:
    """Satellites in the Earth-fixed frame, shape (times, satellites[, 3]); NaN where unknown."""

    position: Floats
    velocity: Floats
    acceleration: Floats
    #: The clock's lead over GPS time, the relativistic effect of the orbit's eccentricity included.
    clock_s: Floats

    @classmethod
    def from_stencil(cls, positions: Floats, clock_s: Floats) -> "States":
        """Derive the states from positions at the three times of `STENCIL_S` and the products' clock."""
        before, now, after = positions
        step = STENCIL_S[2]
        velocity = (after - before) / (2 * step)
        relativity = -2 * dot(now, velocity) / LIGHT_SPEED**2
        return cls(now, velocity, (after - 2 * now + before) / step**2, clock_s + relativity)


class Orbits(Protocol):
    def states(self, times: Floats, satellites: Sequence[str]) -> States: ...


@dataclass
class Clocks:
    """Satellite clocks at the epochs of a table."""

    times: Floats
    satellites: list[str]
    clock_s: Floats  # (times, satellites); NaN where unknown
    #: Which entries their maker predicted, and did not measure; None if there are none.
    predicted: Bools | None = None

    @classmethod
    def join(cls, tables: Sequence["Clocks"]) -> "Clocks":
        """Join several tables. A measured clock goes before a predicted one, and then an earlier table's."""
        measured = []
        predicted = []
        for table in tables:
            flag = np.zeros(table.clock_s.shape, bool) if table.predicted is None else table.predicted
            entries = np.stack([table.clock_s, flag], axis=-1)  # (times, satellites, 2)
            measured.append((table.times, table.satellites, np.where(flag[..., None], np.nan, entries)))
            if flag.any():
                predicted.append((table.times, table.satellites, np.where(flag[..., None], entries, np.nan)))

        times, satellites, joined = join_tables(measured + predicted)
        is_predicted = joined[..., 1] == 1
        return cls(times, satellites, joined[..., 0], is_predicted if is_predicted.any() else None)

    def is_predicted(self, times: Floats, satellites: Sequence[str]) -> Bools:
        """Whether the nearest entry is a prediction; shape (times, satellites)."""
        flag = np.zeros((len(times), len(satellites)), bool)
        if self.predicted is None:
            return flag

        rows = nearest(self.times, times)
        for column, name in enumerate(satellites):
            if name in self.satellites:
                flag[:, column] = self.predicted[rows, self.satellites.index(name)]
        return flag

    def at(self, times: Floats, satellites: Sequence[str], exact: bool = False) -> Floats:
        """Interpolated clocks, or with `exact` only the tabulated ones.

        A GPS clock wanders by centimetres between entries five minutes apart, so interpolated
        values serve for time tags and code, but not for carrier phase.
        """
        clock_s = np.full((len(times), len(satellites)), np.nan)
        for column, name in enumerate(satellites):
            if name not in self.satellites:
                continue
            values = self.clock_s[:, self.satellites.index(name)]
            known = self.times[np.isfinite(values)]
            if len(known):
                near = abs(known[nearest(known, times)] - times) <= (1e-3 if exact else 1800)
                clock_s[near, column] = np.interp(times[near], known, values[np.isfinite(values)])
        return clock_s


def join_tables(tables: Sequence[tuple[Floats, list[str], Floats]]) -> tuple[Floats, list[str], Floats]:
    """Join several tables of (times, satellites, values).

    An earlier table keeps each satellite for as long as it covers it: two products differ by
    centimetres, and a polynomial through alternating entries would swing.
    """
    times = np.unique(np.concatenate([table[0] for table in tables]))
    names = sorted({name for table in tables for name in table[1]})
    joined = np.full((len(times), len(names), *tables[0][2].shape[2:]), np.nan)
    taken = np.zeros(joined.shape[:2], bool)
    for table_times, table_names, values in tables:
        rows = np.searchsorted(times, table_times)
        for table_column, name in enumerate(table_names):
            column = names.index(name)
            known = np.isfinite(values[:, table_column].reshape(len(rows), -1)).all(axis=1)
            if known.any():
                new = known & ~taken[rows, column]
                joined[rows[new], column] = values[new, table_column]
                taken[rows[known][0] : rows[known][-1] + 1, column] = True
    return times, names, joined


@dataclass
class PreciseOrbits:
    """Tabulated centres of mass, interpolated and never extrapolated."""

    times: Floats
    satellites: list[str]
    positions: Floats  # (times, satellites, 3); NaN where unknown
    clocks: Clocks
    #: The reference frame as SP3 names it, such as IGS20; empty if unknown.
    frame: str = ""
    #: Of joined files that differ in frame or antenna model: each one's first time and its frame, the latest first.
    file_starts: list[float] = field(default_factory=list)
    file_frames: list[str] = field(default_factory=list)
    #: The antenna model that they were made with, such as igs20; empty if unknown. And that of each of those files.
    antenna_model: str = ""
    file_antenna_models: list[str] = field(default_factory=list)

    @classmethod
    def join(cls, parts: Sequence["PreciseOrbits"], clocks: Sequence[Clocks] = ()) -> "PreciseOrbits":
        """Join several files. Separate clock files are denser, so they take precedence over the orbits' clocks."""
        parts = sorted(parts, key=lambda part: -part.times[0])  # at midnight, the new day's values
        files = parts if len({(part.frame, part.antenna_model) for part in parts}) > 1 else []
        tables = [*clocks, *(part.clocks for part in parts)]
        return cls(
            *join_tables([(p.times, p.satellites, p.positions) for p in parts]),
            Clocks.join(tables),
            frame=parts[0].frame,
            file_starts=[float(part.times[0]) for part in files],
            file_frames=[part.frame for part in files],
            antenna_model=parts[0].antenna_model,
            file_antenna_models=[part.antenna_model for part in files],
        )

    def antenna_model_at(self, time: float) -> str:
        """Name the antenna model of the file that gives the positions at this time."""
        models = self.file_antenna_models
        begun = (model for start, model in zip(self.file_starts, models, strict=False) if start <= time)
        return next(begun, models[-1] if models else self.antenna_model)

    def frame_at(self, time: float) -> str:
        """Name the frame of the file that gives the positions at this time."""
        begun = (frame for start, frame in zip(self.file_starts, self.file_frames, strict=True) if start <= time)
        return next(begun, self.file_frames[-1] if self.file_frames else self.frame)

    def states(self, times: Floats, satellites: Sequence[str]) -> States:
        positions = np.full((3, len(times), len(satellites), 3), np.nan)
        wanted = np.flatnonzero([name in self.satellites for name in satellites])
        table = self.positions[:, [self.satellites.index(satellites[i]) for i in wanted.tolist()]]
        known = np.isfinite(table.sum(axis=2))
        # Satellites with the same entries share their interpolation weights.
        patterns = [column.tobytes() for column in known.T]
        for alike in groups(np.array([patterns.index(pattern) for pattern in patterns])):
            rows = np.flatnonzero(known[:, alike[0]])
            covered, nodes, weights = _lagrange(self.times[rows], times)
            values = table[rows][:, alike].reshape(len(rows), 3 * len(alike))
            at = np.ix_(np.flatnonzero(covered), wanted[alike])
            row_starts = _NODES * np.arange(len(nodes) + 1)
            for moment in range(len(STENCIL_S)):
                entries = (weights[:, moment].ravel(), nodes.ravel(), row_starts)
                interpolation = sparse.csr_array(entries, (len(nodes), len(rows)))
                positions[moment][at] = (interpolation @ values).reshape(len(nodes), len(alike), 3)
        return States.from_stencil(positions, self.clocks.at(times, satellites))


def _lagrange(table_times: Floats, times: Floats) -> tuple[Bools, Ints, Floats]:
    """The times that the table covers, their nodes (n, 10), and the stencil's weights (n, 3, 10)."""
    if len(table_times) < _NODES:
        return np.zeros(len(times), bool), np.zeros((0, _NODES), int), np.zeros((0, 3, _NODES))
    # One missing entry of a 15-minute table is bridged; a longer gap ends the stretch.
    stretch = np.append(0, np.cumsum(np.diff(table_times) > 1801))
    closest = nearest(table_times, times)
    first = np.searchsorted(stretch, stretch[closest])
    last = np.searchsorted(stretch, stretch[closest], "right") - 1
    covered = (last - first + 1 >= _NODES) & (table_times[first] <= times) & (times <= table_times[last])
    start = np.clip(np.searchsorted(table_times, times) - _NODES // 2, first, last + 1 - _NODES)
    nodes = start[covered, None] + np.arange(_NODES)
    node_s = table_times[nodes] - times[covered, None]
    weights = np.ones((len(nodes), 3, _NODES))
    for k in range(_NODES):
        others = np.arange(_NODES) != k
        spacing = node_s[:, others] - node_s[:, [k]]
        weights[:, :, others] *= (STENCIL_S - node_s[:, [k]])[:, :, None] / spacing[:, None, :]
    return covered, nodes, weights
