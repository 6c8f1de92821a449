"""Results from weather models alone: the run of a dataset that has no GNSS, and single times that have none."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from engine import __version__
from engine.analysis.report import SessionReport
from engine.analysis.summary import KINDS, NEAREST_REFERENCE
from engine.atmosphere.background import Background
from engine.atmosphere.model import Model
from engine.atmosphere.model_grid import BRIDGED_S
from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.core.notes import as_plain_lists
from engine.covariance.windows import LONGEST_GAP_S
from engine.geodesy.time import HOUR, to_iso
from engine.inputs.completeness import Interval
from engine.inputs.gather import Inputs
from engine.pipeline.background import forecast_remarks
from engine.pipeline.options import Options
from engine.pipeline.result import FIELD, REPORT, RTK, Index, Result, SessionResult
from engine.prediction.comparisons import Comparisons
from engine.prediction.field import Field
from engine.prediction.model_field import UNTESTED, ModelField
from engine.prediction.stations import StationSeries
from engine.validation.errors import Validation

#: A lone epoch serves this long on each side, since users download the whole hour that is nearest to a radar's pass.
_LONE_REACH_S = HOUR / 2


def model_alone_at(source: Result | Background | None, time: float) -> Result | None:
    """Make a result for one GPS time from the weather model alone. Return None if no model has that time.

    The `source` is the `background` of some inputs, or a result, which keeps the model around its own epochs.
    """
    if isinstance(source, Result):
        nearest = source.epochs[abs(source.epochs - time).argmin()]
        source = source.field_at(float(nearest)).model.background

    background = source.during(time, time) if source else None
    if background is None or background.grid_at(time).outside_s(np.array([time]))[0] > _LONE_REACH_S + 60:
        return None
    field = ModelField(Model(background=background), np.array([time]))
    return model_result(_as_session(field), Options())


def model_session(inputs: Inputs, options: Options, span: Interval | None = None) -> SessionResult:
    """Make the one session of a dataset of weather models alone: over a span, or over all of their times."""
    if options.model != "auto":
        cause = f"The dataset has only weather models, and the option model is {options.model}."
        raise InputError(cause, "Leave that option at auto, or add GNSS data.")
    if inputs.background is None:
        raise InputError("There are no GNSS data, and no weather model that can be used.", "Add either.")

    epochs = _epochs(inputs.background)
    if span:
        epochs = epochs[(epochs >= span[0]) & (epochs <= span[1] + 60)]  # UTC's hours follow those of GPS time
    if not len(epochs):
        raise InputError("The weather models have no epoch in that span.", "Choose another, or add their files for it.")

    background = inputs.background.during(epochs[0] - BRIDGED_S, epochs[-1] + BRIDGED_S)
    return _as_session(ModelField(Model(inputs.weather, mapped_by=options.mapping, background=background), epochs))


def model_result(
    session: SessionResult, options: Options, simulated: bool = False, warnings: Sequence[str] = ()
) -> Result:
    """Wrap that session as a result, whose summary has no stations and no scores."""
    field = cast(ModelField, session.field)
    names = [field.name(time) for time in field.epochs]
    leading = max(sorted(set(names)), key=names.count)
    summary = {
        "start": to_iso(field.epochs[0]),
        "end": to_iso(field.epochs[-1]),
        "bounds": field.coverage.frame()._asdict(),
        "map_height": 0.0,
        "anchor": field.anchor,
        "ambiguities": None,
        "validation": dict.fromkeys([*KINDS, NEAREST_REFERENCE]),
        "verdict": [UNTESTED],
        **as_plain_lists([UNTESTED, *warnings, *session.report.warnings]),
        "comparisons": [],
        "stations": [],
        "baselines": [],
        "diagnostics": {"gnss_less_background": None},
        "engine_version": __version__,
        "options": options.as_dict(),
        "simulated": simulated,
        "window_anchors": [field.anchor],
        "background": leading,
        "window_backgrounds": [leading],
    }
    index = Index(summary, field.epochs, np.zeros(len(field.epochs), int), background=np.array(names))
    documents = {FIELD: field, REPORT: session.report, RTK: None}
    return Result(index, lambda name, _: documents[name])


def _as_session(field: ModelField) -> SessionResult:
    report = SessionReport(
        anchor=field.anchor,
        metrics=[],
        validation=Validation.none(),
        series=StationSeries.none(),
        comparisons=Comparisons.none(),
        diagnostics={},
        rejected=0,
        warnings=forecast_remarks(field.background, field.epochs),
    )
    return SessionResult(cast(Field, field), report)


def _epochs(background: Background) -> Floats:
    """List the models' epochs, and enough further ones for a result to cover all that the models do."""
    times = np.unique(np.concatenate([grid.times for grid in background.grids]))
    gap_s = np.diff(times, prepend=-np.inf, append=np.inf)  # before each epoch, and after the last
    is_bridged = gap_s <= BRIDGED_S + 1

    is_long = (is_bridged & (gap_s > LONGEST_GAP_S))[1:]
    middles = times[is_long] + gap_s[1:][is_long] / 2
    lone = times[~is_bridged[:-1] & ~is_bridged[1:]]
    return np.unique(np.concatenate([times, middles, lone - _LONE_REACH_S, lone + _LONE_REACH_S]))
