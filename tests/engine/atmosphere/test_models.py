"""The models against published values. Each tolerance is the last printed digit, unless a comment says more."""

import numpy as np
import pytest
from numpy import radians

from engine.atmosphere import classic, mapping
from engine.atmosphere.classic import Site, standard_air
from engine.atmosphere.ionosphere import chapman_bending, pierce, refraction_error_m
from engine.atmosphere.raytrace import trace
from engine.atmosphere.registry import MAPPINGS, MODELS, Extras
from engine.atmosphere.soundings import Sounding
from engine.atmosphere.unb3m import Air, unb3m
from engine.atmosphere.zenith import saastamoinen_hydrostatic, saastamoinen_wet


def site(pressure=1013.25, kelvin=288.15, vapour=8.5, latitude=45.0, height=0.0, day=100.0):
    return Site(Air(*np.array([pressure, kelvin, vapour, 0.0065, 3.0])), radians(latitude), 0.0, height, day)


@pytest.mark.parametrize(
    ("latitude", "height", "elevation", "hydrostatic", "wet"),
    [
        (35, 100, 75, 1.035184526466435, 1.035233787448654),
        (35, 100, 3, 14.643271711748200, 16.455045694559484),
        (35, 100, 60, 1.154226397147367, 1.154481126139610),
        (-80, 1000, 75, 1.035186155749051, 1.035230548304367),
        (10, 0, 75, 1.035181919429758, 1.035233200318210),
    ],
)
def test_niell_gives_rtklibs_test_values(latitude, height, elevation, hydrostatic, wet):
    values = MAPPINGS["niell"](site(latitude=latitude, height=height, day=16.25), radians(elevation))
    assert values == pytest.approx((hydrostatic, wet), abs=1e-12)


@pytest.mark.parametrize(
    ("latitude", "height", "elevation", "delay"),
    [(35, 100, 75, 2.44799870144088), (35, 100, 3, 45.1808916506163), (-80, 1000, 75, 2.17295817298152)],
)
def test_saastamoinen_gives_rtklibs_test_values(latitude, height, elevation, delay):
    pressure, kelvin = 1013.25 * (1 - 2.2557e-5 * height) ** 5.2568, 288.16 - 0.0065 * height
    vapour = 6.108 * 0.5 * np.exp((17.15 * kelvin - 4684) / (kelvin - 38.45))
    zenith = saastamoinen_hydrostatic(pressure, radians(latitude), height) + saastamoinen_wet(kelvin, vapour)
    assert zenith / np.sin(radians(elevation)) == pytest.approx(delay, abs=1e-8)


@pytest.mark.parametrize(
    "row",
    [
        (0, 0, 1, 30, 299.650, 1013.250, 26.093, 284.920, 5.154),
        (0, 1000, 1, 90, 293.350, 902.973, 16.899, 278.925, 2.243),
        (30, 0, 1, 30, 287.892, 1020.603, 13.473, 275.108, 4.921),
        (30, 500, 201, 60, 297.906, 957.358, 23.413, 285.591, 2.757),
        (30, 1000, 301, 90, 288.209, 904.598, 12.360, 275.869, 2.184),
        (60, 0, 1, 30, 258.739, 1013.315, 1.608, 242.275, 4.661),
        (60, 500, 101, 60, 264.933, 949.379, 2.674, 249.473, 2.546),
        (60, 1000, 201, 90, 280.756, 895.488, 7.761, 266.370, 2.129),
        (90, 0, 201, 30, 277.952, 1012.507, 7.340, 263.258, 4.800),
        (90, 1000, 1, 90, 246.710, 883.368, 0.597, 234.129, 2.019),
    ],
)
def test_unb3m_gives_its_authors_test_output(row):
    latitude, height, day, elevation, *expected = row
    own = unb3m(radians(latitude), height, day)
    slant = MODELS["unb3m"].delay(site(latitude=latitude, height=height, day=day), radians(elevation), Extras())
    values = (own.air.temperature_k, own.air.pressure_hpa, own.air.vapour_hpa, own.mean_temperature_k, slant)
    assert values == pytest.approx(expected, abs=6e-4)


def test_chao_herring_and_nato_give_the_reference_values():
    assert mapping.chao(radians(5)) == pytest.approx((10.205, 11.0491), abs=5e-4)
    assert mapping.herring(radians(5), radians(45), 0.0, 10.0) == pytest.approx((10.13541, 10.75075), abs=5e-6)
    assert classic.nato(site(), np.pi / 2)[0] == pytest.approx(2.46440, abs=5e-6)


def test_mops_is_unb3m_but_for_the_humidity():
    dry, wet = classic.mops(site(height=500.0), np.pi / 2)
    own = unb3m(radians(45), 500.0, 100.0)
    assert dry == pytest.approx(own.hydrostatic_m, abs=0.001)
    assert wet == pytest.approx(own.wet_m, abs=0.03)  # what UNB3m was made to mend


@pytest.mark.parametrize("name", ["unb3m", "mops", "nato"])
def test_the_aircraft_models_follow_the_weight_of_the_air_up_to_12_km(name):
    heights = np.array([0, 999, 1001, 3000, 6000, 8999, 9001, 12_000.0])
    totals = np.array([np.add(*MODELS[name].zenith(site(height=h), Extras())) for h in heights])
    assert (np.diff(totals) < 0).all()
    assert abs(np.diff(totals)[[1, 5]]).max() < 0.001  # no step where NATO's layers meet
    assert totals[-1] == pytest.approx(0.0022768 * 193.3, abs=0.04)  # the standard atmosphere's 193.3 hPa


#: Shi's Tables 1a and 1b, for 1014 hPa and 20 °C: Black with and without bending, Hopfield, and his own.
SHI = {
    (0, 5): (23.447, 23.620, 23.757, 23.412),
    (0, 10): (12.834, 12.879, 12.933, 12.932),
    (0, 30): (4.608, 4.613, 4.614, 4.613),
    (0, 90): (2.314, 2.314, 2.314, 2.313),
    (25, 5): (26.082, 26.273, 26.382, 26.034),
    (25, 10): (14.193, 14.242, 14.294, 14.293),
    (25, 30): (5.085, 5.090, 5.090, 5.090),
    (25, 90): (2.553, 2.553, 2.553, 2.552),
}


@pytest.mark.parametrize(("vapour", "elevation"), SHI)
def test_shis_tables_are_reproduced(vapour, elevation):
    where, angle = site(1014, 293.15, vapour), radians(elevation)
    models = (classic.black(where, angle), classic.black(where, angle, bending=False))
    models += (classic.hopfield(where, angle), classic.shi(where, angle))
    # His constants are printed to three or four digits.
    assert [sum(parts) for parts in models] == pytest.approx(SHI[vapour, elevation], rel=1e-3)


def standard_sounding():
    air = standard_air(np.linspace(0, 11_000, 56))
    return Sounding("standard", 0.0, np.full(3, np.nan), 0.0, *air[:3])


@pytest.mark.parametrize("name", sorted(set(MAPPINGS) - {"cosecant"}))
def test_each_mapping_function_agrees_with_a_ray_trace(name):
    traced = trace(standard_sounding(), np.pi / 4, radians([10.0, 90.0]))
    for factor, (slant, zenith) in zip(MAPPINGS[name](site(), radians(10)), traced, strict=True):
        assert factor == pytest.approx(slant / zenith, rel=0.01 if zenith < 1 else 0.002)  # each has its own profile


@pytest.mark.parametrize("name", ["saastamoinen", "hopfield", "modified_hopfield", "black", "shi", "askne_nordius"])
def test_each_model_on_weather_agrees_with_a_ray_trace(name):
    traced = sum(trace(standard_sounding(), np.pi / 4, radians([15.0])))[0]
    # Surface humidity gives the wet delay to 1 or 2 cm at the zenith, and 15° has four times that.
    assert MODELS[name].delay(site(), radians(15), Extras()) == pytest.approx(traced, abs=0.06)


@pytest.mark.parametrize(
    ("zenith_deg", "expected"),
    [
        (15, (14.22, 9.57, 6.38)),
        (30, (70.27, 47.43, 31.63)),
        (45, (230.61, 156.77, 104.96)),
        (60, (730.50, 503.93, 343.60)),
    ],
)
def test_leitinger_and_putzs_table_is_reproduced(zenith_deg, expected):
    layer = chapman_bending(radians(zenith_deg), satellite_km=1000)
    assert layer == pytest.approx((221.42, *expected), rel=1e-3)


def test_the_refraction_error_grows_with_the_square_of_the_content():
    low, high = (refraction_error_m(tec, radians(10), (1575.42e6, 1227.6e6)) for tec in (50, 100))
    assert high == pytest.approx(4 * low)
    assert 1e-4 < high < 0.02


def test_a_ray_to_the_north_pierces_the_layer_to_the_north():
    spot = pierce(0.5, 0.2, 0.0, radians(30))
    assert (np.degrees(spot.latitude - 0.5), spot.longitude) == pytest.approx((4.82, 0.2), abs=0.01)
