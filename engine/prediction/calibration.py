"""Find coefficients for a radiometer that gives only brightness temperatures."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from engine.atmosphere.model import Model
from engine.atmosphere.radiometer import Radiometry, Retrieval, following_weather, zenith_wet_m
from engine.atmosphere.soundings import Sounding
from engine.core.arrays import Floats, Ints, groups, labels
from engine.gnss.points import Points
from engine.prediction.field import Field

#: A sounding calibrates the samples within this time and distance of its launch.
_NEAR_S, _NEAR_M = 1800.0, 50_000.0
#: The fewest soundings that give a slope, and the fewest that also give its change with the weather.
_FOR_SLOPE, _FOR_WEATHER = 3, 20
_MOST_COMPARED = 1000

#: Gives the zenith wet delay where it is known among the samples, and the number of soundings behind it.
Known = Callable[[Radiometry], tuple[Floats, int]]


def from_soundings(soundings: Sequence[Sounding]) -> Known:
    def known(samples: Radiometry) -> tuple[Floats, int]:
        wet_m, used = np.full(len(samples), np.nan), 0
        for sounding in soundings:
            if np.linalg.norm(samples.position[0] - sounding.position) < _NEAR_M:
                near = abs(samples.time - sounding.time) < _NEAR_S
                wet_m[near], used = sounding.column.wet_m, used + bool(near.any())
        return wet_m if used >= _FOR_SLOPE else np.nan * wet_m, used

    return known


def from_gnss(field: Field) -> Known:
    def known(samples: Radiometry) -> tuple[Floats, int]:
        wet_m = np.full(len(samples), np.nan)
        rows = np.flatnonzero(field.zenith.covers(samples.time))
        if len(rows := rows[:: 1 + len(rows) // _MOST_COMPARED]):
            wet_m[rows] = field.predict(Points.zenith(samples.time[rows], samples.position[rows])).zwd_m
        return wet_m, 0

    return known


def calibrated(
    samples: Radiometry, given: Retrieval | None, known: Known, model: Model, source: str, note: Callable[[str], None]
) -> Radiometry:
    """With a wet delay for each instrument and pair of channels that had none, if known delays give coefficients."""
    wet_m = samples.wet_m.copy()
    for rows in _lacking(samples, given):
        own = samples[rows]
        known_m, soundings = known(own)
        if not (retrieval := Retrieval.fit(own, known_m)):
            continue
        zenith_m = retrieval.zenith_wet_m(own)
        values = ",".join(f"{v:.5g}" for v in (*retrieval.frequencies_ghz, *retrieval.coefficients_m))
        message = f"{own.site[0]}: the radiometer's coefficients were fitted to {source}: retrieval={values}."
        if soundings >= _FOR_WEATHER:
            air = model.site(own.position, own.time).air
            zenith_m = following_weather(zenith_m, known_m, air.pressure_hpa, air.temperature_k)
            message += " They also follow the surface weather."
        wet_m[rows] = zenith_m * own.air_mass
        note(message)
    return replace(samples, wet_m=wet_m)


def report_uncalibrated(samples: Radiometry, given: Retrieval | None, warn: Callable[[str], None]) -> None:
    for row in (rows[0] for rows in _lacking(samples, given)):
        first, second = samples.frequencies_ghz[row]
        warn(
            f"{samples.site[row]}: the radiometer was not used, "
            f"as it has no coefficients for {first:g} and {second:g} GHz "
            "and nothing to fit them to. Give them with the option retrieval, or add three soundings from its site."
        )


def _lacking(samples: Radiometry, given: Retrieval | None) -> list[Ints]:
    bare = samples.usable & np.isfinite(samples.frequencies_ghz[:, 0])
    instruments = [
        np.flatnonzero(bare)[rows] for rows in groups(labels(samples.site[bare], *samples.frequencies_ghz[bare].T))
    ]
    return [rows for rows in instruments if np.isnan(zenith_wet_m(samples[rows], 270.0, given)).all()]
