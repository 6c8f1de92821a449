"""Tell what a result knows of an area at one time: its stations, only its weather model, or only the climatology."""

from collections import Counter
from typing import Literal

import numpy as np

from engine.atmosphere.background import CLIMATOLOGY
from engine.atmosphere.model_grid import SOURCES
from engine.core.arrays import Texts
from engine.exports.verdicts.outside import places_in
from engine.geodesy.boxes import Box
from engine.geodesy.frames import to_geodetic
from engine.pipeline.result import Result

#: A model is often cut to the scene itself, and so lacks some of the box around it. Past its edge the sigma grows.
LEAST_SHARE_COVERED = 0.5

Basis = Literal["gnss", "weather_model", "climatology"]


def basis_in(result: Result, time: float, box: Box) -> Basis:
    """Name the best source of data for a box: any station, or else a weather model over half of it."""
    if _stations_reach(result, time, box):
        return "gnss"
    is_covered = _models_in(result, time, box) != CLIMATOLOGY
    return "weather_model" if is_covered.mean() >= LEAST_SHARE_COVERED else "climatology"


def background_in(result: Result, time: float, box: Box) -> str:
    """Name the background in a box. A run's weather model is cut to its network, and is named only if it reaches."""
    name = result.backgrounds(np.array([time]))[0]
    if name not in SOURCES or not result.field_at(time).model.background:
        return name
    counts = Counter(_models_in(result, time, box).tolist())
    return name if name in counts else counts.most_common(1)[0][0]


def _stations_reach(result: Result, time: float, box: Box) -> bool:
    field = result.field_at(time)
    if not field.station_count:
        return False

    latitude, longitude, _ = np.degrees(to_geodetic(field.zenith.data.sites.position[: field.station_count]))
    is_in_box = (
        (box.south <= latitude) & (latitude <= box.north) & ((longitude - box.west) % 360 <= box.east - box.west)
    )
    return bool(is_in_box.any() or field.coverage.support(places_in(box)).any())


def _models_in(result: Result, time: float, box: Box) -> Texts:
    places = places_in(box)
    background = result.field_at(time).model.background
    return background.names(places, np.full(len(places), time)) if background else np.full(len(places), CLIMATOLOGY)
