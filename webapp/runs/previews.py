"""Show a run's map while the run is still being validated.

The preview is a file of the session's task. Tasks are deleted when their run ends, however it ends, so a run that fails
or is cancelled leaves no map. Only the run's page and the routes under `preview/` read it.
"""

from contextlib import suppress
from copy import copy

from webapp.runs.models import PredictionRun
from webapp.runs.result_files import open_result


def with_preview(run: PredictionRun) -> PredictionRun | None:
    """Return a copy of an unfinished run that `result_of` answers for from its preview, or None if it has none."""
    name = run.tasks.exclude(preview="").values_list("preview", flat=True).first()
    if not name:
        return None

    # The run may have ended just now, and a back-up holds no previews.
    with suppress(FileNotFoundError):
        previewed = copy(run)
        previewed.preview = open_result(name, run.pk)
        previewed.anchor = previewed.preview.summary["anchor"]
        return previewed
    return None
