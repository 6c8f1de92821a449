"""Studies: questions about a dataset, or about a network that is only an idea."""

from engine.studies import bias, budget, kinematic, models, repeatability, tec
from engine.studies.common import Material, Outcome, Study

__all__ = ["STUDIES", "Material", "Outcome", "Study"]

_MONOGRAPH = "in Atmospheric effects on geodetic space measurements (Brunner, editor, 1988)"

STUDIES = {
    "repeatability": Study(
        title="Coordinate repeatability",
        question="Which treatment of the troposphere gives the steadiest coordinates?",
        paper="Chang and Tseng, Testing on tropospheric modelling for GPS tracking stations in Taiwan; "
        "and Zhang (1999), section 4.1",
        choices=repeatability.Repeatability,
        run=repeatability.run,
        table="treatments",
        needs_data=True,
        check=repeatability.check,
    ),
    "kinematic": Study(
        title="Kinematic and airborne positioning",
        question="What does the troposphere do to a moving receiver?",
        paper="Collins and Langley (1997), "
        "Estimating the residual tropospheric delay for airborne differential GPS positioning",
        choices=kinematic.Kinematic,
        run=kinematic.run,
        table="track",
        needs_data=True,
        check=kinematic.check,
        probe=kinematic.probe,
        stages=(("Fixing ambiguities", 0.1), ("Solving under each model", 0.6)),
    ),
    "budget": Study(
        title="Error budget",
        question="What accuracy will my network give?",
        paper="Emardson and others, Measurement accuracy in network-RTK",
        choices=budget.Budget,
        run=budget.run,
        table="combinations",
        own_table="network_combinations",
    ),
    "bias": Study(
        title="Bias rules",
        question="What does this bias do to my baseline?",
        paper=f"Beutler, {_MONOGRAPH}",
        choices=bias.Bias,
        run=bias.run,
        table="effects",
    ),
    "models": Study(
        title="Model bench",
        question="Which model should I use?",
        paper=f"Zhang (1999), chapter 3; and Shi and Kaniuth, {_MONOGRAPH}",
        choices=models.Models,
        run=models.run,
        table="models",
    ),
    "tec": Study(
        title="Ionosphere",
        question="What is the ionosphere doing?",
        paper=f"Petit, and Leitinger and Putz, {_MONOGRAPH}",
        choices=tec.Tec,
        run=tec.run,
        table="stations",
        needs_data=True,
        check=tec.check,
        stages=(("Fixing ambiguities", 0.01), ("Leaving each station out", 0.5)),
    ),
}
