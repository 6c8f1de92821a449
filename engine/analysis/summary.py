"""Put the windows of a run together into the figures that pages and the API show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.analysis import diagnostics
from engine.analysis.findings import Findings
from engine.analysis.health import station_rows
from engine.analysis.verdict import compare, disagreements, verdict
from engine.core.arrays import labels
from engine.geodesy.time import to_iso
from engine.prediction.footprint import Footprint
from engine.prediction.stations import Comparisons, StationSeries
from engine.validation import scores
from engine.validation.scores import Row
from engine.validation.trials import Trials

KINDS = ("new_station", "new_satellite", "zenith")


def station_names(windows: Sequence[Findings]) -> list[str]:
    return sorted({entry.name for window in windows for entry in window.vitals})


def joined_trials(windows: Sequence[Findings], kind: str) -> Trials:
    """With the stations numbered as in `station_names`."""
    names, tables = station_names(windows), []
    for window in windows:
        number = np.append(np.searchsorted(names, [entry.name for entry in window.vitals]), -1).astype(np.int32)
        trials = getattr(window.validation, kind)
        tables.append(replace(trials, user=number[trials.user], reference=number[trials.reference]))
    return Trials.join(tables)


def joined_series(windows: Sequence[Findings]) -> StationSeries:
    """By station and time. Of two windows that meet at an epoch, the later gives its value."""
    series = StationSeries.join([window.series for window in reversed(windows)])
    return series[np.unique(labels(series.station, series.time), return_index=True)[1]]


def summarise(windows: Sequence[Findings]) -> Row:
    names, series = station_names(windows), joined_series(windows)
    trials = {kind: joined_trials(windows, kind) for kind in KINDS}
    stations = station_rows([window.vitals for window in windows], names, trials["zenith"], trials["new_station"])
    positions = np.array([[row[axis] for axis in "xyz"] for row in stations])
    validation = {kind: scores.score(own) if len(own) else None for kind, own in trials.items()}
    comparisons = compare(Comparisons.join([window.comparisons for window in windows]))
    solutions = [entry.solution for window in windows for entry in window.vitals if entry.solution]
    observed = sum(s.observed for s in solutions)
    fixed = sum(s.fixed for s in solutions)
    ambiguities = {
        "fixed_fraction": round(fixed / max(observed, 1), 4),
        "observations": observed,
        "rejected_arcs": sum(w.rejected for w in windows),
    }
    anchors = [window.anchor for window in windows]
    main = trials["new_station"] or trials["zenith"]
    warnings = [message for window in windows for message in window.warnings] + disagreements(comparisons)
    if len(set(anchors)) > 1:
        warnings.append("The anchor is not the same on all days. Each map and answer names its own.")
    footprint = Footprint(positions)
    return {
        "start": to_iso(series.time.min()),
        "end": to_iso(series.time.max()),
        "bounds": dict(zip(("west", "east", "south", "north"), footprint.frame(), strict=True)),
        "map_height": round(float(np.median([row["height"] for row in stations])), -1),
        "anchor": max(anchors, key=anchors.count),
        "ambiguities": ambiguities if len(names) > 1 and solutions else None,
        "validation": validation,
        "verdict": verdict(validation, stations),
        "warnings": list(dict.fromkeys(warnings)),
        "comparisons": comparisons,
        "stations": stations,
        "baselines": [{"kind": k, **row} for k in KINDS[:2] for row in scores.by_baseline(trials[k], names, positions)],
        "diagnostics": {
            "elevation_bands": {kind: scores.by_elevation(trials[kind]) for kind in KINDS[:2]},
            "sigma_classes": {kind: scores.by_sigma(own) for kind, own in trials.items()},
            "days": scores.by_day(main),
            "inside_and_edge": scores.by_place(main, positions) if len(main) else None,
            "mapping_function": diagnostics.mapping_function(trials["new_station"]),
            "time_series": diagnostics.time_series(series),
            **max(windows, key=lambda window: len(window.series)).diagnostics,
        },
    }
