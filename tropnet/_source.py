"""What a record asks of the place where its results are: this computer, or a site."""

from collections.abc import Mapping, Sequence
from typing import IO, Any, NamedTuple, Protocol

import pandas as pd

from engine.core.arrays import Bools, Floats
from engine.geodesy.terrain import Mosaic
from engine.pipeline.progress import Progress
from tropnet._times import Span

Row = dict[str, Any]


class PointAnswers(NamedTuple):
    #: One for each point, as `engine.exports.answers` makes them.
    rows: list[Row]
    warnings: list[str]
    simulated: bool


class RunFile(NamedTuple):
    run: int
    pinned: bool
    file: IO[bytes]


class Source(Protocol):
    """The local or remote results of a record. Both run the same engine code. Times are GPS seconds."""

    @property
    def url(self) -> str | None:
        """The address of the dataset's page, if it is on a site."""

    def overview(self, span: Span) -> Row:
        """Describe the record over a span, as `engine.exports.answers.overview` does."""

    def scores(self, span: Span) -> Row:
        """Give the scores and the verdict of a span."""

    def times(self, span: Span) -> tuple[Floats, Bools]:
        """List the times of a span, and mark those that follow a gap. Raises InputError if it has none."""

    def zenith(self, span: Span, stations: Sequence[str] | None, progress: Progress) -> pd.DataFrame:
        """Give the stations' rows of a span, with their `time` in GPS seconds."""

    def predict(self, asked: pd.DataFrame, forecast: bool, partial: bool) -> PointAnswers:
        """Predict at points, whose columns have the API's names and are checked already."""

    def cube(self, times: Floats, choices: Mapping[str, Any]) -> bytes:
        """Write maps as netCDF. The choices are fields of `engine.exports.Request`."""

    def on_terrain(self, terrain: Mosaic, span: Span, progress: Progress) -> "Source":
        """Return a source whose maps of this span lie on the user's terrain."""

    def run_files(self, span: Span, progress: Progress) -> list[RunFile]:
        """Give the result files of the runs that a span uses."""
