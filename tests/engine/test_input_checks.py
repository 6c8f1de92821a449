"""Physics checks each weather input: against the season, the other quantities, and the neighbours. All is simulated."""

import numpy as np
import pytest

from engine.atmosphere.humidity import ZERO_CELSIUS, from_relative_humidity
from engine.atmosphere.model import average_atmosphere
from engine.geodesy.geoid import from_sea_level
from engine.inputs.gather import Inputs
from engine.inputs.sea_level import from_altimeter_setting
from tests.support.reading import readings
from tests.support.simulated import START


def place(altitude, east=0.0):
    return from_sea_level(np.radians(49.0), np.radians(11.0 + east), altitude)


def usual_hpa(altitude):
    return round(float(average_atmosphere(place(altitude), START).air.pressure_hpa), 1)


def site(name, altitude, pressure, temperature=9.5, humidity=70, east=0.0, hours=6):
    columns = np.broadcast_arrays(np.arange(hours), pressure, temperature, humidity)
    return "".join(
        f"{name},2024-04-{13 + hour // 24}T{hour % 24:02d}:00Z,49,{11 + east},{altitude},{p},{t},{h}\n"
        for hour, p, t, h in zip(*columns, strict=True)
    )


def table(*sites, pressure="pressure", temperature="temp"):
    return f"station,time,lat,lon,altitude,{pressure},{temperature},rh\n" + "".join(sites)


def checked(*files, **hints):
    inputs = Inputs.gather([r for k, text in enumerate(files) for r in readings(text, f"file{k}", **hints)])
    return inputs, " ".join(inputs.warnings)


def test_the_altimeter_setting_of_the_standard_atmosphere_gives_its_pressures():
    """The ICAO's table has 898.75 hPa at 1000 m and 794.95 hPa at 2000 m."""
    assert from_altimeter_setting(1013.25, np.array([1000.0, 2000.0])) == pytest.approx([898.75, 794.95], abs=0.02)


@pytest.mark.parametrize("altitude", [60, 120, 200, 350, 800, 2500])
@pytest.mark.parametrize("sea_level_hpa", [1000, 1015, 1028])
def test_sea_level_pressure_at_any_height_is_left_out_or_covered_by_the_sigma(altitude, sea_level_hpa):
    inputs, said = checked(table(site("A", altitude, sea_level_hpa)))
    true_hpa = sea_level_hpa * np.exp(-altitude / 8300)
    error_hpa = abs(inputs.weather.pressure_hpa[0] - true_hpa)
    assert "sea level" in said
    assert np.isnan(error_hpa) or error_hpa < 2.1 * inputs.weather.pressure_sigma_hpa[0]


def test_the_doubt_reaches_the_sigma_of_the_hydrostatic_delay():
    text = table(site("A", 120, usual_hpa(120)))
    doubted, sure = (checked(text, **hints)[0].model() for hints in ({}, {"pressure_level": "station"}))
    time = doubted.weather.time[1]
    assert 2.1 * doubted.zenith(place(120), time).hydrostatic_sigma_m > 0.00228 * 14  # 120 m of air are 14 hPa
    assert sure.zenith(place(120), time).hydrostatic_sigma_m < 0.002


@pytest.mark.parametrize(("altitude", "heading"), [(10, "pressure"), (120, "station pressure"), (600, "pressure")])
def test_an_honest_barometer_is_left_alone(altitude, heading):
    inputs, said = checked(table(site("A", altitude, usual_hpa(altitude) + 6), pressure=heading))
    assert (said, inputs.weather.pressure_hpa[0]) == ("", usual_hpa(altitude) + 6)
    assert np.isnan(inputs.weather.pressure_sigma_hpa).all()


def test_the_hint_carries_a_sea_level_pressure_back():
    inputs, _ = checked(table(site("A", 120, 1015)), pressure_level="sea")
    assert inputs.weather.pressure_hpa == pytest.approx(1000.4, abs=0.1)


@pytest.mark.parametrize("reduced", [False, True])
def test_a_trusted_neighbour_or_a_higher_site_of_the_same_file_settles_the_doubt(reduced):
    low = site("A", 150, usual_hpa(0 if reduced else 150) - 8)
    neighbour = table(site("B", 20, usual_hpa(20) - 8, east=0.3), pressure="QFE")
    high = site("C", 900, usual_hpa(0 if reduced else 900) - 8, east=0.3)
    for files in ([table(low), neighbour], [table(low, high)]):
        inputs, said = checked(*files)
        assert np.isnan(inputs.weather.pressure_hpa[0]) == reduced
        assert bool(said) == reduced


def test_neighbours_outvote_a_barometer_at_a_wrong_height_and_two_alone_share_the_doubt():
    good = [site(name, 300, usual_hpa(300), east=east) for name, east in (("A", 0.1), ("B", 0.2))]
    bad = site("C", 300, usual_hpa(400))

    inputs, said = checked(table(*good, bad, pressure="QFE"))
    assert set(inputs.weather.site[np.isnan(inputs.weather.pressure_hpa)]) == {"C"}
    assert "C: its pressure is 12 hPa from what A and B give" in said

    inputs, said = checked(table(good[0], bad, pressure="QFE"))
    assert (inputs.weather.pressure_sigma_hpa > 8).all()
    assert "no third site" in said


@pytest.mark.parametrize(("fahrenheit", "celsius"), [(53.6, 12.0), (71.6, 22.0), (41.9, 5.5)])
def test_the_season_tells_fahrenheit(fahrenheit, celsius):
    inputs, said = checked(table(site("A", 600, 945, fahrenheit)))
    assert inputs.weather.temperature_k - ZERO_CELSIUS == pytest.approx(celsius)
    vapour_hpa = from_relative_humidity(70, celsius + ZERO_CELSIUS, 945)
    assert inputs.weather.vapour_hpa == pytest.approx(vapour_hpa, rel=0.002)  # the enhancement factor
    assert "°F" in said


@pytest.mark.parametrize(
    ("change", "column", "cause"),
    [
        ({"temperature": 54}, "temperature_k", "°F or tenths"),
        ({"temperature": 215}, "temperature_k", "tenths"),
        ({"humidity": [0.7, 0.7, 0.7, 0.7, 0.7, 2]}, "vapour_hpa", "fractions"),
        ({"pressure": 709}, "pressure_hpa", "Check its unit"),  # millimetres of mercury
        ({"hours": 60}, "pressure_hpa", "stuck"),
    ],
)
def test_what_cannot_be_weather_is_left_out_with_the_likely_cause(change, column, cause):
    inputs, said = checked(table(site("A", 600, **{"pressure": 945} | change)))
    assert np.isnan(getattr(inputs.weather, column)).all()
    assert cause in said


def test_a_spike_goes_and_a_front_stays():
    inputs, _ = checked(table(site("A", 600, [945, 945, 975, 945, 945, 945], temperature=[20.5, 20, 19, 4, 3, 3])))
    assert np.isnan(inputs.weather.pressure_hpa).tolist() == [False, False, True, False, False, False]
    assert np.isfinite(inputs.weather.temperature_k).all()


@pytest.mark.parametrize(("wet_mm", "kept"), [(95, True), (15, False), (550, False)])
def test_a_radiometer_is_held_against_the_humidity_beside_it(wet_mm, kept):
    radiometer = f"site,time,lat,lon,altitude,zwd_mm\nW,2024-04-13T02:00Z,49,11,600,{wet_mm}\n"
    inputs, said = checked(table(site("A", 600, 945)), radiometer)
    assert bool(inputs.radiometry) == kept
    assert ("precipitable water" in said) != kept


def test_a_tables_height_with_no_position_is_the_barometers():
    delays = "station,time,lat,lon,altitude,ztd\nA,2024-04-13T02:00Z,49,11,600,2.25\n"
    inputs, _ = checked(delays, "station,time,elevation,QFE\nA,2024-04-13T02:00Z,580,947\n")
    assert inputs.weather.position[0] == pytest.approx(place(580), abs=1e-3)
