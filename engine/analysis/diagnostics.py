"""Zhang's analyses of a network's residual delays (his sections 2.2.4, 3.5, 4.1.2 and 4.3)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.core.arrays import Floats, dot, groups, rms, unit
from engine.covariance.data import ZENITH, Delays
from engine.covariance.model import Covariance
from engine.covariance.outliers import NOTABLE_WEIGHT
from engine.covariance.terms import MEANINGS, POWER_LAW, SLANT_NOISE, STATION
from engine.covariance.variogram import Variogram
from engine.geodesy.time import HOUR, to_iso
from engine.gnss.orbits import Orbits
from engine.gnss.systems import satellite_label
from engine.prediction.collocation import Predictor
from engine.prediction.field import Field
from engine.prediction.stations import StationSeries
from engine.validation.cross_validation import score_constant
from engine.validation.double_differences import UserDifferences
from engine.validation.errors import CrossValidationErrors
from engine.validation.scores import Row, millimetres

#: The bins of the empirical mapping function.
_BIN_DEG = 3
_LEAST_IN_BIN = 30
#: Above this, every mapping function is the cosecant.
_HIGH_ELEVATION = np.radians(45)
#: The most points of a curve, the most stations whose series are analysed, and the epochs at which rays are sampled.
_MOST_POINTS = 400
_MOST_SERIES = 200
_SAMPLED_EPOCHS = 24
#: A series is analysed if it has so many epochs, at no longer a step, and its station has this share of them.
_FEWEST_EPOCHS = 16
_LONGEST_STEP_S = 3 * HOUR
_LEAST_COMPLETE = 0.8
#: The length of a segment in Welch's method.
_SEGMENT_SAMPLES = 256

#: Gives a length for each ray, from the rays and their stations' positions.
_AlongRays = Callable[[Delays, Floats], Floats]


def mapping_function(errors: CrossValidationErrors) -> Row | None:
    """Estimate the empirical mapping function (4.55), and fit a / sin E to it (4.56).

    It uses the raw double differences against a satellite above 45°.

    A double difference has the variance σ² (m² + m_high²) / 2, where σ² is that of two rays at the zenith.
    """
    usable = np.flatnonzero(errors.highest_elevation > _HIGH_ELEVATION)
    band = np.degrees(errors.elevation[usable]) // _BIN_DEG
    bins = [usable[rows] for rows in groups(band) if len(rows) >= _LEAST_IN_BIN]

    elevation = np.array([errors.elevation[rows].mean() for rows in bins], float)
    is_high = elevation > _HIGH_ELEVATION
    if is_high.sum() < 2:
        return None

    variance_m2 = np.array([rms(errors.by_method["raw"][rows]) ** 2 for rows in bins])
    high_mapping_squared = np.array([rms(1 / np.sin(errors.highest_elevation[rows])) ** 2 for rows in bins])
    cosecant = 1 / np.sin(elevation)

    # The high bins give σ², and then every bin gives its m.
    zenith_variance_m2 = np.mean((2 * variance_m2 / (cosecant**2 + high_mapping_squared))[is_high])
    mapping = np.sqrt(np.maximum(2 * variance_m2 / zenith_variance_m2 - high_mapping_squared, 0))
    factor = float(mapping @ cosecant / (cosecant @ cosecant))

    points = []
    for elevation_deg, size_m, value in zip(np.degrees(elevation), np.sqrt(variance_m2), mapping, strict=True):
        points.append(
            {
                "elevation": round(float(elevation_deg), 1),
                "rms_mm": millimetres(size_m),
                "value": round(float(value), 3),
            }
        )
    return {"a": round(factor, 3), "points": points}


def variogram(collocation: Predictor) -> Row | None:
    """Tabulate the variance of two stations' difference, and its fit a₀ + a₁ rⁿ, in mm² with r in km.

    Outliers among zenith delays are left out, since one can outweigh all other epochs of a pair. The network
    adjustment has screened the rays.
    """
    data = collocation.data
    if not data.has_rays:
        outliers = collocation.outliers
        is_good = np.ones(len(data.delays), bool)
        is_good[outliers.row[outliers.weight < NOTABLE_WEIGHT]] = False
        data = replace(data, delays=data.delays[is_good])

    measured = Variogram.of(data)
    law = measured.fit()
    if law is None:
        return None

    by_distance = measured.pairs[np.argsort(measured.pairs.distance_km)]
    shown = by_distance[:: 1 + len(by_distance) // _MOST_POINTS]
    points = [
        {"distance_km": round(float(distance_km), 2), "variance_mm2": round(1e6 * float(variance_m2), 2)}
        for distance_km, variance_m2 in zip(shown.distance_km, shown.variance_m2, strict=True)
    ]
    return {"a0": round(1e6 * law.a0, 4), "a1": _four_digits(1e6 * law.a1), "exponent": law.exponent, "points": points}


def time_series(series: StationSeries) -> Row | None:
    """Compute the autocorrelation and spectrum of the residual zenith delay, averaged over stations.

    Also fit two models to it: a Gauss-Markov process and a random walk. Outliers are left out.
    """
    even = _evenly_sampled(series[~series.downweighted])
    if even is None:
        return None
    residual_m, step_s = even
    step_h = step_s / HOUR

    covariance_m2 = _autocovariance(residual_m)
    if not covariance_m2[0] > 0:
        return None
    correlation = covariance_m2 / covariance_m2[0]
    lag_h = np.arange(len(correlation)) * step_s / HOUR

    # A Gauss-Markov process: its time is the lag at which the correlation first falls to 1/e.
    falling = np.minimum.accumulate(correlation)
    correlation_time_h = float(np.interp(-np.exp(-1), -falling, lag_h))

    # A random walk: from the changes in about an hour.
    steps = max(round(HOUR / step_s), 1)
    change_m = residual_m[:, steps:] - residual_m[:, :-steps]
    random_walk = rms(change_m) / np.sqrt(steps * step_h)

    frequencies, densities = _spectrum(residual_m, step_h)
    return {
        "gauss_markov_sigma_mm": millimetres(np.sqrt(covariance_m2[0])),
        "gauss_markov_time_h": round(correlation_time_h, 2),
        "random_walk_mm_per_sqrt_h": millimetres(random_walk),
        "autocorrelation": [
            {"lag_h": round(float(lag), 3), "value": round(float(value), 4)}
            for lag, value in zip(lag_h, correlation, strict=True)
        ],
        "spectrum": [
            {"cycles_per_h": _four_digits(frequency), "mm2_h": _four_digits(1e6 * density)}
            for frequency, density in zip(frequencies[1:], densities[1:], strict=True)
        ],
    }


def _evenly_sampled(series: StationSeries) -> tuple[Floats, float] | None:
    """Resample the nearly complete series evenly and remove their means.

    Return them with the shape (stations, samples), and their step in seconds.
    """
    epochs = np.unique(series.time)
    if len(epochs) < _FEWEST_EPOCHS:
        return None

    step_s = float(np.median(np.diff(epochs)))
    is_mostly_gaps = np.ptp(epochs) > 3 * step_s * len(epochs)
    nearly_whole = [rows for rows in groups(series.station) if len(rows) >= _LEAST_COMPLETE * len(epochs)]
    if step_s > _LONGEST_STEP_S or is_mostly_gaps or not nearly_whole:
        return None

    times = np.arange(epochs[0], epochs[-1] + 1, step_s)
    chosen = nearly_whole[:_MOST_SERIES]
    residual_m = np.array([np.interp(times, series.time[rows], series.residual_m[rows]) for rows in chosen])
    return residual_m - residual_m.mean(axis=1, keepdims=True), step_s


def _autocovariance(series: Floats) -> Floats:
    """Compute the rows' mean autocovariance, for lags of up to half their length.

    Zero padding keeps the transform from wrapping round.
    """
    length = series.shape[1]
    power = abs(np.fft.rfft(series, 2 * length)) ** 2
    lagged_sums = np.fft.irfft(power).mean(axis=0)
    return lagged_sums[: min(length // 2, _MOST_POINTS)] / length


def _spectrum(series: Floats, step_h: float) -> tuple[Floats, Floats]:
    """Estimate the rows' mean one-sided spectral density, by Welch's method with half-overlapping Hann windows."""
    length = min(series.shape[1], _SEGMENT_SAMPLES)
    segments = sliding_window_view(series, length, axis=1)[:, :: length // 2]
    centred = segments - segments.mean(axis=2, keepdims=True)

    taper = np.hanning(length + 1)[:-1]
    power = abs(np.fft.rfft(centred * taper)) ** 2
    density = 2 * step_h * power.mean(axis=(0, 1)) / (taper @ taper)
    return np.fft.rfftfreq(length, step_h), density


def _four_digits(value: float) -> float:
    return float(f"{value:.4g}")


def _double_differences(rays: Predictor, along: _AlongRays) -> tuple[Floats, Floats]:
    """Return baseline lengths in km, and the double differences of any quantity along the rays, at a few epochs."""
    data = rays.data
    batch = data.at_epochs(data.spread_epochs(_SAMPLED_EPOCHS), rays.patches.members[0])

    # The quantity takes the place of the misclosures, in the batch's own copy of them.
    delays = batch.delays[batch.valid]
    batch.delays.value_m[batch.valid] = along(delays, data.sites.position[delays.site])

    # Each pair of stations once.
    stations = np.unique(delays.site[delays.satellite != ZENITH])
    lengths_km = [np.zeros(0)]
    values_m = [np.zeros(0)]
    for number, user in enumerate(stations[:-1]):
        references = stations[number + 1 :]
        differences = UserDifferences(batch, user, references, excluded=np.array([user]))
        scored = differences.scored

        length_km = np.linalg.norm(data.ground_km[references] - data.ground_km[user], axis=1)
        lengths_km.append(np.broadcast_to(length_km, scored.shape)[scored])
        values_m.append((differences.at_user - differences.at_references)[scored])

    value_m = np.concatenate(values_m)
    known = np.isfinite(value_m)
    return np.concatenate(lengths_km)[known], value_m[known]


def model_share(field: Field, series: StationSeries) -> Row:
    """Compute the share of the delay's RMS that the a-priori model removes (Zhang's 3.5)."""

    def whole_delay_m(delays: Delays, position: Floats) -> Floats:
        zenith = field.model.zenith(position, delays.time)
        hydrostatic_mapping, wet_mapping = field.model.mapping(position, delays.time, delays.elevation)
        return delays.value_m + hydrostatic_mapping * zenith.hydrostatic_m + wet_mapping * zenith.wet_m

    shares: Row = {"zenith": None, "double_differences": None}

    # A model that sets the level cannot be tested against it.
    if field.anchor != "model":
        shares["zenith"] = _share_removed(series.ztd_m, series.residual_m)

    if field.slant:
        _, whole_m = _double_differences(field.slant, whole_delay_m)
        _, residual_m = _double_differences(field.slant, lambda delays, _: delays.value_m)
        shares["double_differences"] = _share_removed(whole_m, residual_m)
    return shares


def _share_removed(before_m: Floats, after_m: Floats) -> Row | None:
    if not len(before_m):
        return None
    return {
        "without_model_mm": millimetres(rms(before_m)),
        "with_model_mm": millimetres(rms(after_m)),
        "share": round(1 - rms(after_m) / rms(before_m), 4),
    }


def orbit_error(rays: Predictor, precise: Orbits, broadcast: Orbits) -> list[Row]:
    """Compute what broadcast orbits would add to each baseline's double differences (Zhang's 2.2.4.1)."""

    def range_error_m(delays: Delays, position: Floats) -> Floats:
        times, epoch = np.unique(delays.time, return_inverse=True)
        numbers, column = np.unique(delays.satellite, return_inverse=True)
        satellites = [satellite_label(number) for number in numbers.tolist()]

        true = precise.states(times, satellites).position[epoch, column]
        sent = broadcast.states(times, satellites).position[epoch, column]
        return dot(sent - true, unit(true - position))

    length_km, error_m = _double_differences(rays, range_error_m)
    return [
        {"length_km": round(float(length_km[rows[0]]), 2), "rms_mm": millimetres(rms(error_m[rows]))}
        for rows in groups(length_km)
    ]


def sensitivity(collocation: Predictor, zhang: Covariance, exclude_km: float) -> list[Row]:
    """Find the left-out error with each of Zhang's parameters ten times smaller and larger, at a few epochs."""
    data = collocation.data
    parameters = [POWER_LAW, STATION, SLANT_NOISE] if data.has_rays else [POWER_LAW, STATION]

    rows = []
    for name in parameters:
        for factor in (0.1, 1.0, 10.0):
            changed = replace(zhang, variances=zhang.variances | {name: factor * zhang.variances[name]})
            errors = score_constant(data, collocation.patches, changed, exclude_km, _SAMPLED_EPOCHS // 2)
            if not len(errors):
                continue
            rows.append(
                {
                    "parameter": name,
                    "factor": factor,
                    "rms_mm": millimetres(rms(errors.corrected)),
                    "sigma_mm": millimetres(rms(errors.sigma)),
                }
            )
    return rows


def covariance_terms(collocation: Predictor, since: float = -np.inf) -> list[Row]:
    """Tabulate the sigma of each covariance term through time. For a large network, average over its patches."""
    schedules = collocation.schedules
    starts = np.maximum(schedules[0].starts, max(collocation.data.epochs[0], since))

    rows = []
    for name in schedules[0].covariances[0].variances:
        variances_m2 = [np.mean([schedule.at(start).variances[name] for schedule in schedules]) for start in starts]
        rows.append(
            {
                "term": name,
                "meaning": MEANINGS[name],
                "time": [to_iso(start) for start in starts],
                "sigma_mm": [millimetres(np.sqrt(variance_m2)) for variance_m2 in variances_m2],
            }
        )
    return rows
