"""Real weather models: Hungary's run on its VMF1 grids, ERA5 beside other programs, and VMF3's two grids."""

import numpy as np
import pytest

from engine import Inputs, Points, run
from engine.atmosphere.background import Background
from engine.atmosphere.model import Model
from engine.core.arrays import rms
from engine.formats.identify import read_files
from engine.formats.weather_models.assemble import assemble
from engine.geodesy.frames import to_cartesian
from tests.benchmarks.accuracy import weather_models
from tests.real import published
from tests.support import real


@pytest.mark.long
def test_the_grids_cut_hungarys_left_out_error_and_the_band_holds():
    figures = published.hold("background_left_out", weather_models.background_left_out())
    assert figures["VMF1, all", "TropNet"][0] <= 7.2
    for stations in ("all", "dense"):
        assert figures[f"VMF1, {stations}", "TropNet"] < figures[f"UNB3m, {stations}", "TropNet"]
        assert 0.92 <= figures[f"VMF1, {stations}", "In the 95 % band"][0] <= 0.98
    published.hold("background_sigma", weather_models.background_sigma())


def test_with_no_barometer_the_wet_delay_agrees_with_the_soundings_within_its_sigma():
    figures = published.hold("background_soundings", weather_models.background_soundings())
    (error_mm,), (sigma_mm,) = figures["VMF1", "RMS"], figures["VMF1", "Sigma of the map"]
    assert error_mm <= 8
    assert 0.8 < error_mm / sigma_mm < 1.25


@pytest.mark.long
def test_era5_agrees_with_pyaps_and_raider_at_sea_level_and_on_mountains():
    figures = published.hold("background_era5", weather_models.background_era5())
    for row in {row for row, _ in figures}:
        assert abs(figures[row, "Hydrostatic"][0]) + abs(figures[row, "Wet"][0]) < 3


def test_the_spanish_columns_are_completed():
    (reading,) = read_files(real.data("weather-models", "era5", "spain-2015-01-01-600-to-1000-hPa.nc"))
    assert "stop at 600 hPa" in reading.warnings[0]
    assert 0.001 < reading.contents[0].completed_m.mean() < 0.02


def test_vmf3s_two_grids_find_their_own_orographies_and_agree():
    contents = [reading.contents[0] for reading in read_files(real.data("weather-models", "vmf3"))]
    latitude, longitude = np.radians(np.meshgrid([37.5, 42.5, 47.5], [2.5, 7.5, 12.5]))
    position = to_cartesian(latitude, longitude, 1000.0).reshape(-1, 3)
    background = assemble(contents, position, print)

    # The coarse grid's nodes are among the fine one's, and a wrong orography would cost decimetres in the Alps.
    fine, coarse = (Model(background=Background([grid])).zenith(position, grid.times[0]) for grid in background.grids)
    assert len(background.grids[0].latitudes_deg) > len(background.grids[1].latitudes_deg)
    assert rms(fine.total_m - coarse.total_m) < 0.005


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "wet_m"),
    [
        ("model-time-and-step", 0.1305),
        ("model-z-on-all-levels", 0.1112),
        ("model-in-several-files", 0.1112),
        ("model-netcdf-names", 0.1282),
        ("model-cut-at-seam", 0.1120),
        ("model-with-masked-rim", 0.1110),
    ],
)
def test_simulated_files_in_their_providers_layouts_give_the_delay_of_the_plain_layout(case, wet_m):
    folder = real.data("cases", case)
    time, *place = (folder / "point.csv").read_text().splitlines()[1].split(",")
    delay = run(Inputs.read(folder / "in")).predict(Points.from_degrees(*map(float, place), time))
    assert delay.zwd_m[0] == pytest.approx(wet_m, abs=0.0005)  # a metre of height changes it by 0.3 mm
