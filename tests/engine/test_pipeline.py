import io
import json
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import engine
from engine.analysis.verdict import verdict
from engine.atmosphere.registry import MAPPINGS, MODELS
from engine.core.errors import InputError
from engine.geodesy.frames import to_cartesian
from engine.gnss.points import Points
from engine.inputs.gather import Correction
from engine.pipeline.options import Options
from engine.pipeline.result import Result
from engine.simulation.network import scattered
from tests.support.reading import assert_same
from tests.support.simulated import (
    START,
    files_in,
    gather,
    numbers,
    points,
    run,
    small_files,
    small_folder,
    small_result,
    truth,
    varied,
    write,
    zenith_table,
)

PLACE = to_cartesian(np.radians(49), np.radians(11), 400.0)


def test_a_saved_result_answers_as_before_and_holds_no_pickle():
    small_result().save(buffer := io.BytesIO())
    loaded, ask = Result.load(buffer), points(truth(small_folder(), "points"))
    ask.satellite[:] = 5
    assert_same(loaded.predict(ask), small_result().predict(ask))
    assert loaded.summary == json.loads(json.dumps(small_result().summary, allow_nan=False))
    assert {Path(name).suffix for name in zipfile.ZipFile(buffer).namelist()} == {".json", ".npy"}


def test_a_stored_file_of_format_1_opens_whole():
    """A simulated run of three stations. It must open, with these answers, in every later version."""
    result = Result.load(Path(__file__).parent / "format-1.npz")
    ask = Points(np.array([START + 1000]), PLACE[None], np.array([0]), np.array([1.0]), np.array([0.4]))
    answer = result.predict(ask)
    assert (answer.ztd_m[0], answer.ztd_sigma_m[0], answer.slant_m[0]) == pytest.approx(
        (2.26374, 0.00460, 5.77542), abs=2e-5
    )
    assert len(result.series) == 15
    assert len(result.errors("new_station")) == result.summary["validation"]["new_station"]["count"]


def test_a_file_from_a_later_version_is_refused():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("format.json", '{"version": 99}')
    with pytest.raises(InputError, match="later TropNet"):
        Result.load(buffer)


def test_days_are_solved_apart_and_answer_as_one_run():
    folder = write(varied(stations=scattered(3), hours=30, interval_s=180.0, systems="G"))
    shares, inputs = [], gather(files_in(folder))
    result = engine.run(inputs, progress=lambda _, share: shares.append(share))
    assert shares == sorted(shares)
    assert [day["date"] for day in result.summary["diagnostics"]["days"]] == ["2024-04-13", "2024-04-14"]
    rows = truth(folder, "zenith")
    assert result.series.ztd_m == pytest.approx(numbers(rows, "ztd_m"), abs=0.02)  # the worst of 363, in turbulence
    across = result.predict(Points.zenith(START + 14 * 3600 + np.arange(-600.0, 600, 30), PLACE)).ztd_m
    assert abs(np.diff(across)).max() < 0.01


@pytest.mark.parametrize("method", ["idw", "zhang1999", "power_law"])
def test_each_method_predicts_and_all_are_scored_on_the_same_points(method):
    result, usual = run(small_files(), method=method), small_result().summary["validation"]["new_station"]
    score = result.summary["validation"]["new_station"]
    assert all(score[key] == usual[key] for key in ("count", "raw_mm", "idw_mm", "zhang1999_mm", "learned_mm"))
    assert score["corrected_mm"] == score.get(f"{method}_mm", score["corrected_mm"]) != usual["corrected_mm"]
    rows = truth(small_folder(), "points")
    ask = points(rows)
    ask.azimuth[:], ask.elevation[:] = 0, np.pi / 2
    assert result.predict(ask).slant_m == pytest.approx(numbers(rows, "ztd_m"), abs=0.035)  # the worst of 270


def test_inverse_distance_weighting_is_what_it_says():
    result = run({"z": zenith_table(scattered(9), 2)[0]}, method="idw")
    now = result.series[result.series.time == result.middle]
    weight = np.linalg.norm(now.position - PLACE, axis=1) ** -2.0
    expected = np.average(now.residual_m, weights=weight)
    assert result.predict(Points.zenith(result.middle, PLACE)).residual_m[0] == pytest.approx(expected, abs=1e-3)


@cache
def two_stations():
    return files_in(write(varied(stations=scattered(2), hours=1, systems="G")))


@pytest.mark.parametrize(("option", "names"), [("model", set(MODELS) - {"gpt3", "kaniuth"}), ("mapping", MAPPINGS)])
def test_each_choice_of_model_changes_the_result(option, names):
    """GPT3 and Kaniuth's model need real files, and are tested with them."""
    residuals = [run(two_stations(), **{option: name}).series.residual_m.sum() for name in names]
    assert len(set(np.round(residuals, 7))) == len(names)


def test_corrections_go_before_the_files():
    changes = {"S001": Correction(name="Roof", eccentricity=(0, 0, 1.25)), "S004": Correction(left_out=True)}
    stations = engine.run(gather(small_files(), changes)).summary["stations"]
    assert [station["name"] for station in stations] == ["Roof", "S002", "S003"]
    assert stations[0]["height"] == pytest.approx(small_result().summary["stations"][0]["height"] - 1, abs=0.01)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mask": 5}, "no option"),
        ({"mask_deg": 2}, "from 5 to 40"),
        ({"method": "best"}, "Choose from"),
        ({"mask_deg": "nan"}, "Give a number"),
    ],
)
def test_a_wrong_option_is_refused_with_what_would_do(given, message):
    with pytest.raises(InputError, match=message):
        Options.parse(given)


def test_the_diagnostics_recover_zhangs_covariance_from_a_simulation_of_it():
    scenario = varied(stations=scattered(9, 3, 150), hours=23, interval_s=180.0, systems="G", zhangian=True)
    found = run(files_in(write(scenario))).summary["diagnostics"]
    law = found["variogram"]
    # A day holds a dozen independent draws, which give a variance to about 30 %.
    assert law["a0"] + law["a1"] * 250 ** law["exponent"] == pytest.approx(282 + 3.48 * 250, rel=0.35)
    assert found["time_series"]["gauss_markov_time_h"] == pytest.approx(2, abs=0.8)
    assert found["time_series"]["random_walk_mm_per_sqrt_h"] > 10
    assert found["model_share"]["zenith"]["share"] > 0.98
    assert found["mapping_function"]["a"] > 0.9
    assert found["inside_and_edge"]["inside"]["stations"] + found["inside_and_edge"]["edge"]["stations"] == 9
    errors = [row["rms_mm"] / row["length_km"] for row in found["orbit_error"]]
    assert 0.02 < np.median(errors) < 0.08  # a metre in 22,000 km is 0.045 mm in each kilometre
    assert len(found["sensitivity"]) == 9


@pytest.mark.parametrize(
    ("improvement", "words"), [(0.3, "help: they cut"), (0.01, "little difference"), (-0.2, "do harm")]
)
def test_the_verdict_says_when_the_corrections_do_not_help(improvement, words):
    summary = small_result().summary
    score = summary["validation"]["nearest_reference"] | {"improvement": improvement}
    assert words in verdict(summary["validation"] | {"nearest_reference": score}, summary["stations"])[0]
