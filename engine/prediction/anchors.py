"""What sets the absolute level of the delay, which double differences cannot give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from engine.atmosphere.model import Model
from engine.atmosphere.radiometer import Radiometry, Retrieval, wet_sigma_m, zenith_wet_m
from engine.atmosphere.soundings import Sounding
from engine.atmosphere.weather import Weather
from engine.core.arrays import Floats, group_median, groups, labels
from engine.core.errors import InputError, percent
from engine.geodesy.frames import distances_km
from engine.geodesy.time import HOUR
from engine.network.solution import StationSolution
from engine.prediction.products import Products

#: In words, best first.
ANCHORS = {
    "ppp": "point positioning with precise clocks",
    "product": "a zenith-delay product",
    "wvr": "a water-vapour radiometer",
    "sounding": "radiosonde soundings",
    "model": "the model alone",
}
_MISSING = {
    "ppp": "SP3 orbits with clocks for the observations",
    "product": "a zenith-delay product for a station nearby",
    "wvr": "a radiometer nearby that gives delay or water vapour, or has coefficients",
    "sounding": "soundings from a site nearby",
}
#: The spread of the delay about the model, and the time in which it forgets its past.
MODEL_SIGMA_M, _MEMORY_S = 0.05, 36 * HOUR
#: What orbits, clocks and mapping functions put into all stations' GNSS delays alike.
_GNSS_SIGMA_M = 0.003
_NEARBY_KM = 300.0
_RADIOMETER_BIN_S = 300.0


@dataclass
class Series:
    """The zenith delay beyond the model that one instrument measured."""

    name: str
    position: Floats
    time: Floats
    value_m: Floats
    sigma_m: Floats

    def at(self, times: Floats, reach_s: float) -> tuple[Floats, Floats]:
        """Interpolated, with a sigma that grows away from the samples; NaN beyond `reach_s` from all."""
        after = np.searchsorted(self.time, times)
        before, after = np.clip([after - 1, after], 0, len(self.time) - 1)
        back = abs(times - self.time[before])
        ahead = abs(self.time[after] - times)
        age_s = np.where(before == after, back, back * ahead / np.maximum(back + ahead, 1e-9))
        drift = MODEL_SIGMA_M**2 * -np.expm1(-2 * age_s / _MEMORY_S) * np.minimum(age_s / HOUR, 1)
        value = np.where(np.minimum(back, ahead) <= reach_s, np.interp(times, self.time, self.value_m), np.nan)
        return value, np.sqrt(np.interp(times, self.time, self.sigma_m) ** 2 + drift)


@dataclass
class Anchor:
    kind: str
    series: list[Series]
    #: The error that all its series share, which no number of them averages away.
    sigma_m: float = 0.0

    @property
    def is_wet(self) -> bool:
        """Whether it measures the wet delay, so that the total rests on the pressure, and not the reverse."""
        return self.kind in ("wvr", "sounding")

    @property
    def reach_s(self) -> float:
        """A lone instrument must bridge its gaps; among GNSS stations the others do that better."""
        return np.inf if self.is_wet or len(self.series) < 3 else HOUR / 2

    def near(self, positions: Floats, times: Floats) -> "Anchor":
        """With only the series that are near the network in place, and within a day of its times."""
        kept = [
            s
            for s in self.series
            if distances_km(s.position[None], positions).min() < _NEARBY_KM
            and ((s.time > times[0] - 24 * HOUR) & (s.time < times[-1] + 24 * HOUR)).any()
        ]
        return Anchor(self.kind, kept, self.sigma_m)

    def coverage(self, times: Floats) -> float:
        """The share of the times for which it has a recent sample."""
        recent_s = 6.5 * HOUR if self.kind == "sounding" else HOUR
        return float(np.any([np.isfinite(s.at(times, recent_s)[0]) for s in self.series], axis=0).mean())


def from_point_positioning(stations: Sequence[StationSolution]) -> Anchor:
    series = []
    placed = [station for station in stations if station.point]
    for station in stations:
        if (point := station.point) and (seen := np.isfinite(point.zenith_sigma_m)).any():
            series.append(
                Series(
                    station.name,
                    station.antenna_position,
                    point.times[seen],
                    point.zenith_m[seen],
                    point.zenith_sigma_m[seen],
                )
            )
    return Anchor("ppp", series, float(np.hypot(_GNSS_SIGMA_M, min((s.antenna_sigma_m for s in placed), default=0))))


def from_products(products: Products | None, model: Model) -> Anchor:
    series = []
    for column, name in enumerate(products.names) if products else ():
        assert products
        seen = np.isfinite(products.total_m[:, column])
        position = products.positions[column]
        value = products.total_m[seen, column] - model.zenith(position, products.epochs[seen]).total_m
        series.append(Series(name, position, products.epochs[seen], value, products.sigma_m[seen, column]))
    return Anchor("product", series, _GNSS_SIGMA_M)


def from_radiometers(samples: Radiometry | None, retrieval: Retrieval | None, model: Model, split: Model) -> Anchor:
    """Medians over five minutes, which drop the spikes of passing clouds."""
    series = []
    for rows in groups(samples.site) if samples else ():
        assert samples
        own = samples[rows]
        wet_m = zenith_wet_m(own, split.zenith(own.position, own.time).mean_temperature_k, retrieval)
        if (known := np.isfinite(wet_m)).any():
            slot = labels(np.rint(own.time[known] / _RADIOMETER_BIN_S))
            time, wet_m = (group_median(slot, values[known], slot.max() + 1) for values in (own.time, wet_m))
            series.append(_wet_series(str(own.site[0]), own.position[0], time, wet_m, wet_sigma_m(wet_m), model, split))
    return Anchor("wvr", series)


def from_soundings(soundings: Sequence[Sounding], model: Model, split: Model) -> Anchor:
    series = []
    for rows in groups(np.array([sounding.site for sounding in soundings])):
        own = list(
            {soundings[row].time: soundings[row] for row in sorted(rows, key=lambda r: soundings[r].time)}.values()
        )
        time, wet_m, sigma_m = np.array([(s.time, s.column.wet_m, s.column.wet_sigma_m) for s in own]).T
        series.append(
            _wet_series(own[0].site, np.median([s.position for s in own], axis=0), time, wet_m, sigma_m, model, split)
        )
    return Anchor("sounding", series)


def _wet_series(
    name: str, position: Floats, time: Floats, wet_m: Floats, sigma_m: Floats, model: Model, split: Model
) -> Series:
    value = wet_m + split.zenith(position, time).hydrostatic_m - model.zenith(position, time).total_m
    return Series(name, position, time, value, sigma_m)


def launch_weather(soundings: Sequence[Sounding]) -> Weather:
    """Each sounding's first pressure and temperature. Its humidity is kept for comparing with."""
    if not soundings:
        return Weather.none()
    time, pressure, temperature = np.array([(s.time, s.pressure_hpa[0], s.temperature_k[0]) for s in soundings]).T
    sites = np.array([s.site for s in soundings])
    positions = np.array([s.position for s in soundings])
    return Weather(sites, time, positions, pressure, temperature, np.nan * time)


def choose(candidates: Sequence[Anchor], wanted: str, times: Floats, warn: Callable[[str], None]) -> Anchor:
    """The one that the user wants; else the best that covers half of the times, or failing that any."""
    usable = sorted(
        (a for a in candidates if a.series and a.coverage(times)), key=lambda a: list(ANCHORS).index(a.kind)
    )
    if wanted not in ("auto", "model"):
        usable = [anchor for anchor in usable if anchor.kind == wanted]
        if not usable:
            raise InputError(
                f"The anchor {wanted} needs {_MISSING[wanted]}, and there is none.",
                "Add that, or leave the anchor at auto.",
            )
    if wanted == "model" or not usable:
        warn(
            "Nothing but the model sets the absolute level of the delay, so it is uncertain by about 5 cm; differences "
            "across the network are not affected. SP3 orbits with clocks, a radiometer or soundings would set it."
        )
        return Anchor("model", [], MODEL_SIGMA_M)
    best = next((anchor for anchor in usable if anchor.coverage(times) >= 0.5), usable[0])
    if best.coverage(times) < 0.9:
        warn(
            f"The anchor, {ANCHORS[best.kind]}, covers {percent(best.coverage(times))} of the time. "
            "The sigma is larger for the rest."
        )
    return best
