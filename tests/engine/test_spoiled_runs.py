"""Never confidently wrong: a spoiled simulated run stays right, or its band holds the error and a warning says why.

`make accuracy ONLY=spoiled_runs` tries all the ways, on more seeds.
"""

import pytest

from tests.support import spoiling

#: Errors last for hours, so a run has few independent ones, and a true 95 % band may hold this little of them.
LEAST_COVERAGE = 0.88
#: Lost data cost something: two fifths of one station's, out of four.
STILL_RIGHT = 1.3

HARMLESS = [spoiling.outages, spoiling.unflagged_slips, spoiling.phase_spikes]
LEFT_OUT = [
    spoiling.wrong_integer_hours,
    spoiling.antenna_raised_unannounced,
    spoiling.wrong_antenna_height,
    spoiling.bad_orbit,
]
IN_THE_SIGMA = [
    spoiling.wild_code,
    spoiling.wandering_phases,
    spoiling.predicted_clocks,
    spoiling.slightly_poor_clocks,
    spoiling.drifting_barometer,
]


def test_the_clean_run_is_right_and_warns_of_nothing():
    clean = spoiling.outcome(spoiling.nothing)
    assert clean.warnings == []
    assert clean.zenith_m < 0.005  # PPP's level, and the air between two knots


@pytest.mark.parametrize("spoil", HARMLESS + LEFT_OUT + IN_THE_SIGMA)
def test_the_band_holds_the_error(spoil):
    spoiled = spoiling.outcome(spoil)
    assert min(spoiled.zenith_coverage, spoiled.wet_coverage, spoiled.coverage) >= LEAST_COVERAGE
    assert spoiled.position_m < 1.0  # the frame holds, even on the code alone


@pytest.mark.parametrize("spoil", HARMLESS + LEFT_OUT)
def test_the_answer_stays_right(spoil):
    assert spoiling.outcome(spoil).zenith_m < STILL_RIGHT * spoiling.outcome(spoiling.nothing).zenith_m


@pytest.mark.parametrize("spoil", LEFT_OUT + IN_THE_SIGMA)
def test_a_warning_names_the_cause(spoil):
    assert spoiling.WAYS[spoil] in " ".join(spoiling.outcome(spoil).warnings)
