"""A weather model as the background: Hungary with its VMF1 grids, and ERA5 beside other programs."""

import json
import shlex
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from engine.atmosphere.background import INSIDE
from engine.atmosphere.model_grid import Places
from engine.core.arrays import rms
from engine.formats.identify import read_files
from engine.gnss.points import Points
from engine.pipeline.fit import fit_field
from engine.pipeline.job import run
from engine.pipeline.options import Options
from engine.pipeline.progress import ignore
from engine.pipeline.station_delays import StationDelays
from engine.validation.scores import score
from tests.benchmarks.accuracy.pages import block, table
from tests.support import real

#: By what the table calls it: the file, a node of its grid in degrees, and heights above sea level.
PRESSURE_LEVELS = {
    "Gulf of Mexico, netCDF": ("ERA-5_2018_03_27_T13_00_00.nc", 19.25, -96.0, [0]),
    "Popocatépetl, netCDF": ("ERA-5_2018_03_27_T13_00_00.nc", 19.0, -98.5, [4000]),
    "Guerrero, netCDF": ("ERA-5_2018_01_01_T00_00_00.nc", 16.5, -101.0, [0, 2500]),
    "Fuji, GRIB": ("ERA5_N30_N40_E120_E140_20101017_14.grb", 35.25, 138.75, [0, 3776]),
}
MODEL_LEVELS = {
    "Off San Diego, model levels": ("ERA-5_2020_01_30_T13_52_45.nc", 32.85, -117.5, [0, 100]),
    "San Gorgonio, model levels": ("ERA-5_2020_01_30_T13_52_45.nc", 34.1, -116.75, [3500]),
}
#: What tests/support/raider_delays.py printed for those with RAiDER 0.6.0: hydrostatic and wet delay at each height.
_RAIDER = {
    "Off San Diego, model levels": {
        "shipped": [[2.27999, 0.04727], [2.25288, 0.04307]],
        "exact": [[2.32153, 0.04785], [2.29449, 0.04365]],
    },
    "San Gorgonio, model levels": {"shipped": [[1.48985, 0.02757]], "exact": [[1.52094, 0.02799]]},
}


@cache
def hungary_with_grids():
    readings = read_files(real.data("weather-models", "vmf1-2024-02"))
    return real.inputs("hungary").with_background(content for reading in readings for content in reading.contents)


@cache
def result_with_grids():
    return run(hungary_with_grids())


def is_in_dense_part(latitude_deg, longitude_deg):
    return (abs(latitude_deg - 47.45) < 2.15) & (abs(longitude_deg - 19.75) < 4.25)


@block
def background_left_out():
    rows = []
    for background, result in (("UNB3m", real.result("hungary")), ("VMF1", result_with_grids())):
        errors = result.errors("zenith")
        places = np.array([(station["latitude"], station["longitude"]) for station in result.summary["stations"]])
        is_dense = is_in_dense_part(*places.T)[errors.user]

        for stations, chosen in (("all", errors), ("dense", errors[is_dense])):
            own = score(chosen)
            rival_mm = min(own[key] for key in ("idw_mm", "trend_mm", "zhang1999_mm"))
            figures = (f"{own['learned_mm']:.2f}", f"{own['coverage_95']:.3f}")
            rows.append((background, stations, own["raw_mm"], rival_mm, *figures))
    return table(("Background", "Stations", "Alone", "Best rival", "TropNet", "In the 95 % band"), rows)


def _from_totals_only(inputs):
    """The field of a run that has no pressure: none from the product, and no soundings."""
    unknown = np.full(len(inputs.delays), np.nan)
    totals = replace(inputs.delays, hydrostatic_m=unknown, temperature_k=unknown)
    assert not len(inputs.weather)
    return fit_field(StationDelays.from_product(totals, inputs.model(), None, ignore), Options()).field


@block
def background_soundings():
    rows = []
    for background, inputs in (("UNB3m", real.inputs("hungary")), ("VMF1", hungary_with_grids())):
        field = _from_totals_only(inputs)
        ascents = [ascent for ascent in inputs.soundings if field.zenith.covers(np.array([ascent.time]))[0]]
        times = np.array([ascent.time for ascent in ascents])
        answer = field.predict(Points.zenith(times, np.array([ascent.position for ascent in ascents])))

        error_mm = 1000 * (answer.zwd_m - [ascent.column.wet_m for ascent in ascents])
        sigma_mm = 1000 * answer.zwd_sigma_m
        in_band = f"{np.mean(abs(error_mm) <= 1.96 * sigma_mm):.2f}"
        rows.append((background, len(ascents), float(error_mm.mean()), rms(error_mm), rms(sigma_mm), in_band))
    return table(("Background", "Ascents", "Bias", "RMS", "Sigma of the map", "In the 95 % band"), rows)


@block
def background_sigma():
    """The model's own expected error, against the stations. Their errors count against it."""
    result = result_with_grids()
    model = result.field_at(result.middle).model
    series = result.series[model.background.weight(result.series.position, result.series.time) >= INSIDE]

    error_mm = 1000 * (series.ztd_m - series.weather_model_m)
    sigma_mm = 1000 * model.expected_error_m(series.position, series.time)
    return (
        f"Hungary's stations differ from VMF1 by {rms(error_mm):.1f} mm RMS where it expects {rms(sigma_mm):.1f} mm, "
        f"and {100 * np.mean(abs(error_mm) <= 1.96 * sigma_mm):.0f} % lie in its band."
    )


@cache
def _grid(name):
    (reading,) = read_files(real.data("weather-models", "era5", name))
    return reading.contents[0]


def _pyaps(name, latitude_deg, longitude_deg, heights_m):
    """Debian's MintPy brings PyAPS along."""
    system_python = shlex.split(Path(real.program("mintpy")).read_text().splitlines()[0].removeprefix("#!"))
    script = Path(real.__file__).with_name("pyaps_delays.py")
    words = [real.data("weather-models", "era5", name), latitude_deg, longitude_deg, *heights_m]
    done = subprocess.run([*system_python, "-I", script, *map(str, words)], capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def era5_differences_mm():
    """For each place and height: its title, the height, the program, and ours less its (hydrostatic, wet), twice."""
    for title, case in (PRESSURE_LEVELS | MODEL_LEVELS).items():
        program, theirs = ("RAiDER", _RAIDER[title]) if title in MODEL_LEVELS else ("PyAPS", _pyaps(*case))
        name, latitude_deg, longitude_deg, heights_m = case
        grid = _grid(name)
        values = grid.zenith(Places(*np.broadcast_arrays(grid.times, latitude_deg, longitude_deg, heights_m)))

        ours_m = np.column_stack([values.hydrostatic_m, values.wet_m])
        for row, height_m in enumerate(heights_m):
            exact_mm, shipped_mm = (1000 * (ours_m[row] - theirs[form][row]) for form in ("exact", "shipped"))
            yield title, height_m, program, exact_mm, shipped_mm


@block
def background_era5():
    rows = [
        (f"{title}, {height_m} m", program, *exact_mm.tolist(), float(shipped_mm.sum()))
        for title, height_m, program, exact_mm, shipped_mm in era5_differences_mm()
    ]
    return table(("TropNet less the other", "Program", "Hydrostatic", "Wet", "Total, as it is shipped"), rows)
