"""Each station's health: what it tracked, how noisy it is, and whether it agrees with its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from engine.core.arrays import Floats, rms
from engine.core.errors import percent
from engine.geodesy.frames import to_geodetic
from engine.network.solution import NetworkSolution, StationSolution
from engine.prediction.collocation import Collocation
from engine.prediction.field import Field
from engine.validation.errors import CrossValidationErrors
from engine.validation.scores import Row, millimetres, score

SKY_AZIMUTH_DEG, SKY_ELEVATION_DEG = 30, 10
_SKY = (360 // SKY_AZIMUTH_DEG, 90 // SKY_ELEVATION_DEG)
#: A station is flagged below these shares, above this many times the network's noise, and for a bias
#: of this size that is also this many times its predicted sigma.
_LEAST_COMPLETE, _LEAST_FIXED, _MOST_NOISE, _LEAST_BIAS_M, _BIAS_SIGMAS = 0.7, 0.7, 2.5, 0.006, 2.5
_LEAST_WEIGHT, _NEIGHBOURS = 0.1, 8


@dataclass
class Vitals:
    """One station in one session. Counts and sums add up over sessions."""

    name: str
    position: Floats
    #: The inverse of the learned factor on its own error, against that of the network's middling station.
    weight: float
    solution: StationSolution | None
    #: For each cell of the sky: the count, sum and sum of squares of the residuals, mapped to the zenith for the last.
    sky: Floats | None


def vitals(field: Field, network: NetworkSolution | None) -> list[Vitals]:
    sites = field.zenith.data.sites
    weight = np.min([_weights(c, field.station_count) for c in (field.zenith, field.slant) if c], axis=0).tolist()
    if not network:
        return [
            Vitals(str(sites.name[k]), sites.position[k], weight[k], None, None) for k in range(field.station_count)
        ]
    rays = network.misclosures
    cell = (
        rays.station,
        (np.degrees(rays.azimuth) // SKY_AZIMUTH_DEG).astype(int) % _SKY[0],
        np.minimum(np.degrees(rays.elevation) // SKY_ELEVATION_DEG, _SKY[1] - 1).astype(int),
    )
    sky = np.zeros((len(network.stations), *_SKY, 3))
    np.add.at(
        sky,
        cell,
        np.column_stack([np.ones(len(rays)), rays.residual_m, (rays.residual_m * np.sin(rays.elevation)) ** 2]),
    )
    return [Vitals(s.name, s.position, weight[k], s, sky[k]) for k, s in enumerate(network.stations)]


def _weights(collocation: Collocation, stations: int) -> Floats:
    factors = np.array([np.median([c.factors for c in s.covariances], axis=0) for s in collocation.schedules])
    own = factors[collocation.patches.owners(collocation.data.ground_km[:stations]), :, np.arange(stations)]
    return np.minimum((np.median(own, axis=0) / own).min(axis=1), 1.0)


def station_rows(
    sessions: Sequence[Sequence[Vitals]], names: list[str], zenith: CrossValidationErrors, rays: CrossValidationErrors
) -> list[Row]:
    by_name: dict[str, list[Vitals]] = {name: [] for name in names}
    for entry in (entry for session in sessions for entry in session):
        by_name[entry.name].append(entry)
    order = [np.argsort(errors.user, kind="stable") for errors in (zenith, rays)]
    edges = [np.searchsorted(t.user[o], np.arange(len(names) + 1)) for t, o in zip((zenith, rays), order, strict=True)]
    rows = []
    for k, name in enumerate(names):
        own_zenith, own_rays = (t[o[e[k] : e[k + 1]]] for t, o, e in zip((zenith, rays), order, edges, strict=True))
        rows.append(_row(name, by_name[name], own_zenith, own_rays))
    _excuse_neighbours(rows)
    usual_noise = np.median([row["noise_mm"] for row in rows if row["noise_mm"]] or [np.inf])
    for row in rows:
        row["flags"] += _flags(row, usual_noise, len(rows))
    return rows


def _excuse_neighbours(rows: list[Row]) -> None:
    """A biased station pushes the bias of those around it the other way, which is no fault of theirs."""
    positions = np.array([[row[axis] for axis in "xyz"] for row in rows])
    bias = np.array([row["bias_mm"] or 0.0 for row in rows])
    nearby = KDTree(positions).query(positions, list(range(1, min(len(rows), _NEIGHBOURS + 1) + 1)))[1]
    for row, own, around in zip(rows, bias, bias[nearby], strict=True):
        if (-np.sign(own) * around).max() > 2 * abs(own):
            row["flags"] = []


def _row(name: str, entries: list[Vitals], zenith: CrossValidationErrors, rays: CrossValidationErrors) -> Row:
    position = np.mean([entry.position for entry in entries], axis=0)
    latitude, longitude, height = to_geodetic(position)
    solutions = [entry.solution for entry in entries if entry.solution]
    bias_m, sigma_m = _bias(zenith, rays)
    row: Row = {
        "name": name,
        "latitude": round(float(np.degrees(latitude)), 9),
        "longitude": round(float(np.degrees(longitude)), 9),
        "height": round(float(height), 4),
        **dict(zip("xyz", position.round(4).tolist(), strict=True)),
        **dict.fromkeys(("completeness", "slips", "fixed_fraction", "noise_mm", "shift_mm", "sky")),
        "antenna_fallback": next((s.antenna_fallback for s in solutions if s.antenna_fallback), ""),
        "bias_mm": millimetres(bias_m),
        "weight": round(float(np.median([entry.weight for entry in entries])), 3),
        "zenith": score(zenith) if len(zenith) else None,
        "new_station": score(rays) if len(rays) else None,
        "flags": [],
    }
    if abs(bias_m) > max(_LEAST_BIAS_M, _BIAS_SIGMAS * sigma_m):
        row["flags"].append(
            f"its delay is {abs(bias_m) * 1000:.0f} mm {'above' if bias_m > 0 else 'below'} what its neighbours say"
        )
    if solutions:
        observed = sum(s.observed for s in solutions)
        shifts = [s.shift_from_known_m for s in solutions if s.shift_from_known_m is not None]
        count, total, squares = np.moveaxis(
            np.sum([entry.sky for entry in entries if entry.sky is not None], axis=0), -1, 0
        )
        row |= {
            "completeness": round(min(observed / max(sum(s.in_view for s in solutions), 1), 1), 4),
            "slips": sum(s.slips for s in solutions),
            "fixed_fraction": round(sum(s.fixed for s in solutions) / observed, 4),
            "noise_mm": millimetres(np.sqrt(squares.sum() / count.sum())) if count.any() else None,
            "shift_mm": dict(zip(("east", "north", "up"), map(millimetres, np.mean(shifts, axis=0)), strict=True))
            if shifts
            else None,
            "sky": [
                {
                    "azimuth": int(a * SKY_AZIMUTH_DEG),
                    "elevation": int(e * SKY_ELEVATION_DEG),
                    "count": int(count[a, e]),
                    "mean_mm": millimetres(total[a, e] / count[a, e], 1),
                }
                for a, e in zip(*np.nonzero(count), strict=True)
            ],
        }
    return row


def _bias(zenith: CrossValidationErrors, rays: CrossValidationErrors) -> tuple[float, float]:
    """The lasting part of its zenith delay's error as its neighbours predict it, and the predicted sigma."""
    if len(zenith) >= 3:
        return float(np.median(zenith.by_method["learned"])), rms(zenith.sigma)
    if not len(rays):
        return np.nan, np.nan
    lever = 1 / np.sin(rays.elevation) - 1 / np.sin(rays.highest_elevation)
    return float(lever @ rays.by_method["learned"] / (lever @ lever)), rms(rays.sigma) / rms(lever)


def _flags(row: Row, usual_noise_mm: float, stations: int) -> list[str]:
    flags = []
    if row["completeness"] is not None and row["completeness"] < _LEAST_COMPLETE:
        flags.append(f"it has only {percent(row['completeness'])} of the rays that were in view")
    if stations > 1 and row["fixed_fraction"] is not None and row["fixed_fraction"] < _LEAST_FIXED:
        flags.append(f"only {percent(row['fixed_fraction'])} of its observations are fixed")
    if row["noise_mm"] and row["noise_mm"] > _MOST_NOISE * usual_noise_mm:
        flags.append(f"it is {row['noise_mm'] / usual_noise_mm:.1f} times as noisy as the others")
    if row["weight"] < _LEAST_WEIGHT and not (flags or row["flags"] or row["antenna_fallback"]):
        flags.append("its delay often departs from its neighbours'")
    return flags
