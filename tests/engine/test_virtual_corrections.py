"""How much of its corrections a virtual station applies, and which epochs it takes."""

from dataclasses import replace

import numpy as np
import pytest

from engine.exports.virtual.epochs import interval_warnings, on_interval
from engine.rtk.corrections import LeftOutCorrections, _air_at_user_m
from engine.rtk.shrinkage import CorrectionSums
from tests.support.simulated import small_result


def sums(slope, distance_km=20.0, hours=24, user=0, size_m=0.01):
    """Simulated: corrections of which the share `slope` is true, under errors as large that last for half an hour."""
    random = np.random.default_rng(user)
    time = np.arange(0, 3600.0 * hours, 180).repeat(8)
    predicted_m, error_m = random.normal(0, size_m, (2, 2 * hours, 1, 8, 2)).repeat(10, axis=2).reshape(2, -1, 2)
    ones = np.ones(len(time), int)
    raw_m = slope * predicted_m + error_m
    return CorrectionSums.of(time, user * ones, 9 * ones, distance_km * ones, raw_m, predicted_m, np.ones((1, 2)))


def weights(table, *distances_km):
    return table.shrinkage(np.array(distances_km)).weight


@pytest.mark.parametrize(("slope", "weight"), [(-1, 0), (0, 0), (0.3, 0.3), (1, 1), (2, 1)])
def test_the_weight_is_the_true_share_of_the_correction(slope, weight):
    """384 independent errors give the slope a standard error of 0.05."""
    assert weights(sums(slope), 20.0) == pytest.approx(weight, abs=0.15)


def test_without_evidence_half_is_applied():
    assert (weights(sums(1)[:1], 20.0) == 0.5).all()
    assert (weights(sums(1)[:0], 20.0) == 0.5).all()


def test_baselines_of_a_similar_length_decide():
    table = CorrectionSums.join([sums(0, distance_km=5.0), sums(1, distance_km=100.0, user=1)])
    near, far = weights(table, 5.0, 100.0)
    assert near.max() < 0.2
    assert far.min() > 0.8


def test_unfixed_satellites_are_kept_only_where_the_correction_is_small():
    shrinkage = sums(1, distance_km=20.0, size_m=0.01).shrinkage(np.array([0.0, 20.0, 80.0]))
    assert shrinkage.keeps_unfixed.tolist() == [True, True, False]


def test_a_left_out_station_has_no_say_in_its_own_weights():
    result = small_result()
    session = result.rtk_session(0)
    errors = session.errors

    def applied_m(raw_m):
        ionosphere = replace(errors, raw_m=raw_m)
        corrections = LeftOutCorrections.of(session.ionosphere, ionosphere, result.errors("new_station"), None, 1.0)
        left, _ = corrections.as_applied(1.0)
        return left.user, left.raw_m - left.corrected_m

    user, before_m = applied_m(errors.raw_m)
    _, after_m = applied_m(np.where((errors.user == 0) | (errors.base == 0), -errors.raw_m, errors.raw_m))
    assert after_m[user == 0] == pytest.approx(before_m[user == 0], abs=1e-9)
    assert abs(after_m - before_m)[user != 0].max() > 0.001


@pytest.mark.parametrize(
    ("step_s", "asked_s", "given_s", "words"),
    [
        (30, 20, 30, "no shorter interval than 30 s"),
        (30, 45, 30, "45 s is no multiple"),
        (15, 20, 15, "20 s is no multiple"),
        (30, 60, 60, ""),
        (0.2, 20, 20, ""),
        (0.2, None, 1, ""),
    ],
)
@pytest.mark.parametrize("first_s", [0, 7])
def test_the_interval_is_the_nearest_shorter_one_that_the_master_allows(step_s, asked_s, given_s, words, first_s):
    time = first_s + np.arange(0, 600 + step_s / 2, step_s)
    kept = time[on_interval(time, asked_s)]
    assert np.diff(kept) == pytest.approx(given_s)
    assert [words in warning for warning in interval_warnings(kept, asked_s)] == [True] * bool(words)


@pytest.mark.parametrize("exclude_km", [1.0, 25.0])
def test_the_users_of_a_patch_get_from_one_inverse_what_each_gets_from_its_own(exclude_km):
    result = small_result()
    session = result.rtk_session(0)
    slant = result.field_at(result.middle).slant
    assert not slant.idw
    assert not slant.has_time

    corrections = LeftOutCorrections.of(
        session.ionosphere, session.errors, result.errors("new_station"), slant, exclude_km
    )

    for user in np.unique(corrections.ionosphere.user):
        rows = corrections.ionosphere.user == user
        alone_m = _air_at_user_m(slant, session.ionosphere, corrections.ionosphere[rows], exclude_km)
        assert corrections.predicted_m[rows, 0] == pytest.approx(alone_m, abs=1e-5)
    assert abs(corrections.predicted_m[:, 0]).max() > 0.005
