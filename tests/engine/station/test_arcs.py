"""Combinations, arcs and the cycle-slip repair, on a few made-up satellites whose every term is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from engine.gnss.observations import Observations
from engine.station import combinations
from engine.station.arcs import _running_median, find_arcs
from engine.station.cycle_slips import ArcBreaks, repair_slips, satellite_clock_steps
from engine.station.rays import Rays

C = 299_792_458.0
HERTZ = {"G": np.array([1575.42e6, 1227.60e6]), "E": np.array([1575.42e6, 1176.45e6])}
SATELLITES = ["E11", "G01", "G02", "G03", "G04"]
TIMES = 30.0 * np.arange(80)
RANGE_M = 22e6 + np.outer(TIMES, [-500, -200, 0, 300, 600])


def signals(letter, range_m, ionosphere_m, cycles):
    """Phase in cycles and code in metres, with the carriers on a last axis."""
    hertz = HERTZ[letter]
    delay_m = np.multiply.outer(ionosphere_m, (hertz[0] / hertz) ** 2)
    range_m = np.asarray(range_m)[..., None]
    return (range_m - delay_m) * hertz / C + cycles, range_m + delay_m


@pytest.mark.parametrize("letter", HERTZ)
def test_each_combination_keeps_only_its_terms(letter):
    system = combinations.pair_numbers([letter])[0]
    wavelength_m = C / HERTZ[letter]
    phase, code_m = signals(letter, range_m=21e6, ionosphere_m=4.0, cycles=np.array([17, 5]))
    without_ambiguity = phase - [17, 5]

    assert combinations.melbourne_wubbena(phase, code_m, system) == pytest.approx(12, abs=1e-6)
    assert combinations.ionosphere_free(code_m, system) == pytest.approx(21e6, abs=1e-6)
    assert combinations.ionospheric_delay(without_ambiguity, system) == pytest.approx(4.0, abs=1e-6)

    ambiguity_m = combinations.ionosphere_free(phase * wavelength_m, system) - 21e6
    assert combinations.ionosphere_free_ambiguity(17, 12, system) == pytest.approx(ambiguity_m, abs=1e-6)


def test_one_cycle_on_both_gps_carriers_has_the_textbook_sizes():
    assert combinations.geometry_free(np.ones(2), 0) == pytest.approx(-0.0539, abs=1e-4)
    assert combinations.ionosphere_free_ambiguity(1, 0, 0) == pytest.approx(0.1070, abs=1e-4)


def receiver():
    """Forty minutes under a drifting ionosphere, with 1 mm of noise in the phase and 0.1 m in the code."""
    random = np.random.default_rng(1)
    made = [
        signals(name[0], RANGE_M[:, column], 3 + TIMES / 2000, random.integers(-(10**6), 10**6, 2))
        for column, name in enumerate(SATELLITES)
    ]
    phase, code_m = np.stack(made, axis=2)
    return Observations(
        marker="TEST",
        position=np.zeros(3),
        setups=[],
        times=TIMES,
        satellites=SATELLITES,
        phase_cycles=phase + random.normal(0, 0.005, phase.shape),
        code_m=code_m + random.normal(0, 0.1, code_m.shape),
        lost_lock=np.zeros(RANGE_M.shape, bool),
        signals=np.full(len(SATELLITES), ""),
        fixable=np.ones(len(SATELLITES), bool),
        epochs=len(TIMES),
        last=TIMES[-1],
    )


def breaks_in(observations):
    """The (row, column) of each arc but a satellite's first."""
    arcs = find_arcs(observations).arcs
    later = arcs[arcs.row_before >= 0]
    return list(zip(later.first_row.tolist(), later.column.tolist(), strict=True))


@pytest.mark.parametrize(
    "slip",
    [
        pytest.param((1, 1), id="unseen by the wide lane"),
        pytest.param((9, 7), id="unseen by the geometry-free phase"),
        pytest.param((-5000, 3), id="large"),
    ],
)
def test_an_unflagged_slip_starts_an_arc_at_its_epoch(slip):
    observations = receiver()
    observations.phase_cycles[40:, 2] += slip
    breaks = breaks_in(observations)
    assert (40, 2) in breaks
    # A small step in the wide lane shows in the means around it too, where noise may add a needless break.
    assert all(abs(row - 40) < 10 and column == 2 for row, column in breaks)


def test_a_long_gap_starts_an_arc_and_a_short_one_does_not():
    observations = receiver()
    observations.code_m[20:23, 1, 1] = np.nan
    observations.code_m[50:56, 1, 1] = np.nan
    assert breaks_in(observations) == [(56, 1)]


def test_a_loss_of_lock_on_an_incomplete_sample_passes_to_the_next():
    observations = receiver()
    observations.lost_lock[30, 3] = True
    observations.phase_cycles[30, 3, 1] = np.nan
    assert breaks_in(observations) == [(31, 3)]


def test_a_clock_jump_in_the_code_alone_starts_no_arc():
    observations = receiver()
    observations.code_m[40:] += C * 1e-3
    assert breaks_in(observations) == []


def repaired(observations):
    """With a neighbour that shows the satellites' clocks. Both receivers' clocks wander by metres."""
    sky = SimpleNamespace(times=TIMES, links=SATELLITES)
    epoch, satellite = np.indices(RANGE_M.shape).reshape(2, -1)
    clock_m = np.random.default_rng(2).normal(0, 1, len(TIMES))

    def rays_and_breaks(observations):
        tracks = find_arcs(observations)
        rays = Rays(**dict.fromkeys(Rays.__dataclass_fields__, np.ones(len(epoch))))
        rays.epoch = epoch
        rays.link = satellite
        rays.arc = tracks.arc.ravel()
        rays.misclosure_m = (tracks.phase_m - RANGE_M).ravel() + clock_m[epoch]
        rays.ionosphere_m = tracks.ionosphere_m.ravel()
        rays.wide_lane_cycles = tracks.wide_lane_cycles.ravel()
        return rays, ArcBreaks.of(rays, tracks, sky)

    rays, breaks = rays_and_breaks(observations)
    _, neighbours_breaks = rays_and_breaks(receiver())
    return repair_slips(rays, breaks, satellite_clock_steps([breaks, neighbours_breaks]))


@pytest.mark.parametrize(("slip", "count"), [((0, 0), 0), ((1, 1), 1), ((9, 7), 1), ((-5000, 3), 1)])
@pytest.mark.parametrize("column", [0, 2])
def test_whole_cycles_are_repaired_in_every_combination(slip, count, column):
    observations = receiver()
    observations.phase_cycles[40:, column] += slip
    observations.lost_lock[40, column] = True
    rays, slips = repaired(observations)
    unbroken = repaired(receiver()).rays

    assert slips == count
    assert rays.arc.tolist() == unbroken.arc.tolist()
    for name in ("misclosure_m", "ionosphere_m", "wide_lane_cycles"):
        change = (getattr(rays, name) - getattr(unbroken, name))[rays.link == column]
        assert np.ptp(change) < 1e-6  # rounding; a constant is the ambiguity's


def test_half_a_cycle_is_not_repaired():
    observations = receiver()
    observations.phase_cycles[40:, 2, 0] += 0.5
    rays, slips = repaired(observations)
    assert slips == 1
    assert len(np.unique(rays.arc[rays.link == 2])) == 2


@pytest.mark.parametrize("width", [5, 21])
def test_the_running_median_of_all_satellites_keeps_each_to_its_own_mirrored_samples(width):
    random = np.random.default_rng(0)
    series = [random.normal(size=length) for length in (40, 1, 2, 3, 11, 1, 22)]
    is_first = np.concatenate([np.arange(len(values)) == 0 for values in series])

    mirrored = (np.pad(values, width // 2, mode="reflect") for values in series)
    expected = [np.median(np.lib.stride_tricks.sliding_window_view(values, width), axis=1) for values in mirrored]
    assert _running_median(np.concatenate(series), is_first, width).tolist() == np.concatenate(expected).tolist()
