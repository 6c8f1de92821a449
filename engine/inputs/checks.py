"""What a dataset lacks, told from the kinds and time spans of its files alone."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.core.errors import InputError, counted, listed
from engine.geodesy.time import DAY, HOUR, WEEK, spoken, to_calendar
from engine.gnss.broadcast import VALID_S

#: Less common time than this fixes too few ambiguities, and cannot tell height from delay.
LEAST_COMMON_S = 0.98 * HOUR
#: A session that crosses midnight and is no longer than this is solved whole.
_ONE_WINDOW_S = 27 * HOUR
_LONG_NAMES_SINCE_WEEK = 2238
Interval = tuple[float, float]


class Span(NamedTuple):
    """One file: its kind, its station if it has one, and the GPS times of its first and last record."""

    kind: str
    station: str
    first: float
    last: float


class Finding(NamedTuple):
    cause: str
    remedy: str
    #: Whether a run cannot start.
    blocking: bool = False

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"

    def error(self) -> InputError:
        return InputError(self.cause, self.remedy)


def merged(intervals: Iterable[Interval], bridge_s: float = 0.0) -> list[Interval]:
    result: list[Interval] = []
    for first, last in sorted(intervals):
        if result and first <= result[-1][1] + bridge_s:
            result[-1] = (result[-1][0], max(last, result[-1][1]))
        else:
            result.append((first, last))
    return result


def overlap_s(a: Sequence[Interval], b: Sequence[Interval]) -> float:
    return sum(max(min(x[1], y[1]) - max(x[0], y[0]), 0) for x in a for y in b)


def windows(observed: Iterable[Interval]) -> list[Interval]:
    """The stretches that are solved on their own: GPS days, or whole sessions of about a day or less."""
    result: list[Interval] = []
    for first, last in merged(observed, HOUR):
        midnights = np.arange(np.ceil((first + HOUR) / DAY), (last - HOUR) // DAY + 1) * DAY
        edges = [first, *(midnights.tolist() if last - first > _ONE_WINDOW_S else []), last + 1]
        result += pairwise(edges)
    return result


def orbit_file_names(time: float) -> list[str]:
    """The IGS's names for that day's orbits: final, then rapid; each in the style of its time, then the other."""
    day, week = to_calendar(time), int(time // WEEK)
    long = [f"IGS0OPS{kind}_{day:%Y%j}0000_01D_15M_ORB.SP3.gz" for kind in ("FIN", "RAP")]
    short = [f"ig{kind}{week:04d}{int(time % WEEK // DAY)}.sp3.Z" for kind in "sr"]
    ordered = (long, short) if week >= _LONG_NAMES_SINCE_WEEK else (short, long)
    return [name for pair in zip(*ordered, strict=True) for name in pair]


def orbit_cover(spans: Iterable[Span], kind: str) -> list[Interval]:
    margin = VALID_S if kind == "navigation" else 0.0
    return merged(((s.first - margin, s.last + margin) for s in spans if s.kind == kind), 1801)


def check(spans: Sequence[Span]) -> list[Finding]:
    """What is missing or doubtful, the gravest first."""
    kinds = {span.kind for span in spans}
    if "observations" not in kinds:
        if "zenith" in kinds:
            return []
        return [
            Finding(
                "There are no GNSS observations and no zenith delays.",
                "Add RINEX observation files with orbits, or a zenith-delay product.",
                True,
            )
        ]
    names = sorted({span.station for span in spans if span.kind == "observations"})
    stations = {
        n: merged(((s.first, s.last) for s in spans if s.kind == "observations" and s.station == n), 300) for n in names
    }
    observed = merged(interval for intervals in stations.values() for interval in intervals)
    precise = orbit_cover(spans, "orbits")
    broadcast = orbit_cover(spans, "navigation")
    findings = _orbit_findings(observed, precise, broadcast)
    if len(names) == 1 and not overlap_s(observed, precise):
        findings.append(
            Finding(
                f"{names[0]} is the only station, and one station needs precise clocks.",
                "Add SP3 orbits, or more stations.",
                True,
            )
        )
    elif len(names) == 1:
        findings.append(
            Finding(
                f"{names[0]} is the only station: the run gives its zenith series.",
                "A map needs more stations, three at least.",
            )
        )
    brief = [
        n
        for n in names
        if not any(overlap_s(stations[n], stations[m]) >= LEAST_COMMON_S for m in names if m != n or len(names) == 1)
    ]
    if brief:
        cause = (
            f"{listed(brief)}: under an hour of observations{' in common with any other station' * (len(names) > 1)}"
        )
        findings.append(
            Finding(
                f"{cause}, which is too little to solve.",
                "Add files that overlap for longer.",
                len(brief) == len(names),
            )
        )
    if "antennas" not in kinds:
        findings.append(
            Finding(
                "There is no antenna file, so heights and delays may be off by a centimetre or more.",
                "Add an ANTEX file, such as igs20.atx.",
            )
        )
    return sorted(findings, key=lambda finding: not finding.blocking)


def days_without(observed: list[Interval], cover: list[Interval]) -> list[float]:
    """The starts of the days on which the cover has under half of the observed time."""
    within = merged((max(a, c), min(b, d)) for a, b in observed for c, d in cover if c < b and a < d)
    days = sorted({day * DAY for first, last in observed for day in range(int(first // DAY), int(last // DAY) + 1)})
    spans = {day: overlap_s(observed, [(day, day + DAY)]) for day in days}
    least_s = min(600, max(spans.values(), default=0))
    return [day for day in days if spans[day] >= least_s and overlap_s(within, [(day, day + DAY)]) <= spans[day] / 2]


def _orbit_findings(observed: list[Interval], precise: list[Interval], broadcast: list[Interval]) -> list[Finding]:
    def dated(days: list[float]) -> tuple[str, str]:
        return listed(f"{to_calendar(day):%Y-%m-%d}" for day in days), listed(
            (orbit_file_names(day)[0] for day in days), 3
        )

    cover = merged(precise + broadcast)
    if missing := days_without(observed, cover):
        dates, files = dated(missing)
        other = f" Those here are for {spoken(cover[0][0])} to {spoken(cover[-1][1])}." if cover else ""
        remedy = f"Add the SP3 orbits, such as {files} from the IGS, or a RINEX navigation file."
        return [
            Finding(
                f"There are no orbits for {dates}.{other}",
                remedy,
                overlap_s(observed, cover) < max(min(LEAST_COMMON_S, overlap_s(observed, observed)) / 2, 1),
            )
        ]
    if only_broadcast := days_without(observed, precise):
        dates, files = dated(only_broadcast)
        cause = (
            f"There are only broadcast orbits for {dates}. Their error of about a metre adds some 5 mm in 100 km "
            "to the double differences, and their clocks allow no point positioning, so they give no absolute delay."
        )
        return [Finding(cause, f"Add SP3 orbits, such as {files} from the IGS.")]
    return []


def uncovered(name: str, first: float, last: float, orbits: Interval) -> list[str]:
    """What a station loses where the orbits start late or end early."""
    messages = []
    for lost_s, verb, edge, own, which, other in (
        (orbits[0] - first, "start", orbits[0], first, "first", "previous"),
        (last - orbits[1], "end", orbits[1], last, "last", "next"),
    ):
        if lost_s >= 60:
            messages.append(
                f"{name}: the orbits {verb} at {spoken(edge)}, the observations at {spoken(own)}. The {which} "
                f"{counted(int(lost_s // 60), 'minute')} were left out; add the {other} day's orbit file to use them."
            )
    return messages
