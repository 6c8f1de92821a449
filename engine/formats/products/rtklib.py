"""RTKLIB's solution status (.stat) from precise point positioning, as its ppp.c writes it.

    $POS,week,second,status,x,y,z,...
    $TROP,week,second,status,receiver,total delay,sigma
    $TRPG,week,second,status,receiver,north,east,sigma north,sigma east

Times are GPS time, and lengths metres.
"""

import re

import numpy as np

from engine.atmosphere.zenith import saastamoinen_hydrostatic
from engine.atmosphere.zenith_delays import TOTAL_DELAY_RANGE_M, ZenithDelays
from engine.core.arrays import Floats, Ints
from engine.formats.document import Document
from engine.formats.products.rows import Line, not_used, numeric_rows, site_of, zenith_delays
from engine.geodesy.frames import is_near_surface, to_geodetic
from engine.geodesy.time import WEEK

#: The fields that are read of each record, after its name.
_FIELDS = {"$POS": 6, "$TROP": 6, "$TRPG": 8}
#: Fixed, float and PPP. The other solutions rest on code alone.
_PHASE_STATUSES = (1, 2, 6)
#: A kinematic solution of an antenna at rest stays well within this.
_AT_REST_M = 30.0
_REMEDY = "Process the station with ppp-static and the troposphere option est-ztd or est-ztdgrad."


def is_status_file(document: Document) -> bool:
    return bool(re.search(r"^\$(POS|TROP),\d+,\d+\.\d+,\d", document.head[:2000], re.MULTILINE))


def is_track(document: Document) -> bool:
    """A .pos file with its usual calendar times."""
    is_rtklib = bool(re.match(r"% program +: (RTK|rnx2rtkp)", document.head))
    return is_rtklib and bool(re.search(r"^\d{4}/\d\d/\d\d [\d:.]+ ", document.head, re.MULTILINE))


def read_status_file(document: Document) -> ZenithDelays:
    records: dict[str, list[Line]] = {name: [] for name in _FIELDS}
    others = set()
    for number, line in enumerate(document.lines, 1):
        name, _, fields = line.partition(",")
        if name in records:
            records[name].append((number, " ".join(fields.split(",")[: _FIELDS[name]])))
        elif re.fullmatch(r"\$[A-Z]+", name):
            others.add(name)
    if not records["$TROP"]:
        raise document.error("This RTKLIB status file has no $TROP record: no delay was estimated.", _REMEDY)

    numbers, times, values = _solved(document, records, "$TROP")
    total_m, sigma_m = values[:, 1], values[:, 2]
    if len(total_m) and (abs(total_m) < TOTAL_DELAY_RANGE_M[0]).mean() > 0.5:
        raise document.error(
            "This RTKLIB status file is of a baseline, whose $TROP records hold relative wet delays.", _REMEDY
        )

    # A combined solution lists each epoch twice, forward and backward. The smaller sigma has converged further.
    order = np.lexsort((sigma_m, times))
    best = order[np.unique(times[order], return_index=True)[1]]
    if len(best) < len(order):
        document.note("Epochs are listed twice, as by a forward and a backward filter; the smaller sigma was kept.")
    numbers, times, total_m, sigma_m = numbers[best], times[best], total_m[best], sigma_m[best]

    _, _, positions = _solved(document, records, "$POS")
    position = _position(document, positions)
    wet_m = total_m - _model_hydrostatic_m(position)
    north_m, east_m, north_sigma_m, east_sigma_m = _gradients_m(document, records, numbers, times, wet_m).T

    delays = zenith_delays(
        document,
        numbers,
        [site_of(document)] * len(numbers),
        times,
        position=position,
        total_m=total_m,
        sigma_m=sigma_m,
        gradient_m=np.column_stack([east_m, north_m]),
        gradient_sigma_m=abs(np.column_stack([east_sigma_m, north_sigma_m])),
    )
    not_used(document, "record", sorted(others))
    return delays


def _solved(document: Document, records: dict[str, list[Line]], name: str) -> tuple[Ints, Floats, Floats]:
    """The line numbers, times and further fields of the records that rest on carrier phase."""
    numbers, values = numeric_rows(document, records[name], _FIELDS[name])
    week, second, status = values[:, :3].T
    timed = (week > 0) & (week < 9999) & (second >= 0) & (second <= WEEK)
    solved = timed & np.isin(status, _PHASE_STATUSES)
    if name == "$TROP":
        document.left_out(numbers[~solved].tolist(), "epoch", "without a time or a solution from carrier phase")
    return numbers[solved], (week * WEEK + second)[solved], values[solved, 3:]


def _position(document: Document, positions: Floats) -> Floats:
    """The median position, which the filter's first epochs do not move; NaN if there is none."""
    positions = positions[np.isfinite(positions).all(axis=1)]
    if not len(positions):
        return np.full(3, np.nan)
    middle = np.median(positions, axis=0)
    if np.quantile(np.linalg.norm(positions - middle, axis=1), 0.75) > _AT_REST_M:
        raise document.error(
            "This RTKLIB solution is of a moving receiver, and a zenith delay needs one place.",
            "Give the solution of a station at rest.",
        )
    return middle if is_near_surface(middle) else np.full(3, np.nan)


def _model_hydrostatic_m(position: Floats) -> float:
    """RTKLIB's own hydrostatic delay: of the standard atmosphere, at the ellipsoidal height."""
    if np.isnan(position).any():
        return np.nan
    latitude, _, height_m = to_geodetic(position)
    height_m = np.clip(height_m, 0, 10_000)
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    return float(saastamoinen_hydrostatic(pressure_hpa, latitude, height_m))


def _gradients_m(
    document: Document, records: dict[str, list[Line]], numbers: Ints, times: Floats, wet_m: Floats
) -> Floats:
    """North, east and their sigmas for each delay, shape (delays, 4).

    RTKLIB's gradients are shares of its wet delay, not lengths. Each stands on the line after its delay.
    """
    gradient_numbers, gradient_times, values = _solved(document, records, "$TRPG")
    lines_and_times = zip(gradient_numbers.tolist(), gradient_times.tolist(), strict=True)
    by_line = dict(zip(lines_and_times, values[:, 1:], strict=True))
    none = np.full(4, np.nan)
    shares = [by_line.get((number + 1, time), none) for number, time in zip(numbers, times, strict=True)]
    if by_line and np.isnan(wet_m).all():
        document.note("Not used: the gradients, whose scale needs the position of a $POS record.")
    return np.reshape(shares, (-1, 4)) * wet_m[:, None]
