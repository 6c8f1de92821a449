"""Fix the ambiguities: tie together the arcs that surely differ by known whole cycles.

Only differences between the arcs of one system and carrier are integers. Arcs whose difference is fixed become one arc,
with those cycles taken off the phases. So the solver needs no reference satellite, and a fix outlasts the satellites
that it began with. Each search sees the arcs that live at one key epoch, with what the whole track says of them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.estimation.integer_search import fix_partly
from engine.rover.rays import NO_ARC, RoverRays
from engine.rover.smoother import Estimates
from engine.rover.unknowns import Unknowns

_SEARCHES_AT_ONCE = 64
#: The variance of the zeros that fill up a smaller problem, in cycles².
_FILLER_VARIANCE = 1e-12
#: No arc's mean phase is surer than this, in cycles: the antennas' patterns and multipath do not average out.
_LASTING_SIGMA = 0.005


class _Problem(NamedTuple):
    """The double-difference ambiguities of one key epoch: each arc less the longest arc of its system and carrier."""

    arc: Ints
    datum: Ints
    cycles: Floats
    covariance: Floats


class _Fix(NamedTuple):
    #: The odds that it is wrong.
    odds: float
    #: Each tie says: the first arc's ambiguity is the second's plus so many cycles.
    ties: list[tuple[int, int, int]]


def with_tied_arcs(rays: RoverRays, unknowns: Unknowns, estimates: Estimates, failure_rate: float) -> RoverRays:
    """Search the integers, and return the rays with the fixed arcs joined; the same rays if nothing is fixed."""
    problems = sorted(_problems(rays, unknowns, estimates), key=lambda problem: len(problem.arc))
    fixes: list[_Fix] = []
    for start in range(0, len(problems), _SEARCHES_AT_ONCE):
        fixes += _fixes(problems[start : start + _SEARCHES_AT_ONCE], failure_rate)
    if not any(fix.ties for fix in fixes):
        return rays

    # The surest fixes go first, and one that contradicts them is dropped.
    forest = _Forest()
    for fix in sorted(fixes):
        if not any(forest.contradicts(*tie) for tie in fix.ties):
            for tie in fix.ties:
                forest.tie(*tie)

    arcs, index = np.unique(rays.arc, return_inverse=True)
    root, cycles = np.array([forest.root_of(arc) for arc in arcs.tolist()]).T
    return replace(rays, arc=root[index], phase_m=rays.phase_m - cycles[index] * rays.wavelength_m)


def _problems(rays: RoverRays, unknowns: Unknowns, estimates: Estimates) -> Iterator[_Problem]:
    """Yield a problem for each key epoch whose arcs are not all among those of the problem before."""
    is_fixable = rays.fixable & (rays.arc != NO_ARC)
    arc_count = rays.arc.max() + 2  # the last entry serves NO_ARC
    length = np.bincount(rays.arc[is_fixable], minlength=arc_count)
    clock = np.zeros(arc_count, int)
    clock[rays.arc[is_fixable]] = rays.clock[is_fixable]

    searched: set[int] = set()
    for key, numbers in enumerate(unknowns.of_key):
        slots = np.flatnonzero(length[unknowns.arc[numbers]])
        arcs = unknowns.arc[numbers[slots]]
        if searched.issuperset(arcs.tolist()):
            continue
        searched = set(arcs.tolist())

        order = np.lexsort((-length[arcs], clock[arcs]))
        slots, arcs = slots[order], arcs[order]
        datum = np.searchsorted(clock[arcs], clock[arcs])
        others = np.flatnonzero(datum != np.arange(len(arcs)))
        if not len(others):
            continue

        identity = np.eye(len(arcs))
        difference = identity[others] - identity[datum[others]]
        covariance = estimates.covariance[key][np.ix_(slots, slots)] + _LASTING_SIGMA**2 * identity
        yield _Problem(
            arc=arcs[others],
            datum=arcs[datum[others]],
            cycles=difference @ estimates.mean[key, slots],
            covariance=difference @ covariance @ difference.T,
        )


def _fixes(problems: list[_Problem], failure_rate: float) -> Iterator[_Fix]:
    counts = np.array([len(problem.arc) for problem in problems])
    cycles = np.zeros((len(problems), counts.max()))
    covariance = np.tile(_FILLER_VARIANCE * np.eye(counts.max()), (len(problems), 1, 1))
    for row, (problem, count) in enumerate(zip(problems, counts, strict=True)):
        cycles[row, :count] = problem.cycles
        covariance[row, :count, :count] = problem.covariance

    found = fix_partly(cycles, covariance, counts, failure_rate)
    free = found.free.astype(np.int64)
    nothing_free = bytes(free[0, 0].nbytes)

    for row, problem in enumerate(problems):
        # Arcs with the same datum and the same free part differ by known cycles. The datum has no free part.
        first_alike = {(datum, nothing_free): (datum, 0) for datum in problem.datum.tolist()}
        ties = []
        for place, (arc, datum) in enumerate(zip(problem.arc.tolist(), problem.datum.tolist(), strict=True)):
            integer = round(found.integers[row, place])
            other, other_integer = first_alike.setdefault((datum, free[row, place].tobytes()), (arc, integer))
            if other != arc:
                ties.append((arc, other, integer - other_integer))
        yield _Fix(float(found.odds[row]), ties)


class _Forest:
    """Arcs that are tied to each other: a union-find in which each arc knows its cycles against its parent."""

    def __init__(self) -> None:
        self._parents: dict[int, tuple[int, int]] = {}

    def root_of(self, arc: int) -> tuple[int, int]:
        """Find the root of an arc's tree, and the arc's whole cycles relative to that root."""
        root, cycles = arc, 0
        while root in self._parents:
            root, step = self._parents[root]
            cycles += step
        if root != arc:
            self._parents[arc] = (root, cycles)
        return root, cycles

    def contradicts(self, arc: int, other: int, cycles: int) -> bool:
        root, arc_cycles = self.root_of(arc)
        other_root, other_cycles = self.root_of(other)
        return root == other_root and arc_cycles - other_cycles != cycles

    def tie(self, arc: int, other: int, cycles: int) -> None:
        root, arc_cycles = self.root_of(arc)
        other_root, other_cycles = self.root_of(other)
        if root != other_root:
            self._parents[root] = (other_root, cycles + other_cycles - arc_cycles)


def tied_satellites(rays: RoverRays, epochs: int) -> Ints:
    """Count each epoch's fixed double differences, on the carrier of each system that has the most."""
    ray, carrier = np.nonzero(rays.arc != NO_ARC)
    arc_count = rays.arc.max() + 1
    _, first, size = np.unique(
        rays.epoch[ray] * arc_count + rays.arc[ray, carrier], return_index=True, return_counts=True
    )

    clock = rays.clock[ray[first], carrier[first]]
    systems = rays.clock.max() // rays.carriers + 1
    counts = np.zeros((epochs, systems * rays.carriers), int)
    np.add.at(counts, (rays.epoch[ray[first]], clock), size - 1)
    return counts.reshape(epochs, systems, rays.carriers).max(axis=2).sum(axis=1)
