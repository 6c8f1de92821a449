"""What lies under every map: the relief and the geography of a view. They need no run."""

import base64
from dataclasses import asdict
from typing import Any

import numpy as np

from engine.core.arrays import nullable
from engine.geodesy import geography, places
from engine.geodesy.boxes import Box
from engine.geodesy.ground import Ground
from webapp.catalog.models import Dataset
from webapp.runs.queries.packing import SmoothArray, pack
from webapp.runs.terrain import mosaic_of

#: Web Mercator cannot reach the poles.
_FARTHEST_DEG = 89.5
_MOST_TOWNS = 150
#: A packed line's points are rounded to one of these steps. Each divides 180°, where the rings of land are cut.
_LINE_STEPS_MDEG = (1, 2, 5, 10, 20, 50)
#: The packed shading is rounded to this many of its 100 steps. That changes a pixel's brightness by at most 0.4 %.
_SHADING_STEP = 2


def features(bounds: Any, pixels: int = 1000) -> dict[str, Any]:
    """The base map's lines by kind, in degrees with null between lines, and its towns, for a map `pixels` wide."""
    box = Box.of(bounds)
    answer: dict[str, Any] = {}
    for kind in geography.KINDS:
        longitude, latitude = nullable(geography.lines(kind, box, pixels).T, 3)
        answer[kind] = {"longitude": longitude, "latitude": latitude}

    towns = geography.towns(box, most=_MOST_TOWNS)
    answer["towns"] = [town._asdict() | {"name": places.SPELLINGS.get(town.name, town.name)} for town in towns]
    return answer


def relief(bounds: Any, columns: int, rows: int, dataset: Dataset | None = None) -> dict[str, Any]:
    """The ground's height and shading for each pixel of a Web Mercator picture, north row first."""
    ground = _ground(Box.of(bounds), columns, rows, dataset)
    return {
        "columns": columns,
        "rows": rows,
        "surface": ground.description,
        "heights_m": _as_base64(ground.heights_m, "<i2"),
        "shading": _as_base64(100 * ground.shading(), "i1"),
    }


def packed_view(bounds: Any, columns: int, rows: int, pixels: int, dataset: Dataset | None = None) -> bytes:
    """Pack the relief and the features of a view into a seventh of their size as JSON. The heights are the same."""
    box = Box.of(bounds)
    ground = _ground(box, columns, rows, dataset)

    # The bundled terrain is coarser than a network's map, so every other pixel of its shading is enough.
    stride = 1 if ground.is_uploaded.any() else 2
    shading = 100 * ground.shading()[::-1][::stride, ::stride] / _SHADING_STEP
    arrays = {"heights_m": SmoothArray(ground.heights_m[::-1], (2, 1)), "shading": SmoothArray(shading, (1, 1))}

    # The lines' points move by at most an eighth of a pixel's width, and close up they do not move at all.
    quarter_pixel_mdeg = 250 * (box.east - box.west) / pixels
    step_mdeg = max(step for step in _LINE_STEPS_MDEG if step <= max(quarter_pixel_mdeg, 1))
    for kind in geography.KINDS:
        points = geography.lines(kind, box, pixels)  # (points, 2), with NaN between lines
        is_break = np.isnan(points[:, 0])
        ends = np.flatnonzero(is_break) - np.arange(is_break.sum())  # among the points that are left
        arrays[kind] = SmoothArray(1000 * points[~is_break].T / step_mdeg, (0, 1))
        arrays[f"{kind}_ends"] = SmoothArray(ends[None], (0, 1))

    header = {
        "surface": ground.description,
        "shading_stride": stride,
        "shading_step": _SHADING_STEP,
        "line_step_mdeg": step_mdeg,
        "towns": [asdict(place) for place in places.places_in(box, _MOST_TOWNS)],
    }
    return pack(header, arrays)


def _ground(box: Box, columns: int, rows: int, dataset: Dataset | None) -> Ground:
    """Find the ground at each pixel of a Web Mercator picture, south row first."""
    longitude = box.centres(rows, columns)[1]

    # Rows are evenly spaced in Mercator's ordinate, y = asinh(tan φ).
    edges = np.radians(np.clip([box.south, box.north], -_FARTHEST_DEG, _FARTHEST_DEG))
    bottom, top = np.arcsinh(np.tan(edges))
    ordinate = bottom + (np.arange(rows) + 0.5) * max(top - bottom, 1e-9) / rows
    latitude = np.degrees(np.arctan(np.sinh(ordinate)))

    terrain = mosaic_of(dataset) if dataset else None
    if terrain:
        terrain = terrain.at_detail(2 * (box.north - box.south) / rows)
    return Ground.on_grid(latitude, longitude, terrain)


def _as_base64(values: np.ndarray, kind: str) -> str:
    """Pack an array for JSON. Half a million numbers take a tenth of the time in this form that they take as a list."""
    return base64.b64encode(np.rint(values[::-1]).astype(kind).tobytes()).decode()
