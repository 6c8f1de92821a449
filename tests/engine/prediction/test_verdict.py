"""The verdict says what a user will get, and no more than the test shows."""

import re

import numpy as np
import pytest

from engine.analysis.accuracy import ZenithSums
from engine.analysis.verdict import accuracy_in_words, cautions, verdict
from engine.gnss.points import Points
from engine.simulation.network import scattered
from engine.validation.scores import inside_the_others
from tests.support.simulated import run, small_files, small_result, zenith_table

STATIONS = [{"name": name, "flags": []} for name in ("ONE", "TWO")]


def score(raw_mm, corrected_mm, idw_mm=30.0, noise_mm=0.1, count=100):
    return {
        "count": count,
        "raw_mm": raw_mm,
        "idw_mm": idw_mm,
        "zhang1999_mm": 30.0,
        "learned_mm": corrected_mm,
        "corrected_mm": corrected_mm,
        "improvement": 1 - corrected_mm / raw_mm,
        "coverage_95": 0.94,
        "coverage_95_range": [0.83, 0.99],
        "noise_mm": dict.fromkeys(("raw", "idw", "zhang1999"), noise_mm),
    }


def test_the_gain_against_the_nearest_reference_leads_and_the_range_of_coverage_is_told():
    sentences = verdict({"nearest_reference": score(14, 12), "new_station": score(16.4, 12, count=400)}, STATIONS)
    assert "nearest reference by 14 %" in sentences[0]
    assert "from 16.4 to 12.0 mm" in sentences[1]
    assert "from 83 to 99 % at single stations" in sentences[-1]


@pytest.mark.parametrize(("noise_mm", "words"), [(0.1, "does better, with 11.5 mm"), (0.4, "within the noise")])
def test_a_rival_wins_only_by_more_than_the_noise(noise_mm, words):
    sentences = verdict({"zenith": score(20, 12, idw_mm=11.5, noise_mm=noise_mm)}, STATIONS)
    assert words in sentences[1]


@pytest.mark.parametrize(("noise_mm", "words"), [(0.1, "corrections help"), (1.5, "corrections seem to help")])
def test_a_gain_within_the_noise_is_not_called_certain(noise_mm, words):
    assert words in verdict({"zenith": score(14, 12, noise_mm=noise_mm)}, STATIONS)[0]


@pytest.mark.parametrize(("idw_mm", "is_named"), [(9.6, True), (11.6, False)])
def test_a_rival_that_clearly_wins_at_the_zenith_is_named_too(idw_mm, is_named):
    sentences = verdict(
        {"nearest_reference": score(30, 24), "new_station": score(30, 24), "zenith": score(37, 11.7, idw_mm)}, STATIONS
    )
    assert ("In zenith delay, plain inverse-distance weighting does better" in " ".join(sentences)) == is_named


def test_a_station_with_too_few_data_is_not_called_unhelped():
    stations = [
        {"name": "FEW", "flags": [], "health": "too_few_data", "zenith": score(10, 20)},
        {"name": "MANY", "flags": [], "health": "healthy", "zenith": score(10, 11)},
    ]
    assert "The corrections do not help at MANY." in verdict({"zenith": score(20, 12)}, stations)


def test_harm_is_judged_against_the_nearest_reference():
    (caution,) = cautions({"nearest_reference": score(10, 12), "new_station": score(20, 12)})
    assert "from 10.0 to 12.0 mm" in caution
    assert cautions({"new_station": score(20, 12)}) == []


def test_answers_own_up_to_a_band_that_was_too_narrow():
    (caution,) = cautions({"zenith": score(20, 12) | {"coverage_95": 0.66}})
    assert "only 66 %" in caution


def test_the_nearest_references_score_is_that_of_each_stations_shortest_baseline():
    summary = small_result().summary
    longest_first = sorted(summary["baselines"], key=lambda row: -row["length_km"])
    shortest = {row["station"]: row for row in longest_first if row["kind"] == "new_station"}.values()

    counts = [row["count"] for row in shortest]
    raw_mm = np.sqrt(np.average([row["raw_mm"] ** 2 for row in shortest], weights=counts))
    nearest = summary["validation"]["nearest_reference"]
    assert nearest["count"] == sum(counts)
    assert nearest["raw_mm"] == pytest.approx(raw_mm, abs=0.01)


def test_in_hills_the_height_trend_is_a_stronger_rival_than_inverse_distance():
    zenith = run({"z": zenith_table(scattered(36, 4, 40), 3)[0]}).summary["validation"]["zenith"]
    assert zenith["trend_mm"] < zenith["idw_mm"]


def stated_mm(sentence):
    return [int(figure) for figure in re.findall(r"about (\d+) mm", sentence)]


def test_the_figures_that_lead_are_those_of_the_map_between_the_stations():
    stations = scattered(12)
    table, air = zenith_table(stations, 12)
    result = run({"z": table})
    wet_mm, total_mm = stated_mm(result.summary["verdict"][0])

    # Midway between pairs of stations, where the simulated truth is known.
    positions = np.array(list(stations.values()))
    midpoints = (positions + np.roll(positions, 1, axis=0)) / 2
    answers = [result.predict(Points.zenith(result.epochs, np.tile(place, (12, 1)))) for place in midpoints]
    true_m = [np.add(*air.zenith(place, result.epochs)) for place in midpoints]
    error_mm = 1000 * np.sqrt(np.mean((np.array([answer.ztd_m for answer in answers]) - true_m) ** 2))

    assert error_mm < total_mm < 3 * error_mm
    assert wet_mm == pytest.approx(1000 * np.mean([answer.zwd_sigma_m for answer in answers]), rel=0.2)
    assert "Most of the wet delay's error is that of the air pressure" in result.summary["verdict"][2]
    assert "pressure adds little" not in " ".join(result.summary["verdict"])

    water_mm = float(re.search(r"Water vapour is good to about (\S+) mm", result.summary["verdict"][0])[1])
    assert water_mm == pytest.approx(1000 * np.mean([answer.pwv_sigma_m for answer in answers]), rel=0.2)


def test_the_errors_inside_and_at_the_edge_are_tied_to_that_of_all_stations():
    positions = np.array(list(scattered(30).values()))
    errors_m = np.where(inside_the_others(positions), 0.005, 0.02)
    ones, zeros = np.ones(30), np.zeros(30)
    sums = ZenithSums(
        station=np.arange(30).astype(str),
        position=positions,
        count=ones,
        wet_m2=0.0032**2 * ones,
        total_m2=0.003**2 * ones,
        water_m2=0.0006**2 * ones,
        error_count=ones,
        errors_m2=errors_m**2,
        outlier_count=zeros,
        outliers_m2=zeros,
    )
    _, basis, pressure = accuracy_in_words(sums)

    overall_mm = 1000 * np.sqrt(np.mean(errors_m**2))
    assert f"5.0 mm inside the network, 20.0 mm at its edge, and {overall_mm:.1f} mm over all stations" in basis
    assert "pressure adds little" in pressure


@pytest.mark.long
def test_with_no_anchor_the_figures_have_the_uncertain_level():
    result = run(small_files(), anchor="model")
    assert result.summary["validation"]["zenith"]["corrected_mm"] < 20
    assert min(stated_mm(result.summary["verdict"][0])) >= 50


def test_a_lone_station_s_figures_claim_no_test():
    lead, basis, *_ = run({"z": zenith_table(scattered(1), 4)[0]}).summary["verdict"]
    assert "at the station is" in lead
    assert "no test has checked" in basis


def spoiled(table, station, offsets_m):
    """Add offsets to a station's delays, by the number of the epoch. An offset of None drops the epoch."""
    lines = []
    epoch = -1
    for line in table.splitlines():
        if line.startswith(f"{station},"):
            epoch += 1
            offset_m = offsets_m.get(epoch, 0)
            if offset_m is None:
                continue
            rest, delay_m = line.rsplit(",", 1)
            line = f"{rest},{float(delay_m) + offset_m:.4f}"
        lines.append(line)
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("has_other_epochs", [True, False])
def test_two_bad_epochs_count_in_the_scores_but_make_no_station_the_weakest_or_the_sickest(has_other_epochs):
    table, _ = zenith_table(scattered(12), 16, offsets={"S009": 0.04})
    others = {} if has_other_epochs else dict.fromkeys(range(16))
    clean = run({"z": spoiled(table, "S002", others | {5: None, 11: None})}).summary
    summary = run({"z": spoiled(table, "S002", others | {5: 0.3, 11: -0.3})}).summary

    text = " ".join(summary["verdict"])
    assert "weakest at S009" in text
    assert re.search(
        r"Outliers aside, .* S002 is worse only because of 2 outliers: its error is then \d{3}\.\d mm", text
    )
    assert re.search(r"Look at S009.* S002", text)
    assert summary["validation"]["zenith"]["corrected_mm"] > 2 * clean["validation"]["zenith"]["corrected_mm"]

    largest_mm2 = [
        max(pair["variance_mm2"] for pair in of["diagnostics"]["variogram"]["points"]) for of in (clean, summary)
    ]
    assert largest_mm2[1] < 3 * largest_mm2[0]
