"""Water-vapour radiometers: from two brightness temperatures to zenith wet delay."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.atmosphere.humidity import delay_per_water
from engine.atmosphere.mapping import niell_wet
from engine.core.arrays import Bools, Columns, Floats, Texts, Values

COSMIC_K = 2.73
#: The radiating temperature where none is given. Ten kelvin of error changes the delay by under 1 %.
TYPICAL_RADIATING_K = 275.0
#: Below this, the beam is wide against the change of air mass, and may touch the ground.
LOWEST_ELEVATION = np.radians(19.0)
#: Calibrated against soundings, radiometers err by about 5 mm (Hogg and Snider 1988), and the
#: absorption model by 3 % more.
_SIGMA_M, _RELATIVE_SIGMA = 0.005, 0.03
_SAME_CHANNEL_GHZ = 0.06


@dataclass
class Radiometry(Columns):
    """Samples along the beam. A file gives delay, water or brightness; the others are NaN."""

    site: Texts
    time: Floats
    position: Floats
    elevation: Floats
    rain: Bools
    wet_m: Floats
    water_m: Floats
    #: The channel on the vapour line's wing, then that in the window above it; shape (samples, 2).
    brightness_k: Floats
    frequencies_ghz: Floats

    @classmethod
    def of(cls, site: Texts | str, time: Floats, **given: Any) -> "Radiometry":
        """Make samples from columns or single values. The defaults are the zenith, no rain, and NaN."""
        defaults = {
            "site": site,
            "position": np.full(3, np.nan),
            "elevation": np.pi / 2,
            "rain": False,
            "wet_m": np.nan,
            "water_m": np.nan,
            "brightness_k": np.full(2, np.nan),
            "frequencies_ghz": np.full(2, np.nan),
        }
        shapes = {"position": (3,), "brightness_k": (2,), "frequencies_ghz": (2,)}
        columns = {n: np.broadcast_to(v, (len(time), *shapes.get(n, ()))).copy() for n, v in (defaults | given).items()}
        columns["elevation"] = np.pi / 2 - abs(np.pi / 2 - columns["elevation"])  # past the zenith
        return cls(time=time, **columns)

    @property
    def usable(self) -> Bools:
        """Which samples are usable: none in rain, which wets the radome and scatters, and none near the horizon."""
        return ~self.rain & (self.elevation >= LOWEST_ELEVATION)

    @property
    def air_mass(self) -> Floats:
        return niell_wet(np.maximum(self.elevation, LOWEST_ELEVATION), np.pi / 4)


def vapour_channels(frequencies_ghz: Floats) -> list[int] | None:
    """The pair of channels for a two-channel retrieval, or None.

    Near 20.6 and 23.8 GHz absorption depends least on the height of the vapour.
    """
    wing = np.where((frequencies_ghz > 20) & (frequencies_ghz < 25), frequencies_ghz, np.inf)
    from_window_ghz = np.where((frequencies_ghz > 28.5) & (frequencies_ghz < 37), abs(frequencies_ghz - 31.4), np.inf)
    if not (np.isfinite(wing).any() and np.isfinite(from_window_ghz).any()):
        return None
    from_wing_ghz = np.minimum(abs(wing - 23.8), abs(wing - 20.6))
    return [int(from_wing_ghz.argmin()), int(from_window_ghz.argmin())]


def opacity(brightness_k: Floats, radiating_k: Values = TYPICAL_RADIATING_K) -> Floats:
    """The opacity in nepers, or NaN for an impossible or saturated brightness. Zhang's 6.3 is linear in this."""
    clear = (radiating_k - brightness_k) / (radiating_k - COSMIC_K)
    return -np.log(np.where((clear > 0.3) & (clear < 1), clear, np.nan))


def wet_sigma_m(wet_m: Values) -> Floats:
    return np.hypot(_SIGMA_M, _RELATIVE_SIGMA * wet_m)


@dataclass(frozen=True)
class Retrieval:
    """Wet delay as c₀ + c₁τ₁ + c₂τ₂, in metres, for one pair of frequencies (Hogg and Snider 1988)."""

    frequencies_ghz: tuple[float, float]
    coefficients_m: tuple[float, float, float]
    radiating_k: tuple[float, float] = (TYPICAL_RADIATING_K, TYPICAL_RADIATING_K)

    @classmethod
    def elgered(
        cls, frequencies_ghz: tuple[float, float], m_per_k: float, background_k: float, effective_k: float
    ) -> "Retrieval":
        """Zhang's 6.1 to 6.3: c times X = (ν₂/ν₁)² T′₁ − T′₂ − T_bg,ox, in which cloud liquid cancels."""
        ratio = (frequencies_ghz[1] / frequencies_ghz[0]) ** 2
        span = m_per_k * (effective_k - COSMIC_K)
        offset = m_per_k * ((ratio - 1) * COSMIC_K - background_k)
        return cls(frequencies_ghz, (offset, ratio * span, -span), (effective_k, effective_k))

    @classmethod
    def fit(cls, samples: Radiometry, zenith_wet_m: Floats) -> "Retrieval | None":
        """Elgered's form fitted to known delays; None unless they vary enough to give its slope."""
        frequencies = tuple(samples.frequencies_ghz[0].tolist())
        observable = cls.elgered(frequencies, 1.0, 0.0, TYPICAL_RADIATING_K).zenith_wet_m(samples)
        known = np.isfinite(observable + zenith_wet_m)
        if known.sum() < 4 or np.ptp(observable[known]) < 1.0:
            return None
        slope, offset = np.polyfit(observable[known], zenith_wet_m[known], 1)
        return cls.elgered(frequencies, slope, -offset / slope, TYPICAL_RADIATING_K) if slope > 0 else None

    def wet_m(self, brightness_k: Floats, air_mass: Values = 1.0) -> Floats:
        """Retrieve the wet delay: at the zenith if the beam's air mass is given, and else along the beam."""
        c0, *slopes = self.coefficients_m
        return c0 + opacity(brightness_k, np.array(self.radiating_k)) @ slopes / air_mass

    def zenith_wet_m(self, samples: Radiometry) -> Floats:
        """Retrieve the zenith wet delay. It is NaN at other frequencies, to which the coefficients do not apply."""
        same = (abs(samples.frequencies_ghz - self.frequencies_ghz) < _SAME_CHANNEL_GHZ).all(axis=1)
        return np.where(same, self.wet_m(samples.brightness_k, samples.air_mass), np.nan)


def following_weather(wet_m: Floats, known_m: Floats, pressure_hpa: Floats, temperature_k: Floats) -> Floats:
    """A linear retrieval's delays with Zhang's 6.4 fitted to the known ones: c (1 + a₁ ΔP + a₂ ΔT + a₃ ΔX)."""
    known = np.isfinite(wet_m + known_m)
    departures = [values - values[known].mean() for values in (pressure_hpa, temperature_k, wet_m)]
    design = np.column_stack([np.ones(len(wet_m)), wet_m, *(wet_m * departure for departure in departures)])
    return design @ np.linalg.lstsq(design[known], known_m[known])[0]


def zenith_wet_m(samples: Radiometry, mean_temperature_k: Values, retrieval: Retrieval | None = None) -> Floats:
    """Take the zenith wet delay from the user's retrieval, else the file's delay, else its water. NaN if unusable."""
    wet_m = retrieval.zenith_wet_m(samples) if retrieval else np.full(len(samples), np.nan)
    for along_beam in (samples.wet_m, samples.water_m * delay_per_water(mean_temperature_k)):
        wet_m = np.where(np.isnan(wet_m), along_beam / samples.air_mass, wet_m)
    return np.where(samples.usable & (wet_m > 0) & (wet_m < 0.6), wet_m, np.nan)
