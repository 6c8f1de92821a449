"""Zhang's analyses of a network's residual delays (his sections 2.2.4, 3.5, 4.1.2 and 4.3)."""

from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.core.arrays import Floats, dot, groups, rms, unit
from engine.geodesy.time import HOUR, to_iso
from engine.gnss.orbits import Orbits
from engine.gnss.systems import satellite_label
from engine.prediction.collocation import Collocation
from engine.prediction.covariance import Covariance
from engine.prediction.data import ZENITH, Delays
from engine.prediction.field import Field
from engine.prediction.stations import StationSeries
from engine.prediction.terms import MEANINGS, POWER_LAW, SLANT_NOISE, STATION
from engine.prediction.variogram import Variogram
from engine.validation.cross_validation import score_constant
from engine.validation.double_differences import DoubleDifferences
from engine.validation.errors import CrossValidationErrors
from engine.validation.scores import Row, millimetres

_BIN_DEG, _LEAST_IN_BIN = 3, 30
_MOST_POINTS = 400
_SAMPLED_EPOCHS = 24


def mapping_function(errors: CrossValidationErrors) -> Row | None:
    """From raw double differences against a satellite above 45° (4.55), and its fit by a / sin E (4.56).

    Bins above 45°, where every mapping function is the cosecant, give the variance at the zenith.
    """
    usable = np.flatnonzero(errors.highest_elevation > np.radians(45))
    band = np.degrees(errors.elevation[usable]) // _BIN_DEG
    bins = [usable[rows] for rows in groups(band) if len(rows) >= _LEAST_IN_BIN]
    elevation = np.array([errors.elevation[rows].mean() for rows in bins], float)
    if (elevation > np.radians(45)).sum() < 2:
        return None
    variance = np.array([rms(errors.by_method["raw"][rows]) ** 2 for rows in bins])
    highest = np.array([rms(1 / np.sin(errors.highest_elevation[rows])) ** 2 for rows in bins])
    cosecant = 1 / np.sin(elevation)
    at_zenith = np.mean((2 * variance / (cosecant**2 + highest))[elevation > np.radians(45)])
    value = np.sqrt(np.maximum(2 * variance / at_zenith - highest, 0))
    points = [
        {"elevation": round(float(np.degrees(e)), 1), "rms_mm": millimetres(np.sqrt(s)), "value": round(float(v), 3)}
        for e, s, v in zip(elevation, variance, value, strict=True)
    ]
    return {"a": round(float(value @ cosecant / (cosecant @ cosecant)), 3), "points": points}


def variogram(collocation: Collocation) -> Row | None:
    """Variances in mm², with r in km."""
    found = Variogram.of(collocation.data)
    if not (law := found.fit()):
        return None
    pairs = found.pairs[np.argsort(found.pairs.distance_km)][:: 1 + len(found.pairs) // _MOST_POINTS]
    points = [
        {"distance_km": round(float(r), 2), "variance_mm2": round(1e6 * float(v), 2)}
        for r, v in zip(pairs.distance_km, pairs.variance_m2, strict=True)
    ]
    return asdict(replace(law, a0=round(1e6 * law.a0, 4), a1=float(f"{1e6 * law.a1:.4g}"))) | {"points": points}


def time_series(series: StationSeries) -> Row | None:
    """Autocorrelation and spectrum of the residual zenith delay, averaged over stations, and two models of it."""
    epochs = np.unique(series.time)
    step_s = float(np.median(np.diff(epochs))) if len(epochs) >= 16 else np.inf
    if step_s > 3 * HOUR or np.ptp(epochs) > 3 * step_s * len(epochs):
        return None
    grid = np.arange(epochs[0], epochs[-1] + 1, step_s)
    whole = [rows for rows in groups(series.station) if len(rows) >= 0.8 * len(epochs)][:200]
    if not whole:
        return None
    values = np.array([np.interp(grid, series.time[rows], series.residual_m[rows]) for rows in whole])
    values -= values.mean(axis=1, keepdims=True)
    power = abs(np.fft.rfft(values, 2 * len(grid))) ** 2
    covariance = np.fft.irfft(power).mean(axis=0)[: min(len(grid) // 2, _MOST_POINTS)] / len(grid)
    if not covariance[0] > 0:
        return None
    correlation = covariance / covariance[0]
    lag_h = np.arange(len(covariance)) * step_s / HOUR
    falling = np.minimum.accumulate(correlation)
    hour = max(round(HOUR / step_s), 1)
    frequency, density = _spectrum(values, step_s / HOUR)
    return {
        "gauss_markov_sigma_mm": millimetres(np.sqrt(covariance[0])),
        "gauss_markov_time_h": round(float(np.interp(-np.exp(-1), -falling, lag_h)), 2),
        "random_walk_mm_per_sqrt_h": millimetres(
            rms(values[:, hour:] - values[:, :-hour]) / np.sqrt(hour * step_s / HOUR)
        ),
        "autocorrelation": [
            {"lag_h": round(float(t), 3), "value": round(float(c), 4)} for t, c in zip(lag_h, correlation, strict=True)
        ],
        "spectrum": [
            {"cycles_per_h": float(f"{f:.4g}"), "mm2_h": float(f"{1e6 * d:.4g}")}
            for f, d in zip(frequency[1:], density[1:], strict=True)
        ],
    }


def _spectrum(series: Floats, step_h: float) -> tuple[Floats, Floats]:
    """The mean one-sided density of the rows, by Welch's method with half-overlapping Hann windows."""
    length = min(series.shape[1], 256)
    pieces = sliding_window_view(series, length, axis=1)[:, :: length // 2]
    taper = np.hanning(length + 1)[:-1]
    power = abs(np.fft.rfft((pieces - pieces.mean(axis=2, keepdims=True)) * taper)) ** 2
    return np.fft.rfftfreq(length, step_h), 2 * step_h * power.mean(axis=(0, 1)) / (taper @ taper)


def _differenced(rays: Collocation, along: Callable[[Delays, Floats], Floats]) -> tuple[Floats, Floats]:
    """Baseline lengths in km, and the double differences of any quantity along the rays, at a few epochs."""
    data, members = rays.data, rays.patches.members[0]
    batch = data.batch(np.arange(0, len(data.epochs), -(-len(data.epochs) // _SAMPLED_EPOCHS)), members)
    delays = batch.delays[batch.valid]
    batch.delays.value_m[batch.valid] = along(delays, data.sites.position[delays.site])
    stations = np.unique(delays.site[delays.satellite != ZENITH])
    lengths = [np.zeros(0)]
    values = [np.zeros(0)]
    for k, user in enumerate(stations[:-1]):
        pairs = DoubleDifferences(batch, user, stations[k + 1 :], stations[k : k + 1])
        length_km = np.linalg.norm(data.ground_km[stations[k + 1 :]] - data.ground_km[user], axis=1)
        lengths.append(np.broadcast_to(length_km, pairs.scored.shape)[pairs.scored])
        values.append((pairs.at_user - pairs.at_references)[pairs.scored])
    known = np.isfinite(np.concatenate(values))
    return np.concatenate(lengths)[known], np.concatenate(values)[known]


def model_share(field: Field, series: StationSeries) -> Row:
    """The share of the delay's RMS that the a-priori model removes (Zhang's 3.5)."""

    def whole(delays: Delays, position: Floats) -> Floats:
        zenith = field.model.zenith(position, delays.time)
        hydrostatic, wet = field.model.mapping(position, delays.time, delays.elevation)
        return delays.value_m + hydrostatic * zenith.hydrostatic_m + wet * zenith.wet_m

    def share(before: Floats, after: Floats) -> Row | None:
        removed = {"share": round(1 - rms(after) / rms(before), 4)} if len(before) else None
        return removed and {
            "without_model_mm": millimetres(rms(before)),
            "with_model_mm": millimetres(rms(after)),
            **removed,
        }

    differences = field.slant and share(
        _differenced(field.slant, whole)[1], _differenced(field.slant, lambda r, _: r.value_m)[1]
    )
    return {
        "zenith": None if field.anchor == "model" else share(series.ztd_m, series.residual_m),
        "double_differences": differences,
    }


def orbit_error(rays: Collocation, precise: Orbits, broadcast: Orbits) -> list[Row]:
    """What broadcast orbits would add to each baseline's double differences (Zhang's 2.2.4.1)."""

    def along(delays: Delays, position: Floats) -> Floats:
        times, epoch = np.unique(delays.time, return_inverse=True)
        numbers, column = np.unique(delays.satellite, return_inverse=True)
        names = [satellite_label(number) for number in numbers.tolist()]
        true, sent = (orbits.states(times, names).position[epoch, column] for orbits in (precise, broadcast))
        return dot(sent - true, unit(true - position))

    length_km, error = _differenced(rays, along)
    return [
        {"length_km": round(float(length_km[rows[0]]), 2), "rms_mm": millimetres(rms(error[rows]))}
        for rows in groups(length_km)
    ]


def sensitivity(collocation: Collocation, zhang: Covariance, exclude_km: float) -> list[Row]:
    """The left-out error with each of Zhang's parameters ten times smaller and larger, at a few epochs."""
    rows = []
    for name in (POWER_LAW, STATION, SLANT_NOISE)[: 3 if collocation.data.has_rays else 2]:
        for factor in (0.1, 1.0, 10.0):
            changed = replace(zhang, variances=zhang.variances | {name: factor * zhang.variances[name]})
            errors = score_constant(collocation.data, collocation.patches, changed, exclude_km, _SAMPLED_EPOCHS // 2)
            if len(errors):
                rows.append(
                    {
                        "parameter": name,
                        "factor": factor,
                        "rms_mm": millimetres(rms(errors.corrected)),
                        "sigma_mm": millimetres(rms(errors.sigma)),
                    }
                )
    return rows


def covariance_terms(collocation: Collocation) -> list[Row]:
    """The size of each term of the run's covariance through time; of a large network, the mean over its patches."""
    first = collocation.schedules[0]
    starts = np.maximum(first.starts, collocation.data.epochs[0])
    return [
        {
            "term": name,
            "meaning": MEANINGS[name],
            "time": [to_iso(start) for start in starts],
            "sigma_mm": [
                millimetres(np.sqrt(np.mean([s.at(t).variances[name] for s in collocation.schedules]))) for t in starts
            ],
        }
        for name in first.covariances[0].variances
    ]
