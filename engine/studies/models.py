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
from engine.core.arrays import Bools, Floats, Values, rms
from engine.core.choices import Choices, option
from engine.core.errors import InputError
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import day_of_year
from engine.pipeline.progress import Progress
from engine.studies.common import Material, Outcome, records

_ELEVATIONS_DEG = np.array([3.0, 4, 5, 6, 8, 10, 12, 15, 20, 30, 45, 60, 90])
_MOST_SOUNDINGS = 1000
#: Kaniuth's model is scored in this many folds, each made of runs of up to this many soundings: a fortnight's.
_FOLDS = 5
_SOUNDINGS_IN_A_RUN = 28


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
        """Make the chosen site, with these changes of its weather in hPa, kelvin and per cent."""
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
    """Make the sites at which the soundings were launched, each with the weather of its lowest level."""
    latitude, longitude, _ = to_geodetic(np.array([sounding.position for sounding in soundings]))
    return _site(
        pressure=np.array([sounding.pressure_hpa[0] for sounding in soundings]),
        temperature=np.array([sounding.temperature_k[0] for sounding in soundings]),
        vapour=np.array([sounding.vapour_hpa[0] for sounding in soundings]),
        latitude=latitude,
        longitude=longitude,
        height=np.nan_to_num([sounding.lowest_sea_level_height for sounding in soundings]),
        day=day_of_year(np.array([sounding.time for sounding in soundings])),
    )


def _holds_at(name: str, elevation: Values, mapped_by: str) -> Bools:
    """Tell whether a model holds at this elevation. With a separate mapping function it holds at any."""
    lowest_deg = 0 if mapped_by else MODELS[name].lowest_deg
    return np.asarray(np.degrees(elevation) >= lowest_deg - 1e-9)


def run(choices: Models, material: Material, progress: Progress) -> Outcome:
    """Compute each model's delay at the chosen site, and rank the models if the dataset has soundings."""
    soundings = best_site(material.inputs.soundings) if material.inputs else []
    local = LocalWet.fit(soundings) if len(soundings) >= FEWEST_SOUNDINGS else None
    extras = Extras(material.inputs.grid if material.inputs else None, local, choices.constants)
    names = [name for name in MODELS if (name != "gpt3" or extras.grid) and (name != "kaniuth" or local)]

    mapped_by = "" if choices.mapping == "own" else choices.mapping
    elevation = np.radians(choices.elevation_deg)
    site = choices.site()

    def slant_m(name: str, at: Any = elevation, where: Site = site) -> Floats:
        """NaN where the model does not hold."""
        is_valid = _holds_at(name, at, mapped_by) & (choices.sea_level_height <= MODELS[name].highest_m)
        return np.where(is_valid, MODELS[name].delay(where, at, extras, mapped_by), np.nan)

    # The chosen model, and how it answers to an error in the weather.
    chosen_m = float(slant_m(choices.model))
    changed_sites = {
        "per_hpa_mm": choices.site(pressure=1.0),
        "per_k_mm": choices.site(temperature=1.0),
        "per_percent_mm": choices.site(humidity=1.0),
    }
    sensitivity = {}
    for key, changed in changed_sites.items():
        change_m = float(slant_m(choices.model, where=changed)) - chosen_m
        sensitivity[key] = round(1000 * change_m, 2)

    # All models and mapping functions.
    zhd_m, zwd_m = np.array([MODELS[name].zenith(site, extras) for name in names], float).T
    elevations = np.radians(_ELEVATIONS_DEG)
    slants_m = {name: slant_m(name, elevations) for name in names}
    hydrostatic_mappings = {name: mapping(site, elevations)[0] for name, mapping in MAPPINGS.items()}

    findings: dict[str, Any] = {
        "answer": [
            f"{MODELS[choices.model].title} gives {chosen_m:.3f} m at {choices.elevation_deg:g}°.",
            "That moves by {per_hpa_mm:g} mm for 1 hPa, {per_k_mm:g} mm for 1 K, "
            "and {per_percent_mm:g} mm for 1 % of humidity.".format(**sensitivity),
        ],
        "slant_m": round(chosen_m, 4),
        "sensitivity": sensitivity,
        "models": records(4, model=names, zhd_m=zhd_m, zwd_m=zwd_m, slant_m=[float(slant_m(name)) for name in names]),
        "by_elevation": records(4, elevation_deg=_ELEVATIONS_DEG, **slants_m),
        "mappings": records(4, elevation_deg=_ELEVATIONS_DEG, **hydrostatic_mappings),
        "ranking": [],
        "mapping_ranking": [],
        "kaniuth": None,
    }
    if not soundings:
        findings["answer"][:0] = [
            _usual_choice(choices.sea_level_height),
            "That is common practice, and no test at your site. Only its soundings can rank the models there.",
            _how_much_it_matters(findings["models"], choices.elevation_deg),
        ]
        return Outcome(findings)

    progress("Tracing rays", 0.2)
    traced = _Traced.of(soundings[:: 1 + len(soundings) // _MOST_SOUNDINGS], elevation, extras)
    valid_names = [name for name in names if _holds_at(name, elevation, mapped_by)]
    findings["ranking"] = _rank_models(traced, valid_names, extras, mapped_by)
    findings["mapping_ranking"] = _rank_mappings(traced)
    if local:
        findings["kaniuth"] = records(4, term=TERMS, coefficient_mm=1000 * local.coefficients_m)

    best = findings["ranking"][0]
    findings["answer"].insert(
        0,
        f"Against {best['count']} soundings of {soundings[0].site}, {MODELS[best['model']].title} does best "
        f"at {choices.elevation_deg:g}°, with {best['rms_mm']:.0f} mm RMS.",
    )
    return Outcome(findings)


def _usual_choice(sea_level_height: float) -> str:
    """Recommend one model for a site with measured weather and one for a site without, both valid at this height."""
    measured = "saastamoinen" if sea_level_height <= MODELS["saastamoinen"].highest_m else "askne_nordius"
    return (
        f"Use {MODELS[measured].title} with Niell's mapping function if you measure the weather at the antenna, "
        f"and {MODELS['unb3m'].title} if you do not."
    )


def _how_much_it_matters(models: list[dict[str, Any]], elevation_deg: float) -> str:
    """Describe the models' spread, since without soundings there is no truth to rank them by."""
    slant_m = [row["slant_m"] for row in models if row["slant_m"] is not None]
    if len(slant_m) < 2:
        return f"Few models hold at {elevation_deg:g}° and this height; the table shows which."

    spread_mm = 1000 * (max(slant_m) - min(slant_m))
    return (
        f"At {elevation_deg:g}° in this weather, the choice among {len(slant_m)} models changes the delay by up to "
        f"{spread_mm:.0f} mm."
    )


@dataclass
class _Traced:
    """The delays that ray tracing gives through each sounding, which the models are scored against."""

    soundings: list[Sounding]
    sites: Site
    elevation: float
    #: At the zenith, and in total at that elevation; shape (soundings,).
    zhd_m: Floats
    zwd_m: Floats
    slant_m: Floats

    @classmethod
    def of(cls, soundings: list[Sounding], elevation: float, extras: Extras) -> "_Traced":
        sites = _launches(soundings)
        elevations = np.array([np.pi / 2, elevation])
        constants = CONSTANTS[extras.constants]

        # Shape (soundings, hydrostatic and wet, elevations).
        launches = zip(soundings, np.asarray(sites.latitude), strict=True)
        delay_m = np.array([trace(sounding, latitude, elevations, constants) for sounding, latitude in launches])
        zhd_m, zwd_m = delay_m[..., 0].T
        return cls(soundings, sites, elevation, zhd_m, zwd_m, slant_m=delay_m[..., 1].sum(axis=1))


def _model_errors_mm(traced: _Traced, name: str, extras: Extras, mapped_by: str) -> Floats:
    """Compute a model's errors in the slant, the zenith and the wet zenith delay; shape (soundings, 3)."""
    zhd_m, zwd_m = MODELS[name].zenith(traced.sites, extras)
    slant_error_m = MODELS[name].delay(traced.sites, traced.elevation, extras, mapped_by) - traced.slant_m
    zenith_error_m = zhd_m + zwd_m - (traced.zhd_m + traced.zwd_m)
    return 1000 * np.column_stack([slant_error_m, zenith_error_m, zwd_m - traced.zwd_m])


def _kaniuth_errors_mm(traced: _Traced, extras: Extras, mapped_by: str) -> Floats:
    """Score Kaniuth's model on soundings that its fit did not see: every fifth fortnight in turn."""
    count = len(traced.soundings)
    run_length = np.clip(count // (2 * _FOLDS), 1, _SOUNDINGS_IN_A_RUN)
    fold = np.arange(count) // run_length % _FOLDS

    errors_mm = np.empty((count, 3))
    for left_out in range(_FOLDS):
        training = [traced.soundings[row] for row in np.flatnonzero(fold != left_out)]
        refitted = replace(extras, local=LocalWet.fit(training))
        errors_mm[fold == left_out] = _model_errors_mm(traced, "kaniuth", refitted, mapped_by)[fold == left_out]
    return errors_mm


def _rank_models(traced: _Traced, names: list[str], extras: Extras, mapped_by: str) -> list[dict[str, Any]]:
    """Rank the models by the RMS error of their slant delay."""
    errors_mm = {}
    for name in names:
        if name == "kaniuth":
            errors_mm[name] = _kaniuth_errors_mm(traced, extras, mapped_by)
        else:
            errors_mm[name] = _model_errors_mm(traced, name, extras, mapped_by)

    ranked = sorted(names, key=lambda name: rms(errors_mm[name][:, 0]))
    return records(
        1,
        model=ranked,
        count=[len(traced.soundings)] * len(ranked),
        bias_mm=[errors_mm[name][:, 0].mean() for name in ranked],
        rms_mm=[rms(errors_mm[name][:, 0]) for name in ranked],
        zenith_rms_mm=[rms(errors_mm[name][:, 1]) for name in ranked],
        wet_rms_mm=[rms(errors_mm[name][:, 2]) for name in ranked],
    )


def _rank_mappings(traced: _Traced) -> list[dict[str, Any]]:
    """Rank the mapping functions by how well they turn the traced zenith delays into the traced slant delay."""
    errors_mm = {}
    for name, mapping in MAPPINGS.items():
        hydrostatic_mapping, wet_mapping = mapping(traced.sites, traced.elevation)
        slant_m = hydrostatic_mapping * traced.zhd_m + wet_mapping * traced.zwd_m
        errors_mm[name] = 1000 * (slant_m - traced.slant_m)

    ranked = sorted(errors_mm, key=lambda name: rms(errors_mm[name]))
    return records(
        1,
        mapping=ranked,
        bias_mm=[errors_mm[name].mean() for name in ranked],
        rms_mm=[rms(errors_mm[name]) for name in ranked],
    )
