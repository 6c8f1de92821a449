"""The camera's positions as a table and as OpenDroneMap's geo.txt, with the names of the images."""

import re
from typing import Any, NamedTuple

import numpy as np

from engine.core.arrays import Floats, Texts, nullable
from engine.core.errors import counted, listed, quoted
from engine.exports.positions.report import by_axis, thinned
from engine.exports.positions.rows import Placed, columns_of, table_csv
from engine.geodesy.epsg import system_of
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import to_iso, to_iso_texts
from engine.gnss.shutters import Shutters
from engine.positioning.camera import Cameras

#: The last number in an image's name, which counts the photographs.
_COUNTER = re.compile(r"([0-9]{1,9})(?=[^0-9]*$)")
#: DJI's photographs end with their number of four digits, and perhaps a letter or two for the lens.
_DJI_NUMBER = re.compile(r"_([0-9]{4})(?:_[A-Za-z_]+)?\.\w+$")
_NAMES_REMEDY = "Give the names of all the images in the order taken, or only the first if they are numbered in turn."
#: An interpolation that is better than this costs no more than the usual error of a fixed epoch.
_HARMLESS_M = 0.03


class Photographs(NamedTuple):
    report: dict[str, Any]
    files: dict[str, bytes]
    doubts: list[str]


def photographs_of(
    shutters: Shutters, cameras: Cameras, placed: Placed, epochs: Floats, images: str, simulated: bool
) -> Photographs:
    """Describe and tabulate the cameras. `placed` has those with a position, and `epochs` the track's times."""
    names, doubts = _image_names(shutters, images)
    is_placed = cameras.reason == ""
    has_offsets = bool(np.isfinite(shutters.offset_m).all())

    left_out = [
        {"image": image, "time": time, "reason": reason}
        for image, time, reason in zip(
            names[~is_placed].tolist(),
            to_iso_texts(shutters.time[~is_placed]),
            cameras.reason[~is_placed].tolist(),
            strict=True,
        )
    ]
    report: dict[str, Any] = {
        "events": len(shutters),
        "placed": len(placed.track),
        "fixed_share": None,
        "median_sigma_m": by_axis(np.full(3, np.nan)),
        "worst_sigma_m": by_axis(np.full(3, np.nan)),
        "text": "No photograph has a position.",
        "left_out": left_out,
        "track": thinned(placed.track),
    }
    spans = f"The photographs are {_span(shutters.time)}, and the track is {_span(epochs)}."
    if np.isin(cameras.reason, ("before the track", "after the track")).all():
        cause = f"No photograph was taken during the track. {spans}"
        return Photographs(report, {}, [f"{cause} Give the events and the observations of the same flight."])

    for reason in dict.fromkeys(entry["reason"] for entry in left_out):
        lost = names[cameras.reason == reason]
        doubts.append(
            f"No position is given for {counted(len(lost), 'photograph')} taken {reason}: {listed(lost, 5)}. {spans} "
            "Check that the observations cover the flight."
        )
    if not is_placed.any():
        return Photographs(report, {}, doubts)

    doubts = _interpolation_doubts(cameras, epochs) + doubts
    if skipped := _skipped_numbers(shutters):
        doubts.append(f"The events lack the photographs numbered {listed(skipped)}, so those have no position.")
    if not has_offsets:
        doubts.append(
            "The events have no offset from the antenna to the camera, so the cameras' positions are the marker's. "
            "Give the camera's distance below the antenna as the antenna's height."
        )

    where = "the camera's sensor, by the offsets of the .MRK file" if has_offsets else "the marker, at RINEX's events"
    report |= {
        "fixed_share": round(float(placed.track.fixed.mean()), 4),
        "median_sigma_m": by_axis(np.median(placed.sigma_m, axis=0)),
        "worst_sigma_m": by_axis(placed.sigma_m.max(axis=0)),
        "text": f"{len(placed.track):,} of {counted(len(shutters), 'photograph')} have a position: that of {where}.",
    }

    table = {"image": names[is_placed].tolist()} | columns_of(placed)
    table["event"] = shutters.number[is_placed].tolist()
    table["interpolation_sigma_m"] = nullable(cameras.interpolation_sigma_m, 4)
    files = {
        "cameras.csv": table_csv(table, placed.reframed.description, simulated),
        "geo.txt": _geo_text(names[is_placed], placed),
    }
    return Photographs(report, files, doubts)


def _span(time: Floats) -> str:
    first, last = (to_iso(moment)[:19].replace("T", " ") for moment in (time.min(), time.max()))
    return f"from {first} to {last.removeprefix(first[:11])} UTC"


def _interpolation_doubts(cameras: Cameras, epochs: Floats) -> list[str]:
    """Warn where the interpolation is more than half of a photograph's variance."""
    sigma_m = cameras.interpolation_sigma_m
    whole_variance = (cameras.track.sigma_m**2).sum(axis=1)
    dominates = (sigma_m**2 > whole_variance / 2) & (sigma_m > _HARMLESS_M)
    if not dominates.any():
        return []
    return [
        f"The track has an epoch only every {np.median(np.diff(epochs)):.3g} s, so the interpolation between them is "
        f"the largest error of {dominates.sum():,} of {counted(len(sigma_m), 'photograph')}, with a sigma of up to "
        f"{sigma_m.max():.2f} m. Go by the photographs' own sigmas, and not the track's. Log faster, at 5 Hz or more."
    ]


def _skipped_numbers(shutters: Shutters) -> list[int]:
    """List the numbers that the events leave out between two photographs."""
    pairs = zip(shutters.number[:-1].tolist(), shutters.number[1:].tolist(), strict=True)
    return [number for earlier, later in pairs for number in range(earlier + 1, min(later, earlier + 1000))]


def _image_names(shutters: Shutters, images: str) -> tuple[Texts, list[str]]:
    """Name each photograph by the user's names, else by the name in its event, else by its place among the events."""
    given = [re.split(r"[/\\]", name.strip(' \t"'))[-1] for name in re.split(r"[\r\n,;]", images)]
    given = [name for name in given if name]
    names, doubts = _matched(shutters, given) if given else (shutters.image.tolist(), [])

    if unnamed := names.count(""):
        names = [name or f"event_{row:04d}.JPG" for row, name in enumerate(names, 1)]
        doubts.append(
            f"The names of {counted(unnamed, 'image')} are not known, and OpenDroneMap will not find them by the "
            f"names that stand in for them, such as event_0001.JPG. {_NAMES_REMEDY}"
        )
    if odd := [name for name in names if name != _one_word(name)]:
        doubts.append(
            f"geo.txt cannot hold a name with a blank or a leading #, such as {quoted(odd[0])}, and has underscores "
            "in their place. Rename the images likewise."
        )
    return np.array(names, str), doubts


def _matched(shutters: Shutters, given: list[str]) -> tuple[list[str], list[str]]:
    """Pair the user's names with the events: by counting on from one, by DJI's numbers, or in order."""
    numbers = shutters.number.tolist()
    is_one_folder = len(set(numbers)) == len(numbers)

    counter = _COUNTER.search(given[0])
    if len(given) == 1 < len(numbers) and counter and is_one_folder and not re.search(r"[0-9]{14}", given[0]):
        head = given[0][: counter.start()]
        tail = given[0][counter.end() :]
        digits = len(counter[1])
        first = 1 if np.isfinite(shutters.offset_m).all() else numbers[0]
        return [f"{head}{int(counter[1]) + number - first:0{digits}d}{tail}" for number in numbers], []

    # With DJI's numbers, it does not matter that some images have been deleted.
    by_number = {int(found[1]): name for name in given if (found := _DJI_NUMBER.search(name))}
    is_dji = np.isfinite(shutters.offset_m).all() and is_one_folder and len(by_number) == len(given)
    if is_dji and set(by_number) <= {*numbers, *_skipped_numbers(shutters), *range(1, min(numbers))}:
        return [by_number.get(number, "") for number in numbers], []

    if len(given) == len(numbers):
        return given, []
    mismatch = f"The {counted(len(given), 'name')} of images were not used, since there are {len(numbers):,} events."
    return shutters.image.tolist(), [mismatch]


def _one_word(name: str) -> str:
    return re.sub(r"^#|\s", "_", name)


def _geo_text(names: Texts, placed: Placed) -> bytes:
    """Write the system, and for each image x, y, the ellipsoidal height, three unknown angles and two sigmas.

    A projection in metres is written as it is. All else is written as longitude and latitude under the code of
    WGS 84, so that OpenDroneMap applies no transformation of its own.
    """
    reframed, frame = placed.reframed, placed.reframed.description
    if frame["grid_unit"] == "metre" and frame["grid_axes"] == ["easting", "northing"]:
        header = f"EPSG:{system_of(frame['crs']).projected}"
        places = [f"{easting:.4f} {northing:.4f}" for easting, northing in reframed.grid]
        sigma_m = placed.sigma_m
    else:
        header = "EPSG:4326"
        latitude, longitude, _ = np.degrees(to_geodetic(reframed.position))
        places = [f"{east:.9f} {north:.9f}" for east, north in zip(longitude, latitude, strict=True)]
        sigma_m = np.sqrt(np.einsum("nii->ni", placed.position_covariance))

    horizontal_m, vertical_m = sigma_m[:, :2].max(axis=1), sigma_m[:, 2]
    rows = zip(names.tolist(), places, reframed.height_m, horizontal_m, vertical_m, strict=True)
    lines = [f"{_one_word(name)} {place} {height:.4f} 0 0 0 {h:.4f} {v:.4f}" for name, place, height, h, v in rows]
    return "\n".join([header, *lines, ""]).encode()
