"""What is worked out from one window of time while its field is at hand."""

from dataclasses import dataclass

from engine.analysis import diagnostics
from engine.analysis.health import Vitals, vitals
from engine.inputs.gather import Inputs
from engine.network.solution import NetworkSolution
from engine.pipeline.fit import Mapped
from engine.pipeline.options import Options
from engine.prediction.covariance import Covariance
from engine.prediction.stations import Comparisons, StationSeries
from engine.validation.scores import Row
from engine.validation.validation import Validation


@dataclass
class Findings:
    """All that one window gives besides its field."""

    anchor: str
    vitals: list[Vitals]
    validation: Validation
    series: StationSeries
    comparisons: Comparisons
    #: The analyses that need the window's field.
    diagnostics: Row
    rejected: int
    warnings: list[str]


def analyse(
    mapped: Mapped, network: NetworkSolution | None, inputs: Inputs, options: Options, warnings: list[str]
) -> Findings:
    field = mapped.field
    main = field.slant or field.zenith
    zhang = Covariance.zhang(len(main.evidence.sites), options.zhang_constants)
    analyses = {
        "covariance": diagnostics.covariance_terms(main),
        "variogram": diagnostics.variogram(main),
        "model_share": diagnostics.model_share(field, mapped.series),
        "sensitivity": diagnostics.sensitivity(main, zhang, options.exclude_km),
        "orbit_error": [],
    }
    if field.slant and inputs.precise and inputs.broadcast:
        analyses["orbit_error"] = diagnostics.orbit_error(main, inputs.precise, inputs.broadcast)
    return Findings(
        anchor=field.anchor,
        vitals=vitals(field, network),
        validation=mapped.validation,
        series=mapped.series,
        comparisons=mapped.comparisons,
        diagnostics=analyses,
        rejected=network.rejected if network else 0,
        warnings=warnings,
    )
