"""Zhang's Norwegian network under an atmosphere that is simulated from his covariance, beside his real figures."""

from dataclasses import replace

from engine.simulation.network import Scenario
from engine.validation.scores import by_elevation, score
from tests.benchmarks.accuracy.pages import block, table
from tests.support import simulated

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


@block
def norway():
    scenario = Scenario(hours=23, interval_s=180.0, systems="G", zhangian=True)
    scenario = replace(scenario, flaws=replace(scenario.flaws, phase_m=0.003, slips_per_hour=0))
    result = simulated.run(simulated.files_in(simulated.write(scenario)), method="zhang1999", exclude_km=100)

    overall = score(result.errors("new_station"))
    sentence = (
        f"Over all stations the predicted sigma is {overall['sigma_mm']:.1f} mm and the error "
        f"{overall['corrected_mm']:.1f} mm."
    )
    return "\n\n".join([_ranges(result), _bands(result), sentence])


def _ranges(result):
    rows = []
    for (station, kind), his_ranges in _ZHANG.items():
        baselines = [row for row in result.summary["baselines"] if (row["station"], row["kind"]) == (station, kind)]
        ours = [(row["raw_mm"], row["corrected_mm"], 100 * row["improvement"]) for row in baselines]

        cells = []
        for *values, his_range in zip(*ours, his_ranges, strict=True):
            cells.append(f"{min(values):.0f}–{max(values):.0f} ({his_range})")
        rows.append((station, kind.replace("_", " "), *cells))
    return table(("User", "Test", "Raw: simulated (Zhang)", "Corrected", "Improvement, %"), rows)


def _bands(result):
    names = [station["name"] for station in result.summary["stations"]]
    rows = []
    for station, his_rows in _ZHANG_BANDS.items():
        bands = by_elevation(result.errors("new_station", names.index(station), names.index("TRON")))
        for key, his_mm in zip(("raw", "corrected"), his_rows, strict=True):
            cells = [f"{band[f'{key}_mm']:.0f} ({his:.0f})" for band, his in zip(bands, his_mm, strict=False)]
            rows.append((f"{station}–TRON, {key}", *cells))
    return table(("Simulated (Zhang)", *(f"{low}–{low + 10}°" for low in range(10, 70, 10))), rows)
