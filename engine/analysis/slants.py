"""The slant delays that the stations observed: each station's own estimate along a ray, plus that ray's residual.

    slant = m_h ZHD + m_w ZWD + m_g · G + v

ZHD, ZWD and the gradients G are the station's series, interpolated to the ray's epoch. The residual v is the fixed
misclosure with its a-priori delay put back, less the first three terms, less the clocks that fit best.

The clocks take with them the weighted mean of v over each receiver's satellites, and over each satellite's stations.
So v lacks what the whole network shares toward one satellite, and holds the phase's noise and multipath.

    σ² = (m_w σ_ZTD)² + (m_g · σ_G)² + (s / sin E)²

s is the root mean square of v sin E, over the session, for that station and satellite system.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.atmosphere.mapping import gradient_mapping
from engine.core.arrays import Columns, Floats, Ints, Texts, groups, labels
from engine.covariance.data import ZENITH, Delays
from engine.prediction.field import Field
from engine.prediction.stations import StationSeries

#: The receivers' and the satellites' means are taken off in turn. Stations that share most of their satellites need
#: only a few passes to reach a hundredth of a millimetre.
_CLOCK_PASSES = 30


@dataclass
class ObservedSlants(Columns):
    """One row for each ray on fixed integers, in order of time. Angles are in radians."""

    station: Texts
    time: Floats
    satellite: Ints
    azimuth: Floats
    elevation: Floats
    #: The four terms of the delay along the ray.
    hydrostatic_m: Floats
    wet_m: Floats
    gradient_m: Floats
    residual_m: Floats
    #: The error of their sum.
    sigma_m: Floats
    hydrostatic_mapping: Floats
    wet_mapping: Floats

    @property
    def total_m(self) -> Floats:
        return self.hydrostatic_m + self.wet_m + self.gradient_m + self.residual_m


def observed_slants(field: Field, series: StationSeries) -> ObservedSlants | None:
    """Work out a session's slant delays from its field and its stations' series; None if it has no fixed rays."""
    if field.slant is None:
        return None
    sites = field.slant.data.sites
    rays = field.slant.data.delays
    rays = rays[(rays.satellite != ZENITH) & np.isin(sites.name, series.station)[rays.site]]
    if not len(rays):
        return None
    position = sites.position[rays.site]

    # Map the station's zenith estimate to each ray.
    zenith = _at_the_rays(series, sites.name, rays)
    hydrostatic_mapping, wet_mapping = field.model.mapping(position, rays.time, rays.elevation)
    gradient_mappings = gradient_mapping(rays.azimuth, rays.elevation)  # (rays, 2)
    hydrostatic_m = hydrostatic_mapping * (zenith.total_m - zenith.wet_m)
    wet_m = wet_mapping * zenith.wet_m
    gradient_m = (gradient_mappings * zenith.gradients_m).sum(axis=1)

    # The residual is what the ray measured beyond that estimate.
    model = field.model.zenith(position, rays.time)
    measured_m = hydrostatic_mapping * model.hydrostatic_m + wet_mapping * model.wet_m + rays.value_m
    residual_m = _without_clocks(measured_m - hydrostatic_m - wet_m - gradient_m, rays)

    # A station has one clock for each satellite system, so the clock's number stands for both.
    sine = np.sin(rays.elevation)
    group = labels(rays.clock)
    zenith_variance = np.bincount(group, (residual_m * sine) ** 2) / np.bincount(group)
    variance = zenith_variance[group] / sine**2
    variance += (wet_mapping * zenith.total_sigma_m) ** 2
    variance += np.square(gradient_mappings * zenith.gradient_sigmas_m).sum(axis=1)

    return ObservedSlants(
        station=sites.name[rays.site],
        time=rays.time,
        satellite=rays.satellite,
        azimuth=rays.azimuth,
        elevation=rays.elevation,
        hydrostatic_m=hydrostatic_m,
        wet_m=wet_m,
        gradient_m=gradient_m,
        residual_m=residual_m,
        sigma_m=np.sqrt(variance),
        hydrostatic_mapping=hydrostatic_mapping,
        wet_mapping=wet_mapping,
    )


class _ZenithAtRays(NamedTuple):
    """Each ray's station's zenith estimates at the ray's epoch."""

    total_m: Floats
    total_sigma_m: Floats
    wet_m: Floats
    gradients_m: Floats  # (rays, 2): east, north
    gradient_sigmas_m: Floats


def _at_the_rays(series: StationSeries, names: Texts, rays: Delays) -> _ZenithAtRays:
    """Interpolate the stations' series to each ray's epoch. An unknown gradient counts as zero."""
    series_rows = {str(series.station[rows[0]]): rows for rows in groups(series.station)}
    rays_by_station = groups(rays.site)

    def interpolated(column: Floats) -> Floats:
        column = np.nan_to_num(column)
        values = np.zeros(len(rays))
        for ray_rows in rays_by_station:
            rows = series_rows[str(names[rays.site[ray_rows[0]]])]
            values[ray_rows] = np.interp(rays.time[ray_rows], series.time[rows], column[rows])
        return values

    return _ZenithAtRays(
        total_m=interpolated(series.ztd_m),
        total_sigma_m=interpolated(series.ztd_sigma_m),
        wet_m=interpolated(series.zwd_m),
        gradients_m=np.column_stack([interpolated(column) for column in series.gradient_m.T]),
        gradient_sigmas_m=np.column_stack([interpolated(column) for column in series.gradient_sigma_m.T]),
    )


def _without_clocks(value_m: Floats, rays: Delays) -> Floats:
    """Take off the receiver and satellite clocks of each epoch that fit best, with the weights sin² E."""
    weight = np.sin(rays.elevation) ** 2
    clocks = (labels(rays.time, rays.clock), labels(rays.time, rays.satellite))

    for _ in range(_CLOCK_PASSES):
        for clock in clocks:
            mean_m = np.bincount(clock, weight * value_m) / np.bincount(clock, weight)
            value_m = value_m - mean_m[clock]
    return value_m
