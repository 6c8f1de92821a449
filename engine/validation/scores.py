"""Sum up the trials: overall, by baseline, by elevation, by day and by predicted sigma."""

from typing import Any

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, groups, labels, rms
from engine.geodesy.time import DAY, to_calendar
from engine.prediction.footprint import Footprint
from engine.validation.trials import Trials

Row = dict[str, Any]
_SIGMA_CLASSES = 8
_SCORED = ("raw", "idw", "zhang1999", "learned", "corrected", "sigma")


def millimetres(value: float, places: int = 2) -> float | None:
    return round(1000 * float(value), places) if np.isfinite(value) else None


def score(trials: Trials, rows: Bools | Ints | slice = slice(None)) -> Row:
    """Of one or more trials. Improvement is 1 − corrected / raw, and may be negative."""
    sizes = {name: rms(getattr(trials, name)[rows]) for name in _SCORED}
    covered = abs(trials.corrected[rows]) <= 1.96 * trials.sigma[rows]
    return {
        "count": len(covered),
        **{f"{name}_mm": millimetres(size) for name, size in sizes.items()},
        "improvement": round(1 - sizes["corrected"] / sizes["raw"], 4) if sizes["raw"] else 0.0,
        "coverage_95": round(float(covered.mean()), 4),
    }


def by_baseline(trials: Trials, names: list[str], positions: Floats) -> list[Row]:
    """The first station of each plays the user."""
    rows = []
    for own in (trials[index] for index in groups(labels(trials.user, trials.reference))):
        user, reference = own.user[0], own.reference[0]
        length_km = round(float(np.linalg.norm(positions[user] - positions[reference])) / 1000, 3)
        rows.append({"station": names[user], "reference": names[reference], "length_km": length_km, **score(own)})
    return rows


def by_elevation(trials: Trials) -> list[Row]:
    band = np.minimum(np.degrees(trials.elevation) // 10, 8).astype(int).clip(1) * 10
    return [{"from_deg": int(band[i[0]]), "to_deg": int(band[i[0]]) + 10, **score(trials, i)} for i in groups(band)]


def by_day(trials: Trials) -> list[Row]:
    return [
        {"date": f"{to_calendar(trials.time[i[0]]):%Y-%m-%d}", **score(trials, i)} for i in groups(trials.time // DAY)
    ]


def by_sigma(trials: Trials) -> list[Row]:
    """Classes of equal size, by predicted sigma: in each, the actual error should equal it."""
    order = np.argsort(trials.sigma, kind="stable")
    return [score(trials, rows) for rows in np.array_split(order, _SIGMA_CLASSES) if len(rows)]


def by_place(trials: Trials, positions: Floats) -> Row:
    """Stations inside the others' hull, against those at the network's edge."""
    users = np.unique(trials.user)
    inside = np.zeros(len(positions), bool)
    whole = Footprint(positions[users])
    for user in users[whole.near_edge(positions[users])]:
        others = positions[users][np.linalg.norm(positions[users] - positions[user], axis=1) > 1000]
        inside[user] = len(others) > 2 and Footprint(others).inside(positions[[user]])[0]
    inside[users[~whole.near_edge(positions[users])]] = True
    return {
        name: {"stations": int(own[users].sum()), **score(trials, own[trials.user])} if own[users].any() else None
        for name, own in (("inside", inside), ("edge", ~inside))
    }
