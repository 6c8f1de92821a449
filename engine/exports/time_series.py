"""The stations' zenith delays as CF time series in netCDF: each quantity has the shape (stations, times).

This is the orthogonal multidimensional array of the CF conventions 1.8, appendix H.2.1. It is written in blocks of
time, so any span needs little memory.
"""

import io
from typing import IO, Any

import numpy as np

from engine.core.arrays import Floats, Texts
from engine.core.errors import InputError
from engine.exports import cf
from engine.exports.hdf5 import guarded
from engine.exports.request import Progress, Request
from engine.exports.tables import quantities
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import gps_to_utc, to_iso, utc_to_gps
from engine.pipeline.round_times import ROUNDING_S, whole_minutes
from engine.prediction.stations import DOWNWEIGHTED, StationSeries

#: A block has about this many values of each quantity, and at most this many times.
_VALUES_IN_BLOCK = 30_000
_MOST_TIMES_IN_BLOCK = 500
_DIMENSIONS = ("station", "time")
_COORDINATES = "time latitude longitude height station_name"


def check_netcdf(request: Request) -> None:
    """Raise InputError if the span holds none of the file's times, which are a run's epochs after rounding."""
    has_times = len(_times_with_data(request)) > 0
    if request.asked_times or not has_times:
        request.check_span()
    if not has_times:
        raise InputError("The span holds no whole minute that has data.", "Give a longer span.")


def netcdf(request: Request) -> bytes:
    buffer = io.BytesIO()
    stream_netcdf(request, buffer, lambda *_: None)
    return buffer.getvalue()


def stream_netcdf(request: Request, target: IO[bytes], progress: Progress) -> None:
    """Write the file. Its times are whole minutes of UTC, also those of a run."""
    check_netcdf(request)
    with_data = _times_with_data(request)
    times = _without_breaks(with_data, request.step_s) if request.step_s else with_data
    has_data = np.isin(times, with_data)

    stations = sorted(request.result.summary["stations"], key=lambda row: row["name"])
    names = np.array([row["name"] for row in stations])
    position = np.array([[row[axis] for axis in "xyz"] for row in stations])  # (stations, 3)
    times_in_block = int(np.clip(_VALUES_IN_BLOCK // len(names), 1, min(_MOST_TIMES_IN_BLOCK, len(times))))

    with guarded(target) as sink, cf.new_file(sink) as file:
        cf.describe_file(file, request, "Tropospheric zenith delay and water vapour at GNSS stations")
        cf.describe(file, featureType="timeSeries")
        cf.write_times(file, request, times, has_data)
        variables = _create_variables(file, names, times_in_block)

        for first in range(0, len(times), times_in_block):
            block = slice(first, min(first + times_in_block, len(times)))
            progress(f"From {to_iso(times[first])}", first / len(times))
            series = request.result.series_at(times[block][has_data[block]])
            if not len(series):
                continue

            station = names.searchsorted(series.station)
            position[station] = series.position  # the rows come by time, so each station's last one stays
            for name, values in _columns(series).items():
                fill = cf.NO_NUMBER if name == "flag" else np.nan
                table = np.full((len(names), len(times[block])), fill, variables[name].dtype)
                table[station, times[block].searchsorted(series.time)] = values
                variables[name][:, block] = table
            sink.check()

        _write_places(file, position)


def _times_with_data(request: Request) -> Floats:
    """List the round times of the span, outside the gaps of the whole network."""
    if request.step_s:
        return request.span_times

    # An epoch of a run belongs to the span if its whole minute does.
    start = -np.inf if request.start is None else request.start
    end = np.inf if request.end is None else request.end
    times = np.unique(whole_minutes(request.result.times(start - ROUNDING_S, end + ROUNDING_S)))
    return times[(times >= start) & (times <= end)]


def _without_breaks(times: Floats, step_s: float) -> Floats:
    """Put the steps that lie in gaps back among some multiples of a step, so that the axis is even."""
    first, last = np.rint(gps_to_utc(times[[0, -1]]) / step_s)
    return utc_to_gps(step_s * np.arange(first, last + 1))


def _columns(series: StationSeries) -> dict[str, Any]:
    """Give each variable's values. It has the name of the table's column, without the unit."""
    columns = {name.rpartition("_")[0]: values for name, values in quantities(series).items()}
    return columns | {"flag": series.downweighted}


def _create_variables(file: Any, names: Texts, times_in_block: int) -> dict[str, Any]:
    """Write the stations' names, and return the empty variables of the quantities and the flag."""
    import h5py

    file.dimensions["station"] = len(names)

    # CF wants numbers in a variable that has its dimension's name.
    station = file.create_variable("station_name", ("station",), h5py.string_dtype(), data=names.astype(object))
    cf.describe(station, long_name="Name of the station", cf_role="timeseries_id")

    chunks = (len(names), times_in_block)
    measured = [name for name in _columns(StationSeries.none()) if name != "flag"]
    variables = cf.create_quantities(file, measured, _DIMENSIONS, chunks, flag="flag")

    flag = file.create_variable("flag", _DIMENSIONS, "i1", fillvalue=cf.NO_NUMBER, chunks=chunks, compression="gzip")
    cf.describe_flags(flag, "Whether the value was weighted down as an outlier", ["good", DOWNWEIGHTED])
    variables["flag"] = flag

    for variable in variables.values():
        cf.describe(variable, coordinates=_COORDINATES)
    return variables


def _write_places(file: Any, position: Floats) -> None:
    latitude, longitude, height = to_geodetic(position)
    places = {"latitude": np.degrees(latitude), "longitude": np.degrees(longitude), "height": height}
    for name, values in places.items():
        variable = file.create_variable(name, ("station",), data=values)
        cf.describe(variable, **cf.COORDINATES[name], comment="Of the antenna, at the station's last value in the file")
