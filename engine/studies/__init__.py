"""Studies: questions about a dataset, or about a network that is only an idea."""

from engine.studies import bias, budget, kinematic, models, repeatability, tec
from engine.studies.common import Material, Outcome, Study

__all__ = ["STUDIES", "Material", "Outcome", "Study"]

STUDIES = {
    "repeatability": Study(
        "Coordinate repeatability", "Which treatment of the troposphere gives the steadiest coordinates?",
        repeatability.Repeatability, repeatability.run, "treatments", True, repeatability.check,
    ),
    "kinematic": Study(
        "Kinematic and airborne positioning", "What does the troposphere do to a moving receiver?",
        kinematic.Kinematic, kinematic.run, "track", True, kinematic.check, kinematic.probe,
    ),
    "budget": Study("Error budget", "What accuracy will my network give?", budget.Budget, budget.run, "combinations"),
    "bias": Study("Bias rules", "What does this bias do to my baseline?", bias.Bias, bias.run, "effects"),
    "models": Study("Model bench", "Which model should I use?", models.Models, models.run, "models"),
    "tec": Study("Ionosphere", "What is the ionosphere doing?", tec.Tec, tec.run, "stations", True, tec.check),
}  # fmt: skip
