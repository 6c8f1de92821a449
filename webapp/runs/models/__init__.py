"""The records of jobs, of their tasks, and of the tables that a run publishes."""

from webapp.runs.models.jobs import (
    ACTIVE,
    DONE_IN_PART,
    STUDY_KINDS,
    Export,
    Exports,
    Fetch,
    Job,
    PredictionRun,
    Runs,
    Status,
    Studies,
    Study,
)
from webapp.runs.models.positions import Position, PositionFile
from webapp.runs.models.tables import (
    BaselineStatistic,
    StationDay,
    StationResult,
    Stretch,
    SummaryRow,
    ZenithDelay,
    baseline_kinds,
)
from webapp.runs.models.tasks import AnyJob, Task, Turn

__all__ = [
    "ACTIVE",
    "DONE_IN_PART",
    "STUDY_KINDS",
    "AnyJob",
    "BaselineStatistic",
    "Export",
    "Exports",
    "Fetch",
    "Job",
    "Position",
    "PositionFile",
    "PredictionRun",
    "Runs",
    "StationDay",
    "StationResult",
    "Status",
    "Stretch",
    "Studies",
    "Study",
    "SummaryRow",
    "Task",
    "Turn",
    "ZenithDelay",
    "baseline_kinds",
]
