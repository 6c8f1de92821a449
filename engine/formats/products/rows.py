"""What every reader of zenith delays does with its rows."""

from typing import Any

import numpy as np

from engine.atmosphere.zenith_delays import TOTAL_DELAY_RANGE_M, ZenithDelays
from engine.core.arrays import Floats
from engine.formats.document import Document


def zenith_delays(document: Document, lines: Any, station: Any, time: Floats, **given: Any) -> ZenithDelays:
    """The rows whose delays are possible; the others are counted on the document."""
    shapes = {"position": (3,), "total_m": (), "sigma_m": (), "hydrostatic_m": (), "gradient_m": (2,)}
    columns = {n: np.broadcast_to(given.get(n, np.nan), (len(time), *s)).astype(float) for n, s in shapes.items()}
    table = ZenithDelays(np.array(station, str), time, margin_s=0 * time, **columns)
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
