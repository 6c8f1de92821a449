"""Terrain, the bundled geography, and the frame of a network."""

import gzip

import numpy as np
import pytest
import rasterio

from engine.formats.identify import read_upload
from engine.geodesy import geography
from engine.geodesy.boxes import Box, frame
from engine.geodesy.frames import to_cartesian
from engine.geodesy.ground import Ground
from engine.geodesy.terrain import Mosaic, Tile
from tests.support.samples import elevation_model
from tests.support.terrain_samples import plateau, srtm_tile


def read(name, data):
    [reading] = read_upload(name, data)
    return reading


def ground_at(latitude, longitude, terrain=None):
    return Ground.on_grid(np.array([latitude], float), np.array([longitude], float), terrain).heights_m.item()


def test_an_srtm_tile_lies_where_gdal_puts_it(tmp_path):
    row, column = np.mgrid[:1201, :1201]
    heights = 2 * row + column
    heights[5, 5] = -32768
    (path := tmp_path / "S34W071.hgt").write_bytes(srtm_tile(heights))

    reading = read("s34w071.SRTMGL3.hgt.gz", gzip.compress(path.read_bytes(), 1))
    with rasterio.open(path) as theirs:
        longitude, latitude = theirs.xy(300, 700)
    assert (reading.kind, reading.format) == ("terrain", "SRTM")
    assert reading.contents[0].at(*np.radians([[latitude], [longitude]])) == pytest.approx(1300, abs=0.01)
    assert np.isnan(reading.contents[0].heights_m[5, 5])


@pytest.mark.parametrize(
    ("name", "size", "advice"),
    [("tile.hgt", None, "N49E011.hgt"), ("N95E011.hgt", None, "N49E011.hgt"), ("N49E011.hgt", 9000, "Download")],
)
def test_an_srtm_tile_with_no_place_or_cut_short_is_refused(name, size, advice):
    assert advice in str(read(name, srtm_tile(400)[:size]).error)


def test_a_wide_model_keeps_its_cells_of_90_m():
    terrain = read("dem.tif", elevation_model(np.zeros((3, 6000)), step=3 / 3600)).contents[0]
    assert terrain.heights_m.shape == (3, 6000)


def test_tiles_join_with_no_seam_also_across_180():
    mosaic = Mosaic.of(plateau(1500, west, south) for west in (179, -180) for south in (-17, -16))
    assert (mosaic.on_grid(np.linspace(-17, -15, 41), np.linspace(179, 181, 41)) == 1500).all()
    assert mosaic.box == pytest.approx((-181, -179, -17, -15))


def test_the_finer_tile_counts_and_the_coarser_fills_its_voids():
    fine = plateau(900, 10, 48, cells=100)
    fine.heights_m[:50] = np.nan
    mosaic = Mosaic.of([fine, plateau(300, 10, 48), plateau(500, 10, 48)])
    assert mosaic.on_grid(np.array([48.2, 48.8]), np.array([10.5])).ravel().tolist() == [900, 500]


def test_a_tile_is_read_only_for_the_detail_that_needs_it():
    reads = []
    terrain = plateau(700, 10, 48, cells=1200)
    mosaic = Mosaic([Tile.of(terrain, read=lambda: reads.append(1) or terrain)])
    inside, outside = np.array([48.5]), np.array([10.5])

    assert mosaic.at_detail(0.01).on_grid(inside, outside).item() == 700
    assert np.isnan(mosaic.on_grid(inside, outside + 5).item())
    assert not reads
    assert mosaic.on_grid(inside, outside).item() == 700
    assert reads


def test_beside_the_uploaded_terrain_lies_the_bundled_and_the_answer_says_so():
    ground = Ground.on_grid(*Box(10, 12, 48, 49).centres(4, 8), plateau(1500, 10, 48))
    assert (ground.heights_m[:, :4] == 1500).all()
    assert ground.heights_m[:, 4:] == pytest.approx(450, abs=120)  # Bavaria, between the Danube and Munich
    assert "uploaded terrain, and for 50 % of it from the bundled terrain" in ground.description


@pytest.mark.parametrize(
    ("latitude", "longitude", "low_m", "high_m"),
    [
        pytest.param(36.578, -118.292, 3300, 4421, id="Mount Whitney"),
        pytest.param(39.74, -104.99, 1500, 1750, id="Denver"),
        pytest.param(-16.5, -68.2, 3600, 4400, id="El Alto"),
        pytest.param(31.5, 35.5, -440, -300, id="the Dead Sea"),
        pytest.param(47.7, -87.5, 150, 260, id="Lake Superior's surface"),
        pytest.param(37.76, -122.44, 1, 280, id="San Francisco"),
        pytest.param(30, -40, 0, 0, id="the Atlantic"),
    ],
)
def test_the_bundled_terrain_has_the_heights_of_well_known_places(latitude, longitude, low_m, high_m):
    assert low_m <= ground_at(latitude, longitude) <= high_m


def test_all_the_land_of_a_rugged_coast_lies_above_the_sea():
    axes = Box(4, 8, 59, 62).centres(200, 200)
    heights_m, is_land = Ground.on_grid(*axes).heights_m, geography.is_land(*axes)
    assert 0.6 < is_land.mean() < 0.8
    assert (heights_m[is_land] > 0).all()
    assert (heights_m[~is_land] == 0).all()


def test_the_sea_floor_of_an_uploaded_model_is_not_the_ground():
    assert ground_at(30.5, -39.5, plateau(-300, -40, 30)) == 0


def test_a_wider_map_has_fewer_details_and_the_great_towns_first():
    box = Box(0, 30, 42, 56)
    assert len(geography.lines("rivers", box, pixels=200)) < len(geography.lines("rivers", box, pixels=1600)) / 4
    names = [town.name for town in geography.towns(box, most=1000)]
    assert names.index("Budapest") < names.index("Eger")
    assert "Zürich" in names


@pytest.mark.parametrize("box", [Box(10.26, 28.6, 44.68, 52.69), Box(12.29, 26.39, 42.55, 55.52)])
def test_a_thinned_coast_takes_no_short_cut_across_a_small_map(box):
    points = geography.lines("land", box, pixels=390)
    start, step = points[:-1], np.diff(points, axis=0)
    is_long = np.hypot(*step.T) > 2
    longitude, latitude = (start[is_long] + np.linspace(0, 1, 50)[:, None, None] * step[is_long]).T

    assert not np.any((box.west < longitude) & (longitude < box.east) & (box.south < latitude) & (latitude < box.north))


def places(*degrees):
    return to_cartesian(*np.radians(degrees).T, 100.0)


def holds(box, latitude, longitude):
    return box.south < latitude < box.north and box.west < box.beside(longitude) < box.east


@pytest.mark.parametrize(
    "stations",
    [
        pytest.param([(48.77, 10.35), (48.77, 10.3501), (48.7701, 10.35), (48.66, 11.57)], id="twins"),
        pytest.param([(32.87, -117.25 - k / 1000) for k in range(5)] + [(32.84, -117.25)], id="a campus"),
        pytest.param([(-33 + k / 100, -71) for k in range(80)] + [(-34 - k * 0.8, -71) for k in range(12)], id="chain"),
        pytest.param([(-17, 179.5), (-16, -179.6), (-18, 178.9)], id="across 180"),
    ],
)
def test_the_frame_holds_every_station_of_the_network(stations):
    box = frame(places(*stations))
    assert all(holds(box, *station) for station in stations)
    assert box.east - box.west < 15


def test_the_frame_leaves_out_a_few_stations_a_thousand_km_away():
    network = [(47 + k % 3 / 2, 17 + k / 3) for k in range(12)]
    box = frame(places(*network, (43.6, 1.5), (50.8, 4.4)))
    assert all(holds(box, *station) for station in network)
    assert box.west > 15
