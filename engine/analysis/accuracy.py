"""How good a run's delays are at a place where no station stands.

    error² = left-out error² + station sigma²

The left-out error is measured: it is the RMS of each station's zenith delay less its prediction from the others. That
test cannot see what all stations share, which is the error of the absolute level and, in the wet delay, that of the
hydrostatic delay. The stated sigma of the stations' series holds both. A station's noise is in both terms, so the sum
errs on the large side. For water vapour, the left-out error is first divided by the usual ratio of delay to water.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.analysis.health import FEWEST_EPOCHS, are_few_outliers
from engine.analysis.report import SessionReport
from engine.core.arrays import Bools, Columns, Floats, Ints, Texts, labels
from engine.validation.scores import inside_the_others

#: The inside of a network gets a figure apart if it has so many stations, and the edge's error is this many times its.
_FEWEST_INSIDE = 5
_EDGE_RATIO = 1.5
#: The usual ratio of the wet delay to the precipitable water (Bevis et al. 1992).
_DELAY_PER_WATER = 6.5


@dataclass
class ZenithSums(Columns):
    """Sums over the zenith delays of some time, with one row for each station. They add up over sessions and runs."""

    station: Texts
    position: Floats  # (stations, 3)
    #: The number of delays that are no outliers, and the sums of the stated variances of their wet delay, total delay
    #: and precipitable water.
    count: Floats
    wet_m2: Floats
    total_m2: Floats
    water_m2: Floats
    #: The number of left-out errors, and the sum of their squares.
    error_count: Floats
    errors_m2: Floats
    #: The part of those two that comes from outliers.
    outlier_count: Floats
    outliers_m2: Floats

    @classmethod
    def none(cls) -> "ZenithSums":
        sums = {name: np.zeros(0) for name in _SUMMED}
        return cls(station=np.zeros(0, str), position=np.zeros((0, 3)), **sums)

    @classmethod
    def of(cls, report: SessionReport, start: float = -np.inf, end: float = np.inf) -> "ZenithSums":
        """Sum a session from `start` up to, and not including, `end`."""
        series = report.series[(report.series.time >= start) & (report.series.time < end)]
        names, first_rows, station = np.unique(series.station, return_index=True, return_inverse=True)

        errors = report.validation.zenith
        error_names = np.array([entry.name for entry in report.metrics], str)[errors.user]
        is_wanted = (errors.time >= start) & (errors.time < end) & np.isin(error_names, names)
        errors = errors[is_wanted]
        tested = np.searchsorted(names, error_names[is_wanted])
        squares_m2 = np.square(errors.corrected, dtype=float)

        # Find the errors whose station and time are those of an outlier.
        is_good = ~series.downweighted
        key = labels(np.append(tested, station[~is_good]), np.append(errors.time, series.time[~is_good]))
        is_outlier = np.isin(key[: len(errors)], key[len(errors) :])

        def summed(number: Ints, values: Floats | Bools) -> Floats:
            return np.bincount(number, values, len(names)).astype(float)

        return cls(
            station=names,
            position=series.position[first_rows],
            count=summed(station, is_good),
            wet_m2=summed(station, is_good * series.zwd_sigma_m**2),
            total_m2=summed(station, is_good * series.ztd_sigma_m**2),
            water_m2=summed(station, is_good * series.pwv_sigma_m**2),
            error_count=summed(tested, np.ones(len(errors))),
            errors_m2=summed(tested, squares_m2),
            outlier_count=summed(tested, is_outlier),
            outliers_m2=summed(tested, is_outlier * squares_m2),
        )

    @classmethod
    def added(cls, parts: Sequence["ZenithSums"]) -> "ZenithSums":
        """Add up each station's rows of any number of tables."""
        rows = cls.join([cls.none(), *parts])
        names, first_rows, station = np.unique(rows.station, return_index=True, return_inverse=True)
        sums = {name: np.bincount(station, getattr(rows, name)).astype(float) for name in _SUMMED}
        return cls(station=names, position=rows.position[first_rows], **sums)

    def usual_errors_m(self) -> dict[str, float]:
        """Give each station's left-out RMS without its outliers, unless those are too many to be accidents.

        A station with too few errors to judge it by is left out, unless all are like that.
        """
        is_excused = are_few_outliers(self.outlier_count, self.error_count)
        count = self.error_count - is_excused * self.outlier_count
        squares_m2 = np.maximum(self.errors_m2 - is_excused * self.outliers_m2, 0)

        is_judged = count >= (FEWEST_EPOCHS if (count >= FEWEST_EPOCHS).any() else 1)
        errors_m = np.sqrt(squares_m2[is_judged] / count[is_judged])
        return dict(zip(self.station[is_judged].tolist(), errors_m.tolist(), strict=True))


_SUMMED = ("count", "wet_m2", "total_m2", "water_m2", "error_count", "errors_m2", "outlier_count", "outliers_m2")


class Accuracy(NamedTuple):
    """The RMS errors of a run's zenith delays, and their parts, in metres."""

    #: The stated sigma of the stations' wet delay, total delay and precipitable water.
    wet_sigma_m: float
    total_sigma_m: float
    water_sigma_m: float
    #: The left-out error; None if no zenith delay could be tested.
    left_out_m: float | None = None
    #: That of the stations at the edge, if it is much larger. `left_out_m` is then that of the others.
    edge_m: float | None = None
    #: With `edge_m`, that of all stations together.
    overall_m: float | None = None

    @classmethod
    def of(cls, sums: ZenithSums) -> "Accuracy | None":
        """Compute the errors from the sums. Returns None if there are no delays."""
        if not sums.count.any():
            return None
        wet_m, total_m, water_m = (
            float(np.sqrt(sum_m2.sum() / sums.count.sum())) for sum_m2 in (sums.wet_m2, sums.total_m2, sums.water_m2)
        )
        stated = cls(wet_sigma_m=wet_m, total_sigma_m=total_m, water_sigma_m=water_m)

        tested = sums[sums.error_count > 0]
        if not len(tested):
            return stated

        is_inside = inside_the_others(tested.position)
        if _FEWEST_INSIDE <= is_inside.sum() < len(tested):
            inside_m = _left_out_m(tested[is_inside])
            edge_m = _left_out_m(tested[~is_inside])
            if edge_m > _EDGE_RATIO * inside_m:
                return stated._replace(left_out_m=inside_m, edge_m=edge_m, overall_m=_left_out_m(tested))
        return stated._replace(left_out_m=_left_out_m(tested))

    @property
    def wet_m(self) -> float:
        return float(np.hypot(self.left_out_m or 0.0, self.wet_sigma_m))

    @property
    def total_m(self) -> float:
        return float(np.hypot(self.left_out_m or 0.0, self.total_sigma_m))

    @property
    def water_m(self) -> float:
        return float(np.hypot((self.left_out_m or 0.0) / _DELAY_PER_WATER, self.water_sigma_m))

    @property
    def pressure_m(self) -> float:
        """The stated sigma of the hydrostatic delay, which is in only one of the wet and the total delay."""
        return float(np.sqrt(abs(self.wet_sigma_m**2 - self.total_sigma_m**2)))


def _left_out_m(sums: ZenithSums) -> float:
    return float(np.sqrt(sums.errors_m2.sum() / sums.error_count.sum()))
