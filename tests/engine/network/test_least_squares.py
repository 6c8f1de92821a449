"""The parts of the adjustment, each against the textbook's dense formula or a small case whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest

from engine.estimation.adjustment import adjust
from engine.estimation.conditioning import ConditionalGaussian
from engine.estimation.parameters import knots
from engine.geodesy.frames import local_axes, to_cartesian
from engine.network.ambiguities import fix
from engine.network.arc_graph import cut_weak_links, differenced
from engine.network.clusters import Cluster, align, plan
from engine.network.known_coordinates import check_known_coordinates
from engine.station import unknowns
from engine.station.combinations import ionosphere_free_ambiguity
from engine.station.noise import CORRELATION_TIME_S, sigma_scale
from engine.station.rays import Rays
from engine.station.screening import screened
from engine.station.unknowns import ClockElimination

SHAPE = EPOCHS, STATIONS, SATELLITES = 12, 3, 5
ARCS = STATIONS * SATELLITES
SIGMA_M = 0.003


def every_ray():
    """All stations see all satellites at all epochs, in one arc each."""
    epoch, station, satellite = np.indices(SHAPE).reshape(3, -1)
    zeros = np.zeros(len(epoch))
    elevation = 0.3 + 0.2 * satellite + 0.02 * epoch
    return Rays(
        epoch=epoch,
        station=station,
        link=satellite,
        pair=zeros.astype(int),
        arc=station * SATELLITES + satellite,
        azimuth=1.3 * satellite,
        elevation=elevation,
        wet_mapping=1 / np.sin(elevation),
        in_body=np.zeros((len(epoch), 3)),
        misclosure_m=zeros,
        ionosphere_m=zeros,
        wide_lane_cycles=zeros,
        wide_lane_sigma=zeros + 0.1,
        fixable=np.ones(len(epoch), bool),
    )


def clocks_and_noise(random, sigma):
    receiver_clock = random.normal(0, 1, (EPOCHS, STATIONS, 1))
    satellite_clock = random.normal(0, 1, (EPOCHS, 1, SATELLITES))
    return (receiver_clock + satellite_clock + random.normal(0, sigma, SHAPE)).ravel()


def against_first(count):
    """The matrix that takes the first of `count` values from each of the others."""
    return np.eye(count)[1:] - np.eye(count)[0]


DOUBLE_DIFFERENCE = np.kron(against_first(STATIONS), against_first(SATELLITES))


def adjust_float(rays):
    elimination = ClockElimination(rays, np.full(len(rays), SIGMA_M))
    ambiguities = unknowns.ambiguities(rays.arc, rays.arc.max() + 1, 100.0)
    return adjust(elimination, rays.misclosure_m, {"ambiguities": ambiguities})


def test_eliminating_clocks_equals_double_differencing_with_the_full_covariance():
    random = np.random.default_rng(1)
    rays = every_ray()
    sigma_m = random.uniform(0.003, 0.02, len(rays))
    observed_m = clocks_and_noise(random, 0.01)
    prior_m = random.normal(0, 0.01, (STATIONS, 3))
    groups = {
        "zenith": unknowns.zenith_delays(rays, 180.0 * np.arange(EPOCHS), STATIONS),
        "coordinates": unknowns.coordinates(rays, np.full((STATIONS, 3), 0.02), prior_m),
    }
    adjustment = adjust(ClockElimination(rays, sigma_m), observed_m, groups)

    differences = np.kron(np.eye(EPOCHS), DOUBLE_DIFFERENCE)
    weight = np.linalg.inv(differences * sigma_m**2 @ differences.T)
    design = differences @ np.hstack([group.design.toarray() for group in groups.values()])
    normals = design.T @ weight @ design
    right_side = design.T @ weight @ differences @ observed_m
    normals[:-9, :-9] += groups["zenith"].precision.toarray()
    normals[-9:, -9:] += np.eye(9) / 0.02**2
    right_side[-9:] += prior_m.ravel() / 0.02**2
    covariance = np.linalg.inv(normals)

    # The clocks' slight weight toward zero and rounding are all that differs.
    assert np.concatenate(list(adjustment.values.values())) == pytest.approx(covariance @ right_side, abs=1e-6)
    assert adjustment.covariance("zenith") == pytest.approx(covariance[:-9, :-9], abs=1e-8)
    assert adjustment.covariance("coordinates") == pytest.approx(covariance[-9:, -9:], abs=1e-8)

    some = np.array([7, 0, 4])
    whole = adjustment.scaled_covariance("coordinates")
    assert adjustment.scaled_covariance("coordinates", some) == pytest.approx(whole[np.ix_(some, some)], rel=1e-9)
    assert adjustment.redundancy.sum() == pytest.approx(len(differences), abs=1e-3)


def test_the_zenith_prior_is_an_exponential_covariance_that_walks_8_mm_in_an_hour():
    rays = every_ray()
    group = unknowns.zenith_delays(rays[rays.station == 0], 900.0 * np.arange(EPOCHS), 1)
    covariance = np.linalg.inv(group.precision.toarray())

    lag = abs(np.subtract.outer(np.arange(EPOCHS), np.arange(EPOCHS)))
    assert covariance == pytest.approx(0.1**2 * (covariance[0, 1] / covariance[0, 0]) ** lag)
    assert np.sqrt(2 * (covariance[0, 0] - covariance[0, 4])) == pytest.approx(0.008, rel=0.002)


def test_a_delay_that_is_linear_in_time_is_followed_between_the_knots():
    rays = every_ray()
    times = 100 + 170.0 * np.arange(EPOCHS)
    rates = np.array([1e-6, -2e-6, 3e-6])
    at_knots = np.outer(rates, knots(times, unknowns.ZENITH_KNOT_S))
    slant_m = unknowns.zenith_delays(rays, times, STATIONS).design @ at_knots.ravel()
    assert slant_m == pytest.approx(rays.wet_mapping * rates[rays.station] * times[rays.epoch])


def test_screening_cuts_the_arc_that_slipped_by_a_narrow_lane_and_no_other():
    rays = every_ray()
    slipped = (rays.arc == 8) & (rays.epoch >= 7)
    rays.misclosure_m = clocks_and_noise(np.random.default_rng(2), SIGMA_M) + np.where(slipped, 0.107, 0)
    arc = screened(rays, adjust_float).rays.arc
    assert arc.max() + 1 == ARCS + 1
    assert (arc == arc[slipped][0]).tolist() == slipped.tolist()


def test_rays_that_close_no_double_difference_are_dropped_one_after_the_other():
    rays = every_ray()
    square = (rays.station < 2) & (rays.link < 2)
    tail = ((rays.station == 1) & (rays.link == 2)) | ((rays.station == 2) & np.isin(rays.link, [2, 3]))
    assert differenced(rays, usable=square | tail).tolist() == square.tolist()


def test_one_low_arc_is_cut_where_all_others_of_its_receiver_break():
    rays = every_ray()
    rays.elevation[rays.link == 0] = 0.15
    rays.arc[(rays.station == 1) & (rays.link > 0) & (rays.epoch >= 6)] += ARCS
    arc = cut_weak_links(rays).arc
    low_arcs = [len(np.unique(arc[(rays.station == station) & (rays.link == 0)])) for station in range(STATIONS)]
    assert low_arcs == [1, 2, 1]


def test_conditioning_one_by_one_equals_conditioning_at_once():
    random = np.random.default_rng(3)
    root = random.normal(size=(5, 5))
    mean, covariance = random.normal(size=5), root @ root.T
    known, rest, values = [3, 0], [1, 2, 4], np.array([1.0, -2.0])

    gaussian = ConditionalGaussian(mean.copy(), covariance)
    for index, value in zip(known, values, strict=True):
        gaussian.set(index, value)

    gain = covariance[np.ix_(rest, known)] @ np.linalg.inv(covariance[np.ix_(known, known)])
    expected = covariance[np.ix_(rest, rest)] - gain @ covariance[np.ix_(known, rest)]
    assert gaussian.mean[rest] == pytest.approx(mean[rest] + gain @ (values - mean[known]))
    assert gaussian.covariance(np.array(rest)) == pytest.approx(expected)
    assert gaussian.variance[rest] == pytest.approx(expected.diagonal())


@pytest.mark.parametrize("half_cycle_arcs", [[], [5]])
def test_bootstrapping_finds_the_true_double_differences_and_leaves_half_a_cycle_float(half_cycle_arcs):
    random = np.random.default_rng(4)
    rays = every_ray()
    rays.elevation[rays.arc == 5] = 0.2  # the lowest arc is no part of the datum
    wide_lane, first_carrier = random.integers(-5, 6, (2, ARCS)).astype(float)
    first_carrier[half_cycle_arcs] += 0.5
    ambiguity_m = ionosphere_free_ambiguity(first_carrier, wide_lane, 0)
    rays.misclosure_m = ambiguity_m[rays.arc] + clocks_and_noise(random, SIGMA_M)
    rays.wide_lane_cycles = wide_lane[rays.arc] + clocks_and_noise(random, 0.1)

    integers = fix(rays, adjust_float(rays), step_s=180.0)

    assert np.flatnonzero(np.isnan(integers.metres)).tolist() == half_cycle_arcs
    fixed_differences = DOUBLE_DIFFERENCE[~DOUBLE_DIFFERENCE[:, half_cycle_arcs].any(axis=1)]
    assert not (fixed_differences @ np.nan_to_num(integers.wide_lane - wide_lane)).any()
    assert not (fixed_differences @ np.nan_to_num(integers.first_carrier - first_carrier)).any()


def test_clusters_solve_each_station_once_and_hold_solved_ones_with_each_constellation():
    positions = np.random.default_rng(5).uniform(0, 300e3, (31, 3))
    has_system = np.column_stack([np.ones(31, bool), np.arange(31) % 4 == 0])
    first, *later = plan(positions, has_system, completeness=np.ones(31))

    solved = first.new.tolist()
    for cluster in later:
        assert len(cluster.held) >= 2
        assert set(cluster.held) <= set(solved)
        assert has_system[cluster.held, 1].any() or not has_system[cluster.new, 1].any()
        solved += cluster.new.tolist()
    assert sorted(solved) == list(range(31))


def test_a_cluster_is_brought_into_the_datum_of_the_stations_that_it_holds():
    random = np.random.default_rng(6)
    rays = every_ray()
    true_m = random.normal(size=(STATIONS, EPOCHS, SATELLITES))
    in_other_datum_m = true_m[rays.station, rays.epoch, rays.link] + clocks_and_noise(random, 0)

    # Neither held station links all satellites.
    known_m = true_m.copy()
    known_m[0, :, 3:] = np.nan
    known_m[1, :, :2] = np.nan
    known_m[2] = np.nan
    aligned_m = align(rays, in_other_datum_m, Cluster(held=np.array([0, 1]), new=np.array([2])), known_m)

    # Only the new receiver's clock is left.
    error_m = aligned_m.reshape(SHAPE)[:, 2] - true_m[2]
    assert np.ptp(error_m, axis=1).max() < 1e-12


def test_known_coordinates_may_share_a_shift_and_are_held_closer_sideways_than_in_height():
    estimated = to_cartesian(np.radians(50 + 0.1 * np.arange(6)), 0.1, 100.0)
    errors_enu = np.zeros((6, 3))
    errors_enu[0, 0] = 0.02
    errors_enu[1, 2] = 0.02
    known = estimated - np.vecmat(errors_enu, local_axes(estimated)) + [0.5, -0.4, 0.3]
    warnings = []

    checked = check_known_coordinates("ABCDEF", estimated, [*known[:5], None], warnings.append)

    assert np.isfinite(checked.accepted[:, 0]).tolist() == [False, True, True, True, True, False]
    assert checked.accepted[2:5] == pytest.approx(estimated[2:5], abs=1e-6)
    assert checked.differences_m[:5] == pytest.approx(errors_enu[:5], abs=1e-6)
    assert "0.71 m from the frame" in warnings[0]
    assert warnings[1].startswith("A: the data put it 20 mm east")


def test_epochs_within_the_correlation_time_weigh_as_one():
    """Repeating every epoch twice as often, with the same errors, must not make the coordinates surer."""
    rays = every_ray()
    observed_m = clocks_and_noise(np.random.default_rng(7), SIGMA_M)
    doubled = Rays.join([rays, replace(rays, epoch=rays.epoch + EPOCHS)])

    def coordinates(rays, observed_m, step_s):
        groups = {"coordinates": unknowns.coordinates(rays, np.full((STATIONS, 3), 0.002))}
        return adjust(ClockElimination(rays, np.full(len(rays), SIGMA_M)), observed_m, groups, sigma_scale(step_s))

    once = coordinates(rays, observed_m, CORRELATION_TIME_S)
    twice = coordinates(doubled, np.tile(observed_m, 2), CORRELATION_TIME_S / 2)
    assert twice.covariance("coordinates") == pytest.approx(once.covariance("coordinates"), abs=1e-12)
    assert twice.values["coordinates"] == pytest.approx(once.values["coordinates"], abs=1e-8)
    assert twice.scatter == pytest.approx(once.scatter)
