"""The delay along the line of sight, on the grid and the heights of a scene's own geometry.

A GeoTIFF gets a zip with one GeoTIFF for each date. MintPy's geometry gets a time series that its diff.py subtracts.
"""

import io
import tempfile
import zipfile
from typing import IO

import numpy as np

from engine.core.errors import InputError
from engine.exports.grids import geotiff_tags
from engine.exports.hdf5 import guarded
from engine.exports.request import Progress, Request
from engine.exports.scenes.delays import SceneDates, check_dates, date_name
from engine.exports.scenes.scene import Scene
from engine.exports.verdicts.files import TABLE_NAME, as_csv, readme_lines, write_hdf5
from engine.exports.verdicts.scene import Verdict
from engine.exports.zips import zip_entry
from engine.formats.rasters import geotiff_of
from engine.formats.scenes.geometry import Geometry
from engine.geodesy.time import to_datetime, to_iso

#: The attributes of a geometry that would be wrong for its delays, which have no reference date or pixel.
_NOT_REPEATED = ("REF_", "DATE", "DATA_TYPE", "FILE_PATH", "NO_DATA_VALUE", "START_DATE", "END_DATE")


def check_delay(request: Request) -> None:
    if request.like is None:
        raise InputError(
            "The format insar-delay needs the scene's geometry.",
            "Give a GeoTIFF of its heights or MintPy's geometry file: with --like, or in a POST as the file `like`.",
        )
    if request.bounds or request.pixel_m or request.height is not None or request.heights or request.surface:
        raise InputError(
            "The geometry sets the grid and the heights.", "Leave out the bounds, the pixel size and the surface."
        )
    check_scene(request.geometry, request.asked_times)
    check_dates(request)


def check_scene(geometry: Geometry, times: list[float]) -> None:
    """Check that a scene has its angles and its dates."""
    if geometry.incidence_deg is None:
        raise InputError(
            "The geometry has no incidence angles.",
            "Give the incidence in degrees, and the heading if you know it; or an incidence of 0 for zenith delays.",
            file=geometry.name,
        )
    if not times:
        raise InputError("The scene has no dates.", "Give the time of each pass, or MintPy's time series.")


def is_for_mintpy(request: Request) -> bool:
    return request.like is not None and request.like.mintpy is not None


def delay(request: Request) -> bytes:
    """Build the whole file in memory, for a small scene."""
    buffer = io.BytesIO()
    stream_delay(request, buffer, lambda *_: None)
    return buffer.getvalue()


def stream_delay(request: Request, target: IO[bytes], progress: Progress) -> Verdict:
    check_delay(request)

    with tempfile.TemporaryFile() as scratch:
        scene = Scene.of(request, scratch, progress)
        write = _write_time_series if is_for_mintpy(request) else _write_geotiffs
        return write(request, scene, SceneDates(request, scene, progress), target)


def _write_geotiffs(request: Request, scene: Scene, dates: SceneDates, target: IO[bytes]) -> Verdict:
    """Write the zip: YYYYMMDD.tif for each date, with the bands `delay` and `sigma`; the verdict; and a README.txt."""
    grid = scene.geometry.grid
    assert grid

    with zipfile.ZipFile(target, "w", zipfile.ZIP_STORED) as archive:
        for date in dates:
            about = geotiff_tags(request, date.source, date.time, scene.surface)
            entry = zip_entry(archive, f"{date.name}.tif", to_datetime(date.time))
            archive.writestr(entry, geotiff_of(grid, ("delay", "sigma"), date.bands(), about, scene.band_rows[0].stop))

        verdict = dates.verdict()
        lines = [
            *_description(dates, scene),
            "",
            *readme_lines(verdict),
            "YYYYMMDD.tif  band 1: the one-way delay along the line of sight, in metres, always positive",
            "              band 2: its standard deviation",
            "",
            "To a displacement that is positive towards the satellite, add the later date's delay less the earlier's.",
            "",
            "Times:",
            *map(to_iso, dates.times),
            "",
        ]
        for name, text in {TABLE_NAME: as_csv(verdict), "README.txt": "\n".join(lines)}.items():
            archive.writestr(zip_entry(archive, name, to_datetime(dates.times[-1])), text)
    return verdict


def _write_time_series(request: Request, scene: Scene, dates: SceneDates, target: IO[bytes]) -> Verdict:
    """Write MintPy's time series, with `sigma` beside it; each of the shape (dates, rows, columns).

    MintPy counts motion towards the satellite as positive, so a delay is negative, as in its own ERA5.h5.
    """
    import h5py  # on demand, as it is slow to load

    times = dates.times
    rows, columns = scene.geometry.shape
    attributes = scene.geometry.mintpy or {}
    layout = {
        "shape": (len(times), rows, columns),
        "dtype": np.float32,
        "chunks": (1, scene.band_rows[0].stop, columns),
        "compression": "gzip",
        "compression_opts": 1,
        "shuffle": True,
    }

    with guarded(target) as sink, h5py.File(sink, "w") as file:
        file.attrs.update({key: value for key, value in attributes.items() if not key.startswith(_NOT_REPEATED)})
        file.attrs.update(FILE_TYPE="timeseries", UNIT="m", LENGTH=str(rows), WIDTH=str(columns))
        file["date"] = np.array([date_name(time) for time in times], "S8")
        file["time"] = np.array([to_iso(time) for time in times], "S")

        series, sigma = (file.create_dataset(name, **layout) for name in ("timeseries", "sigma"))
        for number, date in enumerate(dates):
            for band_rows, (delay_m, sigma_m) in date.bands():
                series[number, band_rows] = -delay_m
                sigma[number, band_rows] = sigma_m
                sink.check()

        verdict = dates.verdict()
        file.attrs["SOURCE"] = "; ".join(_description(dates, scene))
        write_hdf5(verdict, file)
    return verdict


def _description(dates: SceneDates, scene: Scene) -> list[str]:
    lines = [*dates.remarks, f"Surface: {scene.surface}."]
    if scene.geometry.azimuth_deg is None:
        lines.append("No heading was given, so the delays leave out the gradient towards the satellite.")
    if scene.void_cells:
        lines.append(f"{scene.void_cells:,} pixels are NaN, since the geometry has no place, height or angle there.")
    return lines
