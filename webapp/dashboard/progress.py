"""The steps of a job that is at work, and the time that it has taken."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from engine.studies import STUDIES
from webapp.runs.models import AnyJob, Job, Position, PredictionRun, Status, Study, Task
from webapp.runs.queue.turns import Places

_WAITING = "Waiting for a worker"
_READING = "Reading the files"
_JOINING = "Joining the days"
_STORING = "Storing the result"
#: The stages of a session, each with about the share of the work that is done when it begins.
_SOLVING = {"Fixing ambiguities": 0.01}
_PREDICTING = {"Fitting the field": 0.5, "Validating": 0.6, "Analysing": 0.9}
_POSITIONING = {_READING: 0.0, "Fixing the ambiguities": 0.5, "Writing the report": 0.98}


@dataclass
class Step:
    name: str
    state: Literal["done", "now", "later"]


def steps_of(job: Job) -> list[Step]:
    """List a job's expected steps. Its present stage is among them even if it was not expected."""
    expected = {_WAITING: -1.0}
    current = job.stage if job.status == Status.RUNNING else _WAITING

    if isinstance(job, PredictionRun):
        sessions = list(job.tasks.filter(kind=Task.Kind.WINDOW).values_list("status", flat=True))
        if not sessions and current != _WAITING:  # it downloads first, and what follows depends on that
            return [Step(_WAITING, "done"), Step(current, "now")]
        if len(sessions) > 1:
            # Sessions go through their stages side by side, so they count as one step.
            solving = f"Solving the days: {sessions.count(Status.DONE)} of {len(sessions)} are done"
            expected |= {solving: 0.0, _JOINING: 1.0, _STORING: 1.0}
            if current not in expected:
                current = solving
        else:
            expected |= _stages_of_session(job)
    elif isinstance(job, Study):
        expected |= {_READING: 0.0, **dict(STUDIES[job.kind].stages)}
    elif isinstance(job, Position):
        expected |= _POSITIONING

    # An unexpected stage stands where the progress puts it.
    names = list(expected)
    if current not in expected:
        begun = [name for name, share in expected.items() if share < job.progress]
        names.insert(len(begun), current)

    position = names.index(current)
    done = [Step(name, "done") for name in names[:position]]
    later = [Step(name, "later") for name in names[position + 1 :]]
    return [*done, Step(current, "now"), *later]


def _stages_of_session(run: PredictionRun) -> dict[str, float]:
    stages = {_READING: 0.0}
    if any(file["kind"] == "observations" for file in run.inputs):
        stages |= _SOLVING
    return stages | _PREDICTING | {_STORING: 0.98}


def place_in_words(job: AnyJob) -> str:
    """Say where a job stands in the queue. Empty unless it waits for a worker."""
    place = Places().of(job)
    if place is None:
        return ""
    if place == 1:
        return "It is next in the queue."
    return f"It is number {place:,} in the queue. Live solutions go first, and then the users take turns."


def with_places(jobs: Iterable[AnyJob]) -> list[tuple[AnyJob, int | None]]:
    """Pair each job with its place in the queue, which is None unless it waits for a worker."""
    places = Places()
    return [(job, places.of(job)) for job in jobs]


def spoken_duration(span: timedelta) -> str:
    """Write a duration as "8 s", "2 min 5 s" or "1 h 12 min"."""
    minutes, seconds = divmod(max(int(span.total_seconds()), 0), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes} min"
    if minutes:
        return f"{minutes} min {seconds} s"
    return f"{seconds} s"
