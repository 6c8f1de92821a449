"""Where and when a virtual station is wanted, and what a rover may expect of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats, rms
from engine.core.errors import InputError, percent
from engine.exports.verdicts.outside import place_warnings
from engine.exports.virtual.rover_file import rover_position
from engine.formats.identify import Reading
from engine.geodesy.frames import distances_km, to_cartesian, to_geodetic
from engine.geodesy.time import DAY, day_of_year, to_calendar, to_iso
from engine.gnss.observations import Observations
from engine.gnss.orbits import Orbits
from engine.gnss.points import HEIGHT_RANGE_M
from engine.pipeline.result import OutsideRunError, Result, check_order
from engine.rtk.masters import FURTHEST_KM, MasterSpan, plan_master_spans, unhealthy_stations
from engine.rtk.outlook import CHANCES, Outlook, look_out
from engine.rtk.session import EDGE_S, FRAMES, RtkSession
from engine.validation.scores import Row, millimetres

SHORTEST_INTERVAL_S = 1.0
_LONGEST_INTERVAL_S = 300.0
_ROVER_MARGIN_S = 30.0
#: The words by which a reader's warning tells that it took only the file's first occupation.
_CUT_SHORT = "leaves its marker"
#: A gap of at least this length at either end of the requested time gets a warning.
_NOTABLE_S = 60.0
#: Within this distance the real station beats an older result's, which has untested corrections and fewer satellites.
_NEAR_KM = 20.0
#: Under this weight, the validation speaks more against a correction than for it.
_LITTLE_WEIGHT = 0.5
#: The outlook is sampled at up to this many times, at least this far apart.
_OUTLOOK_TIMES = 24
_OUTLOOK_STEP_S = 600.0

_IN_WORDS = {
    "likely": "A rover is likely to fix for most of the time, though its first fix may take some minutes.",
    "possible": "A rover may fix, but often only after some minutes. Check its fixes against each other.",
    "unlikely": "A rover is unlikely to fix, unless its software estimates the ionosphere itself.",
    "none": "The network has fixed too few satellites for a rover.",
}


class Place(NamedTuple):
    """A latitude and longitude in degrees, and a height in metres above the ellipsoid."""

    latitude: float
    longitude: float
    height: float


@dataclass(frozen=True)
class Order:
    """The place, time and interval of a requested virtual station. Invalid choices raise InputError."""

    place: Place
    #: The first and last time in GPS seconds, both included. The defaults are the run's.
    start: float | None = None
    end: float | None = None
    #: The sampling interval. The default is the master's, but no shorter than a second.
    interval_s: float | None = None
    frame: str = "orbits"
    #: Sentences on how the order came about, which the outlook and the station repeat.
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        latitude, longitude, height = self.place
        lowest_m, highest_m = HEIGHT_RANGE_M
        if not (abs(latitude) <= 90 and abs(longitude) <= 360 and lowest_m <= height <= highest_m):
            raise InputError(
                f"The position cannot be {latitude:g}, {longitude:g}, {height:g}.",
                f"Give latitude and longitude in degrees, and an ellipsoidal height from {lowest_m:,.0f} to "
                f"{highest_m:,.0f} m.",
            )
        check_order(self.start, self.end)
        interval_s = self.interval_s
        if interval_s is not None and not (
            SHORTEST_INTERVAL_S <= interval_s <= _LONGEST_INTERVAL_S and interval_s % 1 == 0
        ):
            raise InputError(
                f"The interval cannot be {interval_s:g} s.",
                f"Give whole seconds from {SHORTEST_INTERVAL_S:g} to {_LONGEST_INTERVAL_S:g}.",
            )
        if self.frame not in FRAMES:
            raise InputError("There is no such frame.", f"Choose {' or '.join(FRAMES)}.")

    @property
    def position(self) -> Floats:
        """The Earth-fixed position, rounded as a RINEX header holds it, so that the header is exact."""
        latitude, longitude, height = self.place
        return to_cartesian(np.radians(latitude), np.radians(longitude), height).round(4)

    def span(self, result: Result) -> tuple[float, float]:
        """Return the order's time span, with half a second more each way for time tags that are off the second."""
        start = result.epochs[0] - EDGE_S if self.start is None else self.start
        end = result.epochs[-1] + EDGE_S if self.end is None else self.end
        return float(start) - 0.5, float(end) + 0.5


def order_for_rover(readings: Sequence[Reading], orbits: Sequence[Orbits]) -> Order:
    """Make an order for a rover's place and the time of its file, which is best read with the hint `rover`.

    Without that hint a file is cut where its antenna first leaves a marker. The order then lasts a day, and says why.
    """
    files = [reading for reading in readings if reading.kind == "observations"]
    if not files:
        refused = next((reading.error for reading in readings if reading.error), None)
        raise refused or InputError("The rover's file holds no observations.", "Give its RINEX or RTCM 3 file.")

    parts = [content for file in files for content in file.contents if isinstance(content, Observations)]
    latitude, longitude, height = to_geodetic(rover_position(parts[0], files[0].name, orbits))
    place = Place(
        round(float(np.degrees(latitude)), 7), round(float(np.degrees(longitude)), 7), round(float(height), 2)
    )

    # A base that samples more slowly must have an epoch on each side of the rover's.
    first = min(part.times[0] for part in parts)
    last = max(part.last for part in parts)
    start = np.floor(first / _ROVER_MARGIN_S) * _ROVER_MARGIN_S
    end = np.ceil(last / _ROVER_MARGIN_S) * _ROVER_MARGIN_S

    if any(_CUT_SHORT in warning for file in files for warning in file.warnings):
        warning = (
            f"The rover's file was read only to {to_iso(last)}, where its antenna leaves its marker. So the base was "
            "ordered for a whole day. Read the file with the hint rover=yes to get its true end."
        )
        return Order(place, float(start), float(max(end, start + DAY)), warnings=(warning,))
    return Order(place, float(start), float(end))


def master_spans_by_session(result: Result, order: Order) -> dict[int, list[MasterSpan]]:
    """Plan which master station serves when, in each session. Raises InputError if none ever does."""
    result.require_ionosphere()
    start, end = order.span(result)
    is_in_span = (result.epochs >= start - EDGE_S) & (result.epochs <= end + EDGE_S)
    unhealthy = unhealthy_stations(result.summary)

    planned = {}
    nearest_km = np.inf
    for number in np.unique(result.index.session[is_in_span]).tolist():
        session = result.rtk_session(number)
        if not session:
            continue

        nearest_km = min(nearest_km, distances_km(order.position[None], session.markers).min())
        spans = plan_master_spans(session, order.position, start, end, unhealthy)
        if spans:
            planned[number] = spans
            start = spans[-1].end

    if planned:
        return planned
    if FURTHEST_KM < nearest_km < np.inf:
        raise InputError(
            f"The nearest station is {nearest_km:,.0f} km away.",
            f"Give a place within {FURTHEST_KM:.0f} km of one, with the latitude first.",
        )
    raise OutsideRunError(
        "The run has no fixed phases at that time.",
        f"It spans {result.summary['start']} to {result.summary['end']}.",
    )


def frame_shift(order: Order, session: RtkSession) -> Floats:
    """Return the shift from the order's frame to the frame of the orbits."""
    if order.frame == "orbits":
        return np.zeros(3)
    if session.frame_shift_m is None:
        raise InputError(
            "The run was given no coordinates of its stations, so it does not know your frame.",
            "Add a table of coordinates to the dataset and run it again, or take the frame of the orbits.",
        )
    return session.frame_shift_m


def frame_in_words(result: Result, order: Order, number: int, time: float) -> str:
    """Describe the frame and epoch of the position, in the session with this number."""
    if order.frame == "given":
        return "Frame and epoch: those of the stations' given coordinates."

    session = result.rtk_session(number)
    orbits = result.field_of(number).orbits
    assert session and orbits
    frame = "WGS84, good to a metre" if session.broadcast else orbits.frame or "ITRF"
    year = to_calendar(time).year + (day_of_year(time) - 1) / 365.25
    return f"Frame: {frame}, as the orbits. Epoch: {year:.3f}."


def expect(result: Result, order: Order) -> Row:
    """Describe what a rover may expect of the order, in plain values: over the whole time, and at some times in it."""
    planned = [(number, span) for number, spans in master_spans_by_session(result, order).items() for span in spans]
    phases_end = planned[-1][1].end
    planned = _within_orbits(result, planned)
    first_session, first_span = planned[0]
    _, last_span = planned[-1]
    start, end = first_span.start, last_span.end
    unhealthy = unhealthy_stations(result.summary)

    # Sample the middles of equal parts of the time.
    count = int(np.clip((end - start) // _OUTLOOK_STEP_S, 1, _OUTLOOK_TIMES))
    times = np.rint(start + (np.arange(count) + 0.5) * (end - start) / count)

    outlooks = []
    for time in times.tolist():
        number = max(number for number, span in planned if span.start <= max(time, start))
        session = result.rtk_session(number)
        assert session
        position = order.position + frame_shift(order, session)
        outlooks.append(look_out(result.field_of(number), session, position[None], time, unhealthy))
    outlook = Outlook.join(outlooks)

    # The overall chance is the median over those times.
    ranks = np.sort([CHANCES.index(chance) for chance in outlook.chance])
    chance = CHANCES[ranks[len(ranks) // 2]]
    masters = _masters(result, order, planned)
    words = _IN_WORDS[chance]
    if chance == "none" and masters[0]["keeps_unfixed"]:
        words = "The network has fixed too few satellites to correct the base, or to tell whether a rover will fix."
    if ranks[0] != ranks[-1]:
        words += f" The outlook is good for {percent(np.mean(ranks == 0))} of this time."

    if masters[0]["ionosphere_weight"] < _LITTLE_WEIGHT:
        words += (
            f" The run bears out little of its correction here, so expect little gain over {masters[0]['station']}."
        )

    session = result.rtk_session(first_session)
    if session and session.correction_sums is None and masters[0]["distance_km"] < _NEAR_KM:
        words += f" {masters[0]['station']} is so near that its own file may serve better."

    served = outlook[np.isfinite(outlook.left_m)]
    troposphere_m, ionosphere_m = rms(served.troposphere_m), rms(served.ionosphere_m)
    return {
        **order.place._asdict(),
        "start": to_iso(np.ceil(start)),
        "end": to_iso(np.floor(end)),
        "chance": chance,
        "in_words": words,
        "frame_in_words": frame_in_words(result, order, first_session, start),
        "warnings": [*place_warnings(result, order.position), *_unserved(order, start, end, phases_end)],
        "left_mm": millimetres(np.hypot(troposphere_m, ionosphere_m)),
        "troposphere_mm": millimetres(troposphere_m),
        "ionosphere_mm": millimetres(ionosphere_m),
        "satellites": int(np.median(outlook.satellites)),
        "masters": masters,
        "series": [
            {"time": to_iso(time), "left_mm": millimetres(left_m), "chance": str(chance_then)}
            for time, left_m, chance_then in zip(times, outlook.left_m, outlook.chance, strict=True)
        ],
    }


def _within_orbits(result: Result, planned: list[tuple[int, MasterSpan]]) -> list[tuple[int, MasterSpan]]:
    """Cut the spans where the precise orbits begin or end, since no observation can be displaced beyond them."""
    cut = []
    for number, span in planned:
        session = result.rtk_session(number)
        orbits = result.field_of(number).orbits
        assert session and orbits

        start, end = span.start, span.end
        if not session.broadcast:
            start = max(start, float(orbits.times[0]) - 0.5)
            end = min(end, float(orbits.times[-1]) + 0.5)
        if start < end:
            cut.append((number, span._replace(start=start, end=end)))

    if not cut:
        raise OutsideRunError("The run's orbits do not reach that time.", "Add those of that day, and start a new run.")
    return cut


def _unserved(order: Order, start: float, end: float, phases_end: float) -> list[str]:
    """Warn of the parts of the requested time that the station does not cover. Its phases may outlast its orbits."""
    warnings = list(order.warnings)
    if order.start is not None and start - order.start >= _NOTABLE_S:
        warnings.append(
            f"The base begins at {to_iso(np.ceil(start))}. A rover has none for the first "
            f"{(start - order.start) / 60:,.0f} min of the time that you asked for."
        )
    if order.end is not None and order.end - end >= _NOTABLE_S:
        warnings.append(
            f"The base ends at {to_iso(np.floor(end))}. A rover has none for the last "
            f"{(order.end - end) / 60:,.0f} min of the time that you asked for."
        )
    if phases_end - end >= _NOTABLE_S:
        warnings.append(
            f"The precise orbits end at {to_iso(np.floor(end))}. The file may go on until "
            f"{to_iso(np.floor(phases_end))}, but only with the systems that they lack, so do not count on that time."
        )
    return warnings


def _masters(result: Result, order: Order, planned: list[tuple[int, MasterSpan]]) -> list[Row]:
    rows = []
    for number, span in planned:
        session = result.rtk_session(number)
        assert session
        distance_km = np.linalg.norm(session.markers[span.station] - order.position) / 1000
        shrinkage = session.shrinkage(np.array([distance_km]))
        troposphere_weight, ionosphere_weight = shrinkage.weight[0].round(2).tolist()
        rows.append(
            {
                "station": session.names[span.station],
                "distance_km": round(float(distance_km), 1),
                "start": to_iso(np.ceil(span.start)),
                "end": to_iso(np.floor(span.end)),
                "troposphere_weight": troposphere_weight,
                "ionosphere_weight": ionosphere_weight,
                "keeps_unfixed": bool(shrinkage.keeps_unfixed[0]),
            }
        )
    return rows
