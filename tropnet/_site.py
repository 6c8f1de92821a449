"""A record whose results are on a site. Each question is answered from the dataset as it is at that moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from engine.core.arrays import Bools, Floats
from engine.core.errors import InputError, listed, quoted
from engine.exports.answers import as_rows
from engine.geodesy.terrain import Mosaic
from engine.geodesy.time import to_iso, to_iso_texts
from engine.pipeline.progress import Progress
from tropnet._local import LocalSource
from tropnet._site_address import Address
from tropnet._site_connection import Connection
from tropnet._source import PointAnswers, Row, RunFile
from tropnet._times import Span, gps_times

#: The largest page that a site gives.
_PAGE_ROWS = 10_000
#: A table is read again so often if the record changes between two of its pages.
_READINGS = 3


@dataclass(frozen=True)
class SiteSource:
    connection: Connection
    dataset: int

    @classmethod
    def at(cls, address: Address) -> "SiteSource":
        """Connect to a dataset. Raises InputError unless the caller may read it."""
        connection = Connection(address)
        if address.dataset is None:
            raise _no_dataset(connection)
        connection.get(f"datasets/{address.dataset}/", short="true")
        return cls(connection, address.dataset)

    @staticmethod
    def run_at(address: Address, progress: Progress) -> LocalSource:
        """Download one run's result."""
        assert address.run is not None
        progress("Downloading the results", 0.0)
        file = Connection(address).download(f"runs/{address.run}/result/")
        return LocalSource.of_files([RunFile(address.run, pinned=False, file=file)])

    @property
    def url(self) -> str:
        return f"{self.connection.site}/datasets/{self.dataset}/"

    def overview(self, span: Span) -> Row:
        return self._get("summary", span._replace(step_s=None))

    def scores(self, span: Span) -> Row:
        return self._get("scores", span)

    def times(self, span: Span) -> tuple[Floats, Bools]:
        answer = self._get("times", span)
        return gps_times(answer["time"]), np.array(answer["after_gap"])

    def zenith(self, span: Span, stations: Sequence[str] | None, progress: Progress) -> pd.DataFrame:
        for _ in range(_READINGS):
            pages = self._zenith_pages(span, stations, progress)
            if pages is not None:
                return pd.concat(pages, ignore_index=True)
        raise InputError("The record kept changing while it was read.", "Ask for a shorter span, or again later.")

    def predict(self, asked: pd.DataFrame, forecast: bool, partial: bool) -> PointAnswers:
        given = {name: column.to_numpy() for name, column in asked.items() if column.notna().any()}
        points = as_rows(given | {"time": to_iso_texts(given["time"])})
        body = {"points": points, "forecast": forecast, "partial": partial}

        answer = self.connection.ask(f"datasets/{self.dataset}/predict/", body)
        return PointAnswers(answer["results"], answer["warnings"], answer["simulated"])

    def cube(self, times: Floats, choices: Mapping[str, Any]) -> bytes:
        bounds = ",".join(np.format_float_positional(edge, trim="-") for edge in choices["bounds"])
        parameters = {**choices, "bounds": bounds, "times": to_iso_texts(times)}
        with self.connection.download(f"datasets/{self.dataset}/export/netcdf/", **parameters) as file:
            return file.read()

    def on_terrain(self, terrain: Mosaic, span: Span, progress: Progress) -> LocalSource:
        """Download the results to make the maps here, since the site does not have the user's terrain."""
        return LocalSource.of_files(self.run_files(span, progress)).on_terrain(terrain, span, progress)

    def run_files(self, span: Span, progress: Progress) -> list[RunFile]:
        runs = self.overview(span)["runs"]
        files = []
        for number, run in enumerate(runs):
            progress("Downloading the results", number / len(runs))
            files.append(RunFile(run["id"], run["pinned"], self.connection.download(f"runs/{run['id']}/result/")))
        return files

    def _get(self, route: str, span: Span, **more: Any) -> Any:
        return self.connection.get(
            f"datasets/{self.dataset}/{route}/",
            start=None if span.start is None else to_iso(span.start),
            end=None if span.end is None else to_iso(span.end),
            step=None if span.step_s is None else round(span.step_s / 60),
            **more,
        )

    def _zenith_pages(
        self, span: Span, stations: Sequence[str] | None, progress: Progress
    ) -> list[pd.DataFrame] | None:
        """Read all pages. Returns None if the number of rows changes meanwhile, since the pages then do not fit."""
        pages: list[pd.DataFrame] = []
        count = None
        while True:
            page = self._get("zenith", span, station=stations, page=len(pages) + 1, page_size=_PAGE_ROWS)
            if count not in (None, page["count"]):
                return None
            count = page["count"]

            table = pd.DataFrame(page["results"])
            pages.append(table.assign(time=gps_times(table["time"])) if count else table)
            if not page["next"]:
                return pages
            progress("Reading the delays", sum(map(len, pages)) / count)


def _no_dataset(connection: Connection) -> InputError:
    datasets = connection.get("datasets/")["results"]
    choices = listed(f"{connection.site}/datasets/{row['id']}/ ({quoted(row['name'])})" for row in datasets)
    remedy = f"Give that of a dataset. You may read {choices}." if datasets else "Give that of a dataset, and a token."
    return InputError("This is the address of a whole site.", remedy)
