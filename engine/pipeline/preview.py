"""A session's preview: its zenith field as a result, before the slant field, the validation and the analysis.

Maps and series at the zenith rest on the zenith field alone, and no later stage changes it. So they are the same, with
their sigmas, as those of the final result. A preview has no scores, and no fitted slant delays.
"""

from engine.analysis.report import SessionReport
from engine.analysis.station_metrics import station_metrics
from engine.pipeline.result import SessionResult
from engine.prediction.comparisons import Comparisons
from engine.prediction.field import Field
from engine.prediction.stations import StationSeries
from engine.validation.errors import Validation


def preview_of(field: Field, series: StationSeries) -> SessionResult:
    """Wrap a zenith field and its stations' series in a report that has no scores and no warnings."""
    report = SessionReport(
        anchor=field.anchor,
        metrics=station_metrics(field, network=None),
        validation=Validation.none(),
        series=series,
        comparisons=Comparisons.none(),
        diagnostics={},
        rejected=0,
        warnings=[],
    )
    return SessionResult(field, report)
