"""What a dataset lacks, told from the kinds and time spans of its files alone."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.core.errors import InputError, counted, listed
from engine.core.notes import note_if
from engine.geodesy.time import DAY, HOUR, WEEK, spoken, to_calendar
from engine.gnss.broadcast import VALID_S

#: Less common time than this fixes too few ambiguities, and cannot tell height from delay.
LEAST_COMMON_S = 0.98 * HOUR
#: A campaign that crosses midnight and is no longer than this is solved whole.
_ONE_SESSION_S = 27 * HOUR
_LONG_NAMES_SINCE_WEEK = 2238
#: Synoptic stations report every three hours, so weather this near to a span still covers it.
_WEATHER_REACH_S = 3 * HOUR
#: A run answers for this long beyond its epochs, so the loss of so little at an end leaves no time without a map.
_MINOR_LOSS_S = 15 * 60
SHORT_OVERLAP = "short_overlap"
#: How the finding of days without orbits begins.
NO_ORBITS = "There are no orbits for"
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

    @property
    def topic(self) -> str:
        """`SHORT_OVERLAP` or empty, for code that treats that finding separately."""
        return SHORT_OVERLAP if isinstance(self, _ShortOverlap) else ""

    def error(self) -> InputError:
        return InputError(self.cause, self.remedy)


class _ShortOverlap(Finding):
    """The finding of too short an overlap.

    It is a type and not a fourth field, as callers unpack a finding into three.
    """


MODELS_ALONE = Finding(
    "There are only weather models, so a run gives their delays, and nothing tests them.",
    "Add GNSS observations or zenith delays to improve and test them.",
)


def merged(intervals: Iterable[Interval], bridge_s: float = 0.0) -> list[Interval]:
    """Sort the intervals, and join those that overlap or are no more than `bridge_s` apart."""
    result: list[Interval] = []
    for first, last in sorted(intervals):
        if result and first <= result[-1][1] + bridge_s:
            result[-1] = (result[-1][0], max(last, result[-1][1]))
        else:
            result.append((first, last))
    return result


def _common(a: Iterable[Interval], b: Sequence[Interval]) -> list[Interval]:
    """The stretches that lie in both."""
    both = [(max(x[0], y[0]), min(x[1], y[1])) for x in a for y in b]
    return [(first, last) for first, last in both if first < last]


def overlap_s(a: Sequence[Interval], b: Sequence[Interval]) -> float:
    """The time that lies in both. Neither may overlap itself."""
    return sum(last - first for first, last in _common(a, b))


def sessions(observed: Iterable[Interval]) -> list[Interval]:
    """The stretches that are solved on their own: GPS days, or whole campaigns of about a day or less."""
    result: list[Interval] = []
    for first, last in merged(observed, HOUR):
        # A midnight within an hour of either end would leave a stub too short to solve.
        midnights = []
        if last - first > _ONE_SESSION_S:
            days = np.arange(np.ceil((first + HOUR) / DAY), (last - HOUR) // DAY + 1)
            midnights = (days * DAY).tolist()
        result += pairwise([first, *midnights, last + 1])
    return result


def orbit_file_names(time: float) -> list[str]:
    """The IGS's names for that day's orbits: final, then rapid; each in the style of its time, then the other."""
    day = to_calendar(time)
    week = int(time // WEEK)
    day_of_week = int(time % WEEK // DAY)

    names = []
    for long_kind, short_kind in (("FIN", "igs"), ("RAP", "igr")):
        long = f"IGS0OPS{long_kind}_{day:%Y%j}0000_01D_15M_ORB.SP3.gz"
        short = f"{short_kind}{week:04d}{day_of_week}.sp3.Z"
        names += [long, short] if week >= _LONG_NAMES_SINCE_WEEK else [short, long]
    return names


def orbit_cover(spans: Iterable[Span], kind: str) -> list[Interval]:
    """The times that the files of one kind, `orbits` or `navigation`, serve. Half an hour's gap is interpolated."""
    margin_s = VALID_S if kind == "navigation" else 0.0
    return merged(((span.first - margin_s, span.last + margin_s) for span in spans if span.kind == kind), 1801)


def is_models_alone(spans: Sequence[Span]) -> bool:
    """Whether the files are weather models with no sign of GNSS. `check` does not apply to a run of those."""
    kinds = {span.kind for span in spans}
    return "weather_model" in kinds and kinds.isdisjoint(("observations", "zenith", "orbits", "navigation"))


def check(spans: Sequence[Span]) -> list[Finding]:
    """What is missing or doubtful, the gravest first."""
    kinds = {span.kind for span in spans}
    if "observations" not in kinds:
        if "zenith" in kinds:
            return []
        cause = "There are no GNSS observations and no zenith delays."
        return [Finding(cause, "Add RINEX observation files with orbits, or a zenith-delay product.", blocking=True)]

    # When each station observes, and when any does.
    files: dict[str, list[Interval]] = {}
    for span in spans:
        if span.kind == "observations":
            files.setdefault(span.station, []).append((span.first, span.last))
    stations = {name: merged(files[name], bridge_s=300) for name in sorted(files)}
    observed = merged(interval for intervals in stations.values() for interval in intervals)

    precise = orbit_cover(spans, "orbits")
    findings = _orbit_findings(observed, precise, orbit_cover(spans, "navigation"))
    if len(stations) == 1:
        findings.append(_only_station(next(iter(stations)), has_clocks=overlap_s(observed, precise) > 0))
    findings += _short_overlaps(stations)
    if "antennas" not in kinds:
        cause = "There is no antenna file, so heights and delays may be off by a centimetre or more."
        findings.append(Finding(cause, "Add an ANTEX file, such as igs20.atx."))
    return sorted(findings, key=lambda finding: not finding.blocking)


def _only_station(name: str, has_clocks: bool) -> Finding:
    if has_clocks:
        cause = f"{name} is the only station: the run gives its zenith series."
        return Finding(cause, "A map needs more stations, three at least.")
    cause = f"{name} is the only station, and one station needs precise clocks."
    return Finding(cause, "Add SP3 orbits, or more stations.", blocking=True)


def _short_overlaps(stations: dict[str, list[Interval]]) -> list[Finding]:
    """Report the stations that share under an hour with every other. A lone station needs an hour of its own."""
    brief = []
    for name, observed in stations.items():
        others = [intervals for other, intervals in stations.items() if other != name] or [observed]
        if not any(overlap_s(observed, intervals) >= LEAST_COMMON_S for intervals in others):
            brief.append(name)
    if not brief:
        return []

    in_common = " in common with any other station" if len(stations) > 1 else ""
    cause = f"{listed(brief)}: under an hour of observations{in_common}, which is too little to solve."
    return [_ShortOverlap(cause, "Add files that overlap for longer.", blocking=len(brief) == len(stations))]


def data_span(spans: Iterable[Span]) -> Interval | None:
    """Find the first and the last time of the observations and the zenith delays, which the weather should cover."""
    times = [time for span in spans if span.kind in ("observations", "zenith") for time in (span.first, span.last)]
    return (min(times), max(times)) if times else None


def weather_covers(weather: Interval, data: Interval) -> bool:
    """Tell whether weather from this first to this last sample covers any of the data's time."""
    return weather[0] - _WEATHER_REACH_S <= data[1] and weather[1] + _WEATHER_REACH_S >= data[0]


def weather_of_other_times(names: Iterable[str], weather: Interval, data: Interval) -> Finding:
    """Report the sites or files whose weather covers none of the data's time."""
    return Finding(
        f"The weather of {listed(names)} covers none of the time of the GNSS data. It is from {spoken(weather[0])} to "
        f"{spoken(weather[1])}, and they are from {spoken(data[0])} to {spoken(data[1])}.",
        "Add the weather of that time, or check its dates: a table takes the hints date_order and time_zone.",
    )


def days_without(observed: list[Interval], cover: list[Interval]) -> list[float]:
    """The starts of the days on which the cover has under half of the observed time."""
    covered = merged(_common(observed, cover))
    days = sorted({day * DAY for first, last in observed for day in range(int(first // DAY), int(last // DAY) + 1)})
    observed_s = {day: overlap_s(observed, [(day, day + DAY)]) for day in days}

    # A few minutes past midnight do not call for that day's files.
    least_s = min(600, max(observed_s.values(), default=0))
    return [
        day
        for day in days
        if observed_s[day] >= least_s and overlap_s(covered, [(day, day + DAY)]) <= observed_s[day] / 2
    ]


def _orbit_findings(observed: list[Interval], precise: list[Interval], broadcast: list[Interval]) -> list[Finding]:
    cover = merged(precise + broadcast)
    if missing := days_without(observed, cover):
        cause = f"{NO_ORBITS} {_dates(missing)}."
        if cover:
            cause += f" Those here are for {spoken(cover[0][0])} to {spoken(cover[-1][1])}."
        remedy = f"Add the SP3 orbits, such as {_orbit_files(missing)} from the IGS, or a RINEX navigation file."

        # A run goes ahead on the covered days, if they hold half an hour or half of all that was observed.
        needed_s = min(LEAST_COMMON_S, overlap_s(observed, observed)) / 2
        return [Finding(cause, remedy, blocking=overlap_s(observed, cover) < max(needed_s, 1))]

    if only_broadcast := days_without(observed, precise):
        cause = (
            f"There are only broadcast orbits for {_dates(only_broadcast)}. Their error of about a metre adds some "
            "5 mm in 100 km to the double differences, and their clocks allow no point positioning, so they give no "
            "absolute delay."
        )
        return [Finding(cause, f"Add SP3 orbits, such as {_orbit_files(only_broadcast)} from the IGS.")]
    return []


def _dates(days: list[float]) -> str:
    return listed(f"{to_calendar(day):%Y-%m-%d}" for day in days)


def _orbit_files(days: list[float]) -> str:
    return listed((orbit_file_names(day)[0] for day in days), most=3)


def uncovered(name: str, first: float, last: float, orbits: Interval) -> list[str]:
    """Say what a station loses where the orbits start late or end early."""
    start, end = orbits
    messages = []
    if start - first >= 60:
        minutes = counted(int((start - first) // 60), "minute")
        message = (
            f"{name}: the orbits start at {spoken(start)}, the observations at {spoken(first)}. "
            f"The first {minutes} were left out; add the previous day's orbit file to use them."
        )
        messages.append(note_if(start - first <= _MINOR_LOSS_S, message))
    if last - end >= 60:
        minutes = counted(int((last - end) // 60), "minute")
        message = (
            f"{name}: the orbits end at {spoken(end)}, the observations at {spoken(last)}. "
            f"The last {minutes} were left out; add the next day's orbit file to use them."
        )
        messages.append(note_if(last - end <= _MINOR_LOSS_S, message))
    return messages
