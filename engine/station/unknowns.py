"""The unknowns of a GNSS adjustment, for one station or for several.

    misclosure = −e · shift + m_w(E) ZTD + m_g(E) (G_east sin A + G_north cos A) + ambiguity + clocks

e is the direction to the satellite, at azimuth A and elevation E. Every unknown is a correction to the observation
model, in metres. The clocks are eliminated, and the others come in parameter groups.
"""

import numpy as np
from scipy import sparse

from engine.atmosphere.mapping import gradient_mapping
from engine.core.arrays import Bools, Floats, Ints, Values, labels
from engine.estimation.normals import OffsetElimination
from engine.estimation.parameters import ParameterGroup, gauss_markov_precision, knots, sparse_design
from engine.geodesy.time import HOUR
from engine.station.rays import Rays

ZENITH_KNOT_S = 900.0
GRADIENT_KNOT_S = 3600.0
#: Random walks in m/√s, loose enough for a humid day: 8 mm and 0.8 mm in an hour.
ZENITH_WALK = 0.008 / np.sqrt(HOUR)
GRADIENT_WALK = 0.0008 / np.sqrt(HOUR)
_ZENITH_SIGMA_M = 0.10  # twice the usual error of the a-priori model
_GRADIENT_SIGMA_M = 0.002
#: The prior of a float ambiguity. Each arc has been brought within metres of the code, so this leaves it free.
FLOAT_AMBIGUITY_SIGMA_M = 100.0


class ClockElimination(OffsetElimination):
    """The weights of a set of rays, with a clock eliminated for each epoch, receiver and carrier pair.

    Satellite clocks are eliminated too, unless the rays were modelled with precise ones. That equals double
    differencing with the full covariance, and needs no choice of a reference station or satellite.
    """

    def __init__(self, rays: Rays, sigma: Floats, satellite_clocks: bool = True) -> None:
        owners = [rays.link, rays.station] if satellite_clocks else [rays.station]
        super().__init__(sigma, block=labels(rays.epoch, rays.clock), owners=owners)


def coordinates(rays: Rays, sigma: Floats, mean: Values = 0.0) -> ParameterGroup:
    """Set up each station's shift east, north and up; `sigma` and `mean` have the shape (stations, 3)."""
    return ParameterGroup.of(
        columns=3 * rays.station[:, None] + np.arange(3),
        partials=-rays.direction,
        sigma=sigma.ravel(),
        mean=np.ravel(mean),
    )


def zenith_delays(rays: Rays, times: Floats, stations: int) -> ParameterGroup:
    """Set up the zenith delays beyond the a-priori model: piecewise linear, shape (stations, knots)."""
    return _piecewise_linear(
        rays,
        times,
        stations,
        partials=rays.wet_mapping[:, None],
        spacing_s=ZENITH_KNOT_S,
        walk=ZENITH_WALK,
        sigma_m=_ZENITH_SIGMA_M,
    )


def gradients(rays: Rays, times: Floats, stations: int) -> ParameterGroup:
    """Set up the east and north gradients: piecewise linear, shape (stations, 2, knots)."""
    return _piecewise_linear(
        rays,
        times,
        stations,
        partials=gradient_mapping(rays.azimuth, rays.elevation),
        spacing_s=GRADIENT_KNOT_S,
        walk=GRADIENT_WALK,
        sigma_m=_GRADIENT_SIGMA_M,
    )


def ambiguities(arc: Ints, count: int, sigma: float) -> ParameterGroup:
    """Set up one constant for each arc; a ray whose arc is -1 has none."""
    has_ambiguity = arc >= 0
    return ParameterGroup.of(
        columns=np.where(has_ambiguity, arc, 0)[:, None],
        partials=np.where(has_ambiguity, 1.0, 0.0)[:, None],
        sigma=np.full(max(count, 1), sigma),
    )


def has_data(zenith_knots: Floats, observed_times: Floats) -> Bools:
    """Tell for each knot whether an observation bears on it. The others have only their prior."""
    gap_s = abs(zenith_knots[:, None] - observed_times).min(axis=1, initial=np.inf)
    return gap_s < ZENITH_KNOT_S


def gradients_at(times: Floats, epochs: Floats, values: Floats) -> Floats:
    """Interpolate the values of a `gradients` group that was set up for these `epochs`; shape (times, stations, 2)."""
    knot_times = knots(epochs, GRADIENT_KNOT_S)
    at_knots = values.reshape(-1, len(knot_times))  # (stations × 2, knots)
    at_times = [np.interp(times, knot_times, series) for series in at_knots]
    return np.transpose(at_times).reshape(len(times), -1, 2)


def _piecewise_linear(
    rays: Rays,
    times: Floats,
    stations: int,
    *,
    partials: Floats,
    spacing_s: float,
    walk: float,
    sigma_m: float,
) -> ParameterGroup:
    """Set up a piecewise linear series for each station and each column of `partials`, shape (rays, components).

    The parameters have the shape (stations, components, knots).
    """
    knot_times = knots(times, spacing_s)
    knot_count = len(knot_times)
    components = partials.shape[1]
    series_count = stations * components

    # Each ray lies between two knots, and bears on both.
    place = (times[rays.epoch] - knot_times[0]) / spacing_s
    earlier_knot = np.minimum(place.astype(int), knot_count - 2)
    later_share = (place - earlier_knot)[:, None]

    series = rays.station[:, None] * components + np.arange(components)
    earlier_column = series * knot_count + earlier_knot[:, None]
    design = sparse_design(
        columns=np.hstack([earlier_column, earlier_column + 1]),
        partials=np.hstack([partials * (1 - later_share), partials * later_share]),
        count=series_count * knot_count,
    )

    # The series are independent, and all have the same prior.
    one_series = gauss_markov_precision(knot_count, spacing_s=spacing_s, walk=walk, sigma_m=sigma_m)
    precision = sparse.kron(sparse.eye_array(series_count), one_series, format="csr")
    return ParameterGroup(design, precision, information_vector=np.zeros(series_count * knot_count))
