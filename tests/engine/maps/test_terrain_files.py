"""Simulated elevation models as delivered: any projection, unit, scale and vertical datum; with a sea floor."""

import io
import os

import numpy as np
import pytest
import rasterio
import tifffile

from engine.exports import FORMATS, Request
from engine.geodesy.boxes import Box
from engine.geodesy.geography import is_land
from engine.geodesy.ground import Ground, ground_at
from engine.geodesy.terrain import Mosaic
from tests.support.reading import content, read, refusal
from tests.support.simulated import small_result
from tests.support.terrain_samples import geotiff, grid_around, srtm_tile

US_FOOT_M = 1200 / 3937
ILLINOIS = (0.02, 0, -89.6, 0, -0.02, 40.6)
ALBERS = "+proj=aea +lat_0=23 +lon_0=-95.5 +lat_1=29.5 +lat_2=45.5 +ellps=GRS80"


def heights_at(terrain, latitude, longitude):
    return terrain.at(*np.radians([np.atleast_1d(latitude), np.atleast_1d(longitude)]))


def level(value, dtype="f4"):
    return np.full((60, 60), value, dtype)


@pytest.mark.parametrize(
    ("crs", "place", "step", "turn_deg"),
    [
        pytest.param("EPSG:32616", (40, -89), 200, 0, id="UTM north"),
        pytest.param("EPSG:32719", (-33, -70), 200, 0, id="UTM south"),
        pytest.param("EPSG:32760", (-16.8, 179.98), 200, 0, id="across 180"),
        pytest.param("EPSG:31467", (49, 9.5), 200, 0, id="northing first, on an old datum"),
        pytest.param("EPSG:3857", (62, 10), 400, 0, id="Mercator"),
        pytest.param("EPSG:3031", (-75, 120), 200, 0, id="polar"),
        pytest.param("EPSG:2263", (41.2, -74.2), 600, 0, id="in feet"),
        pytest.param(ALBERS, (40, -105), 200, 0, id="with no code"),
        pytest.param("EPSG:32632", (47, 10), 200, 30, id="rotated"),
        pytest.param("EPSG:4326", (47, 10), -0.002, 0, id="south row first"),
        pytest.param("EPSG:4301", (36, 138), 0.002, 0, id="degrees on the Tokyo datum"),
    ],
)
def test_a_model_in_any_projection_lies_where_gdal_puts_it(crs, place, step, turn_deg):
    transform, latitude, longitude = grid_around(*place, crs, step, (40, 50), turn_deg)
    row, column = np.indices(latitude.shape)
    slope_m = 1000 + 20 * row + 10 * column
    terrain = content(geotiff(slope_m.astype("f4"), crs, transform, units=["m"]))

    # Interpolation keeps a plane, and half a pixel would be 5 or 10 m.
    inner = np.s_[2:-2, 2:-2]
    assert heights_at(terrain, latitude[inner], longitude[inner]) == pytest.approx(slope_m[inner], abs=0.5)
    assert np.isfinite(heights_at(terrain, latitude, longitude)).all()


def test_a_model_around_the_pole_has_all_longitudes():
    terrain = content(geotiff(level(2800), "EPSG:3031", (1000, 0, -30_000, 0, -1000, 30_000)))
    assert heights_at(terrain, [-89.9] * 4, [-179.9, -60, 45, 170]) == pytest.approx(2800)


def test_long_thin_pixels_do_not_blow_a_small_model_up():
    terrain = content(geotiff(level(300), "EPSG:32632", (0.01, 0, 500_000, 0, -10_000, 5_000_000)))
    assert terrain.heights_m.size < 10 * level(300).size


def test_a_thinned_model_keeps_its_place():
    transform, latitude, longitude = grid_around(47, 10, "EPSG:32632", 10, (30, 4100))
    slope_m = np.broadcast_to(np.arange(4100, dtype="f4"), latitude.shape)
    terrain = content(geotiff(slope_m, "EPSG:32632", transform))
    assert terrain.heights_m.shape[1] < 2000
    assert heights_at(terrain, latitude[15, 2000], longitude[15, 2000]) == pytest.approx(2000, abs=0.1)


def test_projected_tiles_join_with_no_seam():
    corners = [(x, y) for x in (250_000, 280_000) for y in (4_450_000, 4_480_000)]
    mosaic = Mosaic.of(
        content(geotiff(np.full((300, 300), 900, "i2"), "EPSG:32616", (100, 0, x, 0, -100, y))) for x, y in corners
    )
    axes = Box(-89.8, -89.4, 40.0, 40.35).centres(500, 500)
    assert mosaic.on_grid(*axes) == pytest.approx(900)
    assert mosaic.at_detail(np.inf).on_grid(*axes) == pytest.approx(900)


@pytest.mark.parametrize(
    ("values", "crs", "declared"),
    [
        pytest.param(level(200 / US_FOOT_M), "EPSG:4269+6360", {}, id="NAVD88 in US survey feet"),
        pytest.param(level(200 / 0.3048), "EPSG:4326", {"units": ["ft"]}, id="the band in feet"),
        pytest.param(level(200 / US_FOOT_M), "EPSG:4326", {"units": ["US survey foot"]}, id="the band in US feet"),
        pytest.param(level(20_000, "i2"), "EPSG:4326", {"units": ["cm"]}, id="centimetres"),
        pytest.param(level(2000, "i2"), "EPSG:4326", {"scale": 0.1}, id="a scale"),
        pytest.param(level(60_000, "u2"), "EPSG:4326", {"scale": 0.02, "offset": -1000}, id="a scale and an offset"),
        pytest.param(level(200), "EPSG:4326+3855", {}, id="EGM2008"),
        pytest.param(level(-200), "EPSG:4326+5715", {}, id="depths"),
    ],
)
def test_the_declared_unit_and_scale_give_metres(values, crs, declared):
    assert content(geotiff(values, crs, ILLINOIS, **declared)).heights_m == pytest.approx(200, abs=0.001)


def with_keys(values, keys, citation=""):
    """Write GeoTIFF 1.0 in Bavaria without GDAL, with these keys beside those of WGS 84."""
    keys = {1024: 2, 1025: 1, 2048: 4326} | keys
    entries = [(key, 0, 1, value) for key, value in keys.items()] + [(3073, 34737, len(citation), 0)] * bool(citation)
    directory = [1, 1, 0, len(entries), *np.ravel(entries).tolist()]
    tags = [
        (33550, "d", 3, (0.02, 0.02, 0.0), True),
        (33922, "d", 6, (0.0, 0.0, 0.0, 10.4, 49.6, 0.0), True),
        (34735, "H", len(directory), directory, True),
        (34737, "s", 0, citation, True),
    ]
    tifffile.imwrite(file := io.BytesIO(), values, extratags=tags)
    return file.getvalue()


@pytest.mark.parametrize(
    "file",
    [
        pytest.param(lambda: geotiff(level(447), "EPSG:4979", (0.02, 0, 10.4, 0, -0.02, 49.6)), id="WGS 84 in 3D"),
        pytest.param(lambda: with_keys(level(447), {4096: 4979}), id="the same in GeoTIFF 1.0"),
        pytest.param(lambda: with_keys(level(447), {4096: 5030, 4099: 9001}), id="the code for the ellipsoid"),
        pytest.param(lambda: with_keys(level(400 / 0.3048), {4099: 9002}), id="only the key for feet"),
    ],
)
def test_the_vertical_keys_give_heights_above_sea_level(file):
    # The geoid lies 47 m above the ellipsoid there, and the bundled one is good to a metre.
    assert heights_at(content(file()), 49, 11) == pytest.approx(400, abs=1)


def test_hyp3s_model_is_known_to_lie_above_the_ellipsoid():
    file = geotiff(level(447), "EPSG:32632", grid_around(49, 11, "EPSG:32632", 80, (60, 60))[0])
    terrain = content(file, "S1AA_20161223T070700_20170116T070658_VVP024_INT80_G_ueF_74C2_dem.tif")
    assert heights_at(terrain, 49, 11) == pytest.approx(400, abs=1)


def test_a_map_on_a_model_in_feet_is_the_map_on_the_same_ground_in_metres():
    west, east, south, north = bounds = tuple(small_result().summary["bounds"].values())
    transform = ((east - west) / 60, 0, west, 0, (south - north) / 60, north)
    files = geotiff(level(200 / US_FOOT_M), "EPSG:4269+6360", transform), geotiff(level(200), "EPSG:4326", transform)
    requests = (Request(small_result(), bounds=bounds, cells=4, terrain=content(file)) for file in files)
    in_feet, in_metres = (np.frombuffer(FORMATS["gacos"].write(request)[""], "<f4") for request in requests)
    assert in_feet == pytest.approx(in_metres, abs=1e-6)


def test_a_mask_or_a_value_marks_the_voids():
    heights_m = level(200, "i2")
    heights_m[:10] = 0
    assert np.isnan(content(geotiff(heights_m, "EPSG:4326", ILLINOIS, nodata=0)).heights_m).sum() == 600

    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.MemoryFile() as memory:
        grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(*ILLINOIS), "height": 60, "width": 60}
        with memory.open(driver="GTiff", count=1, dtype="int16", **grid) as image:
            image.write(heights_m, 1)
            image.write_mask(heights_m > 0)
        assert np.isnan(content(memory.read()).heights_m).sum() == 600


def test_what_may_be_feet_is_warned_of():
    transform = grid_around(41.2, -74.2, "EPSG:2263", 600, (60, 60))[0]
    assert "If they are feet" in read(geotiff(level(600), "EPSG:2263", transform)).warnings[0]
    assert "declare it" in read(geotiff(level(12_000), "EPSG:4326", ILLINOIS)).warnings[0]


@pytest.mark.parametrize(
    ("file", "name", "cause"),
    [
        (lambda: geotiff(level(5), "EPSG:4326", ILLINOIS, units=["K"]), "dem.tif", "no known unit of height"),
        (lambda: geotiff([level(5, "u1")] * 3, "EPSG:4326", ILLINOIS), "photo.tif", "not one band of heights"),
        (lambda: geotiff(level(5), "EPSG:4326", ILLINOIS), "S1AA_74C2_unw_phase.tif", "not one band of heights"),
        (lambda: geotiff(level(5), None, ILLINOIS), "dem.tif", "does not say where"),
        (lambda: geotiff(level(5), "EPSG:4326", (30, 0, 5e5, 0, -30, 4e6)), "dem.tif", "off the Earth"),
        (lambda: geotiff(level(5), "EPSG:4326", ILLINOIS)[:3000], "dem.tif", "damaged"),
    ],
)
def test_what_is_no_elevation_model_is_refused(file, name, cause):
    assert cause in refusal(file(), name)


def test_a_file_that_a_model_names_is_not_opened(tmp_path):
    # Opening a pipe to read it would wait for a writer, so this would never return.
    os.mkfifo(other := tmp_path / "other.tif")
    tags = {"OVERVIEWS": {"OVERVIEW_FILE": str(other)}}
    wide = geotiff(np.full((8, 4100), 200, "i2"), "EPSG:32616", (10, 0, 3e5, 0, -10, 4.4e6), tags=tags)
    assert np.nanmax(content(wide).heights_m) == 200


def test_a_system_that_names_a_grid_of_shifts_is_refused_before_that_is_opened(tmp_path):
    def model(extension):
        datum = f'DATUM["D_WGS_1984",SPHEROID["WGS_1984",6378137,298.257223563]{extension}]'
        system = f'GEOGCS["GCS_WGS_1984",{datum},PRIMEM["Greenwich",0],UNIT["Degree",0.0174532925199433]]'
        return with_keys(level(200), {1024: 32767}, f"ESRI PE String = {system}|")

    os.mkfifo(other := tmp_path / "shifts.gsb")
    assert heights_at(content(model("")), 49, 11) == 200
    assert "another file" in refusal(model(f',EXTENSION["PROJ4_GRIDS","{other}"]'))


def test_an_image_that_would_unpack_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("engine.formats.rasters._MOST_BLOCK_BYTES", 100_000)
    file = geotiff(level(5), "EPSG:4326", ILLINOIS, tiled=True, blockxsize=256, blockysize=256, compress="deflate")
    assert "Cut it into tiles" in refusal(file)


@pytest.mark.parametrize("depth_m", [40, 3000])
def test_the_sea_floor_is_not_ground_where_the_bundled_coast_has_land(depth_m):
    # An inlet runs from the Atlantic 40 km into Portugal. A quarry lies beside it, and a void that is not declared.
    heights_m = level(150)
    heights_m[:, :20] = heights_m[30:33, :50] = -depth_m
    heights_m[10:13, 50:53] = -60
    heights_m[33:40, 40:45] = -9999
    terrain = content(geotiff(heights_m, "EPSG:4326", (0.02, 0, -9.4, 0, -0.02, 41)))

    latitude, longitude = np.array([40.25, 40.37, 40.77]), np.array([-9.3, -8.55, -8.37])
    ground = Ground.on_grid(latitude, longitude, terrain)
    assert is_land(latitude, longitude)[1].tolist() == [False, True, True]
    assert ground.heights_m[1, :2].tolist() == [0, 0]
    assert ground.heights_m[2, 2] == pytest.approx(-60)
    assert ground.is_bundled[0, 1]

    scattered_m = ground_at(*np.meshgrid(latitude, longitude, indexing="ij"), Mosaic.of([terrain]))[0]
    assert scattered_m == pytest.approx(ground.heights_m, abs=2)


def test_an_srtm_tile_with_a_sea_floor_lies_at_sea_level():
    assert (content(srtm_tile(-2500), "N40W010.hgt").heights_m == 0).all()


@pytest.mark.parametrize(
    ("place", "height_m", "ground_m"),
    [
        pytest.param((31.5, 35.5), -415, -415, id="the Dead Sea"),
        pytest.param((52.3, 4.7), -5, -5, id="a polder"),
        pytest.param((46.35, 48.05), -22, -22, id="Astrakhan"),
        pytest.param((42, 50.5), -600, -28, id="the Caspian's floor"),
    ],
)
def test_land_and_seas_below_sea_level_keep_their_surface(place, height_m, ground_m):
    transform = grid_around(*place, "EPSG:4326", 0.02, (60, 60))[0]
    terrain = content(geotiff(level(height_m), "EPSG:4326", transform))
    assert Ground.on_grid(*np.array(place, float)[:, None], terrain).heights_m.item() == ground_m


@pytest.mark.parametrize(
    ("tile", "place", "floor_m", "ground_m"),
    [
        pytest.param("N61E007", (61.4, 7.9), -650, 0, id="a fjord that the bundled coast lacks"),
        pytest.param("S46E167", (-45.45, 167.4), -300, 0, id="one in New Zealand"),
        pytest.param("N42E052", (42.2, 52.1), -90, -28, id="the Caspian's east"),
        pytest.param("N45E049", (45.4, 49.6), -33, -28, id="its shallow north"),
        pytest.param("N43E051", (43.4, 51.8), -130, -130, id="Karagiye, which is dry"),
        pytest.param("N42E089", (42.7, 89.3), -150, -150, id="Turfan"),
        pytest.param("S50W069", (-49.58, -68.35), -100, -100, id="the Gran Bajo de San Julián"),
    ],
)
def test_a_tiles_hollow_that_the_bundled_coast_calls_land_is_filled_if_it_is_sea(tile, place, floor_m, ground_m):
    row, column = round(1200 * (1 - place[0] % 1)), round(1200 * (place[1] % 1))
    heights_m = np.full((1201, 1201), 300)
    heights_m[row - 15 : row + 15, column - 40 : column + 40] = floor_m
    terrain = content(srtm_tile(heights_m), f"{tile}.hgt")

    axes = np.array(place)[:, None]
    assert is_land(*axes).item()
    assert Ground.on_grid(*axes, terrain).heights_m.item() == ground_m
    assert ground_at(*axes, Mosaic.of([terrain]))[0].item() == ground_m


def test_a_polder_with_a_deep_pit_is_no_fjord():
    heights_m = np.full((1201, 1201), 5)
    heights_m[1000:1100, 100:200] = -5
    heights_m[1010:1020, 110:120] = -20
    assert content(srtm_tile(heights_m), "N52E005.hgt").heights_m[1050, 150] == -5
