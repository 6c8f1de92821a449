"""The a-priori delay: Saastamoinen on measured weather where there is some, else UNB3m."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Values
from engine.atmosphere.mapping import niell_hydrostatic, niell_wet
from engine.atmosphere.unb3m import DRY_GAS_CONSTANT, GRAVITY, Unb3m, unb3m
from engine.atmosphere.weather import Anomalies, Reach, Weather
from engine.atmosphere.zenith import saastamoinen_wet
from engine.geodesy.frames import to_geodetic
from engine.geodesy.geoid import above_sea_level
from engine.geodesy.time import day_of_year

# Against a natural spread of 9 hPa: a barometer errs by 0.5 hPa, and pressure changes by about
# 1.3 hPa in 100 km and 0.7 hPa in an hour.
_PRESSURE = Reach(at_sensor=0.055, per_km=0.0015, per_km_of_height=0.15, per_hour=0.08)
_TEMPERATURE = Reach(at_sensor=0.3, per_km=0.002, per_km_of_height=0.5, per_hour=0.08)
# Surface humidity tells of the air mass, not of the column above one sensor. Weighting sensors
# almost alike keeps their local differences out of the model.
_HUMIDITY = Reach(at_sensor=0.7, per_km=0.001, per_km_of_height=0.0, per_hour=0.08)
_BEVIS_SLOPE = 0.72  # of the mean temperature against the surface's (Bevis et al. 1992)


class Zenith(NamedTuple):
    hydrostatic_m: Floats
    wet_m: Floats
    hydrostatic_sigma_m: Floats
    mean_temperature_k: Floats

    @property
    def total_m(self) -> Floats:
        return self.hydrostatic_m + self.wet_m


def average_atmosphere(position: Floats, time: Values) -> Unb3m:
    """UNB3m at Earth-fixed positions, whose heights go through the geoid."""
    return unb3m(to_geodetic(position).latitude, above_sea_level(position), day_of_year(time))


@dataclass
class Model:
    """UNB3m, scaled so that at a weather sensor it gives Saastamoinen's delays for the readings.

    The average atmosphere thus carries each reading to other heights, and takes over far from all.
    """

    #: Every sample must have its position.
    weather: Weather = field(default_factory=Weather.none)

    @cached_property
    def _anomalies(self) -> tuple[Anomalies, Anomalies, Anomalies]:
        weather = self.weather
        average = average_atmosphere(weather.position, weather.time)
        wet_m = saastamoinen_wet(weather.temperature_k, weather.vapour_hpa)
        return (
            Anomalies(weather, np.log(weather.pressure_hpa / average.air.pressure_hpa), _PRESSURE),
            Anomalies(weather, weather.temperature_k - average.air.temperature_k, _TEMPERATURE),
            Anomalies(weather, wet_m / average.wet_m - 1, _HUMIDITY),
        )

    def zenith(self, position: Floats, time: Values) -> Zenith:
        """For positions (..., 3) and times that broadcast to one row of points."""
        position, times = np.broadcast_arrays(np.atleast_2d(position), np.atleast_1d(time)[:, None])
        average = average_atmosphere(position, times[:, 0])
        latitude, _, height = to_geodetic(position)
        pressure, warmth_k, moisture = (anomalies.at(position, times[:, 0]) for anomalies in self._anomalies)
        # Pressure falls more slowly with height in air that is warmer than the average.
        climb = (height - pressure.sensor_height) * (1 - pressure.unknown)
        lift = GRAVITY * climb * warmth_k.value / (DRY_GAS_CONSTANT * average.air.temperature_k**2)
        # Weather moves the pressure by about 0.4 % in the tropics and 1.3 % toward the poles.
        natural = 0.004 + 0.01 * np.sin(latitude) ** 2
        return Zenith(
            average.hydrostatic_m * np.exp(pressure.value + lift),
            average.wet_m * (1 + moisture.value),
            average.hydrostatic_m * natural * np.sqrt(pressure.unknown),
            average.mean_temperature_k + _BEVIS_SLOPE * warmth_k.value,
        )

    def mapping(self, position: Floats, time: Values, elevation: Floats) -> tuple[Floats, Floats]:
        """The hydrostatic and the wet mapping values."""
        latitude, height = to_geodetic(position).latitude, above_sea_level(position)
        return niell_hydrostatic(elevation, latitude, height, day_of_year(time)), niell_wet(
            elevation, latitude
        )
