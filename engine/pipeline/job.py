"""The whole job: inputs and options in, Result out."""

from collections.abc import Callable, Sequence

import numpy as np

from engine import __version__
from engine.analysis.findings import analyse
from engine.analysis.summary import summarise
from engine.core.errors import InputError
from engine.geodesy.time import spoken
from engine.inputs import checks
from engine.inputs.gather import Inputs
from engine.pipeline.fit import Mapper
from engine.pipeline.options import Options
from engine.pipeline.result import Index, Part, Result, StoredPart
from engine.pipeline.solve import solve_window, spans

#: Called with the stage in words, and the share of the work that is done.
Progress = Callable[[str, float], None]


def run(inputs: Inputs, options: Options | None = None, progress: Progress = lambda stage, share: None) -> Result:
    """Process every window of time. One that cannot be solved leaves a warning, unless it is so with all."""
    options = options or Options()
    windows = plan(spans(inputs), inputs.warnings)
    parts, failures = [], []
    for number, window in enumerate(windows):
        try:
            parts.append(run_window(inputs, options, window, _slice(progress, number, len(windows))))
        except InputError as error:
            failures.append((window, error))
    if not parts:
        raise failures[0][1]
    return join(parts, options, inputs.simulated, inputs.warnings + [left_out(*failure) for failure in failures])


def plan(files: Sequence[checks.Span], warnings: Sequence[str] = ()) -> list[checks.Interval | None]:
    """The windows of time to solve. Zenith delays from others are one window, None."""
    if blocking := [finding for finding in checks.check(files) if finding.blocking]:
        raise InputError(blocking[0].cause, " ".join([blocking[0].remedy, *warnings[:3]]))
    return [*checks.windows((span.first, span.last) for span in files if span.kind == "observations")] or [None]


def run_window(inputs: Inputs, options: Options, window: checks.Interval | None, progress: Progress) -> Part:
    warnings: list[str] = []
    model = inputs.model(options.model, options.mapping)
    solved = None
    done = 0.0
    if window:
        progress("Fixing ambiguities", 0.0)
        solved = solve_window(
            inputs, window, model, options, warnings.append, lambda s: progress("Fixing ambiguities", 0.5 * s)
        )
        done = 0.5
    elif not inputs.delays:
        raise InputError(
            "No zenith delay has a known place.",
            "Add the stations' coordinates: a table, a Bernese CRD or a SINEX file.",
        )
    progress("Learning and validating", done)
    mapped = Mapper(inputs, model, solved, options, warnings.append).map(
        lambda s: progress("Learning and validating", done + (0.9 - done) * s)
    )
    progress("Analysing", 0.9)
    return Part(mapped.field, analyse(mapped, solved.network if solved else None, inputs, options, warnings))


def left_out(window: checks.Interval | None, error: InputError | str) -> str:
    return f"The data from {spoken(window[0])} were left out. {error}" if window else str(error)


def join(parts: Sequence[Part | StoredPart], options: Options, simulated: bool, warnings: Sequence[str]) -> Result:
    """The windows, in order of time, as one result."""
    summary = summarise([part.findings for part in parts])
    summary |= {"engine_version": __version__, "options": options.as_dict(), "simulated": simulated}
    summary |= {
        "warnings": list(dict.fromkeys([*warnings, *summary["warnings"]])),
        "window_anchors": [p.findings.anchor for p in parts],
    }
    own = [np.unique(part.findings.series.time) for part in parts]
    epochs = np.concatenate(own)
    window = np.repeat(np.arange(len(parts)), [len(times) for times in own])
    order = np.argsort(epochs, kind="stable")
    return Result(Index(summary, epochs[order], window[order]), lambda name, number: getattr(parts[number], name))


def _slice(progress: Progress, number: int, count: int) -> Progress:
    return lambda stage, share: progress(stage, (number + share) / count)
