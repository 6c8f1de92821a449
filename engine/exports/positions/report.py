"""The report on a rover's positions, as plain values for JSON. `deliver` documents its keys."""

from typing import Any

import numpy as np

from engine.core.arrays import Floats, nullable
from engine.core.errors import counted, listed
from engine.exports.positions.rows import GEOID, Placed, Table, records_of
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import to_iso, to_iso_texts
from engine.positioning.solution import Base, Positions, Track

#: A map of one page shows no more than so many positions.
_MOST_ON_MAP = 1500
_GEOID_TEXT = (
    f"Heights above the sea use the geoid {GEOID} on a grid of half a degree. They are good to about a metre, and to "
    "several in mountains. They are not heights of a national levelling, and the sigmas do not apply to them."
)


def report_of(positions: Positions, track: Placed, points: Table) -> dict[str, Any]:
    """Describe the solution. `points` is the table of the occupations."""
    time = positions.track.time
    return {
        "rover": positions.rover,
        "simulated": bool(positions.simulated),
        "method": positions.method,
        "method_text": _method_text(positions),
        "motion": positions.motion,
        "motion_text": _motion_text(positions),
        "start": to_iso(time[0]),
        "end": to_iso(time[-1]),
        "epochs": int(positions.epochs),
        "solved_epochs": len(time),
        "fixed_share": round(float(positions.track.fixed.mean()), 4),
        "failure_rate": float(positions.failure_rate),
        "median_sigma_m": by_axis(np.median(track.sigma_m, axis=0)),
        "reference_sigma_m": by_axis(positions.reference_sigma_m),
        "transformation_sigma_m": by_axis(track.reframed.sigma_m),
        "systems": list(positions.systems),
        "antenna": {"name": positions.antenna, "height_m": round(float(positions.antenna_height_m), 4)},
        "bases": [_base(base) for base in positions.bases],
        "frame": track.reframed.description,
        "geoid": {"name": GEOID, "text": _GEOID_TEXT},
        "points": records_of(points),
        "track": thinned(positions.points if positions.motion == "static" else positions.track),
    }


def by_axis(values: Floats) -> dict[str, float | None]:
    return dict(zip(("east", "north", "up"), nullable(np.asarray(values, float), 4), strict=True))


def thinned(track: Track) -> dict[str, list[Any]]:
    """Pick evenly spaced rows for a map, with the first and the last."""
    count = min(len(track), _MOST_ON_MAP)
    rows = np.linspace(0, len(track) - 1, count).round().astype(int)
    shown = track[np.unique(rows)]
    latitude, longitude, height = to_geodetic(shown.position)
    return {
        "time": to_iso_texts(shown.time),
        "latitude": nullable(np.degrees(latitude), 8),
        "longitude": nullable(np.degrees(longitude), 8),
        "height": nullable(height, 3),
        "fixed": shown.fixed.tolist(),
    }


def _base(base: Base) -> dict[str, Any]:
    latitude, longitude, height = to_geodetic(base.position)
    return {
        "name": base.name,
        "latitude": round(float(np.degrees(latitude)), 9),
        "longitude": round(float(np.degrees(longitude)), 9),
        "height": round(float(height), 4),
        "distance_km": round(float(base.distance_km), 3),
    }


def _method_text(positions: Positions) -> str:
    bases = listed(f"{base.name} ({base.distance_km:.1f} km)" for base in positions.bases)
    if positions.method == "network":
        return f"The rover was positioned against {bases}, with the atmosphere that the network predicts."
    if positions.method == "base":
        return f"The rover was positioned against the base {bases}, with no network."
    return "The rover was positioned alone, by point positioning, with no base."


def _motion_text(positions: Positions) -> str:
    return {
        "static": "It was solved as one static point.",
        "stop-and-go": f"It was solved as a stop-and-go survey of {counted(len(positions.points), 'point')}.",
        "kinematic": "It was solved as a track, with a position for each epoch.",
        "each-epoch": "Each epoch was solved on its own.",
    }[positions.motion]
