"""What the GRIB and netCDF decoders take out of a file, before any of it is interpreted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.errors import InputError
from engine.formats.weather_models.region import Nodes, Region, all_nodes, eastward
from engine.formats.weather_models.sampling import Sampling, regular_axes

#: A file with up to this many columns, all epochs counted, is decoded whole when it is first read.
SMALL_COLUMNS = 20_000
#: A global grid of 0.1° has 6.5 million nodes, and a year has 8,784 hours.
_MOST_NODES, _MOST_EPOCHS, _MOST_LEVELS = 10_000_000, 10_000, 200
#: The most values of one variable, after the cut to a region.
_MOST_VALUES = 60_000_000
#: The unit is m/s². A geopotential divided by this is a geopotential height.
STANDARD_GRAVITY = 9.80665
NEEDED = "temperature, specific or relative humidity, and geopotential, on pressure levels or ECMWF's model levels"
#: The tables of `Fields` by the names of their quantities, and those that hold on the ground.
_TABLES = {"t": "temperature_k", "q": "specific_humidity", "r": "relative_humidity", "gh": "geopotential_height_m"}
ON_LEVELS = tuple(_TABLES.values())
ON_GROUND = ("ground_hpa", "ground_height_m")
#: No ground is as high as this, and ECMWF's model level 1 is at 80 km.
_HIGHEST_GROUND_M = 9000.0
#: The end of a file's warning that holds only if no other file completes it. A run does not repeat such a warning.
ON_ITS_OWN = "A run joins this file with the dataset's other files of that model."


class IncompleteError(InputError):
    """The fields lack a variable or some levels, which another file may hold."""


class Request(NamedTuple):
    #: With no region, a small file is decoded whole, and a large one at four nodes, to see that it is sound.
    region: Region | None = None
    #: The most nodes to keep of each epoch.
    most_nodes: int = 40_000


@dataclass
class Fields:
    source: str
    #: The epochs in UTC, as seconds since the GPS epoch.
    times: Floats
    lead_s: Floats
    #: The axes of the decoded nodes, ascending. Both are empty if the file lies outside the region.
    latitudes_deg: Floats
    longitudes_deg: Floats
    #: The file's own spacing, and by how much the decoded nodes are thinned.
    step_deg: float
    stride: int
    #: Whether only four nodes of a large file were decoded, to see that it is sound.
    is_probe: bool
    #: Pressures in hPa; or, with `on_model_levels`, the levels' numbers. The lowest level comes first.
    levels: Floats
    on_model_levels: bool
    #: Shape (times, levels, latitudes, longitudes). What the file lacks is NaN.
    temperature_k: Floats
    specific_humidity: Floats
    relative_humidity: Floats
    geopotential_height_m: Floats
    #: The ground's pressure and height, only with model levels, shape (times, latitudes, longitudes).
    ground_hpa: Floats
    ground_height_m: Floats
    #: The coefficients a and b of the model levels' boundaries, if the file states them, shape (2, boundaries).
    half_levels: Floats
    #: The stretches of the file that hold all this, as (start, end) in bytes, shape (stretches, 2).
    stretches: Ints
    is_cut_short: bool = False

    @property
    def is_blank(self) -> bool:
        """Whether all of its nodes are masked."""
        return all(np.isnan(getattr(self, name)).all() for name in (*ON_LEVELS, *ON_GROUND))


def empty_fields(
    request: Request,
    source: str,
    times: Floats,
    levels: Floats,
    on_model_levels: bool,
    latitudes_deg: Floats,
    longitudes_deg: Floats,
) -> tuple[Fields, Nodes]:
    """Fields of NaN for a decoder to fill, and the nodes of the file's grid that they stand for."""
    check_size(len(latitudes_deg) * len(longitudes_deg), len(times), len(levels))
    _check_axes(latitudes_deg, longitudes_deg)

    nodes = all_nodes(latitudes_deg, longitudes_deg)
    step_deg = float(np.diff(nodes.longitudes_deg).max(initial=0))
    is_large = len(times) * len(latitudes_deg) * len(longitudes_deg) > SMALL_COLUMNS
    is_probe = request.region is None and is_large
    if is_probe:
        middle = len(nodes.rows) // 2
        across = slice(len(nodes.columns) // 2, len(nodes.columns) // 2 + 2)
        nodes = Nodes(nodes.rows[middle : middle + 2], nodes.columns[across], nodes.longitudes_deg[across], 1)
    elif request.region is not None:
        nowhere = Nodes(np.zeros(0, int), np.zeros(0, int), np.zeros(0), 1)
        nodes = request.region.nodes(latitudes_deg, longitudes_deg, request.most_nodes) or nowhere

    shape = (len(times), len(levels), len(nodes.rows), len(nodes.columns))
    if np.prod(shape) > _MOST_VALUES:
        raise InputError("The file holds too much of the region to decode at once.", "Split it by days.")

    def on_levels() -> Floats:
        return np.full(shape, np.nan, np.float32)

    def on_ground() -> Floats:
        return np.full((shape[0], *shape[2:]), np.nan)

    fields = Fields(
        source=source,
        times=times,
        lead_s=np.zeros(len(times)),
        latitudes_deg=latitudes_deg[nodes.rows],
        longitudes_deg=nodes.longitudes_deg,
        step_deg=step_deg,
        stride=nodes.stride,
        is_probe=is_probe,
        levels=levels,
        on_model_levels=on_model_levels,
        temperature_k=on_levels(),
        specific_humidity=on_levels(),
        relative_humidity=on_levels(),
        geopotential_height_m=on_levels(),
        ground_hpa=on_ground(),
        ground_height_m=on_ground(),
        half_levels=np.zeros((2, 0)),
        stretches=np.zeros((0, 2), int),
    )
    return fields, nodes


def sampled_fields(
    request: Request,
    source: str,
    times: Floats,
    levels: Floats,
    on_model_levels: bool,
    latitudes_deg: Floats,
    longitudes_deg: Floats,
) -> tuple[Fields, Sampling | None]:
    """Fields of NaN, and how to sample the file's grid for them; None if that lies outside the region.

    A projected grid gives the coordinates of each node, shape (rows, columns), and is resampled to a regular one.
    """
    if not np.isfinite(times).all():
        raise InputError("The model's times are impossible.", "Download the file again.")
    is_projected = latitudes_deg.ndim == 2
    axes = regular_axes(latitudes_deg, longitudes_deg) if is_projected else (latitudes_deg, longitudes_deg)
    fields, nodes = empty_fields(request, source, times, levels, on_model_levels, axes[0].round(4), axes[1].round(4))

    if not len(nodes.rows):
        return fields, None
    if not is_projected:
        return fields, Sampling.of_regular(nodes)
    return fields, Sampling.of_projected((latitudes_deg, longitudes_deg), fields.latitudes_deg, fields.longitudes_deg)


class Filling:
    """Puts a file's values into its fields. Of two for one quantity, time and level, the shorter forecast is kept."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        #: For each epoch, the lead of each table and level that is filled.
        self._leads_s: list[dict[tuple[str, float | None], float]] = [{} for _ in fields.times]

    def store(self, name: str, time: float, lead_s: float, level: float | None, values: Floats) -> None:
        """Store t, q, r, gh, lnsp or sp, in K, kg/kg, %, m and Pa. The level of the ground is None."""
        fields = self._fields
        if np.isnan(values).all():
            return

        # ECMWF files the ground's geopotential and pressure under model level 1.
        is_filed_aloft = fields.on_model_levels and level == 1 and np.nanmax(values) < _HIGHEST_GROUND_M
        if name in ("lnsp", "sp"):
            table, level, values = "ground_hpa", None, (np.exp(values) if name == "lnsp" else values) / 100
        elif name == "gh" and (level is None or is_filed_aloft):
            table, level = "ground_height_m", None
        else:
            table = _TABLES[name]

        epoch = int(np.searchsorted(fields.times, time))
        leads_s = self._leads_s[epoch]
        if lead_s < leads_s.get((table, level), np.inf):
            leads_s[table, level] = lead_s
            getattr(fields, table)[epoch][... if level is None else fields.levels == level] = values
            fields.lead_s[epoch] = max(leads_s.values())


def check_size(nodes: int, epochs: int = 1, levels: int = 1) -> None:
    """Refuse a model that is too large before memory is allocated: a small file can declare any size."""
    if nodes > _MOST_NODES or epochs > _MOST_EPOCHS or levels > _MOST_LEVELS:
        raise InputError(
            f"The model has more than {_MOST_NODES:,} nodes, {_MOST_EPOCHS:,} epochs or {_MOST_LEVELS} levels.",
            "Ask its provider for a smaller area or a shorter time.",
        )


def _check_axes(latitudes_deg: Floats, longitudes_deg: Floats) -> None:
    def is_monotonic(axis: Floats) -> bool:
        steps = np.diff(axis)
        return len(axis) > 0 and bool((steps > 1e-5).all() or (steps < -1e-5).all())

    def is_in_order(longitudes_deg: Floats) -> bool:
        """A cut across a seam is in two pieces, which must make one even axis."""
        order, axis = eastward(longitudes_deg)
        jumps = np.count_nonzero(abs(np.diff(order)) != 1)
        if jumps > 1 or not is_monotonic(axis):
            return False

        # An axis that wraps around must have even steps.
        steps_deg = np.diff(axis)
        return bool(not jumps or np.ptp(steps_deg) < 0.1 * steps_deg.min())

    is_on_earth = (abs(latitudes_deg) <= 90.001).all() and (abs(longitudes_deg) <= 720).all()
    if not (is_on_earth and is_monotonic(latitudes_deg) and is_in_order(longitudes_deg)):
        raise InputError("The model's latitudes or longitudes are garbled.", "Download the file again.")
