"""What a table holds, told by its columns: coordinates, weather, radiometer, soundings, delays or points."""

from typing import Any

import numpy as np

from engine.atmosphere.humidity import from_relative_humidity, from_wet_bulb, saturation_hpa
from engine.atmosphere.radiometer import Radiometry, vapour_channels
from engine.atmosphere.soundings import Sounding
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats, groups, labels
from engine.core.errors import listed, quoted
from engine.formats.instruments.igra import usable_soundings
from engine.formats.products.rows import zenith_delays
from engine.formats.tables.points import read_points
from engine.formats.tables.table import Table
from engine.geodesy.wmo import wmo_station
from engine.gnss.stations import Coordinates

_HUMIDITIES = ("vapour_pressure", "dew_point", "humidity", "wet_bulb")


def read_table(table: Table) -> tuple[str, list[Any]]:
    """The table's kind and contents."""
    if not len(table):
        raise table.error("The table has a header and no rows.", "Export it again.")
    weather = table.has("pressure") or table.has("temperature") or table.has("sea_level_pressure")
    if table.has("ztd") or table.has("zhd", "zwd"):
        return "zenith", [_zenith_delays(table)]
    if table.has("zwd") or table.has("water") or len(table.channels()[0]):
        return "radiometer", [_radiometry(table), *([_weather(table)] if weather else [])]
    if table.has("pressure", "temperature") and _is_profile(table):
        return "soundings", _soundings(table)
    if weather:
        return "weather", [_weather(table)]
    placed = table.has("x", "y", "z") or table.has("latitude", "longitude")
    if placed and table.has("station") and not table.has("time"):
        return "coordinates", [_coordinates(table)]
    if placed and table.has_times:
        return "points", [read_points(table)]
    raise table.error(
        f"The columns {listed(map(quoted, table.headings))} make no table that TropNet knows.",
        "Compare it with the templates on the upload page, or say what its columns are with hints such as ztd_column.",
    )


def _coordinates(table: Table) -> Coordinates:
    coordinates = Coordinates(table.sites(), table.positions())
    known = np.isfinite(coordinates.position).all(axis=1) & (coordinates.name != "")
    if not known.any():
        raise table.error(
            "No row has a name and a place on the Earth's surface.", "Give degrees, or X, Y and Z in metres."
        )
    table.document.left_out(table.lines[~known].tolist(), "row", "without a name and a place on the Earth's surface")
    return coordinates[known]


def _timed(table: Table) -> Floats:
    times = table.times()
    table.document.left_out(table.lines[np.isnan(times)].tolist(), "row", "whose time cannot be read")
    return times


def _zenith_delays(table: Table) -> ZenithDelays:
    like = "ztd" if table.has("ztd") else "zhd"
    total, hydrostatic, wet, sigma, east, north = (
        table.values(role, like if role != like else "", count=False)
        for role in ("ztd", "zhd", "zwd", "sigma", "gradient_east", "gradient_north")
    )
    return zenith_delays(
        table.document,
        table.lines,
        table.sites(),
        table.times(),
        position=table.positions(),
        total_m=total if table.has("ztd") else hydrostatic + wet,
        sigma_m=sigma,
        hydrostatic_m=hydrostatic if table.has("zhd") else total - wet,
        gradient_m=np.column_stack([east, north]),
    )


def _air(table: Table) -> tuple[Floats, Floats, Floats]:
    """Pressure, temperature and vapour pressure."""
    pressure = table.values("pressure")
    temperature = table.values("temperature")
    role = next(filter(table.has, _HUMIDITIES), "vapour_pressure")
    humidity = table.values(role)
    surrounding = np.nan_to_num(pressure, nan=1000.0)
    if role == "dew_point":
        humidity = saturation_hpa(np.where(humidity > temperature + 2, np.nan, humidity))
    elif role == "humidity":
        humidity = from_relative_humidity(humidity, temperature, surrounding)
    elif role == "wet_bulb":
        humidity = from_wet_bulb(humidity, temperature, surrounding)
    return pressure, temperature, np.where(humidity >= 0, humidity, np.nan)


def _weather(table: Table) -> Weather:
    if table.has("sea_level_pressure") and not table.has("pressure"):
        table.document.warn("Its pressure is reduced to sea level, and was left out. Give the pressure at the sensor.")
    weather = Weather(table.sites(), _timed(table), table.positions(), *_air(table))
    weather.pressure_hpa[weather.pressure_hpa < 150] = np.nan
    return weather[np.isfinite(weather.time) & ~(np.isnan(weather.pressure_hpa) & np.isnan(weather.temperature_k))]


def _radiometry(table: Table) -> Radiometry:
    given: dict[str, Any] = {
        "position": table.positions(),
        "wet_m": table.values("zwd"),
        "water_m": table.values("water"),
    }
    frequencies, brightness = table.channels()
    if pair := vapour_channels(frequencies):
        given |= {"frequencies_ghz": frequencies[pair], "brightness_k": brightness[:, pair]}
    elif not (table.has("zwd") or table.has("water")):
        raise table.error(
            f"The channels at {listed(frequencies)} GHz are not a pair for water vapour.",
            "Give one between 20 and 25 GHz and one between 29 and 37 GHz, headed as Tb23.8.",
        )
    if table.has("elevation"):
        given["elevation"] = np.nan_to_num(table.values("elevation"))
    if table.has("rain"):
        words = np.isin(np.char.lower(table.cells("rain")), ["y", "yes", "true", "rain"])
        given["rain"] = words | (table.values("rain", count=False) > 0)
    samples = Radiometry.of(table.sites(), _timed(table), **given)
    measured = np.isfinite(samples.wet_m) | np.isfinite(samples.water_m) | (samples.brightness_k > 0).all(axis=1)
    return samples[np.isfinite(samples.time) & measured]


def _is_profile(table: Table) -> bool:
    """Whether pressure falls far within one site and time, as under a balloon and nowhere else."""
    pressure = table.values("pressure", count=False)
    if not (pressure < 0.6 * np.nanmax(pressure, initial=0)).any():
        return False
    ascents = labels(table.sites(), np.nan_to_num(table.times()))
    return bool(np.median(np.bincount(ascents)[ascents]) >= 4)


def _soundings(table: Table) -> list[Sounding]:
    sites = table.sites()
    times = _timed(table)
    pressure, temperature, vapour = _air(table)
    heights = table.heights() if table.has("height") or table.has("altitude") else np.full(len(table), np.nan)
    latitude = table.values("latitude")
    longitude = table.values("longitude")
    found, lines = [], []
    for rows in groups(labels(sites, np.nan_to_num(times))):
        rows = rows[np.isfinite(pressure + temperature + times)[rows]]
        if len(rows):
            lowest = rows[pressure[rows].argmax()]
            place = (latitude[lowest], longitude[lowest])
            place = place if np.isfinite(place).all() else wmo_station(sites[lowest]) or place
            levels = heights[rows], pressure[rows], temperature[rows], vapour[rows]
            found.append(Sounding.from_levels(str(sites[lowest]), times[lowest], place, *levels))
            lines.append(table.lines[rows[0]])
    return usable_soundings(table.document, found, lines)
