"""The weather in a table: its pressure, of whichever kind, its temperature, and its humidity in whichever form."""

import numpy as np

from engine.atmosphere.humidity import from_relative_humidity, from_wet_bulb, saturation_hpa
from engine.atmosphere.weather import Weather
from engine.core.arrays import Floats, Texts
from engine.core.errors import quoted
from engine.formats.tables.quantities import says_at_sensor
from engine.formats.tables.table import Table

#: The forms of humidity, the most direct first.
_HUMIDITIES = ("vapour_pressure", "dew_point", "humidity", "wet_bulb")
_REDUCED = ("altimeter", "sea_level_pressure")


def has_weather(table: Table) -> bool:
    return any(map(table.has, ("pressure", "temperature", *_REDUCED)))


def read_air(table: Table) -> tuple[Floats, Floats, Floats]:
    """Return the pressure, temperature and vapour pressure."""
    pressure_hpa = table.values("pressure")
    temperature_k = table.values("temperature")
    surrounding_hpa = np.nan_to_num(pressure_hpa, nan=1000.0)

    # A second form of humidity fills the gaps of the first.
    vapour_hpa = np.full(len(table), np.nan)
    for number, role in enumerate(filter(table.has, _HUMIDITIES)):
        if np.isfinite(vapour_hpa).all():
            break
        values = table.values(role, count=number == 0)
        if role == "dew_point":
            values = saturation_hpa(np.where(values > temperature_k + 2, np.nan, values))
        elif role == "humidity":
            values = from_relative_humidity(values, temperature_k, surrounding_hpa)
        elif role == "wet_bulb":
            values = from_wet_bulb(values, temperature_k, surrounding_hpa)
        vapour_hpa = np.where(np.isnan(vapour_hpa) & (values >= 0), values, vapour_hpa)
    return pressure_hpa, temperature_k, vapour_hpa


def read_weather(table: Table, sites: Texts, times: Floats) -> Weather:
    """Return the rows that have a time, and a pressure or a temperature."""
    weather = Weather(sites, times, _positions(table), *read_air(table))
    weather.pressure_hpa[weather.pressure_hpa < 150] = np.nan
    _take_reduced_pressures(table, weather)
    _note_assumptions(table)

    # A height with no position is the barometer's, at the station of that name.
    if np.isnan(weather.position).all() and any(map(table.has, ("height", "altitude", "elevation"))):
        heights = weather.height_m if table.has("height") else weather.altitude_m
        heights[:] = table.heights()

    measured = [weather.pressure_hpa, weather.temperature_k, weather.sea_level_hpa, weather.altimeter_hpa]
    return weather[np.isfinite(times) & np.isfinite(measured).any(axis=0)]


def _positions(table: Table) -> Floats:
    """Read the barometers' positions.

    Latitude and longitude are of no use without a height, unless the user gives the place.
    """
    has_height = any(map(table.has, ("height", "altitude", "elevation", "x")))
    if not has_height and {"position", "site"} & table.document.hints.keys():
        return np.full((len(table), 3), np.nan)
    return table.positions()


def _take_reduced_pressures(table: Table, weather: Weather) -> None:
    """Read the pressures that are reduced to sea level, for the rows that lack a station pressure."""
    level = table.document.hints.get("pressure_level", "station").lower()
    if level not in ("station", "sea"):
        raise table.error(f"The pressure level {quoted(level)} is not known.", "Give station or sea.")
    if level == "sea" and _may_be_reduced(table):
        weather.sea_level_hpa[:] = np.where(weather.pressure_hpa > 850, weather.pressure_hpa, np.nan)
        weather.pressure_hpa[:] = np.nan

    for role, column in zip(_REDUCED, (weather.altimeter_hpa, weather.sea_level_hpa), strict=True):
        lacking = np.isnan(weather.pressure_hpa) & np.isnan(weather.altimeter_hpa)
        if table.has(role) and lacking.any():
            column[lacking] = table.values(role, count=not table.has("pressure"))[lacking]

    is_reduced = np.isfinite(weather.altimeter_hpa) | np.isfinite(weather.sea_level_hpa)
    if is_reduced.any() and np.isnan(weather.pressure_hpa).all():
        table.document.warn(
            "Its pressure is reduced to sea level. A run carries it back to the site's height, "
            "but the pressure at the sensor is better."
        )


def _may_be_reduced(table: Table) -> bool:
    """Tell whether nothing in the table says that its column of pressure is the barometer's own."""
    if not table.has("pressure") or table.is_from_a_service or any(map(table.has, _REDUCED)):
        return False
    return not says_at_sensor(table.heading("pressure"))


def _note_assumptions(table: Table) -> None:
    """Record what had to be guessed. `engine.inputs.checks` knows the site's height and season, and judges it."""
    assumed = table.document.assumed
    if _may_be_reduced(table) and "pressure_level" not in table.document.hints:
        assumed["pressure"] = "station"
    if table.has("temperature") and not table.states_unit("temperature"):
        assumed["temperature"] = table.unit("temperature")
        assumed["humidity"] = next(filter(table.has, _HUMIDITIES), "")
