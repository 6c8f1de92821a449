"""A `cube` query as the netCDF export, on the query's own axes and with only its parameters."""

import tempfile
from collections.abc import Collection
from dataclasses import dataclass
from typing import IO

from django.http import FileResponse

from engine.core.checkpoints import checkpoint
from engine.exports import Request, cf
from engine.exports.hdf5 import guarded
from engine.pipeline.maps import Grid
from webapp.api.edr.cubes import Axes
from webapp.api.edr.sampling import Selection, grid_on
from webapp.api.exports import attachment
from webapp.runs.exporting import Download, write_download
from webapp.runs.terrain import mosaic_of
from webapp.sources import archives

#: A copy takes about this many values at a time.
_VALUES_AT_ONCE = 1_000_000


@dataclass(kw_only=True)
class _CubeRequest(Request):
    """An export whose grid is given by its axes, and not by a box and a count of cells."""

    axes: Axes

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.axes.latitude), len(self.axes.longitude)

    @property
    def grid(self) -> Grid:
        return grid_on(self.axes.latitude, self.axes.longitude, self.height, self.terrain)


def as_netcdf(selection: Selection, axes: Axes, names: Collection[str]) -> FileResponse:
    record = selection.record
    request = _CubeRequest(record.result, times=selection.times.tolist(), axes=axes)
    if axes.heights_m is None:
        request.terrain = mosaic_of(record.dataset)
        request.terrain_credits = archives.credits(record.dataset, role="tile")
    else:
        request.heights = axes.heights_m.tolist()

    def write(target: IO[bytes]) -> Download:
        with tempfile.TemporaryFile() as whole:
            download = write_download(record, "netcdf", request, whole, checkpoint)
            _copy_with_layers(whole, target, names)
        return download

    return attachment(write)


def _copy_with_layers(source: IO[bytes], target: IO[bytes], names: Collection[str]) -> None:
    """Copy a cube with only the layers of these names. Its coordinates, runs, anchors and support all stay."""
    import h5netcdf  # on demand, as it is slow to load

    with h5netcdf.File(source, "r") as whole, guarded(target) as sink, cf.new_file(sink) as part:
        cf.describe(part, **whole.attrs)
        part.dimensions = {name: dimension.size for name, dimension in whole.dimensions.items()}

        for name, variable in whole.variables.items():
            is_layer = variable.ndim > 2
            if not is_layer:
                copy = part.create_variable(name, variable.dimensions, data=variable[...])
                cf.describe(copy, **variable.attrs)

        for name in names:
            layer = whole[name]
            copy = cf.create_quantities(part, [name], layer.dimensions, layer.chunks)[name]
            if f"{name}_sigma" not in names:
                copy.attrs.pop("ancillary_variables", None)

            times_at_once = max(_VALUES_AT_ONCE // layer[0].size, 1)
            for first in range(0, len(layer), times_at_once):
                block = slice(first, min(first + times_at_once, len(layer)))
                copy[block] = layer[block]
                sink.check()
