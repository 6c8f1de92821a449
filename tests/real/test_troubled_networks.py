"""Real networks with bad hours, or with too few."""

from tests.support import real, troubled


def test_los_angeles_stays_in_its_place_and_its_bad_hours_are_named():
    summary = real.result("los-angeles").summary
    assert troubled.largest_distance_from_headers_m("los-angeles") < 3.0  # broadcast orbits, and headers good to 1 m
    assert summary["validation"]["new_station"]["raw_mm"] < 25  # as in the day's quiet hours
    assert any(warning.startswith("HOLP: left out") for warning in summary["warnings"])


def test_two_hours_in_basque_give_the_height_within_its_sigma():
    error_m, sigma_m = troubled.basque_height_error_m()
    assert abs(error_m) < 1.96 * sigma_m < 0.05
    assert real.result("basque").summary["validation"]["new_station"]["coverage_95"] >= 0.90
