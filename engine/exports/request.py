"""What an export is made from."""

from dataclasses import dataclass

from engine.formats.document import SIMULATED
from engine.geodesy.terrain import Terrain
from engine.pipeline.maps import Grid
from engine.pipeline.result import Result
from engine.prediction.anchors import ANCHORS


@dataclass
class Request:
    """All but the result concern maps only."""

    result: Result
    #: By default netCDF takes all times, and the others the middle one.
    time: float | None = None
    height: float | None = None
    cells: int = 100
    bounds: tuple[float, float, float, float] | None = None
    terrain: Terrain | None = None

    @property
    def grid(self) -> Grid:
        return Grid.over(self.result, self.cells, self.height, self.terrain, self.bounds)

    @property
    def one_time(self) -> float:
        return self.result.middle if self.time is None else self.time

    @property
    def remarks(self) -> list[str]:
        """What every export says of itself, each under 60 characters."""
        summary = self.result.summary
        simulated = [SIMULATED] if summary["simulated"] else []
        return [
            f"TropNet {summary['engine_version']}",
            *simulated,
            *(f"Anchor: {ANCHORS[a]}" for a in dict.fromkeys(summary["window_anchors"])),
        ]
