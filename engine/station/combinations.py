"""Linear combinations of the two carriers, each of which cancels some terms of the observation equations.

    λᵢ φᵢ = ρ − (f₁/fᵢ)² I + λᵢ Nᵢ        phase φᵢ, in cycles
       Pᵢ = ρ + (f₁/fᵢ)² I                code, in metres

ρ is all that the carriers share: range, clocks and troposphere. I is the first carrier's ionospheric delay, and Nᵢ
the ambiguity. The last axis of every observation is the carrier. `pair` is a carrier pair's index in
PAIRS, and broadcasts against the axis before that.
"""

from collections.abc import Iterable

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.gnss.systems import PAIRS, carriers_of, pair_of

_CARRIERS = [pair.carriers for pair in PAIRS]
_PLACES = {pair: place for place, pair in enumerate(PAIRS)}

#: Shape (pairs, 2).
WAVELENGTHS_M = np.array([carriers.wavelengths_m for carriers in _CARRIERS])
IONOSPHERE_FREE_FACTORS = np.array([carriers.ionosphere_free for carriers in _CARRIERS])
IONOSPHERE_PER_CYCLE_M = np.array([carriers.ionosphere_per_cycle for carriers in _CARRIERS])

#: λ_w = c / (f₁ − f₂) and λ_n = c / (f₁ + f₂), shape (pairs,). For GPS they are 862 mm and 107 mm.
WIDE_LANE_M = np.array([carriers.wide_lane_m for carriers in _CARRIERS])
NARROW_LANE_M = np.array([carriers.narrow_lane_m for carriers in _CARRIERS])

#: fᵢ / (f₁ + f₂), shape (pairs, 2).
_NARROW_LANE_FACTORS = NARROW_LANE_M[:, None] / WAVELENGTHS_M

#: What one wide-lane cycle adds to the ionosphere-free ambiguity: c f₂ / (f₁² − f₂²), for GPS 378 mm.
PER_WIDE_LANE_M = -IONOSPHERE_FREE_FACTORS[:, 1] * WAVELENGTHS_M[:, 1]

#: Which of a receiver's clocks each pair is on. GLONASS's channels share one, as float ambiguities take up the rest.
CLOCK_OF_PAIR = np.array([_PLACES[pair._replace(channel=0)] for pair in PAIRS])

#: What turns the ionospheric delay on a pair's first carrier into that on the first carrier of its system's first pair.
TO_USUAL_CARRIER = np.array(
    [(pair.carriers.frequencies_hz[0] / carriers_of(pair.system).frequencies_hz[0]) ** 2 for pair in PAIRS]
)

#: The factors that take the second carrier from the first.
FIRST_LESS_SECOND = np.array([1.0, -1.0])


def pair_numbers(satellites: Iterable[str]) -> Ints:
    """The place in PAIRS of each link, such as G05 or E11:17, or of each system letter's first pair."""
    return np.array([_PLACES[pair_of(str(name))] for name in satellites], int)


def _combined(values: Floats, factors: Floats) -> Floats:
    """Add up the two carriers with their factors. NumPy's sum over so short an axis is several times as slow."""
    values = np.asarray(values)
    return values[..., 0] * factors[..., 0] + values[..., 1] * factors[..., 1]


def ionosphere_free(values_m: Floats, pair: Ints) -> Floats:
    """Phase or code in metres without the first-order ionosphere, at three times the noise.

    L = (f₁² L₁ − f₂² L₂) / (f₁² − f₂²)
    """
    return _combined(values_m, IONOSPHERE_FREE_FACTORS.take(pair, axis=0))


def geometry_free(phase_cycles: Floats, pair: int) -> Floats:
    """One constellation's phases in metres without range, clocks and troposphere.

    λ₁ φ₁ − λ₂ φ₂ = ((f₁/f₂)² − 1) I + λ₁ N₁ − λ₂ N₂
    """
    return phase_cycles @ (WAVELENGTHS_M[pair] * FIRST_LESS_SECOND)


def ionospheric_delay(phase_cycles: Floats, pair: Ints) -> Floats:
    """The geometry-free phase scaled to I, in metres. It still holds the ambiguities.

    (λ₁ φ₁ − λ₂ φ₂) / ((f₁/f₂)² − 1)
    """
    return _combined(phase_cycles, IONOSPHERE_PER_CYCLE_M.take(pair, axis=0))


def code_multipath(phase_cycles: Floats, code_m: Floats, pair: Ints) -> Floats:
    """MP1 and MP2 in metres: each code's multipath and noise, plus a constant for as long as the ambiguities hold.

        MPᵢ = Pᵢ − λᵢ φᵢ − 2 (f₁/fᵢ)² I

    with I from the geometry-free phase. Estey and Meertens (1999), GPS Solutions 3(1), 42–49.
    """
    wavelength_m = WAVELENGTHS_M.take(pair, axis=0)
    dispersion = (wavelength_m[..., 1] / wavelength_m[..., 0]) ** 2
    twice_ionosphere_m = 2 * ionospheric_delay(phase_cycles, pair)

    multipath_m = code_m - wavelength_m * phase_cycles
    multipath_m[..., 0] -= twice_ionosphere_m
    multipath_m[..., 1] -= dispersion * twice_ionosphere_m
    return multipath_m


def wide_lane(phase_cycles: Floats) -> Floats:
    """φ₁ − φ₂ in cycles of λ_w, whose ambiguity is N_w = N₁ − N₂."""
    return phase_cycles[..., 0] - phase_cycles[..., 1]


def narrow_lane_code(code_m: Floats, pair: Ints) -> Floats:
    """(f₁ P₁ + f₂ P₂) / (f₁ + f₂) in metres, which has the same ionospheric delay as the wide-lane phase."""
    return _combined(code_m, _NARROW_LANE_FACTORS.take(pair, axis=0))


def melbourne_wubbena(phase_cycles: Floats, code_m: Floats, pair: Ints) -> Floats:
    """The wide-lane ambiguity in cycles, free of geometry, clocks, troposphere and ionosphere.

        N_w = (φ₁ − φ₂) − (f₁ P₁ + f₂ P₂) / ((f₁ + f₂) λ_w)

    Sanz Subirana et al. (2011), in ESA's Navipedia. The code's noise leaves some tenths of a cycle at each epoch.
    """
    return wide_lane(phase_cycles) - narrow_lane_code(code_m, pair) / WIDE_LANE_M[pair]


def ionosphere_free_ambiguity(first_carrier: Floats, wide_lane_cycles: Floats, pair: Ints) -> Floats:
    """The ambiguity of the ionosphere-free phase in metres, from N₁ and N_w.

        B = λ_n N₁ + c f₂ / (f₁² − f₂²) N_w

    Once the wide lane is known, N₁ thus counts narrow lanes.
    """
    return first_carrier * NARROW_LANE_M[pair] + PER_WIDE_LANE_M[pair] * wide_lane_cycles
