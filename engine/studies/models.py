"""Which model to use: a calculator, a comparison against elevation, and a ranking against soundings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.atmosphere.classic import Site
from engine.atmosphere.humidity import ZERO_CELSIUS, from_relative_humidity
from engine.atmosphere.kaniuth import FEWEST_SOUNDINGS, TERMS, LocalWet, best_site
from engine.atmosphere.raytrace import CONSTANTS, trace
from engine.atmosphere.registry import MAPPINGS, MODELS, Extras
from engine.atmosphere.soundings import Sounding
from engine.atmosphere.unb3m import unb3m
from engine.core.arrays import Floats, rms
from engine.core.choices import Choices, option
from engine.core.errors import InputError
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import day_of_year
from engine.pipeline.progress import Progress
from engine.studies.common import Material, Outcome, records

_ELEVATIONS_DEG = np.array([3.0, 4, 5, 6, 8, 10, 12, 15, 20, 30, 45, 60, 90])
_MOST_SOUNDINGS, _FOLDS = 1000, 5


@dataclass(frozen=True)
class Models(Choices):
    model: str = option(
        "saastamoinen",
        "Model",
        "For the calculator. GPT3 needs its grid in a dataset, Kaniuth's soundings.",
        choices=MODELS,
    )
    mapping: str = option(
        "own",
        "Mapping function",
        "Own is the model's own formula, or Niell's where it has none.",
        choices=("own", *MAPPINGS),
    )
    elevation_deg: float = option(15.0, "Elevation (°)", "Of the ray.", within=(3, 90))
    pressure_hpa: float = option(
        1013.25, "Pressure (hPa)", "At the antenna, not reduced to sea level.", within=(150, 1100)
    )
    temperature_c: float = option(15.0, "Temperature (°C)", "At the antenna.", within=(-80, 55))
    humidity_percent: float = option(50.0, "Relative humidity (%)", "At the antenna.", within=(0, 100))
    latitude: float = option(45.0, "Latitude (°)", "North is positive.", within=(-90, 90))
    longitude: float = option(0.0, "Longitude (°)", "Only GPT3 uses it.", within=(-180, 360))
    sea_level_height: float = option(0.0, "Height above sea level (m)", "Of the antenna.", within=(-500, 12_000))
    day_of_year: float = option(182.0, "Day of the year", "For the seasonal models.", within=(1, 367))
    constants: str = option(
        "thayer", "Refractivity constants", "For the ray trace, Askne–Nordius and GPT3.", choices=CONSTANTS
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        model = MODELS[self.model]
        if self.mapping == "own" and self.elevation_deg < model.lowest_deg:
            raise InputError(
                f"{model.title} holds from {model.lowest_deg:g}° to 90°, not at {self.elevation_deg:g}°.",
                "Raise the elevation, or choose a mapping function.",
            )
        if self.sea_level_height > model.highest_m:
            raise InputError(
                f"{model.title} holds from -500 to {model.highest_m:,.0f} m.",
                "Choose UNB3m, MOPS or NATO for aircraft.",
            )

    def site(self, pressure: float = 0.0, temperature: float = 0.0, humidity: float = 0.0) -> Site:
        hpa = self.pressure_hpa + pressure
        kelvin = self.temperature_c + temperature + ZERO_CELSIUS
        vapour = from_relative_humidity(self.humidity_percent + humidity, kelvin, hpa)
        return _site(
            np.array(hpa),
            np.array(kelvin),
            vapour,
            np.radians(self.latitude),
            np.radians(self.longitude),
            self.sea_level_height,
            self.day_of_year,
        )


def _site(
    pressure: Floats, temperature: Floats, vapour: Floats, latitude: Any, longitude: Any, height: Any, day: Any
) -> Site:
    air = unb3m(latitude, height, day).air._replace(pressure_hpa=pressure, temperature_k=temperature, vapour_hpa=vapour)
    return Site(air, latitude, longitude, height, day)


def _launches(soundings: Sequence[Sounding]) -> Site:
    pressure, temperature, vapour, height, time = np.array(
        [(s.pressure_hpa[0], s.temperature_k[0], s.vapour_hpa[0], s.lowest_sea_level_height, s.time) for s in soundings]
    ).T
    latitude, longitude, _ = to_geodetic(np.array([s.position for s in soundings]))
    return _site(pressure, temperature, vapour, latitude, longitude, np.nan_to_num(height), day_of_year(time))


def run(choices: Models, material: Material, progress: Progress) -> Outcome:
    soundings = best_site(material.inputs.soundings) if material.inputs else []
    local = LocalWet.fit(soundings) if len(soundings) >= FEWEST_SOUNDINGS else None
    extras = Extras(material.inputs.grid if material.inputs else None, local, choices.constants)
    names = [name for name in MODELS if (name != "gpt3" or extras.grid) and (name != "kaniuth" or local)]
    mapped_by = choices.mapping.replace("own", "")
    elevation = np.radians(choices.elevation_deg)
    site = choices.site()

    def slant(name: str, at: Any = elevation, where: Site = site) -> Floats:
        model = MODELS[name]
        valid = (np.degrees(at) >= (0 if mapped_by else model.lowest_deg) - 1e-9) & (
            choices.sea_level_height <= model.highest_m
        )
        return np.where(valid, model.delay(where, at, extras, mapped_by), np.nan)

    chosen = float(slant(choices.model))
    zenith = np.array([MODELS[name].zenith(site, extras) for name in names], float)
    sensitivity = {
        name: round(1000 * (float(slant(choices.model, where=choices.site(**{key: 1.0}))) - chosen), 2)
        for name, key in (("per_hpa_mm", "pressure"), ("per_k_mm", "temperature"), ("per_percent_mm", "humidity"))
    }
    angles = np.radians(_ELEVATIONS_DEG)
    findings: dict[str, Any] = {
        "answer": [
            f"{MODELS[choices.model].title} gives {chosen:.3f} m at {choices.elevation_deg:g}°.",
            "That moves by {per_hpa_mm:g} mm for 1 hPa, {per_k_mm:g} mm for 1 K, "
            "and {per_percent_mm:g} mm for 1 % of humidity.".format(**sensitivity),
        ],
        "slant_m": round(chosen, 4),
        "sensitivity": sensitivity,
        "models": records(
            4, model=names, zhd_m=zenith[:, 0], zwd_m=zenith[:, 1], slant_m=[float(slant(name)) for name in names]
        ),
        "by_elevation": records(4, elevation_deg=_ELEVATIONS_DEG, **{name: slant(name, angles) for name in names}),
        "mappings": records(
            4, elevation_deg=_ELEVATIONS_DEG, **{name: function(site, angles)[0] for name, function in MAPPINGS.items()}
        ),
        "ranking": [],
        "mapping_ranking": [],
        "kaniuth": None,
    }
    if soundings:
        progress("Tracing rays", 0.2)
        findings |= _rank(soundings[:: 1 + len(soundings) // _MOST_SOUNDINGS], names, extras, elevation, mapped_by)
        best = findings["ranking"][0]
        findings["answer"].insert(
            0,
            f"Against {best['count']} soundings of {soundings[0].site}, {MODELS[best['model']].title} does best "
            f"at {choices.elevation_deg:g}°, with {best['rms_mm']:.0f} mm RMS.",
        )
    else:
        findings["answer"].insert(0, _how_much_it_matters(findings["models"], choices.elevation_deg))
    return Outcome(findings)


def _how_much_it_matters(models: list[dict[str, Any]], elevation_deg: float) -> str:
    """Without soundings there is no truth to rank the models by, only their spread."""
    slant_m = [row["slant_m"] for row in models if row["slant_m"] is not None]
    if len(slant_m) < 2:
        return f"Few models hold at {elevation_deg:g}° and this height; the table shows which."

    spread_mm = 1000 * (max(slant_m) - min(slant_m))
    return (
        f"At {elevation_deg:g}° in this weather, the choice among {len(slant_m)} models changes the delay by up to "
        f"{spread_mm:.0f} mm. Soundings from your site can tell which is best."
    )


def _rank(
    soundings: list[Sounding], names: list[str], extras: Extras, elevation: float, mapped_by: str
) -> dict[str, Any]:
    """Kaniuth's model is scored on soundings that its fit did not see: every fifth fortnight in turn."""
    sites, count = _launches(soundings), len(soundings)
    traced = np.array(
        [
            trace(s, lat, np.array([np.pi / 2, elevation]), CONSTANTS[extras.constants])
            for s, lat in zip(soundings, np.asarray(sites.latitude), strict=True)
        ]
    )
    truth, errors = traced.sum(axis=1), {}
    fold = np.arange(count) // max(min(count // (2 * _FOLDS), 28), 1) % _FOLDS
    for name in (name for name in names if mapped_by or np.degrees(elevation) >= MODELS[name].lowest_deg - 1e-9):
        errors[name] = np.empty((count, 3))
        for held in (fold == k for k in range(_FOLDS)) if name == "kaniuth" else [fold >= 0]:
            own = (
                replace(extras, local=LocalWet.fit([s for s, out in zip(soundings, held, strict=True) if not out]))
                if name == "kaniuth"
                else extras
            )
            hydrostatic, wet = MODELS[name].zenith(sites, own)
            modelled = [
                MODELS[name].delay(sites, elevation, own, mapped_by) - truth[:, 1],
                hydrostatic + wet - truth[:, 0],
                wet - traced[:, 1, 0],
            ]
            errors[name][held] = 1000 * np.transpose(modelled)[held]
    order = sorted(errors, key=lambda name: rms(errors[name][:, 0]))
    sizes = np.array([[errors[name][:, 0].mean(), *map(rms, errors[name].T)] for name in order])
    misfit = {
        name: 1000
        * (
            np.vecdot(np.stack(np.broadcast_arrays(*f(sites, elevation), truth[:, 0])[:2], -1), traced[:, :, 0])
            - truth[:, 1]
        )
        for name, f in MAPPINGS.items()
    }
    by_size = sorted(misfit, key=lambda name: rms(misfit[name]))
    return {
        "ranking": records(
            1,
            model=order,
            count=[count] * len(order),
            bias_mm=sizes[:, 0],
            rms_mm=sizes[:, 1],
            zenith_rms_mm=sizes[:, 2],
            wet_rms_mm=sizes[:, 3],
        ),
        "mapping_ranking": records(
            1, mapping=by_size, bias_mm=[misfit[n].mean() for n in by_size], rms_mm=[rms(misfit[n]) for n in by_size]
        ),
        "kaniuth": extras.local and records(4, term=TERMS, coefficient_mm=1000 * extras.local.coefficients_m),
    }
