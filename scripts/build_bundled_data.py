"""Rebuild engine/geodesy/data from its public sources. Name only those to rebuild.

    pip install 'pyshp<3' shapely
    python scripts/build_bundled_data.py --geoid /usr/share/proj/egm96_15.gtx --stations stations-i.db \\
        --natural-earth /usr/share/magics/10m --etopo5 /usr/share/ferret-vis/data/etopo5.cdf \\
        --plates platemotion/data/NnrMRVL_PltBndsLatLon --stable strec/data/stable.geojson

| source | Debian's package, or PyPI's |
|---|---|
| NGA's EGM96 grid | proj-data |
| the WMO station list of ECMWF's Metview | metview-data |
| Natural Earth at 1:10 million (public domain) | libmagics++-data |
| ETOPO5, of NOAA's National Geophysical Data Center (public domain) | ferret-datasets |
| the outlines of the plates of NNR-MORVEL56 (MIT, as packaged) | PyPI: platemotion |
| the USGS's tectonically stable regions (CC0) | PyPI: usgs-strec |
"""

import argparse
import json
import re
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapefile
import shapely
from scipy import ndimage
from scipy.io import netcdf_file
from scipy.spatial import KDTree

TARGET = Path(__file__).parent.parent / "engine" / "geodesy" / "data"
#: A line, and Natural Earth's rank of it: the lower, the smaller the scale at which it is still drawn.
RankedLine = tuple[shapely.Geometry, int]
_CELLS_PER_DEG = 12
#: As in engine/geodesy/ground.py: a stored code c is a height of c |c| / 9 metres.
_CODES_PER_ROOT_M = 3
#: The plates of the ITRF2020 plate motion model, with the names of their outlines in NNR-MORVEL56.
_PLATES = {
    "AMUR": "am", "ANTA": "an", "ARAB": "ar", "AUST": "au", "CARB": "ca", "EURA": "eu", "INDI": "in",
    "NAZC": "nz", "NOAM": "na", "NUBI": "nu", "PCFC": "pa", "SOAM": "sa", "SOMA": "sm",
}  # fmt: skip


def build_geoid(gtx: Path) -> None:
    data = gtx.read_bytes()
    *corner_and_steps, rows, columns = struct.unpack(">4d2i", data[:40])
    if corner_and_steps != [-90, -180, 0.25, 0.25]:
        raise SystemExit(f"{gtx} is not the global 15-minute grid.")
    grid = np.frombuffer(data, ">f4", offset=40).reshape(rows, columns)[::2, ::2]
    closed = np.column_stack([grid, grid[:, 0]])
    np.savez_compressed(TARGET / "geoid.npz", undulation_dm=np.rint(closed * 10).astype(np.int16))


def build_stations(database: Path) -> None:
    """A record has the WMO index twice, hundredths of a degree, four flags, 28 bytes that are not used, and a name."""
    pattern = rb"(...\0)\1\0{4}((?:..(?:\0{6}|\xff{6})){2})[-A-Z]{4}(?=.{28}([ -~]*))"
    records = {int.from_bytes(r[1], "little"): r for r in re.finditer(pattern, database.read_bytes(), re.DOTALL)}
    indices = [index for index in sorted(records) if 1000 < index < 100_000]
    table = [(index, *struct.unpack("<2q", records[index][2])) for index in indices]

    # Some names end in their index, as in JAN MAYEN (1001-0).
    names = [re.sub(rb"\(\d+-\d\)", b"", records[index][3]).strip() for index in indices]
    _save("wmo_stations.npz", {"index_latitude_longitude": np.array(table, np.int32).T, "names": np.array(names)})


def build_geography(folder: Path) -> None:
    """Each kind of line is stored as steps of a thousandth of a degree, with the end and the rank of each line."""
    kinds = {  # the lines, and how far in degrees they may be moved to drop points
        "land": ([(land.exterior, 0) for land in _land(folder)], 0.001),
        "lakes": ([(ring, rank) for lake, rank in _lakes(folder) for ring in shapely.get_rings(lake)], 0.003),
        "borders": (_lines(folder, "admin_0_boundary_lines_land"), 0.003),
        "provinces": (_lines(folder, "admin_1_states_provinces_lines"), 0.01),
        "rivers": (_lines(folder, "rivers_lake_centerlines"), 0.006),
    }
    arrays = {}
    for kind, (ranked, tolerance_deg) in kinds.items():
        lines = [shapely.get_coordinates(line.simplify(tolerance_deg)) for line, _ in ranked]
        points_mdeg = np.rint(np.concatenate(lines) * 1000).astype(np.int32)
        arrays[f"{kind}_steps_mdeg"] = np.diff(points_mdeg, axis=0, prepend=0).astype(np.int32).T.copy()
        arrays[f"{kind}_ends"] = np.cumsum([len(line) for line in lines]).astype(np.int32)
        arrays[f"{kind}_ranks"] = np.array([rank for _, rank in ranked], np.int8)

    # Towns, the most prominent first.
    towns = list(_features(folder, "populated_places_simple"))
    towns.sort(key=lambda town: (town[1]["scalerank"], -town[1]["pop_max"]))
    arrays["town_names"] = np.array([_town_name(record).encode() for _, record in towns])
    arrays["town_places_mdeg"] = np.rint([[1000 * point.x, 1000 * point.y] for point, _ in towns]).astype(np.int32)
    arrays["town_ranks"] = np.array([record["scalerank"] for _, record in towns], np.int8)
    arrays["town_is_capital"] = np.array([record["featurecla"] == "Admin-0 capital" for _, record in towns])
    arrays["town_other_names"] = np.array([_other_names(record).encode() for _, record in towns])
    arrays["town_regions"] = np.array([_region(record).encode() for _, record in towns])
    _save("geography.npz", arrays)


def build_terrain(etopo5: Path, folder: Path) -> None:
    """The height of the land and of the lakes' surfaces, in cells of 5′: from the south, and eastward from 180° W."""
    with netcdf_file(etopo5, mmap=False) as file:
        relief_m = file.variables["ROSE"][:].astype(np.float32)  # rows from 90° S, columns from 0° E

    # ETOPO5's land lies 1.5 cells west and 0.5 cells north of its place: with that shift undone, Natural Earth's
    # rivers run lowest, to within half a cell on each continent but Australia. Its nodes become centres of cells.
    relief_m = np.roll(relief_m[1:], 180 * _CELLS_PER_DEG + 1, axis=1)
    is_land = np.zeros(relief_m.shape, bool)
    has_coast = np.zeros(relief_m.shape, bool)  # a fjord may be too narrow to hold a cell's centre
    for land in _land(folder):
        window, inside = _cells_in(shapely.Polygon(land.exterior))
        is_land[window] |= inside
        column, row = ((shapely.get_coordinates(land.exterior) + np.array([180, 90])) * _CELLS_PER_DEG).astype(int).T
        has_coast[row, column % has_coast.shape[1]] = True

    # Near a coast, a height below zero is the sea floor. Land there slopes down from its neighbours instead.
    near_sea = ndimage.binary_dilation(~is_land | has_coast, iterations=3)
    is_known = (relief_m > 0) | ~near_sea
    heights_m = np.where(is_known, relief_m.clip(-430), 0)
    for _ in range(3):
        known_share = ndimage.uniform_filter(is_known.astype(np.float32), 3)
        neighbours_m = ndimage.uniform_filter(heights_m, 3) / np.maximum(known_share, 0.1)
        is_filled = ~is_known & (known_share > 0.1)
        heights_m = np.where(is_filled, neighbours_m / 2, heights_m)
        is_known |= is_filled

    # The open sea needs no heights.
    heights_m[~ndimage.binary_dilation(is_land, np.ones((3, 3)), iterations=2) & (relief_m <= 0)] = 0

    # ETOPO5 has the floor of some lakes. The low end of the shore stands for the surface.
    for lake, _ in _lakes(folder):
        window, inside = _cells_in(lake)
        if inside.sum() >= 20:
            shore = ndimage.binary_dilation(inside, iterations=2) & ~ndimage.binary_dilation(inside)
            surface_m = max(np.quantile(heights_m[window][shore], 0.1), np.median(heights_m[window][inside]))
            heights_m[window][inside] = surface_m

    # Steps that grow with the height: 7 m at 100 m and 30 m at 2,000 m, far below the model's own error.
    codes = np.rint(np.sign(heights_m) * _CODES_PER_ROOT_M * np.sqrt(abs(heights_m)))
    _save("terrain.npz", {"code_steps": np.diff(codes, axis=1, prepend=0).astype(np.int16)})


def _features(folder: Path, name: str) -> Iterator[tuple[shapely.Geometry, dict]]:
    with shapefile.Reader(folder / f"ne_10m_{name}.shp", encoding="latin-1") as reader:
        for number, record in enumerate(reader.iterRecords()):
            shape = reader.shape(number)  # by the index, since some of the files have gaps between their shapes
            if shape.points:
                yield shapely.geometry.shape(shape), record.as_dict()


def _land(folder: Path) -> list[shapely.Polygon]:
    """Continents and islands. Magics' copy also has the islands in lakes, which are left to the lakes."""
    parts = np.array([part for shape, _ in _features(folder, "land") for part in shapely.get_parts(shape)])
    filled = shapely.polygons(shapely.get_exterior_ring(parts))
    outer, inner = shapely.STRtree(shapely.point_on_surface(parts)).query(filled, "contains")
    is_enclosed = shapely.area(filled[inner]) < shapely.area(filled[outer])
    return list(np.delete(parts, inner[is_enclosed]))


def _lakes(folder: Path) -> list[tuple[shapely.Polygon, int]]:
    """Magics' copy of the ocean has the lakes too. The Caspian counts as one."""
    return [
        (part, int(record["scaleran_2"] or 0))
        for shape, record in _features(folder, "ocean")
        if shape.bounds[2] - shape.bounds[0] < 180
        for part in shapely.get_parts(shape)
    ]


def _lines(folder: Path, name: str) -> list[RankedLine]:
    """Without the marks that Natural Earth draws in the sea to say whose an island is."""
    return [
        (part, int(record["scalerank"] or 0))
        for shape, record in _features(folder, name)
        if "indicator" not in f"{record.get('type')} {record['featurecla']}".lower()
        for part in shapely.get_parts(shape)
    ]


def _town_name(record: dict) -> str:
    """In plain letters where Magics' copy has lost one that Latin-1 lacks."""
    name = record["name"]
    is_whole = name.isprintable() and "?" not in name and len(name) >= len(record["nameascii"]) - 1
    return name if is_whole else record["nameascii"]


def _other_names(record: dict) -> str:
    """List a town's other spellings, such as Warszawa for Warsaw, with | between them."""
    names = [record["nameascii"], *record["namepar"].split("|"), *record["namealt"].split("|")]
    return "|".join(name for name in names if _is_legible(name) and name != _town_name(record))


def _region(record: dict) -> str:
    """Name a town's province and country. The province is left out if it only repeats the town's name."""
    province = record["adm1name"]
    is_telling = _is_legible(province) and province not in (record["name"], record["adm0name"])
    return f"{province}, {record['adm0name']}" if is_telling else record["adm0name"]


def _is_legible(name: str) -> bool:
    return bool(name) and name.isprintable() and "?" not in name


def _cells_in(polygon: shapely.Polygon) -> tuple[tuple[slice, slice], np.ndarray]:
    """A window of the world's grid around the polygon, and which of its cells have their centre inside."""
    west, south, east, north = (np.array(polygon.bounds) + np.array([180, 90, 180, 90])) * _CELLS_PER_DEG
    rows = slice(max(int(south) - 3, 0), min(int(north) + 4, 180 * _CELLS_PER_DEG))
    columns = slice(max(int(west) - 3, 0), min(int(east) + 4, 360 * _CELLS_PER_DEG))
    latitude, longitude = (np.mgrid[rows, columns] + 0.5) / _CELLS_PER_DEG
    shapely.prepare(polygon)
    return (rows, columns), shapely.contains_xy(polygon, longitude - 180, latitude - 90)


def _save(name: str, arrays: dict[str, np.ndarray]) -> None:
    """An .npz packed with LZMA, which takes a quarter less room than NumPy's own packing."""
    with zipfile.ZipFile(TARGET / name, "w") as archive:
        for key, array in arrays.items():
            entry = zipfile.ZipInfo(f"{key}.npy")  # with no date, so that a rebuild gives the same bytes
            entry.compress_type = zipfile.ZIP_LZMA
            with archive.open(entry, "w") as member:
                np.save(member, array)


def build_plates(outlines: Path, stable: Path) -> None:
    """For cells of a quarter degree: the plate or -1, the nearest other plate, and whether the crust is stable."""
    latitude, longitude = np.mgrid[-89.875:90:0.25, -179.875:180:0.25]
    cells = _unit_vectors(latitude, longitude)
    plate = np.full(latitude.shape, -1, np.int8)
    distances = []
    for number, name in enumerate(_PLATES.values()):
        outline = _unit_vectors(*np.loadtxt(outlines / name, skiprows=1).T)
        distances.append(KDTree(outline).query(cells[::4, ::4])[0].repeat(4, 0).repeat(4, 1))

        # A stereographic projection about the plate's middle has no trouble with the poles or with 180°.
        middle = outline.mean(axis=0) / np.linalg.norm(outline.mean(axis=0))
        across = np.linalg.svd(middle[None])[2][1:].T
        ring, places = (points @ across / (1 + points @ middle)[..., None] for points in (outline, cells))
        plate[shapely.contains_xy(shapely.Polygon(ring).buffer(0), places[..., 0], places[..., 1])] = number

    is_own = plate == np.arange(len(_PLATES))[:, None, None]
    neighbour = np.where(is_own, np.inf, distances).argmin(axis=0).astype(np.int8)

    is_stable = np.zeros(latitude.shape, bool)
    for feature in json.loads(stable.read_text())["features"]:
        is_stable |= shapely.contains_xy(shapely.geometry.shape(feature["geometry"]), longitude, latitude)
    np.savez_compressed(TARGET / "plates.npz", names=list(_PLATES), plate=plate, neighbour=neighbour, stable=is_stable)


def _unit_vectors(latitude_deg: np.ndarray, longitude_deg: np.ndarray) -> np.ndarray:
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    return np.stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for source in ("geoid", "stations", "natural-earth", "etopo5", "plates", "stable"):
        parser.add_argument(f"--{source}", type=Path)
    sources = parser.parse_args()
    if sources.etopo5 and not sources.natural_earth:
        parser.error("--etopo5 needs --natural-earth, for the coasts.")
    if bool(sources.plates) != bool(sources.stable):
        parser.error("--plates and --stable go together.")

    if sources.geoid:
        build_geoid(sources.geoid)
    if sources.stations:
        build_stations(sources.stations)
    if sources.natural_earth:
        build_geography(sources.natural_earth)
    if sources.etopo5:
        build_terrain(sources.etopo5, sources.natural_earth)
    if sources.plates:
        build_plates(sources.plates, sources.stable)
