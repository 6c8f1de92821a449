"""Zenith delays that others estimated, whatever file they came from, and the check of their pressure."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import median_filter

from engine.atmosphere.model import average_atmosphere
from engine.atmosphere.zenith import saastamoinen_hydrostatic
from engine.core.arrays import Bools, Columns, Floats, Ints, Texts, group_median
from engine.core.errors import counted, listed
from engine.geodesy.frames import to_geodetic
from engine.geodesy.geoid import above_sea_level
from engine.geodesy.time import HOUR

Warn = Callable[[str], None]

#: From the highest observatories to the humid tropics.
TOTAL_DELAY_RANGE_M = (1.0, 3.0)
#: Saastamoinen's factor at 45° and sea level. It is within 0.4 % of that at any other place.
DELAY_PER_HPA_M = 0.0022768
#: Errors of pressure and of GNSS take a dry site's wet delay this far below zero; no air holds more than the most.
_WET_RANGE_M = (-0.03, 0.6)
#: Pressure and hydrostatic delay agree within this share, also where the place is unknown.
_AGREEMENT = 0.007
#: A jump is a departure of 5 hPa from the median of seven samples that lie within about six hours.
_JUMP, _JUMP_SAMPLES, _JUMP_SPAN_S = 0.005, 7, 6.5 * HOUR
#: The eye of a hurricane lies this share below the average; no station stays below the second for long.
_DEEPEST_LOW, _DEEPEST_LASTING_LOW = -0.12, -0.075
_SEA_LEVEL_HPA = 1015.0
#: Above this height a pressure reduced to sea level stands out from any weather.
_TELLING_HEIGHT_M = 450.0
_REDUCED_BEYOND_OTHERS = 0.015
_WILDEST_TEMPERATURE_K = 50.0


def _not_given() -> Floats:
    return np.zeros(0)


@dataclass
class ZenithDelays(Columns):
    """Zenith delays that others estimated. What a product leaves out is NaN.

    A row with a gradient and no total delay comes from a file of gradients alone. It holds for `margin_s` each way.
    """

    station: Texts
    time: Floats
    position: Floats
    total_m: Floats
    sigma_m: Floats
    hydrostatic_m: Floats
    gradient_m: Floats  # (rows, 2): east, north
    #: From the nearer end of the file's window, where estimates are weakest. It settles overlaps.
    margin_s: Floats
    gradient_sigma_m: Floats = field(default_factory=_not_given)  # (rows, 2)
    #: The weather at the antenna, as the product gives it.
    pressure_hpa: Floats = field(default_factory=_not_given)
    temperature_k: Floats = field(default_factory=_not_given)

    def __post_init__(self) -> None:
        rows = len(self.time)
        if not self.gradient_sigma_m.size:
            self.gradient_sigma_m = np.full((rows, 2), np.nan)
        if not self.pressure_hpa.size:
            self.pressure_hpa = np.full(rows, np.nan)
        if not self.temperature_k.size:
            self.temperature_k = np.full(rows, np.nan)


def delay_per_hpa(position: Floats) -> Floats:
    """The hydrostatic delay in metres that one hectopascal causes at each position."""
    return saastamoinen_hydrostatic(1.0, to_geodetic(position).latitude, above_sea_level(position))


def pressure_remark(stations: Texts, cause: str) -> str:
    """The warning for hydrostatic delays or pressures that are left out, given the station of each."""
    return (
        f"{listed(np.unique(stations).tolist(), 4)}: the hydrostatic delay or pressure of "
        f"{counted(len(stations), 'row')} was left out, and the total delay kept. {cause}"
    )


def with_most_of_station(station: Ints, wrong: Bools, judged: Bools) -> Bools:
    """Also the other rows of a station that is wrong in most of those judged: its source is at fault."""
    wrong_rows = np.bincount(station, wrong & judged)
    judged_rows = np.bincount(station, judged)
    return judged & (wrong | (wrong_rows > judged_rows / 2)[station])


def believable_delays(delays: ZenithDelays, warn: Warn) -> ZenithDelays:
    """Without the hydrostatic delays, pressures and temperatures that cannot be so. Total delays stay.

    A hydrostatic delay is a barometer, and is held against the product's own pressure, its total delay, its
    other samples and, where the place is known, the average atmosphere. There a pressure also gives a
    hydrostatic delay that is missing.
    """
    given = np.isfinite(delays.hydrostatic_m) | np.isfinite(delays.pressure_hpa) | np.isfinite(delays.temperature_k)
    if not given.any():
        return delays

    # The average atmosphere at the rows that have a place.
    placed = np.isfinite(delays.position).all(axis=1)
    position = delays.position[placed]
    average = average_atmosphere(position, delays.time[placed])
    background = np.full((6, len(delays)), np.nan)
    background[:, placed] = (
        average.hydrostatic_m,
        average.wet_m,
        average.air.temperature_k,
        to_geodetic(position).latitude,
        above_sea_level(position),
        delay_per_hpa(position),
    )
    usual_hydrostatic_m, usual_wet_m, usual_temperature_k, latitude, height_m, per_hpa = background
    per_hpa = np.where(placed, per_hpa, DELAY_PER_HPA_M)

    temperature_k = _believable_temperature(delays, usual_temperature_k, warn)
    pressure_hpa = _agreeing_pressure(delays, per_hpa, warn)
    is_stated = np.isfinite(delays.hydrostatic_m)
    hydrostatic_m = np.where(is_stated, delays.hydrostatic_m, pressure_hpa * per_hpa)
    station = np.unique(delays.station, return_inverse=True)[1]

    def leave_out(wrong: Bools, cause: str) -> None:
        wrong = with_most_of_station(station, wrong, np.isfinite(hydrostatic_m))
        if wrong.any():
            warn(pressure_remark(delays.station[wrong], cause))
            hydrostatic_m[wrong] = np.nan

    # Weather moves the pressure by about 0.4 % in the tropics and 1.3 % toward the poles.
    spread = 0.004 + 0.01 * np.sin(latitude) ** 2
    excess = hydrostatic_m / usual_hydrostatic_m - 1
    lasting_excess = _station_median(station, excess)
    leave_out(
        _is_reduced(station, hydrostatic_m / per_hpa, lasting_excess, height_m),
        "It seems to rest on a pressure reduced to sea level: use the pressure at the antenna.",
    )

    wet_m = delays.total_m - hydrostatic_m
    least_wet_m = _WET_RANGE_M[0] - 3 * np.nan_to_num(delays.sigma_m)
    most_wet_m = np.fmin(_WET_RANGE_M[1], 0.2 + 3 * usual_wet_m) + 3 * np.nan_to_num(delays.sigma_m)
    leave_out(
        (wet_m < least_wet_m) | (wet_m > most_wet_m),
        "The wet delay that remains is impossible: check the unit and the column, and that the pressure is the "
        "antenna's own.",
    )

    # A record high together with a desert's dryness, where the air is usually moist, is the wrong column.
    is_parched = (usual_wet_m > 0.1) & (_station_median(station, wet_m) < usual_wet_m / 4)
    leave_out(
        is_parched & (lasting_excess > 2.5 * spread),
        "It is far too large and leaves almost no wet delay: the wet delay may be another column, such as the "
        "water vapour or a sigma.",
    )
    leave_out(
        (excess > 5 * spread) | (excess < _DEEPEST_LOW) | (lasting_excess < _DEEPEST_LASTING_LOW),
        "No weather gives such a pressure at that height: check the station's height, the unit and the column.",
    )
    leave_out(_jumps(station, delays.time, hydrostatic_m), "It jumps by over 5 hPa, as a failing barometer does.")

    return replace(
        delays,
        hydrostatic_m=np.where(is_stated | placed, hydrostatic_m, np.nan),
        pressure_hpa=np.where(np.isfinite(hydrostatic_m), pressure_hpa, np.nan),
        temperature_k=temperature_k,
    )


def _believable_temperature(delays: ZenithDelays, usual_k: Floats, warn: Warn) -> Floats:
    temperature_k = delays.temperature_k
    wrong = (temperature_k < 180) | (temperature_k > 335) | (abs(temperature_k - usual_k) > _WILDEST_TEMPERATURE_K)
    if wrong.any():
        warn(
            f"{listed(np.unique(delays.station[wrong]).tolist(), 4)}: the temperature of "
            f"{counted(int(wrong.sum()), 'row')} is impossible there, and was left out. Check its unit."
        )
    return np.where(wrong, np.nan, temperature_k)


def _agreeing_pressure(delays: ZenithDelays, per_hpa: Floats, warn: Warn) -> Floats:
    """Where the two disagree the hydrostatic delay stays, since the other checks can judge it."""
    disagrees = abs(delays.pressure_hpa * per_hpa - delays.hydrostatic_m) > _AGREEMENT * abs(delays.hydrostatic_m)
    if disagrees.any():
        warn(
            f"{listed(np.unique(delays.station[disagrees]).tolist(), 4)}: the pressure of "
            f"{counted(int(disagrees.sum()), 'row')} disagrees with the hydrostatic delay beside it, and was left "
            "out. It may be reduced to sea level, or in another unit."
        )
    return np.where(disagrees, np.nan, delays.pressure_hpa)


def _station_median(station: Ints, values: Floats) -> Floats:
    """For each row, the median of its station's finite values."""
    known = np.isfinite(values)
    return group_median(station[known], values[known], int(station.max()) + 1)[station]


def _is_reduced(station: Ints, pressure_hpa: Floats, lasting_excess: Floats, height_m: Floats) -> Bools:
    """The rows of stations whose pressure is far above the average there, and near that at sea level."""
    typical_hpa = _station_median(station, pressure_hpa)
    excess_hpa = typical_hpa - typical_hpa / (1 + np.maximum(lasting_excess, 0))
    reduced = (excess_hpa > 30) & (abs(typical_hpa - _SEA_LEVEL_HPA) < excess_hpa / 2)

    # If it is so at all the stations that are high enough to tell, it is so at the lower ones too.
    telling = (height_m > _TELLING_HEIGHT_M) & np.isfinite(pressure_hpa)
    if len(np.unique(station[telling])) >= 2 and reduced[telling].all():
        return np.isfinite(lasting_excess)

    # A strong high looks the same at a hill's height, but it shows at the stations that are not reduced too.
    genuine = telling & ~reduced
    if genuine.any():
        reduced &= lasting_excess - np.median(lasting_excess[genuine]) > _REDUCED_BEYOND_OTHERS
    return reduced


def _jumps(station: Ints, time: Floats, hydrostatic_m: Floats) -> Bools:
    """The rows that stand out from the samples around them. A front is a step, which a median follows."""
    rows = np.flatnonzero(np.isfinite(hydrostatic_m))
    rows = rows[np.lexsort((time[rows], station[rows]))]
    jumps = np.zeros(len(time), bool)
    if len(rows) < _JUMP_SAMPLES:
        return jumps

    half = _JUMP_SAMPLES // 2
    first, middle, last = rows[: -2 * half], rows[half:-half], rows[2 * half :]
    is_close = (station[first] == station[last]) & (time[last] - time[first] < _JUMP_SPAN_S)
    smooth_m = median_filter(hydrostatic_m[rows], _JUMP_SAMPLES)[half:-half]
    jumps[middle] = is_close & (abs(hydrostatic_m[middle] - smooth_m) > _JUMP * smooth_m)
    return jumps
