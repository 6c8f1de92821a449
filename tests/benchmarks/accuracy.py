"""Measure every figure of docs/accuracy.md, and write each between its two markers there."""

import re
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from engine.core.arrays import rms
from engine.formats.identify import read_files
from engine.inputs.gather import Correction, Inputs
from engine.pipeline.job import run
from engine.simulation.network import Scenario, scattered
from engine.studies import Material
from engine.validation.scores import by_elevation, score
from tests.engine.studies import test_positioning
from tests.support import real, simulated

PAGE = Path(__file__).parents[2] / "docs" / "accuracy.md"
METHODS = ("raw_mm", "idw_mm", "zhang1999_mm", "learned_mm")
_SCORE = ("Model alone", "Inverse distance", "Zhang", "Learned", "Learned / best other", "In the 95 % band")


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(f"{c:.1f}" if isinstance(c, float) else str(c) for c in line) + " |" for line in lines
    )


def _cells(own):
    ratio = own["learned_mm"] / min(own[key] for key in METHODS[:3])
    return (*(own[key] for key in METHODS), f"{ratio:.2f}", f"{own['coverage_95']:.3f}")


def networks():
    rows = []
    for name in real.NETWORKS:
        summary = real.result(name).summary
        fixed = f"{100 * summary['ambiguities']['fixed_fraction']:.1f} %"
        rows += [
            (name, fixed, kind.replace("_", " "), *_cells(summary["validation"][kind]))
            for kind in ("new_station", "new_satellite")
        ]
    return table(("Network", "Fixed", "Test", *_SCORE), rows)


def three_stations():
    rows = []
    for name in real.positions("sao-paulo"):
        inputs = Inputs.gather(read_files(*real.paths("sao-paulo")), {name: Correction(left_out=True)})
        summary = run(inputs).summary
        fixed = f"{100 * summary['ambiguities']['fixed_fraction']:.1f} %"
        rows.append((name, fixed, *_cells(summary["validation"]["new_station"])))
    return table(("São Paulo without", "Fixed", *_SCORE), rows)


def fields():
    scores = {"hungary, 45.3–49.6 N, 15.5–24 E": real.hungarian_score()}
    scores |= {
        f"{name}, all stations": real.result(name).summary["validation"]["zenith"] for name in ("hungary", "western-us")
    }
    return table(("Field", *_SCORE), [(name, *_cells(own)) for name, own in scores.items()])


def sao_paulo():
    zenith, baselines = real.zenith_errors(), real.baseline_errors()
    rows = [
        (name, 1000 * rms(list(own.values())), *(1000 * baselines[name] if name in baselines else "–––"))
        for name, own in zenith.items()
    ]
    together = 1000 * rms([error for own in zenith.values() for error in own.values()])
    pairs = [1000 * rms([a[t] - b[t] for t in a.keys() & b.keys()]) for a, b in combinations(zenith.values(), 2)]
    header = ("Station", "Zenith delay less GipsyX's, RMS", "Baseline from POLI less NRCan's: east", "north", "up")
    return (
        f"{table(header, rows)}\n\nAll four together: {together:.1f} mm. Differences between stations: "
        f"{min(pairs):.1f} to {max(pairs):.1f} mm."
    )


def soundings():
    keys = ("site", "count", "bias_mm", "rms_mm", "gnss_sigma_mm")
    return table(
        ("Site", "Ascents", "Bias", "RMS", "Sigma of the map"),
        [[row[key] for key in keys] for row in real.result("hungary").summary["comparisons"]],
    )


def anchors():
    rows = []
    for anchor, without in (("ppp", ()), ("wvr", ("orbits.sp3",)), ("model", ("orbits.sp3", "radiometer.csv"))):
        errors, sigmas = [], []
        for seed in range(1, 7):
            folder = simulated.write(simulated.varied(stations=scattered(6, seed), seed=seed, hours=3, systems="G"))
            result = simulated.run(
                {name: data for name, data in simulated.files_in(folder).items() if name not in without}
            )
            truth = simulated.truth(folder, "points")
            answer = result.predict(simulated.points(truth))
            errors.append(answer.zwd_m - simulated.numbers(truth, "zwd_m"))
            sigmas.append(answer.zwd_sigma_m)
        rows.append((anchor, 1000 * rms(np.array(errors)), 1000 * rms(np.array(sigmas))))
    return table(("Anchor (simulated)", "Error of the wet delay", "Predicted sigma"), rows)


#: From his Tables 5.2 to 5.7, in mm: the ranges over baselines, and two baselines from 10–20° to 60–70°.
_ZHANG = {
    ("GEIM", "new_station"): ("31–41", "15–17", "53–62"),
    ("GEIM", "new_satellite"): ("31–41", "14–15", "56–65"),
    ("TRYR", "new_station"): ("36–46", "27–29", "26–39"),
    ("TRYR", "new_satellite"): ("36–46", "25–29", "22–44"),
}
_ZHANG_BANDS = {
    "GEIM": ((54.9, 40.8, 35.2, 33.6, 26.9, 20.6), (21.8, 14.1, 13.9, 14.2, 13.1, 10.4)),
    "TRYR": ((55.1, 36.6, 36.0, 32.5, 25.3, 24.1), (37.4, 25.9, 22.8, 19.9, 16.2, 16.8)),
}


def norway():
    scenario = Scenario(hours=23, interval_s=180.0, systems="G", zhangian=True)
    files = simulated.files_in(
        simulated.write(replace(scenario, flaws=replace(scenario.flaws, phase_m=0.003, slips_per_hour=0)))
    )
    result = simulated.run(files, method="zhang1999", exclude_km=100)
    names, rows, bands = [station["name"] for station in result.summary["stations"]], [], []
    for (station, kind), his in _ZHANG.items():
        own = [row for row in result.summary["baselines"] if (row["station"], row["kind"]) == (station, kind)]
        spans = (
            [factor * row[key] for row in own]
            for key, factor in (("raw_mm", 1), ("corrected_mm", 1), ("improvement", 100))
        )
        rows.append(
            (
                station,
                kind.replace("_", " "),
                *(f"{min(v):.0f}–{max(v):.0f} ({z})" for v, z in zip(spans, his, strict=True)),
            )
        )
    for station, his in _ZHANG_BANDS.items():
        own = by_elevation(result.errors("new_station", names.index(station), names.index("TRON")))
        for key, values in zip(("raw", "corrected"), his, strict=True):
            bands.append(
                (
                    f"{station}–TRON, {key}",
                    *(f"{band[f'{key}_mm']:.0f} ({z:.0f})" for band, z in zip(own, values, strict=False)),
                )
            )
    overall = score(result.errors("new_station"))
    return "\n\n".join(
        [
            table(("User", "Test", "Raw: simulated (Zhang)", "Corrected", "Improvement, %"), rows),
            table(("Simulated (Zhang)", *(f"{k}–{k + 10}°" for k in range(10, 70, 10))), bands),
            f"Over all stations the predicted sigma is {overall['sigma_mm']:.1f} mm and the error "
            f"{overall['corrected_mm']:.1f} mm.",
        ]
    )


def repeatability():
    found = [
        {row["name"]: row for row in real.study("repeatability", Material(real.inputs(name)))["treatments"]}
        for name in real.NETWORKS[:2]
    ]
    paper = {
        "No model": "28/77/56; 34/72/64",
        "Saastamoinen, standard weather": "7/31/28; 12/36/68 (MAGNET)",
        "Scale factor": "10/28/36; 12/33/31",
        "Polynomial scale factor, order 1": "10/23/38; 13/35/30",
        "Polynomial scale factor, order 2": "10/23/39; 10/34/34",
        "Random walk": "10/27/63; 9/27/48",
    }
    rows = [
        (
            name,
            *("{north_mm:.1f} / {east_mm:.1f} / {height_mm:.1f}".format(**own[name]) for own in found),
            paper.get(name, ""),
        )
        for name in found[0]
    ]
    return table(("Treatment", "netherlands", "sao-paulo", "Chang and Tseng: winter; summer"), rows)


def kinematic():
    apart, ((east, north, up), fixed) = real.rover_less_rtklib(), real.still_rover_errors()
    rows = [
        (f"The rover less RTKLIB, at the {len(apart)} epochs where both fix", *(1000 * rms(axis) for axis in apart.T)),
        (f"ZEGV as if it moved, 35 km from DELF, {100 * fixed:.0f} % fixed", 1000 * east, 1000 * north, 1000 * up),
    ]
    flight = [
        (model, *(1000 * float(errors.mean()) for errors in test_positioning.height_errors(model)))
        for model in ("measured", "extrapolated", "hydrostatic", "unb3m", "mops", "nato", "network")
    ]
    return "\n\n".join(
        [
            table(("RMS", "East", "North", "Up"), rows),
            table(("Model on the simulated flight", "Height bias", "With a residual delay"), flight),
        ]
    )


def ionosphere():
    rows = []
    for name in real.NETWORKS[:2]:
        found = real.study("tec", Material(real.inputs(name)))
        rows += [
            (name, row["station"], row["raw_mm"], row["corrected_mm"], f"{row['corrected_mm'] / row['raw_mm']:.2f}")
            for row in [*found["stations"], found | {"station": "all"}]
        ]
    return table(("Network", "Left out", "Raw", "Corrected", "Ratio"), rows)


def budget():
    cases = [
        (70, "L1", "2008", 27),
        (70, "L3", "2008", 27),
        (70, "L1", "future", 20),
        (35, "L1", "2008", 18),
        (35, "L1", "future", 13),
    ]
    keys = ("spacing_km", "combination", "constellations")
    rows = [
        (*case[:3], real.study("budget", Material(), **dict(zip(keys, case, strict=False)))["vertical_mm"], case[3])
        for case in cases
    ]
    return table(("Spacing, km", "Combination", "Satellites", "TropNet", "Emardson"), rows)


def vienna():
    inputs = Inputs.read(real.data("soundings", "igra2-vienna-2015"), real.data("models"))
    rows = real.study("models", Material(inputs), elevation_deg=10)["ranking"]
    return table(
        ("Model", "Bias at 10°", "RMS at 10°", "RMS at the zenith"),
        [[row[key] for key in ("model", "bias_mm", "rms_mm", "zenith_rms_mm")] for row in rows],
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or re.findall(r"<!-- (\w+) -->", PAGE.read_text()):
        text = globals()[name]()
        print(text, end="\n\n", flush=True)
        PAGE.write_text(
            re.sub(
                rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)",
                lambda _, text=text: f"{text}\n",
                PAGE.read_text(),
            )
        )
