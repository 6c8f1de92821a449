"""What a bias does to a baseline: the rules of Beutler and others (in Brunner 1988).

They assume a short level baseline, satellites spread evenly above the mask, and equal weights.
"""

from dataclasses import dataclass

import numpy as np

from engine.atmosphere.humidity import ZERO_CELSIUS, from_relative_humidity
from engine.atmosphere.zenith import saastamoinen_hydrostatic, saastamoinen_wet
from engine.core.arrays import Floats, Values
from engine.core.choices import Choices, option
from engine.geodesy.constants import EARTH_RADIUS
from engine.gnss.systems import CONSTELLATIONS
from engine.pipeline.progress import Progress
from engine.studies.common import Material, Outcome, records

_RANGE_M = 22e6  # their mean distance to a satellite
_ARCSECOND = np.radians(1 / 3600)


@dataclass(frozen=True)
class Bias(Choices):
    mask_deg: float = option(20.0, "Elevation mask (°)", "The paper's figures are for 20°.", within=(5, 60))
    baseline_km: float = option(
        50.0, "Baseline (km)", "Its length turns scale and rotation into millimetres.", within=(0.001, 1000)
    )
    relative_mm: float = option(1.0, "Relative zenith delay (mm)", "Left unmodelled at one end.", within=(-3000, 3000))
    absolute_m: float = option(1.0, "Absolute zenith delay (m)", "Left unmodelled at both ends.", within=(-3, 3))
    pressure_hpa: float = option(
        1.0, "Pressure error (hPa)", "The true value less the one used, at one end.", within=(-100, 100)
    )
    temperature_k: float = option(
        1.0, "Temperature error (K)", "At one end, at the same relative humidity.", within=(-20, 20)
    )
    humidity_percent: float = option(1.0, "Humidity error (%)", "At one end.", within=(-50, 50))
    air_temperature_c: float = option(
        15.0, "Air temperature (°C)", "The weather errors grow with it. Humidity is 50 %.", within=(-40, 50)
    )
    tec: float = option(10.0, "Electron content (TECU)", "Vertical, and neglected by a user of L1.", within=(0, 300))
    gm_ppm: float = option(1.0, "Error of GM (ppm)", "In the orbits.", within=(-100, 100))
    fixed_height_m: float = option(
        10.0, "Fixed station's height error (m)", "Too high is positive.", within=(-1000, 1000)
    )
    fixed_horizontal_m: float = option(
        10.0, "Fixed station's horizontal error (m)", "In any direction.", within=(0, 1000)
    )
    orbit_m: float = option(
        1.0, "Along-track orbit error (m)", "Of a satellite that passes overhead.", within=(0, 1000)
    )


def height_per_delay(mask: Values) -> Floats:
    """Their equation 15."""
    return 1 / np.sin(mask)


def scale_per_delay(mask: Values) -> Floats:
    """Their equation 27, per metre: neglected delay lengthens baselines."""
    return 1 / (EARTH_RADIUS * np.sin(mask))


def _weather_m(choices: Bias, pressure: float = 0.0, temperature: float = 0.0, humidity: float = 0.0) -> float:
    def delay(hpa: float, kelvin: float, percent: float) -> float:
        return float(
            saastamoinen_hydrostatic(hpa, np.pi / 4, 0.0)
            + saastamoinen_wet(kelvin, from_relative_humidity(percent, kelvin, hpa))
        )

    usual = choices.air_temperature_c + ZERO_CELSIUS
    return delay(1000 + pressure, usual + temperature, 50 + humidity) - delay(1000, usual, 50)


def run(choices: Bias, material: Material, progress: Progress) -> Outcome:
    mask = np.radians(choices.mask_deg)
    amplify, geometry = float(height_per_delay(mask)), (1 + np.sin(mask)) / 2  # sin² z / 2 (1 − cos z)
    ionosphere_m = 41e16 * choices.tec / CONSTELLATIONS["G"].frequencies_hz[0] ** 2
    # Each: the bias, its size, and its effect in height, in scale and in rotation.
    effects = [
        ("Relative troposphere", f"{choices.relative_mm:g} mm", amplify * choices.relative_mm / 1000, 0, 0),
        (
            "Pressure",
            f"{choices.pressure_hpa:g} hPa",
            amplify * _weather_m(choices, pressure=choices.pressure_hpa),
            0,
            0,
        ),
        (
            "Temperature",
            f"{choices.temperature_k:g} K",
            amplify * _weather_m(choices, temperature=choices.temperature_k),
            0,
            0,
        ),
        (
            "Humidity",
            f"{choices.humidity_percent:g} %",
            amplify * _weather_m(choices, humidity=choices.humidity_percent),
            0,
            0,
        ),
        ("Absolute troposphere", f"{choices.absolute_m:g} m", 0, choices.absolute_m * scale_per_delay(mask), 0),
        ("Ionosphere", f"{choices.tec:g} TECU", 0, -ionosphere_m * scale_per_delay(mask), 0),
        ("GM", f"{choices.gm_ppm:g} ppm", 0, EARTH_RADIUS / _RANGE_M * geometry * choices.gm_ppm / 3e6, 0),
        (
            "Fixed station's height",
            f"{choices.fixed_height_m:g} m",
            0,
            -geometry * choices.fixed_height_m / _RANGE_M,
            0,
        ),
        (
            "Fixed station's place",
            f"{choices.fixed_horizontal_m:g} m",
            0,
            0,
            geometry / 2 * choices.fixed_horizontal_m / _RANGE_M,
        ),
        ("Along-track orbit error", f"{choices.orbit_m:g} m", 0, 0, choices.orbit_m / _RANGE_M),
    ]
    names, sizes, *numbers = zip(*effects, strict=True)
    height, scale, rotation = np.array(numbers, float)
    total_mm = 1000 * (height + 1000 * choices.baseline_km * (scale + rotation))
    masks, worst = np.arange(5.0, 41.0), abs(total_mm).argmax()
    return Outcome(
        {
            "answer": [
                f"With a mask of {choices.mask_deg:g}°, "
                f"1 mm of relative zenith delay moves the height by {amplify:.1f} mm.",
                f"Of these biases, {names[worst].lower()} matters most on {choices.baseline_km:g} km: "
                f"{abs(total_mm[worst]):.1f} mm.",
            ],
            "effects": records(
                4,
                bias=names,
                size=sizes,
                height_mm=1000 * height,
                scale_ppm=1e6 * scale,
                rotation_arcsec=rotation / _ARCSECOND,
                baseline_mm=total_mm,
            ),
            "by_mask": records(
                mask_deg=masks,
                height_per_delay=height_per_delay(np.radians(masks)),
                ppm_per_m=1e6 * scale_per_delay(np.radians(masks)),
            ),
        }
    )
