"""Run each full day of a live dataset when the data have passed its end."""

from collections.abc import Callable

from engine.inputs import completeness
from engine.pipeline.live import STEP_S
from webapp.live.models import Feed
from webapp.runs import behind, jobs
from webapp.runs.daily import DailyRuns


class FullDays(DailyRuns):
    """A live feed's daily runs.

    They wait for no station: a stream never sends what it has missed, and a late file has the day run again.
    """

    #: The recordings expire, so a day that was held back would be lost.
    within_quota = False

    def __init__(self, feed: Feed, data_time: float) -> None:
        super().__init__(feed.dataset, feed.options, patience_s=0.0)
        self._data_time = data_time

    def _is_ready(self, day: behind.Day, station_spans: Callable[[], list[completeness.Span]]) -> bool:
        _, end = day.interval
        return self._data_time >= end + STEP_S

    def _can_run(self, day: completeness.Interval) -> bool:
        """Whether the day has all that a run needs. Nothing is downloaded here, where it would hold up the live map."""
        return not any(problem.blocking for problem in completeness.check(jobs.day_spans(self.dataset, day)))
