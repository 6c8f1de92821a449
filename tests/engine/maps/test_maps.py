"""Surfaces, layers, and what map files say of their place."""

import io

import numpy as np
import pytest
import rasterio
import xarray

from engine.core.errors import InputError
from engine.exports import FORMATS, Request
from engine.geodesy.geoid import undulation
from engine.pipeline.maps import Grid, Map
from tests.support.simulated import START, small_result
from tests.support.terrain_samples import plateau, ridges

ALPS = (10.0, 12.0, 46.5, 48.5)


def export(name, **choices):
    return FORMATS[name].write(Request(small_result(), **{"cells": 8, "time": START + 1800} | choices))


def test_with_no_surface_a_grid_is_level_unless_it_has_a_terrain():
    result, terrain = small_result(), plateau(1500, 10, 48)
    assert (Grid.over(result, 4).height == result.summary["map_height"]).all()
    assert (Grid.over(result, 4, 250, terrain).height == 250).all()
    assert (Grid.over(result, 4, terrain=terrain, surface="level").height == result.summary["map_height"]).all()

    grid = Grid.over(result, 4, terrain=terrain, bounds=(10, 11, 48, 49))
    assert grid.height == pytest.approx(1500 + undulation(*np.radians([48.5, 10.5])), abs=2)  # the geoid's slope


def test_a_height_and_the_terrain_cannot_both_be_the_surface():
    with pytest.raises(InputError, match="either on the terrain or at one height"):
        Grid.over(small_result(), height=250, surface="terrain")


def test_gacos_lies_on_the_ground_unasked_and_says_so():
    files = export("gacos", bounds=ALPS, cells=16)
    total_m = np.frombuffer(files[""], "<f4")
    assert total_m.min() < 1.8  # over 2,000 m up
    assert total_m.max() > 2.2
    assert b"SURFACE       bundled_terrain" in files[".rsc"]
    assert b"level_250_m" in export("gacos", height=250)[".rsc"]
    with pytest.raises(InputError, match="on the ground"):
        export("gacos", surface="level")


def test_the_departure_takes_the_mountains_out_and_has_no_mean():
    result = small_result()
    grid = Grid.over(result, 10, terrain=ridges(), bounds=(10.5, 11.5, 48.5, 49.5))
    maps = [Map.of(result, grid, time) for time in np.unique(result.epochs)]
    assert np.mean([drawn["departure"] for drawn in maps], axis=0) == pytest.approx(0, abs=1e-9)
    assert maps[0]["departure"] - maps[3]["departure"] == pytest.approx(maps[0]["zwd"] - maps[3]["zwd"])
    assert maps[0]["departure"].std() < 0.2 * maps[0]["zwd"].std()


def test_gdal_sees_the_place_and_the_crs_of_netcdf(tmp_path):
    (path := tmp_path / "maps.nc").write_bytes(export("netcdf", bounds=ALPS, surface="terrain")[""])
    with (
        rasterio.open(f"netcdf:{path}:ztd") as ours,
        rasterio.open(io.BytesIO(export("geotiff", bounds=ALPS, surface="terrain")[""])) as image,
    ):
        assert ours.crs.to_epsg() == 4326
        assert ours.bounds == pytest.approx((10, 46.5, 12, 48.5))
        assert ours.read(1) == pytest.approx(image.read(2))


def test_netcdf_takes_heights_as_a_third_axis():
    content = export("netcdf", heights=[3000, 250], times=[START + 900])[""]
    level = export("netcdf", height=3000)[""]
    with xarray.open_dataset(io.BytesIO(content)) as cube, xarray.open_dataset(io.BytesIO(level)) as one:
        assert cube.ztd.dims == ("time", "height", "latitude", "longitude")
        assert (cube.height.values.tolist(), len(cube.time)) == ([250, 3000], 2)
        assert cube.ztd.sel(height=3000).values[1] == pytest.approx(one.ztd.values[0])
