"""Choose the source of each date of an InSAR stack: the GNSS network, or else a weather model alone."""

from typing import NamedTuple

import numpy as np

from engine.core.errors import InputError, listed
from engine.exports.request import Request
from engine.exports.verdicts.reach import Basis, basis_in
from engine.geodesy.time import to_datetime, to_iso
from engine.pipeline.result import OutsideRunError, Result, data_around

#: An error names this many dates, which is more than a stack has.
_MOST_NAMED = 2000
#: How dates are left out by the command, the API and the form.
_SKIP = '--skip-missing, skip_missing=true, or "Leave out dates without data"'


class Date(NamedTuple):
    """One acquisition of a stack."""

    #: In GPS seconds.
    time: float
    #: The run or the record; for a date that is filled, the result of the weather model alone.
    result: Result
    #: The best of what that result has that reaches the scene. None leaves it to whether the result has stations.
    basis: Basis | None = None


def stack_dates(request: Request) -> tuple[list[float], list[float]]:
    """Split the times of a stack into those that can be served and those that are left out.

    Raises OutsideRunError, which names all such times, if any has neither GNSS nor a weather model and the request
    does not allow that; or if no time has either.
    """
    times = request.asked_times or [request.one_time]
    has_gnss = request.result.covers(np.array(times))
    fill = request.fill

    missing = [
        time for time, covered in zip(times, has_gnss, strict=True) if not (covered or (fill and fill.covers(time)))
    ]
    served = sorted(set(times) - set(missing))
    if served and (request.skip_missing or not missing):
        _check_reference(request, missing)
        return served, missing

    cause = f"The {request.result.noun} has no data for {listed(map(to_iso, missing), _MOST_NAMED)}."
    remedy = data_around(request.result, missing[0])
    if span := fill and fill.span():
        remedy += (
            f" The dataset's weather models span {to_iso(span[0])} to {to_iso(span[1])}, "
            "and fill only the dates at which they cover the scene."
        )
    elif served:
        remedy += " A weather model in the dataset would fill such dates."
    if served:
        remedy += f" To do without these dates, choose {_SKIP}."
    raise OutsideRunError(cause, remedy)


def _check_reference(request: Request, missing: list[float]) -> None:
    """MintPy's diff.py refers the delays to the time series' REF_DATE, and fails if they lack it."""
    is_for_mintpy = request.like is not None and request.like.mintpy is not None
    if is_for_mintpy and request.reference_date in {f"{to_datetime(time):%Y%m%d}" for time in missing}:
        raise InputError(
            f"{request.reference_date} has no data and cannot be left out: it is the time series' REF_DATE, "
            "without which MintPy's diff.py fails.",
            "Add a weather model for that date, or choose another with MintPy's reference_date.py.",
        )


def date_at(request: Request, time: float) -> Date:
    """Open the source of a time that `stack_dates` serves. A weather model is read only now, one date at a time.

    A run holds its weather model only around its network. A scene beyond both is filled like a date without GNSS.
    """
    fill = request.fill
    if fill is None or request.result.covers(np.array([time]))[0]:
        basis = basis_in(request.result, time, request.box)
        if basis != "climatology" or fill is None or not fill.covers(time):
            return Date(time, request.result, basis)
    return Date(time, fill.result_at(time), "weather_model")
