"""Each station's health: what it tracked, how noisy it is, and whether it agrees with its neighbours.

A station's `flags` say what is wrong with it, and its `notes` what limits it through no fault. Its `health` is
`look` if it has a flag, else `too_few_data` if it could not be judged, else `good`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from engine.analysis.sky_plot import mean_residuals_mm, sky_cells, summed_skies, zenith_noise_mm
from engine.analysis.station_metrics import StationMetrics
from engine.core.arrays import Bools, Floats, groups, nullable, rms
from engine.core.errors import counted, listed, percent
from engine.core.notes import note_if
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import to_iso
from engine.gnss.systems import SYSTEM_NAMES
from engine.network.solution import StationSolution
from engine.validation.errors import CrossValidationErrors
from engine.validation.scores import Row, millimetres, score

#: A station is flagged below these shares of its rays, and above this many times the network's usual noise.
_LEAST_COMPLETE = 0.7
_LEAST_FIXED = 0.7
_MOST_NOISE = 2.5
#: It is flagged for a bias of this size that is also this many times its predicted sigma.
_LEAST_BIAS_M = 0.006
_BIAS_SIGMAS = 2.5
#: A weight under the first is explained, and one under the second is flagged.
_LOW_WEIGHT = 0.5
_LEAST_WEIGHT = 0.1
#: Outliers raise a flag if they exceed this share of a station's values, or if one is this far off. Else they get a
#: note.
_MOST_OUTLIER_SHARE = 0.02
_FAULTY_OUTLIER_M = 0.05
#: The fewest epochs by which a station with no rays is judged, and the fewest that give a bias.
FEWEST_EPOCHS = 6
_FEWEST_FOR_BIAS = 3
#: A station with a smaller share of the usual station's epochs is said to have gaps.
_LEAST_PRESENT = 0.7
_NEIGHBOURS = 8
_MOST_NAMED = 5


class _Bias(NamedTuple):
    """A station's persistent zenith offset from its neighbours' prediction, and that prediction's sigma."""

    value_m: float
    sigma_m: float


def station_rows(
    sessions: Sequence[Sequence[StationMetrics]],
    names: list[str],
    zenith: CrossValidationErrors,
    rays: CrossValidationErrors,
    nearest: CrossValidationErrors | None = None,
) -> list[Row]:
    """Build each station's health row. The errors are those of `zenith`, `new_station` and `nearest_reference`."""
    by_name = _by_name(sessions)
    tests = {"zenith": zenith, "new_station": rays, "nearest_reference": nearest or CrossValidationErrors.none()}
    errors = {test: _by_station(table, len(names)) for test, table in tests.items()}
    biases = [_bias(*tables) for tables in zip(errors["zenith"], errors["new_station"], strict=True)]

    # Collect each station's measurements.
    rows = []
    for number, name in enumerate(names):
        row = {"name": name, **_place(by_name[name]), **_tracking(by_name[name])}
        row["bias_mm"] = millimetres(biases[number].value_m)
        row["weight"] = round(float(np.median([entry.weight for entry in by_name[name]])), 3)
        for test, tables in errors.items():
            row[test] = score(tables[number]) if len(tables[number]) else None
        rows.append(row)

    # Judge them against the rest of the network.
    usual_noise_mm = float(np.median([row["noise_mm"] for row in rows if row["noise_mm"]] or [np.inf]))
    usual_epochs = float(np.median([_epoch_count(entries) or 0 for entries in by_name.values()]))
    is_excused = _beside_biased_station(rows)

    for row, bias, excused in zip(rows, biases, is_excused, strict=True):
        entries = by_name[row["name"]]
        row["flags"] = [] if excused else _bias_flags(bias)
        row["flags"] += _tracking_flags(row, usual_noise_mm, is_alone=len(rows) == 1)
        row["notes"] = []
        _remark_on_outliers(row, entries)
        _remark_on_weight(row, usual_noise_mm)
        _conclude(row, _epoch_count(entries), usual_epochs)
    return rows


def are_few_outliers(outlier_count: Floats, epoch_count: Floats) -> Bools:
    """Mark the stations whose outliers are too few to show a lasting fault."""
    return (outlier_count < FEWEST_EPOCHS) | (outlier_count <= _MOST_OUTLIER_SHARE * epoch_count)


def sickness(station: Mapping[str, Any]) -> tuple[Any, ...]:
    """Give the key that sorts stations' rows with the sickest first, and those with no flag last, by name.

    A fault that shows in a handful of epochs comes after those that last. Then more flags and a lower weight go first.
    """
    if not station["flags"]:
        return (2, station["name"])

    zenith = station.get("zenith")
    is_brief = zenith is not None and zenith["count"] < FEWEST_EPOCHS
    return (int(is_brief), -len(station["flags"]), station.get("weight", 1.0), station["name"])


def outlier_warnings(sessions: Sequence[Sequence[StationMetrics]]) -> list[str]:
    """Write one message for all the outliers, naming the stations with the largest first.

    It is a warning only if they earn a station a flag.
    """
    by_name = _by_name(sessions)
    outliers = {name: _outliers(entries) for name, entries in by_name.items()}
    largest_m = {name: abs(errors_m).max() for name, (_, errors_m) in outliers.items() if len(errors_m)}
    if not largest_m:
        return []

    names = sorted(largest_m, key=lambda name: -largest_m[name])
    count = sum(len(times) for times, _ in outliers.values())
    message = (
        f"Weighted down {counted(count, 'zenith delay')} of {listed(names, _MOST_NAMED)}, up to "
        f"{1000 * largest_m[names[0]]:.0f} mm from what the neighbours, the background and the station's own series "
        "say. Station health has the time of each one's largest. The scores count them all."
    )
    return [note_if(not any(_outliers_are_fault(by_name[name]) for name in names), message)]


def _by_name(sessions: Sequence[Sequence[StationMetrics]]) -> dict[str, list[StationMetrics]]:
    by_name: dict[str, list[StationMetrics]] = {}
    for session in sessions:
        for entry in session:
            by_name.setdefault(entry.name, []).append(entry)
    return by_name


def _by_station(errors: CrossValidationErrors, station_count: int) -> list[CrossValidationErrors]:
    tables = [CrossValidationErrors.none()] * station_count
    for rows in groups(errors.user):
        tables[errors.user[rows[0]]] = errors[rows]
    return tables


def _epoch_count(entries: list[StationMetrics]) -> int | None:
    counts = [entry.epochs for entry in entries if entry.epochs is not None]
    return sum(counts) if counts else None


def _outliers(entries: list[StationMetrics]) -> tuple[Floats, Floats]:
    times = np.concatenate([entry.outlier_times for entry in entries])
    errors_m = np.concatenate([entry.outlier_errors_m for entry in entries])
    return times, errors_m


def _place(entries: list[StationMetrics]) -> Row:
    position = np.mean([entry.position for entry in entries], axis=0)
    latitude, longitude, height = to_geodetic(position)
    x, y, z = position.round(4).tolist()
    return {
        "latitude": round(float(np.degrees(latitude)), 9),
        "longitude": round(float(np.degrees(longitude)), 9),
        "height": round(float(height), 4),
        "x": x,
        "y": y,
        "z": z,
    }


def _tracking(entries: list[StationMetrics]) -> Row:
    """Summarise a station's tracking. The figures are None for a station with no observations."""
    row: Row = dict.fromkeys(("completeness", "slips", "fixed_fraction", "noise_mm", "shift_mm", "sky", "by_system"))
    row |= multipath_of([entry.solution for entry in entries if entry.solution])
    solutions = [entry.solution for entry in entries if entry.solution]
    fallbacks = [solution.antenna_fallback for solution in solutions if solution.antenna_fallback]
    row["antenna_fallback"] = fallbacks[0] if fallbacks else ""
    if not solutions:
        return row

    observed = sum(solution.observed for solution in solutions)
    in_view = sum(solution.in_view for solution in solutions)
    row["completeness"] = round(min(observed / max(in_view, 1), 1), 4)
    row["slips"] = sum(solution.slips for solution in solutions)
    row["fixed_fraction"] = round(sum(solution.fixed for solution in solutions) / observed, 4)

    shifts_m = [solution.shift_from_known_m for solution in solutions if solution.shift_from_known_m is not None]
    if shifts_m:
        east, north, up = np.mean(shifts_m, axis=0)
        row["shift_mm"] = {"east": millimetres(east), "north": millimetres(north), "up": millimetres(up)}

    sky = summed_skies([entry.sky for entry in entries if entry.sky is not None])
    row["noise_mm"] = zenith_noise_mm(sky)
    row["sky"] = sky_cells(sky)

    row["by_system"] = use_of_systems(solutions)
    for letter, use in row["by_system"].items():
        sky = summed_skies([entry.sky_by_system[letter] for entry in entries if letter in entry.sky_by_system])
        use["noise_mm"] = zenith_noise_mm(sky)
        use["sky_mm"] = nullable(mean_residuals_mm(sky), 1)
    return row


def multipath_of(solutions: Sequence[StationSolution]) -> Row:
    """Pool a station's code multipath over sessions, as `mp1_m` and `mp2_m`; None if no session measured it."""
    squares_m2 = [solution.multipath_m**2 for solution in solutions if solution.multipath_m is not None]
    if not squares_m2:
        return {"mp1_m": None, "mp2_m": None}

    ray_counts = [solution.observed for solution in solutions if solution.multipath_m is not None]
    first_m, second_m = np.sqrt(np.average(squares_m2, axis=0, weights=ray_counts)).round(3).tolist()
    return {"mp1_m": first_m, "mp2_m": second_m}


def use_of_systems(solutions: Sequence[StationSolution]) -> Row:
    """Summarise each satellite system, by its letter: name, carrier pairs, ray count and fixed fraction."""
    rows: Row = {}
    for letter, name in SYSTEM_NAMES.items():
        uses = [solution.by_system[letter] for solution in solutions if letter in solution.by_system]
        if uses:
            observed = sum(use.observed for use in uses)
            rows[letter] = {
                "name": name,
                "pairs": sorted({pair for use in uses for pair in use.pairs}),
                "observations": observed,
                "fixed_fraction": round(sum(use.fixed for use in uses) / observed, 4),
            }
    return rows


def _bias(zenith: CrossValidationErrors, rays: CrossValidationErrors) -> _Bias:
    if len(zenith) >= _FEWEST_FOR_BIAS:
        return _Bias(float(np.median(zenith.by_method["learned"])), rms(zenith.sigma))
    if not len(rays):
        return _Bias(np.nan, np.nan)

    # A zenith delay enters a double difference times the difference of the two mapping values.
    partial = 1 / np.sin(rays.elevation) - 1 / np.sin(rays.highest_elevation)
    slope_m = partial @ rays.by_method["learned"] / (partial @ partial)
    return _Bias(float(slope_m), rms(rays.sigma) / rms(partial))


def _beside_biased_station(rows: list[Row]) -> list[bool]:
    """Mark the stations that have a neighbour with an opposite bias over twice as large.

    A biased station shifts its neighbours' biases the other way, which is no fault of theirs.
    """
    positions = np.array([[row["x"], row["y"], row["z"]] for row in rows])
    bias_mm = np.array([row["bias_mm"] or 0.0 for row in rows])

    ranks = list(range(1, min(len(rows), _NEIGHBOURS + 1) + 1))
    _, nearby = KDTree(positions).query(positions, ranks)
    opposite_mm = -np.sign(bias_mm)[:, None] * bias_mm[nearby]
    return (opposite_mm.max(axis=1) > 2 * abs(bias_mm)).tolist()


def _offset_in_words(offset_m: float) -> str:
    side = "above" if offset_m > 0 else "below"
    return f"{1000 * abs(offset_m):.0f} mm {side} what its neighbours say"


def _bias_flags(bias: _Bias) -> list[str]:
    if abs(bias.value_m) > max(_LEAST_BIAS_M, _BIAS_SIGMAS * bias.sigma_m):
        return [f"its delay is {_offset_in_words(bias.value_m)}"]
    return []


def _tracking_flags(row: Row, usual_noise_mm: float, is_alone: bool) -> list[str]:
    if row["completeness"] is None:
        return []

    flags = []
    if row["completeness"] < _LEAST_COMPLETE:
        flags.append(f"it has only {percent(row['completeness'])} of the rays that were in view")
    if row["fixed_fraction"] < _LEAST_FIXED and not is_alone:
        flags.append(f"only {percent(row['fixed_fraction'])} of its observations are fixed")
    if row["noise_mm"] and row["noise_mm"] > _MOST_NOISE * usual_noise_mm:
        flags.append(f"it is {row['noise_mm'] / usual_noise_mm:.1f} times as noisy as the others")
    return flags


def _remark_on_outliers(row: Row, entries: list[StationMetrics]) -> None:
    times, errors_m = _outliers(entries)
    if not len(times):
        return

    worst = abs(errors_m).argmax()
    remark = f"its delay at {to_iso(times[worst])} is {_offset_in_words(errors_m[worst])}, and was weighted down"
    if len(times) > 1:
        remark += f", like {len(times) - 1:,} more"

    row["flags" if _outliers_are_fault(entries) else "notes"].append(remark)


def _outliers_are_fault(entries: list[StationMetrics]) -> bool:
    """Tell whether a station's outliers, of which it has some, are frequent or large enough to need a look."""
    times, errors_m = _outliers(entries)
    is_frequent = len(times) > 1 and len(times) > _MOST_OUTLIER_SHARE * (_epoch_count(entries) or 0)
    return is_frequent or bool(abs(errors_m).max() > _FAULTY_OUTLIER_M)


def _remark_on_weight(row: Row, usual_noise_mm: float) -> None:
    """Add a note or a flag that explains a low weight."""
    if row["weight"] >= _LOW_WEIGHT:
        return

    is_noisy = row["noise_mm"] and row["noise_mm"] ** 2 * _LOW_WEIGHT > usual_noise_mm**2
    if row["antenna_fallback"] and not is_noisy:
        row["notes"].append("its weight is low, since its antenna is not fully calibrated")
    elif row["weight"] < _LEAST_WEIGHT and not row["flags"]:
        row["flags"].append("its delay often departs from its neighbours'")
    elif is_noisy:
        row["notes"].append("its weight is low, since its phases are noisier than the others'")
    else:
        row["notes"].append("its weight is low, since it departs from its neighbours more than most stations do")


def _conclude(row: Row, epochs: int | None, usual_epochs: float) -> None:
    """Note what the station lacks, and give its health in a word."""
    fewest = _FEWEST_FOR_BIAS if row["new_station"] else FEWEST_EPOCHS
    has_too_few = epochs is not None and epochs < fewest
    if epochs is not None and has_too_few:
        row["notes"].append(f"too few data to judge it by: only {counted(epochs, 'epoch')}")
    elif epochs is not None and epochs < _LEAST_PRESENT * usual_epochs:
        row["notes"].append(f"it has {counted(epochs, 'epoch')}, where most stations have {usual_epochs:,.0f}")

    if row["flags"]:
        row["health"] = "look"
    elif has_too_few:
        row["health"] = "too_few_data"
    else:
        row["health"] = "good"
