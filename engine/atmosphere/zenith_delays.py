"""Zenith delays that others estimated, whatever file they came from."""

from dataclasses import dataclass

from engine.core.arrays import Columns, Floats, Texts

#: From the highest observatories to the humid tropics.
TOTAL_DELAY_RANGE_M = (1.0, 3.0)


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
