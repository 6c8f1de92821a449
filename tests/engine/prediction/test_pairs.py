"""The distances between pairs of rays, which come from one matrix product."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from engine.covariance.data import NO_SITE, ZENITH, RayGeometry
from engine.covariance.pairs import Pairs


def zenith_rays(ground_km):
    count = len(ground_km)
    return RayGeometry(
        ground_km=ground_km.astype(np.float32),
        height_km=np.zeros(count, np.float32),
        run_per_rise=np.zeros((count, 3), np.float32),
        mapping=np.ones(count, np.float32),
        site=np.full(count, NO_SITE),
        satellite=np.full(count, ZENITH),
    )


@pytest.mark.parametrize("extent_km", [0.1, 300, 6400])
def test_distances_agree_with_scipy_and_equal_places_are_exactly_zero_apart(extent_km):
    places_km = np.random.default_rng(0).uniform(-extent_km, extent_km, (200, 3))
    a = zenith_rays(places_km)
    b = zenith_rays(np.concatenate([places_km, places_km + 0.01]))

    pairs = Pairs(a, b)

    # The product rounds the squares by 1e-14 of the squared extent, which is 3 cm in 17 m across the whole Earth.
    expected_km = cdist(a.ground_km, b.ground_km)
    np.testing.assert_allclose(pairs.ground_distance_km, expected_km, rtol=1e-6, atol=1e-12 * extent_km**2)
    np.testing.assert_array_equal(pairs.same_site, expected_km == 0)
