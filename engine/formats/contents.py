"""What the smaller formats hold, whichever of them it came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Columns, Floats, Texts
from engine.formats.document import Document
from engine.formats.observations import Setup

#: From the highest observatories to the humid tropics.
TOTAL_DELAY_RANGE_M = (1.0, 3.0)


@dataclass
class Coordinates(Columns):
    name: Texts
    position: Floats


@dataclass
class SiteLog:
    """A station's history of antennas, which goes before what its RINEX headers say."""

    name: str
    setups: list[Setup]


@dataclass
class Loading:
    """Ocean loading coefficients by station, each of shape (6, 11) as in a BLQ file."""

    sites: dict[str, Floats]


@dataclass
class ZenithDelays(Columns):
    """Zenith delays that others estimated. What a product leaves out is NaN."""

    station: Texts
    time: Floats
    position: Floats
    total_m: Floats
    sigma_m: Floats
    hydrostatic_m: Floats
    gradient_m: Floats  # (rows, 2): east, north
    #: From the nearer end of the file's window, where estimates are weakest. It settles overlaps.
    margin_s: Floats

    @classmethod
    def read_from(cls, document: Document, lines: Any, station: Any, time: Floats, **given: Any) -> "ZenithDelays":
        """The rows whose delays are possible; the others are counted on the document."""
        shapes = {"position": (3,), "total_m": (), "sigma_m": (), "hydrostatic_m": (), "gradient_m": (2,)}
        columns = {n: np.broadcast_to(given.get(n, np.nan), (len(time), *s)).astype(float) for n, s in shapes.items()}
        table = cls(np.array(station, str), time, margin_s=0 * time, **columns)
        low, high = TOTAL_DELAY_RANGE_M
        sound = (table.total_m > low) & (table.total_m < high) & np.isfinite(time) & (table.station != "")
        document.left_out(np.array(lines)[~sound].tolist(), "row", "with a missing or impossible zenith delay")
        mixed_up = sound & (table.sigma_m > low) & (table.sigma_m < high)
        document.left_out(np.array(lines)[mixed_up].tolist(), "row", "with a delay in the place of its sigma")
        sound &= ~mixed_up
        if not sound.any():
            raise document.error(
                "The file holds no zenith delay between 1 and 3 m.", "Check its units and that it is whole."
            )
        table = table[sound]
        table.margin_s = np.minimum(table.time - table.time.min(), table.time.max() - table.time)
        table.sigma_m[~((table.sigma_m > 0) & (table.sigma_m < 0.3))] = np.nan
        table.hydrostatic_m[~(abs(table.total_m - table.hydrostatic_m - 0.25) < 0.35)] = np.nan
        table.gradient_m[~(abs(table.gradient_m) < 0.05)] = np.nan
        return table
