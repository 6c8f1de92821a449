"""Bad data: spoiled simulations against their truth, and two troubled real networks."""

import numpy as np

from engine.core.arrays import rms
from tests.benchmarks.accuracy.pages import block, table
from tests.support import real, spoiling, troubled

_SEEDS = (0, 1, 2)


@block
def spoiled_runs():
    rows = []
    for spoil, cause in spoiling.WAYS.items():
        outcomes = [spoiling.outcome(spoil, seed) for seed in _SEEDS]
        named = sum(cause in " ".join(one.warnings) for one in outcomes) if cause else None
        rows.append(
            (
                spoil.__name__.replace("_", " "),
                *_error_and_coverage([(one.zenith_m, one.zenith_coverage) for one in outcomes]),
                *_error_and_coverage([(one.wet_m, one.wet_coverage) for one in outcomes]),
                *_error_and_coverage([(one.corrected_m, one.coverage) for one in outcomes]),
                "–" if named is None else f"{named} of {len(outcomes)}",
            )
        )
    header = ("Spoiled by (simulated)", "Zenith", "In band", "Wet", "In band", "New station", "In band", "Cause named")
    return table(header, rows)


def _error_and_coverage(runs):
    errors_m, coverages = np.transpose(runs)
    return 1000 * rms(errors_m), f"{100 * coverages.mean():.0f} %"


@block
def troubled_networks():
    raw_mm = real.result("los-angeles").summary["validation"]["new_station"]["raw_mm"]
    error_m, sigma_m = troubled.basque_height_error_m()
    return (
        f"- los-angeles lies within {troubled.largest_distance_from_headers_m('los-angeles'):.1f} m of its headers, "
        f"with raw double differences of {raw_mm:.1f} mm.\n"
        f"- The height of basque's baseline is {1000 * abs(error_m):.0f} mm from EUREF's, with a sigma of "
        f"{1000 * sigma_m:.0f} mm."
    )


@block
def poor_clocks():
    rows = []
    for size_ns in (0.1, 0.3, 1.0):
        anchor, errors_m, sigmas_m = troubled.sao_paulo_with_poor_clocks(size_ns * 1e-9)
        coverage = np.mean(abs(errors_m) <= 1.96 * sigmas_m)
        rows.append((size_ns, anchor, 1000 * rms(errors_m), 1000 * rms(sigmas_m), f"{100 * coverage:.0f} %"))
    return table(("Clock error after 3 h, ns (simulated)", "Anchor", "Less GipsyX's, RMS", "Sigma", "In band"), rows)
