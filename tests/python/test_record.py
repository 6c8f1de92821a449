"""`tropnet.Record` on this computer: its tables, maps and figures, against the engine and the simulated truth."""

import doctest
import re
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pyproj
import pytest

import tropnet
from engine import Grid, Map, Points
from engine.geodesy.geoid import undulation
from engine.simulation.network import scattered
from tests.support import simulated
from tests.support.processes import ROOT
from tests.support.simulated import WHEN, small_folder, small_result, zenith_table
from tests.support.terrain_samples import srtm_tile

PLACE = (49.0, 11.0, 400)
NOON = pd.Timestamp(WHEN)
#: Answers are rounded to 0.01 mm.
ROUNDING_M = 6e-6


def test_points_are_the_engines_and_hold_the_simulated_truth_within_their_sigma(record):
    truth = pd.DataFrame(simulated.truth(small_folder(), "zenith"))
    places = truth[["latitude", "longitude", "height"]].astype(float)
    table = record.at(places.latitude, places.longitude, places.height, truth.time)

    expected = small_result().predict(Points.from_degrees(*places.to_numpy().T, truth.time.tolist()))
    assert table.ztd_m.to_numpy() == pytest.approx(expected.ztd_m, abs=ROUNDING_M)
    assert table.pwv_sigma_m.to_numpy() == pytest.approx(expected.pwv_sigma_m, abs=ROUNDING_M)
    assert (abs(table.ztd_m - truth.ztd_m.astype(float)) < 3 * table.ztd_sigma_m).mean() > 0.95
    assert table.time.tolist() == pd.to_datetime(truth.time).tolist()
    assert str(table.time.dtype) == "datetime64[ns, UTC]"
    assert table.simulated.all()
    assert "slant_m" not in table


@pytest.mark.parametrize(
    "time",
    [
        "2024-04-13T13:00+02:00",
        " 2024-04-13 11:00 ",
        datetime(2024, 4, 13, 11),
        datetime(2024, 4, 13, 11, tzinfo=UTC),
        np.datetime64("2024-04-13T11"),
        NOON.tz_convert("Asia/Tokyo"),
        np.array([WHEN, WHEN]),
        np.array(["2024-04-13T11:00"], "datetime64[ns]"),
        pd.DatetimeIndex([NOON]).tz_convert("America/Denver"),
        pd.Series([NOON], index=[7]),
        ["2024-04-13T13:00+02:00", "2024-04-13T11:00", NOON, np.datetime64("2024-04-13T11")],
    ],
)
def test_every_way_to_write_a_time_gives_the_same_answer(record, time):
    table = record.at(*PLACE, time)
    assert set(table.time) == {NOON}
    assert set(table.ztd_m) == set(record.at(*PLACE, WHEN).ztd_m)


def test_with_no_time_each_place_gets_its_series(record):
    table = record.at([49.0, 49.1], 11, 400, start="2024-04-13T10:30", end=WHEN, step=timedelta(minutes=15))
    assert table.latitude.tolist() == [49.0] * 3 + [49.1] * 3
    assert table.time.dt.minute.tolist() == [30, 45, 0] * 2
    assert record.at(*PLACE).time.tolist() == record.zenith("S001").time.tolist()


def test_rays_forecasts_and_times_with_no_data(record):
    rays = record.at(*PLACE, WHEN, azimuth=90, elevation=[90, 30])
    assert (rays.slant_m / rays.ztd_m).tolist() == pytest.approx([1, 2], rel=0.01)  # 1 / sin(elevation), but curved

    times = [WHEN, "2024-04-13T14:00Z", date(2024, 4, 20)]
    with pytest.raises(tropnet.InputError, match="no data for 2024-04-13T14:00:00Z"):
        record.at(*PLACE, times)
    with pytest.warns(UserWarning, match="This is a forecast|Some points have no answer") as caught:
        table = record.at(*PLACE, times, forecast=True, partial=True)
    assert {warning.filename for warning in caught} == {__file__}
    assert table.forecast.tolist() == [False, True, pd.NA]
    assert table.ztd_m.isna().tolist() == table.reason.notna().tolist() == [False, False, True]


def test_a_partial_answer_passes_over_impossible_points(record):
    with pytest.warns(UserWarning, match="Some points have no answer"):
        table = record.at([49, np.nan, 49, 95, 49], 11, 400, WHEN, partial=True)
    assert table.ztd_m[::2].tolist() == [record.at(*PLACE, WHEN).ztd_m[0]] * 3
    assert [reason.partition(".")[0] for reason in table.reason.dropna()] == [
        "The latitude cannot be nan",
        "The latitude cannot be 95",
    ]

    mixed = record.at(*PLACE, WHEN, azimuth=[None, 90], elevation=[None, 30])
    assert mixed.slant_m.isna().tolist() == [True, False]


def test_the_stations_table_is_on_round_times_with_the_runs_values(record):
    table = record.zenith()
    series = small_result().series
    assert len(table) == len(series)
    assert (table.time.dt.second == 0).all()
    assert table.time.is_monotonic_increasing
    assert table[table.station == "S002"].ztd_m.to_numpy() == pytest.approx(
        series.ztd_m[series.station == "S002"], abs=1e-6
    )
    assert table.groupby("station").height.first().equals(record.stations.height)

    with pytest.warns(UserWarning, match="no such rows. Its data are from 2024-04-13 10:00"):
        nothing = record.zenith(start="2025-01-01")
    assert nothing.empty
    assert nothing.dtypes.equals(table.dtypes)


def test_maps_are_the_engines_and_name_their_units_and_frame(record, monkeypatch):
    monkeypatch.setattr("tropnet._grids._TIMES_AT_ONCE", 2)
    maps = record.grid(step=30, cells=6)
    assert maps.time.dt.minute.values.tolist() == [0, 30, 0, 30, 0]

    drawn = Map.of(small_result(), Grid.over(small_result(), cells=6, surface="terrain"), WHEN)
    assert maps.pwv.sel(time="2024-04-13T11:00").values == pytest.approx(drawn["pwv"], abs=1e-7)  # single precision
    assert maps.height.values == pytest.approx(drawn.grid.height, abs=1e-3)
    assert {maps[name].units for name in ("zwd", "ztd_sigma", "pwv_sigma", "height")} == {"m"}
    assert maps.latitude.units == "degrees_north"
    assert pyproj.CRS.from_cf(maps.zwd[maps.zwd.grid_mapping].attrs).to_epsg() == 4326
    assert "SIMULATED" in maps.source


def test_a_map_lies_on_a_terrain_that_is_a_path_or_at_heights(record, tmp_path):
    (tile := tmp_path / "N49E011.hgt").write_bytes(srtm_tile(1500))
    bounds = (11.05, 11.1, 49.05, 49.1)
    on_tile = record.grid(bounds, WHEN, cells=2, terrain=tile)
    geoid_m = undulation(np.radians(49.075), np.radians(11.075))
    assert on_tile.height.values == pytest.approx(1500 + geoid_m, abs=0.2)  # the geoid's slope across the box

    levels = record.grid(bounds, WHEN, cells=2, height=[400, 1500 + geoid_m])
    assert levels.ztd.dims == ("time", "height", "latitude", "longitude")
    assert levels.ztd[:, 1].values == pytest.approx(on_tile.ztd.values, abs=1e-4)  # 0.3 mm for each metre


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda record: record.at(*PLACE, 1397041218), "is no time"),
        (lambda record: record.at(*PLACE, "13/04/2024"), "cannot be read"),
        (lambda record: record.at(*PLACE, [WHEN, pd.NaT]), "time is missing"),
        (lambda record: record.at(*PLACE, []), "no times"),
        (lambda record: record.at(*PLACE, "1970-01-01"), "no GNSS data"),
        (lambda record: record.at(*PLACE, WHEN, step=5), "do not go together"),
        (lambda record: record.at(49, 11, None), "height cannot be"),
        (lambda record: record.at("north", 11, 400), "latitude is no number"),
        (lambda record: record.at([49, 49], 11, 400, [WHEN] * 3), "latitude 2, time 3"),
        (lambda record: record.at(*PLACE, azimuth=10), "both its angles"),
        (lambda record: record.at(*PLACE, start="2025-01-01"), "no epoch from 2025"),
        (lambda record: record.zenith("s001"), "nearest name is S001"),
        (lambda record: record.zenith(step="90s"), "whole minutes"),
        (lambda record: record.zenith(start=WHEN, end="2024-04-13"), "before the start"),
        (lambda record: record.grid((1, 2, 3)), "not four numbers"),
        (lambda record: record.grid(cells=1), "cells cannot be"),
        (lambda record: record.grid(cells=1000, step=1), "in memory"),
        (lambda record: record.grid(height="ground"), "height is no number"),
        (lambda record: record.grid(height=5, terrain="dem.tif"), "either on the terrain"),
        (lambda record: record.grid(terrain="nowhere.tif"), "no such file"),
        (lambda record: record.grid(terrain=small_folder() / "files/orbits.sp3"), "no elevation model"),
        (lambda record: record.save("maps.nc"), "to_netcdf"),
        (lambda record: record.plot_map("iwv"), "The layers are zwd"),
        (lambda record: record.plot_series(49, 11), "no place"),
    ],
)
def test_a_slip_is_refused_with_its_cause(record, ask, message):
    with pytest.raises(tropnet.InputError, match=message):
        ask(record)


def test_swapped_coordinates_give_a_warning(record):
    with pytest.warns(UserWarning, match="latitude comes first"):
        record.at(11, 49, 400, WHEN)
    with pytest.warns(UserWarning, match="outside the network"):
        record.grid((10, 48, 12, 50), WHEN, cells=20)
    with pytest.warns(UserWarning, match="outside the network"):  # it has the network in a corner
        record.grid((10, 19, 44, 50), WHEN, cells=20)


def test_figures_show_the_tables_values_and_keep_gaps_and_names_as_they_are(tmp_path):
    places = {name.replace("S001", "<b>A"): place for name, place in scattered(4).items()}
    lines = zenith_table(places, hours=14)[0].splitlines()
    (tmp_path / "z.csv").write_text("\n".join(line for line in lines if not re.search(r"T1[3-9]:", line)))
    record = tropnet.process(tmp_path / "z.csv")
    name = record.stations.index[0]

    band, line = record.plot_series(station=name, layer="ztd").data
    own = record.zenith(name)
    assert np.delete(line.y, 3) == pytest.approx(1000 * own.ztd_m.to_numpy())
    assert np.isnan(line.y[3])
    assert band.y[0] == pytest.approx(1000 * (own.ztd_m[0] + 1.96 * own.ztd_sigma_m[0]), abs=0.01)
    assert np.isnan(band.y).sum() == 2  # one outline on each side of the gap

    figure = record.plot_map("pwv", WHEN, cells=10)
    grid = record.grid(times=WHEN, cells=10)
    assert figure.data[0].z[5, 5] == pytest.approx(1000 * grid.pwv.values[0, 5, 5])
    assert "simulated" in figure.layout.title.text
    assert line.name == figure.data[2].text[0] == "&lt;" + name[1] + "&gt;A"


def test_it_shows_its_verdict_as_text_and_in_a_notebook(record, monkeypatch):
    assert record.verdict == small_result().summary["verdict"]
    assert repr(record).startswith("Simulated record of 4 stations from 2024-04-13 10:00 to")
    assert record.verdict[0] in repr(record)

    monkeypatch.setattr(tropnet.Record, "verdict", ["Look at <script>."])
    assert "<li>Look at &lt;script&gt;.</li>" in record._repr_html_()


def test_it_is_saved_as_a_file_or_a_folder_and_over_itself(record, tmp_path):
    for path in (tmp_path / "copy.npz", tmp_path / "folder"):
        record.save(path)
        tropnet.open(path).save(path)
        assert tropnet.open(path).zenith().equals(record.zenith())

    (tmp_path / "folder/run-0.npz").rename(tmp_path / "folder/run-5.npz")
    with pytest.raises(tropnet.InputError, match="holds other runs"):
        record.save(tmp_path / "folder")


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("missing.npz", "no such file"),
        ("network/files", "call tropnet.process"),
        ("network/files/orbits.sp3", "no whole"),
    ],
)
def test_what_is_no_result_is_not_opened(path, message, users_folder):
    with pytest.raises(tropnet.InputError, match=message):
        tropnet.open(path)


@pytest.mark.parametrize("documented", [tropnet, tropnet.process, tropnet.open, tropnet.Record])
def test_each_name_has_an_example_that_runs(documented, users_folder):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder(recurse=False).find(documented, "tropnet", globs={}):
        runner.run(example)
    assert (runner.tries > 0, runner.failures) == (True, 0)


def test_the_manual_names_all_of_it():
    manual = (ROOT / "docs/python.md").read_text("utf-8").partition("## The engine")[0]
    names = [*tropnet.__all__, *(name for name in vars(tropnet.Record) if name[0] != "_")]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []


def test_importing_it_loads_no_site_no_reader_and_no_plots():
    script = "import sys, tropnet; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert {"tropnet", "django", "xarray", "plotly", "engine.formats.identify"} & set(loaded.stdout.split()) == {
        "tropnet"
    }
