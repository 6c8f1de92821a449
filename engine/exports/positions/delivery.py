"""Turn a rover's positions into a report and files."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from engine.core.errors import InputError
from engine.core.notes import as_plain_lists
from engine.exports.positions.features import geojson_text, kml_text
from engine.exports.positions.photographs import photographs_of
from engine.exports.positions.pos import pos_text
from engine.exports.positions.report import report_of
from engine.exports.positions.rows import Placed, columns_of, place, table_csv
from engine.geodesy.reframing import is_of_orbits
from engine.geodesy.time import to_iso_texts
from engine.positioning.camera import Shutters, cameras_of
from engine.positioning.solution import Positions, Track

_WGS84 = "EPSG:4979"


@dataclass
class Delivery:
    #: Plain JSON values; see `deliver`.
    report: dict[str, Any]
    #: The content of each file, by its name.
    files: dict[str, bytes]


def deliver(
    positions: Positions,
    crs: str = "",
    epoch: float | None = None,
    shutters: Shutters | None = None,
    images: str = "",
) -> Delivery:
    """Make the report and the files of a rover's positions.

    `crs` is an EPSG code such as `EPSG:7931`, or a name such as `ETRF2000`, and `epoch` a decimal year. By default
    the positions stay in their frame, at the epoch of observation. Raises InputError if they cannot be brought
    there. That can depend on the place, so `check_target` cannot foresee it: call this again with no `crs` and no
    `epoch` to save the solution.

    `images` names the photographs, where the events do not: either all the names, parted by line breaks or commas,
    or only the first, such as `IMG_0123.JPG`, from which the others are counted on.

    The files are `positions.csv`, `positions.pos`, `positions.geojson`, `positions.kml` and `report.json`; also
    `points.csv` for a stop-and-go survey, and `cameras.csv` and `geo.txt` if any photograph could be placed.

    The report's times are ISO 8601 in UTC, its angles degrees, and its lengths metres. Its keys are:

    rover, simulated, systems, failure_rate
        As in `Positions`.
    method, motion, method_text, motion_text
        As in `Positions`, and each as a sentence.
    start, end, epochs, solved_epochs, fixed_share
        The first and last solved epoch. The share, from 0 to 1, is of the solved epochs.
    median_sigma_m, reference_sigma_m, transformation_sigma_m
        Each has `east`, `north` and `up`. The first is the track's, and includes the other two.
    antenna
        `name` and `height_m`.
    bases
        A list, with `name`, `latitude`, `longitude`, `height` and `distance_km`, in the solution's own frame.
    frame
        `name`, `crs` (the code, or ""), `datum`, and `epoch` (a decimal year; None if the frame has none);
        `source` and `observed_epoch`, which the solution had; `steps`, a list with `name` and `accuracy_m`;
        `accuracy_m` of them all; `rough`, if that is too poor for a survey; `height_datum`, the frame of the heights
        and of X, Y and Z; `grid_unit` and `grid_axes`, None unless the system is projected; `height_system` and
        `height_unit`, None unless its own heights are given; and `text`, which says all this in sentences.
    geoid
        `name`, and `text` on how good the heights above the sea are.
    points
        A list with an entry for each occupation, in the user's frame: `name`, `start`, `end`, `time`, `latitude`,
        `longitude`, `height`, `east_sigma_m`, `north_sigma_m`, `up_sigma_m`, `fixed`, `sea_level_height`, `x`, `y`,
        `z` and `satellites`; and `easting`, `northing` and `system_height`, which may be None. A track has none.
    track
        For a map: the lists `time`, `latitude`, `longitude`, `height` and `fixed`, of at most 1,500 positions.
    cameras
        None without `shutters`. Else `events`, `placed`, `fixed_share`, `median_sigma_m`, `worst_sigma_m`, `text`,
        `left_out` (a list with `image`, `time` and `reason`), and `track` as above.
    doubts
        Sentences on what to doubt.
    notes
        Those of the doubts that need no action, and whose causes hardly change the positions.
    files
        The names of the files.
    """
    if not len(positions.track):
        raise InputError("No epoch of the rover could be solved.", "Check that the orbits and the base cover its time.")

    # All tracks are transformed at once, so that one transformation serves every file.
    cameras = cameras_of(positions.track, shutters, positions.antenna_height_m) if shutters else None
    parts = [positions.track, positions.points, cameras.track if cameras else Track.none()]
    track, points, at_cameras = place(parts, positions.frame, crs, epoch)
    frame = track.reframed.description

    occupations = positions.occupations
    point_table = columns_of(points) | {
        "name": occupations.name.tolist(),
        "start": to_iso_texts(occupations.start),
        "end": to_iso_texts(occupations.end),
    }
    report = report_of(positions, track, point_table)
    doubts = [*positions.doubts, *track.reframed.doubts]

    # A static point's time is the middle of its occupation, whose start and end are in its row.
    main, main_table = (points, point_table) if positions.motion == "static" else (track, columns_of(track))
    files = {"positions.csv": table_csv(main_table, frame, positions.simulated)}
    if positions.motion == "stop-and-go":
        files["points.csv"] = table_csv(point_table, frame, positions.simulated)
    files["positions.pos"] = pos_text(positions, main)

    on_globe = _on_globe(parts[:2], positions.frame)
    files["positions.geojson"] = geojson_text(positions, *on_globe)
    files["positions.kml"] = kml_text(positions, *on_globe)

    report["cameras"] = None
    if shutters and cameras:
        photographs = photographs_of(shutters, cameras, at_cameras, positions.track.time, images, positions.simulated)
        report["cameras"] = photographs.report
        files |= photographs.files
        doubts += photographs.doubts

    messages = as_plain_lists(doubts)
    report |= {"doubts": messages["warnings"], "notes": messages["notes"], "files": [*files, "report.json"]}
    files["report.json"] = json.dumps(report, indent=1, ensure_ascii=False, allow_nan=False).encode()
    return Delivery(report, files)


def _on_globe(parts: list[Track], frame: str) -> list[Placed]:
    """Bring tracks into WGS 84. If their frame has no transformation, they stay in it, and their files say so."""
    if not is_of_orbits(frame):
        with suppress(InputError):
            return place(parts, frame, _WGS84)
    return place(parts, frame)
