"""The points that a user asks for, and the table of their answers."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.exports.answers import POINT_LENGTHS
from engine.gnss.points import Points
from tropnet._source import Row
from tropnet._times import utc_index

_RAY_COLUMNS = ("satellite", "azimuth", "elevation", "slant_m", "slant_sigma_m", "ionosphere_m", "ionosphere_sigma_m")
_NUMBERS = ("azimuth", "elevation", *POINT_LENGTHS, "age_s")
_COLUMNS = (*_NUMBERS, "extrapolated", "anchor", "background", "forecast", "run")


def asked_points(times: Floats, is_series: bool, **given: ArrayLike | None) -> pd.DataFrame:
    """Make one row for each point, from values that are each one for all points or one for each.

    For a series, every place that is given gets all the times.
    """
    columns = {name: np.ravel(np.asarray(values, object)) for name, values in given.items()}
    if not is_series:
        columns["time"] = times
    try:
        asked = pd.DataFrame(dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True)))
    except ValueError:
        lengths = ", ".join(f"{name} {len(values):,}" for name, values in columns.items() if len(values) != 1)
        remedy = "Give each as one value, or as one for each point. With no time, each place gets the whole series."
        raise InputError(f"The arguments have different lengths: {lengths}.", remedy) from None
    if asked.empty:
        raise InputError("There are no points.", "Give at least one.")

    names = [str(name) if pd.notna(name) and name else None for name in asked["satellite"]]
    asked["satellite"] = pd.Series(names, dtype=object)
    for name in ("latitude", "longitude", "height", "azimuth", "elevation"):
        try:
            asked[name] = pd.to_numeric(asked[name]).to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise InputError(f"The {name} is no number.", "Give degrees, and heights in metres.") from None
    return asked.merge(pd.DataFrame({"time": times}), how="cross") if is_series else asked


def faults_of(asked: pd.DataFrame, partial: bool) -> NDArray[Any]:
    """Give the fault of each point that is impossible, or else None. Unless `partial`, the first is raised."""
    try:
        points_of(asked)
    except InputError as error:
        if not partial:
            raise
        if len(asked.drop(columns="time").drop_duplicates()) == 1:
            return np.full(len(asked), str(error), object)

        # Bisection finds a few faults among many points in a few steps.
        middle = len(asked) // 2
        return np.concatenate([faults_of(asked[:middle], partial), faults_of(asked[middle:], partial)])
    return np.full(len(asked), None)


def points_of(asked: pd.DataFrame) -> Points:
    """Convert the rows of `asked_points` to the engine's points."""
    # A point with neither angle has no direction. Its stand-in is taken away again below.
    has_direction = asked[["azimuth", "elevation"]].notna().any(axis=1).to_numpy()
    angles = {name: np.where(has_direction, asked[name], 0.0) for name in ("azimuth", "elevation")}
    if np.isnan(list(angles.values())).any():
        raise InputError("A direction needs both its angles.", "Give azimuth and elevation, or neither.")

    points = Points.from_degrees(
        asked["latitude"],
        asked["longitude"],
        asked["height"],
        time="2000-01-01",  # a stand-in, since it takes no GPS seconds
        satellite=[name or "" for name in asked["satellite"]],
        azimuth=angles["azimuth"],
        elevation=angles["elevation"],
    )
    return replace(
        points,
        time=asked["time"].to_numpy(float),
        azimuth=np.where(has_direction, points.azimuth, np.nan),
        elevation=np.where(has_direction, points.elevation, np.nan),
    )


def answer_table(asked: pd.DataFrame, rows: list[Row], simulated: bool, partial: bool) -> pd.DataFrame:
    """Join the points and their answers. The columns of a ray are there only if one was asked for."""
    answers = pd.DataFrame(rows, columns=[*_COLUMNS, *(["reason"] if partial else [])])

    # Only pandas' own types can leave a flag or an id missing.
    types: dict[str, Any] = dict.fromkeys(_NUMBERS, float)
    if partial:
        types |= {"extrapolated": "boolean", "forecast": "boolean", "run": "Int64"}

    where = asked[["time", "latitude", "longitude", "height", "satellite"]]
    table = pd.concat([where, answers.astype(types)], axis=1)
    table["time"] = utc_index(asked["time"].to_numpy())
    table["simulated"] = simulated

    has_rays = asked[["satellite", "elevation"]].notna().to_numpy().any()
    return table if has_rays else table.drop(columns=list(_RAY_COLUMNS))
