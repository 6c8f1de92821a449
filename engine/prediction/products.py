"""Zenith delays that others estimated, brought to one value for each station and epoch."""

from dataclasses import dataclass, field

import numpy as np

from engine.atmosphere.model import average_atmosphere
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith import saastamoinen_hydrostatic
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats, groups, labels
from engine.geodesy.frames import to_geodetic
from engine.geodesy.geoid import above_sea_level
from engine.geodesy.time import HOUR
from engine.gnss.stations import StationNames

_FINEST_STEP_S = 300.0
#: No weather takes the delay this far from the average atmosphere's.
_WILDEST_M = 0.45
#: For a product that states no sigma.
_USUAL_SIGMA_M = 0.002


@dataclass
class Products:
    """Arrays have the shape (epochs, stations[, 2]), with NaN where a station has no value."""

    names: list[str]
    positions: Floats
    epochs: Floats
    total_m: Floats
    sigma_m: Floats
    hydrostatic_m: Floats
    gradient_m: Floats
    #: Rows whose delay is impossible at the station's height.
    impossible: int
    gradient_sigma_m: Floats = field(default_factory=lambda: np.zeros(0))
    #: What else was left out, and why.
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.gradient_sigma_m.size:
            self.gradient_sigma_m = np.full(self.gradient_m.shape, np.nan)

    @classmethod
    def of(cls, delays: ZenithDelays) -> "Products":
        """Where files overlap, the estimate furthest from the ends of its window is kept."""
        place = labels(delays.station, *np.round(delays.position.T, -2))
        first = np.unique(place, return_index=True)[1]
        spots = list(map(StationNames().of, delays.station[first].tolist(), delays.position[first]))
        names, station = np.unique(spots, return_inverse=True)
        station = station[place]
        order = np.lexsort((-delays.margin_s, delays.time, station))
        order = order[np.append(True, (np.diff(station[order]) != 0) | (np.diff(delays.time[order]) > 1))]
        delays, station = delays[order], station[order]
        usual = average_atmosphere(delays.position, delays.time)
        possible = abs(delays.total_m - usual.hydrostatic_m - usual.wet_m) < _WILDEST_M
        positions = delays.position[np.unique(station, return_index=True)[1]]
        delays, station = delays[possible], station[possible]
        epochs = _epochs(delays.time)
        values = np.column_stack(
            [delays.total_m, np.nan_to_num(delays.sigma_m, nan=_USUAL_SIGMA_M), delays.hydrostatic_m, delays.gradient_m]
        )
        table = np.full((len(epochs), len(names), 5), np.nan)
        for rows in groups(station):
            table[:, station[rows[0]]] = _resampled(delays.time[rows], values[rows], epochs)
        kept = np.isfinite(table[..., 0]).any(axis=0)
        table = table[:, kept]
        total, sigma, hydrostatic = np.moveaxis(table[..., :3], -1, 0)
        return cls(
            names[kept].tolist(),
            positions[kept],
            epochs,
            total,
            sigma,
            hydrostatic,
            table[..., 3:],
            int((~possible).sum()),
        )

    def pressures(self) -> Weather:
        """The product's hydrostatic delays as barometers; none if they are a climatology, which stands still."""
        epoch, station = np.nonzero(np.isfinite(self.hydrostatic_m))
        swing = np.fmax.reduce(self.hydrostatic_m, axis=0) - np.fmin.reduce(self.hydrostatic_m, axis=0)
        if not len(epoch) or (np.ptp(self.epochs) >= 12 * HOUR and np.nanmax(swing) < 0.0007):
            return Weather.none()
        per_hpa = saastamoinen_hydrostatic(1.0, to_geodetic(self.positions).latitude, above_sea_level(self.positions))
        pressure = self.hydrostatic_m[epoch, station] / per_hpa[station]
        unknown = np.full(len(epoch), np.nan)
        return Weather(
            np.array(self.names)[station], self.epochs[epoch], self.positions[station], pressure, unknown, unknown
        )


def _epochs(times: Floats) -> Floats:
    """In each five minutes the time that most stations share, if a fair part of the network has it."""
    unique, counts = np.unique(times, return_counts=True)
    slots = groups(np.rint(unique / _FINEST_STEP_S))
    sizes = np.array([counts[rows].sum() for rows in slots])
    return (
        np.array([unique[rows[counts[rows].argmax()]] for rows in slots])[sizes >= np.median(sizes) / 10]
        if slots
        else unique
    )


def _resampled(times: Floats, values: Floats, epochs: Floats) -> Floats:
    """Interpolated between a station's regular samples, and never across a gap."""
    after = np.clip(np.searchsorted(times, epochs), 0, len(times) - 1)
    before = np.maximum(after - 1, 0)
    gap = times[after] - times[before]
    regular_s = min(1.5 * float(np.median(np.diff(times))), 3 * HOUR) if len(times) > 1 else 0.0
    share = np.clip((epochs - times[before]) / np.maximum(gap, 1), 0, 1)[:, None]
    between = (gap <= regular_s) & (times[before] <= epochs) & (epochs <= times[after])
    closest = np.where(share[:, 0] < 0.5, before, after)
    blended = np.where(between[:, None], values[before] * (1 - share) + values[after] * share, np.nan)
    return np.where((abs(times[closest] - epochs) <= 60)[:, None], values[closest], blended)
