"""Live solutions and forecasts of real data. docs/accuracy.md has the same measures at many more times."""

from dataclasses import replace

import numpy as np
import pytest

from engine.core.arrays import rms
from engine.pipeline.live import solve_live
from tests.benchmarks.accuracy import live
from tests.support import real


@pytest.mark.parametrize("name", ["netherlands", "sao-paulo"])
@pytest.mark.long
def test_the_newest_epoch_is_within_6_mm_of_the_full_day_between_stations(name):
    inputs = real.inputs(name)
    inputs = replace(inputs, precise=None) if inputs.broadcast else live.with_predicted_clocks(inputs)
    full_day = real.result(name)

    ends = live.moments(full_day, step_s=5 * 3600 + 300)[1:]
    errors = [live.newest_errors(solve_live(inputs, end), live.total_of(full_day))[1] for end in ends]
    error_mm, _, coverage = live.scores(errors)
    assert error_mm < 6
    assert coverage > 0.9


@pytest.mark.long
def test_hungarys_forecast_beats_persistence_with_an_honest_band():
    by_start = [live.forecast_errors(real.inputs("hungary"), start) for start in live.forecast_starts(step_h=19)]
    for hours in live.LEADS_H:
        error_m, sigma_m, persistence_m = np.vstack([one[hours] for one in by_start if hours in one]).T
        assert rms(error_m) < rms(persistence_m)
        assert np.mean(abs(error_m) <= 1.96 * sigma_m) > 0.9


@pytest.mark.long
def test_analyses_that_stand_in_for_a_forecast_are_called_so():
    inputs = live.hungary_with_grids()
    result = solve_live(inputs, real.result("hungary").middle)
    assert "The grids of VMF1 are analyses" in result.forecast_cautions()[1]
    assert len(result.forecast_cautions(made=result.epochs[-1] + 60)) == 1
    assert len(real.result("hungary").forecast_cautions()) == 1
