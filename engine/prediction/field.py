"""The delay field: the a-priori model and the collocation of what it misses, put together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.atmosphere.humidity import delay_per_water
from engine.atmosphere.model import Model
from engine.core.arrays import Bools, Columns, Floats, groups, rms
from engine.core.errors import InputError
from engine.geodesy.constants import EARTH_ROTATION, LIGHT_SPEED
from engine.geodesy.frames import look_angles, turned
from engine.geodesy.time import HOUR
from engine.gnss.orbits import PreciseOrbits
from engine.gnss.points import LOWEST_ELEVATION_DEG, Points
from engine.gnss.systems import satellite_label
from engine.prediction.collocation import LONGEST_GAP_S, Collocation, brackets
from engine.prediction.evidence import ZENITH
from engine.prediction.footprint import Footprint

#: The zenith delay's random walk, in m/√s, for a run too short to show its own.
_USUAL_WALK = 0.005 / np.sqrt(HOUR)
#: The error of the mean temperature, about 5 K, as a share of the water vapour.
_CONVERSION_SIGMA = 0.02


@dataclass
class Prediction(Columns):
    """Delays in metres, model included. The slant is NaN with no direction, or one below the horizon."""

    ztd_m: Floats
    ztd_sigma_m: Floats
    zwd_m: Floats
    zwd_sigma_m: Floats
    #: Precipitable water, as a depth of liquid.
    pwv_m: Floats
    pwv_sigma_m: Floats
    #: The zenith delay less the a-priori model's.
    residual_m: Floats
    slant_m: Floats
    slant_sigma_m: Floats
    azimuth: Floats
    elevation: Floats
    extrapolated: Bools


@dataclass
class Field:
    model: Model
    #: The same with every further source of pressure, to split the total into hydrostatic and wet.
    split: Model
    zenith: Collocation
    #: From the misclosures, where there are any.
    slant: Collocation | None
    orbits: PreciseOrbits | None
    anchor: str
    anchor_sigma_m: float
    anchor_is_wet: bool
    #: The first sites of the evidence are stations; the rest are the anchor's instruments.
    stations: int

    @cached_property
    def footprint(self) -> Footprint:
        return Footprint(self.zenith.evidence.sites.position[: self.stations])

    @cached_property
    def walk(self) -> float:
        """How fast the stations' delays change, in m/√s: the error of interpolating in time."""
        readings = self.zenith.evidence.readings
        order = np.lexsort((readings.time, readings.site))
        step_s = np.diff(readings.time[order])
        change = np.diff(readings.value_m[order])
        usable = (step_s > 0) & (step_s <= LONGEST_GAP_S) & (readings.site[order][1:] < self.stations)
        return rms(change[usable] / np.sqrt(step_s[usable])) if usable.sum() > 10 else _USUAL_WALK

    def predict(self, points: Points) -> Prediction:
        """For points whose times the field covers."""
        model = self.model.zenith(points.position, points.time)
        split = (
            model
            if len(self.split.weather) == len(self.model.weather)
            else self.split.zenith(points.position, points.time)
        )
        upward = replace(
            points,
            satellite=0 * points.satellite,
            azimuth=np.zeros(len(points)),
            elevation=np.full(len(points), np.pi / 2),
        )
        residual, sigma = self.zenith.predict(upward)
        shared = self._shared_sigma(points, split.hydrostatic_sigma_m)
        ztd_m, ztd_sigma = model.total_m + residual, np.hypot(sigma, shared)
        zwd_m = ztd_m - split.hydrostatic_m
        zwd_sigma = np.sqrt(ztd_sigma**2 + (-1 if self.anchor_is_wet else 1) * split.hydrostatic_sigma_m**2)
        rays = aimed(points, self.orbits)
        slant_m, slant_sigma = np.full((2, len(points)), np.nan)
        visible = rays.elevation >= np.radians(LOWEST_ELEVATION_DEG) - 1e-9
        by_rays = visible & (self.slant.covers(points.time) if self.slant else False)
        for source, rows in ((self.slant, by_rays), (self.zenith, visible & ~by_rays)):
            if source and rows.any():
                hydrostatic, wet = self.model.mapping(points.position[rows], points.time[rows], rays.elevation[rows])
                along, along_sigma = source.predict(rays[rows])
                if source is self.slant:
                    # A term common to all satellites, which leaves double differences alone, makes
                    # the slant delay at 90° equal to the zenith delay.
                    along += residual[rows] - source.predict(upward[rows])[0]
                else:
                    along += (hydrostatic - wet) * (split.hydrostatic_m - model.hydrostatic_m)[rows]
                slant_m[rows] = hydrostatic * model.hydrostatic_m[rows] + wet * model.wet_m[rows] + along
                slant_sigma[rows] = np.hypot(along_sigma, wet * shared[rows])
        per_water = delay_per_water(split.mean_temperature_k)
        water_sigma = np.hypot(zwd_sigma, _CONVERSION_SIGMA * zwd_m) / per_water
        extrapolated = self.footprint.extrapolates(points.position)
        return Prediction(
            ztd_m, ztd_sigma, zwd_m, zwd_sigma, zwd_m / per_water, water_sigma, residual,
            slant_m, slant_sigma, rays.azimuth, rays.elevation, extrapolated,
        )  # fmt: skip

    def slant_covariance(self, points: Points) -> Floats:
        """Between rays above the horizon from one place at one time. Its diagonal is their sigma squared."""
        rays = aimed(points, self.orbits)
        source = self.slant if self.slant and self.slant.covers(points.time).all() else self.zenith
        shared = self._shared_sigma(points, self.split.zenith(points.position, points.time).hydrostatic_sigma_m)
        shared = shared * self.model.mapping(points.position, points.time, rays.elevation)[1]
        own = source.covariance(rays)
        scale = source.predict(rays)[1] / np.sqrt(own.diagonal())
        return own * np.outer(scale, scale) + np.outer(shared, shared)

    def _shared_sigma(self, points: Points, hydrostatic_sigma_m: Floats) -> Floats:
        """The errors of the total that collocation does not know of: the anchor's, and that of time."""
        age_s = brackets(self.zenith.evidence.epochs, points.time)[2]
        return np.sqrt(self.anchor_sigma_m**2 + self.walk**2 * age_s + self.anchor_is_wet * hydrostatic_sigma_m**2)


def aimed(points: Points, orbits: PreciseOrbits | None) -> Points:
    """With the direction of each named satellite, at the time of sending; NaN if it has no orbit."""
    named = np.flatnonzero((points.satellite != ZENITH) & np.isnan(points.elevation))
    if not len(named):
        return points
    if not orbits:
        raise InputError(
            "This run has no orbits, so it cannot tell where a satellite is.", "Give azimuth and elevation."
        )
    rays = replace(points, azimuth=points.azimuth.copy(), elevation=points.elevation.copy())
    for rows in (named[part] for part in groups(points.satellite[named])):
        times, index = np.unique(points.time[rows], return_inverse=True)
        states = orbits.states(times, [satellite_label(points.satellite[rows[0]])])
        position = states.position[index, 0]
        velocity = states.velocity[index, 0]
        flight_s = np.linalg.norm(position - points.position[rows], axis=1) / LIGHT_SPEED
        sent = turned(position - velocity * flight_s[:, None], EARTH_ROTATION * flight_s)
        rays.azimuth[rows], rays.elevation[rows] = look_angles(points.position[rows], sent)
    return rays
