"""Test measured weather before anything uses it.

Each site is compared with the average atmosphere for its place, height and season, then each quantity with the
others, and then the site with its neighbours. What is impossible is left out, with the likely cause.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.atmosphere.humidity import ZERO_CELSIUS, saturation_hpa
from engine.atmosphere.model import average_atmosphere
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Bools, Floats, groups
from engine.core.errors import Warn, counted
from engine.formats.identify import Reading
from engine.geodesy.geoid import above_sea_level
from engine.geodesy.time import DAY, HOUR
from engine.inputs.checks.sea_level import check_for_sea_level, restore_station_pressure
from engine.inputs.checks.series import looks_reduced, spikes
from engine.inputs.checks.units import COLDEST_K, HOTTEST_K, check_temperature_unit
from engine.inputs.checks.weather_network import check_against_neighbours
from engine.inputs.completeness import Interval, weather_covers, weather_of_other_times

#: No hourly sample stands this far from those on both sides of it.
_SPIKE_HPA, _SPIKE_K = 8.0, 15.0
#: A dew point of 35 °C, about the highest on record.
_MOST_VAPOUR_HPA = 57.0


def checked_weather(
    files: Sequence[tuple[Reading, Weather]], delays: ZenithDelays | None, warn: Warn, span: Interval | None = None
) -> tuple[Weather, Weather]:
    """Run all the tests, and return the weather on the ground and that of aircraft. Every sample needs a position.

    Of a site that covers none of the GNSS data's `span`, the warning says that and nothing else. Its samples are kept,
    since studies of soundings and radiometers may use them.
    """
    if not (files and span):
        return _tested(files, delays, warn)

    weather = Weather.join([part for _, part in files])
    is_of_other_time = np.zeros(len(weather), bool)
    for rows in groups(weather.site):
        is_of_other_time[rows] = not weather_covers((weather.time[rows].min(), weather.time[rows].max()), span)
    if not is_of_other_time.any():
        return _tested(files, delays, warn)

    names = np.unique(weather.site[is_of_other_time])
    times = weather.time[is_of_other_time]
    warn(str(weather_of_other_times(names.tolist(), (times.min(), times.max()), span)))

    in_time = [(reading, part[~np.isin(part.site, names)]) for reading, part in files]
    of_other_time = [(reading, part[np.isin(part.site, names)]) for reading, part in files]
    ground, airborne = zip(_tested(in_time, delays, warn), _tested(of_other_time, None, lambda _: None), strict=True)
    return Weather.join(ground), Weather.join(airborne)


def _tested(
    files: Sequence[tuple[Reading, Weather]], delays: ZenithDelays | None, warn: Warn
) -> tuple[Weather, Weather]:
    files = [(reading, weather) for reading, weather in files if len(weather)]
    if not files:
        return Weather.none(), Weather.none()

    parts = [check_temperature_unit(weather, reading.assumed, warn) for reading, weather in files]
    weather = Weather.join(parts)

    # The name of each sample's file, where nothing in that file says that its pressure is the sensor's own.
    doubted = [reading.name if "pressure" in reading.assumed else "" for reading, _ in files]
    doubted_file = np.repeat(doubted, [len(part) for part in parts])

    flying = is_airborne(weather)
    ground = believable_weather(weather[~flying], warn)
    ground = restore_station_pressure(ground, warn)
    ground = check_for_sea_level(ground, weather.pressure_hpa[~flying], doubted_file[~flying], delays, warn)
    return check_against_neighbours(ground, warn), weather[flying]


def is_airborne(weather: Weather) -> Bools:
    """Find the samples of sites whose pressure changes by 60 hPa within an hour. No storm does that."""
    flying = np.zeros(len(weather), bool)
    for rows in groups(weather.site):
        known = rows[np.isfinite(weather.pressure_hpa[rows])]
        if not len(known) or np.ptp(weather.pressure_hpa[known]) <= 60:
            continue
        for hour in groups(weather.time[known] // HOUR):
            low_hpa, high_hpa = np.quantile(weather.pressure_hpa[known[hour]], [0.05, 0.95])
            if len(hour) > 20 and high_hpa - low_hpa > 60:
                flying[rows] = True
    return flying


def believable_weather(weather: Weather, warn: Warn) -> Weather:
    """Blank the values that no weather at the sensor's place, height and season would give."""
    usual = average_atmosphere(weather.position, weather.time).air
    pressure_hpa = weather.pressure_hpa.copy()
    temperature_k = weather.temperature_k.copy()
    vapour_hpa = weather.vapour_hpa.copy()

    for rows in groups(weather.site):
        rows = rows[np.argsort(weather.time[rows], kind="stable")]
        site = weather[rows]
        pressure_hpa[rows] = _believable_pressure(site, usual.pressure_hpa[rows], warn)
        temperature_k[rows] = _believable_temperature(site, usual.temperature_k[rows], warn)
        vapour_hpa[rows] = _believable_vapour(site, temperature_k[rows], warn)

    return replace(weather, pressure_hpa=pressure_hpa, temperature_k=temperature_k, vapour_hpa=vapour_hpa)


def _believable_pressure(site: Weather, usual_hpa: Floats, warn: Warn) -> Floats:
    known = np.isfinite(site.pressure_hpa)
    if not known.any():
        return site.pressure_hpa

    median_hpa = float(np.median(site.pressure_hpa[known]))
    excess_hpa = float(np.median(site.pressure_hpa[known] - usual_hpa[known]))
    is_reduced = looks_reduced(median_hpa, excess_hpa)
    if is_reduced or abs(excess_hpa) > 70:
        cause = "It seems reduced to sea level: give it as measured, or give the hint pressure_level=sea."
        if not is_reduced:
            cause = "Check its unit and the site's height."
        warn(
            f"{site.site[0]}: a pressure of {median_hpa:.0f} hPa is not believable "
            f"{above_sea_level(site.position[0]):.0f} m above sea level, "
            f"where {np.median(usual_hpa[known]):.0f} is usual, so it was left out. {cause}"
        )
        return np.full(len(site), np.nan)

    # The air's tide alone moves a barometer by a hectopascal twice a day.
    if known.sum() > 12 and np.ptp(site.time[known]) > 2 * DAY and np.ptp(site.pressure_hpa[known]) == 0:
        warn(
            f"{site.site[0]}: its pressure stays at {median_hpa:g} hPa for days, so it was left out. "
            "The barometer is stuck, or the value is a default."
        )
        return np.full(len(site), np.nan)

    return _without_spikes(site, site.pressure_hpa, _SPIKE_HPA, "pressure", warn)


def _believable_temperature(site: Weather, usual_k: Floats, warn: Warn) -> Floats:
    known = np.isfinite(site.temperature_k)
    if not known.any():
        return site.temperature_k

    excess_k = np.median(site.temperature_k[known] - usual_k[known])
    if not COLDEST_K < excess_k < HOTTEST_K:
        cause = (
            "It may be in °F or in tenths of a degree" if excess_k > 0 else "It may be tenths of °C, or another column"
        )
        warn(
            f"{site.site[0]}: a temperature of {np.median(site.temperature_k[known]) - ZERO_CELSIUS:.0f} °C is not "
            f"believable where {np.median(usual_k[known]) - ZERO_CELSIUS:.0f} °C is usual for the season, so it was "
            f"left out with its humidity. {cause}: a table takes the hint temperature_unit."
        )
        return np.full(len(site), np.nan)

    return _without_spikes(site, site.temperature_k, _SPIKE_K, "temperature", warn)


def _believable_vapour(site: Weather, temperature_k: Floats, warn: Warn) -> Floats:
    """Blank humidity that is impossible, or that was computed from a temperature that has been left out."""
    is_orphan = np.isnan(temperature_k) & np.isfinite(site.temperature_k)
    vapour_hpa = np.where(is_orphan, np.nan, site.vapour_hpa)
    relative = vapour_hpa / saturation_hpa(temperature_k)
    known = np.isfinite(relative)

    if known.any() and np.median(relative[known]) < 0.012:
        warn(
            f"{site.site[0]}: a relative humidity of {100 * np.median(relative[known]):.1f} % was left out. "
            "The sensor is dead, or the values are fractions: a table takes the hint humidity_unit."
        )
        return np.full(len(site), np.nan)

    # Sensors read a few per cent over saturation in fog.
    too_wet = (relative > 1.15) | (vapour_hpa > _MOST_VAPOUR_HPA)
    if too_wet.any():
        warn(
            f"{site.site[0]}: left out {counted(int(too_wet.sum()), 'value')} of humidity, as more than the air can "
            "hold. Check its unit and its column."
        )
    return np.where(too_wet, np.nan, vapour_hpa)


def _without_spikes(site: Weather, values: Floats, limit: float, noun: str, warn: Warn) -> Floats:
    """Blank the samples that are far from the median of the five around them."""
    rows = np.flatnonzero(np.isfinite(values))
    spike_rows = rows[spikes(site.time[rows], values[rows], limit, samples=5, longest_s=4.5 * HOUR)]
    if not len(spike_rows):
        return values

    count = counted(len(spike_rows), "value")
    warn(f"{site.site[0]}: left out {count} of {noun} far from those just before and after.")
    cleaned = values.copy()
    cleaned[spike_rows] = np.nan
    return cleaned
