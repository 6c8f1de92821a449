"""From the stations' delays in one window of time to an anchored, validated field."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from engine.atmosphere.model import Model
from engine.atmosphere.weather import Weather
from engine.inputs.gather import Inputs
from engine.pipeline.options import Options
from engine.pipeline.solve import Solved
from engine.prediction import anchors, calibration
from engine.prediction.anchors import Anchor, Series
from engine.prediction.assembly import network_series, ray_evidence, sites_of, zenith_evidence
from engine.prediction.collocation import Collocation
from engine.prediction.covariance import Covariance
from engine.prediction.evidence import Evidence
from engine.prediction.field import Field
from engine.prediction.learning import Schedule
from engine.prediction.patches import Patches
from engine.prediction.products import Products
from engine.prediction.stations import Comparisons, StationSeries
from engine.prediction.variogram import Variogram
from engine.validation.validation import Setting, Validation, learn_and_validate


@dataclass
class Mapped:
    field: Field
    validation: Validation
    series: StationSeries
    comparisons: Comparisons


class Mapper:
    """Anchors a window's delays, learns their covariance, and validates the prediction."""

    def __init__(
        self, inputs: Inputs, model: Model, solved: Solved | None, options: Options, warn: Callable[[str], None]
    ) -> None:
        self.inputs = inputs
        self.model = model
        self.solved = solved
        self.options = options
        self.warn = warn
        self.products = products = Products.of(inputs.delays) if inputs.delays else None
        if products and products.impossible:
            warn(f"Left out {products.impossible:,} zenith delays that are impossible at their station's height.")
        barometers = [
            model.weather,
            anchors.launch_weather(inputs.soundings),
            *([products.pressures()] if products else []),
        ]
        self.split = replace(model, weather=Weather.join(barometers))
        product = anchors.from_products(products, model)
        if solved:
            stations = solved.network.stations
            self.own = anchors.from_point_positioning(stations)
            self.series = network_series(stations)
            self.sites = sites_of(self.series, np.array([station.antenna_sigma_m for station in stations]))
        else:
            self.own = product
            self.series = product.series
            self.sites = sites_of(product.series)
        self.epochs = np.unique(np.concatenate([series.time for series in self.series]))
        self.radiometry = inputs.radiometry
        self.retrieval = options.given_retrieval()
        self._calibrate(calibration.from_soundings(inputs.soundings), "soundings")
        self.instruments = [
            self._near(a)
            for a in (*[product] * bool(solved), anchors.from_soundings(inputs.soundings, model, self.split))
        ]

    def map(self, progress: Callable[[float], None]) -> Mapped:
        anchor = anchors.choose(
            [self.own, self._radiometers(), *self.instruments], self.options.anchor, self.epochs, self.warn
        )
        rays = self.solved.network.misclosures if self.solved else None
        field, own = self._field(anchor, None if rays else progress)
        # Stations are scored, and other instruments compared, by delays that rest on GNSS alone.
        gnss = field
        if self.solved and len(self.own.series) > 1:
            own = self._learn(self._each_alone(self.own.series))[1]
        if anchor is not self.own and self.own.series:
            gnss, alone = self._field(self.own)
            own = own if self.solved else alone
        if rays:
            field.slant, of_rays = self._learn(ray_evidence(self.sites, rays, anchor), progress=progress)
            own = replace(of_rays, zenith=own.zenith)
        if gnss.anchor != "model" and not gnss.anchor_is_wet:
            self._calibrate(calibration.from_gnss(gnss), "GNSS, so the two agree on average by construction")
        if self.radiometry:
            calibration.report_uncalibrated(self.radiometry, self.retrieval, self.warn)
        return Mapped(field, own, self._series(field), Comparisons.of(gnss, [self._radiometers(), *self.instruments]))

    def _field(self, anchor: Anchor, progress: Callable[[float], None] | None = None) -> tuple[Field, Validation]:
        evidence = zenith_evidence(self.sites, self.series, self.own.kind, anchor)
        zenith, validation = self._learn(evidence, score=not self.solved and anchor is self.own, progress=progress)
        orbits = self.solved.orbits if self.solved else self.inputs.precise
        return Field(
            self.model, self.split, zenith, None, orbits, anchor.kind, anchor.sigma_m, anchor.is_wet, len(self.sites)
        ), validation

    def _each_alone(self, series: list[Series]) -> Evidence:
        """Point positioning's own series: the network's have all had a say in each other."""
        by_name = {s.name: s for s in series}
        nothing = np.zeros((3, 0))
        in_order = [by_name.get(s.name, Series(s.name, s.position, *nothing)) for s in self.series]
        return zenith_evidence(self.sites, in_order, self.own.kind, self.own)

    def _learn(
        self, evidence: Evidence, score: bool = True, progress: Callable[[float], None] | None = None
    ) -> tuple[Collocation, Validation]:
        options, patches = self.options, Patches.of(evidence)
        wet_m = float(self.model.zenith(evidence.sites.position, self.epochs.mean()).wet_m.mean())
        expected = Covariance.expected(
            evidence.sites, wet_m, evidence.has_rays, bool(self.solved and self.solved.broadcast)
        )
        setting = Setting(
            options.method, expected, Covariance.zhang(len(evidence.sites), options.zhang_constants), options.exclude_km
        )
        schedules, validation = learn_and_validate(evidence, patches, setting, score, progress)
        if options.method in ("zhang1999", "power_law"):
            constant = setting.zhang if options.method == "zhang1999" else Variogram.of(evidence).covariance()
            schedules = [Schedule.constant(constant)] * len(schedules)
        return Collocation(evidence, patches, schedules, idw=options.method == "idw"), validation

    def _series(self, field: Field) -> StationSeries:
        if self.solved:
            stations = self.solved.network.stations
            gradients = (
                np.stack([getattr(s, name) for s in stations], 1) for name in ("gradient_m", "gradient_sigma_m")
            )
            return StationSeries.of(field, stations[0].times, *gradients)
        assert self.products
        return StationSeries.of(
            field, self.products.epochs, self.products.gradient_m, np.nan * self.products.gradient_m
        )

    def _near(self, anchor: Anchor) -> Anchor:
        return anchor.near(self.sites.position, self.epochs)

    def _radiometers(self) -> Anchor:
        return self._near(anchors.from_radiometers(self.radiometry, self.retrieval, self.model, self.split))

    def _calibrate(self, known: calibration.Known, source: str) -> None:
        if self.radiometry:
            self.radiometry = calibration.calibrated(
                self.radiometry, self.retrieval, known, self.split, source, self.warn
            )
