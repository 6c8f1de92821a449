"""Instruments' netCDF files: radiometers with the variable names of E-PROFILE, Cloudnet and ARM, and ARM's weather
stations and radiosondes."""

import re
from itertools import chain
from typing import Any

import numpy as np

from engine.atmosphere.humidity import from_relative_humidity
from engine.atmosphere.radiometer import Radiometry, vapour_channels
from engine.atmosphere.soundings import Sounding, is_ascent
from engine.atmosphere.weather import Weather
from engine.core.arrays import Bools, Floats
from engine.core.errors import InputError, counted, listed
from engine.formats import dates, netcdf
from engine.formats.document import Document
from engine.formats.instruments.igra import usable_soundings
from engine.formats.instruments.rpg import no_vapour_channels
from engine.formats.tables.quantities import QUANTITIES
from engine.geodesy.geoid import from_sea_level
from engine.geodesy.time import DAY, HOUR

#: The most epochs in a file. Each takes about 300 bytes.
MOST_EPOCHS = 5_000_000
_SPLIT_IT = "Split it, as into one file for each day."
#: The variables' names by role. The first that a file has is read.
_NAMES = {
    "time": ("time", "time_offset"),
    "water": ("iwv", "prw", "pwv", "be_pwv", "vap"),
    "zwd": ("zwd", "wet_delay"),
    "frequency": ("frequency", "freq", "freq_sb"),
    "brightness": ("tb", "brightness_temperature"),
    "elevation": ("ele", "elevation_angle", "elevation"),
    "latitude": ("station_latitude", "latitude", "lat"),
    "longitude": ("station_longitude", "longitude", "lon"),
    "altitude": ("station_altitude", "altitude", "alt", "zsl"),
    "pressure": ("air_pressure", "atmos_pressure", "pres"),
    "temperature": ("air_temperature", "temp_mean", "tdry"),
    "humidity": ("relative_humidity", "rh_mean", "rh"),
    "flags": ("quality_flag",),
    "rain": ("rain_rate", "rainfall_rate", "wet_window"),
}
#: A variable's own flags, as ARM and as Cloudnet name them.
_VARIABLE_FLAGS = ("qc_{}", "{}_quality_flag")
#: The bit for rain in E-PROFILE's flags for each channel. The others are for a failed check, a sick receiver, or the
#: Sun in the beam.
_RAIN_BIT = 32
#: Cloudnet's one flag for each sample: rain in bit 0, and in the next two a quality, of which 3 is low.
_CLOUDNET_RAIN_BIT, _CLOUDNET_LOW_QUALITY = 1, 6
#: ARM's tests for a missing value, one too small and one too large. Its fourth, for a jump, only raises a doubt.
_ARM_DOUBT_BIT = 8


def is_netcdf(document: Document) -> bool:
    return document.data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02"))


def read_radiometer_netcdf(document: Document) -> list[Any]:
    """Read a radiometer's or a weather station's netCDF file, and return only its contents."""
    return read_instrument_netcdf(document)[1]


def read_instrument_netcdf(document: Document) -> tuple[str, list[Any]]:
    """The file's kind and contents."""
    try:
        file = _File(document)
        answer = _kind_and_contents(file)
    except InputError:
        raise
    except Exception as error:  # damage shows in many ways
        raise document.error(
            "The netCDF file is damaged, or its variables do not fit together.", "Copy it again."
        ) from error

    if unused := [name for name in file.all_names if name not in file.used]:
        document.note(f"Not used: the variables {listed(unused, most=30)}.")
    return answer


class _File:
    """A file's known variables by role, and which of them were asked for."""

    def __init__(self, document: Document) -> None:
        self.document = document
        names = list(chain.from_iterable(_NAMES.values()))
        names += [pattern.format(name) for name in names for pattern in _VARIABLE_FLAGS]
        try:
            self._variables, self.all_names = netcdf.read_variables(document.data, names)
        except netcdf.TooLargeError as error:
            cause = f"With the variable {error} the file is too large."
            raise document.error(cause, _SPLIT_IT) from error

        present = {role: [name for name in spellings if name in self._variables] for role, spellings in _NAMES.items()}
        self._names = {role: spellings[0] for role, spellings in present.items() if spellings}
        self.used = set[str]()
        self.time = self._times() if self.has("time") else np.zeros(0)

    def has(self, *roles: str) -> bool:
        """Whether the file has a variable for any of these roles."""
        return any(role in self._names for role in roles)

    def raw(self, role: str) -> Floats:
        self.used.add(self._names[role])
        return self._variables[self._names[role]][0]

    def _times(self) -> Floats:
        steps = self.raw("time")
        if steps.size > MOST_EPOCHS:
            raise self.document.error(f"The file has over {MOST_EPOCHS:,} epochs.", _SPLIT_IT)

        unit, start = re.split(r" +since +", self._variables[self._names["time"]][1].strip())
        start = re.sub(r"(:\d\d(\.\d+)?) +0?0:00$", r"\1", start)  # ARM's way to say UTC
        origin, offset = dates.read_times(self.document, [start], [1])
        length_s = {"s": 1.0, "m": 60.0, "h": HOUR, "d": DAY}[unit[0].lower()]
        return dates.to_gps(self.document, origin + np.round(steps * length_s, 3), np.full(len(steps), offset[0]), "")

    def series(self, role: str) -> Floats:
        """Read a variable at each time, in the engine's unit.

        It is NaN where it is absent, impossible, or flagged as bad.
        """
        if not self.has(role):
            return np.full(len(self.time), np.nan)

        quantity = QUANTITIES[role]
        unit = self._variables[self._names[role]][1].replace("^", "")
        factor, offset = quantity.conversion("fraction" if unit == "1" else unit) or quantity.units[quantity.guesses[0]]
        values = np.broadcast_to(self.raw(role) * factor + offset, self.time.shape)
        is_possible = (values >= quantity.possible[0]) & (values <= quantity.possible[1])

        flagged = self._variable_flags(role) & is_possible
        if flagged.any():
            self.document.note(f"Left out {counted(flagged.sum(), 'value')} of {quantity.label} flagged as bad.")
        return np.where(is_possible & ~flagged, values, np.nan)

    def _variable_flags(self, role: str) -> Bools:
        flagged = np.zeros(len(self.time), bool)
        arm, cloudnet = (pattern.format(self._names[role]) for pattern in _VARIABLE_FLAGS)
        for name, harmless_bits in ((arm, _ARM_DOUBT_BIT), (cloudnet, 0)):
            if name in self._variables and self._variables[name][0].shape == self.time.shape:
                self.used.add(name)
                flagged |= _bits(self._variables[name][0]) & ~harmless_bits != 0
        return flagged


def _bits(flags: Floats) -> np.ndarray:
    """Read a flag's bits. A fill value means that the flag was never set, and reads as clear."""
    return np.where((flags > 0) & (flags < 2**31), flags, 0).astype(int)


def _kind_and_contents(file: _File) -> tuple[str, list[Any]]:
    is_radiometer = file.has("water", "zwd", "brightness")
    if not (file.has("time") and (is_radiometer or file.has("pressure"))):
        raise file.document.error(
            f"It holds no series of water vapour, wet delay, brightness or pressure, only {listed(file.all_names)}.",
            "Upload a radiometer's file with the variable iwv, zwd or tb, or a weather station's with its pressure.",
        )

    latitude, longitude, altitude_m = (file.series(role) for role in ("latitude", "longitude", "altitude"))
    position = from_sea_level(latitude, longitude, altitude_m)
    pressure_hpa = file.series("pressure")
    temperature_k = file.series("temperature")
    vapour_hpa = from_relative_humidity(file.series("humidity"), temperature_k, np.nan_to_num(pressure_hpa, nan=1000.0))
    sites = np.full(len(file.time), file.document.site)
    weather = Weather(sites, file.time, position, pressure_hpa, temperature_k, vapour_hpa)

    if is_radiometer:
        return "radiometer", [_radiometry(file, position), weather[np.isfinite(pressure_hpa + file.time)]]

    # Under a balloon the pressure falls to a fraction of that at the ground, unless the flight ends early.
    if (pressure_hpa < 0.6 * np.nanmax(pressure_hpa, initial=0)).any() or is_ascent(pressure_hpa, file.time):
        rows = np.flatnonzero(np.isfinite(pressure_hpa + temperature_k + file.time))
        launch = rows[pressure_hpa[rows].argmax()]
        place = (latitude[launch], longitude[launch])
        levels = (altitude_m[rows], pressure_hpa[rows], temperature_k[rows], vapour_hpa[rows])
        ascent = Sounding.from_levels(file.document.site, file.time[launch], place, *levels)
        return "soundings", usable_soundings(file.document, [ascent], [1], float(np.nanmin(pressure_hpa)))

    is_measured = np.isfinite(pressure_hpa) | np.isfinite(temperature_k)
    return "weather", [weather[is_measured & np.isfinite(file.time)]]


def _radiometry(file: _File, position: Floats) -> Radiometry:
    given: dict[str, Any] = {"position": position, "water_m": file.series("water"), "wet_m": file.series("zwd")}

    # Brightness is read only where the file has no retrieval of its own.
    channels: list[int] | slice = slice(None)
    if not file.has("water", "zwd"):
        frequencies_ghz = np.round(file.raw("frequency"), 3)
        pair = vapour_channels(frequencies_ghz)
        if not pair:
            raise no_vapour_channels(file.document, frequencies_ghz)
        channels = pair
        given["frequencies_ghz"] = frequencies_ghz[pair]
        given["brightness_k"] = file.raw("brightness")[:, pair]
        if file.has("elevation"):
            given["elevation"] = np.nan_to_num(file.series("elevation"))

    rain, flagged = _rain_and_faults(file, channels)
    if flagged.any():
        file.document.note(f"Left out {counted(flagged.sum(), 'sample')} that the file's quality flags call bad.")

    samples = Radiometry.of(file.document.site, file.time, rain=rain, **given)
    is_measured = np.isfinite(samples.wet_m) | np.isfinite(samples.water_m) | (samples.brightness_k > 0).all(axis=1)
    return samples[is_measured & np.isfinite(file.time) & ~flagged]


def _rain_and_faults(file: _File, channels: list[int] | slice) -> tuple[Bools, Bools]:
    """Find the samples in rain, and those with a fault.

    The first are kept and marked, since they tell when it rained.
    """
    rain = np.zeros(len(file.time), bool)
    faulty = np.zeros(len(file.time), bool)
    if file.has("rain"):
        rain |= file.raw("rain") > 0
    if not file.has("flags"):
        return rain, faulty

    flags = _bits(file.raw("flags"))
    if flags.ndim == 2:
        rain |= (flags[:, channels] & _RAIN_BIT).any(axis=1)
        faulty |= (flags[:, channels] & ~_RAIN_BIT).any(axis=1)
    else:
        rain |= flags & _CLOUDNET_RAIN_BIT != 0
        faulty |= flags & _CLOUDNET_LOW_QUALITY == _CLOUDNET_LOW_QUALITY
    return rain, faulty
