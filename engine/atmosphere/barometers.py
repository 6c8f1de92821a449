"""Barometers, checked against the weather model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from engine.atmosphere.background import Background
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith import saastamoinen_hydrostatic
from engine.core.arrays import groups
from engine.geodesy.frames import to_geodetic
from engine.geodesy.geoid import above_sea_level

#: What a sound barometer is off by, its height's error included.
BAROMETER_SIGMA_HPA = 0.5
#: A barometer whose usual difference from the model is more sigmas than this is wrong.
_MOST_SIGMAS = 3.0
_METRES_PER_HPA = 8.4


def checked_barometers(weather: Weather, background: Background | None, warn: Callable[[str], None]) -> Weather:
    """Without the pressures of each site that stands well off the weather model.

    A site is judged by its median, so that a storm which the model misses does not condemn it. Where the model
    bears a site out, that settles any doubt of whether its pressure is reduced to sea level.
    """
    if background is None or not len(weather):
        return weather

    model = background.zenith(weather.position, weather.time)
    can_compare = np.isfinite(weather.pressure_hpa) & (model.weight > 0.999)
    per_hpa = saastamoinen_hydrostatic(1.0, to_geodetic(weather.position).latitude, above_sea_level(weather.position))

    pressure_hpa = weather.pressure_hpa.copy()
    doubt_hpa = weather.pressure_sigma_hpa.copy()
    for site_rows in groups(weather.site):
        rows = site_rows[can_compare[site_rows]]
        if not len(rows):
            continue

        model_hpa = model.hydrostatic_m[rows] / model.weight[rows] / per_hpa[rows]
        offset_hpa = float(np.median(weather.pressure_hpa[rows] - model_hpa))
        model_sigma_hpa = np.median(model.hydrostatic_sigma_m[rows] / per_hpa[rows])
        if abs(offset_hpa) <= _MOST_SIGMAS * np.hypot(model_sigma_hpa, BAROMETER_SIGMA_HPA):
            doubt_hpa[site_rows] = np.minimum(doubt_hpa[site_rows], np.hypot(model_sigma_hpa, offset_hpa))
            continue

        pressure_hpa[site_rows] = np.nan
        warn(
            f"{weather.site[rows[0]]}: its barometer reads {abs(offset_hpa):.1f} hPa "
            f"{'more' if offset_hpa > 0 else 'less'} than the weather model, so its pressures were left out. "
            f"A height that is {_METRES_PER_HPA * abs(offset_hpa):.0f} m off would do that: check the sensor's height, "
            "whether that is above the ellipsoid or the sea, and that the pressure is not reduced to sea level."
        )
    return replace(weather, pressure_hpa=pressure_hpa, pressure_sigma_hpa=doubt_hpa)
