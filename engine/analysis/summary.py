"""Put the sessions of a run together into the figures that pages and the API show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.analysis import diagnostics
from engine.analysis.accuracy import ZenithSums
from engine.analysis.agreement import agreement, compare, disagreements
from engine.analysis.health import outlier_warnings, station_rows, use_of_systems
from engine.analysis.report import SessionReport
from engine.analysis.verdict import verdict
from engine.core.arrays import labels
from engine.core.notes import as_plain_lists
from engine.geodesy.time import to_iso
from engine.prediction.comparisons import Comparisons
from engine.prediction.coverage import Coverage
from engine.prediction.stations import StationSeries
from engine.validation import scores
from engine.validation.errors import NO_REFERENCE, CrossValidationErrors
from engine.validation.scores import Row

#: The tests of the validation, and those of them that have baselines.
KINDS = ("new_station", "new_satellite", "zenith")
#: The part of `new_station` that a user would form. It is scored, and has no errors or baselines of its own.
NEAREST_REFERENCE = "nearest_reference"
_BASELINE_KINDS = ("new_station", "new_satellite")


def station_names(reports: Sequence[SessionReport]) -> list[str]:
    return sorted({station.name for report in reports for station in report.metrics})


def joined_errors(reports: Sequence[SessionReport], kind: str) -> CrossValidationErrors:
    """Join the sessions' errors of one test, with the stations numbered as in `station_names`."""
    names = station_names(reports)
    tables = []
    for report in reports:
        errors = _errors_of(report, kind)
        number = np.searchsorted(names, [station.name for station in report.metrics]).astype(np.int32)
        reference = np.where(errors.reference == NO_REFERENCE, NO_REFERENCE, number[errors.reference])
        tables.append(replace(errors, user=number[errors.user], reference=reference))
    return CrossValidationErrors.join(tables)


def _errors_of(report: SessionReport, kind: str) -> CrossValidationErrors:
    if kind != NEAREST_REFERENCE:
        return getattr(report.validation, kind)
    positions = np.array([station.position for station in report.metrics])
    return scores.to_nearest_reference(report.validation.new_station, positions)


def joined_series(reports: Sequence[SessionReport]) -> StationSeries:
    """Join the sessions' series, sorted by station and time. Where two share an epoch, the later session wins."""
    return joined_rows([report.series for report in reports])


def joined_rows(tables: Sequence[StationSeries]) -> StationSeries:
    """Join series into one, sorted by station and time. Of two rows for one station and time, the later wins."""
    series = StationSeries.join(tables[::-1])
    _, first = np.unique(labels(series.station, series.time), return_index=True)
    return series[first]


def map_frame(stations: Sequence[Row]) -> Row:
    """Give the `bounds` and the `map_height` that maps of these stations have by default."""
    positions = np.array([[station[axis] for axis in "xyz"] for station in stations])
    west, east, south, north = Coverage(positions).frame()
    return {
        "bounds": {"west": west, "east": east, "south": south, "north": north},
        "map_height": round(float(np.median([station["height"] for station in stations])), -1),
    }


def summarise(reports: Sequence[SessionReport]) -> Row:
    names = station_names(reports)
    series = joined_series(reports)
    errors = {kind: joined_errors(reports, kind) for kind in (*KINDS, NEAREST_REFERENCE)}
    main_errors = errors["new_station"] or errors["zenith"]

    metrics = [report.metrics for report in reports]
    stations = station_rows(metrics, names, errors["zenith"], errors["new_station"], errors[NEAREST_REFERENCE])
    positions = np.array([[station[axis] for axis in "xyz"] for station in stations])

    validation = {kind: scores.overall_score(table) if len(table) else None for kind, table in errors.items()}
    baselines = []
    for kind in _BASELINE_KINDS:
        baselines += [{"kind": kind, **row} for row in scores.by_baseline(errors[kind], names, positions)]
    instruments = Comparisons.join([report.comparisons for report in reports])
    comparisons = compare(instruments)

    anchors = [report.anchor for report in reports]
    warnings = [message for report in reports for message in report.warnings]
    warnings += outlier_warnings(metrics)
    warnings += disagreements(comparisons)
    if len(set(anchors)) > 1:
        warnings.append("The anchor is not the same on all days. Each map and answer names its own.")

    zenith_sums = ZenithSums.added([ZenithSums.of(report) for report in reports])
    fullest = max(reports, key=lambda report: len(report.series))
    return {
        "start": to_iso(series.time.min()),
        "end": to_iso(series.time.max()),
        **map_frame(stations),
        "anchor": max(anchors, key=anchors.count),
        "ambiguities": _ambiguities(reports) if len(names) > 1 else None,
        "validation": validation,
        "verdict": verdict(validation, stations, zenith_sums) + agreement(instruments),
        **as_plain_lists(warnings),
        "comparisons": comparisons,
        "stations": stations,
        "baselines": baselines,
        "diagnostics": {
            "elevation_bands": {kind: scores.by_elevation(errors[kind]) for kind in _BASELINE_KINDS},
            "sigma_classes": {kind: scores.by_sigma(errors[kind]) for kind in KINDS},
            "days": scores.by_day(main_errors),
            "inside_and_edge": scores.by_place(main_errors, positions) if len(main_errors) else None,
            "mapping_function": diagnostics.mapping_function(errors["new_station"]),
            "time_series": diagnostics.time_series(series),
            **fullest.diagnostics,
        },
    }


def _ambiguities(reports: Sequence[SessionReport]) -> Row | None:
    """Summarise the ambiguity fixing; None for a zenith-delay product, which has no ambiguities."""
    solutions = [station.solution for report in reports for station in report.metrics if station.solution]
    if not solutions:
        return None

    observed = sum(solution.observed for solution in solutions)
    fixed = sum(solution.fixed for solution in solutions)
    return {
        "fixed_fraction": round(fixed / max(observed, 1), 4),
        "observations": observed,
        "rejected_arcs": sum(report.rejected for report in reports),
        "by_system": use_of_systems(solutions),
    }
