"""The studies, beside the papers' figures and other software's."""

from engine.core.arrays import rms
from engine.inputs.gather import Inputs
from engine.studies import Material
from tests.benchmarks.accuracy.pages import block, table
from tests.engine.studies import test_positioning
from tests.support import real

#: The networks with a whole day of data and precise orbits.
_WHOLE_DAYS = ("netherlands", "sao-paulo")


@block
def repeatability():
    found = [
        {row["name"]: row for row in real.study("repeatability", Material(real.inputs(name)))["treatments"]}
        for name in _WHOLE_DAYS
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


@block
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


@block
def ionosphere():
    rows = []
    for name in _WHOLE_DAYS:
        found = real.study("tec", Material(real.inputs(name)))
        rows += [
            (name, row["station"], row["raw_mm"], row["corrected_mm"], f"{row['corrected_mm'] / row['raw_mm']:.2f}")
            for row in [*found["stations"], found | {"station": "all"}]
        ]
    return table(("Network", "Left out", "Raw", "Corrected", "Ratio"), rows)


@block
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


@block
def vienna():
    inputs = Inputs.read(real.data("soundings", "igra2-vienna-2015"), real.data("models"))
    rows = real.study("models", Material(inputs), elevation_deg=10)["ranking"]
    return table(
        ("Model", "Bias at 10°", "RMS at 10°", "RMS at the zenith"),
        [[row[key] for key in ("model", "bias_mm", "rms_mm", "zenith_rms_mm")] for row in rows],
    )
