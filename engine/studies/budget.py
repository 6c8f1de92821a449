"""What accuracy a network will give: the error budget of Emardson and others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.core.arrays import Floats
from engine.core.choices import Choices, option
from engine.core.errors import InputError
from engine.geodesy.frames import local_axes, look_angles, to_cartesian
from engine.pipeline.maps import Grid
from engine.pipeline.progress import Progress
from engine.pipeline.result import Result
from engine.studies import propagation
from engine.studies.common import Material, Outcome, records
from engine.studies.propagation import COMBINATIONS, FLEETS, Layout, best_weight, combined

_SOURCES = ("ionosphere", "troposphere", "local")
_SPACINGS_KM = (10, 20, 35, 50, 70, 100, 140, 200)
_MASKS_DEG = (5, 10, 13, 16, 20, 25, 30)


@dataclass(frozen=True)
class Budget(Choices):
    spacing_km: float = option(70.0, "Spacing (km)", "Between reference stations.", within=(2, 400))
    combination: str = option(
        "L1",
        "Combination",
        "L3 is free of the ionosphere, La has least noise, Lo lies between.",
        choices=(*COMBINATIONS, "best"),
    )
    mask_deg: float = option(13.0, "Elevation mask (°)", "At the rover.", within=(5, 40))
    constellations: str = option(
        "2008",
        "Satellites",
        "2008 is the paper's GPS and GLONASS; future is four full systems; uploaded takes the dataset's SP3 orbits.",
        choices=(*FLEETS, "uploaded"),
    )
    latitude: float = option(
        58.0, "Latitude (°)", "The paper's network is in Sweden. With a run, its own is taken.", within=(-85, 85)
    )
    ionosphere: float = option(1.0, "Ionosphere", "As a multiple of the paper's, a Swedish average.", within=(0, 30))
    troposphere: float = option(
        1.0, "Troposphere", "As a multiple of the paper's. With a run, its own is taken.", within=(0, 30)
    )


def _satellites(choices: Budget, material: Material) -> Floats:
    if choices.constellations != "uploaded":
        return propagation.fleet_positions(choices.constellations)
    if not (orbits := material.inputs and material.inputs.precise):
        raise InputError("There are no uploaded orbits.", "Start the study from a dataset with an SP3 file.")
    return orbits.positions[:: 1 + len(orbits.times) // 48]


def run_strength(result: Result) -> float | None:
    """The run's relative zenith delay at its typical distance, as a multiple of the paper's."""
    if not (law := result.summary["diagnostics"]["variogram"]):
        return None
    distance_km = float(np.median([point["distance_km"] for point in law["points"]]))
    papers_mm2 = 1e6 * propagation.STRUCTURE_CONSTANT * 1000**2 * (1000 * distance_km) ** propagation.STRUCTURE_EXPONENT
    return float(np.sqrt((law["a0"] + law["a1"] * distance_km ** law["exponent"]) / papers_mm2))


def run(choices: Budget, material: Material, progress: Progress) -> Outcome:
    result = material.result
    latitude, longitude = (choices.latitude, 15.0)
    strength = choices.troposphere
    if result:
        west, east, south, north = result.summary["bounds"].values()
        latitude = (south + north) / 2
        longitude = (west + east) / 2
        strength = run_strength(result) or strength
    azimuth, elevation = look_angles(
        to_cartesian(np.radians(latitude), np.radians(longitude), 0.0), _satellites(choices, material)
    )
    scale = np.array([choices.ionosphere, strength, 1.0])[:, None] ** 2

    def sources(layout: Layout, mask_deg: float = choices.mask_deg, step: int = 1) -> Floats:
        return scale * propagation.propagate(
            layout, azimuth[::step], elevation[::step], np.radians(latitude), np.radians(mask_deg)
        )

    def row(variances: Floats, name: str = choices.combination) -> dict[str, Any]:
        weight = COMBINATIONS.get(name) or best_weight(variances)
        own = combined(variances, weight)
        sizes = dict(zip(("horizontal", "vertical", *_SOURCES), np.sqrt([*own.sum(axis=0), *own[:, 1]]), strict=True))
        return records(2, weight_l1=[weight], **{f"{key}_mm": [1000 * size] for key, size in sizes.items()})[0]

    nominal = Layout.triangles(choices.spacing_km)
    if np.isnan(here := sources(nominal)).any():
        raise InputError(
            f"Above {choices.mask_deg:g}° there are mostly fewer than five satellites.",
            "Lower the mask, or take more satellites.",
        )
    main = row(here)
    findings = {
        "answer": [
            f"With references {choices.spacing_km:g} km apart, "
            f"a rover on {choices.combination} errs by {main['vertical_mm']:.0f} mm in height and "
            f"{main['horizontal_mm']:.0f} mm horizontally (one sigma, one epoch).",
            "The largest part of the height's error is the "
            f"{max(_SOURCES, key=lambda name: main[f'{name}_mm']).replace('local', 'local multipath')}.",
        ],
        **main,
        "troposphere_strength": round(strength, 3),
        "combinations": [{"combination": name, **row(here, name)} for name in (*COMBINATIONS, "best")],
        "by_spacing": [{"spacing_km": km, **row(sources(Layout.triangles(km)))} for km in _SPACINGS_KM],
        "by_mask": [{"mask_deg": mask, **row(sources(nominal, mask))} for mask in _MASKS_DEG],
        "map": None,
    }
    if result and len(result.summary["stations"]) >= 3:
        progress("Mapping the network", 0.3)
        grid = Grid.over(result, 20)
        stations = np.array([[s[axis] for axis in "xyz"] for s in result.summary["stations"]])
        vertical = []
        for position in grid.positions:
            around = (stations - position) @ local_axes(position)[:2].T
            vertical.append(
                row(sources(Layout(around[np.argsort(np.linalg.norm(around, axis=1))[:6]]), step=4))["vertical_mm"]
            )
        findings["map"] = {
            "latitude": grid.latitude.tolist(),
            "longitude": grid.longitude.tolist(),
            "vertical_mm": np.reshape(vertical, grid.height.shape).tolist(),
        }
        findings["answer"].append(
            f"The run's troposphere is {strength:.1f} times the paper's; "
            "the map has its stations in place of the triangles."
        )
    return Outcome(findings)
