"""From the decoded fields of a model on levels to its grid of delays. Columns are checked, then integrated."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from engine.atmosphere import columns
from engine.atmosphere.columns import AirColumns, ColumnDelays
from engine.atmosphere.model_grid import HEIGHTS_M, ModelGrid, expected_accuracy
from engine.core.arrays import Bools, Floats, Ints
from engine.core.errors import InputError, counted
from engine.formats.weather_models.fields import NEEDED, Fields, IncompleteError
from engine.formats.weather_models.sampling import nearest_unmasked
from engine.geodesy.time import DAY, spoken, utc_to_gps

#: Above this level lies under 1 mm of wet delay, so a column that reaches it is whole.
_WHOLE_HPA = 300.0
#: A column that reaches this level is completed. One that does not has missed a quarter of the vapour or more.
_LOWEST_TOP_HPA = 600.0
_HIGHEST_BOTTOM_HPA = 900.0
#: The widest gap allowed between levels under 500 hPa. The standard levels have 150 hPa from 850 to 700, and 200 from
#: there to 500.
_WIDEST_GAP_HPA = 200.0
#: What is possible: at any level, and at the lowest. Packing leaves some specific humidities a little below zero.
_TEMPERATURE_RANGE_K = (130.0, 350.0)
_HUMIDITY_RANGE = (-0.002, 0.052)
_BOTTOM_RANGE_HPA = (350.0, 1100.0)
_BOTTOM_RANGE_M = (-1000.0, 7000.0)
#: The possible times, from 1920 to 2080, in seconds since the GPS epoch.
_TIME_RANGE_S = (-60 * 365 * DAY, 100 * 365 * DAY)
_COLUMNS_AT_ONCE = 4000
_GARBLED = "The model's values are impossible, so the file is damaged or in other units."


def to_grid(fields: Fields, warn: Callable[[str], None]) -> ModelGrid:
    """Integrate the fields to a grid of delays.

    An epoch that cannot be used leaves a warning, and if none can, this raises `InputError`.
    """
    if not _all_within(fields.times, _TIME_RANGE_S):
        raise InputError("The model's times are impossible.", "Download the file again.")

    air_by_epoch: dict[int, AirColumns] = {}
    masked_km = np.zeros((len(fields.times), len(fields.latitudes_deg), len(fields.longitudes_deg)), np.float32)
    failures: list[tuple[float, InputError]] = []
    for epoch, time in enumerate(fields.times):
        try:
            with np.errstate(all="ignore"):  # garbled numbers are found by what they lead to
                nodes, masked_km[epoch] = _standing_in(fields, epoch)
                air_by_epoch[epoch] = _checked(_air(fields, epoch, nodes))
        except InputError as error:
            failures.append((time, error))
    if not air_by_epoch:
        raise failures[0][1]
    if failures:
        warn(f"Left out {counted(len(failures), 'epoch')}, the first at {spoken(failures[0][0])}. {failures[0][1]}")

    top_hpa = max(float(air.pressure_hpa[:, -1].max()) for air in air_by_epoch.values())
    if top_hpa > _WHOLE_HPA:
        warn(
            f"The columns stop at {top_hpa:.0f} hPa. The air above was completed from an average profile, and the "
            f"wet delay's sigma allows for that. Download the levels up to {_WHOLE_HPA:.0f} hPa or higher to avoid it."
        )

    epochs = list(air_by_epoch)
    times = utc_to_gps(fields.times[epochs])
    delays = [_integrated(fields, air, time) for air, time in zip(air_by_epoch.values(), times, strict=True)]
    shape = (len(epochs), len(fields.latitudes_deg), len(fields.longitudes_deg))
    tables = {name: np.array([getattr(epoch_delays, name) for epoch_delays in delays]) for name in ColumnDelays._fields}

    grid = ModelGrid(
        source="forecast" if fields.source == "nwm" and fields.lead_s.any() else fields.source,
        times=times,
        latitudes_deg=fields.latitudes_deg,
        longitudes_deg=fields.longitudes_deg,
        heights_m=HEIGHTS_M,
        accuracy=expected_accuracy(fields.source, fields.step_deg * fields.stride),
        lead_s=fields.lead_s[epochs],
        masked_km=masked_km[epochs] if masked_km[epochs].any() else None,
        **{name: table.reshape(*shape, *table.shape[2:]) for name, table in tables.items()},
    )
    return ModelGrid.join([grid])  # in order of time


def _standing_in(fields: Fields, epoch: int) -> tuple[Ints, Floats]:
    """Find the node whose column each node takes, and its distance in km: itself, unless it is masked.

    A node is masked if it lacks a value at a level that other nodes have, above its own lowest level.
    """
    shape = fields.temperature_k.shape[2:]
    humidity = np.fmax(fields.specific_humidity[epoch], fields.relative_humidity[epoch])
    if not fields.on_model_levels:
        humidity[fields.levels < _WHOLE_HPA] = 0
    tables = {"temperature": fields.temperature_k[epoch], "humidity": humidity}
    if not fields.on_model_levels:
        tables["geopotential"] = fields.geopotential_height_m[epoch]

    for name, values in tables.items():
        needed = values if fields.on_model_levels or name != "humidity" else values[fields.levels >= _WHOLE_HPA]
        if np.isnan(needed).all() and (needed.size or not values.size):
            raise IncompleteError(f"The file holds no {name}.", f"Download {NEEDED}.")

    has_value = np.isfinite(sum(tables.values())).reshape(len(fields.levels), -1)  # (levels, nodes)
    has_value = has_value[has_value.any(axis=1)]
    is_aloft = np.logical_or.accumulate(has_value, axis=0) | fields.on_model_levels
    is_masked = (is_aloft & ~has_value).any(axis=0) | ~has_value.any(axis=0)
    if not fields.on_model_levels and has_value.size:
        levels_hpa = fields.levels[np.isfinite(sum(tables.values())).any(axis=(1, 2))]
        is_masked |= levels_hpa[has_value.argmax(axis=0)] < min(_BOTTOM_RANGE_HPA[0], levels_hpa[0])

    if is_masked.all() or not is_masked.any():
        return np.arange(len(is_masked)), np.zeros(shape)
    nodes, distance_km = nearest_unmasked(fields.latitudes_deg, fields.longitudes_deg, is_masked)
    return nodes, distance_km.reshape(shape)


def _air(fields: Fields, epoch: int, nodes: Ints) -> AirColumns:
    def by_column(table: Floats) -> Floats:
        """Reshape this epoch's table to (columns, levels)."""
        return table[epoch].reshape(len(fields.levels), -1).T[nodes].astype(float)

    temperature_k = by_column(fields.temperature_k)
    humidity = by_column(fields.specific_humidity)
    height_m = by_column(fields.geopotential_height_m)
    if fields.on_model_levels:
        return _on_model_levels(fields, epoch, nodes, temperature_k, humidity, height_m)

    pressure_hpa = np.broadcast_to(fields.levels, temperature_k.shape)
    from_relative = columns.specific_from_relative(by_column(fields.relative_humidity), temperature_k, pressure_hpa)
    humidity = np.where(np.isnan(humidity), from_relative, humidity)

    # Some models give no humidity in the stratosphere, where it does not matter.
    humidity = np.where(np.isnan(humidity) & (pressure_hpa < _WHOLE_HPA), 0.0, humidity)
    air = AirColumns(pressure_hpa, temperature_k, humidity, height_m)

    # MERRA-2 masks the levels under its ground. In another model, columns that begin at different levels show that.
    lowest = np.isfinite(temperature_k + humidity + height_m).argmax(axis=1)
    if np.ptp(lowest) or (fields.source == "merra2" and lowest.any()):
        air = columns.continued_underground(air, lowest)

    whole = _is_whole(air.temperature_k + air.specific_humidity + air.geopotential_height_m) & (fields.levels > 0)
    _check_pressure_levels(fields.levels[whole])
    return AirColumns(*(values[:, whole] for values in vars(air).values()))


def _is_whole(values: Floats) -> Bools:
    """Mark the levels at which every column has a value."""
    return np.asarray(np.isfinite(values).all(axis=0))


def _check_pressure_levels(levels_hpa: Floats) -> None:
    remedy = f"Download all pressure levels from 1000 hPa up to {_WHOLE_HPA:.0f} hPa or higher."
    if not len(levels_hpa) or levels_hpa[0] < _HIGHEST_BOTTOM_HPA:
        raise IncompleteError(
            f"The columns have no whole level at {_HIGHEST_BOTTOM_HPA:.0f} hPa or lower down.", remedy
        )

    gaps_hpa = -np.diff(levels_hpa)
    if (gaps_hpa[levels_hpa[:-1] > 500] > _WIDEST_GAP_HPA).any():
        raise IncompleteError("The levels are too far apart to integrate the water vapour.", remedy)


def _on_model_levels(
    fields: Fields, epoch: int, nodes: Ints, temperature_k: Floats, humidity: Floats, height_m: Floats
) -> AirColumns:
    ground_hpa = fields.ground_hpa[epoch].ravel()[nodes].astype(float)
    # The ground stands still, so a file may give it for one epoch only.
    ground_height_m = np.fmin.reduce(fields.ground_height_m, axis=0).ravel()[nodes].astype(float)
    if not np.isfinite(ground_hpa + np.fmin(ground_height_m, height_m[:, 0])).all():
        raise IncompleteError(
            "The model levels come without the ground's pressure and geopotential.",
            "Download lnsp and z of level 1 too, for the same area and times.",
        )

    half_levels = fields.half_levels if fields.half_levels.size else columns.ecmwf_half_levels()
    lowest = half_levels.shape[1] - 1
    is_in_sequence = fields.levels == lowest - np.arange(len(fields.levels))
    count = int(np.logical_and.accumulate(is_in_sequence & _is_whole(temperature_k + humidity)).sum())
    if not count:
        raise IncompleteError(
            f"The model levels do not start at the lowest, {lowest}, with both temperature and humidity.",
            f"Download every level from {lowest} up.",
        )
    air = columns.from_model_levels(
        half_levels, ground_hpa, np.nan_to_num(ground_height_m), temperature_k[:, :count], humidity[:, :count]
    )

    # Without the ground's height, the lowest level's own fixes the column. That level follows the ground in `air`.
    shift_m = np.where(np.isnan(ground_height_m), height_m[:, 0] - air.geopotential_height_m[:, 1], 0)
    return replace(air, geopotential_height_m=air.geopotential_height_m + shift_m[:, None])


def _checked(air: AirColumns) -> AirColumns:
    top_hpa = float(air.pressure_hpa[:, -1].max())
    if _LOWEST_TOP_HPA < top_hpa < 1100:
        raise IncompleteError(
            f"The columns stop at {top_hpa:.0f} hPa, with too much of the water vapour above them.",
            f"Download the levels up to {_WHOLE_HPA:.0f} hPa or higher.",
        )

    # Heights must follow from pressure and temperature. The slack covers coarse packing, and made-up air underground.
    expected_m = columns.thickness_m(air.pressure_hpa, air.virtual_temperature_k)
    thickness_m = np.diff(air.geopotential_height_m, axis=1)
    is_possible = (
        _all_within(air.temperature_k, _TEMPERATURE_RANGE_K)
        and _all_within(air.specific_humidity, _HUMIDITY_RANGE)
        and _all_within(air.pressure_hpa[:, 0], _BOTTOM_RANGE_HPA)
        and _all_within(air.geopotential_height_m[:, 0], _BOTTOM_RANGE_M)
        and (thickness_m > 0).all()
        and (abs(thickness_m - expected_m) < 20 + 0.2 * expected_m).all()
    )
    if not is_possible:
        raise InputError(_GARBLED, "Download it again.")
    return air


def _all_within(values: Floats, limits: tuple[float, float]) -> bool:
    low, high = limits
    return bool(((values > low) & (values < high)).all())


def _integrated(fields: Fields, air: AirColumns, time: float) -> ColumnDelays:
    """Integrate the columns' delays. They are stored in single precision, which keeps a delay to 0.0002 mm."""
    latitude, longitude = np.meshgrid(
        np.radians(fields.latitudes_deg), np.radians(fields.longitudes_deg), indexing="ij"
    )

    parts = []
    for first in range(0, len(air), _COLUMNS_AT_ONCE):
        rows = slice(first, first + _COLUMNS_AT_ONCE)
        batch = air[rows]
        times = np.full(len(batch), time)
        parts.append(columns.integrate(batch, latitude.ravel()[rows], longitude.ravel()[rows], times))
    return ColumnDelays(*(np.concatenate(tables, dtype=np.float32) for tables in zip(*parts, strict=True)))
