"""Find coefficients for a radiometer that gives only brightness temperatures."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import groups, labels
from engine.atmosphere.radiometer import Radiometry, Retrieval, zenith_wet_m
from engine.atmosphere.soundings import Sounding
from engine.formats.points import Points
from engine.prediction.field import Field

#: A sounding calibrates the samples within this time and distance of its launch.
_NEAR_S, _NEAR_M = 1800.0, 50_000.0
Fitter = Callable[[Radiometry], Retrieval | None]


def to_soundings(soundings: Sequence[Sounding]) -> Fitter:
    def fit(samples: Radiometry) -> Retrieval | None:
        wet_m, used = np.full(len(samples), np.nan), 0
        for sounding in soundings:
            near = (abs(samples.time - sounding.time) < _NEAR_S) & (
                np.linalg.norm(samples.position[0] - sounding.position) < _NEAR_M
            )
            wet_m[near], used = sounding.column.wet_m, used + bool(near.any())
        return Retrieval.fit(samples, wet_m) if used >= 3 else None

    return fit


def to_gnss(field: Field) -> Fitter:
    def fit(samples: Radiometry) -> Retrieval | None:
        samples = samples[field.zenith.covers(samples.time)][:: 1 + len(samples) // 1000]
        return (
            Retrieval.fit(samples, field.predict(Points.zenith(samples.time, samples.position)).zwd_m)
            if len(samples)
            else None
        )

    return fit


def calibrated(
    samples: Radiometry, given: Retrieval | None, fitter: Fitter, source: str, note: Callable[[str], None]
) -> Radiometry:
    """With a wet delay for each instrument and pair of channels that had none and that the fitter can fit."""
    wet_m = samples.wet_m.copy()
    for rows in _lacking(samples, given):
        if retrieval := fitter(samples[rows]):
            wet_m[rows] = retrieval.zenith_wet_m(samples[rows]) * samples[rows].air_mass
            values = ",".join(f"{v:.5g}" for v in (*retrieval.frequencies_ghz, *retrieval.coefficients_m))
            note(f"{samples.site[rows[0]]}: the radiometer's coefficients were fitted to {source}: retrieval={values}.")
    return replace(samples, wet_m=wet_m)


def report_uncalibrated(samples: Radiometry, given: Retrieval | None, warn: Callable[[str], None]) -> None:
    for row in (rows[0] for rows in _lacking(samples, given)):
        first, second = samples.frequencies_ghz[row]
        warn(
            f"{samples.site[row]}: the radiometer was not used, "
            f"as it has no coefficients for {first:g} and {second:g} GHz "
            "and nothing to fit them to. Give them with the option retrieval, or add three soundings from its site."
        )


def _lacking(samples: Radiometry, given: Retrieval | None) -> list:
    bare = samples.usable & np.isfinite(samples.frequencies_ghz[:, 0])
    instruments = [
        np.flatnonzero(bare)[rows] for rows in groups(labels(samples.site[bare], *samples.frequencies_ghz[bare].T))
    ]
    return [rows for rows in instruments if np.isnan(zenith_wet_m(samples[rows], 270.0, given)).all()]
