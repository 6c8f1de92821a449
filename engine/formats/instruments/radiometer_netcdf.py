"""Radiometer files in netCDF, with the variable names of E-PROFILE, Cloudnet and ARM."""

import re
from itertools import chain
from typing import Any

import numpy as np

from engine.atmosphere.humidity import from_relative_humidity
from engine.atmosphere.radiometer import Radiometry, vapour_channels
from engine.atmosphere.weather import Weather
from engine.core.arrays import Floats
from engine.core.errors import InputError, listed
from engine.formats import dates, netcdf
from engine.formats.document import Document
from engine.formats.instruments.rpg import no_vapour_channels
from engine.formats.tables.quantities import QUANTITIES, unit_name
from engine.geodesy.geoid import from_sea_level
from engine.geodesy.time import DAY, HOUR

_NAMES = {
    "time": ("time",),
    "water": ("iwv", "prw", "pwv", "vap"),
    "zwd": ("zwd", "wet_delay"),
    "frequency": ("frequency", "freq", "freq_sb"),
    "brightness": ("tb", "brightness_temperature"),
    "elevation": ("ele", "elevation_angle", "elevation"),
    "latitude": ("station_latitude", "latitude", "lat"),
    "longitude": ("station_longitude", "longitude", "lon"),
    "altitude": ("station_altitude", "altitude", "alt", "zsl"),
    "pressure": ("air_pressure",),
    "temperature": ("air_temperature",),
    "humidity": ("relative_humidity",),
    "flags": ("quality_flag",),
    "rain": ("rain_rate", "rainfall_rate", "wet_window"),
}
_RAIN_BIT = 32  # of E-PROFILE's flags for each channel


def is_netcdf(document: Document) -> bool:
    return document.data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02"))


def read_radiometer_netcdf(document: Document) -> list[Any]:
    try:
        return _contents(document, *_variables(document))
    except InputError:
        raise
    except Exception as error:  # damage shows in many ways
        raise document.error(
            "The netCDF file is damaged, or its variables do not fit together.", "Copy it again."
        ) from error


def _variables(document: Document) -> tuple[dict[str, tuple[Floats, str]], list[str]]:
    """The known variables as (values, units), and the names of all."""
    try:
        variables, all_names = netcdf.read_variables(document.data, chain.from_iterable(_NAMES.values()))
    except netcdf.TooLargeError as error:
        raise document.error(f"The variable {error} is too large.", "Upload one file for each day.") from error
    present = {role: [name for name in names if name in variables] for role, names in _NAMES.items()}
    return {role: variables[names[0]] for role, names in present.items() if names}, all_names


def _contents(document: Document, found: dict[str, tuple[Floats, str]], names: list[str]) -> list[Any]:
    if "time" not in found or not {"water", "zwd", "brightness"} & set(found):
        raise document.error(
            f"It holds no series of water vapour, wet delay or brightness, only {listed(names)}.",
            "Upload a radiometer file with the variable iwv, zwd or tb.",
        )
    steps, units = found["time"]
    unit, start = re.split(r" +since +", units.strip())
    origin, offset = dates.read_times(document, [re.sub(r"(:\d\d(\.\d+)?) +0?0:00$", r"\1", start)], [1])
    length = {"s": 1.0, "m": 60.0, "h": HOUR, "d": DAY}[unit[0].lower()]
    time = dates.to_gps(document, origin + np.round(steps * length, 3), np.full(len(steps), offset[0]), "")

    def series(role: str) -> Floats:
        values, units = found.get(role, (np.array(np.nan), ""))
        quantity = QUANTITIES[role]
        name = "fraction" if units == "1" else unit_name(units.replace("^", "")) or quantity.guesses[0]
        factor, shift = quantity.units[name]
        values = np.broadcast_to(values * factor + shift, time.shape)
        return np.where((values >= quantity.possible[0]) & (values <= quantity.possible[1]), values, np.nan)

    position = from_sea_level(series("latitude"), series("longitude"), series("altitude"))
    given: dict[str, Any] = {"position": position, "water_m": series("water"), "wet_m": series("zwd")}
    given["rain"] = found["rain"][0] > 0 if "rain" in found else False
    if not {"water", "zwd"} & set(found):
        frequencies = np.round(found["frequency"][0], 3)
        if not (pair := vapour_channels(frequencies)):
            raise no_vapour_channels(document, frequencies)
        given |= {"frequencies_ghz": frequencies[pair], "brightness_k": found["brightness"][0][:, pair]}
        given |= {"elevation": np.nan_to_num(series("elevation"))} if "elevation" in found else {}
        if "flags" in found and found["flags"][0].ndim == 2:
            given["rain"] |= (np.nan_to_num(found["flags"][0][:, pair]).astype(int) & _RAIN_BIT).any(axis=1)
    samples = Radiometry.of(document.site, time, **given)
    measured = np.isfinite(samples.wet_m) | np.isfinite(samples.water_m) | (samples.brightness_k > 0).all(axis=1)
    pressure, temperature = series("pressure"), series("temperature")
    weather = Weather(
        samples.site,
        time,
        position,
        pressure,
        temperature,
        from_relative_humidity(series("humidity"), temperature, pressure),
    )
    return [samples[measured & np.isfinite(time)], weather[np.isfinite(pressure + time)]]
