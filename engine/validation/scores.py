"""Sum up the cross-validation errors: overall, by baseline, elevation, day, predicted sigma and place."""

from typing import Any

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, groups, labels, rms
from engine.geodesy.time import DAY, to_calendar
from engine.prediction.coverage import Coverage
from engine.validation.errors import CrossValidationErrors

#: Plain values, as the API gives them.
Row = dict[str, Any]

_SIGMA_CLASSES = 8
#: A station nearer than this to another is its twin.
_TWIN_M = 1000.0


def millimetres(value: float, places: int = 2) -> float | None:
    """From metres; None for what is not finite."""
    return round(1000 * float(value), places) if np.isfinite(value) else None


def score(errors: CrossValidationErrors, rows: Bools | Ints | slice = slice(None)) -> Row:
    """Of one or more errors: each method's RMS as `<method>_mm`, and how the run's own method did.

    improvement = 1 − corrected / raw, which may be negative
    coverage_95 = the share of the corrected errors within 1.96 predicted sigma
    """
    corrected_m = errors.corrected[rows]
    sigma_m = errors.sigma[rows]

    rms_m = {method: rms(error_m[rows]) for method, error_m in errors.by_method.items()}
    rms_m["corrected"] = rms(corrected_m)
    rms_m["sigma"] = rms(sigma_m)

    improvement = 1 - rms_m["corrected"] / rms_m["raw"] if rms_m["raw"] else 0.0
    in_band = abs(corrected_m) <= 1.96 * sigma_m
    return {
        "count": len(corrected_m),
        **{f"{name}_mm": millimetres(size_m) for name, size_m in rms_m.items()},
        "improvement": round(improvement, 4),
        "coverage_95": round(float(in_band.mean()), 4),
    }


def by_baseline(errors: CrossValidationErrors, names: list[str], positions: Floats) -> list[Row]:
    """The first station of each plays the user."""
    table = []
    for rows in groups(labels(errors.user, errors.reference)):
        user = errors.user[rows[0]]
        reference = errors.reference[rows[0]]
        length_m = float(np.linalg.norm(positions[user] - positions[reference]))
        table.append(
            {
                "station": names[user],
                "reference": names[reference],
                "length_km": round(length_m / 1000, 3),
                **score(errors, rows),
            }
        )
    return table


def by_elevation(errors: CrossValidationErrors) -> list[Row]:
    """In bands of 10°, from 10° to 90°."""
    band_start_deg = 10 * (np.degrees(errors.elevation) // 10).astype(int).clip(1, 8)

    table = []
    for rows in groups(band_start_deg):
        start_deg = int(band_start_deg[rows[0]])
        table.append({"from_deg": start_deg, "to_deg": start_deg + 10, **score(errors, rows)})
    return table


def by_day(errors: CrossValidationErrors) -> list[Row]:
    table = []
    for rows in groups(errors.time // DAY):
        date = to_calendar(errors.time[rows[0]])
        table.append({"date": f"{date:%Y-%m-%d}", **score(errors, rows)})
    return table


def by_sigma(errors: CrossValidationErrors) -> list[Row]:
    """Classes of equal size, by predicted sigma: in each, the actual error should equal it."""
    order = np.argsort(errors.sigma, kind="stable")
    return [score(errors, rows) for rows in np.array_split(order, _SIGMA_CLASSES) if len(rows)]


def by_place(errors: CrossValidationErrors, positions: Floats) -> Row:
    """Stations inside the others' coverage, against those at the network's edge."""
    users = np.unique(errors.user)
    is_inside = _inside_the_others(positions[users])

    places: Row = {}
    for name, stations in (("inside", users[is_inside]), ("edge", users[~is_inside])):
        places[name] = None
        if len(stations):
            places[name] = {"stations": len(stations), **score(errors, np.isin(errors.user, stations))}
    return places


def _inside_the_others(positions: Floats) -> Bools:
    # Only a station near the hull can lie outside the hull of the others.
    is_inside = ~Coverage(positions).near_edge(positions)
    for station in np.flatnonzero(~is_inside):
        distance_m = np.linalg.norm(positions - positions[station], axis=1)
        others = positions[distance_m > _TWIN_M]
        if len(others) >= 3:
            is_inside[station] = Coverage(others).inside(positions[[station]])[0]
    return is_inside
