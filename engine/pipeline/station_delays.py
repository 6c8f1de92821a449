"""What a field is fitted to: the stations' delays, from a solved session or from a product."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.atmosphere.model import Model
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats
from engine.gnss.orbits import PreciseOrbits
from engine.network.solution import Misclosures
from engine.pipeline.options import Options
from engine.pipeline.progress import Warn
from engine.pipeline.solve import SessionSolution
from engine.prediction import anchors
from engine.prediction.anchors import Anchor, Series
from engine.prediction.assembly import network_series, sites_of
from engine.prediction.covariance import Covariance
from engine.prediction.data import CollocationData, Sites
from engine.prediction.fitting import Settings
from engine.prediction.products import Products


@dataclass
class Gradients:
    """The stations' east and north gradients, shape (times, stations, 2); NaN where unknown."""

    times: Floats
    value_m: Floats
    sigma_m: Floats


@dataclass
class StationDelays:
    """Delays beyond the a-priori model."""

    model: Model
    sites: Sites
    #: One for each site. A solved network's are good only against each other.
    series: list[Series]
    #: The stations' own absolute delays: those of PPP, or the product itself. It may have no series.
    absolute: Anchor
    gradients: Gradients
    #: None for a product.
    misclosures: Misclosures | None
    #: The pressure that a product's hydrostatic delays show.
    barometers: Weather
    #: For finding a satellite's direction, and whether the misclosures rest on broadcast orbits.
    orbits: PreciseOrbits | None
    broadcast: bool = False

    @classmethod
    def from_session(cls, solution: SessionSolution, model: Model) -> "StationDelays":
        stations = solution.network.stations
        series = network_series(stations)
        antenna_sigma_m = np.array([station.antenna_sigma_m for station in stations])
        gradients = Gradients(
            times=stations[0].times,
            value_m=np.stack([station.gradient_m for station in stations], axis=1),
            sigma_m=np.stack([station.gradient_sigma_m for station in stations], axis=1),
        )
        return cls(
            model=model,
            sites=sites_of(series, antenna_sigma_m),
            series=series,
            absolute=anchors.from_ppp(stations),
            gradients=gradients,
            misclosures=solution.network.misclosures,
            barometers=Weather.none(),
            orbits=solution.orbits,
            broadcast=solution.broadcast,
        )

    @classmethod
    def from_product(
        cls,
        delays: ZenithDelays,
        model: Model,
        orbits: PreciseOrbits | None,
        warn: Warn,
    ) -> "StationDelays":
        products = Products.of(delays)
        if products.impossible:
            warn(f"Left out {products.impossible:,} zenith delays that are impossible at their station's height.")
        for message in products.warnings:
            warn(message)

        absolute = anchors.from_products(products, model)
        return cls(
            model=model,
            sites=sites_of(absolute.series),
            series=absolute.series,
            absolute=absolute,
            gradients=Gradients(products.epochs, products.gradient_m, products.gradient_sigma_m),
            misclosures=None,
            barometers=products.pressures(),
            orbits=orbits,
        )

    @property
    def is_product(self) -> bool:
        return self.misclosures is None

    @cached_property
    def epochs(self) -> Floats:
        return np.unique(np.concatenate([series.time for series in self.series]))

    def settings(self, data: CollocationData, options: Options) -> Settings:
        """How to predict from data that were made of these delays."""
        climate = self.model.zenith(data.sites.position, self.epochs.mean())
        wet_m = float(climate.wet_m.mean())
        return Settings(
            method=options.method,
            prior=Covariance.expected(data.sites, wet_m, rays=data.has_rays, broadcast=self.broadcast),
            zhang=Covariance.zhang(len(data.sites), options.zhang_constants),
            exclude_km=options.exclude_km,
        )
