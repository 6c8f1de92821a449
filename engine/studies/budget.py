"""What accuracy a network will give: the error budget of Emardson and others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.core.arrays import Floats
from engine.core.choices import Choices, option
from engine.core.errors import InputError, percent
from engine.geodesy.frames import local_axes, look_angles, to_cartesian
from engine.pipeline.maps import Grid
from engine.pipeline.progress import Progress
from engine.pipeline.result import Result
from engine.prediction.coverage import Coverage
from engine.studies import propagation
from engine.studies.common import Material, Outcome, records
from engine.studies.propagation import COMBINATIONS, FLEETS, Layout, best_weight, combined

Row = dict[str, Any]

#: Fewer stations are no network.
FEWEST_STATIONS = 3
#: The sources of error, in the order of `propagation`, with their names in a sentence.
_SOURCES = {"ionosphere": "the ionosphere", "troposphere": "the troposphere", "local": "multipath and noise"}
_PAPERS_LONGITUDE_DEG = 15.0
#: As on the paper's triangles, a rover uses this many of the nearest stations.
_REFERENCES = 6
#: A map has this many cells along its longer side, and takes every fourth epoch of the sky.
_MAP_CELLS = 20
_MAP_EPOCH_STEP = 4
_SPACINGS_KM = (10, 20, 35, 50, 70, 100, 140, 200)
_MASKS_DEG = (5, 10, 13, 16, 20, 25, 30)
_SATELLITES = {
    "2008": "GPS and GLONASS as in 2008",
    "future": "four full systems of satellites",
    "gps": "GPS alone",
    "gps_galileo": "GPS and Galileo",
    "uploaded": "the satellites of the dataset's orbits",
}
_TRIANGLES = (
    "The paper's triangles are an even network, with the rover in the middle of three stations and three more behind "
    "them. Only their spacing matters, not their number: more stations at that spacing only cover more ground."
)


@dataclass(frozen=True)
class Budget(Choices):
    spacing_km: float = option(70.0, "Spacing (km)", "Between neighbouring reference stations.", within=(2, 400))
    combination: str = option(
        "L1",
        "Combination",
        "Of the two carriers. L3 is free of the ionosphere, La has least noise, and Lo keeps half of the ionosphere "
        "for less noise than L3. The best has the least error in height.",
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
    """Give the satellites' Earth-fixed positions at about 48 epochs, shape (epochs, satellites, 3)."""
    if choices.constellations != "uploaded":
        return propagation.fleet_positions(choices.constellations)

    orbits = material.inputs.precise if material.inputs else None
    if not orbits:
        raise InputError("There are no uploaded orbits.", "Start the study from a dataset with an SP3 file.")
    return orbits.positions[:: 1 + len(orbits.times) // 48]


def run_strength(result: Result) -> float | None:
    """Give the run's relative zenith delay at its typical distance, as a multiple of the paper's."""
    law = result.summary["diagnostics"]["variogram"]
    if not law:
        return None

    distance_km = float(np.median([point["distance_km"] for point in law["points"]]))
    runs_mm2 = law["a0"] + law["a1"] * distance_km ** law["exponent"]

    # The paper's structure function, through a wet layer of 1000 m.
    papers_m2 = propagation.STRUCTURE_CONSTANT * 1000**2 * (1000 * distance_km) ** propagation.STRUCTURE_EXPONENT
    return float(np.sqrt(runs_mm2 / (1e6 * papers_m2)))


@dataclass
class _Conditions:
    """The sky and the atmosphere under which a rover is placed among references."""

    latitude: float
    #: Of the satellites, in radians, shape (epochs, satellites).
    azimuth: Floats
    elevation: Floats
    #: The factor on the paper's variance of each of `_SOURCES`, shape (3, 1).
    scale: Floats

    def variances(self, layout: Layout, mask_deg: float, epoch_step: int = 1) -> Floats:
        """Each source's variance, horizontal and vertical, shape (3, 2); NaN with too few satellites."""
        azimuth = self.azimuth[::epoch_step]
        elevation = self.elevation[::epoch_step]
        return self.scale * propagation.propagate(layout, azimuth, elevation, self.latitude, np.radians(mask_deg))

    def zenith_mm(self, *layouts: Layout) -> float:
        """The sigma of the interpolated zenith delay, as the RMS over the layouts."""
        _, troposphere_scale, _ = self.scale.ravel()
        variance_m2 = np.mean([propagation.zenith_variance(layout, self.latitude) for layout in layouts])
        return round(1000 * float(np.sqrt(troposphere_scale * variance_m2)), 2)


def _sigmas(variances: Floats, combination: str) -> Row:
    """Give one combination's horizontal and vertical sigma, and each source's part of the vertical."""
    weight = COMBINATIONS.get(combination) or best_weight(variances)
    by_source = combined(variances, weight)

    horizontal, vertical = by_source.sum(axis=0)
    variance_m2 = {"horizontal": horizontal, "vertical": vertical}
    variance_m2 |= dict(zip(_SOURCES, by_source[:, 1], strict=True))

    columns = {f"{name}_mm": [1000 * np.sqrt(variance)] for name, variance in variance_m2.items()}
    return records(2, weight_l1=[weight], **columns)[0]


def _by_combination(variances: Floats) -> list[Row]:
    return [{"combination": name, **_sigmas(variances, name)} for name in (*COMBINATIONS, "best")]


def run(choices: Budget, material: Material, progress: Progress) -> Outcome:
    """Compute the budget on the paper's triangles, and among a run's stations if it has three or more."""
    result = material.result

    # A run gives the place, and the troposphere if it has enough stations to measure it.
    latitude_deg = choices.latitude
    longitude_deg = _PAPERS_LONGITUDE_DEG
    measured_strength = None
    if result:
        bounds = result.summary["bounds"]
        latitude_deg = (bounds["south"] + bounds["north"]) / 2
        longitude_deg = (bounds["west"] + bounds["east"]) / 2
        measured_strength = run_strength(result)
    strength = measured_strength or choices.troposphere

    latitude = np.radians(latitude_deg)
    place = to_cartesian(latitude, np.radians(longitude_deg), 0.0)
    azimuth, elevation = look_angles(place, _satellites(choices, material))
    scale = np.array([[choices.ionosphere], [strength], [1.0]]) ** 2
    conditions = _Conditions(latitude, azimuth, elevation, scale)

    findings = _on_triangles(choices, conditions)
    findings["troposphere_strength"] = round(strength, 3)
    triangles = f"references {choices.spacing_km:g} km apart"

    if result is None or len(result.summary["stations"]) < FEWEST_STATIONS:
        answer = [
            f"With {triangles}, {_errors_in_words(findings, choices)}.",
            _zenith_in_words(findings),
            _largest_source(findings),
            _assumptions(choices, strength, latitude_deg),
            _TRIANGLES,
        ]
        if result:
            answer.append("The run has too few stations for a network, so these are the paper's triangles.")
        return Outcome({"answer": answer, **findings, "map": None, "network": None})

    progress("Mapping the network", 0.3)
    findings |= _in_network(choices, conditions, result)
    network = findings["network"]

    answer = [f"Among this network's {network['stations']:,} stations, {_errors_in_words(network, choices)}."]
    answer += _measured_rovers(result)
    answer.append(_zenith_in_words(network))
    if round(network["best_vertical_mm"]) < round(network["worst_vertical_mm"]):
        answer.append(
            f"Inside the network, the height's error runs from {network['best_vertical_mm']:.0f} mm at the best place "
            f"to {network['worst_vertical_mm']:.0f} mm at the worst."
        )
    answer.append(_largest_source(network))
    if measured_strength:
        answer.append(f"The troposphere is the run's, {_multiple(strength)}the paper's; the ionosphere is assumed.")
    else:
        answer.append("The run could not measure the troposphere's strength, so it is assumed, as the ionosphere is.")
    answer.append(_assumptions(choices, strength, latitude_deg))
    answer.append(
        f"On the paper's triangles, an even network with {triangles}, "
        f"it would be {findings['vertical_mm']:.0f} mm in height."
    )
    return Outcome({"answer": answer, **findings})


def _errors_in_words(sigmas: Row, choices: Budget) -> str:
    combination = "the best combination" if choices.combination == "best" else choices.combination
    return (
        f"a rover on {combination} errs by {sigmas['vertical_mm']:.0f} mm in height and "
        f"{sigmas['horizontal_mm']:.0f} mm horizontally (one sigma, one epoch)"
    )


def _measured_rovers(result: Result) -> list[str]:
    """Describe what the run's own rovers found, which may be far from what the paper's ionosphere promises."""
    rtk = result.summary.get("rtk")
    if not (rtk and rtk["ionosphere"] and rtk["virtual"]):
        return []
    return [
        "That holds only once its integers are fixed, and under the assumed ionosphere. In the run itself, left-out "
        f"stations fixed {percent(rtk['virtual']['fixed_fraction'])} of their single epochs against a virtual base, "
        f"which left {rtk['ionosphere']['corrected_mm']:.0f} mm of ionosphere in a double difference."
    ]


def _zenith_in_words(sigmas: Row) -> str:
    return (
        f"The zenith delay that is interpolated between the stations errs by {sigmas['zenith_mm']:.1f} mm (one sigma), "
        "besides any error of the stations' own delays."
    )


def _assumptions(choices: Budget, troposphere_strength: float, latitude_deg: float) -> str:
    atmosphere = "the paper's atmosphere, a Swedish average"
    if (choices.ionosphere, troposphere_strength) != (1, 1):
        atmosphere = (
            f"{_multiple(choices.ionosphere)}the ionosphere and {_multiple(troposphere_strength)}the troposphere "
            "of the paper's Swedish average"
        )
    return (
        f"This assumes {atmosphere}, and {_SATELLITES[choices.constellations]}, "
        f"seen above {choices.mask_deg:g}° at latitude {latitude_deg:.0f}°."
    )


def _multiple(factor: float) -> str:
    return "" if factor == 1 else f"{round(factor, 2):g} times "


def _largest_source(sigmas: Row) -> str:
    largest = max(_SOURCES, key=lambda source: sigmas[f"{source}_mm"])
    return f"The largest part of the height's error comes from {_SOURCES[largest]}."


def _on_triangles(choices: Budget, conditions: _Conditions) -> Row:
    """Compute the budget for a rover in the middle of the paper's two triangles of references."""
    layout = Layout.triangles(choices.spacing_km)
    variances = conditions.variances(layout, choices.mask_deg)
    if np.isnan(variances).any():
        raise _too_few_satellites(choices)

    by_spacing = []
    for spacing_km in _SPACINGS_KM:
        spaced = Layout.triangles(spacing_km)
        sigmas = _sigmas(conditions.variances(spaced, choices.mask_deg), choices.combination)
        by_spacing.append({"spacing_km": spacing_km, **sigmas, "zenith_mm": conditions.zenith_mm(spaced)})

    by_mask = []
    for mask_deg in _MASKS_DEG:
        at_mask = conditions.variances(layout, mask_deg)
        by_mask.append({"mask_deg": mask_deg, **_sigmas(at_mask, choices.combination)})

    return {
        **_sigmas(variances, choices.combination),
        "zenith_mm": conditions.zenith_mm(layout),
        "combinations": _by_combination(variances),
        "by_spacing": by_spacing,
        "by_mask": by_mask,
    }


def _too_few_satellites(choices: Budget) -> InputError:
    return InputError(
        f"Above {choices.mask_deg:g}° there are mostly fewer than five satellites.",
        "Lower the mask, or take more satellites.",
    )


def _in_network(choices: Budget, conditions: _Conditions, result: Result) -> Row:
    """Map the height's error, and give the RMS of the errors over the ground that the stations cover."""
    stations = np.array([[station[axis] for axis in "xyz"] for station in result.summary["stations"]])

    def layout_at(position: Floats) -> Layout:
        east_north_m = (stations - position) @ local_axes(position)[:2].T
        nearest = np.argsort(np.linalg.norm(east_north_m, axis=1))[:_REFERENCES]
        return Layout(east_north_m[nearest])

    def variances_at(position: Floats) -> Floats:
        return conditions.variances(layout_at(position), choices.mask_deg, _MAP_EPOCH_STEP)

    grid = Grid.over(result, _MAP_CELLS)
    on_grid = np.array([variances_at(position) for position in grid.positions])  # (cells, 3, 2)
    if np.isnan(on_grid).any():
        raise _too_few_satellites(choices)
    vertical_mm = [_sigmas(variances, choices.combination)["vertical_mm"] for variances in on_grid]

    # Stations along a line enclose no cell, and their middle then stands for the network.
    is_inside = Coverage(stations).inside(grid.positions)
    places = grid.positions[is_inside]
    covered = on_grid[is_inside]
    if not len(covered):
        places = stations.mean(axis=0, keepdims=True)
        covered = np.array([variances_at(places[0])])
    covered_mm = [_sigmas(variances, choices.combination)["vertical_mm"] for variances in covered]
    mean_variances = covered.mean(axis=0)

    return {
        "network": {
            "stations": len(stations),
            **_sigmas(mean_variances, choices.combination),
            "best_vertical_mm": min(covered_mm),
            "worst_vertical_mm": max(covered_mm),
            "zenith_mm": conditions.zenith_mm(*map(layout_at, places)),
        },
        "network_combinations": _by_combination(mean_variances),
        "map": {
            "latitude": grid.latitude.tolist(),
            "longitude": grid.longitude.tolist(),
            "vertical_mm": np.reshape(vertical_mm, grid.height.shape).tolist(),
        },
    }
