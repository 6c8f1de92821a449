"""The delay on a grid of latitude and longitude: on the ground, or on a level surface."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from engine.atmosphere.background import INSIDE
from engine.atmosphere.humidity import delay_per_water, mean_temperature_k
from engine.core.arrays import Floats
from engine.core.checkpoints import announce
from engine.core.errors import InputError, listed, quoted
from engine.core.threads import in_threads, thread_count
from engine.geodesy.boxes import Box
from engine.geodesy.frames import to_cartesian
from engine.geodesy.geoid import undulation
from engine.geodesy.ground import Ground
from engine.geodesy.lattice import LOWEST_M
from engine.geodesy.terrain import Mosaic, Terrain
from engine.gnss.points import Moment, Points, gps_time
from engine.pipeline.result import Result
from engine.prediction.field import Field, Prediction
from engine.rtk.masters import unhealthy_stations
from engine.rtk.outlook import LIKELY_M, POSSIBLE_M, look_out

MOST_CELLS = 1_000_000
#: A map with less of its area inside the network probably has its bounds in the wrong order.
LEAST_SHARE_IN_NETWORK = 0.1
SURFACES = ("terrain", "level")
_CELLS_AT_ONCE = 20_000
#: Fewer cells are not worth a thread of their own.
_FEWEST_CELLS_SHARED = 2000
#: A place's mean is taken over all of a run's epochs, or over this many of them, evenly spread.
_EPOCHS_IN_MEAN = 32
#: The layers that exports hold: the title of each, and the field of a prediction that it is.
LAYERS = {
    "zwd": ("Zenith wet delay", "zwd_m"),
    "ztd": ("Zenith total delay", "ztd_m"),
    "pwv": ("Precipitable water", "pwv_m"),
    "residual": ("Delay beyond the model", "residual_m"),
    "zwd_sigma": ("Sigma of the wet delay", "zwd_sigma_m"),
    "ztd_sigma": ("Sigma of the total delay", "ztd_sigma_m"),
}


@dataclass
class Grid:
    """The cells of a map, and the height of each. Make one with `Grid.over`."""

    #: The centres of the cells in degrees, both ascending. Longitudes run on past 180 where they must.
    latitude: Floats
    longitude: Floats
    #: Ellipsoidal, in metres, shape (latitudes, longitudes).
    height: Floats
    #: A description of where the heights come from.
    surface: str
    #: For a grid that lies on the ground: the heights above sea level, and the source of each.
    ground: Ground | None = field(default=None, repr=False)

    @classmethod
    def over(
        cls,
        result: Result,
        cells: int = 80,
        height: float | None = None,
        terrain: Terrain | Mosaic | None = None,
        bounds: tuple[float, float, float, float] | None = None,
        surface: str | None = None,
        pixel_m: float | None = None,
    ) -> "Grid":
        """Make a grid of nearly square cells over the network, or over `bounds`: west, east, south, north in degrees.

        There are `cells` of them along the longer side, unless `pixel_m` gives their size.

        With `surface="terrain"` they lie on the ground: on `terrain` where that has a height, and on the
        bundled terrain elsewhere. With `surface="level"` they lie at `height` above the ellipsoid, which is
        by default the stations' median. With no `surface` it is level if there is a height or no terrain.

        >>> from engine import Grid, Result
        >>> result = Result.load("result.npz")
        >>> Grid.over(result, cells=20, height=1500).surface
        '1,500 m above the ellipsoid'
        >>> alps = Grid.over(result, bounds=(10, 12, 46.5, 48.5), pixel_m=10_000, surface="terrain")
        >>> alps.height.shape
        (22, 15)
        >>> bool(alps.height.max() > 2000)
        True
        """
        box = Box.of(bounds or result.summary["bounds"].values())
        rows, columns = box.shape_at(pixel_m) if pixel_m else box.shape(cells)
        check_size(rows, columns)
        latitude, longitude = box.centres(rows, columns)

        if not lies_on_ground(surface, height, has_terrain=terrain is not None):
            level_m = float(result.summary["map_height"] if height is None else height)
            heights_m = np.full((rows, columns), level_m)
            return cls(latitude, longitude, heights_m, f"{level_m:,.0f} m above the ellipsoid")

        ground = Ground.on_grid(latitude, longitude, terrain)
        geoid_m = undulation(np.radians(latitude)[:, None], np.radians(longitude))
        return cls(latitude, longitude, (ground.heights_m + geoid_m).clip(LOWEST_M), ground.description, ground)

    @cached_property
    def positions(self) -> Floats:
        """The cells' Earth-fixed positions, shape (cells, 3), row by row from the south."""
        latitude, longitude = np.radians(np.meshgrid(self.latitude, self.longitude, indexing="ij"))
        return to_cartesian(latitude, longitude, self.height).reshape(-1, 3)


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"The grid would have {rows * columns:,} cells.",
            f"Ask for at most {MOST_CELLS:,}. Only the export insar-stack takes more.",
        )


def lies_on_ground(surface: str | None, height: float | None, has_terrain: bool) -> bool:
    """Tell whether the user's choices put the grid on the terrain, by the rules of `Grid.over`."""
    if surface is None:
        return has_terrain and height is None
    if surface not in SURFACES:
        raise InputError(f"There is no surface {quoted(surface)}.", "Give terrain or level.")
    if surface == "terrain" and height is not None:
        raise InputError(
            "A map lies either on the terrain or at one height.", "Leave out the height, or ask for a level surface."
        )
    return surface == "terrain"


@dataclass
class Map:
    """The zenith delays on a grid at one time. Make one with `Map.of`, and take each layer by its name.

    >>> from engine import Grid, Map, Result
    >>> result = Result.load("result.npz")
    >>> grid = Grid.over(result, cells=12, surface="terrain")
    >>> drawn = Map.of(result, grid, "2024-04-13T11:00:00Z")
    >>> drawn["zwd"].shape == grid.height.shape
    True
    >>> bool((drawn["ztd"] > drawn["zwd"]).all())
    True
    """

    grid: Grid
    #: The map's time, in GPS seconds.
    time: float
    #: The kind of anchor that sets the absolute level.
    anchor: str
    #: Every quantity, with one row for each of the grid's positions.
    prediction: Prediction
    #: From 1 among the stations to 0 where the network knows nothing, in the grid's shape.
    support: Floats
    #: The run, for the layers that need more than one prediction.
    result: Result | None = field(default=None, repr=False)

    @classmethod
    def of(cls, source: Result | Field, grid: Grid, time: float | Moment) -> "Map":
        """Predict each cell at a time: GPS seconds, ISO 8601 or a datetime. Raises OutsideRunError outside the run."""
        if isinstance(time, str | datetime):
            time = gps_time(time)
        announce(grid.height.size)
        delay_field = source.field_at(time) if isinstance(source, Result) else source
        support = in_threads(delay_field.coverage.support, _bands(grid.positions))
        return cls(
            grid=grid,
            time=time,
            anchor=delay_field.anchor,
            prediction=predict_zenith(source, time, grid.positions),
            support=np.concatenate(support).reshape(grid.height.shape),
            result=source if isinstance(source, Result) else None,
        )

    def __getitem__(self, layer: str) -> Floats:
        """Get a layer of `SHOWN_LAYERS`, such as zwd, ztd, pwv, zwd_sigma or departure: in metres, south row first."""
        if layer == "pwv_sigma":
            values_m = self.prediction.pwv_sigma_m
        elif layer in LAYERS or self.result is None:
            values_m = getattr(self.prediction, LAYERS[layer][1])
        else:
            values_m = SHOWN_LAYERS[layer].at(self.result, self.time, self.grid.positions)
        return values_m.reshape(self.grid.height.shape)

    def mean_temperature_k(self) -> Floats:
        """Give the mean temperature that turned each cell's wet delay into water vapour; NaN where there is none."""
        pwv_m = self["pwv"]
        return mean_temperature_k(self["zwd"] / np.where(pwv_m > 0, pwv_m, np.nan))

    def weather_model_m(self) -> tuple[Floats, Floats]:
        """Give the weather model's total delay and water vapour, which are NaN wherever no model reaches."""
        shape = self.grid.height.shape
        if self.result is None:
            return np.full(shape, np.nan), np.full(shape, np.nan)
        ztd_m = weather_model_total_m(self.result, self.time, self.grid.positions).reshape(shape)

        # As at the stations, the model's total is split and converted just as that of GNSS is.
        wet_m = np.maximum(ztd_m - (self["ztd"] - self["zwd"]), 0)
        return ztd_m, wet_m / delay_per_water(self.mean_temperature_k())


def predict_zenith(source: Result | Field, time: float, positions: Floats) -> Prediction:
    """Predict zenith delays at many places at one time, in bands that run in parallel threads."""
    return Prediction.join(in_threads(lambda band: source.predict(Points.zenith(time, band)), _bands(positions)))


def _bands(positions: Floats) -> list[Floats]:
    """Split the positions into equally many bands for each thread, so that no thread waits for another."""
    threads = min(thread_count(), math.ceil(len(positions) / _FEWEST_CELLS_SHARED))
    rounds = math.ceil(len(positions) / (threads * _CELLS_AT_ONCE))
    return np.array_split(positions, threads * rounds)


class Layer(NamedTuple):
    """Something that a map can show. A row in `SHOWN_LAYERS` puts it on the page and in the API."""

    title: str
    #: One sentence, for a reader who does not know the title.
    meaning: str
    #: Chooses the colours: an amount, a difference on either side of zero, or an error.
    kind: Literal["amount", "difference", "sigma"]
    #: The values in metres, from the run, a time, and positions of shape (places, 3).
    at: Callable[[Result, float, Floats], Floats]
    #: Whether a run has this layer.
    is_offered: Callable[[Result], bool] = lambda _: True
    #: For a layer that is read by classes: the words for each, with the value in metres at which it begins.
    classes: tuple[tuple[float, str], ...] = ()
    #: Whether each place takes some tens of predictions, and not one.
    is_slow: bool = False


def _predicted(name: str, meaning: str, kind: Literal["amount", "difference", "sigma"]) -> Layer:
    title, column = LAYERS[name]
    return Layer(title, meaning, kind, lambda *asked: getattr(predict_zenith(*asked), column))


def epochs_in_mean(result: Result) -> Floats:
    """Choose the epochs of a run's mean: the middle one of each of some equal parts, or all of a short run."""
    epochs = np.unique(result.epochs)
    count = min(len(epochs), _EPOCHS_IN_MEAN)
    return epochs[((np.arange(count) + 0.5) * len(epochs) / count).astype(int)]


@lru_cache(maxsize=8)
def _mean_wet_delay(result: Result, positions: bytes) -> Floats:
    """Compute each position's mean wet delay over the run.

    It is cached, since every frame of an animation needs it. The positions come as bytes so that they are hashable.
    """
    places = np.frombuffer(positions).reshape(-1, 3)
    epochs = epochs_in_mean(result)
    total_m = np.zeros(len(places))
    for time in epochs:
        total_m += predict_zenith(result, time, places).zwd_m
    return total_m / len(epochs)


def _departure(result: Result, time: float, positions: Floats) -> Floats:
    mean_m = _mean_wet_delay(result, positions.astype(float).tobytes())
    return predict_zenith(result, time, positions).zwd_m - mean_m


def weather_model_total_m(result: Result, time: float, positions: Floats) -> Floats:
    """Give the weather model's own total delay, which is NaN wherever no model reaches."""
    delay_field = result.field_at(time)
    background = delay_field.model.background
    if background is None:
        return np.full(len(positions), np.nan)
    is_inside = background.weight(positions, np.full(len(positions), time)) >= INSIDE
    return np.where(is_inside, delay_field.background_m(positions, time), np.nan)


def _gnss_less_model(result: Result, time: float, positions: Floats) -> Floats:
    if not result.field_at(time).station_count:
        return np.full(len(positions), np.nan)
    return predict_zenith(result, time, positions).ztd_m - weather_model_total_m(result, time, positions)


def _left_for_a_rover(result: Result, time: float, positions: Floats) -> Floats:
    """Return the sigma of the delay that a virtual station leaves to a rover; NaN where none can serve."""
    session = result.rtk_at(time)
    if session is None:
        return np.full(len(positions), np.nan)

    outlook = look_out(result.field_at(time), session, positions, time, unhealthy_stations(result.summary))
    return np.where(outlook.chance == "none", np.nan, outlook.left_m)


SHOWN_LAYERS = {
    "zwd": _predicted("zwd", "What water vapour adds to the path of a signal from overhead.", "amount"),
    "departure": Layer(
        title="Wet delay less its mean",
        meaning="Wetter or drier than each place's own mean over the run or span: the weather, without the mountains.",
        kind="difference",
        at=_departure,
        is_offered=lambda result: bool(result.epochs[-1] > result.epochs[0]),
        is_slow=True,
    ),
    "pwv": _predicted("pwv", "The depth of the water vapour overhead, if it all fell as rain.", "amount"),
    "ztd": _predicted("ztd", "What all the air adds to the path of a signal from overhead.", "amount"),
    "residual": _predicted(
        "residual", "What the network adds to the a-priori model of the atmosphere.", "difference"
    )._replace(is_offered=lambda result: not result.is_model_alone),
    "gnss_less_model": Layer(
        title="GNSS less the weather model",
        meaning="Where the weather model is wrong: positive where the air delays more. Blank where it does not reach.",
        kind="difference",
        at=_gnss_less_model,
        is_offered=lambda result: bool(result.summary["diagnostics"].get("gnss_less_background")),
    ),
    "zwd_sigma": _predicted("zwd_sigma", "The expected error of the wet delay: one standard deviation.", "sigma"),
    "ztd_sigma": _predicted("ztd_sigma", "The expected error of the total delay: one standard deviation.", "sigma"),
    "pwv_sigma": Layer(
        title="Sigma of water vapour",
        meaning="The expected error of the precipitable water: one standard deviation.",
        kind="sigma",
        at=lambda *asked: predict_zenith(*asked).pwv_sigma_m,
    ),
    "rover": Layer(
        title="Will a rover fix?",
        meaning="The sigma of the delay that a virtual station leaves to a rover, in a double difference on L1.",
        kind="sigma",
        at=_left_for_a_rover,
        is_offered=lambda result: result.has_ionosphere,
        classes=((0.0, "likely"), (LIKELY_M, "possible"), (POSSIBLE_M, "unlikely")),
        is_slow=True,
    ),
}


def offered_layer(result: Result, name: str) -> Layer:
    """Look up a layer by name. Raises InputError if the run does not have it."""
    offered = [key for key, layer in SHOWN_LAYERS.items() if layer.is_offered(result)]
    if name not in offered:
        raise InputError(f"The run has no layer {quoted(name)}.", f"Its layers are {listed(offered, most=20)}.")
    return SHOWN_LAYERS[name]
