"""Zenith delays that others estimated, brought to one value for each station and epoch."""

import re
from dataclasses import dataclass, field

import numpy as np

from engine.atmosphere.model import average_atmosphere
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays, delay_per_hpa
from engine.core.arrays import Bools, Floats, Ints, Texts, groups, labels, rms
from engine.core.errors import InputError, counted, listed
from engine.core.notes import note_if
from engine.geodesy.time import HOUR
from engine.gnss.stations import StationNames
from engine.inputs.checks.product_network import checked_hydrostatic, is_climatology
from engine.inputs.checks.product_rows import believable_delays

_FINEST_STEP_S = 300.0
#: No weather takes the delay this far from the average atmosphere's.
_MOST_DEPARTURE_M = 0.45
#: The sigma of a product that states none.
_USUAL_SIGMA_M = 0.002
#: A long name with the monument 00, such as WTZR00DEU, is its short code's station if they stand this near.
_LONG_NAME, _SAME_MONUMENT_M = re.compile(r"(\w{4})00[A-Z]{3}"), 10.0
#: Two estimates of one delay that differ by no more than this agree within the error of GNSS.
_MINOR_DIFFERENCE_M = 0.003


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
    temperature_k: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not self.gradient_sigma_m.size:
            self.gradient_sigma_m = np.full(self.gradient_m.shape, np.nan)
        if not self.temperature_k.size:
            self.temperature_k = np.full(self.total_m.shape, np.nan)

    @classmethod
    def of(cls, delays: ZenithDelays) -> "Products":
        """Tabulate the delays. Where files overlap, the estimate furthest from the ends of its file is kept."""
        names, station = _stations(delays)
        has_total = np.isfinite(delays.total_m)
        gradients, gradient_station = delays[~has_total], station[~has_total]
        if not has_total.any():
            raise InputError("The files hold gradients and no zenith delay.", "Add the ztd_ files of PRIDE PPP-AR.")

        # One row for each station and time, in that order.
        rows = np.flatnonzero(has_total)
        rows = rows[np.lexsort((-delays.margin_s[rows], delays.time[rows], station[rows]))]
        is_new = np.append(True, (np.diff(station[rows]) != 0) | (np.diff(delays.time[rows]) > 1))
        warnings = _overruled(delays.total_m[rows], delays.margin_s[rows], is_new)
        delays, station = delays[rows[is_new]], station[rows[is_new]]
        delays.station = names[station]
        positions = np.full((len(names), 3), np.nan)
        present, first = np.unique(station, return_index=True)
        positions[present] = delays.position[first]

        # Every row has its place by now, so all can be held against the average atmosphere.
        usual = average_atmosphere(delays.position, delays.time)
        possible = abs(delays.total_m - usual.hydrostatic_m - usual.wet_m) < _MOST_DEPARTURE_M
        delays, station = believable_delays(delays[possible], warnings.append), station[possible]
        _add_gradients(delays, station, gradients, gradient_station)

        # Resample each station to the epochs that the network shares.
        epochs = _epochs(delays.time)
        columns = [delays.total_m, delays.sigma_m, delays.hydrostatic_m, delays.temperature_k]
        values = np.column_stack([*columns, delays.gradient_m, delays.gradient_sigma_m])
        table = np.full((len(epochs), len(names), values.shape[1]), np.nan)
        for station_rows in groups(station):
            series = values[station_rows]
            series[:, 1] = _with_usual_sigma(series[:, 1])
            table[:, station[station_rows[0]]] = _resampled(delays.time[station_rows], series, epochs)

        kept = np.isfinite(table[..., 0]).any(axis=0)
        if lost := sorted(set(delays.station.tolist()) - set(names[kept].tolist())):
            warnings.append(f"The delays of {listed(lost)} were left out: their times are not those of the others.")
        table = table[:, kept]
        hydrostatic_m = checked_hydrostatic(names[kept], positions[kept], epochs, table[..., 2], warnings.append)
        return cls(
            names=names[kept].tolist(),
            positions=positions[kept],
            epochs=epochs,
            total_m=table[..., 0],
            sigma_m=table[..., 1],
            hydrostatic_m=hydrostatic_m,
            temperature_k=table[..., 3],
            gradient_m=table[..., 4:6],
            gradient_sigma_m=table[..., 6:8],
            impossible=int((~possible).sum()),
            warnings=warnings,
        )

    def pressures(self) -> Weather:
        """The hydrostatic delays as barometers, with the temperatures that came with them."""
        is_barometer = ~is_climatology(self.epochs, self.hydrostatic_m)
        epoch, station = np.nonzero(np.isfinite(self.hydrostatic_m) & is_barometer)
        if not len(epoch):
            return Weather.none()
        return Weather(
            site=np.array(self.names)[station],
            time=self.epochs[epoch],
            position=self.positions[station],
            pressure_hpa=self.hydrostatic_m[epoch, station] / delay_per_hpa(self.positions)[station],
            temperature_k=self.temperature_k[epoch, station],
            vapour_hpa=np.full(len(epoch), np.nan),
        )


def _overruled(total_m: Floats, margin_s: Floats, is_kept: Bools) -> list[str]:
    """Warn of delays that are left out for another value of the same station and time, which is the last kept row.

    Consecutive files share the epoch at their ends, and that needs no word.
    """
    difference_m = total_m - total_m[is_kept][is_kept.cumsum() - 1]
    differing_m = difference_m[(difference_m != 0) & (margin_s > 0)]
    if not len(differing_m):
        return []
    message = (
        f"Left out {counted(len(differing_m), 'zenith delay')} for which there is another value at the same station "
        f"and time. They differ by {1000 * rms(differing_m):.1f} mm RMS. The value furthest from the ends of its file "
        "is kept, and of equals the first. To replace a file, remove the old one."
    )
    return [note_if(rms(differing_m) <= _MINOR_DIFFERENCE_M, message)]


def _stations(delays: ZenithDelays) -> tuple[Texts, Ints]:
    """The stations' names in order, and each row's number among them.

    One name in two places is two stations. Two spellings of a name in one place are one.
    """
    spot = labels(delays.station, *np.round(delays.position.T, -2))
    first = np.unique(spot, return_index=True)[1]
    spots = list(zip(delays.station[first].tolist(), delays.position[first], strict=True))

    # Spots are in order of name, so upper case comes before lower.
    spellings: dict[str, tuple[str, Floats]] = {}
    for name, position in spots:
        spellings.setdefault(name.upper(), (name, position))

    by_place = StationNames()
    spot_names = []
    for name, position in spots:
        spelling = spellings[name.upper()][0]
        long_name = _LONG_NAME.fullmatch(name.upper())
        if long_name and long_name[1] in spellings:
            code, place = spellings[long_name[1]]
            if np.linalg.norm(place - position) < _SAME_MONUMENT_M:
                spelling = code
        spot_names.append(by_place.of(spelling, position))
    names, station = np.unique(spot_names, return_inverse=True)
    return names, station[spot]


def _add_gradients(delays: ZenithDelays, station: Ints, gradients: ZenithDelays, gradient_station: Ints) -> None:
    """Fill in missing gradients from files that hold only gradients, each valid for an interval."""
    for given in groups(gradient_station):
        given = given[np.argsort(gradients.time[given])]
        start = gradients.time[given] - gradients.margin_s[given]
        end = gradients.time[given] + gradients.margin_s[given]
        rows = np.flatnonzero((station == gradient_station[given[0]]) & np.isnan(delays.gradient_m[:, 0]))
        interval = np.searchsorted(start, delays.time[rows], side="right") - 1
        holds = (interval >= 0) & (delays.time[rows] <= end[interval])
        delays.gradient_m[rows[holds]] = gradients.gradient_m[given[interval[holds]]]


def _with_usual_sigma(sigma_m: Floats) -> Floats:
    """Fill in missing sigmas, so that such a row weighs no more than its station's other rows."""
    stated = np.isfinite(sigma_m)
    if stated.all():
        return sigma_m
    usual_m = max(float(np.median(sigma_m[stated])), _USUAL_SIGMA_M) if stated.any() else _USUAL_SIGMA_M
    return np.where(stated, sigma_m, usual_m)


def _epochs(times: Floats) -> Floats:
    """Choose the epochs: in each five minutes the commonest time, unless few stations have a sample then."""
    distinct, counts = np.unique(times, return_counts=True)
    slots = groups(np.rint(distinct / _FINEST_STEP_S))
    if not slots:
        return distinct
    commonest = np.array([distinct[rows[counts[rows].argmax()]] for rows in slots])
    samples = np.array([counts[rows].sum() for rows in slots])
    return commonest[samples >= np.median(samples) / 10]


def _resampled(times: Floats, values: Floats, epochs: Floats) -> Floats:
    """Resample a station to the epochs. Take a sample within a minute, or else interpolate, but not across a gap."""
    after = np.clip(np.searchsorted(times, epochs), 0, len(times) - 1)
    before = np.maximum(after - 1, 0)
    gap_s = times[after] - times[before]
    longest_gap_s = min(1.5 * float(np.median(np.diff(times))), 3 * HOUR) if len(times) > 1 else 0.0

    share = np.clip((epochs - times[before]) / np.maximum(gap_s, 1), 0, 1)[:, None]
    interpolated = values[before] * (1 - share) + values[after] * share
    is_between = (gap_s <= longest_gap_s) & (times[before] <= epochs) & (epochs <= times[after])
    interpolated[~is_between] = np.nan

    closest = np.where(share[:, 0] < 0.5, before, after)
    is_sampled = abs(times[closest] - epochs) <= 60
    return np.where(is_sampled[:, None], values[closest], interpolated)
