"""A run's result in the formats that other tools read."""

from typing import Any

from engine.exports import FORMATS, Request
from webapp.runs import results
from webapp.runs.models import PredictionRun


def export(run: PredictionRun, name: str, **choices: Any) -> dict[str, bytes]:
    """Each file's content, by what it adds to the first file's name. The choices are the fields of `Request`."""
    request = Request(results.result_of(run), terrain=results.terrain_of(run), **choices)
    return FORMATS[name].write(request)
