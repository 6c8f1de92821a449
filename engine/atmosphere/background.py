"""The background: the weather models of a dataset, each used where it is the best, and fading where it ends."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.atmosphere.model_grid import FADE_S, SOURCES, ModelGrid, Places
from engine.atmosphere.registry import MODELS
from engine.atmosphere.vienna import vienna_mapping
from engine.core.arrays import Floats, Ints, Texts
from engine.geodesy.frames import to_geodetic
from engine.geodesy.geoid import undulation

#: The background where there is no weather model.
CLIMATOLOGY = "unb3m"
#: A point at which the weather models have this weight counts as covered by them.
INSIDE = 0.999
#: Where another model goes on, a better one hands over this many times as fast as it does to the climatology.
_HANDOVER_SPEED = 18.0


class Blend(NamedTuple):
    """The weather models' part of each quantity: sums of weight × value, to which the climatology adds the rest."""

    #: The sum of the weights: 1 inside a model, and 0 far from all.
    weight: Floats
    hydrostatic_m: Floats
    wet_m: Floats
    hydrostatic_sigma_m: Floats
    wet_sigma_m: Floats
    mean_temperature_k: Floats

    @classmethod
    def none(cls, count: int) -> "Blend":
        """The blend at `count` points where no model has any weight."""
        return cls(*np.zeros((len(cls._fields), count)))

    def with_climatology(self, model_sigma_m: Floats, natural_sigma_m: Floats | float) -> Floats:
        """The error of the mixture. A fading weight stands for the correlation with the model's last value."""
        return np.sqrt(model_sigma_m**2 + np.maximum(1 - self.weight**2, 0) * natural_sigma_m**2)


@dataclass
class Background:
    """The weather models around a network.

    Methods take rows of Earth-fixed positions, shape (points, 3), and of times.
    """

    #: The grids, best first.
    grids: list[ModelGrid]

    def during(self, first: float, last: float) -> "Background | None":
        """Keep only the epochs that matter between these times. Return None if there are none."""
        grids = []
        for grid in self.grids:
            # The epoch on either side is the only one there that has a say.
            start = max(int(np.searchsorted(grid.times, first, "right")) - 1, 0)
            end = min(int(np.searchsorted(grid.times, last)), len(grid.times) - 1)
            epochs = np.arange(start, end + 1)
            within_reach = (grid.times[epochs] > first - FADE_S - 1) & (grid.times[epochs] < last + FADE_S + 1)
            if within_reach.any():
                grids.append(grid.at_epochs(epochs))
        return Background(grids) if grids else None

    def grid_at(self, time: float) -> ModelGrid:
        """The best grid that has this time, or else the one that is nearest to it."""
        return min(self.grids, key=lambda grid: grid.outside_s(np.array([time]))[0])

    def names(self, position: Floats, time: Floats) -> Texts:
        """Name the leading model at each point that the models cover, and the climatology where they only fade."""
        shares = self.shares(position, time)
        weights = np.array(list(shares.values()))  # (sources, points)
        leading = np.array(list(shares))[weights.argmax(axis=0)]
        return np.where(weights.sum(axis=0) >= INSIDE, leading, CLIMATOLOGY)

    def shares(self, position: Floats, time: Floats) -> dict[str, Floats]:
        """The weight of each source at each point."""
        shares: dict[str, Floats] = {grid.source: np.zeros(len(time)) for grid in self.grids}
        for grid, rows, weight, _ in self._layers(position, time):
            shares[grid.source][rows] += weight
        return shares

    def leading_grid(self, position: Floats, time: Floats) -> ModelGrid:
        """The grid with the greatest weight at these points together; the best grid, if none has any."""
        weighed = [(weight.sum(), grid) for grid, _, weight, _ in self._layers(position, time)]
        return max(weighed, key=lambda pair: pair[0])[1] if weighed else self.grids[0]

    def weight(self, position: Floats, time: Floats) -> Floats:
        """The weight of all the models together: 1 inside any, and 0 far from all."""
        return np.sum(list(self.shares(position, time).values()), axis=0)

    def zenith(self, position: Floats, time: Floats) -> Blend:
        blend = Blend.none(len(time))
        for grid, rows, weight, places in self._layers(position, time):
            values = grid.zenith(places)
            blend.weight[rows] += weight
            blend.hydrostatic_m[rows] += weight * values.hydrostatic_m
            blend.wet_m[rows] += weight * values.wet_m
            blend.hydrostatic_sigma_m[rows] += weight * values.hydrostatic_sigma_m
            blend.wet_sigma_m[rows] += weight * values.wet_sigma_m
            blend.mean_temperature_k[rows] += weight * values.mean_temperature_k
        return blend

    def mapping(self, position: Floats, time: Floats, elevation: Floats) -> tuple[Floats, Floats, Floats]:
        """The sum of the weights, and the sums of weight × the hydrostatic and the wet mapping value."""
        height_m = to_geodetic(position).height
        total_weight, hydrostatic, wet = np.zeros((3, len(time)))
        for grid, rows, weight, places in self._layers(position, time):
            coefficients = grid.mapping_coefficients(places)
            grid_hydrostatic, grid_wet = vienna_mapping(coefficients, elevation[rows], height_m[rows])
            total_weight[rows] += weight
            hydrostatic[rows] += weight * grid_hydrostatic
            wet[rows] += weight * grid_wet
        return total_weight, hydrostatic, wet

    def _layers(self, position: Floats, time: Floats) -> Iterator[tuple[ModelGrid, Ints, Floats, Places]]:
        """Yield each grid that contributes, with the rows at which it does, its weights there, and their places."""
        latitude, longitude, height_m = to_geodetic(position)
        places = Places(time, np.degrees(latitude), np.degrees(longitude), height_m - undulation(latitude, longitude))

        # Find the share that each grid takes of what the better ones leave, starting with the worst grid.
        claims = []
        covered_below = np.zeros(len(time))
        for grid in reversed(self.grids):
            beyond = grid.beyond(places)
            slow = _taper(beyond)
            fast = _taper(_HANDOVER_SPEED * beyond)
            claim = slow + covered_below * (fast - slow)
            covered_below = claim + (1 - claim) * covered_below
            claims.append(claim)

        left = np.ones(len(time))
        for grid, claim in zip(self.grids, reversed(claims), strict=True):
            weight = left * claim
            left = left - weight
            rows = np.flatnonzero(weight > 0)
            if len(rows):
                yield grid, rows, weight[rows], Places(*(values[rows] for values in places))


def background_title(name: str) -> str:
    """The title to show for the name that a run gives as its `background`."""
    if name in SOURCES:
        return SOURCES[name].title
    return MODELS[name].title if name in MODELS else name


def _taper(beyond: Floats) -> Floats:
    """A cosine taper from 1 at 0 to 0 at 1, with no step in value or slope."""
    return (1 + np.cos(np.pi * np.minimum(beyond, 1))) / 2
