"""The request that an export is made from."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InputError, listed
from engine.exports.verdicts.outside import Outside, outside_network, places_in
from engine.formats.document import SIMULATED
from engine.formats.scenes.geometry import Geometry
from engine.geodesy.boxes import METRES_PER_DEG, Box
from engine.geodesy.epsg import system_of
from engine.geodesy.map_grid import MapGrid
from engine.geodesy.terrain import Mosaic, Terrain
from engine.geodesy.time import to_iso
from engine.gnss.equipment import Equipment
from engine.pipeline.maps import Grid
from engine.pipeline.result import OutsideRunError, Result, check_span, data_around
from engine.prediction.anchors import ANCHORS
from engine.prediction.model_field import UNTESTED
from engine.prediction.stations import StationSeries

#: Called with what is being written, and the share of the work that is done.
Progress = Callable[[str, float], None]
#: The limits of `pixel_m`, for the command, the API and the form.
LEAST_PIXEL_M = 1
MOST_PIXEL_M = 1_000_000


class Fill(Protocol):
    """The weather models that stand in at the dates of a stack that have no GNSS."""

    def covers(self, time: float) -> bool:
        """Tell whether a weather model holds the scene at this time."""

    def result_at(self, time: float) -> Result:
        """Make the result of the weather model alone, for a time that it covers."""

    def span(self) -> tuple[float, float] | None:
        """Give the first and the last time of the weather models; None if there are none."""


@dataclass
class Request:
    """A result to export, and the export's options. Those of the maps are as in `Grid.over`."""

    result: Result
    #: The map's time in GPS seconds. By default netCDF takes all times, and the other formats the middle one.
    time: float | None = None
    height: float | None = None
    cells: int = 100
    bounds: tuple[float, float, float, float] | None = None
    terrain: Terrain | Mosaic | None = None
    surface: str | None = None
    pixel_m: float | None = None
    #: Several times in place of `time`, for the formats that hold several maps.
    times: Sequence[float] = ()
    #: Ellipsoidal heights in metres. In netCDF they replace the one surface with a third axis.
    heights: Sequence[float] = ()
    #: The providers of the terrain. The result names those of the run's files.
    terrain_credits: Sequence[str] = ()
    #: The span of a table or a cube in GPS seconds, with both ends included. By default it is all that there is.
    start: float | None = None
    end: float | None = None
    #: With a step, the times are its multiples in UTC, and not the epochs.
    step_s: float | None = None
    #: For COST-716 and SINEX_TRO: the analysis centre's code, of three or four letters or digits.
    centre: str = "TRN"
    #: Whether these files claim to be operational.
    operational: bool = False
    #: Each station's receivers and antennas in order of time, by its name in the result.
    equipment: Mapping[str, Sequence[Equipment]] = field(default_factory=dict)
    #: Whether SINEX_TRO also holds the observed slant delays.
    slants: bool = False
    #: For the stations' coordinates: a coordinate reference system, and a decimal year to move them to.
    #: For `insar-stack`, the system is the grid's projection.
    crs: str = ""
    epoch: float | None = None
    #: For the dates of an InSAR stack that have no GNSS: what fills them, and whether the rest may be left out.
    fill: Fill | None = None
    skip_missing: bool = False
    #: The REF_DATE of MintPy's time series as YYYYMMDD, if the times come from one.
    reference_date: str | None = None
    #: For `insar-delay`: the scene's geometry, and the choices of `Geometry.overridden`.
    like: Geometry | None = None
    incidence: float | None = None
    heading: float | None = None
    heights_above: str | None = None
    #: For GeoTIFF and netCDF: a layer of `SHOWN_LAYERS`, which comes first, before the format's usual ones.
    layer: str | None = None

    def with_layer(self, usual: Iterable[str]) -> list[str]:
        """List a format's layers: the one that is asked for, and then its usual ones."""
        return list(dict.fromkeys([self.layer, *usual] if self.layer else usual))

    @property
    def has_forecast(self) -> bool:
        """Whether any time that is asked for lies past the data. Only a result from `with_forecast` allows that."""
        return bool(self.result.is_forecast(np.array(self.asked_times)).any())

    @cached_property
    def geometry(self) -> Geometry:
        """The pixels of an InSAR scene: those of `like`, or else a grid over the box."""
        if self.like:
            return self.like.overridden(self.incidence, self.heading, self.heights_above)
        if not self._is_projected:
            return Geometry(MapGrid.filling(self.box, *self.shape))

        pixel_m = self.pixel_m or self.box.sides_deg.max() * METRES_PER_DEG / self.cells
        return Geometry(MapGrid.covering(self.box, self.crs, pixel_m))

    @property
    def _is_projected(self) -> bool:
        return bool(self.crs and system_of(self.crs).projected)

    @property
    def box(self) -> Box:
        if self.like:
            return self.like.box
        return Box.of(self.bounds or self.result.summary["bounds"].values())

    @cached_property
    def outside(self) -> Outside | None:
        """How far the bounds lie outside the network. It is None if they are inside, as the default frame is."""
        return outside_network(self.result, places_in(self.box)) if self.bounds or self.like else None

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of each map."""
        if self.like or self._is_projected:
            return self.geometry.shape
        return self.box.shape_at(self.pixel_m) if self.pixel_m else self.box.shape(self.cells)

    @property
    def grid(self) -> Grid:
        return Grid.over(
            self.result,
            cells=self.cells,
            height=self.height,
            terrain=self.terrain,
            bounds=self.bounds,
            surface=self.surface,
            pixel_m=self.pixel_m,
        )

    @property
    def asked_times(self) -> list[float]:
        """The times in `time` and `times`, sorted; empty if neither is given."""
        single = [] if self.time is None else [self.time]
        return sorted({*single, *self.times})

    @property
    def one_time(self) -> float:
        return (self.asked_times or [self.result.default_time])[0]

    @property
    def has_span(self) -> bool:
        return (self.start, self.end, self.step_s) != (None, None, None)

    @property
    def span_times(self) -> Floats:
        """The times of a table or a cube."""
        return self.result.times(self.start, self.end, self.step_s)

    def series_chunks(self) -> Iterator[StationSeries]:
        """Yield the stations' zenith delays over the span, in chunks of consecutive times."""
        return self.result.series_chunks(self.start, self.end, self.step_s)

    def run_at(self, time: float) -> int:
        """Give the id of the run that answers for a time, which is 0 for a result outside a site."""
        return int(self.result.runs(np.array([time]))[0])

    @property
    def remarks(self) -> list[str]:
        """The provenance lines that every export carries. Only a provider's credit may be over 60 characters."""
        return self.remarks_with(self.result.summary["window_anchors"], self.result.backgrounds(self.result.epochs))

    def remarks_with(self, anchors: Iterable[str], backgrounds: Iterable[str]) -> list[str]:
        """Write those lines for an export that used only these anchors and backgrounds."""
        summary = self.result.summary
        simulated = [SIMULATED] if summary["simulated"] else []
        return [
            f"TropNet {summary['engine_version']}",
            *simulated,
            *(["A live solution, from the past alone"] if "live" in summary else []),
            *(["From a weather model alone: nothing tested it"] if UNTESTED in summary["warnings"] else []),
            *([f"A forecast: the last data are of {to_iso(self.result.epochs[-1])}"] if self.has_forecast else []),
            *(f"Anchor: {ANCHORS[a]}" for a in dict.fromkeys(anchors)),
            *(f"Background: {name}" for name in dict.fromkeys(backgrounds)),
            *(f"Data: {credit}" for credit in self.credits),
        ]

    @property
    def credits(self) -> list[str]:
        """The providers of the data that were downloaded for the run and the terrain."""
        return [*self.result.summary.get("credits", []), *self.terrain_credits]

    def check_times(self) -> None:
        """Raise OutsideRunError if the run has no data for any asked time, naming all such times."""
        times = np.array(self.asked_times)
        missing = times[~self.result.covers(times)] if len(times) else times
        if len(missing):
            raise OutsideRunError(
                f"The {self.result.noun} has no data for {listed(map(to_iso, missing))}.",
                data_around(self.result, missing[0]),
            )

    def check_span(self) -> None:
        """Raise InputError if the span is given together with single times, or holds no time."""
        if self.has_span and self.asked_times:
            raise InputError("Single times and a span do not go together.", "Give the times, or start, end and step.")
        check_span(self.result, self.start, self.end, self.step_s)
