"""The run in plain words: whether the corrections help, by how much, and where they do not."""

from collections.abc import Sequence

import numpy as np

from engine.core.arrays import groups, labels, rms
from engine.core.errors import listed, percent
from engine.prediction.stations import Comparisons
from engine.validation.scores import Row, millimetres

#: Changes under this share are within what one day's weather decides.
_NOTICEABLE = 0.05
_NOUNS = {"wvr": "radiometer", "sounding": "soundings", "product": "zenith-delay product"}


def verdict(validation: Row, stations: Sequence[Row]) -> list[str]:
    """Sentences, the most important first."""
    key = "new_station" if validation["new_station"] else "zenith"
    if not (overall := validation[key]):
        if len(stations) == 1:
            return ["One station gives its own zenith series. A map, and a test of it, need more stations."]
        return ["The stations are too near each other to predict any from the rest, so nothing could be tested."]
    what = (
        "double differences of a station that the network has not seen"
        if key == "new_station"
        else "zenith delay at a station that the map has not seen"
    )
    change = f"from {overall['raw_mm']:.1f} to {overall['corrected_mm']:.1f} mm"
    if overall["improvement"] >= _NOTICEABLE:
        sentences = [
            f"The corrections help: they cut the error in the {what} by {percent(overall['improvement'])}, {change}."
        ]
    else:
        effect = "do harm" if overall["improvement"] <= -_NOTICEABLE else "make little difference"
        sentences = [f"The corrections {effect} here: the error in the {what} goes {change}."]
    if overall["idw_mm"] < (1 - _NOTICEABLE) * overall["corrected_mm"]:
        sentences.append(f"Plain inverse-distance weighting does better, with {overall['idw_mm']:.1f} mm.")
    scored = sorted((s for s in stations if s[key]), key=lambda s: s[key]["improvement"])
    if unhelped := [s["name"] for s in scored if s[key]["improvement"] <= 0]:
        sentences.append(f"They do not help at {listed(unhelped, 5)}.")
    worst = max(scored, key=lambda s: s[key]["corrected_mm"])
    sentences.append(f"The network is weakest at {worst['name']}, with {worst[key]['corrected_mm']:.1f} mm.")
    quality = (
        "too small"
        if overall["coverage_95"] < 0.9
        else "too large"
        if overall["coverage_95"] > 0.985
        else "about right"
    )
    sentences.append(
        f"The error bars are {quality}: {percent(overall['coverage_95'])} of the errors lie inside the 95 % band."
    )
    if flagged := [s["name"] for s in stations if s["flags"]]:
        sentences.append(f"Look at {listed(flagged, 5)} under station health.")
    return sentences


def compare(comparisons: Comparisons) -> list[Row]:
    """For each instrument: its wet delay less that of GNSS."""
    rows = []
    for own in (comparisons[index] for index in groups(labels(comparisons.kind, comparisons.site))):
        difference = own.measured_m - own.gnss_m
        sizes = {
            "bias_mm": difference.mean(),
            "rms_mm": rms(difference),
            "scatter_mm": difference.std(),
            "gnss_sigma_mm": rms(own.gnss_sigma_m),
        }
        rows.append(
            {
                "kind": str(own.kind[0]),
                "site": str(own.site[0]),
                "count": len(own),
                **{n: millimetres(v) for n, v in sizes.items()},
            }
        )
    return rows


def disagreements(rows: Sequence[Row]) -> list[str]:
    """Biases of over twice what GNSS and the instrument's own scatter can explain."""
    return [
        f"{row['site']}: the wet delay of the {_NOUNS[row['kind']]} is {abs(row['bias_mm']):.0f} mm "
        f"{'above' if row['bias_mm'] > 0 else 'below'} that of GNSS, "
        f"which is good to {row['gnss_sigma_mm']:.0f} mm there. "
        "Check its calibration and its height, and the pressure."
        for row in rows
        if row["count"] >= 5
        and abs(row["bias_mm"]) > 2 * np.hypot(row["gnss_sigma_mm"], row["scatter_mm"] / np.sqrt(row["count"]))
    ]
