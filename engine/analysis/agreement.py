"""Whether other instruments agree with GNSS, and by what bias. Every difference is the instrument less GNSS.

Two questions are asked of a bias b with the standard error s:

    Is it more than chance?           |b| > t s, with Student's t for 95 %
    Is it more than GNSS may err?     |b| > 2 √(s² + σ²), where σ is the RMS of the sigma of GNSS

σ is not divided by the number of samples, since the errors of the anchor and the pressure may last through them all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from engine.core.arrays import Floats, groups, labels, rms
from engine.core.errors import listed
from engine.geodesy.time import HOUR
from engine.prediction.comparisons import Comparisons
from engine.validation.scores import Row, millimetres

_INSTRUMENTS = {"wvr": "radiometer", "sounding": "soundings", "product": "zenith-delay product"}
#: An instrument's bias is judged only from at least this many comparisons.
_FEWEST_COMPARISONS = 5
#: The standard error of a bias comes from so many batches of consecutive samples. A batch takes this long on average,
#: at the least, so that it outlasts the errors of a map between its stations.
_FEWEST_BATCHES = 4
_MOST_BATCHES = 10
_SHORTEST_BATCH_S = 5 * HOUR
_MOST_NAMED = 5


class _Bias(NamedTuple):
    """The statistics of one instrument's differences in one quantity, in metres."""

    sample_count: int
    mean_m: float
    #: The standard error of the mean, and the half-width of its 95 % interval. NaN if the samples span too little time.
    error_m: float
    half_width_m: float
    scatter_m: float
    gnss_sigma_m: float

    @classmethod
    def of(cls, time: Floats, difference_m: Floats, gnss_sigma_m: Floats) -> "_Bias":
        """Estimate the mean's error by batch means: s = std(means of K batches) / √K, with K − 1 degrees of freedom.

        Samples that are near in time share their errors, so the scatter over the root of their count is too small.
        """
        batch_count = min(len(time), _MOST_BATCHES, int(np.ptp(time) // _SHORTEST_BATCH_S))
        error_m = half_width_m = np.nan
        if batch_count >= _FEWEST_BATCHES:
            batches = np.array_split(difference_m[np.argsort(time, kind="stable")], batch_count)
            means_m = np.array([batch.mean() for batch in batches])
            error_m = means_m.std(ddof=1) / np.sqrt(batch_count)
            half_width_m = stdtrit(batch_count - 1, 0.975) * error_m
        return cls(len(time), difference_m.mean(), error_m, half_width_m, difference_m.std(), rms(gnss_sigma_m))

    @property
    def is_beyond_gnss(self) -> bool:
        error_m = self.error_m if np.isfinite(self.error_m) else self.scatter_m / np.sqrt(self.sample_count)
        return bool(abs(self.mean_m) > 2 * np.hypot(self.gnss_sigma_m, error_m))

    def figures(self, prefix: str = "") -> Row:
        return {
            f"{prefix}bias_mm": millimetres(self.mean_m),
            f"{prefix}rms_mm": millimetres(np.hypot(self.mean_m, self.scatter_m)),
            f"{prefix}scatter_mm": millimetres(self.scatter_m),
            f"gnss_{prefix}sigma_mm": millimetres(self.gnss_sigma_m),
            f"{prefix}bias_error_mm": millimetres(self.error_m),
        }


def compare(comparisons: Comparisons) -> list[Row]:
    """Summarise each instrument less GNSS, in wet delay and in water vapour, and say whether the two agree."""
    instruments = groups(labels(comparisons.kind, comparisons.site))
    return [_row(comparisons[rows]) for rows in instruments]


def agreement(comparisons: Comparisons) -> list[str]:
    """Say for each kind of instrument, over all its sites, whether it agrees with GNSS in water vapour."""
    sentences = []
    for rows in groups(comparisons.kind):
        of_kind = comparisons[rows]
        if not of_kind.fitted_to_gnss.all():
            of_kind = of_kind[~of_kind.fitted_to_gnss]
        sentences.append(_row(of_kind)["sentence"])

        # One site's bias can hide in the mean of all.
        sites = compare(of_kind)
        apart = [site_label(site) for site in sites if site["agreement"] == "disagrees"]
        if apart and len(sites) > 1:
            sentences.append(f"The bias is more than the sigma of GNSS explains at {listed(apart, _MOST_NAMED)}.")
    return sentences


def disagreements(rows: Sequence[Row]) -> list[str]:
    """Warn of each instrument whose bias in wet delay is over twice what its error and the GNSS sigma can explain."""
    warnings = []
    for row in rows:
        if row["count"] < _FEWEST_COMPARISONS:
            continue
        error_mm = row.get("bias_error_mm") or row["scatter_mm"] / np.sqrt(row["count"])
        if abs(row["bias_mm"]) <= 2 * np.hypot(row["gnss_sigma_mm"], error_mm):
            continue

        side = "above" if row["bias_mm"] > 0 else "below"
        warnings.append(
            f"{site_label(row)}: the wet delay of the {_INSTRUMENTS[row['kind']]} is {abs(row['bias_mm']):.0f} mm "
            f"{side} that of GNSS, which is good to {row['gnss_sigma_mm']:.0f} mm there. "
            "Check its calibration and its height, and the pressure."
        )
    return warnings


def site_label(row: Row) -> str:
    """Name the site of a row of `compare`, as `Prostejov (11747)`, or as its files do if it has no other name."""
    return f"{row['site_name']} ({row['site']})" if row.get("site_name") else row["site"]


def _row(table: Comparisons) -> Row:
    """Summarise the samples of one kind of instrument. If they are of several sites, only the sentence says so."""
    wet = _Bias.of(table.time, table.measured_m - table.gnss_m, table.gnss_sigma_m)
    water = _Bias.of(table.time, table.measured_pwv_m - table.gnss_pwv_m, table.gnss_pwv_sigma_m)
    row = {
        "kind": str(table.kind[0]),
        "site": str(table.site[0]),
        "count": len(table),
        **wet.figures(),
        **water.figures("pwv_"),
        "site_name": max(table.site_name.tolist()) or None,
        "agreement": _judge(wet, water, bool(table.fitted_to_gnss.any())),
    }
    return row | {"sentence": _sentence(row, water, site_count=len(np.unique(table.site)))}


def _judge(wet: _Bias, water: _Bias, is_fitted: bool) -> str:
    if is_fitted:
        return "fitted_to_gnss"
    if water.sample_count < _FEWEST_COMPARISONS:
        return "too_few"
    if wet.is_beyond_gnss or water.is_beyond_gnss:
        return "disagrees"
    return "small_bias" if abs(water.mean_m) > water.half_width_m else "agrees"


def _sentence(row: Row, water: _Bias, site_count: int) -> str:
    # Choose the subject, and the singular or plural of the verbs.
    noun = _INSTRUMENTS[row["kind"]]
    if row["kind"] == "wvr" and site_count > 1:
        noun = "radiometers"
    subject = f"The {noun} at {site_label(row) if site_count == 1 else f'{site_count:,} sites'}"
    agree, do, they_are = ("agree", "do", "they are") if noun.endswith("s") else ("agrees", "does", "it is")

    # Describe the bias.
    sample = "ascent" if row["kind"] == "sounding" else "sample"
    samples = f"{water.sample_count:,} {sample}{'s' if water.sample_count > 1 else ''}"
    size = f"{1000 * abs(water.mean_m):.2f}"
    if np.isfinite(water.error_m):
        size += f" ± {1000 * water.error_m:.2f}"
    bias = f"over {samples} {they_are} {'wetter' if water.mean_m > 0 else 'drier'} by {size} mm of water vapour"
    sigma = f"{1000 * water.gnss_sigma_m:.1f} mm"

    match row["agreement"]:
        case "fitted_to_gnss":
            scatter = f"the scatter is {1000 * water.scatter_m:.2f} mm of water vapour"
            return f"{subject} can show no bias, since the coefficients were fitted to GNSS: {scatter}."
        case "too_few":
            return f"{subject} cannot be judged against GNSS from under {_FEWEST_COMPARISONS} {sample}s: {bias}."
        case "disagrees":
            return f"{subject} {do} not agree with GNSS, whose sigma is {sigma}: {bias}."
        case "small_bias":
            return f"{subject} {agree} with GNSS within twice its sigma of {sigma}, but the bias is real: {bias}."
    if np.isfinite(water.error_m):
        return f"{subject} {agree} with GNSS on average: {bias}, which is within chance."
    caution = "That is too short a time to tell a bias."
    return f"{subject} {agree} with GNSS within twice its sigma of {sigma}: {bias}. {caution}"
