"""Gather the neighbourhood of a prediction: one satellite's samples from the nearest stations, over some minutes.

The stations' fixed phases give the differences between them at one epoch. Their unbroken phases add the minutes before
and after, in which the rays sweep over tens of kilometres of the layer, and so see what lies between the stations.
"""

from dataclasses import dataclass

import numpy as np

from engine.atmosphere.ionosphere import LAYER_HEIGHT_KM, MEAN_RADIUS_KM, pierce
from engine.core.arrays import Bools, Columns, Floats, Ints, labels, unit
from engine.geodesy.frames import to_geodetic
from engine.rtk.ionosphere.rays import NO_RAY, IonosphereRays

#: This many stations give their value at the epoch, and the nearest few of them their values at these lags too.
STATIONS = 6
_STATIONS_WITH_LAGS = 3
_LAGS_S = (-540.0, -180.0, 180.0, 540.0)
#: The receivers' and the satellites' offsets are fitted in turn. This many passes converge to under a millimetre.
_LEVELLING_PASSES = 8
#: The station number of a sample that is not at a station.
NO_STATION = -1


@dataclass
class Samples(Columns):
    """The geometry of the rays. The columns have the shape (neighbourhoods, samples[, 3])."""

    #: The receiver's foot on the sphere, and the ray's point on the layer; both Earth-fixed.
    ground_km: Floats
    layer_km: Floats
    #: Slant over vertical delay.
    mapping: Floats
    elevation: Floats
    #: Since the neighbourhood's epoch.
    lag_s: Floats
    station: Ints

    @classmethod
    def of(cls, position: Floats, azimuth: Floats, elevation: Floats, lag_s: Floats, station: Ints) -> "Samples":
        latitude, longitude, _ = to_geodetic(position)
        pierced = pierce(latitude, longitude, azimuth, elevation)
        return cls(
            ground_km=MEAN_RADIUS_KM * _direction(latitude, longitude),
            layer_km=(MEAN_RADIUS_KM + LAYER_HEIGHT_KM) * _direction(pierced.latitude, pierced.longitude),
            mapping=pierced.mapping,
            elevation=elevation,
            lag_s=lag_s,
            station=station,
        )


@dataclass
class Neighbourhoods:
    samples: Samples
    #: Shape (neighbourhoods, samples). The receivers' offsets are removed, and a missing sample is zero.
    value_m: Floats
    is_valid: Bools
    #: The mean of the rays' activity, shape (neighbourhoods,).
    activity: Floats


def nearest_stations(position: Floats, stations: Floats, is_present: Bools) -> Ints:
    """Find each place's nearest stations among those present, in order; shape (places, up to STATIONS).

    `is_present` has the shape (places, stations). NO_STATION fills the rows that have too few.
    """
    closeness = np.where(is_present, unit(position) @ unit(stations).T, -np.inf)
    order = np.argsort(-closeness, axis=1, kind="stable")[:, :STATIONS]
    return np.where(np.take_along_axis(is_present, order, axis=1), order, NO_STATION)


def gather(rays: IonosphereRays, stations: Floats, time: Floats, satellite: Ints, neighbours: Ints) -> Neighbourhoods:
    """Gather one neighbourhood for each epoch `time`, satellite, and row of `nearest_stations`."""
    at_epoch = rays.find(time[:, None], neighbours, satellite[:, None])  # (neighbourhoods, neighbours)
    offset_m = _receiver_offsets_m(rays, time, satellite, neighbours)
    levelled_m = rays.fixed_m[at_epoch] - offset_m

    # Each sample is one neighbour at one lag. It is that neighbour's fixed value, plus the change along its arc.
    slot, lag_s = _layout(rays, neighbours.shape[1])
    start = at_epoch[:, slot]
    rows, is_valid = rays.later_in_arc(start, lag_s)
    value_m = levelled_m[:, slot] + (rays.along_arc_m[rows] - rays.along_arc_m[start])

    activity = np.where(at_epoch != NO_RAY, rays.activity[at_epoch], np.nan)
    known = np.isfinite(activity).sum(axis=1)
    mean_activity = np.nansum(activity, axis=1) / np.maximum(known, 1)

    return Neighbourhoods(
        samples=Samples.of(
            position=stations[neighbours[:, slot]],
            azimuth=rays.azimuth[rows].astype(float),
            elevation=rays.elevation[rows].astype(float),
            lag_s=np.broadcast_to(lag_s, rows.shape),
            station=neighbours[:, slot],
        ),
        value_m=np.where(is_valid, value_m, 0.0),
        is_valid=is_valid,
        activity=np.where(known > 0, mean_activity, 1.0),
    )


def _layout(rays: IonosphereRays, neighbour_count: int) -> tuple[Ints, Floats]:
    """List each sample's neighbour and lag. The samples at the epoch come first."""
    lags_s = sorted({rays.whole_steps_s(lag_s) for lag_s in _LAGS_S})
    at_epoch = [(slot, 0.0) for slot in range(neighbour_count)]
    lagged = [(slot, lag_s) for slot in range(min(neighbour_count, _STATIONS_WITH_LAGS)) for lag_s in lags_s]
    slot, lag_s = zip(*at_epoch, *lagged, strict=True)
    return np.array(slot), np.array(lag_s)


def _receiver_offsets_m(rays: IonosphereRays, time: Floats, satellite: Ints, neighbours: Ints) -> Floats:
    """Fit each neighbour's receiver offset for the satellite's constellation, shape (neighbourhoods, neighbours).

    Each satellite is interpolated with weights of its own, so an offset that stayed would not cancel between them.
    It is the fit of  I = receiver's offset + satellite's offset  to the neighbours alone, weighted by sin² E.
    """
    group = rays.clock_group_of(satellite)
    fit = labels(time, group, *neighbours.T)
    _, first = np.unique(fit, return_index=True)

    # The table of each fit, shape (fits, satellites, neighbours).
    satellites = rays.satellites
    rows = rays.find(time[first, None, None], neighbours[first, None, :], satellites[:, None])
    counts = (rows != NO_RAY) & (rays.clock_group_of(satellites) == group[first, None])[..., None]
    weight = counts * np.sin(rays.elevation[rows]).astype(float) ** 2
    weighted_m = weight * rays.fixed_m[rows]

    # In turn, each satellite's weighted mean less the receivers' offsets, and each receiver's less the satellites'.
    satellite_sum_m, satellite_weight = weighted_m.sum(axis=2), np.maximum(weight.sum(axis=2), 1e-12)
    receiver_sum_m, receiver_weight = weighted_m.sum(axis=1), np.maximum(weight.sum(axis=1), 1e-12)
    receiver_m: Floats = np.zeros(receiver_weight.shape)
    for _ in range(_LEVELLING_PASSES):
        satellite_m = (satellite_sum_m - np.matvec(weight, receiver_m)) / satellite_weight
        receiver_m = (receiver_sum_m - np.vecmat(satellite_m, weight)) / receiver_weight
    return receiver_m[fit]


def _direction(latitude: Floats, longitude: Floats) -> Floats:
    flat = np.cos(latitude)
    return np.stack([flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)], axis=-1)
