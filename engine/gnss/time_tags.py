"""Find out whether a receiver writes its epochs in another time than GPS time, and say which.

A time tag that is late by Δt puts each satellite where it is Δt later. That shows in the code as

    code − range = −range rate · Δt + clock

The range rates differ by hundreds of metres a second, so a few epochs at a known position give Δt to milliseconds.
"""

from collections.abc import Sequence

import numpy as np

from engine.core.arrays import Floats, Ints, unit
from engine.geodesy.constants import LIGHT_SPEED
from engine.geodesy.frames import is_near_surface
from engine.geodesy.time import HOUR, gps_to_utc
from engine.gnss.code_position import (
    best_code,
    code_position,
    first_known_states,
    ionosphere_free_code,
    line_of_sight,
    states_at,
)
from engine.gnss.observations import Observations
from engine.gnss.orbits import Orbits

_EPOCHS_TRIED = 20
_PASSES = 5
#: BeiDou time began in 2006, when GPS time was this far ahead of UTC.
_GPS_LESS_BEIDOU_S = 14.0
#: GLONASS time is Moscow's.
_GLONASS_LESS_UTC_S = 3 * HOUR


def fits_one_position(observations: Observations, orbits: Sequence[Orbits], late_s: float = 0.0) -> bool:
    """Tell whether the code fits one position, if the time tags are taken to be late by so much."""
    sample = _sample(observations)
    states = first_known_states(orbits, sample.times - late_s, sample.satellites)
    return code_position(sample.code_m, sample.satellites, states) is not None


def wrong_time_tags(observations: Observations, orbits: Sequence[Orbits]) -> str:
    """Say how far the epochs are off, and what that looks like. Empty unless other epochs make the code fit."""
    if fits_one_position(observations, orbits):
        return ""

    # The usual mistakes are tried first, since they need no position.
    time = observations.times[-1]
    leap_s = float(time - gps_to_utc(time))
    mistakes = {
        -leap_s: "UTC in place of GPS time",
        leap_s: "leap seconds that were added twice",
        -_GPS_LESS_BEIDOU_S: "BeiDou time in place of GPS time",
        _GLONASS_LESS_UTC_S - leap_s: "GLONASS time in place of GPS time",
    }
    for late_s, mistake in mistakes.items():
        if fits_one_position(observations, orbits, late_s):
            return f"{_in_words(late_s)}, which looks like {mistake}"

    late_s = _estimate_late_s(_sample(observations), orbits)
    if np.isfinite(late_s) and fits_one_position(observations, orbits, late_s):
        return _in_words(late_s)
    return ""


def _sample(observations: Observations) -> Observations:
    sample = observations.sampled(_EPOCHS_TRIED)
    return sample.on_links(sample.preferred_links())


def _in_words(late_s: float) -> str:
    return f"its epochs are {round(abs(late_s), 1):,g} s {'ahead of' if late_s > 0 else 'behind'} GPS time"


def _estimate_late_s(sample: Observations, orbits: Sequence[Orbits]) -> float:
    """Estimate Δt at the position that the receiver states. NaN if it states none, or the orbits have too little."""
    if not is_near_surface(sample.position):
        return np.nan

    code_m = ionosphere_free_code(sample.code_m, sample.satellites)  # (epochs, links)
    late_s = 0.0
    for _ in range(_PASSES):
        states = first_known_states(orbits, sample.times - late_s, sample.satellites)
        present = np.isfinite(code_m + states.clock_s)
        epoch, link = np.nonzero(present & best_code(present, sample.satellites))
        if len(epoch) <= len(np.unique(epoch)):
            return np.nan

        satellites = states_at(states, epoch, link)
        line = line_of_sight(satellites, sample.position, np.zeros(len(epoch)))
        misclosure_m = code_m[epoch, link] + LIGHT_SPEED * satellites.clock_s - np.linalg.norm(line, axis=1)

        # Taking each epoch's mean off the range rates eliminates the receiver's clock.
        rate_m_s = _less_epoch_means(np.vecdot(unit(line), satellites.velocity), epoch)
        late_s -= float(rate_m_s @ misclosure_m / (rate_m_s @ rate_m_s))
    return late_s


def _less_epoch_means(values: Floats, epoch: Ints) -> Floats:
    return values - np.bincount(epoch, values)[epoch] / np.bincount(epoch)[epoch]
