"""The a-priori delay: Saastamoinen on measured weather where there is some, else UNB3m."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.atmosphere.classic import Site
from engine.atmosphere.humidity import BEVIS_SLOPE
from engine.atmosphere.mapping import niell_hydrostatic, niell_wet
from engine.atmosphere.registry import MAPPINGS, MODELS, Extras
from engine.atmosphere.unb3m import DRY_GAS_CONSTANT, GRAVITY, Unb3m, unb3m
from engine.atmosphere.weather import Anomalies, Reach, Weather
from engine.atmosphere.zenith import saastamoinen_wet
from engine.core.arrays import Floats, Values
from engine.geodesy.frames import to_geodetic
from engine.geodesy.geoid import above_sea_level, undulation
from engine.geodesy.time import day_of_year

# Against a natural spread of 9 hPa: a barometer errs by 0.5 hPa, and pressure changes by about
# 1.3 hPa in 100 km and 0.7 hPa in an hour.
_PRESSURE = Reach(at_sensor=0.055, per_km=0.0015, per_km_of_height=0.15, per_hour=0.08)
_TEMPERATURE = Reach(at_sensor=0.3, per_km=0.002, per_km_of_height=0.5, per_hour=0.08)
# Surface humidity tells of the air mass, not of the column above one sensor. Weighting sensors
# almost alike keeps their local differences out of the model.
_HUMIDITY = Reach(at_sensor=0.7, per_km=0.001, per_km_of_height=0.0, per_hour=0.08)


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
    #: In place of the above, a model of the registry, which gets the same weather.
    name: str = "auto"
    mapped_by: str = "niell"
    extras: Extras = field(default_factory=Extras)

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
        site, own = self._state(position, time)
        if self.name == "auto":
            return own
        hydrostatic, wet = MODELS[self.name].zenith(site, self.extras)
        # What the chosen model makes of the pressure adds to the error of the pressure itself.
        sigma = np.hypot(own.hydrostatic_sigma_m, hydrostatic - own.hydrostatic_m)
        return Zenith(hydrostatic, wet, sigma, own.mean_temperature_k)

    def site(self, position: Floats, time: Values) -> Site:
        """With the measured weather carried to it, or the average where there is none."""
        return self._state(position, time)[0]

    def mapping(self, position: Floats, time: Values, elevation: Floats) -> tuple[Floats, Floats]:
        """The hydrostatic and the wet mapping values."""
        if self.mapped_by != "niell":
            return MAPPINGS[self.mapped_by](self.site(position, time), elevation)
        latitude, height = (to_geodetic(position).latitude, above_sea_level(position))  # Niell's needs no weather
        return niell_hydrostatic(elevation, latitude, height, day_of_year(time)), niell_wet(elevation, latitude)

    def _state(self, position: Floats, time: Values) -> tuple[Site, Zenith]:
        position, times = np.broadcast_arrays(np.atleast_2d(position), np.atleast_1d(time)[:, None])
        latitude, longitude, height = to_geodetic(position)
        day = day_of_year(times[:, 0])
        above_sea = height - undulation(latitude, longitude)
        average = unb3m(latitude, above_sea, day)
        pressure, warmth_k, moisture = (anomalies.at(position, times[:, 0]) for anomalies in self._anomalies)
        # Pressure falls more slowly with height in air that is warmer than the average.
        climb = (height - pressure.sensor_height) * (1 - pressure.unknown)
        heavier = np.exp(
            pressure.value + GRAVITY * climb * warmth_k.value / (DRY_GAS_CONSTANT * average.air.temperature_k**2)
        )
        # Weather moves the pressure by about 0.4 % in the tropics and 1.3 % toward the poles.
        sigma = average.hydrostatic_m * (0.004 + 0.01 * np.sin(latitude) ** 2) * np.sqrt(pressure.unknown)
        wet_m = average.wet_m * (1 + moisture.value)
        temperature = average.air.temperature_k + warmth_k.value
        vapour = wet_m / saastamoinen_wet(temperature, 1.0)
        air = average.air._replace(
            pressure_hpa=average.air.pressure_hpa * heavier, temperature_k=temperature, vapour_hpa=vapour
        )
        zenith = Zenith(
            average.hydrostatic_m * heavier, wet_m, sigma, average.mean_temperature_k + BEVIS_SLOPE * warmth_k.value
        )
        return Site(air, latitude, longitude, above_sea, day), zenith
