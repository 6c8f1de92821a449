"""The run in plain words: how good its delays are, how that was tested, and where the corrections do not help."""

from collections.abc import Sequence

import numpy as np

from engine.analysis.accuracy import Accuracy, ZenithSums
from engine.analysis.health import FEWEST_EPOCHS, sickness
from engine.core.errors import counted, listed, percent
from engine.prediction.model_field import UNTESTED
from engine.validation.scores import Row

#: What each test measures, with the one that says most of a user's gain first.
_TESTS = {
    "nearest_reference": "double differences from a station that the network has not seen to its nearest reference",
    "new_station": "double differences of a station that the network has not seen",
    "zenith": "zenith delay at a station that the map has not seen",
}
_RIVALS = {
    "idw": "plain inverse-distance weighting",
    "trend": "inverse-distance weighting about a fitted height trend",
    "zhang1999": "Zhang's covariance",
    "learned": "the learned covariance",
}

#: Changes under this share are within what one day's weather decides.
_NOTICEABLE = 0.05
#: A difference of up to this many standard errors is noise.
_NOISE_SIGMAS = 2.0
#: The 95 % band is about right if it holds a share in this range.
_LEAST_COVERAGE = 0.9
_MOST_COVERAGE = 0.985
_MOST_NAMED = 5
#: The air pressure is named as the cause if the wet or the total delay has this many times the error of the other.
_PRESSURE_RATIO = 1.5
#: The climatology alone leaves about 2 cm of hydrostatic delay. A sigma under this comes from data on the pressure.
_KNOWN_PRESSURE_M = 0.004


def verdict(validation: Row, stations: Sequence[Row], sums: ZenithSums | None = None) -> list[str]:
    """Write the verdict as sentences, the most important first. With `sums`, it opens with the delays' accuracy."""
    sums = sums or ZenithSums.none()
    sentences = accuracy_in_words(sums)

    test = _leading_test(validation)
    if test is None and len(stations) == 1:
        return [*sentences, "One station gives its own zenith series. A map, and a test of it, need more stations."]
    if test is None:
        reason = "The stations are too near each other to predict any from the rest, so nothing could be tested."
        return [*sentences, reason]

    score = validation[test]
    sentences.append(_gain(score, test))
    if _is_noise(score, "raw") and abs(score["improvement"]) >= _NOTICEABLE:
        sentences.append("That change is within the noise of the test: other stations or hours might not show it.")

    # Long baselines have more to correct, so the gain over all of them flatters.
    if test == "nearest_reference" and validation["new_station"]["count"] > score["count"]:
        sentences.append(f"Over all baselines, long ones too, it goes {_change(validation['new_station'])}.")

    sentences += _against_best_rival(score)
    if test != "zenith" and validation.get("zenith"):
        sentences += _loss_at_zenith(validation["zenith"])
    sentences += _unhelped(stations, test)
    sentences += _weakest_at_zenith(sums) or _weakest(stations, test)
    sentences.append(_error_bars(score))
    return sentences + stations_to_look_at(stations)


def accuracy_in_words(sums: ZenithSums) -> list[str]:
    """Say how good the wet delay, the total delay and the water vapour are, then what those figures rest on."""
    accuracy = Accuracy.of(sums)
    if accuracy is None:
        return []

    # State the figures.
    if accuracy.left_out_m is None:
        place = "at the station" if len(sums) == 1 else "at the stations"
    else:
        place = "here" if accuracy.edge_m is None else "inside the network"
    wet, total = _rounded(accuracy.wet_m), _rounded(accuracy.total_m)
    lead = f"Wet delay {place} is good to about {wet}"
    delays = f"{lead}, and so is total delay." if wet == total else f"{lead}, and total delay to about {total}."
    sentences = [f"{delays} Water vapour is good to about {1000 * accuracy.water_m:.1f} mm."]

    # Say what they rest on.
    if accuracy.left_out_m is None:
        sentences.append("That is the stated sigma of the stations' zenith delays, which no test has checked.")
    else:
        edge = ""
        if accuracy.edge_m and accuracy.overall_m:
            edge = (
                f" inside the network, {1000 * accuracy.edge_m:.1f} mm at its edge, and "
                f"{1000 * accuracy.overall_m:.1f} mm over all stations"
            )
        sentences.append(
            f"Each station was left out and its zenith delay predicted from the others, with an RMS error of "
            f"{1000 * accuracy.left_out_m:.1f} mm{edge}. The rest is the stated sigma of the absolute level and of "
            "the air pressure, which that test cannot see."
        )

    # The anchor measures one of the two, and the other has the pressure's error too.
    better_m, worse_m = sorted([accuracy.wet_m, accuracy.total_m])
    if worse_m > _PRESSURE_RATIO * better_m:
        worse = "wet" if worse_m == accuracy.wet_m else "total"
        sentences.append(
            f"Most of the {worse} delay's error is that of the air pressure: barometers near the stations, or a "
            "weather model, would reduce it."
        )
    elif accuracy.pressure_m < _KNOWN_PRESSURE_M:
        sentences.append(
            "The air pressure adds little, since it is taken from barometers, a weather model or the hydrostatic "
            "delays in a product."
        )
    return sentences


def stations_to_look_at(stations: Sequence[Row]) -> list[str]:
    """Name the flagged stations in a sentence, the sickest first."""
    flagged = [station["name"] for station in sorted(stations, key=sickness) if station["flags"]]
    return [f"Look at {listed(flagged, _MOST_NAMED)} under station health."] if flagged else []


def cautions(validation: Row) -> list[str]:
    """List the cautions for every answer of a run: that its corrections did harm, or that its band was too narrow."""
    test = _leading_test(validation)
    if test is None:
        return []

    score = validation[test]
    sentences = []
    if score["improvement"] <= -_NOTICEABLE:
        sentences.append(
            f"This run's corrections did harm when they were tested: the error in the {_TESTS[test]} went "
            f"{_change(score)}."
        )
    if score["coverage_95"] < _LEAST_COVERAGE:
        sentences.append(
            f"This run's error bars were too small when they were tested: only {percent(score['coverage_95'])} of the "
            "errors lay inside the 95 % band."
        )
    return sentences


def cautions_of(summary: Row) -> list[str]:
    """List a run's cautions from its summary. A live solution is not validated, so it takes those of its full day."""
    if not summary["stations"]:
        return [UNTESTED]
    if "live" not in summary:
        return cautions(summary["validation"])
    sentences = cautions(summary["live"]["full_day_validation"])
    return [sentence.replace("This run's", "The last full day's") for sentence in sentences]


def _leading_test(validation: Row) -> str | None:
    """Return the first test that has a score. Older runs have no `nearest_reference`."""
    return next((test for test in _TESTS if validation.get(test)), None)


def _rounded(length_m: float) -> str:
    return f"{max(1000 * length_m, 1):.0f} mm"


def _change(score: Row) -> str:
    return f"from {score['raw_mm']:.1f} to {score['corrected_mm']:.1f} mm"


def _gain(score: Row, test: str) -> str:
    improvement = score["improvement"]
    error = f"the error in the {_TESTS[test]}"
    hedge = "seem to " if _is_noise(score, "raw") else ""
    if improvement >= _NOTICEABLE:
        return f"The corrections {hedge}help: they cut {error} by {percent(improvement)}, {_change(score)}."
    if improvement <= -_NOTICEABLE:
        return f"The corrections {hedge}do harm here: {error} goes {_change(score)}."
    return f"The corrections make little difference here: {error} goes {_change(score)}."


def _is_noise(score: Row, method: str) -> bool:
    """Tell whether a method's RMS differs from the run's own by no more than the sampling noise of the test."""
    noise_mm = score.get("noise_mm", {}).get(method)
    if noise_mm is None:
        return False
    return abs(score[f"{method}_mm"] - score["corrected_mm"]) <= _NOISE_SIGMAS * noise_mm


def _best_rival(score: Row) -> str:
    rms_mm = {method: score[f"{method}_mm"] for method in _RIVALS if f"{method}_mm" in score}

    # The run's own method is among them, and is no rival.
    tied_with_run = [method for method, size_mm in rms_mm.items() if size_mm == score["corrected_mm"]]
    if tied_with_run:
        del rms_mm[tied_with_run[-1]]
    return min(rms_mm, key=lambda method: rms_mm[method])


def _against_best_rival(score: Row) -> list[str]:
    best = _best_rival(score)
    rival = _RIVALS[best]
    rival_mm = score[f"{best}_mm"]
    size = f"{rival_mm:.1f} mm"
    if _is_noise(score, best):
        return [f"The best other method, {rival}, gives {size}: the difference is within the noise of the test."]
    if rival_mm < score["corrected_mm"]:
        return [f"{rival[0].upper()}{rival[1:]} does better, with {size}."]
    return [f"The best other method, {rival}, gives {size}."]


def _loss_at_zenith(score: Row) -> list[str]:
    """Name a rival that is clearly better in zenith delay, since the map rests on the zenith delays."""
    best = _best_rival(score)
    rival_mm = score[f"{best}_mm"]
    if rival_mm > (1 - _NOTICEABLE) * score["corrected_mm"]:
        return []

    sizes = f"{rival_mm:.1f} against {score['corrected_mm']:.1f} mm"
    sentence = f"In zenith delay, {_RIVALS[best]} does better, with {sizes}"
    return [f"{sentence}: that is within the noise of the test." if _is_noise(score, best) else f"{sentence}."]


def _telling_scores(stations: Sequence[Row], test: str) -> dict[str, Row]:
    """Select the stations' scores of a test, by name. A handful of errors says nothing of the network around them."""
    scores = {station["name"]: station[test] for station in stations if station.get(test)}
    judged = [station["name"] for station in stations if station.get("health") != "too_few_data"]
    return {
        name: scores[name] for name in judged if name in scores and scores[name]["count"] >= FEWEST_EPOCHS
    } or scores


def _unhelped(stations: Sequence[Row], test: str) -> list[str]:
    scores = _telling_scores(stations, test)
    least_helped_first = sorted(scores, key=lambda name: scores[name]["improvement"])
    names = [name for name in least_helped_first if scores[name]["improvement"] <= 0]
    return [f"The corrections do not help at {listed(names, _MOST_NAMED)}."] if names else []


def _weakest(stations: Sequence[Row], test: str) -> list[str]:
    scores = _telling_scores(stations, test)
    if not scores:
        return []
    name = max(scores, key=lambda name: scores[name]["corrected_mm"])
    quantity = "zenith delay" if test == "zenith" else "double differences"
    return [f"The network is weakest at {name}, with {scores[name]['corrected_mm']:.1f} mm in {quantity}."]


def _weakest_at_zenith(sums: ZenithSums) -> list[str]:
    """Name the station with the largest lasting error, and any that only a few outliers make seem worse."""
    usual_m = sums.usual_errors_m()
    if not usual_m:
        return []
    weakest = max(usual_m, key=lambda name: usual_m[name])
    finding = f"weakest at {weakest}, with {1000 * usual_m[weakest]:.1f} mm in zenith delay"

    tested = sums[sums.error_count > 0]
    errors_m = np.sqrt(tested.errors_m2 / tested.error_count)
    worst = errors_m.argmax()
    outlier_count = int(tested.outlier_count[worst])
    if outlier_count and errors_m[worst] > (1 + _NOTICEABLE) * usual_m[weakest]:
        return [
            f"Outliers aside, the network is {finding}.",
            f"{tested.station[worst]} is worse only because of {counted(outlier_count, 'outlier')}: its error is then "
            f"{1000 * errors_m[worst]:.1f} mm. The network's scores include all outliers.",
        ]
    return [f"The network is {finding}."]


def _error_bars(score: Row) -> str:
    coverage = score["coverage_95"]
    quality = "about right"
    if coverage < _LEAST_COVERAGE:
        quality = "too small"
    elif coverage > _MOST_COVERAGE:
        quality = "too large"

    sentence = f"The error bars are {quality}: {percent(coverage)} of the errors lie inside the 95 % band"
    if not score.get("coverage_95_range"):
        return f"{sentence}."
    lowest, highest = score["coverage_95_range"]
    return f"{sentence}, and from {100 * lowest:.0f} to {percent(highest)} at single stations."
