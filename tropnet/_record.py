"""The record as a Python user sees it: tables, maps and figures, by place and time."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from engine.core.arrays import Floats
from engine.core.errors import InputError, counted
from engine.core.whole_file import replacing
from engine.exports.answers import STATION_NUMBERS, UNANSWERED_WARNING
from tropnet import _grids, _plots
from tropnet._display import Description
from tropnet._local import is_run_file, read_terrain, run_file_name
from tropnet._points import answer_table, asked_points, faults_of
from tropnet._progress import ProgressChoice, progress_of, warn
from tropnet._source import Row, Source
from tropnet._times import Span, Step, Time, Times, gps_times, utc_index

if TYPE_CHECKING:
    import xarray as xr
    from plotly.graph_objects import Figure

#: Points are predicted in parts of this size, which any site takes, and each of which moves the progress.
_POINTS_AT_ONCE = 5000
_PLACE = ["latitude", "longitude", "height"]


class Record:
    """A network's best result for each time. `tropnet.process` and `tropnet.open` give one.

    A time is an ISO 8601 text, a datetime or a NumPy datetime64, and is in UTC if it has no zone. `start` and `end`
    are both included. With a `step`, in minutes or as "1h", the times are its multiples in UTC.

    A site's record follows the site: each call is answered from the dataset as it is then.

    >>> import tropnet
    >>> record = tropnet.open("result.npz")
    >>> record.zenith(station="S001", step="1h").time.dt.hour.tolist()
    [10, 11, 12]
    >>> record.grid(times="2024-04-13T11:00", cells=8).pwv.dims
    ('time', 'latitude', 'longitude')
    """

    def __init__(self, source: Source, progress: ProgressChoice = True) -> None:
        self._source = source
        self._progress = progress

    @property
    def url(self) -> str | None:
        """The address of the dataset's page, if it is on a site."""
        return self._source.url

    @property
    def start(self) -> pd.Timestamp:
        """The first epoch."""
        return pd.Timestamp(self._overview["start"])

    @property
    def end(self) -> pd.Timestamp:
        """The last epoch."""
        return pd.Timestamp(self._overview["end"])

    @property
    def simulated(self) -> bool:
        """Whether any of the data are simulated."""
        return bool(self._overview["simulated"])

    @property
    def stations(self) -> pd.DataFrame:
        """Each station's latitude, longitude and height, by its name."""
        return _stations(self._overview)

    @property
    def verdict(self) -> list[str]:
        """Sentences that say how good the delays are, and how that was tested."""
        return list(self.scores()["verdict"])

    @property
    def warnings(self) -> list[str]:
        """The runs' messages on what changes the result or needs an action."""
        notes = set(self.notes)
        return [warning for warning in self._overview["warnings"] if warning not in notes]

    @property
    def notes(self) -> list[str]:
        """The runs' other messages, such as those on an unused column or one unhealthy satellite."""
        return list(self._overview["notes"])

    def scores(self, start: Time | None = None, end: Time | None = None) -> dict[str, Any]:
        """Give the `verdict` of a span with the figures behind it: `validation`, and those of `stations` and `days`."""
        return self._source.scores(Span.of(start, end))

    def zenith(
        self,
        station: str | Sequence[str] | None = None,
        *,
        start: Time | None = None,
        end: Time | None = None,
        step: Step | None = None,
    ) -> pd.DataFrame:
        """Give the stations' own zenith delays and water vapour: one row for each station and time, in order of time.

        Args:
            station: One name or several. By default all stations.
            start: By default the first epoch.
            end: By default the last epoch.
            step: By default the times are the record's epochs.
        """
        span = Span.of(start, end, step)
        names = None if station is None else list(dict.fromkeys(map(str, np.ravel(station))))
        if names == []:
            raise InputError("The list of stations is empty.", "Give a name, or None for all stations.")

        with progress_of(self._progress) as show:
            rows = self._source.zenith(span, names, show)
        if rows.empty:
            warn([f"The record has no such rows. Its data are from {self.start} to {self.end}."])

        types = {"station": object, "time": float, **dict.fromkeys(STATION_NUMBERS, float), "flag": object, "run": int}
        table = rows.reindex(columns=list(types)).astype(types)
        table["time"] = utc_index(table["time"].to_numpy())

        overview = self._source.overview(span)
        places = _stations(overview).reindex(table["station"])
        return table.assign(**{name: places[name].to_numpy() for name in _PLACE}, simulated=overview["simulated"])

    def at(
        self,
        latitude: ArrayLike,
        longitude: ArrayLike,
        height: ArrayLike,
        time: Times = None,
        *,
        start: Time | None = None,
        end: Time | None = None,
        step: Step | None = None,
        satellite: str | Sequence[str] | None = None,
        azimuth: ArrayLike | None = None,
        elevation: ArrayLike | None = None,
        forecast: bool = False,
        partial: bool = False,
    ) -> pd.DataFrame:
        """Predict the delay and the water vapour, with their sigmas, at points. There is one row for each, in order.

        Each of a point's values is one for all points, or one for each.

        Args:
            latitude: In degrees.
            longitude: In degrees.
            height: In metres above the ellipsoid.
            time: With none, each place gets its series from `start` to `end`, at the record's epochs or at a `step`.
            satellite: For a slant delay, as "G05".
            azimuth: For a slant delay with no satellite: in degrees clockwise from north.
            elevation: With the azimuth, in degrees.
            forecast: Whether to answer also for the six hours after the last data.
            partial: Whether a point that is impossible, or at a time with no data, gives NaN and a `reason`.
        """
        asked = asked_points(
            self._times(time, Span.of(start, end, step)),
            is_series=time is None,
            latitude=latitude,
            longitude=longitude,
            height=height,
            satellite=satellite,
            azimuth=azimuth,
            elevation=elevation,
        )

        faults = faults_of(asked, partial)
        valid = asked[pd.isna(faults)]

        parts = []
        with progress_of(self._progress) as show:
            for first in range(0, len(valid), _POINTS_AT_ONCE):
                show("Predicting", first / len(valid))
                parts.append(self._source.predict(valid[first : first + _POINTS_AT_ONCE], forecast, partial))

        answers = (row for part in parts for row in part.rows)
        rows = [{"reason": fault} if fault else next(answers) for fault in faults]
        table = answer_table(asked, rows, any(part.simulated for part in parts), partial)

        sentences = [sentence for part in parts for sentence in part.warnings]
        warn(sentences if len(valid) == len(asked) else [*sentences, UNANSWERED_WARNING])
        if outside := int(table["extrapolated"].sum()):
            cause = f"The answer is extrapolated at {counted(outside, 'point')}, outside the network or far from its"
            warn([f"{cause} heights. If you did not expect that, check that the latitude comes first."])
        return table

    def grid(
        self,
        bounds: Sequence[float] | None = None,
        times: Times = None,
        *,
        start: Time | None = None,
        end: Time | None = None,
        step: Step | None = None,
        cells: int = 100,
        pixel_m: float | None = None,
        height: ArrayLike | None = None,
        terrain: str | Path | Sequence[str | Path] | None = None,
    ) -> "xr.Dataset":
        """Make maps by time, latitude and longitude: zwd, ztd, pwv, their sigmas and more, with CF's attributes.

        They lie on the ground, unless a height is given. The attribute `surface` says where the heights come from.

        Args:
            bounds: West, east, south and north, in degrees. By default they frame the network.
            times: One time or several. With none, they are those from `start` to `end`, at the epochs or at a `step`.
            cells: The number of cells along the longer side.
            pixel_m: The size of a cell in metres, in place of `cells`.
            height: That of a level surface in metres above the ellipsoid; or several, which make one more axis.
            terrain: The path of an elevation model, or of a folder of them. By default the ground is any that was
                processed with the data, and else the bundled terrain, whose cells are 9 km wide.
        """
        if height is not None and terrain is not None:
            raise InputError("A map lies either on the terrain or at a height.", "Leave one of the two out.")
        map_times = np.unique(self._times(times, Span.of(start, end, step)))
        span = Span(map_times[0], map_times[-1])
        frame = self._source.overview(span)["bounds"] if bounds is None else bounds
        choices = _grids.grid_choices(frame, cells, pixel_m, height)

        with progress_of(self._progress) as show:
            source = self._source
            if terrain is not None:
                source = source.on_terrain(read_terrain(terrain, show), span, show)
            maps = _grids.maps(source, map_times, choices, show)

        if bounds is not None and (maps["support"] > 0).mean() < 0.5:
            warn(["The map lies mostly outside the network. Check that the bounds are west, east, south and north."])
        return maps

    def plot_map(
        self,
        layer: str = "zwd",
        time: Time | None = None,
        *,
        bounds: Sequence[float] | None = None,
        cells: int = 150,
        height: float | None = None,
        terrain: str | Path | Sequence[str | Path] | None = None,
    ) -> "Figure":
        """Plot one layer of `grid` at one time, by default the last, as a Plotly figure in millimetres."""
        _plots.check_layer(layer, _plots.MAP_LAYERS)
        if np.asarray(time).size > 1 or np.asarray(height).ndim:
            raise InputError("A plot has one time and one surface.", "For several, use `grid`.")

        moment = self.end if time is None else time
        maps = self.grid(bounds, moment, cells=cells, height=height, terrain=terrain)
        overview = self._source.overview(Span.of(moment, moment))
        return _plots.map_figure(maps, layer, _stations(overview), overview["simulated"])

    def plot_series(
        self,
        latitude: float | None = None,
        longitude: float | None = None,
        height: float | None = None,
        *,
        station: str | Sequence[str] | None = None,
        layer: str = "zwd",
        start: Time | None = None,
        end: Time | None = None,
        step: Step | None = None,
    ) -> "Figure":
        """Plot zwd, ztd or pwv through time with its 95 % band, as a Plotly figure in millimetres.

        Give a place for the prediction there, or one or more stations for their own values, or both.
        """
        _plots.check_layer(layer, _plots.SERIES_LAYERS)
        place: list[Any] = [value for value in (latitude, longitude, height) if value is not None]
        if len(place) != 3 and (place or station is None):
            raise InputError("The series has no place.", "Give latitude, longitude and height, or a station.")
        if any(np.size(value) != 1 for value in place):
            raise InputError("A plot has one place besides its stations.", "For several, use `at`.")

        span = Span.of(start, end, step)
        times, after_gap = self._source.times(span)
        series = {}
        if place:
            table = self.at(*place, start=start, end=end, step=step)
            series["{:g}° N, {:g}° E, {:,.0f} m".format(*table[_PLACE].iloc[0])] = table
        if station is not None:
            series |= dict(iter(self.zenith(station, start=start, end=end, step=step).groupby("station")))

        # A time with no value breaks the line. One is put into each gap, a second before its end.
        index = utc_index(np.union1d(times, times[after_gap] - 1))
        broken = {name: table.set_index("time").reindex(index) for name, table in series.items()}
        return _plots.series_figure(broken, layer, self._source.overview(span)["simulated"])

    def save(self, path: str | Path) -> None:
        """Save the record, or download it from its site, so that `tropnet.open` can open it with no need of the inputs.

        A path that ends in .npz takes the result of one run. One with no suffix is a folder, with a file for each.
        """
        path = Path(path).expanduser()
        if path.suffix not in ("", ".npz") and not path.is_dir():
            remedy = "For netCDF or CSV, call `grid().to_netcdf` or `zenith().to_csv`."
            raise InputError("A record is saved as a .npz file, or as a folder.", remedy, file=str(path))
        with progress_of(self._progress) as show:
            files = self._source.run_files(Span(), show)

        if path.suffix != ".npz":
            path.mkdir(parents=True, exist_ok=True)
            targets = [path / run_file_name(file) for file in files]
            if any(is_run_file(old) and old not in targets for old in path.iterdir()):
                cause = "The folder holds other runs, which would become part of this record."
                raise InputError(cause, "Give a new folder, or remove them.", file=str(path))
        elif len(files) == 1:
            targets = [path]
        else:
            raise InputError(f"The record has {len(files):,} runs, and a file holds one.", "Give a folder.")

        for (_, _, file), target in zip(files, targets, strict=True):
            with file, replacing(target) as saved:
                file.seek(0)
                shutil.copyfileobj(file, saved)

    def __repr__(self) -> str:
        return self._description.as_text()

    def _repr_html_(self) -> str:
        return self._description.as_html()

    @property
    def _overview(self) -> Row:
        return self._source.overview(Span())

    @property
    def _description(self) -> Description:
        try:
            return Description.of(self._overview, self.verdict, self.url)
        except (InputError, ConnectionError) as error:  # as for a dataset that has not been run yet
            return Description(f"Record at {self.url}", [str(error)], [])

    def _times(self, given: Times, span: Span) -> Floats:
        """Convert the times that are given, or else list those of the span."""
        if given is None:
            times, _ = self._source.times(span)
            return times
        if span != Span():
            raise InputError("Single times and a span do not go together.", "Give the times, or start, end and step.")
        return gps_times(given)


def _stations(overview: Row) -> pd.DataFrame:
    return pd.DataFrame(overview["stations"]).set_index("name").rename_axis("station")
