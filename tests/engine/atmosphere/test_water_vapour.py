import metpy.calc as metpy
import numpy as np
import pytest
from metpy.units import units

from engine.atmosphere import humidity, radiometer
from engine.atmosphere.model import Model
from engine.atmosphere.radiometer import Radiometry, Retrieval
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith import saastamoinen_hydrostatic, saastamoinen_wet
from engine.geodesy.geoid import from_sea_level

CHANNELS = (23.8, 31.4)


def test_the_three_kinds_of_humidity_agree_with_metpy():
    pressure, kelvin, dew = 950 * units.hPa, 295 * units.K, 285 * units.K
    expected = metpy.saturation_vapor_pressure(dew).m_as("hPa")
    relative = metpy.relative_humidity_from_dewpoint(kelvin, dew).m_as("percent")
    wet_bulb = metpy.wet_bulb_temperature(pressure, kelvin, dew).m_as("K")
    assert humidity.saturation_hpa(285.0) == pytest.approx(expected, rel=0.003)
    assert humidity.from_relative_humidity(relative, 295.0, 950.0) == pytest.approx(expected, rel=0.007)  # enhancement
    # MetPy gives the adiabatic wet bulb, which lies up to 0.25 K below a psychrometer's: 0.4 hPa.
    assert humidity.from_wet_bulb(wet_bulb, 295.0, 950.0) == pytest.approx(expected, abs=0.4)


def barometer(height, pressure):
    place = from_sea_level(0.8, 0.2, height)
    return place, Model(
        Weather(np.array(["A"]), np.array([1.4e9]), place[None], *np.array([[pressure], [283.0], [9.0]]))
    )


def test_at_a_sensor_the_model_is_saastamoinens():
    place, model = barometer(300.0, 965.0)
    zenith = model.zenith(place, 1.4e9)
    assert zenith.hydrostatic_m == pytest.approx(saastamoinen_hydrostatic(965.0, 0.8, 300.0), abs=1e-4)
    assert zenith.wet_m[0] == pytest.approx(saastamoinen_wet(283.0, 9.0), abs=1e-4)
    assert zenith.hydrostatic_sigma_m < 0.002


def test_pressure_is_carried_to_another_height_by_the_hypsometric_equation():
    model = barometer(300.0, 965.0)[1]
    expected = 965 * np.exp(-9.80665 * 500 / (287.05 * (283 - 0.0065 * 250)))
    assert model.site(from_sea_level(0.8, 0.2, 800.0), 1.4e9).air.pressure_hpa == pytest.approx(expected, abs=0.4)


def test_without_pressure_the_split_is_uncertain_by_about_two_centimetres():
    place, model = barometer(300.0, 965.0)
    assert 0.015 < Model().zenith(place, 1.4e9).hydrostatic_sigma_m < 0.025
    assert 0.015 < model.zenith(place, 1.4e9 + 5 * 86_400).hydrostatic_sigma_m < 0.025


def brightness(wet_m, liquid=0.0, elevation=np.pi / 2):
    """Opacity in proportion to the delay, with cloud in proportion to the square of the frequency."""
    opacity = np.outer(wet_m, [0.8, 0.28]) + np.array([0.015, 0.025]) + liquid * np.square(CHANNELS) / 1000
    kelvin = 275 - (275 - 2.73) * np.exp(-opacity / np.sin(elevation))
    return Radiometry.of(
        "W", 60.0 * np.arange(len(wet_m)), brightness_k=kelvin, frequencies_ghz=CHANNELS, elevation=elevation
    )


def test_a_fitted_retrieval_holds_under_cloud_and_off_the_zenith():
    wet_m = np.linspace(0.05, 0.25, 9)
    retrieval = Retrieval.fit(brightness(wet_m), wet_m)
    assert retrieval.zenith_wet_m(brightness(wet_m, liquid=0.05)) == pytest.approx(wet_m, abs=1e-6)
    # The Earth's curvature changes the air mass at 30° by 0.2 %.
    assert retrieval.zenith_wet_m(brightness(wet_m, elevation=np.pi / 6)) == pytest.approx(wet_m, abs=6e-4)


def test_coefficients_are_never_used_at_other_frequencies():
    other = Retrieval((20.6, 31.65), (0.0, 1.7, -0.7))
    assert np.isnan(radiometer.zenith_wet_m(brightness(np.array([0.1])), 270.0, other)).all()


def test_a_coefficient_that_follows_the_weather_is_recovered():
    random = np.random.default_rng(0)
    linear, pressure, kelvin = random.uniform([0.05, 980, 265], [0.25, 1030, 300], (60, 3)).T
    true = linear * (1 + 0.001 * (pressure - 1000) - 0.003 * (kelvin - 280))
    known = np.where(np.arange(60) < 25, true, np.nan)
    assert radiometer.following_weather(linear, known, pressure, kelvin) == pytest.approx(true, abs=1e-9)
