"""The verdict on an InSAR scene: for each date, the error that a correction leaves, and whether it is worth making.

An interferogram has no absolute level, so only the differences across the scene count. With C the collocation's error
covariance among n pixels, along the line of sight, the expected variance of the error about its mean over the scene is

    σ² = trace(C) / n − sum(C) / n²

The difference between two pixels that are picked at random has the variance 2 σ².

The collocation's error is uncorrelated with its estimate. So the delay that a date has without the correction has the
variance σ² + var(ŝ), where ŝ is the correction less the part that all dates share, which cancels in interferograms.
That part is the mean of the export's dates, so the uncorrected figure depends on which dates those are.
"""

import itertools
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from engine.atmosphere.model import Model
from engine.core.arrays import Floats
from engine.core.errors import counted, listed
from engine.exports.verdicts.dates import Date
from engine.exports.verdicts.model_errors import model_covariance
from engine.exports.verdicts.reach import Basis
from engine.geodesy.frames import local_axes, on_ground
from engine.geodesy.time import to_datetime, to_iso
from engine.gnss.points import Points
from engine.prediction.epochs import brackets
from engine.prediction.field import Field

#: A station this near to the scene still tells of the showers in it, whose correlation length is 40 km.
NEAR_KM = 50.0
#: Correcting is likely to help if it halves the variance, and unlikely to if it takes off under a tenth of the sigma.
LIKELY_GAIN = 1 - np.sqrt(0.5)
POSSIBLE_GAIN = 0.1
#: The covariance is computed among this many pixels. More change σ by a few per cent, and cost as their square.
_PIXELS_JUDGED = 128
#: Each pixel's place is widened by this, so that even one row of them has an outline.
_WIDENING_KM = 0.001
#: What a reader must know of the uncorrected figure.
RELATIVE = (
    "The figure before the correction is that of a date against the mean of this export's dates, as in its "
    "interferograms. So it and the word change with the choice of dates; the error after the correction does not."
)

Help = Literal["likely", "possible", "unlikely"]


class DateVerdict(NamedTuple):
    """The verdict on one date. A date that is left out has only its date, its time and its source."""

    #: As YYYYMMDD, and in ISO 8601.
    date: str
    time: str
    source: Basis | Literal["left_out"]
    #: The stations with data at that time: within the scene's outline, and outside it but within `NEAR_KM`.
    stations_in_scene: int | None = None
    stations_near: int | None = None
    #: The expected standard deviation of the delay across the scene: before the correction, and after it.
    uncorrected_mm: float | None = None
    expected_error_mm: float | None = None
    helps: Help | None = None


@dataclass
class Verdict:
    """The verdict on a stack."""

    dates: list[DateVerdict]
    #: Whether the millimetres are along the line of sight, and not at the zenith.
    is_slant: bool
    warnings: list[str]

    @property
    def in_words(self) -> str:
        """Two sentences on the dates that are served."""
        served = [date for date in self.dates if date.source != "left_out"]
        likely_count = sum(date.helps == "likely" for date in served)
        possible_count = sum(date.helps == "possible" for date in served)
        untested_count = sum(date.source == "weather_model" and date.helps != "unlikely" for date in served)
        dates = counted(len(served), "date")
        if possible_count and not likely_count:
            outlook = f"may help on {possible_count} of {dates}"
        else:
            outlook = f"is likely to help on {likely_count} of {dates}"
            outlook += f", and may help on {possible_count} more" if possible_count else ""
        untested = f" ({untested_count} untested, from a weather model alone)" if untested_count else ""
        error_mm, uncorrected_mm = np.median(
            np.array([(date.expected_error_mm, date.uncorrected_mm) for date in served], float), axis=0
        )
        direction = "along the line of sight" if self.is_slant else "at the zenith"
        return (
            f"Correcting {outlook}{untested}. "
            f"On a typical date it is expected to leave {error_mm:.1f} mm of {uncorrected_mm:.1f} mm "
            f"across the scene, {direction}."
        )

    def as_dict(self) -> dict[str, Any]:
        return {
            "in_words": self.in_words,
            "line_of_sight": self.is_slant,
            "dates": [date._asdict() for date in self.dates],
        }


class _Judged(NamedTuple):
    """What is kept of a date until all are known: about a kilobyte."""

    time: float
    basis: Basis
    stations_in_scene: int
    stations_near: int
    error_m: float
    #: At each of the judged pixels: the correction less the climatology's delay.
    correction_m: Floats


class Judge:
    """Gathers the verdict while a stack is written. Add each date while its run is open."""

    def __init__(self, positions: Floats, mapping: Floats | None = None) -> None:
        """Take pixels from all over the scene, its edges included.

        `positions` are Earth-fixed, shape (pixels, 3). `mapping` turns each one's zenith delay into that along the
        line of sight; without it, the verdict is at the zenith.
        """
        self._is_slant = mapping is not None
        self._outline = _Outline(positions)
        self._judged: list[_Judged] = []

        rows = _evenly(len(positions), _PIXELS_JUDGED)
        self._positions = positions[rows]
        self._mapping = np.ones(len(rows)) if mapping is None else mapping[rows].astype(float)

    def add(self, date: Date) -> None:
        field = date.result.field_at(date.time)
        points = Points.zenith(date.time, self._positions)

        if field.station_count:
            zenith_m2 = field.zenith.covariance(points.straight_up())
            stations = _stations_with_data(field, date.time)
        else:
            zenith_m2 = model_covariance(field.model, points)
            stations = np.zeros((0, 3))

        covariance_m2 = zenith_m2 * np.outer(self._mapping, self._mapping)
        variance_m2 = covariance_m2.diagonal().mean() - covariance_m2.mean()

        climatology_m = Model().zenith(points.position, points.time).total_m
        correction_m = self._mapping * (date.result.predict(points).ztd_m - climatology_m)

        in_scene, near = self._outline.count(stations)
        error_m = float(np.sqrt(max(variance_m2, 0)))
        basis = date.basis or ("gnss" if field.station_count else "weather_model")
        self._judged.append(_Judged(date.time, basis, in_scene, near, error_m, correction_m))

    def verdict(self, left_out: list[float], warnings: list[str]) -> Verdict:
        """Make the verdict, with the times that were left out and any warnings about the scene as a whole."""
        dates = [DateVerdict(*_names(time), "left_out") for time in left_out]

        for judged, removed_m2 in zip(self._judged, self._removed_m2(), strict=True):
            uncorrected_m = float(np.sqrt(judged.error_m**2 + removed_m2))
            dates.append(
                DateVerdict(
                    *_names(judged.time),
                    source=judged.basis,
                    stations_in_scene=judged.stations_in_scene,
                    stations_near=judged.stations_near,
                    uncorrected_mm=round(1000 * uncorrected_m, 1),
                    expected_error_mm=round(1000 * judged.error_m, 1),
                    helps=_help(judged.error_m, uncorrected_m),
                )
            )

        dates.sort(key=lambda date: date.time)
        return Verdict(dates, self._is_slant, [*warnings, *_warnings_of(dates)])

    def _removed_m2(self) -> Floats:
        """Find the variance across the scene that each date's correction takes out of its interferograms."""
        corrections_m = np.array([judged.correction_m for judged in self._judged])  # (dates, pixels)

        # A date with only the climatology has no weather in it, so it removes none and stays out of the mean.
        has_weather = np.array([judged.basis != "climatology" for judged in self._judged])
        count = has_weather.sum()
        if count > 1:  # else the climatology stands in for the other dates
            # The mean has taken up 1 / count of each date's variance.
            corrections_m = (corrections_m - corrections_m[has_weather].mean(axis=0)) * np.sqrt(count / (count - 1))
        return np.where(has_weather, corrections_m.var(axis=1), 0.0)


class _Outline:
    """The convex outline of a scene's pixels."""

    def __init__(self, positions: Floats) -> None:
        ground_km = on_ground(positions) / 1000
        self._tree = KDTree(ground_km)
        self._axes = local_axes(positions[len(positions) // 2])[:2]

        corners_km = _WIDENING_KM * np.array(list(itertools.product((-1, 1), repeat=2)))
        east_north_km = (ground_km @ self._axes.T)[:, None] + corners_km  # (pixels, 4, 2)
        self._sides = ConvexHull(east_north_km.reshape(-1, 2)).equations  # (sides, 3): outward normal and offset

    def count(self, stations: Floats) -> tuple[int, int]:
        """Count the stations within the outline, and those outside it but near."""
        if not len(stations):
            return 0, 0
        ground_km = on_ground(stations) / 1000
        distance_km, _ = self._tree.query(ground_km)
        in_plane_km = ground_km @ self._axes.T  # (stations, 2)
        beyond_sides_km = in_plane_km @ self._sides[:, :2].T + self._sides[:, 2]  # (stations, sides)
        outside_km = beyond_sides_km.max(axis=1)

        # In the plane, a station on the far side of the Earth may seem to be inside.
        size_km = np.linalg.norm(self._tree.maxes - self._tree.mins)
        is_inside = (outside_km <= 0) & (distance_km <= size_km)
        return int(is_inside.sum()), int((~is_inside & (distance_km <= NEAR_KM)).sum())


def _evenly(count: int, most: int) -> np.ndarray:
    """Choose rows of a raster's pixels by the golden ratio, which no row length turns into stripes."""
    if count <= most:
        return np.arange(count)
    within_part = np.arange(most) * (np.sqrt(5) - 1) / 2 % 1
    return np.unique(((np.arange(most) + within_part) * count / most).astype(int))


def _stations_with_data(field: Field, time: float) -> Floats:
    """Find the positions of the stations that have a delay at the epochs around a time."""
    data = field.zenith.data
    around = brackets(data.epochs, np.array([time]))
    epochs = data.epochs[around.epochs[around.weights > 0]]

    rows = slice(data.delays.time.searchsorted(epochs.min()), data.delays.time.searchsorted(epochs.max(), "right"))
    sites = np.unique(data.delays.site[rows])
    return data.sites.position[sites[sites < field.station_count]]


def _help(error_m: float, uncorrected_m: float) -> Help:
    if error_m < (1 - LIKELY_GAIN) * uncorrected_m:
        return "likely"
    return "possible" if error_m < (1 - POSSIBLE_GAIN) * uncorrected_m else "unlikely"


def _names(time: float) -> tuple[str, str]:
    return f"{to_datetime(time):%Y%m%d}", to_iso(time)


def _warnings_of(dates: list[DateVerdict]) -> list[str]:
    warnings = []
    if from_model := [date.date for date in dates if date.source == "weather_model"]:
        warnings.append(
            f"From the weather model alone, which no station has tested: {listed(from_model)}. "
            "The expected error of such a date tends to be too low."
        )
    if unreached := [date.date for date in dates if date.source == "climatology"]:
        warnings.append(
            f"Only the climatology, since no station or weather model reaches the scene: {listed(unreached)}. "
            "Correcting with such a date may add error. Add a weather model of the scene to the dataset."
        )
    if at_midnight := [date.date for date in dates if date.time[11:19] == "00:00:00"]:
        warnings.append(
            f"Computed for 00:00 UTC: {listed(at_midnight)}. "
            "Unless the satellite passed then, give the time of its pass."
        )
    if left_out := [date.date for date in dates if date.source == "left_out"]:
        warnings.append(f"Left out, with neither GNSS nor a weather model: {listed(left_out)}.")
    return warnings
