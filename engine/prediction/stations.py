"""The stations' own zenith series, and the comparison of other instruments with the field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.atmosphere.humidity import delay_per_water
from engine.core.arrays import Columns, Floats, Texts
from engine.gnss.points import Points
from engine.prediction.anchors import Anchor
from engine.prediction.evidence import ABSOLUTE
from engine.prediction.field import Field


@dataclass
class StationSeries(Columns):
    """One row for each station and epoch, at the antenna."""

    station: Texts
    time: Floats
    position: Floats
    ztd_m: Floats
    ztd_sigma_m: Floats
    zwd_m: Floats
    zwd_sigma_m: Floats
    pwv_m: Floats
    residual_m: Floats
    gradient_m: Floats  # (rows, 2): east, north; NaN where unknown
    gradient_sigma_m: Floats

    @classmethod
    def of(cls, field: Field, epochs: Floats, gradient_m: Floats, gradient_sigma_m: Floats) -> "StationSeries":
        """A station's own estimate where that is absolute, and else the anchored field at it.

        The gradients have the shape (epochs, stations, 2).
        """
        sites = field.zenith.evidence.sites
        readings = field.zenith.evidence.readings
        own = readings[readings.site < field.stations]
        own = own[np.lexsort((own.time, own.site))]
        position = sites.position[own.site]
        model = field.model.zenith(position, own.time)
        split = field.split.zenith(position, own.time)
        residual, sigma = own.value_m, own.sigma_m
        if (own.clock != ABSOLUTE).any():
            upward = Points(own.time, position, own.satellite, own.azimuth, own.elevation)
            residual, sigma = field.zenith.predict(upward)
        sigma = np.sqrt(sigma**2 + np.maximum(field.anchor_sigma_m, sites.sigma_m[own.site]) ** 2)
        sigmas = [sigma, np.hypot(sigma, split.hydrostatic_sigma_m)]
        ztd_sigma, zwd_sigma = reversed(sigmas) if field.anchor_is_wet else sigmas
        ztd_m = model.total_m + residual
        at = (np.searchsorted(epochs, own.time), own.site)
        zwd_m = ztd_m - split.hydrostatic_m
        water_m = zwd_m / delay_per_water(split.mean_temperature_k)
        return cls(
            sites.name[own.site], own.time, position, ztd_m, ztd_sigma, zwd_m, zwd_sigma, water_m, residual,
            gradient_m[at], gradient_sigma_m[at],
        )  # fmt: skip


@dataclass
class Comparisons(Columns):
    """Zenith wet delay as another instrument measured it, and as GNSS gives it at that place and time."""

    kind: Texts
    site: Texts
    time: Floats
    measured_m: Floats
    gnss_m: Floats
    gnss_sigma_m: Floats

    @classmethod
    def of(cls, field: Field, instruments: Sequence[Anchor]) -> "Comparisons":
        """An instrument that anchors the field is not compared with it."""
        tables = [cls(np.zeros(0, str), np.zeros(0, str), *np.zeros((4, 0)))]
        for instrument in (i for i in instruments if i.kind != field.anchor):
            for series in instrument.series:
                if (covered := field.zenith.covers(series.time)).any():
                    time = series.time[covered]
                    gnss = field.predict(Points.zenith(time, series.position))
                    measured = gnss.zwd_m - gnss.residual_m + series.value_m[covered]
                    labels = np.full(len(time), instrument.kind), np.full(len(time), series.name)
                    tables.append(cls(*labels, time, measured, gnss.zwd_m, gnss.zwd_sigma_m))
        return cls.join(tables)
