"""Join the fields of several files of one model by variable, level and time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engine.atmosphere.model_grid import ModelGrid
from engine.core.arrays import Floats
from engine.core.errors import InputError, listed
from engine.formats.weather_models.fields import ON_GROUND, ON_LEVELS, Fields
from engine.formats.weather_models.level_files import ModelPart
from engine.formats.weather_models.levels import to_grid
from engine.formats.weather_models.region import Nodes
from engine.geodesy.time import spoken

#: Nodes of two files are the same if they agree to this, in degrees. GRIB 1 keeps three decimals.
_SAME_DEG = 0.0011


def family(source: str) -> str:
    """Name the model that files must share to be joined. An unnamed one is a forecast only where it has a lead."""
    return "nwm" if source == "forecast" else source


def joined_grids(parts: Sequence[ModelPart], warn: Callable[[str], None]) -> Iterator[tuple[ModelGrid, int]]:
    """Join the files and integrate them. Yield each grid with the stride of its nodes, and warn of files left over."""
    used: set[tuple[int, float]] = set()
    failures: list[tuple[list[int], Floats, InputError]] = []
    for numbers, fields in _joined_fields(parts):
        try:
            grid = to_grid(fields, warn)
        except InputError as error:
            failures.append((numbers, fields.times, error))
        else:
            used |= {(number, time) for number in numbers for time in fields.times.tolist()}
            yield grid, fields.stride

    # A file of the ground's height alone may be of any time.
    unused: dict[str, list[str]] = {}
    for numbers, times, reason in failures:
        idle = [number for number in numbers if (number, times[0]) not in used]
        if names := [parts[number].name for number in idle if not (used and _is_orography(parts[number].fields))]:
            unused.setdefault(str(reason), []).append(f"{listed(names)} from {spoken(times[0])}")
    for cause, files in unused.items():
        warn(f"A weather model was not used: {listed(dict.fromkeys(files), 3)}. {cause}")


def _joined_fields(parts: Sequence[ModelPart]) -> Iterator[tuple[list[int], Fields]]:
    """For each model, area and set of times that the same files have, yield those files' numbers and fields."""
    by_area: dict[tuple, list[int]] = {}
    for number, part in enumerate(parts):
        axes = (part.fields.latitudes_deg, part.fields.longitudes_deg)
        by_area.setdefault((part.fields.on_model_levels, *(axis.round(3).tobytes() for axis in axes)), []).append(
            number
        )

    for in_area in by_area.values():
        # A file of a wider area adds to these too.
        cuts = {number: _on_nodes_of(part.fields, parts[in_area[0]].fields) for number, part in enumerate(parts)}
        offered = {number: fields for number, fields in cuts.items() if fields}
        grounds = [fields for fields in offered.values() if np.isfinite(fields.ground_height_m).any()]

        files_by_epoch: dict[tuple[str, float], list[int]] = {}
        for number, fields in offered.items():
            for time in fields.times.tolist():
                files_by_epoch.setdefault((family(fields.source), time), []).append(number)
        times_by_files: dict[tuple[int, ...], list[float]] = {}
        for (_, time), numbers in sorted(files_by_epoch.items()):
            if not set(in_area).isdisjoint(numbers):
                times_by_files.setdefault(tuple(numbers), []).append(time)

        for files, times in times_by_files.items():
            yield list(files), _joined([offered[number] for number in files], np.array(times), grounds)


def _is_orography(fields: Fields) -> bool:
    return all(np.isnan(getattr(fields, name)).all() for name in (*ON_LEVELS, "ground_hpa"))


def _on_nodes_of(fields: Fields, other: Fields) -> Fields | None:
    """Cut the fields to the other's nodes; None if they lack any of those, or are on another kind of level."""
    has_row = abs(fields.latitudes_deg - other.latitudes_deg[:, None]) < _SAME_DEG
    has_column = abs((fields.longitudes_deg - other.longitudes_deg[:, None] + 180) % 360 - 180) < _SAME_DEG
    if fields.on_model_levels != other.on_model_levels or not (has_row.any(1).all() and has_column.any(1).all()):
        return None
    if np.array_equal(fields.longitudes_deg, other.longitudes_deg) and len(has_row) == len(fields.latitudes_deg):
        return fields
    return at_nodes(fields, Nodes(has_row.argmax(axis=1), has_column.argmax(axis=1), other.longitudes_deg, 1))


def at_nodes(fields: Fields, nodes: Nodes) -> Fields:
    """Cut the fields to these nodes."""
    wanted = np.s_[..., nodes.rows[:, None], nodes.columns]
    tables = {name: getattr(fields, name)[wanted] for name in (*ON_LEVELS, *ON_GROUND)}
    return replace(
        fields,
        latitudes_deg=fields.latitudes_deg[nodes.rows],
        longitudes_deg=nodes.longitudes_deg,
        stride=fields.stride * nodes.stride,
        **tables,
    )


def _joined(parts: Sequence[Fields], times: Floats, grounds: Sequence[Fields]) -> Fields:
    """Join parts on the same nodes, at times that each of them has. Where two have a value, the shorter forecast wins.

    The ground stands still, so its height may also come from the `grounds`, whatever their times.
    """
    first = max(parts, key=lambda part: len(part.levels))
    levels = np.unique(np.concatenate([part.levels for part in parts]))[::-1]
    nodes = first.ground_hpa.shape[1:]
    tables: dict[str, Any] = {
        name: np.full((len(times), len(levels), *nodes), np.nan, np.float32) for name in ON_LEVELS
    }
    tables |= {name: np.full((len(times), *nodes), np.nan, np.float32) for name in ON_GROUND}
    lead_s = np.zeros(len(times))

    for epoch, time in enumerate(times):
        having = [(part, int(np.searchsorted(part.times, time))) for part in parts]
        for part, own_epoch in sorted(having, key=lambda pair: pair[0].lead_s[pair[1]]):
            places = np.searchsorted(-levels, -part.levels)
            for name, table in tables.items():
                where = places if name in ON_LEVELS else slice(None)
                known, offered = table[epoch][where], getattr(part, name)[own_epoch]
                is_new = np.isnan(known) & ~np.isnan(offered)
                table[epoch][where] = np.where(is_new, offered, known)
                if is_new.any() and name in ON_LEVELS:
                    lead_s[epoch] = part.lead_s[own_epoch]

    for ground in grounds:
        known = tables["ground_height_m"]
        known[:] = np.where(np.isnan(known), np.fmin.reduce(ground.ground_height_m, axis=0), known)

    half_levels = max((part.half_levels for part in parts), key=np.size)
    return replace(first, times=times, lead_s=lead_s, levels=levels, half_levels=half_levels, **tables)
