"""Positions as the rows of a table, in the user's frame."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from engine.core.arrays import Floats, nullable
from engine.exports.tables import to_csv
from engine.geodesy.geoid import above_sea_level
from engine.geodesy.reframing import Reframed, reframe
from engine.geodesy.time import to_iso_texts
from engine.positioning.solution import Track

GEOID = "EGM96"
#: A table as a list of plain values for each column. None stands for an empty cell.
Table = dict[str, list[Any]]


@dataclass
class Placed:
    """A track, and the same positions in the user's frame."""

    track: Track
    reframed: Reframed

    @property
    def covariance(self) -> Floats:
        """The covariance of east, north and up in m², with the error of the transformation, shape (rows, 3, 3)."""
        return self.track.covariance + np.diag(self.reframed.sigma_m**2)

    @property
    def sigma_m(self) -> Floats:
        return np.sqrt(np.einsum("nii->ni", self.covariance))

    @property
    def position_covariance(self) -> Floats:
        """The same for the Earth-fixed positions, which stay in the frame of the heights."""
        return self.track.covariance + np.diag(self.reframed.position_sigma_m**2)


def place(tracks: list[Track], frame: str, crs: str = "", epoch: float | None = None) -> list[Placed]:
    """Bring tracks into a system, all by the same transformation."""
    whole = Track.join(tracks)
    reframed = reframe(whole.position, float(np.median(tracks[0].time)), frame, crs, epoch)
    edges = pairwise(np.cumsum([0, *map(len, tracks)]).tolist())
    return [Placed(track, reframed.rows(slice(*edge))) for track, edge in zip(tracks, edges, strict=True)]


def columns_of(placed: Placed) -> Table:
    """Tabulate positions. Angles have nine decimals and lengths four, which are both a tenth of a millimetre."""
    track, reframed, sigma = placed.track, placed.reframed, placed.sigma_m
    return {
        "time": to_iso_texts(track.time),
        "latitude": nullable(reframed.latitude_deg, 9),
        "longitude": nullable(reframed.longitude_deg, 9),
        "height": nullable(reframed.height_m, 4),
        "east_sigma_m": nullable(sigma[:, 0], 4),
        "north_sigma_m": nullable(sigma[:, 1], 4),
        "up_sigma_m": nullable(sigma[:, 2], 4),
        "fixed": track.fixed.tolist(),
        "sea_level_height": nullable(above_sea_level(track.position), 2),
        "easting": nullable(reframed.grid[:, 0], 4),
        "northing": nullable(reframed.grid[:, 1], 4),
        "system_height": nullable(reframed.system_height, 4),
        "x": nullable(reframed.position[:, 0], 4),
        "y": nullable(reframed.position[:, 1], 4),
        "z": nullable(reframed.position[:, 2], 4),
        "satellites": track.satellites.tolist(),
    }


def records_of(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def table_csv(table: Table, frame: dict[str, Any], simulated: bool) -> bytes:
    """Write a table as CSV. Every row ends with its frame, so that a row which is copied keeps its meaning."""
    about = {
        "frame": frame["name"],
        "epoch": frame["epoch"],
        "grid_unit": frame["grid_unit"],
        "geoid": GEOID,
        "simulated": simulated,
        "latitude_longitude_frame": frame["datum"],
        "height_xyz_frame": frame["height_datum"],
        "sigma_frame": frame["datum"],
    }
    ending = [_cell(value) for value in about.values()]
    rows = ([*map(_cell, row), *ending] for row in zip(*table.values(), strict=True))
    return to_csv([*table, *about], rows).encode()


def _cell(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value
