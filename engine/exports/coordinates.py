"""The stations' coordinates as a surveyor needs them: with their whole sigma, in a chosen frame and at an epoch."""

from typing import NamedTuple

import numpy as np

from engine.analysis.coordinate_series import CoordinateSeries
from engine.analysis.daily_rows import AXES
from engine.core.arrays import Floats, Ints, groups, nearest, nullable
from engine.core.errors import InputError
from engine.exports.request import Request
from engine.exports.tables import records_csv
from engine.geodesy.geoid import above_sea_level
from engine.geodesy.reframing import check_target, reframe
from engine.geodesy.time import decimal_year, to_iso
from engine.pipeline.record_days import station_days
from engine.positioning.reference import FRAME_SIGMA_M
from engine.validation.scores import Row


class StationCoordinates(NamedTuple):
    rows: list[Row]
    #: What to doubt about the transformations, each sentence once.
    doubts: list[str]


def whole_sigma_m(series: CoordinateSeries) -> Floats:
    """Give each row's error in its frame: east, north and up, shape (rows, 3).

    The series' own sigma is what changes from day to day. The frame also has an error that is the same on every day,
    so its part is raised to what a rover's position is given.
    """
    relative_m = np.where(np.isnan(series.relative_sigma_m), series.days.relative_sigma_m, series.relative_sigma_m)
    return np.maximum(series.sigma_m, np.hypot(relative_m, FRAME_SIGMA_M["precise"]))


def latest_rows(series: CoordinateSeries, start: float | None = None, end: float | None = None) -> Ints:
    """Find each station's last row on the days that a span touches."""
    rows = np.flatnonzero(series.days.touches(start, end))
    last_of_each = [of_station[-1] for of_station in groups(series.days.station[rows])]
    return rows[np.array(last_of_each, int)]


def about_means(series: CoordinateSeries) -> dict[str, Row]:
    """Give the sigmas, frame and epoch of each station's mean position. Days share errors, so none average out."""
    days, sigma_m = series.days, whole_sigma_m(series)
    about = {}
    for rows in groups(days.station):
        about[str(days.station[rows[0]])] = {
            **_sigmas(np.sqrt(np.mean(sigma_m[rows] ** 2, axis=0))),
            "frame": " and ".join(filter(None, dict.fromkeys(days.frame[rows].tolist()))) or None,
            "epoch": round(decimal_year(float(days.time[rows].mean())), 3),
        }
    return about


def coordinates_in(
    series: CoordinateSeries, rows: Ints, crs: str = "", epoch: float | None = None
) -> StationCoordinates:
    """Write these rows in a system and at an epoch. Each is transformed alone, since a network may span plates."""
    check_target(crs, epoch)
    days, sigma_m = series.days, whole_sigma_m(series)

    written, doubts = [], []
    for row in rows.tolist():
        station, time, position = str(days.station[row]), float(days.time[row]), days.position[row][None]
        try:
            placed = reframe(position, time, str(days.frame[row]), crs, epoch)
        except InputError as error:
            raise InputError(f"{station}: {error.cause}", error.remedy) from None

        frame = placed.description
        lengths = [placed.height_m[0], *placed.grid[0], placed.system_height[0], *placed.position[0]]
        height, easting, northing, system_height, x, y, z = nullable(np.array(lengths), 4)
        doubts += placed.doubts
        written.append(
            {
                "station": station,
                "time": to_iso(round(time)),
                "latitude": round(float(placed.latitude_deg[0]), 9),
                "longitude": round(float(placed.longitude_deg[0]), 9),
                "height": height,
                **_sigmas(np.hypot(sigma_m[row], placed.sigma_m)),
                "sea_level_height": round(float(above_sea_level(position)[0]), 2),
                "easting": easting,
                "northing": northing,
                "system_height": system_height,
                "x": x,
                "y": y,
                "z": z,
                "frame": frame["name"],
                "epoch": frame["epoch"],
                "grid_unit": frame["grid_unit"],
                "transformation": frame["text"],
                "doubts": placed.doubts,
                "outlier": bool(series.is_outlier[row]),
                "run": int(days.run[row]),
            }
        )
    return StationCoordinates(written, list(dict.fromkeys(doubts)))


def _sigmas(sigma_m: Floats) -> Row:
    return {f"{axis}_sigma_m": value for axis, value in zip(AXES, nullable(sigma_m, 4), strict=True)}


def coordinates_csv(request: Request) -> str:
    """Write a row for each station, from its last day in the span."""
    result = request.result
    series = CoordinateSeries.of(station_days(result))
    rows = latest_rows(series, request.start, request.end)
    if not len(rows):
        raise InputError(
            "No coordinates were solved in that span.",
            "A zenith-delay product and a live solution have none. Choose a span that a run of observations covers.",
        )

    about = {"simulated": str(result.summary["simulated"]).lower()}
    if request.credits:
        about["credit"] = "; ".join(request.credits)

    # The middle of a day may lie in a gap, so its anchor and background are those of the nearest epoch.
    times = result.epochs[nearest(result.epochs, series.days.time[rows])]
    records = coordinates_in(series, rows, request.crs, request.epoch).rows
    for record, anchor, background in zip(records, result.anchors(times), result.backgrounds(times), strict=True):
        record |= {"doubts": " ".join(record["doubts"]), "outlier": str(record["outlier"]).lower()}
        record |= {"anchor": anchor, "background": background, **about}
    return records_csv(records)
