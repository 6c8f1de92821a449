"""Test a product's hydrostatic delays, pressures and temperatures, row by row and station by station.

The readers call this, so that a file's page shows what is wrong with it. It must therefore import no reader. It runs
again on the joined files, when every station has its position.
"""

from dataclasses import replace

import numpy as np

from engine.atmosphere.model import average_atmosphere
from engine.atmosphere.weather import natural_spread
from engine.atmosphere.zenith_delays import DELAY_PER_HPA_M, ZenithDelays, delay_per_hpa
from engine.core.arrays import Bools, Floats, Ints, Texts, group_median, groups
from engine.core.errors import Warn, counted, listed
from engine.geodesy.frames import to_geodetic
from engine.geodesy.geoid import above_sea_level
from engine.geodesy.time import HOUR
from engine.inputs.checks.series import looks_reduced, spikes

#: The possible wet delays. Errors of pressure and of GNSS can take a dry site's below zero.
_WET_RANGE_M = (-0.03, 0.6)
#: Pressure and hydrostatic delay agree within this share, also where the place is unknown.
_AGREEMENT = 0.007
#: A jump is a departure of 0.5 %, about 5 hPa, from the median of seven samples that lie within about six hours.
_JUMP, _JUMP_SAMPLES, _JUMP_SPAN_S = 0.005, 7, 6.5 * HOUR
#: The lowest pressure as a share of the average: in a hurricane's eye, and as a station's median.
_DEEPEST_LOW, _DEEPEST_LASTING_LOW = -0.12, -0.075
#: Above this height a pressure reduced to sea level stands out from any weather.
_TELLING_HEIGHT_M = 450.0
#: A reduced pressure exceeds the average by this share more than the other high stations' pressures do.
_REDUCED_BEYOND_OTHERS = 0.015
#: No temperature is further than this from the average atmosphere's.
_MOST_DEPARTURE_K = 50.0


def pressure_remark(stations: Texts, cause: str) -> str:
    """The warning for hydrostatic delays or pressures that are left out, given the station of each."""
    return (
        f"{listed(np.unique(stations).tolist(), 4)}: the hydrostatic delay or pressure of "
        f"{counted(len(stations), 'row')} was left out, and the total delay kept. {cause}"
    )


def with_most_of_station(station: Ints, wrong: Bools, judged: Bools) -> Bools:
    """Extend `wrong` to all the judged rows of a station where most of them are wrong: its source is at fault."""
    wrong_rows = np.bincount(station, wrong & judged)
    judged_rows = np.bincount(station, judged)
    return judged & (wrong | (wrong_rows > judged_rows / 2)[station])


def believable_delays(delays: ZenithDelays, warn: Warn) -> ZenithDelays:
    """Blank the hydrostatic delays, pressures and temperatures that are impossible. Total delays stay.

    A hydrostatic delay is compared with the product's pressure, its total delay, the station's other samples and,
    where the position is known, the average atmosphere. With a position, a pressure also fills in a missing
    hydrostatic delay.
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

    spread = natural_spread(latitude)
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
    wrong = (temperature_k < 180) | (temperature_k > 335) | (abs(temperature_k - usual_k) > _MOST_DEPARTURE_K)
    if wrong.any():
        warn(
            f"{listed(np.unique(delays.station[wrong]).tolist(), 4)}: the temperature of "
            f"{counted(int(wrong.sum()), 'row')} is impossible there, and was left out. Check its unit."
        )
    return np.where(wrong, np.nan, temperature_k)


def _agreeing_pressure(delays: ZenithDelays, per_hpa: Floats, warn: Warn) -> Floats:
    """Blank the pressures that disagree with their hydrostatic delay. That stays, for the other tests to judge."""
    disagrees = abs(delays.pressure_hpa * per_hpa - delays.hydrostatic_m) > _AGREEMENT * abs(delays.hydrostatic_m)
    if disagrees.any():
        warn(
            f"{listed(np.unique(delays.station[disagrees]).tolist(), 4)}: the pressure of "
            f"{counted(int(disagrees.sum()), 'row')} disagrees with the hydrostatic delay beside it, and was left "
            "out. It may be reduced to sea level, or in another unit."
        )
    return np.where(disagrees, np.nan, delays.pressure_hpa)


def _station_median(station: Ints, values: Floats) -> Floats:
    """Give each row the median of its station's finite values."""
    known = np.isfinite(values)
    return group_median(station[known], values[known], int(station.max()) + 1)[station]


def _is_reduced(station: Ints, pressure_hpa: Floats, lasting_excess: Floats, height_m: Floats) -> Bools:
    """Find the rows of stations whose pressure seems reduced to sea level."""
    typical_hpa = _station_median(station, pressure_hpa)
    excess_hpa = typical_hpa - typical_hpa / (1 + np.maximum(lasting_excess, 0))
    reduced = looks_reduced(typical_hpa, excess_hpa)

    # If it is reduced at all the stations that are high enough to tell, it is reduced at the lower ones too.
    telling = (height_m > _TELLING_HEIGHT_M) & np.isfinite(pressure_hpa)
    if len(np.unique(station[telling])) >= 2 and reduced[telling].all():
        return np.isfinite(lasting_excess)

    # A strong high looks the same at a hill's height, but it shows at the stations that are not reduced too.
    genuine = telling & ~reduced
    if genuine.any():
        reduced &= lasting_excess - np.median(lasting_excess[genuine]) > _REDUCED_BEYOND_OTHERS
    return reduced


def _jumps(station: Ints, time: Floats, hydrostatic_m: Floats) -> Bools:
    """Find the spikes in each station's series. Its ends are not tested: a front there would look like a spike."""
    known = np.flatnonzero(np.isfinite(hydrostatic_m))
    known = known[np.argsort(time[known], kind="stable")]
    inner = slice(_JUMP_SAMPLES // 2, -(_JUMP_SAMPLES // 2))

    jumps = np.zeros(len(time), bool)
    for station_rows in groups(station[known]):
        rows = known[station_rows]
        limit_m = _JUMP * float(np.median(hydrostatic_m[rows]))
        is_spike = spikes(time[rows], hydrostatic_m[rows], limit_m, _JUMP_SAMPLES, _JUMP_SPAN_S)
        jumps[rows[inner]] = is_spike[inner]
    return jumps


def contradicts_the_water(station: Texts, wet_m: Floats, wet_of_water_m: Floats, warn: Warn) -> Bools:
    """Find the rows whose wet delay disagrees with the one that the product's water vapour gives."""
    # The factor between the two varies by 15 % over the Earth, and the delay of a pressure by a centimetre.
    disagrees = abs(wet_m - wet_of_water_m) > 0.02 + 0.15 * abs(wet_of_water_m)
    if disagrees.any():
        cause = "The wet delay does not fit the water vapour beside it: one is in another unit or column."
        warn(pressure_remark(station[disagrees], cause))
    return disagrees
